//! Finds the field behind a refusal. Drivers name the column, a constraint that is named after it, or nothing.

use super::model::Model;
use crate::backend::{Error, Fault};
use crate::database::Column;
use crate::record::{Change, FieldId, Kind, Layout, Update};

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
    pub fn blame(&self, kind: Kind, change: &Change, mut error: Error) -> Error {
        let located =
            |(field, _): &(FieldId, Update)| Some((*field, self.locate(kind, *field)?.1.column()));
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
        let culprit = named.or_else(|| match error.fault {
            Fault::Duplicate if mentions(&error.cause, "primary") => {
                only(&|field, _| field == Layout::KEY)
            }
            // The gateway has checked the values of the types that it knows.
            Fault::Refused(_) => only(&|_, column| column.opaque),
            _ => None,
        });
        error.cell = error.cell.or(culprit
            .or_else(|| only(&|_, _| true))
            .map(|(field, _)| (*field).into()));
        error.fault = match error.fault {
            // Only a change of the key can be held back by rows that refer to this one.
            Fault::InUse if change.get(Layout::KEY).is_none() => {
                Fault::Refused("names nothing that the database knows".into())
            }
            Fault::Refused(_) if mentions(&error.cause, "incorrect string value") => {
                Fault::Refused("has a character that the column's character set lacks".into())
            }
            other => other,
        };
        error
    }

    /// No client can supply a column that no rule writes. A trigger may, so this is not foreseen.
    pub fn blame_insert(&self, kind: Kind, change: &Change, error: Error) -> Error {
        let is_written = |column: &Column| {
            let mut places = change
                .updates
                .iter()
                .filter_map(|(field, _)| self.locate(kind, *field));
            places.any(|(_, place)| place.related.is_none() && place.column().name == column.name)
        };
        let lacks_key = change.value(Layout::KEY).is_none()
            && mentions(&error.cause, &self.entities[kind].main.key.name);
        let mut demanded = self.entities[kind]
            .main
            .table
            .columns
            .iter()
            .filter(|it| !it.nullable && !it.has_default);
        match error.fault {
            Fault::Refused(_) if lacks_key && self.layouts[kind].fields[Layout::KEY].is_written => {
                error.at(Layout::KEY)
            }
            Fault::Refused(_)
                if demanded
                    .any(|column| !is_written(column) && mentions(&error.cause, &column.name)) =>
            {
                Fault::Misconfigured(
                    "the table demands a column that no rule writes; give it a `constant`".into(),
                )
                .because(error.cause)
            }
            Fault::InUse => self.blame(
                kind,
                change,
                Fault::Refused("names nothing that the database knows".into()).because(error.cause),
            ),
            _ => self.blame(kind, change, error),
        }
    }
}
