//! Nonces that need no store: an expiry and random bytes under a MAC that every instance can check.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

use crate::Issuer;

const LIFETIME: i64 = 300;

#[derive(Clone, Copy)]
enum Use {
    Proof,
    Dpop,
}

impl Issuer {
    /// A `c_nonce`.
    pub fn proof_nonce(&self, now: i64) -> String {
        self.nonce(Use::Proof, now)
    }

    /// A `DPoP-Nonce`, unless they are turned off.
    pub fn dpop_nonce(&self, now: i64) -> Option<String> {
        self.settings.wallets.dpop_nonces.then(|| self.nonce(Use::Dpop, now))
    }

    pub(crate) fn is_proof_nonce(&self, text: &str, now: i64) -> bool {
        self.expiry(Use::Proof, text).is_some_and(|expiry| now < expiry)
    }

    pub(crate) fn is_dpop_nonce(&self, text: &str, now: i64) -> bool {
        self.expiry(Use::Dpop, text).is_some_and(|expiry| now < expiry)
    }

    fn nonce(&self, purpose: Use, now: i64) -> String {
        let body = [&(now + LIFETIME).to_be_bytes()[..], &rand::random::<[u8; 16]>()].concat();
        let mac = self.tag(&[b"nonce", &[purpose as u8], &body]);
        BASE64_URL_SAFE_NO_PAD.encode([&body[..], &mac.0].concat())
    }

    fn expiry(&self, purpose: Use, text: &str) -> Option<i64> {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(text).ok()?;
        let (body, mac) = bytes.split_last_chunk::<16>()?;
        let genuine = signing::constant_time_eq(mac, self.tag(&[b"nonce", &[purpose as u8], body]).0);
        body.first_chunk().filter(|_| genuine).map(|expiry| i64::from_be_bytes(*expiry))
    }
}
