//! Drafts the rule for `active`. It is never guessed: a wrong one reports a leaver as disabled while
//! the account still works.
//!
//! The rule is written where the evidence is plain, or from the operator's answers. Without it the
//! gateway refuses a disable.

use super::question::{Ask, ask_until, choose};
use super::values::{Domain, EARLY_TIME, EMPTY, NULL, PAST_TIME, Values};
use super::vocabulary::{ACTIVE, SECRET, has_word, matches, matches_whole};
use super::{Line, rule};
use crate::text::yaml_scalar;

/// What may stand around a word without changing its meaning, as in `is_enabled` or `usr_active_yn`.
const BEFORE: &str = "(user|usr|account|acct|login|emp)?(is)?";
const AFTER: &str = "(flag|flg|yn|ind|cd|code|id|at|on|date|dt|until|till)?";

/// Words for a switch that lets a user in, and for one that keeps a user out.
const ON: &str = "active|enabled?";
const OFF: &str = "disabled?|inactive|deactivated|suspended|blocked";
/// Words that hardly mean anything else. `active` may also mean that an address was confirmed.
const UNAMBIGUOUS: &str = "enabled?|disabled?";
/// Words for a field that may be the real switch, beside one that is named `active`.
const RIVAL: &str =
    "status|stat|state|block|ban|banned|terminated|(prohibit|deny|no|can|allow)login";
/// Words for a field that keeps users out for a time, or for a reason other than leaving.
const OTHER: &str = "lock|locked|lockout|expires?|expired|expiry|expiration|valid|deleted|archived|retired\
    |approved|activated";
/// Words that show a field to be about something other than the account.
const UNRELATED: &str =
    "otp|totp|mfa|2fa|factor|e?mail|sms|notif.*|newsletter|marital|reason|by|last|count";

/// The spellings of yes and no.
const FLAG_PAIRS: [[&str; 2]; 8] = [
    ["1", "0"],
    ["true", "false"],
    ["Y", "N"],
    ["y", "n"],
    ["yes", "no"],
    ["YES", "NO"],
    ["T", "F"],
    ["t", "f"],
];

/// A field that may say whether an account is disabled.
pub struct Candidate {
    /// As a rule names it.
    pub field: String,
    /// Its own name, without a prefix that its neighbours share.
    pub name: String,
    /// It is in the user's own record. An `enabled` anywhere else may be about something else.
    pub is_own: bool,
    pub domain: Domain,
    pub values: Values,
}

/// The settled rule, and the field that it names.
pub struct StatusRule {
    pub field: String,
    pub line: Line,
    /// Tells the operator what was settled.
    pub note: String,
}

/// Whether a field's name suggests that it has to do with access.
pub fn is_candidate(name: &str) -> bool {
    let words = format!("{ON}|{OFF}|{RIVAL}|{OTHER}");
    let is_suggestive = is_named(&words, name) || has_word(&words, name);
    is_suggestive && !has_word(UNRELATED, name) && !matches(SECRET, name)
}

/// Whether a flag of this name keeps a user out when it is set.
pub fn is_negative(name: &str) -> bool {
    is_named(
        &format!("{OFF}|locked|banned|deleted|expired|archived"),
        name,
    )
}

/// Whether a flag of this name lets a record count when it is set.
pub fn is_positive(name: &str) -> bool {
    is_named(ON, name)
}

/// Whether a name is one of the words, with nothing that changes its meaning.
fn is_named(words: &str, name: &str) -> bool {
    matches_whole(&format!("{BEFORE}({words}){AFTER}"), name)
}

/// Returns the rule if the evidence is plain, or if the operator answers.
pub fn settle(candidates: &[Candidate], ask: Ask) -> Option<StatusRule> {
    let mut rule = plain_rule(candidates).or_else(|| asked_rule(candidates, ask))?;
    for other in candidates {
        if other.field != rule.field && is_candidate(&other.name) {
            rule.note += &format!(" `{}` is left alone.", other.field);
        }
    }
    Some(rule)
}

