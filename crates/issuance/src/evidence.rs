//! From evidence to claims: where a contract's inputs come from, and which front ends can gather them.

use std::sync::Arc;

use contracts::{Claims, Contract, Evidence, IdToken};
use oidc_client::{Provider, SignInOptions};
use serde_json::json;
use store::Mark;

use crate::{Code, Error, Issuer, Result, mint, offers::Session};

impl Issuer {
    /// The provider of an `idTokens` entry: by name, by discovery URL, or as a public client.
    pub(crate) fn provider_for(&self, contract: &Contract, entry: &IdToken) -> Result<Arc<Provider>> {
        let refuse = |cause: String| {
            Code::InvalidRequest.because("The contract's provider is not set up.").caused_by(cause)
        };
        if let Some(name) = &entry.provider {
            let provider = self.providers.get(name).cloned();
            return provider
                .ok_or_else(|| refuse(format!("the configuration has no [providers.{name}]: add it")));
        }
        let url = entry.configuration.as_deref().unwrap_or_default();
        if let Some(provider) = self.providers.values().find(|provider| provider.discovery_url() == url) {
            return Ok(Arc::clone(provider));
        }
        if self.providers.contains_key(&contract.id) {
            // Two providers on one callback path could be played off against each other.
            return Err(refuse(format!(
                "[providers.{}] has this contract's callback path: rename one",
                contract.id
            )));
        }
        let client_id = entry.client_id.as_deref().unwrap_or_default();
        let key = [contract.id.as_str(), url, client_id].map(str::to_owned);
        let mut known = self.public_clients.lock();
        if let Some(provider) = known.get(&key) {
            return Ok(Arc::clone(provider));
        }
        let provider = Provider::public(&contract.id, url, client_id, self.outbound.clone());
        let provider = provider.map_err(|error| refuse(error.to_string()))?;
        Ok(Arc::clone(known.entry(key).or_insert(Arc::new(provider))))
    }

    /// What the configuration lacks for this contract to issue at all.
    pub fn unmet_need(&self, contract: &Contract) -> Option<String> {
        let rules = &contract.rules;
        let providers = rules.attestations.id_tokens.iter().map(|entry| self.provider_for(contract, entry));
        let providers = match providers.collect::<Result<Vec<_>>>() {
            Ok(providers) => providers,
            Err(error) => return error.cause,
        };
        for name in rules.attestations.lookups.iter().map(|lookup| &lookup.source) {
            let Some(source) = self.sources.get(name) else {
                return Some(format!("the configuration has no [sources.{name}]: add it"));
            };
            if (source.reads("idToken") && !contract.signs_in())
                || (source.reads("hint") && !contract.takes_hint())
            {
                return Some(format!(
                    "`sources.{name}.url` has a placeholder for an attestation that the contract lacks"
                ));
            }
            // One provider's access token must never be posted to another.
            if source
                .on_behalf_of()
                .is_some_and(|through| providers.first().is_none_or(|first| first.name() != through))
            {
                return Some(format!(
                    "`sources.{name}.provider` must be the provider that the contract signs in at"
                ));
            }
        }
        if contract.rules.assurance.is_some() && self.wallet_roots.is_empty() {
            return Some("high assurance needs `wallets.attestation_roots`: set it".into());
        }
        if rules.key_attestation.is_some() && self.key_roots.is_empty() {
            return Some("`keyAttestation` needs `wallets.key_attestation_roots`: set it".into());
        }
        None
    }

    /// Whether OpenID4VCI can gather everything that the contract, and an offer's PIN, ask for.
    pub(crate) fn check_standard(&self, contract: &Contract, has_pin: bool) -> Result<()> {
        let attestations = &contract.rules.attestations;
        let obstacle = if !attestations.presentations.is_empty() {
            "The contract asks for a presentation, which only Entra's wallet protocol can bring.".into()
        } else if attestations.id_tokens.len() > 1 {
            "The contract asks for several sign-ins, which only Entra's wallet protocol can bring.".into()
        } else if contract.signs_in() && has_pin {
            "OpenID4VCI cannot check a PIN together with a sign-in. Leave `pin` out.".into()
        } else if !contract.signs_in()
            && attestations.self_issued.as_ref().is_some_and(|typed| typed.required)
        {
            "The contract requires `selfIssued` values, and without a sign-in there is no page to type them on.".into()
        } else if let Some(need) = self.unmet_need(contract) {
            format!("The contract cannot issue: {need}.")
        } else {
            return Ok(());
        };
        Err(Code::InvalidRequest.because(obstacle))
    }

    /// Whether anyone may start this contract without an admin's offer.
    pub(crate) fn check_self_service(&self, contract: &Contract) -> Result<()> {
        if !contract.signs_in() || contract.takes_hint() {
            return Err(Code::InvalidScope.because("This credential needs an offer from its issuer."));
        }
        self.check_standard(contract, false)
    }

    /// Adds the replies of the contract's lookups. `access_token` is the provider's, for the person.
    pub(crate) async fn look_up(
        &self,
        contract: &Contract,
        evidence: &mut Evidence,
        access_token: Option<&str>,
        now: i64,
    ) -> Result<()> {
        let lookups = &contract.rules.attestations.lookups;
        evidence.lookups.clear();
        if lookups.is_empty() {
            return Ok(());
        }
        let context = json!({ "idToken": evidence.id_tokens.first(), "hint": evidence.hint });
        for lookup in lookups {
            let name = &lookup.source;
            let source = self
                .sources
                .get(name)
                .ok_or_else(|| Error::unavailable(format_args!("no [sources.{name}]")))?;
            match Box::pin(source.fetch(&context, access_token, now)).await {
                Ok(reply) => drop(evidence.lookups.insert(name.clone(), reply)),
                Err(error) if lookup.required => {
                    let code = if error.is_outage() { Code::Unavailable } else { Code::AccessDenied };
                    return Err(code.because(format!("The lookup `{name}` failed.")).caused_by(error));
                }
                Err(error) => {
                    tracing::warn!(contract = contract.id, source = name, %error, "an optional lookup failed")
                }
            }
        }
        Ok(())
    }

    /// Applies the contract, and marks the offer with the people who signed in and the indexed claims.
    pub(crate) async fn judge(
        &self,
        session: &mut Session,
        contract: &Contract,
        evidence: &Evidence,
        subjects: &[Mark],
    ) -> Result<Claims> {
        let claims = contract.apply(evidence).map_err(refused)?;
        mint::check_encodable(contract, &session.offer.formats, &claims)?;
        session.offer.proven = [subjects, &self.claim_marks(contract, &claims, session.now).await?].concat();
        Ok(claims)
    }
}

pub(crate) fn refused(refusal: contracts::Refusal) -> Error {
    Code::AccessDenied.because(refusal.to_string())
}

pub(crate) fn sign_in_options(contract: &Contract, entry: &IdToken) -> SignInOptions {
    SignInOptions {
        scope: entry.scopes(),
        acr_values: entry.acr_values.clone(),
        max_age: entry.max_age.map(i64::unsigned_abs),
        offline: contract.rules.refresh.is_some(),
    }
}
