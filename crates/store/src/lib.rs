//! Sessions and the ledger, on SQLite or Redis.
