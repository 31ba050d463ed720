//! Access tokens at the credential, deferred and notification endpoints.

use super::Dpop;
use crate::{
    Code, Error, Issuer, Result,
    offers::{Purpose, Session, model::Held},
};

/// An access token as it was presented.
pub enum AccessToken<'a> {
    Bearer(&'a str),
    Dpop(&'a str, Dpop),
}

/// A valid access token, with its offer as it stood then.
pub struct Access<'a> {
    token: AccessToken<'a>,
    loaded: Option<(Session, Held)>,
}

impl Issuer {
    pub async fn authenticate<'a>(&self, token: AccessToken<'a>, now: i64) -> Result<Access<'a>> {
        let loaded = Some(self.granted(&token, now).await?);
        Ok(Access { token, loaded })
    }

    /// The token's offer: as first read, then afresh for each try after a lost race.
    pub(crate) async fn session_of(&self, access: &mut Access<'_>, now: i64) -> Result<(Session, Held)> {
        match access.loaded.take() {
            Some(loaded) => Ok(loaded),
            None => self.granted(&access.token, now).await,
        }
    }

    async fn granted(&self, token: &AccessToken<'_>, now: i64) -> Result<(Session, Held)> {
        let (text, key) = match token {
            AccessToken::Bearer(text) => (text, None),
            AccessToken::Dpop(text, dpop) => (text, Some(dpop.key())),
        };
        let (session, held, generation) =
            self.redeem_held(text, Purpose::AccessToken, now).await?.ok_or_else(invalid)?;
        let grant =
            session.offer.grant().filter(|grant| grant.generation == generation && now < grant.access_until);
        let why = match (grant.ok_or_else(|| invalid().about(session.id))?.dpop_key.as_ref(), key) {
            (bound, proven) if bound == proven => return Ok((session, held)),
            (Some(_), Some(_)) => "The access token is bound to another DPoP key.",
            (Some(_), None) => "The access token is bound to a DPoP key: use the DPoP scheme.",
            (None, _) => "The access token is not bound to a DPoP key: use the Bearer scheme.",
        };
        Err(self.noted(session.id, "credential_refused", Code::InvalidToken.because(why), now).await)
    }
}

fn invalid() -> Error {
    Code::InvalidToken.because("The access token is unknown, expired or revoked.")
}
