//! The credential endpoint (OpenID4VCI 1.0 section 8).

use std::sync::Arc;

use contracts::{Contract, FormatKind};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{ResponseEncryption, draft15, proof::ProvenKeys};
use crate::{
    Code, Issuer, Result,
    error::retry,
    mint::Order,
    oauth::Access,
    offers::{Front, Purpose, Session, model::Held},
};

#[derive(Deserialize, ToSchema)]
pub struct CredentialRequest {
    pub(super) credential_configuration_id: Option<String>,
    pub(super) credential_identifier: Option<String>,
    /// `{"jwt": [...]}` or `{"attestation": [...]}`.
    pub(super) proofs: Option<Value>,
    #[schema(value_type = Option<Object>)]
    pub credential_response_encryption: Option<ResponseEncryption>,
    #[serde(flatten)]
    #[schema(ignore, value_type = Object)]
    pub(super) draft: draft15::Members,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum CredentialResponse {
    Issued { credentials: Vec<Credential>, notification_id: String },
    Deferred { transaction_id: String, interval: u32 },
}

#[derive(Serialize, ToSchema)]
pub struct Credential {
    credential: String,
}

impl Issuer {
    pub async fn issue(
        &self,
        mut access: Access<'_>,
        request: CredentialRequest,
        now: i64,
    ) -> Result<CredentialResponse> {
        let request = draft15::upgrade(request);
        retry(async || {
            let (mut session, held) = self.session_of(&mut access, now).await?;
            let id = session.id;
            let answer = async {
                let (contract, format, keys) =
                    self.check_credential_request(&mut session, request.as_ref().map_err(Clone::clone)?)?;
                if contract.rules.approval {
                    Box::pin(self.defer(session, format, &keys)).await
                } else {
                    self.hand_over(session, &held, &contract, format, &keys).await
                }
            };
            self.or_note(id, "credential_refused", answer.await, now).await
        })
        .await
    }

    /// Also counts the request against the access token.
    fn check_credential_request(
        &self,
        session: &mut Session,
        request: &CredentialRequest,
    ) -> Result<(Arc<Contract>, FormatKind, ProvenKeys)> {
        let contract = self
            .contract_of(&session.offer)
            .map_err(|error| error.refused_as(Code::CredentialRequestDenied))?;
        let format = self.requested_format(session, &contract, request)?;
        let now = session.now;
        let grant = session.offer.grant_mut().filter(|grant| grant.requests_left > 0);
        let grant = grant.ok_or_else(|| {
            Code::CredentialRequestDenied.because("This access token allows no further credential request.")
        })?;
        let keys = self.verify_proofs(request.proofs.as_ref(), &contract, grant.client_id.as_deref(), now)?;
        grant.requests_left -= 1;
        Ok((contract, format, keys))
    }

    fn requested_format(
        &self,
        session: &Session,
        contract: &Contract,
        request: &CredentialRequest,
    ) -> Result<FormatKind> {
        let granted = |id: &str| {
            session.offer.formats.iter().copied().find(|&format| contract.configuration_id(format) == id)
        };
        match (&request.credential_configuration_id, &request.credential_identifier) {
            // Some wallets ask this way even after `authorization_details`, which does no harm.
            (Some(id), None) => granted(id).ok_or_else(|| match self.configuration(id) {
                Some(_) => Code::InsufficientScope.because("The access token is for another credential."),
                None => Code::UnknownCredentialConfiguration
                    .because("There is no such `credential_configuration_id`."),
            }),
            (None, Some(id)) => granted(id)
                .filter(|_| session.offer.grant().is_some_and(|grant| grant.detailed))
                .ok_or_else(|| {
                    Code::UnknownCredentialIdentifier
                        .because("The token response gave no such `credential_identifier`.")
                }),
            _ => Err(Code::InvalidCredentialRequest
                .because("Send exactly one of `credential_configuration_id` and `credential_identifier`.")),
        }
    }

    pub(super) async fn hand_over(
        &self,
        session: Session,
        held: &Held,
        contract: &Contract,
        format: FormatKind,
        proven: &ProvenKeys,
    ) -> Result<CredentialResponse> {
        let claims = held.claims.as_ref().ok_or_else(|| {
            Code::CredentialRequestDenied.because("The claims of this offer have lapsed. Start again.")
        })?;
        let notification_id = session.ticket(Purpose::Notification, session.offer.issued.len() as u32);
        let minted =
            self.mint(session, Order { front: Front::Standard, contract, format, claims, proven }).await?;
        let credentials = minted.into_iter().map(|credential| Credential { credential }).collect();
        Ok(CredentialResponse::Issued { credentials, notification_id })
    }
}
