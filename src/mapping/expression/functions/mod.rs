//! The functions of the language. `table` lists them; the other files implement one family each.

mod dates;
mod diacritics;
mod generated;
mod lists;
mod logic;
mod replace;
mod table;
mod text;

pub use dates::Interval;
pub use generated::candidates;
pub use table::FUNCTIONS;
pub use text::ignores_case;

use super::error::ParseError;
use super::eval::{Arguments, Outcome};
use super::tree::Call;

#[derive(Debug)]
pub struct Function {
    pub name: &'static str,
    pub parameters: &'static [Parameter],
    pub run: fn(&Arguments) -> Outcome,
    /// Load-time rules that involve more than one argument.
    pub check: fn(&Call) -> Result<(), ParseError>,
    pub effect: Option<Effect>,
}

/// What the gateway has to know about an expression that calls the function.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Effect {
    Varies,
    Redacts,
    SelectsUnique,
}

#[derive(Debug)]
pub struct Parameter {
    pub name: &'static str,
    pub kind: Kind,
    pub presence: Presence,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Presence {
    Required,
    Optional,
    /// Any number of further arguments. Only the last parameter can be this.
    Rest,
}

/// What a constant argument is checked as.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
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
    Styles,
    Format,
    Pattern,
}

impl Function {
    pub fn parameter(&self, position: usize) -> Option<&Parameter> {
        self.parameters.get(position).or(self
            .parameters
            .last()
            .filter(|last| last.presence == Presence::Rest))
    }

    pub fn parameter_name(&self, position: usize) -> &'static str {
        self.parameter(position)
            .map_or("an argument", |parameter| parameter.name)
    }

    pub fn signature(&self) -> String {
        let parameters = self
            .parameters
            .iter()
            .map(|parameter| match parameter.presence {
                Presence::Required => parameter.name.to_owned(),
                Presence::Optional => format!("{}?", parameter.name),
                Presence::Rest => "...".to_owned(),
            });
        format!(
            "{}({})",
            self.name,
            parameters.collect::<Vec<_>>().join(", ")
        )
    }
}

/// Entra calls its names case-sensitive, yet its own reference writes `switch` and `IsNullorEmpty`.
pub fn find(name: &str) -> Result<&'static Function, String> {
    if let Some(function) = FUNCTIONS
        .iter()
        .find(|function| function.name.eq_ignore_ascii_case(name))
    {
        return Ok(function);
    }
    if let Some((name, reason)) = table::LEFT_OUT
        .iter()
        .find(|(left_out, _)| left_out.eq_ignore_ascii_case(name))
    {
        return Err(format!("{name} is not available: {reason}"));
    }
    Err(match closest(name) {
        Some(known) => format!("there is no function `{name}`; did you mean `{known}`?"),
        None => format!("there is no function `{name}`; docs/expressions.md lists them all"),
    })
}

fn closest(name: &str) -> Option<&'static str> {
    const SIMILAR_ENOUGH: f64 = 0.5;
    let name = name.to_lowercase();
    FUNCTIONS
        .iter()
        .map(|known| {
            (
                strsim::normalized_damerau_levenshtein(&name, &known.name.to_lowercase()),
                known.name,
            )
        })
        .filter(|(similarity, _)| *similarity >= SIMILAR_ENOUGH)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, known)| known)
}

#[cfg(test)]
mod tests {
    use super::super::tests::assert_refusals;

    #[test]
    fn other_names_are_refused_with_advice() {
        assert_refusals(&[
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
