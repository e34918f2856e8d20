//! The stored provisioning log. Its times are microseconds since 1970.

use jiff::Timestamp;

use super::{Error, StateStore, storable};
use crate::drivers::sql::{Sql, sql};

/// Few enough values for one statement in either database.
const ROWS_PER_INSERT: usize = 100;

/// An entry as JSON, and what it can be found by.
pub struct LogRow {
    pub tenant: String,
    pub time: Timestamp,
    pub expires: Timestamp,
    pub action: String,
    pub resource: String,
    pub status: u16,
    pub request: String,
    pub entry: String,
}

#[derive(Debug, Clone, Default)]
pub struct LogQuery {
    pub tenant: Option<String>,
    pub action: Option<String>,
    pub resource: Option<String>,
    pub request: Option<String>,
    /// Anywhere in the entry, in any ASCII letter case.
    pub text: Option<String>,
    pub only_failures: bool,
    pub since: Option<Timestamp>,
    pub before: Option<Timestamp>,
    pub limit: usize,
}

impl StateStore {
    pub async fn append_to_log(&self, rows: &[LogRow]) -> Result<(), Error> {
        let values = |row: &LogRow| {
            let (time, expires, status) = (
                row.time.as_microsecond(),
                row.expires.as_microsecond(),
                i64::from(row.status),
            );
            let resource = storable(&row.resource);
            sql!(
                "({}, {}, {}, {}, {}, {}, {}, {})",
                &row.tenant,
                time,
                expires,
                &row.action,
                resource,
                status,
                &row.request,
                &row.entry
            )
        };
        let insert = |rows: &[LogRow]| {
            sql!(
                "INSERT INTO scimgate_log VALUES {}",
                Sql::list(rows.iter().map(values))
            )
        };
        self.write(&rows.chunks(ROWS_PER_INSERT).map(insert).collect::<Vec<_>>())
            .await
            .map(drop)
    }

    /// Keeps the newest `most_apart` entries of one action, and the newest `most` of the others.
    pub async fn trim_log(
        &self,
        tenant: &str,
        (apart, most_apart): (&str, u32),
        most: u32,
    ) -> Result<(), Error> {
        let trim = |(operator, most): (&str, u32)| {
            let rows = sql!(
                "scimgate_log WHERE tenant = {} AND action {} {}",
                tenant,
                Sql::trusted(operator),
                apart
            );
            sql!(
                "DELETE FROM {} AND time <= (SELECT time FROM {} ORDER BY time DESC LIMIT 1 OFFSET {})",
                &rows,
                &rows,
                Sql::trusted(most)
            )
        };
        self.write(&[("=", most_apart), ("<>", most)].map(trim))
            .await
            .map(drop)
    }

    pub async fn expire_log(&self) -> Result<(), Error> {
        self.write(&[sql!(
            "DELETE FROM scimgate_log WHERE expires < {}",
            Timestamp::now().as_microsecond()
        )])
        .await
        .map(drop)
    }

    /// Newest first.
    pub async fn log(&self, query: &LogQuery) -> Result<Vec<String>, Error> {
        let named = [
            ("tenant", &query.tenant),
            ("action", &query.action),
            ("resource", &query.resource),
            ("request", &query.request),
        ];
        let equalities = named.map(|(column, value)| {
            value
                .as_ref()
                .map(|value| sql!("{} = {}", Sql::trusted(column), storable(value)))
        });
        let pattern = |text: &str| {
            // As the entry's JSON spells it.
            let text = text.replace('\\', "\\\\").replace('"', "\\\"");
            format!(
                "%{}%",
                text.to_ascii_lowercase()
                    .replace('!', "!!")
                    .replace('%', "!%")
                    .replace('_', "!_")
            )
        };
        let others = [
            // Spelled out, so that the partial index is used.
            query.resource.as_ref().map(|_| sql!("resource <> ''")),
            query.text.as_ref().map(|text| {
                sql!(
                    "{} LIKE {} ESCAPE '!'",
                    self.database.dialect.lower_ascii(sql!("entry")),
                    storable(&pattern(text))
                )
            }),
            query.only_failures.then(|| sql!("status >= 400")),
            query
                .since
                .map(|time| sql!("time >= {}", time.as_microsecond())),
            query
                .before
                .map(|time| sql!("time < {}", time.as_microsecond())),
            Some(sql!("expires > {}", Timestamp::now().as_microsecond())),
        ];
        let condition = Sql::all(equalities.into_iter().chain(others).flatten());
        let limit = Sql::trusted(i64::try_from(query.limit).unwrap_or(i64::MAX));
        let select = sql!(
            "SELECT entry FROM scimgate_log WHERE {} ORDER BY time DESC LIMIT {}",
            condition,
            limit
        );
        Ok(self
            .read(&select)
            .await?
            .into_iter()
            .flatten()
            .flatten()
            .collect())
    }
}
