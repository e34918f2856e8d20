//! Checks a call against its function's signature at load time, and validates or compiles its
//! constant arguments.

use super::ast::{Argument, Call, Node};
use super::dotnet::culture::Culture;
use super::dotnet::date_format::{DateFormat, Styles};
use super::dotnet::pattern::Pattern;
use super::error::{ParseError, Problem};
use super::functions::{self, Interval, ParameterType, Presence};
use super::value::Value;

pub fn check_call(call: &mut Call) -> Result<(), ParseError> {
    insert_omitted_styles(call);
    check_required_arguments(call)?;
    for position in 0..call.arguments.len() {
        check_argument(call, position)?;
    }
    (call.function.check)(call)
}

/// Older Entra exports call FormatDateTime without its second parameter, `styles`.
fn insert_omitted_styles(call: &mut Call) {
    if call.function.name == "FormatDateTime" && call.arguments.len() == 3 && !call.is_blank(1) {
        let styles = Argument {
            offset: call.offset,
            node: Node::Blank,
        };
        call.arguments.insert(1, styles);
    }
}

fn check_required_arguments(call: &Call) -> Result<(), ParseError> {
    for (position, parameter) in call.function.parameters.iter().enumerate() {
        if parameter.presence == Presence::Required && call.is_blank(position) {
            let signature = call.function.signature();
            let problem = if position < call.arguments.len() {
                format!("must not be blank in {signature}")
            } else {
                format!("is missing in {signature}")
            };
            return Err(call.argument_error(position, &problem));
        }
    }
    Ok(())
}

/// Checks one argument, and replaces it with its compiled form if it has one.
fn check_argument(call: &mut Call, position: usize) -> Result<(), ParseError> {
    let Some(parameter) = call.function.parameter(position) else {
        let signature = call.function.signature();
        return Err(call.error(&format!("has too many arguments; it is {signature}")));
    };

    let compiled = compile(call.node(position), parameter.value_type)
        .map_err(|problem| call.argument_error(position, &problem))?;
    if let Some(node) = compiled
        && let Some(argument) = call.arguments.get_mut(position)
    {
        argument.node = node;
    }
    Ok(())
}

/// Validates a constant argument, and returns the node that should replace it, if any.
fn compile(node: &Node, value_type: ParameterType) -> Result<Option<Node>, String> {
    if value_type == ParameterType::Text
        && let Node::Number { literal, .. } = node
    {
        return Ok(Some(Node::Constant(Value::Text(literal.clone()))));
    }

    let Some(value) = node.constant() else {
        // A pattern built from attributes would let a client choose how much work the gateway does.
        if value_type == ParameterType::Pattern && !matches!(node, Node::Blank) {
            return Err("must be a constant string".to_owned());
        }
        return Ok(None);
    };

    match value_type {
        ParameterType::Pattern => {
            let pattern = Pattern::new(&value.to_text()?)?;
            Ok(Some(Node::Pattern(Box::new(pattern))))
        }
        ParameterType::Format => {
            let format = DateFormat::new(&value.to_text()?)
                .map_err(|cause| format!("is not valid: {cause}"))?;
            Ok(Some(Node::Format(format)))
        }
        _ => {
            validate(value, value_type)?;
            Ok(None)
        }
    }
}

/// Tries the conversion that will be made at run time, so that the two cannot disagree.
fn validate(value: &Value, value_type: ParameterType) -> Result<(), Problem> {
    match value_type {
        ParameterType::Any | ParameterType::Text => Ok(()),
        // Compiling these validates them.
        ParameterType::Pattern | ParameterType::Format => Ok(()),
        ParameterType::Integer => value.to_integer().map(drop),
        ParameterType::Count => value.to_count().map(drop),
        ParameterType::Position => value.to_index().map(drop),
        ParameterType::Condition => value.to_bool().map(drop),
        ParameterType::Date => value.to_date().map(drop),
        ParameterType::Interval => Interval::from_value(value).map(drop),
        ParameterType::Culture => Culture::from_value(value).map(drop),
        ParameterType::Styles => Styles::from_value(value).map(drop),
        ParameterType::CompareType => functions::ignores_case(value).map(drop),
    }
}

#[cfg(test)]
mod tests {
    use crate::mapping::expression::tests::assert_parse_errors;

    #[test]
    fn calls_must_fit_their_signature() {
        assert_parse_errors(&[
            (
                "Left([a])",
                0,
                "Left: count is missing in Left(string, count)",
            ),
            ("Left( , 2)", 6, "Left: string must not be blank"),
            ("Left([a], 1, 2)", 0, "too many arguments"),
            ("Now(1)", 0, "it is Now()"),
            ("ToLower()", 0, "ToLower(source, culture?)"),
            (r#"Join(",")"#, 0, "Join(separator, source, ...)"),
            ("SelectUniqueValue([a])", 0, "rule2 is missing"),
            (
                r#"FormatDateTime([a], , "d")"#,
                0,
                "outputFormat is missing",
            ),
        ]);
    }

    #[test]
    fn constants_are_checked_at_load() {
        assert_parse_errors(&[
            (r#"Left([a], "two")"#, 10, "whole number"),
            ("Left([a], 2.5)", 10, "whole number"),
            ("Mid([a], 0, 1)", 9, "count from 1"),
            ("Mid([a], 1, -1)", 12, "must not be negative"),
            ("Item([a], 0)", 10, "count from 1"),
            (r#"IIF("maybe", 1, 2)"#, 4, "True, False"),
            (r#"CDate("2025-02-30")"#, 6, "must be a date"),
            (r#"DateAdd("w", 1, [a])"#, 8, "ww"),
            (r#"ToLower([a], "Turkish")"#, 13, "tr-TR"),
            (r#"InStr([a], "b", 1, "fuzzy")"#, 19, "vbTextCompare"),
            (
                r#"FormatDateTime([a], "Lenient", "d", "d")"#,
                20,
                "DateTimeStyles",
            ),
            (
                r#"FormatDateTime([a], , "yyyy'", "d")"#,
                22,
                "inputFormat is not valid",
            ),
            (r#"Replace([a], , [b], , "", , )"#, 15, "constant string"),
        ]);
    }
}
