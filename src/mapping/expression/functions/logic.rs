//! Conditions and nulls.

use super::super::error::ParseError;
use super::super::eval::{Arguments, Outcome, Stop};
use super::super::tree::{Call, Node};
use super::super::value::Value;

/// Switch's pairs follow its source and default.
const FIRST_KEY: usize = 2;

pub fn iif(arguments: &Arguments) -> Outcome {
    arguments.value(if arguments.get(0, Value::to_bool)? {
        1
    } else {
        2
    })
}

pub fn switch(arguments: &Arguments) -> Outcome {
    let source = arguments.text(0)?;
    for position in (FIRST_KEY..arguments.count()).step_by(2) {
        let key = match arguments.call.node(position) {
            Node::Number { written, .. } => written.clone(),
            _ => arguments.text(position)?,
        };
        if key == source {
            return arguments.value(position + 1);
        }
    }
    arguments.value(1)
}

pub fn check_switch(call: &Call) -> Result<(), ParseError> {
    let count = call.arguments.len();
    if !count.is_multiple_of(2) {
        return Err(call.refuse(
            "takes a source, a default (which may be blank), then keys and values in pairs",
        ));
    }
    match (FIRST_KEY..count)
        .step_by(2)
        .find(|key| call.is_blank(*key))
    {
        Some(key) => {
            Err(call.refuse_argument(key, "must not be blank; \"\" matches null and empty text"))
        }
        None => Ok(()),
    }
}

pub fn coalesce(arguments: &Arguments) -> Outcome {
    (0..arguments.count())
        .map(|position| arguments.value(position))
        .find(|outcome| !matches!(outcome, Ok(Value::Null)))
        .unwrap_or(Ok(Value::Null))
}

pub fn is_null(arguments: &Arguments) -> Outcome {
    Ok(Value::Bool(arguments.value(0)? == Value::Null))
}

pub fn is_null_or_empty(arguments: &Arguments) -> Outcome {
    Ok(Value::Bool(arguments.value(0)?.is_null_or_empty()))
}

pub fn is_present(arguments: &Arguments) -> Outcome {
    Ok(Value::Bool(!arguments.value(0)?.is_null_or_empty()))
}

pub fn is_string(arguments: &Arguments) -> Outcome {
    Ok(Value::Bool(!matches!(
        arguments.value(0)?,
        Value::Null | Value::List(_)
    )))
}

/// Not the opposite of CBool: Entra gives True for everything but True, numbers included.
pub fn not(arguments: &Arguments) -> Outcome {
    Ok(Value::Bool(
        !arguments.text(0)?.eq_ignore_ascii_case("true"),
    ))
}

pub fn to_bool(arguments: &Arguments) -> Outcome {
    arguments.get(0, Value::to_bool).map(Value::Bool)
}

pub fn bit_and(arguments: &Arguments) -> Outcome {
    Ok(Value::Integer(
        arguments.main(0, Value::to_integer)? & arguments.main(1, Value::to_integer)?,
    ))
}

pub fn ignore_flow_if_null_or_empty(arguments: &Arguments) -> Outcome {
    let value = arguments.value(0)?;
    if value.is_null_or_empty() {
        Err(Stop::IgnoreFlow)
    } else {
        Ok(value)
    }
}

#[cfg(test)]
mod tests {
    use super::super::super::tests::{assert_refusals, assert_results};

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
        assert_refusals(&[
            ("Switch([a], 0)", 0, "key is missing"),
            ("Switch([a], 1, 2)", 0, "in pairs"),
            ("Switch([a], , 1, 2, 3)", 0, "in pairs"),
            ("Switch([a], , 1, 2, , 3)", 20, "key must not be blank"),
        ]);
    }
}
