//! Store entries that only the holder of the sealing secret can read.

use serde::{Serialize, de::DeserializeOwned};
use store::{Entry, Key, Space, Stored};

use crate::{Error, Issuer, Result};

impl Issuer {
    pub(crate) async fn fetch(&self, key: Key, now: i64) -> Result<Option<Stored>> {
        Ok(self.store.get(&[key], now).await?.pop().flatten())
    }

    /// An entry whose value opens only at its own key.
    pub(crate) fn seal(
        &self,
        key: Key,
        value: &impl Serialize,
        expires_at: Option<i64>,
        now: i64,
    ) -> Result<Entry> {
        let mut json = Vec::with_capacity(1024);
        serde_json::to_writer(&mut json, value).map_err(Error::unavailable)?;
        let sealed = self.snapshot.load().keys.secrets().seal(&place(key), &json, now);
        Ok(Entry::new(key, sealed, expires_at))
    }

    pub(crate) fn unseal<T: DeserializeOwned>(&self, space: Space, stored: &Stored) -> Result<T> {
        let place = place(Key { space, id: stored.id });
        let json = self.snapshot.load().keys.secrets().open(&place, &stored.value);
        let json = json.ok_or_else(|| {
            Error::unavailable(format_args!(
                "entry {} is damaged, or sealed with a secret that `keys.dir` lacks",
                stored.id
            ))
        })?;
        // serde's own message could quote a claim value.
        serde_json::from_slice(&json).map_err(|_| {
            Error::unavailable(format_args!("entry {} was written by a newer release", stored.id))
        })
    }
}

fn place(key: Key) -> [u8; 17] {
    let mut place = [key.space as u8; 17];
    place[1..].copy_from_slice(&key.id.0);
    place
}
