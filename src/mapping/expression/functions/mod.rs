//! The functions of the language. `table` lists their signatures, and each other file implements
//! one family.

mod dates;
mod diacritics;
mod escape;
mod generated;
mod lists;
mod logic;
mod replace;
mod table;
mod text;

use strsim::normalized_damerau_levenshtein;

pub use dates::Interval;
pub use generated::candidates;
pub use table::FUNCTIONS;
pub use text::ignores_case;

use super::ast::Call;
use super::error::ParseError;
use super::eval::{Arguments, EarlyExit};
use super::value::Value;

#[derive(Debug)]
pub struct Function {
    pub name: &'static str,
    pub parameters: &'static [Parameter],
    pub run: fn(&Arguments) -> Result<Value, EarlyExit>,
    /// Checks, at load time, the rules that involve more than one argument.
    pub check: fn(&Call) -> Result<(), ParseError>,
    pub effect: Option<Effect>,
}

/// What the gateway has to know about an expression that calls the function.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Effect {
    /// The same inputs may give different results.
    Nondeterministic,
    /// The result must stay out of logs.
    Redacts,
    /// The call gives candidates, and the gateway picks one that is not taken.
    SelectsUnique,
}

#[derive(Debug)]
pub struct Parameter {
    pub name: &'static str,
    pub value_type: ParameterType,
    pub presence: Presence,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Presence {
    Required,
    Optional,
    /// Any number of further arguments. Only the last parameter can be this.
    Variadic,
}

/// The type of a parameter. A constant argument is checked against it at load time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ParameterType {
    Any,
    Text,
    Integer,
    /// An integer from 0.
    Count,
    /// An integer from 1.
    Position,
    Condition,
    Date,
    Interval,
    Culture,
    CompareType,
    /// Names of .NET's `DateTimeStyles`.
    Styles,
    /// A date format.
    Format,
    /// A regular expression.
    Pattern,
}

impl Function {
    /// Returns the parameter for the argument at this position, or `None` if there are too many.
    pub fn parameter(&self, position: usize) -> Option<&Parameter> {
        let last = self.parameters.last();
        let variadic = last.filter(|last| last.presence == Presence::Variadic);
        self.parameters.get(position).or(variadic)
    }

    pub fn parameter_name(&self, position: usize) -> &'static str {
        self.parameter(position)
            .map_or("an argument", |parameter| parameter.name)
    }

    /// Returns the signature as messages and the manual show it, as in `ToLower(source, culture?)`.
    pub fn signature(&self) -> String {
        let parameters: Vec<String> = self
            .parameters
            .iter()
            .map(|parameter| match parameter.presence {
                Presence::Required => parameter.name.to_owned(),
                Presence::Optional => format!("{}?", parameter.name),
                Presence::Variadic => "...".to_owned(),
            })
            .collect();
        format!("{}({})", self.name, parameters.join(", "))
    }
}

/// Finds a function by name, ignoring case. Entra says that names are case-sensitive, but its own
/// reference writes `switch` and `IsNullorEmpty`.
pub fn find(name: &str) -> Result<&'static Function, String> {
    for function in FUNCTIONS {
        if function.name.eq_ignore_ascii_case(name) {
            return Ok(function);
        }
    }
    for (unsupported, reason) in table::UNSUPPORTED {
        if unsupported.eq_ignore_ascii_case(name) {
            return Err(format!("{unsupported} is not available: {reason}"));
        }
    }

    Err(match closest_name(name) {
        Some(known) => format!("there is no function `{name}`; did you mean `{known}`?"),
        None => format!("there is no function `{name}`; docs/expressions.md lists them all"),
    })
}

/// Returns the function that a misspelt name most likely means.
fn closest_name(name: &str) -> Option<&'static str> {
    const MIN_SIMILARITY: f64 = 0.5;

    let name = name.to_lowercase();
    let similarity = |known: &str| normalized_damerau_levenshtein(&name, &known.to_lowercase());
    FUNCTIONS
        .iter()
        .map(|function| (function.name, similarity(function.name)))
        .filter(|(_, score)| *score >= MIN_SIMILARITY)
        .max_by(|(_, left), (_, right)| left.total_cmp(right))
        .map(|(known, _)| known)
}

#[cfg(test)]
mod tests {
    use crate::mapping::expression::tests::assert_parse_errors;

    #[test]
    fn unknown_names_are_refused_with_advice() {
        assert_parse_errors(&[
            ("Len(Lower([a]))", 4, "did you mean `ToLower`?"),
            ("Swtich([a])", 0, "did you mean `Switch`?"),
            ("If([a], 1, 2)", 0, "did you mean `IIF`?"),
            ("Zzyzx([a])", 0, "lists them all"),
            ("defaultdomain()", 0, "write the domain as a string"),
            (
                "SingleAppRoleAssignment([appRoleAssignments])",
                0,
                "`roles`",
            ),
            ("AppRoleAssignments([appRoleAssignments])", 0, "`roles`"),
            (
                "AppRoleAssignmentsComplex([appRoleAssignments])",
                0,
                "`roles`",
            ),
            (
                "AssertiveAppRoleAssignmentsComplex([appRoleAssignments])",
                0,
                "`roles`",
            ),
        ]);
    }
}
