//! What the gateway remembers about a record: its id, where that does not follow from its key, and
//! the attributes that the backend cannot hold.
//!
//! The states are in `scimgate_notes`, where `kind` is the resource type, `standing` the lifecycle
//! and `kept` the attributes. The index of those attributes is `scimgate_terms`.

use std::collections::{BTreeSet, HashMap};

use jiff::Timestamp;

use super::{Error, TenantStore, cells};
use crate::drivers::sql::{ErrorKind, Row, RowLock, Select, Sql, sql};
use crate::mapping::stored::{IndexEntry, StoredAttributes};
use crate::record::Key;

/// The most keys, ids or rows that one statement lists.
const BATCH_SIZE: usize = 1000;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct ResourceState {
    /// During a rename two keys have the same id. The key that exists in the backend counts.
    pub id: Option<String>,
    pub lifecycle: Lifecycle,
    pub created: Option<Timestamp>,
    /// The time of the last change that the backend's own timestamp does not reflect.
    pub modified: Option<Timestamp>,
    pub attributes: StoredAttributes,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Lifecycle {
    #[default]
    Live,
    /// Deleted under `on_delete: disable`. The record is hidden for as long as it stays disabled.
    Deleted,
    /// The key's record is gone. The id is for whichever record gets the key next.
    KeyFreed,
}

impl Lifecycle {
    /// Its spelling in the `standing` column.
    fn stored_name(self) -> &'static str {
        match self {
            Self::Live => "live",
            Self::Deleted => "deleted",
            Self::KeyFreed => "vacant",
        }
    }

    fn from_stored_name(name: &str) -> Option<Self> {
        let all = [Self::Live, Self::Deleted, Self::KeyFreed];
        all.into_iter()
            .find(|lifecycle| lifecycle.stored_name() == name)
    }
}

impl TenantStore {
    /// The states of those keys that have one.
    pub async fn resource_states(
        &self,
        resource_type: &str,
        keys: &[&Key],
    ) -> Result<HashMap<Key, ResourceState>, Error> {
        let mut states = HashMap::new();
        for keys in keys.chunks(BATCH_SIZE) {
            let condition = sql!(
                "{} AND key IN ({})",
                self.has_type(resource_type),
                key_list(keys)
            );
            let query = self.select_states(condition, None);
            for row in self.store.read(&query).await?.rows {
                let (key, state) = parse_state(row).ok_or_else(|| {
                    ErrorKind::Misconfigured.with_cause("a row of scimgate_notes is damaged")
                })?;
                states.insert(key, state);
            }
        }
        Ok(states)
    }

    /// The stored id of each key that is one of `keys` or has one of `ids`. It may return others too.
    pub async fn aliases(
        &self,
        resource_type: &str,
        keys: &[&Key],
        ids: &[&str],
    ) -> Result<HashMap<Key, String>, Error> {
        let select_all = sql!(
            "SELECT key, id FROM scimgate_notes WHERE {} AND id IS NOT NULL",
            self.has_type(resource_type)
        );
        let mut selects = Vec::new();
        if keys.len() + ids.len() > BATCH_SIZE {
            selects.push(select_all);
        } else {
            if !keys.is_empty() {
                selects.push(sql!("{} AND key IN ({})", &select_all, key_list(keys)));
            }
            if !ids.is_empty() {
                selects.push(sql!(
                    "{} AND id IN ({})",
                    select_all,
                    Sql::list(ids.iter().copied())
                ));
            }
        }
        if selects.is_empty() {
            return Ok(HashMap::new());
        }

        let rows = self.store.read(&Sql::join(selects, " UNION ")).await?.rows;
        let pairs = rows.into_iter().map(cells).map(|[key, id]| (Key(key), id));
        Ok(pairs.collect())
    }

