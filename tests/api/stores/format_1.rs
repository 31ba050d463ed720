//! A store and an export of format 1, made by the first release. Every later one must open them.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use crate::support::*;

const YEAR: u32 = 365 * 86_400;
/// The credentials' numbers and what was done to each.
const HISTORY: [(&str, Option<&str>, Status); 3] = [
    ("T-1", None, Status::Valid),
    ("T-2", Some("suspend"), Status::Suspended),
    ("T-3", Some("revoke"), Status::Revoked),
];

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures/format-1").join(name)
}

/// Everything lasts as long as the signing certificate allows.
fn setup() -> Setup {
    Setup::new()
        .public_url("https://issuer.example")
        .set("retention", json!({"offers": 15 * YEAR, "audit": 15 * YEAR}))
        .contract("ticket", hint_contract().with("/rules/validityInterval", 14 * YEAR))
}

#[tokio::test]
async fn the_first_release_s_store_and_export_still_open() {
    if std::env::var_os("VC_ISSUER_WRITE_FIXTURE").is_some() {
        write_fixture().await;
    }
    let site =
        with_fixture_keys(setup().file("data/issuer.db", fs::read(fixture("issuer.db")).unwrap())).await;
    carry_on(&site.start().await).await;

    for store in [Store::Sqlite, Store::Redis] {
        let site = with_fixture_keys(setup().store(store)).await;
        site.run(&["store", "import", fixture("export.jsonl").to_str().unwrap()]).await.succeeds();
        carry_on(&site.start().await).await;
    }
}

async fn with_fixture_keys(setup: Setup) -> Arc<Site> {
    let site = setup.install().await;
    fs::remove_dir_all(site.path("keys")).unwrap();
    for file in fs::read_dir(fixture("test-only-keys")).unwrap().map(Result::unwrap) {
        site.write(&format!("keys/{}", file.file_name().display()), fs::read(file.path()).unwrap());
    }
    site
}

async fn carry_on(issuer: &Issuer) {
    let held: Vec<Value> = serde_json::from_slice(&fs::read(fixture("credentials.json")).unwrap()).unwrap();
    assert_eq!(held.len(), HISTORY.len());
    let new = status_entry(&issuer.issue_ticket().await.credential);
    for (held, (number, _, status)) in held.iter().zip(HISTORY) {
        let [id, offer, credential] = ["id", "offer", "credential"].map(|name| held[name].as_str().unwrap());
        assert_eq!(issuer.verify(credential).await.status, status);
        assert_ne!(status_entry(credential), new);
        assert_eq!(issuer.timeline(offer).await["credential_ids"], json!([id]));
        for filter in [
            json!({"contract": "ticket", "claim": {"name": "number", "value": number}}),
            json!({"subject": {"id": format!("holder-of-{number}")}}),
        ] {
            let found = issuer.search(filter).await;
            let found: Vec<_> = found.iter().map(|record| [&record["id"], &record["status"]]).collect();
            assert_eq!(json!(found), json!([[id, status.to_string()]]));
        }
        issuer.change_status(id, "revoke").await.has_status(204);
        issuer.await_status(credential, Status::Revoked).await;
    }
}

async fn write_fixture() {
    let mut issuer = setup().start().await;
    let mut held = Vec::new();
    for (number, action, _) in HISTORY {
        let claims = ticket_claims().with("/number", number);
        let offer = json!({"contract": "ticket", "claims": claims, "subject": format!("holder-of-{number}")});
        let Issued { id, offer, credential, .. } = issuer.issue(offer).await;
        if let Some(action) = action {
            issuer.change_status(&id, action).await.has_status(204);
        }
        held.push(json!({"id": id, "offer": offer.id, "credential": credential}));
    }
    issuer.kill();

    _ = fs::remove_dir_all(fixture("test-only-keys"));
    fs::create_dir_all(fixture("test-only-keys")).unwrap();
    // As the last to close the database, this also folds the write-ahead log into it.
    issuer.run(&["store", "export", fixture("export.jsonl").to_str().unwrap()]).await.succeeds();
    fs::copy(issuer.path("data/issuer.db"), fixture("issuer.db")).unwrap();
    fs::write(fixture("credentials.json"), format!("{:#}\n", json!(held))).unwrap();
    for file in fs::read_dir(issuer.path("keys")).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), fixture("test-only-keys").join(file.file_name())).unwrap();
    }
}
