//! A change as modifications of attributes, with those that take it back.

use std::sync::Arc;

use super::schema::Attribute;
use super::wire::{Modification, Verb};
use super::{LdapSession, active_directory, filter};
use crate::backend::{Error, ErrorKind};
use crate::record::{
    Change, Datatype, FieldId, Record, RecordRef, ResourceTypeId, Row, RowEdit, Scalar, Shape,
    Update,
};

#[derive(Default, Clone)]
pub struct Modifications {
    pub forward: Vec<Modification>,
    pub backward: Vec<Modification>,
    /// The placeholders to add if the directory finds a group left empty.
    pub stand_ins: Vec<Modification>,
    pub has_links: bool,
    pub has_password: bool,
}

pub fn modification(
    verb: Verb,
    attribute: &str,
    values: impl IntoIterator<Item = impl Into<Vec<u8>>>,
) -> Modification {
    Modification {
        verb,
        attribute: attribute.to_owned(),
        values: values.into_iter().map(Into::into).collect(),
        is_secret: false,
    }
}

/// One value at a time, since ldap3 would shuffle a set and the first value is the one that a field shows.
fn replacement(attribute: &str, values: Vec<Vec<u8>>, is_secret: bool) -> Vec<Modification> {
    let mut values = values.into_iter();
    let first = modification(Verb::Replace, attribute, values.next());
    let steps = std::iter::once(first)
        .chain(values.map(|value| modification(Verb::Add, attribute, [value])));
    steps
        .map(|step| Modification { is_secret, ..step })
        .collect()
}

pub fn encode(attribute: &Attribute, field: FieldId, value: &Scalar) -> Result<Vec<u8>, Error> {
    let text = match (attribute.datatype, value) {
        _ if attribute.name == active_directory::PASSWORD => {
            return Ok(active_directory::encode_password(&value.text()));
        }
        (_, Scalar::Bytes(bytes)) => return Ok(bytes.clone()),
        (Datatype::Integer, Scalar::Bool(flag)) => u8::from(*flag).to_string(),
        (Datatype::Bool, _) | (_, Scalar::Bool(_)) => value.text().to_uppercase(),
        (Datatype::Time, Scalar::Time(time)) => filter::generalized_time(*time),
        // Flags whose top bit is set are written as a negative number.
        _ if attribute.is_32_bits => value.text().parse::<u32>().map_or_else(
            |_| value.text().into_owned(),
            |flags| flags.cast_signed().to_string(),
        ),
        _ => value.text().into_owned(),
    };
    match (attribute.max_chars, text.encode_utf16().count()) {
        (Some(max), length) if length > max => Err(Error::invalid_value(
            field,
            format!("is too long: {length} characters, where the directory holds {max}"),
        )),
        _ => Ok(text.into_bytes()),
    }
}

