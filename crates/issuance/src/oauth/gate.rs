//! The cap on sign-ins that anyone can start, since each takes room in the store.

use parking_lot::Mutex;
use store::{Space, Tag};

use crate::{Code, Issuer, Result};

/// The tag of offers that a wallet began and nobody has signed in to.
pub(crate) const UNFINISHED: Tag = Tag(*b"unfinished signs");

/// The store's count, the second in which it was taken, and what this instance has added since.
#[derive(Default)]
pub(crate) struct SignInGate(Mutex<(i64, u64)>);

impl Issuer {
    pub(super) async fn admit_sign_in(&self, now: i64) -> Result<()> {
        if self.sign_ins.0.lock().0 < now {
            let count = self.store.count(Space::Offers, UNFINISHED, now).await?;
            let mut gate = self.sign_ins.0.lock();
            if gate.0 < now {
                *gate = (now, count);
            }
        }
        let limit = self.settings.limits.sign_ins;
        let mut gate = self.sign_ins.0.lock();
        if gate.1 >= limit {
            let error = Code::Busy.because(format!(
                "Too many sign-ins are under way (the limit is {limit}). Try again shortly."
            ));
            return Err(
                error.caused_by("limit requests per address at the gateway, or raise `limits.sign_ins`")
            );
        }
        gate.1 += 1;
        Ok(())
    }
}
