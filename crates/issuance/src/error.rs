//! An error has two readers: the caller gets `code` and `message`, the operator also the cause.

use std::{borrow::Cow, fmt};

use store::Id;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    InvalidRequest,
    InvalidRequestUri,
    InvalidClient,
    InvalidGrant,
    /// `invalid_grant` to OAuth; Entra's wallet protocol has a code of its own for it.
    WrongPin,
    InvalidScope,
    InvalidAuthorizationDetails,
    UnsupportedGrantType,
    UnsupportedResponseType,
    AccessDenied,
    InvalidToken,
    InsufficientScope,
    InvalidDpopProof,
    UseDpopNonce,
    InvalidCredentialRequest,
    UnknownCredentialConfiguration,
    UnknownCredentialIdentifier,
    InvalidProof,
    InvalidNonce,
    InvalidEncryptionParameters,
    CredentialRequestDenied,
    InvalidTransactionId,
    InvalidNotificationId,
    InvalidNotificationRequest,
    NotFound,
    /// The thing is not in a state that allows this.
    Conflict,
    /// Another request committed first. [`retry`] runs the step again, so callers never see it.
    Raced,
    Busy,
    Unavailable,
}

impl Code {
    /// The `error` member of an OAuth or OpenID4VCI reply.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::InvalidRequest => "invalid_request",
            Self::InvalidRequestUri => "invalid_request_uri",
            Self::InvalidClient => "invalid_client",
            Self::InvalidGrant | Self::WrongPin => "invalid_grant",
            Self::InvalidScope => "invalid_scope",
            Self::InvalidAuthorizationDetails => "invalid_authorization_details",
            Self::UnsupportedGrantType => "unsupported_grant_type",
            Self::UnsupportedResponseType => "unsupported_response_type",
            Self::AccessDenied => "access_denied",
            Self::InvalidToken => "invalid_token",
            Self::InsufficientScope => "insufficient_scope",
            Self::InvalidDpopProof => "invalid_dpop_proof",
            Self::UseDpopNonce => "use_dpop_nonce",
            Self::InvalidCredentialRequest => "invalid_credential_request",
            Self::UnknownCredentialConfiguration => "unknown_credential_configuration",
            Self::UnknownCredentialIdentifier => "unknown_credential_identifier",
            Self::InvalidProof => "invalid_proof",
            Self::InvalidNonce => "invalid_nonce",
            Self::InvalidEncryptionParameters => "invalid_encryption_parameters",
            Self::CredentialRequestDenied => "credential_request_denied",
            Self::InvalidTransactionId => "invalid_transaction_id",
            Self::InvalidNotificationId => "invalid_notification_id",
            Self::InvalidNotificationRequest => "invalid_notification_request",
            Self::NotFound => "not_found",
            Self::Conflict => "conflict",
            Self::Raced | Self::Busy | Self::Unavailable => "temporarily_unavailable",
        }
    }

    /// The HTTP status that goes with the code, unless an endpoint's specification has another.
    pub fn status(self) -> u16 {
        match self {
            Self::InvalidToken => 401,
            Self::AccessDenied | Self::InsufficientScope => 403,
            Self::NotFound => 404,
            Self::Conflict => 409,
            Self::Busy => 429,
            Self::Raced | Self::Unavailable => 503,
            _ => 400,
        }
    }

    pub fn because(self, message: impl Into<Cow<'static, str>>) -> Error {
        Error { code: self, message: message.into(), cause: None, reference: None }
    }
}

/// Neither text may hold a claim value, a code or a token.
#[derive(Clone, Debug)]
pub struct Error {
    pub code: Code,
    pub message: Cow<'static, str>,
    /// For the log and the timeline only.
    pub cause: Option<String>,
    /// The offer whose timeline has more.
    pub reference: Option<Id>,
}

impl Error {
    pub fn caused_by(self, cause: impl fmt::Display) -> Self {
        Self { cause: Some(cause.to_string()), ..self }
    }

    /// The message in the characters that `error_description` allows (RFC 6749 section 5.2).
    pub fn description(&self) -> String {
        let allowed = |c: char| match c {
            '"' | '`' => '\'',
            '\\' => '/',
            ' '..='~' => c,
            _ => '?',
        };
        self.message.chars().map(allowed).collect()
    }

    pub(crate) fn about(self, offer: Id) -> Self {
        Self { reference: Some(offer), ..self }
    }

    /// The same refusal under the code that an endpoint needs. An outage stays an outage.
    pub(crate) fn refused_as(self, code: Code) -> Self {
        if self.is_passing() { self } else { Self { code, ..self } }
    }

    /// Whether the same request may succeed later.
    pub(crate) fn is_passing(&self) -> bool {
        matches!(self.code, Code::Raced | Code::Busy | Code::Unavailable)
    }

    pub(crate) fn misconfigured(message: String) -> Self {
        Code::Unavailable.because(message)
    }

    pub(crate) fn unavailable(cause: impl fmt::Display) -> Self {
        Code::Unavailable.because("The service is unavailable. Try again shortly.").caused_by(cause)
    }
}

/// The operator's reading.
impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.code.as_str(), self.message)?;
        self.cause.iter().try_for_each(|cause| write!(f, " Cause: {cause}"))
    }
}

impl std::error::Error for Error {}

impl From<store::Error> for Error {
    fn from(error: store::Error) -> Self {
        let raced = matches!(error, store::Error::Conflict | store::Error::UnknownList);
        Self { code: if raced { Code::Raced } else { Code::Unavailable }, ..Self::unavailable(error) }
    }
}

impl From<oidc_client::Error> for Error {
    fn from(error: oidc_client::Error) -> Self {
        if error.is_outage() {
            Code::Unavailable
                .because("The identity provider is unavailable. Try again shortly.")
                .caused_by(error)
        } else {
            Code::AccessDenied.because("The sign-in could not be verified.").caused_by(error)
        }
    }
}

/// Runs a read-check-commit step again while other requests commit first.
pub(crate) async fn retry<T>(mut step: impl AsyncFnMut() -> Result<T>) -> Result<T> {
    // Each loss means that another request got through, so the whole makes progress.
    for _ in 0..64 {
        match step().await {
            Err(error) if error.code == Code::Raced => {}
            result => return result,
        }
    }
    Err(Error::unavailable("too many requests are changing the same offer at once"))
}
