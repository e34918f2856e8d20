//! Finds the values that a backend accepted and did not store, such as an API's read-only field.

use std::borrow::Cow;
use std::collections::HashSet;

use super::stored::merge;
use super::{Aliases, Mapping, ReadContext, ResourceMapping};
use crate::record::{Change, Field, FieldId, Record, ResourceTypeId, Row, RowEdit, Scalar, Update};
use crate::scim::Object;
use crate::text::name::letters_and_digits;

/// A write, and the record as it reads back afterwards.
#[derive(Clone, Copy)]
pub struct Outcome<'a> {
    /// `None` for a create.
    pub before: Option<&'a Record>,
    pub change: &'a Change,
    pub after: &'a Record,
}

impl Mapping {
    /// Puts the backend's values in `wanted` wherever the write had no effect, so that
    /// `unmapped: keep` cannot show what the backend lacks. Returns the names of those attributes.
    pub fn discard_unapplied(
        &self,
        type_id: ResourceTypeId,
        outcome: Outcome<'_>,
        wanted: &mut Cow<'_, Object>,
    ) -> Vec<String> {
        let resource = &self.resources[type_id];
        let Some(expected) = self.expected_record(type_id, outcome) else {
            return Vec::new();
        };
        let context = ReadContext {
            base_url: "",
            aliases: &Aliases::new(),
            indirect: &[],
            with_members: false,
        };
        let expected = self.read(type_id, &expected, context);
        let mut actual = self.read(type_id, outcome.after, context);

        let mut names = Vec::new();
        for (index, attribute) in resource.attributes().iter().enumerate() {
            if expected.get(index) != actual.get(index) {
                let wanted = wanted.to_mut();
                let sent = wanted.take(index);
                wanted.set(
                    index,
                    merge(attribute, sent, expected.get(index), actual.take(index)),
                );
                names.push(resource.resource_type.name_of(index, None));
            }
        }
        names
    }

    /// The record with the updates that it does not show. `None` if it shows them all.
    fn expected_record(&self, type_id: ResourceTypeId, outcome: Outcome<'_>) -> Option<Record> {
        let mut expected = None;
        for (field, update) in &outcome.change.updates {
            let content = match update {
                _ if self.layouts[type_id].fields[*field].write_only => None,
                Update::Set(value)
                    if outcome.lacks(&self.resources[type_id], *field, value.as_ref()) =>
                {
                    Some(value.clone().map_or(Field::Empty, Field::Value))
                }
                Update::Rows(edits) => outcome.expected_rows(*field, edits),
                Update::Set(_) | Update::Links { .. } => None,
            };
            if let Some(content) = content
                && let Some(place) = expected
                    .get_or_insert_with(|| outcome.after.clone())
                    .fields
                    .get_mut(*field)
            {
                *place = content;
            }
        }
        expected
    }
}

impl Outcome<'_> {
    /// The single-valued fields that still have the value which the write was to replace.
    pub fn unchanged_fields(self) -> impl Iterator<Item = FieldId> {
        self.change
            .updates
            .iter()
            .filter_map(move |(field, update)| {
                let Update::Set(value) = update else {
                    return None;
                };
                let old = self.before?.value(*field)?;
                let is_unchanged =
                    self.after.value(*field) == Some(old) && !is_alike(value.as_ref(), Some(old));
                is_unchanged.then_some(*field)
            })
    }

    /// Whether the field was left as it was or empty, rather than given the value in some form.
    fn lacks(self, resource: &ResourceMapping, field: FieldId, value: Option<&Scalar>) -> bool {
        let actual = self.after.value(field);
        if is_alike(value, actual) {
            return false;
        }
        if value.is_none() || actual.is_none() {
            return true;
        }

        match self.before {
            Some(before) => before.value(field) == actual,
            // Another value is the backend's default, unless it may be a name that the backend has
            // respelled or a time that it has rounded.
            None => !resource.rules.iter().any(|rule| {
                rule.field == Some(field) && (rule.unique || rule.codec.format.is_some())
            }),
        }
    }

    /// The rows after the edits. `None` if the record shows them all, in some form.
    fn expected_rows(self, field: FieldId, edits: &[RowEdit]) -> Option<Field> {
        let mut added = Vec::new();
        let mut removed = HashSet::new();
        for edit in edits {
            if let RowEdit::Add(row) | RowEdit::Alter { to: row, .. } = edit {
                added.push(row);
            }
            if let RowEdit::Remove(row) | RowEdit::Alter { from: row, .. } = edit {
                removed.insert(row);
            }
        }

        // The backend may fill in the columns that were left empty.
        let width = added.first().map_or(0, |row| row.len());
        let columns: Vec<usize> = (0..width)
            .filter(|column| {
                added
                    .iter()
                    .all(|row| matches!(row.get(*column), Some(Some(_))))
            })
            .collect();
        let form = |row: &Row| -> Vec<Option<String>> {
            let cells = columns.iter().filter_map(|column| row.get(*column));
            cells.map(|cell| cell.as_ref().map(plain_text)).collect()
        };

        let actual = self.after.rows(field);
        let actual_forms: HashSet<_> = actual.iter().map(form).collect();
        let added_forms: HashSet<_> = added.iter().copied().map(form).collect();
        let is_leftover = |row: &Row| removed.contains(row) && !added_forms.contains(&form(row));
        if added_forms.is_subset(&actual_forms) && !actual.iter().any(is_leftover) {
            return None;
        }

        let before = self.before.map_or(&[][..], |before| before.rows(field));
        let kept = before.iter().filter(|row| !removed.contains(row));
        Some(Field::Rows(kept.chain(added).cloned().collect()))
    }
}

/// Backends change letter case, spaces and punctuation, as in a phone number.
fn is_alike(first: Option<&Scalar>, second: Option<&Scalar>) -> bool {
    first.map(plain_text) == second.map(plain_text)
}

fn plain_text(value: &Scalar) -> String {
    match letters_and_digits(&value.text()).as_str() {
        "true" => "1".to_owned(),
        "false" => "0".to_owned(),
        text => text.to_owned(),
    }
}
