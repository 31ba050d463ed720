//! The people who may use the console. One entry holds an operator's passkey and invitation, so
//! removing it ends both, and every session with them.

use serde::{Deserialize, Serialize};
use store::{Change, Entry, Expect, Id, Key, Page, Space, Stored, Tag};

use super::{PasskeyFacts, SHARD, ceremony::Passkey, console::relying_party, new_secret};
use crate::{Actor, Code, Issuer, Result, error::retry, time::DAY};

const INVITATION_LIFETIME: i64 = DAY;
const MAX_NAME_LENGTH: usize = 64;
const MAX_OPERATORS: usize = 1000;

#[derive(Serialize, Deserialize)]
pub(super) struct Operator {
    pub name: String,
    pub passkey: Option<Passkey>,
    /// The hash of the link's secret, and when it lapses.
    pub invitation: Option<(Tag, i64)>,
    /// Changes with each enrolment, which ends the sessions begun before it.
    pub enrolment: Tag,
}

pub struct OperatorView {
    pub name: String,
    pub passkey: Option<PasskeyFacts>,
    /// When an open invitation lapses.
    pub invited_until: Option<i64>,
}

impl Issuer {
    /// A one-time link to the console at `origin`. It voids the operator's earlier link, and the
    /// passkey that it enrols replaces theirs.
    pub async fn invite_operator(&self, name: &str, origin: &str, actor: &Actor, now: i64) -> Result<String> {
        if name.is_empty()
            || name.trim() != name
            || name.chars().count() > MAX_NAME_LENGTH
            || name.contains(char::is_control)
        {
            let message = format!(
                "An operator's name is 1 to {MAX_NAME_LENGTH} characters, on one line and with no space at either end."
            );
            return Err(Code::InvalidRequest.because(message));
        }
        // A link that could never work is refused now.
        relying_party(origin)?;
        let secret = new_secret();
        retry(async || {
            let (mut operator, expect) = match self.operator(name, now).await? {
                Some(found) => found,
                None if self.operators(now).await?.len() >= MAX_OPERATORS => {
                    return Err(Code::Conflict
                        .because(format!("There are {MAX_OPERATORS} operators already. Remove one.")));
                }
                None => {
                    let new = Operator {
                        name: name.into(),
                        passkey: None,
                        invitation: None,
                        enrolment: Tag([0; 16]),
                    };
                    (new, Expect::Absent)
                }
            };
            operator.invitation = Some((self.invitation_tag(&secret), now + INVITATION_LIFETIME));
            let audit = self.audit_named(actor, "operator.invite", name, SHARD, now)?;
            Ok(self.store.commit(vec![self.put_operator(&operator, expect, now)?, audit], now).await?)
        })
        .await?;
        Ok(format!("{origin}/console/invitations/{secret}"))
    }

    /// Everyone who is enrolled or invited, by name.
    pub async fn operators(&self, now: i64) -> Result<Vec<OperatorView>> {
        let everyone = Page { before: None, limit: MAX_OPERATORS };
        let mut views = Vec::new();
        for stored in self.store.entries(Space::Operators, None, everyone, now).await? {
            let (Operator { name, passkey, invitation, .. }, _) = self.open_operator(&stored)?;
            let invited_until = invitation.map(|(_, until)| until).filter(|&until| now < until);
            views.push(OperatorView { name, passkey: passkey.as_ref().map(Passkey::facts), invited_until });
        }
        views.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(views)
    }

    pub async fn remove_operator(&self, name: &str, actor: &Actor, now: i64) -> Result<()> {
        self.operator(name, now)
            .await?
            .ok_or_else(|| Code::NotFound.because("There is no operator of that name."))?;
        let audit = self.audit_named(actor, "operator.remove", name, SHARD, now)?;
        Ok(self.store.commit(vec![Change::Delete(self.operator_key(name), Expect::Any), audit], now).await?)
    }

    /// The name of the operator whom a link invites.
    pub async fn invitee(&self, secret: &str, now: i64) -> Result<String> {
        Ok(self.invited(secret, now).await?.0.name)
    }

    pub(super) async fn invited(&self, secret: &str, now: i64) -> Result<(Operator, Expect)> {
        let found = self.operator_tagged(self.invitation_tag(secret), now).await?;
        found.filter(|(operator, _)| operator.invitation.is_some_and(|(_, until)| now < until)).ok_or_else(
            || {
                Code::NotFound.because(
                    "This invitation has expired or was used. `vc-issuer operator invite` makes a new one.",
                )
            },
        )
    }

    pub(super) async fn operator(&self, name: &str, now: i64) -> Result<Option<(Operator, Expect)>> {
        self.fetch(self.operator_key(name), now).await?.map(|stored| self.open_operator(&stored)).transpose()
    }

    pub(super) async fn owner_of(&self, passkey_id: &[u8], now: i64) -> Result<Option<(Operator, Expect)>> {
        self.operator_tagged(self.passkey_tag(passkey_id), now).await
    }

    pub(super) fn put_operator(&self, operator: &Operator, expect: Expect, now: i64) -> Result<Change> {
        let passkey = operator.passkey.as_ref().map(|passkey| self.passkey_tag(passkey.id()));
        let (invitation, until) = operator.invitation.unzip();
        // Someone who never enrols lapses with their invitation.
        let sealed =
            self.seal(self.operator_key(&operator.name), operator, until.filter(|_| passkey.is_none()), now)?;
        Ok(Change::Put(Entry { tags: passkey.into_iter().chain(invitation).collect(), ..sealed }, expect))
    }

    async fn operator_tagged(&self, tag: Tag, now: i64) -> Result<Option<(Operator, Expect)>> {
        let found =
            self.store.entries(Space::Operators, Some(tag), Page { before: None, limit: 1 }, now).await?;
        found.first().map(|stored| self.open_operator(stored)).transpose()
    }

    fn open_operator(&self, stored: &Stored) -> Result<(Operator, Expect)> {
        Ok((self.unseal(Space::Operators, stored)?, Expect::Version(stored.version)))
    }

    fn operator_key(&self, name: &str) -> Key {
        Key { space: Space::Operators, id: Id::named(self.tag(&[b"operator", name.as_bytes()]), SHARD) }
    }

    fn invitation_tag(&self, secret: &str) -> Tag {
        self.tag(&[b"invitation", secret.as_bytes()])
    }

    fn passkey_tag(&self, id: &[u8]) -> Tag {
        self.tag(&[b"operator's passkey", id])
    }
}
