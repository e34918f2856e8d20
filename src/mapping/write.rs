//! Turns a client's edit of a resource into the change that the backend needs.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use indexmap::IndexSet;

use super::codec::EncodeError;
use super::expression::EvalError;
use super::format::Format;
use super::rows::RowMapping;
use super::rule::{Output, Rule, WriteError};
use super::{Aliases, Binding, Mapping, PasswordFormat, ResourceMapping, Unmapped};
use crate::record::{Change, FieldId, Record, RecordRef, ResourceTypeId, RowEdit, Scalar, Update};
use crate::scim::edit::Edit;
use crate::scim::schema::Mutability;
use crate::scim::{Error, ErrorKind, Object, input};

/// Stops a body full of unknown names from flooding the log.
const MAX_DROPPED: usize = 100;

/// The resource before an update, and the record that it was read from.
#[derive(Clone, Copy)]
pub struct Before<'a> {
    pub resource: &'a Object,
    pub record: &'a Record,
    pub aliases: &'a Aliases,
}

/// A change to a record, and the work that needs I/O or time before the change is complete.
#[derive(Debug, Default)]
pub struct Draft {
    /// The updates to values and rows. Links are in `references`.
    pub change: Change,
    pub references: Vec<ReferenceEdit>,
    /// Fields that take the first of these values that no other record has.
    pub unique_candidates: Vec<(FieldId, Vec<String>)>,
    /// Fields whose new value no other record may have.
    pub unique: Vec<FieldId>,
    /// Fields whose new value must be hashed.
    pub hashed: Vec<PendingHash>,
    /// The indexes of the attributes that differ.
    pub changed: BTreeSet<usize>,
    /// The names of the data that neither the backend nor the state store will hold.
    pub dropped: Vec<String>,
    /// The account stays disabled, since it takes a password to enable it and none was sent.
    ignores_enable: bool,
}

/// A field whose new value is still the password itself.
#[derive(Debug)]
pub struct PendingHash {
    pub field: FieldId,
    /// The field that gets the salt, if the hash does not contain it.
    pub salt_field: Option<FieldId>,
    pub format: Arc<PasswordFormat>,
}

/// The change to an attribute that refers to other resources.
#[derive(Debug)]
pub struct ReferenceEdit {
    pub attribute: usize,
    /// The fields that may take the added ids.
    pub fields: Vec<FieldId>,
    /// Ids as the client sent them. They may not exist.
    pub added: Vec<String>,
    pub removed: Vec<(FieldId, RecordRef)>,
    /// Whether any of the references that were loaded remain.
    pub retains_some: bool,
}

impl Mapping {
    /// Drafts an update or, if `before` is `None`, a new record.
    pub fn draft(
        &self,
        type_id: ResourceTypeId,
        before: Option<Before<'_>>,
        edit: &Edit,
    ) -> Result<Draft, Error> {
        let mut drafter = Drafter {
            mapping: self,
            resource: &self.resources[type_id],
            before,
            edit,
            draft: Draft {
                dropped: edit.unknown.clone(),
                ..Draft::default()
            },
        };

        let changed = drafter.changed_attributes();
        drafter.draft_values()?;
        for &index in &changed {
            drafter.draft_attribute(index)?;
        }
        drafter.draft.changed = changed;
        drafter.finish()
    }
}

/// Builds one [`Draft`].
struct Drafter<'a> {
    mapping: &'a Mapping,
    resource: &'a ResourceMapping,
    before: Option<Before<'a>>,
    edit: &'a Edit,
    draft: Draft,
}

impl<'a> Drafter<'a> {
    fn is_creating(&self) -> bool {
        self.before.is_none()
    }

    fn changed_attributes(&self) -> BTreeSet<usize> {
        let empty = Object::default();
        let old = self.before.map_or(&empty, |before| before.resource);

        let mut changed = BTreeSet::new();
        for (index, attribute) in self.resource.attributes().iter().enumerate() {
            if attribute.mutability == Mutability::ReadOnly {
                continue;
            }
            // A secret is never read, so it counts as changed whenever the request mentions it.
            let is_new_secret = attribute.is_secret() && self.edit.mentioned.contains(&index);
            if is_new_secret || old.elements(index) != self.edit.resource.elements(index) {
                changed.insert(index);
            }
        }
        changed
    }

    /// Runs the rules on single-valued fields: all of them on create, and otherwise those whose
    /// inputs changed.
    fn draft_values(&mut self) -> Result<(), Error> {
        let resource = self.resource;
        let new = resource.with_slots_assigned(&self.edit.resource);
        let old = self
            .before
            .map(|before| resource.with_slots_assigned(before.resource));

        for rule in &resource.rules {
            let Some(field) = rule.field else {
                continue;
            };
            if rule.is_read_only(resource.attributes()) {
                continue;
            }
            if let Some(old) = &old
                && !self.runs_on_update(rule, old, &new)
            {
                self.draft.ignores_enable |= resource.enable_needs_secret(rule, old, &new);
                continue;
            }
            self.run_rule(rule, field, &new)?;
        }
        Ok(())
    }

