//! Multi-valued attributes that are stored as one row for each element.

use std::borrow::Cow;
use std::collections::HashSet;

use indexmap::IndexSet;

use super::codec::EncodeError;
use super::pairing::pair;
use super::rule::{Output, Rule, WriteError};
use crate::record::{FieldId, Row, RowEdit, Scalar};
use crate::scim::schema::Mutability;
use crate::scim::{Attribute, Object, Value, input};

/// How the elements of one attribute map to a field of rows.
#[derive(Debug)]
pub struct RowMapping {
    pub field: FieldId,
    /// The number of columns.
    pub width: usize,
    /// The rules under `each`. Their paths index [`element_scope`], and their fields are columns.
    pub rules: Vec<Rule>,
    /// The elements of a new resource that was sent without any.
    pub default: Option<Value>,
}

/// The edits that make a field of rows read as the client wants.
#[derive(Default)]
pub struct RowDiff {
    pub edits: Vec<RowEdit>,
    /// Sub-attributes with a value that their `values` table lacks. Those elements are left out.
    pub unlisted: Vec<usize>,
}

/// The attributes that the rules under `each` refer to. An element of a simple attribute is
/// treated as an object with itself as the only sub-attribute.
pub fn element_scope(attribute: &Attribute) -> Cow<'_, [Attribute]> {
    if attribute.is_complex() {
        return Cow::Borrowed(&attribute.sub_attributes);
    }
    Cow::Owned(vec![Attribute {
        multi_valued: false,
        ..attribute.clone()
    }])
}

impl RowMapping {
    /// The rules whose `scim` is this sub-attribute. The first of them reads it.
    pub fn rules_for(&self, sub: usize) -> impl Iterator<Item = &Rule> {
        let maps_sub =
            move |rule: &&Rule| rule.path.as_ref().is_some_and(|path| path.attribute == sub);
        self.rules.iter().filter(maps_sub)
    }

    /// The sub-attribute that a column is written from.
    pub fn sub_written_to(&self, column: Option<usize>) -> Option<usize> {
        let rule = self
            .rules
            .iter()
            .find(|rule| rule.field == column.map(FieldId))?;
        Some(rule.inputs().first()?.attribute)
    }

    /// The attribute's value, without duplicate elements.
    pub fn read(&self, attribute: &Attribute, rows: &[Row]) -> Option<Value> {
        let converter = RowConverter::new(self, attribute);
        let mut elements: Vec<Value> = rows
            .iter()
            .filter_map(|row| converter.element(converter.parts(row)))
            .collect();

        if elements.len() > 1 {
            let mut seen = HashSet::new();
            elements.retain(|element| seen.insert(element.clone()));
        }
        Value::list(elements)
    }

    /// The fewest edits that make `rows` read as `wanted`. Rows that contain nothing a client could
    /// send are left alone.
    pub fn diff(
        &self,
        attribute: &Attribute,
        rows: &[Row],
        wanted: &[Value],
    ) -> Result<RowDiff, WriteError> {
        RowConverter::new(self, attribute).diff(rows, wanted)
    }
}

/// A row that the backend has, and the writable sub-attributes that it reads as.
struct OldRow<'a> {
    row: &'a Row,
    parts: Object,
}

/// An element that the backend lacks, and the row that would be inserted for it.
struct NewRow {
    row: Row,
    parts: Object,
}

/// A rule's failure, and the sub-attribute that the rule maps.
struct ColumnError {
    sub: Option<usize>,
    error: WriteError,
}

/// Converts between rows and elements. An element's `parts` are its values, by position in `scope`.
struct RowConverter<'a> {
    mapping: &'a RowMapping,
    attribute: &'a Attribute,
    scope: Cow<'a, [Attribute]>,
}

impl<'a> RowConverter<'a> {
    fn new(mapping: &'a RowMapping, attribute: &'a Attribute) -> Self {
        Self {
            mapping,
            attribute,
            scope: element_scope(attribute),
        }
    }

    fn parts(&self, row: &Row) -> Object {
        let mut parts = Object::default();
        // In reverse, so that the first of several rules on one sub-attribute wins.
        for rule in self.mapping.rules.iter().rev() {
            if let Some(path) = &rule.path {
                let value = rule.read(&self.scope, |column| row.get(column.0)?.as_ref());
                parts.set(path.attribute, value);
            }
        }
        parts
    }

    /// The parts that a client is allowed to send.
    fn writable(&self, parts: &Object) -> Object {
        parts
            .iter()
            .filter(|(sub, _)| self.scope[*sub].mutability != Mutability::ReadOnly)
            .map(|(sub, value)| (sub, value.clone()))
            .collect()
    }

    /// `None` if the parts are not enough for an element to exist.
    fn element(&self, mut parts: Object) -> Option<Value> {
        if !self.attribute.is_complex() {
            return parts.take(0);
        }
        parts
            .into_value()
            .filter(|element| input::has_data(self.attribute, element))
    }

    fn is_element(&self, parts: &Object) -> bool {
        self.element(parts.clone()).is_some()
    }

