//! The token endpoint: a code is spent once, and becomes a grant.

use contracts::Contract;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{ACCESS_TOKEN_LIFETIME, Client, Dpop};
use crate::{
    Code, Error, Issuer, Result,
    error::retry,
    offers::{
        PRE_AUTHORIZED_GRANT, Purpose, Session,
        model::{Grant, Renewal, SignInStep, Stage},
    },
    openid4vci::draft15,
};

/// Credential requests that one access token allows.
pub(super) const REQUESTS_PER_TOKEN: u8 = 10;

#[derive(Default, Deserialize, ToSchema)]
pub struct TokenRequest {
    pub grant_type: Option<String>,
    pub client_id: Option<String>,
    pub code: Option<String>,
    pub code_verifier: Option<String>,
    pub redirect_uri: Option<String>,
    #[serde(rename = "pre-authorized_code")]
    pub pre_authorized_code: Option<String>,
    pub tx_code: Option<String>,
    /// An old draft's name for `tx_code`: refused by name.
    pub user_pin: Option<String>,
    pub refresh_token: Option<String>,
    pub authorization_details: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Tokens {
    pub access_token: String,
    pub token_type: &'static str,
    pub expires_in: i64,
    pub scope: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refresh_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub authorization_details: Option<Vec<Value>>,
}

impl Issuer {
    pub async fn token(
        &self,
        request: &TokenRequest,
        client: &Client,
        dpop: Option<&Dpop>,
        now: i64,
    ) -> Result<Tokens> {
        match required("grant_type", &request.grant_type)? {
            PRE_AUTHORIZED_GRANT => {
                retry(async || self.redeem_pre_authorized(request, client, dpop, now).await).await
            }
            "authorization_code" => retry(async || self.redeem_code(request, client, dpop, now).await).await,
            "refresh_token" => {
                self.refresh(required("refresh_token", &request.refresh_token)?, client, dpop, now).await
            }
            _ => Err(Code::UnsupportedGrantType.because("That `grant_type` is not supported.")),
        }
    }

    async fn redeem_pre_authorized(
        &self,
        request: &TokenRequest,
        client: &Client,
        dpop: Option<&Dpop>,
        now: i64,
    ) -> Result<Tokens> {
        if request.user_pin.is_some() && request.tx_code.is_none() {
            return Err(draft15::too_old(Code::InvalidRequest, "`user_pin`", "`tx_code`"));
        }
        let code = required("pre-authorized_code", &request.pre_authorized_code)?;
        let mut session =
            match self.recent.take(code, Purpose::PreAuthorizedCode, now, |offer, _| offer.is_open(now)) {
                Some((mut session, held)) => {
                    session.passed_on = Some(held);
                    session
                }
                None => self.redeem(code, Purpose::PreAuthorizedCode, now).await?.ok_or_else(unknown_code)?.0,
            };
        let id = session.id;
        let checked = (|| {
            if !session.offer.is_open(now) {
                return Err(unknown_code());
            }
            let contract =
                self.contract_of(&session.offer).map_err(|error| error.refused_as(Code::InvalidGrant))?;
            self.check_standard(&contract, false).map_err(|error| error.refused_as(Code::InvalidGrant))?;
            check_assurance(&contract, client, dpop, false)?;
            let hash = match (&session.offer.pin, &request.tx_code) {
                (Some(pin), Some(digits)) => pin.hash_of(digits),
                (None, None) => String::new(),
                (Some(_), None) => {
                    return Err(Code::InvalidRequest.because("This offer needs its PIN in `tx_code`."));
                }
                (None, Some(_)) => return Err(Code::InvalidRequest.because("This offer takes no `tx_code`.")),
            };
            Ok((contract, hash))
        })();
        let (contract, hash) = self.or_note(id, "token_refused", checked, now).await?;
        // Last of the checks, so that no other refusal can tell a guesser that the PIN was right.
        let detailed = self.narrow(&mut session, request)?;
        let mut session = self.check_pin(session, &hash).await?;
        session.retrieve();
        let grant = Grant { client_id: client.id.clone(), detailed, ..Grant::default() };
        self.grant(session, &contract, Grant::bound(grant, client, dpop), true).await
    }

