//! An offer is one person's way to a credential, whether an admin made it or a wallet began it.

mod approval;
mod create;
mod link;
mod load;
pub(crate) mod model;
mod pin;
mod recent;
mod session;
mod ticket;
mod view;

pub use create::{CreatedOffer, NewOffer};
pub(crate) use create::{Front, OfferRequest};
pub use link::{OfferPage, StartPage};
pub(crate) use link::{PRE_AUTHORIZED_GRANT, watch_tag};
pub use model::Step;
pub(crate) use pin::Pin;
pub(crate) use recent::Recent;
pub(crate) use session::Session;
pub(crate) use ticket::{Purpose, Ticket};
pub use view::{Listing, OfferState, OfferView};
pub(crate) use view::{PAGE_SIZE, PENDING, next_cursor, page};
