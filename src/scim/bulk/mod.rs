//! Bulk requests (RFC 7644 §3.7): which operation runs next, and what its `bulkId` references stand for.
//!
//! Operations run in the order given, except that one waits for the resources that it refers to. A circle is broken
//! by creating one resource without those references and adding them afterwards.

use std::collections::{HashMap, HashSet};

use serde_json::{Map, json};

use super::ErrorKind::{self, Conflict, InvalidSyntax, InvalidValue};
use super::input::{bulk_id, member};
use super::{Error, Json, message_urn};
use crate::text::excerpt;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    Post,
    Put,
    Patch,
    Delete,
}

/// One call to make. Every `bulkId` in it is already replaced.
#[derive(Debug, Clone, PartialEq)]
pub struct Call {
    pub method: Method,
    pub path: String,
    pub version: Option<String>,
    pub data: Map<String, Json>,
}

/// What a call that succeeded did.
#[derive(Debug, Clone)]
pub struct Done {
    pub status: u16,
    pub id: String,
    pub location: String,
    pub version: Option<String>,
}

pub struct Job {
    operations: Vec<Operation>,
    /// The POST that defines each `bulkId`.
    defined: HashMap<String, usize>,
    errors_left: Option<u64>,
    running: usize,
}

struct Operation {
    /// `method` and `bulkId`, as the result repeats them.
    echo: Map<String, Json>,
    call: Result<Call, Error>,
    needs: Vec<usize>,
    state: State,
}

enum State {
    Waiting,
    /// Created without its circular references.
    Partial(Done),
    /// Created, but its references could not be added, so it is being deleted again.
    Abandoned(Done, Error),
    Finished(Result<Done, Error>),
}

impl Job {
    pub fn read(body: &Map<String, Json>, max_operations: usize) -> Result<Self, Error> {
        let listed = member(body, "Operations").and_then(Json::as_array);
        let listed = listed.ok_or_else(|| {
            InvalidSyntax.with_detail("A bulk request needs `Operations`, an array.")
        })?;
        if listed.len() > max_operations {
            return Err(ErrorKind::TooLarge.with_detail(format!(
                "The request has more operations than maxOperations ({max_operations})."
            )));
        }
        let errors_left = member(body, "failOnErrors").map(|limit| {
            limit
                .as_u64()
                .ok_or_else(|| InvalidValue.with_detail("`failOnErrors` must be a whole number."))
        });
        let errors_left = errors_left.transpose()?.filter(|limit| *limit > 0);
        let mut job = Self {
            operations: Vec::new(),
            defined: HashMap::new(),
            errors_left,
            running: 0,
        };
        listed.iter().for_each(|operation| job.add(operation));
        for operation in &mut job.operations {
            let Ok(call) = &operation.call else { continue };
            match call.needs(&job.defined) {
                Ok(needs) => operation.needs = needs,
                Err(error) => operation.call = Err(error),
            }
        }
        Ok(job)
    }

    fn add(&mut self, operation: &Json) {
        let empty = Map::new();
        let operation = operation.as_object().unwrap_or(&empty);
        let text = |name| member(operation, name).and_then(Json::as_str);
        let mut call = Call::read(operation);
        let method =
            text("method").map(|method| ("method".to_owned(), method.to_ascii_uppercase().into()));
        let is_post = text("method").is_some_and(|method| method.eq_ignore_ascii_case("POST"));
        match text("bulkId").filter(|_| is_post) {
            Some(name) if self.defined.contains_key(name) => {
                call = Err(InvalidValue.with_detail("This `bulkId` is used twice."))
            }
            Some(name) => drop(self.defined.insert(name.to_owned(), self.operations.len())),
            None if is_post => {
                call = call.and(Err(
                    InvalidSyntax.with_detail("A POST operation needs a `bulkId`.")
                ))
            }
            None => {}
        }
        let echo = method
            .into_iter()
            .chain(text("bulkId").map(|name| ("bulkId".to_owned(), name.into())))
            .collect();
        self.operations.push(Operation {
            echo,
            call,
            needs: Vec::new(),
            state: State::Waiting,
        });
    }

