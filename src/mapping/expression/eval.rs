//! Evaluates a syntax tree.
//!
//! An argument is evaluated only when its function asks for it, so a branch that is not taken
//! cannot fail.

use std::borrow::Cow;

use super::ast::{Call, Comparison, Node};
use super::dotnet::date_format::DateFormat;
use super::error::{EvalError, Problem};
use super::value::Value;

/// The largest result of any call. Without a limit, each nested Replace could square the size of
/// its input.
pub const MAX_RESULT_BYTES: usize = 1 << 20;

/// Gives the value of the expression's reference with this index.
pub type Inputs<'a> = &'a dyn Fn(usize) -> Value;

/// Why a function returned early. It is the `Err` type, so that functions can use `?`.
pub enum EarlyExit {
    /// An argument is null, so the result of this call is null. Outer calls continue.
    Null,
    /// IgnoreAttributeFlow or IgnoreFlowIfNullOrEmpty ended the whole expression.
    IgnoreFlow,
    Failed(EvalError),
}

impl From<EvalError> for EarlyExit {
    fn from(error: EvalError) -> Self {
        Self::Failed(error)
    }
}

pub fn evaluate(node: &Node, inputs: Inputs<'_>) -> Result<Value, EarlyExit> {
    match node {
        Node::Constant(value) | Node::Number { value, .. } => Ok(value.clone()),
        Node::Attribute(index) => Ok(inputs(*index)),
        Node::Comparison(comparison) => compare(comparison, inputs),
        Node::Call(call) => run(&Arguments::new(call, inputs)),
        // Functions take compiled arguments from the tree and never evaluate them.
        Node::Blank | Node::Pattern(_) | Node::Format(_) => Ok(Value::Null),
    }
}

fn compare(comparison: &Comparison, inputs: Inputs<'_>) -> Result<Value, EarlyExit> {
    let left = evaluate(&comparison.left, inputs)?;
    let right = evaluate(&comparison.right, inputs)?;

    let ordering = left.compare(&right).map_err(|problem| EvalError::Invalid {
        function: "comparison",
        subject: "each side",
        problem,
    })?;
    Ok(Value::Bool(comparison.operator.holds(ordering)))
}

fn run(arguments: &Arguments) -> Result<Value, EarlyExit> {
    match (arguments.call.function.run)(arguments) {
        Ok(value) if value.size() > MAX_RESULT_BYTES => Err(arguments.too_large().into()),
        Err(EarlyExit::Null) => Ok(Value::Null),
        result => result,
    }
}

/// The arguments of one call, which its function evaluates on demand. Positions count from 0.
pub struct Arguments<'a> {
    pub call: &'a Call,
    inputs: Inputs<'a>,
}

impl<'a> Arguments<'a> {
    pub fn new(call: &'a Call, inputs: Inputs<'a>) -> Self {
        Self { call, inputs }
    }

    pub fn count(&self) -> usize {
        self.call.arguments.len()
    }

    /// Evaluates an argument.
    pub fn value(&self, position: usize) -> Result<Value, EarlyExit> {
        evaluate(self.call.node(position), self.inputs)
    }

    /// Evaluates an argument and converts it.
    pub fn get<T>(
        &self,
        position: usize,
        convert: impl Fn(&Value) -> Result<T, Problem>,
    ) -> Result<T, EarlyExit> {
        let value = self.value(position)?;
        convert(&value).map_err(|problem| self.error(position, problem))
    }

    /// Like [`Self::get`], but a blank or null argument gives `None`.
    pub fn optional<T>(
        &self,
        position: usize,
        convert: impl Fn(&Value) -> Result<T, Problem>,
    ) -> Result<Option<T>, EarlyExit> {
        self.get(position, |value| match value {
            Value::Null => Ok(None),
            value => convert(value).map(Some),
        })
    }

    /// Like [`Self::get`], but a null argument ends the call with a null result.
    pub fn non_null<T>(
        &self,
        position: usize,
        convert: impl Fn(&Value) -> Result<T, Problem>,
    ) -> Result<T, EarlyExit> {
        self.optional(position, convert)?.ok_or(EarlyExit::Null)
    }

    /// Returns the first argument as text. If it is null, the call ends with a null result.
    pub fn source(&self) -> Result<String, EarlyExit> {
        self.non_null(0, Value::to_text)
    }

    /// Returns an argument as text. Null becomes `""`.
    pub fn text(&self, position: usize) -> Result<String, EarlyExit> {
        self.get(position, Value::to_text)
    }

    /// Returns an argument as a date format. Only a constant one was compiled at load time.
    pub fn date_format(&self, position: usize) -> Result<Cow<'a, DateFormat>, EarlyExit> {
        if let Node::Format(format) = self.call.node(position) {
            return Ok(Cow::Borrowed(format));
        }

        DateFormat::new(&self.text(position)?)
            .map(Cow::Owned)
            .map_err(|_| self.error(position, "is not a valid date format"))
    }

    /// Appends to a result, unless that would make it too large. A function whose result can be
    /// many times its input uses this, so that it fails before it allocates.
    pub fn push_bounded(&self, result: &mut String, piece: &str) -> Result<(), EarlyExit> {
        if result.len() + piece.len() > MAX_RESULT_BYTES {
            return Err(self.too_large().into());
        }
        result.push_str(piece);
        Ok(())
    }

    /// Builds an error about one argument.
    pub fn error(&self, position: usize, problem: Problem) -> EarlyExit {
        let function = self.call.function;
        EarlyExit::Failed(EvalError::Invalid {
            function: function.name,
            subject: function.parameter_name(position),
            problem,
        })
    }

    pub fn too_large(&self) -> EvalError {
        EvalError::Invalid {
            function: self.call.function.name,
            subject: "the result",
            problem: "is larger than 1 MiB",
        }
    }
}
