//! What happened: events for receivers, the audit trail, and counts for the console and metrics.

mod activity;
mod audit;
mod delivery;
mod outbox;

pub(crate) use activity::Activity;
pub use activity::Hour;
pub use audit::{Actor, AuditEntry};
pub use outbox::Undelivered;
pub(crate) use outbox::{Callback, Outbox};
use store::{Change, Id};

use crate::{Issuer, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum EventKind {
    OfferRetrieved,
    OfferPending,
    OfferFailed,
    CredentialIssued,
    CredentialAccepted,
    CredentialFailed,
    CredentialDeleted,
    CredentialSuspended,
    CredentialReinstated,
    CredentialRevoked,
    PasskeyEnrolled,
    PasskeyCloned,
}

impl EventKind {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::OfferRetrieved => "offer.retrieved",
            Self::OfferPending => "offer.pending",
            Self::OfferFailed => "offer.failed",
            Self::CredentialIssued => "credential.issued",
            Self::CredentialAccepted => "credential.accepted",
            Self::CredentialFailed => "credential.failed",
            Self::CredentialDeleted => "credential.deleted",
            Self::CredentialSuspended => "credential.suspended",
            Self::CredentialReinstated => "credential.reinstated",
            Self::CredentialRevoked => "credential.revoked",
            Self::PasskeyEnrolled => "passkey.enrolled",
            Self::PasskeyCloned => "passkey.cloned",
        }
    }
}

/// It names things by id, and never a person.
pub(crate) struct Event {
    pub kind: EventKind,
    pub offer: Option<Id>,
    pub contract: Option<String>,
    pub credential: Option<Id>,
    /// One word, such as the step that failed.
    pub reason: Option<String>,
}

impl Event {
    pub fn new(kind: EventKind, offer: Option<Id>, contract: Option<&str>) -> Self {
        Self { kind, offer, contract: contract.map(str::to_owned), credential: None, reason: None }
    }
}

impl Issuer {
    /// Commits changes to one shard together with the events that report them.
    pub(crate) async fn commit(
        &self,
        mut changes: Vec<Change>,
        events: &[Event],
        callback: Option<&Callback>,
        shard: u8,
        now: i64,
    ) -> Result<()> {
        let before = changes.len();
        for event in events {
            changes.extend(self.deliveries(event, callback, shard, now)?);
        }
        let has_deliveries = changes.len() > before;
        self.store.commit(changes, now).await.inspect_err(|error| {
            if matches!(error, store::Error::UnknownList) {
                self.indexes.clear();
            }
        })?;
        if has_deliveries {
            self.outbox.wake();
        }
        events.iter().for_each(|event| self.activity.count(event.kind));
        Ok(())
    }
}
