//! The core: offer, evidence, claims, credential, status.
