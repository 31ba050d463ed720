//! The clock. Handlers and background tasks read it once and pass it on.

use chrono::{DateTime, SecondsFormat, Utc};
use parking_lot::Mutex;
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

/// How many of an id's first bytes tell when it was made: six of milliseconds, and a counter.
pub(crate) const STAMP_BYTES: usize = 8;

/// A new id that sorts after every earlier one of this process, even within a millisecond.
pub(crate) fn next_id(shard: u8) -> Id {
    static LAST: Mutex<i64> = Mutex::new(0);
    let mut id = Id::random(shard);
    let mut last = LAST.lock();
    *last = (*last + 1).max(Utc::now().timestamp_millis() << 16);
    id.0[..STAMP_BYTES].copy_from_slice(&last.to_be_bytes());
    id
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_sort_in_the_order_made_and_after_those_of_earlier_times() {
        let earlier = Id::ordered(15, Utc::now().timestamp_millis() - 1);
        let ids: Vec<Id> =
            [earlier].into_iter().chain((0..1000).map(|n| next_id(15 - (n % 16) as u8))).collect();
        assert!(ids.is_sorted_by(|a, b| a < b));
    }
}
