//! `rules.refresh`: renewing a credential without the person.

use std::sync::{Arc, Mutex, mpsc};

use super::{offer_to, statuses, ticket_with};
use crate::support::*;

on_both_stores!(
    a_refresh_asks_the_provider_again_and_picks_up_a_changed_name,
    a_renewal_that_races_a_revocation_is_refused_or_revoked_too,
    simultaneous_refreshes_spend_the_providers_token_once,
);

fn setup() -> Setup {
    Setup::new().contract("badge", sign_in_contract().with("/rules/refresh", json!({})))
}

async fn badge(issuer: &Issuer) -> Issued {
    issuer.issue_to(&issuer.dpop_wallet(), json!({"contract": "badge"})).await
}

async fn renew(flow: &mut Flow) -> anyhow::Result<String> {
    flow.refresh().await?;
    flow.collect().await
}

async fn a_refresh_asks_the_provider_again_and_picks_up_a_changed_name(store: Store) {
    let mut issuer = setup().store(store).start().await;
    let Issued { mut flow, .. } = badge(&issuer).await;
    assert_contains(
        &issuer.provider.calls(Endpoint::Authorize)[0].parameter("scope").unwrap(),
        "offline_access",
    );

    // The provider's tokens work once, so the second round shows that the replacement was kept.
    for name in ["Married", "Remarried"] {
        issuer.provider.set_claim("alice", "family_name", name);
        issuer.restart().await;
        let verified = issuer.verify(&renew(&mut flow).await.unwrap()).await;
        assert_eq!((&verified.claims["lastName"], verified.status), (&json!(name), Status::Valid));
    }
    assert_eq!(issuer.search(json!({"subject": {"provider": "corp", "id": "alice-0001"}})).await.len(), 3);
}

#[tokio::test]
async fn a_refresh_token_needs_the_rule_a_dpop_key_and_the_providers_token() {
    let issuer = setup().contract("plain", sign_in_contract()).start().await;
    let tokens = async |wallet: Wallet, contract: &str| {
        issuer.issue_to(&wallet, json!({"contract": contract})).await.flow.tokens
    };
    assert_eq!(tokens(issuer.dpop_wallet(), "plain").await.get("refresh_token"), None);
    assert!(!issuer.provider.calls(Endpoint::Authorize)[0].query.contains("offline_access"));
    assert_eq!(tokens(issuer.wallet(), "badge").await.get("refresh_token"), None);

    issuer
        .provider
        .on_json(Endpoint::Token, |tokens| *tokens = tokens.take().with("/refresh_token", Value::Null));
    let issued = badge(&issuer).await;
    assert_eq!(issued.flow.tokens.get("refresh_token"), None);
    assert_contains(&issuer.timeline(&issued.offer.id).await["events"].to_string(), "offline_access");
}

#[tokio::test]
async fn a_refresh_token_is_bound_to_its_key_and_client() {
    let issuer = setup().start().await;
    let Issued { mut flow, .. } = badge(&issuer).await;
    flow.refresh_request().with_dpop(None).await.has_error(400, "invalid_dpop_proof");
    flow.refresh_request().with_dpop(Dpop::generate().ok()).await.has_error(400, "invalid_grant");
    flow.refresh_request().set("client_id", "another-wallet").await.has_error(400, "invalid_grant");
    let access_token = flow.tokens["access_token"].clone();
    flow.refresh_request().set("refresh_token", access_token).await.has_error(400, "invalid_grant");
    assert_eq!(issuer.provider.count(Endpoint::Token), 1);

    let mut before = flow.clone();
    renew(&mut flow).await.unwrap();
    before.ask().await.has_error(401, "invalid_token");
}

#[tokio::test]
async fn a_person_who_no_longer_qualifies_is_refused_for_good() {
    let issuer = setup().start().await;
    let alice = json!({"sub": "alice-0001", "given_name": "Alice", "email": "alice@example.com"});
    let changes: [&dyn Fn(&Provider); 4] = [
        &|provider| provider.close_account("alice"),
        &|provider| provider.set_claim("alice", "email", Value::Null),
        &|provider| provider.set_claim("alice", "sub", "somebody-else"),
        &|provider| provider.on_id_token(|token| token.claim("aud", "another-client")),
    ];
    for change in changes {
        let Issued { mut flow, .. } = badge(&issuer).await;
        change(&issuer.provider);
        flow.refresh().await.has_error(400, "invalid_grant");
        flow.ask().await.has_error(401, "invalid_token");

        issuer.provider.set_account("alice", alice.clone());
        issuer.provider.clear_hooks();
        flow.refresh().await.has_error(400, "invalid_grant");
    }
}