    /// The next call, or the refusal of an operation that cannot be made. Pass what came of it to `finish`.
    pub fn next_call(&mut self) -> Option<Result<Call, Error>> {
        self.running = self.ready().or_else(|| self.in_a_circle())?;
        let operation = &self.operations[self.running];
        let follow_up = |method, call: &Call, done: &Done, data| Call {
            method,
            path: format!("{}/{}", call.path.trim_end_matches('/'), done.id),
            version: None,
            data,
        };
        Some(operation.call.clone().and_then(|mut call| {
            match &operation.state {
                State::Abandoned(done, _) => Ok(follow_up(Method::Delete, &call, done, Map::new())),
                _ if operation
                    .needs
                    .iter()
                    .any(|needed| self.has_failed(*needed)) =>
                {
                    Err(Conflict.with_detail(
                        "The operation refers to a `bulkId` whose resource was not created.",
                    ))
                }
                State::Partial(done) => {
                    call.data
                        .retain(|_, value| !references(value, "").is_empty());
                    self.resolve(&mut call);
                    let add = json!([{ "op": "add", "value": call.data }]);
                    Ok(follow_up(
                        Method::Patch,
                        &call,
                        done,
                        Map::from_iter([("Operations".to_owned(), add)]),
                    ))
                }
                State::Waiting | State::Finished(_) => {
                    self.resolve(&mut call);
                    Ok(call)
                }
            }
        }))
    }

    pub fn finish(&mut self, outcome: Result<Done, Error>) {
        let is_whole = self.operations[self.running]
            .needs
            .iter()
            .all(|needed| self.id_of(*needed).is_some());
        let state = &mut self.operations[self.running].state;
        *state = match (std::mem::replace(state, State::Waiting), outcome) {
            (State::Abandoned(_, error), _) => State::Finished(Err(error)),
            (State::Partial(done), Err(error)) => State::Abandoned(done, error),
            (State::Partial(created), Ok(done)) => State::Finished(Ok(Done {
                version: done.version,
                ..created
            })),
            (_, Ok(done)) if !is_whole => State::Partial(done),
            (_, outcome) => State::Finished(outcome),
        };
        if let (State::Finished(Err(_)), Some(left)) = (state, &mut self.errors_left) {
            *left = left.saturating_sub(1);
        }
    }

    /// The first operation that waits for nothing. Those on one resource keep their order.
    fn ready(&self) -> Option<usize> {
        let stopped = self.errors_left == Some(0);
        let mut held_up = HashSet::new();
        self.operations.iter().position(|operation| {
            let path = operation
                .call
                .as_ref()
                .ok()
                .filter(|call| call.method != Method::Post)
                .map(|call| call.path.as_str());
            let settled = operation
                .needs
                .iter()
                .all(|needed| self.id_of(*needed).is_some() || self.has_failed(*needed));
            match operation.state {
                State::Finished(_) => false,
                State::Abandoned(..) => true,
                State::Partial(_) => settled,
                State::Waiting if stopped => false,
                State::Waiting => path.is_none_or(|path| held_up.insert(path)) && settled,
            }
        })
    }

    /// Follows unmet needs for long enough to be sure of standing on a circle.
    fn in_a_circle(&self) -> Option<usize> {
        let waits = |index: &usize| {
            matches!(self.operations[*index].state, State::Waiting) && self.errors_left != Some(0)
        };
        let unmet = |index: usize| self.operations[index].needs.iter().copied().find(waits);
        let start = (0..self.operations.len()).filter(waits).find_map(unmet)?;
        Some((0..self.operations.len()).fold(start, |index, _| unmet(index).unwrap_or(index)))
    }

    fn id_of(&self, index: usize) -> Option<&str> {
        match &self.operations[index].state {
            State::Partial(done) | State::Finished(Ok(done)) => Some(&done.id),
            _ => None,
        }
    }

    fn has_failed(&self, index: usize) -> bool {
        match self.operations[index].state {
            State::Abandoned(..) | State::Finished(Err(_)) => true,
            State::Waiting => self.errors_left == Some(0),
            _ => false,
        }
    }

    fn resolve(&self, call: &mut Call) {
        if let Some((endpoint, name)) = call.target_reference()
            && let Some(id) = self.defined.get(name).and_then(|index| self.id_of(*index))
        {
            call.path = format!("{endpoint}/{id}");
        }
        call.data.retain(|key, value| self.substitute(key, value));
    }

    /// Returns false for a reference to a resource that does not exist yet, so that it is left out.
    fn substitute(&self, key: &str, json: &mut Json) -> bool {
        match json {
            Json::String(text) => {
                if names_in(key, text).any(|name| {
                    self.defined
                        .get(name)
                        .is_some_and(|index| self.id_of(*index).is_none())
                }) {
                    return false;
                }
                let id_of = |reference: &str| self.id_of(*self.defined.get(bulk_id(reference)?)?);
                if let Some(id) = id_of(text) {
                    *text = id.to_owned();
                } else if key.eq_ignore_ascii_case("path") {
                    *text = text
                        .split('"')
                        .map(|piece| id_of(piece).unwrap_or(piece))
                        .collect::<Vec<_>>()
                        .join("\"");
                }
            }
            Json::Array(items) => items.retain_mut(|item| self.substitute(key, item)),
            Json::Object(members) => {
                let had_value = member(members, "value").is_some();
                members.retain(|key, value| self.substitute(key, value));
                return had_value == member(members, "value").is_some();
            }
            Json::Null | Json::Bool(_) | Json::Number(_) => {}
        }
        true
    }

