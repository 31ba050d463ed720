//! The clock. Handlers and background tasks read it once and pass it on.

use chrono::{DateTime, SecondsFormat, Utc};
use store::Id;

pub(crate) const HOUR: i64 = 3600;
pub(crate) const DAY: i64 = 24 * HOUR;

/// Seconds since the epoch.
pub fn now() -> i64 {
    Utc::now().timestamp()
}

pub fn rfc3339(seconds: i64) -> String {
    DateTime::from_timestamp(seconds, 0).unwrap_or_default().to_rfc3339_opts(SecondsFormat::Secs, true)
}

/// A new id that sorts after earlier ones. It needs a finer clock than `now`.
pub(crate) fn next_id(shard: u8) -> Id {
    Id::ordered(shard, Utc::now().timestamp_millis())
}
