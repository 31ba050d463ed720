use std::fmt::Display;
use std::path::Path;

/// Why a token or key that somebody sent is refused.
///
/// The text is printable ASCII without quotes or backslashes and repeats no claim, so it can go in
/// an OAuth `error_description` and in the log.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum JoseError {
    #[error("the token is larger than the limit of {0} KiB")]
    TooLarge(usize),
    #[error("the JSON is nested deeper than the limit of 32 levels")]
    TooDeep,
    #[error("the token is malformed: {0}")]
    Malformed(&'static str),
    #[error("the token is encrypted (a JWE) where a signed token (a JWS) is expected")]
    Encrypted,
    #[error("the token is unsigned (alg none)")]
    Unsigned,
    #[error("the token has a crit header, and no JOSE extension is supported")]
    Critical,
    #[error("the algorithm {0} is not accepted here")]
    Algorithm(String),
    #[error("the key is unusable: {0}")]
    Key(&'static str),
    #[error("the key is not of the type that {0} needs")]
    WrongKey(&'static str),
    #[error("the signature does not verify")]
    Signature,
    #[error("the x5c certificate chain is refused: {0}")]
    Chain(&'static str),
    #[error("{0}")]
    Encryption(&'static str),
}

/// A fault in our own keys or certificates. The text is for the operator, and names the mend.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct KeyError(String);

impl KeyError {
    pub(crate) fn new(message: impl Display) -> Self {
        Self(message.to_string())
    }

    pub(crate) fn at(path: &Path, message: impl Display) -> Self {
        Self(format!("{}: {message}", path.display()))
    }
}
