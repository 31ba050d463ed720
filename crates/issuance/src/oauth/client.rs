//! Who the wallet is: a public client, or one that its maker attests
//! (OAuth 2.0 Attestation-Based Client Authentication, draft 07).

use signing::{Jws, PublicKey, Verified};

use super::{Dpop, PROOF_AGE, REPLAY_WINDOW, WALLET_ALGS, check_jwt, is_addressed_to};
use crate::{Code, Error, Issuer, Result};

const MAX_ID_LENGTH: usize = 1024;

/// The values of the two attestation headers.
pub struct Attestation<'a> {
    pub attestation: &'a [&'a str],
    pub proof: &'a [&'a str],
}

/// What a wallet has proven of itself in one request.
pub struct Client {
    pub(super) id: Option<String>,
    /// Thumbprint of the key of this wallet instance, if it is attested.
    pub(super) attested_key: Option<String>,
    dpop: Option<Dpop>,
}

impl Issuer {
    pub async fn authenticate_client(
        &self,
        client_id: Option<&str>,
        headers: Attestation<'_>,
        dpop: Option<Dpop>,
        now: i64,
    ) -> Result<Client> {
        // With nothing to check it against, an attestation is worth as much as none.
        if self.wallet_roots.is_empty() || (headers.attestation.is_empty() && headers.proof.is_empty()) {
            return Ok(Client { dpop, ..Client::public(client_id)? });
        }
        let ([attestation], [proof]) = (headers.attestation, headers.proof) else {
            return Err(invalid(
                "wallet attestation",
                "send one OAuth-Client-Attestation and one OAuth-Client-Attestation-PoP",
            ));
        };
        let (id, key) =
            self.verify_attestation(attestation, now).map_err(|why| invalid("wallet attestation", why))?;
        if client_id.is_some_and(|client_id| client_id != id) {
            return Err(invalid("wallet attestation", "its `sub` is not the `client_id`"));
        }
        let proof =
            self.verify_possession(proof, &id, &key, now).map_err(|why| invalid("attestation proof", why))?;
        let jti = proof.claim_str("jti").ok_or_else(|| invalid("attestation proof", "it has no `jti`"))?;
        let thumbprint = key.thumbprint();
        if !self.spend(&[b"client", thumbprint.as_bytes(), jti.as_bytes()], now + REPLAY_WINDOW, now).await? {
            return Err(invalid("attestation proof", "it was used before"));
        }
        Ok(Client { id: Some(id), attested_key: Some(thumbprint), dpop })
    }

    /// The client id, and the key that the wallet must prove.
    fn verify_attestation(&self, token: &str, now: i64) -> Result<(String, PublicKey), String> {
        let attestation = verify_certified(token, &self.wallet_roots, now)?;
        check_jwt(&attestation, "oauth-client-attestation+jwt", None, now)?;
        attestation.claim_time("exp").ok_or("it has no `exp`")?;
        let id = attestation.claim_str("sub").filter(|sub| !sub.is_empty()).ok_or("it has no `sub`")?;
        let jwk =
            attestation.claims.get("cnf").and_then(|cnf| cnf.get("jwk")).ok_or("it has no `cnf.jwk`")?;
        Ok((id.to_owned(), PublicKey::from_jwk(jwk).map_err(|error| error.to_string())?))
    }

    fn verify_possession(
        &self,
        token: &str,
        client_id: &str,
        key: &PublicKey,
        now: i64,
    ) -> Result<Verified, String> {
        let proof = Jws::parse(token)
            .and_then(|jws| jws.verify(key, WALLET_ALGS))
            .map_err(|error| error.to_string())?;
        check_jwt(&proof, "oauth-client-attestation-pop+jwt", Some(PROOF_AGE), now)?;
        if !is_addressed_to(&proof, self.public_url().as_str()) {
            return Err(format!("its `aud` must be {}", self.public_url()));
        }
        // Draft 08 drops `iss`.
        if proof.claims.get("iss").is_some_and(|iss| iss != client_id) {
            return Err("its `iss` is not the attestation's `sub`".into());
        }
        Ok(proof)
    }
}

impl Client {
    pub(super) fn public(id: Option<&str>) -> Result<Self> {
        if id.is_some_and(|id| id.len() > MAX_ID_LENGTH) {
            return Err(
                Code::InvalidRequest.because(format!("`client_id` is longer than {MAX_ID_LENGTH} bytes."))
            );
        }
        Ok(Self { id: id.map(str::to_owned), attested_key: None, dpop: None })
    }

    /// Thumbprint of the key in the request's DPoP proof.
    pub(super) fn dpop_key(&self) -> Option<&String> {
        self.dpop.as_ref().map(Dpop::key)
    }

    /// Refuses any wallet but the one that a code or token was given to.
    pub(super) fn check_is(&self, id: Option<&String>, attested_key: Option<&String>) -> Result<()> {
        if attested_key.is_some() && self.attested_key.is_none() {
            return Err(Code::InvalidClient
                .because("This wallet began with an attestation, and must send one here too."));
        }
        let other_id = self.id.as_ref().zip(id).is_some_and(|(ours, theirs)| ours != theirs);
        if other_id || attested_key.is_some_and(|key| self.attested_key.as_ref() != Some(key)) {
            return Err(Code::InvalidGrant.because("The grant was given to another client."));
        }
        Ok(())
    }
}

/// A JWT whose `x5c` leads to one of `roots`.
pub(crate) fn verify_certified(
    token: &str,
    roots: &signing::TrustRoots,
    now: i64,
) -> Result<Verified, String> {
    let jws = Jws::parse(token).map_err(|error| error.to_string())?;
    let key = roots.verify_x5c(jws.header().get("x5c").ok_or("it has no `x5c`")?, now);
    key.and_then(|key| jws.verify(&key, WALLET_ALGS)).map_err(|error| error.to_string())
}

fn invalid(what: &str, why: impl std::fmt::Display) -> Error {
    Code::InvalidClient.because(format!("The {what} is not valid: {why}."))
}
