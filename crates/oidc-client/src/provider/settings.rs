use std::path::PathBuf;

use secrecy::SecretString;
use serde::Deserialize;
use signing::Alg;

use crate::{Error, Result};

/// `[providers.NAME]`
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProviderSettings {
    pub discovery_url: String,
    pub client_id: String,

    pub certificate: Option<PathBuf>,
    pub private_key: Option<PathBuf>,
    pub certificate_password: Option<SecretString>,
    pub assertion_alg: Option<Alg>,
    /// `token_endpoint` (the default), `issuer`, or the value itself.
    pub assertion_audience: Option<String>,
    pub assertion_kid: Option<String>,
    #[serde(default)]
    pub assertion_x5c: bool,

    pub client_secret: Option<SecretString>,
    pub client_secret_method: Option<SecretMethod>,
    pub federated_token_file: Option<PathBuf>,

    /// The `iss` of tokens, where it is not the discovery document's `issuer`.
    pub issuer: Option<String>,
    #[serde(default)]
    pub tenants: Vec<String>,
    pub policy: Option<String>,
    #[serde(default)]
    pub trusted_audiences: Vec<String>,
    pub subject_claim: Option<String>,
    #[serde(default)]
    pub userinfo: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SecretMethod {
    #[serde(alias = "client_secret_basic")]
    Basic,
    #[serde(alias = "client_secret_post")]
    Post,
}

impl ProviderSettings {
    /// A setting that would silently do nothing is a mistake.
    pub(super) fn check_companions(&self) -> Result<()> {
        let certificate = ("certificate", self.certificate.is_some());
        let secret = ("client_secret", self.client_secret.is_some());
        for (key, set, (companion, present)) in [
            ("private_key", self.private_key.is_some(), certificate),
            ("certificate_password", self.certificate_password.is_some(), certificate),
            ("assertion_alg", self.assertion_alg.is_some(), certificate),
            ("assertion_audience", self.assertion_audience.is_some(), certificate),
            ("assertion_kid", self.assertion_kid.is_some(), certificate),
            ("assertion_x5c", self.assertion_x5c, certificate),
            ("client_secret_method", self.client_secret_method.is_some(), secret),
        ] {
            if set && !present {
                return Err(Error::outage(format!(
                    "`{key}` needs `{companion}`; add the one or remove the other"
                )));
            }
        }
        Ok(())
    }
}
