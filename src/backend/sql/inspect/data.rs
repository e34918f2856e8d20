//! Compares a mapping with the first rows of its tables.

use super::{Audit, Place, SAMPLE_ROWS, column_name, counted, number_in};
use crate::backend::sql::model::{Prefix, ScopedTable, Storage, TableId};
use crate::backend::sql::value;
use crate::drivers::sql::{Column, Select, Table, sql};
use crate::record::{Codes, Datatype, Layout, ListFormat, ResourceTypeId, RuleUsage};

/// How many different values of a column are fetched, and how many of them a message shows.
const MAX_VALUES: usize = 1000;
const MAX_SHOWN: usize = 10;
/// How many characters of a value a message shows.
const MAX_SHOWN_LENGTH: usize = 40;

impl Audit<'_> {
    pub(super) async fn check_data(&mut self, type_id: ResourceTypeId) {
        let model = self.model;
        for rule in &self.usage[type_id].rules {
            if let Some(codes) = &rule.codes {
                self.check_codes(type_id, rule, codes).await;
            }
        }
        for prefix in &model.entities[type_id].prefixes {
            for column in &prefix.columns {
                self.check_room(type_id, prefix, column).await;
            }
        }
        for (field, location) in model.locations(type_id) {
            let place = Place::of(type_id, field);
            let layout = model.field(type_id, field);
            if let Some(format) = &layout.list {
                self.check_lists(place, location.table, location.column(), format)
                    .await;
            } else if let Some(format) = location
                .table
                .list
                .as_ref()
                .filter(|_| layout.is_membership())
            {
                self.check_lists(place, location.table, &location.table.key, format)
                    .await;
            }
        }
        if model.can_exist_alone(type_id) {
            self.check_lone_row(type_id).await;
        }
    }

    /// Warns of the stored codes, and the labels of an enumeration, that a rule does not list.
    async fn check_codes(&mut self, type_id: ResourceTypeId, rule: &RuleUsage, codes: &Codes) {
        let model = self.model;
        let field = model.field(type_id, rule.cell.field);
        let Some((location, column)) = model.locate_cell(type_id, rule.cell) else {
            return;
        };
        let has_prefix =
            location.is_in_main_table() && model.entities[type_id].prefix_of(column).is_some();
        let is_column = location.storage == Storage::Columns && location.is_readable;
        if field.secret || has_prefix || !is_column || !codes.is_read {
            return;
        }

        let place = Place::of(type_id, rule.cell.field).at(rule.position);
        let (mut counts, rows_read) = self.count_values(place, location.table, column).await;
        let target = self.target(place, location.table, column).await;
        for label in target.labels {
            if counts.iter().all(|(code, _)| *code != label) {
                counts.push((label, 0));
            }
        }

        let is_placeholder = |code: &str| rule.placeholder().is_some_and(|it| it.text() == code);
        counts.retain(|(code, _)| codes.meaning_of(code).is_none() && !is_placeholder(code));
        if counts.is_empty() {
            return;
        }

        let among = match rows_read {
            SAMPLE_ROWS.. => format!(", in its first {SAMPLE_ROWS} rows"),
            _ => String::new(),
        };
        self.findings.push(place.warning(format!(
            "`{}` has codes that the rule does not list{among}: {}; {}; list them under `values`",
            target.name,
            shown(&counts),
            consequence(codes)
        )));
    }

    /// Reports the lists that would read as empty, so that nothing could be removed from them.
    async fn check_lists(
        &mut self,
        place: Place,
        table: &ScopedTable,
        column: &Column,
        format: &ListFormat,
    ) {
        let (counts, _) = self.count_values(place, table, column).await;
        let malformed = counts.iter().filter(|(text, _)| !format.can_parse(text));
        let rows: usize = malformed.map(|(_, count)| count).sum();
        if rows > 0 {
            self.findings.push(place.error(format!(
                "`{}` is not in the format of `list` in {rows} of its rows, so what those grant can be neither seen nor removed",
                column_name(table, column)
            )));
        }
    }

    /// The column's values with their counts, the most frequent first, and the number of rows read.
    async fn count_values(
        &mut self,
        place: Place,
        table: &ScopedTable,
        column: &Column,
    ) -> (Vec<(String, usize)>, usize) {
        let model = self.model;
        let text = model.dialect.to_text(column, model.quoted(column));
        let query = Select {
            columns: sql!("sampled, count(*)"),
            from: model.sample(table, model.dialect.exact(text)),
            group_by: sql!("sampled"),
            order_by: sql!("2 DESC, 1"),
            limit: Some(MAX_VALUES),
            ..Select::default()
        };

        let mut counts = Vec::new();
        let mut rows_read = 0;
        for row in self.read(place, table, query).await {
            let count = number_in(&row, 1);
            rows_read += count;
            if let Some(code) = value::decode(column, row.into_iter().next().flatten()) {
                counts.push((code.text().into_owned(), count));
            }
        }
        (counts, rows_read)
    }

    /// Warns if the longest value would not fit with the prefix. Only its length is fetched.
    async fn check_room(&mut self, type_id: ResourceTypeId, prefix: &Prefix, column: &Column) {
        let model = self.model;
        let (Some(room), Some(field)) = (column.max_length, prefix.field) else {
            return;
        };
        let main = model.main_table(type_id);
        let bare = model.without_prefix(prefix, column, model.quoted(column));
        let query = Select {
            columns: model
                .dialect
                .to_text(&number_column(), sql!("max(sampled)")),
            from: model.sample(main, model.dialect.length(bare)),
            ..Select::default()
        };

        let place = Place::of(type_id, field);
        let row = self
            .read(place, main, query)
            .await
            .pop()
            .unwrap_or_default();
        let longest = number_in(&row, 0);
        if longest + prefix.text.len() > room {
            self.findings.push(place.warning(format!(
                "`{}` has no room for the prefix `{}`, so a disable can fail or leave it out: it holds {room} \
                 characters, and its longest value has {longest}; widen it, or shorten the prefix",
                column_name(main, column),
                prefix.text
            )));
        }
    }

    /// Reports a foreign key that forbids a constant in the row of an empty `distinct` record.
    async fn check_lone_row(&mut self, type_id: ResourceTypeId) {
        let model = self.model;
        let main = model.main_table(type_id);
        let place = Place::of(type_id, Layout::KEY);
        let result = main.stored().foreign_keys(&mut self.connection).await;
        let keys = self
            .answer(place, &main.stored().name, result)
            .unwrap_or_default();

        for key in keys {
            let location = model
                .locations_in(type_id, TableId::Main)
                .find(|(_, it)| it.column().name == key.column);
            let Some((field, location)) = location else {
                continue;
            };
            let column = location.column();
            let constant = model.field(type_id, field).constant.as_ref();
            let Some(Ok(text)) = constant.map(|it| value::encode(column, it)) else {
                continue;
            };
            let Ok(Some(referenced)) =
                Table::read(&mut self.connection, &key.referenced_table).await
            else {
                continue;
            };

            let native = model.dialect.to_native(column, text.into());
            let query = model.dialect.select(Select {
                columns: sql!("'1'"),
                from: referenced.sql,
                condition: sql!(
                    "{} = {}",
                    model.dialect.identifier(&key.referenced_column),
                    native
                ),
                limit: Some(1),
                ..Select::default()
            });
            // The account need not have the right to read that table.
            if self
                .connection
                .run(&query)
                .await
                .is_ok_and(|it| it.rows.is_empty())
            {
                self.findings.push(Place::of(type_id, field).error(format!(
                    "a foreign key to `{}` forbids the `constant` of `{}`, so no {} can be created or \
                     left without members; remove the rule to allow one with members",
                    key.referenced_table,
                    column_name(main, column),
                    model.layouts[type_id].name
                )));
            }
        }
    }
}