    fn diff(&self, rows: &[Row], wanted: &[Value]) -> Result<RowDiff, WriteError> {
        // An edit applies to all rows with the same values, so each is named only once.
        let distinct: IndexSet<&Row> = rows.iter().collect();
        let mut old_rows: Vec<OldRow<'_>> = distinct
            .into_iter()
            .map(|row| OldRow {
                row,
                parts: self.writable(&self.parts(row)),
            })
            .filter(|old| self.is_element(&old.parts))
            .collect();
        let existing: HashSet<&Object> = old_rows.iter().map(|old| &old.parts).collect();

        let mut wanted_parts = HashSet::new();
        let mut new_rows = Vec::new();
        let mut unlisted = Vec::new();
        for element in wanted {
            let sent = match element {
                Value::Complex(parts) => self.writable(parts),
                simple => Object::from_iter([(0, simple.clone())]),
            };
            if existing.contains(&sent) {
                wanted_parts.insert(sent);
                continue;
            }

            let row = match self.row(&sent, None) {
                Ok(row) => row,
                Err(ColumnError {
                    sub: Some(sub),
                    error: WriteError::Encode(EncodeError::Unlisted { .. }),
                }) => {
                    unlisted.push(sub);
                    continue;
                }
                Err(ColumnError { error, .. }) => return Err(error),
            };

            // With its defaults and conversions, the row may read as an element that exists.
            let mut parts = self.writable(&self.parts(&row));
            let is_first = wanted_parts.insert(parts.clone());
            if is_first && !existing.contains(&parts) && self.is_element(&parts) {
                // Keep the values that the client sent, and take only the rest from the row.
                parts.extend(sent.iter().map(|(sub, value)| (sub, value.clone())));
                new_rows.push(NewRow { row, parts });
            }
        }

        old_rows.retain(|old| !wanted_parts.contains(&old.parts));
        let edits = self.edits(&old_rows, new_rows)?;
        Ok(RowDiff { edits, unlisted })
    }

    /// Replaces the old rows with the new ones. A new row that is a changed version of an old one
    /// updates it in place.
    fn edits(
        &self,
        old_rows: &[OldRow<'_>],
        new_rows: Vec<NewRow>,
    ) -> Result<Vec<RowEdit>, WriteError> {
        let element = |parts: &Object| {
            self.element(parts.clone())
                .unwrap_or(Value::List(Vec::new()))
        };
        let old_elements: Vec<Value> = old_rows.iter().map(|old| element(&old.parts)).collect();
        let new_elements: Vec<Value> = new_rows.iter().map(|new| element(&new.parts)).collect();
        let predecessors = pair(
            self.attribute,
            &Vec::from_iter(&new_elements),
            &Vec::from_iter(&old_elements),
        );

        // Removals go first and additions last, which frees any unique key on the table in time.
        let altered: HashSet<usize> = predecessors.iter().flatten().copied().collect();
        let mut edits = Vec::new();
        for (position, old) in old_rows.iter().enumerate() {
            if !altered.contains(&position) {
                edits.push(RowEdit::Remove(old.row.clone()));
            }
        }

        let mut additions = Vec::new();
        for (new, predecessor) in new_rows.into_iter().zip(predecessors) {
            let Some(position) = predecessor else {
                additions.push(RowEdit::Add(new.row));
                continue;
            };
            let old = &old_rows[position];
            let to = self
                .row(&new.parts, Some(old))
                .map_err(|failure| failure.error)?;
            if !same_text(old.row, &to) {
                edits.push(RowEdit::Alter {
                    from: old.row.clone(),
                    to,
                });
            }
        }
        edits.extend(additions);
        Ok(edits)
    }

    /// The row for an element. If it updates `old`, only the rules whose inputs changed are run.
    fn row(&self, parts: &Object, old: Option<&OldRow<'_>>) -> Result<Row, ColumnError> {
        let mut row = match old {
            Some(old) => old.row.clone(),
            None => vec![None; self.mapping.width],
        };

        for rule in &self.mapping.rules {
            let Some(FieldId(column)) = rule.field else {
                continue;
            };
            if rule.is_read_only(&self.scope) {
                continue;
            }
            if let Some(old) = old
                && (rule.on_create_only
                    || !rule.inputs_changed(&self.scope, &old.parts, parts, |_| true))
            {
                continue;
            }

            match rule.write(&self.scope, parts, row[column].as_ref(), old.is_none()) {
                Ok(Output::Value(value)) => row[column] = value,
                Ok(Output::Untouched | Output::Candidates(_) | Output::List(_)) => {}
                Err(error) => {
                    let sub = rule.path.as_ref().map(|path| path.attribute);
                    return Err(ColumnError { sub, error });
                }
            }
        }
        Ok(row)
    }
}

/// Rows are compared as text, because that is how backends return them.
fn same_text(a: &Row, b: &Row) -> bool {
    a.iter()
        .zip(b)
        .all(|(a, b)| a.as_ref().map(Scalar::text) == b.as_ref().map(Scalar::text))
}
