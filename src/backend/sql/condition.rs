//! Conditions as SQL that selects exactly the records that the gateway would, whatever the collation.
//! Only a unique name, in `name.rs`, also follows the collation.
//!
//! Most functions take a `column`, for its type, and a `value`: the expression that names the column
//! in the statement at hand.

use std::collections::BTreeSet;

use super::model::{Model, Reference};
use super::read::RELATED;
use super::value;
use crate::drivers::sql::{Column, Pattern, Sql, sql};
use crate::record::{
    Cell, Comparison, Condition, Datatype, FieldId, Key, ResourceTypeId, Scalar, Test,
};
use crate::text::case_variants;

impl Model {
    /// The result can be joined with `AND` or `OR` without brackets.
    pub fn condition(&self, type_id: ResourceTypeId, condition: &Condition) -> Sql {
        let translate = |term: &Condition| self.condition(type_id, term);
        match condition {
            Condition::And(terms) => Sql::all(terms.iter().map(translate)),
            Condition::Or(terms) => any(terms.iter().map(translate).collect()),
            Condition::Not(inner) => self.dialect.is_not_true(translate(inner)),
            Condition::Test(cell, test) if self.field(type_id, cell.field).secret => {
                self.test_cell(type_id, *cell, test).into_secret()
            }
            Condition::Test(cell, test) => self.test_cell(type_id, *cell, test),
            Condition::AnyRow(field, inner) => match self.locate(type_id, *field) {
                Some(location) => self
                    .related_rows(type_id, location)
                    .and(translate(inner))
                    .exists(),
                None => never(),
            },
            Condition::KeyIn(keys) => {
                let main = self.main_table(type_id);
                self.is_among(&main.key, self.qualified(main, &main.key), keys)
            }
        }
    }

    fn test_cell(&self, type_id: ResourceTypeId, cell: Cell, test: &Test) -> Sql {
        if !self.field(type_id, cell.field).target_types().is_empty() {
            return self.test_links(type_id, cell.field, test);
        }
        let Some(location) = self.locate(type_id, cell.field) else {
            return never();
        };

        let column = &location.columns[cell.column.unwrap_or(0)];
        if let Some(value) = self.direct_value(type_id, location) {
            return self.test_column(column, value, test);
        }

        let row_matches = self.test_column(column, self.aliased(RELATED, column), test);
        if cell.column.is_some() {
            // The enclosing `AnyRow` supplies the subquery.
            return row_matches;
        }
        self.related_rows(type_id, location)
            .and(row_matches)
            .exists()
    }

    /// Tests a field of links or backlinks: for particular records, or else for any.
    fn test_links(&self, type_id: ResourceTypeId, field: FieldId, test: &Test) -> Sql {
        let terms = self
            .link_joins(type_id, field)
            .into_iter()
            .map(|join| match test {
                Test::LinksTo(links) => self.only_targets(join, links).exists(),
                _ => join.rows.exists(),
            });
        any(terms.collect())
    }

    fn test_column(&self, column: &Column, value: Sql, test: &Test) -> Sql {
        let condition = match test {
            Test::Present => self.is_present(column, value),
            Test::HasBit(mask) => sql!("({} & {}) <> 0", value, mask.cast_signed()),
            Test::LinksTo(_) => never(),
            Test::Name(name) => self.has_name(column, value, name),
            Test::CollatesAs(name) => self.collates_as(column, value, name),
            Test::Compare {
                comparison,
                value: operand,
                fold_case,
            } => self.compare(column, value, *comparison, operand, *fold_case),
        };
        condition.escaped_for(&column.encoding)
    }

    fn compare(
        &self,
        column: &Column,
        value: Sql,
        comparison: Comparison,
        operand: &Scalar,
        fold_case: bool,
    ) -> Sql {
        match operand {
            Scalar::Number(number) => {
                let number = self.number(column, number.to_string());
                sql!(
                    "{} {} {}",
                    value,
                    Sql::trusted(operator(comparison)),
                    number
                )
            }
            Scalar::Time(time) => {
                let time = value::full_time_text(*time);
                let is_present = self.is_present(column, value.clone());
                let compared = self
                    .dialect
                    .compare_time(value, operator(comparison), &time);
                Sql::all([is_present, compared])
            }
            Scalar::Bytes(bytes) => self.is_among(column, value, [&Key(hex::encode(bytes))]),
            Scalar::Text(_) | Scalar::Bool(_) => {
                self.compare_text(column, value, comparison, &operand.text(), fold_case)
            }
        }
    }

