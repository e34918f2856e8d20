//! Enforces uniqueness, which legacy systems do case-sensitively or not at all.
//!
//! A write locks each unique value that it sets, and then searches for another holder. It searches
//! with the same test as an `eq` filter does, so that after a 409 a lookup finds the holder.

use std::collections::BTreeSet;

use super::attempt::WriteAttempt;
use crate::backend::LockKey;
use crate::engine::error::already_in_use;
use crate::engine::error::{EngineError, HIDDEN_HOLDER};
use crate::engine::resource::LoadedResource;
use crate::mapping::{Draft, OnDelete};
use crate::record::{
    FieldId, Key, Layout, Load, Members, Precision, Query, Record, Scalar, Test, Update,
};
use crate::scim::edit::Edit;
use crate::scim::filter::Filter;
use crate::scim::schema::Uniqueness;
use crate::scim::{Attribute, Error, ErrorKind, Object, Value};
use crate::text::fold;
use crate::text::name::Name;

/// Another record that holds a value which must be unique.
pub struct Holder {
    pub key: Key,
    /// The 409 for the client.
    pub conflict: Error,
}

impl Holder {
    fn new(key: Key, attributes: &str) -> Self {
        let detail = already_in_use(attributes);
        Self {
            key,
            conflict: ErrorKind::Uniqueness.with_detail(detail),
        }
    }

    /// A holder that no lookup finds.
    fn hidden(key: Key, attributes: &str) -> Self {
        let mut holder = Self::new(key, attributes);
        holder.conflict.detail = format!("{} {HIDDEN_HOLDER}", holder.conflict.detail);
        holder
    }
}

