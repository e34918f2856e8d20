//! From the resource that a client wants to the change that the backend needs.

use std::collections::{BTreeSet, HashSet};

use indexmap::IndexSet;

use super::codec::Unfit;
use super::format::Format;
use super::rows::Table;
use super::rule::{Failure, Output, Rule};
use super::{Aliases, Binding, Mapping, PasswordHash, ResourceMapping, Unmapped, rows, slots};
use crate::record::{Change, FieldId, Record, RecordRef, ResourceTypeId, Scalar, Update};
use crate::scim::edit::Edit;
use crate::scim::schema::Mutability;
use crate::scim::{Attribute, Error, ErrorKind, Object, Value, input};

/// Keeps a body full of unknown names from flooding the log.
const MAX_DROPPED: usize = 100;

/// The resource as it stands, and the record that it was read from.
#[derive(Clone, Copy)]
pub struct Before<'a> {
    pub resource: &'a Object,
    pub record: &'a Record,
    pub aliases: &'a Aliases,
}

/// A change, and what must still be settled with the backend's help before it is made.
#[derive(Debug, Default)]
pub struct Draft {
    pub change: Change,
    pub references: Vec<ReferenceEdit>,
    /// Fields that take the first of these values that no other record holds.
    pub first_free: Vec<(FieldId, Vec<String>)>,
    /// Fields whose new value no other record may hold.
    pub unique: Vec<FieldId>,
    /// Fields whose new value must be hashed.
    pub hashed: Vec<(FieldId, PasswordHash)>,
    /// The attributes that differ.
    pub changed: BTreeSet<usize>,
    /// Names of the data that is held nowhere.
    pub dropped: Vec<String>,
}

#[derive(Debug)]
pub struct ReferenceEdit {
    pub attribute: usize,
    /// Ids that may name nothing.
    pub added: Vec<String>,
    pub removed: Vec<(FieldId, RecordRef)>,
    /// Whether any of the references that were loaded stay.
    pub some_stay: bool,
}

impl Mapping {
    /// With no `before`, drafts a new record.
    pub fn draft(
        &self,
        type_id: ResourceTypeId,
        before: Option<Before<'_>>,
        edit: &Edit,
    ) -> Result<Draft, Error> {
        let mapping = &self.resources[type_id];
        let nothing = Object::default();
        let old = before.map_or(&nothing, |before| before.resource);
        let mut draft = Draft {
            dropped: edit.unknown.clone(),
            ..Draft::default()
        };
        for (index, attribute) in mapping
            .attributes()
            .iter()
            .enumerate()
            .filter(|(_, it)| it.mutability != Mutability::ReadOnly)
        {
            if old.elements(index) != edit.resource.elements(index)
                || (attribute.is_secret() && edit.mentioned.contains(&index))
            {
                draft.changed.insert(index);
            }
        }
        mapping.draft_values(before, edit, &mut draft)?;
        for index in draft.changed.clone() {
            let wanted = edit.resource.elements(index);
            let mut lost = mapping.cannot_hold(
                index,
                old.get(index),
                edit.resource.get(index),
                before.is_none(),
            );
            match &mapping.bindings[index] {
                Some(Binding::Rows {
                    field,
                    width,
                    rules,
                }) => {
                    let attribute = &mapping.attributes()[index];
                    let rows = before.map_or(&[][..], |before| before.record.rows(*field));
                    let difference = Table {
                        attribute,
                        rules,
                        width: *width,
                    }
                    .difference(rows, wanted);
                    let difference = difference
                        .map_err(|failure| refusal(&format!("`{}`", attribute.name), failure))?;
                    lost.extend(difference.unlisted.iter().map(|sub| {
                        mapping
                            .resource_type
                            .name_of(index, Some(*sub).filter(|_| attribute.is_complex()))
                    }));
                    if !difference.edits.is_empty() {
                        draft.change.put(*field, Update::Rows(difference.edits));
                    }
                }
                Some(Binding::Links { on_create_only, .. })
                    if before.is_none() || !on_create_only =>
                {
                    draft
                        .references
                        .push(self.reference_edit(mapping, index, before, wanted));
                }
                _ => {}
            }
            if !mapping.keeps(index) {
                draft.dropped.extend(lost);
            }
        }
        let dropped: IndexSet<String> = draft.dropped.drain(..).collect();
        draft.dropped = dropped.into_iter().take(MAX_DROPPED).collect();
        match (mapping.unmapped, draft.dropped.first()) {
            (Unmapped::Reject, Some(name)) => {
                Err(ErrorKind::InvalidValue
                    .with_detail(format!("This service cannot store `{name}`.")))
            }
            _ => Ok(draft),
        }
    }

