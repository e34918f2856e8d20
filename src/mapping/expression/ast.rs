//! The syntax tree of a parsed expression.

use std::cmp::Ordering;

use super::dotnet::date_format::DateFormat;
use super::dotnet::pattern::Pattern;
use super::error::ParseError;
use super::functions::{Effect, Function};
use super::value::Value;
use crate::record::ListOrigin;

#[derive(Debug, Clone)]
pub enum Node {
    /// An omitted argument. It differs from `""`, because Replace chooses its mode by which
    /// arguments are blank.
    Blank,
    Constant(Value),
    /// A decimal literal.
    Number {
        value: Value,
        /// The literal as written. A number may be used as text, where `007` is not `7`.
        literal: String,
    },
    /// An index into the expression's references.
    Attribute(usize),
    Comparison(Box<Comparison>),
    Call(Call),
    /// A regular expression that was compiled at load time.
    Pattern(Box<Pattern>),
    /// A date format that was compiled at load time.
    Format(DateFormat),
}

#[derive(Debug, Clone)]
pub struct Comparison {
    pub left: Node,
    pub operator: Operator,
    pub right: Node,
}

#[derive(Debug, Clone, Copy)]
pub enum Operator {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Debug, Clone)]
pub struct Call {
    pub function: &'static Function,
    /// In characters from the start of the expression.
    pub offset: usize,
    pub arguments: Vec<Argument>,
}

#[derive(Debug, Clone)]
pub struct Argument {
    /// In characters from the start of the expression.
    pub offset: usize,
    pub node: Node,
}

impl Node {
    /// Whether a function with this effect is called here or anywhere below.
    pub fn has_effect(&self, effect: Effect) -> bool {
        match self {
            Self::Call(call) => {
                let mut arguments = call.arguments.iter();
                call.function.effect == Some(effect)
                    || arguments.any(|argument| argument.node.has_effect(effect))
            }
            Self::Comparison(comparison) => {
                comparison.left.has_effect(effect) || comparison.right.has_effect(effect)
            }
            Self::Blank
            | Self::Constant(_)
            | Self::Number { .. }
            | Self::Attribute(_)
            | Self::Pattern(_)
            | Self::Format(_) => false,
        }
    }

    /// Where the node gets a list, if it may give one. `is_list` says that of each reference.
    pub fn list_origin(&self, is_list: &dyn Fn(usize) -> bool) -> Option<ListOrigin> {
        let call = match self {
            Self::Attribute(index) => return is_list(*index).then_some(ListOrigin::Input),
            Self::Call(call) => call,
            _ => return None,
        };
        // The arguments that the function may give as they are: the first, and the step to the next.
        let (first, step) = match call.function.name {
            "Split" | "RemoveDuplicates" => return Some(ListOrigin::Function),
            "Coalesce" | "IgnoreFlowIfNullOrEmpty" | "Redact" => (0, 1),
            "IIF" => (1, 1),
            "Switch" => (1, 2),
            _ => return None,
        };
        let results = call.arguments.iter().skip(first).step_by(step);
        results.filter_map(|it| it.node.list_origin(is_list)).max()
    }

    /// Returns the node's value, if that is known at load time.
    pub fn constant(&self) -> Option<&Value> {
        match self {
            Self::Constant(value) | Self::Number { value, .. } => Some(value),
            _ => None,
        }
    }
}

impl Operator {
    /// Whether the comparison is true. `ordering` is `None` if the values differ but have no order.
    pub fn holds(self, ordering: Option<Ordering>) -> bool {
        let Some(ordering) = ordering else {
            return matches!(self, Self::NotEqual);
        };

        match self {
            Self::Equal => ordering.is_eq(),
            Self::NotEqual => ordering.is_ne(),
            Self::Less => ordering.is_lt(),
            Self::LessOrEqual => ordering.is_le(),
            Self::Greater => ordering.is_gt(),
            Self::GreaterOrEqual => ordering.is_ge(),
        }
    }
}

impl Call {
    /// Returns the argument at this position. A missing argument counts as blank.
    pub fn node(&self, position: usize) -> &Node {
        self.arguments
            .get(position)
            .map_or(&Node::Blank, |argument| &argument.node)
    }

    /// Returns the argument at this position as text, if it is a constant.
    pub fn constant_text(&self, position: usize) -> Option<String> {
        self.node(position).constant()?.to_text().ok()
    }

    pub fn is_blank(&self, position: usize) -> bool {
        matches!(self.node(position), Node::Blank)
    }

    /// Builds an error about the call as a whole.
    pub fn error(&self, problem: &str) -> ParseError {
        ParseError::new(self.offset, format!("{} {problem}", self.function.name))
    }

    /// Builds an error about one argument. If that is missing, the error points at the call.
    pub fn argument_error(&self, position: usize, problem: &str) -> ParseError {
        let argument = self.arguments.get(position);
        let offset = argument.map_or(self.offset, |argument| argument.offset);

        let function = self.function.name;
        let parameter = self.function.parameter_name(position);
        ParseError::new(offset, format!("{function}: {parameter} {problem}"))
    }
}
