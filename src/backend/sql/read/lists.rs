//! Loads the links that are stored as lists in one column.
//!
//! No database can join on every kind of list, so the lists are read and split here. That takes a
//! few more queries for each page.

use std::collections::{HashMap, HashSet};

use super::Reader;
use crate::backend::Error;
use crate::backend::sql::condition::{any, is_in};
use crate::backend::sql::model::{Holder, Model};
use crate::drivers::sql::{Column, Pattern, Row, Sql};
use crate::record::{Field, FieldId, Key, LabelledRef, Load, Members, Query, Record, RecordRef};

impl Reader<'_, '_> {
    pub(super) async fn load_listed_links(
        &mut self,
        query: &Query,
        records: &mut [Record],
    ) -> Result<(), Error> {
        let model = self.model;
        for field in model.requested_fields(query) {
            if !records.is_empty() && model.has_listed_links(query.type_id, field) {
                self.load_field(query, field, records).await?;
            }
        }
        Ok(())
    }

    async fn load_field(
        &mut self,
        query: &Query,
        field: FieldId,
        records: &mut [Record],
    ) -> Result<(), Error> {
        let model = self.model;
        let layout = model.field(query.type_id, field);
        let among = match &query.load {
            Load::All(Members::Among(members)) if layout.is_membership() => {
                Some(members.as_slice())
            }
            _ => None,
        };

        let mut links: Vec<Vec<LabelledRef>> = vec![Vec::new(); records.len()];
        for &target_type in layout.target_types() {
            let Some((near, far)) = model.link_ends(query.type_id, field, target_type) else {
                continue;
            };
            let keys: Vec<&Key> = records.iter().map(|record| &record.key).collect();
            let own_values = self
                .column_values(query.type_id, near.referenced, &keys)
                .await?;
            let linked = self
                .linked_values(near, far, own_values.values().collect())
                .await?;
            let targets = self
                .targets(far, linked.values().flatten().collect(), among)
                .await?;

            for (key, links) in keys.into_iter().zip(&mut links) {
                let values = own_values
                    .get(key)
                    .and_then(|value| linked.get(&near.canonical(&value.0)));
                let found = values
                    .into_iter()
                    .flatten()
                    .filter_map(|it| targets.get(it));
                links.extend(found.cloned());
            }
        }

        for (record, mut links) in records.iter_mut().zip(links) {
            links.sort_by(|a, b| a.link.cmp(&b.link));
            links.dedup();
            record.fields[field] = Field::Links(links);
        }
        Ok(())
    }

    /// For each of the values of `near`, the values that `far` has in the same rows.
    async fn linked_values(
        &mut self,
        near: Holder<'_>,
        far: Holder<'_>,
        values: Vec<&Key>,
    ) -> Result<HashMap<Key, Vec<Key>>, Error> {
        let model = self.model;
        let conditions: Vec<Sql> = match (near.list, values.as_slice()) {
            (Some(_), [value]) => vec![model.may_list(near, value)],
            (Some(_), _) => vec![model.is_present(near.column, model.quoted(near.column))],
            (None, _) => values
                .chunks(Query::BATCH)
                .map(|batch| model.holds_any(near, near.column, batch))
                .collect(),
        };

        let wanted: HashSet<Key> = values.iter().map(|it| near.canonical(&it.0)).collect();
        let mut linked: HashMap<Key, Vec<Key>> = HashMap::new();
        for condition in conditions {
            for row in self
                .rows(near.table, &[near.column, far.column], condition)
                .await?
            {
                let far_values = values_in(far, &row, 1);
                for value in values_in(near, &row, 0) {
                    if wanted.contains(&value) {
                        linked
                            .entry(value)
                            .or_default()
                            .extend_from_slice(&far_values);
                    }
                }
            }
        }
        Ok(linked)
    }

    /// The records in scope that these values of `far` refer to, or only those `among` them.
    async fn targets(
        &mut self,
        far: Holder<'_>,
        values: HashSet<&Key>,
        among: Option<&[RecordRef]>,
    ) -> Result<HashMap<Key, LabelledRef>, Error> {
        let model = self.model;
        let type_id = far.target_type;
        let main = model.main_table(type_id);
        let (searched, wanted): (_, Vec<&Key>) = match among {
            Some(records) if records.len() < values.len() => {
                let of_type = records.iter().filter(|it| it.type_id == type_id);
                (&main.key, of_type.map(|it| &it.key).collect())
            }
            _ => (far.referenced, values.into_iter().collect()),
        };
        let mut columns = vec![far.referenced, &main.key];
        columns.extend(model.label_column(type_id));

        let mut targets = HashMap::new();
        for batch in wanted.chunks(Query::BATCH) {
            let condition = model.holds_any(far, searched, batch);
            for row in self.rows(main, &columns, condition).await? {
                let mut cells = row.into_iter();
                let (Some(Some(value)), Some(Some(key))) = (cells.next(), cells.next()) else {
                    continue;
                };
                let link = RecordRef {
                    type_id,
                    key: Key(key),
                };
                let label = model.decode_label(type_id, cells.next().flatten());
                targets.insert(far.canonical(&value), LabelledRef::new(link, label));
            }
        }
        Ok(targets)
    }
}

impl Model {
    /// Selects at least the rows whose list has the item.
    pub fn may_list(&self, holder: Holder<'_>, item: &Key) -> Sql {
        let column = self.quoted(holder.column);
        // JSON may spell any other character with an escape.
        let is_plain = |c: char| c.is_ascii_alphanumeric() || " _-.@".contains(c);
        if !item.0.chars().all(is_plain) {
            return self.is_present(holder.column, column);
        }
        let text = self.dialect.to_text(holder.column, column);
        let text = if holder.ignores_case_of(&item.0) {
            self.dialect.lower_ascii(text)
        } else {
            self.dialect.exact(text)
        };
        self.dialect
            .matches(text, Pattern::Contains(&holder.canonical(&item.0).0))
    }

    /// Whether the column has one of the values, in a spelling that the holder takes for the same.
    fn holds_any(&self, holder: Holder<'_>, column: &Column, values: &[&Key]) -> Sql {
        let (folded, exact): (Vec<&Key>, Vec<&Key>) = values
            .iter()
            .partition(|value| column.has_loose_collation && holder.ignores_case_of(&value.0));
        let folded = folded
            .into_iter()
            .map(|value| self.native_key(column, value));
        any(vec![
            is_in(self.quoted(column), folded.collect()),
            self.is_among(column, self.quoted(column), exact),
        ])
    }
}

/// The one value, or the list's items, that a row has in the holder's column.
fn values_in(holder: Holder<'_>, row: &Row, index: usize) -> Vec<Key> {
    let Some(Some(text)) = row.get(index) else {
        return Vec::new();
    };
    match holder.list {
        Some(format) => format
            .items(text)
            .iter()
            .map(|it| holder.canonical(it))
            .collect(),
        None => vec![holder.canonical(text)],
    }
}
