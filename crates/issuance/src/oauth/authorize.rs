//! The wallet's authorization request, pushed (RFC 9126) or brought by the browser.

use std::sync::Arc;

use contracts::Contract;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{
    Client,
    redirect::{Wallet, check_redirect_uri},
    sign_in::SIGN_IN_TIME,
};
use crate::{
    Code, Issuer, Result,
    error::retry,
    offers::{
        Purpose, Session,
        model::{Attempt, Origin, SignInStep, Stage, WalletRequest},
        watch_tag,
    },
};

const REQUEST_URI_PREFIX: &str = "urn:ietf:params:oauth:request_uri:";
const REQUEST_URI_LIFETIME: i64 = 60;
const MAX_STATE_LENGTH: usize = 2048;

#[derive(Default, Deserialize, ToSchema, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct AuthorizationRequest {
    pub response_type: Option<String>,
    pub client_id: Option<String>,
    pub redirect_uri: Option<String>,
    pub scope: Option<String>,
    pub authorization_details: Option<String>,
    pub state: Option<String>,
    pub code_challenge: Option<String>,
    pub code_challenge_method: Option<String>,
    pub issuer_state: Option<String>,
    pub dpop_jkt: Option<String>,
    pub request_uri: Option<String>,
    /// Not supported: refused by name.
    pub request: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Pushed {
    pub request_uri: String,
    pub expires_in: i64,
}

impl Issuer {
    pub async fn push(&self, request: &AuthorizationRequest, client: &Client, now: i64) -> Result<Pushed> {
        if request.request_uri.is_some() {
            return Err(Code::InvalidRequest.because("A pushed request cannot have a `request_uri`."));
        }
        retry(async || {
            let (mut session, contract) = self.begin(request, client, now).await?;
            if contract.rules.assurance.is_some() && client.attested_key.is_none() {
                return Err(Code::InvalidClient.because("This credential needs a wallet attestation."));
            }
            let serial = session.offer.serial;
            if let Some(attempt) = session.offer.attempt() {
                attempt.until = now + REQUEST_URI_LIFETIME;
                attempt.pushed = Some((serial, attempt.until));
            }
            let request_uri = [REQUEST_URI_PREFIX, &session.ticket(Purpose::RequestUri, serial)].concat();
            self.save(session).await?;
            Ok(Pushed { request_uri, expires_in: REQUEST_URI_LIFETIME })
        })
        .await
    }

    /// Where to send the browser: on to the provider, or back to the wallet with an error. `Err`
    /// is for a page, since there is no wallet to go back to. `browser` is its cookie.
    pub async fn authorize(&self, request: &AuthorizationRequest, browser: &str, now: i64) -> Result<String> {
        if let Some(request_uri) = &request.request_uri {
            return retry(async || {
                let session = self.pushed(request_uri, request.client_id.as_deref(), now).await?;
                self.send_to_provider(session, browser).await
            })
            .await;
        }
        let redirect_uri = check_redirect_uri(request.redirect_uri.as_deref(), &self.settings.wallets)?;
        let sent = retry(async || {
            let (session, contract) =
                self.begin(request, &Client::public(request.client_id.as_deref())?, now).await?;
            if contract.rules.assurance.is_some() {
                return Err(
                    Code::InvalidRequest.because("This credential needs a pushed authorization request.")
                );
            }
            self.send_to_provider(session, browser).await
        });
        match sent.await {
            Err(error) if !error.is_passing() => {
                let state = request.state.as_deref().filter(|state| state.len() <= MAX_STATE_LENGTH);
                Ok(self.back_with_error(Wallet { redirect_uri, state }, &error))
            }
            result => result,
        }
    }

