//! Microsoft Entra Verified ID's issuance protocol, and the two APIs that its users script against.
//!
//! A link leads to a signed request object (`documents`), which names a signed manifest. The wallet
//! gathers what that asks for and posts one signed `response`, and `issue` answers with a JWT VC.

mod admin;
mod documents;
mod flow;
mod id_token;
mod issue;
mod pin;
mod presentation;
mod request;
mod response;
mod revocation;

pub use flow::Flow;
pub use issue::Completion;
pub use request::{CreatedRequest, IssuanceRequest, Refusal};

/// The `iss` of wallets' responses and of hints, and the `configuration` that stands for a hint.
const SELF_ISSUED: &str = "https://self-issued.me";
/// Seconds for which a request can be taken up, as at Entra.
const REQUEST_LIFETIME: i64 = 300;
/// Phones' clocks drift, and Android's library rounds its times by up to two minutes.
const CLOCK_LEEWAY: i64 = 300;
