//! What the gateway remembers of a record: its id where that does not follow from its key, and its kept data.

use std::collections::{BTreeSet, HashMap};

use jiff::Timestamp;

use super::{Error, TenantStore};
use crate::drivers::sql::{ErrorKind, Row, RowLock, Select, Sql, sql};
use crate::mapping::stored::{IndexEntry, StoredAttributes};
use crate::record::Key;

const BATCH: usize = 1000;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct ResourceState {
    /// Two keys have the same id while a rename is under way. The one that the backend has counts.
    pub id: Option<String>,
    pub lifecycle: Lifecycle,
    pub created: Option<Timestamp>,
    /// When something changed that the backend does not stamp.
    pub modified: Option<Timestamp>,
    pub attributes: StoredAttributes,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Lifecycle {
    #[default]
    Live,
    /// By `on_delete: disable`. The record is hidden for as long as it is switched off.
    Deleted,
    /// The key's record is gone. The id is for whichever record has the key next.
    KeyFreed,
}

impl Lifecycle {
    const NAMES: [(Self, &str); 3] = [
        (Self::Live, "live"),
        (Self::Deleted, "deleted"),
        (Self::KeyFreed, "vacant"),
    ];

    /// Its spelling in the `standing` column.
    fn stored_name(self) -> &'static str {
        match self {
            Self::Live => "live",
            Self::Deleted => "deleted",
            Self::KeyFreed => "vacant",
        }
    }
}

impl TenantStore {
    pub async fn resource_states(
        &self,
        kind: &str,
        keys: &[&Key],
    ) -> Result<HashMap<Key, ResourceState>, Error> {
        let mut notes = HashMap::new();
        for keys in keys.chunks(BATCH) {
            let query = sql!(
                "SELECT key, id, standing, created, modified, kept FROM scimgate_notes WHERE {} AND key IN ({})",
                self.of_kind(kind),
                Sql::list(keys.iter().map(|key| &key.0)),
            );
            for row in self.store.read(&query).await? {
                let (key, note) = read_note(row).ok_or_else(|| {
                    ErrorKind::Misconfigured.with_cause("a row of scimgate_notes is damaged")
                })?;
                notes.insert(key, note);
            }
        }
        Ok(notes)
    }

    /// Each key, with its id, that is one of `keys` or has one of `ids`.
    pub async fn aliases(
        &self,
        kind: &str,
        keys: &[&Key],
        ids: &[&str],
    ) -> Result<HashMap<Key, String>, Error> {
        let select = |among| {
            sql!(
                "SELECT key, id FROM scimgate_notes WHERE {} AND id IS NOT NULL{}",
                self.of_kind(kind),
                among
            )
        };
        let by_key = keys.chunks(BATCH).map(|keys| {
            select(sql!(
                " AND key IN ({})",
                Sql::list(keys.iter().map(|key| &key.0))
            ))
        });
        let by_id = ids
            .chunks(BATCH)
            .map(|ids| select(sql!(" AND id IN ({})", Sql::list(ids.iter().copied()))));
        let query = match keys.len() + ids.len() {
            0 => return Ok(HashMap::new()),
            1..=BATCH => Sql::join(by_key.chain(by_id), " UNION "),
            _ => select(Sql::default()),
        };
        let pair = |mut row: Row| row.pop()?.zip(row.pop()?).map(|(id, key)| (Key(key), id));
        Ok(self
            .store
            .read(&query)
            .await?
            .into_iter()
            .filter_map(pair)
            .collect())
    }

    /// The keys whose kept data has this term, or `None` if there are more than `limit`.
    pub async fn keys_with(
        &self,
        kind: &str,
        term: &IndexEntry,
        limit: usize,
    ) -> Result<Option<Vec<Key>>, Error> {
        let query = sql!(
            "SELECT key FROM scimgate_terms WHERE {} AND attribute = {} AND digest = {} LIMIT {}",
            self.of_kind(kind),
            &term.attribute,
            &term.value,
            Sql::trusted(limit + 1),
        );
        let keys: Vec<Key> = self
            .store
            .read(&query)
            .await?
            .into_iter()
            .flatten()
            .flatten()
            .map(Key)
            .collect();
        Ok((keys.len() <= limit).then_some(keys))
    }

