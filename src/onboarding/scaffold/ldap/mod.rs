//! Drafts a mapping for an LDAP directory, from its schema and the entries that it really has.
//!
//! | Module | Finds |
//! |---|---|
//! | `branches` | Where the people and the groups are |
//! | `users`, `groups` | Their classes and rules |
//! | `lock` | The server's own way to disable an account |
//! | `entries` | Facts about the sampled entries, for the others |

mod branches;
mod entries;
mod groups;
mod lock;
mod users;

use super::{Line, Remarks, Scaffold, Trial};
use crate::backend::{DiscoveredSchema, Sample};
use crate::tenant::ready_mapping;
use crate::text::yaml_scalar;
use branches::Branch;

/// The attributes in which servers keep an entry's permanent id, in order of preference. Some
/// entries of 389 Directory Server have an `entryUUID` too, which a plugin adds.
const ID_ATTRIBUTES: [&str; 3] = ["nsUniqueId", "entryUUID", "GUID"];
/// The numbers that new POSIX accounts and groups get. Hosts give out lower ones themselves.
const NUMBERS: &str = "min: 10000, max: 59999";

/// The drafted text of one resource type.
struct Section<'a> {
    name: &'static str,
    branch: Branch<'a>,
    /// The keys under `ldap`, apart from `base`.
    keys: Vec<Line>,
    rules: Vec<Line>,
}

/// `account` is the DN of the service account, which is no user.
pub async fn of_directory(schema: &DiscoveredSchema, account: &str, trial: &Trial<'_>) -> Scaffold {
    if schema.is_active_directory {
        return Scaffold {
            text: ready_mapping("active-directory")
                .unwrap_or_default()
                .to_owned(),
            guesses: 0,
            remarks: Remarks::default(),
        };
    }

    let mut scaffold = Scaffold::new("a directory's schema and entries");
    let users = users::draft(schema, account, &mut scaffold.remarks);
    let groups = groups::draft(schema, &users.branch.entries, &mut scaffold.remarks);
    users.write_to(schema, &mut scaffold);
    scaffold.line(0, "");
    groups.write_to(schema, &mut scaffold);
    trial.report_errors(&mut scaffold).await;
    scaffold
}

impl Section<'_> {
    fn write_to(&self, schema: &DiscoveredSchema, scaffold: &mut Scaffold) {
        scaffold.line(1, &format!("{}:", self.name));
        scaffold.line(2, "ldap:");
        if !self.branch.relative_dn.is_empty() {
            let text = format!("base: {}", yaml_scalar(&self.branch.relative_dn));
            scaffold.guess(3, &text, "where they belong, below base_dn");
        }
        for other in &self.branch.others {
            scaffold.line(3, &format!("# Not served: {other}"));
        }
        scaffold.lines(3, &self.keys);

        scaffold.line(
            2,
            &format!("id: {}", id_attribute(schema, &self.branch.entries)),
        );
        scaffold.line(2, "created: createTimestamp");
        scaffold.line(2, "modified: modifyTimestamp");
        scaffold.line(
            2,
            "unmapped: keep   # Such as externalId, in the state store.",
        );
        scaffold.line(2, "attributes:");
        scaffold.lines(3, &self.rules);
    }
}

/// The first that the service account can read in every entry, or else that the server has.
fn id_attribute(schema: &DiscoveredSchema, entries: &[&Sample]) -> &'static str {
    let mut known = Vec::from(ID_ATTRIBUTES);
    // OpenLDAP fills in only its own, whatever schemas were loaded into it.
    known
        .retain(|name| schema.has_attribute(name) && (!schema.is_openldap || *name == "entryUUID"));
    let is_in_all = |name: &&&str| entries.iter().all(|entry| !entry.values(name).is_empty());
    let best = known.iter().find(is_in_all).or(known.first());
    best.copied().unwrap_or("entryUUID")
}

/// The `counter` for a POSIX number. It is kept in the branch, where the account may write.
fn counter(name: &str, branch: &Branch<'_>, numbers: &str) -> String {
    let separator = if branch.relative_dn.is_empty() {
        ""
    } else {
        ","
    };
    let dn = yaml_scalar(&format!("cn={name}{separator}{}", branch.relative_dn));
    format!("{{ counter: {dn}, holds: next, {numbers} }}")
}
