//! Credential formats, status-list encodings and DID documents.
