//! Looks at the data in a database's tables. Every query only reads, and is bounded.

use std::collections::HashSet;

use jiff::{SignedDuration, Timestamp};

use super::entity::Field;
use crate::drivers::sql::{Column, Connection, Error, ErrorKind, Select, Sql, Table, sql};
use crate::onboarding::scaffold::values::{Domain, EARLY_TIME, FUTURE_TIME, PAST_TIME, Values};
use crate::record::Datatype;

/// How many of a table's rows are counted, and how many are fetched or looked up elsewhere.
const COUNTED_ROWS: usize = 1_000_000;
pub const FETCHED_ROWS: usize = 500;

pub struct Sampler {
    pub connection: Connection,
}

/// How many values a column has, apart from nulls.
pub struct Spread {
    pub rows: usize,
    pub filled: usize,
    pub distinct: usize,
}

/// Turns a failure that concerns one table, such as a broken view, into `None`.
pub fn unless_unreadable<T>(result: Result<T, Error>) -> Result<Option<T>, Error> {
    match result {
        Err(error) if error.kind == ErrorKind::Disconnected => Err(error),
        result => Ok(result.ok()),
    }
}

impl Sampler {
    /// Whether the account can read all these columns.
    pub async fn can_read(&mut self, table: &Table, columns: &[Column]) -> Result<bool, Error> {
        let dialect = self.connection.dialect();
        let names = Sql::list(columns.iter().map(|it| dialect.identifier(&it.name)));
        let query = sql!("SELECT {} FROM {} WHERE 1 = 0", names, &table.sql);
        Ok(unless_unreadable(self.connection.run(&query).await)?.is_some())
    }

    pub async fn spread(&mut self, table: &Table, column: &Column) -> Result<Spread, Error> {
        let rows = self.first_rows(table, self.text(column), Sql::default(), COUNTED_ROWS);
        let counts = [
            sql!("count(*)"),
            sql!("count(v)"),
            sql!("count(DISTINCT v)"),
        ];
        let [rows, filled, distinct] = self.counts(counts, rows).await?;
        Ok(Spread {
            rows,
            filled,
            distinct,
        })
    }

    /// Whether most of a column's values occur in another column. True if it has none.
    pub async fn mostly_occurs_in(
        &mut self,
        (table, column): (&Table, &Column),
        (other, target): (&Table, &Column),
    ) -> Result<bool, Error> {
        let dialect = self.connection.dialect();
        let is_filled = sql!("{} IS NOT NULL", dialect.identifier(&column.name));
        let rows = self.first_rows(table, self.text(column), is_filled, FETCHED_ROWS);
        let found = sql!(
            "count(CASE WHEN {} IN (SELECT {} FROM {}) THEN 1 END)",
            dialect.lower(sql!("v")),
            dialect.lower(self.text(target)),
            &other.sql
        );
        let [rows, found] = self.counts([sql!("count(*)"), found], rows).await?;
        Ok(2 * found >= rows)
    }

    /// Pairs of two columns' values, from the first rows that have both.
    pub async fn pairs(
        &mut self,
        table: &Table,
        columns: [&Column; 2],
    ) -> Result<Vec<[String; 2]>, Error> {
        let query = self.connection.dialect().select(Select {
            columns: Sql::list(columns.map(|column| self.text(column))),
            from: table.sql.clone(),
            limit: Some(FETCHED_ROWS),
            ..Select::default()
        });
        let rows = self.connection.run(&query).await?.rows;
        let pairs = rows.into_iter().filter_map(|row| {
            let [first, second] = row.try_into().ok()?;
            Some([first?, second?])
        });
        Ok(pairs.collect())
    }

    /// The first values of a column that are not empty. Bytes are read as UTF-8.
    pub async fn texts(&mut self, table: &Table, column: &Column) -> Result<Vec<String>, Error> {
        let dialect = self.connection.dialect();
        let query = dialect.select(Select {
            columns: self.text(column),
            from: table.sql.clone(),
            condition: dialect.is_not_empty(self.text(column)),
            limit: Some(FETCHED_ROWS),
            ..Select::default()
        });
        let texts = self.connection.run(&query).await?.into_texts();
        if column.datatype != Datatype::Bytes {
            return Ok(texts.collect());
        }
        let bytes = texts.filter_map(|digits| hex::decode(digits).ok());
        Ok(bytes
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
            .collect())
    }

    /// The values in a column's first rows that are short enough for a name or a key, in lower case.
    /// Empty if they cannot be read.
    pub async fn identifiers(
        &mut self,
        table: &Table,
        column: &Column,
        limit: usize,
    ) -> Result<HashSet<String>, Error> {
        let rows = self.first_rows(table, self.text(column), Sql::default(), limit);
        let query = sql!("SELECT v FROM {} WHERE length(v) BETWEEN 1 AND 255", rows);
        let result = unless_unreadable(self.connection.run(&query).await)?;
        let texts = result.into_iter().flat_map(|it| it.into_texts());
        Ok(texts.map(|text| text.to_lowercase()).collect())
    }

