//! Functions for conditions and nulls.

use crate::mapping::expression::ast::{Call, Node};
use crate::mapping::expression::error::{EvalError, ParseError};
use crate::mapping::expression::eval::{Arguments, EarlyExit};
use crate::mapping::expression::value::Value;

/// The position of Switch's `default` argument.
const DEFAULT: usize = 1;
/// The position of Switch's first key. Keys and values alternate from here.
const FIRST_KEY: usize = 2;

pub fn iif(arguments: &Arguments) -> Result<Value, EarlyExit> {
    if arguments.get(0, Value::to_bool)? {
        arguments.value(1)
    } else {
        arguments.value(2)
    }
}

pub fn switch(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let source = arguments.text(0)?;
    for position in (FIRST_KEY..arguments.count()).step_by(2) {
        let key = match arguments.call.node(position) {
            Node::Number { literal, .. } => literal.clone(),
            _ => arguments.text(position)?,
        };
        if key == source {
            return arguments.value(position + 1);
        }
    }
    arguments.value(DEFAULT)
}

pub fn check_switch(call: &Call) -> Result<(), ParseError> {
    let count = call.arguments.len();
    if !count.is_multiple_of(2) {
        let problem =
            "takes a source, a default (which may be blank), then keys and values in pairs";
        return Err(call.error(problem));
    }

    for position in (FIRST_KEY..count).step_by(2) {
        if call.is_blank(position) {
            let problem = "must not be blank; \"\" matches null and empty text";
            return Err(call.argument_error(position, problem));
        }
    }
    Ok(())
}

pub fn coalesce(arguments: &Arguments) -> Result<Value, EarlyExit> {
    for position in 0..arguments.count() {
        let value = arguments.value(position)?;
        if value != Value::Null {
            return Ok(value);
        }
    }
    Ok(Value::Null)
}

pub fn is_null(arguments: &Arguments) -> Result<Value, EarlyExit> {
    Ok(Value::Bool(arguments.value(0)? == Value::Null))
}

pub fn is_null_or_empty(arguments: &Arguments) -> Result<Value, EarlyExit> {
    Ok(Value::Bool(arguments.value(0)?.is_null_or_empty()))
}

pub fn is_present(arguments: &Arguments) -> Result<Value, EarlyExit> {
    Ok(Value::Bool(!arguments.value(0)?.is_null_or_empty()))
}

pub fn is_string(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let value = arguments.value(0)?;
    Ok(Value::Bool(!matches!(value, Value::Null | Value::List(_))))
}

/// This is not the opposite of CBool. Entra gives True for everything but True, including numbers.
pub fn not(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let is_true = arguments.text(0)?.eq_ignore_ascii_case("true");
    Ok(Value::Bool(!is_true))
}

pub fn to_bool(arguments: &Arguments) -> Result<Value, EarlyExit> {
    arguments.get(0, Value::to_bool).map(Value::Bool)
}

pub fn bit_and(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let value = arguments.non_null(0, Value::to_integer)?;
    let mask = arguments.non_null(1, Value::to_integer)?;
    Ok(Value::Integer(value & mask))
}

pub fn ignore_flow_if_null_or_empty(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let value = arguments.value(0)?;
    if value.is_null_or_empty() {
        Err(EarlyExit::IgnoreFlow)
    } else {
        Ok(value)
    }
}

pub fn ignore_attribute_flow(_: &Arguments) -> Result<Value, EarlyExit> {
    Err(EarlyExit::IgnoreFlow)
}

pub fn ignore_object_flow(_: &Arguments) -> Result<Value, EarlyExit> {
    Err(EvalError::ObjectIgnored.into())
}

#[cfg(test)]
mod tests {
    use crate::mapping::expression::tests::{assert_parse_errors, assert_results};

    #[test]
    fn only_the_chosen_branch_runs() {
        assert_results(&[
            (r#"IIF([dept]="Ops", "1", "0")"#, r#""1""#),
            (r#"IIF(Len([surname])>5, "long", "short")"#, r#""short""#),
            (
                r#"IIF(IsPresent([title]), CDate([dept]), "none")"#,
                r#""none""#,
            ),
            ("IIF([title], 1, 2)", "2"),
            ("IIF([dept], 1, 2)", "error"),
            (r#"Switch([dept], "99", "Ops", "10")"#, r#""10""#),
            (r#"Switch([title], [title], "", "Staff")"#, r#""Staff""#),
            (r#"Switch([dept], , "ops", "10")"#, "null"),
            (r#"Switch([dept], "99", "Ops", )"#, "null"),
            (r#"Switch([dept], CDate([dept]), "Ops", 1, "Ops", 2)"#, "1"),
            (r#"Switch("007", , 7, "short", 007, "long")"#, r#""long""#),
            (
                r#"Switch([active], , "False", "True", "True", "False")"#,
                r#""False""#,
            ),
            (
                r#"switch(IsNullorEmpty([title]), "no", "True", "yes")"#,
                r#""yes""#,
            ),
            ("Coalesce([title], [dept])", r#""Ops""#),
            ("Coalesce([dept], CDate([dept]))", r#""Ops""#),
            (r#"Coalesce("", [dept])"#, r#""""#),
            ("Coalesce([title], )", "null"),
        ]);
    }

    #[test]
    fn predicates_tell_null_from_empty() {
        assert_results(&[
            ("IsNull([title])", "True"),
            (r#"IsNull("")"#, "False"),
            ("IsNull(ToLower([title]))", "True"),
            (r#"IsNullOrEmpty("")"#, "True"),
            (r#"IsNullOrEmpty(Split("", ","))"#, "True"),
            ("IsPresent([mail])", "True"),
            ("IsString([dept])", "True"),
            ("IsString([title])", "False"),
            ("IsString([aliases])", "False"),
            (r#"Not("True")"#, "False"),
            (r#"Not("tRUE")"#, "False"),
            (r#"Not("False")"#, "True"),
            ("Not(1)", "True"),
            ("Not([title])", "True"),
            (r#"CBool([dept]="HR")"#, "False"),
            ("CBool(4)", "True"),
            (r#"CBool("0")"#, "False"),
            (r#"CBool("TRUE")"#, "True"),
            ("CBool([title])", "False"),
            ("BitAnd(514, &H2)", "2"),
            ("BitAnd(&H0C, &H0A)", "8"),
            ("BitAnd(-1, &H100000000)", "4294967296"),
            ("BitAnd([title], 2)", "null"),
        ]);
    }

    #[test]
    fn ignoring_the_flow_ends_the_whole_expression() {
        assert_results(&[
            ("IgnoreFlowIfNullOrEmpty([title])", "nothing"),
            ("IgnoreFlowIfNullOrEmpty([dept])", r#""Ops""#),
            (r#"Join("-", "a", IgnoreFlowIfNullOrEmpty(""))"#, "nothing"),
            (
                r#"IIF([active], "a", IgnoreFlowIfNullOrEmpty(""))"#,
                r#""a""#,
            ),
        ]);
    }

    #[test]
    fn switch_needs_whole_pairs() {
        assert_parse_errors(&[
            ("Switch([a], 0)", 0, "key is missing"),
            ("Switch([a], 1, 2)", 0, "in pairs"),
            ("Switch([a], , 1, 2, 3)", 0, "in pairs"),
            ("Switch([a], , 1, 2, , 3)", 20, "key must not be blank"),
        ]);
    }
}
