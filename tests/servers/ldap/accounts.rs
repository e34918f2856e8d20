//! Whether a provisioned user can sign in, checked with a bind to the directory itself.

use crate::support::ldap::Tree;
use crate::support::openldap::OpenLdap;
use crate::support::samba::Samba;
use crate::support::{Site, json, replace, user};

const PASSWORDS: [&str; 4] = [
    "First-pässw0rd",
    "Second-passw0rd\"",
    "Third-passw0rd",
    "Fourth-passw0rd",
];

/// A ready mapping on its directory, and how a `userName` signs in there.
struct ReadyDirectory {
    tree: Tree,
    site: Site,
    bind_name: fn(&str) -> String,
    _server: Option<OpenLdap>,
}

impl ReadyDirectory {
    fn both() -> [Self; 2] {
        let directory = |tree: Tree, mapping: &str, bind_name: fn(&str) -> String, _server| Self {
            site: tree.tenant("").with(json!({ "mapping": mapping })).serve(),
            tree,
            bind_name,
            _server,
        };
        let server = OpenLdap::private();
        server.set("cn=policy,$BASE", "pwdMinLength", &["8"]);
        server.set("cn=policy,$BASE", "pwdCheckQuality", &["1"]);
        [
            directory(
                server.clone(),
                "openldap",
                |name| format!("uid={name},ou=people,$BASE"),
                Some(server),
            ),
            directory(Samba::new_ou(), "active-directory", str::to_owned, None),
        ]
    }

    /// The positions in `PASSWORDS` of those that let the user in.
    fn working_passwords(&self, name: &str) -> Vec<usize> {
        (0..PASSWORDS.len())
            .filter(|at| self.tree.can_bind(&(self.bind_name)(name), PASSWORDS[*at]))
            .collect()
    }
}

#[test]
fn signing_in_follows_active_and_the_password() {
    let name = "signs.in@corp.test";
    for directory in ReadyDirectory::both() {
        let ada = directory
            .site
            .user_with(name, json!({ "password": PASSWORDS[0], "active": true }));
        assert_eq!(directory.working_passwords(name), [0]);
        for (operations, active, working) in [
            (vec![replace("password", PASSWORDS[1])], true, vec![1]),
            (vec![replace("active", false)], false, vec![]),
            (vec![replace("password", PASSWORDS[2])], false, vec![]),
            (vec![replace("active", true)], true, vec![2]),
            (
                vec![replace("active", false), replace("password", PASSWORDS[3])],
                false,
                vec![],
            ),
            (
                vec![replace("password", PASSWORDS[0]), replace("active", true)],
                true,
                vec![0],
            ),
        ] {
            assert_eq!(
                directory.site.change(&ada, &operations)["active"],
                active,
                "{operations:?}"
            );
            assert_eq!(directory.working_passwords(name), working, "{operations:?}");
        }
        assert!(
            !PASSWORDS.iter().any(|password| directory
                .site
                .gateway
                .process
                .output()
                .contains(password))
        );
    }
}

#[test]
fn an_account_made_disabled_stays_so_through_a_put_with_a_password() {
    let name = "starts.off@corp.test";
    for directory in ReadyDirectory::both() {
        let ada = directory
            .site
            .user_with(name, json!({ "password": PASSWORDS[0], "active": false }));
        assert!(directory.working_passwords(name).is_empty());
        directory
            .site
            .put(
                &ada.path(),
                &user(name, json!({ "password": PASSWORDS[1] })),
            )
            .expect(200);
        assert!(directory.working_passwords(name).is_empty());
        directory.site.change(&ada, &[replace("active", true)]);
        assert_eq!(directory.working_passwords(name), [1]);
    }
}

#[test]
fn a_weak_password_is_refused_by_name_and_changes_nothing() {
    let name = "stays.put@corp.test";
    for directory in ReadyDirectory::both() {
        let refusal = directory
            .site
            .post("/Users", &user(name, json!({ "password": "abc" })));
        refusal
            .refused(400, "invalidValue")
            .mentioning("`password`")
            .mentioning("password policy");
        let ada = directory
            .site
            .user_with(name, json!({ "password": PASSWORDS[0], "title": "Clerk" }));
        // The rename is a call of its own, and has to be undone.
        let operations = [
            replace("userName", "moved@corp.test"),
            replace("title", "Chief"),
            replace("password", "abc"),
        ];
        directory
            .site
            .patch(&ada.path(), &operations)
            .refused(400, "invalidValue")
            .mentioning("`password`");
        let now = directory.site.user_named(name);
        assert_eq!((now.id(), now.text("title")), (ada.id(), "Clerk"));
        assert_eq!(directory.working_passwords(name), [0]);
    }
}

#[test]
fn a_password_cannot_pass_for_a_hash() {
    let server = OpenLdap::private();
    let body = user(
        "ada",
        json!({ "password": "{SHA}hvfkN/qlp/zhXR3cuerq6jd2Z7g=" }),
    );
    server
        .tenant(OpenLdap::MAPPING)
        .serve()
        .post("/Users", &body)
        .refused(400, "invalidValue")
        .mentioning("`password`");
    let hashing = OpenLdap::MAPPING.replace(
        "backend: userPassword",
        "backend: userPassword, format: ssha",
    );
    server.tenant(&hashing).serve().create("/Users", &body);
    assert!(server.can_bind(
        "uid=ada,ou=people,$BASE",
        body["password"].as_str().unwrap()
    ));
}
