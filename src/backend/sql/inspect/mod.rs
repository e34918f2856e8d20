//! Checks a mapping against the database, for `check --live`. Nothing here changes it.
//!
//! | File | Finds | Runs in |
//! |---|---|---|
//! | `names` | Tables and columns that do not exist | `findings`, also on a reload |
//! | `required` | Columns that a new row needs and does not get | `findings` |
//! | `indexes` | Searches that no index serves | `findings` |
//! | `joins` | Joins that contradict a foreign key | `audit_findings` |
//! | `uniqueness` | Keys that are not unique | `audit_findings` |
//! | `rights` | Generated statements that the database would refuse; `writes` lists them | `audit_findings` |
//! | `statements` | Faults in the operator's own statements | `audit_findings` |
//! | `literals` | Values in the mapping that do not suit their column | `audit_findings` |
//! | `data` | Codes that no rule lists, and values that leave no room for a prefix | `audit_findings` |

mod data;
mod indexes;
mod joins;
mod literals;
mod names;
mod required;
mod rights;
mod statements;
mod uniqueness;
mod writes;

use std::collections::HashSet;

use super::SqlBackend;
use super::model::{Catalog, Model, ScopedTable, TableId, sql_source};
use crate::backend::{Error, Finding, Lookup};
use crate::config::Position;
use crate::drivers::sql::{self as database, Column, Connection, Row, Select, Sql, sql};
use crate::record::{ByType, FieldId, Layout, ResourceTypeId, Usage};

/// How many rows of a table a check of its data reads.
const SAMPLE_ROWS: usize = 100_000;

/// The checks that need the account's rights or the data, and what they have found so far.
struct Audit<'a> {
    model: &'a Model,
    usage: &'a ByType<Usage>,
    connection: Connection,
    findings: Vec<Finding>,
}

/// Where in the mapping a finding belongs.
#[derive(Clone, Copy)]
struct Place {
    type_id: ResourceTypeId,
    field: FieldId,
    position: Option<Position>,
}

impl SqlBackend {
    pub(super) async fn findings(&self, lookups: &[Lookup]) -> Result<Vec<Finding>, Error> {
        let mut connection = self.database.connect().await?;
        let catalog = Catalog::read(&mut connection, &self.layouts).await?;
        let model = match names::bind(&self.database.dialect, &self.layouts, &catalog) {
            Ok(model) => model,
            Err(findings) => return Ok(findings),
        };

        let mut findings = Vec::new();
        for type_id in self.layouts.keys() {
            findings.extend(model.unwritten_columns(type_id));
        }
        for searched in model.searched_columns(lookups) {
            findings.extend(indexes::missing_index(&mut connection, &searched).await?);
        }
        Ok(without_repeats(findings))
    }

    pub(super) async fn audit_findings(
        &self,
        usage: &ByType<Usage>,
    ) -> Result<Vec<Finding>, Error> {
        let mut connection = self.database.connect().await?;
        let catalog = Catalog::read(&mut connection, &self.layouts).await?;
        let Ok(model) = Model::bind(&self.database.dialect, &self.layouts, &catalog) else {
            // `findings` says why.
            return Ok(Vec::new());
        };

        let mut audit = Audit {
            model: &model,
            usage,
            connection,
            findings: Vec::new(),
        };
        audit.check_rights().await;
        for type_id in (0..self.layouts.len()).map(ResourceTypeId) {
            audit.check_joins(type_id).await;
            audit.check_uniqueness(type_id).await;
            audit.check_statements(type_id).await;
            audit.check_literals(type_id).await;
            audit.check_data(type_id).await;
        }
        Ok(without_repeats(audit.findings))
    }
}

impl Audit<'_> {
    /// Reports a question about `subject` that the database did not answer. The other checks go on,
    /// since one slow view should not hide their findings.
    fn answer<T>(
        &mut self,
        place: Place,
        subject: &str,
        result: Result<T, database::Error>,
    ) -> Option<T> {
        let error = match result {
            Ok(value) => return Some(value),
            Err(error) => error,
        };
        self.findings.push(match error.kind {
            database::ErrorKind::Misconfigured => {
                place.error(format!("`{subject}` cannot be read: {error}"))
            }
            // The message about a bad value may quote it.
            database::ErrorKind::Rejected => place.warning(format!(
                "`{subject}` could not be checked: the database failed on a value in it"
            )),
            _ => place.warning(format!("`{subject}` could not be checked: {error}")),
        });
        None
    }

    /// Runs a query about a table. There are no rows if it failed.
    async fn read(&mut self, place: Place, table: &ScopedTable, query: Select) -> Vec<Row> {
        let query = self.model.dialect.select(query);
        let result = self.connection.run(&query).await;
        let reply = self.answer(place, &table.stored().name, result);
        reply.unwrap_or_default().rows
    }
}

impl Model {
    /// A derived table of the first rows in scope. Its one column, `sampled`, holds `value`.
    fn sample(&self, table: &ScopedTable, value: Sql) -> Sql {
        let rows = self.dialect.select(Select {
            columns: sql!("{} AS sampled", value),
            from: table.from.clone(),
            condition: table.scope.clone(),
            limit: Some(SAMPLE_ROWS),
            ..Select::default()
        });
        sql!("({}) first_rows", rows)
    }

    /// The main table, and then the related ones.
    fn table_ids(&self, type_id: ResourceTypeId) -> Vec<TableId> {
        let related = self.entities[type_id].related_ids();
        [TableId::Main].into_iter().chain(related).collect()
    }

    /// The `id` for a main table. For a related one, its entry under `related`.
    fn table_place(&self, type_id: ResourceTypeId, table_id: TableId) -> Place {
        let entity = &self.entities[type_id];
        let first_field = self.locations_in(type_id, table_id).next();
        let entry = sql_source(&self.layouts[type_id]).zip(entity.source_index(table_id));
        Place {
            type_id,
            field: first_field.map_or(Layout::KEY, |(field, _)| field),
            position: entry.map(|(source, index)| source.related[index].position),
        }
    }
}

impl Place {
    fn of(type_id: ResourceTypeId, field: FieldId) -> Self {
        Self {
            type_id,
            field,
            position: None,
        }
    }

    fn at(self, position: Option<Position>) -> Self {
        Self { position, ..self }
    }

    fn error(self, message: String) -> Finding {
        Finding::error(self.type_id, self.field, message).at(self.position)
    }

    fn warning(self, message: String) -> Finding {
        Finding::warning(self.type_id, self.field, message).at(self.position)
    }
}

/// Several fields may share a table, and so have the same fault.
fn without_repeats(mut findings: Vec<Finding>) -> Vec<Finding> {
    let mut seen = HashSet::new();
    findings.retain(|finding| seen.insert(finding.message.clone()));
    findings
}

/// `table.column`, for a message.
fn column_name(table: &ScopedTable, column: &Column) -> String {
    match column.name.as_str() {
        "" => table.stored().name.clone(),
        name => format!("{}.{name}", table.stored().name),
    }
}

/// The number in a cell. Null counts as 0.
fn number_in(row: &Row, index: usize) -> usize {
    let cell = row.get(index).and_then(Option::as_deref);
    cell.and_then(|text| text.parse().ok()).unwrap_or(0)
}

/// `1 row` or `2 rows`.
fn counted(count: usize, noun: &str) -> String {
    let suffix = if count == 1 { "" } else { "s" };
    format!("{count} {noun}{suffix}")
}
