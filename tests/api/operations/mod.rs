//! Running the service: commands, configuration, the admin listener, gateways, limits and signals.

mod admin;
mod commands;
mod configuration;
mod gateway;
mod limits;
mod monitoring;
mod socket;
mod threat_model;
