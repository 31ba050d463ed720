//! The token endpoint: a code is spent once, and becomes a grant.

use contracts::Contract;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{ACCESS_TOKEN_LIFETIME, Client};
use crate::{
    Code, Error, Issuer, Result,
    error::retry,
    offers::{
        PRE_AUTHORIZED_GRANT, Purpose, Session,
        model::{Grant, Renewal, Stage},
    },
};

/// Credential requests that one access token allows.
pub(super) const REQUESTS_PER_TOKEN: u8 = 10;

#[derive(Default, Deserialize, ToSchema)]
pub struct TokenRequest {
    pub grant_type: Option<String>,
    pub client_id: Option<String>,
    pub code: Option<String>,
    pub code_verifier: Option<String>,
    pub redirect_uri: Option<String>,
    #[serde(rename = "pre-authorized_code")]
    pub pre_authorized_code: Option<String>,
    pub tx_code: Option<String>,
    /// An old draft's name for `tx_code`: refused by name.
    pub user_pin: Option<String>,
    pub refresh_token: Option<String>,
    pub authorization_details: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Tokens {
    pub access_token: String,
    pub token_type: &'static str,
    pub expires_in: i64,
    pub scope: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refresh_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub authorization_details: Option<Vec<Value>>,
}

impl Issuer {
    pub async fn token(&self, request: &TokenRequest, client: &Client, now: i64) -> Result<Tokens> {
        match required("grant_type", &request.grant_type)? {
            PRE_AUTHORIZED_GRANT => {
                retry(async || self.redeem_pre_authorized(request, client, now).await).await
            }
            "authorization_code" => {
                Box::pin(retry(async || self.redeem_code(request, client, now).await)).await
            }
            "refresh_token" => {
                Box::pin(self.refresh(required("refresh_token", &request.refresh_token)?, client, now)).await
            }
            _ => Err(Code::UnsupportedGrantType.because("That `grant_type` is not supported.")),
        }
    }

    /// Applies the token request's own `authorization_details`, and says whether it had any.
    pub(super) fn narrow(&self, session: &mut Session, request: &TokenRequest) -> Result<bool> {
        let asked = self.asked(None, request.authorization_details.as_deref())?;
        session.offer.formats = asked.within(&session.offer.contract, &session.offer.formats)?;
        Ok(asked.detailed)
    }

    /// Spends the code by committing the grant.
    pub(super) async fn grant(
        &self,
        mut session: Session,
        contract: &Contract,
        mut grant: Grant,
        renewable: bool,
    ) -> Result<Tokens> {
        let now = session.now;
        grant.access_until = now + ACCESS_TOKEN_LIFETIME;
        grant.requests_left = REQUESTS_PER_TOKEN;
        // A token that can be renewed for months must be of no use to a thief.
        if let Some(rule) = contract.rules.refresh.as_ref().filter(|_| renewable && grant.dpop_key.is_some())
        {
            grant.renewal = Some(Renewal {
                idle: rule.idle,
                idle_since: Some(now),
                until: now + rule.max,
                locked_until: 0,
            });
        }
        session.offer.stage = Stage::Granted(Box::new(grant));
        session.offer.failed = false;
        session.step("authorized");
        let tokens = tokens(&session, contract)?;
        self.save(session).await?;
        Ok(tokens)
    }
}

impl Grant {
    pub(super) fn bound(self, client: &Client) -> Self {
        Self { attested_key: client.attested_key.clone(), dpop_key: client.dpop_key().cloned(), ..self }
    }
}

pub(super) fn tokens(session: &Session, contract: &Contract) -> Result<Tokens> {
    let grant = session.offer.grant().ok_or_else(unknown_code)?;
    let ids: Vec<String> =
        session.offer.formats.iter().map(|&format| contract.configuration_id(format)).collect();
    let detail = |id| json!({ "type": "openid_credential", "credential_configuration_id": id, "credential_identifiers": [id] });
    let refreshes = grant.renewal.is_some() || contract.rules.approval;
    Ok(Tokens {
        access_token: session.ticket(Purpose::AccessToken, grant.generation),
        token_type: if grant.dpop_key.is_some() { "DPoP" } else { "Bearer" },
        expires_in: grant.access_until - session.now,
        scope: ids.join(" "),
        refresh_token: refreshes.then(|| session.ticket(Purpose::RefreshToken, 0)),
        authorization_details: grant.detailed.then(|| ids.iter().map(detail).collect()),
    })
}

/// HAIP 1.0 section 4. PKCE is demanded of every contract.
pub(super) fn check_assurance(contract: &Contract, client: &Client, unpushed: bool) -> Result<()> {
    if contract.rules.assurance.is_none() {
        Ok(())
    } else if client.attested_key.is_none() {
        Err(Code::InvalidClient.because("This credential needs a wallet attestation."))
    } else if client.dpop_key().is_none() {
        Err(Code::InvalidDpopProof.because("This credential needs DPoP."))
    } else if unpushed {
        Err(Code::InvalidGrant.because("This credential needs a pushed authorization request."))
    } else {
        Ok(())
    }
}

pub(super) fn check_dpop_key(bound_to: Option<&String>, client: &Client) -> Result<()> {
    match (bound_to, client.dpop_key()) {
        (Some(_), None) => {
            Err(Code::InvalidDpopProof.because("The grant is bound to a DPoP key: send a proof."))
        }
        (Some(bound), Some(proven)) if bound != proven => {
            Err(Code::InvalidGrant.because("The grant is bound to another DPoP key."))
        }
        _ => Ok(()),
    }
}

pub(super) fn required<'a>(name: &str, value: &'a Option<String>) -> Result<&'a str> {
    value.as_deref().ok_or_else(|| Code::InvalidRequest.because(format!("`{name}` is missing.")))
}

pub(super) fn unknown_code() -> Error {
    Code::InvalidGrant.because("The code is unknown, expired or already used.")
}
