//! What is measured, one table each.

use std::{cell::Cell, path::Path, time::Duration};

use anyhow::{Result, ensure};
use sandbox::{Network, Provider};
use serde_json::Value;

use crate::{
    chart, ledger,
    load::{COLUMNS, Figures, Load, ms, table},
    peers,
    process::Process,
    site::{Backend, Plan, REDIS, Site},
    wallet::{Order, USUAL, claims},
};

pub const OURS: Load = Load::of(2000, 4000);

pub async fn compare(issuer: &Path, scripts: &Path, svg: Option<&Path>) -> Result<()> {
    table("One issuance", &[&COLUMNS[..], &["Idle, MiB", "Peak, MiB", "Start, ms"]].concat());
    let mut bars = Vec::new();
    {
        let (floor, wallet) = peers::floor().await?;
        let claims = claims(USUAL.claims, 0);
        bars.push(
            row("Floor", &[&floor], OURS, async || wallet.fetch(USUAL, &claims).await.map(drop)).await?,
        );
    }
    let mut round_trips = 0.0;
    for (name, backend) in [
        ("vc-issuer, SQLite", Backend::Sqlite),
        ("vc-issuer and Redis", REDIS),
        ("vc-issuer and Redis, `appendfsync always`", Backend::Redis("always")),
    ] {
        let site = Plan::new(issuer, backend).start().await?;
        bars.push(row(name, &site.processes(), OURS, async || site.wallet.issue(USUAL).await).await?);
        if backend == REDIS {
            // Each read is one MGET, and each commit is a script that runs one.
            round_trips = site.redis_figure("commandstats", "cmdstat_mget:calls=").await? as f64
                / site.wallet.people.get() as f64;
        }
    }
    for (name, script, path, load) in [
        ("Lean Node issuer", "lean.mjs", "", Load::of(10_000, 3000)),
        ("Credo", "credo.mjs", "/oid4vci/peer", Load::of(1200, 300)),
    ] {
        let (peer, wallet) = peers::node(&scripts.join(script), path).await?;
        bars.push(row(name, &[&peer], load, async || wallet.issue(USUAL).await).await?);
    }
    println!("\nRound trips to Redis for each issuance: {round_trips:.1}");
    svg.map_or(Ok(()), |file| Ok(std::fs::write(file, chart::bars(&bars))?))
}

/// Memory and start-up are those of the first server.
async fn row(
    name: &'static str,
    servers: &[&Process],
    load: Load,
    operation: impl AsyncFn() -> Result<()>,
) -> Result<(&'static str, f64)> {
    let idle = servers[0].resident_mib()?;
    let figures = load.measure(servers, operation).await?;
    println!(
        "| {name} | {figures} | {idle:.0} | {:.0} | {:.0} |",
        servers[0].peak_mib()?,
        ms(servers[0].start_up)
    );
    Ok((name, figures.cpu_ms))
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
    println!(
        "| Sign-in with PAR and DPoP | {} |",
        Load::of(100, 300).measure(&site.processes(), sign_in).await?
    );
    println!("| Batch of 10 | {} |", issuing(&site, Load::of(200, 700), Order { batch: 10, ..USUAL }).await?);
    println!(
        "| mdoc | {} |",
        issuing(&site, OURS, Order { configuration: "employee.mso_mdoc", ..USUAL }).await?
    );
    println!(
        "| Status list read | {} |",
        Load::of(2000, 20_000).measure(&site.processes(), async || read_list(&site).await).await?
    );
    Ok(())
}

pub async fn scale(issuer: &Path) -> Result<()> {
    table("On SQLite", &COLUMNS);
    let plan =
        |contracts: usize| Plan { more_contracts: contracts - 2, ..Plan::new(issuer, Backend::Sqlite) };
    let site = plan(10).start().await?;
    println!("| 8 claims, 10 contracts, 16 in flight | {} |", issuing(&site, OURS, USUAL).await?);
    println!(
        "| 80 claims | {} |",
        issuing(&site, Load::of(300, 1500), Order { configuration: "wide", claims: 80, ..USUAL }).await?
    );
    println!("| 160 in flight | {} |", issuing(&site, Load { in_flight: 160, ..OURS }, USUAL).await?);
    println!("| 100 contracts | {} |", issuing(&plan(100).start().await?, OURS, USUAL).await?);
    println!(
        "| 1 in flight | {} |",
        issuing(&site, Load { in_flight: 1, ..Load::of(100, 600) }, USUAL).await?
    );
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
        "\nWith 100 contracts: ready in {:.0} ms, idle at {:.0} MiB (median of 5)",
        ms(starts[2].0),
        starts[2].1
    );
    Ok(())
}

/// One run that lasts past the first sweep, with revocations beside it.
async fn disturbed(site: &Site) -> Result<Figures> {
    let issue = async || site.wallet.issue(USUAL).await;
    Load::of(0, 2000).once(&[], &issue).await?;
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
        figures = Load::of(0, 20_000).once(&processes, &issue) => figures,
        failed = revoke => failed,
    }
}

pub async fn soak(issuer: &Path) -> Result<()> {
    table("Issuances on SQLite", &[&COLUMNS[..], &["Resident, MiB"]].concat());
    let site = Plan::new(issuer, Backend::Sqlite).start().await?;
    for _ in 0..5 {
        let figures =
            Load::of(0, 100_000).once(&site.processes(), &async || site.wallet.issue(USUAL).await).await?;
        println!("| {} | {figures} | {:.1} |", site.wallet.people.get(), site.server.resident_mib()?);
    }
    Ok(())
}

pub async fn issuing(site: &Site, load: Load, order: Order) -> Result<Figures> {
    load.measure(&site.processes(), async || site.wallet.issue(order).await).await
}

async fn read_list(site: &Site) -> Result<()> {
    let request = site.wallet.http.get(site.wallet.last_list.borrow().as_str());
    let list = request.send().await?.error_for_status()?.text().await?;
    ensure!(list.split('.').count() == 3, "the status list is not a JWT");
    Ok(())
}
