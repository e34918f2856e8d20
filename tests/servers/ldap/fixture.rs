//! OpenLDAP, 389 Directory Server and Samba as fixtures of the backend suite.

use crate::suite::{Capabilities, Fixture, INJECTED_FAILURE, Person};
use crate::support::ds389::Ds389;
use crate::support::ldap::{Entry, Tree, line};
use crate::support::ldap_relay::LdapRelay;
use crate::support::openldap::OpenLdap;
use crate::support::samba::Samba;
use crate::support::{Tenant, json, sorted};

const OPENLDAP_MAPPING: &str = include_str!("../../fixtures/openldap.yaml");

pub struct Directory {
    pub tree: Tree,
    pub mapping: String,
    server: Server,
}

enum Server {
    OpenLdap { _running: OpenLdap },
    Posix { _running: OpenLdap },
    Ds389(Ds389),
    Samba,
}

/// A ready mapping, with the scope and the `externalId` that the suite expects.
fn for_suite(ready: &str) -> String {
    let scope = "(!(businessCategory=robot))";
    let classes = "(|(objectClass=inetOrgPerson)(objectClass=nsPerson))";
    let scoped = if ready.contains(classes) {
        ready.replace(classes, &format!("(&{classes}{scope})"))
    } else {
        ready.replace("rdn: uid", &format!("rdn: uid\n      filter: {scope}"))
    };
    scoped
        .replace("    unmapped: keep\n", "")
        .replace("\"enterprise:employeeNumber\"", "externalId")
}

impl Directory {
    pub fn without_overlays() -> Self {
        Self::openldap(OpenLdap::without_overlays(), OPENLDAP_MAPPING)
    }

    pub fn with_overlays() -> Self {
        Self::openldap(OpenLdap::private(), OPENLDAP_MAPPING)
    }

    /// The mapping reads a user's groups from `memberOf`.
    pub fn trusting_member_of() -> Self {
        let mapping = OPENLDAP_MAPPING.replace("rdn:", "member_of: true, rdn:");
        Self::openldap(OpenLdap::private(), &mapping)
    }

    pub fn samba() -> Self {
        let tree = Samba::new_ou();
        tree.apply(&["people", "groups"].map(super::ou).concat());
        Self {
            tree,
            mapping: include_str!("../../fixtures/samba.yaml").to_owned(),
            server: Server::Samba,
        }
    }

    pub fn posix() -> Self {
        let server = OpenLdap::private();
        Self {
            tree: server.clone(),
            // The suite tests escaping with names that the ready mapping refuses.
            mapping: for_suite(&super::POSIX.replace("IgnoreObjectFlow", "[userName]")),
            server: Server::Posix { _running: server },
        }
    }

    /// The suite has names beyond ASCII.
    pub fn ds389() -> Self {
        let server = Ds389::with_plugins(&[("7-bit check", false)]);
        Self {
            tree: server.clone(),
            mapping: for_suite(super::DS389),
            server: Server::Ds389(server),
        }
    }

    fn is_posix(&self) -> bool {
        matches!(self.server, Server::Posix { .. })
    }

    fn openldap(server: OpenLdap, mapping: &str) -> Self {
        Self {
            tree: server.clone(),
            mapping: mapping.to_owned(),
            server: Server::OpenLdap { _running: server },
        }
    }

    /// Picks the value for this kind of server.
    fn either<T>(&self, standard: T, samba: T) -> T {
        match self.server {
            Server::Samba => samba,
            _ => standard,
        }
    }

