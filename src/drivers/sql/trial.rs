//! Asks whether the database would accept a statement, without changing anything.
//!
//! A rolled-back write would not do: it advances sequences and fires triggers.

use super::call::{Call, first_word};
use super::{Column, Connection, Error, ErrorKind, Reply, RowLock, Select, Sql, Table, sql};

/// The statements that have a plan.
const EXPLAINABLE: [&str; 6] = ["SELECT", "INSERT", "UPDATE", "DELETE", "MERGE", "WITH"];

/// Something that an account may do to a table.
#[derive(Debug)]
pub enum Access<'a> {
    /// An insert that gives these columns.
    Insert(Vec<&'a Column>),
    Update(&'a Column),
    Delete,
    Lock,
}

/// Why the database would refuse a statement. `None` if it would not.
pub type Refusal = Option<String>;

impl<'a> Access<'a> {
    /// The columns that it writes.
    pub fn columns(&self) -> &[&'a Column] {
        match self {
            Self::Insert(columns) => columns,
            Self::Update(column) => std::slice::from_ref(column),
            Self::Delete | Self::Lock => &[],
        }
    }
}

impl Connection {
    /// Tries a statement without running it. Only the types of its parameters count.
    pub async fn try_statement(&mut self, statement: &Sql) -> Result<Refusal, Error> {
        if let Err(error) = self.prepare(statement).await {
            return match error.kind {
                // A literal in the statement does not suit its column.
                ErrorKind::Rejected => Ok(Some(error.message)),
                _ => as_refusal(error),
            };
        }

        let text = statement.render(self.dialect());
        if let Some(call) = Call::parse(&text) {
            return self.try_call(&call).await;
        }
        let (keyword, _) = first_word(&text);
        if EXPLAINABLE.contains(&keyword.to_ascii_uppercase().as_str()) {
            return self.try_plan(statement).await;
        }
        Ok(None)
    }

    pub async fn try_access(
        &mut self,
        table: &Table,
        access: &Access<'_>,
    ) -> Result<Refusal, Error> {
        if let Some(refusal) = self.computed_column(table, access).await? {
            return Ok(Some(refusal));
        }

        let name = &table.sql;
        let (command, statement) = match access {
            Access::Insert(columns) => return self.try_insert(table, columns).await,
            Access::Lock => {
                let query = self.lock_of_no_row(name);
                return self.try_statement(&query).await;
            }
            Access::Update(column) => {
                let column = self.dialect().identifier(&column.name);
                let update = sql!("UPDATE {} SET {} = NULL WHERE 1 = 0", name, column);
                ("UPDATE", update)
            }
            Access::Delete => ("DELETE", sql!("DELETE FROM {} WHERE 1 = 0", name)),
        };
        self.try_write(table, command, &statement, &statement).await
    }

    /// Whether the database refuses all of this account's writes. `from` is any table that it can read.
    pub async fn is_read_only(&mut self, from: &Sql) -> Result<bool, Error> {
        let Some(query) = self.dialect().read_only_query() else {
            return self.is_file_read_only().await;
        };
        if self.run(&query).await?.rows.is_empty() {
            return Ok(false);
        }

        if !self.dialect().exempts_administrators() {
            return Ok(true);
        }

        // Anyone else is refused even a lock.
        let lock = self.lock_of_no_row(from);
        Ok(self.run(&lock).await.is_err())
    }

    /// Whether the server's binary log has a format that the gateway's writes cannot be logged in.
    pub async fn logs_statements(&mut self) -> Result<bool, Error> {
        let query = self.dialect().statement_log_query();
        self.finds_row(query).await
    }

    /// SQLite creates its journal with the first changed page, so only a change shows that it cannot.
    /// A change that is rolled back never reaches the file.
    async fn is_file_read_only(&mut self) -> Result<bool, Error> {
        let mut result = self.begin().await;
        if result.is_ok() {
            result = self.script("PRAGMA user_version = 0").await;
        }
        self.rollback().await;
        match result {
            Ok(()) => Ok(false),
            Err(error) => Ok(as_refusal(error)?.is_some()),
        }
    }

    /// Refuses a write to a column that the database computes.
    async fn computed_column(
        &mut self,
        table: &Table,
        access: &Access<'_>,
    ) -> Result<Refusal, Error> {
        let Some(query) = self.dialect().computed_columns_query(table) else {
            return Ok(None);
        };
        let mut computed = self.run(&query).await?.into_texts();
        let written = computed.find(|name| access.columns().iter().any(|it| it.name == *name));
        Ok(written.map(|name| format!("`{name}` is a generated column")))
    }

    async fn try_insert(&mut self, table: &Table, columns: &[&Column]) -> Result<Refusal, Error> {
        if columns.is_empty() {
            return Ok(None);
        }
        let names = columns.iter().map(|it| self.dialect().identifier(&it.name));
        let start = sql!("INSERT INTO {} ({})", &table.sql, Sql::list(names));
        let nulls = Sql::list(columns.iter().map(|_| sql!("NULL")));

        // MariaDB checks the rights to columns only when it prepares the first form.
        let one_row = sql!("{} VALUES ({})", &start, &nulls);
        let no_row = sql!("{} SELECT {} FROM {} WHERE 1 = 0", start, nulls, &table.sql);
        self.try_write(table, "INSERT", &one_row, &no_row).await
    }

    /// `harmless` is `statement` in a form that touches no row.
    async fn try_write(
        &mut self,
        table: &Table,
        command: &str,
        statement: &Sql,
        harmless: &Sql,
    ) -> Result<Refusal, Error> {
        if let Err(error) = self.prepare(statement).await {
            return as_refusal(error);
        }
        if let Some(refusal) = self.try_plan(statement).await? {
            return Ok(Some(refusal));
        }
        if table.is_view
            && self.dialect().checks_views_late()
            && let Err(error) = self.run(harmless).await
        {
            return as_refusal(error);
        }

        let query = self.dialect().missing_policy_query(table, command);
        let lacks_policy = self.finds_row(query).await?;
        Ok(lacks_policy.then(|| format!("no row security policy allows the account to {command}")))
    }

    /// Plans the statement, and checks the rights to the sequences that it would advance.
    async fn try_plan(&mut self, statement: &Sql) -> Result<Refusal, Error> {
        let Some(query) = self.dialect().explain(statement) else {
            return Ok(None);
        };
        let plan: String = match self.run_read_only(&query).await {
            Ok(reply) => reply.into_texts().collect(),
            Err(error) => return as_refusal(error),
        };

        for sequence in sequences_in(&plan) {
            let query = self.dialect().denied_sequence_query(sequence);
            if self.finds_row(query).await? {
                let reason = format!("the account lacks USAGE on the sequence `{sequence}`");
                return Ok(Some(reason));
            }
        }
        Ok(None)
    }

    /// Planning evaluates functions that are declared immutable, and one may write all the same.
    async fn run_read_only(&mut self, query: &Sql) -> Result<Reply, Error> {
        self.begin().await?;
        let result = match self.script("SET TRANSACTION READ ONLY").await {
            Ok(()) => self.run(query).await,
            Err(error) => Err(error),
        };
        self.rollback().await;
        result
    }

    /// MariaDB prepares a call of any procedure, and PostgreSQL of any that exists.
    async fn try_call(&mut self, call: &Call<'_>) -> Result<Refusal, Error> {
        let name = call.name;
        let Some(query) = self.dialect().procedures_query(call.schema, name) else {
            return Ok(None);
        };
        let reply = self.run(&query).await?;
        if reply.rows.is_empty() {
            let reason = format!("there is no procedure `{name}` on which the account has EXECUTE");
            return Ok(Some(reason));
        }

        let parameters = reply.into_texts().find_map(|it| it.parse::<usize>().ok());
        Ok(match (parameters, call.arguments) {
            (Some(parameters), Some(arguments)) if parameters != arguments => Some(format!(
                "the number of arguments is {arguments}, and `{name}` takes {parameters}"
            )),
            _ => None,
        })
    }

    async fn finds_row(&mut self, query: Option<Sql>) -> Result<bool, Error> {
        match query {
            Some(query) => Ok(!self.run(&query).await?.rows.is_empty()),
            None => Ok(false),
        }
    }

    fn lock_of_no_row(&self, from: &Sql) -> Sql {
        self.dialect().select(Select {
            columns: sql!("'1'"),
            from: from.clone(),
            condition: sql!("1 = 0"),
            lock: Some(RowLock::Exclusive),
            ..Select::default()
        })
    }
}

/// An outage stays an error, and an objection to the trial's null values is no refusal.
fn as_refusal(error: Error) -> Result<Refusal, Error> {
    match error.kind {
        ErrorKind::Misconfigured => Ok(Some(error.message)),
        ErrorKind::Rejected | ErrorKind::Duplicate | ErrorKind::Referenced => Ok(None),
        ErrorKind::Contended
        | ErrorKind::Disconnected
        | ErrorKind::ReadOnly
        | ErrorKind::Unavailable => Err(error),
    }
}

/// The sequences that a plan advances by name. That of an identity column needs no right, and is
/// shown without the cast.
fn sequences_in(plan: &str) -> Vec<&str> {
    let calls = plan.split("nextval('").skip(1);
    let names = calls.filter_map(|call| {
        let (name, rest) = call.split_once('\'')?;
        rest.starts_with("::regclass").then_some(name)
    });
    names.collect()
}
