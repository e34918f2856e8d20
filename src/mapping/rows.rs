//! Multi-valued attributes that have a row for each element.

use std::borrow::Cow;
use std::collections::HashSet;

use super::codec::Unfit;
use super::rule::{Failure, Output, Rule};
use crate::record::{Row, RowEdit};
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
        vec![Attribute { multi_valued: false, ..attribute.clone() }].into()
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
        let mut elements: Vec<Value> = rows.iter().filter_map(|row| self.element(self.parts(&scope, row))).collect();
        if elements.len() > 1 {
            let mut seen = HashSet::new();
            elements.retain(|element| seen.insert(element.clone()));
        }
        Value::list(elements)
    }

    fn parts(&self, scope: &[Attribute], row: &Row) -> Object {
        let part =
            |rule: &Rule| Some((rule.path.as_ref()?.attribute, rule.read(scope, |column| row.get(column)?.as_ref())?));
        self.rules.iter().rev().filter_map(part).collect()
    }

    fn element(&self, mut parts: Object) -> Option<Value> {
        if self.attribute.is_complex() {
            parts.into_value().filter(|element| input::has_substance(self.attribute, element))
        } else {
            parts.take(0)
        }
    }

    /// The fewest edits that make `rows` read as `wanted`. Rows that read as nothing are left alone.
    pub fn difference(&self, rows: &[Row], wanted: &[Value]) -> Result<Difference, Failure> {
        let scope = scope(self.attribute);
        let mut held: Vec<(&Row, Object)> = rows.iter().map(|row| (row, self.parts(&scope, row))).collect();
        held.retain(|(_, parts)| self.element(parts.clone()).is_some());
        let mut difference = Difference::default();
        let (mut stay, mut new) = (HashSet::new(), Vec::new());
        let present: HashSet<&Object> = held.iter().map(|(_, parts)| parts).collect();
        for element in wanted {
            let parts = element.as_object().cloned().unwrap_or_else(|| Object::from_iter([(0, element.clone())]));
            if present.contains(&parts) {
                stay.insert(parts);
                continue;
            }
            match self.row(&scope, &parts, None) {
                Ok(row) => {
                    let reads_as = self.parts(&scope, &row);
                    let is_new = !present.contains(&reads_as) && self.element(reads_as.clone()).is_some();
                    if stay.insert(reads_as.clone()) && is_new {
                        new.push((parts, reads_as, row));
                    }
                }
                Err((Some(sub), Failure::Unfit(Unfit::Unlisted(_)))) => difference.unlisted.push(sub),
                Err((_, failure)) => return Err(failure),
            }
        }
        held.retain(|(_, parts)| !stay.contains(parts));
        for (mut parts, reads_as, row) in new {
            let Some(at) = self.predecessor(&held, &reads_as) else {
                difference.edits.push(RowEdit::Add(row));
                continue;
            };
            let (from, old) = held.remove(at);
            parts.extend(
                reads_as
                    .iter()
                    .filter(|(sub, _)| parts.get(*sub).is_none())
                    .map(|(sub, value)| (sub, value.clone()))
                    .collect::<Vec<_>>(),
            );
            let to = self.row(&scope, &parts, Some((from, &old))).map_err(|(_, failure)| failure)?;
            difference.edits.insert(0, RowEdit::Alter { from: from.clone(), to });
        }
        // Removals first, so that a unique key on the table is free again.
        difference.edits.splice(0..0, held.into_iter().map(|(row, _)| RowEdit::Remove(row.clone())));
        Ok(difference)
    }

    /// The row that a changed element used to be: the one with its value, or else the one with its type.
    fn predecessor(&self, held: &[(&Row, Object)], new: &Object) -> Option<usize> {
        let shares = |sub: Option<usize>| {
            let own = new.get(sub?)?;
            held.iter().position(|(_, old)| sub.and_then(|sub| old.get(sub)) == Some(own))
        };
        // Where a row is a grant, its type is a mere category, and its other columns must not pass to another grant.
        let type_names_a_place =
            self.attribute.type_sub().filter(|sub| !self.attribute.sub_attributes[*sub].canonical_values.is_empty());
        shares(self.attribute.value_sub()).or_else(|| shares(type_names_a_place))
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
            let Some(column) = rule.field else { continue };
            if before.is_some_and(|(_, old)| rule.on_create_only || !rule.is_stirred(scope, old, parts, |_| true)) {
                continue;
            }
            let output = rule.write(scope, parts, row[column].as_ref(), before.is_none());
            if let Output::Value(value) =
                output.map_err(|failure| (rule.path.as_ref().map(|path| path.attribute), failure))?
            {
                row[column] = value;
            }
        }
        Ok(row)
    }
}
