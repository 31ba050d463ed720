//! Small things that instances share through the store: documents, and one-time marks.

use serde::{Serialize, de::DeserializeOwned};
use store::{Change, Entry, Expect, Id, Key, Space, Tag};

use crate::{Error, Issuer, Result, error::retry};

impl Issuer {
    /// A JSON document that holds no claim value, with what a change to it must expect.
    pub(crate) async fn shared<T: DeserializeOwned + Default>(
        &self,
        name: [u8; 16],
        now: i64,
    ) -> Result<(T, Expect)> {
        match self.fetch(key(name), now).await? {
            Some(stored) => {
                let document = serde_json::from_slice(&stored.value).map_err(Error::unavailable)?;
                Ok((document, Expect::Version(stored.version)))
            }
            None => Ok((T::default(), Expect::Absent)),
        }
    }

    /// Changes such a document, and writes it only if it differs.
    pub(crate) async fn update_shared<T: Serialize + DeserializeOwned + Default>(
        &self,
        name: [u8; 16],
        now: i64,
        change: impl Fn(&mut T) -> Result<()>,
    ) -> Result<()> {
        retry(async || {
            let (mut document, expect) = self.shared(name, now).await?;
            let before = serde_json::to_vec(&document).map_err(Error::unavailable)?;
            change(&mut document)?;
            let after = serde_json::to_vec(&document).map_err(Error::unavailable)?;
            if after != before {
                self.store.commit(vec![Change::Put(Entry::new(key(name), after, None), expect)], now).await?;
            }
            Ok(())
        })
        .await
    }

    /// Uses up the thing that `parts` name, across instances. False if it was used before.
    pub(crate) async fn spend(&self, parts: &[&[u8]], until: i64, now: i64) -> Result<bool> {
        let tag = self.tag(parts);
        // The shard follows from the name alone, so that the mark survives a move to another store.
        let id = Id::named(tag, tag.0[15] % 16);
        let entry = Entry::new(Key { space: Space::Spent, id }, Vec::new(), Some(until));
        match self.store.commit(vec![Change::Put(entry, Expect::Absent)], now).await {
            Ok(()) => Ok(true),
            Err(store::Error::Conflict) => Ok(false),
            Err(error) => Err(error.into()),
        }
    }

    /// A keyed hash that stays the same for the life of the store. The first part names its use.
    pub(crate) fn tag(&self, parts: &[&[u8]]) -> Tag {
        let digest = self.snapshot.load().keys.secrets().index(parts);
        Tag(std::array::from_fn(|i| digest[i]))
    }
}

fn key(name: [u8; 16]) -> Key {
    Key { space: Space::Meta, id: Id::named(Tag(name), 0) }
}
