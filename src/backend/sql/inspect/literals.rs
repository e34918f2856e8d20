//! Compares the values that a mapping spells out with the types of their columns.

use super::{Audit, Place, column_name};
use crate::backend::sql::model::{Location, Model, NewValue, ScopedTable, Storage};
use crate::backend::sql::value;
use crate::drivers::sql::Column;
use crate::record::{Cell, Code, Codes, Datatype, ResourceTypeId, RuleUsage, Scalar};

/// PostgreSQL's spellings of a boolean.
const TRUE_TEXTS: [&str; 6] = ["true", "t", "yes", "y", "on", "1"];
const FALSE_TEXTS: [&str; 6] = ["false", "f", "no", "n", "off", "0"];

/// A column, with what is known of the values that it takes.
pub struct Target<'a> {
    pub name: String,
    column: &'a Column,
    /// Empty unless it is an enumeration.
    pub labels: Vec<String>,
    enforces_type: bool,
}

impl Audit<'_> {
    pub(super) async fn check_literals(&mut self, type_id: ResourceTypeId) {
        let model = self.model;
        for rule in &self.usage[type_id].rules {
            if !rule.literals.is_empty() || rule.codes.is_some() {
                self.check_rule(type_id, rule).await;
            }
        }

        for table_id in model.table_ids(type_id) {
            let table = model.entities[type_id].table(table_id);
            let place = model.table_place(type_id, table_id);
            for (column, value) in &table.new_row {
                if let NewValue::Constant(constant) = value {
                    let target = self.target(place, table, column).await;
                    if let Err(reason) = target.text_of(constant) {
                        let (text, name) = (constant.text(), target.name);
                        let message = format!("`{name}` cannot hold `{text}`, which {reason}");
                        self.findings.push(place.error(message));
                    }
                }
            }
        }
    }

    async fn check_rule(&mut self, type_id: ResourceTypeId, rule: &RuleUsage) {
        let model = self.model;
        let field = rule.cell.field;
        let place = Place::of(type_id, field).at(rule.position);
        let Some((location, column)) = model.locate_cell(type_id, rule.cell) else {
            return;
        };
        let mut target = self.target(place, location.table, column).await;
        if location.storage != Storage::Columns {
            target.name.clone_from(&model.field(type_id, field).name);
            target.labels = vec!["true".to_owned(), "false".to_owned()];
        }

        // The messages do not quote the values, which may be secret. The report shows their line.
        let is_written = !location.table.insert.is_refused() || model.can_update(type_id, field);
        for literal in rule.literals.iter().filter(|_| is_written) {
            if let Some(reason) = target.misfit(&literal.value) {
                let (key, name) = (literal.key, &target.name);
                let message = format!("`{name}` cannot hold its `{key}`, which {reason}");
                self.findings.push(place.error(message));
            }
        }

        let Some(codes) = &rule.codes else {
            return;
        };
        if is_written && location.is_in_main_table() {
            let message = target.clearing_fault(rule, codes);
            self.findings.extend(message.map(|it| place.warning(it)));
        }
        for code in &codes.listed {
            let is_used = !codes.is_implicit || (is_written && codes.is_written(code));
            if is_used && let Some(message) = target.code_fault(codes, code, location.is_readable) {
                self.findings.push(place.error(message));
            }
        }
    }

    pub(super) async fn target<'c>(
        &mut self,
        place: Place,
        table: &ScopedTable,
        column: &'c Column,
    ) -> Target<'c> {
        let name = column_name(table, column);
        let mut labels = Vec::new();
        if column.is_opaque {
            let result = column.enum_labels(&mut self.connection).await;
            labels = self.answer(place, &name, result).unwrap_or_default();
        }
        Target {
            name,
            column,
            labels,
            enforces_type: self.model.dialect.enforces_types(),
        }
    }
}

impl Model {
    /// The column of a cell. `None` for a list in one column, whose items are not the column's value.
    pub(super) fn locate_cell(
        &self,
        type_id: ResourceTypeId,
        cell: Cell,
    ) -> Option<(Location<'_>, &Column)> {
        let location = self.locate(type_id, cell.field)?;
        let column = location.columns.get(cell.column.unwrap_or(0))?;
        let is_list = self.field(type_id, cell.field).list.is_some();
        (!is_list).then_some((location, column))
    }
}

