//! Offers that this instance has just written, so that the next step of an issuance, which mostly
//! follows within a second, need not read them back.
//!
//! Another instance may have changed one since. So a copy serves only a step that goes on to commit,
//! where a stale version loses the race, and it serves once: the retry reads the store.

use std::collections::HashMap;

use parking_lot::Mutex;
use store::Id;

use super::{
    Purpose, Session, Ticket,
    model::{Held, Offer},
};

const MAX_OFFERS: usize = 512;

#[derive(Default)]
pub(crate) struct Recent(Mutex<HashMap<Id, Written>>);

pub(super) struct Written {
    pub offer: Box<Offer>,
    pub version: u64,
    pub held: Box<Held>,
}

impl Recent {
    pub(super) fn keep(&self, id: Id, written: Written) {
        let mut offers = self.0.lock();
        if offers.len() >= MAX_OFFERS {
            offers.clear();
        }
        offers.insert(id, written);
    }

    /// The offer of a genuine ticket, if the copy is `ready` for the step.
    pub fn take(
        &self,
        text: &str,
        purpose: Purpose,
        now: i64,
        ready: impl Fn(&Offer, u32) -> bool,
    ) -> Option<(Session, Box<Held>)> {
        let ticket = Ticket::parse(text)?;
        let Written { offer, version, held } = self.0.lock().remove(&ticket.offer)?;
        let usable = ticket.is_genuine(&offer.seed, purpose) && ready(&offer, ticket.serial);
        usable.then(|| (Session::of(ticket.offer, offer, version, now), held))
    }

    /// Claim values are not to linger in memory either.
    pub fn clear(&self) {
        self.0.lock().clear();
    }
}