impl LdapSession {
    /// For a new entry, there is no `before`. The parts of the DN that are no attributes are left out.
    pub(super) async fn modifications(
        &mut self,
        type_id: ResourceTypeId,
        before: Option<&Record>,
        change: &Change,
    ) -> Result<Modifications, Error> {
        let model = Arc::clone(&self.model);
        let mut all = Modifications::default();
        for (field, update) in change
            .updates
            .iter()
            .filter(|(field, _)| !model.attributes[type_id][*field].name.is_empty())
        {
            let (attribute, layout) = (
                &model.attributes[type_id][*field],
                &model.layouts[type_id].fields[*field],
            );
            let unshown: Vec<&Scalar> = before
                .into_iter()
                .flat_map(|before| model.unshown(type_id, before, *field))
                .collect();
            let (old, new): (Vec<&Scalar>, Vec<&Scalar>) = match update {
                Update::Links { add, remove } => {
                    self.relink(
                        &mut all,
                        attribute,
                        &layout.shape,
                        !unshown.is_empty(),
                        add,
                        remove,
                    )
                    .await?;
                    continue;
                }
                // The attribute's other values stay, unless it is cleared: one of them would take the cleared one's place.
                Update::Set(value) => {
                    let others = unshown.iter().copied().filter(|other| {
                        value
                            .as_ref()
                            .is_some_and(|value| !other.text().eq_ignore_ascii_case(&value.text()))
                    });
                    (
                        before
                            .and_then(|before| before.value(*field))
                            .into_iter()
                            .chain(unshown.iter().copied())
                            .collect(),
                        value.iter().chain(others).collect(),
                    )
                }
                Update::Rows(edits) => {
                    let rows = before.map_or(&[][..], |before| before.rows(*field));
                    (
                        rows.iter().flatten().flatten().collect(),
                        edited(rows, edits)
                            .into_iter()
                            .flatten()
                            .flatten()
                            .collect(),
                    )
                }
            };
            if attribute.name == active_directory::PASSWORD && !self.line.is_encrypted() {
                return Err(active_directory::needs_tls());
            }
            let is_bare_password =
                layout.write_only && !layout.is_hashed && attribute.name == "userPassword";
            if is_bare_password && new.iter().any(|value| names_a_scheme(&value.text())) {
                return Err(Error::invalid_value(
                    *field,
                    "starts with a word in braces, which the directory would take for a hash"
                        .into(),
                ));
            }
            let mut new: Vec<_> = new
                .into_iter()
                .map(|value| encode(attribute, *field, value))
                .collect::<Result<_, _>>()?;
            if new.is_empty() {
                new.extend(active_directory::stand_in(&attribute.name));
            }
            all.forward
                .extend(replacement(&attribute.name, new, layout.secret));
            all.has_password |= layout.write_only;
            if !layout.write_only {
                all.backward.extend(replacement(
                    &attribute.name,
                    old.iter().map(|value| value.bytes().into_owned()).collect(),
                    layout.secret,
                ));
            }
        }
        Ok(all)
    }

    async fn relink(
        &mut self,
        all: &mut Modifications,
        attribute: &Attribute,
        shape: &Shape,
        has_stand_in: bool,
        add: &[RecordRef],
        remove: &[RecordRef],
    ) -> Result<(), Error> {
        let Shape::Links {
            many, placeholder, ..
        } = shape
        else {
            return Ok(());
        };
        let (name, added) = (&attribute.name, self.values_for(attribute, add).await?);
        let mut removed = self.values_for(attribute, remove).await?;
        if added.len() < add.len() {
            return Err(
                ErrorKind::Contended.with_cause("an entry went away as it was being linked to")
            );
        }
        all.has_links = true;
        if !many {
            all.forward.push(modification(
                Verb::Replace,
                name,
                added.into_iter().chain(placeholder.clone()).take(1),
            ));
            all.backward.push(modification(
                Verb::Replace,
                name,
                removed.into_iter().chain(placeholder.clone()).take(1),
            ));
            return Ok(());
        }
        match placeholder.clone() {
            Some(stand_in) if has_stand_in && !added.is_empty() => removed.push(stand_in),
            Some(stand_in) if !has_stand_in && added.is_empty() => all
                .stand_ins
                .push(modification(Verb::Add, name, [stand_in])),
            _ => {}
        }
        for (values, forward, backward) in [
            (removed, Verb::Delete, Verb::Add),
            (added, Verb::Add, Verb::Delete),
        ] {
            if !values.is_empty() {
                all.forward
                    .push(modification(forward, name, values.clone()));
                all.backward.push(modification(backward, name, values));
            }
        }
        Ok(())
    }
}

/// Such a value would pass the password policy unchecked, or hand the sign-in to another account.
fn names_a_scheme(password: &str) -> bool {
    let scheme = password
        .strip_prefix('{')
        .and_then(|rest| rest.split_once('}'));
    scheme.is_some_and(|(name, _)| {
        name.len() > 1
            && name
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
    })
}

fn edited<'a>(rows: &'a [Row], edits: &'a [RowEdit]) -> Vec<&'a Row> {
    let mut rows: Vec<&Row> = rows.iter().collect();
    for edit in edits {
        match edit {
            RowEdit::Add(row) => rows.push(row),
            RowEdit::Remove(row) => rows.retain(|own| *own != row),
            RowEdit::Alter { from, to } => rows
                .iter_mut()
                .filter(|own| **own == from)
                .for_each(|own| *own = to),
        }
    }
    rows
}
