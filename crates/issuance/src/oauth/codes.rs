//! Redeeming the two kinds of code: pre-authorized, and the one that follows consent.

use std::sync::Arc;

use contracts::Contract;

use super::{
    Client, TokenRequest, Tokens,
    token::{check_assurance, check_dpop_key, required, unknown_code},
};
use crate::{
    Code, Issuer, Result,
    offers::{
        Purpose, Session,
        model::{Grant, Offer, SignInStep},
    },
    openid4vci::draft15,
};

impl Issuer {
    pub(super) async fn redeem_pre_authorized(
        &self,
        request: &TokenRequest,
        client: &Client,
        now: i64,
    ) -> Result<Tokens> {
        if request.user_pin.is_some() && request.tx_code.is_none() {
            return Err(draft15::too_old(Code::InvalidRequest, "`user_pin`", "`tx_code`"));
        }
        let mut session =
            self.offer_of(required("pre-authorized_code", &request.pre_authorized_code)?, now).await?;
        let checked = self.check_pre_authorized(&session, request, client);
        let (contract, pin_hash) = self.or_note(session.id, "token_refused", checked, now).await?;
        let detailed = self.narrow(&mut session, request)?;
        // Last of the checks, so that no other refusal can tell a guesser that the PIN was right.
        let mut session = self.check_pin(session, &pin_hash).await?;

        session.retrieve();
        let grant = Grant { client_id: client.id.clone(), detailed, ..Grant::default() };
        self.grant(session, &contract, grant.bound(client), true).await
    }

    async fn offer_of(&self, code: &str, now: i64) -> Result<Session> {
        let copy = self.recent.take(code, Purpose::PreAuthorizedCode, now, |offer, _| offer.is_open(now));
        if let Some((mut session, held)) = copy {
            session.passed_on = Some(held);
            return Ok(session);
        }
        Ok(Box::pin(self.load_by_ticket(code, Purpose::PreAuthorizedCode, now))
            .await?
            .ok_or_else(unknown_code)?
            .0)
    }

    /// The offer's contract, and the hash of the PIN that was typed.
    fn check_pre_authorized(
        &self,
        session: &Session,
        request: &TokenRequest,
        client: &Client,
    ) -> Result<(Arc<Contract>, String)> {
        if !session.offer.is_open(session.now) {
            return Err(unknown_code());
        }
        let contract = self.issuable(&session.offer)?;
        check_assurance(&contract, client, false)?;
        match (&session.offer.pin, &request.tx_code) {
            (Some(pin), Some(digits)) => Ok((contract, pin.hash_of(digits))),
            (None, None) => Ok((contract, String::new())),
            (Some(_), None) => Err(Code::InvalidRequest.because("This offer needs its PIN in `tx_code`.")),
            (None, Some(_)) => Err(Code::InvalidRequest.because("This offer takes no `tx_code`.")),
        }
    }

    pub(super) async fn redeem_code(
        &self,
        request: &TokenRequest,
        client: &Client,
        now: i64,
    ) -> Result<Tokens> {
        let code = required("code", &request.code)?;
        let (mut session, held, serial) =
            self.load_held_by_ticket(code, Purpose::Code, now).await?.ok_or_else(unknown_code)?;
        if is_reused(&session.offer, serial, request) {
            let error = unknown_code()
                .caused_by("the code was used twice, so the tokens that it gave are void")
                .about(session.id);
            session.note("code_reused", &error);
            session.end();
            self.save(session).await?;
            return Err(error);
        }
        let checked = self.check_code(&mut session, serial, request, client);
        let (contract, mut grant) = self.or_note(session.id, "token_refused", checked, now).await?;
        grant.detailed |= self.narrow(&mut session, request)?;

        let renewable = held.upstream.is_some();
        if contract.rules.refresh.is_some() && !renewable {
            session.note(
                "no_refresh",
                "The provider gave no refresh token: let our client have `offline_access` there.",
            );
        }
        self.grant(session, &contract, grant.bound(client), renewable).await
    }

    /// Checks the request against the authorization request, and narrows the offer to what that asked.
    fn check_code(
        &self,
        session: &mut Session,
        serial: u32,
        request: &TokenRequest,
        client: &Client,
    ) -> Result<(Arc<Contract>, Grant)> {
        let contract = self.issuable(&session.offer)?;
        let (now, is_present) = (session.now, serial == session.offer.serial);
        let attempt = session.offer.attempt().filter(|attempt| matches!(attempt.step, SignInStep::Code));
        let attempt = attempt.filter(|attempt| is_present && now < attempt.until).ok_or_else(unknown_code)?;
        let (asked, unpushed) = (attempt.request.clone(), attempt.pushed.is_none());

        let refuse = |why: &'static str| Err(Code::InvalidGrant.because(why));
        client.check_is(Some(&asked.client_id), asked.attested_key.as_ref())?;
        if !proves(request, &asked.code_challenge) {
            return refuse("`code_verifier` is missing or does not match the challenge.");
        }
        if request.redirect_uri.as_ref().is_some_and(|uri| *uri != asked.redirect_uri) {
            return refuse("`redirect_uri` is not that of the authorization request.");
        }
        check_dpop_key(asked.dpop_key.as_ref(), client)?;
        check_assurance(&contract, client, unpushed)?;

        session.offer.formats = asked.formats;
        let (client_id, code_challenge) = (Some(asked.client_id), Some(asked.code_challenge));
        Ok((
            contract,
            Grant { client_id, code_challenge, detailed: asked.detailed, unpushed, ..Grant::default() },
        ))
    }

    fn issuable(&self, offer: &Offer) -> Result<Arc<Contract>> {
        let checked = self
            .contract_of(offer)
            .and_then(|contract| self.check_standard(&contract, false).map(|()| contract));
        checked.map_err(|error| error.refused_as(Code::InvalidGrant))
    }
}

/// RFC 6749 section 4.1.2. Only the holder of the verifier can cause this, not a bystander.
fn is_reused(offer: &Offer, serial: u32, request: &TokenRequest) -> bool {
    let challenge = offer.grant().and_then(|grant| grant.code_challenge.as_deref());
    serial == offer.serial && challenge.is_some_and(|challenge| proves(request, challenge))
}

/// PKCE with S256 (RFC 7636 sections 4.1 and 4.6).
fn proves(request: &TokenRequest, challenge: &str) -> bool {
    request.code_verifier.as_deref().is_some_and(|verifier| {
        (43..=128).contains(&verifier.len())
            && verifier.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
            && signing::base64url(signing::sha256(verifier)) == challenge
    })
}
