//! Private keys, certificates, JWS and JWE.
