//! Glewlwyd, a real application with a REST API. It cannot rename users, and its scopes are mapped
//! as groups.

use super::{items, text};
use crate::suite::{Capabilities, Fixture, Person};
use crate::support::web::WebServer;
use crate::support::{
    Json, Reply, Site, Tenant, USER, add, json, refs, replace, sorted, user, without_nulls,
};

const READY: &str = include_str!("../../../mappings/glewlwyd.yaml");

pub struct Glewlwyd {
    pub server: WebServer,
    cookie: String,
}

impl Glewlwyd {
    pub fn new() -> Self {
        let mut glewlwyd = Self {
            server: WebServer::glewlwyd(&["first", "last", "title", "phone", "note"]),
            cookie: String::new(),
        };
        let reply = glewlwyd.log_in("admin", "password");
        let cookie = reply.header("set-cookie").split(';').next().unwrap();
        glewlwyd.cookie = cookie.to_owned();
        glewlwyd
    }

    fn log_in(&self, name: &str, password: &str) -> Reply {
        self.server
            .request(
                "POST",
                "/api/auth/",
                Some(&json!({ "username": name, "password": password })),
            )
            .send()
    }

    pub fn call(&self, method: &str, path: &str, body: Option<&Json>) -> Reply {
        self.server
            .request(method, &format!("/api{path}"), body)
            .header("cookie", &self.cookie)
            .send()
            .expect(200)
    }

    fn all(&self, collection: &str) -> Vec<Json> {
        items(
            &self
                .call("GET", &format!("/{collection}/?limit=1000"), None)
                .json(),
        )
    }

    fn tenant_with(&self, mapping: &str) -> Tenant {
        let login = json!({ "call": "POST /auth/", "user": "admin", "password": "password" });
        self.server.tenant(
            mapping,
            json!({ "url": format!("{}/api", self.server.url), "auth": { "login": login } }),
        )
    }

    pub fn with_ready_mapping(&self) -> Site {
        self.tenant_with("")
            .with(json!({ "mapping": "glewlwyd" }))
            .uncached()
            .serve()
    }
}

impl Fixture for Glewlwyd {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            trailing_spaces: true,
            empty_text: false,
            external_ids: false,
            several_phones: false,
        }
    }

    fn tenant(&self) -> Tenant {
        let properties = r#"attributes:
      - { scim: name.givenName, backend: first }
      - { scim: name.familyName, backend: last }
      - { scim: title, backend: title }
      - { scim: 'phoneNumbers[type eq "work"].value', backend: phone }"#;
        self.tenant_with(
            &READY
                .replacen("attributes:", properties, 1)
                .replace("username: admin", "username: [admin, robot, visitor]"),
        )
    }

    fn seed(&self, person: &Person) {
        let record = json!({
            "username": person.login, "first": person.given, "last": person.family, "title": person.title,
            "email": person.email, "phone": person.phones.first(), "enabled": person.active, "note": person.note,
        });
        self.call("POST", "/user/", Some(&without_nulls(record)));
    }

    fn person(&self, login: &str) -> Option<Person> {
        let record = self
            .all("user")
            .into_iter()
            .find(|record| record["username"] == login)?;
        Some(Person {
            login: login.to_owned(),
            given: text(&record["first"]),
            family: text(&record["last"]),
            title: text(&record["title"]),
            email: text(&record["email"]),
            phones: Vec::from_iter(text(&record["phone"])),
            active: record["enabled"] == true,
            note: text(&record["note"]),
            ..Person::default()
        })
    }

    fn snapshot(&self) -> Vec<String> {
        [self.all("user"), self.all("scope")]
            .concat()
            .iter()
            .map(Json::to_string)
            .collect()
    }

    fn is_write(&self, call: &str) -> bool {
        !call.starts_with("GET") && !call.contains("/auth/")
    }

    fn seed_outsider(&self, login: &str) -> String {
        self.seed(&Person::named(login));
        login.to_owned()
    }

    fn seed_group(&self, name: &str, logins: &[&str]) {
        self.call(
            "POST",
            "/scope/",
            Some(&json!({ "name": name, "password_required": true })),
        );
        for mut record in self.all("user") {
            let login = text(&record["username"]).unwrap();
            if logins.contains(&login.as_str()) {
                record["scope"] = json!([name]);
                self.call("PUT", &format!("/user/{login}"), Some(&record));
            }
        }
    }

    fn members(&self, group: &str) -> Option<Vec<String>> {
        self.all("scope")
            .iter()
            .find(|scope| scope["name"] == group)?;
        let members = self
            .all("user")
            .into_iter()
            .filter(|record| items(&record["scope"]).contains(&group.into()));
        Some(sorted(
            members.filter_map(|record| text(&record["username"])),
        ))
    }
}