/// The comments that stand in the place of a rule that is not settled.
pub fn unsettled_lines(candidates: &[Candidate]) -> Vec<Line> {
    let mut lines = vec![Line::new(
        "# TO DECIDE: what disables a user. Until a rule writes `active`, a disable is refused.",
    )];
    for candidate in candidates {
        lines.push(Line::new(format!("#   {}", candidate.describe())));
    }
    let example = rule(
        ACTIVE,
        "FIELD",
        "values: { IN: true, OUT: false }, default: true",
    );
    lines.push(Line::new(format!("# {example}")));
    if candidates
        .iter()
        .any(|it| it.values.contains("") || it.values.nulls > 0)
    {
        lines.push(Line::new(
            "# `values` cannot list an empty field. Leave that side out, and add `otherwise: true` or `otherwise: false`,",
        ));
        lines.push(Line::new(
            "# and `placeholder: ''` if empty text is to be written in place of NULL.",
        ));
    }
    lines
}

/// What the operator is told if the rule is not settled.
pub fn unsettled_message(candidates: &[Candidate]) -> String {
    let opening =
        "What disables a user. A disable is refused until the mapping has a rule for `active`.";
    let described: Vec<String> = candidates.iter().map(Candidate::describe).collect();
    let described = described.join("; ");
    if candidates
        .iter()
        .any(|candidate| is_candidate(&candidate.name))
    {
        format!("{opening} The candidates are {described}.")
    } else if candidates.is_empty() {
        format!("{opening} No field is named like a status.")
    } else {
        format!("{opening} No field is named like a status, but these hold codes: {described}.")
    }
}

fn plain_rule(candidates: &[Candidate]) -> Option<StatusRule> {
    let named = |words: &str| -> Vec<&Candidate> {
        let all = candidates.iter();
        all.filter(|candidate| is_named(words, &candidate.name))
            .collect()
    };
    let switches = named(&format!("{ON}|{OFF}"));
    let rivals = named(RIVAL);

    let (candidate, options) = match (switches.as_slice(), rivals.as_slice()) {
        ([switch], _) if rivals.is_empty() || is_named(UNAMBIGUOUS, &switch.name) => {
            (switch, switch.as_switch()?)
        }
        ([], [status]) => (status, status.as_two_words()?),
        _ => return None,
    };
    let reason = format!("by its name and values: {}", candidate.values);
    let line = Line::guess(candidate.rule(&options), reason);
    candidate.is_own.then(|| candidate.settled(line))
}

fn asked_rule(candidates: &[Candidate], ask: Ask) -> Option<StatusRule> {
    if candidates.is_empty() {
        return None;
    }
    let question = "Which of these disables a user? If unsure, disable one in the application and see what changes.";
    let described: Vec<String> = candidates.iter().map(Candidate::describe).collect();
    let candidate = &candidates[choose(ask, question, &described)?];

    let options = match candidate.domain {
        Domain::Time { is_nullable } => candidate.ask_about_time(ask, is_nullable)?,
        _ => candidate.ask_about_codes(ask)?,
    };
    Some(candidate.settled(Line::new(candidate.rule(&options))))
}

impl Candidate {
    fn describe(&self) -> String {
        // A field such as `lock_code` may hold a secret.
        let words = format!("{ON}|{OFF}|{RIVAL}");
        let is_status = is_named(&words, &self.name) || has_word(&words, &self.name);
        if !is_status && !self.values.cannot_be_secret(&self.domain) {
            return format!("`{}`", self.field);
        }

        let mut text = format!("`{}`: {}", self.field, self.values);
        if let Domain::Enumeration(labels) = &self.domain {
            text += &format!(", of the labels {}", labels.join(", "));
        }
        text
    }

    fn rule(&self, options: &str) -> String {
        rule(ACTIVE, &self.field, &format!("{options}, default: true"))
    }

    fn settled(&self, line: Line) -> StatusRule {
        StatusRule {
            field: self.field.clone(),
            line,
            note: format!(
                "A disable writes `{}`. Try one, and see that the application refuses the user.",
                self.field
            ),
        }
    }