    fn runs_on_update(&self, rule: &Rule, old: &Object, new: &Object) -> bool {
        let is_mentioned = |index| self.edit.mentioned.contains(&index);
        let is_due = rule.inputs_changed(self.resource.attributes(), old, new, is_mentioned)
            || self.resource.must_repeat_disable(rule, self.edit);
        !rule.on_create_only && is_due && !self.could_enable_by_omission(rule, new)
    }

    /// Whether the rule's expression would see no value for `active`, in a resource that is not known
    /// to be enabled. Expressions treat no value as "not false", so it could let a leaver back in.
    fn could_enable_by_omission(&self, rule: &Rule, new: &Object) -> bool {
        let was_active = self.before.and_then(|it| self.resource.active(it.resource));
        rule.write.is_some()
            && self.resource.is_written_from_active(rule)
            && self.resource.active(new).is_none()
            && was_active != Some(true)
    }

    fn run_rule(&mut self, rule: &Rule, field: FieldId, new: &Object) -> Result<(), Error> {
        let scope = self.resource.attributes();
        // `bit` rules share a field, so each builds on what the earlier ones wrote.
        let current = self.draft.change.value(field).or(self.stored_value(field));
        let is_leaver = !self.is_creating() && self.resource.is_disabled(new);
        let output = match rule.write(scope, new, current, self.is_creating()) {
            // A rule that leaves disabled people out must not keep one from being disabled.
            Err(WriteError::Expression(EvalError::ObjectIgnored))
                if is_leaver && !self.resource.decides_active(rule) =>
            {
                Output::Untouched
            }
            result => result.map_err(|error| invalid_value(&self.sources_of(field), error))?,
        };

        match output {
            Output::Untouched => {}
            Output::List(values) => self.set_list(field, values),
            Output::Value(value) if rule.writes_list => self.set_list(field, Vec::from_iter(value)),
            Output::Value(value) => self.set_value(rule, field, value, new),
            Output::Candidates(candidates) if candidates.is_empty() => {
                let sources = self.sources_of(field);
                let detail = format!("The mapping needs {sources} to make a name from.");
                return Err(ErrorKind::InvalidValue.with_detail(detail));
            }
            Output::Candidates(candidates) => {
                self.draft.unique_candidates.push((field, candidates))
            }
        }
        Ok(())
    }

    fn set_value(&mut self, rule: &Rule, field: FieldId, value: Option<Scalar>, new: &Object) {
        let scope = self.resource.attributes();
        // A field that is written from a secret is never read, so its stored value is unknown.
        let is_unknown = rule.is_write_only(scope);
        let is_repeated =
            rule.repeats_disable && self.resource.must_repeat_disable(rule, self.edit);
        let can_compare = self.is_creating() || !(is_unknown || is_repeated);
        let stored = self.stored_value(field);
        if can_compare && value.as_ref().map(Scalar::text) == stored.map(Scalar::text) {
            self.draft.change.discard(field);
            return;
        }

        // What a disable writes in place of the password must not become one.
        let locks_out = rule.has_secret_input(scope)
            && self.resource.is_disabled(new)
            && self.resource.is_written_from_active(rule)
            && !rule.needs_secret(scope, new);
        if value.is_some() && value != rule.placeholder && !locks_out {
            if let Some(Format::Hash(format)) = &rule.codec.format {
                self.draft.hashed.push(PendingHash {
                    field,
                    salt_field: rule.salt_field,
                    format: Arc::clone(format),
                });
            }
            if rule.unique {
                self.draft.unique.push(field);
            }
        } else if let Some(salt_field) = rule.salt_field {
            // Without a password, the salt is cleared or gets the placeholder too.
            self.draft
                .change
                .put(salt_field, Update::Set(value.clone()));
        }
        self.draft.change.put(field, Update::Set(value));
    }

    /// Replaces all the field's rows, because their order is part of the list.
    fn set_list(&mut self, field: FieldId, values: Vec<Scalar>) {
        let old = self
            .before
            .map_or(&[][..], |before| before.record.rows(field));
        let old_texts = old.iter().flatten().flatten().map(Scalar::text);
        if old_texts.eq(values.iter().map(Scalar::text)) {
            return;
        }

        let removals = old.iter().cloned().map(RowEdit::Remove);
        let additions = values
            .into_iter()
            .map(|value| RowEdit::Add(vec![Some(value)]));
        let edits = removals.chain(additions).collect();
        self.draft.change.put(field, Update::Rows(edits));
    }

