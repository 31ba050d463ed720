//! The operators' console, on the admin listener.

use actix_web::web::{self, ServiceConfig};

pub(crate) fn admin(config: &mut ServiceConfig) {
    config.service(web::resource("/console/assets/{file}").get(crate::pages::assets::serve));
}
