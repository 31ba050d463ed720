//! OpenID4VCI 1.0: the credential, deferred and notification endpoints, and their metadata.

mod credential;
mod deferred;
pub(crate) mod draft15;
mod encryption;
mod key_attestation;
mod metadata;
mod notification;
mod proof;

pub use credential::{CredentialRequest, CredentialResponse};
pub use deferred::DeferredRequest;
pub use encryption::{ResponseEncryption, ResponseKey};
pub use notification::Notification;

/// Credentials in one response.
const BATCH_SIZE: usize = 50;