// All but the tests that rename.
backend_suite!(crate::http::glewlwyd::Glewlwyd::new(); queries, scope);
instantiate!(&crate::http::glewlwyd::Glewlwyd::new(), explain in crate::suite:
    a_write_is_shown_and_not_made,
    a_member_change_is_shown_and_not_made,
);
instantiate!(&crate::http::glewlwyd::Glewlwyd::new(), users in crate::suite:
    a_create_reaches_the_backend,
    a_record_of_another_program_is_shown,
    a_patch_changes_only_what_it_names,
    a_put_clears_what_it_omits_and_spares_unmapped_fields,
    disabling_keeps_the_user_findable,
    a_delete_removes_the_record_and_retires_the_id,
    a_duplicate_name_is_refused_in_any_letter_case,
    racing_creates_make_one_record,
    racing_patches_are_all_applied,
    of_racing_patches_on_one_version_exactly_one_wins,
    an_invalid_patch_changes_nothing,
    an_unknown_id_is_404,
);
instantiate!(&crate::http::glewlwyd::Glewlwyd::new(), groups in crate::suite:
    members_are_added_removed_and_replaced,
    membership_shows_and_filters_from_both_ends,
    deleting_either_end_removes_the_membership,
    racing_member_changes_are_all_applied,
    a_user_deleted_while_joining_leaves_no_membership,
    unknown_members_are_dropped_or_refused,
);

#[test]
fn a_provisioned_user_can_log_in_until_disabled() {
    let glewlwyd = Glewlwyd::new();
    let site = glewlwyd.with_ready_mapping();
    let ada = site.user_with("ada@example.com", json!({ "password": "First-passw0rd" }));
    let working = || {
        ["First-passw0rd", "Second-passw0rd"]
            .map(|it| glewlwyd.log_in("ada@example.com", it).status == 200)
    };
    site.change(
        &site.group("payroll", &[]),
        &[add("members", refs(&[&ada]))],
    );
    assert_eq!(working(), [true, false]);
    for (operation, wanted) in [
        (replace("active", false), [false, false]),
        (replace("password", "Second-passw0rd"), [false, false]),
        (replace("active", true), [false, true]),
    ] {
        site.change(&ada, &[operation]);
        assert_eq!(working(), wanted);
    }
    site.destroy(&ada);
    assert_eq!(working(), [false, false]);
}

#[test]
fn a_rename_is_501_and_discovery_says_so() {
    let glewlwyd = Glewlwyd::new();
    let site = glewlwyd.with_ready_mapping();
    let ada = site.user("ada");
    site.patch(
        &ada.path(),
        &[
            replace("displayName", "Ada"),
            replace("userName", "augusta"),
        ],
    )
    .error(501);
    assert_eq!(site.read(&ada), ada);
    let schema = site.get(&format!("/Schemas/{}", USER)).json();
    assert_eq!(
        items(&schema["attributes"])
            .iter()
            .find(|it| it["name"] == "userName")
            .unwrap()["mutability"],
        "immutable"
    );
}

#[test]
fn a_name_cannot_change_the_path() {
    let glewlwyd = Glewlwyd::new();
    let site = glewlwyd.with_ready_mapping();
    let before = glewlwyd.snapshot();
    for name in ["a/b", "admin?x", "admin#", "%61dmin", "a b+c"] {
        let created = site.user(name);
        assert_eq!(
            site.change(&created, &[replace("displayName", "Odd")])["userName"],
            name
        );
        site.destroy(&created);
    }
    for name in ["..", ".", "../scope/openid"] {
        site.post("/Users", &user(name, json!({})))
            .refused(400, "invalidValue")
            .mentioning("`userName`");
    }
    site.post(
        "/Users",
        &user("ADMIN", json!({ "password": "Taken-0ver" })),
    )
    .refused(409, "uniqueness");
    for id in ["admin", "~2e~2e", "~2E~2E~2Fscope~2Fopenid"] {
        site.delete(&format!("/Users/{id}")).error(404);
    }
    assert_eq!(glewlwyd.snapshot(), before);
}