    async fn redeem_code(
        &self,
        request: &TokenRequest,
        client: &Client,
        dpop: Option<&Dpop>,
        now: i64,
    ) -> Result<Tokens> {
        let code = required("code", &request.code)?;
        let (mut session, held, serial) =
            self.redeem_held(code, Purpose::Code, now).await?.ok_or_else(unknown_code)?;
        let (id, is_present) = (session.id, serial == session.offer.serial);
        let challenge = request.code_verifier.as_deref().filter(|verifier| is_verifier(verifier));
        let challenge = challenge.map(|verifier| signing::base64url(signing::sha256(verifier)));

        // RFC 6749 section 4.1.2. Only the holder of the verifier can cause this, not a bystander.
        if is_present
            && challenge.is_some()
            && session.offer.grant().is_some_and(|grant| grant.code_challenge == challenge)
        {
            let error = unknown_code()
                .caused_by("the code was used twice, so the tokens that it gave are void")
                .about(id);
            session.note("code_reused", &error);
            session.end();
            self.save(session).await?;
            return Err(error);
        }

        let checked = (|| {
            let contract =
                self.contract_of(&session.offer).map_err(|error| error.refused_as(Code::InvalidGrant))?;
            let attempt = session.offer.attempt().filter(|attempt| matches!(attempt.step, SignInStep::Code));
            let attempt =
                attempt.filter(|attempt| is_present && now < attempt.until).ok_or_else(unknown_code)?;
            let (asked, unpushed) = (attempt.request.clone(), attempt.pushed.is_none());
            client.check_is(Some(&asked.client_id), asked.attested_key.as_ref())?;
            if challenge.as_ref() != Some(&asked.code_challenge) {
                return Err(
                    Code::InvalidGrant.because("`code_verifier` is missing or does not match the challenge.")
                );
            }
            if request.redirect_uri.as_ref().is_some_and(|uri| *uri != asked.redirect_uri) {
                return Err(
                    Code::InvalidGrant.because("`redirect_uri` is not that of the authorization request.")
                );
            }
            check_dpop_key(asked.dpop_key.as_ref(), dpop)?;
            check_assurance(&contract, client, dpop, unpushed)?;
            Ok((contract, asked, unpushed))
        })();
        let (contract, asked, unpushed) = self.or_note(id, "token_refused", checked, now).await?;

        session.offer.formats = asked.formats;
        let renewable = held.upstream.is_some();
        if contract.rules.refresh.is_some() && !renewable {
            session.note(
                "no_refresh",
                "The provider gave no refresh token: let our client have `offline_access` there.",
            );
        }
        let grant = Grant {
            client_id: Some(asked.client_id),
            code_challenge: Some(asked.code_challenge),
            detailed: self.narrow(&mut session, request)? || asked.detailed,
            unpushed,
            ..Grant::default()
        };
        self.grant(session, &contract, Grant::bound(grant, client, dpop), renewable).await
    }

    /// Applies the token request's own `authorization_details`, and says whether it had any.
    fn narrow(&self, session: &mut Session, request: &TokenRequest) -> Result<bool> {
        let asked = self.asked(None, request.authorization_details.as_deref())?;
        session.offer.formats = asked.within(&session.offer.contract, &session.offer.formats)?;
        Ok(asked.detailed)
    }

    /// Spends the code by committing the grant.
    async fn grant(
        &self,
        mut session: Session,
        contract: &Contract,
        mut grant: Grant,
        renewable: bool,
    ) -> Result<Tokens> {
        let now = session.now;
        grant.access_until = now + ACCESS_TOKEN_LIFETIME;
        grant.requests_left = REQUESTS_PER_TOKEN;
        // A token that can be renewed for months must be of no use to a thief.
        if let Some(rule) = contract.rules.refresh.as_ref().filter(|_| renewable && grant.dpop_key.is_some())
        {
            grant.renewal = Some(Renewal {
                idle: rule.idle,
                idle_since: Some(now),
                until: now + rule.max,
                locked_until: 0,
            });
        }
        session.offer.stage = Stage::Granted(Box::new(grant));
        session.offer.failed = false;
        session.step("authorized");
        let tokens = tokens(&session, contract)?;
        self.save(session).await?;
        Ok(tokens)
    }
}

impl Grant {
    fn bound(self, client: &Client, dpop: Option<&Dpop>) -> Self {
        Self { attested_key: client.attested_key.clone(), dpop_key: dpop.map(Dpop::key).cloned(), ..self }
    }
}

pub(super) fn tokens(session: &Session, contract: &Contract) -> Result<Tokens> {
    let grant = session.offer.grant().ok_or_else(unknown_code)?;
    let ids: Vec<String> =
        session.offer.formats.iter().map(|&format| contract.configuration_id(format)).collect();
    let detail = |id| json!({ "type": "openid_credential", "credential_configuration_id": id, "credential_identifiers": [id] });
    let refreshes = grant.renewal.is_some() || contract.rules.approval;
    Ok(Tokens {
        access_token: session.ticket(Purpose::AccessToken, grant.generation),
        token_type: if grant.dpop_key.is_some() { "DPoP" } else { "Bearer" },
        expires_in: grant.access_until - session.now,
        scope: ids.join(" "),
        refresh_token: refreshes.then(|| session.ticket(Purpose::RefreshToken, 0)),
        authorization_details: grant.detailed.then(|| ids.iter().map(detail).collect()),
    })
}

/// HAIP 1.0 section 4. PKCE is demanded of every contract.
pub(super) fn check_assurance(
    contract: &Contract,
    client: &Client,
    dpop: Option<&Dpop>,
    unpushed: bool,
) -> Result<()> {
    if contract.rules.assurance.is_none() {
        Ok(())
    } else if client.attested_key.is_none() {
        Err(Code::InvalidClient.because("This credential needs a wallet attestation."))
    } else if dpop.is_none() {
        Err(Code::InvalidDpopProof.because("This credential needs DPoP."))
    } else if unpushed {
        Err(Code::InvalidGrant.because("This credential needs a pushed authorization request."))
    } else {
        Ok(())
    }
}

pub(super) fn check_dpop_key(bound_to: Option<&String>, dpop: Option<&Dpop>) -> Result<()> {
    match (bound_to, dpop) {
        (Some(_), None) => {
            Err(Code::InvalidDpopProof.because("The grant is bound to a DPoP key: send a proof."))
        }
        (Some(key), Some(dpop)) if key != dpop.key() => {
            Err(Code::InvalidGrant.because("The grant is bound to another DPoP key."))
        }
        _ => Ok(()),
    }
}

/// RFC 7636 section 4.1.
fn is_verifier(text: &str) -> bool {
    (43..=128).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
}

fn required<'a>(name: &str, value: &'a Option<String>) -> Result<&'a str> {
    value.as_deref().ok_or_else(|| Code::InvalidRequest.because(format!("`{name}` is missing.")))
}

fn unknown_code() -> Error {
    Code::InvalidGrant.because("The code is unknown, expired or already used.")
}
