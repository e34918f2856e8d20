//! Where Active Directory differs from other directories: passwords, ranged attributes and errors.

use rand::distr::{Alphanumeric, SampleString};

use super::connections::LdapConnections;
use super::protocol::{Entry, EntryAttribute, Modification, Verb};
use super::status::{LdapStatus, refused};
use crate::backend::{Error, ErrorKind};

pub const PASSWORD: &str = "unicodePwd";
pub const ACCOUNT_NAME: &str = "sAMAccountName";
/// The limit on a user's `sAMAccountName`. The schema says 256, which holds only for groups.
pub const MAX_USER_ACCOUNT_NAME: usize = 20;

const ACCOUNT_CONTROL: &str = "userAccountControl";
const ACCOUNT_DISABLED: i64 = 0x2;
const PASSWORD_NOT_REQUIRED: i64 = 0x20;

const RANGE_OPTION: &str = ";range=";

/// `unicodePwd` takes the password in double quotes, as UTF-16LE.
pub fn encode_password(password: &str) -> Vec<u8> {
    format!("\"{password}\"")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect()
}

/// The value that means "none" in an attribute that cannot be removed.
pub fn cleared_value(attribute: &str) -> Option<Vec<u8>> {
    match attribute {
        "accountExpires" => Some(b"0".to_vec()),
        _ => None,
    }
}

pub fn tls_required() -> Error {
    Error::misconfigured(
        "Active Directory takes a password, and so an enabled account, only over TLS; use \
         `ldaps://` or `starttls`",
    )
}

/// Gives a new account a random password if it has none.
///
/// Windows does not enable an account without a password, and Entra ID sends none. Setting one in
/// the same operation creates the account atomically, and lets a disabled one be enabled later.
pub fn ensure_password(
    attributes: &mut Vec<Modification>,
    is_encrypted: bool,
) -> Result<(), Error> {
    let Some(flags) = account_control(attributes) else {
        return Ok(());
    };
    if find(attributes, PASSWORD).is_some() {
        return Ok(());
    }
    if !is_encrypted {
        let needs_password = flags & (ACCOUNT_DISABLED | PASSWORD_NOT_REQUIRED) == 0;
        return if needs_password {
            Err(tls_required())
        } else {
            Ok(())
        };
    }

    attributes.push(Modification {
        verb: Verb::Add,
        attribute: PASSWORD.into(),
        values: vec![encode_password(&random_password())],
        is_secret: true,
    });
    Ok(())
}

fn find<'a>(attributes: &'a [Modification], name: &str) -> Option<&'a Modification> {
    attributes
        .iter()
        .find(|added| added.attribute.eq_ignore_ascii_case(name))
}

fn account_control(attributes: &[Modification]) -> Option<i64> {
    let value = find(attributes, ACCOUNT_CONTROL)?.values.first()?;
    std::str::from_utf8(value).ok()?.parse().ok()
}

/// It never has three letters in a row: they could match part of the user's name, which the
/// password policy forbids.
fn random_password() -> String {
    let pairs: Vec<String> = (0..20)
        .map(|_| Alphanumeric.sample_string(&mut rand::rng(), 2))
        .collect();
    format!("aZ-7-{}", pairs.join("-"))
}

/// Fetches the rest of each attribute that came in part, such as `member;range=0-1499`, and stores
/// all its values under the plain name.
pub async fn complete_ranges(
    connections: &mut LdapConnections,
    entry: &mut Entry,
) -> Result<(), Error> {
    while let Some(index) = entry.attributes.iter().position(is_ranged) {
        let first_range = entry.attributes.remove(index);
        let whole = read_remaining_ranges(connections, &entry.dn, first_range).await?;
        entry
            .attributes
            .retain(|other| !other.name.eq_ignore_ascii_case(&whole.name));
        entry.attributes.push(whole);
    }
    Ok(())
}

