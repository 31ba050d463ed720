//! Claims as JSON: lenient about how a value is spelt, strict about time and audience.

use serde_json::{Map, Value};

use crate::{Error, Result, error::quoted};

pub(super) type Claims = Map<String, Value>;

/// How far the provider's clock may be from ours, in seconds.
pub const CLOCK_LEEWAY: i64 = 60;

/// Gives standard claims their standard types where the meaning is plain, and leaves the rest alone.
pub(super) fn normalise(claims: &mut Claims) {
    for (name, value) in claims {
        let Value::String(text) = value else { continue };
        let standard = match name.as_str() {
            "email_verified" | "phone_number_verified" => {
                text.to_ascii_lowercase().parse().ok().map(Value::Bool)
            }
            "exp" | "nbf" | "iat" | "auth_time" => text.parse::<i64>().ok().map(Value::from),
            "updated_at" => {
                let date = || chrono::DateTime::parse_from_rfc3339(text).ok().map(|date| date.timestamp());
                text.parse().ok().or_else(date).map(Value::from)
            }
            _ => None,
        };
        if let Some(standard) = standard {
            *value = standard;
        }
    }
}

/// A string, or an integer as its digits.
pub(super) fn identifier(claims: &Claims, name: &str) -> Option<String> {
    match claims.get(name)? {
        Value::String(text) if !text.trim().is_empty() => Some(text.clone()),
        Value::Number(number) if !number.is_f64() => Some(number.to_string()),
        _ => None,
    }
}

pub(super) fn time(claims: &Claims, name: &str) -> Result<i64> {
    let seconds = claims.get(name).and_then(Value::as_f64);
    seconds
        .map(|seconds| seconds as i64)
        .ok_or_else(|| Error::refused(format!("its `{name}` is missing or not a time")))
}

/// Checks `exp`, and `nbf` and `iat` if they are there. Gives `exp`.
pub(super) fn check_lifetime(claims: &Claims, now: i64) -> Result<i64> {
    let expires_at = time(claims, "exp")?;
    if expires_at <= now - CLOCK_LEEWAY {
        return Err(Error::refused(format!(
            "it expired (`exp`) {} s ago; if it is new, check this machine's clock",
            now.saturating_sub(expires_at)
        )));
    }
    for name in ["nbf", "iat"].into_iter().filter(|name| claims.contains_key(*name)) {
        let ahead = time(claims, name)?.saturating_sub(now);
        if ahead > CLOCK_LEEWAY {
            return Err(Error::refused(format!(
                "its `{name}` is {ahead} s in the future; check this machine's clock"
            )));
        }
    }
    Ok(expires_at)
}

/// Checks that `aud` has `ours`, and gives the other audiences.
pub(super) fn check_audience<'a>(claims: &'a Claims, ours: &str) -> Result<Vec<&'a str>> {
    let audiences = match claims.get("aud") {
        Some(Value::String(audience)) => Some(vec![audience.as_str()]),
        Some(Value::Array(audiences)) => audiences.iter().map(Value::as_str).collect(),
        _ => None,
    };
    let mut audiences =
        audiences.ok_or_else(|| Error::refused("its audience (`aud`) is missing or not text"))?;
    if !audiences.contains(&ours) {
        return Err(Error::refused(format!(
            "its audience (`aud`) is {}, not {ours:?}",
            quoted(&audiences.join(" "))
        )));
    }
    audiences.retain(|audience| *audience != ours);
    Ok(audiences)
}
