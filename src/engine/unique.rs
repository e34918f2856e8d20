//! Uniqueness, which legacy systems enforce by letter case or not at all.

use super::assemble::LoadedResource;
use super::failure::Outcome;
use super::write::WriteAttempt;
use crate::backend::LockKey;
use crate::mapping::Draft;
use crate::record::{FieldId, Key, Layout, Load, Query, Scalar, Update};
use crate::scim::edit::Edit;
use crate::scim::filter::Filter;
use crate::scim::schema::Uniqueness;
use crate::scim::{Attribute, Error, ErrorKind, Object, Value};
use crate::text::fold;

/// Another record that has a value which must be unique.
pub struct Holder {
    pub key: Key,
    pub conflict: Error,
}

/// Trailing spaces do not count, since a padded column would drop them.
fn comparable(text: &str) -> String {
    fold(text.trim_end_matches(' ')).into_owned()
}

/// A value as it stands in a lock's name. Replicas of different releases must agree on it.
fn lock_name(value: &Value) -> String {
    let name = match value {
        Value::Text(text) => format!("text({text:?})"),
        Value::Bool(flag) => format!("bool({flag})"),
        Value::Number(number) => format!("number(number({number}))"),
        // Only simple values are unique.
        Value::Complex(_) | Value::List(_) => String::new(),
    };
    comparable(&name)
}

/// An attribute, its sub-attribute, and a value of it.
type UniqueValue<'a> = (usize, Option<usize>, &'a Value);

fn unique_values<'a>(
    attribute: &Attribute,
    index: usize,
    resource: &'a Object,
) -> Vec<UniqueValue<'a>> {
    let is_unique =
        |attribute: &Attribute| attribute.uniqueness != Uniqueness::None && !attribute.is_secret();
    let of_element = |element: &'a Value| match element {
        Value::Complex(parts) => {
            let unique = parts
                .iter()
                .filter(|(sub, _)| is_unique(&attribute.sub_attributes[*sub]));
            unique
                .flat_map(|(sub, part)| {
                    part.elements()
                        .iter()
                        .map(move |value| (index, Some(sub), value))
                })
                .collect()
        }
        simple => Vec::from_iter(is_unique(attribute).then_some((index, None, simple))),
    };
    resource
        .elements(index)
        .iter()
        .flat_map(of_element)
        .collect()
}

fn conflict(source: &str) -> Error {
    ErrorKind::Uniqueness.with_detail(format!("This {source} is already in use."))
}

