//! The direct edits and the faults of each backend in the model test.

use super::model::Faulty;
use crate::ldap::fixture::Directory;
use crate::memory::Memory;
use crate::suite::Fixture;
use crate::support::database::quoted;
use crate::support::ldap_relay::{ADDED, DELETED, LdapRelay, MODIFIED, MODIFY, RENAMED};
use crate::support::{Json, Staff, Tenant, json};

const MEMORY_FAILURES: [&str; 5] = [
    "ignored",
    "in_use",
    "contended",
    "lost_request",
    "lost_answer",
];

fn memory_calls() -> [Json; 5] {
    [
        json!({ "update": "enabled" }),
        json!({ "update": "members" }),
        json!({ "update": "login" }),
        json!("delete"),
        json!("create"),
    ]
}

impl Memory {
    fn key_of(&self, login: &str) -> String {
        let entry = self.find("User", "login", login).unwrap();
        entry["key"][0].as_str().unwrap().to_owned()
    }
}

impl Faulty for Memory {
    fn fixture(&self) -> &dyn Fixture {
        self
    }

    fn delete_directly(&self, login: &str) {
        let key = self.key_of(login);
        self.edit(|data| data["tables"]["User"].as_object_mut().unwrap().remove(&key));
    }

    fn set_note(&self, login: &str, note: &str) {
        let key = self.key_of(login);
        self.edit(|data| data["tables"]["User"][&key]["note"] = json!([note]));
    }

    fn fault_count(&self) -> usize {
        2 * MEMORY_FAILURES.len()
    }

    /// Makes every kind of write fail in one way, for good or only once.
    fn inject(&self, fault: usize) {
        let failure = MEMORY_FAILURES[fault / 2];
        let times = [100, 1][fault % 2];
        let faults =
            memory_calls().map(|call| json!({ "call": call, "failure": failure, "times": times }));
        self.edit(|data| data["faults"] = json!(faults));
    }

    fn heal(&self) {
        self.edit(|data| data["faults"] = json!([]));
    }
}

/// The body of a PostgreSQL trigger that runs before every update and delete.
const TRIGGERS: [&str; 3] = [
    "RETURN NULL",
    "RAISE foreign_key_violation",
    "IF TG_OP = 'DELETE' THEN RAISE foreign_key_violation; END IF; RETURN NEW",
];

impl Faulty for Staff {
    fn fixture(&self) -> &dyn Fixture {
        self
    }

    fn delete_directly(&self, login: &str) {
        let key = self.row(&format!(
            "SELECT person_no FROM person WHERE login = {}",
            quoted(login)
        ));
        for table in ["team_person", "person"] {
            self.execute(&format!("DELETE FROM {table} WHERE person_no = {key}"));
        }
    }

    fn set_note(&self, login: &str, note: &str) {
        self.execute(&format!(
            "UPDATE person SET note = '{note}' WHERE login = '{login}'"
        ));
    }

    fn fault_count(&self) -> usize {
        TRIGGERS.len()
    }

    fn inject(&self, fault: usize) {
        let body = TRIGGERS[fault];
        self.execute(&format!(
            "CREATE FUNCTION fault() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; END $$"
        ));
        for table in ["person", "team_person"] {
            self.execute(&format!(
                "CREATE TRIGGER fault BEFORE UPDATE OR DELETE ON {table}
                     FOR EACH ROW EXECUTE FUNCTION fault()"
            ));
        }
    }

    fn heal(&self) {
        self.execute("DROP FUNCTION fault CASCADE");
    }
}

/// A directory behind a relay that loses requests and responses.
pub struct FaultyDirectory {
    directory: Directory,
    relay: LdapRelay,
}

const LOST_MESSAGES: [u64; 5] = [MODIFY, MODIFIED, ADDED, DELETED, RENAMED];

impl FaultyDirectory {
    pub fn new(directory: Directory) -> Self {
        let relay = LdapRelay::to(&directory.tree.plain_url());
        Self { directory, relay }
    }
}

impl Faulty for FaultyDirectory {
    fn fixture(&self) -> &dyn Fixture {
        &self.directory
    }

    fn tenant(&self) -> Tenant {
        let backend = self
            .directory
            .tree
            .backend(json!({ "url": self.relay.url }));
        Tenant::new(&self.directory.mapping, backend)
    }

    fn delete_directly(&self, login: &str) {
        let dn = self.directory.dn_of(login);
        self.directory
            .tree
            .apply(&format!("dn: {dn}\nchangetype: delete\n"));
    }

    fn set_note(&self, login: &str, note: &str) {
        let dn = self.directory.dn_of(login);
        self.directory.tree.set(&dn, "description", &[note]);
    }

    fn fault_count(&self) -> usize {
        LOST_MESSAGES.len() + 1
    }

    fn inject(&self, fault: usize) {
        match LOST_MESSAGES.get(fault) {
            Some(message) => self.relay.drop_next(*message, || {}),
            None => self.relay.refuse_second_write("injected failure"),
        }
    }

    fn heal(&self) {
        self.relay.forward_all();
    }
}
