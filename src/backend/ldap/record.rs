//! Converts an entry to a record.
//!
//! After the layout's fields, a record has two more that a later write needs:
//!
//! 1. The entry's DN.
//! 2. The hidden values, as rows of a field's index and a value. These are the other values of an
//!    attribute whose field shows only one, and the placeholder in a field of links.

use super::dn::Dn;
use super::model::Model;
use super::protocol::Entry;
use super::schema::Attribute;
use crate::backend::{Error, ErrorKind};
use crate::record::source::PseudoAttribute;
use crate::record::{
    ByField, Datatype, Field, FieldId, Record, ResourceTypeId, Row, Scalar, Shape,
};
use crate::text::{fold, strip_prefix_ignoring_case};

impl Model {
    /// Fills in the `loaded` fields, apart from links, which take further searches.
    pub fn record(
        &self,
        type_id: ResourceTypeId,
        loaded: &[FieldId],
        entry: &Entry,
    ) -> Result<Record, Error> {
        let layout = &self.layouts[type_id];
        let key = self.key_of(type_id, entry)?;
        let mut fields = ByField::from(vec![Field::Empty; layout.fields.len()]);
        let mut hidden: Vec<Row> = Vec::new();

        for &field in loaded {
            let attribute = &self.attributes[type_id][field];
            let codes = &layout.fields[field].codes;
            match &layout.fields[field].shape {
                Shape::Value if attribute.is_pseudo() => {
                    if let Some(value) = self.pseudo_value(type_id, field, &entry.dn) {
                        fields[field] = Field::Value(value);
                    }
                }
                Shape::Value => {
                    let mut values: Vec<Scalar> = decode_values(entry, attribute).collect();
                    if values.is_empty() {
                        continue;
                    }
                    let shown = values.remove(shown_index(entry, attribute, &values));
                    fields[field] = Field::Value(as_code(shown, attribute, codes));
                    hidden.extend(values.into_iter().map(|value| hidden_row(field, value)));
                }
                Shape::Rows(_) => {
                    let rows = decode_values(entry, attribute)
                        .map(|value| vec![Some(as_code(value, attribute, codes))]);
                    fields[field] = Field::Rows(rows.collect());
                }
                Shape::Links {
                    placeholder: Some(placeholder),
                    ..
                } if holds_placeholder(entry, attribute, placeholder) => {
                    hidden.push(hidden_row(field, placeholder.as_str().into()));
                }
                Shape::Links { .. } | Shape::Backlinks { .. } => {}
            }
        }

        fields.push(Field::Value(entry.dn.as_str().into()));
        fields.push(Field::Rows(hidden));
        Ok(Record { key, fields })
    }

    pub fn dn_of(&self, type_id: ResourceTypeId, record: &Record) -> Result<Dn, Error> {
        let dn_field = self.layouts[type_id].fields.next_key();
        record
            .value(dn_field)
            .and_then(|dn| Dn::parse(&dn.text()))
            .ok_or_else(|| ErrorKind::InvalidResponse.with_cause("an entry's DN is malformed"))
    }

    /// The values of a field's attribute that the field does not show.
    pub fn hidden_values<'a>(
        &self,
        type_id: ResourceTypeId,
        record: &'a Record,
        field: FieldId,
    ) -> impl Iterator<Item = &'a Scalar> {
        let hidden_field = FieldId(self.layouts[type_id].fields.len() + 1);
        record
            .rows(hidden_field)
            .iter()
            .filter(move |row| row[0] == Some(field_index(field)))
            .filter_map(|row| row[1].as_ref())
    }

    /// A field's value, followed by its hidden ones.
    pub fn stored_texts(
        &self,
        type_id: ResourceTypeId,
        record: &Record,
        field: FieldId,
    ) -> Vec<String> {
        let hidden = self.hidden_values(type_id, record, field);
        let values = record.value(field).into_iter().chain(hidden);
        values.map(|it| it.text().into_owned()).collect()
    }

    /// The value of a field that stands for the DN, or for one of the OUs in it.
    fn pseudo_value(&self, type_id: ResourceTypeId, field: FieldId, dn: &str) -> Option<Scalar> {
        let PseudoAttribute::Ou(depth) =
            PseudoAttribute::named(&self.layouts[type_id].fields[field].name)?
        else {
            return Some(dn.into());
        };
        let parent = Dn::parse(dn)?.parent();
        let ous = parent.below(&self.branches[type_id].base)?;
        let ou = ous.iter().rev().nth(depth)?;
        Some(ou.value("ou")?.into())
    }
}

fn hidden_row(field: FieldId, value: Scalar) -> Row {
    vec![Some(field_index(field)), Some(value)]
}

fn field_index(field: FieldId) -> Scalar {
    Scalar::Number(field.0.into())
}

/// The attribute's values that are not empty: as text, or as bytes if they are not text.
fn decode_values(entry: &Entry, attribute: &Attribute) -> impl Iterator<Item = Scalar> {
    let is_binary = attribute.datatype == Datatype::Bytes;
    entry
        .values(&attribute.name)
        .iter()
        .filter(|value| !value.is_empty())
        .map(move |value| match std::str::from_utf8(value) {
            Ok(text) if !is_binary => Scalar::from(text),
            _ => Scalar::Bytes(value.clone()),
        })
}

/// Spells a value as the mapping's `values` does, if the directory takes the two for equal.
fn as_code(value: Scalar, attribute: &Attribute, codes: &[String]) -> Scalar {
    let Scalar::Text(text) = &value else {
        return value;
    };
    if !attribute.ignores_case || codes.contains(text) {
        return value;
    }
    match codes.iter().find(|code| fold(code) == fold(text)) {
        Some(code) => code.as_str().into(),
        None => value,
    }
}

/// The attribute's values, starting with the one that a single-valued field shows.
pub fn texts_shown_first(entry: &Entry, attribute: &Attribute) -> Vec<String> {
    let mut values: Vec<Scalar> = decode_values(entry, attribute).collect();
    let shown = shown_index(entry, attribute, &values);
    if let Some(up_to_shown) = values.get_mut(..=shown) {
        up_to_shown.rotate_right(1);
    }
    values.iter().map(|it| it.text().into_owned()).collect()
}

/// Which value a single-valued field shows: the one in the entry's RDN, or else the first.
fn shown_index(entry: &Entry, attribute: &Attribute, values: &[Scalar]) -> usize {
    if values.len() <= 1 {
        return 0;
    }
    let dn = Dn::parse(&entry.dn).unwrap_or_default();
    let Some(in_rdn) = dn.rdn().and_then(|rdn| rdn.value(&attribute.name)) else {
        return 0;
    };
    values
        .iter()
        .position(|value| value.text() == in_rdn)
        .unwrap_or(0)
}

fn holds_placeholder(entry: &Entry, attribute: &Attribute, placeholder: &str) -> bool {
    let placeholder_dn = if attribute.holds_dns {
        Dn::parse(placeholder)
    } else {
        None
    };
    let first_part = placeholder
        .split([',', '+'])
        .next()
        .unwrap_or_default()
        .trim();

    // Parsing every member's DN would be slow, so only those that start alike are parsed.
    let is_same_dn = |value: &str| {
        placeholder_dn.is_some()
            && strip_prefix_ignoring_case(value, first_part).is_some()
            && Dn::parse(value) == placeholder_dn
    };
    entry
        .texts(&attribute.name)
        .any(|value| value.eq_ignore_ascii_case(placeholder) || is_same_dn(value))
}
