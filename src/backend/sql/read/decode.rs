//! Turns the rows of a query's result into records.

use serde::de::DeserializeOwned;

use crate::backend::sql::model::Model;
use crate::backend::sql::value;
use crate::backend::{Error, ErrorKind};
use crate::drivers::sql::{Column, Row};
use crate::record::{
    ByField, Field, Key, LabelledRef, Layout, ListFormat, Query, Record, RecordRef, ResourceTypeId,
    Scalar, Shape,
};

impl Model {
    /// Decodes one row of the statement that `select` built for the same query.
    pub fn decode(&self, query: &Query, row: Row) -> Result<Record, Error> {
        let type_id = query.type_id;
        let layout = &self.layouts[type_id];
        let mut cells = row.into_iter();
        let mut next_cell = || cells.next().flatten();

        let key = next_cell()
            .ok_or_else(|| Error::misconfigured(format!("a row of {} has no key", layout.name)))?;
        let mut fields = ByField::from(vec![Field::Empty; layout.fields.len()]);
        fields[Layout::KEY] = decode_value(&self.main_table(type_id).key, Some(key.clone()));

        for field in self.loaded_fields(query) {
            let field_layout = &layout.fields[field];
            let columns = self.locate(type_id, field).map(|location| location.columns);
            let columns = columns.unwrap_or_default();
            fields[field] = match field_layout.shape {
                Shape::Value => decode_value(&columns[0], next_cell()),
                Shape::Rows(_) => match &field_layout.list {
                    Some(format) => decode_list(&columns[0], format, next_cell()),
                    None => decode_rows(columns, next_cell())?,
                },
                Shape::Links { .. } | Shape::Backlinks { .. } => {
                    self.decode_links(field_layout.target_types(), &mut next_cell)?
                }
            };
        }
        Ok(Record {
            key: Key(key),
            fields,
        })
    }

    /// Takes one cell for each target type.
    fn decode_links(
        &self,
        target_types: &[ResourceTypeId],
        mut next_cell: impl FnMut() -> Option<String>,
    ) -> Result<Field, Error> {
        let mut links = Vec::new();
        for &type_id in target_types {
            let pairs: Vec<(String, Option<String>)> = parse_json_rows(next_cell())?;
            links.extend(pairs.into_iter().map(|(key, label)| LabelledRef {
                link: RecordRef {
                    type_id,
                    key: Key(key),
                },
                label: self.decode_label(type_id, label),
                is_primary_group: false,
            }));
        }

        // A link table without a primary key may hold a pair twice.
        links.sort_by(|a, b| a.link.cmp(&b.link));
        links.dedup();
        Ok(Field::Links(links))
    }

    pub(super) fn decode_label(
        &self,
        type_id: ResourceTypeId,
        cell: Option<String>,
    ) -> Option<String> {
        let label = cell.filter(|label| !label.is_empty())?;
        Some(self.label_column(type_id)?.encoding.readable(label))
    }
}

fn decode_value(column: &Column, cell: Option<String>) -> Field {
    value::decode(column, cell).map_or(Field::Empty, Field::Value)
}

fn decode_rows(columns: &[Column], cell: Option<String>) -> Result<Field, Error> {
    let rows = parse_json_rows::<Row>(cell)?.into_iter().map(|texts| {
        let cells = columns.iter().zip(texts);
        cells
            .map(|(column, text)| value::decode(column, text))
            .collect()
    });
    Ok(Field::Rows(rows.collect()))
}

fn decode_list(column: &Column, format: &ListFormat, cell: Option<String>) -> Field {
    let items = format.items(&cell.unwrap_or_default()).into_iter();
    let items = items.map(|item| column.encoding.readable(item));
    Field::Rows(items.map(|item| vec![Some(Scalar::Text(item))]).collect())
}

/// Parses the result of `Dialect::json_rows`. Null or broken JSON means that the server truncated it.
fn parse_json_rows<T: DeserializeOwned>(cell: Option<String>) -> Result<Vec<T>, Error> {
    let rows = cell.and_then(|json| serde_json::from_str(&json).ok());
    rows.ok_or_else(|| {
        ErrorKind::InvalidResponse.with_cause(
            "the database cut a list of related rows short; on MySQL, raise max_allowed_packet",
        )
    })
}
