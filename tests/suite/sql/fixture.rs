//! The staff database as a fixture of the backend suite.

use crate::suite::{Capabilities, Fixture, INJECTED_FAILURE, Person};
use crate::support::database::quoted;
use crate::support::{Engine, Staff, Tenant};

impl Staff {
    /// Returns the new row's key.
    fn insert(&self, kind: &str, person: &Person) -> String {
        let values = [
            Some(kind),
            Some(&person.login),
            person.external_id.as_deref(),
            person.given.as_deref(),
            person.family.as_deref().or(Some("?")),
            person.title.as_deref(),
            // `L` reads as active but is never written, so tests notice a needless write.
            Some(if person.active { "L" } else { "T" }),
            person.email.as_deref(),
            person.note.as_deref(),
        ];
        let key = self.insert_with_key(
            "person_no",
            &format!(
            "INSERT INTO person (kind, login, ext_ref, given, family, title, status, email, note)
             VALUES ({})",
            values.map(quoted).join(", ")
        ),
        );
        for phone in &person.phones {
            self.execute(&format!(
                "INSERT INTO phone VALUES ({key}, 'W', {}, 'seeded')",
                quoted(phone.as_str())
            ));
        }
        key
    }

    /// Runs an insert, and returns the generated `key`.
    fn insert_with_key(&self, key: &str, statement: &str) -> String {
        self.row(&match self.engine {
            // MySQL has no `RETURNING`.
            Engine::MariaDb => format!("{statement}; SELECT LAST_INSERT_ID()"),
            Engine::Postgres | Engine::Sqlite => format!("{statement} RETURNING {key}"),
        })
    }

    /// Adds a trigger that fails this kind of statement while `condition` holds.
    fn refuse_with_trigger(&self, statement: &str, table: &str, condition: &str) {
        let name = format!("refuse_{table}");
        let trigger = format!("CREATE TRIGGER {name} BEFORE {statement} ON {table} FOR EACH ROW");
        self.execute(&match self.engine {
            Engine::Postgres => format!(
                "CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                     IF {condition} THEN RAISE '{INJECTED_FAILURE}'; END IF;
                     IF TG_OP = 'DELETE' THEN RETURN OLD; END IF;
                     RETURN NEW;
                 END $$;
                 {trigger} EXECUTE FUNCTION {name}()"
            ),
            Engine::MariaDb => format!(
                "{trigger} IF {condition} THEN
                     SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = '{INJECTED_FAILURE}';
                 END IF"
            ),
            Engine::Sqlite => format!(
                "{trigger} WHEN {condition} BEGIN SELECT RAISE(ABORT, '{INJECTED_FAILURE}'); END"
            ),
        });
    }
}

impl Fixture for Staff {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            trailing_spaces: true,
            empty_text: true,
            external_ids: true,
            several_phones: true,
        }
    }

    fn tenant(&self) -> Tenant {
        Staff::tenant(self)
    }

    fn seed(&self, person: &Person) {
        self.insert("E", person);
    }

    fn person(&self, login: &str) -> Option<Person> {
        let rows = self.cells(
            "SELECT p.login, p.person_no, p.ext_ref, p.given, p.family, p.title, p.email, p.status, boss.login, p.note
             FROM person p LEFT JOIN person boss ON boss.person_no = p.boss_no",
        );
        // Compared here, since MariaDB would ignore letter case.
        let row = rows
            .into_iter()
            .find(|row| row[0].as_deref() == Some(login))?;
        let [
            _,
            key,
            external_id,
            given,
            family,
            title,
            email,
            status,
            manager,
            note,
        ] = row.try_into().unwrap();
        Some(Person {
            login: login.to_owned(),
            family: family.filter(|family| family != "?"),
            phones: self.rows(&format!(
                "SELECT digits FROM phone WHERE kind = 'W' AND person_no = {}",
                key.unwrap()
            )),
            // An application may take a missing status for active, so the tests do too.
            active: status.is_none_or(|status| status.starts_with(['A', 'L'])),
            external_id,
            given,
            title,
            email,
            manager,
            note,
        })
    }

    fn snapshot(&self) -> Vec<String> {
        self.dump_all()
    }

    fn is_write(&self, call: &str) -> bool {
        ["INSERT ", "UPDATE ", "DELETE "]
            .iter()
            .any(|verb| call.starts_with(verb))
    }

    /// The patch renames a row of `person` and deletes one of `phone`. Each table refuses its write
    /// if the other's has been made, so the order does not matter.
    fn tenant_whose_second_write_fails(&self) -> Tenant {
        let is_renamed = "NOT EXISTS (SELECT 1 FROM person WHERE login = 'ada')";
        self.refuse_with_trigger("DELETE", "phone", is_renamed);
        self.refuse_with_trigger("UPDATE", "person", "NOT EXISTS (SELECT 1 FROM phone)");
        Staff::tenant(self)
    }

    fn seed_outsider(&self, login: &str) -> String {
        format!("u-{}", self.insert("S", &Person::named(login)))
    }

    fn seed_group(&self, name: &str, logins: &[&str]) {
        let key = self.insert_with_key(
            "team_no",
            &format!("INSERT INTO team (name) VALUES ({})", quoted(name)),
        );
        for login in logins.iter().map(|login| quoted(*login)) {
            self.execute(&format!(
                "INSERT INTO team_person SELECT {key}, person_no, 'seeded' FROM person WHERE login = {login}"
            ));
        }
    }

    fn members(&self, group: &str) -> Option<Vec<String>> {
        let key = self
            .rows(&format!(
                "SELECT team_no FROM team WHERE name = {}",
                quoted(group)
            ))
            .pop()?;
        Some(self.rows(&format!(
            "SELECT login FROM team_person m JOIN person p ON p.person_no = m.person_no WHERE m.team_no = {key}
             UNION ALL SELECT name FROM team_team m JOIN team t ON t.team_no = m.inner_no WHERE m.team_no = {key}"
        )))
    }
}
