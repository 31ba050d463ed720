//! An offer's PIN. Both front ends share it and its count of wrong tries.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, Serialize};

use super::Session;
use crate::{Code, Issuer, Result};

const TRIES: u8 = 5;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Pin {
    pub salt: String,
    /// Base64 of SHA-256 over salt and PIN: the form in which Entra's callers and wallets send it.
    pub hash: String,
    pub length: usize,
    pub wrong: u8,
}

impl Pin {
    pub fn new(digits: &str) -> Result<Self> {
        if !(4..=16).contains(&digits.len()) || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(Code::InvalidRequest.because("`pin` must be a string of 4 to 16 digits."));
        }
        let salt = hex::encode(rand::random::<[u8; 8]>());
        Ok(Self { hash: digest(&salt, digits), salt, length: digits.len(), wrong: 0 })
    }

    pub fn hash_of(&self, digits: &str) -> String {
        digest(&self.salt, digits)
    }
}

fn digest(salt: &str, digits: &str) -> String {
    BASE64_STANDARD.encode(signing::sha256([salt, digits].concat().as_bytes()))
}

impl Issuer {
    /// Hands the session back if `hash` is right or there is no PIN. A wrong try is committed
    /// before it is answered, so parallel guesses get no more tries than serial ones.
    pub(crate) async fn check_pin(&self, mut session: Session, hash: &str) -> Result<Session> {
        let Some(pin) = &mut session.offer.pin else { return Ok(session) };
        if signing::constant_time_eq(pin.hash.as_bytes(), hash.as_bytes()) {
            return Ok(session);
        }
        pin.wrong = pin.wrong.saturating_add(1);
        let error = if pin.wrong < TRIES {
            let error = Code::WrongPin.because(format!("The PIN is wrong (try {} of {TRIES}).", pin.wrong));
            session.note("wrong_pin", &error);
            error
        } else {
            let error = Code::WrongPin
                .because("The PIN was wrong five times, which ends the offer. Ask for a new one.");
            session.fail("wrong_pin", &error);
            session.end();
            error
        };
        self.save(session).await?;
        Err(error)
    }
}
