//! The ledger: who holds what, by keyed hash, and the status lists that publish it.

mod bulk;
mod indexes;
mod lists;
mod marks;
mod search;
mod status;

pub(crate) use indexes::Indexes;
pub(crate) use lists::ListCache;
pub use lists::{ListForm, SignedList};
pub(crate) use marks::KnownNames;
pub use marks::Subject;
pub use search::{ClaimFilter, CredentialRecord, Filter};
