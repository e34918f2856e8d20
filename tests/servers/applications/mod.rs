//! The ready SQL mappings, each judged by its application's own code.
//!
//! `scenario.rs` has the `Application` trait and the tests that every application passes. Those
//! that are slow to install are in `tests/applications`.

#[macro_use]
pub mod scenario;
mod script;

/// Runs the suite, and the named functions of the calling module, on each database product.
macro_rules! on_every_engine {
    ($application:ident $(, $test:ident)*) => {
        on_every_engine!(@module postgres, Postgres, $application $(, $test)*);
        on_every_engine!(@module mariadb, MariaDb, $application $(, $test)*);
        on_every_engine!(@module sqlite, Sqlite, $application $(, $test)*);
    };
    (@module $module:ident, $engine:ident, $application:ident $(, $test:ident)*) => {
        mod $module {
            use super::$application;

            application_suite!($application, $application::install(crate::support::Engine::$engine));

            $(
                #[test]
                fn $test() {
                    super::$test(&installation());
                }
            )*
        }
    };
}

mod django;
mod flask_appbuilder;
mod freeradius;
mod wordpress;
