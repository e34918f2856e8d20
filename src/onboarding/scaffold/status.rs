//! The rule for `active`, from a field's name and the codes that it holds.

use super::Scaffold;
use super::vocabulary::{ACTIVE, LOCKED, fits};
use crate::text::yaml_scalar;

/// Codes for yes, each with the usual one for no.
const OPPOSITES: [(&str, &str); 8] = [
    ("true", "false"),
    ("1", "0"),
    ("y", "n"),
    ("yes", "no"),
    ("a", "i"),
    ("active", "inactive"),
    ("enabled", "disabled"),
    ("open", "locked"),
];
const NO: &str = "0|n|no|false|f|i|d|t|x|s|inact(ive)?|disabled?|(de|in)activated|locked|blocked|banned|suspended|term(inated)?\
    |deleted|removed|closed|left|leaver|expired|retired|resigned|revoked|rejected|cancell?ed|archived|former|off(boarded)?";
const YES: &str = "ok|on|approved|activated|current|employed|normal|valid|live|confirmed|verified";

pub enum Holds<'a> {
    Flag,
    /// When the account was locked, if it is.
    Time,
    /// The most frequent first, and the code to assume if there are none.
    Codes(&'a [String], &'a str),
}

impl Scaffold {
    pub(super) fn status(&mut self, field: &str, holds: &Holds<'_>) {
        let is_inverted = fits(LOCKED, field);
        let (more, why) = match holds {
            Holds::Flag if is_inverted => (
                "values: { false: true, true: false }, ".to_owned(),
                "by its name".to_owned(),
            ),
            Holds::Flag => (String::new(), "by its name".to_owned()),
            Holds::Time => (
                format!(
                    r#"read: 'IsNullOrEmpty([{field}])', write: 'IIF([active]="False", Now(), "")', "#
                ),
                "a time means that the account is locked".to_owned(),
            ),
            Holds::Codes(seen, usual) => {
                let codes = codes(seen, usual);
                let pairs = codes.iter().map(|(code, is_yes)| {
                    format!("{}: {}", yaml_scalar(code), *is_yes != is_inverted)
                });
                let unseen: Vec<&str> = codes
                    .iter()
                    .map(|(code, _)| code.as_str())
                    .filter(|it| !seen.iter().any(|own| own == it))
                    .collect();
                let why = match unseen.as_slice() {
                    [] => "what each code means".to_owned(),
                    _ => format!(
                        "no record has {}; make sure that the system knows it",
                        unseen.join(" or ")
                    ),
                };
                (
                    format!("values: {{ {} }}, ", pairs.collect::<Vec<_>>().join(", ")),
                    why,
                )
            }
        };
        self.rule(ACTIVE, field, &format!("{more}default: true"), &why);
    }
}

/// The code to write for yes comes first. One that is not known counts as yes, so that a disable always overwrites it.
fn codes(seen: &[String], usual: &str) -> Vec<(String, bool)> {
    let is_true = |code: &str| {
        code.eq_ignore_ascii_case("t") && seen.iter().any(|it| it.eq_ignore_ascii_case("f"))
    };
    let mut codes: Vec<(String, bool)> = seen
        .iter()
        .map(|code| (code.clone(), is_true(code) || !fits(NO, code)))
        .collect();
    let pair_of = |code: &str| {
        OPPOSITES
            .iter()
            .find(|(yes, no)| [yes, no].iter().any(|it| it.eq_ignore_ascii_case(code)))
    };
    let model = seen
        .iter()
        .map(String::as_str)
        .find(|code| pair_of(code).is_some())
        .unwrap_or(usual);
    let spelled = |code: &str| {
        if model == model.to_uppercase() {
            code.to_uppercase()
        } else {
            code.to_owned()
        }
    };
    let (yes, no) = pair_of(model).unwrap_or(&OPPOSITES[1]);
    for (code, is_yes) in [(yes, true), (no, false)] {
        if !codes.iter().any(|(_, own)| *own == is_yes) {
            codes.push((spelled(code), is_yes));
        }
    }
    codes.sort_by_key(|(code, is_yes)| (!is_yes, pair_of(code).is_none(), !fits(YES, code)));
    codes
}

#[cfg(test)]
mod tests {
    #[test]
    fn both_states_get_a_code() {
        for (seen, wanted) in [
            (vec!["L", "A"], "A+ L+ I-"),
            (vec!["locked"], "open+ locked-"),
            (vec!["F", "T"], "T+ F-"),
            (
                vec!["DEACTIVATED", "PENDING", "APPROVED", "BANNED"],
                "APPROVED+ PENDING+ DEACTIVATED- BANNED-",
            ),
            (vec![], "Y+ N-"),
        ] {
            let codes = super::codes(&seen.into_iter().map(String::from).collect::<Vec<_>>(), "Y");
            let shown = codes
                .iter()
                .map(|(code, is_yes)| format!("{code}{}", if *is_yes { '+' } else { '-' }));
            assert_eq!(shown.collect::<Vec<_>>().join(" "), wanted);
        }
    }
}
