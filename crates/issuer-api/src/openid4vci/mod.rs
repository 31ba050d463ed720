//! OpenID4VCI's endpoints, and the documents that wallets and verifiers fetch.

mod credential;
mod documents;

use actix_web::web::{self, ServiceConfig};

use crate::cors::resource;

pub(crate) fn public(config: &mut ServiceConfig) {
    config
        .service(resource("/nonce", web::post().to(credential::nonce)))
        .service(resource("/credential", web::post().to(credential::credential)))
        .service(resource("/deferred", web::post().to(credential::deferred)))
        .service(resource("/notification", web::post().to(credential::notification)))
        .service(resource("/.well-known/openid-credential-issuer", web::get().to(documents::issuer_metadata)))
        .service(resource("/.well-known/jwt-vc-issuer", web::get().to(documents::signing_keys)))
        .service(resource("/.well-known/did.json", web::get().to(documents::did_document)))
        .service(resource("/did.json", web::get().to(documents::did_document)))
        .service(resource("/.well-known/did-configuration.json", web::get().to(documents::domain_linkage)))
        .service(resource("/status/{list}", web::get().to(documents::status_list)))
        .service(resource("/offers/{secret}", web::get().to(documents::offer)))
        .service(resource("/types/{contract}", web::get().to(documents::type_metadata)));
}

#[derive(utoipa::OpenApi)]
#[openapi(paths(
    credential::nonce,
    credential::credential,
    credential::deferred,
    credential::notification,
    documents::issuer_metadata,
    documents::signing_keys,
    documents::did_document,
    documents::domain_linkage,
    documents::status_list,
    documents::offer,
    documents::type_metadata,
))]
pub(crate) struct Api;
