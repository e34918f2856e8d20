//! The entries of `new_row`: where a column of a new row gets its value.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::Template;
use crate::config::{Literal, Shorthand};

/// `uuid`, `now`, `max`, or one of `sequence`, `counter`, `constant`, `copy` and `sql` with a value.
#[derive(Debug, Clone, Deserialize, JsonSchema)]
#[serde(try_from = "Shorthand<GeneratorFile>")]
#[schemars(with = "Shorthand<GeneratorFile>")]
pub enum Generator {
    Uuid,
    Now,
    /// The column's highest number plus one.
    Max,
    Sequence(String),
    Counter(Counter),
    Constant(Literal),
    /// A column of the record that the row belongs to or refers to.
    Copy {
        type_name: String,
        column: String,
    },
    Sql(Template),
}

#[derive(Debug, Clone)]
pub struct Counter {
    pub table: String,
    pub column: String,
    /// The values that select the counter's row.
    pub row: IndexMap<String, Literal>,
    pub holds: CounterHolds,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum CounterHolds {
    /// The number that was given out last.
    #[default]
    Last,
    /// The number to give out next.
    Next,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct GeneratorFile {
    /// The name of a sequence.
    sequence: Option<String>,
    /// The counter's `table.column`.
    counter: Option<String>,
    /// With `counter`: the values that select its row.
    row: Option<IndexMap<String, Literal>>,
    /// With `counter`: which number it holds.
    holds: Option<CounterHolds>,
    constant: Option<Literal>,
    /// `Type.column`: a column of the resource that the row belongs to or refers to.
    copy: Option<String>,
    /// An SQL expression, whose parameters are the row's other columns.
    sql: Option<Template>,
}

const EXPECTED: &str = "expected `uuid`, `now`, `max`, or one of the keys `sequence`, `counter`, \
                        `constant`, `copy` and `sql`";

impl TryFrom<Shorthand<GeneratorFile>> for Generator {
    type Error = &'static str;

    fn try_from(file: Shorthand<GeneratorFile>) -> Result<Self, Self::Error> {
        match file {
            Shorthand::Full(file) => file.into_generator(),
            Shorthand::Short(name) => match name.as_str() {
                "uuid" => Ok(Self::Uuid),
                "now" => Ok(Self::Now),
                "max" => Ok(Self::Max),
                _ => Err(EXPECTED),
            },
        }
    }
}

impl GeneratorFile {
    fn into_generator(self) -> Result<Generator, &'static str> {
        if self.counter.is_none() && (self.row.is_some() || self.holds.is_some()) {
            return Err("`row` and `holds` go with `counter`");
        }

        let mut given = Vec::new();
        given.extend(self.sequence.map(Generator::Sequence));
        given.extend(self.constant.map(Generator::Constant));
        given.extend(self.sql.map(Generator::Sql));
        if let Some(name) = self.counter {
            let (table, column) = split_column(&name).ok_or("`counter` is `table.column`")?;
            given.push(Generator::Counter(Counter {
                table,
                column,
                row: self.row.unwrap_or_default(),
                holds: self.holds.unwrap_or_default(),
            }));
        }
        if let Some(name) = self.copy {
            let (type_name, column) = split_column(&name)
                .ok_or("`copy` is a resource type and a column: `User.login`")?;
            given.push(Generator::Copy { type_name, column });
        }

        let [generator] = given.try_into().map_err(|_| EXPECTED)?;
        Ok(generator)
    }
}

fn split_column(name: &str) -> Option<(String, String)> {
    let (owner, column) = name.rsplit_once('.')?;
    Some((owner.to_owned(), column.to_owned()))
}
