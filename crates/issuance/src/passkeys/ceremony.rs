//! The two WebAuthn ceremonies (§7.1 and §7.2). Nothing here touches the store.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use url::Url;
use webauthn_rs_core::{
    WebauthnCore,
    proto::{
        AuthenticationState, COSEAlgorithm, CollectedClientData, CreationChallengeResponse, Credential,
        ParsedAttestation, PublicKeyCredential, RegisterPublicKeyCredential, RegistrationState,
        RequestChallengeResponse, UserVerificationPolicy,
    },
};

use super::{Refusal, authenticator_data};
use crate::{Code, Error};

/// How long a person has to answer a challenge, in seconds.
pub const CHALLENGE_LIFETIME: u16 = 300;

const ALGORITHMS: [COSEAlgorithm; 4] =
    [COSEAlgorithm::ES256, COSEAlgorithm::ES384, COSEAlgorithm::ES521, COSEAlgorithm::RS256];

#[derive(Clone, Copy)]
pub(super) struct Policy {
    pub user_verification: bool,
    pub allow_synced: bool,
}

impl Policy {
    fn verification(self) -> UserVerificationPolicy {
        if self.user_verification {
            UserVerificationPolicy::Required
        } else {
            UserVerificationPolicy::Preferred
        }
    }

    fn admit(self, passkey: Passkey) -> Result<Passkey, Refusal> {
        if passkey.credential.backup_eligible && !self.allow_synced {
            Err(Refusal::Synced)
        } else {
            Ok(passkey)
        }
    }
}

/// An enrolled passkey, with the counter and flags of its latest use.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Passkey {
    credential: Credential,
    user_handle: [u8; 16],
    aaguid: [u8; 16],
    enrolled_at: i64,
    used_at: i64,
}

impl Passkey {
    pub fn id(&self) -> &[u8] {
        &self.credential.cred_id
    }

    pub fn facts(&self) -> PasskeyFacts {
        let id = &self.aaguid;
        PasskeyFacts {
            fingerprint: hex::encode(&signing::sha256(self.id())[..8]),
            aaguid: [&id[..4], &id[4..6], &id[6..8], &id[8..10], &id[10..]].map(hex::encode).join("-"),
            user_verified: self.credential.user_verified,
            backup_eligible: self.credential.backup_eligible,
            backed_up: self.credential.backup_state,
            enrolled_at: self.enrolled_at,
            used_at: self.used_at,
        }
    }
}

/// A passkey as of its latest use.
pub struct PasskeyFacts {
    /// A short hash of its credential id.
    pub fingerprint: String,
    /// The authenticator's model by its own word: no attestation chain is checked.
    pub aaguid: String,
    pub user_verified: bool,
    pub backup_eligible: bool,
    pub backed_up: bool,
    pub enrolled_at: i64,
    pub used_at: i64,
}

/// What the browser hands to `navigator.credentials`.
#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Prompt {
    Create(Box<CreationChallengeResponse>),
    Get(Box<RequestChallengeResponse>),
}

/// What we keep between a prompt and its reply.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Challenge {
    Enrol { state: RegistrationState, user_handle: [u8; 16] },
    Assert { state: AuthenticationState, user_named: bool },
}

/// A browser's reply to [`Prompt::Get`], not yet verified.
pub(super) struct Assertion(PublicKeyCredential);

impl Assertion {
    pub fn parse(reply: &str) -> Result<Self, Refusal> {
        serde_json::from_str(reply).map(Self).map_err(|_| Refusal::Malformed)
    }

    pub fn passkey_id(&self) -> &[u8] {
        &self.0.raw_id
    }
}

pub(super) struct RelyingParty {
    core: WebauthnCore,
    policy: Policy,
}

impl RelyingParty {
    /// The party at `url`, which the configuration calls `setting`.
    pub fn new(setting: &str, url: &str, policy: Policy) -> crate::Result<Self> {
        let origin = Url::parse(url).and_then(|url| url.join("/")).map_err(Error::unavailable)?;
        let host = origin.domain().ok_or_else(|| {
            Code::InvalidRequest
                .because(format!("Passkeys need a host name in `{setting}`, not an IP address."))
        })?;
        let timeout = Duration::from_secs(CHALLENGE_LIFETIME.into());
        let core =
            WebauthnCore::new_unsafe_experts_only(host, host, vec![origin.clone()], timeout, None, None);
        Ok(Self { core, policy })
    }

