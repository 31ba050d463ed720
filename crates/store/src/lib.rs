//! Sessions and the ledger behind one small trait, on SQLite or Redis.
//!
//! Times are seconds since the epoch and always arguments. Values arrive sealed and tags arrive
//! hashed: the store holds no key.

mod encoding;
pub mod export;
mod model;
mod redis;
mod rules;
mod settings;
mod sqlite;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use async_trait::async_trait;
use tokio::sync::mpsc;

pub use model::*;
use settings::Location;
pub use settings::StoreSettings;

/// Opens the store that the settings name, and makes it if it is new.
pub async fn open(settings: &StoreSettings) -> Result<Arc<dyn Store>> {
    match settings.location()? {
        Location::Sqlite(path) => Ok(Arc::new(sqlite::Sqlite::open(path)?)),
        Location::Redis(url) => Ok(Arc::new(redis::Redis::open(url, settings).await?)),
    }
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// A condition of the commit did not hold, and nothing was written.
    #[error("another request changed the same data first")]
    Conflict,
    /// A new record names a list that the store does not have, and nothing was written.
    #[error("the status list is not in the store")]
    UnknownList,
    /// A commit that ends this way may or may not have been written.
    #[error("the store is unavailable: {0}")]
    Unavailable(String),
    /// The store cannot be used as it is. The text names the mend.
    #[error("{0}")]
    Unusable(String),
}

pub type Result<T> = std::result::Result<T, Error>;

#[async_trait]
pub trait Store: Send + Sync {
    /// How many shards new ids should spread over: more than one only on Redis Cluster.
    fn shards(&self) -> u8;

    /// Applies every change or none, durably. All of them must be in one shard. Conditions are
    /// checked against what was there before the commit.
    async fn commit(&self, changes: Vec<Change>, now: i64) -> Result<()>;

    /// The live entry at each key, in order. All keys must be in one shard.
    async fn get(&self, keys: &[Key], now: i64) -> Result<Vec<Option<Stored>>>;

    /// Live entries of a listed space, or those of them with a tag, by falling id.
    async fn entries(&self, space: Space, tag: Option<Tag>, page: Page, now: i64) -> Result<Vec<Stored>>;

    /// How many live entries have a tag.
    async fn count(&self, space: Space, tag: Tag, now: i64) -> Result<u64>;

    /// Takes entries of a queue that are due, oldest first, and makes them due again at `until`,
    /// so that one instance has each and a crash loses none. Their versions stay as they are.
    async fn lease(&self, queue: Tag, limit: usize, now: i64, until: i64) -> Result<Vec<Stored>>;

    /// Up to `count` positions that nobody else has had or will have, from the pool's open list.
    /// Opens a list when that one is full or closed, or when a failover may have lost a reservation.
    async fn reserve(&self, pool: &Pool, count: u32, now: i64) -> Result<Block>;

    async fn status_list(&self, id: Id) -> Result<Option<StatusList>>;

    async fn record(&self, id: Id) -> Result<Option<Record>>;

    /// Ledger records by falling id.
    async fn records(&self, query: Query<'_>, page: Page) -> Result<Vec<Record>>;

    /// Removes expired entries, and records and lists that expired before `purge_before`, in steps
    /// short enough not to hold up commits. A list's bits stay as they are when its records go.
    async fn sweep(&self, now: i64, purge_before: i64) -> Result<()>;

    /// Whether the store answers, takes writes, and still holds the ledger that it was opened on.
    async fn check(&self) -> Result<()>;

    /// What this set-up could lose, as found when it was opened. Each names the mend.
    fn warnings(&self) -> &[String];

    /// Sends everything that is live, each list before its records.
    async fn dump(&self, items: mpsc::Sender<Item>, now: i64) -> Result<()>;

    /// Adds what the store lacks, and every revocation. Closes the lists. Safe to repeat.
    async fn restore(&self, items: Vec<Item>, now: i64) -> Result<()>;
}
