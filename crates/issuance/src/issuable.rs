//! Whether a contract can issue with this configuration, and through OpenID4VCI.

use contracts::Contract;

use crate::{Code, Issuer, Result};

impl Issuer {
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
}