/// Which records a search for a holder covers.
#[derive(Clone, Copy, PartialEq)]
enum Scope {
    /// Those that the mapping shows with the value.
    Mapped,
    /// Also those outside the mapping, and those that have the value as a second one.
    Backend,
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
            if let Some(holder) = self.conflict_over(field, value, own_key).await? {
                return Ok(Some(holder));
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

    /// A free value takes one search, or two if the backend computes values. A conflict takes more,
    /// to tell whether its holder is hidden.
    async fn conflict_over(
        &mut self,
        field: FieldId,
        value: &Scalar,
        own_key: Option<&Key>,
    ) -> Result<Option<Holder>, EngineError> {
        let mut holder = self
            .find_holder(field, value, own_key, Scope::Backend)
            .await?;
        if holder.is_none() && self.capabilities().computes_values {
            holder = self.holder_of(field, value, own_key).await?;
        }
        let Some(key) = holder else {
            return Ok(None);
        };

        let attributes = self.attributes_of(field);
        let Some(mapped) = self.holder_of(field, value, own_key).await? else {
            return Ok(Some(Holder::hidden(key, &attributes)));
        };
        if self.is_soft_deleted(&mapped).await? {
            return Ok(Some(Holder::hidden(mapped, &attributes)));
        }
        Ok(Some(Holder::new(mapped, &attributes)))
    }

    /// A record of the mapping, other than `own_key`, that holds the value.
    pub async fn holder_of(
        &mut self,
        field: FieldId,
        value: &Scalar,
        own_key: Option<&Key>,
    ) -> Result<Option<Key>, EngineError> {
        self.find_holder(field, value, own_key, Scope::Mapped).await
    }

    async fn find_holder(
        &mut self,
        field: FieldId,
        value: &Scalar,
        own_key: Option<&Key>,
        scope: Scope,
    ) -> Result<Option<Key>, EngineError> {
        let name = Name::new(&value.text(), !self.mapping.is_case_exact(field));
        for test in self.holder_tests(field, value, &name) {
            let is_exact = self.is_exact_test(field, &test);
            let is_holder = |record: &Record| {
                let has_name = |held: &Scalar| name.matches(&held.text());
                let holds_value = is_exact || record.value(field).is_some_and(has_name);
                holds_value && Some(&record.key) != own_key
            };

            let condition = self
                .mapping
                .value_condition(self.capabilities(), field, test);
            let query = Query {
                hidden_holders: (scope == Scope::Backend).then(|| (field, name.clone())),
                ..Query::new(self.type_id, condition, Load::Fields(vec![field]))
            };

            // The scan runs to its end, since a directory keeps an abandoned paged search open.
            let mut scan = self.operation.limited_scan(query);
            let mut holder = None;
            while let Some(records) = self.operation.next_page(&mut scan).await? {
                holder = holder.or_else(|| records.into_iter().find(is_holder));
            }
            if let Some(holder) = holder {
                return Ok(Some(holder.key));
            }
        }
        Ok(None)
    }

    /// The tests that together find every holder. Where the gateway has to check what the first one
    /// selects, it drops what only the backend's collation takes for the name.
    fn holder_tests(&self, field: FieldId, value: &Scalar, name: &Name) -> Vec<Test> {
        if !matches!(value, Scalar::Text(_)) {
            return vec![Test::equals(value.clone(), true)];
        }
        let has_name = Test::Name(name.clone());
        let collates = Test::CollatesAs(name.clone());
        if !self.is_exact_test(field, &has_name) && self.is_exact_test(field, &collates) {
            return vec![has_name, collates];
        }
        vec![has_name]
    }

    fn is_exact_test(&self, field: FieldId, test: &Test) -> bool {
        self.capabilities().precision(field.into(), test) == Precision::Exact
    }

    /// Whether the record was deleted under `on_delete: disable`.
    async fn is_soft_deleted(&mut self, key: &Key) -> Result<bool, EngineError> {
        if self.mapping.on_delete != OnDelete::Disable {
            return Ok(false);
        }
        let operation = &mut self.operation;
        let keys = std::slice::from_ref(key);
        let load = Load::All(Members::None);
        let records = operation.records_by_key(self.type_id, keys, load).await?;
        let shown = operation
            .assemble(self.type_id, records, &Members::None)
            .await?;
        Ok(shown.is_empty())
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
            let name = Name::new(text, true);
            let mut held = fields.iter().map(|(_, value)| value.text());
            held.any(|held| name.matches(&held))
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
        let mut names = Vec::new();
        for (field, value) in fields {
            names.push((*field, lock_names(&value.text())));
        }
        for (field, candidates) in &draft.unique_candidates {
            names.extend(candidates.iter().map(|text| (*field, lock_names(text))));
        }
        for attribute in attributes {
            names.push((Layout::KEY, attribute_lock_names(attribute.value)));
        }

        let mut keys = Vec::new();
        for (field, names) in names {
            keys.extend(
                names
                    .into_iter()
                    .map(|name| LockKey::Value(self.type_id, field, name)),
            );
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
            let holder = self
                .find_holder(field, &value, own_key, Scope::Backend)
                .await?;
            if holder.is_none() {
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

/// The names of the locks that claim a text. An ordinary name has one.
///
/// The first is the one that replicas of every release take. The others are shared by all the
/// spellings that a backend may take for the same. MySQL's `general` collations read `ß` as `s`.
fn lock_names(text: &str) -> BTreeSet<String> {
    let released = fold(text.trim_end_matches(' ')).into_owned();
    let shared = Name::new(text, true).without_accents();
    let with_one_s = Name::new(&released.replace('ß', "s"), true).without_accents();
    BTreeSet::from([released, shared, with_one_s])
}

/// Like `lock_names`, for a value that no field holds. Replicas of different releases must agree.
fn attribute_lock_names(value: &Value) -> BTreeSet<String> {
    let name = match value {
        Value::Text(text) => {
            let mut spellings = lock_names(text);
            spellings.insert(text.clone());
            let quote = |text: String| fold(&format!("text({text:?})")).into_owned();
            return spellings.into_iter().map(quote).collect();
        }
        Value::Bool(flag) => format!("bool({flag})"),
        // The doubled word is the released spelling.
        Value::Number(number) => format!("number(number({number}))"),
        // Only simple values are unique.
        Value::Complex(_) | Value::List(_) => String::new(),
    };
    BTreeSet::from([name])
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ordinary_name_keeps_its_released_lock() {
        assert_eq!(Vec::from_iter(lock_names("Ada King")), ["ada king"]);
        let attribute = attribute_lock_names(&"Ada King".into());
        assert_eq!(Vec::from_iter(attribute), [r#"text("ada king")"#]);
    }

    #[test]
    fn any_other_name_takes_its_released_lock_and_a_shared_one() {
        assert_eq!(Vec::from_iter(lock_names(" René ")), [" rené", "rene"]);
    }
}
