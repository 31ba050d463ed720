//! An operator's word on an offer: approve, deny, pause or cancel.

use store::Id;

use super::{
    Session,
    model::{Held, Stage},
    view::unknown_offer,
};
use crate::{Actor, Code, Issuer, Result, error::retry};

impl Issuer {
    pub async fn approve(&self, id: Id, actor: &Actor, now: i64) -> Result<()> {
        self.settle(id, true, actor, now).await
    }

    pub async fn deny(&self, id: Id, actor: &Actor, now: i64) -> Result<()> {
        self.settle(id, false, actor, now).await
    }

    /// Voids the offer's link, codes and tokens. Credentials that it gave stay as they are.
    pub async fn cancel_offer(&self, id: Id, actor: &Actor, now: i64) -> Result<()> {
        retry(async || {
            let mut session = self.load(id, now).await?.ok_or_else(unknown_offer)?;
            if !self.withdraw(&mut session, actor)? {
                return Ok(());
            }
            self.save(session).await
        })
        .await
    }

    /// Ends an offer on an operator's word. False if it was over already.
    pub(crate) fn withdraw(&self, session: &mut Session, actor: &Actor) -> Result<bool> {
        if session.offer.deadline() <= session.now {
            return Ok(false);
        }
        if session.offer.issued.is_empty() {
            session.fail("cancelled", &Code::AccessDenied.because("An operator withdrew the offer."));
        } else {
            session.step("cancelled");
        }
        session.end();
        session.changes.push(self.audit(actor, "offer.cancel", session.id, session.now)?);
        Ok(true)
    }

    /// Holds back or releases a live offer of a suspended person. False if nothing changes.
    pub(crate) fn pause(&self, session: &mut Session, paused: bool, actor: &Actor) -> Result<bool> {
        if session.offer.paused == paused || session.offer.deadline() <= session.now {
            return Ok(false);
        }
        let (step, action) = if paused { ("paused", "offer.pause") } else { ("resumed", "offer.resume") };
        session.offer.paused = paused;
        session.step(step);
        session.changes.push(self.audit(actor, action, session.id, session.now)?);
        Ok(true)
    }

    async fn settle(&self, id: Id, approved: bool, actor: &Actor, now: i64) -> Result<()> {
        retry(async || {
            let mut session = self.load(id, now).await?.ok_or_else(unknown_offer)?;
            let waiting = session.offer.awaits_approval(now);
            if waiting && approved {
                self.contract_of(&session.offer).map_err(|error| error.refused_as(Code::Conflict))?;
            }
            let repeated = session.offer.has_step(if approved { "approved" } else { "denied" });
            let Stage::Granted(grant) = &mut session.offer.stage else { return not_pending(repeated) };
            let Some(transaction) = &mut grant.transaction else { return not_pending(repeated) };
            if !waiting {
                return not_pending(transaction.approved == Some(approved));
            }
            transaction.approved = Some(approved);
            if approved {
                session.step("approved");
            } else {
                // The grant stays, so that the wallet can come back and learn of the denial.
                transaction.holders.clear();
                grant.renewal = None;
                session.hold(Held::default());
                session.fail(
                    "denied",
                    &Code::CredentialRequestDenied.because("An operator denied the request."),
                );
            }
            session.changes.push(self.audit(
                actor,
                if approved { "offer.approve" } else { "offer.deny" },
                id,
                now,
            )?);
            self.save(session).await
        })
        .await
    }
}

/// Saying the same thing twice is no error.
fn not_pending(repeated: bool) -> Result<()> {
    if repeated { Ok(()) } else { Err(Code::Conflict.because("The offer is not waiting for approval.")) }
}
