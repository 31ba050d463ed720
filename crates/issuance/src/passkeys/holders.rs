//! The step that `rules.passkey` adds between sign-in and consent. A subject has one passkey, for
//! every contract: the first issuance enrols it, and each later one needs it.

use serde_json::{Value, json};
use store::{Change, Expect, Id, Key, Space, Tag};

use super::{
    PasskeyFacts, Prompt, Refusal, SHARD,
    ceremony::{Assertion, Challenge, Passkey, Policy, RelyingParty},
};
use crate::{
    Actor, Code, Error, Issuer, Result, Subject,
    error::retry,
    events::{Event, EventKind},
    offers::{
        Session,
        model::{Held, Origin, SignInStep},
    },
};

const REFUSED: &str = "passkey_refused";

#[derive(Clone, Copy, PartialEq)]
pub enum PasskeyStep {
    Enrol,
    Confirm,
}

pub enum HolderPasskey {
    Enrolled(PasskeyFacts),
    Reset,
}

/// A subject's entry. One that is stored without a passkey records a reset.
struct Holder {
    subject: Tag,
    passkey: Option<Passkey>,
    expect: Expect,
}

impl Holder {
    fn was_reset(&self) -> bool {
        self.passkey.is_none() && self.expect != Expect::Absent
    }
}

impl Issuer {
    /// What a sign-in that waits at its passkey step has to do.
    pub async fn passkey_step(&self, ticket: &str, browser: Option<&str>, now: i64) -> Result<PasskeyStep> {
        let (mut session, _) = self.at_passkey(ticket, browser, now).await?;
        let found = self.holder_at(&mut session).await;
        let (_, holder) = self.or_note(session.id, REFUSED, found, now).await?;
        Ok(if holder.passkey.is_some() { PasskeyStep::Confirm } else { PasskeyStep::Enrol })
    }

    /// A new challenge, which replaces any earlier one of this sign-in.
    pub async fn prompt_holder(&self, ticket: &str, browser: Option<&str>, now: i64) -> Result<Prompt> {
        retry(async || {
            let (mut session, held) = self.at_passkey(ticket, browser, now).await?;
            let (party, holder) = self.holder_at(&mut session).await?;
            let (prompt, challenge) = match &holder.passkey {
                Some(passkey) => party.begin_assertion(Some(passkey))?,
                None => party.begin_enrolment(account_name(&held), false)?,
            };
            *stage(&mut session)?.1 = Some(serde_json::to_value(challenge).map_err(Error::unavailable)?);
            self.save(session).await?;
            Ok(prompt)
        })
        .await
    }

    /// Takes the sign-in on to consent. After a refusal the person may try again, or decline.
    pub async fn verify_holder(
        &self,
        ticket: &str,
        browser: Option<&str>,
        reply: &str,
        now: i64,
    ) -> Result<()> {
        // The challenge is spent first, whatever comes of the reply.
        let (offer, challenge) = retry(async || {
            let (mut session, _) = self.at_passkey(ticket, browser, now).await?;
            let spent = (session.id, stage(&mut session)?.1.take());
            self.save(session).await?;
            Ok(spent)
        })
        .await?;
        let passed = async {
            let (step, facts) = retry(async || {
                let (mut session, _) = self.at_passkey(ticket, browser, now).await?;
                let challenge = challenge.clone().and_then(|kept| serde_json::from_value(kept).ok());
                self.use_passkey(&mut session, challenge.ok_or(Refusal::Challenge)?, reply).await
            })
            .await?;
            retry(async || {
                let (mut session, held) = self.at_passkey(ticket, browser, now).await?;
                if step == PasskeyStep::Enrol {
                    session.step("passkey_enrolled");
                }
                let evidence = json!({ "userVerified": facts.user_verified, "backedUp": facts.backed_up });
                self.pass_passkey(&mut session, held, evidence).await?;
                self.save(session).await
            })
            .await
        };
        self.or_note(offer, REFUSED, passed.await, now).await
    }

    pub async fn holder_passkey(&self, subject: &Subject, now: i64) -> Result<Option<HolderPasskey>> {
        let holders = self.known_holders(subject, now).await?;
        let enrolled = holders.iter().find_map(|holder| holder.passkey.as_ref());
        let reset = (!holders.is_empty()).then_some(HolderPasskey::Reset);
        Ok(enrolled.map(|passkey| HolderPasskey::Enrolled(passkey.facts())).or(reset))
    }

