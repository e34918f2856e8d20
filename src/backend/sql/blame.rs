//! Finds the field behind a refusal. Drivers name the column, a constraint that is named after it, or nothing.

use super::model::Model;
use crate::backend::{Error, ErrorKind};
use crate::drivers::sql::Column;
use crate::record::{Change, FieldId, Layout, ResourceTypeId, Update};

fn mentions(cause: &str, name: &str) -> bool {
    let (cause, name) = (cause.to_ascii_lowercase(), name.to_ascii_lowercase());
    let is_edge =
        |letter: Option<char>| letter.is_none_or(|letter| !letter.is_ascii_alphanumeric());
    let mut found = cause.match_indices(&name);
    found.any(|(at, _)| {
        is_edge(cause[..at].chars().last()) && is_edge(cause[at + name.len()..].chars().next())
    })
}

impl Model {
    pub fn blame(&self, type_id: ResourceTypeId, change: &Change, mut error: Error) -> Error {
        let located = |(field, _): &(FieldId, Update)| {
            Some((*field, self.locate(type_id, *field)?.1.column()))
        };
        let written: Vec<(FieldId, &Column)> = change.updates.iter().filter_map(located).collect();
        let only = |is_suspect: &dyn Fn(FieldId, &Column) -> bool| {
            let mut suspects = written
                .iter()
                .filter(|(field, column)| is_suspect(*field, column));
            suspects.next().filter(|_| suspects.next().is_none())
        };
        let named = written
            .iter()
            .filter(|(_, it)| mentions(&error.cause, &it.name))
            .max_by_key(|(_, it)| it.name.len());
        let culprit = named.or_else(|| match error.kind {
            ErrorKind::Duplicate if mentions(&error.cause, "primary") => {
                only(&|field, _| field == Layout::KEY)
            }
            // The gateway has checked the values of the types that it knows.
            ErrorKind::Refused(_) => only(&|_, column| column.opaque),
            _ => None,
        });
        error.cell = error.cell.or(culprit
            .or_else(|| only(&|_, _| true))
            .map(|(field, _)| (*field).into()));
        error.kind = match error.kind {
            // Only a change of the key can be held back by rows that refer to this one.
            ErrorKind::InUse if change.get(Layout::KEY).is_none() => {
                ErrorKind::Refused("names nothing that the database knows".into())
            }
            ErrorKind::Refused(_) if mentions(&error.cause, "incorrect string value") => {
                ErrorKind::Refused("has a character that the column's character set lacks".into())
            }
            other => other,
        };
        error
    }

    /// No client can supply a column that no rule writes. A trigger may, so this is not foreseen.
    pub fn blame_insert(&self, type_id: ResourceTypeId, change: &Change, error: Error) -> Error {
        let is_written = |column: &Column| {
            let mut places = change
                .updates
                .iter()
                .filter_map(|(field, _)| self.locate(type_id, *field));
            places.any(|(_, place)| place.related.is_none() && place.column().name == column.name)
        };
        let lacks_key = change.value(Layout::KEY).is_none()
            && mentions(&error.cause, &self.entities[type_id].main.key.name);
        let mut demanded = self.entities[type_id]
            .main
            .table
            .columns
            .iter()
            .filter(|it| !it.nullable && !it.has_default);
        match error.kind {
            ErrorKind::Refused(_)
                if lacks_key && self.layouts[type_id].fields[Layout::KEY].is_written =>
            {
                error.at(Layout::KEY)
            }
            ErrorKind::Refused(_)
                if demanded
                    .any(|column| !is_written(column) && mentions(&error.cause, &column.name)) =>
            {
                ErrorKind::Misconfigured(
                    "the table demands a column that no rule writes; give it a `constant`".into(),
                )
                .with_cause(error.cause)
            }
            ErrorKind::InUse => self.blame(
                type_id,
                change,
                ErrorKind::Refused("names nothing that the database knows".into())
                    .with_cause(error.cause),
            ),
            _ => self.blame(type_id, change, error),
        }
    }
}
