//! Holds a call against its function's signature, and checks or compiles the arguments that are constant.

use super::dotnet::culture::Culture;
use super::dotnet::date_format::{DateFormat, Styles};
use super::dotnet::pattern::Pattern;
use super::error::ParseError;
use super::functions::{self, Interval, Kind, Presence};
use super::tree::{Argument, Call, Node};
use super::value::Value;

pub fn call(mut call: Call) -> Result<Call, ParseError> {
    // Older exports have FormatDateTime without its second parameter.
    if call.function.name == "FormatDateTime" && call.arguments.len() == 3 && !call.is_blank(1) {
        call.arguments.insert(
            1,
            Argument {
                offset: call.offset,
                node: Node::Blank,
            },
        );
    }
    check_presence(&call)?;
    for position in 0..call.arguments.len() {
        let Some(parameter) = call.function.parameter(position) else {
            return Err(call.refuse(&format!(
                "has too many arguments; it is {}",
                call.function.signature()
            )));
        };
        let compiled = compile(call.node(position), parameter.kind)
            .map_err(|problem| call.refuse_argument(position, &problem))?;
        if let (Some(node), Some(argument)) = (compiled, call.arguments.get_mut(position)) {
            argument.node = node;
        }
    }
    (call.function.check)(&call)?;
    Ok(call)
}

fn check_presence(call: &Call) -> Result<(), ParseError> {
    for (position, parameter) in call.function.parameters.iter().enumerate() {
        if parameter.presence == Presence::Required && call.is_blank(position) {
            let state = if position < call.arguments.len() {
                "must not be blank"
            } else {
                "is missing"
            };
            return Err(call.refuse_argument(
                position,
                &format!("{state} in {}", call.function.signature()),
            ));
        }
    }
    Ok(())
}

/// Gives the node that should take this one's place, if any. Constants go through the same conversions as at run
/// time, so the two cannot disagree.
fn compile(node: &Node, kind: Kind) -> Result<Option<Node>, String> {
    if let (Node::Number { written, .. }, Kind::Text) = (node, kind) {
        return Ok(Some(Node::Constant(Value::Text(written.clone()))));
    }
    let Some(value) = node.constant() else {
        // A pattern built from attributes would let a client choose how much work the gateway does.
        if kind == Kind::Pattern && !matches!(node, Node::Blank) {
            return Err("must be a constant string".to_owned());
        }
        return Ok(None);
    };
    match kind {
        Kind::Pattern => {
            return Ok(Some(Node::Pattern(Box::new(Pattern::new(
                &value.to_text()?,
            )?))));
        }
        Kind::Format => {
            let format = DateFormat::new(&value.to_text()?)
                .map_err(|cause| format!("is not valid: {cause}"))?;
            return Ok(Some(Node::Format(format)));
        }
        Kind::Any | Kind::Text => Ok(()),
        Kind::Integer => value.to_integer().map(drop),
        Kind::Count => value.to_count().map(drop),
        Kind::Position => value.to_position().map(drop),
        Kind::Condition => value.to_bool().map(drop),
        Kind::Date => value.to_date().map(drop),
        Kind::Interval => Interval::from_value(value).map(drop),
        Kind::Culture => Culture::from_value(value).map(drop),
        Kind::Styles => Styles::from_value(value).map(drop),
        Kind::CompareType => functions::ignores_case(value).map(drop),
    }?;
    Ok(None)
}

#[cfg(test)]
mod tests {
    use super::super::tests::assert_refusals;

    #[test]
    fn calls_must_fit_their_signature() {
        assert_refusals(&[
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
        assert_refusals(&[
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
