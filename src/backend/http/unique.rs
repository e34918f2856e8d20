//! Finds records by their unique values. Many APIs overwrite the record that already has a key or
//! a name, so the gateway checks before it writes one.

use std::sync::Arc;

use reqwest::Method;

use super::document::{Document, is_respelling, to_key};
use super::model::Model;
use super::request::Values;
use super::session::Reader;
use crate::backend::{Error, ErrorKind};
use crate::record::document::Node;
use crate::record::{FieldId, Key, Layout, ResourceTypeId, Scalar};
use crate::text::name::Name;

/// A value that only one record may have, in any spelling.
pub struct UniqueValue {
    field: FieldId,
    value: Scalar,
}

impl Model {
    /// The unique values in a record. Those that a call can find come first.
    pub fn unique_values(&self, type_id: ResourceTypeId, node: &Node) -> Vec<UniqueValue> {
        let mut values = Vec::new();
        for (field, layout) in self.layouts[type_id].fields.iter_enumerated() {
            if layout.unique
                && let Some(value) = self.apis[type_id].value(field, node)
            {
                values.push(UniqueValue { field, value });
            }
        }
        values.sort_by_key(|unique| {
            self.find_call(type_id, unique.field, &unique.value, false)
                .is_none()
        });
        values
    }

    pub fn has_value(
        &self,
        type_id: ResourceTypeId,
        document: &Document,
        unique: &UniqueValue,
    ) -> bool {
        let actual = self.apis[type_id].value(unique.field, &document.node);
        let name = Name::new(&unique.value.text(), true);
        actual.is_some_and(|actual| name.matches(&actual.text()))
    }
}

fn name_in_use(field: FieldId) -> Error {
    ErrorKind::Duplicate
        .with_cause("another record has that name")
        .at(field)
}

impl Reader {
    /// Refuses a key that another record has, or by which the record could not be fetched.
    pub async fn check_key_is_free(
        &mut self,
        type_id: ResourceTypeId,
        id: &Scalar,
        own_key: Option<&Key>,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        let api = &model.apis[type_id];
        if let Some(get) = &api.get {
            let values = Values::default().with("id", id.clone());
            let checked = model.client.check_values(get, &values);
            checked.map_err(|error| error.at(Layout::KEY))?;
        }

        let at_url = match api.fields[Layout::KEY].find {
            Some(_) => None,
            None => self.find_at_url(type_id, id).await?,
        };
        let found = match at_url {
            Some(found) => found,
            None => {
                let key = UniqueValue {
                    field: Layout::KEY,
                    value: id.clone(),
                };
                self.find_unique(type_id, &key).await?
            }
        };
        // A record's former name may still lead to it. That matters only if the create goes there.
        let is_written_to = own_key.is_none()
            && api
                .create
                .iter()
                .take(1)
                .any(|it| it.path.last_name().is_some());
        let is_in_the_way = |document: &Arc<Document>| {
            Some(&document.key) != own_key
                && (is_written_to || is_respelling(&document.key, &to_key(id)))
        };
        if found.iter().any(is_in_the_way) {
            return Err(name_in_use(Layout::KEY));
        }
        Ok(())
    }

    /// Refuses a create by PUT to a name that is in use, where that name is neither the key nor
    /// unique, and so has not been checked yet.
    pub async fn check_put_target_is_free(
        &mut self,
        type_id: ResourceTypeId,
        node: &Node,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        let api = &model.apis[type_id];
        let layouts = &model.layouts[type_id].fields;
        let put = api.create.first().filter(|call| call.method == Method::PUT);
        let name = put.and_then(|call| call.path.last_name());

        if let Some(field) = layouts.position(|layout| Some(layout.name.as_str()) == name)
            && field != Layout::KEY
            && !layouts[field].unique
            && let Some(value) = api.value(field, node)
            && !self
                .find_unique(type_id, &UniqueValue { field, value })
                .await?
                .is_empty()
        {
            return Err(name_in_use(field));
        }
        Ok(())
    }

    /// What the API has at a key's own URL, even under another key: it may respell a name there, and
    /// a write would then go to that record. `None` if records have no URLs.
    pub async fn find_at_url(
        &mut self,
        type_id: ResourceTypeId,
        id: &Scalar,
    ) -> Result<Option<Vec<Arc<Document>>>, Error> {
        let model = Arc::clone(&self.model);
        match &model.apis[type_id].get {
            Some(get) if get.path.last_name() == Some("id") => {
                self.find(type_id, get, id.clone()).await.map(Some)
            }
            _ => Ok(None),
        }
    }

    /// The records that have the value, in or out of scope.
    pub async fn find_unique(
        &mut self,
        type_id: ResourceTypeId,
        unique: &UniqueValue,
    ) -> Result<Vec<Arc<Document>>, Error> {
        let model = Arc::clone(&self.model);
        let mut documents = match model.find_call(type_id, unique.field, &unique.value, false) {
            Some(call) => self.find(type_id, call, unique.value.clone()).await?,
            None => self.list_all(type_id).await?.to_vec(),
        };
        documents.retain(|document| model.has_value(type_id, document, unique));
        Ok(documents)
    }
}
