//! What verifiers fetch: our keys, our DID, and the metadata of each SD-JWT VC type.

use std::borrow::Cow;

use bytes::Bytes;
use contracts::{Contract, Disclosure, Display, FormatKind, Mapping};
use credentials::did;
use serde_json::{Value, json};

use crate::{
    Code, Error, Issuer, Result,
    time::{DAY, HOUR},
};

impl Issuer {
    pub fn did(&self) -> String {
        did::of_url(self.public_url().url())
    }

    pub fn did_document(&self) -> Value {
        let snapshot = self.snapshot();
        let keys = snapshot.keys.published().iter().map(|key| (key.id(), key.public()));
        did::document(&self.did(), self.public_url().url(), keys)
    }

    /// `/.well-known/did-configuration.json`, as JSON text.
    pub async fn domain_linkage(&self, now: i64) -> Result<Bytes> {
        let snapshot = self.snapshot();
        let sign = async {
            let key = snapshot.keys.active(now).map_err(Error::unavailable)?;
            let from = now - now % HOUR - HOUR;
            let linkage =
                did::domain_linkage(key, &self.did(), self.public_url().url(), from, from + 365 * DAY).await;
            Ok(linkage.map_err(Error::unavailable)?.to_string())
        };
        snapshot.domain_linkage.get(now, sign).await
    }

    /// `/.well-known/jwt-vc-issuer`.
    pub fn jwt_vc_issuer(&self) -> Value {
        let snapshot = self.snapshot();
        let keys = snapshot.keys.published().iter().map(|key| {
            let mut jwk = key.public().to_jwk();
            (jwk["kid"], jwk["alg"], jwk["use"]) = (key.id().into(), "ES256".into(), "sig".into());
            jwk
        });
        json!({ "issuer": self.public_url().as_str(), "jwks": { "keys": keys.collect::<Vec<_>>() } })
    }

    /// SD-JWT VC type metadata. A disabled contract keeps it, for the credentials that it issued.
    pub fn type_metadata(&self, id: &str) -> Result<Value> {
        let snapshot = self.snapshot();
        let contract =
            snapshot.contracts.get(id).filter(|contract| contract.format(FormatKind::SdJwt).is_some());
        let contract = contract.ok_or_else(|| Code::NotFound.because("There is no such credential type."))?;
        let claim = |output: &Mapping| {
            json!({
                "path": [output.output_claim],
                "mandatory": contract.always_has(&output.output_claim),
                "sd": if output.disclosure == Disclosure::Always { "never" } else { "always" },
                "display": labels(contract, output, "label"),
            })
        };
        let display = |display: &Display| {
            json!({
                "locale": display.locale,
                "name": title(contract, display),
                "description": display.card.description,
                "rendering": { "simple": look(display) },
            })
        };
        Ok(without_blanks(json!({
            "vct": self.vct(contract),
            "name": contract.name,
            "display": contract.displays.iter().map(display).collect::<Vec<_>>(),
            "claims": contract.outputs().map(claim).collect::<Vec<_>>(),
        })))
    }

    pub(crate) fn vct<'a>(&self, contract: &'a Contract) -> Cow<'a, str> {
        match contract.format(FormatKind::SdJwt).and_then(|format| format.vct.as_deref()) {
            Some(vct) => vct.into(),
            None => format!("{}/types/{}", self.public_url(), contract.id).into(),
        }
    }
}

pub(crate) fn title<'a>(contract: &'a Contract, display: &'a Display) -> &'a str {
    if display.card.title.is_empty() { &contract.name } else { &display.card.title }
}

/// A card's colours and logo, under the names that both kinds of metadata use.
pub(crate) fn look(display: &Display) -> Value {
    let card = &display.card;
    let logo = card.logo.as_ref().filter(|logo| !logo.uri.is_empty());
    json!({
        "background_color": card.background_color,
        "text_color": card.text_color,
        "logo": logo.map(|logo| json!({ "uri": logo.uri, "alt_text": logo.description })),
    })
}

/// A claim's label in each locale that has one.
pub(crate) fn labels(contract: &Contract, output: &Mapping, member: &str) -> Vec<Value> {
    let label = |display: &Display| {
        Some(json!({ "locale": display.locale, member: display.label(&output.output_claim)?.label }))
    };
    contract.displays.iter().filter_map(label).collect()
}

/// Drops members that are null, `""` or `[]`, which metadata may not have.
pub(crate) fn without_blanks(mut value: Value) -> Value {
    fn prune(value: &mut Value) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(prune),
            Value::Object(members) => {
                members.values_mut().for_each(prune);
                members.retain(|_, value| {
                    !(value.is_null() || value == "" || value.as_array().is_some_and(Vec::is_empty))
                });
            }
            _ => {}
        }
    }
    prune(&mut value);
    value
}