    /// Checks a request and makes it the present attempt of its offer, or of a new one.
    async fn begin(
        &self,
        request: &AuthorizationRequest,
        client: &Client,
        now: i64,
    ) -> Result<(Session, Arc<Contract>)> {
        let mut checked = self.check_request(request, client)?;
        let asked = self.asked(request.scope.as_deref(), request.authorization_details.as_deref())?;
        let watcher = request.issuer_state.as_deref().and_then(watch_tag);

        let (mut session, contract) = match request.issuer_state.as_deref().filter(|_| watcher.is_none()) {
            Some(issuer_state) => {
                let offered = self.load_held_by_ticket(issuer_state, Purpose::IssuerState, now).await?;
                let (mut session, held, _) =
                    offered.filter(|(session, ..)| session.offer.is_open(now)).ok_or_else(|| {
                        Code::InvalidRequest.because(
                            "The offer in `issuer_state` is unknown, used or expired. Ask for a new one.",
                        )
                    })?;
                let contract = self
                    .contract_of(&session.offer)
                    .map_err(|error| error.refused_as(Code::InvalidRequest))?;
                self.check_standard(&contract, session.offer.pin.is_some())?;
                session.forget_sign_in(held);
                (session, contract)
            }
            None => {
                // One sign-in serves one contract; the token response says which.
                let first = asked.configurations.first().map(|(contract, _)| Arc::clone(contract));
                let contract = first.ok_or_else(|| {
                    Code::InvalidScope.because("The request names no credential that we issue.")
                })?;
                self.check_self_service(&contract)?;
                self.admit_sign_in(now).await?;
                let mut session =
                    self.new_session(&contract, asked.formats_of(&contract.id), Origin::Anonymous, now, now);
                session.offer.watcher = watcher;
                (session, contract)
            }
        };
        checked.formats = asked.within(&contract.id, &session.offer.formats)?;
        checked.detailed = asked.detailed;

        session.retrieve();
        let offer = &mut session.offer;
        offer.serial = offer.serial.wrapping_add(1);
        offer.failed = false;
        let attempt = Attempt {
            request: checked,
            pushed: None,
            browser: None,
            step: SignInStep::Pushed,
            until: now + SIGN_IN_TIME,
        };
        offer.stage = Stage::SigningIn(Box::new(attempt));
        Ok((session, contract))
    }

    fn check_request(&self, request: &AuthorizationRequest, client: &Client) -> Result<WalletRequest> {
        let invalid = |why: &'static str| Code::InvalidRequest.because(why);
        if request.request.is_some() {
            return Err(invalid("Signed request objects are not supported. Send plain parameters."));
        }
        let redirect_uri = check_redirect_uri(request.redirect_uri.as_deref(), &self.settings.wallets)?;
        let client_id = client.id.clone().ok_or_else(|| invalid("`client_id` is missing."))?;
        if request.response_type.as_deref().ok_or_else(|| invalid("`response_type` is missing."))? != "code" {
            return Err(Code::UnsupportedResponseType.because("`response_type` must be code."));
        }
        let code_challenge = request.code_challenge.clone().filter(|challenge| is_digest(challenge));
        let code_challenge =
            code_challenge.filter(|_| request.code_challenge_method.as_deref() == Some("S256"));
        let code_challenge = code_challenge
            .ok_or_else(|| invalid("PKCE is required: send `code_challenge` with the method S256."))?;
        if request.state.as_ref().is_some_and(|state| state.len() > MAX_STATE_LENGTH) {
            return Err(
                Code::InvalidRequest.because(format!("`state` is longer than {MAX_STATE_LENGTH} bytes."))
            );
        }
        if request.dpop_jkt.as_ref().is_some_and(|jkt| !is_digest(jkt)) {
            return Err(invalid("`dpop_jkt` must be a SHA-256 thumbprint."));
        }
        if client.dpop_key().zip(request.dpop_jkt.as_ref()).is_some_and(|(key, jkt)| key != jkt) {
            return Err(
                Code::InvalidDpopProof.because("`dpop_jkt` is not the thumbprint of the DPoP proof's key.")
            );
        }
        Ok(WalletRequest {
            client_id,
            redirect_uri: redirect_uri.to_owned(),
            state: request.state.clone(),
            code_challenge,
            formats: Vec::new(),
            detailed: false,
            dpop_key: client.dpop_key().or(request.dpop_jkt.as_ref()).cloned(),
            attested_key: client.attested_key.clone(),
        })
    }

    /// A pushed request. Loading its page does not spend it; coming back from the provider does.
    async fn pushed(&self, request_uri: &str, client_id: Option<&str>, now: i64) -> Result<Session> {
        let lapsed = || {
            Code::InvalidRequestUri
                .because("This link has expired or was used. Start again from your wallet.")
        };
        let ticket = request_uri.strip_prefix(REQUEST_URI_PREFIX).ok_or_else(lapsed)?;
        let (mut session, serial) =
            self.load_by_ticket(ticket, Purpose::RequestUri, now).await?.ok_or_else(lapsed)?;
        let attempt = session.offer.attempt().ok_or_else(lapsed)?;
        let unspent = matches!(attempt.step, SignInStep::Pushed | SignInStep::AtProvider { .. });
        if !unspent || attempt.pushed.is_none_or(|(pushed, until)| pushed != serial || until <= now) {
            return Err(lapsed().about(session.id));
        }
        if client_id != Some(&attempt.request.client_id) {
            return Err(Code::InvalidRequest
                .because("`client_id` is not that of the pushed request.")
                .about(session.id));
        }
        Ok(session)
    }
}

/// Whether text is a SHA-256 digest in base64url.
fn is_digest(text: &str) -> bool {
    text.len() == 43 && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}