#[tokio::test]
async fn a_fault_that_is_not_the_persons_can_be_retried() {
    let issuer = setup().start().await;
    let Issued { mut flow, .. } = badge(&issuer).await;
    issuer.provider.stop();
    let outage = flow.refresh().await.has_error(503, "temporarily_unavailable");
    assert!(outage.header("retry-after").is_some());
    issuer.provider.resume().unwrap();

    // The provider refuses us, and so does not spend the token: as it is, then as other faults.
    issuer.provider.register(Client::new(CLIENT_ID, ClientAuth::Public, "*"));
    flow.refresh().await.has_error(503, "temporarily_unavailable");
    for status in [429, 500, 404] {
        issuer
            .provider
            .on_answer(Endpoint::Token, move |_, answer| *answer = Answer::html(status, "Sorry".into()));
        flow.refresh().await.has_error(503, "temporarily_unavailable");
    }
    issuer.provider.clear_hooks();
    issuer.provider.register(Client::new(
        CLIENT_ID,
        ClientAuth::Certificate(client_certificate().pem.clone()),
        "*",
    ));
    renew(&mut flow).await.unwrap();
}

#[tokio::test]
async fn suspending_pauses_the_refresh_and_revoking_ends_it() {
    let issuer = setup().start().await;
    let Issued { mut flow, id, .. } = badge(&issuer).await;
    issuer.change_status(&id, "suspend").await.has_status(204);
    flow.refresh().await.has_error(400, "invalid_grant");
    flow.ask().await.has_error(400, "credential_request_denied");

    issuer.change_status(&id, "reinstate").await.has_status(204);
    let renewal = renew(&mut flow).await.unwrap();
    issuer.change_status(&id, "revoke").await.has_status(204);
    flow.refresh().await.has_error(400, "invalid_grant");
    assert_eq!(issuer.verify(&renewal).await.status, Status::Revoked);
}

#[tokio::test]
async fn a_revocation_while_the_provider_is_answering_refuses_the_refresh() {
    let issuer = setup().start().await;
    let Issued { mut flow, id, .. } = badge(&issuer).await;
    let (release, released) = mpsc::channel::<()>();
    let released = Arc::new(Mutex::new(released));
    issuer.provider.on_answer(Endpoint::Token, move |_, _| released.lock().unwrap().recv().unwrap_or(()));

    let revoke = async {
        eventually("the provider is asked", async || issuer.provider.count(Endpoint::Token) == 2).await;
        issuer.change_status(&id, "revoke").await.has_status(204);
        drop(release);
    };
    tokio::join!(flow.refresh(), revoke).0.has_error(400, "invalid_grant");
}

async fn a_renewal_that_races_a_revocation_is_refused_or_revoked_too(store: Store) {
    let a = Setup::new().store(store).contract("ticket", ticket_with("refresh", json!({}))).start().await;
    let b = a.second().await;
    for head_start in 0..12 {
        let name = format!("person-{head_start}");
        let Issued { mut flow, id, .. } = a.issue_to(&a.dpop_wallet(), offer_to("ticket", &name)).await;
        let renewing = async {
            let mut received = 1;
            while renew(&mut flow).await.is_ok() {
                received += 1;
            }
            received
        };
        let revoke = async {
            tokio::time::sleep(Duration::from_millis(head_start * 5)).await;
            b.change_status(&id, "revoke").await.has_status(204);
        };
        let (received, ()) = tokio::join!(renewing, revoke);
        assert_eq!(statuses(&a, json!({"subject": name})).await, vec!["revoked"; received]);
    }
}

async fn simultaneous_refreshes_spend_the_providers_token_once(store: Store) {
    let a = setup().store(store).start().await;
    let b = a.second().await;
    let Issued { mut flow, .. } = badge(&a).await;
    let refresh = async |n: usize| flow.refresh_request().via(&[&a, &b][n % 2].base()).await.unwrap().status;
    let answers = join_all((0..8).map(refresh)).await;
    assert!(
        answers.contains(&200) && answers.iter().all(|status| [200, 503].contains(status)),
        "{answers:?}"
    );
    renew(&mut flow).await.unwrap();
}

#[tokio::test]
async fn a_refresh_token_lapses_when_idle_and_at_its_maximum() {
    let issuer = (Setup::new().contract("idle", ticket_with("refresh", json!({"idle": 1}))))
        .contract("max", ticket_with("refresh", json!({"idle": 3, "max": 3})))
        .start()
        .await;
    let mut idle = issuer.issue_to(&issuer.dpop_wallet(), offer_to("idle", "alice")).await.flow;
    let mut busy = issuer.issue_to(&issuer.dpop_wallet(), offer_to("max", "alice")).await.flow;
    eventually("constant use ends at the maximum", async || busy.refresh().await.is_err()).await;
    busy.refresh().await.has_error(400, "invalid_grant");
    assert!(idle.tokens["refresh_token"].is_string());
    idle.refresh().await.has_error(400, "invalid_grant");
}

#[tokio::test]
async fn a_refresh_applies_the_contract_as_it_is_now() {
    let mut issuer = setup().start().await;
    let Issued { mut flow, .. } = badge(&issuer).await;
    let title = json!({"inputClaim": "job_title", "outputClaim": "title"});
    let wider = sign_in_contract().with("/rules/attestations/idTokens/0/mapping/-", title);
    issuer.write("contracts/badge.json", wider.clone().with("/rules/refresh", json!({})).to_string());
    issuer.restart().await;
    assert_eq!(issuer.verify(&renew(&mut flow).await.unwrap()).await.claims["title"], "Engineer");

    issuer.write("contracts/badge.json", wider.to_string());
    issuer.restart().await;
    flow.refresh().await.has_error(400, "invalid_grant");
}
