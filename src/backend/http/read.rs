//! From a query to a page of records.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use super::fetch::Document;
use super::request::Values;
use super::{HttpSession, Model};
use crate::backend::Error;
use crate::record::document::{Node, Path, Put};
use crate::record::source::http::{Call, FieldLocation};
use crate::record::{
    ByField, Comparison, Condition, Field, FieldId, Key, Layout, Load, Members, Page, Query,
    Record, RecordRef, ResourceTypeId, Row, Scalar, Start, Test,
};

/// Past this many, one listing is likely to cost less.
const MAX_FINDS: usize = 20;

/// A way to some of the records that a condition selects.
enum Lookup<'a> {
    Keys(&'a [Key]),
    Find(&'a Call, &'a Scalar),
    Holders(FieldId, &'a [RecordRef]),
}

impl Model {
    /// Ways that together reach every match, or `None` if only a listing does.
    fn lookups<'a>(
        &'a self,
        type_id: ResourceTypeId,
        condition: &'a Condition,
    ) -> Option<Vec<Lookup<'a>>> {
        Some(match condition {
            Condition::KeyIn(keys) => vec![Lookup::Keys(keys)],
            Condition::And(terms) => {
                let cost = |lookups: &Vec<Lookup<'_>>| {
                    lookups
                        .iter()
                        .map(|it| if let Lookup::Holders(..) = it { 100 } else { 1 })
                        .sum::<usize>()
                };
                terms
                    .iter()
                    .filter_map(|term| self.lookups(type_id, term))
                    .min_by_key(cost)?
            }
            Condition::Or(terms) => {
                let each: Option<Vec<_>> = terms
                    .iter()
                    .map(|term| self.lookups(type_id, term))
                    .collect();
                Some(each?.into_iter().flatten().collect::<Vec<_>>())
                    .filter(|all| all.len() <= MAX_FINDS)?
            }
            Condition::Test(cell, Test::LinksTo(links)) => vec![Lookup::Holders(cell.field, links)],
            Condition::Test(
                cell,
                Test::Compare {
                    comparison: Comparison::Equal,
                    value,
                    fold_case,
                },
            ) => {
                vec![Lookup::Find(
                    self.finder(type_id, cell.field, value, *fold_case)?,
                    value,
                )]
            }
            Condition::Test(..) | Condition::Not(_) | Condition::AnyRow(..) => return None,
        })
    }

    /// An API that ignores case is believed for ASCII alone.
    pub fn finder(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        value: &Scalar,
        fold_case: bool,
    ) -> Option<&Call> {
        let api = &self.apis[type_id];
        let call = api.fields[field]
            .find
            .as_ref()
            .or(api.get.as_ref().filter(|_| field == Layout::KEY));
        call.filter(|call| !fold_case || call.ignores_case && value.text().is_ascii())
    }
}

pub fn row_of(item: &Node, columns: &[Path]) -> Row {
    columns.iter().map(|column| column.value(item)).collect()
}

impl HttpSession {
    pub(super) async fn read_page(&mut self, query: &Query) -> Result<Page, Error> {
        let (type_id, model) = (query.type_id, Arc::clone(&self.model));
        let (mut documents, next) = match model.lookups(type_id, &query.condition) {
            Some(lookups) => (self.found_by(type_id, lookups).await?, None),
            None => {
                let list = model.list(type_id)?;
                let at = if let Start::Token(token) = &query.start {
                    serde_json::from_slice(token).ok()
                } else {
                    None
                };
                let (items, next) = self
                    .page(list, &Values::default(), at.unwrap_or_default())
                    .await?;
                (self.documents(type_id, list, items).await?, next)
            }
        };
        let mut seen = HashSet::new();
        documents.retain(|document| {
            model.apis[type_id].admits(document) && seen.insert(document.key.clone())
        });
        Ok(Page {
            records: self.records(type_id, &documents, &query.load).await?,
            next: next
                .and_then(|next| serde_json::to_vec(&next).ok())
                .map(Start::Token),
        })
    }

    async fn found_by(
        &mut self,
        type_id: ResourceTypeId,
        lookups: Vec<Lookup<'_>>,
    ) -> Result<Vec<Arc<Document>>, Error> {
        let mut found = Vec::new();
        for lookup in lookups {
            found.extend(match lookup {
                Lookup::Keys(keys) => self.by_keys(type_id, &Vec::from_iter(keys)).await?,
                Lookup::Find(call, value) => self.look_up(type_id, call, value.clone()).await?,
                Lookup::Holders(field, links) => self.holders_of(type_id, field, links).await?,
            });
        }
        Ok(found)
    }

    async fn records(
        &mut self,
        type_id: ResourceTypeId,
        documents: &[Arc<Document>],
        load: &Load,
    ) -> Result<Vec<Record>, Error> {
        let model = Arc::clone(&self.model);
        let (api, layouts) = (&model.apis[type_id], &model.layouts[type_id].fields);
        let is_loaded = |field: &FieldId| match load {
            Load::Key => false,
            Load::Fields(wanted) => wanted.contains(field),
            Load::All(members) => *members != Members::None || !layouts[*field].is_membership(),
        };
        let loaded: Vec<FieldId> = layouts
            .keys()
            .filter(|field| is_loaded(field) && !layouts[*field].write_only)
            .collect();
        let (mut records, mut nodes) = (Vec::new(), Vec::new());
        for document in documents {
            let node = if loaded.is_empty() {
                Cow::Borrowed(&document.node)
            } else {
                self.detailed(type_id, document).await?
            };
            let mut fields = ByField::from(vec![Field::Empty; layouts.len()]);
            fields[Layout::KEY] = Field::Value(document.id.clone());
            for &field in loaded
                .iter()
                .filter(|field| layouts[**field].target_types().is_empty())
            {
                fields[field] = match &api.fields[field].location {
                    FieldLocation::Rows(items, columns) => Field::Rows(
                        items
                            .items(&node)
                            .iter()
                            .flatten()
                            .map(|item| row_of(item, columns))
                            .collect(),
                    ),
                    _ => api.value(field, &node).map_or(Field::Empty, Field::Value),
                };
            }
            records.push(Record {
                key: document.key.clone(),
                fields,
            });
            nodes.push(node);
        }
        let among = if let Load::All(Members::Among(links)) = load {
            Some(links.as_slice())
        } else {
            None
        };
        for field in loaded
            .into_iter()
            .filter(|field| !layouts[*field].target_types().is_empty())
        {
            let (among, mut keys) = (among.filter(|_| layouts[field].is_membership()), Vec::new());
            for (document, node) in documents.iter().zip(&nodes) {
                keys.push(
                    self.linked_keys(type_id, field, document, node, among)
                        .await?,
                );
            }
            let links = self.resolve(layouts[field].target_types(), keys).await?;
            records
                .iter_mut()
                .zip(links)
                .for_each(|(record, links)| record.fields[field] = Field::Links(links));
        }
        Ok(records)
    }

    /// The record, with the answers of its `details` in it.
    pub(super) async fn detailed<'d>(
        &self,
        type_id: ResourceTypeId,
        document: &'d Document,
    ) -> Result<Cow<'d, Node>, Error> {
        let mut node = Cow::Borrowed(&document.node);
        for (path, call) in &self.model.apis[type_id].details {
            path.put_items(
                node.to_mut(),
                self.all_pages(call, &Values::default().with("id", document.id.clone()))
                    .await?,
            );
            // One answer stands by itself rather than in a list, which a rule for a list reads just as well.
            if let Some([only]) = path.items(&node).as_deref() {
                path.put(node.to_mut(), Put::Node(only));
            }
        }
        Ok(node)
    }
}