    /// Forgets a holder's passkey. Enrolling another then needs an offer that names the subject.
    pub async fn reset_passkey(&self, subject: &Subject, actor: &Actor, now: i64) -> Result<()> {
        let holders = self.known_holders(subject, now).await?;
        if holders.is_empty() {
            let message =
                "That subject has never had a passkey. Name them by `provider` and their `id` there.";
            return Err(Code::NotFound.because(message));
        }
        for Holder { subject, passkey, .. } in holders {
            let Some(passkey) = passkey else { continue };
            let put = Change::Put(self.seal(key(subject), &None::<Passkey>, None, now)?, Expect::Any);
            // The trail names the passkey and not the person, who may later be erased.
            let audit = self.audit_named(actor, "passkey.reset", &passkey.facts().fingerprint, SHARD, now)?;
            self.store.commit(vec![put, audit], now).await?;
        }
        Ok(())
    }

    /// Verifies the reply and commits the passkey, or its new counter, unless another request did first.
    async fn use_passkey(
        &self,
        session: &mut Session,
        challenge: Challenge,
        reply: &str,
    ) -> Result<(PasskeyStep, PasskeyFacts)> {
        let now = session.now;
        let (party, holder) = self.holder_at(session).await?;
        let event = |kind| Event::new(kind, Some(session.id), Some(&session.offer.contract));
        let (step, passkey, events) = match &holder.passkey {
            None => (
                PasskeyStep::Enrol,
                party.enrol(challenge, reply, now)?,
                vec![event(EventKind::PasskeyEnrolled)],
            ),
            Some(passkey) => {
                let used = party.assert(challenge, &Assertion::parse(reply)?, passkey, now);
                if matches!(used, Err(Refusal::Cloned)) {
                    self.commit(Vec::new(), &[event(EventKind::PasskeyCloned)], None, SHARD, now).await?;
                }
                (PasskeyStep::Confirm, used?, Vec::new())
            }
        };
        let put = Change::Put(self.seal(key(holder.subject), &passkey, None, now)?, holder.expect);
        self.commit(vec![put], &events, None, SHARD, now).await?;
        Ok((step, passkey.facts()))
    }

    /// The person who signed in, if they have a passkey or may enrol one.
    async fn holder_at(&self, session: &mut Session) -> Result<(RelyingParty, Holder)> {
        let rule = self.contract_of(&session.offer)?.rules.passkey.unwrap_or_default();
        let policy = Policy { user_verification: rule.user_verification, allow_synced: rule.allow_synced };
        let party = RelyingParty::new("public_url", self.public_url().as_str(), policy)?;
        let subject = stage(session)?.0;
        let holder = self.holder(subject, session.now).await?;
        let vouched_for = session.offer.origin == Origin::Admin && session.offer.addressee.contains(&subject);
        if holder.passkey.is_some() || vouched_for {
            return Ok((party, holder));
        }
        // Otherwise a phished password would be enough to enrol the thief's passkey.
        let obstacle = if holder.was_reset() {
            "this person's passkey was reset"
        } else if self.holds_live_credential(subject, session.now).await? {
            "this person holds a live credential"
        } else {
            return Ok((party, holder));
        };
        let error = Code::AccessDenied
            .because("To set up a passkey you need a personal offer. Ask your help desk for one.");
        Err(error.caused_by(format_args!(
            "{obstacle}: check who they are, then make an offer with them as `subject`"
        )))
    }

    async fn holder(&self, subject: Tag, now: i64) -> Result<Holder> {
        let Some(stored) = self.fetch(key(subject), now).await? else {
            return Ok(Holder { subject, passkey: None, expect: Expect::Absent });
        };
        Ok(Holder {
            subject,
            passkey: self.unseal(Space::Passkeys, &stored)?,
            expect: Expect::Version(stored.version),
        })
    }

    async fn known_holders(&self, subject: &Subject, now: i64) -> Result<Vec<Holder>> {
        let mut holders = Vec::new();
        for tag in self.subject_tags(subject, now).await? {
            holders.push(self.holder(tag, now).await?);
        }
        holders.retain(|holder| holder.expect != Expect::Absent);
        Ok(holders)
    }
}

fn key(subject: Tag) -> Key {
    Key { space: Space::Passkeys, id: Id::named(subject, SHARD) }
}

/// Who signed in, and the place of their challenge.
fn stage(session: &mut Session) -> Result<(Tag, &mut Option<Value>)> {
    match session.offer.attempt().map(|attempt| &mut attempt.step) {
        Some(SignInStep::Passkey { subject, ceremony }) => Ok((*subject, ceremony)),
        _ => Err(Refusal::Challenge.into()),
    }
}

/// What the person's passkey manager lists the passkey under. We do not keep it.
fn account_name(held: &Held) -> &str {
    let token = held.evidence.as_ref().and_then(|evidence| evidence.id_tokens.first());
    let named = |claim| token?.get(claim)?.as_str().filter(|name| !name.is_empty());
    ["email", "preferred_username", "name"].into_iter().find_map(named).unwrap_or("Credential holder")
}
