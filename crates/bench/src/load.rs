//! Runs an operation many times, a fixed number in flight, and measures the servers meanwhile.

use std::{
    fmt,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};

use crate::process::Process;

const TIME_LIMIT: Duration = Duration::from_secs(600);
const ROUNDS: usize = 3;

#[derive(Clone, Copy)]
pub struct Load {
    pub warm_up: usize,
    pub count: usize,
    pub in_flight: usize,
}

#[derive(Clone, Copy)]
pub struct Figures {
    /// The servers' CPU time for each operation.
    pub cpu_ms: f64,
    pub per_second: f64,
    pub p50_ms: f64,
    pub p99_ms: f64,
}

impl Load {
    pub const fn of(warm_up: usize, count: usize) -> Self {
        Self { warm_up, count, in_flight: 16 }
    }

    /// After the warm-up, the round with the median CPU time.
    pub async fn measure(
        self,
        servers: &[&Process],
        operation: impl AsyncFn() -> Result<()>,
    ) -> Result<Figures> {
        Self { count: self.warm_up, ..self }.once(servers, &operation).await?;
        let mut rounds = Vec::new();
        for _ in 0..ROUNDS {
            rounds.push(self.once(servers, &operation).await?);
        }
        rounds.sort_by(|a, b| a.cpu_ms.total_cmp(&b.cpu_ms));
        Ok(rounds[ROUNDS / 2])
    }

    /// The first failure ends the run.
    pub async fn once(
        self,
        servers: &[&Process],
        operation: &impl AsyncFn() -> Result<()>,
    ) -> Result<Figures> {
        let cpu = || servers.iter().map(|server| server.cpu()).sum::<Result<Duration>>();
        let (cpu_before, started) = (cpu()?, Instant::now());
        let timed = |_| async {
            ensure!(started.elapsed() < TIME_LIMIT, "the run took over {TIME_LIMIT:?}");
            let begun = Instant::now();
            operation().await.map(|()| begun.elapsed())
        };
        let mut times: Vec<Duration> =
            stream::iter(0..self.count).map(timed).buffer_unordered(self.in_flight).try_collect().await?;
        let (wall, cpu) = (started.elapsed(), cpu()? - cpu_before);
        times.sort_unstable();
        let percentile = |rank: usize| times.get(times.len() * rank / 100).copied().map_or(0.0, ms);
        Ok(Figures {
            cpu_ms: ms(cpu) / self.count as f64,
            per_second: self.count as f64 / wall.as_secs_f64(),
            p50_ms: percentile(50),
            p99_ms: percentile(99),
        })
    }
}

pub fn ms(time: Duration) -> f64 {
    time.as_secs_f64() * 1000.0
}

/// The columns that [`Figures`] prints.
pub const COLUMNS: [&str; 4] = ["CPU, ms", "Per second", "p50, ms", "p99, ms"];

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3} | {:.0} | {:.1} | {:.1}", self.cpu_ms, self.per_second, self.p50_ms, self.p99_ms)
    }
}

pub fn table(subject: &str, columns: &[&str]) {
    println!("\n| {subject} | {} |\n|---|{}", columns.join(" | "), "--:|".repeat(columns.len()));
}
