//! Reads listed records back through `get` and each `find`, and compares what these give.
//!
//! Messages name fields and never quote their values, which may be secret.

use std::collections::HashSet;

use super::listing::Listing;
use super::{Audit, is_inconclusive};
use crate::backend::Error;
use crate::backend::http::document::{Document, read_row};
use crate::backend::http::paging::select_items;
use crate::backend::http::request::Values;
use crate::record::document::Node;
use crate::record::source::http::{Call, FieldLocation};
use crate::record::{FieldId, Layout, Scalar};
use crate::text::in_other_case;

const MAX_SAMPLES: usize = 5;
/// A name that no record has.
const UNUSED_NAME: &str = "scimgatenobody";

impl Audit<'_> {
    pub(super) async fn check_read_back(&mut self, listing: &Listing) -> Result<(), Error> {
        let api = self.api;
        let mut in_scope = Vec::from_iter(listing.documents.values());
        // A summary may lack the fields that decide this.
        in_scope.retain(|document| self.list.partial || api.is_in_scope(document));
        let samples = self.samples(&in_scope);

        let mut whole_records = Vec::new();
        if let Some(get) = &api.get {
            whole_records = self.check_get(get, &samples).await?;
        }
        self.check_scope_paths(listing, &whole_records);
        if let Some(get) = &api.get {
            self.check_names_are_given(&whole_records);
            self.check_get_ignores_case(get, &whole_records).await?;
            whole_records.retain(|whole| api.is_in_scope(whole));
            self.check_nothing_is_erased(get, &whole_records);
        }

        // The samples come first, and any other record stands in if none of them has the field.
        let best_known = if whole_records.is_empty() && !self.list.partial {
            samples
        } else {
            whole_records.iter().collect()
        };
        for (field, api_field) in api.fields.iter_enumerated() {
            let Some(find) = &api_field.find else {
                continue;
            };
            let has_value = |document: &&Document| api.value(field, &document.node).is_some();
            let mut holders = Vec::from_iter(best_known.iter().copied().filter(has_value));
            if holders.is_empty() && !self.list.partial {
                holders.extend(in_scope.iter().copied().rfind(has_value));
            }
            self.check_find(field, find, &holders, listing).await?;
        }
        Ok(())
    }

    /// The last record, the first, and one for each status, since a call may hide disabled users.
    fn samples<'d>(&self, documents: &[&'d Document]) -> Vec<&'d Document> {
        let mut samples = Vec::from_iter(documents.last().copied());
        samples.extend(documents.first());
        for rule in &self.usage.rules {
            if rule.codes.as_ref().is_some_and(|it| it.decides_access) {
                let mut statuses = HashSet::new();
                let status = |document: &Document| self.api.value(rule.cell.field, &document.node);
                samples.extend(documents.iter().filter(|it| statuses.insert(status(it))));
            }
        }

        let mut keys = HashSet::new();
        samples.retain(|document| keys.insert(document.key.clone()));
        samples.truncate(MAX_SAMPLES);
        samples
    }

    /// The inner error says why there is no record. A 404 is taken as it comes, since the list has
    /// just shown that the API is there.
    async fn get(&self, get: &Call, id: &Scalar) -> Result<Result<Document, String>, Error> {
        let values = Values::default().with("id", id.clone());
        let client = &self.reader.model.client;
        let answer = client.read(get, &values, self.reader.context()).await;
        let response = match answer.and_then(|answer| answer.meaning) {
            Ok(response) => response,
            Err(error) if is_inconclusive(&error) => return Err(error),
            Err(error) => return Ok(Err(error.for_operator())),
        };

        let items = match select_items(get, &response) {
            Ok(items) => items,
            Err(problem) => return Ok(Err(format!("{problem}; see `select`"))),
        };
        let mut documents = Vec::new();
        for item in items {
            if get.is_keyless {
                documents.push(self.api.keyless_document(get, item, id));
            } else {
                documents.extend(self.api.document(get, item).ok());
            }
        }
        documents.sort_by_key(|document| document.id.text() != id.text());
        let key_name = &self.layout.fields[Layout::KEY].name;
        let no_key = || format!("its answer has no `{key_name}`; see `select`");
        Ok(documents.into_iter().next().ok_or_else(no_key))
    }

    /// Returns the records that `get` gave.
    async fn check_get(
        &mut self,
        get: &Call,
        samples: &[&Document],
    ) -> Result<Vec<Document>, Error> {
        let mut records = Vec::new();
        let mut failure = None;
        for listed in samples {
            match self.get(get, &listed.id).await? {
                Ok(whole) if whole.key == listed.key => {
                    self.compare("list", self.list, listed, &whole);
                    records.push(whole);
                }
                Ok(_) => failure = Some(("it gives another record".to_owned(), true)),
                Err(cause) => failure = failure.or(Some((cause, !self.list.partial))),
            }
        }

        if let Some((cause, is_wrong)) = failure {
            let key_name = &self.layout.fields[Layout::KEY].name;
            let message = format!(
                "`get` does not read a listed record by its `{key_name}`, so that record cannot \
                 be changed or disabled: {cause}"
            );
            // A list of summaries may name records of other kinds too, which are then left out.
            if is_wrong || records.is_empty() {
                self.error(Layout::KEY, message);
            } else {
                self.warning(Layout::KEY, message);
            }
        }
        Ok(records)
    }

    /// Compares a record from the call `name` with the same one from `get`.
    fn compare(&mut self, name: &str, call: &Call, listed: &Document, whole: &Document) {
        if !call.partial && self.api.is_in_scope(listed) && !self.api.is_in_scope(whole) {
            let message = format!(
                "`where` or `except` hides a record from `get` that it shows from `{name}`; see `select`"
            );
            self.error(Layout::KEY, message);
        }

        let layout = self.layout;
        for (field, field_layout) in layout.fields.iter_enumerated() {
            let field_name = &field_layout.name;
            let in_list = self.texts(field, &listed.node);
            let in_get = self.texts(field, &whole.node);
            if field_layout.write_only || in_list == in_get {
                continue;
            }

            if in_get.is_empty() {
                let message = format!(
                    "`get` gives no `{field_name}` where `{name}` has one; see its `select`"
                );
                self.error(field, message);
            } else if in_list.is_empty() && !call.partial {
                let message = format!(
                    "`{name}` leaves out `{field_name}`, which `get` has; give it `partial: true`"
                );
                // Changes of members start from `get`, and few clients list groups with them.
                if field_layout.is_membership() {
                    self.warning(field, message);
                } else {
                    self.error(field, message);
                }
            } else if !in_list.is_empty() && !call.partial {
                let message = format!(
                    "`{name}` and `get` differ in `{field_name}`; unless it has just changed, give \
                     `{name}` `partial: true`"
                );
                self.warning(field, message);
            }
        }
    }

    /// All that a record itself holds of a field, in a fixed order.
    fn texts(&self, field: FieldId, node: &Node) -> Vec<String> {
        let values = match &self.api.fields[field].location {
            FieldLocation::Keys(list) => {
                let items = list.items.items(node).unwrap_or_default();
                items.iter().filter_map(|it| list.value.value(it)).collect()
            }
            FieldLocation::Rows(path, columns) => {
                let items = path.items(node).unwrap_or_default();
                let cells = items.iter().flat_map(|item| read_row(item, columns));
                cells.flatten().collect()
            }
            _ => Vec::from_iter(self.api.value(field, node)),
        };
        let mut texts = Vec::from_iter(values.iter().map(|value| value.text().into_owned()));
        texts.sort();
        texts
    }

    /// Behind a list of summaries, only this shows a `get` whose record is inside a wrapper.
    fn check_names_are_given(&mut self, records: &[Document]) {
        if records.is_empty() || !self.list.partial || !self.api.details.is_empty() {
            return;
        }
        let layout = self.layout;
        let Some(label) = layout.fields.position(|field| field.unique) else {
            return;
        };
        if records
            .iter()
            .all(|it| self.texts(label, &it.node).is_empty())
        {
            let name = &layout.fields[label].name;
            self.error(label, format!("`get` gives no `{name}`; see its `select`"));
        }
    }

    async fn check_get_ignores_case(
        &mut self,
        get: &Call,
        samples: &[Document],
    ) -> Result<(), Error> {
        let respelled = samples
            .iter()
            .find_map(|it| Some((it, self.respell(Layout::KEY, &it.key.0)?)));
        let Some((listed, other)) = respelled.filter(|_| get.ignores_case) else {
            return Ok(());
        };
        let found = self.get(get, &Scalar::Text(other)).await?;
        if !found.is_ok_and(|found| found.key == listed.key) {
            self.report_case_matters(Layout::KEY, "`get`");
        }
        Ok(())
    }

    async fn check_find(
        &mut self,
        field: FieldId,
        find: &Call,
        holders: &[&Document],
        listing: &Listing,
    ) -> Result<(), Error> {
        let layout = &self.layout.fields[field];
        let subject = format!("the `find` for `{}`", layout.name);

        for holder in holders {
            let Some(value) = self.api.value(field, &holder.node) else {
                continue;
            };
            let Some(found) = self.find(field, find, value.clone()).await? else {
                return Ok(());
            };
            let Some(same) = found.iter().find(|it| it.key == holder.key) else {
                let message = format!(
                    "{subject} does not find a listed record by its value, so lookups miss and \
                     creates make duplicates"
                );
                self.error(field, message);
                return Ok(());
            };
            if !holder.is_from_list {
                self.compare("find", find, same, holder);
            }

            if let Some(other) = self
                .respell(field, &value.text())
                .filter(|_| find.ignores_case)
            {
                let found = self.find(field, find, Scalar::Text(other)).await?;
                if found.is_some_and(|found| found.iter().all(|it| it.key != holder.key)) {
                    self.report_case_matters(field, &subject);
                }
            }
        }

        // Every create starts with a lookup that finds nothing.
        if layout.unique {
            let found = self.find(field, find, UNUSED_NAME.into()).await?;
            if found.is_some_and(|it| !it.is_empty() && it.len() == listing.documents.len()) {
                let message = format!("{subject} gives every record; the API ignores its filter");
                self.warning(field, message);
            }
        }
        Ok(())
    }

    /// `None` if the call fails, which is then a finding.
    async fn find(
        &mut self,
        field: FieldId,
        find: &Call,
        value: Scalar,
    ) -> Result<Option<Vec<Document>>, Error> {
        let values = Values::default().with("value", value);
        let items = self.reader.all_pages(find, &values).await;
        let to_documents = |items: Vec<Node>| -> Result<Vec<Document>, Error> {
            let documents = items.into_iter().map(|item| self.api.document(find, item));
            documents.collect()
        };
        match items.and_then(to_documents) {
            Ok(documents) => Ok(Some(documents)),
            Err(error) if is_inconclusive(&error) => Err(error),
            Err(error) => {
                let name = &self.layout.fields[field].name;
                let message = format!("the `find` for `{name}` fails: {}", error.for_operator());
                self.error(field, message);
                Ok(None)
            }
        }
    }

    /// A spelling in another letter case that a lookup could ask for. An expression such as
    /// `ToLower` decides that spelling, so there only a stored capital is a risk.
    fn respell(&self, field: FieldId, stored: &str) -> Option<String> {
        let mut rules = self.usage.rules.iter();
        if rules.any(|rule| rule.cell.field == field && rule.is_computed) {
            let lower_case = stored.to_ascii_lowercase();
            return (stored.is_ascii() && lower_case != stored).then_some(lower_case);
        }
        in_other_case(stored)
    }

    fn report_case_matters(&mut self, field: FieldId, subject: &str) {
        let message = format!(
            "{subject} misses a value in another letter case, so a user can be missed or made \
             twice; remove its `ignores_case`"
        );
        self.error(field, message);
    }
}
