//! Parses a PatchOp message into steps.

use serde_json::Map;

use super::{Action, MAX_OPERATIONS, Patch, Step, read_only_error};
use crate::scim::ErrorKind::{InvalidPath, InvalidSyntax, InvalidValue, NoTarget, TooLarge};
use crate::scim::edit::multiple_primaries_error;
use crate::scim::filter::Filter;
use crate::scim::input::{self, Reader, member, member_or_null, wrong_type};
use crate::scim::path::{Path, Target};
use crate::scim::resource_type::ResolvedName;
use crate::scim::schema::Mutability;
use crate::scim::{Attribute, Common, Error, Json, ResourceType, Value};
use crate::text::excerpt;

impl Patch {
    /// Parses the body of a PATCH request.
    pub fn read(resource_type: &ResourceType, body: &Map<String, Json>) -> Result<Self, Error> {
        Self::parse(resource_type, body, false)
    }

    /// Like `read`, but leaves out each value that does not fit its attribute's type.
    pub fn read_leniently(
        resource_type: &ResourceType,
        body: &Map<String, Json>,
    ) -> Result<Self, Error> {
        Self::parse(resource_type, body, true)
    }

    fn parse(
        resource_type: &ResourceType,
        body: &Map<String, Json>,
        is_lenient: bool,
    ) -> Result<Self, Error> {
        let operations = match member(body, "Operations") {
            Some(Json::Array(operations)) if !operations.is_empty() => operations,
            _ => {
                let detail = "A PATCH needs `Operations`, an array of one or more.";
                return Err(InvalidSyntax.with_detail(detail));
            }
        };
        if operations.len() > MAX_OPERATIONS {
            let detail = format!("A PATCH may have {MAX_OPERATIONS} operations at most.");
            return Err(TooLarge.with_detail(detail));
        }

        let mut builder = PatchBuilder {
            resource_type,
            patch: Self::default(),
            is_lenient,
        };
        for operation in operations {
            builder.add_operation(operation)?;
        }
        Ok(builder.patch)
    }
}

/// The `op` of an operation.
#[derive(Clone, Copy, PartialEq)]
enum Verb {
    Add,
    Replace,
    Remove,
}

fn parse_verb(operation: &Map<String, Json>) -> Result<Verb, Error> {
    let op = member(operation, "op").and_then(Json::as_str);
    match op.map(str::to_ascii_lowercase).as_deref() {
        Some("add") => Ok(Verb::Add),
        Some("replace") => Ok(Verb::Replace),
        Some("remove") => Ok(Verb::Remove),
        _ => Err(InvalidSyntax.with_detail("`op` must be add, replace or remove.")),
    }
}

/// Returns an operation's `path`. An empty one counts as absent.
fn parse_path(operation: &Map<String, Json>) -> Result<Option<&str>, Error> {
    match member(operation, "path") {
        None => Ok(None),
        Some(Json::String(path)) if path.is_empty() => Ok(None),
        Some(Json::String(path)) => Ok(Some(path)),
        Some(_) => Err(InvalidPath.with_detail("`path` must be a string.")),
    }
}

/// Returns an operation's `value`. Only a remove may have none.
fn parse_value(operation: &Map<String, Json>, verb: Verb) -> Result<Option<&Json>, Error> {
    if let Some(value) = member_or_null(operation, "value") {
        return Ok(Some(value));
    }
    if verb != Verb::Remove {
        return Err(InvalidValue.with_detail("An add or replace operation needs a `value`."));
    }

    // A remove without a value removes everything at its path, so ignoring a misspelt `value` key
    // would empty a group.
    let has_misspelt_value = operation
        .values()
        .any(|json| json.is_array() || json.is_object());
    if has_misspelt_value {
        let detail = "A remove operation must list the elements to remove in `value`.";
        return Err(InvalidSyntax.with_detail(detail));
    }
    Ok(None)
}

struct PatchBuilder<'a> {
    resource_type: &'a ResourceType,
    patch: Patch,
    is_lenient: bool,
}

