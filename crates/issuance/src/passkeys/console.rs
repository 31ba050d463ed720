//! The way into the console: a challenge, a passkey's reply, a session.

use serde::{Deserialize, Serialize};
use store::{Change, Expect, Id, Key, Space, Tag};

use super::{
    Prompt, Refusal, SHARD,
    ceremony::{Assertion, CHALLENGE_LIFETIME, Challenge, Policy, RelyingParty},
    new_secret,
    operators::Operator,
};
use crate::{
    Actor, Issuer, Result,
    error::retry,
    events::{Event, EventKind},
    time::HOUR,
};

/// Seconds from an operator's sign-in to the next.
pub const SESSION_LIFETIME: i64 = 8 * HOUR;

/// A signed-in operator.
#[derive(Clone, Serialize, Deserialize)]
pub struct ConsoleSession {
    name: String,
    enrolment: Tag,
}

impl ConsoleSession {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn actor(&self) -> Actor {
        actor(&self.name)
    }
}

impl Issuer {
    /// A challenge to sign in, or to enrol by an invitation, and the secret that the browser must
    /// bring back with its reply.
    pub async fn prompt_operator(
        &self,
        origin: &str,
        invitation: Option<&str>,
        now: i64,
    ) -> Result<(Prompt, String)> {
        let party = relying_party(origin)?;
        let (prompt, challenge) = match invitation {
            Some(invitation) => party.begin_enrolment(&self.invitee(invitation, now).await?, true)?,
            None => party.begin_assertion(None)?,
        };
        let secret = new_secret();
        let (key, owner) = self.challenge_slot(&secret);
        let entry = self.seal(key, &(owner, challenge), Some(now + i64::from(CHALLENGE_LIFETIME)), now)?;
        self.store.commit(vec![Change::Put(entry, Expect::Any)], now).await?;
        Ok((prompt, secret))
    }

    /// Uses up an invitation, and returns the secret of a new session.
    pub async fn enrol_operator(
        &self,
        origin: &str,
        invitation: &str,
        challenge: &str,
        reply: &str,
        now: i64,
    ) -> Result<String> {
        let passkey =
            relying_party(origin)?.enrol(self.spend_challenge(challenge, now).await?, reply, now)?;
        retry(async || {
            let (operator, expect) = self.invited(invitation, now).await?;
            if self.owner_of(passkey.id(), now).await?.is_some() {
                return Err(Refusal::Duplicate.into());
            }
            let enrolment = Tag(rand::random());
            let operator =
                Operator { passkey: Some(passkey.clone()), invitation: None, enrolment, ..operator };
            self.admit(&operator, expect, "operator.enrol", now).await
        })
        .await
    }

    /// Returns the secret of a new session.
    pub async fn sign_in_operator(
        &self,
        origin: &str,
        challenge: &str,
        reply: &str,
        now: i64,
    ) -> Result<String> {
        let party = relying_party(origin)?;
        let challenge = self.spend_challenge(challenge, now).await?;
        let reply = Assertion::parse(reply)?;
        retry(async || {
            let (mut operator, expect) =
                self.owner_of(reply.passkey_id(), now).await?.ok_or(Refusal::Unknown)?;
            let used = party.assert(
                challenge.clone(),
                &reply,
                operator.passkey.as_ref().ok_or(Refusal::Unknown)?,
                now,
            );
            if matches!(used, Err(Refusal::Cloned)) {
                let audit =
                    self.audit_named(&actor(&operator.name), "passkey.cloned", &operator.name, SHARD, now)?;
                let event = Event {
                    reason: Some("operator".into()),
                    ..Event::new(EventKind::PasskeyCloned, None, None)
                };
                self.commit(vec![audit], &[event], None, SHARD, now).await?;
            }
            operator.passkey = Some(used?);
            self.admit(&operator, expect, "operator.sign_in", now).await
        })
        .await
    }

    /// The session with this secret, unless its operator has since been removed or has enrolled anew.
    pub async fn console_session(&self, secret: &str, now: i64) -> Result<Option<ConsoleSession>> {
        let Some(stored) = self.fetch(self.session_key(secret), now).await? else { return Ok(None) };
        let session: ConsoleSession = self.unseal(Space::Console, &stored)?;
        let operator = self.operator(&session.name, now).await?;
        Ok(operator.is_some_and(|(operator, _)| operator.enrolment == session.enrolment).then_some(session))
    }

    pub async fn sign_out_operator(&self, secret: &str, now: i64) -> Result<()> {
        Ok(self.store.commit(vec![Change::Delete(self.session_key(secret), Expect::Any)], now).await?)
    }

    async fn admit(&self, operator: &Operator, expect: Expect, action: &str, now: i64) -> Result<String> {
        let secret = new_secret();
        let session = ConsoleSession { name: operator.name.clone(), enrolment: operator.enrolment };
        let entry = self.seal(self.session_key(&secret), &session, Some(now + SESSION_LIFETIME), now)?;
        let changes = vec![
            self.put_operator(operator, expect, now)?,
            Change::Put(entry, Expect::Absent),
            self.audit_named(&session.actor(), action, &operator.name, SHARD, now)?,
        ];
        self.store.commit(changes, now).await?;
        Ok(secret)
    }

    async fn spend_challenge(&self, secret: &str, now: i64) -> Result<Challenge> {
        let (key, expected) = self.challenge_slot(secret);
        retry(async || {
            let stored = self.fetch(key, now).await?.ok_or(Refusal::Challenge)?;
            let (owner, challenge): (Tag, Challenge) = self.unseal(Space::Console, &stored)?;
            if owner != expected {
                return Err(Refusal::Challenge.into());
            }
            self.store.commit(vec![Change::Delete(key, Expect::Version(stored.version))], now).await?;
            Ok(challenge)
        })
        .await
    }

    /// Anyone can ask for a challenge, so they share 65,536 slots and cannot fill the store.
    fn challenge_slot(&self, secret: &str) -> (Key, Tag) {
        let owner = self.tag(&[b"console challenge", secret.as_bytes()]);
        let slot = self.tag(&[b"console challenge slot", &owner.0[..2]]);
        (Key { space: Space::Console, id: Id::named(slot, SHARD) }, owner)
    }

    fn session_key(&self, secret: &str) -> Key {
        Key {
            space: Space::Console,
            id: Id::named(self.tag(&[b"console session", secret.as_bytes()]), SHARD),
        }
    }
}

/// The passkey is the only factor, so it must verify its user.
pub(super) fn relying_party(origin: &str) -> Result<RelyingParty> {
    RelyingParty::new("admin.url", origin, Policy { user_verification: true, allow_synced: true })
}

fn actor(name: &str) -> Actor {
    Actor(format!("operator:{name}"))
}
