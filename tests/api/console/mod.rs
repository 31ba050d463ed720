//! Passkeys, the console and the holder's pages, as far as they need no real browser.

mod access;
mod actions;
mod authenticator;
mod holders;
mod operator;
mod pages;
