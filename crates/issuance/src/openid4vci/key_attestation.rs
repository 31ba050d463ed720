//! Key attestations (OpenID4VCI 1.0 appendix D): a wallet's maker vouches for how keys are kept.

use contracts::Contract;
use serde_json::Value;
use signing::{Alg, PublicKey, Verified};

use super::{draft15, proof};
use crate::{
    Error, Issuer, Result,
    oauth::{WALLET_ALGS, check_jwt, verify_certified},
};

const TYP: &str = "key-attestation+jwt";

impl Issuer {
    pub(super) fn attested_keys(
        &self,
        token: &str,
        contract: &Contract,
        in_jwt_proof: bool,
        now: i64,
    ) -> Result<Vec<PublicKey>> {
        if self.key_roots.is_empty() {
            return Err(invalid("no signer of key attestations is trusted here")
                .caused_by("set `wallets.key_attestation_roots`"));
        }
        let attestation = verify_certified(token, &self.key_roots, now).map_err(invalid)?;
        check_jwt(&attestation, draft15::key_attestation_typ(&attestation).unwrap_or(TYP), None, now)
            .map_err(invalid)?;
        for name in if in_jwt_proof { &["iat", "exp"][..] } else { &["iat"] } {
            attestation.claim_time(name).ok_or_else(|| invalid(format_args!("it has no `{name}`")))?;
        }
        self.check_nonce(&attestation, now)?;
        if let Some(demanded) = &contract.rules.key_attestation {
            check_level(&attestation, "key_storage", &demanded.key_storage)?;
            check_level(&attestation, "user_authentication", &demanded.user_authentication)?;
        }
        let keys =
            attestation.claims.get("attested_keys").and_then(Value::as_array).filter(|keys| !keys.is_empty());
        let usable = |jwk| {
            let key = PublicKey::from_jwk(jwk).map_err(invalid)?;
            let fits = WALLET_ALGS.iter().any(|&alg: &Alg| key.fits(alg));
            if fits { Ok(key) } else { Err(invalid("an attested key is neither P-256 nor Ed25519")) }
        };
        let keys = keys.ok_or_else(|| invalid("it has no `attested_keys`"))?;
        proof::check_batch(keys.len())?;
        keys.iter().map(usable).collect()
    }
}

/// One of the accepted values must be attested.
fn check_level(attestation: &Verified, name: &str, accepted: &[String]) -> Result<()> {
    let attested = attestation.claims.get(name).and_then(Value::as_array).map_or(&[][..], Vec::as_slice);
    if accepted.is_empty() || accepted.iter().any(|level| attested.iter().any(|attested| attested == level)) {
        return Ok(());
    }
    Err(invalid(format_args!("its `{name}` must have one of {}", accepted.join(", "))))
}

fn invalid(why: impl std::fmt::Display) -> Error {
    proof::invalid(format_args!("key attestation: {why}"))
}
