//! A demo provider and a reference wallet, sharing no protocol code with the issuer.
