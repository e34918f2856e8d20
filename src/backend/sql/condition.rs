//! Conditions as SQL that selects exactly what the gateway would, whatever the collation.

use std::collections::BTreeSet;

use super::model::Model;
use super::value;
use crate::drivers::sql::{Column, Pattern, Sql, sql};
use crate::record::{Cell, Comparison, Condition, Datatype, Key, ResourceTypeId, Scalar, Test};
use crate::text::unfoldings;

fn never() -> Sql {
    sql!("1 = 0")
}

fn any(mut terms: Vec<Sql>) -> Sql {
    match terms.len() {
        0 => never(),
        1 => terms.swap_remove(0),
        _ => sql!("({})", Sql::join(terms, " OR ")),
    }
}

fn among(value: Sql, mut items: Vec<Sql>) -> Sql {
    match items.len() {
        0 => never(),
        1 => sql!("{} = {}", value, items.swap_remove(0)),
        _ => sql!("{} IN ({})", value, Sql::list(items)),
    }
}

impl Model {
    /// Safe to join with `AND` and `OR` as it stands.
    pub fn condition(&self, type_id: ResourceTypeId, condition: &Condition) -> Sql {
        match condition {
            Condition::And(terms) => {
                Sql::all(terms.iter().map(|term| self.condition(type_id, term)))
            }
            Condition::Or(terms) => any(terms
                .iter()
                .map(|term| self.condition(type_id, term))
                .collect()),
            // `NOT` would leave a comparison with null unknown.
            Condition::Not(inner) => sql!("({}) IS NOT TRUE", self.condition(type_id, inner)),
            Condition::Test(cell, test) => {
                self.test_cell(type_id, *cell, test).unwrap_or_else(never)
            }
            Condition::AnyRow(field, inner) => {
                sql!(
                    "EXISTS (SELECT 1 {} AND {})",
                    self.related_rows(type_id, *field),
                    self.condition(type_id, inner)
                )
            }
            Condition::KeyIn(keys) => {
                let main = &self.entities[type_id].main;
                self.is_among(&main.key, self.own(main, &main.key), keys)
            }
        }
    }

    fn test_cell(&self, type_id: ResourceTypeId, cell: Cell, test: &Test) -> Option<Sql> {
        if !self.layouts[type_id].fields[cell.field]
            .target_types()
            .is_empty()
        {
            let paths = self
                .paths(type_id, cell.field)
                .into_iter()
                .map(|path| match test {
                    Test::LinksTo(links) => {
                        sql!("EXISTS (SELECT 1 {})", self.leading_to(&path, links))
                    }
                    _ => sql!("EXISTS (SELECT 1 {})", path.rows),
                });
            return Some(any(paths.collect()));
        }
        let (part, place) = self.locate(type_id, cell.field)?;
        let column = &place.columns[cell.column.unwrap_or(0)];
        Some(match (place.related, cell.column) {
            (None, _) => self.test(column, self.own(part, column), test),
            (Some(_), Some(_)) => self.test(column, self.aliased("r", column), test),
            (Some(_), None) => {
                let holds = self.test(column, self.aliased("r", column), test);
                sql!(
                    "EXISTS (SELECT 1 {} AND {})",
                    self.related_rows(type_id, cell.field)?,
                    holds
                )
            }
        })
    }

    fn test(&self, column: &Column, value: Sql, test: &Test) -> Sql {
        let (comparison, operand, fold_case) = match test {
            Test::Present => return self.is_present(column, value),
            Test::HasBit(mask) => return sql!("({} & {}) <> 0", value, mask.cast_signed()),
            Test::LinksTo(_) => return never(),
            Test::Compare {
                comparison,
                value,
                fold_case,
            } => (*comparison, value, *fold_case),
        };
        match operand {
            Scalar::Number(number) => {
                let text = number.to_string();
                let is_native =
                    column.datatype == Datatype::Integer && value::could_hold(column, &text);
                let number = if is_native {
                    self.dialect.to_native(column, text.into())
                } else {
                    self.dialect.number(&text)
                };
                sql!(
                    "{} {} {}",
                    value,
                    Sql::trusted(operator(comparison)),
                    number
                )
            }
            Scalar::Time(time) => {
                let time = value::time_text(&Column::default(), *time);
                Sql::all([
                    self.is_present(column, value.clone()),
                    self.dialect
                        .compare_time(value, operator(comparison), &time),
                ])
            }
            Scalar::Bytes(bytes) => self.is_among(column, value, [&Key(hex::encode(bytes))]),
            Scalar::Text(_) | Scalar::Bool(_) => {
                self.compare_text(column, value, comparison, &operand.text(), fold_case)
            }
        }
    }

