//! From a PatchOp message to steps.

use serde_json::Map;

use super::{Action, MAX_OPERATIONS, Patch, Step};
use crate::scim::ErrorKind::{self, InvalidPath, InvalidSyntax, InvalidValue, NoTarget};
use crate::scim::edit::several_primaries;
use crate::scim::input::{self, Reader, member, member_or_null, wrong_type};
use crate::scim::path::{Path, Target};
use crate::scim::resource_type::Named;
use crate::scim::schema::Mutability;
use crate::scim::{Common, Error, Json, ResourceType, Value};
use crate::text::excerpt;

#[derive(Clone, Copy, PartialEq)]
enum Verb {
    Add,
    Replace,
    Remove,
}

impl Patch {
    pub fn read(resource_type: &ResourceType, body: &Map<String, Json>) -> Result<Self, Error> {
        let operations = member(body, "Operations")
            .and_then(Json::as_array)
            .filter(|operations| !operations.is_empty());
        let operations = operations.ok_or_else(|| {
            InvalidSyntax.with_detail("A PATCH needs `Operations`, an array of one or more.")
        })?;
        if operations.len() > MAX_OPERATIONS {
            return Err(ErrorKind::TooLarge.with_detail(format!(
                "A PATCH may have {MAX_OPERATIONS} operations at most."
            )));
        }
        let mut builder = Builder {
            resource_type,
            patch: Self::default(),
        };
        operations
            .iter()
            .try_for_each(|operation| builder.operation(operation))?;
        Ok(builder.patch)
    }
}

struct Builder<'a> {
    resource_type: &'a ResourceType,
    patch: Patch,
}

