//! The table of the provisioning log. Its times are microseconds since 1970.

use jiff::Timestamp;

use super::{Error, StateStore, without_nul};
use crate::drivers::sql::{Pattern, Sql, sql};

/// Keeps a statement's parameters within the limits of both databases.
const ROWS_PER_INSERT: usize = 100;

/// A log entry, with the columns that it can be found by.
pub struct LogRow {
    pub tenant: String,
    pub time: Timestamp,
    pub expires: Timestamp,
    pub action: String,
    pub resource: String,
    pub status: u16,
    pub request: String,
    /// The whole entry, as JSON.
    pub entry: String,
}

/// Which entries to read. An entry must match every field that is set.
#[derive(Debug, Clone, Default)]
pub struct LogQuery {
    pub tenant: Option<String>,
    pub action: Option<String>,
    pub resource: Option<String>,
    pub request: Option<String>,
    /// Text to find anywhere in the entry, ignoring the case of ASCII letters.
    pub text: Option<String>,
    pub only_failures: bool,
    pub since: Option<Timestamp>,
    pub before: Option<Timestamp>,
    /// How many of the newest matches to skip.
    pub offset: u32,
    pub limit: usize,
}

impl LogRow {
    fn to_values(&self) -> Sql {
        sql!(
            "({}, {}, {}, {}, {}, {}, {}, {})",
            &self.tenant,
            self.time.as_microsecond(),
            self.expires.as_microsecond(),
            &self.action,
            without_nul(&self.resource),
            i64::from(self.status),
            &self.request,
            &self.entry
        )
    }
}

impl StateStore {
    pub async fn append_to_log(&self, rows: &[LogRow]) -> Result<(), Error> {
        let mut inserts = Vec::new();
        for rows in rows.chunks(ROWS_PER_INSERT) {
            let values = Sql::list(rows.iter().map(LogRow::to_values));
            inserts.push(sql!("INSERT INTO scimgate_log VALUES {}", values));
        }
        self.write(&inserts).await
    }

    /// Keeps the tenant's newest `max_of_action` entries of one action, and its newest
    /// `max_of_others` entries of all other actions.
    pub async fn trim_log(
        &self,
        tenant: &str,
        (action, max_of_action): (&str, u32),
        max_of_others: u32,
    ) -> Result<(), Error> {
        let of_action = sql!("tenant = {} AND action = {}", tenant, action);
        let of_others = sql!("tenant = {} AND action <> {}", tenant, action);
        let statements = [
            delete_all_but_newest(&of_action, max_of_action),
            delete_all_but_newest(&of_others, max_of_others),
        ];
        self.write(&statements).await
    }

    /// Deletes every tenant's expired entries.
    pub async fn expire_log(&self) -> Result<(), Error> {
        let now = Timestamp::now().as_microsecond();
        let statement = sql!("DELETE FROM scimgate_log WHERE expires < {}", now);
        self.write(&[statement]).await
    }

    /// The matching entries as JSON, newest first. Those of one time always come in the same order.
    pub async fn read_log(&self, query: &LogQuery) -> Result<Vec<String>, Error> {
        let limit = i64::try_from(query.limit).unwrap_or(i64::MAX);
        let select = sql!(
            "SELECT entry FROM scimgate_log WHERE {} ORDER BY time DESC, entry DESC LIMIT {} OFFSET {}",
            self.log_condition(query),
            Sql::trusted(limit),
            Sql::trusted(query.offset)
        );
        Ok(self.read(&select).await?.into_texts().collect())
    }

    fn log_condition(&self, query: &LogQuery) -> Sql {
        let mut conditions = Vec::new();
        let equalities = [
            ("tenant", &query.tenant),
            ("action", &query.action),
            ("resource", &query.resource),
            ("request", &query.request),
        ];
        for (column, value) in equalities {
            if let Some(value) = value {
                conditions.push(sql!("{} = {}", Sql::trusted(column), without_nul(value)));
            }
        }

        if query.resource.is_some() {
            // The partial index on `resource` is used only if its condition is spelled out.
            conditions.push(sql!("resource <> ''"));
        }
        if let Some(text) = &query.text {
            conditions.push(self.entry_contains(text));
        }
        if query.only_failures {
            conditions.push(sql!("status >= 400"));
        }
        if let Some(since) = query.since {
            conditions.push(sql!("time >= {}", since.as_microsecond()));
        }
        if let Some(before) = query.before {
            conditions.push(sql!("time < {}", before.as_microsecond()));
        }
        conditions.push(sql!("expires > {}", Timestamp::now().as_microsecond()));
        Sql::all(conditions)
    }

    fn entry_contains(&self, text: &str) -> Sql {
        let as_in_json = text.replace('\\', "\\\\").replace('"', "\\\"");
        let pattern = Pattern::Contains(&as_in_json.to_ascii_lowercase()).for_like();
        let entry = self.database.dialect.lower_ascii(sql!("entry"));
        sql!("{} LIKE {} ESCAPE '!'", entry, without_nul(&pattern))
    }
}

/// Also keeps the entries that share their time with the oldest of those.
fn delete_all_but_newest(condition: &Sql, count: u32) -> Sql {
    sql!(
        "DELETE FROM scimgate_log WHERE {} AND time < \
         (SELECT time FROM scimgate_log WHERE {} ORDER BY time DESC LIMIT 1 OFFSET {})",
        condition,
        condition,
        Sql::trusted(count.saturating_sub(1))
    )
}
