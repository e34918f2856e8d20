//! The OU and RDN of an entry, and the links that must follow when it moves.

use super::{ou, person};
use crate::support::ldap::Tree;
use crate::support::openldap::OpenLdap;
use crate::support::samba::Samba;
use crate::support::{ENTERPRISE, Json, Site, ids, json, remove, replace, user};

const BY_DEPARTMENT: &str =
    "attributes:\n      - { backend: $ou, write: '[enterprise:department]' }";

fn by_department(tree: &Tree, mapping: &str) -> Site {
    tree.tenant(&mapping.replacen("attributes:", BY_DEPARTMENT, 1))
        .uncached()
        .serve()
}

fn in_department(name: &str) -> Json {
    json!({ ENTERPRISE: { "department": name } })
}

#[test]
fn a_new_department_moves_the_entry_and_its_links_follow() {
    let servers = [OpenLdap::private(), OpenLdap::without_overlays()];
    let openldap = servers
        .iter()
        .map(|server| (Tree::clone(server), OpenLdap::MAPPING, ",ou=people"));
    let samba = (
        Samba::new_ou(),
        include_str!("../../../mappings/active-directory.yaml"),
        "",
    );
    for (tree, mapping, people) in openldap.chain([samba]) {
        tree.apply(
            &["Sales", "Legal"]
                .map(|name| ou(&format!("{name}{people}")))
                .concat(),
        );
        let site = by_department(&tree, mapping);
        let ada = site.user_with("mover@corp.test", in_department("Sales"));
        let bob = site.user_with(
            "stayer@corp.test",
            json!({ ENTERPRISE: { "manager": { "value": ada.id() } } }),
        );
        let payroll = site.group("Movers", &[&ada]);
        let department = format!("{ENTERPRISE}:department");
        for (operation, place) in [
            (replace(&department, "Legal"), ",ou=legal"),
            (remove(&department), ""),
        ] {
            site.change(&ada, &[operation]);
            let dn = tree.entry("(cn=mover@corp.test)").text("dn");
            let parent = tree.expand(&format!("corp.test{place}{people},$BASE"));
            assert!(dn.to_lowercase().ends_with(&parent.to_lowercase()), "{dn}");
            assert_eq!(site.read(&payroll).values("members"), ids(&[&ada]));
            assert_eq!(site.read(&bob)[ENTERPRISE]["manager"]["value"], ada.id());
        }
        let refusal = site.patch(&ada.path(), &[replace(&department, "Nowhere")]);
        refusal
            .refused(400, "invalidValue")
            .mentioning("department")
            .mentioning("OU");
    }
}

#[test]
fn a_missing_ou_can_be_created_and_its_name_stays_a_name() {
    let server = OpenLdap::private();
    let site = by_department(
        &server,
        &OpenLdap::MAPPING.replacen("rdn: uid", "rdn: uid\n      create_ous: true", 1),
    );
    for name in ["ada", "bob"] {
        site.create("/Users", &user(name, in_department("R+D,ou=groups")));
    }
    assert_eq!(
        server.entry("(uid=bob)").text("dn"),
        server.expand(r"uid=bob,ou=R\2BD\2Cou\3Dgroups,ou=people,$BASE")
    );
}

#[test]
fn an_entry_with_another_parent_and_rdn_is_not_moved() {
    let server = OpenLdap::private();
    let ada = person("ada").replace("dn: uid=ada,", "dn: cn=ada,ou=Old,");
    server.apply(&(ou("Old,ou=people") + &ada));
    let site = server.tenant(OpenLdap::MAPPING).serve();
    let ada = site.user_named("ada");
    site.change(&ada, &[replace("title", "Chief")]);
    assert_eq!(
        server.entry("(title=Chief)").text("dn"),
        server.expand("cn=ada,ou=Old,ou=people,$BASE")
    );
    // The cn follows the display name, and here it is the entry's name.
    site.change(
        &ada,
        &[
            replace("userName", "augusta"),
            replace("displayName", "Augusta King"),
        ],
    );
    assert_eq!(
        server.entry("(uid=augusta)").text("dn"),
        server.expand("cn=Augusta King,ou=Old,ou=people,$BASE")
    );
}

#[test]
fn a_name_that_the_directory_cannot_take_is_blamed_on_its_attribute() {
    let server = OpenLdap::private();
    server.apply(
        &["ada", "bob"]
            .map(|name| person(name).replace("dn: uid=", "dn: cn="))
            .concat(),
    );
    let site = server.tenant(OpenLdap::MAPPING).serve();
    site.post("/Users", &user(&"李".repeat(90), json!({})))
        .refused(400, "invalidValue")
        .mentioning("`userName` is too long");
    site.patch(
        &site.user_named("bob").path(),
        &[replace("displayName", "ada")],
    )
    .refused(409, "uniqueness")
    .mentioning("`displayName`");
}