    /// A `discoverable` passkey can later sign in without its user being named first.
    pub fn begin_enrolment(&self, user: &str, discoverable: bool) -> Result<(Prompt, Challenge), Refusal> {
        let user_handle: [u8; 16] = rand::random();
        let request = self.core.new_challenge_register_builder(&user_handle, user, user).map(|request| {
            request
                .user_verification_policy(self.policy.verification())
                .credential_algorithms(ALGORITHMS.into())
                .require_resident_key(discoverable)
        });
        let (options, state) = request
            .and_then(|request| self.core.generate_challenge_register(request))
            .map_err(|_| Refusal::Malformed)?;
        Ok((Prompt::Create(options.into()), Challenge::Enrol { state, user_handle }))
    }

    pub fn enrol(&self, challenge: Challenge, reply: &str, now: i64) -> Result<Passkey, Refusal> {
        let Challenge::Enrol { state, user_handle } = challenge else { return Err(Refusal::Challenge) };
        let reply: RegisterPublicKeyCredential =
            serde_json::from_str(reply).map_err(|_| Refusal::Malformed)?;
        refuse_framing(&reply.response.client_data_json)?;
        let attested = authenticator_data::of_enrolment(&reply.response.attestation_object)?;
        let mut credential = self
            .core
            .register_credential(&reply, &state, None)
            .map_err(|error| Refusal::from_library(&error, Refusal::Attestation))?;
        credential.transports = reply.response.transports;
        credential.attestation = ParsedAttestation::default();
        // One passkey serves several contracts, so each use is judged by its own policy alone.
        credential.registration_policy = UserVerificationPolicy::Discouraged_DO_NOT_USE;
        self.policy.admit(Passkey {
            credential,
            user_handle,
            aaguid: attested.aaguid,
            enrolled_at: now,
            used_at: now,
        })
    }

    /// Asks for the `expected` passkey, or for any discoverable one.
    pub fn begin_assertion(&self, expected: Option<&Passkey>) -> Result<(Prompt, Challenge), Refusal> {
        let allowed = expected.iter().map(|passkey| passkey.credential.clone()).collect();
        let (options, state) = self
            .core
            .new_challenge_authenticate_builder(allowed, Some(self.policy.verification()))
            .and_then(|request| self.core.generate_challenge_authenticate(request))
            .map_err(|_| Refusal::Malformed)?;
        Ok((Prompt::Get(options.into()), Challenge::Assert { state, user_named: expected.is_some() }))
    }

    /// Verifies a use of `passkey` and returns it as it should now be stored.
    pub fn assert(
        &self,
        challenge: Challenge,
        reply: &Assertion,
        passkey: &Passkey,
        now: i64,
    ) -> Result<Passkey, Refusal> {
        let Challenge::Assert { state, user_named } = challenge else { return Err(Refusal::Challenge) };
        let Assertion(reply) = reply;
        refuse_framing(&reply.response.client_data_json)?;
        authenticator_data::of_assertion(&reply.response.authenticator_data)?;
        // Some browsers send an empty handle for none.
        match reply.get_user_unique_id().filter(|handle| !handle.is_empty()) {
            Some(handle) if handle == passkey.user_handle => {}
            None if user_named => {}
            _ => return Err(Refusal::Unknown),
        }
        let used = self
            .core
            .authenticate_single_credential(reply, &state, &passkey.credential)
            .map_err(|error| Refusal::from_library(&error, Refusal::Signature))?;
        let mut passkey = Passkey { used_at: now, ..passkey.clone() };
        passkey.credential.counter = used.counter();
        passkey.credential.user_verified = used.user_verified();
        passkey.credential.backup_state = used.backup_state();
        self.policy.admit(passkey)
    }
}

