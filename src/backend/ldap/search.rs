//! From a query to a page of records.

use std::collections::HashSet;
use std::sync::Arc;

use super::dn::Dn;
use super::filter::{self, LinkFilters, NEVER};
use super::links::Wanted;
use super::model::{MEMBER_OF, Model};
use super::wire::Entry;
use super::{LdapSession, active_directory};
use crate::backend::Error;
use crate::record::source::Pseudo;
use crate::record::{
    ByField, Condition, Datatype, Field, FieldId, Key, Layout, Load, Members, Page, Query, Record,
    ResourceTypeId, Row, Scalar, Shape, Start,
};

use crate::text::strip_prefix_ignoring_case;

/// Past this many named members, loading all is cheaper than naming them.
const MAX_NAMED_MEMBERS: usize = 200;

impl LdapSession {
    pub(super) async fn read_page(&mut self, query: &Query) -> Result<Page, Error> {
        let (type_id, model) = (query.type_id, Arc::clone(&self.model));
        let mut link_filters = LinkFilters::new();
        for (field, links) in filter::link_tests(&query.condition) {
            link_filters.extend(
                self.link_filter(type_id, field, links)
                    .await?
                    .map(|filter| ((field, links), filter)),
            );
        }
        let filter = model.filter(type_id, &query.condition, &link_filters);
        if filter == NEVER {
            return Ok(Page::default());
        }
        let fields = model.loaded(type_id, &query.load);
        let among = match &query.load {
            Load::All(Members::Among(links)) if links.len() <= MAX_NAMED_MEMBERS => {
                Some(links.as_slice())
            }
            _ => None,
        };
        let mut wanted = Vec::new();
        for &field in fields.iter().filter(|field| {
            !model.layouts[type_id].fields[**field]
                .target_types()
                .is_empty()
        }) {
            wanted.push((field, self.wanted_links(type_id, field, among).await?));
        }
        let mut search = model.branches[type_id]
            .search(&filter, model.attribute_names(type_id, &fields, &wanted));
        search.values = model.value_filter(type_id, &search.attributes, &wanted);
        let cookie = if let Start::Token(cookie) = &query.start {
            cookie.as_slice()
        } else {
            &[]
        };
        let (mut entries, cookie) = self.line.page(&search, cookie).await?;
        let mut records = Vec::with_capacity(entries.len());
        for entry in &mut entries {
            active_directory::complete_ranges(&mut self.line, entry).await?;
            records.push(model.record(type_id, &fields, entry)?);
            if matches!(query.condition, Condition::KeyIn(_)) {
                self.remember(type_id, entry)?;
            }
        }
        for (field, wanted) in wanted {
            let links = self.read_links(type_id, field, &wanted, &entries).await?;
            records
                .iter_mut()
                .zip(links)
                .for_each(|(record, links)| record.fields[field] = Field::Links(links));
        }
        // A key that is a name matches in any letter case, and an id must not.
        if let Condition::KeyIn(keys) = &query.condition {
            let keys: HashSet<&Key> = keys.iter().collect();
            records.retain(|record| keys.contains(&record.key));
        }
        Ok(Page {
            records,
            next: (!cookie.is_empty()).then_some(Start::Token(cookie)),
        })
    }
}

impl Model {
    fn loaded(&self, type_id: ResourceTypeId, load: &Load) -> Vec<FieldId> {
        let fields = &self.layouts[type_id].fields;
        let is_loaded = |field: &FieldId| match load {
            Load::Key => false,
            Load::Fields(wanted) => wanted.contains(field),
            Load::All(members) => *members != Members::None || !fields[*field].is_membership(),
        };
        fields
            .keys()
            .filter(|field| *field == Layout::KEY || is_loaded(field) && !fields[*field].write_only)
            .collect()
    }

    fn attribute_names(
        &self,
        type_id: ResourceTypeId,
        fields: &[FieldId],
        wanted: &[(FieldId, Wanted)],
    ) -> Vec<String> {
        let name = |field: FieldId| match wanted
            .iter()
            .find(|(own, _)| *own == field)
            .map(|(_, wanted)| wanted)
        {
            Some(Wanted::MemberOf) => Some(MEMBER_OF.to_owned()),
            Some(Wanted::AskGroups | Wanted::AskMembers(_)) => None,
            Some(Wanted::All | Wanted::Values(_)) | None => {
                Some(self.attributes[type_id][field].name.clone()).filter(|name| !name.is_empty())
            }
        };
        let names: indexmap::IndexSet<String> = fields
            .iter()
            .chain([&self.naming[type_id]])
            .filter_map(|field| name(*field))
            .collect();
        names.into_iter().collect()
    }

