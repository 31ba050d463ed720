//! Access tokens at the credential, deferred and notification endpoints.

use super::Dpop;
use crate::{
    Code, Error, Issuer, Result,
    offers::{
        Purpose, Session,
        model::{Grant, Held, Offer},
    },
};

/// An access token as it was presented.
pub enum AccessToken<'a> {
    Bearer(&'a str),
    Dpop(&'a str, Dpop),
}

/// A valid access token, with its offer as it stood then.
pub struct Access<'a> {
    token: AccessToken<'a>,
    loaded: Option<(Session, Box<Held>)>,
    /// Whether `loaded` is this instance's own copy, which another instance may have overtaken.
    is_copy: bool,
}

impl Access<'_> {
    /// For a step that may answer without a commit, and so would not notice a stale copy.
    pub(crate) fn afresh(self) -> Self {
        Self { loaded: self.loaded.filter(|_| !self.is_copy), ..self }
    }
}

impl AccessToken<'_> {
    fn text_and_key(&self) -> (&str, Option<&String>) {
        match self {
            Self::Bearer(text) => (text, None),
            Self::Dpop(text, dpop) => (text, Some(dpop.key())),
        }
    }
}

impl Issuer {
    pub async fn authenticate<'a>(&self, token: AccessToken<'a>, now: i64) -> Result<Access<'a>> {
        let (text, key) = token.text_and_key();
        let copy = self.recent.take(text, Purpose::AccessToken, now, |offer, generation| {
            let grant = live_grant(offer, generation, now).filter(|_| !offer.is_paused());
            grant.is_some_and(|grant| grant.dpop_key.as_ref() == key && grant.requests_left > 0)
        });
        let is_copy = copy.is_some();
        let loaded = if is_copy { copy } else { Some(Box::pin(self.granted(&token, now)).await?) };
        Ok(Access { token, loaded, is_copy })
    }

    /// The token's offer: as first read, then afresh for each try after a lost race.
    pub(crate) async fn session_of(&self, access: &mut Access<'_>, now: i64) -> Result<(Session, Box<Held>)> {
        match access.loaded.take() {
            Some(loaded) => Ok(loaded),
            None => Box::pin(self.granted(&access.token, now)).await,
        }
    }

    async fn granted(&self, token: &AccessToken<'_>, now: i64) -> Result<(Session, Box<Held>)> {
        let (text, key) = token.text_and_key();
        let (session, held, generation) =
            self.load_held_by_ticket(text, Purpose::AccessToken, now).await?.ok_or_else(invalid)?;
        let grant = live_grant(&session.offer, generation, now).ok_or_else(|| invalid().about(session.id))?;
        let why = match (grant.dpop_key.as_ref(), key) {
            (bound, proven) if bound == proven => return Ok((session, held)),
            (Some(_), Some(_)) => "The access token is bound to another DPoP key.",
            (Some(_), None) => "The access token is bound to a DPoP key: use the DPoP scheme.",
            (None, _) => "The access token is not bound to a DPoP key: use the Bearer scheme.",
        };
        Err(self.noted(session.id, "credential_refused", Code::InvalidToken.because(why), now).await)
    }
}

fn live_grant(offer: &Offer, generation: u32, now: i64) -> Option<&Grant> {
    offer.grant().filter(|grant| grant.generation == generation && now < grant.access_until)
}

fn invalid() -> Error {
    Code::InvalidToken.because("The access token is unknown, expired or revoked.")
}
