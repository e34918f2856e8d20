//! The database that most tests use. Its schema is `fixtures/staff.sql` and its mapping
//! `fixtures/staff.yaml`. It starts empty.

use std::ops::Deref;

use super::{Database, Engine, Site, Tenant};

/// The database, and the mapping that its tenant has.
pub struct Staff(pub Database, pub &'static str);

impl Staff {
    pub const SCHEMA: &str = include_str!("../fixtures/staff.sql");
    pub const MAPPING: &str = include_str!("../fixtures/staff.yaml");

    pub fn on(engine: Engine) -> Self {
        Self(engine.database(Self::SCHEMA), Self::MAPPING)
    }

    /// The same database, read through queries and written by given statements alone.
    pub fn with_own_sql(engine: Engine) -> Self {
        let mapping = include_str!("../fixtures/staff-own-sql.yaml");
        Self(engine.database(Self::SCHEMA), mapping)
    }

    pub fn sqlite() -> Self {
        Self::on(Engine::Sqlite)
    }

    /// Creates the database, and starts a gateway in front of it.
    pub fn served(engine: Engine) -> (Self, Site) {
        let staff = Self::on(engine);
        let site = staff.tenant().serve();
        (staff, site)
    }

    pub fn tenant(&self) -> Tenant {
        self.0.tenant(self.1)
    }

    /// Returns the tenant with one more key in the mapping of `User`, such as `unmapped: keep`.
    pub fn tenant_where_users_have(&self, key: &str) -> Tenant {
        self.tenant().where_users_have(key)
    }

    pub fn logins(&self) -> Vec<String> {
        self.rows("SELECT login FROM person")
    }

    pub fn dump_all(&self) -> Vec<String> {
        self.dump(&["person", "phone", "team", "team_person", "team_team"])
    }
}

impl Deref for Staff {
    type Target = Database;

    fn deref(&self) -> &Database {
        &self.0
    }
}
