//! Finds records by their unique values. Many APIs overwrite the record that already has a key or
//! a name, so the gateway checks before it writes one.

use std::sync::Arc;

use super::document::Document;
use super::model::Model;
use super::request::Values;
use super::session::Reader;
use crate::backend::{Error, ErrorKind};
use crate::record::document::Node;
use crate::record::{FieldId, Layout, ResourceTypeId, Scalar};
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

impl Reader {
    /// Refuses a key that another record has, or by which the record could not be fetched.
    pub async fn check_key_is_free(
        &mut self,
        type_id: ResourceTypeId,
        id: &Scalar,
    ) -> Result<(), Error> {
        if let Some(get) = &self.model.apis[type_id].get {
            let values = Values::default().with("id", id.clone());
            let checked = self.model.client.check_values(get, &values);
            checked.map_err(|error| error.at(Layout::KEY))?;
        }

        let key = UniqueValue {
            field: Layout::KEY,
            value: id.clone(),
        };
        if self.find_unique(type_id, &key).await?.is_empty() {
            return Ok(());
        }
        let error = ErrorKind::Duplicate.with_cause("another record has that name");
        Err(error.at(Layout::KEY))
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
