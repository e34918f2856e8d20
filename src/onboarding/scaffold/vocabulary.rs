//! The names that legacy systems usually give to tables and fields.
//!
//! A pattern is a regular expression that must match a whole name, in lower case and without separators.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;
use regex::Regex;

// The SCIM attributes that need special rules.
pub const USER_NAME: &str = "userName";
pub const ACTIVE: &str = "active";
pub const PASSWORD: &str = "password";
pub const EMAIL: &str = r#"emails[type eq "work"].value"#;
pub const DEPARTMENT: &str = "enterprise:department";
pub const MANAGER: &str = "enterprise:manager";

// Patterns for the names of tables.
pub const PEOPLE: &str = ".*(user|usr|emp|staff|person|people|account|acct|member|login|worker|operator|customer|mailbox|profile).*";
pub const GROUPS: &str = ".*(group|grp|role|team).*";

// Patterns for the names of fields.
pub const KEY: &str = "id|uuid|guid|key|pk|uid|userid";
pub const CREATED: &str =
    "(date)?(created?|creation|crt|cre|inserted|joined)(at|on|ts|dt|date|time)?|ctime";
pub const MODIFIED: &str =
    "(date|last)?(updated?|upd|modified|mod|changed?)(at|on|ts|dt|date|time)?|mtime";
pub const GROUP_NAME: &str = "(group|grp|role|team|display)?(name|nm)|title|label|cn";
/// A field of another table that holds a group's name, or a user's.
pub const GROUP_COLUMN: &str = "(group|grp|role|team)(name|nm)?|authority";
pub const MEMBER_COLUMN: &str = "(user|usr|login|account|member)(name|nm|id)?|uid";
/// A field that says who did something to a row, or is in charge of it.
pub const ACTOR: &str = ".*(ed|n)by(user)?(id|fk)?|.*(creator|owner|author|manager|approver|inviter|sender|admin|leader|lead|head)(user)?(id|fk)?|(create|write)uid";
/// The patterns for a login, in order of preference.
pub const LOGIN: [&str; 2] = [
    "(user|usr)(name|nm)|uname|upn|userprincipalname|(login|logon|signin|signon)(id|name|nm)?",
    "(account|acct)(name|nm)?|handle|userid|uid|user|samaccountname",
];
pub const PASSWORD_COLUMN: &str =
    "(hashed|encrypted|crypt|crypted)?(password|passwd|pass|pwd|pw)(hash|hashed|digest|crypt)?";
pub const EXTERNAL_ID: &str = "ext(ernal)?(id|ref|key)|scimid|(azure|entra|okta|idp)id";
/// A field that says which type of phone number or address a row holds.
pub const LABEL: &str = "(phone|email|mail)?(kind|type|label|usage)(cd)?";
pub const PHONE: &str = "(work|office|business)?(tele)?(phone|tel)(no|nr|num|number)?";
pub const MAIL: &str = "(work|primary)?e?mail(addr|address)?";
pub const SECRET: &str =
    ".*(pass|pwd|hash|salt|secret|token|key|otp).*|.*pin(no|code)?|sig(nature)?|auth";
pub const PRIVILEGE: &str =
    ".*(role|admin|super|staff|group|priv|perm|level|access|right|clearance).*|gid";
/// The values of a [`PRIVILEGE`] field that say that they grant few rights. No number does: 0 may be root.
pub const LEAST_PRIVILEGED: &str =
    "user|member|basic|standard|normal|regular|guest|viewer|reader|readonly|none|employee";

