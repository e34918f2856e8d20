//! Writes that PostgreSQL accepts and does not make.

use crate::suite::{Fixture, Person};
use crate::support::{Engine, Site, Staff, remove, replace};

/// Ada is in Payroll. `setup` runs after that.
fn serve(setup: &str) -> (Staff, Site) {
    let staff = Staff::on(Engine::Postgres);
    staff.seed(&Person::named("ada"));
    staff.seed_group("Payroll", &["ada"]);
    staff.execute(setup);
    let site = staff.tenant().uncached().serve();
    (staff, site)
}

const SKIP: &str =
    "CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NULL; END $$";

#[test]
fn a_delete_that_a_trigger_skips_fails_and_disables() {
    let (staff, site) = serve(&format!(
        "{SKIP}; CREATE TRIGGER skip BEFORE DELETE ON person FOR EACH ROW EXECUTE FUNCTION skip()"
    ));

    site.delete(&site.user_named("ada").path()).try_later(503);

    let disabled = Person {
        active: false,
        ..Person::named("ada")
    };
    assert_eq!(staff.person("ada"), Some(disabled));
}

#[test]
fn a_member_removal_that_a_trigger_skips_fails() {
    let (staff, site) = serve(&format!(
        "{SKIP}; CREATE TRIGGER skip BEFORE DELETE ON team_person FOR EACH ROW EXECUTE FUNCTION skip()"
    ));
    let payroll = site.group_named("Payroll").path();

    let changes = [replace("displayName", "Other"), remove("members")];
    site.patch(&payroll, &changes).try_later(503);

    assert_eq!(staff.members("Payroll").unwrap(), ["ada"]);
}

#[test]
fn a_disable_that_a_deferred_trigger_reverses_fails() {
    let (staff, site) = serve(
        "CREATE FUNCTION revert() RETURNS trigger LANGUAGE plpgsql
             AS $$ BEGIN UPDATE person SET status = 'A' WHERE status = 'T'; RETURN NULL; END $$;
         CREATE CONSTRAINT TRIGGER revert AFTER UPDATE ON person DEFERRABLE INITIALLY DEFERRED
             FOR EACH ROW EXECUTE FUNCTION revert()",
    );

    let changes = [replace("title", "Left"), replace("active", false)];
    site.patch(&site.user_named("ada").path(), &changes)
        .try_later(503);

    assert_eq!(staff.person("ada"), Some(Person::named("ada")));
}

#[test]
fn a_delete_that_row_security_hides_from_fails() {
    let staff = Staff::on(Engine::Postgres);
    staff.seed(&Person::named("ada"));
    let role = format!("gateway_{}", rand::random::<u32>());
    staff.execute(&format!(
        "CREATE ROLE {role};
         GRANT ALL ON ALL TABLES IN SCHEMA public TO {role};
         ALTER TABLE person ENABLE ROW LEVEL SECURITY;
         CREATE POLICY reads ON person FOR SELECT USING (true);
         DO $$ BEGIN
             EXECUTE format('ALTER DATABASE %I SET role = {role}', current_database());
         END $$"
    ));
    let site = staff.tenant().serve();

    site.delete(&site.user_named("ada").path()).try_later(503);

    assert_eq!(staff.person("ada"), Some(Person::named("ada")));
}
