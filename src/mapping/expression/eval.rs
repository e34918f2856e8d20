//! Runs a tree. Arguments are evaluated when a function asks for them, so a branch not taken cannot fail.

use std::borrow::Cow;

use super::dotnet::date_format::DateFormat;
use super::error::{EvalError, Problem};
use super::tree::{Call, Comparison, Node};
use super::value::Value;

/// The most that any call may return. Without it, each nested Replace could square the size of its input.
pub const MAX_RESULT_BYTES: usize = 1 << 20;

/// Why a function ended early.
pub enum Stop {
    /// Its main argument is null, and so is its result. This goes no further than the call.
    Null,
    /// IgnoreFlowIfNullOrEmpty ended the whole expression.
    IgnoreFlow,
    Failed(EvalError),
}

pub type Outcome<T = Value> = Result<T, Stop>;

pub fn evaluate(node: &Node, inputs: &[Value]) -> Outcome {
    match node {
        Node::Constant(value) | Node::Number { value, .. } => Ok(value.clone()),
        Node::Input(index) => Ok(inputs.get(*index).cloned().unwrap_or(Value::Null)),
        Node::Comparison(comparison) => compare(comparison, inputs),
        Node::Call(call) => run(&Arguments::new(call, inputs)),
        // Functions take compiled arguments from the tree and never evaluate them.
        Node::Blank | Node::Pattern(_) | Node::Format(_) => Ok(Value::Null),
    }
}

fn compare(comparison: &Comparison, inputs: &[Value]) -> Outcome {
    let ordering = evaluate(&comparison.left, inputs)?
        .compare(&evaluate(&comparison.right, inputs)?)
        .map_err(|problem| {
            Stop::Failed(EvalError {
                function: "comparison",
                subject: "each side",
                problem,
            })
        })?;
    Ok(Value::Bool(comparison.holds_for.contains(&ordering)))
}

fn run(arguments: &Arguments) -> Outcome {
    match (arguments.call.function.run)(arguments) {
        Ok(value) if value.size() > MAX_RESULT_BYTES => Err(arguments.too_large()),
        Err(Stop::Null) => Ok(Value::Null),
        outcome => outcome,
    }
}

/// What a function sees of its call.
pub struct Arguments<'a> {
    pub call: &'a Call,
    inputs: &'a [Value],
}

impl<'a> Arguments<'a> {
    pub fn new(call: &'a Call, inputs: &'a [Value]) -> Arguments<'a> {
        Arguments { call, inputs }
    }

    pub fn count(&self) -> usize {
        self.call.arguments.len()
    }

    pub fn value(&self, position: usize) -> Outcome {
        evaluate(self.call.node(position), self.inputs)
    }

    pub fn get<T>(
        &self,
        position: usize,
        convert: impl Fn(&Value) -> Result<T, Problem>,
    ) -> Outcome<T> {
        convert(&self.value(position)?).map_err(|problem| self.fail(position, problem))
    }

    /// `None` for a blank or null argument.
    pub fn optional<T>(
        &self,
        position: usize,
        convert: impl Fn(&Value) -> Result<T, Problem>,
    ) -> Outcome<Option<T>> {
        self.get(position, |value| {
            (*value != Value::Null).then(|| convert(value)).transpose()
        })
    }

    /// The argument that a function works on: if it is null, so is the result.
    pub fn main<T>(
        &self,
        position: usize,
        convert: impl Fn(&Value) -> Result<T, Problem>,
    ) -> Outcome<T> {
        self.optional(position, convert)?.ok_or(Stop::Null)
    }

    /// The commonest main argument: text in first place.
    pub fn source(&self) -> Outcome<String> {
        self.main(0, Value::to_text)
    }

    /// Null is `""`.
    pub fn text(&self, position: usize) -> Outcome<String> {
        self.get(position, Value::to_text)
    }

    pub fn format(&self, position: usize) -> Outcome<Cow<'a, DateFormat>> {
        match self.call.node(position) {
            Node::Format(format) => Ok(Cow::Borrowed(format)),
            _ => DateFormat::new(&self.text(position)?)
                .map(Cow::Owned)
                .map_err(|_| self.fail(position, "is not a valid date format")),
        }
    }

    /// Functions whose result can be many times their input grow it through this, to fail before allocating.
    pub fn push(&self, result: &mut String, piece: &str) -> Outcome<()> {
        if result.len() + piece.len() > MAX_RESULT_BYTES {
            return Err(self.too_large());
        }
        result.push_str(piece);
        Ok(())
    }

    pub fn fail(&self, position: usize, problem: Problem) -> Stop {
        let function = self.call.function;
        Stop::Failed(EvalError {
            function: function.name,
            subject: function.parameter_name(position),
            problem,
        })
    }

    pub fn too_large(&self) -> Stop {
        let function = self.call.function.name;
        Stop::Failed(EvalError {
            function,
            subject: "the result",
            problem: "is larger than 1 MiB",
        })
    }
}
