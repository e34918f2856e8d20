//! Decides whether a 404 comes from the API, or from a proxy that has lost its route to it.
//!
//! The body cannot tell: an API's own 404 may be text or HTML, and a proxy's may be JSON. So a 404
//! is believed only if another read succeeds after it, and the call then gives 404 again.

use std::collections::{HashMap, HashSet};

use parking_lot::Mutex;
use reqwest::header::CONTENT_TYPE;

use super::client::Answer;
use super::document::{Document, to_key};
use super::paging::{Progress, select_items};
use super::request::Values;
use super::response::{Response, invalid_response};
use super::session::Reader;
use crate::backend::{Error, ErrorKind};
use crate::record::source::http::{Call, Purpose};
use crate::record::{ResourceTypeId, Scalar};

/// How many listed records are tried with `get`, since some may be deleted meanwhile.
const MAX_PROBED_RECORDS: usize = 3;
/// Bounds the memory for an API whose content types vary.
const MAX_KNOWN_FORMS: usize = 16;

/// What a 404 looks like, apart from its words.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct NotFoundForm {
    content_type: Option<String>,
    /// The body is neither empty nor in the API's format.
    is_page: bool,
}

/// What this replica has seen of the API.
#[derive(Default)]
pub struct ReadHistory(Mutex<Seen>);

#[derive(Default)]
struct Seen {
    /// For each type, the id for which `get` last succeeded.
    ids: HashMap<ResourceTypeId, Scalar>,
    /// The forms of the 404s that were believed.
    forms: HashSet<NotFoundForm>,
    has_succeeded: bool,
}

/// What other reads say about a 404.
#[derive(PartialEq)]
enum Verdict {
    Confirmed,
    Refuted,
    /// The API has no other call, or no record, to ask about.
    Unknown,
}

impl NotFoundForm {
    /// `None` for any status but 404 and 410.
    pub fn of(response: &Response) -> Option<Self> {
        matches!(response.status, 404 | 410).then(|| Self {
            content_type: response.header(&CONTENT_TYPE).map(str::to_owned),
            is_page: response.body.is_err() && !response.text.trim().is_empty(),
        })
    }
}

impl ReadHistory {
    /// After a delete, the API may rightly have nothing left to show.
    pub fn note_delete(&self) {
        self.0.lock().has_succeeded = false;
    }

    fn note_success(&self, record: Option<(ResourceTypeId, &Scalar)>) {
        let mut seen = self.0.lock();
        seen.has_succeeded = true;
        if let Some((type_id, id)) = record {
            seen.ids.insert(type_id, id.clone());
        }
    }

    fn note_believed(&self, form: NotFoundForm) {
        let mut seen = self.0.lock();
        if seen.forms.len() < MAX_KNOWN_FORMS {
            seen.forms.insert(form);
        }
    }

    fn last_id(&self, type_id: ResourceTypeId) -> Option<Scalar> {
        self.0.lock().ids.get(&type_id).cloned()
    }

    fn knows(&self, form: &NotFoundForm) -> bool {
        self.0.lock().forms.contains(form)
    }

    /// Whether an API that used to answer now gives a page that it never gave before.
    fn is_suspect(&self, form: &NotFoundForm) -> bool {
        let seen = self.0.lock();
        form.is_page && seen.has_succeeded && !seen.forms.contains(form)
    }
}

impl Reader {
    /// Sends a call that reads. A 404 that may be a proxy's is an outage.
    pub async fn read(&self, call: &Call, values: &Values) -> Result<Response, Error> {
        let answer = self.ask(call, values).await?;
        let Some(form) = &answer.not_found else {
            return answer.meaning;
        };
        // No list is ever "not found", so the caller makes an error of this.
        if call.purpose == Purpose::List && answer.meaning.is_err() {
            return answer.meaning;
        }

        let history = &self.model.history;
        let answer = match Box::pin(self.verify_not_found(call, values, form)).await? {
            // The route may have come back between the two calls.
            Verdict::Confirmed => self.ask(call, values).await?,
            Verdict::Unknown if !history.is_suspect(form) => answer,
            Verdict::Unknown | Verdict::Refuted => {
                let cause = "a read gave 404, and other reads do not confirm that it comes from \
                             the API; a proxy may be answering in its place";
                return Err(ErrorKind::Unavailable.with_cause(cause));
            }
        };
        if let Some(form) = answer.not_found {
            history.note_believed(form);
        }
        answer.meaning
    }

    /// Sends a read, and leaves a 404 unverified.
    async fn ask(&self, call: &Call, values: &Values) -> Result<Answer, Error> {
        let answer = self.model.client.read(call, values, self.context()).await?;
        if answer.is_success() {
            let record = self.requested_record(call, values);
            self.model.history.note_success(record);
        }
        Ok(answer)
    }

