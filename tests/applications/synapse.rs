//! Synapse, the Matrix homeserver, from its makers' Python package.

use crate::applications::scenario::{Application, Installation, NEW_PASSWORD, PASSWORD};
use crate::support::{Json, json, remove, replace, user};
use crate::web::{WebApplication, assert_passes_except, python_program};

const ACCESS_TOKEN: &str = "access token";
const WORK_EMAIL: &str = r#"emails[type eq "work"].value"#;

struct Synapse {
    web: WebApplication,
    gateway_token: String,
}

impl Synapse {
    fn install() -> Self {
        let mut web = WebApplication::prepare("synapse");
        web.run(&["configure"]);
        web.start(python_program("synapse_homeserver").args(["-c", "homeserver.yaml"]));
        let gateway_token = web.script.call(&["create_gateway_account", "scimgate"]);
        Self { web, gateway_token }
    }

    fn account(&self, name: &str) -> Json {
        self.web.script.call(&["account", name])
    }

    fn change_account(&self, name: &str, changes: Json) {
        self.web
            .run(&["change_account", name, &changes.to_string()]);
    }

    fn token(&self, name: &str) -> String {
        self.issue(ACCESS_TOKEN, name, PASSWORD).unwrap()
    }

    /// The Matrix ID that a login with this address and `PASSWORD` leads to.
    fn user_of_email(&self, address: &str) -> Option<String> {
        self.web.script.call(&["user_of_email", address, PASSWORD])
    }

    fn can_write(&self, token: &str, room: &str) -> bool {
        self.web.script.call(&["can_write", token, room])
    }
}

impl Application for Synapse {
    const MAPPING: &str = "synapse";
    const CREDENTIALS: &[&str] = &[ACCESS_TOKEN, "refresh token"];

    fn backend(&self) -> Json {
        json!({ "http": { "url": self.web.url(), "auth": { "bearer": self.gateway_token } } })
    }

    fn variables(&self) -> Json {
        json!({ "server_name": "example.com", "account": "@scimgate:example.com" })
    }

    fn logs_in(&self, name: &str, password: &str) -> bool {
        self.web.script.call(&["logs_in", name, password])
    }

    fn issue(&self, kind: &str, name: &str, password: &str) -> Option<String> {
        self.web.script.call(&["issue", kind, name, password])
    }

    fn accepts(&self, kind: &str, credential: &str) -> bool {
        self.web.script.call(&["accepts", kind, credential])
    }

    fn groups(&self, name: &str) -> Vec<String> {
        self.web.script.call(&["groups", name])
    }

    fn create_user(&self, name: &str, password: &str) {
        self.web.run(&["create_user", name, password]);
    }

    fn create_group(&self, name: &str) -> String {
        self.web.run(&["create_group", name]);
        name.to_owned()
    }

    fn leave_traces(&self, name: &str) {
        let external_ids = json!([{ "auth_provider": "oidc", "external_id": name }]);
        self.change_account(name, json!({ "external_ids": external_ids }));
    }
}

impl Installation<Synapse> {
    fn all_scenarios_pass_but_a_users_rename(&self) {
        let renames = [("entra_rename_keeps_id_and_memberships", "status 501")];
        assert_passes_except(&self.site, "scenarios.py", &renames);
    }

    fn all_field_reports_pass_but_renames(&self) {
        let renames = [("leaver_soft_deleted_by_entra", "status 501")];
        assert_passes_except(&self.site, "field.py", &renames);
    }

    fn any_user_name_gets_a_matrix_id_of_its_own(&self) {
        for (name, localpart) in [
            ("Kim@Example.com", "kim=40example.com"),
            ("kim@example.org", "kim=40example.org"),
            ("kim=40example.com", "kim=3d40example.com"),
            ("_kim/zoë", "=5fkim/zo=c3=ab"),
        ] {
            let user = self.site.user_with(name, json!({ "password": PASSWORD }));
            assert_eq!(self.site.read(&user)["userName"], name);
            assert_eq!(self.site.user_named(name).id(), user.id());
            assert!(self.app.logs_in(localpart, PASSWORD), "{localpart}");
        }
    }

    fn no_change_loses_what_the_mapping_does_not_name(&self) {
        let (lou, name) = self.user("lou");
        self.app.leave_traces(&name);
        let threepids = json!([
            { "medium": "email", "address": "lou@example.com" },
            { "medium": "msisdn", "address": "15550100" },
        ]);
        self.app
            .change_account(&name, json!({ "admin": true, "threepids": threepids }));
        let token = self.app.token(&name);

        let changes = [
            replace("displayName", "Lou"),
            replace(WORK_EMAIL, "Louise@example.com"),
        ];
        self.site.change(&lou, &changes);
        self.site.post("/Users", &user("lou", json!({}))).error(409);
        assert_eq!(self.app.account(&name)["displayname"], "Lou");
        assert!(self.app.user_of_email("louise@example.com").is_some());
        assert_eq!(self.app.user_of_email("lou@example.com"), None);

        self.site
            .change(&lou, &[remove("emails"), remove("displayName")]);
        let account = self.app.account(&name);
        assert_eq!(account["displayname"], Json::Null);
        assert_eq!(account["threepids"].as_array().unwrap().len(), 1);
        assert_eq!(account["threepids"][0]["address"], "15550100");
        assert_eq!(account["external_ids"][0]["external_id"], "lou");
        assert_eq!(account["admin"], true);
        assert!(self.app.accepts(ACCESS_TOKEN, &token));
        assert!(self.app.logs_in(&name, PASSWORD));
    }

