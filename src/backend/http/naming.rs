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
use crate::backend::{Error, Fault};
use crate::record::document::Node;
use crate::record::source::http::{Call, Spot};
use crate::record::{FieldId, Kind, Layout, Scalar};
use crate::text::fold;

impl Model {
    /// The unique values in a record, those that a call can find first.
    fn names(&self, kind: Kind, node: &Node) -> Vec<(FieldId, Scalar)> {
        let unique = (0..self.apis[kind].fields.len())
            .filter(|field| self.layouts[kind].fields[*field].unique);
        let mut names: Vec<_> = unique
            .filter_map(|field| Some((field, self.apis[kind].value(field, node)?)))
            .collect();
        names.sort_by_key(|(field, value)| self.finder(kind, *field, value, false).is_none());
        names
    }

    fn has_name(
        &self,
        kind: Kind,
        document: &Document,
        (field, value): &(FieldId, Scalar),
    ) -> bool {
        self.apis[kind]
            .value(*field, &document.node)
            .is_some_and(|own| fold(&own.text()) == fold(&value.text()))
    }

    /// Where the call says, or else in the record that it answers with, or at the end of its `Location`.
    pub fn new_id(&self, kind: Kind, call: &Call, reply: &Reply) -> Option<Scalar> {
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
        let in_record = || self.apis[kind].value(Layout::KEY, &answered(call, reply)?);
        match &call.id {
            Some(spot @ Spot::Header(name)) if name == LOCATION => last_segment(&reply.at(spot)?),
            Some(spot) => reply.at(spot).map(Scalar::Text),
            None => in_record()
                .or_else(|| last_segment(reply.header(&LOCATION).filter(|_| reply.status == 201)?)),
        }
    }

    /// Whether the key is that of a new record, rather than of a job or of one that was overwritten.
    pub fn is_sure_of(&self, kind: Kind, call: &Call, reply: &Reply, id: &Scalar) -> bool {
        let is_record = |node: Node| {
            !self.names(kind, &node).is_empty()
                && self.apis[kind]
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
    pub(super) async fn refuse_taken_key(&mut self, kind: Kind, key: &Scalar) -> Result<(), Error> {
        if let Some(get) = &self.model.apis[kind].get {
            self.model
                .wire
                .check(get, &Values::default().with("id", key.clone()))
                .map_err(|error| error.at(Layout::KEY))?;
        }
        self.refuse_taken(kind, (Layout::KEY, key.clone())).await
    }

    /// Some would overwrite the record that has the name. The gateway has looked only among the tenant's.
    pub(super) async fn refuse_names_of_outsiders(
        &mut self,
        kind: Kind,
        node: &Node,
    ) -> Result<(), Error> {
        let has_outsiders = !self.model.apis[kind].scope.is_empty();
        for name in self
            .model
            .names(kind, node)
            .into_iter()
            .filter(|(field, _)| has_outsiders && *field != Layout::KEY)
        {
            self.refuse_taken(kind, name).await?;
        }
        Ok(())
    }

    async fn refuse_taken(&mut self, kind: Kind, name: (FieldId, Scalar)) -> Result<(), Error> {
        let is_free = self.named(kind, &name).await?.is_empty();
        if is_free {
            Ok(())
        } else {
            Err(Fault::Duplicate
                .because("another record has that name")
                .at(name.0))
        }
    }

    /// In or out of scope.
    async fn named(
        &mut self,
        kind: Kind,
        name: &(FieldId, Scalar),
    ) -> Result<Vec<Arc<Document>>, Error> {
        let model = Arc::clone(&self.model);
        let mut found = match model.finder(kind, name.0, &name.1, false) {
            Some(call) => self.look_up(kind, call, name.1.clone()).await?,
            None => self.everything(kind).await?.to_vec(),
        };
        found.retain(|document| model.has_name(kind, document, name));
        Ok(found)
    }

    /// By its key, or else by a value that only it can have. Unless the key is sure, the record must have that
    /// value too; if it is, the API may have respelled the value.
    pub(super) async fn find_new(
        &mut self,
        kind: Kind,
        id: Option<&Scalar>,
        is_sure: bool,
        sent: &Node,
    ) -> Result<Option<Arc<Document>>, Error> {
        let name = self.model.names(kind, sent).into_iter().next();
        for pause in GLANCES {
            tokio::time::sleep(pause).await;
            self.shelves.fill_with(Default::default);
            let by_key = match id {
                Some(id) => self.any_document(kind, &as_key(id)).await?,
                None => None,
            };
            let found = match (by_key, &name) {
                (Some(found), Some(name)) if is_sure || self.model.has_name(kind, &found, name) => {
                    Some(found)
                }
                (None, _) if is_sure => None,
                (_, Some(name)) => <[_; 1]>::try_from(self.named(kind, name).await?)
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