impl PatchBuilder<'_> {
    fn add_operation(&mut self, operation: &Json) -> Result<(), Error> {
        let Json::Object(operation) = operation else {
            return Err(InvalidSyntax.with_detail("Each operation must be an object."));
        };
        let verb = parse_verb(operation)?;
        let sent = parse_value(operation, verb)?;

        if let Some(path) = parse_path(operation)? {
            let target = Target::parse(self.resource_type, path)?;
            return self.add_target(verb, path, target, sent);
        }
        if verb == Verb::Remove {
            return Err(NoTarget.with_detail("A remove operation needs a `path`."));
        }
        let value = sent.unwrap_or(&Json::Null);
        let Json::Object(members) = value else {
            let expected = "an object when there is no `path`";
            return Err(wrong_type("value", expected, value));
        };
        self.add_members(verb, "", members)
    }

    /// Adds the steps for an object of attributes. Each key is treated as a path, because Entra
    /// sends keys such as `name.familyName` and names with a URN.
    fn add_members(
        &mut self,
        verb: Verb,
        prefix: &str,
        members: &Map<String, Json>,
    ) -> Result<(), Error> {
        for (key, value) in members {
            if input::is_schemas(key) {
                continue;
            }
            let name = format!("{prefix}{key}");
            let target = if key.contains('[') {
                Target::parse(self.resource_type, &name)?
            } else {
                self.resolve_leniently(name.trim())
            };

            // Okta and authentik send back the resource that they read, with `meta` and `groups`.
            // Read-only attributes are therefore ignored, except that an `id` has to match.
            if let Target::Path(path) = &target
                && self.is_read_only(path)
                && (path.attribute != Common::ID || input::is_blank(value))
            {
                continue;
            }
            self.add_target(verb, &name, target, Some(value))?;
        }
        Ok(())
    }

    /// Resolves a name. Unlike in a `path`, an unknown attribute is not an error.
    fn resolve_leniently(&self, name: &str) -> Target {
        match self.resource_type.lookup(name) {
            ResolvedName::Attribute(index, sub) => Target::Path(Path::to(index, sub)),
            ResolvedName::Section(section) => Target::Section(section),
            ResolvedName::UnknownSchema | ResolvedName::UnknownAttribute => Target::Unknown,
        }
    }

    /// Adds the steps for one target. `name` is the client's spelling of it.
    fn add_target(
        &mut self,
        verb: Verb,
        name: &str,
        target: Target,
        sent: Option<&Json>,
    ) -> Result<(), Error> {
        let value = sent.unwrap_or(&Json::Null);
        match target {
            Target::Path(path) => self.add_path(verb, path, sent),
            Target::Section(section) => self.add_section(verb, name, section, value),
            Target::Unknown => {
                if verb != Verb::Remove && !input::is_blank(value) {
                    self.patch.unknown.push(excerpt(name).to_owned());
                }
                Ok(())
            }
        }
    }

    fn add_path(&mut self, verb: Verb, path: Path, sent: Option<&Json>) -> Result<(), Error> {
        let value = sent.unwrap_or(&Json::Null);
        if verb != Verb::Remove {
            // RFC 7644 §3.5.2 lets a client add an extension's URN to `schemas`, but we derive
            // `schemas` from the data.
            if path.attribute == Common::SCHEMAS {
                return Ok(());
            }
            // As in a PUT, a client that has no password to send must not clear the current one.
            if input::is_blank(value) && path.is_secret(&self.resource_type.attributes) {
                return Ok(());
            }
        }

        let action = match self.parse_action(verb, &path, sent) {
            Err(error) if self.is_lenient && error.kind == InvalidValue => {
                let name = self.resource_type.name_of(path.attribute, path.sub);
                self.patch.unknown.push(name);
                return Ok(());
            }
            parsed => parsed?,
        };
        if verb == Verb::Remove {
            self.patch.removed.push(path.attribute);
        }
        self.patch.steps.push(Step { path, action });
        Ok(())
    }

    /// Adds the steps for an operation on a whole schema.
    fn add_section(
        &mut self,
        verb: Verb,
        name: &str,
        section_index: usize,
        value: &Json,
    ) -> Result<(), Error> {
        let section = &self.resource_type.sections[section_index];
        // A remove that lists attributes removes only those.
        if let Json::Object(members) = value {
            return self.add_members(verb, &format!("{}:", section.urn), members);
        }

        let is_core = section_index == 0;
        if is_core {
            return Err(InvalidPath.with_detail("The core schema cannot be removed."));
        }
        if !value.is_null() {
            return Err(wrong_type(name, "an object", value));
        }

        for index in section.range.clone() {
            let path = Path::to(index, None);
            if !self.is_read_only(&path) {
                let action = Action::Set(None);
                self.patch.steps.push(Step { path, action });
            }
        }
        Ok(())
    }

    fn is_read_only(&self, path: &Path) -> bool {
        let attributes = &self.resource_type.attributes;
        attributes[path.attribute].mutability == Mutability::ReadOnly
            || path.leaf(attributes).mutability == Mutability::ReadOnly
    }

    fn parse_action(
        &mut self,
        verb: Verb,
        path: &Path,
        sent: Option<&Json>,
    ) -> Result<Action, Error> {
        let json = sent.unwrap_or(&Json::Null);
        let attributes = &self.resource_type.attributes;
        if self.is_read_only(path) {
            return match input::from_json(path.leaf(attributes), json) {
                Ok(Some(value)) if verb != Verb::Remove => Ok(Action::RequireUnchanged(value)),
                _ => Err(read_only_error(self.resource_type, path)),
            };
        }

        let name = self.resource_type.name_of(path.attribute, None);
        let attribute = &attributes[path.attribute];
        if verb == Verb::Remove
            && sent == Some(&Json::Null)
            && can_remove_unnamed_ids(attribute, path)
        {
            return Err(InvalidValue.with_detail(format!(
                "`value` is null. List the `{name}` to remove, or leave `value` out to remove all."
            )));
        }

        let mut parser = ActionParser {
            attribute,
            json,
            reader: Reader {
                name: &name,
                unknown: &mut self.patch.unknown,
            },
        };
        match (verb, &path.selector, path.sub) {
            (Verb::Remove, None, Some(sub)) => parser.remove_sub_attribute(sub),
            (Verb::Remove, Some(_), Some(sub)) => Ok(Action::Assign(vec![(sub, None)])),
            (Verb::Remove, Some(selector), None) => parser.remove_selected(selector),
            (Verb::Remove, None, None) => parser.remove_attribute(),
            (Verb::Add | Verb::Replace, _, Some(sub)) => parser.write_sub_attribute(sub),
            (Verb::Add | Verb::Replace, Some(_), None) => parser.write_selected(verb),
            (Verb::Add | Verb::Replace, None, None) => parser.write_attribute(verb),
        }
    }
}

