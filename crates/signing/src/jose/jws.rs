use serde_json::{Map, Value};

use super::json::{decode_bytes, decode_part};
use crate::{Alg, JoseError, PublicKey};

/// The largest request body, which may be one token with a photo in it.
const MAX_KIB: usize = 2048;

/// A compact JWS whose signature is **not yet checked**. Read it only to find the key.
pub struct Jws<'a> {
    alg: Alg,
    header: Map<String, Value>,
    claims: Map<String, Value>,
    signed: &'a str,
    signature: Vec<u8>,
}

/// The contents of a JWS whose signature verified. Only [`Jws::verify`] makes one.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Verified {
    pub header: Map<String, Value>,
    pub claims: Map<String, Value>,
}

/// Seconds by which a token may be used before it starts, and after it expires.
#[derive(Clone, Copy)]
pub struct Leeway {
    pub early: i64,
    pub late: i64,
}

impl<'a> Jws<'a> {
    pub fn parse(token: &'a str) -> Result<Self, JoseError> {
        if token.len() > MAX_KIB * 1024 {
            return Err(JoseError::TooLarge(MAX_KIB));
        }
        let not_three = || JoseError::Malformed("a JWS has three parts separated by dots");
        let (signed, signature) = token.rsplit_once('.').ok_or_else(not_three)?;
        let (header, payload) = signed.split_once('.').ok_or_else(not_three)?;
        match payload.matches('.').count() {
            0 => {}
            2 => return Err(JoseError::Encrypted),
            _ => return Err(not_three()),
        }
        let header = decode_part(header)?;
        let alg = algorithm(&header)?;
        // RFC 7515 section 4.1.11: an extension that we do not understand voids the token.
        if header.contains_key("crit") {
            return Err(JoseError::Critical);
        }
        Ok(Self { alg, header, claims: decode_part(payload)?, signed, signature: decode_bytes(signature)? })
    }

    pub fn alg(&self) -> Alg {
        self.alg
    }

    pub fn header(&self) -> &Map<String, Value> {
        &self.header
    }

    pub fn claims(&self) -> &Map<String, Value> {
        &self.claims
    }

    pub fn header_str(&self, name: &str) -> Option<&str> {
        self.header.get(name)?.as_str()
    }

    pub fn claim_str(&self, name: &str) -> Option<&str> {
        self.claims.get(name)?.as_str()
    }

    /// What the signature covers. Key a replay check on this: anyone can turn one valid ECDSA
    /// signature into another.
    pub fn signed_bytes(&self) -> &'a [u8] {
        self.signed.as_bytes()
    }

    /// Checks the signature and keeps the token, for trying several keys.
    pub fn check(&self, key: &PublicKey, accepted: &[Alg]) -> Result<(), JoseError> {
        if !accepted.contains(&self.alg) {
            return Err(JoseError::Algorithm(self.alg.to_string()));
        }
        // josekit's own framing would decode and parse both parts a second time.
        key.verify(self.alg, self.signed_bytes(), &self.signature)
    }

    pub fn verify(self, key: &PublicKey, accepted: &[Alg]) -> Result<Verified, JoseError> {
        self.check(key, accepted)?;
        Ok(Verified { header: self.header, claims: self.claims })
    }
}

impl Verified {
    pub fn header_str(&self, name: &str) -> Option<&str> {
        self.header.get(name)?.as_str()
    }

    pub fn claim_str(&self, name: &str) -> Option<&str> {
        self.claims.get(name)?.as_str()
    }

    /// A NumericDate in whole seconds; RFC 7519 allows a fraction. Absurd values are clamped to
    /// a range in which adding a lifetime cannot overflow.
    pub fn claim_time(&self, name: &str) -> Option<i64> {
        const BOUND: f64 = (1_u64 << 53) as f64;
        Some(self.claims.get(name)?.as_f64()?.clamp(-BOUND, BOUND) as i64)
    }

    /// Checks `exp`, `nbf` and `iat` where present.
    pub fn check_period(&self, now: i64, Leeway { early, late }: Leeway) -> Result<(), String> {
        let time = |name| match (self.claims.contains_key(name), self.claim_time(name)) {
            (true, None) => Err(format!("its `{name}` is not a number of seconds")),
            (_, time) => Ok(time),
        };
        if time("exp")?.is_some_and(|expiry| expiry + late <= now) {
            return Err("it has expired".into());
        }
        if time("nbf")?.max(time("iat")?).is_some_and(|start| start > now + early) {
            return Err("it is dated in the future, so not valid yet: check the clock".into());
        }
        Ok(())
    }
}

fn algorithm(header: &Map<String, Value>) -> Result<Alg, JoseError> {
    let name =
        header.get("alg").and_then(Value::as_str).ok_or(JoseError::Malformed("the header has no alg"))?;
    if name.eq_ignore_ascii_case("none") {
        return Err(JoseError::Unsigned);
    }
    Alg::from_name(name).ok_or_else(|| {
        let plain = |c: char| if c.is_ascii_alphanumeric() || c == '-' { c } else { '?' };
        JoseError::Algorithm(name.chars().take(16).map(plain).collect())
    })
}
