//! Around a create: that its names are free, and which record it made.

use std::sync::Arc;

use percent_encoding::percent_decode_str;
use reqwest::header::LOCATION;

use super::fetch::Document;
use super::links::as_key;
use super::proof::GLANCES;
use super::request::Values;
use super::verdict::Reply;
use super::{HttpSession, Model};
use crate::backend::{Error, ErrorKind};
use crate::record::document::Node;
use crate::record::source::http::{Call, ResponseLocation};
use crate::record::{FieldId, Layout, ResourceTypeId, Scalar};
use crate::text::fold;

impl Model {
    /// The unique values in a record, those that a call can find first.
    fn names(&self, type_id: ResourceTypeId, node: &Node) -> Vec<(FieldId, Scalar)> {
        let unique = self.apis[type_id]
            .fields
            .keys()
            .filter(|field| self.layouts[type_id].fields[*field].unique);
        let mut names: Vec<_> = unique
            .filter_map(|field| Some((field, self.apis[type_id].value(field, node)?)))
            .collect();
        names.sort_by_key(|(field, value)| self.finder(type_id, *field, value, false).is_none());
        names
    }

    fn has_name(
        &self,
        type_id: ResourceTypeId,
        document: &Document,
        (field, value): &(FieldId, Scalar),
    ) -> bool {
        self.apis[type_id]
            .value(*field, &document.node)
            .is_some_and(|own| fold(&own.text()) == fold(&value.text()))
    }

    /// Where the call says, or else in the record that it answers with, or at the end of its `Location`.
    pub fn new_id(&self, type_id: ResourceTypeId, call: &Call, reply: &Reply) -> Option<Scalar> {
        let last_segment = |url: &str| {
            let segment = url
                .split(['?', '#'])
                .next()?
                .trim_end_matches('/')
                .rsplit('/')
                .next()?;
            Some(Scalar::Text(
                percent_decode_str(segment).decode_utf8().ok()?.into_owned(),
            ))
        };
        let in_record = || self.apis[type_id].value(Layout::KEY, &answered(call, reply)?);
        match &call.id {
            Some(spot @ ResponseLocation::Header(name)) if name == LOCATION => {
                last_segment(&reply.at(spot)?)
            }
            Some(spot) => reply.at(spot).map(Scalar::Text),
            None => in_record()
                .or_else(|| last_segment(reply.header(&LOCATION).filter(|_| reply.status == 201)?)),
        }
    }

    /// Whether the key is that of a new record, rather than of a job or of one that was overwritten.
    pub fn is_sure_of(
        &self,
        type_id: ResourceTypeId,
        call: &Call,
        reply: &Reply,
        id: &Scalar,
    ) -> bool {
        let is_record = |node: Node| {
            !self.names(type_id, &node).is_empty()
                && self.apis[type_id]
                    .value(Layout::KEY, &node)
                    .is_some_and(|own| own.text() == id.text())
        };
        reply.status == 201 || reply.status == 200 && answered(call, reply).is_some_and(is_record)
    }
}

fn answered(call: &Call, reply: &Reply) -> Option<Node> {
    call.select
        .items
        .items(reply.node.as_ref().ok()?)?
        .into_iter()
        .next()
        .map(|item| call.select.within(item))
}

impl HttpSession {
    /// Many APIs would overwrite the record that has the key.
    pub(super) async fn refuse_taken_key(
        &mut self,
        type_id: ResourceTypeId,
        key: &Scalar,
    ) -> Result<(), Error> {
        if let Some(get) = &self.model.apis[type_id].get {
            self.model
                .wire
                .check(get, &Values::default().with("id", key.clone()))
                .map_err(|error| error.at(Layout::KEY))?;
        }
        self.refuse_taken(type_id, (Layout::KEY, key.clone())).await
    }

    /// Some would overwrite the record that has the name. The gateway has looked only among the tenant's.
    pub(super) async fn refuse_names_of_outsiders(
        &mut self,
        type_id: ResourceTypeId,
        node: &Node,
    ) -> Result<(), Error> {
        let has_outsiders = !self.model.apis[type_id].scope.is_empty();
        for name in self
            .model
            .names(type_id, node)
            .into_iter()
            .filter(|(field, _)| has_outsiders && *field != Layout::KEY)
        {
            self.refuse_taken(type_id, name).await?;
        }
        Ok(())
    }

    async fn refuse_taken(
        &mut self,
        type_id: ResourceTypeId,
        name: (FieldId, Scalar),
    ) -> Result<(), Error> {
        let is_free = self.named(type_id, &name).await?.is_empty();
        if is_free {
            Ok(())
        } else {
            Err(ErrorKind::Duplicate
                .with_cause("another record has that name")
                .at(name.0))
        }
    }

    /// In or out of scope.
    async fn named(
        &mut self,
        type_id: ResourceTypeId,
        name: &(FieldId, Scalar),
    ) -> Result<Vec<Arc<Document>>, Error> {
        let model = Arc::clone(&self.model);
        let mut found = match model.finder(type_id, name.0, &name.1, false) {
            Some(call) => self.look_up(type_id, call, name.1.clone()).await?,
            None => self.everything(type_id).await?.to_vec(),
        };
        found.retain(|document| model.has_name(type_id, document, name));
        Ok(found)
    }

    /// By its key, or else by a value that only it can have. Unless the key is sure, the record must have that
    /// value too; if it is, the API may have respelled the value.
    pub(super) async fn find_new(
        &mut self,
        type_id: ResourceTypeId,
        id: Option<&Scalar>,
        is_sure: bool,
        sent: &Node,
    ) -> Result<Option<Arc<Document>>, Error> {
        let name = self.model.names(type_id, sent).into_iter().next();
        for pause in GLANCES {
            tokio::time::sleep(pause).await;
            self.shelves.fill_with(Default::default);
            let by_key = match id {
                Some(id) => self.any_document(type_id, &as_key(id)).await?,
                None => None,
            };
            let found = match (by_key, &name) {
                (Some(found), Some(name))
                    if is_sure || self.model.has_name(type_id, &found, name) =>
                {
                    Some(found)
                }
                (None, _) if is_sure => None,
                (_, Some(name)) => <[_; 1]>::try_from(self.named(type_id, name).await?)
                    .ok()
                    .map(|[only]| only),
                (found, None) => found,
            };
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }
}