    fn reference_edit(
        &self,
        mapping: &ResourceMapping,
        index: usize,
        before: Option<Before<'_>>,
        wanted: &[Value],
    ) -> ReferenceEdit {
        let attribute = &mapping.attributes()[index];
        let wanted: IndexSet<&str> = wanted
            .iter()
            .filter_map(|element| input::referenced_id(attribute, element))
            .collect();
        let (mut stay, mut removed) = (HashSet::new(), Vec::new());
        for (before, &field) in before.iter().flat_map(|before| {
            mapping
                .link_fields(index)
                .iter()
                .map(move |field| (before, field))
        }) {
            for linked in before.record.links(field) {
                let id = self.id_of(&linked.link, before.aliases);
                if wanted.contains(id.as_str()) {
                    stay.insert(id);
                } else {
                    removed.push((field, linked.link.clone()));
                }
            }
        }
        let added = wanted
            .into_iter()
            .filter(|id| !stay.contains(*id))
            .map(str::to_owned)
            .collect();
        ReferenceEdit {
            attribute: index,
            added,
            removed,
            some_stay: !stay.is_empty(),
        }
    }
}

impl ResourceMapping {
    /// Fills in the `default` of each simple attribute that a new resource lacks, so that expressions see it too.
    pub fn apply_defaults(&self, resource: &mut Object) {
        for rule in &self.rules {
            let (Some(path), Some(default)) = (&rule.path, &rule.default) else {
                continue;
            };
            if path.sub.is_none() && resource.get(path.attribute).is_none() {
                resource.set(path.attribute, default.clone());
            }
        }
    }

    /// Gives each attribute that a new resource lacks, and whose field always reads as something, the value that a new
    /// record would show. A record that is used again would otherwise pass on its flags.
    pub fn apply_blanks(&self, resource: &mut Object) {
        for rule in self
            .rules
            .iter()
            .filter(|rule| rule.codec.cannot_be_absent())
        {
            let constant = self
                .rules
                .iter()
                .filter(|other| other.field == rule.field)
                .find_map(|other| other.constant.clone());
            let blank = constant.or(rule.codec.bit.map(|_| "0".into()));
            let value = rule
                .codec
                .decode(rule.attribute(self.attributes()), blank.as_ref());
            let Some((path, value)) = rule
                .path
                .as_ref()
                .filter(|path| path.selector.is_none())
                .zip(value)
            else {
                continue;
            };
            let held = resource.get(path.attribute);
            match path.sub {
                None if held.is_none() => resource.set(path.attribute, value),
                Some(sub) if held.and_then(|held| held.sub(sub)).is_none() => {
                    let mut parts = held.and_then(Value::as_object).cloned().unwrap_or_default();
                    parts.set(sub, value);
                    resource.set(path.attribute, parts.into_value());
                }
                _ => {}
            }
        }
    }

