//! Tables, columns, keys and indexes, read from the database's own catalog.

use std::ops::RangeInclusive;

use super::{Connection, Dialect, Encoding, Error, Row, Sql, sql};
use crate::record::Datatype;

#[derive(Debug, Clone)]
pub struct Table {
    /// The name to use in statements: quoted, and spelled as the database spells it.
    pub sql: Sql,
    /// The name that it was looked up by: `table` or `schema.table`.
    pub name: String,
    pub columns: Vec<Column>,
    /// It is a view or a query, whose rows may not be lockable.
    pub is_view: bool,
}

#[derive(Debug, Clone, Default)]
pub struct Column {
    pub name: String,
    /// The type, as the database names it.
    pub native_type: String,
    pub datatype: Datatype,
    /// It is a `CHAR(n)`, whose trailing spaces mean nothing.
    pub is_padded: bool,
    /// It is read as text but is not a character type: a UUID or an enumeration, for example.
    pub is_opaque: bool,
    /// It is of a binary type, and holds text in UTF-8.
    pub is_binary_text: bool,
    /// It is floating point, so its values do not compare as their text does.
    pub is_approximate: bool,
    /// In characters, or in bytes for a binary column.
    pub max_length: Option<usize>,
    /// The values that an integer column can hold.
    pub range: Option<RangeInclusive<i128>>,
    pub digits: Option<DecimalDigits>,
    pub is_nullable: bool,
    /// The database fills it in when an insert does not.
    pub has_default: bool,
    pub is_primary_key: bool,
    /// It is a generated key that may be given out again after a delete.
    pub reuses_values: bool,
    /// The database's own case folding is sure to map A to Z onto a to z.
    pub folds_ascii: bool,
    /// Empty where equality is exact.
    pub collation: String,
    /// Its collation may ignore more than letter case and trailing spaces: accents, for example.
    pub has_loose_collation: bool,
    /// It can be compared with every character of Unicode's first plane.
    pub is_unicode: bool,
    /// That of the whole database, where the gateway has to allow for it.
    pub encoding: Encoding,
    /// It is in a composite or partial unique key, and in none of its own. The same value may then
    /// be in each partition of the table, such as each tenant's rows.
    pub is_unique_per_partition: bool,
}

/// How many digits a decimal column has room for.
#[derive(Debug, Clone, Copy)]
pub struct DecimalDigits {
    pub before_point: usize,
    pub after_point: usize,
}

pub struct ForeignKey {
    pub column: String,
    pub referenced_table: String,
    pub referenced_column: String,
    /// Deleting the referenced row deletes this one, or clears its column.
    pub follows_delete: bool,
}

pub struct Index {
    /// The first column or expression, as the catalog spells it.
    pub first_column: String,
    /// The index is unique and has no other column.
    pub is_unique: bool,
}

impl Table {
    /// The names of the tables that the account can see, as a mapping would spell them.
    pub async fn list(connection: &mut Connection) -> Result<Vec<String>, Error> {
        let query = connection.dialect().tables_query();
        Ok(connection.run(&query).await?.into_texts().collect())
    }

    /// Like `list`, for views.
    pub async fn list_views(connection: &mut Connection) -> Result<Vec<String>, Error> {
        let query = connection.dialect().views_query();
        Ok(connection.run(&query).await?.into_texts().collect())
    }

    /// Like `list`, for sequences.
    pub async fn list_sequences(connection: &mut Connection) -> Result<Vec<String>, Error> {
        let Some(query) = connection.dialect().sequences_query() else {
            return Ok(Vec::new());
        };
        Ok(connection.run(&query).await?.into_texts().collect())
    }

    /// Looks up `table` or `schema.table`. Returns `None` if there is no such table.
    pub async fn read(connection: &mut Connection, name: &str) -> Result<Option<Self>, Error> {
        let (schema, table) = split_name(name);
        let query = connection.dialect().columns_query(schema, table);
        let rows = connection.run(&query).await?.rows;
        let Some(mut table) = Self::from_rows(connection.dialect(), name, rows) else {
            return Ok(None);
        };
        for column in &mut table.columns {
            column.encoding = connection.encoding();
        }
        table.read_unique_keys(connection).await?;
        Ok(Some(table))
    }

    /// Describes the result of a query without running it. Statements call it `alias`.
    ///
    /// Only the columns' types are known, and not their lengths or constraints.
    pub async fn describe(
        connection: &mut Connection,
        query: &Sql,
        alias: &str,
    ) -> Result<Self, Error> {
        let alias_sql = connection.dialect().identifier(alias);
        let from = sql!("({}\n) {}", query, &alias_sql);
        let mut columns = Vec::new();
        for result in connection.prepare(&sql!("SELECT * FROM {}", &from)).await? {
            let mut cells = match connection.dialect().result_type_query(&from, &result) {
                Some(query) => connection.run(&query).await?.into_texts().collect(),
                None => vec![result.type_name],
            }
            .into_iter();
            let mut column = Column {
                name: result.name,
                native_type: cells.next().unwrap_or_default(),
                is_nullable: true,
                encoding: connection.encoding(),
                ..Column::default()
            };
            connection
                .dialect()
                .classify(&mut column, &cells.next().unwrap_or_default());
            columns.push(column);
        }
        Ok(Self {
            sql: alias_sql,
            name: alias.to_owned(),
            columns,
            is_view: true,
        })
    }

    fn from_rows(dialect: &dyn Dialect, name: &str, rows: Vec<Row>) -> Option<Self> {
        let quoted_name = rows.first()?.first()?.as_deref()?;
        let sql = Sql::trusted(quoted_name);
        let is_view = is_true(rows.first()?.last()?.clone());
        let columns = rows
            .into_iter()
            .filter_map(|row| Column::from_row(dialect, row));
        Some(Self {
            sql,
            name: name.to_owned(),
            columns: columns.collect(),
            is_view,
        })
    }

