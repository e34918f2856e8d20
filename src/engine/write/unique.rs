//! Enforces uniqueness, which legacy systems do case-sensitively or not at all.
//!
//! A write locks each unique value that it sets, and then searches for another holder.

use super::attempt::WriteAttempt;
use crate::backend::LockKey;
use crate::engine::error::EngineError;
use crate::engine::resource::LoadedResource;
use crate::mapping::Draft;
use crate::record::{Condition, FieldId, Key, Layout, Load, Query, Record, Scalar, Update};
use crate::scim::edit::Edit;
use crate::scim::filter::Filter;
use crate::scim::schema::Uniqueness;
use crate::scim::{Attribute, Error, ErrorKind, Object, Value};
use crate::text::fold;

/// Another record that holds a value which must be unique.
pub struct Holder {
    pub key: Key,
    /// The 409 for the client.
    pub conflict: Error,
}

impl Holder {
    fn new(key: Key, attributes: &str) -> Self {
        let detail = format!("This {attributes} is already in use.");
        Self {
            key,
            conflict: ErrorKind::Uniqueness.with_detail(detail),
        }
    }
}

/// A value of a unique attribute or sub-attribute.
#[derive(PartialEq)]
struct AttributeValue<'a> {
    index: usize,
    sub: Option<usize>,
    value: &'a Value,
}

impl WriteAttempt<'_> {
    /// Locks and checks the unique values that the draft writes, and chooses the generated ones.
    /// Returns the first other record that holds one.
    pub async fn claim_values(
        &mut self,
        current: Option<&LoadedResource>,
        edit: &Edit,
        draft: &mut Draft,
    ) -> Result<Option<Holder>, EngineError> {
        if draft.change.value(Layout::KEY).is_some() && !draft.unique.contains(&Layout::KEY) {
            draft.unique.insert(0, Layout::KEY);
        }
        let fields: Vec<(FieldId, &Scalar)> = draft
            .unique
            .iter()
            .filter_map(|&field| Some((field, draft.change.value(field)?)))
            .collect();
        let attributes = self.values_without_field(current, edit, draft, &fields);
        self.lock(self.value_locks(draft, &fields, &attributes))
            .await?;

        let own_key = current.map(|current| &current.record.key);
        for (field, value) in fields {
            if let Some(key) = self.holder_of(field, value, own_key).await? {
                return Ok(Some(Holder::new(key, &self.attributes_of(field))));
            }
        }
        for attribute in attributes {
            if let Some(holder) = self.holder_of_attribute(&attribute, own_key).await? {
                return Ok(Some(holder));
            }
        }
        self.choose_generated_values(draft, own_key).await?;
        Ok(None)
    }

    /// A record other than `own_key` that holds the value: in any letter case, unless the
    /// field's attribute is `caseExact`.
    pub async fn holder_of(
        &mut self,
        field: FieldId,
        value: &Scalar,
        own_key: Option<&Key>,
    ) -> Result<Option<Key>, EngineError> {
        let is_case_exact = self.mapping.is_case_exact(field);
        let wanted = normalize(&value.text(), is_case_exact);

        let mut spellings = vec![value.clone()];
        if value.text().ends_with(' ') {
            spellings.push(Scalar::Text(wanted.clone()));
        }
        let conditions = spellings.iter().map(|spelling| {
            self.mapping
                .value_condition(self.capabilities(), field, spelling)
        });
        let load = Load::Fields(vec![field]);
        let query = Query::new(self.type_id, Condition::any(conditions), load);

        let is_holder = |record: &Record| {
            let held = record.value(field);
            Some(&record.key) != own_key
                && held.is_some_and(|held| normalize(&held.text(), is_case_exact) == wanted)
        };
        // The scan runs to its end, since a directory keeps an abandoned paged search open.
        let mut scan = self.operation.limited_scan(query);
        let mut holder = None;
        while let Some(records) = self.operation.next_page(&mut scan).await? {
            holder = holder.or_else(|| records.into_iter().find(is_holder));
        }
        Ok(holder.map(|record| record.key))
    }

    /// The new values of unique attributes that no unique field holds as they were sent. They are
    /// searched for as a client would search for them.
    fn values_without_field<'e>(
        &self,
        current: Option<&LoadedResource>,
        edit: &'e Edit,
        draft: &Draft,
        fields: &[(FieldId, &Scalar)],
    ) -> Vec<AttributeValue<'e>> {
        let is_in_field = |text: &str| {
            let wanted = normalize(text, false);
            let mut held = fields.iter().map(|(_, value)| value.text());
            held.any(|held| normalize(&held, false) == wanted)
        };

        let mut values = Vec::new();
        for &index in &draft.changed {
            let attribute = &self.mapping.attributes()[index];
            let old = match current {
                Some(current) => unique_values(attribute, index, &current.resource),
                None => Vec::new(),
            };
            for new in unique_values(attribute, index, &edit.resource) {
                if !old.contains(&new) && !new.value.as_text().is_some_and(is_in_field) {
                    values.push(new);
                }
            }
        }
        values
    }

    fn value_locks(
        &self,
        draft: &Draft,
        fields: &[(FieldId, &Scalar)],
        attributes: &[AttributeValue<'_>],
    ) -> Vec<LockKey> {
        let lock = |field, text: &str| LockKey::Value(self.type_id, field, normalize(text, false));

        let mut keys = Vec::new();
        for (field, value) in fields {
            keys.push(lock(*field, &value.text()));
        }
        for (field, candidates) in &draft.unique_candidates {
            keys.extend(candidates.iter().map(|text| lock(*field, text)));
        }
        for attribute in attributes {
            keys.push(lock(Layout::KEY, &lock_text(attribute.value)));
        }
        keys
    }

    async fn holder_of_attribute(
        &mut self,
        wanted: &AttributeValue<'_>,
        own_key: Option<&Key>,
    ) -> Result<Option<Holder>, EngineError> {
        let AttributeValue { index, sub, value } = *wanted;
        let filter = Filter::equals(self.mapping.attributes(), index, sub, value);
        let found = self.operation.find(self.type_id, filter).await?;

        let mut keys = found.into_iter().map(|loaded| loaded.record.key);
        let Some(key) = keys.find(|key| Some(key) != own_key) else {
            return Ok(None);
        };
        let name = self.mapping.resource_type.name_of(index, sub);
        Ok(Some(Holder::new(key, &format!("`{name}`"))))
    }

    /// Gives each generated field the first of its candidates that is free.
    async fn choose_generated_values(
        &mut self,
        draft: &mut Draft,
        own_key: Option<&Key>,
    ) -> Result<(), EngineError> {
        for (field, candidates) in std::mem::take(&mut draft.unique_candidates) {
            let value = self.first_free(field, candidates, own_key).await?;
            self.generated.push((field, value.clone()));
            draft.unique.push(field);
            let update = Update::Set(Some(Scalar::Text(value)));
            draft.change.put(field, update);
        }
        Ok(())
    }

    async fn first_free(
        &mut self,
        field: FieldId,
        candidates: Vec<String>,
        own_key: Option<&Key>,
    ) -> Result<String, EngineError> {
        for candidate in candidates {
            if self.report.taken.contains(&(field, candidate.clone())) {
                continue;
            }
            let value = Scalar::Text(candidate.clone());
            if self.holder_of(field, &value, own_key).await?.is_none() {
                return Ok(candidate);
            }
        }
        let attributes = self.attributes_of(field);
        let detail = format!("Every name that the mapping can make of {attributes} is in use.");
        Err(ErrorKind::Uniqueness.with_detail(detail).into())
    }

    /// The names of the attributes that the field is written from, for a message.
    fn attributes_of(&self, field: FieldId) -> String {
        let names = self.mapping.source_attributes(field.into());
        names.unwrap_or_else(|| "name".to_owned())
    }
}