    /// Runs the rules on single-valued fields whose inputs have changed.
    fn draft_values(
        &self,
        before: Option<Before<'_>>,
        edit: &Edit,
        draft: &mut Draft,
    ) -> Result<(), Error> {
        let scope = self.attributes();
        let new = self.seated(&edit.resource);
        let old = before.map(|before| self.seated(before.resource));
        for rule in self.rules.iter().filter(|rule| !rule.only_reads(scope)) {
            let Some(field) = rule.field else { continue };
            let is_stirred = |old| {
                !rule.on_create_only
                    && rule.is_stirred(scope, old, &new, |index| edit.mentioned.contains(&index))
            };
            if !old.as_ref().is_none_or(is_stirred) {
                continue;
            }
            // An expression takes no value for "not false", which would let a leaver back in.
            let is_switch = |path: &crate::scim::path::Path| {
                Some(path.attribute) == self.active_attribute && new.get(path.attribute).is_none()
            };
            if rule.write.is_some()
                && rule.path_or_inputs().any(is_switch)
                && before.is_some_and(|it| self.is_disabled(it.resource))
            {
                continue;
            }
            let stored = before.and_then(|before| before.record.value(field));
            let held = draft.change.value(field).or(stored).cloned();
            let source = || {
                self.sources_of(field.into())
                    .unwrap_or_else(|| "a value of its own".to_owned())
            };
            let output = rule.write(scope, &new, held.as_ref(), before.is_none());
            let value = match output.map_err(|failure| refusal(&source(), failure))? {
                Output::Untouched => continue,
                Output::FirstFree(candidates) if candidates.is_empty() => {
                    return Err(ErrorKind::InvalidValue.with_detail(format!(
                        "The mapping needs {} to make a name from.",
                        source()
                    )));
                }
                Output::FirstFree(candidates) => {
                    draft.first_free.push((field, candidates));
                    continue;
                }
                Output::Value(value) => value,
            };
            let is_blind =
                before.is_some() && rule.path_or_inputs().any(|path| path.is_secret(scope));
            if !is_blind && value.as_ref().map(Scalar::text) == stored.map(Scalar::text) {
                draft.change.discard(field);
                continue;
            }
            if let (Some(Format::Hash(hash)), true) = (
                &rule.codec.format,
                value.is_some() && value != rule.placeholder,
            ) {
                draft.hashed.push((field, *hash));
            }
            if rule.unique && value.is_some() && value != rule.placeholder {
                draft.unique.push(field);
            }
            draft.change.put(field, Update::Set(value));
        }
        Ok(())
    }

    /// The resource as rules see it: each slot's element first and labelled, and no lists of references.
    pub(super) fn seated(&self, resource: &Object) -> Object {
        let seen =
            resource
                .iter()
                .filter_map(|(index, value)| match (&self.bindings[index], value) {
                    (Some(Binding::Slots(slots)), Value::List(elements)) => Some((
                        index,
                        slots::seat(slots, &self.attributes()[index], elements).into_value()?,
                    )),
                    (Some(Binding::Links { .. } | Binding::Backlinks), Value::List(_)) => None,
                    _ => Some((index, value.clone())),
                });
        seen.collect()
    }