async fn read_remaining_ranges(
    connections: &mut LdapConnections,
    dn: &str,
    first_range: EntryAttribute,
) -> Result<EntryAttribute, Error> {
    let (name, range) = first_range
        .name
        .split_once(RANGE_OPTION)
        .unwrap_or_default();
    let mut values = first_range.values;
    let mut end = range_end(range);

    while let Some(previous_end) = end {
        let start = previous_end + 1;
        let wanted = format!("{name}{RANGE_OPTION}{start}-*");
        let entry = connections.read_entry(dn, &[&wanted]).await?;
        let Some(next) = entry.attributes.into_iter().find(is_ranged) else {
            // The list has shrunk, so its values have shifted and some were missed.
            let cause = format!("`{name}` changed while it was read");
            return Err(ErrorKind::Contended.with_cause(cause));
        };

        end = range_end(&next.name);
        if end.is_some_and(|end| end < start) {
            let cause = format!("the range `{}` does not follow the one before", next.name);
            return Err(ErrorKind::InvalidResponse.with_cause(cause));
        }
        values.extend(next.values);
    }

    Ok(EntryAttribute {
        name: name.to_owned(),
        values,
    })
}

fn is_ranged(attribute: &EntryAttribute) -> bool {
    attribute.name.contains(RANGE_OPTION)
}

/// `None` for the last range, which ends in `*`.
fn range_end(range: &str) -> Option<u64> {
    range.rsplit('-').next()?.parse::<u32>().ok().map(u64::from)
}

/// The member to remove is not in the group, or the one to add is. Windows says so with an error
/// code, and Samba in words.
pub fn is_stale_link(status: &LdapStatus) -> bool {
    const SIGNS: [&str; 4] = [
        "00000561",
        "00000562",
        "already exists for target",
        "already deleted for target",
    ];
    SIGNS.iter().any(|sign| status.mentions(sign))
}

/// Classifies a refused write by the Windows error code that starts the server's message.
pub fn error_kind(status: &LdapStatus) -> Option<ErrorKind> {
    let windows_code = status.message.get(..8)?.to_ascii_uppercase();
    let kind = match windows_code.as_str() {
        "0000052D" => refused(
            "does not meet the domain's password policy; an account also needs a password before \
             it can be enabled",
        ),
        "00000523" => refused("is not a valid account name"),
        "00000528" => refused("names the user's primary group, of which they are a member already"),
        "00002141" | "00002142" | "00002143" | "00002144" | "00002145" | "00002146"
        | "00002147" | "00002148" => {
            refused("names a member that a group of this scope may not have")
        }
        "00000524" | "00000526" | "000021C7" | "000021C8" => ErrorKind::Duplicate,
        "0000001F" | "00002077" => tls_required().kind,
        _ if status.mentions("malformed representation of principal") => {
            refused("is not a valid principal name")
        }
        _ if status.mentions("already in use") => ErrorKind::Duplicate,
        _ => return None,
    };
    Some(kind)
}

pub fn is_password_policy_error(status: &LdapStatus) -> bool {
    status.mentions("0000052d")
}

/// The attribute that a refusal is about, where the message implies it without naming it.
pub fn implied_attribute(status: &LdapStatus) -> Option<&'static str> {
    // A user, or a group, of that name exists.
    if status.mentions("00000524") || status.mentions("00000526") {
        Some(ACCOUNT_NAME)
    } else if status.mentions("principal") {
        Some("userPrincipalName")
    } else {
        None
    }
}

/// Why a bind was refused, if the message gives a reason other than a wrong password.
pub fn bind_problem(status: &LdapStatus) -> Option<&'static str> {
    const PROBLEMS: [(&str, &str); 5] = [
        ("data 532", "the service account's password has expired"),
        ("data 533", "the service account is disabled"),
        ("data 701", "the service account has expired"),
        ("data 773", "the service account must change its password"),
        ("data 775", "the service account is locked out"),
    ];
    PROBLEMS
        .into_iter()
        .find(|(code, _)| status.mentions(code))
        .map(|(_, problem)| problem)
}
