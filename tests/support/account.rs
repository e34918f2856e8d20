//! A database account with few rights.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::mariadb::is_mysql;
use super::{Database, Engine};

/// An account on a database server. It has only the rights of its role, which starts with none.
pub struct Account<'a> {
    database: &'a Database,
    role: String,
    pub url: String,
}

impl<'a> Account<'a> {
    pub fn new(database: &'a Database) -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let user = format!("checked_{}", COUNT.fetch_add(1, Ordering::Relaxed));
        let role = format!("{user}_role");
        database.execute(&format!(
            "CREATE USER {user}; CREATE ROLE {role}; GRANT {role} TO {user}"
        ));
        if database.engine == Engine::MariaDb {
            let word = if is_mysql() { "TO" } else { "FOR" };
            database.execute(&format!("SET DEFAULT ROLE {role} {word} {user}"));
        }

        let (scheme, _) = database.url.split_once("://").unwrap();
        let (_, address) = database.url.split_once('@').unwrap();
        let url = format!("{scheme}://{user}@{address}");
        Self {
            database,
            role,
            url,
        }
    }

    /// Each right is given as `SELECT ON account`.
    pub fn grant(&self, rights: &[&str]) {
        for right in rights {
            self.database
                .execute(&format!("GRANT {right} TO {}", self.role));
        }
    }
}
