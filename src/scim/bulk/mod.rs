//! Bulk requests (RFC 7644 §3.7): schedules the operations and resolves their `bulkId` references.
//!
//! Operations run in the order given, except that one waits until the resources that it refers to
//! exist. A cycle of references is broken by creating one resource without them, and adding them
//! with a PATCH afterwards. If that fails, the resource is deleted again, and so is each one that
//! was created with a reference to it.
//!
//! This module makes no calls itself. The caller alternates [`Job::next_call`] and [`Job::finish`]
//! until no call is left, and then builds the response.

mod call;
mod references;

use std::collections::{HashMap, HashSet};

use serde_json::{Map, json};

pub use call::{Call, Method, Success};

use super::ErrorKind::{Conflict, Internal, InvalidSyntax, InvalidValue, NotFound, TooLarge};
use super::input::member;
use super::{Error, Json, ResourceType, message_urn};
use crate::text::excerpt;
use call::text_member;

/// A bulk request in progress. Operations are identified by their index in the request.
pub struct Job<'a> {
    operations: Vec<Operation<'a>>,
    /// The POST operation that defines each `bulkId`.
    bulk_ids: HashMap<String, usize>,
    /// How many more failures stop the job, if the request has `failOnErrors`.
    errors_left: Option<u64>,
    /// The operation that `next_call` returned last.
    running: usize,
}

struct Operation<'a> {
    /// The operation's `method` and `bulkId`, which its result repeats.
    result_fields: Map<String, Json>,
    /// The call as requested, or the reason why the operation is invalid.
    call: Result<Call, Error>,
    /// The type at the call's path. Without one, the call fails when it runs.
    resource_type: Option<&'a ResourceType>,
    /// The operations whose `bulkId` this one refers to.
    dependencies: Vec<usize>,
    state: State,
}

enum State {
    Waiting,
    /// The resource was created without its circular references, which still have to be added.
    PartlyCreated(Success),
    /// The resource was created but cannot have all its references, so it has to be deleted.
    RollingBack(Success, Error),
    /// The resource could not be deleted again, so it exists although its operation failed.
    LeftBehind(Success, Error),
    Finished(Result<Success, Error>),
}

impl<'a> Job<'a> {
    /// Parses a bulk request. A malformed operation does not fail the request: it gets its own
    /// error when it is due to run. `type_at` gives the resource type at an operation's path.
    pub fn read(
        body: &Map<String, Json>,
        max_operations: usize,
        type_at: impl Fn(&str) -> Option<&'a ResourceType>,
    ) -> Result<Self, Error> {
        let Some(Json::Array(operations)) = member(body, "Operations") else {
            return Err(InvalidSyntax.with_detail("A bulk request needs `Operations`, an array."));
        };
        if operations.len() > max_operations {
            return Err(TooLarge.with_detail(format!(
                "The request has more operations than maxOperations ({max_operations})."
            )));
        }

        let mut job = Self {
            operations: Vec::new(),
            bulk_ids: HashMap::new(),
            errors_left: parse_fail_on_errors(body)?,
            running: 0,
        };
        for operation in operations {
            job.add_operation(operation);
        }

        // This is a second pass, because an operation may refer to a later one.
        for operation in &mut job.operations {
            let Ok(call) = &operation.call else { continue };
            operation.resource_type = type_at(&call.path);
            let Some(resource_type) = operation.resource_type else {
                continue;
            };

            let names = references::names_in(call.clone(), resource_type);
            match operations_named(&names, &job.bulk_ids) {
                Ok(dependencies) => operation.dependencies = dependencies,
                Err(error) => operation.call = Err(error),
            }
        }
        Ok(job)
    }

    fn add_operation(&mut self, operation: &Json) {
        let empty = Map::new();
        let operation = operation.as_object().unwrap_or(&empty);
        let method = text_member(operation, "method");
        let bulk_id = text_member(operation, "bulkId");

        let mut call = Call::parse(operation);
        if method.is_some_and(|method| method.eq_ignore_ascii_case("POST")) {
            match bulk_id {
                Some(bulk_id) if self.bulk_ids.contains_key(bulk_id) => {
                    call = Err(InvalidValue.with_detail("This `bulkId` is used twice."));
                }
                Some(bulk_id) => {
                    let index = self.operations.len();
                    self.bulk_ids.insert(bulk_id.to_owned(), index);
                }
                None if call.is_ok() => {
                    call = Err(InvalidSyntax.with_detail("A POST operation needs a `bulkId`."));
                }
                None => {}
            }
        }

        let mut result_fields = Map::new();
        if let Some(method) = method {
            result_fields.insert("method".to_owned(), method.to_ascii_uppercase().into());
        }
        if let Some(bulk_id) = bulk_id {
            result_fields.insert("bulkId".to_owned(), bulk_id.into());
        }

        self.operations.push(Operation {
            result_fields,
            call,
            resource_type: None,
            dependencies: Vec::new(),
            state: State::Waiting,
        });
    }

