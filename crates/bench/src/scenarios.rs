//! What is measured, one table each.

use std::{cell::Cell, path::Path, time::Duration};

use anyhow::{Result, ensure};
use sandbox::{Network, Provider};
use serde_json::Value;

use crate::{
    chart, ledger,
    load::{COLUMNS, Figures, Load, Round, medians, ms, print_rows, table},
    peers,
    site::{Backend, Plan, REDIS, Site},
    wallet::{Order, USUAL, claims},
};

pub const OURS: Load = Load::of(2000, 4000);

pub async fn compare(issuer: &Path, scripts: &Path, svg: Option<&Path>) -> Result<()> {
    table("One issuance", &[&COLUMNS[..], &["Idle, MiB", "Peak, MiB", "Start, ms"]].concat());
    let (floor, floor_wallet) = peers::floor().await?;
    let sqlite = Plan::new(issuer, Backend::Sqlite).start().await?;
    let redis = Plan::new(issuer, REDIS).start().await?;
    let synced = Plan::new(issuer, Backend::Redis("always")).start().await?;
    let (lean, lean_wallet) = peers::node(&scripts.join("lean.mjs"), "").await?;
    let (credo, credo_wallet) = peers::node(&scripts.join("credo.mjs"), "/oid4vci/peer").await?;
    let servers = [
        ("Floor", &floor),
        ("vc-issuer, SQLite", &sqlite.server),
        ("vc-issuer and Redis", &redis.server),
        ("vc-issuer and Redis, `appendfsync always`", &synced.server),
        ("Lean Node issuer", &lean),
        ("Credo", &credo),
    ];
    let idle = servers.iter().map(|(_, server)| server.resident_mib()).collect::<Result<Vec<_>>>()?;

    let claims = claims(USUAL.claims, 0);
    let loads = [
        OURS.prepare(vec![&floor], async || floor_wallet.fetch(USUAL, &claims).await.map(drop)).await?,
        issuing(&sqlite, OURS, USUAL).await?,
        issuing(&redis, OURS, USUAL).await?,
        issuing(&synced, OURS, USUAL).await?,
        Load::of(10_000, 3000).prepare(vec![&lean], async || lean_wallet.issue(USUAL).await).await?,
        Load::of(1200, 300).prepare(vec![&credo], async || credo_wallet.issue(USUAL).await).await?,
    ];
    let mut bars = Vec::new();
    for (((name, server), idle), figures) in servers.into_iter().zip(idle).zip(medians(&loads).await?) {
        let (peak, start) = (server.peak_mib()?, ms(server.start_up));
        println!("| {name} | {figures} | {idle:.1} | {peak:.1} | {start:.0} |");
        bars.push((name, figures.cpu_ms));
    }
    // Each read is one MGET, and each commit is a script that runs one.
    let calls = redis.redis_figure("commandstats", "cmdstat_mget:calls=").await?;
    println!(
        "\nRound trips to Redis for each issuance: {:.1}",
        calls as f64 / redis.wallet.people.get() as f64
    );
    svg.map_or(Ok(()), |file| Ok(std::fs::write(file, chart::bars(&bars))?))
}

pub async fn flows(issuer: &Path) -> Result<()> {
    table("On SQLite", &COLUMNS);
    let provider = Provider::start()?;
    let mut account = claims(USUAL.claims, 0);
    account.insert("sub".into(), "ada".into());
    provider.set_account("ada", Value::Object(account));
    let site = Plan { provider: Some(&provider), ..Plan::new(issuer, Backend::Sqlite) }.start().await?;

    let verifier = sandbox::Verifier::new(Network::default());
    let sign_in = async || {
        let mut flow =
            sandbox::Wallet::new(Network::default())?.with_dpop()?.begin(&site.url, "badge").await?;
        flow.authorize("ada").await?;
        flow.redeem(None).await?;
        verifier.accept(&flow.collect().await?).await.map(drop)
    };
    let mdoc = Order { configuration: "employee.mso_mdoc", ..USUAL };
    let read = async || read_list(&site).await;
    print_rows(vec![
        ("Sign-in with PAR and DPoP", Load::of(100, 300).prepare(site.processes(), sign_in).await?),
        ("Batch of 10", issuing(&site, Load::of(200, 700), Order { batch: 10, ..USUAL }).await?),
        ("mdoc", issuing(&site, OURS, mdoc).await?),
        ("Status list read", Load::of(2000, 20_000).prepare(site.processes(), read).await?),
    ])
    .await
}

pub async fn scale(issuer: &Path) -> Result<()> {
    table("On SQLite", &COLUMNS);
    let plan =
        |contracts: usize| Plan { more_contracts: contracts - 2, ..Plan::new(issuer, Backend::Sqlite) };
    let (site, many) = (plan(10).start().await?, plan(100).start().await?);
    let wide = Order { configuration: "wide", claims: 80, ..USUAL };
    print_rows(vec![
        ("8 claims, 10 contracts, 16 in flight", issuing(&site, OURS, USUAL).await?),
        ("80 claims", issuing(&site, Load::of(300, 1500), wide).await?),
        ("100 contracts", issuing(&many, OURS, USUAL).await?),
        ("160 in flight", issuing(&site, Load { in_flight: 160, ..OURS }, USUAL).await?),
        ("1 in flight", issuing(&site, Load { in_flight: 1, ..Load::of(100, 600) }, USUAL).await?),
    ])
    .await?;
    drop((site, many));
    println!(
        "| While 200,000 rows are swept and a list changes and is read up to 20 times a second | {} |",
        disturbed(&plan(10).start().await?).await?
    );

    let mut starts = Vec::new();
    for _ in 0..5 {
        let site = plan(100).start().await?;
        starts.push((site.server.start_up, site.server.resident_mib()?));
    }
    starts.sort_by_key(|(time, _)| *time);
    println!(
        "\nWith 100 contracts: ready in {:.0} ms, idle at {:.1} MiB (median of 5)",
        ms(starts[2].0),
        starts[2].1
    );
    Ok(())
}

/// One run that lasts past the first sweep, with revocations beside it.
async fn disturbed(site: &Site) -> Result<Figures> {
    let issue = async || site.wallet.issue(USUAL).await;
    Load::of(0, 2000).once(&[], issue).await?;
    ledger::add_expired(site, 200_000).await?;
    let person = Cell::new(0);
    let revoke = async {
        loop {
            site.by_claim("revoke", person.replace(person.get() + 1)).await?;
            read_list(site).await?;
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    let processes = site.processes();
    tokio::select! {
        figures = Load::of(0, 50_000).once(&processes, issue) => figures,
        failed = revoke => failed,
    }
}

pub async fn soak(issuer: &Path) -> Result<()> {
    table("Issuances on SQLite", &[&COLUMNS[..], &["Resident, MiB"]].concat());
    let site = Plan::new(issuer, Backend::Sqlite).start().await?;
    for _ in 0..5 {
        let figures =
            Load::of(0, 100_000).once(&site.processes(), async || site.wallet.issue(USUAL).await).await?;
        println!("| {} | {figures} | {:.1} |", site.wallet.people.get(), site.server.resident_mib()?);
    }
    Ok(())
}

pub async fn issuing(site: &Site, load: Load, order: Order) -> Result<Round<'_>> {
    load.prepare(site.processes(), async move || site.wallet.issue(order).await).await
}

async fn read_list(site: &Site) -> Result<()> {
    let request = site.wallet.http.get(site.wallet.last_list.borrow().as_str());
    let list = request.send().await?.error_for_status()?.text().await?;
    ensure!(list.split('.').count() == 3, "the status list is not a JWT");
    Ok(())
}