/// Each attribute of a user, with the patterns for its field in order of preference.
pub const USER_ATTRIBUTES: &[(&str, &[&str])] = &[
    (USER_NAME, &LOGIN),
    ("externalId", &[EXTERNAL_ID]),
    (PASSWORD, &[PASSWORD_COLUMN]),
    (
        "displayName",
        &["(display|disp|full|real)(name|nm)", "name|cn"],
    ),
    (
        "name.givenName",
        &["(first|given|fore|f)(name|nm)|first|given"],
    ),
    (
        "name.familyName",
        &["(last|family|sur|l)(name|nm)|last|family|sn"],
    ),
    ("name.middleName", &["(middle|mid)(name|nm)"]),
    ("nickName", &["nick(name|nm)?"]),
    ("title", &["(job)?title|position|designation"]),
    ("preferredLanguage", &["(preferred)?(language|lang)"]),
    ("locale", &["locale"]),
    ("timezone", &["timezone|tz"]),
    (EMAIL, &[MAIL]),
    (r#"phoneNumbers[type eq "work"].value"#, &[PHONE]),
    (
        r#"phoneNumbers[type eq "mobile"].value"#,
        &["(mobile|cell)(phone)?(no|nr|num|number)?"],
    ),
    (
        r#"phoneNumbers[type eq "fax"].value"#,
        &["fax(no|nr|num|number)?"],
    ),
    (
        r#"addresses[type eq "work"].streetAddress"#,
        &["street(address)?|addr(ess)?(line)?1?"],
    ),
    (
        r#"addresses[type eq "work"].locality"#,
        &["city|town|locality"],
    ),
    (
        r#"addresses[type eq "work"].region"#,
        &["region|province|state"],
    ),
    (
        r#"addresses[type eq "work"].postalCode"#,
        &["zip(code)?|post(al)?code"],
    ),
    (
        r#"addresses[type eq "work"].country"#,
        &["country(code|cd)?"],
    ),
    (
        "enterprise:employeeNumber",
        &["(employee|emp|staff|personnel|badge)(no|nr|num|number|id)"],
    ),
    (DEPARTMENT, &["(department|dept)(name|nm)?"]),
    (
        "enterprise:organization",
        &["company(name)?|organi[sz]ation|org"],
    ),
    ("enterprise:division", &["division"]),
    ("enterprise:costCenter", &["costcent(er|re)"]),
    (
        MANAGER,
        &["(manager|mgr|supervisor|boss|reportsto)(id|no|key|uuid)?"],
    ),
];

/// Whether `name` matches `pattern`, in any of the ways that [`find`] tries.
pub fn matches(pattern: &str, name: &str) -> bool {
    find(pattern, &[name]).is_some()
}

/// The index of the first name that matches `pattern`.
///
/// A whole name is preferred to one that matches without its parent (`profile.`), and that to one that matches without
/// its prefix (`usr_`).
pub fn find(pattern: &str, names: &[&str]) -> Option<usize> {
    let pattern = compiled(pattern)?;
    let is_match = |name: &str| pattern.is_match(&normalize(name));

    let position = |test: &dyn Fn(&str) -> bool| names.iter().position(|name| test(name));
    position(&is_match)
        .or_else(|| position(&|name| is_match(without_parent(name))))
        .or_else(|| position(&|name| without_prefix(name).is_some_and(is_match)))
}

/// Whether all of `name` matches `pattern`, prefixes included.
pub fn matches_whole(pattern: &str, name: &str) -> bool {
    compiled(pattern).is_some_and(|pattern| pattern.is_match(&normalize(name)))
}

/// Whether one of the words of `name`, in `snake_case` or `camelCase`, matches `pattern`.
pub fn has_word(pattern: &str, name: &str) -> bool {
    let mut separated = String::new();
    for letter in name.chars() {
        if letter.is_uppercase() && separated.ends_with(char::is_lowercase) {
            separated.push('_');
        }
        separated.push(letter);
    }
    let mut words = separated.split(|letter: char| !letter.is_alphanumeric());
    words.any(|word| matches_whole(pattern, word))
}

/// Each pattern is compiled once, because a large schema tries it thousands of times.
fn compiled(pattern: &str) -> Option<Arc<Regex>> {
    static CACHE: LazyLock<Mutex<HashMap<String, Arc<Regex>>>> = LazyLock::new(Mutex::default);
    let mut cache = CACHE.lock();
    if !cache.contains_key(pattern) {
        let regex = Regex::new(&format!("^(?:{pattern})$")).ok()?;
        cache.insert(pattern.to_owned(), Arc::new(regex));
    }
    cache.get(pattern).cloned()
}

pub fn normalize(name: &str) -> String {
    name.replace(|letter: char| !letter.is_alphanumeric(), "")
        .to_lowercase()
}

fn without_parent(name: &str) -> &str {
    name.rsplit('.').next().unwrap_or(name)
}

/// Strips only a short or a well-known prefix, because `last_login` is not a login and `dept_name` is not a name.
pub fn without_prefix(name: &str) -> Option<&str> {
    let (prefix, rest) = without_parent(name).split_once('_')?;
    let is_known = matches!(prefix.to_lowercase().as_str(), "user" | "acct" | "employee");
    if prefix.len() > 3 && !is_known {
        return None;
    }
    Some(rest)
}

/// Pairs attributes of a user with the indexes of their fields in `names`. No field is used twice.
///
/// `is_suitable` can reject a pair, for example because the field has the wrong type.
pub fn assign_by_name(
    names: &[&str],
    is_suitable: impl Fn(&str, usize) -> bool,
) -> Vec<(&'static str, usize)> {
    let mut assignments: Vec<(&str, usize)> = Vec::new();
    for (attribute, patterns) in USER_ATTRIBUTES {
        // Blank the names that are not available, so that the others keep their indexes.
        let mut candidates = names.to_vec();
        for (index, name) in candidates.iter_mut().enumerate() {
            let is_taken = assignments.iter().any(|&(_, taken)| taken == index);
            if is_taken || !is_suitable(attribute, index) {
                *name = "";
            }
        }
        if let Some(index) = patterns
            .iter()
            .find_map(|pattern| find(pattern, &candidates))
        {
            assignments.push((attribute, index));
        }
    }
    assignments
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn field_names_are_recognised_in_any_style() {
        let names = [
            "last_login",
            "USR_LOGIN",
            "profile.firstName",
            "dept_nm",
            "salary",
        ];
        let expected = [
            (USER_NAME, 1),
            ("name.givenName", 2),
            ("enterprise:department", 3),
        ];
        assert_eq!(assign_by_name(&names, |_, _| true), expected);
    }
}
