//! The notification endpoint (OpenID4VCI 1.0 section 11).

use serde::Deserialize;
use utoipa::ToSchema;

use crate::{
    Code, Issuer, Result,
    error::retry,
    events::EventKind,
    oauth::Access,
    offers::{Purpose, Ticket},
};

/// `event_description` is left out: it is the wallet's free text, and could quote a claim.
#[derive(Deserialize, ToSchema)]
pub struct Notification {
    notification_id: String,
    event: WalletEvent,
}

/// The numbers are bits of the stored format.
#[derive(Clone, Copy, Deserialize, ToSchema)]
enum WalletEvent {
    #[serde(rename = "credential_accepted")]
    Accepted = 1,
    #[serde(rename = "credential_failure")]
    Failure = 2,
    #[serde(rename = "credential_deleted")]
    Deleted = 4,
}

impl Issuer {
    pub async fn notify(&self, access: Access<'_>, notification: &Notification, now: i64) -> Result<()> {
        let mut access = access.afresh();
        let (step, kind) = match notification.event {
            WalletEvent::Accepted => ("credential_accepted", EventKind::CredentialAccepted),
            WalletEvent::Failure => ("credential_failure", EventKind::CredentialFailed),
            WalletEvent::Deleted => ("credential_deleted", EventKind::CredentialDeleted),
        };
        retry(async || {
            let (mut session, _) = self.session_of(&mut access, now).await?;
            let ticket = Ticket::parse(&notification.notification_id);
            let ticket =
                ticket.filter(|ticket| ticket.is_genuine(&session.offer.seed, Purpose::Notification));
            let issued = ticket.and_then(|ticket| session.offer.issued.get_mut(ticket.serial as usize));
            let issued = issued.ok_or_else(|| {
                Code::InvalidNotificationId.because("The `notification_id` is not one of this token's.")
            })?;
            let (credential, bit) = (issued.id, notification.event as u8);
            if issued.notified & bit != 0 {
                return Ok(());
            }
            issued.notified |= bit;
            match notification.event {
                WalletEvent::Failure => session.note(step, "The wallet could not store the credential."),
                WalletEvent::Accepted | WalletEvent::Deleted => session.step(step),
            }
            session.emit(kind, Some(credential));
            self.save(session).await
        })
        .await
    }
}
