//! What the gateway remembers of a record: its id where that does not follow from its key, and its kept data.

use std::collections::{BTreeSet, HashMap};

use jiff::Timestamp;

use super::{Error, TenantStore};
use crate::drivers::sql::{ErrorKind, Row, Sql, sql};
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