impl WriteAttempt<'_> {
    /// Takes the turn on each unique value that the draft writes, checks it, and chooses the generated ones.
    pub async fn claim_values(
        &mut self,
        current: Option<&LoadedResource>,
        edit: &Edit,
        draft: &mut Draft,
    ) -> Outcome<Option<Holder>> {
        let (type_id, mapping) = (self.write.type_id, self.resource(self.write.type_id));
        let own = current.map(|item| &item.record.key);
        if draft.change.value(Layout::KEY).is_some() && !draft.unique.contains(&Layout::KEY) {
            draft.unique.insert(0, Layout::KEY);
        }
        let fields: Vec<(FieldId, Scalar)> = draft
            .unique
            .iter()
            .filter_map(|field| Some((*field, draft.change.value(*field)?.clone())))
            .collect();
        // An attribute that no field holds as it was sent is also looked for as clients would look for it.
        let is_held = |text: &str| {
            fields
                .iter()
                .any(|(_, held)| comparable(&held.text()) == comparable(text))
        };
        let values = draft
            .changed
            .iter()
            .flat_map(|index| unique_values(&mapping.attributes()[*index], *index, &edit.resource));
        let is_new = |wanted: &UniqueValue<'_>| {
            current.is_none_or(|item| {
                !unique_values(&mapping.attributes()[wanted.0], wanted.0, &item.resource)
                    .contains(wanted)
            })
        };
        let attributes: Vec<UniqueValue<'_>> = values
            .filter(|wanted| !wanted.2.as_text().is_some_and(is_held) && is_new(wanted))
            .collect();

        let held = fields
            .iter()
            .map(|(field, value)| (*field, comparable(&value.text())));
        let generated = draft.first_free.iter().flat_map(|(field, candidates)| {
            candidates.iter().map(|text| (*field, comparable(text)))
        });
        let sent = attributes
            .iter()
            .map(|(.., value)| (Layout::KEY, lock_name(value)));
        let turns: Vec<LockKey> = held
            .chain(generated)
            .chain(sent)
            .map(|(field, value)| LockKey::Value(type_id, field, value))
            .collect();
        if turns.is_empty() && draft.first_free.is_empty() {
            return Ok(None);
        }
        self.lock(turns).await?;

        let source = |field: FieldId| {
            mapping
                .sources_of(field.into())
                .unwrap_or_else(|| "name".to_owned())
        };
        for (field, value) in &fields {
            if let Some(key) = self.holder_of(*field, value, own).await? {
                return Ok(Some(Holder {
                    key,
                    conflict: conflict(&source(*field)),
                }));
            }
        }
        for (index, sub, value) in attributes {
            let found = self
                .find(
                    type_id,
                    Filter::equals(mapping.attributes(), index, sub, value),
                )
                .await?;
            if let Some(key) = found
                .into_iter()
                .map(|item| item.record.key)
                .find(|key| Some(key) != own)
            {
                return Ok(Some(Holder {
                    key,
                    conflict: conflict(&format!("`{}`", mapping.resource_type.name_of(index, sub))),
                }));
            }
        }
        for (field, candidates) in std::mem::take(&mut draft.first_free) {
            let free = self.first_free(field, candidates, own).await?;
            let free = free.ok_or_else(|| {
                ErrorKind::Uniqueness.with_detail(format!(
                    "Every name that the mapping can make of {} is in use.",
                    source(field)
                ))
            })?;
            self.chosen.push((field, free.clone()));
            draft.unique.push(field);
            draft
                .change
                .put(field, Update::Set(Some(Scalar::Text(free))));
        }
        Ok(None)
    }

    async fn first_free(
        &mut self,
        field: FieldId,
        candidates: Vec<String>,
        own: Option<&Key>,
    ) -> Outcome<Option<String>> {
        for candidate in candidates {
            if !self.trail.taken.contains(&(field, candidate.clone()))
                && self
                    .holder_of(field, &candidate.as_str().into(), own)
                    .await?
                    .is_none()
            {
                return Ok(Some(candidate));
            }
        }
        Ok(None)
    }

    /// A record other than `own` that holds the value: in any letter case, unless its attribute is `caseExact`.
    pub async fn holder_of(
        &mut self,
        field: FieldId,
        value: &Scalar,
        own: Option<&Key>,
    ) -> Outcome<Option<Key>> {
        let type_id = self.write.type_id;
        let is_exact = self.resource(type_id).is_case_exact(field);
        let comparable = |text: &str| {
            if is_exact {
                text.trim_end_matches(' ').to_owned()
            } else {
                comparable(text)
            }
        };
        let wanted = comparable(&value.text());
        let spellings = [value.clone()]
            .into_iter()
            .chain(value.text().ends_with(' ').then(|| wanted.as_str().into()));
        let holders = spellings.map(|value| {
            self.resource(type_id)
                .value_condition(self.capabilities.of(type_id), field, &value)
        });
        let mut scan = self.bounded(Query::new(
            type_id,
            crate::record::Condition::any(holders),
            Load::Fields(vec![field]),
        ));
        let mut holder = None;
        while let Some(records) = self.next(&mut scan).await? {
            let mut others = records
                .into_iter()
                .filter(|record| Some(&record.key) != own);
            holder = holder.or_else(|| {
                others
                    .find(|record| {
                        record
                            .value(field)
                            .is_some_and(|held| comparable(&held.text()) == wanted)
                    })
                    .map(|record| record.key)
            });
        }
        Ok(holder)
    }
}