/// The form in which unique values are compared. Trailing spaces do not count, since a padded
/// column would drop them.
fn normalize(text: &str, is_case_exact: bool) -> String {
    let text = text.trim_end_matches(' ');
    if is_case_exact {
        text.to_owned()
    } else {
        fold(text).into_owned()
    }
}

/// An attribute's value in a lock's name. Replicas of different releases must agree on it.
fn lock_text(value: &Value) -> String {
    match value {
        Value::Text(text) => format!("text({text:?})"),
        Value::Bool(flag) => format!("bool({flag})"),
        Value::Number(number) => format!("number(number({number}))"),
        // Only simple values are unique.
        Value::Complex(_) | Value::List(_) => String::new(),
    }
}

/// The resource's values of the attribute and its sub-attributes that must be unique.
fn unique_values<'a>(
    attribute: &Attribute,
    index: usize,
    resource: &'a Object,
) -> Vec<AttributeValue<'a>> {
    let is_unique = |it: &Attribute| it.uniqueness != Uniqueness::None && !it.is_secret();

    let mut values = Vec::new();
    let mut add = |sub, value| values.push(AttributeValue { index, sub, value });
    for element in resource.elements(index) {
        let Value::Complex(parts) = element else {
            if is_unique(attribute) {
                add(None, element);
            }
            continue;
        };
        for (sub, part) in parts.iter() {
            if is_unique(&attribute.sub_attributes[sub]) {
                for value in part.elements() {
                    add(Some(sub), value);
                }
            }
        }
    }
    values
}
