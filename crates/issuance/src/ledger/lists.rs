//! Serving status lists. The store is asked once a second at most, and a list is signed again only
//! when it has changed or its signature is an hour old.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use credentials::status;
use parking_lot::Mutex;
use signing::SigningKey;
use store::{Id, ListKind, StatusList};

use crate::{Code, Error, Issuer, Result, time::HOUR};

/// How long another instance's change can go unseen.
const FRESH_FOR: Duration = Duration::from_secs(1);
/// How long a copy outlasts its hour and its `ttl`, so that verifiers ride out an outage of ours.
const GRACE: i64 = 6 * HOUR;
const CACHED_LISTS: usize = 512;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum ListForm {
    Jwt,
    /// Only a Token Status List has this form; others are served as they are.
    Cwt,
}

#[derive(Clone)]
pub struct SignedList {
    pub body: Bytes,
    pub media_type: &'static str,
    /// The same on every instance for the same statuses.
    pub etag: String,
    pub ttl: u32,
}

type Slot = Arc<tokio::sync::Mutex<Cached>>;

#[derive(Default)]
pub(crate) struct ListCache(Mutex<HashMap<(Id, ListForm), Slot>>);

#[derive(Default)]
struct Cached {
    checked: Option<Instant>,
    signed: Option<SignedList>,
}

impl ListCache {
    /// Makes this instance's own change show at once.
    pub(super) async fn forget(&self, list: Id) {
        for form in [ListForm::Jwt, ListForm::Cwt] {
            let slot = self.0.lock().get(&(list, form)).cloned();
            if let Some(slot) = slot {
                slot.lock().await.checked = None;
            }
        }
    }

    fn slot(&self, key: (Id, ListForm)) -> Slot {
        let mut slots = self.0.lock();
        if slots.len() >= CACHED_LISTS && !slots.contains_key(&key) {
            let unused = slots.iter().find(|(_, slot)| Arc::strong_count(slot) == 1).map(|(key, _)| *key);
            unused.and_then(|key| slots.remove(&key));
        }
        Arc::clone(slots.entry(key).or_default())
    }
}

impl Issuer {
    pub async fn status_list(&self, id: Id, form: ListForm, now: i64) -> Result<SignedList> {
        // Requests for one list wait here for the one that reads and signs it.
        let slot = self.lists.slot((id, form));
        let mut cached = slot.lock().await;
        if let (Some(signed), Some(checked)) = (&cached.signed, cached.checked)
            && checked.elapsed() < FRESH_FOR
        {
            return Ok(signed.clone());
        }
        let checked = Instant::now();
        let signed = self.read_and_sign(id, form, cached.signed.as_ref(), now).await;
        match &signed {
            Ok(signed) => *cached = Cached { checked: Some(checked), signed: Some(signed.clone()) },
            Err(_) => drop(self.lists.0.lock().remove(&(id, form))),
        }
        signed
    }

    pub(crate) fn list_url(&self, list: Id) -> String {
        format!("{}/status/{list}", self.public_url())
    }

    async fn read_and_sign(
        &self,
        id: Id,
        form: ListForm,
        last: Option<&SignedList>,
        now: i64,
    ) -> Result<SignedList> {
        let list = self
            .store
            .status_list(id)
            .await?
            .ok_or_else(|| Code::NotFound.because("There is no such status list."))?;
        let snapshot = self.snapshot();
        let Some(key) = snapshot.keys.get(&list.key_id) else {
            if snapshot.keys.is_retired(&list.key_id) {
                return Err(
                    Code::NotFound.because("The key of this list was retired, and its credentials are void.")
                );
            }
            return Err(Error::unavailable(format_args!(
                "`keys.dir` lacks key {}: bring it up to date",
                list.key_id
            )));
        };
        let digest = signing::base64url(&signing::sha256(&list.bits)[..15]);
        let etag = format!("W/\"{digest}.{}.{}\"", now / HOUR, form as u8);
        if let Some(last) = last.filter(|last| last.etag == etag) {
            return Ok(last.clone());
        }
        let (body, media_type) =
            self.sign_list(key, id, &list, form, now).await.map_err(Error::unavailable)?;
        Ok(SignedList { body, media_type, etag, ttl: self.settings.status.ttl })
    }

    async fn sign_list(
        &self,
        key: &SigningKey,
        id: Id,
        stored: &StatusList,
        form: ListForm,
        now: i64,
    ) -> credentials::Result<(Bytes, &'static str)> {
        let ttl = self.settings.status.ttl;
        let expires_at = now + HOUR + i64::from(ttl) + GRACE;
        let list =
            status::List { uri: &self.list_url(id), bits: &stored.bits, issued_at: now, expires_at, ttl };
        Ok(match (stored.kind, form) {
            (ListKind::Token, ListForm::Cwt) => {
                (status::token_cwt(key, &list).await?.into(), status::TOKEN_CWT)
            }
            (ListKind::Token, _) => {
                (status::token_jwt(key, self.public_url().as_str(), &list).await?.into(), status::TOKEN_JWT)
            }
            (ListKind::Bitstring, _) => (
                status::bitstring_credential(key, &self.did(), &list).await?.into(),
                status::BITSTRING_CREDENTIAL,
            ),
            (ListKind::Entra, _) => {
                (status::entra_credential(key, &self.did(), &list).await?.into(), status::ENTRA_CREDENTIAL)
            }
        })
    }
}