/// The type of a computed whole number.
fn number_column() -> Column {
    Column {
        datatype: Datatype::Integer,
        ..Column::default()
    }
}

fn shown(counts: &[(String, usize)]) -> String {
    let mut parts = Vec::new();
    for (code, count) in counts.iter().take(MAX_SHOWN) {
        let start: String = code.chars().take(MAX_SHOWN_LENGTH).collect();
        let start = start.replace(char::is_control, " ");
        parts.push(format!("`{start}` ({})", counted(*count, "row")));
    }
    if counts.len() > MAX_SHOWN {
        parts.push("and others".to_owned());
    }
    parts.join(", ")
}

/// What unlisted codes read as.
fn consequence(codes: &Codes) -> String {
    let attribute = &codes.attribute;
    match (codes.decides_access, codes.otherwise.as_deref()) {
        (true, Some("true")) => {
            "these accounts read as ACTIVE, whatever the application makes of them".to_owned()
        }
        (true, Some(_)) => {
            "these accounts read as DISABLED, so a disable leaves them as they are, \
                            even if the application lets them in"
                .to_owned()
        }
        (true, None) => "these accounts read as neither active nor disabled, and a target is sent \
                         `active: false` for them"
            .to_owned(),
        (false, Some(value)) => format!("`{attribute}` reads as `{value}` for them"),
        (false, None) => format!("`{attribute}` has no value for them"),
    }
}
