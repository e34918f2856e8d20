//! Drafts the rule for `active`, from a field's name and the values that it holds.

use super::Scaffold;
use super::vocabulary::{ACTIVE, LOCKED, matches};
use crate::text::yaml_scalar;

/// The usual pairs of codes for yes and no.
const CODE_PAIRS: [[&str; 2]; 8] = [
    ["true", "false"],
    DEFAULT_PAIR,
    ["y", "n"],
    ["yes", "no"],
    ["a", "i"],
    ["active", "inactive"],
    ["enabled", "disabled"],
    ["open", "locked"],
];
const DEFAULT_PAIR: [&str; 2] = ["1", "0"];

/// A pattern for the codes that mean no.
const NO_CODES: &str = "0|n|no|false|f|i|d|t|x|s|inact(ive)?|disabled?|(de|in)activated|locked|blocked|banned|suspended|term(inated)?\
    |deleted|removed|closed|left|leaver|expired|retired|resigned|revoked|rejected|cancell?ed|archived|former|off(boarded)?";
/// A pattern for codes outside [`CODE_PAIRS`] that clearly mean yes.
const YES_CODES: &str =
    "ok|on|approved|activated|current|employed|normal|valid|live|confirmed|verified";

/// What kind of value a status field holds.
pub enum StatusField<'a> {
    Flag,
    /// The time at which the account was locked, or nothing if it is not.
    Time,
    /// The codes that were seen, most frequent first, and a code whose usual pair to assume if none of them is in one.
    Codes(&'a [String], &'a str),
}

struct Code {
    text: String,
    means_yes: bool,
}

impl Scaffold {
    /// Adds the rule that maps `active` to `field`.
    pub(super) fn status(&mut self, field: &str, kind: &StatusField<'_>) {
        // In a field such as `locked`, yes means inactive.
        let is_inverted = matches(LOCKED, field);
        match kind {
            StatusField::Flag if is_inverted => {
                let options = "values: { false: true, true: false }, default: true";
                self.rule(ACTIVE, field, options, "by its name");
            }
            StatusField::Flag => self.rule(ACTIVE, field, "default: true", "by its name"),
            StatusField::Time => {
                let options = format!(
                    r#"read: 'IsNullOrEmpty([{field}])', write: 'IIF([active]="False", Now(), "")', default: true"#
                );
                self.rule(
                    ACTIVE,
                    field,
                    &options,
                    "a time means that the account is locked",
                );
            }
            StatusField::Codes(seen, fallback) => {
                self.status_codes(field, seen, fallback, is_inverted)
            }
        }
    }

    fn status_codes(&mut self, field: &str, seen: &[String], fallback: &str, is_inverted: bool) {
        let mut entries = Vec::new();
        let mut unseen = Vec::new();
        for Code { text, means_yes } in classify_codes(seen, fallback) {
            let is_active = means_yes != is_inverted;
            entries.push(format!("{}: {is_active}", yaml_scalar(&text)));
            if !seen.contains(&text) {
                unseen.push(text);
            }
        }

        let options = format!("values: {{ {} }}, default: true", entries.join(", "));
        let reason = if unseen.is_empty() {
            "what each code means".to_owned()
        } else {
            format!(
                "no record has {}; make sure that the system knows it",
                unseen.join(" or ")
            )
        };
        self.rule(ACTIVE, field, &options, &reason);
    }
}

/// Decides what each code means, and adds a code for yes or for no if none was seen.
///
/// A mapping writes the first code that it lists for a value, so the most conventional codes come first. An unknown
/// code counts as yes, so that a disable always overwrites it.
fn classify_codes(seen: &[String], fallback: &str) -> Vec<Code> {
    // `T` means terminated, unless it is beside `F`.
    let has_f = seen.iter().any(|code| code.eq_ignore_ascii_case("f"));
    let mut codes = Vec::new();
    for text in seen {
        let is_true = has_f && text.eq_ignore_ascii_case("t");
        codes.push(Code {
            text: text.clone(),
            means_yes: is_true || !matches(NO_CODES, text),
        });
    }

    // An added code follows the pair and the letter case of this one.
    let example = seen
        .iter()
        .map(String::as_str)
        .find(|code| find_pair(code).is_some())
        .unwrap_or(fallback);
    let is_upper_case = example == example.to_uppercase();
    let [yes, no] = find_pair(example).unwrap_or(DEFAULT_PAIR);
    for (text, means_yes) in [(yes, true), (no, false)] {
        if !codes.iter().any(|code| code.means_yes == means_yes) {
            let text = if is_upper_case {
                text.to_uppercase()
            } else {
                text.to_owned()
            };
            codes.push(Code { text, means_yes });
        }
    }

    codes.sort_by_key(|code| {
        let is_paired = find_pair(&code.text).is_some();
        let is_clear_yes = matches(YES_CODES, &code.text);
        std::cmp::Reverse((code.means_yes, is_paired, is_clear_yes))
    });
    codes
}

fn find_pair(code: &str) -> Option<[&'static str; 2]> {
    CODE_PAIRS
        .into_iter()
        .find(|pair| pair.iter().any(|known| known.eq_ignore_ascii_case(code)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_states_get_a_code() {
        for (seen, expected) in [
            (vec!["L", "A"], "A+ L+ I-"),
            (vec!["locked"], "open+ locked-"),
            (vec!["F", "T"], "T+ F-"),
            (
                vec!["DEACTIVATED", "PENDING", "APPROVED", "BANNED"],
                "APPROVED+ PENDING+ DEACTIVATED- BANNED-",
            ),
            (vec![], "Y+ N-"),
        ] {
            let seen: Vec<String> = seen.into_iter().map(String::from).collect();
            let shown: Vec<String> = classify_codes(&seen, "Y")
                .iter()
                .map(|code| format!("{}{}", code.text, if code.means_yes { '+' } else { '-' }))
                .collect();
            assert_eq!(shown.join(" "), expected);
        }
    }
}
