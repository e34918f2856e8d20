//! Translates a change into modifications of attributes, along with those that undo it.

use std::collections::HashSet;
use std::sync::Arc;

use super::protocol::{Modification, Verb};
use super::schema::Attribute;
use super::session::Reader;
use super::{active_directory, filter};
use crate::backend::{Error, ErrorKind};
use crate::record::{
    Change, Datatype, FieldId, FieldLayout, ListOrigin, Record, RecordRef, ResourceTypeId, Row,
    RowEdit, Scalar, Shape, Update,
};
use crate::text::fold;

/// The content of one modify request.
#[derive(Clone, Default)]
pub struct Modifications {
    pub forward: Vec<Modification>,
    /// What undoes `forward`, apart from a password.
    pub backward: Vec<Modification>,
    /// To be added if the directory objects that `forward` leaves a group empty.
    pub placeholders: Vec<Modification>,
    pub changes_links: bool,
    pub sets_password: bool,
}

/// All values of an attribute, before and after an update.
struct ValueChange<'a> {
    old: Vec<&'a Scalar>,
    new: Vec<&'a Scalar>,
}

/// The values to add to, and remove from, an attribute that holds links.
struct LinkChange {
    added: Vec<String>,
    removed: Vec<String>,
}

impl Reader {
    /// `before` is `None` for a new entry. Fields such as `$ou`, which are part of the DN and not
    /// attributes, are left out.
    pub async fn modifications(
        &mut self,
        type_id: ResourceTypeId,
        before: Option<&Record>,
        change: &Change,
    ) -> Result<Modifications, Error> {
        let model = Arc::clone(&self.model);
        let mut modifications = Modifications::default();

        for &(field, ref update) in &change.updates {
            let attribute = &model.attributes[type_id][field];
            if attribute.is_pseudo() {
                continue;
            }
            let layout = &model.layouts[type_id].fields[field];
            let hidden: Vec<&Scalar> = before
                .into_iter()
                .flat_map(|record| model.hidden_values(type_id, record, field))
                .collect();

            let values = match update {
                Update::Set(value) => {
                    let old = before.and_then(|record| record.value(field));
                    ValueChange::of_value(old, value.as_ref(), &hidden)
                }
                Update::Rows(edits) => {
                    let rows = before.map(|record| record.rows(field)).unwrap_or_default();
                    let mut values = ValueChange::of_rows(rows, edits);
                    if let Some(origin) = layout.written_list {
                        fit_list(attribute, origin, &mut values.new);
                    }
                    values
                }
                Update::Links { add, remove } => {
                    let links = self.link_change(attribute, field, add, remove).await?;
                    let holds_placeholder = !hidden.is_empty();
                    modifications.push_links(
                        &attribute.name,
                        &layout.shape,
                        holds_placeholder,
                        links,
                    );
                    continue;
                }
            };
            self.check_password(attribute, field, layout, &values.new)?;
            modifications.push_values(attribute, field, layout, &values)?;
        }
        Ok(modifications)
    }

    async fn link_change(
        &mut self,
        attribute: &Attribute,
        field: FieldId,
        add: &[RecordRef],
        remove: &[RecordRef],
    ) -> Result<LinkChange, Error> {
        let added = self.link_values(attribute, add).await?;
        let removed = self.link_values(attribute, remove).await?;
        if add.iter().any(|link| !self.known_names.contains_key(link)) {
            return Err(link_target_gone());
        }
        if added.len() < add.len() {
            let reason = format!(
                "needs an ASCII name for each entry that it refers to, since `{}` holds only those",
                attribute.name
            );
            return Err(Error::invalid_value(field, reason));
        }
        Ok(LinkChange { added, removed })
    }

    /// Refuses a password that the directory would reject or misread.
    fn check_password(
        &self,
        attribute: &Attribute,
        field: FieldId,
        layout: &FieldLayout,
        values: &[&Scalar],
    ) -> Result<(), Error> {
        if attribute.name == active_directory::PASSWORD && !self.connections.is_encrypted() {
            return Err(active_directory::tls_required());
        }

        let is_cleartext =
            layout.write_only && !layout.is_hashed && attribute.name == "userPassword";
        if is_cleartext && values.iter().any(|value| has_scheme_prefix(&value.text())) {
            return Err(Error::invalid_value(
                field,
                "starts with a word in braces, which the directory would take for a hash".into(),
            ));
        }
        Ok(())
    }
}

/// Drops the items that the directory would take for repeats. A single-valued attribute gets the
/// first value of a multi-valued one, as a column does.
fn fit_list(attribute: &Attribute, origin: ListOrigin, items: &mut Vec<&Scalar>) {
    if attribute.ignores_case {
        let mut seen = HashSet::new();
        items.retain(|item| seen.insert(fold(&item.text()).into_owned()));
    }
    if attribute.is_single_valued && origin == ListOrigin::Input {
        items.truncate(1);
    }
}

pub fn link_target_gone() -> Error {
    ErrorKind::Contended.with_cause("an entry went away as it was being linked to")
}

