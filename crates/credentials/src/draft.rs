//! What every format is made from.

use serde_json::Value;
use signing::PublicKey;

use crate::did;

/// A credential that is yet to be encoded and signed. Times are seconds since the epoch.
#[derive(Clone, Copy)]
pub struct Draft<'a> {
    pub claims: &'a [Claim<'a>],
    pub holder: &'a Holder,
    pub valid_from: i64,
    pub valid_until: i64,
    pub status: StatusEntry<'a>,
}

/// An entry of a list as the store counts them. Each format derives the index that it publishes.
#[derive(Clone, Copy, Debug)]
pub struct StatusEntry<'a> {
    pub uri: &'a str,
    pub index: u32,
}

#[derive(Clone)]
pub struct Claim<'a> {
    pub name: &'a str,
    pub value: &'a Value,
    /// SD-JWT VC only.
    pub disclosure: Disclosure,
    /// mdoc only: a namespace other than the document's default.
    pub namespace: Option<&'a str>,
    /// mdoc only. For an array, the kind of its elements.
    pub kind: Kind,
    /// mdoc only: the kinds of members, by name, at any depth of the value.
    pub member_kinds: Vec<(&'a str, Kind)>,
}

impl<'a> Claim<'a> {
    /// A selectively disclosable claim that every format carries as JSON has it.
    pub fn new(name: &'a str, value: &'a Value) -> Self {
        Self {
            name,
            value,
            disclosure: Disclosure::Selective,
            namespace: None,
            kind: Kind::Json,
            member_kinds: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Disclosure {
    Always,
    /// Shown or withheld as a whole.
    Selective,
    /// Its members and array elements can be withheld one by one as well.
    Nested,
}

/// What a JSON string stands for, where CBOR has a type of its own for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Json,
    /// `2030-01-31`
    Date,
    /// RFC 3339
    DateTime,
    /// Base64, in either alphabet
    Bytes,
}

/// The key that a credential is bound to.
#[derive(Clone, Debug)]
pub struct Holder {
    pub key: PublicKey,
    /// How the wallet named the key, if by a DID.
    pub did_url: Option<String>,
}

impl Holder {
    /// The holder's own DID, or the `did:jwk` of a bare key.
    pub fn did(&self) -> String {
        match &self.did_url {
            Some(url) => did::without_fragment(url).to_owned(),
            None => did::of_key(&self.key),
        }
    }
}
