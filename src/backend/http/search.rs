//! Answers a query with a page of records.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use super::document::{Document, read_row};
use super::model::Model;
use super::paging::Progress;
use super::request::Values;
use super::session::Reader;
use crate::backend::Error;
use crate::record::document::Node;
use crate::record::source::http::{Call, FieldLocation};
use crate::record::{
    ByField, Comparison, Condition, Field, FieldId, Key, Layout, Load, Members, Page, Query,
    Record, RecordRef, ResourceTypeId, Scalar, Start, Test,
};

/// Past this many lookups, one listing is likely to cost less.
const MAX_LOOKUPS: usize = 20;

/// A way to fetch some of the records that a condition selects, without listing all.
enum Lookup<'a> {
    Keys(&'a [Key]),
    Find(&'a Call, Scalar),
    /// The records whose field links to one of these.
    Referrers(FieldId, &'a [RecordRef]),
}

impl Lookup<'_> {
    /// A rough number of calls. Finding referrers may take a whole listing.
    fn cost(&self) -> usize {
        match self {
            Self::Keys(_) | Self::Find(..) => 1,
            Self::Referrers(..) => 100,
        }
    }
}

impl Model {
    /// Lookups that together reach every match, or `None` if only a listing does.
    fn lookups<'a>(
        &'a self,
        type_id: ResourceTypeId,
        condition: &'a Condition,
    ) -> Option<Vec<Lookup<'a>>> {
        match condition {
            Condition::KeyIn(keys) => Some(vec![Lookup::Keys(keys)]),
            Condition::And(terms) => terms
                .iter()
                .filter_map(|term| self.lookups(type_id, term))
                .min_by_key(|lookups| lookups.iter().map(Lookup::cost).sum::<usize>()),
            Condition::Or(terms) => {
                let mut lookups = Vec::new();
                for term in terms {
                    lookups.extend(self.lookups(type_id, term)?);
                }
                if lookups.len() > MAX_LOOKUPS {
                    return None;
                }
                Some(lookups)
            }
            Condition::Test(cell, Test::LinksTo(links)) => {
                Some(vec![Lookup::Referrers(cell.field, links)])
            }
            Condition::Test(
                cell,
                Test::Compare {
                    comparison: Comparison::Equal,
                    value,
                    fold_case,
                },
            ) => {
                let call = self.find_call(type_id, cell.field, value, *fold_case)?;
                Some(vec![Lookup::Find(call, value.clone())])
            }
            Condition::Test(cell, Test::Name(name)) => {
                let find = |form: String| {
                    let value = Scalar::Text(form);
                    let call = self.find_call(type_id, cell.field, &value, name.ignores_case())?;
                    Some(Lookup::Find(call, value))
                };
                name.forms().into_iter().map(find).collect()
            }
            Condition::Test(..) | Condition::Not(_) | Condition::AnyRow(..) => None,
        }
    }

    /// Whether the record is in scope, or is a hidden holder that the query asks for.
    fn is_visible_to(&self, query: &Query, document: &Document) -> bool {
        let api = &self.apis[query.type_id];
        if api.is_in_scope(document) {
            return true;
        }
        let Some((field, name)) = &query.hidden_holders else {
            return false;
        };
        let held = api.value(*field, &document.node);
        held.is_some_and(|held| name.matches(&held.text()))
    }

    fn fields_to_load(&self, type_id: ResourceTypeId, load: &Load) -> Vec<FieldId> {
        let fields = &self.layouts[type_id].fields;
        let is_requested = |field: FieldId| match load {
            Load::Key => false,
            Load::Fields(requested) => requested.contains(&field),
            Load::All(members) => *members != Members::None || !fields[field].is_membership(),
        };
        fields
            .keys()
            .filter(|&field| is_requested(field) && !fields[field].write_only)
            .collect()
    }

    /// Fills in the key and the `loaded` fields, apart from links, which take further calls.
    fn record(
        &self,
        type_id: ResourceTypeId,
        loaded: &[FieldId],
        document: &Document,
        node: &Node,
    ) -> Record {
        let api = &self.apis[type_id];
        let layouts = &self.layouts[type_id].fields;
        let mut fields = ByField::from(vec![Field::Empty; layouts.len()]);
        fields[Layout::KEY] = Field::Value(document.id.clone());

        for &field in loaded {
            if !layouts[field].target_types().is_empty() {
                continue;
            }
            fields[field] = match &api.fields[field].location {
                FieldLocation::Rows(path, columns) => {
                    let items = path.items(node).unwrap_or_default();
                    Field::Rows(items.iter().map(|item| read_row(item, columns)).collect())
                }
                _ => api.value(field, node).map_or(Field::Empty, Field::Value),
            };
        }
        Record {
            key: document.key.clone(),
            fields,
        }
    }
}

