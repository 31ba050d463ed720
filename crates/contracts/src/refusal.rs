use crate::ClaimType;

/// Why a contract gives no credential. It names claims and never holds their values.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the contract is not enabled")]
    Disabled,
    #[error("the contract cannot issue without {0}")]
    MissingAttestation(String),
    #[error("the required claim `{input}` is missing from {origin}{}", mapped_to(.input, .output))]
    MissingClaim { input: String, output: String, origin: String },
    #[error("the claim `{input}`{} must be {}", mapped_to(.input, .output), .expected.expectation())]
    WrongType { input: String, output: String, expected: ClaimType },
    #[error("the claim `{output}` has a member named `_sd` or `...`, which SD-JWT reserves")]
    ReservedMember { output: String },
    #[error("the expression for `{output}` failed: {cause}")]
    Expression { output: String, cause: String },
    /// A condition is false or, where there is a `cause`, could not be evaluated.
    #[error("{message}{}", .cause.as_ref().map(|cause| format!(" ({cause})")).unwrap_or_default())]
    Condition { message: String, cause: Option<String> },
}

fn mapped_to(input: &str, output: &str) -> String {
    if input == output { String::new() } else { format!(" (for `{output}`)") }
}