    /// Also forgets the `intent` that this fulfils.
    pub async fn put_resource_state(
        &self,
        kind: &str,
        key: &Key,
        note: &ResourceState,
        terms: &BTreeSet<IndexEntry>,
        intent: Option<&str>,
    ) -> Result<(), Error> {
        let standing = Lifecycle::NAMES
            .iter()
            .find(|(standing, _)| *standing == note.lifecycle)
            .map(|(_, name)| *name);
        let [created, modified] =
            [note.created, note.modified].map(|time| time.map(|time| time.to_string()));
        let kept = serde_json::to_string(&note.attributes)
            .ok()
            .filter(|_| !note.attributes.is_empty());
        let owner = sql!("{}, {}, {}", &self.tenant, kind, &key.0);
        let mut statements = Vec::from(self.erasure(kind, key));
        statements.push(sql!(
            "INSERT INTO scimgate_notes (tenant, kind, key, id, standing, created, modified, kept) VALUES ({}, {}, {}, {}, {}, {}) \
             ON CONFLICT DO NOTHING",
            &owner, note.id.as_ref(), standing, created, modified, kept,
        ));
        let rows: Vec<Sql> = terms
            .iter()
            .map(|term| sql!("({}, {}, {})", &owner, &term.attribute, &term.value))
            .collect();
        statements.extend(rows.chunks(BATCH).map(|rows| {
            sql!(
                "INSERT INTO scimgate_terms (tenant, kind, key, attribute, digest) VALUES {} ON CONFLICT DO NOTHING",
                Sql::list(rows)
            )
        }));
        statements.extend(intent.map(|digest| self.intent_erasure(digest)));
        self.store.write(&statements).await.map(drop)
    }

    /// Replaces the key's state if the stored row still equals `expected`, and says whether it did.
    /// A missing row equals nothing. The check and the write are atomic.
    ///
    /// The key's index entries are deleted, so `new` should hold no stored attributes.
    pub async fn replace_resource_state_if(
        &self,
        resource_type: &str,
        key: &Key,
        expected: &ResourceState,
        new: &ResourceState,
    ) -> Result<bool, Error> {
        let this_key = sql!("{} AND key = {}", self.of_kind(resource_type), &key.0);
        let select = self.store.database.dialect.select(Select {
            columns: sql!("key, id, standing, created, modified, kept"),
            from: sql!("scimgate_notes"),
            condition: this_key.clone(),
            lock: Some(RowLock::Exclusive),
            ..Select::default()
        });

        // The row is locked and compared as a value, because equal states can be stored as different text.
        let mut connection = self.store.connect().await?;
        connection.begin().await?;
        let row = connection.run(&select).await?.rows.pop();
        let stored = row.and_then(read_note);
        if stored.is_none_or(|(_, state)| state != *expected) {
            connection.rollback().await;
            return Ok(false);
        }

        let update = sql!(
            "UPDATE scimgate_notes SET id = {}, standing = {}, created = {}, modified = {}, kept = {} WHERE {}",
            new.id.as_ref(),
            new.lifecycle.stored_name(),
            new.created.map(|time| time.to_string()),
            new.modified.map(|time| time.to_string()),
            attributes_json(&new.attributes),
            &this_key
        );
        let delete_index = sql!("DELETE FROM scimgate_terms WHERE {}", this_key);
        connection.run(&update).await?;
        connection.run(&delete_index).await?;
        connection.commit().await?;
        Ok(true)
    }

    /// Gives the key a `successor` for an id, unless a new record has taken it since it had `id`.
    pub async fn retire_id(
        &self,
        kind: &str,
        key: &Key,
        id: &str,
        successor: &str,
    ) -> Result<(), Error> {
        let row = sql!("{} AND key = {}", self.of_kind(kind), &key.0);
        let statements = [
            sql!(
                "UPDATE scimgate_notes SET id = {}, standing = 'vacant', created = NULL, modified = NULL, kept = NULL \
                 WHERE {} AND (id = {} OR id IS NULL)",
                successor,
                &row,
                id,
            ),
            sql!(
                "DELETE FROM scimgate_terms WHERE {} AND EXISTS (SELECT 1 FROM scimgate_notes WHERE {} AND id = {})",
                &row,
                &row,
                successor
            ),
        ];
        self.store.write(&statements).await.map(drop)
    }

    pub async fn delete_resource_state(&self, kind: &str, key: &Key) -> Result<(), Error> {
        self.store.write(&self.erasure(kind, key)).await.map(drop)
    }