    /// Returns the next call to make, or the error of an operation that cannot run. In both cases,
    /// pass the result to [`Self::finish`]. Returns `None` when the job is complete.
    pub fn next_call(&mut self) -> Option<Result<Call, Error>> {
        self.running = self.find_ready().or_else(|| self.find_in_cycle())?;
        Some(self.call_for(&self.operations[self.running]))
    }

    fn call_for(&self, operation: &Operation<'_>) -> Result<Call, Error> {
        let mut call = operation.call.clone()?;
        if let State::RollingBack(created, _) = &operation.state {
            return Ok(Call::follow_up(
                Method::Delete,
                &call.path,
                created,
                Map::new(),
            ));
        }

        let dependencies = &operation.dependencies;
        if dependencies.iter().any(|index| self.has_failed(*index)) {
            return Err(failed_dependency_error());
        }

        let Some(resource_type) = operation.resource_type else {
            return Ok(call);
        };
        let id_for_name = |name: &str| self.id_of(*self.bulk_ids.get(name)?).map(str::to_owned);
        let State::PartlyCreated(created) = &operation.state else {
            references::resolve(&mut call, resource_type, id_for_name);
            return Ok(call);
        };
        // Send again only the attributes that contain references, which can be resolved by now.
        references::retain_referring(&mut call, resource_type);
        references::resolve(&mut call, resource_type, id_for_name);
        let add = json!([{ "op": "add", "value": call.data }]);
        let data = Map::from_iter([("Operations".to_owned(), add)]);
        Ok(Call::follow_up(Method::Patch, &call.path, created, data))
    }

    /// Records the result of what [`Self::next_call`] returned last.
    pub fn finish(&mut self, result: Result<Success, Error>) {
        let dependencies = &self.operations[self.running].dependencies;
        let was_fully_resolved = dependencies
            .iter()
            .all(|index| self.id_of(*index).is_some());

        let state = &mut self.operations[self.running].state;
        let previous = std::mem::replace(state, State::Waiting);
        *state = match (previous, result) {
            (State::RollingBack(created, error), Err(failure)) if failure.kind != NotFound => {
                State::LeftBehind(created, left_behind_error(&error, &failure))
            }
            (State::RollingBack(_, error), _) => State::Finished(Err(error)),
            (State::PartlyCreated(created), Err(error)) => State::RollingBack(created, error),
            (State::PartlyCreated(created), Ok(patched)) => State::Finished(Ok(Success {
                version: patched.version,
                ..created
            })),
            (_, Ok(created)) if !was_fully_resolved => State::PartlyCreated(created),
            (_, result) => State::Finished(result),
        };

        if matches!(state, State::RollingBack(..)) {
            self.roll_back_dependents(self.running);
        } else if matches!(state, State::Finished(Err(_)) | State::LeftBehind(..))
            && let Some(errors_left) = &mut self.errors_left
        {
            *errors_left = errors_left.saturating_sub(1);
        }
    }

    /// Whether the call that [`Self::next_call`] returned last deletes a resource again.
    pub fn is_rolling_back(&self) -> bool {
        matches!(self.operations[self.running].state, State::RollingBack(..))
    }

    /// Fails the operations that succeeded with a reference to this one, directly or not. They are
    /// all POSTs, because other operations wait until no cycle is open.
    fn roll_back_dependents(&mut self, index: usize) {
        let mut failed = vec![index];
        while let Some(dependency) = failed.pop() {
            for (index, operation) in self.operations.iter_mut().enumerate() {
                if let State::Finished(Ok(created)) = &operation.state
                    && operation.dependencies.contains(&dependency)
                {
                    operation.state =
                        State::RollingBack(created.clone(), failed_dependency_error());
                    failed.push(index);
                }
            }
        }
    }

    /// Builds the BulkResponse message. Operations that never ran are left out.
    pub fn into_response(self, base_url: &str) -> Json {
        let results: Vec<_> = self
            .operations
            .into_iter()
            .filter_map(|operation| operation.into_result(base_url))
            .collect();
        json!({ "schemas": [message_urn("BulkResponse")], "Operations": results })
    }

    /// Finds the first operation that can run. Operations on the same path keep their order.
    fn find_ready(&self) -> Option<usize> {
        let is_partly_created = |it: &Operation<'_>| matches!(it.state, State::PartlyCreated(_));
        let is_cycle_open = self.operations.iter().any(is_partly_created);

        let mut blocked_paths = HashSet::new();
        for (index, operation) in self.operations.iter().enumerate() {
            let is_ready = match operation.state {
                State::Finished(_) | State::LeftBehind(..) => false,
                State::RollingBack(..) => true,
                State::PartlyCreated(_) => !self.awaits_dependency(operation),
                State::Waiting if self.is_stopped() => false,
                State::Waiting => {
                    let path = operation.resource_path();
                    let is_first_on_path = path.is_none_or(|path| blocked_paths.insert(path));
                    // Only a POST can be taken back if what it refers to is deleted again.
                    let awaits_cycle =
                        is_cycle_open && path.is_some() && !operation.dependencies.is_empty();
                    is_first_on_path && !awaits_cycle && !self.awaits_dependency(operation)
                }
            };
            if is_ready {
                return Some(index);
            }
        }
        None
    }

