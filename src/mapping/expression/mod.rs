//! Microsoft Entra ID's attribute-mapping expression language, described for admins in `docs/expressions.md`.
//!
//! `parser` builds a `tree` and has `check` hold each call against the table in `functions`, so that a mistake in a
//! mapping shows when it loads. `eval` runs the tree. `dotnet` has the parts of .NET that show through the language.

mod check;
mod cursor;
mod dotnet;
mod error;
mod eval;
mod functions;
mod parser;
#[cfg(test)]
mod tests;
mod tree;
mod value;

pub use dotnet::date_format::DateFormat;
pub use error::{EvalError, ParseError};
pub use value::Value;

use eval::{Arguments, Stop};
use functions::Effect;
use tree::{Call, Node};

/// An expression that has been parsed and checked.
#[derive(Debug, Clone)]
pub struct Expression {
    root: Node,
    references: Vec<Reference>,
}

/// An attribute that an expression reads.
#[derive(Debug, Clone)]
pub struct Reference {
    /// The text between the brackets.
    pub name: String,
    /// Where the name first appears, just after its `[`, in characters from the start of the expression.
    pub offset: usize,
}

impl Expression {
    pub fn parse(text: &str) -> Result<Expression, ParseError> {
        parser::parse(text)
    }

    /// The distinct attributes read, in order of first use. The `inputs` of an evaluation are parallel to this.
    pub fn references(&self) -> &[Reference] {
        &self.references
    }

    /// `None` means that IgnoreFlowIfNullOrEmpty asked for nothing to be written. SelectUniqueValue gives its first
    /// candidate.
    pub fn evaluate(&self, inputs: &[Value]) -> Result<Option<Value>, EvalError> {
        match eval::evaluate(&self.root, inputs) {
            Ok(value) => Ok(Some(value)),
            Err(Stop::Null) => Ok(Some(Value::Null)),
            Err(Stop::IgnoreFlow) => Ok(None),
            Err(Stop::Failed(error)) => Err(error),
        }
    }

    /// Whether the top-level call is SelectUniqueValue.
    pub fn selects_unique(&self) -> bool {
        self.unique_selection().is_some()
    }

    /// The non-empty candidates of SelectUniqueValue, in order. Any other expression has none.
    pub fn candidates(&self, inputs: &[Value]) -> Result<Vec<String>, EvalError> {
        match self.unique_selection() {
            Some(call) => functions::candidates(&Arguments::new(call, inputs)),
            None => Ok(Vec::new()),
        }
    }

    /// Whether Redact appears anywhere, in which case the result must stay out of logs.
    pub fn is_redacted(&self) -> bool {
        self.root.has(Effect::Redacts)
    }

    /// Whether the same inputs always give the same result.
    pub fn is_repeatable(&self) -> bool {
        !self.root.has(Effect::Varies) && !self.selects_unique()
    }

    fn unique_selection(&self) -> Option<&Call> {
        match &self.root {
            Node::Call(call) if call.function.effect == Some(Effect::SelectsUnique) => Some(call),
            _ => None,
        }
    }
}