impl Builder<'_> {
    fn operation(&mut self, operation: &Json) -> Result<(), Error> {
        let operation = operation
            .as_object()
            .ok_or_else(|| InvalidSyntax.with_detail("Each operation must be an object."))?;
        let verb = match member(operation, "op")
            .and_then(Json::as_str)
            .map(str::to_ascii_lowercase)
            .as_deref()
        {
            Some("add") => Verb::Add,
            Some("replace") => Verb::Replace,
            Some("remove") => Verb::Remove,
            _ => return Err(InvalidSyntax.with_detail("`op` must be add, replace or remove.")),
        };
        let path = member(operation, "path").map(|path| {
            path.as_str()
                .ok_or_else(|| InvalidPath.with_detail("`path` must be a string."))
        });
        let value = match member_or_null(operation, "value") {
            Some(value) => value,
            // Taken as no value, a misspelt key would empty a group.
            None if verb == Verb::Remove
                && operation
                    .values()
                    .any(|other| other.is_array() || other.is_object()) =>
            {
                return Err(
                    InvalidSyntax.with_detail("A remove operation lists what is to go in `value`.")
                );
            }
            None if verb == Verb::Remove => &Json::Null,
            None => {
                return Err(
                    InvalidValue.with_detail("An add or replace operation needs a `value`.")
                );
            }
        };
        match (path.transpose()?.filter(|path| !path.is_empty()), value) {
            (Some(path), _) => {
                self.target(verb, path, Target::parse(self.resource_type, path)?, value)
            }
            (None, _) if verb == Verb::Remove => {
                Err(NoTarget.with_detail("A remove operation needs a `path`."))
            }
            (None, Json::Object(members)) => self.members(verb, "", members),
            (None, _) => Err(wrong_type(
                "value",
                "an object when there is no `path`",
                value,
            )),
        }
    }

    /// Each key is itself a path: Entra sends `name.familyName` and URN-prefixed names.
    fn members(
        &mut self,
        verb: Verb,
        prefix: &str,
        members: &Map<String, Json>,
    ) -> Result<(), Error> {
        for (key, value) in members.iter().filter(|(key, _)| !input::is_schemas(key)) {
            let name = format!("{prefix}{key}");
            let target = match self.resource_type.lookup(name.trim()) {
                _ if key.contains('[') => Target::parse(self.resource_type, &name)?,
                Named::Attribute(index, sub) => Target::Path(Path::to(index, sub)),
                Named::Section(section) => Target::Section(section),
                Named::Foreign | Named::Unknown => Target::Foreign,
            };
            // Okta and authentik put back the resource that they read, with `meta` and `groups`.
            let is_echo = |path: &Path| {
                self.is_read_only(path) && (path.attribute != Common::ID || input::is_blank(value))
            };
            if !matches!(&target, Target::Path(path) if is_echo(path)) {
                self.target(verb, &name, target, value)?;
            }
        }
        Ok(())
    }

    fn target(
        &mut self,
        verb: Verb,
        name: &str,
        target: Target,
        value: &Json,
    ) -> Result<(), Error> {
        match target {
            // RFC 7644 §3.5.2 lets a client announce an extension so, but `schemas` follows from the data.
            Target::Path(path) if path.attribute == Common::SCHEMAS && verb != Verb::Remove => {}
            // As in a PUT: a client that has no password to send must not wipe the one that is there.
            Target::Path(path)
                if verb != Verb::Remove
                    && input::is_blank(value)
                    && path.is_secret(&self.resource_type.attributes) => {}
            Target::Path(path) => {
                let action = self.action(verb, &path, value)?;
                self.patch.steps.push(Step { path, action });
            }
            Target::Foreign if verb == Verb::Remove || input::is_blank(value) => {}
            Target::Foreign => self.patch.unknown.push(excerpt(name).to_owned()),
            Target::Section(index) => {
                let section = &self.resource_type.sections[index];
                match value {
                    Json::Object(members) if verb != Verb::Remove => {
                        self.members(verb, &format!("{}:", section.urn), members)?
                    }
                    _ if index == 0 => {
                        return Err(InvalidPath.with_detail("The core schema cannot be removed."));
                    }
                    _ if verb == Verb::Remove || value.is_null() => {
                        let paths = section
                            .range
                            .clone()
                            .map(|attribute| Path::to(attribute, None));
                        let writable: Vec<Path> =
                            paths.filter(|path| !self.is_read_only(path)).collect();
                        self.patch
                            .steps
                            .extend(writable.into_iter().map(|path| Step {
                                path,
                                action: Action::Set(None),
                            }));
                    }
                    _ => return Err(wrong_type(name, "an object", value)),
                }
            }
        }
        Ok(())
    }

    fn is_read_only(&self, path: &Path) -> bool {
        let attributes = &self.resource_type.attributes;
        [&attributes[path.attribute], path.leaf(attributes)]
            .iter()
            .any(|attribute| attribute.mutability == Mutability::ReadOnly)
    }

    fn action(&mut self, verb: Verb, path: &Path, json: &Json) -> Result<Action, Error> {
        let attribute = &self.resource_type.attributes[path.attribute];
        let name = self.resource_type.name_of(path.attribute, None);
        if self.is_read_only(path) {
            return match input::simple(path.leaf(&self.resource_type.attributes), json) {
                Ok(value @ Some(_)) if verb != Verb::Remove => Ok(Action::Restate(value)),
                _ => Err(super::apply::read_only(self.resource_type, path)),
            };
        }
        let mut reader = Reader {
            name: &name,
            unknown: &mut self.patch.unknown,
        };
        let elements = |value: Option<Value>| value.map(Value::into_elements).unwrap_or_default();
        Ok(match (verb, &path.selector, path.sub) {
            (Verb::Remove, _, Some(sub)) => Action::Assign(vec![(sub, None)]),
            (_, _, Some(sub)) => {
                let mut assignments = vec![(sub, reader.sub_value(attribute, sub, json)?)];
                if attribute.wraps_values {
                    input::unwrap_json_value(attribute, &mut assignments);
                }
                Action::Assign(assignments)
            }
            // A list of members narrows a selector that names none, such as `members[type eq "User"]`.
            (Verb::Remove, Some(selector), None)
                if attribute.multi_valued
                    && attribute.is_reference()
                    && !json.is_null()
                    && attribute
                        .value_sub()
                        .and_then(|sub| selector.candidates(sub))
                        .is_none() =>
            {
                Action::Withdraw(elements(reader.value(attribute, json)?))
            }
            (Verb::Remove, Some(_), None) => Action::RemoveSelected,
            // The RFC gives remove no value, but Entra lists the members to remove in one. Only these may go.
            (Verb::Remove, None, None) if attribute.multi_valued && !json.is_null() => {
                Action::Withdraw(elements(reader.value(attribute, json)?))
            }
            // A new manager may have been added just before the old one is removed.
            (Verb::Remove, None, None)
                if attribute.is_reference()
                    && let Ok(Some(named)) = reader.value(attribute, json) =>
            {
                Action::Withdraw(vec![named])
            }
            (Verb::Remove, None, None) => Action::Set(None),
            (Verb::Add, Some(_), None) if attribute.is_complex() => {
                Action::Assign(reader.assignments(attribute, reader.only_item(attribute, json)?)?)
            }
            (_, Some(_), None) => {
                match elements(reader.value(attribute, reader.only_item(attribute, json)?)?).pop() {
                    Some(element) => Action::ReplaceSelected(element),
                    None => Action::RemoveSelected,
                }
            }
            (Verb::Add, None, None) if attribute.multi_valued => {
                let added = elements(reader.value(attribute, json)?);
                if attribute.count_primaries(&added) > 1 {
                    return Err(several_primaries(&name));
                }
                Action::Append(added)
            }
            // A reference is one value: its old `$ref` must not outlive its `value`.
            (_, None, None)
                if attribute.multi_valued
                    || !attribute.is_complex()
                    || attribute.is_reference() =>
            {
                Action::Set(reader.value(attribute, json)?)
            }
            (_, None, None) => match reader.only_item(attribute, json)? {
                cleared if !cleared.is_object() && input::is_blank(cleared) => Action::Set(None),
                parts => Action::Assign(reader.assignments(attribute, parts)?),
            },
        })
    }
}
