//! Credential formats, status-list encodings and DID documents. Bytes in, bytes out: nothing here
//! reads a clock, a file or the network.

mod cose;
pub mod did;
mod draft;
mod encoding;
pub mod jwt_vc;
pub mod mdoc;
pub mod sd_jwt;
pub mod status;
#[cfg(test)]
mod testing;

pub use draft::{Claim, Disclosure, Draft, Holder, Kind, StatusEntry};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A claim that the format cannot carry. The text never holds the claim's value.
    #[error("the claim `{name}` {problem}")]
    Claim { name: String, problem: &'static str },
    #[error("the credential cannot be encoded: {0}")]
    Encoding(String),
    #[error(transparent)]
    Signing(#[from] signing::KeyError),
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    fn claim(name: &str, problem: &'static str) -> Self {
        Self::Claim { name: name.to_owned(), problem }
    }

    fn encoding(cause: impl std::fmt::Display) -> Self {
        Self::Encoding(cause.to_string())
    }
}
