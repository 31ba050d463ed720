//! Calls to OpenID providers and other outside services.
