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

pub(crate) fn next_id(shard: u8) -> Id {
    Id::ordered(shard, Utc::now().timestamp_millis())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_sort_in_the_order_made_and_after_those_of_earlier_times() {
        let earlier = Id((((Utc::now().timestamp_millis() as u128) << 80) - 1).to_be_bytes());
        let ids: Vec<Id> =
            [earlier].into_iter().chain((0..1000).map(|n| next_id(15 - (n % 16) as u8))).collect();
        assert!(ids.is_sorted_by(|a, b| a < b));
    }
}
