//! Changing one credential's status, together with its offer, its events and the audit trail.

use store::{Change, Id, ListKind, Record, Status};

use super::search::unknown_credential;
use crate::{
    Actor, Code, Issuer, Result,
    error::retry,
    events::{Event, EventKind},
    offers::model::Offer,
};

#[derive(Clone, Copy)]
pub(super) enum Reason<'a> {
    /// An operator's word about the holder. It reaches the credential's renewals, and a
    /// revocation ends the wallet's tokens.
    Operator(&'a Actor),
    /// The credential alone is void, and the wallet may renew it.
    Replaced(&'static str),
}

impl Issuer {
    /// Suspends, reinstates or revokes. Saying it again changes nothing; revoked is final.
    pub async fn set_status(&self, id: Id, to: Status, actor: &Actor, now: i64) -> Result<()> {
        self.change_status(id, to, Reason::Operator(actor), now).await.map(drop)
    }

    /// Returns the records that changed.
    pub(super) async fn change_status(
        &self,
        id: Id,
        to: Status,
        reason: Reason<'_>,
        now: i64,
    ) -> Result<Vec<Record>> {
        let changed = retry(async || {
            let record = self.store.record(id).await?.ok_or_else(unknown_credential)?;
            self.check_transition(&record, to).await?;
            // Issuing commits the offer too, so of a renewal and this change one sees the other.
            let mut session = self.load(record.offer, now).await?;
            let mut records = vec![record];
            if let (Some(session), Reason::Operator(_)) = (&session, reason) {
                for renewal in session.offer.renewals_of(id) {
                    records.extend(self.store.record(renewal).await?.filter(|r| r.status != Status::Revoked));
                }
            }

            // Written even when nothing changes: an earlier try may not have reached the replicas.
            let mut changes: Vec<_> =
                records.iter().map(|r| Change::Status { id: r.id, from: r.status, to }).collect();
            records.retain(|record| record.status != to);
            let (kind, step, action) = names(to);
            let mut events = Vec::new();
            for record in &records {
                let mut event = Event {
                    credential: Some(record.id),
                    ..Event::new(kind, Some(record.offer), Some(&record.contract))
                };
                match reason {
                    Reason::Operator(actor) => changes.push(self.audit(actor, action, record.id, now)?),
                    Reason::Replaced(why) => event.reason = Some(why.to_owned()),
                }
                events.push(event);
                if let Some(session) = &mut session {
                    session
                        .offer
                        .issued
                        .iter_mut()
                        .filter(|issued| issued.id == record.id)
                        .for_each(|issued| issued.status = to);
                    session.step(step);
                }
            }
            match session {
                Some(mut session) => {
                    if to == Status::Revoked && matches!(reason, Reason::Operator(_)) {
                        session.end();
                    }
                    session.changes = changes;
                    session.events = events;
                    self.save(session).await?;
                }
                None => self.commit(changes, &events, None, id.shard(), now).await?,
            }
            Ok(records)
        })
        .await?;
        for record in &changed {
            self.lists.forget(record.list).await;
        }
        Ok(changed)
    }

    async fn check_transition(&self, record: &Record, to: Status) -> Result<()> {
        if record.status == Status::Revoked && to != Status::Revoked {
            return Err(Code::Conflict.because("The credential is revoked, which is final."));
        }
        if to == Status::Suspended
            && self.store.status_list(record.list).await?.is_some_and(|list| list.kind == ListKind::Entra)
        {
            return Err(Code::Conflict
                .because("A credential issued over Entra's protocol can be revoked but not suspended."));
        }
        Ok(())
    }
}

impl Offer {
    /// What the same wallet got later in place of a credential.
    fn renewals_of(&self, id: Id) -> Vec<Id> {
        let mut from = self.issued.iter().skip_while(|issued| issued.id != id);
        let Some(first) = from.next() else { return Vec::new() };
        from.filter(|later| later.format == first.format || later.generation > first.generation)
            .map(|later| later.id)
            .collect()
    }

    /// A suspended credential pauses everything that could replace it.
    pub(crate) fn is_paused(&self) -> bool {
        self.issued.iter().any(|issued| issued.status == Status::Suspended)
    }
}

/// The event, the timeline's step and the audit trail's action.
fn names(to: Status) -> (EventKind, &'static str, &'static str) {
    match to {
        Status::Valid => (EventKind::CredentialReinstated, "reinstated", "credential.reinstate"),
        Status::Suspended => (EventKind::CredentialSuspended, "suspended", "credential.suspend"),
        Status::Revoked => (EventKind::CredentialRevoked, "revoked", "credential.revoke"),
    }
}
