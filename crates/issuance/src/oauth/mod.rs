//! Our authorization server: from a wallet's request, through the person's sign-in, to its tokens.

mod access;
mod authorize;
mod client;
mod codes;
mod consent;
mod dpop;
mod gate;
mod metadata;
mod redirect;
mod refresh;
mod scope;
mod sign_in;
mod token;

pub use access::{Access, AccessToken};
pub use authorize::{AuthorizationRequest, Pushed};
pub(crate) use client::verify_certified;
pub use client::{Attestation, Client};
pub use consent::{Consent, ConsentStep, Decision};
pub use dpop::Dpop;
pub(crate) use gate::{SignInGate, UNFINISHED};
pub use sign_in::ProviderResponse;
use signing::{Alg, Leeway, Verified};
pub use token::{TokenRequest, Tokens};

pub(crate) const ACCESS_TOKEN_LIFETIME: i64 = 300;
/// What wallets may sign proofs and attestations with.
pub const WALLET_ALGS: &[Alg] = &[Alg::ES256, Alg::EdDSA];
/// How far a wallet's clock may run ahead of ours.
const CLOCK_SKEW: i64 = 60;
/// How old a wallet's proof may be.
pub(crate) const PROOF_AGE: i64 = 300;

/// How long the `jti` of a proof is remembered: until no instance would take the proof anyway.
const REPLAY_WINDOW: i64 = PROOF_AGE + 2 * CLOCK_SKEW;

/// The checks of type and time that every JWT from a wallet gets. `max_age` demands an `iat`.
pub(crate) fn check_jwt(jwt: &Verified, typ: &str, max_age: Option<i64>, now: i64) -> Result<(), String> {
    if jwt.header_str("typ") != Some(typ) {
        return Err(format!("its `typ` must be {typ}"));
    }
    jwt.check_period(now, Leeway { early: CLOCK_SKEW, late: 0 })?;
    if let Some(max_age) = max_age
        && jwt.claim_time("iat").is_none_or(|iat| iat < now - max_age)
    {
        return Err(format!("its `iat` is missing or over {max_age} seconds old"));
    }
    Ok(())
}

/// Whether `aud` names this audience and no other.
pub(crate) fn is_addressed_to(jwt: &Verified, audience: &str) -> bool {
    let aud = jwt.claims.get("aud");
    let only =
        aud.and_then(|aud| aud.as_array()).filter(|list| list.len() == 1).and_then(|list| list.first());
    only.or(aud).is_some_and(|aud| aud == audience)
}