    fn erasure(&self, kind: &str, key: &Key) -> [Sql; 2] {
        ["scimgate_notes", "scimgate_terms"].map(|table| {
            sql!(
                "DELETE FROM {} WHERE {} AND key = {}",
                Sql::trusted(table),
                self.of_kind(kind),
                &key.0
            )
        })
    }

    fn of_kind(&self, kind: &str) -> Sql {
        sql!("tenant = {} AND kind = {}", &self.tenant, kind)
    }
}

/// The value of the `kept` column, which is null when there are no attributes.
fn attributes_json(attributes: &StoredAttributes) -> Option<String> {
    if attributes.is_empty() {
        return None;
    }
    serde_json::to_string(attributes).ok()
}

fn read_note(row: Row) -> Option<(Key, ResourceState)> {
    let [key, id, standing, created, modified, kept] = row.try_into().ok()?;
    let (standing, _) = *Lifecycle::NAMES
        .iter()
        .find(|(_, name)| standing.as_deref() == Some(name))?;
    let [created, modified] = [created, modified].map(|time: Option<String>| time?.parse().ok());
    let kept = kept
        .map_or(Ok(StoredAttributes::default()), |json| {
            serde_json::from_str(&json)
        })
        .ok()?;
    Some((
        Key(key?),
        ResourceState {
            id,
            lifecycle: standing,
            created,
            modified,
            attributes: kept,
        },
    ))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::store::state::StateStore;

    fn store_in(directory: &tempfile::TempDir) -> TenantStore {
        let url = format!("sqlite://{}/state.db", directory.path().display());
        Arc::new(StateStore::new(&url).unwrap()).for_tenant("acme")
    }

    fn with_id(id: &str) -> ResourceState {
        ResourceState {
            id: Some(id.to_owned()),
            ..ResourceState::default()
        }
    }

    async fn stored(store: &TenantStore, key: &Key) -> Option<ResourceState> {
        let mut states = store.resource_states("User", &[key]).await.unwrap();
        states.remove(key)
    }

    #[tokio::test]
    async fn a_state_is_replaced_only_if_it_is_the_one_that_was_read() {
        let directory = tempfile::tempdir().unwrap();
        let store = store_in(&directory);
        let key = Key("7".to_owned());
        let attributes = r#"{"nickName": {"sent": "Bo", "backend": null}}"#;
        let old = ResourceState {
            created: Some(Timestamp::UNIX_EPOCH),
            attributes: serde_json::from_str(attributes).unwrap(),
            ..with_id("old")
        };
        let new = with_id("new");
        let entry = IndexEntry {
            attribute: "nickName".to_owned(),
            value: String::new(),
        };
        let replace = async |expected: &ResourceState| {
            let replaced = store.replace_resource_state_if("User", &key, expected, &new);
            replaced.await.unwrap()
        };
        let indexed_keys = async || store.keys_with("User", &entry, 9).await.unwrap();

        assert!(!replace(&old).await);
        assert_eq!(stored(&store, &key).await, None);

        let index = BTreeSet::from([entry.clone()]);
        let put = store.put_resource_state("User", &key, &old, &index, None);
        put.await.unwrap();
        assert!(!replace(&with_id("old")).await);
        assert_eq!(stored(&store, &key).await, Some(old.clone()));
        assert_eq!(indexed_keys().await, Some(vec![key.clone()]));

        assert!(replace(&old).await);
        assert_eq!(stored(&store, &key).await, Some(new.clone()));
        assert_eq!(indexed_keys().await, Some(Vec::new()));
    }

    #[tokio::test]
    async fn one_of_several_racing_replacements_wins() {
        let directory = tempfile::tempdir().unwrap();
        let key = Key("7".to_owned());
        let old = with_id("old");
        let store = store_in(&directory);
        let no_entries = BTreeSet::new();
        let put = store.put_resource_state("User", &key, &old, &no_entries, None);
        put.await.unwrap();

        let attempt = async |id: &str| {
            let replica = store_in(&directory);
            let new = with_id(id);
            let replaced = replica.replace_resource_state_if("User", &key, &old, &new);
            replaced.await.unwrap().then_some(new)
        };
        let ids = ["a", "b", "c", "d"];
        let attempts = futures_util::future::join_all(ids.iter().map(|id| attempt(id))).await;

        let winners: Vec<ResourceState> = attempts.into_iter().flatten().collect();
        assert_eq!(winners, [stored(&store, &key).await.unwrap()]);
    }
}