    /// Finds an operation that is part of a cycle of references, for when none is ready.
    fn find_in_cycle(&self) -> Option<usize> {
        if self.is_stopped() {
            return None;
        }
        let is_waiting = |index: &usize| matches!(self.operations[*index].state, State::Waiting);
        let waiting_dependency = |index: usize| {
            let dependencies = &self.operations[index].dependencies;
            dependencies.iter().copied().find(is_waiting)
        };

        // A walk along dependencies is inside a cycle after as many steps as there are operations.
        let count = self.operations.len();
        let mut index = (0..count).filter(is_waiting).find_map(waiting_dependency)?;
        for _ in 0..count {
            index = waiting_dependency(index).unwrap_or(index);
        }
        Some(index)
    }

    /// Whether `failOnErrors` has been reached, so that no further operation may start.
    fn is_stopped(&self) -> bool {
        self.errors_left == Some(0)
    }

    /// Whether some dependency has neither created its resource nor failed yet.
    fn awaits_dependency(&self, operation: &Operation<'_>) -> bool {
        operation
            .dependencies
            .iter()
            .any(|index| self.id_of(*index).is_none() && !self.has_failed(*index))
    }

    /// Returns the id of an operation's resource, once that exists.
    fn id_of(&self, index: usize) -> Option<&str> {
        match &self.operations[index].state {
            State::PartlyCreated(success) | State::Finished(Ok(success)) => Some(&success.id),
            State::Waiting
            | State::RollingBack(..)
            | State::LeftBehind(..)
            | State::Finished(Err(_)) => None,
        }
    }

    /// Whether an operation has failed, or will never run.
    fn has_failed(&self, index: usize) -> bool {
        match self.operations[index].state {
            State::RollingBack(..) | State::LeftBehind(..) | State::Finished(Err(_)) => true,
            State::Waiting => self.is_stopped(),
            State::PartlyCreated(_) | State::Finished(Ok(_)) => false,
        }
    }
}

impl Operation<'_> {
    /// Returns the path of the existing resource that the operation addresses. A POST has none.
    fn resource_path(&self) -> Option<&str> {
        match &self.call {
            Ok(call) if call.method != Method::Post => Some(&call.path),
            _ => None,
        }
    }

    /// Builds the operation's entry in the response, or `None` if it did not finish.
    fn into_result(mut self, base_url: &str) -> Option<Map<String, Json>> {
        let mut fields = std::mem::take(&mut self.result_fields);
        match self.state {
            State::Finished(Ok(success)) => {
                fields.insert("location".to_owned(), success.location.into());
                if let Some(version) = success.version {
                    fields.insert("version".to_owned(), version.into());
                }
                fields.insert("status".to_owned(), success.status.to_string().into());
            }
            State::Finished(Err(ref error)) => {
                if let Some(path) = self.resource_path() {
                    let location = format!("{base_url}/{}", path.trim_start_matches('/'));
                    fields.insert("location".to_owned(), location.into());
                }
                fields.insert("status".to_owned(), error.kind.status().to_string().into());
                fields.insert("response".to_owned(), error.to_json());
            }
            State::LeftBehind(created, error) => {
                fields.insert("location".to_owned(), created.location.into());
                fields.insert("status".to_owned(), error.kind.status().to_string().into());
                fields.insert("response".to_owned(), error.to_json());
            }
            State::Waiting | State::PartlyCreated(_) | State::RollingBack(..) => return None,
        }
        Some(fields)
    }
}

fn failed_dependency_error() -> Error {
    Conflict.with_detail("The operation refers to a `bulkId` whose resource was not created.")
}

/// `error` is why the operation failed, and `failure` why its resource could not be deleted.
fn left_behind_error(error: &Error, failure: &Error) -> Error {
    Internal.with_detail(format!(
        "{error} The resource was already created, and still exists at `location`. \
         Deleting it failed: {failure}"
    ))
}

/// Returns the distinct operations that define these names.
fn operations_named(
    names: &[String],
    bulk_ids: &HashMap<String, usize>,
) -> Result<Vec<usize>, Error> {
    let mut operations = Vec::new();
    for name in names {
        let Some(index) = bulk_ids.get(name) else {
            let name = excerpt(name);
            let detail = format!("No POST in this request has the `bulkId` `{name}`.");
            return Err(Conflict.with_detail(detail));
        };
        operations.push(*index);
    }
    operations.sort_unstable();
    operations.dedup();
    Ok(operations)
}

/// Returns the number of failures that stops the job. A `failOnErrors` of 0 means no limit.
fn parse_fail_on_errors(body: &Map<String, Json>) -> Result<Option<u64>, Error> {
    let Some(json) = member(body, "failOnErrors") else {
        return Ok(None);
    };
    match json.as_u64() {
        Some(0) => Ok(None),
        Some(limit) => Ok(Some(limit)),
        None => Err(InvalidValue.with_detail("`failOnErrors` must be a whole number.")),
    }
}

#[cfg(test)]
mod tests;
