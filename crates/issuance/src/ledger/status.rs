//! Changing a credential's status, together with its offer, its events and the audit trail.

use store::{Change, Id, ListKind, Record, Status};

use super::search::unknown_credential;
use crate::{
    Actor, Code, Issuer, Result,
    error::retry,
    events::{Event, EventKind},
    offers::{
        Session,
        model::{Issued, Offer},
    },
};

/// Each credential adds an audit entry and its events to a commit, which must stay small.
const REACH_PER_COMMIT: usize = 20;

/// Why a status changes, which decides how far the change reaches.
#[derive(Clone, Copy)]
pub(super) enum Reason<'a> {
    /// An operator's word about one credential. It reaches the credential's renewals.
    Credential(&'a Actor),
    /// An operator's word about a person. It reaches all that the same offer gave, since an
    /// earlier credential may have had other indexed claims.
    Person(&'a Actor),
    /// The credential alone is void, and the wallet may renew it.
    Replaced(&'static str),
}

impl Issuer {
    /// Suspends, reinstates or revokes. Saying it again changes nothing; revoked is final.
    pub async fn set_status(&self, id: Id, to: Status, actor: &Actor, now: i64) -> Result<()> {
        self.change_status(id, to, Reason::Credential(actor), now).await.map(drop)
    }

    /// Returns the records that changed.
    pub(super) async fn change_status(
        &self,
        id: Id,
        to: Status,
        reason: Reason<'_>,
        now: i64,
    ) -> Result<Vec<Record>> {
        let mut changed = Vec::new();
        loop {
            let step = retry(async || self.commit_status(id, to, reason, now).await).await?;
            for record in &step {
                self.lists.forget(record.list).await;
            }
            let is_last = step.len() < REACH_PER_COMMIT;
            changed.extend(step);
            if is_last {
                return Ok(changed);
            }
        }
    }

    async fn commit_status(&self, id: Id, to: Status, reason: Reason<'_>, now: i64) -> Result<Vec<Record>> {
        let record = self.store.record(id).await?.ok_or_else(unknown_credential)?;
        self.check_transition(&record, to).await?;
        // Issuing commits the offer too, so of a renewal and this change one sees the other.
        let session = self.load(record.offer, now).await?;
        let mut records = vec![record];
        for other in session
            .iter()
            .flat_map(|session| session.offer.reached_with(id, to, reason))
            .take(REACH_PER_COMMIT)
        {
            records.extend(self.store.record(other).await?.filter(|other| other.status != Status::Revoked));
        }

        // Written even when nothing changes: an earlier try may not have reached the replicas.
        let mut changes: Vec<_> =
            records.iter().map(|r| Change::Status { id: r.id, from: r.status, to }).collect();
        records.retain(|record| record.status != to);
        let (kind, _, action) = names(to);
        let mut events = Vec::new();
        for record in &records {
            let mut event = Event::new(kind, Some(record.offer), Some(&record.contract));
            event.credential = Some(record.id);
            match reason {
                Reason::Credential(actor) | Reason::Person(actor) => {
                    changes.push(self.audit(actor, action, record.id, now)?)
                }
                Reason::Replaced(why) => event.reason = Some(why.to_owned()),
            }
            events.push(event);
        }
        match session {
            Some(mut session) => {
                session.follow(&records, to, reason);
                (session.changes, session.events) = (changes, events);
                self.save(session).await?;
            }
            None => self.commit(changes, &events, None, id.shard(), now).await?,
        }
        Ok(records)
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

impl Session {
    /// Brings the offer in line with its records.
    fn follow(&mut self, changed: &[Record], to: Status, reason: Reason<'_>) {
        // A suspension must not be escaped by renewing what replaced the suspended credential.
        let renewable = matches!(reason, Reason::Replaced(_))
            && changed.iter().all(|record| record.status == Status::Valid);
        match to {
            Status::Revoked if !renewable => self.end(),
            Status::Valid => self.offer.paused = false,
            Status::Revoked | Status::Suspended => {}
        }
        for issued in &mut self.offer.issued {
            if changed.iter().any(|record| record.id == issued.id) {
                issued.status = to;
            }
        }
        if !changed.is_empty() {
            self.step(names(to).1);
        }
    }
}

impl Offer {
    /// The offer's other credentials that must change with this one.
    fn reached_with(&self, id: Id, to: Status, reason: Reason<'_>) -> Vec<Id> {
        let Some(named) = self.issued.iter().position(|issued| issued.id == id) else { return Vec::new() };
        let renews = |later: &Issued, first: &Issued| {
            later.format == first.format || later.generation > first.generation
        };
        let reached = self.issued.iter().enumerate().filter(|&(at, other)| match reason {
            Reason::Credential(_) => at > named && renews(other, &self.issued[named]),
            Reason::Person(_) => at != named,
            Reason::Replaced(_) => false,
        });
        reached
            .filter(|(_, other)| ![to, Status::Revoked].contains(&other.status))
            .map(|(_, other)| other.id)
            .collect()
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
