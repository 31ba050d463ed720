//! Encrypted credential requests and responses (OpenID4VCI 1.0 section 10).

use serde::Deserialize;
use serde_json::Value;
use signing::Recipient;

use super::CredentialResponse;
use crate::{Code, Error, Issuer, Result};

/// `credential_response_encryption`, as the wallet sent it.
#[derive(Deserialize)]
#[serde(transparent)]
pub struct ResponseEncryption(Value);

/// Parameters that are known to work, so that nothing is issued that cannot be delivered.
pub struct ResponseKey(Recipient);

impl ResponseEncryption {
    pub fn check(&self, request_was_encrypted: bool) -> Result<ResponseKey> {
        if !request_was_encrypted {
            // Otherwise whoever ends TLS could put in a key of their own.
            return Err(invalid("`credential_response_encryption` may only come in an encrypted request"));
        }
        let enc = self.0["enc"].as_str().ok_or_else(|| invalid("`enc` is missing"))?;
        let zip = self.0.get("zip").map(|zip| zip.as_str().unwrap_or_default());
        Recipient::new(&self.0["jwk"], enc, zip).map(ResponseKey).map_err(invalid)
    }
}

impl ResponseKey {
    pub fn encrypt(&self, response: &CredentialResponse) -> Result<String> {
        self.0.encrypt(&serde_json::to_vec(response).map_err(Error::unavailable)?).map_err(Error::unavailable)
    }
}

impl Issuer {
    pub fn decrypt_request(&self, jwe: &[u8]) -> Result<Vec<u8>> {
        let jwe = str::from_utf8(jwe.trim_ascii()).map_err(|_| invalid("the request is not a JWE"))?;
        self.snapshot.load().keys.decryption_key().decrypt(jwe).map_err(invalid)
    }
}

fn invalid(why: impl std::fmt::Display) -> Error {
    Code::InvalidEncryptionParameters.because(format!("Encryption failed: {why}."))
}