    /// The keys whose stored attributes have this index entry, or `None` if there are more than `limit`.
    pub async fn keys_with_index_entry(
        &self,
        resource_type: &str,
        entry: &IndexEntry,
        limit: usize,
    ) -> Result<Option<Vec<Key>>, Error> {
        let query = sql!(
            "SELECT key FROM scimgate_terms WHERE {} AND attribute = {} AND digest = {} LIMIT {}",
            self.has_type(resource_type),
            &entry.attribute,
            &entry.value,
            Sql::trusted(limit + 1),
        );
        let keys: Vec<Key> = self
            .store
            .read(&query)
            .await?
            .into_texts()
            .map(Key)
            .collect();
        Ok((keys.len() <= limit).then_some(keys))
    }

    /// Replaces the key's state and index entries. The same transaction removes the pending create
    /// that this write finishes, if there is one.
    pub async fn put_resource_state(
        &self,
        resource_type: &str,
        key: &Key,
        state: &ResourceState,
        index_entries: &BTreeSet<IndexEntry>,
        pending_create: Option<&str>,
    ) -> Result<(), Error> {
        let primary_key = sql!("{}, {}, {}", &self.tenant, resource_type, &key.0);
        let mut statements = Vec::from(self.delete_state_sql(resource_type, key));
        statements.push(sql!(
            "INSERT INTO scimgate_notes (tenant, kind, key, id, standing, created, modified, kept) \
             VALUES ({}, {}, {}, {}, {}, {}) ON CONFLICT DO NOTHING",
            &primary_key,
            state.id.as_ref(),
            state.lifecycle.stored_name(),
            state.created.map(|time| time.to_string()),
            state.modified.map(|time| time.to_string()),
            attributes_json(&state.attributes),
        ));

        statements.extend(self.insert_index_sql(resource_type, key, index_entries));

        if let Some(digest) = pending_create {
            statements.push(self.delete_pending_create_sql(digest));
        }
        self.store.write(&statements).await
    }

    /// Replaces the key's state if the stored row still equals `expected`, and says whether it did.
    /// A missing row equals nothing. The check and the write are atomic.
    ///
    /// `index_entries` are added to those that the key has.
    pub async fn replace_resource_state_if(
        &self,
        resource_type: &str,
        key: &Key,
        expected: &ResourceState,
        new: &ResourceState,
        index_entries: &BTreeSet<IndexEntry>,
    ) -> Result<bool, Error> {
        let has_key = self.has_key(resource_type, key);
        let select = self.select_states(has_key.clone(), Some(RowLock::Exclusive));

        // The row is locked and compared as a value, because equal states can be stored as different text.
        let mut connection = self.store.connect().await?;
        connection.begin().await?;
        let row = connection.run(&select).await?.rows.pop();
        let stored = row.and_then(parse_state);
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
            &has_key
        );
        connection.run(&update).await?;
        for insert in self.insert_index_sql(resource_type, key, index_entries) {
            connection.run(&insert).await?;
        }
        connection.commit().await?;
        Ok(true)
    }

    /// Marks the key as freed, with `successor` as the id of its next record. It does nothing if the
    /// key's id is no longer `id`, since a new record has then taken the key already.
    pub async fn retire_id(
        &self,
        resource_type: &str,
        key: &Key,
        id: &str,
        successor: &str,
    ) -> Result<(), Error> {
        let has_key = self.has_key(resource_type, key);
        let update = sql!(
            "UPDATE scimgate_notes SET id = {}, standing = 'vacant', created = NULL, modified = NULL, kept = NULL \
             WHERE {} AND (id = {} OR id IS NULL)",
            successor,
            &has_key,
            id,
        );
        let delete_index_if_updated = sql!(
            "DELETE FROM scimgate_terms WHERE {} AND EXISTS (SELECT 1 FROM scimgate_notes WHERE {} AND id = {})",
            &has_key,
            &has_key,
            successor
        );
        self.store.write(&[update, delete_index_if_updated]).await
    }

    pub async fn delete_resource_state(&self, resource_type: &str, key: &Key) -> Result<(), Error> {
        self.store
            .write(&self.delete_state_sql(resource_type, key))
            .await
    }

    fn insert_index_sql(
        &self,
        resource_type: &str,
        key: &Key,
        entries: &BTreeSet<IndexEntry>,
    ) -> Vec<Sql> {
        let primary_key = sql!("{}, {}, {}", &self.tenant, resource_type, &key.0);
        let rows: Vec<Sql> = entries
            .iter()
            .map(|entry| sql!("({}, {}, {})", &primary_key, &entry.attribute, &entry.value))
            .collect();
        let insert = |rows: &[Sql]| {
            sql!(
                "INSERT INTO scimgate_terms (tenant, kind, key, attribute, digest) VALUES {} ON CONFLICT DO NOTHING",
                Sql::list(rows)
            )
        };
        rows.chunks(BATCH_SIZE).map(insert).collect()
    }

    fn delete_state_sql(&self, resource_type: &str, key: &Key) -> [Sql; 2] {
        let has_key = self.has_key(resource_type, key);
        [
            sql!("DELETE FROM scimgate_notes WHERE {}", &has_key),
            sql!("DELETE FROM scimgate_terms WHERE {}", has_key),
        ]
    }

    /// A query whose rows `parse_state` reads.
    fn select_states(&self, condition: Sql, lock: Option<RowLock>) -> Sql {
        self.store.database.dialect.select(Select {
            columns: sql!("key, id, standing, created, modified, kept"),
            from: sql!("scimgate_notes"),
            condition,
            lock,
            ..Select::default()
        })
    }

    /// Selects this tenant's rows of one resource type, in either table.
    fn has_type(&self, resource_type: &str) -> Sql {
        sql!("tenant = {} AND kind = {}", &self.tenant, resource_type)
    }

    fn has_key(&self, resource_type: &str, key: &Key) -> Sql {
        sql!("{} AND key = {}", self.has_type(resource_type), &key.0)
    }
}

