//! The `vc-issuer` command: arguments, configuration and wiring.

mod commands;
mod config;
mod logging;
mod wiring;

use std::{path::PathBuf, process::ExitCode};

use clap::{Parser, ValueHint};

#[derive(Parser)]
#[command(name = "vc-issuer", version, about)]
struct Cli {
    /// The configuration file
    #[arg(short, long, global = true, value_name = "FILE", value_hint = ValueHint::FilePath)]
    #[arg(default_value = config::FILE_NAME, display_order = 100)]
    config: PathBuf,

    #[command(subcommand)]
    command: commands::Command,
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let outcome = actix_web::rt::System::new().block_on(cli.command.run(&cli.config));
    logging::flush();
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            if !error.is::<commands::Reported>() {
                eprintln!("error: {error:#}");
            }
            ExitCode::FAILURE
        }
    }
}
