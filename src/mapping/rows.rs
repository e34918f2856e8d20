//! Multi-valued attributes that have a row for each element.

use std::borrow::Cow;
use std::collections::HashSet;

use indexmap::IndexSet;

use super::codec::Unfit;
use super::pairing::pair;
use super::rule::{Failure, Output, Rule};
use crate::record::{FieldId, Row, RowEdit, Scalar};
use crate::scim::schema::Mutability;
use crate::scim::{Attribute, Object, Value, input};

pub struct Table<'a> {
    pub attribute: &'a Attribute,
    pub rules: &'a [Rule],
    pub width: usize,
}

/// The attributes that the rules of an element see. An element of a simple attribute is its own only sub-attribute.
pub fn scope(attribute: &Attribute) -> Cow<'_, [Attribute]> {
    if attribute.is_complex() {
        attribute.sub_attributes.as_slice().into()
    } else {
        vec![Attribute {
            multi_valued: false,
            ..attribute.clone()
        }]
        .into()
    }
}

#[derive(Default)]
pub struct Difference {
    pub edits: Vec<RowEdit>,
    /// Sub-attributes with a value that their `values` table lacks. Those elements are left out.
    pub unlisted: Vec<usize>,
}

impl Table<'_> {
    pub fn read(&self, rows: &[Row]) -> Option<Value> {
        let scope = scope(self.attribute);
        let mut elements: Vec<Value> = rows
            .iter()
            .filter_map(|row| self.element(self.parts(&scope, row)))
            .collect();
        if elements.len() > 1 {
            let mut seen = HashSet::new();
            elements.retain(|element| seen.insert(element.clone()));
        }
        Value::list(elements)
    }

    fn parts(&self, scope: &[Attribute], row: &Row) -> Object {
        // Of several rules on one sub-attribute, the first reads.
        let mut parts = Object::default();
        for (rule, path) in self
            .rules
            .iter()
            .rev()
            .filter_map(|rule| Some((rule, rule.path.as_ref()?)))
        {
            parts.set(
                path.attribute,
                rule.read(scope, |column| row.get(column.0)?.as_ref()),
            );
        }
        parts
    }

    /// The parts of a row that a client can send back.
    fn writable_parts(&self, scope: &[Attribute], row: &Row) -> Object {
        writable(scope, &self.parts(scope, row))
    }

    fn element(&self, mut parts: Object) -> Option<Value> {
        if self.attribute.is_complex() {
            parts
                .into_value()
                .filter(|element| input::has_substance(self.attribute, element))
        } else {
            parts.take(0)
        }
    }

    /// The fewest edits that make `rows` read as `wanted`. Rows with nothing that a client could send are left alone.
    pub fn difference(&self, rows: &[Row], wanted: &[Value]) -> Result<Difference, Failure> {
        let scope = scope(self.attribute);
        // An edit applies to all rows with the same values, so each is named once.
        let distinct: IndexSet<&Row> = rows.iter().collect();
        let mut held: Vec<(&Row, Object)> = distinct
            .into_iter()
            .map(|row| (row, self.writable_parts(&scope, row)))
            .collect();
        held.retain(|(_, parts)| self.element(parts.clone()).is_some());
        let mut difference = Difference::default();
        let (mut stay, mut new) = (HashSet::new(), Vec::new());
        let present: HashSet<&Object> = held.iter().map(|(_, parts)| parts).collect();
        for element in wanted {
            let parts = match element {
                Value::Complex(parts) => writable(&scope, parts),
                simple => Object::from_iter([(0, simple.clone())]),
            };
            if present.contains(&parts) {
                stay.insert(parts);
                continue;
            }
            match self.row(&scope, &parts, None) {
                Ok(row) => {
                    let reads_as = self.writable_parts(&scope, &row);
                    let is_new =
                        !present.contains(&reads_as) && self.element(reads_as.clone()).is_some();
                    if stay.insert(reads_as.clone()) && is_new {
                        // Defaults fill in what the client left out.
                        let sent = parts.iter().map(|(sub, value)| (sub, value.clone()));
                        new.push((
                            reads_as
                                .iter()
                                .map(|(sub, value)| (sub, value.clone()))
                                .chain(sent)
                                .collect(),
                            row,
                        ));
                    }
                }
                Err((Some(sub), Failure::Unfit(Unfit::Unlisted(_)))) => {
                    difference.unlisted.push(sub)
                }
                Err((_, failure)) => return Err(failure),
            }
        }
        held.retain(|(_, parts)| !stay.contains(parts));
        difference.edits = self.edits(&scope, &held, new)?;
        Ok(difference)
    }

    /// Turns the rows that are `gone` into the `new` ones: in place, where one is the other changed.
    fn edits(
        &self,
        scope: &[Attribute],
        gone: &[(&Row, Object)],
        new: Vec<(Object, Row)>,
    ) -> Result<Vec<RowEdit>, Failure> {
        let element = |parts: &Object| {
            self.element(parts.clone())
                .unwrap_or(Value::List(Vec::new()))
        };
        let old_elements: Vec<Value> = gone.iter().map(|(_, parts)| element(parts)).collect();
        let new_elements: Vec<Value> = new.iter().map(|(parts, _)| element(parts)).collect();
        let predecessors = pair(
            self.attribute,
            &Vec::from_iter(&new_elements),
            &Vec::from_iter(&old_elements),
        );
        let altered: HashSet<usize> = predecessors.iter().flatten().copied().collect();
        // Removals first and additions last, so that a unique key on the table is free again.
        let removed = (0..gone.len()).filter(|at| !altered.contains(at));
        let mut edits: Vec<RowEdit> = removed
            .map(|at| RowEdit::Remove(gone[at].0.clone()))
            .collect();
        let mut additions = Vec::new();
        for ((parts, row), predecessor) in new.into_iter().zip(predecessors) {
            let Some((from, old)) = predecessor.map(|at| &gone[at]) else {
                additions.push(RowEdit::Add(row));
                continue;
            };
            let to = self
                .row(scope, &parts, Some((from, old)))
                .map_err(|(_, failure)| failure)?;
            if to
                .iter()
                .zip(*from)
                .any(|(to, from)| to.as_ref().map(Scalar::text) != from.as_ref().map(Scalar::text))
            {
                edits.push(RowEdit::Alter {
                    from: (*from).clone(),
                    to,
                });
            }
        }
        edits.extend(additions);
        Ok(edits)
    }

    /// The row for an element. A failure comes with the sub-attribute that it concerns.
    fn row(
        &self,
        scope: &[Attribute],
        parts: &Object,
        before: Option<(&Row, &Object)>,
    ) -> Result<Row, (Option<usize>, Failure)> {
        let mut row = before.map_or_else(|| vec![None; self.width], |(row, _)| row.clone());
        for rule in self.rules {
            let Some(FieldId(column)) = rule.field.filter(|_| !rule.only_reads(scope)) else {
                continue;
            };
            if before.is_some_and(|(_, old)| {
                rule.on_create_only || !rule.is_stirred(scope, old, parts, |_| true)
            }) {
                continue;
            }
            let output = rule.write(scope, parts, row[column].as_ref(), before.is_none());
            if let Output::Value(value) = output
                .map_err(|failure| (rule.path.as_ref().map(|path| path.attribute), failure))?
            {
                row[column] = value;
            }
        }
        Ok(row)
    }
}

fn writable(scope: &[Attribute], parts: &Object) -> Object {
    let writable = parts
        .iter()
        .filter(|(sub, _)| scope[*sub].mutability != Mutability::ReadOnly);
    writable.map(|(sub, value)| (sub, value.clone())).collect()
}
