//! What a database says of its own tables.

use std::ops::RangeInclusive;

use super::{Connection, Dialect, Error, Row, Sql};
use crate::record::Datatype;

#[derive(Debug, Clone)]
pub struct Table {
    /// Quoted, and as the database spells it.
    pub sql: Sql,
    pub name: String,
    pub columns: Vec<Column>,
}

#[derive(Debug, Clone, Default)]
pub struct Column {
    pub name: String,
    /// The type in the database's own words.
    pub native: String,
    pub datatype: Datatype,
    /// `CHAR(n)`, whose trailing spaces mean nothing.
    pub padded: bool,
    /// It is read as text but is no character type: a UUID or an enumeration, say.
    pub opaque: bool,
    /// Floating point, which does not compare as its text does.
    pub approximate: bool,
    pub max_chars: Option<usize>,
    pub range: Option<RangeInclusive<i128>>,
    /// How many digits a decimal has room for, before and after the point.
    pub digits: Option<(usize, usize)>,
    pub nullable: bool,
    /// The database fills it in when an insert does not.
    pub has_default: bool,
    pub is_primary_key: bool,
    /// A generated key that may be given out again.
    pub reuses_values: bool,
    /// The database's own way of ignoring letter case is sure to cover ASCII.
    pub folds_ascii: bool,
    /// Empty where equality is exact.
    pub collation: String,
}

fn split(name: &str) -> (Option<&str>, &str) {
    name.split_once('.')
        .map_or((None, name), |(schema, table)| (Some(schema), table))
}

impl Table {
    /// `name` is `table` or `schema.table`. `None` if there is no such table.
    pub async fn read(
        dialect: &dyn Dialect,
        connection: &mut Connection,
        name: &str,
    ) -> Result<Option<Self>, Error> {
        let (schema, table) = split(name);
        Ok(Self::from_rows(
            dialect,
            name,
            connection.run(&dialect.columns(schema, table)).await?.rows,
        ))
    }

    /// Its schema, if that was named, and its own name.
    pub fn names(&self) -> (Option<&str>, &str) {
        split(&self.name)
    }

    fn from_rows(dialect: &dyn Dialect, name: &str, rows: Vec<Row>) -> Option<Self> {
        let sql = Sql::trusted(rows.first()?.first()?.as_deref()?);
        let column = |row: Row| {
            let [
                _,
                name,
                native,
                length,
                nullable,
                has_default,
                is_primary_key,
                note,
            ] = row.try_into().ok()?;
            let flag =
                |cell: Option<String>| cell.is_some_and(|text| text == "1" || text == "true");
            let mut column = Column {
                name: name?,
                native: native.unwrap_or_default(),
                max_chars: length.and_then(|length| length.parse().ok()),
                nullable: flag(nullable),
                has_default: flag(has_default),
                is_primary_key: flag(is_primary_key),
                ..Column::default()
            };
            dialect.classify(&mut column, &note.unwrap_or_default());
            Some(column)
        };
        Some(Self {
            sql,
            name: name.to_owned(),
            columns: rows.into_iter().filter_map(column).collect(),
        })
    }

    pub fn column(&self, name: &str) -> Option<&Column> {
        let exact = self.columns.iter().find(|column| column.name == name);
        exact.or_else(|| {
            self.columns
                .iter()
                .find(|column| column.name.eq_ignore_ascii_case(name))
        })
    }
}

impl Column {
    pub(super) fn make_integer(&mut self, bits: u32, unsigned: bool) {
        self.datatype = Datatype::Integer;
        self.range = Some(if unsigned {
            0..=(1 << bits) - 1
        } else {
            -(1 << (bits - 1))..=(1 << (bits - 1)) - 1
        });
    }

    /// Takes the digits from a type such as `decimal(6,2)`.
    pub(super) fn make_decimal(&mut self) {
        self.datatype = Datatype::Decimal;
        self.digits = self.native.split(['(', ')']).nth(1).and_then(|size| {
            let (precision, scale) = size.split_once(',').unwrap_or((size, "0"));
            let scale = scale.trim().parse().ok()?;
            Some((
                precision.trim().parse::<usize>().ok()?.checked_sub(scale)?,
                scale,
            ))
        });
    }

    /// Whether the database finds the same texts equal in either column.
    pub fn compares_like(&self, other: &Self) -> bool {
        (self.datatype, self.padded, self.opaque, &self.collation)
            == (other.datatype, other.padded, other.opaque, &other.collation)
            && (!self.opaque || self.native == other.native)
    }

    pub fn is_character(&self) -> bool {
        self.datatype == Datatype::Text && !self.opaque
    }
}
