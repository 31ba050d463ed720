use std::fmt;

use josekit::jws::JwsAlgorithm;
use serde::{Deserialize, Serialize};

/// The signature algorithms that we know. All are asymmetric: there is no way to name HS256 or `none`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Alg {
    ES256,
    ES256K,
    ES384,
    EdDSA,
    RS256,
    PS256,
}

impl Alg {
    pub const ALL: &[Self] = &[Self::ES256, Self::ES256K, Self::ES384, Self::EdDSA, Self::RS256, Self::PS256];

    pub const fn name(self) -> &'static str {
        match self {
            Self::ES256 => "ES256",
            Self::ES256K => "ES256K",
            Self::ES384 => "ES384",
            Self::EdDSA => "EdDSA",
            Self::RS256 => "RS256",
            Self::PS256 => "PS256",
        }
    }

    pub fn from_name(name: &str) -> Option<Self> {
        match name {
            // RFC 9864's name for EdDSA on the one curve that we support.
            "Ed25519" => Some(Self::EdDSA),
            _ => Self::ALL.iter().copied().find(|alg| alg.name() == name),
        }
    }
}

impl fmt::Display for Alg {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::name(*self))
    }
}

impl JwsAlgorithm for Alg {
    fn name(&self) -> &str {
        Self::name(*self)
    }

    fn box_clone(&self) -> Box<dyn JwsAlgorithm> {
        Box::new(*self)
    }
}