impl Target<'_> {
    /// Why the column cannot hold a value that is only written. It completes "The value ...".
    fn misfit(&self, value: &Scalar) -> Option<String> {
        // MySQL finds a label as its collation does.
        let is_label = |label: &String| label.eq_ignore_ascii_case(&value.text());
        if self.column.collation.ends_with("_ci") && self.labels.iter().any(is_label) {
            return None;
        }
        self.text_of(value).err()
    }

    /// The value of `otherwise` is written by clearing the column, unless a code has it too.
    fn clearing_fault(&self, rule: &RuleUsage, codes: &Codes) -> Option<String> {
        let otherwise = codes.otherwise.as_ref()?;
        let has_code = codes.listed.iter().any(|code| code.meaning == *otherwise);
        let column = self.column;
        let can_be_cleared = column.is_nullable || (column.is_character() && column.has_default);
        (!has_code && !can_be_cleared && rule.placeholder().is_none()).then(|| {
            format!(
                "`{}` cannot be cleared, which is how `otherwise` is written, so a request for \
                 {otherwise} is refused; list a code for it under `values`",
                self.name
            )
        })
    }

    fn code_fault(&self, codes: &Codes, code: &Code, is_readable: bool) -> Option<String> {
        let name = &self.name;
        let stored = code.stored.text();
        if !codes.is_read || !is_readable {
            let reason = self.misfit(&code.stored)?;
            return Some(format!(
                "`{name}` cannot hold the code `{stored}`, which {reason}"
            ));
        }

        let text = match self.text_of(&code.stored) {
            Ok(text) => text?,
            // SQLite keeps any text that another program puts in a column of numbers.
            Err(_)
                if !self.enforces_type
                    && self.column.range.is_some()
                    && !codes.is_written(code) =>
            {
                return None;
            }
            Err(reason) => {
                let advice = if codes.is_implicit {
                    "; give the rule `values`"
                } else {
                    ""
                };
                return Some(format!(
                    "`{name}` cannot hold the code `{stored}`, which {reason}{advice}"
                ));
            }
        };
        let meaning = codes.meaning_of(&text).or(codes.otherwise.as_deref());
        (meaning != Some(&code.meaning)).then(|| {
            format!(
                "in `{name}` the code `{stored}` reads back as `{text}`, which `values` does not \
                 take for {}; list that instead",
                code.meaning
            )
        })
    }

    /// The text that the column reads as once it holds the value, if that can be foretold.
    fn text_of(&self, value: &Scalar) -> Result<Option<String>, String> {
        let column = self.column;
        let text = value::encode(column, value)?;
        if !self.labels.is_empty() && !self.labels.contains(&text) {
            return Err(format!("must be one of `{}`", self.labels.join("`, `")));
        }

        Ok(match column.datatype {
            Datatype::Bool => Some(boolean_text(&text)?.to_owned()),
            Datatype::Integer => Some(text),
            Datatype::Text if column.is_padded => Some(text.trim_end_matches(' ').to_owned()),
            Datatype::Text => Some(text),
            Datatype::Decimal if self.enforces_type => {
                column.digits.map(|it| with_scale(&text, it.after_point))
            }
            Datatype::Decimal | Datatype::Time | Datatype::Bytes => None,
        })
    }
}

fn boolean_text(text: &str) -> Result<&'static str, String> {
    let text = text.trim().to_ascii_lowercase();
    if TRUE_TEXTS.contains(&text.as_str()) {
        Ok("true")
    } else if FALSE_TEXTS.contains(&text.as_str()) {
        Ok("false")
    } else {
        Err("must be true or false".to_owned())
    }
}

/// A number with as many digits after the point as its column shows.
fn with_scale(text: &str, scale: usize) -> String {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    match scale {
        0 => whole.to_owned(),
        _ => format!("{whole}.{:0<scale$}", fraction.trim_end_matches('0')),
    }
}