fn key_list(keys: &[&Key]) -> Sql {
    Sql::list(keys.iter().map(|key| &key.0))
}

/// The value of the `kept` column, which is null when there are no attributes.
fn attributes_json(attributes: &StoredAttributes) -> Option<String> {
    if attributes.is_empty() {
        return None;
    }
    serde_json::to_string(attributes).ok()
}

/// `None` if the row is damaged.
fn parse_state(row: Row) -> Option<(Key, ResourceState)> {
    let [key, id, lifecycle, created, modified, attributes] = row.try_into().ok()?;
    let attributes = match attributes {
        Some(json) => serde_json::from_str(&json).ok()?,
        None => StoredAttributes::default(),
    };
    let state = ResourceState {
        id,
        lifecycle: Lifecycle::from_stored_name(&lifecycle?)?,
        created: created.and_then(|time| time.parse().ok()),
        modified: modified.and_then(|time| time.parse().ok()),
        attributes,
    };
    Some((Key(key?), state))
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
            let index = BTreeSet::new();
            let replaced = store.replace_resource_state_if("User", &key, expected, &new, &index);
            replaced.await.unwrap()
        };
        let indexed_keys = async || {
            store
                .keys_with_index_entry("User", &entry, 9)
                .await
                .unwrap()
        };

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
        assert_eq!(indexed_keys().await, Some(vec![key.clone()]));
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
            let index = BTreeSet::new();
            let replaced = replica.replace_resource_state_if("User", &key, &old, &new, &index);
            replaced.await.unwrap().then_some(new)
        };
        let ids = ["a", "b", "c", "d"];
        let attempts = futures_util::future::join_all(ids.iter().map(|id| attempt(id))).await;

        let winners: Vec<ResourceState> = attempts.into_iter().flatten().collect();
        assert_eq!(winners, [stored(&store, &key).await.unwrap()]);
    }
}