impl<'a> ValueChange<'a> {
    /// A single-valued field shows one value of its attribute. The `hidden` others are kept, unless
    /// the field is cleared: one of them would then show in its place.
    fn of_value(old: Option<&'a Scalar>, new: Option<&'a Scalar>, hidden: &[&'a Scalar]) -> Self {
        let old = old.into_iter().chain(hidden.iter().copied()).collect();
        let Some(value) = new else {
            return Self {
                old,
                new: Vec::new(),
            };
        };

        let text = value.text();
        let others = hidden
            .iter()
            .copied()
            .filter(|other| !other.text().eq_ignore_ascii_case(&text));
        let new = std::iter::once(value).chain(others).collect();
        Self { old, new }
    }

    fn of_rows(rows: &'a [Row], edits: &'a [RowEdit]) -> Self {
        let mut edited: Vec<&Row> = rows.iter().collect();
        for edit in edits {
            match edit {
                RowEdit::Add(added) => edited.push(added),
                RowEdit::Remove(removed) => edited.retain(|row| *row != removed),
                RowEdit::Alter { from, to } => {
                    for row in edited.iter_mut().filter(|row| **row == from) {
                        *row = to;
                    }
                }
            }
        }

        Self {
            old: rows.iter().flatten().flatten().collect(),
            new: edited.into_iter().flatten().flatten().collect(),
        }
    }
}

impl Modifications {
    /// Has these deletions of links sent first.
    pub fn prepend_removals(&mut self, removals: &[Modification]) {
        for removal in removals {
            self.changes_links = true;
            self.forward.insert(0, removal.clone());
            self.backward.push(Modification {
                verb: Verb::Add,
                ..removal.clone()
            });
        }
    }

    fn push_values(
        &mut self,
        attribute: &Attribute,
        field: FieldId,
        layout: &FieldLayout,
        values: &ValueChange<'_>,
    ) -> Result<(), Error> {
        let name = &attribute.name;
        let mut new = values
            .new
            .iter()
            .map(|value| encode(attribute, field, value))
            .collect::<Result<Vec<_>, _>>()?;
        if new.is_empty() {
            new.extend(active_directory::cleared_value(name));
        }
        self.forward.push(replace_all(name, new, layout.secret));

        if layout.write_only {
            self.sets_password = true;
        } else {
            let old = values
                .old
                .iter()
                .map(|value| value.bytes().into_owned())
                .collect();
            self.backward.push(replace_all(name, old, layout.secret));
        }
        Ok(())
    }

    fn push_links(
        &mut self,
        name: &str,
        shape: &Shape,
        holds_placeholder: bool,
        links: LinkChange,
    ) {
        let Shape::Links {
            many, placeholder, ..
        } = shape
        else {
            return;
        };
        let LinkChange { added, mut removed } = links;
        self.changes_links = true;

        if !many {
            let replace_with = |values: Vec<String>| {
                let value = values.into_iter().next().or_else(|| placeholder.clone());
                Modification::new(Verb::Replace, name, value)
            };
            self.forward.push(replace_with(added));
            self.backward.push(replace_with(removed));
            return;
        }

        if let Some(placeholder) = placeholder {
            if holds_placeholder && !added.is_empty() {
                removed.push(placeholder.clone());
            } else if !holds_placeholder && added.is_empty() {
                self.placeholders
                    .push(Modification::new(Verb::Add, name, [placeholder.as_str()]));
            }
        }
        if !removed.is_empty() {
            self.forward
                .push(Modification::new(Verb::Delete, name, removed.clone()));
            self.backward
                .push(Modification::new(Verb::Add, name, removed));
        }
        if !added.is_empty() {
            self.forward
                .push(Modification::new(Verb::Add, name, added.clone()));
            self.backward
                .push(Modification::new(Verb::Delete, name, added));
        }
    }
}

/// Replaces all values at once. A server cannot add or delete a single value of an attribute that
/// has no equality rule.
fn replace_all(attribute: &str, values: Vec<Vec<u8>>, is_secret: bool) -> Modification {
    Modification {
        is_secret,
        ..Modification::new(Verb::Replace, attribute, values)
    }
}

/// Encodes a value in the attribute's syntax, and refuses one that is too long.
pub fn encode(attribute: &Attribute, field: FieldId, value: &Scalar) -> Result<Vec<u8>, Error> {
    if attribute.name == active_directory::PASSWORD {
        return Ok(active_directory::encode_password(&value.text()));
    }

    let text = match (attribute.datatype, value) {
        (_, Scalar::Bytes(bytes)) => return Ok(bytes.clone()),
        (Datatype::Integer, Scalar::Bool(flag)) => u8::from(*flag).to_string(),
        (Datatype::Bool, _) | (_, Scalar::Bool(_)) => value.text().to_uppercase(),
        (Datatype::Time, Scalar::Time(time)) => filter::generalized_time(time.utc),
        // Flags whose top bit is set are written as a negative number.
        _ if attribute.is_32_bits => match value.text().parse::<u32>() {
            Ok(flags) => flags.cast_signed().to_string(),
            Err(_) => value.text().into_owned(),
        },
        _ => value.text().into_owned(),
    };

    if let Some(max) = attribute.max_chars {
        let length = text.encode_utf16().count();
        if length > max {
            let reason =
                format!("is too long: {length} characters, where the directory holds {max}");
            return Err(Error::invalid_value(field, reason));
        }
    }
    Ok(text.into_bytes())
}

/// Whether a password starts like `{SSHA}` or `{SASL}`. Such a value would bypass the password
/// policy, or delegate the sign-in to another account.
fn has_scheme_prefix(password: &str) -> bool {
    let Some((scheme, _)) = password
        .strip_prefix('{')
        .and_then(|rest| rest.split_once('}'))
    else {
        return false;
    };
    let is_scheme_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    scheme.len() > 1 && scheme.bytes().all(is_scheme_byte)
}
