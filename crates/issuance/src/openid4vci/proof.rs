//! Proofs of the holder's keys (OpenID4VCI 1.0 appendix F).

use contracts::Contract;
use credentials::{Holder, did};
use serde::Deserialize;
use serde_json::Value;
use signing::{Jws, PublicKey, Verified};

use super::BATCH_SIZE;
use crate::{
    Code, Error, Issuer, Result,
    mint::Proven,
    oauth::{PROOF_AGE, WALLET_ALGS, check_jwt, is_addressed_to},
    offers::model::Transaction,
};

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Proofs {
    Jwt(Vec<String>),
    Attestation([String; 1]),
}

/// The keys of a credential request's proofs, each once.
pub(super) struct ProvenKeys(Vec<Holder>);

impl Proven for ProvenKeys {
    fn holders(&self) -> &[Holder] {
        &self.0
    }
}

/// Its keys were proven when it was opened, and have been sealed in the offer since.
impl From<Transaction> for ProvenKeys {
    fn from(transaction: Transaction) -> Self {
        Self(transaction.holders.into_iter().map(|(key, did_url)| Holder { key, did_url }).collect())
    }
}

impl ProvenKeys {
    fn add(&mut self, holder: Holder) {
        if !self.0.iter().any(|known| known.key == holder.key) {
            self.0.push(holder);
        }
    }
}

impl Issuer {
    pub(super) fn verify_proofs(
        &self,
        proofs: Option<&Value>,
        contract: &Contract,
        client_id: Option<&str>,
        now: i64,
    ) -> Result<ProvenKeys> {
        let proofs =
            Proofs::deserialize(proofs.ok_or_else(|| invalid("`proofs` is missing"))?).map_err(|_| {
                invalid("`proofs` must have one member: `jwt`, an array, or `attestation`, an array of one")
            })?;
        let mut proven = ProvenKeys(Vec::new());
        let mut attested = Vec::new();
        match proofs {
            Proofs::Jwt(proofs) => {
                check_batch(proofs.len())?;
                for proof in &proofs {
                    let (holder, keys) = self.verify_jwt_proof(proof, contract, client_id, now)?;
                    proven.add(holder);
                    attested.extend(keys);
                }
            }
            Proofs::Attestation([attestation]) => {
                attested = self.attested_keys(&attestation, contract, false, now)?
            }
        }
        attested.into_iter().for_each(|key| proven.add(Holder { key, did_url: None }));
        check_batch(proven.0.len())?;
        if proven.0.is_empty() { Err(invalid("there is none")) } else { Ok(proven) }
    }

    /// The holder, and every key of the proof's key attestation.
    fn verify_jwt_proof(
        &self,
        proof: &str,
        contract: &Contract,
        client_id: Option<&str>,
        now: i64,
    ) -> Result<(Holder, Vec<PublicKey>)> {
        let proof = Jws::parse(proof).map_err(invalid)?;
        let attested = match proof.header_str("key_attestation").filter(|_| !self.key_roots.is_empty()) {
            Some(attestation) => self.attested_keys(attestation, contract, true, now)?,
            None if contract.rules.key_attestation.is_some() => {
                return Err(invalid("this credential needs a `key_attestation`"));
            }
            None => Vec::new(),
        };
        let holder = signer(&proof, &attested)?;
        if !attested.is_empty() && !attested.contains(&holder.key) {
            return Err(invalid("its key is not among the attested ones"));
        }
        let proof = proof.verify(&holder.key, WALLET_ALGS).map_err(invalid)?;
        check_jwt(&proof, "openid4vci-proof+jwt", Some(PROOF_AGE), now).map_err(invalid)?;
        if !is_addressed_to(&proof, self.public_url().as_str()) {
            return Err(invalid(format_args!("its `aud` must be {}", self.public_url())));
        }
        if proof.claims.get("iss").zip(client_id).is_some_and(|(iss, client_id)| iss != client_id) {
            return Err(invalid("its `iss` is not the `client_id`"));
        }
        self.check_nonce(&proof, now)?;
        Ok((holder, attested))
    }

    pub(super) fn check_nonce(&self, jwt: &Verified, now: i64) -> Result<()> {
        match jwt.claim_str("nonce") {
            Some(nonce) if self.is_proof_nonce(nonce, now) => Ok(()),
            Some(_) => {
                Err(Code::InvalidNonce.because("The `nonce` is not ours or has expired. Get a new one."))
            }
            None => Err(invalid("it has no `nonce`: get one from the nonce endpoint")),
        }
    }
}

/// The key that a proof's header names.
fn signer(proof: &Jws<'_>, attested: &[PublicKey]) -> Result<Holder> {
    let header = proof.header();
    let key = match (header.get("jwk"), header.get("kid"), header.get("x5c")) {
        (Some(jwk), None, None) => PublicKey::from_jwk(jwk).map_err(invalid)?,
        (None, None, Some(x5c)) => PublicKey::from_x5c(x5c).map_err(invalid)?,
        (None, Some(Value::String(kid)), None) if attested.is_empty() || kid.starts_with("did:") => {
            return did::resolve_key(kid).map_err(invalid);
        }
        // Beside a key attestation, `kid` is a place in its list.
        (None, Some(Value::String(kid)), None) => {
            let key = kid.parse().ok().and_then(|place: usize| attested.get(place));
            key.cloned()
                .ok_or_else(|| invalid("its `kid` is neither a DID URL nor the index of an attested key"))?
        }
        _ => return Err(invalid("its header must have exactly one of `jwk`, `kid` and `x5c`")),
    };
    Ok(Holder { key, did_url: None })
}

pub(super) fn check_batch(keys: usize) -> Result<()> {
    if keys > BATCH_SIZE {
        return Err(
            Code::InvalidCredentialRequest.because(format!("A batch is limited to {BATCH_SIZE} keys."))
        );
    }
    Ok(())
}

pub(super) fn invalid(why: impl std::fmt::Display) -> Error {
    Code::InvalidProof.because(format!("The proof is not valid: {why}."))
}