    pub async fn foreign_keys(
        &self,
        connection: &mut Connection,
    ) -> Result<Vec<ForeignKey>, Error> {
        let query = connection.dialect().foreign_keys_query(self);
        let rows = connection.run(&query).await?.rows;
        let foreign_keys = rows.into_iter().filter_map(|row| {
            let [column, referenced_table, referenced_column, follows_delete] =
                row.try_into().ok()?;
            Some(ForeignKey {
                column: column?,
                referenced_table: referenced_table?,
                referenced_column: referenced_column?,
                follows_delete: is_true(follows_delete),
            })
        });
        Ok(foreign_keys.collect())
    }

    pub async fn indexes(&self, connection: &mut Connection) -> Result<Vec<Index>, Error> {
        let query = connection.dialect().indexes_query(self);
        let rows = connection.run(&query).await?.rows;
        let indexes = rows.into_iter().filter_map(|row| {
            let [first_column, is_unique] = row.try_into().ok()?;
            Some(Index {
                first_column: first_column?,
                is_unique: is_true(is_unique),
            })
        });
        Ok(indexes.collect())
    }

    /// The schema, if the name includes one.
    pub(super) fn schema(&self) -> Option<&str> {
        split_name(&self.name).0
    }

    /// The name without its schema.
    pub fn unqualified_name(&self) -> &str {
        split_name(&self.name).1
    }

    /// Finds a column by its exact name, or else in any letter case.
    pub fn column(&self, name: &str) -> Option<&Column> {
        let mut columns = self.columns.iter();
        let exact = columns.clone().find(|column| column.name == name);
        exact.or_else(|| columns.find(|column| column.name.eq_ignore_ascii_case(name)))
    }
}

impl Column {
    /// Parses a row of [`Dialect::columns_query`].
    fn from_row(dialect: &dyn Dialect, row: Row) -> Option<Self> {
        let [
            _table,
            name,
            native_type,
            max_length,
            is_nullable,
            has_default,
            is_primary_key,
            detail,
            _is_view,
        ] = row.try_into().ok()?;
        let mut column = Self {
            name: name?,
            native_type: native_type.unwrap_or_default(),
            max_length: max_length.and_then(|length| length.parse().ok()),
            is_nullable: is_true(is_nullable),
            has_default: is_true(has_default),
            is_primary_key: is_true(is_primary_key),
            ..Self::default()
        };
        dialect.classify(&mut column, &detail.unwrap_or_default());
        Some(column)
    }

    /// The values that the column can have, if it is an enumeration.
    pub async fn enum_labels(&self, connection: &mut Connection) -> Result<Vec<String>, Error> {
        let query = connection.dialect().enum_labels_query(self);
        if let Some(query) = query {
            return Ok(connection.run(&query).await?.into_texts().collect());
        }

        // The type's name lists them, as in `enum('a','b')`.
        let labels = self.native_type.strip_prefix("enum('");
        let labels = labels.and_then(|labels| labels.strip_suffix("')"));
        let labels = labels.into_iter().flat_map(|labels| labels.split("','"));
        let unescaped = labels.map(|label| label.replace("''", "'").replace(r"\\", r"\"));
        Ok(unescaped.collect())
    }

    pub(super) fn make_integer(&mut self, bits: u32, is_unsigned: bool) {
        self.datatype = Datatype::Integer;
        self.range = Some(if is_unsigned {
            0..=(1 << bits) - 1
        } else {
            -(1 << (bits - 1))..=(1 << (bits - 1)) - 1
        });
    }

    pub(super) fn make_decimal(&mut self) {
        self.datatype = Datatype::Decimal;
        self.digits = self.type_arguments().and_then(DecimalDigits::parse);
    }

    /// What the type's name has in brackets: `6,2` for `decimal(6,2)`.
    pub(super) fn type_arguments(&self) -> Option<&str> {
        self.native_type.split(['(', ')']).nth(1)
    }

    /// Whether the database finds the same texts equal in both columns.
    pub fn compares_like(&self, other: &Self) -> bool {
        self.datatype == other.datatype
            && self.is_padded == other.is_padded
            && self.is_opaque == other.is_opaque
            && self.collation == other.collation
            && (!self.is_opaque || self.native_type == other.native_type)
    }

    pub fn is_character(&self) -> bool {
        self.datatype == Datatype::Text && !self.is_opaque
    }

    pub fn is_uuid(&self) -> bool {
        self.native_type == "uuid"
    }

    /// Whether an insert must give it a value.
    pub fn is_required(&self) -> bool {
        !self.is_nullable && !self.has_default
    }

    /// Whether a value of this length is short enough for it.
    pub fn has_room_for(&self, length: usize) -> bool {
        self.max_length.is_none_or(|max| length <= max)
    }
}

impl DecimalDigits {
    /// Parses `precision` or `precision,scale`.
    fn parse(arguments: &str) -> Option<Self> {
        let (precision, scale) = arguments.split_once(',').unwrap_or((arguments, "0"));
        let precision: usize = precision.trim().parse().ok()?;
        let scale: usize = scale.trim().parse().ok()?;
        Some(Self {
            before_point: precision.checked_sub(scale)?,
            after_point: scale,
        })
    }
}

/// Splits `schema.table`.
fn split_name(name: &str) -> (Option<&str>, &str) {
    match name.split_once('.') {
        Some((schema, table)) => (Some(schema), table),
        None => (None, name),
    }
}

fn is_true(cell: Option<String>) -> bool {
    cell.is_some_and(|text| text == "1" || text == "true")
}
