//! Wallets that still speak draft 15 use the same endpoints. All that differs for them is here.

use serde::Deserialize;
use serde_json::{Value, json};
use signing::Verified;

use super::CredentialRequest;
use crate::{Code, Error, Result};

/// Members of a credential request that 1.0 no longer has.
#[derive(Default, Deserialize)]
pub(super) struct Members {
    proof: Option<Value>,
    format: Option<Value>,
}

/// Rewrites a draft 15 request as a 1.0 one, and turns away older ones by name.
pub(super) fn upgrade(mut request: CredentialRequest) -> Result<CredentialRequest> {
    let Members { proof, format } = std::mem::take(&mut request.draft);
    if format.is_some()
        && request.credential_configuration_id.is_none()
        && request.credential_identifier.is_none()
    {
        return Err(too_old(
            Code::InvalidCredentialRequest,
            "Asking by `format`",
            "`credential_configuration_id`",
        ));
    }
    if let (Some(proof), None) = (proof, &request.proofs) {
        let kind = proof["proof_type"].as_str().unwrap_or_default();
        request.proofs = Some(json!({ kind: [proof[kind]] }));
    }
    Ok(request)
}

/// Draft 15 looks for `display` and `claims` in the configuration itself. 1.0 wallets ignore them there.
pub(super) fn repeat_display(configuration: &mut Value) {
    for name in ["display", "claims"] {
        configuration[name] = configuration["credential_metadata"][name].clone();
    }
}

pub(super) fn key_attestation_typ(attestation: &Verified) -> Option<&'static str> {
    Some("keyattestation+jwt").filter(|&typ| attestation.header_str("typ") == Some(typ))
}

pub(crate) fn too_old(code: Code, what: &str, instead: &str) -> Error {
    code.because(format!("{what} belongs to an older OpenID4VCI draft, which is not supported. Use 1.0 or draft 15, and send {instead}."))
}