/// The library checks `crossOrigin` at enrolment only, and `topOrigin` never.
fn refuse_framing(client_data: &[u8]) -> Result<(), Refusal> {
    let data: CollectedClientData = serde_json::from_slice(client_data).map_err(|_| Refusal::Malformed)?;
    let framed = data.cross_origin == Some(true) || data.unknown_keys.contains_key("topOrigin");
    if framed { Err(Refusal::Origin) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
    use serde_json::{Value, json};

    use super::*;

    const LAX: Policy = Policy { user_verification: false, allow_synced: true };

    /// The registration and sign-in pairs of the specification's "Test Vectors" section.
    fn vectors() -> Vec<Value> {
        let Some(corpus) = std::env::var_os("VC_ISSUER_CORPUS") else {
            eprintln!("skipped: VC_ISSUER_CORPUS is not set");
            return Vec::new();
        };
        let file = std::fs::read(std::path::Path::new(&corpus).join("vectors/webauthn.json")).unwrap();
        let cases = serde_json::from_slice::<Value>(&file).unwrap()["cases"].as_array().unwrap().clone();
        assert!(!cases.is_empty());
        cases
    }

    fn party(policy: Policy) -> RelyingParty {
        RelyingParty::new("public_url", "https://example.org/issuer", policy).unwrap()
    }

    fn base64(hex: &Value) -> String {
        BASE64_URL_SAFE_NO_PAD.encode(hex::decode(hex.as_str().unwrap()).unwrap())
    }

    /// Puts a vector's challenge in the place of our random one.
    fn replay((_, challenge): (Prompt, Challenge), kind: &str, step: &Value) -> Challenge {
        let mut challenge = serde_json::to_value(challenge).unwrap();
        challenge[kind]["state"]["challenge"] = base64(&step["challenge"]).into();
        serde_json::from_value(challenge).unwrap()
    }

    fn reply(case: &Value, step: &Value, members: &[&str]) -> String {
        let id = base64(&case["registration"]["credential_id"]);
        let response: Value = members.iter().map(|name| (*name, base64(&step[name]))).collect();
        json!({"id": id, "rawId": id, "type": "public-key", "response": response}).to_string()
    }

    fn enrol(case: &Value, policy: Policy) -> Result<Passkey, Refusal> {
        let (party, step) = (party(policy), &case["registration"]);
        let challenge = replay(party.begin_enrolment("Ada", false).unwrap(), "Enrol", step);
        party.enrol(challenge, &reply(case, step, &["clientDataJSON", "attestationObject"]), 0)
    }

    fn sign_in(case: &Value, policy: Policy, passkey: &Passkey) -> Result<Passkey, Refusal> {
        let (party, step) = (party(policy), &case["authentication"]);
        let challenge = replay(party.begin_assertion(Some(passkey)).unwrap(), "Assert", step);
        let reply = reply(case, step, &["clientDataJSON", "authenticatorData", "signature"]);
        party.assert(challenge, &Assertion::parse(&reply)?, passkey, 0)
    }

    fn states(step: &Value, flag: &str) -> bool {
        step["flags"].as_str().unwrap().split(' ').any(|stated| stated == flag)
    }

    fn refusal(case: &Value) -> Option<Refusal> {
        let algorithm = |name: &str| Some(Refusal::Algorithm(name.into()));
        match case["name"].as_str().unwrap() {
            "none-es256-crossOrigin" | "none-es256-topOrigin" => Some(Refusal::Origin),
            "packed-eddsa" => algorithm("EdDSA"),
            "packed-ed448" => algorithm("Ed448"),
            "packed-rs256" => algorithm("RS256 with a key of other than 2048 bits"),
            _ => None,
        }
    }

    #[test]
    fn the_specifications_pairs_give_their_flags_or_a_named_refusal() {
        for case in vectors() {
            let name = &case["name"];
            let enrolled = enrol(&case, LAX);
            assert_eq!(enrolled.as_ref().err(), refusal(&case).as_ref(), "{name}");
            let Ok(enrolled) = enrolled else { continue };
            let used = sign_in(&case, LAX, &enrolled).unwrap();
            for (passkey, step) in [(enrolled, &case["registration"]), (used, &case["authentication"])] {
                let facts = passkey.facts();
                let read = [facts.user_verified, facts.backup_eligible, facts.backed_up];
                assert_eq!(read, ["UV", "BE", "BS"].map(|flag| states(step, flag)), "{name}");
            }
        }
    }

    #[test]
    fn a_policy_refuses_exactly_the_pairs_whose_flags_break_it() {
        let verified = Policy { user_verification: true, ..LAX };
        let device_bound = Policy { allow_synced: false, ..LAX };
        for case in vectors().iter().filter(|case| refusal(case).is_none()) {
            let passkey = enrol(case, LAX).unwrap();
            let unverified = |step| (!states(&case[step], "UV")).then_some(Refusal::NotVerified);
            let synced = |step| states(&case[step], "BE").then_some(Refusal::Synced);
            assert_eq!(enrol(case, verified).err(), unverified("registration"));
            assert_eq!(enrol(case, device_bound).err(), synced("registration"));
            assert_eq!(sign_in(case, verified, &passkey).err(), unverified("authentication"));
            assert_eq!(sign_in(case, device_bound, &passkey).err(), synced("authentication"));
        }
    }

    #[test]
    fn an_ip_address_is_no_relying_party() {
        assert!(RelyingParty::new("admin.url", "http://127.0.0.1:8081", LAX).is_err());
        assert!(RelyingParty::new("admin.url", "http://localhost:8081", LAX).is_ok());
    }
}