impl Reader {
    pub async fn read_page(&mut self, query: &Query) -> Result<Page, Error> {
        let model = Arc::clone(&self.model);
        let type_id = query.type_id;
        let mut next = None;

        let mut documents = match model.lookups(type_id, &query.condition) {
            Some(lookups) => self.run_lookups(type_id, lookups).await?,
            None => {
                let call = model.list_call(type_id)?;
                let progress = match &query.start {
                    Start::Token(token) => serde_json::from_slice(token).unwrap_or_default(),
                    _ => Progress::default(),
                };
                let page = self.page(call, &Values::default(), progress).await?;
                next = page
                    .next
                    .and_then(|progress| serde_json::to_vec(&progress).ok());
                self.documents_of_items(type_id, call, page.items).await?
            }
        };

        let mut seen = HashSet::new();
        documents.retain(|document| {
            model.is_visible_to(query, document) && seen.insert(document.key.clone())
        });
        Ok(Page {
            records: self.records(type_id, &documents, &query.load).await?,
            next: next.map(Start::Token),
        })
    }

    async fn run_lookups(
        &mut self,
        type_id: ResourceTypeId,
        lookups: Vec<Lookup<'_>>,
    ) -> Result<Vec<Arc<Document>>, Error> {
        let mut documents = Vec::new();
        for lookup in lookups {
            let found = match lookup {
                Lookup::Keys(keys) => {
                    self.documents_in_scope(type_id, &Vec::from_iter(keys))
                        .await?
                }
                Lookup::Find(call, value) => self.find(type_id, call, value).await?,
                Lookup::Referrers(field, links) => self.referrers(type_id, field, links).await?,
            };
            documents.extend(found);
        }
        Ok(documents)
    }

    async fn records(
        &mut self,
        type_id: ResourceTypeId,
        documents: &[Arc<Document>],
        load: &Load,
    ) -> Result<Vec<Record>, Error> {
        let model = Arc::clone(&self.model);
        let loaded = model.fields_to_load(type_id, load);

        let mut records = Vec::new();
        let mut nodes = Vec::new();
        for document in documents {
            let node = if loaded.is_empty() {
                Cow::Borrowed(&document.node)
            } else {
                self.with_details(type_id, document).await?
            };
            records.push(model.record(type_id, &loaded, document, &node));
            nodes.push(node);
        }

        for field in loaded {
            let layout = &model.layouts[type_id].fields[field];
            if layout.target_types().is_empty() {
                continue;
            }
            let among = match load {
                Load::All(Members::Among(links)) if layout.is_membership() => {
                    Some(links.as_slice())
                }
                _ => None,
            };

            let mut key_lists = Vec::new();
            for (document, node) in documents.iter().zip(&nodes) {
                key_lists.push(
                    self.linked_keys(type_id, field, document, node, among)
                        .await?,
                );
            }
            let link_lists = self.resolve_lists(layout.target_types(), key_lists).await?;
            for (record, links) in records.iter_mut().zip(link_lists) {
                record.fields[field] = Field::Links(links);
            }
        }
        Ok(records)
    }
}