/// Whether the path is to a list of references and does not name the ids in it. A null `value` is
/// then most likely a list that the client failed to fill in, and must not empty a group.
fn can_remove_unnamed_ids(attribute: &Attribute, path: &Path) -> bool {
    let names_ids = path
        .selector
        .as_ref()
        .is_some_and(|selector| selected_ids(attribute, selector).is_some());
    attribute.lists_ids() && !names_ids
}

/// Returns the only ids that the selector can match, if it names them.
fn selected_ids<'a>(attribute: &Attribute, selector: &'a Filter) -> Option<Vec<&'a Value>> {
    // Within a selector, an element of a simple attribute is its own sub-attribute 0.
    selector.candidates(attribute.value_sub().unwrap_or(0))
}

/// Turns the value of an operation on a writable attribute into an [`Action`]. There is one method
/// for each form of path.
struct ActionParser<'a> {
    attribute: &'a Attribute,
    json: &'a Json,
    reader: Reader<'a>,
}

impl ActionParser<'_> {
    /// Parses a remove of `attribute[selector]`.
    fn remove_selected(&mut self, selector: &Filter) -> Result<Action, Error> {
        let attribute = self.attribute;
        let lists_references =
            attribute.multi_valued && attribute.is_reference() && !self.json.is_null();
        if !lists_references {
            return Ok(Action::RemoveSelected);
        }

        if selected_ids(attribute, selector).is_some() {
            return Ok(Action::RemoveSelected);
        }
        // The listed members narrow a selector that names no ids, like `members[type eq "User"]`.
        Ok(Action::RemoveListed(self.read_elements()?))
    }

    /// Parses a remove of `attribute`.
    fn remove_attribute(&mut self) -> Result<Action, Error> {
        // In the RFC a remove has no value, but Entra lists the members to remove in one. Only
        // those may be removed.
        if self.attribute.multi_valued && !self.json.is_null() {
            return Ok(Action::RemoveListed(self.read_elements()?));
        }
        // Remove only the manager that is named, because a new one may have been added just before.
        if self.attribute.is_reference()
            && let Ok(Some(reference)) = self.reader.value(self.attribute, self.json)
        {
            return Ok(Action::RemoveListed(vec![reference]));
        }
        // Likewise, remove only the sub-attributes that are named.
        if self.attribute.is_complex()
            && !self.attribute.is_reference()
            && let Json::Object(members) = self.json
            && !members.is_empty()
        {
            let subs = members.keys().filter_map(|name| self.attribute.sub(name));
            return Ok(Action::Assign(subs.map(|sub| (sub, None)).collect()));
        }
        Ok(Action::Set(None))
    }

    /// Parses a remove of `attribute.sub`. With a `value`, `roles.value` removes only those roles.
    fn remove_sub_attribute(&mut self, sub: usize) -> Result<Action, Error> {
        let attribute = self.attribute;
        if attribute.multi_valued && attribute.value_sub() == Some(sub) && !self.json.is_null() {
            return Ok(Action::RemoveListed(self.read_elements()?));
        }
        Ok(Action::Assign(vec![(sub, None)]))
    }

    /// Parses an add or replace of `attribute.sub` or `attribute[selector].sub`.
    fn write_sub_attribute(&mut self, sub: usize) -> Result<Action, Error> {
        let value = self.reader.sub_value(self.attribute, sub, self.json)?;
        let mut assignments = vec![(sub, value)];
        if self.attribute.accepts_json_in_value {
            input::unwrap_json_value(self.attribute, &mut assignments);
        }
        Ok(Action::Assign(assignments))
    }

    /// Parses an add or replace of `attribute[selector]`.
    fn write_selected(&mut self, verb: Verb) -> Result<Action, Error> {
        let attribute = self.attribute;
        let item = self.reader.only_item(attribute, self.json)?;
        if verb == Verb::Add && attribute.is_complex() {
            return Ok(Action::Assign(self.reader.assignments(attribute, item)?));
        }

        let value = self.reader.value(attribute, item)?;
        match Value::elements_or_empty(value).pop() {
            Some(element) => Ok(Action::ReplaceSelected(element)),
            None => Ok(Action::RemoveSelected),
        }
    }

    /// Parses an add or replace of `attribute`.
    fn write_attribute(&mut self, verb: Verb) -> Result<Action, Error> {
        let attribute = self.attribute;
        if verb == Verb::Add && attribute.multi_valued {
            let added = self.read_elements()?;
            if attribute.count_primaries(&added) > 1 {
                return Err(multiple_primaries_error(self.reader.name));
            }
            return Ok(Action::Append(added));
        }

        // A reference is complex but is replaced whole, so that a new `value` does not keep the
        // old `$ref`.
        if attribute.multi_valued || !attribute.is_complex() || attribute.is_reference() {
            return Ok(Action::Set(self.reader.value(attribute, self.json)?));
        }

        // Any other complex value is merged: sub-attributes that are not named stay unchanged.
        let item = self.reader.only_item(attribute, self.json)?;
        if !item.is_object() && input::is_blank(item) {
            return Ok(Action::Set(None));
        }
        Ok(Action::Assign(self.reader.assignments(attribute, item)?))
    }

    fn read_elements(&mut self) -> Result<Vec<Value>, Error> {
        let value = self.reader.value(self.attribute, self.json)?;
        Ok(Value::elements_or_empty(value))
    }
}
