//! Contracts and credentials as Entra's Admin API names them.

use std::sync::Arc;

use contracts::Contract;
use serde_json::Value;
use store::Id;

use super::Flow;
use crate::{Code, CredentialRecord, Error, Issuer, Result};

const ID_PREFIX: &str = "urn:pic:";

impl Issuer {
    /// The `jti` of a record's credential. Verifiers see it, so it hides the time that is in the id.
    pub fn entra_credential_id(&self, record: Id) -> String {
        format!("{ID_PREFIX}{}", self.veil(record))
    }

    pub fn entra_contracts(&self) -> Vec<Value> {
        self.snapshot().contracts.iter().map(|contract| self.contract_object(contract)).collect()
    }

    pub fn entra_contract(&self, id: &str) -> Result<Value> {
        let contract = self.known_as(id).ok_or_else(no_contract)?;
        Ok(self.contract_object(&contract))
    }

    /// A credential of the contract, by its `jti` or its record's id.
    pub async fn entra_credential(&self, contract: &str, id: &str, now: i64) -> Result<CredentialRecord> {
        let unknown = || Code::NotFound.because("The contract has no credential with that id.");
        let id = match id.strip_prefix(ID_PREFIX) {
            Some(veiled) => veiled.parse().map(|veiled| self.veil(veiled)),
            None => id.parse(),
        };
        let record = self.credential(id.map_err(|_| unknown())?).await?;
        if self.ledger_ids(contract, now).await?.contains(&record.contract) {
            Ok(record)
        } else {
            Err(unknown())
        }
    }

    /// `hash` is the base64 of SHA-256 over the contract's id and the value of an indexed claim.
    pub async fn entra_search(&self, contract: &str, hash: &str, now: i64) -> Result<Vec<CredentialRecord>> {
        let digest = contracts::decode_base64(hash).filter(|digest| digest.len() == 32);
        let digest = digest.ok_or_else(|| {
            Code::InvalidRequest.because("`indexclaimhash` must be a SHA-256 hash in base64.")
        })?;
        let ids = self.ledger_ids(contract, now).await?;
        // An empty list for a mistyped id would tell a script that there is nothing to revoke.
        if self.known_as(contract).is_none() {
            let past = self.names(now).await?.contracts;
            if !past.iter().any(|(file, _)| ids.contains(file)) {
                return Err(no_contract());
            }
        }
        let mut found = Vec::new();
        for id in ids {
            found.extend(self.search_by_digest(&id, &digest).await?.into_iter().map(Into::into));
        }
        Ok(found)
    }

    /// Hides the time in a record's id, for Entra's wallets show it to verifiers. Veiling twice
    /// gives the id back. It is part of the stored format, since credentials carry the result.
    fn veil(&self, mut id: Id) -> Id {
        let (time, random) = id.0.split_at_mut(Id::STAMP_BYTES);
        let pad = self.tag(&[b"veil", random]);
        time.iter_mut().zip(pad.0).for_each(|(byte, pad)| *byte ^= pad);
        id
    }

    fn contract_object(&self, contract: &Contract) -> Value {
        let mut object = contract.to_json();
        object["manifestUrl"] = self.manifest_url(Flow::Contract(&contract.id)).into();
        object
    }

    /// By the id that it had in Entra, or by its file's.
    fn known_as(&self, id: &str) -> Option<Arc<Contract>> {
        let contracts = &self.snapshot().contracts;
        contracts.iter().find(|contract| contract.index_id() == id).or_else(|| contracts.get(id)).cloned()
    }

    /// The ids under which the ledger has a contract's records, which outlive its file.
    async fn ledger_ids(&self, id: &str, now: i64) -> Result<Vec<String>> {
        let past = self.names(now).await?.contracts.into_iter();
        let mut ids: Vec<String> =
            past.filter(|(_, hashed_as)| hashed_as == id).map(|(file, _)| file).collect();
        ids.push(self.known_as(id).map_or_else(|| id.to_owned(), |contract| contract.id.clone()));
        ids.sort_unstable();
        ids.dedup();
        Ok(ids)
    }
}

fn no_contract() -> Error {
    Code::NotFound.because("There is no contract with that id.")
}
