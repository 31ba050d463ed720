//! Counts of events: this instance's for metrics, and all instances' by the hour for the console.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use prometheus_client::{
    metrics::{counter::Counter, family::Family},
    registry::Registry,
};

use super::EventKind;
use crate::{
    Issuer, Result,
    time::{DAY, HOUR},
};

const HOURS: [u8; 16] = *b"hourly activity ";
const KEPT: i64 = 7 * DAY;

type Counters = Family<[(&'static str, &'static str); 1], Counter>;
/// Issuances and failures, by the start of the hour.
type Hours = BTreeMap<i64, (u64, u64)>;

#[derive(Default)]
pub(crate) struct Activity {
    events: Counters,
    deliveries: Counters,
    unsaved_issued: AtomicU64,
    unsaved_failed: AtomicU64,
}

pub struct Hour {
    pub start: i64,
    pub issued: u64,
    pub failed: u64,
}

impl Activity {
    pub(super) fn count(&self, kind: EventKind) {
        self.events.get_or_create(&[("type", kind.as_str())]).inc();
        match kind {
            EventKind::CredentialIssued => self.unsaved_issued.fetch_add(1, Relaxed),
            EventKind::OfferFailed => self.unsaved_failed.fetch_add(1, Relaxed),
            _ => return,
        };
    }

    pub(super) fn count_delivery(&self, outcome: &'static str) {
        self.deliveries.get_or_create(&[("outcome", outcome)]).inc();
    }
}

impl Issuer {
    pub fn register_metrics(&self, registry: &mut Registry) {
        registry.register("events", "Events committed by this instance", self.activity.events.clone());
        registry.register(
            "deliveries",
            "Tries to deliver an event, by outcome",
            self.activity.deliveries.clone(),
        );
    }

    /// The last `count` hours, oldest first, up to a week. Other instances' counts lag by seconds.
    pub async fn hourly_activity(&self, count: u8, now: i64) -> Result<Vec<Hour>> {
        self.save_activity(now).await?;
        let (hours, _) = self.shared::<Hours>(HOURS, now).await?;
        let starts = (0..i64::from(count)).rev().map(|back| now - now % HOUR - back * HOUR);
        let hour = |start| {
            let (issued, failed) = hours.get(&start).copied().unwrap_or_default();
            Hour { start, issued, failed }
        };
        Ok(starts.map(hour).collect())
    }

    pub(crate) async fn save_activity(&self, now: i64) -> Result<()> {
        let issued = self.activity.unsaved_issued.swap(0, Relaxed);
        let failed = self.activity.unsaved_failed.swap(0, Relaxed);
        if issued + failed == 0 {
            return Ok(());
        }
        self.update_shared(HOURS, now, |hours: &mut Hours| {
            let hour = hours.entry(now - now % HOUR).or_default();
            *hour = (hour.0 + issued, hour.1 + failed);
            hours.retain(|start, _| now - start < KEPT);
            Ok(())
        })
        .await
    }
}