    /// The type and id that a `get` call asks for.
    fn requested_record<'a>(
        &self,
        call: &Call,
        values: &'a Values,
    ) -> Option<(ResourceTypeId, &'a Scalar)> {
        let apis = &self.model.apis;
        let type_id =
            apis.position(|api| api.get.as_ref().is_some_and(|get| std::ptr::eq(get, call)))?;
        Some((type_id, values.get("id")?))
    }

    /// The type of a requested record is tried first, since a proxy may have a route for each.
    async fn verify_not_found(
        &self,
        call: &Call,
        values: &Values,
        form: &NotFoundForm,
    ) -> Result<Verdict, Error> {
        let requested = self.requested_record(call, values);
        let own_type = requested.map(|(type_id, _)| type_id);
        let mut types: Vec<ResourceTypeId> = self.model.apis.keys().collect();
        types.sort_by_key(|type_id| Some(*type_id) != own_type);

        // One record costs less than a list, but only a list can refute a 404 of a new form.
        let is_known_form = self.model.history.knows(form);
        for type_id in types {
            if is_known_form && self.gets_last_record(type_id).await? {
                return Ok(Verdict::Confirmed);
            }
            let missing_id = requested.filter(|it| it.0 == type_id).map(|it| it.1);
            let verdict = self.verify_by_search(type_id, missing_id, form).await?;
            if verdict != Verdict::Unknown {
                return Ok(verdict);
            }
            if !is_known_form && self.gets_last_record(type_id).await? {
                return Ok(Verdict::Confirmed);
            }
        }
        Ok(Verdict::Unknown)
    }

    /// Reads the first page of `list`, or else of a `find`. If `get` gave the 404, it must then
    /// succeed for another record.
    async fn verify_by_search(
        &self,
        type_id: ResourceTypeId,
        missing_id: Option<&Scalar>,
        form: &NotFoundForm,
    ) -> Result<Verdict, Error> {
        let api = &self.model.apis[type_id];
        let mut finds = api.fields.iter().filter_map(|field| field.find.as_ref());
        let Some(call) = api.list.as_ref().or_else(|| finds.next()) else {
            return Ok(Verdict::Unknown);
        };

        // What a `find` is asked for does not matter.
        let values = Values::default().with("value", Scalar::from("0"));
        let values = Progress::default().add_placeholders(call, values);
        let answer = self.ask(call, &values).await?;
        let response = match answer.meaning {
            Ok(response) if answer.not_found.is_none() => response,
            Ok(_) => return Ok(Verdict::Unknown),
            Err(error) if matches!(error.kind, ErrorKind::Misconfigured(_)) => return Err(error),
            Err(_) if call.purpose == Purpose::List => return Ok(Verdict::Refuted),
            Err(_) => return Ok(Verdict::Unknown),
        };
        let items = select_items(call, &response)
            .map_err(|problem| invalid_response(&response.shown_path, problem))?;
        let Some(missing_id) = missing_id else {
            return Ok(Verdict::Confirmed);
        };

        let missing_key = to_key(missing_id);
        let (same, others): (Vec<Document>, Vec<Document>) = items
            .into_iter()
            .filter_map(|item| api.document(call, item).ok())
            .filter(|document| api.is_in_scope(document))
            .partition(|document| document.key == missing_key);
        // A list may lag behind a delete, so it outweighs only a page of a new form.
        if !same.is_empty() && form.is_page && !self.model.history.knows(form) {
            return Ok(Verdict::Refuted);
        }
        for document in others.iter().take(MAX_PROBED_RECORDS) {
            if self.gets_record(type_id, document.id.clone()).await? {
                return Ok(Verdict::Confirmed);
            }
        }
        if others.is_empty() || self.gets_last_record(type_id).await? {
            return Ok(Verdict::Confirmed);
        }
        Ok(Verdict::Refuted)
    }

    async fn gets_last_record(&self, type_id: ResourceTypeId) -> Result<bool, Error> {
        match self.model.history.last_id(type_id) {
            Some(id) => self.gets_record(type_id, id).await,
            None => Ok(false),
        }
    }

    async fn gets_record(&self, type_id: ResourceTypeId, id: Scalar) -> Result<bool, Error> {
        let Some(get) = &self.model.apis[type_id].get else {
            return Ok(false);
        };
        let values = Values::default().with("id", id);
        match self.ask(get, &values).await {
            Ok(answer) => Ok(answer.is_success()),
            // The id cannot be put in a request.
            Err(error) if error.is_refusal() => Ok(false),
            Err(error) => Err(error),
        }
    }
}
