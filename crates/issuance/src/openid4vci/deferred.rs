//! Deferred issuance (OpenID4VCI 1.0 section 9), for contracts that need an operator's approval.

use contracts::FormatKind;
use serde::Deserialize;
use utoipa::ToSchema;

use super::{CredentialResponse, ResponseEncryption, proof::ProvenKeys};
use crate::{
    Code, Error, Issuer, Result,
    error::retry,
    events::EventKind,
    mint::Proven,
    oauth::Access,
    offers::{
        Purpose, Session,
        model::{Held, Transaction},
    },
    time::DAY,
};

/// For the operator's decision and the wallet's return together.
const TRANSACTION_LIFETIME: i64 = 30 * DAY;
const POLL_INTERVAL: u32 = 60;

#[derive(Deserialize, ToSchema)]
pub struct DeferredRequest {
    transaction_id: String,
    #[schema(value_type = Option<Object>)]
    pub credential_response_encryption: Option<ResponseEncryption>,
}

impl Issuer {
    /// Opens the one transaction that the access token allows.
    pub(super) async fn defer(
        &self,
        mut session: Session,
        format: FormatKind,
        keys: &ProvenKeys,
    ) -> Result<CredentialResponse> {
        let holders =
            keys.holders().iter().map(|holder| (holder.key.clone(), holder.did_url.clone())).collect();
        let transaction =
            Transaction { format, holders, approved: None, until: session.now + TRANSACTION_LIFETIME };
        let grant = session.offer.grant_mut().ok_or_else(unknown)?;
        (grant.transaction, grant.requests_left) = (Some(transaction), 0);
        session.step("pending");
        session.emit(EventKind::OfferPending, None);
        let answer = still_waiting(&session);
        self.save(session).await?;
        Ok(answer)
    }

    pub async fn collect(
        &self,
        access: Access<'_>,
        request: &DeferredRequest,
        now: i64,
    ) -> Result<CredentialResponse> {
        let mut access = access.afresh();
        retry(async || {
            let (session, held) = self.session_of(&mut access, now).await?;
            let id = session.id;
            let answer = self.settle_transaction(session, &held, &request.transaction_id).await;
            self.or_note(id, "credential_refused", answer, now).await
        })
        .await
    }

    async fn settle_transaction(
        &self,
        mut session: Session,
        held: &Held,
        id: &str,
    ) -> Result<CredentialResponse> {
        let now = session.now;
        let is_ours = signing::constant_time_eq(id, transaction_id(&session));
        let waiting = still_waiting(&session);
        // Committing the session without its transaction is what spends the id.
        let transaction = session.offer.grant_mut().and_then(|grant| grant.transaction.take());
        let transaction =
            transaction.filter(|transaction| is_ours && now < transaction.until).ok_or_else(unknown)?;
        if transaction.approved == Some(false) {
            return Err(Code::CredentialRequestDenied.because("An operator denied the request."));
        }
        let contract = match self.contract_of(&session.offer) {
            Ok(contract) => contract,
            Err(error) => {
                let error = error.refused_as(Code::CredentialRequestDenied);
                session.fail("credential_refused", &error);
                session.end();
                self.save(session).await?;
                return Err(error);
            }
        };
        if transaction.approved.is_none() || session.offer.is_paused() {
            return Ok(waiting);
        }
        self.hand_over(session, held, &contract, transaction.format, &transaction.into()).await
    }
}

/// Each transaction ends in one record, so their count tells transactions apart.
fn transaction_id(session: &Session) -> String {
    session.ticket(Purpose::Transaction, session.offer.issued.len() as u32)
}

fn still_waiting(session: &Session) -> CredentialResponse {
    CredentialResponse::Deferred { transaction_id: transaction_id(session), interval: POLL_INTERVAL }
}

fn unknown() -> Error {
    Code::InvalidTransactionId.because("The `transaction_id` is unknown, expired or already used.")
}
