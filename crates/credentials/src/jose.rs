//! The two ways in which our JWTs name their key.

use serde::Serialize;
use serde_json::Map;
use signing::SigningKey;

use crate::{Error, Result};

/// A JWT that carries its certificate chain, and the `kid` that our issuer metadata lists.
pub(crate) async fn sign_with_chain(key: &SigningKey, typ: &str, payload: &[u8]) -> Result<String> {
    let header = [("typ", typ.into()), ("kid", key.id().into()), ("x5c", key.x5c().clone())];
    Ok(key.sign_jwt(header.into_iter().map(|(name, value)| (name.into(), value)).collect(), payload).await?)
}

/// A JWT whose `kid` names `key` in the document of `did`.
pub async fn sign_as_did(
    key: &SigningKey,
    did: &str,
    typ: Option<&str>,
    payload: &impl Serialize,
) -> Result<String> {
    let mut header = Map::from_iter([("kid".into(), format!("{did}#{}", key.id()).into())]);
    header.extend(typ.map(|typ| ("typ".into(), typ.into())));
    Ok(key.sign_jwt(header, &serde_json::to_vec(payload).map_err(Error::encoding)?).await?)
}