    /// Narrows the lists of members to the values that are wanted, and leaves the other attributes whole.
    fn value_filter(
        &self,
        type_id: ResourceTypeId,
        names: &[String],
        wanted: &[(FieldId, Wanted)],
    ) -> Option<String> {
        let values_of = |name: &String| {
            wanted.iter().find_map(|(field, wanted)| match wanted {
                Wanted::Values(values) if self.attributes[type_id][*field].name == *name => {
                    Some(values)
                }
                _ => None,
            })
        };
        let item = |name: &String| {
            values_of(name).map_or_else(
                || format!("({name}=*)"),
                |values| {
                    values
                        .iter()
                        .map(|value| filter::equals(name, value))
                        .collect()
                },
            )
        };
        names
            .iter()
            .any(|name| values_of(name).is_some())
            .then(|| format!("({})", names.iter().map(item).collect::<String>()))
    }

    /// All but the links. After the fields come the DN, and the values that no field shows, each with its field.
    fn record(
        &self,
        type_id: ResourceTypeId,
        loaded: &[FieldId],
        entry: &Entry,
    ) -> Result<Record, Error> {
        let (layout, key) = (&self.layouts[type_id], self.key_of(type_id, entry)?);
        let mut fields = ByField::from(vec![Field::Empty; layout.fields.len()]);
        let mut unshown: Vec<Row> = Vec::new();
        for &field in loaded {
            let attribute = &self.attributes[type_id][field];
            let mut values: Vec<Scalar> = entry
                .values(&attribute.name)
                .iter()
                .filter_map(|value| scalar(attribute.datatype, value))
                .collect();
            let mut hide = |value: Scalar| {
                unshown.push(vec![Some(Scalar::Number(field.0.into())), Some(value)])
            };
            fields[field] = match &layout.fields[field].shape {
                Shape::Value if attribute.name.is_empty() => self
                    .part_of_dn(type_id, field, &entry.dn)
                    .map_or(Field::Empty, Field::Value),
                Shape::Value if values.is_empty() => Field::Empty,
                Shape::Value => {
                    // Of several names, the one in the DN is the entry's own.
                    let dn = (values.len() > 1).then(|| Dn::parse(&entry.dn)).flatten();
                    let own = dn.as_ref().and_then(|dn| dn.rdn()?.value(&attribute.name));
                    let shown = values.remove(
                        values
                            .iter()
                            .position(|value| Some(value.text().as_ref()) == own)
                            .unwrap_or(0),
                    );
                    values.into_iter().for_each(hide);
                    Field::Value(shown)
                }
                Shape::Rows(_) => {
                    Field::Rows(values.into_iter().map(|value| vec![Some(value)]).collect())
                }
                Shape::Links {
                    placeholder: Some(placeholder),
                    ..
                } => {
                    let as_dn = Dn::parse(placeholder).filter(|_| attribute.holds_dns);
                    let first = placeholder
                        .split([',', '+'])
                        .next()
                        .unwrap_or_default()
                        .trim();
                    // Parsing every member's DN would be slow.
                    let is_it = |value: &str| {
                        value.eq_ignore_ascii_case(placeholder)
                            || strip_prefix_ignoring_case(value, first).is_some()
                                && as_dn.is_some()
                                && Dn::parse(value) == as_dn
                    };
                    if entry.texts(&attribute.name).any(is_it) {
                        hide(placeholder.as_str().into());
                    }
                    Field::Empty
                }
                Shape::Links { .. } | Shape::Backlinks { .. } => Field::Empty,
            };
        }
        fields.extend([Field::Value(entry.dn.as_str().into()), Field::Rows(unshown)]);
        Ok(Record { key, fields })
    }

    /// The values of a field's attribute that the field does not show.
    pub fn unshown<'a>(
        &self,
        type_id: ResourceTypeId,
        record: &'a Record,
        field: FieldId,
    ) -> impl Iterator<Item = &'a Scalar> {
        let rows = record
            .rows(FieldId(self.layouts[type_id].fields.len() + 1))
            .iter();
        rows.filter(move |row| row[0] == Some(Scalar::Number(field.0.into())))
            .filter_map(|row| row[1].as_ref())
    }

    fn part_of_dn(&self, type_id: ResourceTypeId, field: FieldId, dn: &str) -> Option<Scalar> {
        let Pseudo::Ou(depth) = Pseudo::named(&self.layouts[type_id].fields[field].name)? else {
            return Some(dn.into());
        };
        Some(
            Dn::parse(dn)?
                .parent()
                .below(&self.branches[type_id].base)?
                .iter()
                .rev()
                .nth(depth)?
                .value("ou")?
                .into(),
        )
    }
}

fn scalar(datatype: Datatype, value: &[u8]) -> Option<Scalar> {
    let text = std::str::from_utf8(value)
        .ok()
        .filter(|_| datatype != Datatype::Bytes);
    (!value.is_empty()).then(|| text.map_or_else(|| Scalar::Bytes(value.to_vec()), Scalar::from))
}