    fn stored_value(&self, field: FieldId) -> Option<&'a Scalar> {
        self.before?.record.value(field)
    }

    fn sources_of(&self, field: FieldId) -> String {
        let sources = self.resource.source_attributes(field.into());
        sources.unwrap_or_else(|| "a value of its own".to_owned())
    }

    /// Drafts the rows or references of a changed attribute, and notes what is dropped of it.
    fn draft_attribute(&mut self, index: usize) -> Result<(), Error> {
        let resource = self.resource;
        let old = self.before.and_then(|before| before.resource.get(index));
        let new = self.edit.resource.get(index);
        let mut unmapped = resource.unmapped_parts(index, old, new, self.is_creating());

        match &resource.bindings[index] {
            Some(Binding::Rows(rows)) => unmapped.extend(self.draft_rows(index, rows)?),
            Some(Binding::Links { fields, .. }) if self.is_creating() => {
                self.draft_links(index, fields)?
            }
            Some(Binding::Links { updatable, .. }) => self.draft_links(index, updatable)?,
            _ => {}
        }

        if !resource.keeps(index) {
            self.draft.dropped.extend(unmapped);
        }
        Ok(())
    }

    /// Returns the names of the sub-attributes that had a value which `values` does not list.
    fn draft_rows(&mut self, index: usize, rows: &RowMapping) -> Result<Vec<String>, Error> {
        let resource_type = &self.resource.resource_type;
        let attribute = &resource_type.attributes[index];
        let stored = match self.before {
            Some(before) => before.record.rows(rows.field),
            None => &[],
        };

        let diff = rows
            .diff(attribute, stored, self.edit.resource.elements(index))
            .map_err(|error| invalid_value(&format!("`{}`", attribute.name), error))?;
        if !diff.edits.is_empty() {
            self.draft.change.put(rows.field, Update::Rows(diff.edits));
        }

        let name_of = |sub| {
            if attribute.is_complex() {
                resource_type.name_of(index, Some(sub))
            } else {
                resource_type.name_of(index, None)
            }
        };
        Ok(diff.unlisted.into_iter().map(name_of).collect())
    }

    /// Drafts the change to the fields that this request may write.
    fn draft_links(&mut self, index: usize, writable: &[FieldId]) -> Result<(), Error> {
        // A single reference with `apply: create` is dropped and logged, like any such value.
        if writable.is_empty() && !self.resource.attributes()[index].multi_valued {
            return Ok(());
        }

        // Dropping a removal would tell the client that a member has lost access.
        let references = self.reference_edit(index, writable);
        if references
            .removed
            .iter()
            .any(|(field, _)| !writable.contains(field))
        {
            let name = self.resource.resource_type.name_of(index, None);
            return Err(ErrorKind::Mutability.with_detail(format!(
                "One of `{name}` cannot be removed: the mapping writes it only on create."
            )));
        }
        if !writable.is_empty() {
            self.draft.references.push(references);
        }
        Ok(())
    }

    fn reference_edit(&self, index: usize, writable: &[FieldId]) -> ReferenceEdit {
        let attribute = &self.resource.attributes()[index];
        let elements = self.edit.resource.elements(index);
        let wanted: IndexSet<&str> = elements
            .iter()
            .filter_map(|element| input::referenced_id(attribute, element))
            .collect();

        let mut retained = HashSet::new();
        let mut removed = Vec::new();
        if let Some(before) = self.before {
            for &field in self.resource.link_fields(index) {
                for target in before.record.links(field) {
                    let id = self.mapping.id_of(&target.link, before.aliases);
                    if wanted.contains(id.as_str()) {
                        retained.insert(id);
                    } else {
                        removed.push((field, target.link.clone()));
                    }
                }
            }
        }

        let added = wanted.into_iter().filter(|id| !retained.contains(*id));
        ReferenceEdit {
            attribute: index,
            fields: writable.to_vec(),
            added: added.map(str::to_owned).collect(),
            removed,
            retains_some: !retained.is_empty(),
        }
    }

    /// Applies the `unmapped` policy to what was dropped.
    fn finish(self) -> Result<Draft, Error> {
        let mut draft = self.draft;
        // Clients repeat `active: true` beside other changes, which a refusal would stop too.
        if draft.ignores_enable && draft.changed.len() == 1 {
            let detail = "This account can be enabled only together with a new `password`.";
            return Err(ErrorKind::InvalidValue.with_detail(detail));
        }
        if draft.ignores_enable {
            draft.dropped.push("active".to_owned());
        }

        if self.resource.unmapped == Unmapped::Reject
            && let Some(name) = draft.dropped.first()
        {
            let detail = format!("This service cannot store `{name}`.");
            return Err(ErrorKind::InvalidValue.with_detail(detail));
        }

        let distinct: IndexSet<String> = draft.dropped.drain(..).collect();
        draft.dropped = distinct.into_iter().take(MAX_DROPPED).collect();
        Ok(draft)
    }
}

/// The client's error for a value that a rule cannot write. `source` names the attributes, in
/// backticks.
fn invalid_value(source: &str, error: WriteError) -> Error {
    let detail = match error {
        WriteError::Encode(EncodeError::Unlisted { allowed }) => {
            format!("{source} must be one of: {allowed}.")
        }
        WriteError::Encode(EncodeError::Malformed { expected }) => {
            format!("{source} must be {expected}.")
        }
        WriteError::Expression(error) => format!("The mapping cannot convert {source}: {error}."),
    };
    ErrorKind::InvalidValue.with_detail(detail)
}
