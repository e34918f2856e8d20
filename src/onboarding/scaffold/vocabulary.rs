//! What legacy systems call things. A pattern matches a whole name, in lower case and without separators.

use regex::Regex;

pub const USER_NAME: &str = "userName";
pub const ACTIVE: &str = "active";
pub const PASSWORD: &str = "password";
pub const EMAIL: &str = r#"emails[type eq "work"].value"#;
pub const MANAGER: &str = "enterprise:manager";

pub const PEOPLE: &str =
    ".*(user|usr|emp|staff|person|people|account|acct|member|login|worker|operator|customer).*";
pub const GROUPS: &str = ".*(group|grp|role|team).*";
pub const KEY: &str = "id|uuid|guid|key|pk|uid|userid";
pub const CREATED: &str =
    "(date)?(created?|creation|crt|cre|inserted|joined)(at|on|ts|dt|date|time)?";
pub const MODIFIED: &str =
    "(date|last)?(updated?|upd|modified|mod|changed?)(at|on|ts|dt|date|time)?";
pub const GROUP_NAME: &str = "(group|grp|role|team|display)?(name|nm)|title|label|cn|code";
pub const EXTERNAL_ID: &str = "ext(ernal)?(id|ref|key)|scimid|(azure|entra|okta|idp)id";
pub const LABEL: &str = "(phone|email|mail)?(kind|type|label|usage)(cd)?";
pub const PHONE: &str = "(work|office|business)?(tele)?(phone|tel)(no|nr|num|number)?";
pub const MAIL: &str = "(work|primary)?e?mail(addr|address)?";
pub const SECRET: &str =
    ".*(pass|pwd|hash|salt|secret|token|key|otp).*|.*pin(no|code)?|sig(nature)?|auth";
pub const PRIVILEGE: &str = ".*(role|admin|super|priv|perm|level|access|right|clearance).*";
/// Values of such a field that give least.
pub const HUMBLE: &str = "user|member|basic|standard|normal|regular|default|guest|viewer|reader|readonly|none|employee|0|n|no";
/// Of `active`: the names under which true means locked out.
pub const LOCKED: &str = "(is|account|acct)?(locked|lock|disabled|blocked|suspended|inactive|deactivated|banned|deleted|terminated)(flag|flg|yn|at|on)?";

/// Each attribute goes to the first field that its first matching pattern fits.
pub const USER: &[(&str, &[&str])] = &[
    (
        USER_NAME,
        &[
            "(user|usr)(name|nm)|uname|upn|userprincipalname|(login|logon|signin|signon)(id|name|nm)?",
            "(account|acct)(name|nm)?|handle|userid|uid|samaccountname",
        ],
    ),
    ("externalId", &[EXTERNAL_ID]),
    (
        ACTIVE,
        // A bare `state` is more often part of an address.
        &[
            "(is)?(active|enabled)(flag|flg|yn|ind)?",
            "((account|acct|emp|user)(status|state|stat)|status|stat)(cd|code)?",
            LOCKED,
        ],
    ),
    (
        PASSWORD,
        &["(hashed|encrypted)?(password|passwd|pass|pwd|pw)(hash|digest)?"],
    ),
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
    ("enterprise:department", &["(department|dept)(name|nm)?"]),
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

pub fn fits(pattern: &str, name: &str) -> bool {
    find(pattern, &[name]).is_some()
}

/// The first name that fits: as it is, or else without a prefix such as `usr_` or `profile.`.
pub fn find(pattern: &str, names: &[&str]) -> Option<usize> {
    let pattern = Regex::new(&format!("^(?:{pattern})$")).ok()?;
    let fits = |name: &str| {
        pattern.is_match(
            &name
                .replace(|letter: char| !letter.is_alphanumeric(), "")
                .to_lowercase(),
        )
    };
    let own = |name: &'_ str| name.rsplit('.').next().unwrap_or(name).to_owned();
    // `last_login` is no login, nor `dept_name` a name.
    let is_prefix = |prefix: &str| {
        prefix.len() <= 3 || ["user", "acct", "employee"].contains(&prefix.to_lowercase().as_str())
    };
    let bare = |name: &str| {
        own(name)
            .split_once('_')
            .filter(|(prefix, _)| is_prefix(prefix))
            .is_some_and(|(_, rest)| fits(rest))
    };
    (names.iter().position(|name| fits(name)))
        .or_else(|| names.iter().position(|name| fits(&own(name))))
        .or_else(|| names.iter().position(|name| bare(name)))
}

/// Each attribute of a user that a name speaks for, with that name's position. `suits` may turn a pair down.
pub fn assign(names: &[&str], suits: impl Fn(&str, usize) -> bool) -> Vec<(&'static str, usize)> {
    let mut pairs: Vec<(&str, usize)> = Vec::new();
    for (attribute, patterns) in USER {
        let is_open =
            |at: usize| suits(attribute, at) && !pairs.iter().any(|(_, taken)| *taken == at);
        let open: Vec<&str> = names
            .iter()
            .enumerate()
            .map(|(at, name)| if is_open(at) { *name } else { "" })
            .collect();
        pairs.extend(
            patterns
                .iter()
                .find_map(|pattern| find(pattern, &open))
                .map(|at| (*attribute, at)),
        );
    }
    // Many systems sign in by address, or by the one name that they have.
    if pairs
        .first()
        .is_none_or(|(attribute, _)| *attribute != USER_NAME)
    {
        let stand_in = [EMAIL, "displayName"]
            .iter()
            .find_map(|it| pairs.iter().position(|(own, _)| own == it));
        if let Some((_, at)) = stand_in.map(|at| pairs.remove(at)) {
            pairs.insert(0, (USER_NAME, at));
        }
    }
    pairs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_known_in_any_style() {
        let names = [
            "last_login",
            "USR_LOGIN",
            "profile.firstName",
            "dept_nm",
            "salary",
        ];
        let wanted = [
            (USER_NAME, 1),
            ("name.givenName", 2),
            ("enterprise:department", 3),
        ];
        assert_eq!(assign(&names, |_, _| true), wanted);
        assert_eq!(
            assign(&["login", "state", "disabled"], |_, _| true)[1],
            (ACTIVE, 2)
        );
        assert_eq!(assign(&["email"], |_, _| true), [(USER_NAME, 0)]);
    }
}
