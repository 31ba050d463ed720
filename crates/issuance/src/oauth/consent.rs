//! Consent. Nothing comes of a sign-in unless the person allows it, in the browser that began it.

use std::sync::Arc;

use contracts::{Claims, Contract};
use serde_json::{Map, Value};
use store::Id;

use super::{redirect::destination, sign_in::lapsed};
use crate::{
    Code, Issuer, Result,
    error::retry,
    evidence::refused,
    offers::{
        Purpose, Session,
        model::{Held, SignInStep},
    },
};

const CODE_LIFETIME: i64 = 60;

/// What the page at `/consent/{ticket}` shows.
pub struct Consent {
    pub reference: Id,
    pub contract: Arc<Contract>,
    /// Who gets the credential: the host or app scheme of the wallet's redirect URI.
    pub destination: String,
    /// As the wallet gave it: only as trustworthy as `attested` says.
    pub client_id: String,
    pub attested: bool,
    pub step: ConsentStep,
}

pub enum ConsentStep {
    Passkey,
    /// With every claim but those still to be typed.
    Decide(Claims),
}

pub enum Decision {
    /// With the form's other fields. The contract takes only those that it declares.
    Allow(Map<String, Value>),
    Deny,
}

impl Issuer {
    pub async fn consent_step(&self, ticket: &str, browser: Option<&str>, now: i64) -> Result<Consent> {
        let (mut session, held) = self.attempt_at(ticket, Purpose::Consent, browser, now).await?;
        let reference = session.id;
        let contract = self.contract_of(&session.offer).map_err(|error| error.about(reference))?;
        let attempt = session.offer.attempt().ok_or_else(lapsed)?;
        let step = match (&attempt.step, &held.evidence) {
            (SignInStep::Passkey { .. }, _) => ConsentStep::Passkey,
            (SignInStep::Consent, Some(evidence)) => {
                ConsentStep::Decide(contract.preview(evidence).map_err(refused)?)
            }
            _ => return Err(lapsed().about(reference)),
        };
        let request = &attempt.request;
        Ok(Consent {
            reference,
            contract,
            destination: destination(&request.redirect_uri),
            client_id: request.client_id.clone(),
            attested: request.attested_key.is_some(),
            step,
        })
    }

    /// Where to send the browser: back to the wallet, with a code or an error. If the contract
    /// refuses what was typed, the error is `AccessDenied` and the person may try again.
    pub async fn decide(
        &self,
        ticket: &str,
        browser: Option<&str>,
        decision: &Decision,
        now: i64,
    ) -> Result<String> {
        retry(async || {
            let (mut session, held) = self.attempt_at(ticket, Purpose::Consent, browser, now).await?;
            let id = session.id;
            match (&session.offer.attempt().ok_or_else(lapsed)?.step, decision) {
                (SignInStep::Consent, Decision::Allow(typed)) => self.allow(session, held, typed).await,
                (SignInStep::Consent | SignInStep::Passkey { .. }, Decision::Deny) => {
                    self.abandon(
                        session,
                        "consent_denied",
                        Code::AccessDenied.because("The person declined."),
                    )
                    .await
                }
                (SignInStep::Passkey { .. }, _) => {
                    Err(Code::InvalidRequest.because("Confirm with your passkey first.").about(id))
                }
                _ => Err(lapsed().about(id)),
            }
        })
        .await
    }

    async fn allow(
        &self,
        mut session: Session,
        mut held: Box<Held>,
        typed: &Map<String, Value>,
    ) -> Result<String> {
        let now = session.now;
        let contract = match self.contract_of(&session.offer) {
            Ok(contract) => contract,
            Err(error) => return self.abandon(session, "consent_failed", error).await,
        };
        let evidence = held.evidence.as_mut().ok_or_else(lapsed)?;
        let types = contract.rules.attestations.self_issued.is_some();
        evidence.self_issued = types.then(|| typed.clone());
        let subjects = session.offer.subjects();
        held.claims = match self.judge(&mut session, &contract, evidence, &subjects).await {
            Ok(claims) => Some(claims),
            Err(error) if types || error.is_passing() => {
                return Err(self.noted(session.id, "consent_failed", error, now).await);
            }
            Err(error) => return self.abandon(session, "consent_failed", error).await,
        };

        let code = session.ticket(Purpose::Code, session.offer.serial);
        let attempt = session.offer.attempt().ok_or_else(lapsed)?;
        (attempt.step, attempt.until) = (SignInStep::Code, now + CODE_LIFETIME);
        let location = self.back_to(attempt.wallet(), &[("code", &code)]);
        session.step("consented");
        session.hold(held);
        self.save(session).await?;
        Ok(location)
    }

    /// A sign-in that waits at its passkey step, which `session.offer.attempt()` describes.
    pub(crate) async fn at_passkey(
        &self,
        ticket: &str,
        browser: Option<&str>,
        now: i64,
    ) -> Result<(Session, Box<Held>)> {
        let (mut session, held) = self.attempt_at(ticket, Purpose::Consent, browser, now).await?;
        match session.offer.attempt().map(|attempt| &attempt.step) {
            Some(SignInStep::Passkey { .. }) => Ok((session, held)),
            _ => Err(lapsed().about(session.id)),
        }
    }

    /// Takes a sign-in on to consent with what its verified passkey showed. The caller saves the session.
    pub(crate) async fn pass_passkey(
        &self,
        session: &mut Session,
        mut held: Box<Held>,
        passkey: Value,
    ) -> Result<()> {
        let contract = self.contract_of(&session.offer)?;
        let evidence = held.evidence.as_mut().ok_or_else(lapsed)?;
        evidence.passkey = Some(passkey);
        let step = self.before_consent(session, &contract, evidence).await?;
        session.offer.attempt().ok_or_else(lapsed)?.step = step;
        session.step("passkey_verified");
        session.hold(held);
        Ok(())
    }
}
