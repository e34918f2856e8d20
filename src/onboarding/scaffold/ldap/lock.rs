//! Drafts the rule for `active`, with the attribute by which this kind of server refuses a bind.

use crate::backend::DiscoveredSchema;
use crate::onboarding::scaffold::vocabulary::ACTIVE;
use crate::onboarding::scaffold::{Line, Remarks, rule};

const PASSWORD_POLICY_LOCK: &str = "pwdAccountLockedTime";

/// Each lock and the value that sets it: of 389 Directory Server and its relatives, of OpenDJ, of
/// eDirectory, and of OpenLDAP's password policy.
const LOCKS: [(&str, &str); 4] = [
    ("nsAccountLock", "true"),
    ("ds-pwp-account-disabled", "true"),
    ("loginDisabled", "TRUE"),
    (PASSWORD_POLICY_LOCK, "000001010000Z"),
];

/// `has_shadow` says that the accounts are `shadowAccount`s.
pub fn rules(schema: &DiscoveredSchema, has_shadow: bool, remarks: &mut Remarks) -> Vec<Line> {
    // OpenLDAP may have another server's schema, as after a migration, and obeys none of it.
    let is_obeyed = |name: &str| !schema.is_openldap || name == PASSWORD_POLICY_LOCK;
    let mut locks = LOCKS.iter();
    let Some((name, value)) = locks.find(|(name, _)| schema.has_attribute(name) && is_obeyed(name))
    else {
        remarks.undecided.push(
            "What disables a user. The server shows no lock for accounts; on OpenLDAP, load the ppolicy \
             overlay and run `init` again. A disable is refused until the mapping has a rule for `active`."
                .to_owned(),
        );
        return vec![Line::new(
            "# TO DECIDE: what disables a user. Until a rule writes `active`, a disable is refused.",
        )];
    };

    remarks.notes.push(format!(
        "A disable writes `{name}`. Try one, and see that the user cannot bind."
    ));
    let options = format!("values: {{ '{value}': false }}, otherwise: true");
    let reason = match *name {
        PASSWORD_POLICY_LOCK => "it needs a password policy with pwdLockout",
        _ => "the server has this lock",
    };
    let mut rules = vec![Line::guess(rule(ACTIVE, name, &options), reason)];
    if has_shadow {
        let expiry = rule(ACTIVE, "shadowExpire", "expiry: true, format: unix_days");
        rules.push(Line::guess(expiry, "a login with an SSH key makes no bind"));
    }
    rules
}
