//! What Active Directory does in its own way.

use rand::distr::{Alphanumeric, SampleString};

use super::refusal::Outcome;
use super::wire::{Entry, Line, Modification, Search, Verb};
use crate::backend::{Error, ErrorKind};

pub const PASSWORD: &str = "unicodePwd";
const ACCOUNT_CONTROL: &str = "userAccountControl";
const DISABLED: i64 = 0x2;
const PASSWORD_NOT_REQUIRED: i64 = 0x20;
/// The schema allows 256, which holds for groups alone.
pub const MAX_USER_ACCOUNT_NAME: usize = 20;

pub fn encode_password(password: &str) -> Vec<u8> {
    format!("\"{password}\"")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect()
}

/// What an attribute that cannot be removed holds when it is cleared.
pub fn stand_in(attribute: &str) -> Option<Vec<u8>> {
    (attribute == "accountExpires").then(|| b"0".to_vec())
}

pub fn needs_tls() -> Error {
    Error::misconfigured(
        "Active Directory takes a password, and so an enabled account, only over TLS; use `ldaps://` or `starttls`",
    )
}

/// Windows enables no account that lacks a password, and Entra sends none. So a new account gets one that nobody
/// knows, in the same operation: it is made whole or not at all, and can be enabled later if it starts disabled.
pub fn ensure_password(
    attributes: &mut Vec<Modification>,
    is_encrypted: bool,
) -> Result<(), Error> {
    let named = |name: &str| {
        attributes
            .iter()
            .find(|it| it.attribute.eq_ignore_ascii_case(name))
    };
    let control = named(ACCOUNT_CONTROL).and_then(|it| {
        std::str::from_utf8(it.values.first()?)
            .ok()?
            .parse::<i64>()
            .ok()
    });
    let Some(control) = control.filter(|_| named(PASSWORD).is_none()) else {
        return Ok(());
    };
    if !is_encrypted {
        return if control & (DISABLED | PASSWORD_NOT_REQUIRED) == 0 {
            Err(needs_tls())
        } else {
            Ok(())
        };
    }
    // No three letters in a row, which could happen to be part of the user's name and so break the policy.
    let pairs: Vec<String> = (0..20)
        .map(|_| Alphanumeric.sample_string(&mut rand::rng(), 2))
        .collect();
    let values = vec![encode_password(&format!("aZ-7-{}", pairs.join("-")))];
    attributes.push(Modification {
        verb: Verb::Add,
        attribute: PASSWORD.into(),
        values,
        is_secret: true,
    });
    Ok(())
}

/// Fetches the rest of each attribute that came in part, as `member;range=0-1499`, and gives it its plain name.
pub async fn complete_ranges(line: &mut Line, entry: &mut Entry) -> Result<(), Error> {
    while let Some(at) = entry
        .attributes
        .iter()
        .position(|(name, _)| name.contains(";range="))
    {
        let (name, mut values) = entry.attributes.remove(at);
        let (attribute, range) = name.split_once(";range=").unwrap_or_default();
        let mut last = range_end(range);
        while let Some(start) = last.map(|last| last + 1) {
            let mut found = line
                .search(&Search::of_entry(
                    &entry.dn,
                    &[&format!("{attribute};range={start}-*")],
                ))
                .await?;
            let ranged = found
                .pop()
                .into_iter()
                .flat_map(|entry| entry.attributes)
                .find(|(name, _)| name.contains(";range="));
            // The list has shrunk, so the values have shifted and some were missed.
            let (name, more) = ranged.ok_or_else(|| {
                ErrorKind::Contended.with_cause(format!("`{attribute}` changed while it was read"))
            })?;
            last = range_end(&name);
            if last.is_some_and(|last| last < start) {
                return Err(ErrorKind::InvalidResponse
                    .with_cause(format!("the range `{name}` does not follow the one before")));
            }
            values.extend(more);
        }
        entry
            .attributes
            .retain(|(name, _)| !name.eq_ignore_ascii_case(attribute));
        entry.attributes.push((attribute.to_owned(), values));
    }
    Ok(())
}

/// `None` for the last range, which ends in `*`.
fn range_end(range: &str) -> Option<u64> {
    range.rsplit('-').next()?.parse::<u32>().ok().map(u64::from)
}

// The server's text starts with a Windows error code.

pub fn is_stale_link(outcome: &Outcome) -> bool {
    // Not in the group, already in it, or (Samba) either in words.
    [
        "00000561",
        "00000562",
        "already exists for target",
        "already deleted for target",
    ]
    .iter()
    .any(|sign| outcome.says(sign))
}

pub fn fault(outcome: &Outcome) -> Option<ErrorKind> {
    let refused = |why: &str| Some(ErrorKind::Refused(why.to_owned()));
    match outcome.text.get(..8)?.to_ascii_uppercase().as_str() {
        "0000052D" => refused(
            "does not meet the domain's password policy; an account also needs a password before it can be enabled",
        ),
        "00000523" => refused("is not a valid account name"),
        "00000528" => {
            refused("names the user's primary group, which is not managed through `members`")
        }
        "00002141" | "00002142" | "00002143" | "00002144" | "00002145" | "00002146"
        | "00002147" | "00002148" => {
            refused("names a member that a group of this scope may not have")
        }
        "00000524" | "00000526" | "000021C7" | "000021C8" => Some(ErrorKind::Duplicate),
        "0000001F" | "00002077" => Some(needs_tls().kind),
        _ if outcome.says("malformed representation of principal") => {
            refused("is not a valid principal name")
        }
        _ if outcome.says("already in use") => Some(ErrorKind::Duplicate),
        _ => None,
    }
}

pub fn bind_problem(outcome: &Outcome) -> Option<&'static str> {
    let problems = [
        ("data 532", "the service account's password has expired"),
        ("data 533", "the service account is disabled"),
        ("data 701", "the service account has expired"),
        ("data 773", "the service account must change its password"),
        ("data 775", "the service account is locked out"),
    ];
    problems
        .into_iter()
        .find(|(code, _)| outcome.says(code))
        .map(|(_, problem)| problem)
}
