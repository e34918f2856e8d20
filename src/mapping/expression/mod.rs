//! Microsoft Entra ID's attribute-mapping expression language. `docs/expressions.md` describes it
//! for admins.
//!
//! `parser` builds an `ast`, and `check` validates each call against the table in `functions`, so
//! that a mistake is reported when the mapping loads. `eval` runs the `ast`. `dotnet` implements
//! the .NET behaviour that the language exposes.

mod ast;
mod check;
mod cursor;
mod dotnet;
mod error;
mod eval;
mod functions;
mod parser;
#[cfg(test)]
mod tests;
mod value;

use std::cell::Cell;

pub use dotnet::date_format::DateFormat;
pub use error::{EvalError, ParseError};
pub use value::Value;

use ast::{Call, Node};
use eval::{Arguments, EarlyExit};
use functions::Effect;

use crate::record::ListOrigin;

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
    /// Where the name first appears, in characters from the start of the expression.
    pub offset: usize,
}

impl Expression {
    pub fn parse(text: &str) -> Result<Self, ParseError> {
        parser::parse(text)
    }

    /// Returns the distinct attributes that the expression reads, in order of first use.
    pub fn references(&self) -> &[Reference] {
        &self.references
    }

    /// Evaluates the expression. `inputs` has the value of each of [`Self::references`], in order.
    /// Returns `None` if the expression asked for nothing to be written. SelectUniqueValue
    /// gives its first candidate.
    pub fn evaluate(&self, inputs: &[Value]) -> Result<Option<Value>, EvalError> {
        match eval::evaluate(&self.root, &|index| input_at(inputs, index)) {
            Ok(value) => Ok(Some(value)),
            Err(EarlyExit::Null) => Ok(Some(Value::Null)),
            Err(EarlyExit::IgnoreFlow) => Ok(None),
            Err(EarlyExit::Failed(error)) => Err(error),
        }
    }

    /// Whether evaluating it with these inputs reads a reference whose index passes the test. A
    /// branch that is not taken reads nothing.
    pub fn reads_any(&self, inputs: &[Value], test: impl Fn(usize) -> bool) -> bool {
        let is_read = Cell::new(false);
        let input = |index| {
            is_read.set(is_read.get() || test(index));
            input_at(inputs, index)
        };
        // An error shows when the expression is evaluated for its result.
        let _ = eval::evaluate(&self.root, &input);
        is_read.get()
    }

    /// Whether the top-level call is SelectUniqueValue.
    pub fn selects_unique(&self) -> bool {
        self.select_unique_call().is_some()
    }

    /// Returns the non-empty candidates of SelectUniqueValue, in order. Any other expression has
    /// none.
    pub fn candidates(&self, inputs: &[Value]) -> Result<Vec<String>, EvalError> {
        match self.select_unique_call() {
            Some(call) => {
                functions::candidates(&Arguments::new(call, &|index| input_at(inputs, index)))
            }
            None => Ok(Vec::new()),
        }
    }

    /// Where the expression gets a list, if it may give one. `is_list` says that of each reference.
    pub fn list_origin(&self, is_list: &dyn Fn(usize) -> bool) -> Option<ListOrigin> {
        self.root.list_origin(is_list)
    }

    /// Whether Redact appears anywhere, in which case the result must stay out of logs.
    pub fn is_redacted(&self) -> bool {
        self.root.has_effect(Effect::Redacts)
    }

    /// Whether the same inputs always give the same result.
    pub fn is_repeatable(&self) -> bool {
        !self.root.has_effect(Effect::Nondeterministic) && !self.selects_unique()
    }

    fn select_unique_call(&self) -> Option<&Call> {
        match &self.root {
            Node::Call(call) if call.function.effect == Some(Effect::SelectsUnique) => Some(call),
            _ => None,
        }
    }
}

fn input_at(inputs: &[Value], index: usize) -> Value {
    inputs.get(index).cloned().unwrap_or(Value::Null)
}