    /// Names the parts of a changed attribute that no field will hold.
    pub(super) fn cannot_hold(
        &self,
        index: usize,
        old: Option<&Value>,
        new: Option<&Value>,
        creating: bool,
    ) -> Vec<String> {
        let attribute = &self.attributes()[index];
        let name = |sub| self.resource_type.name_of(index, sub);
        let writes = |rule: &&Rule| rule.field.is_some() && (creating || !rule.on_create_only);
        let is_taken =
            |rules: &[Rule], attribute: usize, sub: Option<usize>, element: Option<&Value>| {
                rules
                    .iter()
                    .filter(writes)
                    .flat_map(Rule::path_or_inputs)
                    .any(|path| {
                        let selects = |selector: &crate::scim::filter::Filter| {
                            element.is_none_or(|element| {
                                selector.selects(&self.attributes()[index], element)
                            })
                        };
                        path.attribute == attribute
                            && (sub.is_none() || path.sub == sub)
                            && path.selector.as_ref().is_none_or(selects)
                    })
            };
        let Some(new) = new else { return Vec::new() };
        // Nothing is lost of a part that reads back as it is, whoever supplies it.
        let mut shown: HashSet<(usize, &Value)> = old
            .iter()
            .flat_map(|old| old.elements())
            .filter_map(Value::as_object)
            .flat_map(Object::iter)
            .collect();
        let constants = self.constants(index);
        shown.extend(
            constants
                .iter()
                .filter_map(|(sub, value)| Some(((*sub)?, value))),
        );
        let parts = |element: &Value| -> Vec<usize> {
            let parts = element.as_object().into_iter().flat_map(Object::iter);
            parts
                .filter(|part| !shown.contains(part))
                .map(|(sub, _)| sub)
                .collect()
        };
        let untaken = |element: &Value| -> Vec<String> {
            let subs = parts(element)
                .into_iter()
                .filter(|sub| !attribute.labels().contains(&Some(*sub)));
            subs.filter(|sub| !is_taken(&self.rules, index, Some(*sub), Some(element)))
                .map(|sub| name(Some(sub)))
                .collect()
        };
        match &self.bindings[index] {
            Some(Binding::Links { on_create_only, .. }) if creating || !on_create_only => {
                Vec::new()
            }
            Some(Binding::Rows { rules, .. }) => {
                let subs = new
                    .elements()
                    .iter()
                    .flat_map(parts)
                    .filter(|sub| Some(*sub) != attribute.primary_sub());
                subs.filter(|sub| !is_taken(rules, *sub, None, None))
                    .map(|sub| name(Some(sub)))
                    .collect()
            }
            Some(Binding::Slots(slots)) if attribute.multi_valued => {
                let seating = slots::seat(slots, attribute, new.elements());
                let has_slot = |element: &Value| {
                    seating.seated.iter().any(|(slot, _)| {
                        slot.fixed
                            .iter()
                            .all(|(sub, fixed)| element.sub(sub) == Some(fixed))
                    })
                };
                let unseated = seating.left_over.iter().filter(|element| {
                    has_slot(element) || !is_taken(&self.rules, index, None, Some(element))
                });
                let unseated = unseated.map(|element| {
                    match element.sub(attribute.type_sub()).and_then(Value::as_text) {
                        Some(label) => {
                            format!("{}[type eq {:?}]", name(None), crate::text::excerpt(label))
                        }
                        None => name(None),
                    }
                });
                seating
                    .seated
                    .iter()
                    .flat_map(|(_, element)| untaken(&Value::Complex(element.clone())))
                    .chain(unseated)
                    .collect()
            }
            _ if attribute.is_complex()
                && (self.bindings[index].is_some() || self.consumes(index, None)) =>
            {
                new.elements().iter().flat_map(untaken).collect()
            }
            _ if is_taken(&self.rules, index, None, None) => Vec::new(),
            _ if constants
                .iter()
                .any(|(sub, constant)| sub.is_none() && constant == new) =>
            {
                Vec::new()
            }
            _ => vec![name(None)],
        }
    }

    /// What the attribute, or each of its sub-attributes, always reads as.
    fn constants(&self, index: usize) -> Vec<(Option<usize>, Value)> {
        let attribute = &self.attributes()[index];
        let constant = |rule: &Rule, scope: &[Attribute]| {
            rule.constant
                .as_ref()
                .and_then(|_| rule.read(scope, |_| None))
        };
        if let Some(Binding::Rows { rules, .. }) = &self.bindings[index] {
            let part = |rule: &Rule| {
                Some((
                    Some(rule.path.as_ref()?.attribute),
                    constant(rule, &rows::scope(attribute))?,
                ))
            };
            return rules.iter().filter_map(part).collect();
        }
        let own = |rule: &Rule| {
            Some((
                rule.path
                    .as_ref()
                    .filter(|path| path.attribute == index)?
                    .sub,
                constant(rule, self.attributes())?,
            ))
        };
        self.rules.iter().filter_map(own).collect()
    }
}

/// `source` names the attributes, in backticks.
fn refusal(source: &str, failure: Failure) -> Error {
    ErrorKind::InvalidValue.with_detail(match failure {
        Failure::Unfit(Unfit::Unlisted(allowed)) => format!("{source} must be one of: {allowed}."),
        Failure::Unfit(Unfit::Malformed(wanted)) => format!("{source} must be {wanted}."),
        Failure::Expression(error) => format!("The mapping cannot convert {source}: {error}."),
    })
}