    /// The labels of its type, or else the values that it holds.
    fn known_codes(&self) -> Vec<&str> {
        match &self.domain {
            Domain::Enumeration(labels) => labels.iter().map(String::as_str).collect(),
            _ => self.values.texts().collect(),
        }
    }

    /// The rule's options for a field that is named like `enabled` or `disabled`, if its values agree.
    fn as_switch(&self) -> Option<String> {
        let is_inverted = is_named(OFF, &self.name);
        if let Domain::Time { is_nullable } = self.domain {
            let is_past_event = matches_whole(".*ed(at|on)", &self.name);
            let has_active_users = self.values.nulls > 0 || self.values.is_empty();
            let is_plain = is_inverted && is_nullable && is_past_event && has_active_users;
            let are_all_past = self.values.texts().all(|time| time == PAST_TIME);
            // As an expiry, a future or zero date that appears later is overwritten by a disable.
            return (is_plain && are_all_past).then(|| "expiry: true".to_owned());
        }

        let [yes, no] = self.flag_pair()?;
        let (on, off) = if is_inverted { (no, yes) } else { (yes, no) };
        let null_means_on = is_inverted && self.values.nulls > 0;
        // If it shows every user as disabled, the application does not use it.
        if !self.values.is_empty() && !self.values.contains(on) && !null_means_on {
            return None;
        }

        let mut options = values_option(&[on], &[off]);
        if null_means_on {
            options += ", otherwise: true";
        }
        Some(options)
    }

    /// How the field spells yes and no, if it holds nothing else.
    fn flag_pair(&self) -> Option<[&'static str; 2]> {
        let codes = self.known_codes();
        let fits = |pair: &[&str; 2]| codes.iter().all(|code| pair.contains(code));
        match self.domain {
            Domain::Boolean => Some(["true", "false"]).filter(fits),
            Domain::Integer => Some(["1", "0"]).filter(fits),
            _ if codes.is_empty() => None,
            _ => FLAG_PAIRS.into_iter().find(fits),
        }
    }

    /// The rule's options for a status with two values that explain themselves, such as `active` and `disabled`.
    fn as_two_words(&self) -> Option<String> {
        let codes = self.known_codes();
        let on = codes.iter().find(|code| matches_whole(ON, code))?;
        let off = codes.iter().find(|code| matches_whole(OFF, code))?;
        (codes.len() == 2).then(|| values_option(&[on], &[off]))
    }

