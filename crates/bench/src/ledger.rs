//! Whether a large ledger costs more. The bulk of it is written through the store's own interface,
//! shaped like real records; what is measured goes over HTTP.

use std::{cell::Cell, path::Path};

use anyhow::{Result, ensure};
use sandbox::now;
use store::{
    Change, Entry, Expect, Id, Key, ListKind, Mark, Pool, Record, Space, Status, StoreSettings, Tag,
};

use crate::{
    load::{Load, table},
    scenarios::{OURS, issuing},
    site::{Backend, Plan, REDIS, Site},
    wallet::{INDEXED, USUAL},
};

const STEP: u32 = 1024;

pub async fn run(issuer: &Path) -> Result<()> {
    table(
        "Ledger",
        &[
            "Issuance CPU, ms",
            "Search CPU, ms",
            "Revocation CPU, ms",
            "Bytes a record",
            "Bytes a fresh issuance",
        ],
    );
    for (name, backend) in [("SQLite", Backend::Sqlite), ("Redis", REDIS)] {
        for records in [100_000, 1_000_000] {
            let site = Plan::new(issuer, backend).start().await?;
            let empty = site.stored_bytes().await?;
            add_records(&site, records).await?;
            let filled = site.stored_bytes().await?;
            let issuance = issuing(&site, OURS, USUAL).await?.cpu_ms;
            let people = site.wallet.people.get();
            let fresh = site.stored_bytes().await?.saturating_sub(filled) / people;

            let search = async || {
                let found = site.by_claim("search", rand::random_range(0..people)).await?;
                ensure!(
                    found["credentials"].as_array().is_some_and(|found| found.len() == 1),
                    "the search gave {found}"
                );
                Ok(())
            };
            let search = Load::of(1000, 6000).measure(&site.processes(), search).await?.cpu_ms;
            let next = Cell::new(0);
            let revoke = async || {
                let answer = site.by_claim("revoke", next.replace(next.get() + 1)).await?;
                ensure!(answer["revoked"] == 1, "the revocation gave {answer}");
                Ok(())
            };
            let revocation = Load::of(500, 2500).measure(&site.processes(), revoke).await?.cpu_ms;
            let record = (filled - empty) / u64::from(records);
            println!(
                "| {name}, {records} records | {issuance:.3} | {search:.3} | {revocation:.3} | {record} | {fresh} |"
            );
        }
    }
    Ok(())
}

async fn add_records(site: &Site, count: u32) -> Result<()> {
    let store = store::open(&StoreSettings::new(&site.store_url)).await?;
    let pool = Pool { shard: 0, kind: ListKind::Token, key_id: "filler".into(), size: 131_072 };
    let mut added = 0;
    while added < count {
        let block = store.reserve(&pool, STEP.min(count - added), now()).await?;
        let record = |index| {
            let millis = (now() - 86_400) * 1000 + i64::from(added);
            added += 1;
            Change::Record(Record {
                id: Id::ordered(0, millis),
                offer: Id::ordered(0, millis),
                contract: "employee".into(),
                status: Status::Valid,
                issued_at: now(),
                expires_at: now() + 2_592_000,
                list: block.list,
                indexes: vec![index],
                marks: vec![Mark { tag: Tag(rand::random()), claim: Some(INDEXED.into()) }],
            })
        };
        store.commit(block.positions.clone().map(record).collect(), now()).await?;
    }
    Ok(())
}

/// Claims that expire in a few seconds, all at once, for the sweep to remove.
pub async fn add_expired(site: &Site, count: u32) -> Result<()> {
    let store = store::open(&StoreSettings::new(&site.store_url)).await?;
    let began = now();
    for step in 0..count / STEP {
        let entry = |n| {
            let key = Key {
                space: Space::Claims,
                id: Id::ordered(0, (began - 900) * 1000 + i64::from(step * STEP + n)),
            };
            Change::Put(Entry::new(key, vec![0; 300], Some(began + 5)), Expect::Any)
        };
        store.commit((0..STEP).map(entry).collect(), began).await?;
    }
    Ok(())
}