    /// The highest number in a column, if it has one and can be read. Only a primary key, which
    /// has an index, is read to its end.
    pub async fn highest(&mut self, table: &Table, column: &Column) -> Result<Option<i128>, Error> {
        let dialect = self.connection.dialect();
        let rows = dialect.select(Select {
            columns: sql!("{} AS v", dialect.identifier(&column.name)),
            from: table.sql.clone(),
            limit: (!column.is_primary_key).then_some(COUNTED_ROWS),
            ..Select::default()
        });
        let query = sql!("SELECT {} FROM ({}) s", self.number(sql!("max(v)")), rows);
        let result = unless_unreadable(self.connection.run(&query).await)?;
        Ok(result.and_then(|it| it.into_texts().next()?.parse().ok()))
    }

    /// Counts a field's values. Times count only as past, future or early.
    pub async fn values(&mut self, field: &Field<'_>) -> Result<Values, Error> {
        let dialect = self.connection.dialect();
        let mut value = self.text(field.column);
        if field.column.datatype == Datatype::Time {
            value = self.classify_time(value);
        }
        let query = dialect.select(Select {
            columns: sql!("min(v), {}", self.number(sql!("count(*)"))),
            from: self.first_rows(&field.table.table, value, self.scope(field), COUNTED_ROWS),
            group_by: dialect.exact(sql!("v")),
            order_by: sql!("count(*) DESC, min(v)"),
            limit: Some(Values::MAX + 1),
            ..Select::default()
        });

        let rows = self.connection.run(&query).await?.rows;
        let mut values = Values {
            has_more: rows.len() > Values::MAX,
            ..Values::default()
        };
        for row in rows {
            match row.as_slice() {
                [Some(text), count] => values.counts.push((text.clone(), parse_count(count))),
                [None, count] => values.nulls = parse_count(count),
                _ => {}
            }
        }
        Ok(values)
    }

    pub async fn domain(&mut self, column: &Column) -> Result<Domain, Error> {
        let labels = column.enum_labels(&mut self.connection).await?;
        Ok(match column.datatype {
            Datatype::Bool => Domain::Boolean,
            Datatype::Integer => Domain::Integer,
            Datatype::Time => Domain::Time {
                is_nullable: column.is_nullable,
            },
            _ if !labels.is_empty() => Domain::Enumeration(labels),
            _ => Domain::Text {
                max_length: column.max_length,
            },
        })
    }

    /// `time` is text that begins with the year.
    fn classify_time(&self, time: Sql) -> Sql {
        let time = self.connection.dialect().exact(time);
        let literal = |text: &str| Sql::trusted(format!("'{text}'"));
        // The margin is for a time that was just written in another zone.
        let tomorrow = Timestamp::now() + SignedDuration::from_hours(24);
        sql!(
            "CASE WHEN {} < '1971' THEN {} WHEN {} > {} THEN {} WHEN {} IS NOT NULL THEN {} END",
            &time,
            literal(EARLY_TIME),
            &time,
            literal(&tomorrow.strftime("%Y-%m-%d %H").to_string()),
            literal(FUTURE_TIME),
            &time,
            literal(PAST_TIME)
        )
    }

    /// A parent table may hold other kinds of things too, so only the rows that are referred to count.
    fn scope(&self, field: &Field<'_>) -> Sql {
        let Some(join) = field.join.filter(|join| join.is_parent) else {
            return Sql::default();
        };
        let dialect = self.connection.dialect();
        sql!(
            "{} IN (SELECT {} FROM {})",
            dialect.identifier(&join.key.name),
            dialect.identifier(&join.references.name),
            &join.main.table.sql
        )
    }

    /// A derived table with the column `v`.
    fn first_rows(&self, table: &Table, value: Sql, condition: Sql, limit: usize) -> Sql {
        let query = self.connection.dialect().select(Select {
            columns: sql!("{} AS v", value),
            from: table.sql.clone(),
            condition,
            limit: Some(limit),
            ..Select::default()
        });
        sql!("({}) s", query)
    }

    async fn counts<const N: usize>(
        &mut self,
        aggregates: [Sql; N],
        from: Sql,
    ) -> Result<[usize; N], Error> {
        let columns = Sql::list(aggregates.map(|aggregate| self.number(aggregate)));
        let query = sql!("SELECT {} FROM {}", columns, from);
        let row = self.connection.run(&query).await?.rows.concat();
        Ok(std::array::from_fn(|index| {
            row.get(index).map_or(0, parse_count)
        }))
    }

    fn text(&self, column: &Column) -> Sql {
        let dialect = self.connection.dialect();
        dialect.to_text(column, dialect.identifier(&column.name))
    }

    fn number(&self, value: Sql) -> Sql {
        let integer = Column {
            datatype: Datatype::Integer,
            ..Column::default()
        };
        self.connection.dialect().to_text(&integer, value)
    }
}

fn parse_count(cell: &Option<String>) -> usize {
    cell.as_deref()
        .and_then(|text| text.parse().ok())
        .unwrap_or(0)
}
