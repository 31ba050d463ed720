//! Reading an offer from the store, by its id or by one of its tickets.

use store::{Id, Key, Space, Stored};

use super::{Purpose, Session, Ticket, model::Held};
use crate::{Issuer, Result};

impl Issuer {
    pub(crate) async fn load(&self, id: Id, now: i64) -> Result<Option<Session>> {
        let stored = self.fetch(Key { space: Space::Offers, id }, now).await?;
        stored.map(|stored| self.open_session(&stored, now)).transpose()
    }

    /// The offer and its claim values, which are empty once they have lapsed.
    pub(crate) async fn load_held(&self, id: Id, now: i64) -> Result<Option<(Session, Box<Held>)>> {
        let keys = [Key { space: Space::Offers, id }, Key { space: Space::Claims, id }];
        let mut found = self.store.get(&keys, now).await?.into_iter();
        let Some(offer) = found.next().flatten() else { return Ok(None) };
        let held = found.next().flatten().map(|stored| self.unseal(Space::Claims, &stored)).transpose()?;
        Ok(Some((self.open_session(&offer, now)?, held.unwrap_or_default())))
    }

    /// The offer that a genuine ticket belongs to, and the ticket's serial.
    pub(crate) async fn load_by_ticket(
        &self,
        text: &str,
        purpose: Purpose,
        now: i64,
    ) -> Result<Option<(Session, u32)>> {
        let Some(ticket) = Ticket::parse(text) else { return Ok(None) };
        let session = self.load(ticket.offer, now).await?;
        Ok(session.filter(|session| ticket.is_genuine(&session.offer.seed, purpose)).zip(Some(ticket.serial)))
    }

    /// Like [`Self::load_by_ticket`], with the claim values.
    pub(crate) async fn load_held_by_ticket(
        &self,
        text: &str,
        purpose: Purpose,
        now: i64,
    ) -> Result<Option<(Session, Box<Held>, u32)>> {
        let Some(ticket) = Ticket::parse(text) else { return Ok(None) };
        let found = self.load_held(ticket.offer, now).await?;
        let genuine = found.filter(|(session, _)| ticket.is_genuine(&session.offer.seed, purpose));
        Ok(genuine.map(|(session, held)| (session, held, ticket.serial)))
    }

    pub(crate) fn open_session(&self, stored: &Stored, now: i64) -> Result<Session> {
        Ok(Session::of(stored.id, self.unseal(Space::Offers, stored)?, stored.version, now))
    }
}
