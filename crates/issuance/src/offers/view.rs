//! Offers as an operator reads them.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use store::{Id, Page, Space, Tag};
use utoipa::ToSchema;

use super::{
    Purpose, Session,
    model::{Offer, Origin, SignInStep, Stage, Step},
};
use crate::{Code, Error, Issuer, Result};

pub(crate) const PAGE_SIZE: usize = 100;
/// The tag of offers that wait for an operator.
pub(crate) const PENDING: Tag = Tag(*b"pending approval");

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum OfferState {
    Created,
    Retrieved,
    Authorized,
    Pending,
    Issued,
    Failed,
    Expired,
}

#[derive(Serialize, ToSchema)]
pub struct OfferView {
    #[schema(value_type = String)]
    pub id: Id,
    pub contract: String,
    pub state: OfferState,
    pub expires_at: i64,
    #[schema(value_type = Vec<String>)]
    pub credential_ids: Vec<Id>,
    pub events: Vec<Step>,
    /// Only in the listing of pending offers.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub claims: Option<Map<String, Value>>,
}

/// One page, newest first.
pub struct Listing<T> {
    pub items: Vec<T>,
    pub next_cursor: Option<Id>,
}

impl<T> Listing<T> {
    /// `read` holds the ids that the store gave for a [`page`], some of which `items` may leave out.
    pub(crate) fn new(items: Vec<T>, read: impl Iterator<Item = Id>) -> Self {
        Self { items, next_cursor: next_cursor(read) }
    }
}

/// Where the next page begins, if the one that was read is full.
pub(crate) fn next_cursor(mut read: impl Iterator<Item = Id>) -> Option<Id> {
    read.nth(PAGE_SIZE - 1)
}

pub(crate) fn page(cursor: Option<Id>) -> Page {
    Page { before: cursor, limit: PAGE_SIZE }
}

impl Offer {
    pub fn state(&self, now: i64) -> OfferState {
        match &self.stage {
            _ if self.awaits_approval(now) => OfferState::Pending,
            _ if !self.issued.is_empty() => OfferState::Issued,
            _ if self.failed => OfferState::Failed,
            Stage::Ended => OfferState::Failed,
            _ if now >= self.deadline() => OfferState::Expired,
            Stage::Granted(_) => OfferState::Authorized,
            Stage::SigningIn(attempt) if matches!(attempt.step, SignInStep::Code) => OfferState::Authorized,
            Stage::SigningIn(_) => OfferState::Retrieved,
            Stage::Open if self.has_step("retrieved") => OfferState::Retrieved,
            Stage::Open => OfferState::Created,
        }
    }
}

impl Issuer {
    pub async fn offer(&self, id: Id, now: i64) -> Result<OfferView> {
        Ok(view(self.load(id, now).await?.ok_or_else(unknown_offer)?))
    }

    /// The secret of an admin's offer that a standard wallet can still take up, to show it again.
    pub async fn offer_secret(&self, id: Id, now: i64) -> Result<Option<String>> {
        let session = self.load(id, now).await?.ok_or_else(unknown_offer)?;
        let open = session.offer.origin == Origin::Admin && session.offer.is_open(now);
        Ok(open.then(|| session.ticket(Purpose::Link, 0)))
    }

    pub async fn recent_offers(&self, cursor: Option<Id>, now: i64) -> Result<Listing<OfferView>> {
        let stored = self.store.entries(Space::Offers, None, page(cursor), now).await?;
        let items =
            stored.iter().map(|stored| self.open_session(stored, now).map(view)).collect::<Result<_>>()?;
        Ok(Listing::new(items, stored.iter().map(|stored| stored.id)))
    }

    /// Offers that wait for approval, with the claims to be approved.
    pub async fn pending_offers(&self, cursor: Option<Id>, now: i64) -> Result<Listing<OfferView>> {
        let stored = self.store.entries(Space::Offers, Some(PENDING), page(cursor), now).await?;
        let mut items = Vec::new();
        for entry in &stored {
            if let Some((session, held)) = self.load_held(entry.id, now).await?
                && session.offer.awaits_approval(now)
            {
                items.push(OfferView {
                    claims: held.claims.map(|claims| claims.to_object()),
                    ..view(session)
                });
            }
        }
        Ok(Listing::new(items, stored.iter().map(|stored| stored.id)))
    }
}

fn view(Session { id, offer, now, .. }: Session) -> OfferView {
    let follows_stage = offer.origin != Origin::Admin || offer.awaits_approval(now);
    OfferView {
        id,
        expires_at: if follows_stage { offer.deadline().max(offer.expires_at) } else { offer.expires_at },
        state: offer.state(now),
        contract: offer.contract,
        credential_ids: offer.issued.iter().map(|issued| issued.id).collect(),
        events: offer.timeline,
        claims: None,
    }
}

pub(super) fn unknown_offer() -> Error {
    Code::NotFound.because("There is no such offer, or it is past `retention.offers`.")
}
