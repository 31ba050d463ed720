//! Which server is the primary of each partition, as the Sentinels or the Cluster say.

use std::time::{Duration, Instant};

use parking_lot::RwLock;
use redis::{ErrorKind, RedisError, RedisResult, Value, from_redis_value_ref};

use super::{
    layout::HASH_TAGS,
    links::Links,
    url::{Address, Layout},
};

/// How long an answer is trusted. A primary that was replaced goes on taking writes for a while.
const TRUSTED: Duration = Duration::from_secs(1);
/// How often failures may make us ask again.
const ASK_AGAIN: Duration = Duration::from_millis(50);
const ASK_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct Routes {
    layout: Layout,
    /// Connections to those who are asked.
    links: Links,
    known: RwLock<Known>,
    /// Those who can be asked, the latest to answer first. Locked while asking.
    informants: tokio::sync::Mutex<Vec<Address>>,
}

struct Known {
    primaries: Vec<Address>,
    asked: Instant,
}

impl Routes {
    pub(super) async fn discover(layout: Layout, mut hosts: Vec<Address>, links: Links) -> RedisResult<Self> {
        let primaries = match layout {
            Layout::Single => hosts.clone(),
            _ => ask_in_turn(&layout, &links, &mut hosts).await?,
        };
        let known = RwLock::new(Known { primaries, asked: Instant::now() });
        Ok(Self { layout, links, known, informants: hosts.into() })
    }

    pub(super) fn partitions(&self) -> usize {
        self.known.read().primaries.len()
    }

    pub(super) async fn primary(&self, partition: usize) -> Address {
        if self.is_older_than(TRUSTED)
            && let Ok(mut informants) = self.informants.try_lock()
        {
            Box::pin(self.update(&mut informants)).await;
        }
        self.known.read().primaries[partition].clone()
    }

    /// Asks again after a failure, and somebody else: the last informant may be the one cut off.
    pub(super) async fn doubt(&self) {
        let mut informants = self.informants.lock().await;
        if self.is_older_than(ASK_AGAIN) {
            informants.rotate_left(1);
            Box::pin(self.update(&mut informants)).await;
        }
    }

    fn is_older_than(&self, age: Duration) -> bool {
        self.layout != Layout::Single && self.known.read().asked.elapsed() > age
    }

    /// While nobody answers, the primaries that we know of are the best guess.
    async fn update(&self, informants: &mut Vec<Address>) {
        let answer = ask_in_turn(&self.layout, &self.links, informants).await;
        let mut known = self.known.write();
        known.asked = Instant::now();
        if let Ok(primaries) = answer
            && primaries != known.primaries
        {
            tracing::warn!("a Redis primary has changed");
            known.primaries = primaries;
        }
    }
}

async fn ask_in_turn(
    layout: &Layout,
    links: &Links,
    informants: &mut Vec<Address>,
) -> RedisResult<Vec<Address>> {
    let mut failure = no_answer("nobody to ask");
    for informant in informants.clone() {
        // Moved back beforehand, so that a caller who gives up leaves the next one first in line.
        informants.rotate_left(1);
        match tokio::time::timeout(ASK_TIMEOUT, ask(layout, links, &informant)).await {
            Ok(Ok(primaries)) => {
                informants.rotate_right(1);
                for primary in primaries.iter().filter(|_| *layout == Layout::Cluster) {
                    if !informants.contains(primary) {
                        informants.push(primary.clone());
                    }
                }
                return Ok(primaries);
            }
            Ok(Err(error)) => failure = error,
            Err(_) => failure = no_answer("no answer in time"),
        }
        links.forget(&informant);
    }
    Err(failure)
}

async fn ask(layout: &Layout, links: &Links, informant: &Address) -> RedisResult<Vec<Address>> {
    let mut connection = links.shared(informant).await?;
    if let Layout::Sentinel(name) = layout {
        let mut question = redis::cmd("SENTINEL");
        question.arg("GET-MASTER-ADDR-BY-NAME").arg(name);
        let primary: Option<(String, u16)> = question.query_async(&mut connection).await?;
        let (host, port) = primary.ok_or_else(|| no_answer("the Sentinels know no primary of that name"))?;
        return Ok(vec![Address { host: host.into(), port }]);
    }
    let ranges: Vec<Vec<Value>> = redis::cmd("CLUSTER").arg("SLOTS").query_async(&mut connection).await?;
    let owner = |slot| ranges.iter().find_map(|range| owner_of(slot, range, informant));
    let primaries: Option<_> = HASH_TAGS.iter().map(|(_, slot)| owner(*slot)).collect();
    primaries.ok_or_else(|| no_answer("the Cluster has slots that no node serves"))
}

/// The primary in one element of the reply to `CLUSTER SLOTS`, if its range has the slot.
fn owner_of(slot: u16, range: &[Value], informant: &Address) -> Option<Address> {
    let [Value::Int(first), Value::Int(last), Value::Array(node), ..] = range else { return None };
    let [host, port, ..] = node.as_slice() else { return None };
    if !(*first..=*last).contains(&slot.into()) {
        return None;
    }
    // A node that does not know its own address means the one that we reached it by.
    let host = from_redis_value_ref::<String>(host).ok().filter(|host| !host.is_empty());
    let host = host.map_or_else(|| informant.host.clone(), Into::into);
    Some(Address { host, port: from_redis_value_ref(port).ok()? })
}

fn no_answer(cause: &'static str) -> RedisError {
    (ErrorKind::Client, cause).into()
}
