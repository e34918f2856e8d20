//! What a mapping does with its fields, for `check --live` to compare with the backend.

use super::{Cell, FieldId, Scalar};
use crate::config::Position;

/// What the rules of one resource type can write, and how they read codes.
#[derive(Debug)]
pub struct Usage {
    /// Whether a request can remove a record. Under `on_delete: disable` none does.
    pub deletes: bool,
    /// An entry for each rule that has a field.
    pub rules: Vec<RuleUsage>,
}

#[derive(Debug)]
pub struct RuleUsage {
    pub cell: Cell,
    /// Where the rule is in the mapping file. `None` stands for the field's own position.
    pub position: Option<Position>,
    /// Whether the rule can change the field of a record that exists.
    pub updates: bool,
    /// Whether an expression gives the value that is written, and that a lookup asks for.
    pub is_computed: bool,
    /// The values that the mapping file spells out for the field, apart from `codes`.
    pub literals: Vec<GivenValue>,
    pub codes: Option<Codes>,
}

#[derive(Debug)]
pub struct GivenValue {
    /// The key that gives it, such as `constant`.
    pub key: &'static str,
    pub value: Scalar,
}

/// The few values that a field is expected to hold, and what they mean.
#[derive(Debug)]
pub struct Codes {
    /// The attribute that the codes stand for.
    pub attribute: String,
    pub listed: Vec<Code>,
    /// The rule is for a boolean and has no `values`. The codes are then the usual spellings, in any
    /// letter case, and only those that are written need to fit the field.
    pub is_implicit: bool,
    /// What any other value reads as.
    pub otherwise: Option<String>,
    /// Whether the attribute is read through these codes, and not only written.
    pub is_read: bool,
    /// Whether the attribute is `active`.
    pub decides_access: bool,
}

#[derive(Debug)]
pub struct Code {
    pub stored: Scalar,
    /// The attribute's value, as text.
    pub meaning: String,
}

impl Usage {
    /// Whether any of the field's cells can change.
    pub fn updates_field(&self, field: FieldId) -> bool {
        let mut rules = self.rules.iter();
        rules.any(|rule| rule.cell.field == field && rule.updates)
    }

    pub fn updates(&self, cell: Cell) -> bool {
        let mut rules = self.rules.iter();
        rules.any(|rule| rule.cell == cell && rule.updates)
    }
}

impl RuleUsage {
    pub fn placeholder(&self) -> Option<&Scalar> {
        let given = self.literals.iter().find(|it| it.key == "placeholder")?;
        Some(&given.value)
    }
}

impl Codes {
    /// What the text means, if it is listed.
    pub fn meaning_of(&self, text: &str) -> Option<&str> {
        let code = self.listed.iter().find(|code| {
            let stored = code.stored.text();
            stored == text || (self.is_implicit && stored.eq_ignore_ascii_case(text))
        })?;
        Some(&code.meaning)
    }

    /// Whether the gateway writes this code. Of several with one meaning, it writes the first.
    pub fn is_written(&self, code: &Code) -> bool {
        let first = self.listed.iter().find(|it| it.meaning == code.meaning);
        first.is_some_and(|first| first.stored == code.stored)
    }
}