    fn time_means_disabled(&self) -> String {
        let read = yaml_scalar(&format!("IsNullOrEmpty([{}])", self.field));
        format!(r#"read: {read}, write: 'IIF([active]="False", Now(), "")'"#)
    }

    fn ask_about_time(&self, ask: Ask, is_nullable: bool) -> Option<String> {
        let mut meanings = vec!["The user is kept out from that time on.".to_owned()];
        // That rule would read a zero date as disabled, and so never overwrite it.
        if is_nullable && !self.values.contains(EARLY_TIME) {
            meanings.push("The user is kept out while it has any time.".to_owned());
        }
        let question = format!("What does a time in `{}` mean?", self.field);
        Some(match choose(ask, &question, &meanings)? {
            0 if is_nullable => "expiry: true".to_owned(),
            0 => "expiry: true, placeholder: '9999-12-31 00:00:00'".to_owned(),
            _ => self.time_means_disabled(),
        })
    }

    fn ask_about_codes(&self, ask: Ask) -> Option<String> {
        let mut question = format!(
            "Which values of `{}` let a user in? Separate several by commas. A new user gets the first.",
            self.field
        );
        if self.values.contains("") || self.values.nulls > 0 {
            question += &format!(" Type {EMPTY} for empty text, and {NULL} for no value.");
        }
        let on: Vec<String> = ask_until(ask, &question, |answer| {
            let codes = answer.split(',').map(|code| self.parse_code(code));
            codes.collect()
        })?;
        let off = ask_until(ask, "Which value disables a user?", |answer| {
            let code = self.parse_code(answer)?;
            if on.contains(&code) || (is_blank(&code) && on.iter().any(|it| is_blank(it))) {
                return Err("one that does not let a user in".to_owned());
            }
            Ok(code)
        })?;

        // The value that disables comes first among the others, so that it is the one that is written.
        let mut others = vec![off.as_str()];
        if self.values.are_codes() && !is_blank(&off) {
            others.extend(self.known_codes());
        }
        let on: Vec<&str> = on.iter().map(String::as_str).collect();
        let mut options = values_option(&on, &others);

        // `values` cannot list an empty field.
        let blank_on = on
            .iter()
            .find(|code| is_blank(code))
            .map(|code| (*code, true));
        let blank_off = is_blank(&off).then_some((off.as_str(), false));
        if let Some((blank, is_active)) = blank_on.or(blank_off) {
            options += &format!(", otherwise: {is_active}");
            if blank == EMPTY {
                options += ", placeholder: ''";
            }
        }
        Some(options)
    }

    fn parse_code(&self, answer: &str) -> Result<String, String> {
        let code = answer.trim();
        match code {
            "" => return Err(format!("a value, {EMPTY} or {NULL}")),
            NULL => {}
            EMPTY => self.domain.check("")?,
            _ => self.domain.check(code)?,
        }
        Ok(code.to_owned())
    }
}

/// Whether a code stands for a field without a value. The gateway reads NULL and empty text alike.
fn is_blank(code: &str) -> bool {
    ["", EMPTY, NULL].contains(&code)
}

/// The `values` of a rule. A code that is given twice keeps its first meaning.
fn values_option(on: &[&str], off: &[&str]) -> String {
    let mut meanings = indexmap::IndexMap::new();
    for (codes, is_active) in [(on, true), (off, false)] {
        for code in codes.iter().filter(|code| !is_blank(code)) {
            meanings.entry(*code).or_insert(is_active);
        }
    }
    let entries: Vec<String> = meanings
        .iter()
        .map(|(code, is_active)| format!("{}: {is_active}", yaml_scalar(code)))
        .collect();
    format!("values: {{ {} }}", entries.join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `fields` is like `enabled=1,0 status=A`. A field is of integers if all its values are.
    fn plain_values(fields: &str) -> Option<String> {
        let mut candidates = Vec::new();
        for field in fields.split(' ') {
            let (name, codes) = field.split_once('=').unwrap();
            let counts: Vec<_> = codes.split(',').map(|code| (code.to_owned(), 1)).collect();
            let is_integer = counts.iter().all(|(code, _)| code.parse::<i64>().is_ok());
            let text = Domain::Text { max_length: None };
            candidates.push(Candidate {
                field: name.to_owned(),
                name: name.to_owned(),
                is_own: true,
                domain: if is_integer { Domain::Integer } else { text },
                values: Values {
                    counts,
                    ..Values::default()
                },
            });
        }
        candidates.retain(|candidate| is_candidate(&candidate.name));
        let line = plain_rule(&candidates)?.line;
        Some(line.text.split(['{', '}']).nth(2)?.trim().to_owned())
    }

    #[test]
    fn plain_evidence_gives_a_rule() {
        for (fields, expected) in [
            ("enabled=1", "1: true, 0: false"),
            ("isDisabled=0,1 status=1,2,3", "0: true, 1: false"),
            ("usr_active_yn=Y locked=0", "Y: true, N: false"),
            ("is_active=1 mfa_enabled=0", "1: true, 0: false"),
            ("status=disabled,active", "active: true, disabled: false"),
        ] {
            assert_eq!(plain_values(fields).as_deref(), Some(expected), "{fields}");
        }
    }

    #[test]
    fn anything_less_gives_none() {
        for fields in [
            "user_status=0",
            "status=1,2,3",
            "status=A,I",
            "status=active",
            "status=active,pending,disabled",
            "locked=0,1",
            "otp_enabled=1,0",
            "api_enabled=1,0",
            "enabled=0",
            "enabled=on",
            "active=0,1,2",
            "is_active=1 prohibit_login=0",
            "enabled=1 suspended=0",
        ] {
            assert_eq!(plain_values(fields), None, "{fields}");
        }
    }
}
