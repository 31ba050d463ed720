//! A server under measurement, as Linux's `/proc` sees it.

use std::{
    fs,
    process::{Child, Command},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};

/// `USER_HZ`, the unit of `/proc/PID/stat`.
const TICK: Duration = Duration::from_millis(10);

pub struct Process {
    child: Child,
    /// From the spawn until it answered.
    pub start_up: Duration,
}

impl Process {
    pub async fn start(command: &mut Command, is_ready: impl AsyncFn() -> bool) -> Result<Self> {
        let spawned = Instant::now();
        let child = command.spawn().with_context(|| format!("cannot start {:?}", command.get_program()))?;
        let mut process = Self { child, start_up: Duration::ZERO };
        while !is_ready().await {
            if process.child.try_wait()?.is_some() || spawned.elapsed() > Duration::from_secs(60) {
                bail!("{command:?} did not become ready");
            }
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        process.start_up = spawned.elapsed();
        Ok(process)
    }

    /// User and system time of all its threads.
    pub fn cpu(&self) -> Result<Duration> {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.child.id()))?;
        let fields = stat.rsplit(") ").next().unwrap_or_default().split(' ');
        Ok(TICK * fields.skip(11).take(2).map(str::parse::<u32>).sum::<Result<u32, _>>()?)
    }

    pub fn resident_mib(&self) -> Result<f64> {
        self.memory("VmRSS:")
    }

    pub fn peak_mib(&self) -> Result<f64> {
        self.memory("VmHWM:")
    }

    fn memory(&self, field: &str) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let kib = status.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next());
        Ok(kib.context("the process has ended")?.parse::<f64>()? / 1024.0)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // It may have ended by itself.
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
