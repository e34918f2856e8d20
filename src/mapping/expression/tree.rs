//! The form in which a parsed expression is kept.

use std::cmp::Ordering;

use super::dotnet::date_format::DateFormat;
use super::dotnet::pattern::Pattern;
use super::error::ParseError;
use super::functions::{Effect, Function};
use super::value::Value;

#[derive(Debug, Clone)]
pub enum Node {
    /// An argument left out. It is not the same as `""`: Replace takes its mode from which arguments are blank.
    Blank,
    Constant(Value),
    /// The spelling is kept because a number may stand in for text, where `007` is not `7`.
    Number {
        value: Value,
        written: String,
    },
    /// A position in the expression's references.
    Input(usize),
    Comparison(Box<Comparison>),
    Call(Call),
    /// A constant that was compiled at load.
    Pattern(Box<Pattern>),
    /// Likewise.
    Format(DateFormat),
}

#[derive(Debug, Clone)]
pub struct Comparison {
    pub left: Node,
    pub right: Node,
    /// The outcomes that make it true; `None` is that of values that differ but have no order.
    pub holds_for: &'static [Option<Ordering>],
}

#[derive(Debug, Clone)]
pub struct Call {
    pub function: &'static Function,
    pub offset: usize,
    pub arguments: Vec<Argument>,
}

#[derive(Debug, Clone)]
pub struct Argument {
    pub offset: usize,
    pub node: Node,
}

impl Node {
    /// Whether a function with this effect is called here or anywhere below.
    pub fn has(&self, effect: Effect) -> bool {
        match self {
            Node::Call(call) => {
                call.function.effect == Some(effect)
                    || call
                        .arguments
                        .iter()
                        .any(|argument| argument.node.has(effect))
            }
            Node::Comparison(comparison) => {
                comparison.left.has(effect) || comparison.right.has(effect)
            }
            Node::Blank
            | Node::Constant(_)
            | Node::Number { .. }
            | Node::Input(_)
            | Node::Pattern(_)
            | Node::Format(_) => false,
        }
    }

    pub fn constant(&self) -> Option<&Value> {
        match self {
            Node::Constant(value) | Node::Number { value, .. } => Some(value),
            _ => None,
        }
    }
}

impl Call {
    /// An argument dropped from the end counts as blank.
    pub fn node(&self, position: usize) -> &Node {
        self.arguments
            .get(position)
            .map_or(&Node::Blank, |argument| &argument.node)
    }

    pub fn is_blank(&self, position: usize) -> bool {
        matches!(self.node(position), Node::Blank)
    }

    /// An error about the call as a whole.
    pub fn refuse(&self, problem: &str) -> ParseError {
        ParseError::new(self.offset, format!("{} {problem}", self.function.name))
    }

    /// An error about one argument.
    pub fn refuse_argument(&self, position: usize, problem: &str) -> ParseError {
        let offset = self
            .arguments
            .get(position)
            .map_or(self.offset, |argument| argument.offset);
        ParseError::new(
            offset,
            format!(
                "{}: {} {problem}",
                self.function.name,
                self.function.parameter_name(position)
            ),
        )
    }
}