    /// A number to compare with the column. It has the column's type if it can, so that an index serves.
    fn number(&self, column: &Column, text: String) -> Sql {
        if column.datatype == Datatype::Integer && value::could_hold(column, &text) {
            self.dialect.to_native(column, text.into())
        } else {
            self.dialect.number(&text)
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
        // PostgreSQL refuses text that contains NUL.
        if operand.contains('\0') {
            return never();
        }
        let has_one_spelling = column.datatype == Datatype::Integer || column.is_uuid();
        if comparison == Comparison::Equal && has_one_spelling {
            return self.is_among(column, value, [&Key(operand.to_owned())]);
        }

        let text = self.readable_text(column, value.clone());
        let text = if fold_case {
            self.fold_for(text, operand)
        } else {
            self.dialect.exact(text)
        };

        match comparison {
            Comparison::Contains => self.dialect.matches(text, Pattern::Contains(operand)),
            Comparison::StartsWith => self.dialect.matches(text, Pattern::StartsWith(operand)),
            Comparison::EndsWith => self.dialect.matches(text, Pattern::EndsWith(operand)),
            Comparison::Equal => {
                let is_equal = sql!("{} = {}", text, operand);
                if !column.is_character() {
                    return is_equal;
                }
                let for_index = self
                    .dialect
                    .indexed_equality(column, value, operand, fold_case);
                Sql::all([for_index.unwrap_or_default(), is_equal])
            }
            Comparison::Greater
            | Comparison::GreaterOrEqual
            | Comparison::Less
            | Comparison::LessOrEqual => {
                let compared =
                    self.dialect
                        .compare_order(column, text, operator(comparison), operand);
                Sql::all([self.is_present(column, value), compared])
            }
        }
    }

    /// The column's text as clients see it. Keys are compared as they are stored instead.
    pub fn readable_text(&self, column: &Column, value: Sql) -> Sql {
        let text = self.dialect.to_text(column, value);
        self.dialect.readable(column, text)
    }

    /// Folds the case of ASCII letters, and of those other letters that could match the operand.
    pub fn fold_for(&self, text: Sql, operand: &str) -> Sql {
        let non_ascii: BTreeSet<char> = operand.chars().filter(|c| !c.is_ascii()).collect();
        let mut folded = self.dialect.lower_ascii(text);
        for lower in non_ascii {
            for upper in case_variants(lower) {
                folded = sql!(
                    "replace({}, {}, {})",
                    folded,
                    upper.to_string(),
                    lower.to_string()
                );
            }
        }
        folded
    }

    /// Whether the column has a value. Empty text is none.
    pub fn is_present(&self, column: &Column, value: Sql) -> Sql {
        match column.datatype {
            Datatype::Text | Datatype::Bytes => self
                .dialect
                .is_not_empty(self.dialect.to_text(column, value)),
            Datatype::Time => self.dialect.is_real_time(value),
            Datatype::Integer | Datatype::Decimal | Datatype::Bool => sql!("{} IS NOT NULL", value),
        }
    }

    /// Selects the rows of a record's main table that have its key, whatever the scope.
    pub fn has_key(&self, type_id: ResourceTypeId, key: &Key) -> Sql {
        let column = &self.main_table(type_id).key;
        self.is_among(column, self.quoted(column), [key])
    }

    /// Whether the column holds one of these references, in any spelling that a join would follow.
    pub fn refers_to(&self, column: &Column, references: &[Reference<'_>]) -> Sql {
        // A join uses the database's own equality between text columns that compare alike, and
        // exact equality otherwise.
        let (alike, unlike): (Vec<_>, Vec<_>) = references.iter().partition(|it| {
            column.datatype == Datatype::Text && column.compares_like(it.referenced)
        });
        let alike_keys = || alike.iter().map(|it| &it.value);

        let mut exact_keys: Vec<&Key> = unlike.into_iter().map(|it| &it.value).collect();
        if (column.is_padded || column.is_opaque) && !self.dialect.enforces_types() {
            // Such a database does not know that padding means nothing, nor what a type holds.
            exact_keys.extend(alike_keys());
        }

        let name = self.quoted(column);
        let native_keys = alike_keys()
            .map(|key| self.native_key(column, key))
            .collect();
        let mut terms = vec![
            is_in(name.clone(), native_keys),
            self.is_among(column, name, exact_keys),
        ];
        terms.retain(|term| *term != never());
        any(terms).escaped_for(&column.encoding)
    }

    /// Whether the column reads as exactly one of these keys.
    pub fn is_among<'a>(
        &self,
        column: &Column,
        value: Sql,
        keys: impl IntoIterator<Item = &'a Key>,
    ) -> Sql {
        let keys: Vec<&Key> = keys
            .into_iter()
            .filter(|key| value::could_hold(column, &key.0))
            .collect();
        let native_match = |value: Sql| {
            let native_keys = keys.iter().map(|key| self.native_key(column, key));
            is_in(value, native_keys.collect())
        };
        let text_match = |value: Sql| {
            let text = self.dialect.exact(self.dialect.to_text(column, value));
            is_in(text, keys.iter().map(|key| Sql::from(&key.0)).collect())
        };
        let can_use_index = |key: &&Key| {
            let for_index = self
                .dialect
                .indexed_equality(column, Sql::default(), &key.0, false);
            for_index.is_some()
        };

        match column.datatype {
            Datatype::Text if column.is_uuid() => native_match(value),
            // The first test is for the index. It may ignore letter case, so the second is needed too.
            Datatype::Text if column.is_character() && keys.iter().all(can_use_index) => {
                Sql::all([native_match(value.clone()), text_match(value)])
            }
            Datatype::Text | Datatype::Time | Datatype::Bool => text_match(value),
            Datatype::Integer | Datatype::Decimal | Datatype::Bytes => native_match(value),
        }
    }

    /// A key as a value of the column's type.
    pub fn native_key(&self, column: &Column, key: &Key) -> Sql {
        self.dialect.to_native(column, Sql::from(&key.0))
    }
}

pub fn never() -> Sql {
    sql!("1 = 0")
}

pub fn any(mut terms: Vec<Sql>) -> Sql {
    match terms.len() {
        0 => never(),
        1 => terms.swap_remove(0),
        _ => sql!("({})", Sql::join(terms, " OR ")),
    }
}

pub fn is_in(value: Sql, mut items: Vec<Sql>) -> Sql {
    match items.len() {
        0 => never(),
        1 => sql!("{} = {}", value, items.swap_remove(0)),
        _ => sql!("{} IN ({})", value, Sql::list(items)),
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