    fn login_attribute(&self) -> &'static str {
        self.either("uid", "cn")
    }

    pub fn dn_of(&self, login: &str) -> String {
        let escaped: String = login.bytes().map(|byte| format!("\\{byte:02X}")).collect();
        format!(
            "{}={escaped},ou=people,{}",
            self.login_attribute(),
            self.tree.base
        )
    }

    fn add(&self, person: &Person, category: &str) {
        let attributes = [
            (self.login_attribute(), Some(person.login.as_str())),
            ("businessCategory", Some(category)),
            ("employeeNumber", person.external_id.as_deref()),
            ("givenName", person.given.as_deref()),
            ("sn", person.family.as_deref().or(Some("?"))),
            ("title", person.title.as_deref()),
            ("mail", person.email.as_deref()),
            ("telephoneNumber", person.phones.first().map(String::as_str)),
            ("description", person.note.as_deref()),
        ];
        let mut ldif = format!("dn: {}\n", self.dn_of(&person.login));
        for (name, value) in attributes {
            if let Some(value) = value {
                ldif += &line(name, value);
            }
        }

        ldif += self.either(
            "objectClass: inetOrgPerson\ncn: someone\n",
            "objectClass: user\n",
        );
        if self.is_posix() {
            ldif +=
                "objectClass: posixAccount\nuidNumber: 1000\ngidNumber: 100\nhomeDirectory: /\n";
        }
        ldif += if person.active {
            self.either("", "userAccountControl: 544")
        } else if matches!(self.server, Server::Ds389(_)) {
            "nsAccountLock: TRUE"
        } else {
            self.either(
                "pwdAccountLockedTime: 000001010000Z",
                "userAccountControl: 546",
            )
        };
        self.tree.apply(&ldif);
    }

    /// Finds an entry by the exact value of an attribute. An LDAP filter would ignore letter case.
    fn named(&self, class: &str, attribute: &str, name: &str) -> Option<Entry> {
        self.tree
            .search(&format!("(objectClass={class})"))
            .into_iter()
            .find(|entry| entry.text(attribute) == name)
    }

    /// Returns the login or group name at a DN. A dangling DN is returned as it is, so that a test
    /// notices it.
    fn name_at(&self, dn: String) -> String {
        let filter = format!(
            "({}={})",
            self.either("entryDN", "distinguishedName"),
            ldap3::ldap_escape(&dn)
        );
        self.tree
            .search(&filter)
            .pop()
            .and_then(|entry| entry.get("uid").or(entry.get("cn")))
            .unwrap_or(dn)
    }
}

impl Fixture for Directory {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            trailing_spaces: true,
            empty_text: false,
            external_ids: true,
            several_phones: false,
        }
    }

    fn tenant(&self) -> Tenant {
        self.tree.tenant(&self.mapping)
    }

    fn seed(&self, person: &Person) {
        self.add(person, "staff");
    }

    fn person(&self, login: &str) -> Option<Person> {
        let entry = self.named("person", self.login_attribute(), login)?;
        let is_disabled = entry
            .get("userAccountControl")
            .is_some_and(|flags| flags.parse::<u32>().unwrap() & 2 != 0);
        Some(Person {
            login: login.to_owned(),
            external_id: entry.get("employeeNumber"),
            given: entry.get("givenName"),
            family: entry.get("sn").filter(|family| family != "?"),
            title: entry.get("title"),
            email: entry.get("mail"),
            phones: entry.all("telephoneNumber"),
            active: !is_disabled
                && entry.get("pwdAccountLockedTime").is_none()
                && entry.get("nsAccountLock").is_none(),
            manager: entry.get("manager").map(|dn| self.name_at(dn)),
            note: entry.get("description"),
        })
    }

    fn snapshot(&self) -> Vec<String> {
        // 389 has no mark that changes with every write, so there the whole entry counts.
        let mark = |entry: &Entry| match self.server {
            Server::Ds389(_) => format!("{entry:?}"),
            _ => entry.text(self.either("entryCSN", "uSNChanged")),
        };
        sorted(
            self.tree
                .search("(objectClass=*)")
                .iter()
                .map(|entry| entry.text("dn") + " " + &mark(entry)),
        )
    }

    fn is_write(&self, call: &str) -> bool {
        ["ADD ", "MODIFY ", "RENAME ", "DELETE "]
            .iter()
            .any(|verb| call.starts_with(verb))
    }

    fn tenant_whose_second_write_fails(&self) -> Tenant {
        let relay = match &self.server {
            Server::Ds389(server) => LdapRelay::to(&server.ldap_url),
            _ => LdapRelay::to(&self.tree.plain_url()),
        };
        relay.refuse_second_write(INJECTED_FAILURE);
        Tenant::new(
            &self.mapping,
            self.tree.backend(json!({ "url": relay.url })),
        )
    }

    fn seed_outsider(&self, login: &str) -> String {
        self.add(&Person::named(login), "robot");
        super::id_of(&self.named("person", self.login_attribute(), login).unwrap())
    }

    fn seed_group(&self, name: &str, logins: &[&str]) {
        if self.is_posix() {
            let place = format!("{name},ou=groups");
            return self.tree.apply(&super::posix_group(&place, 2000, logins));
        }
        let members: String = logins
            .iter()
            .map(|login| line("member", &self.dn_of(login)))
            .collect();
        let class = self.either("groupOfNames", "group");
        self.tree.apply(&format!(
            "dn: cn={name},ou=groups,$BASE\nobjectClass: {class}\ncn: {name}\n{members}"
        ));
    }

    fn members(&self, group: &str) -> Option<Vec<String>> {
        if self.is_posix() {
            return Some(self.named("posixGroup", "cn", group)?.all("memberUid"));
        }
        let members = self
            .named(self.either("groupOfNames", "group"), "cn", group)?
            .all("member");
        Some(sorted(
            members
                .into_iter()
                .filter(|dn| dn != "cn=nobody")
                .map(|dn| self.name_at(dn)),
        ))
    }
}
