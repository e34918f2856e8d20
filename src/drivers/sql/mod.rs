//! One interface to PostgreSQL, MySQL and SQLite, for the SQL backend and the state store.
//!
//! Each kind of database has a [`Dialect`], which builds SQL text and does no I/O, and a driver,
//! which sends it. [`Database`] picks the pair from the URL, and every statement runs through
//! [`Connection::run`]. Every value is read as text, so no client library's type leaves `driver`.

mod call;
mod catalog;
mod connection;
mod database;
mod dialect;
mod driver;
mod encoding;
mod error;
mod statement;
mod trial;
mod unique_keys;
mod url_options;

pub use catalog::{Column, ForeignKey, Table};
pub use connection::Connection;
pub use database::{Database, Options};
pub use dialect::{Dialect, Insert, Pattern, RowLock, Select};
pub use driver::{Reply, ResultColumn, Row};
pub use encoding::Encoding;
pub use error::{Error, ErrorKind};
pub use statement::Sql;
pub(crate) use statement::sql;
pub use trial::{Access, Refusal};
pub use url_options::check_url;