    pub fn into_response(self, base_url: &str) -> Json {
        let results = self.operations.into_iter().filter_map(
            |Operation {
                 mut echo,
                 call,
                 state,
                 ..
             }| {
                let State::Finished(outcome) = state else {
                    return None;
                };
                let mut set = |name: &str, value: Json| echo.insert(name.to_owned(), value);
                match outcome {
                    Ok(done) => {
                        set("location", done.location.into());
                        done.version
                            .and_then(|version| set("version", version.into()));
                        set("status", done.status.to_string().into());
                    }
                    Err(error) => {
                        let existing = call.ok().filter(|call| call.method != Method::Post);
                        existing.and_then(|call| {
                            set(
                                "location",
                                format!("{base_url}/{}", call.path.trim_start_matches('/')).into(),
                            )
                        });
                        set("status", error.kind.status().to_string().into());
                        set("response", error.to_json());
                    }
                }
                Some(echo)
            },
        );
        json!({ "schemas": [message_urn("BulkResponse")], "Operations": results.collect::<Vec<_>>() })
    }
}

impl Call {
    fn read(operation: &Map<String, Json>) -> Result<Self, Error> {
        let text = |name| member(operation, name).and_then(Json::as_str);
        let method = match text("method").map(str::to_ascii_uppercase).as_deref() {
            Some("POST") => Method::Post,
            Some("PUT") => Method::Put,
            Some("PATCH") => Method::Patch,
            Some("DELETE") => Method::Delete,
            _ => {
                return Err(
                    InvalidSyntax.with_detail("`method` must be POST, PUT, PATCH or DELETE.")
                );
            }
        };
        let data = match (method, member(operation, "data")) {
            (Method::Delete, _) => Map::new(),
            (_, Some(Json::Object(data))) => data.clone(),
            // The RFC's own example gives a PATCH its operations without the message around them.
            (Method::Patch, Some(operations @ Json::Array(_))) => {
                Map::from_iter([("Operations".to_owned(), operations.clone())])
            }
            _ => return Err(InvalidSyntax.with_detail("The operation needs `data`, an object.")),
        };
        let path = text("path")
            .ok_or_else(|| InvalidSyntax.with_detail("The operation needs a `path`."))?
            .to_owned();
        if member(operation, "version").is_some_and(|version| !version.is_string()) {
            return Err(InvalidSyntax.with_detail("`version` must be a string."));
        }
        Ok(Self {
            method,
            path,
            version: text("version").map(str::to_owned),
            data,
        })
    }

    /// The endpoint and the name in a path such as `/Users/bulkId:ada`.
    fn target_reference(&self) -> Option<(&str, &str)> {
        let (endpoint, last) = self.path.rsplit_once('/')?;
        Some((endpoint, bulk_id(last)?))
    }

    fn needs(&self, defined: &HashMap<String, usize>) -> Result<Vec<usize>, Error> {
        let in_data = self
            .data
            .iter()
            .flat_map(|(key, value)| references(value, key));
        let mut needs = Vec::new();
        for (key, name) in in_data.chain(self.target_reference().map(|(_, name)| ("path", name))) {
            match defined.get(name) {
                Some(index) => needs.push(*index),
                None if key.eq_ignore_ascii_case("value") || key.eq_ignore_ascii_case("path") => {
                    return Err(Conflict.with_detail(format!(
                        "No POST in this request has the `bulkId` `{}`.",
                        excerpt(name)
                    )));
                }
                // Text that only looks like a reference, such as a title.
                None => {}
            }
        }
        needs.sort_unstable();
        needs.dedup();
        Ok(needs)
    }
}

/// Each `bulkId` named in `json`, with the key that it stands under.
fn references<'a>(json: &'a Json, key: &'a str) -> Vec<(&'a str, &'a str)> {
    match json {
        Json::String(text) => names_in(key, text).map(|name| (key, name)).collect(),
        Json::Array(items) => items
            .iter()
            .flat_map(|item| references(item, key))
            .collect(),
        Json::Object(members) => members
            .iter()
            .flat_map(|(key, value)| references(value, key))
            .collect(),
        Json::Null | Json::Bool(_) | Json::Number(_) => Vec::new(),
    }
}

/// A reference is a whole string or, in a PATCH path, a quoted value.
fn names_in<'a>(key: &str, text: &'a str) -> impl Iterator<Item = &'a str> {
    let in_path = key.eq_ignore_ascii_case("path");
    bulk_id(text).into_iter().chain(
        text.split('"')
            .skip(1)
            .step_by(2)
            .filter(move |_| in_path)
            .filter_map(bulk_id),
    )
}

#[cfg(test)]
mod tests;
