//! Passkeys. A holder's is a second factor after the sign-in; an operator's opens the console.

mod authenticator_data;
mod ceremony;
mod console;
mod holders;
mod operators;
mod refusal;

pub use ceremony::{CHALLENGE_LIFETIME, PasskeyFacts, Prompt};
pub use console::{ConsoleSession, SESSION_LIFETIME};
pub use holders::{HolderPasskey, PasskeyStep};
pub use operators::OperatorView;
use refusal::Refusal;

/// Entries here are found by a hash of a name, so their shard must not depend on the store.
const SHARD: u8 = 0;

fn new_secret() -> String {
    signing::base64url(signing::random::<32>())
}
