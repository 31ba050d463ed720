//! The sections of the configuration that the core reads.

use std::{collections::BTreeMap, fmt, path::PathBuf};

use oidc_client::is_loopback;
use secrecy::SecretString;
use serde::Deserialize;
use url::Url;

use crate::time::DAY;

#[derive(Clone, Debug)]
pub struct Settings {
    pub public_url: PublicUrl,
    /// The folder of contract files.
    pub contracts: PathBuf,
    pub wallets: WalletSettings,
    pub status: StatusSettings,
    pub retention: RetentionSettings,
    pub limits: LimitSettings,
    pub webhooks: BTreeMap<String, WebhookSettings>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct WalletSettings {
    pub redirect_uris: Vec<String>,
    pub only_listed: bool,
    pub attestation_roots: Vec<PathBuf>,
    pub key_attestation_roots: Vec<PathBuf>,
    pub dpop_nonces: bool,
}

impl Default for WalletSettings {
    fn default() -> Self {
        Self {
            redirect_uris: Vec::new(),
            only_listed: false,
            attestation_roots: Vec::new(),
            key_attestation_roots: Vec::new(),
            dpop_nonces: true,
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct StatusSettings {
    pub list_size: u32,
    /// Seconds for which a verifier may keep a list.
    pub ttl: u32,
}

impl Default for StatusSettings {
    fn default() -> Self {
        Self { list_size: 131_072, ttl: 60 }
    }
}

/// Seconds for which things are kept after they end.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RetentionSettings {
    pub offers: u32,
    pub records: u32,
    pub audit: u32,
}

impl Default for RetentionSettings {
    fn default() -> Self {
        let day = DAY as u32;
        Self { offers: 7 * day, records: 90 * day, audit: 400 * day }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LimitSettings {
    /// Unfinished sign-ins that no offer backs.
    pub sign_ins: u64,
}

impl Default for LimitSettings {
    fn default() -> Self {
        Self { sign_ins: 10_000 }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WebhookSettings {
    pub url: Url,
    pub secret: SecretString,
    /// Seconds after which an undelivered event is no longer tried.
    pub give_up_after: Option<u32>,
}

impl Settings {
    /// What the types cannot say. Each fault names its setting.
    pub(crate) fn check(&self) -> Result<(), String> {
        let size = self.status.list_size;
        if !(64..=1 << 20).contains(&size) || !size.is_multiple_of(8) {
            return Err("status.list_size must be a multiple of 8 from 64 to 1048576".into());
        }
        if self.status.ttl == 0 {
            return Err("status.ttl must be at least 1 second".into());
        }
        for uri in &self.wallets.redirect_uris {
            let url = Url::parse(uri).map_err(|error| format!("wallets.redirect_uris: `{uri}`: {error}"))?;
            if url.fragment().is_some() || (url.scheme() == "http" && !is_loopback(&url)) {
                return Err(format!(
                    "wallets.redirect_uris: `{uri}` may have no fragment, and plain http is for loopback only"
                ));
            }
        }
        Ok(())
    }
}

/// The issuer's identifier, without a final slash. Every URL that we emit or compare derives from it.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct PublicUrl {
    text: String,
    url: Url,
}

impl PublicUrl {
    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub fn url(&self) -> &Url {
        &self.url
    }

    /// The path prefix: empty, or with a leading slash and no final one.
    pub fn prefix(&self) -> &str {
        self.url.path().trim_end_matches('/')
    }

    /// The URL of a route, given with its leading slash.
    pub fn join(&self, route: &str) -> String {
        [&self.text, route].concat()
    }
}

impl TryFrom<String> for PublicUrl {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let url = Url::parse(text.trim())
            .map_err(|error| format!("`{text}` is not a URL such as https://issuer.example.com: {error}"))?;
        if url.scheme() != "https" && !(url.scheme() == "http" && is_loopback(&url)) {
            return Err(format!("`{text}` must start with https:// (plain http is for loopback only)"));
        }
        if url.query().is_some() || url.fragment().is_some() || url.authority().contains('@') {
            return Err("the public URL may have no query, fragment or user name".into());
        }
        Ok(Self { text: url.as_str().trim_end_matches('/').to_owned(), url })
    }
}

impl fmt::Display for PublicUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_public_url_loses_its_final_slash_and_keeps_its_path() {
        let url = PublicUrl::try_from("https://Issuer.example.com:443/vc/".to_owned()).unwrap();
        assert_eq!((url.as_str(), url.prefix()), ("https://issuer.example.com/vc", "/vc"));
        assert_eq!(url.join("/token"), "https://issuer.example.com/vc/token");
    }

    #[test]
    fn a_public_url_is_https_or_loopback_and_bare() {
        for text in
            ["http://example.com", "https://a.example?x", "https://u@a.example", "issuer", "ftp://localhost"]
        {
            assert!(PublicUrl::try_from(text.to_owned()).is_err(), "{text}");
        }
        assert!(PublicUrl::try_from("http://[::1]:8080".to_owned()).is_ok());
    }
}