    fn an_address_is_not_taken_from_its_holder(&self) {
        self.user("max");
        let (other, _) = self.user("mia");
        self.site
            .patch(&other.path(), &[replace(WORK_EMAIL, "Max@example.com")])
            .refused(409, "uniqueness");
        let holder = self.app.user_of_email("max@example.com");
        assert_eq!(holder.as_deref(), Some("@max:example.com"));
    }

    fn a_deleted_user_is_refused_and_the_name_is_never_given_out_again(&self) {
        let (leaver, name) = self.user("ned");
        let credentials = self.credentials(&name);
        self.set_active(&leaver, false);
        self.site.destroy(&leaver);
        self.site.get(&leaver.path()).error(404);

        let newcomer = user(&name, json!({ "password": NEW_PASSWORD, "active": true }));
        self.site.post("/Users", &newcomer).error(409);
        self.assert_ended(&credentials);
        self.assert_locked_out(&name, PASSWORD);
        self.assert_locked_out(&name, NEW_PASSWORD);
        assert_eq!(self.app.account(&name)["deactivated"], true);
    }

    fn a_create_that_fails_does_not_use_up_the_name(&self) {
        let overlong = user("nia", json!({ "password": "x".repeat(600) }));
        self.site.post("/Users", &overlong).error(400);
        self.set_password(&self.site.user_named("nia"), PASSWORD);
        assert!(self.app.logs_in("nia", PASSWORD));

        // Synapse registers the user before it fails on such an address.
        let emails = json!([{ "type": "work", "value": "no address" }]);
        let misaddressed = user("noa", json!({ "emails": emails }));
        self.site.post("/Users", &misaddressed).error(400);
        self.set_password(&self.site.user_named("noa"), PASSWORD);
        assert!(self.app.logs_in("noa", PASSWORD));
    }

    fn a_disable_signs_out_a_user_whom_an_administrator_has_locked(&self) {
        let (user, name) = self.user("oli");
        let credentials = self.credentials(&name);
        self.app.change_account(&name, json!({ "locked": true }));

        self.set_active(&user, false);
        self.set_active(&user, true);
        self.assert_ended(&credentials);
    }

    /// The top of the mapping names these two ways in.
    fn tokens_for_acting_as_another_user_end_only_with_a_delete(&self) {
        let (admin, admin_name) = self.user("pam");
        let (target, target_name) = self.user("pat");
        self.app
            .change_account(&admin_name, json!({ "admin": true }));
        let call = ["act_as", &self.app.token(&admin_name), &target_name];
        let token: String = self.app.web.script.call(&call);

        self.set_active(&target, false);
        assert!(!self.app.accepts(ACCESS_TOKEN, &token));
        self.set_active(&target, true);
        self.set_active(&admin, false);
        assert!(self.app.accepts(ACCESS_TOKEN, &token));

        self.site.destroy(&admin);
        assert!(!self.app.accepts(ACCESS_TOKEN, &token));
    }

    fn only_members_can_use_a_room(&self) {
        let (leaver, leaver_name) = self.user("quin");
        let (stayer, stayer_name) = self.user("quill");
        let [leaver_token, stayer_token] = [leaver_name, stayer_name].map(|it| self.app.token(&it));
        let group = self.site.group("Board", &[&leaver, &stayer]);
        assert!(self.app.can_write(&leaver_token, "Board"));

        let member = format!(r#"members[value eq "{}"]"#, leaver.id());
        self.site
            .change(&group, &[remove(&member), replace("displayName", "Chair")]);
        assert!(!self.app.can_write(&leaver_token, "Chair"));
        assert!(self.app.can_write(&stayer_token, "Chair"));

        self.site.destroy(&group);
        let rooms: Vec<String> = self.app.web.script.call(&["rooms_of", &stayer_token]);
        assert!(rooms.is_empty(), "{rooms:?}");
    }

    fn private_rooms_and_the_gateways_account_are_out_of_reach(&self) {
        let (owner, name) = self.user("ray");
        let token = self.app.token(&name);
        let room: String = self.app.web.script.call(&["create_room", &token, "Diary"]);

        assert!(self.site.read(&owner).values("groups").is_empty());
        let found = self.site.find("/Groups", r#"displayName eq "Diary""#);
        assert!(found.is_empty());
        let path = format!("/Groups/group-{}", room.replace('!', "~21"));
        self.site.delete(&path).error(404);
        let rooms: Vec<String> = self.app.web.script.call(&["rooms_of", &token]);
        assert_eq!(rooms, [room]);

        let takeover = user("scimgate", json!({ "password": PASSWORD }));
        self.site.post("/Users", &takeover).error(409);
        assert!(!self.app.logs_in("scimgate", PASSWORD));
    }
}

application_suite!(@installation Synapse, Synapse::install());
application_suite!(@tests
    the_mapping_passes_the_live_check
    a_created_user_logs_in_with_the_latest_password
    a_password_may_have_any_characters
    a_granted_and_revoked_group_shows
    a_disable_ends_all_access_and_an_enable_restores_only_the_password
    a_new_password_does_not_enable
    a_user_can_be_created_disabled
    a_user_without_a_password_cannot_log_in
    a_user_that_the_application_made_is_listed_and_can_be_disabled
    all_scenarios_pass_but_a_users_rename
    all_field_reports_pass_but_renames
    any_user_name_gets_a_matrix_id_of_its_own
    no_change_loses_what_the_mapping_does_not_name
    an_address_is_not_taken_from_its_holder
    a_deleted_user_is_refused_and_the_name_is_never_given_out_again
    a_create_that_fails_does_not_use_up_the_name
    a_disable_signs_out_a_user_whom_an_administrator_has_locked
    tokens_for_acting_as_another_user_end_only_with_a_delete
    only_members_can_use_a_room
    private_rooms_and_the_gateways_account_are_out_of_reach
);
