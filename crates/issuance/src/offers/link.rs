//! How a wallet or a person comes by an offer: its link, its object and its pages.

use std::sync::Arc;

use contracts::Contract;
use serde::Serialize;
use store::{Page, Space, Tag};
use url::form_urlencoded::byte_serialize;

use super::{CreatedOffer, OfferState, Purpose, Session, model::Stage};
use crate::{Code, Error, Id, Issuer, Result, error::retry};

pub(crate) const PRE_AUTHORIZED_GRANT: &str = "urn:ietf:params:oauth:grant-type:pre-authorized_code";
/// Marks an `issuer_state` that came from a `/get` page and has no offer behind it.
const WATCH_PREFIX: &str = "get.";

#[derive(Serialize)]
pub struct CredentialOffer {
    credential_issuer: String,
    credential_configuration_ids: Vec<String>,
    grants: Grants,
}

#[derive(Serialize)]
enum Grants {
    #[serde(rename = "authorization_code")]
    SignIn { issuer_state: String },
    #[serde(rename = "urn:ietf:params:oauth:grant-type:pre-authorized_code")]
    PreAuthorized {
        #[serde(rename = "pre-authorized_code")]
        code: String,
        #[serde(skip_serializing_if = "Option::is_none")]
        tx_code: Option<TxCode>,
    },
}

#[derive(Serialize)]
struct TxCode {
    input_mode: &'static str,
    length: usize,
}

/// What `/get/{contract}` shows.
pub struct StartPage {
    pub contract: Arc<Contract>,
    pub offer_uri: String,
    /// For [`Issuer::progress`].
    pub watch: String,
}

/// What an offer's own page shows.
pub struct OfferPage {
    pub reference: Id,
    pub contract: Arc<Contract>,
    pub offer_uri: String,
    pub state: OfferState,
    /// Whether a wallet can still take it up, as it can after a failed sign-in.
    pub open: bool,
    pub needs_pin: bool,
    pub expires_at: i64,
}

impl Issuer {
    /// The offer object. It can be read many times; only the first reading is recorded.
    pub async fn read_offer(&self, secret: &str, now: i64) -> Result<CredentialOffer> {
        retry(async || {
            let (mut session, _) =
                self.load_by_ticket(secret, Purpose::Link, now).await?.ok_or_else(no_offer)?;
            if now >= session.offer.expires_at || matches!(session.offer.stage, Stage::Ended) {
                return Err(no_offer().about(session.id));
            }
            let contract = self.contract(&session.offer.contract)?;
            let object = self.credential_offer(&session, &contract);
            if session.offer.is_open(now) && session.retrieve() {
                self.save(session).await?;
            }
            Ok(object)
        })
        .await
    }

    pub async fn offer_page(&self, secret: &str, now: i64) -> Result<OfferPage> {
        let (session, _) = self.load_by_ticket(secret, Purpose::Link, now).await?.ok_or_else(no_offer)?;
        Ok(OfferPage {
            reference: session.id,
            contract: self.contract(&session.offer.contract)?,
            offer_uri: self.offer_uri(secret),
            state: session.offer.state(now),
            open: session.offer.is_open(now),
            needs_pin: session.offer.pin.is_some(),
            expires_at: session.offer.expires_at,
        })
    }

    /// An offer that anyone may take up. Nothing is written until a wallet does.
    pub fn start_page(&self, contract: &str) -> Result<StartPage> {
        let contract = self.contract(contract)?;
        self.check_self_service(&contract).map_err(|error| error.refused_as(Code::NotFound))?;
        let watch = [WATCH_PREFIX, &hex::encode(rand::random::<[u8; 12]>())].concat();
        let object = CredentialOffer {
            credential_issuer: self.public_url().to_string(),
            credential_configuration_ids: contract
                .formats
                .iter()
                .take(1)
                .map(|f| contract.configuration_id(f.kind))
                .collect(),
            grants: Grants::SignIn { issuer_state: watch.clone() },
        };
        let json = serde_json::to_string(&object).map_err(Error::unavailable)?;
        Ok(StartPage { contract, offer_uri: wallet_link("credential_offer", &json), watch })
    }

    /// How far things are, by a start page's `watch` or an offer's secret.
    pub async fn progress(&self, watch: &str, now: i64) -> Result<OfferState> {
        let Some(tag) = watch_tag(watch) else {
            let (session, _) = self.load_by_ticket(watch, Purpose::Link, now).await?.ok_or_else(no_offer)?;
            return Ok(session.offer.state(now));
        };
        let newest =
            self.store.entries(Space::Offers, Some(tag), Page { before: None, limit: 1 }, now).await?;
        let session = newest.first().map(|stored| self.open_session(stored, now)).transpose()?;
        Ok(session.map_or(OfferState::Created, |session| session.offer.state(now)))
    }

    pub(crate) fn describe_offer(&self, session: &Session, contract: &Contract) -> CreatedOffer {
        let secret = session.ticket(Purpose::Link, 0);
        CreatedOffer {
            id: session.id,
            offer_uri: self.offer_uri(&secret),
            credential_offer: self.credential_offer(session, contract),
            page_url: self.public_url().join(&format!("/offers/{secret}/page")),
            expires_at: session.offer.expires_at,
        }
    }

    pub(crate) fn offer_uri(&self, secret: &str) -> String {
        wallet_link("credential_offer_uri", &self.public_url().join(&format!("/offers/{secret}")))
    }

    fn credential_offer(&self, session: &Session, contract: &Contract) -> CredentialOffer {
        let offer = &session.offer;
        let grants = if contract.signs_in() {
            Grants::SignIn { issuer_state: session.ticket(Purpose::IssuerState, 0) }
        } else {
            let tx_code = offer.pin.as_ref().map(|pin| TxCode { input_mode: "numeric", length: pin.length });
            Grants::PreAuthorized { code: session.ticket(Purpose::PreAuthorizedCode, 0), tx_code }
        };
        CredentialOffer {
            credential_issuer: self.public_url().to_string(),
            credential_configuration_ids: offer
                .formats
                .iter()
                .map(|&kind| contract.configuration_id(kind))
                .collect(),
            grants,
        }
    }
}

pub(crate) fn watch_tag(issuer_state: &str) -> Option<Tag> {
    let digest = signing::sha256(issuer_state.strip_prefix(WATCH_PREFIX)?.as_bytes());
    digest.first_chunk().copied().map(Tag)
}

fn wallet_link(parameter: &str, value: &str) -> String {
    let mut link = String::with_capacity(64 + 2 * value.len());
    link.extend(["openid-credential-offer://?", parameter, "="]);
    link.extend(byte_serialize(value.as_bytes()));
    link
}

fn no_offer() -> Error {
    Code::NotFound.because("This offer has expired or was withdrawn. Ask for a new one.")
}