    fn compare_text(
        &self,
        column: &Column,
        value: Sql,
        comparison: Comparison,
        operand: &str,
        fold_case: bool,
    ) -> Sql {
        let is_equality = comparison == Comparison::Equal;
        if operand.contains('\0') {
            return never();
        }
        if is_equality && (column.datatype == Datatype::Integer || column.native == "uuid") {
            return self.is_among(column, value, [&Key(operand.to_owned())]);
        }
        let text = self.dialect.to_text(column, value.clone());
        let text = if fold_case {
            self.folded(text, operand)
        } else {
            self.dialect.exact(text)
        };
        let pattern = |open_start, open_end| {
            self.dialect.matches(
                text.clone(),
                Pattern {
                    open_start,
                    text: operand,
                    open_end,
                },
            )
        };
        let (guard, holds) = match comparison {
            Comparison::Contains => (None, pattern(true, true)),
            Comparison::StartsWith => (None, pattern(false, true)),
            Comparison::EndsWith => (None, pattern(true, false)),
            Comparison::Equal => {
                let hint = self.dialect.index_hint(column, value, operand, fold_case);
                (
                    hint.filter(|_| column.is_character()),
                    sql!("{} = {}", text, operand),
                )
            }
            _ => (
                Some(self.is_present(column, value)),
                sql!(
                    "{} {} {}",
                    text,
                    Sql::trusted(operator(comparison)),
                    operand
                ),
            ),
        };
        Sql::all(guard.into_iter().chain([holds]))
    }

    /// The text with ASCII folded, and those other letters that could make it match the operand.
    fn folded(&self, text: Sql, operand: &str) -> Sql {
        let letters: BTreeSet<char> = operand
            .chars()
            .filter(|letter| !letter.is_ascii())
            .collect();
        let pairs = letters
            .into_iter()
            .flat_map(|lower| unfoldings(lower).map(move |upper| (upper, lower)));
        pairs.fold(self.dialect.lower_ascii(text), |text, (upper, lower)| {
            sql!(
                "replace({}, {}, {})",
                text,
                upper.to_string(),
                lower.to_string()
            )
        })
    }

    pub fn is_present(&self, column: &Column, value: Sql) -> Sql {
        match column.datatype {
            Datatype::Text | Datatype::Bytes => {
                sql!("length({}) > 0", self.dialect.to_text(column, value))
            }
            Datatype::Time => self.dialect.is_real_time(value),
            Datatype::Integer | Datatype::Decimal | Datatype::Bool => sql!("{} IS NOT NULL", value),
        }
    }

    /// Whether the column holds the key of one of these records, in any spelling that a join would follow.
    pub fn leads_to<'a>(
        &self,
        column: &Column,
        links: impl IntoIterator<Item = (ResourceTypeId, &'a Key)>,
    ) -> Sql {
        let (name, is_text) = (
            self.dialect.identifier(&column.name),
            column.datatype == Datatype::Text,
        );
        let (alike, others): (Vec<_>, Vec<_>) = links.into_iter().partition(|(type_id, _)| {
            is_text && column.compares_like(&self.entities[*type_id].main.key)
        });
        let natively = alike
            .iter()
            .map(|(_, key)| self.dialect.to_native(column, (&key.0).into()))
            .collect();
        // Where types are not enforced, the database does not know that padding means nothing.
        let unpadded = alike
            .iter()
            .filter(|_| column.padded && !self.dialect.enforces_types());
        let exactly = self.is_among(
            column,
            name.clone(),
            others.iter().chain(unpadded).map(|(_, key)| *key),
        );
        any([among(name, natively), exactly]
            .into_iter()
            .filter(|term| *term != never())
            .collect())
    }

    /// Whether the column reads as one of these texts.
    pub fn is_among<'a>(
        &self,
        column: &Column,
        value: Sql,
        keys: impl IntoIterator<Item = &'a Key>,
    ) -> Sql {
        let texts: Vec<&str> = keys
            .into_iter()
            .map(|key| key.0.as_str())
            .filter(|text| value::could_hold(column, text))
            .collect();
        let natively = || {
            among(
                value.clone(),
                texts
                    .iter()
                    .map(|text| self.dialect.to_native(column, (*text).into()))
                    .collect(),
            )
        };
        let exactly = || {
            let text = self
                .dialect
                .exact(self.dialect.to_text(column, value.clone()));
            among(text, texts.iter().copied().map(Sql::from).collect())
        };
        let has_hints = || {
            texts.iter().all(|text| {
                self.dialect
                    .index_hint(column, Sql::default(), text, false)
                    .is_some()
            })
        };
        match column.datatype {
            Datatype::Text if column.native == "uuid" => natively(),
            Datatype::Text if column.is_character() && has_hints() => {
                Sql::all([natively(), exactly()])
            }
            Datatype::Text | Datatype::Time | Datatype::Bool => exactly(),
            Datatype::Integer | Datatype::Decimal | Datatype::Bytes => natively(),
        }
    }
}

fn operator(comparison: Comparison) -> &'static str {
    match comparison {
        Comparison::Equal
        | Comparison::Contains
        | Comparison::StartsWith
        | Comparison::EndsWith => "=",
        Comparison::Greater => ">",
        Comparison::GreaterOrEqual => ">=",
        Comparison::Less => "<",
        Comparison::LessOrEqual => "<=",
    }
}
