//! What the drivers that are built on sqlx have in common.

use sqlx::error::DatabaseError;
use sqlx::{AssertSqlSafe, Column, Database, Executor, SqlSafeStr, Statement, Type};

use super::{Parameter, ResultColumn};
use crate::drivers::net::handshake_hint;
use crate::drivers::sql::{Error, ErrorKind};

/// The codes for a missing table and a missing column in PostgreSQL and in MySQL, and SQLite's one
/// code for any statement that it cannot compile.
const UNKNOWN_NAME_CODES: [&str; 5] = ["42P01", "42703", "42S02", "42S22", "1"];

/// A statement with more parameters than this holds a list, whose length differs each time.
/// Preparing it would only churn the statement cache.
pub const MAX_PARAMETERS_TO_PREPARE: usize = 128;

/// A future that runs a statement and gives `Result<Reply, sqlx::Error>`. It is a macro because the
/// trait bounds of a generic function would be longer than its body.
///
/// `$encode_text` gives what to bind for a text, and `$may_keep` says whether the statement may stay
/// prepared on the server.
///
/// The caller imports `Parameter`, `Reply`, and the `Executor` and `Row` traits of sqlx.
macro_rules! run_statement {
    ($connection:expr, $text:expr, $parameters:expr, $cell_text:expr, $generated_key:expr) => {
        run_statement!(
            $connection,
            $text,
            $parameters,
            $cell_text,
            $generated_key,
            std::convert::identity,
            true
        )
    };
    (
        $connection:expr,
        $text:expr,
        $parameters:expr,
        $cell_text:expr,
        $generated_key:expr,
        $encode_text:expr,
        $may_keep:expr
    ) => {
        async move {
            use futures_util::TryStreamExt as _;
            use $crate::drivers::sql::driver::sqlx_support::MAX_PARAMETERS_TO_PREPARE;

            let mut query = sqlx::query(sqlx::AssertSqlSafe($text))
                .persistent($may_keep && $parameters.len() <= MAX_PARAMETERS_TO_PREPARE);
            for parameter in $parameters {
                query = match parameter {
                    Parameter::Text(text) | Parameter::Secret(text) => {
                        query.bind($encode_text(text.as_str()))
                    }
                    Parameter::Integer(number) => query.bind(*number),
                };
            }

            let mut reply = Reply::default();
            let mut results = $connection.fetch_many(query);
            while let Some(result) = results.try_next().await? {
                match result {
                    sqlx::Either::Left(summary) => {
                        reply.rows_affected += summary.rows_affected();
                        reply.generated_key = $generated_key(&summary);
                    }
                    sqlx::Either::Right(row) => {
                        let cells = (0..row.len()).map(|index| $cell_text(&row, index));
                        reply.rows.push(cells.collect::<Result<_, _>>()?);
                    }
                }
            }
            Ok::<Reply, sqlx::Error>(reply)
        }
    };
}
pub(super) use run_statement;

pub async fn prepare_statement<'c, D>(
    connection: impl Executor<'c, Database = D>,
    text: String,
    parameters: &[Parameter],
    type_name: fn(&D::TypeInfo) -> String,
) -> Result<Vec<ResultColumn>, sqlx::Error>
where
    D: Database,
    str: Type<D>,
    i64: Type<D>,
{
    let mut types = Vec::new();
    for parameter in parameters {
        types.push(match parameter {
            Parameter::Text(_) | Parameter::Secret(_) => str::type_info(),
            Parameter::Integer(_) => i64::type_info(),
        });
    }

    let text = AssertSqlSafe(text).into_sql_str();
    let statement = connection.prepare_with(text, &types).await?;
    let columns = statement.columns().iter().map(|column| ResultColumn {
        name: column.name().to_owned(),
        type_name: type_name(column.type_info()),
    });
    Ok(columns.collect())
}

pub fn lossy_text(bytes: Option<&[u8]>) -> Option<String> {
    bytes.map(|bytes| String::from_utf8_lossy(bytes).into_owned())
}

/// Converts sqlx's error. `kind_of` classifies the errors that the database itself reports.
pub fn convert_error(error: sqlx::Error, kind_of: fn(&dyn DatabaseError) -> ErrorKind) -> Error {
    match &error {
        // Only the message is kept, because PostgreSQL's detail quotes the whole row.
        sqlx::Error::Database(error) => Error {
            is_unknown_name: error
                .code()
                .is_some_and(|code| UNKNOWN_NAME_CODES.contains(&code.as_ref())),
            ..kind_of(error.as_ref()).with_cause(error.message())
        },
        sqlx::Error::Configuration(_) | sqlx::Error::Tls(_) => {
            ErrorKind::Misconfigured.with_cause(error.to_string())
        }
        _ => ErrorKind::Disconnected.with_cause(error.to_string()),
    }
}

/// Converts an error of connecting with `convert`, and adds advice if a TLS handshake may have failed.
pub fn connect_error(
    error: sqlx::Error,
    may_use_tls: bool,
    convert: fn(sqlx::Error) -> Error,
) -> Error {
    let hint = match &error {
        sqlx::Error::Io(error) if may_use_tls => handshake_hint(error),
        _ => None,
    };
    let mut error = convert(error);
    if let Some(hint) = hint {
        error.message = format!("{error}; {hint}");
    }
    error
}

pub fn invalid_url(error: sqlx::Error) -> String {
    format!(
        "the database URL is not valid ({error}); a password with special characters can go in `password`"
    )
}
