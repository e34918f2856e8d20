//! Tests of the module as a whole, and the table runners that each file's own tests share.

mod documentation;
mod fuzz;

use super::{Expression, Value};

/// Returns the expression's inputs for the sample person of `docs/expressions.md`.
pub fn sample_inputs(expression: &Expression) -> Vec<Value> {
    let text = |text: &str| Value::Text(text.to_owned());
    let attribute = |name: &str| match name {
        "givenName" => text("Ada"),
        "surname" => text("King"),
        "mail" => text("ada.king@example.com"),
        "dept" => text("Ops"),
        "active" => Value::Bool(true),
        "aliases" => Value::List(
            ["a@example.com", "k@example.com", "a@example.com"]
                .map(String::from)
                .into(),
        ),
        "title" => Value::Null,
        other => panic!("the sample person has no {other}"),
    };
    expression
        .references()
        .iter()
        .map(|reference| attribute(&reference.name))
        .collect()
}

/// Evaluates an expression for the sample person, and writes the result as the manual does.
fn result_of(text: &str) -> String {
    let expression = Expression::parse(text).unwrap_or_else(|error| panic!("{text}: {error}"));
    match expression.evaluate(&sample_inputs(&expression)) {
        Err(_) => "error".to_owned(),
        Ok(None) => "nothing".to_owned(),
        Ok(Some(Value::Null)) => "null".to_owned(),
        Ok(Some(Value::Text(text))) => format!("\"{text}\""),
        Ok(Some(Value::List(items))) => format!("{items:?}"),
        Ok(Some(other)) => other.to_text().unwrap(),
    }
}

/// Each case is an expression and its result.
#[track_caller]
pub fn assert_results(cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        assert_eq!(result_of(text), *expected, "{text}");
    }
}

/// Each case is an expression, the offset of its error, and a part of the message.
#[track_caller]
pub fn assert_parse_errors(cases: &[(&str, usize, &str)]) {
    for (text, offset, expected) in cases {
        let error = Expression::parse(text).expect_err(text);
        assert!(error.to_string().contains(expected), "{text}: {error}");
        assert_eq!(error.offset, *offset, "{text}: {error}");
    }
}

/// Each case is a source, a pattern, a replacement and the result.
#[track_caller]
pub fn assert_replacements(cases: &[(&str, &str, &str, &str)]) {
    for (source, pattern, replacement, expected) in cases {
        let text = format!(
            "Replace({}, , {}, , {}, , )",
            quote(source),
            quote(pattern),
            quote(replacement)
        );
        assert_eq!(result_of(&text), format!("\"{expected}\""), "{text}");
    }
}

fn quote(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\""))
}

fn error_message(text: &str, input: &str) -> String {
    Expression::parse(text)
        .unwrap()
        .evaluate(&[Value::Text(input.to_owned())])
        .expect_err(text)
        .to_string()
}

#[test]
fn an_expression_reports_its_effects() {
    for (text, redacted, repeatable, selects_unique) in [
        ("ToLower([a])", false, true, false),
        ("IIF(1 = Redact([a]), 1, 2)", true, true, false),
        ("CBool(Now() > [a])", false, false, false),
        ("Left(Guid(), 8)", false, false, false),
        ("Redact(RandomString(8, 0, 0, 0, 0))", true, false, false),
        ("SelectUniqueValue([a], [b])", false, false, true),
    ] {
        let expression = Expression::parse(text).unwrap();
        let effects = (
            expression.is_redacted(),
            expression.is_repeatable(),
            expression.selects_unique(),
        );
        assert_eq!(effects, (redacted, repeatable, selects_unique), "{text}");
    }
}

#[test]
fn an_expression_can_be_shared_between_threads() {
    let expression = std::sync::Arc::new(Expression::parse("IsNull([absent])").unwrap());
    let result = std::thread::spawn(move || expression.evaluate(&[]))
        .join()
        .unwrap();
    assert_eq!(result.unwrap(), Some(Value::Bool(true)));
}

#[test]
fn errors_name_the_function_and_never_the_value() {
    for (text, expected) in [
        (
            "ToLower(Left(1, [a]))",
            "Left: count must be a whole number",
        ),
        (
            "CDate([a])",
            "CDate: value must be a date in ISO 8601 or M/d/yyyy form",
        ),
        (
            r#"FormatDateTime([a], , "d", "d")"#,
            "FormatDateTime: source does not match inputFormat",
        ),
        (
            r#"FormatDateTime("1", , [a], "d")"#,
            "FormatDateTime: inputFormat is not a valid date format",
        ),
    ] {
        assert_eq!(error_message(text, "hunter2'"), expected);
    }
}

#[test]
fn results_cannot_grow_without_bound() {
    let input = "a".repeat(100_000);
    for (function, text) in [
        ("Replace", r#"Replace([a], "a", , , [a], , )"#.to_owned()),
        ("Replace", r#"Replace([a], "a", , , , , [a])"#.to_owned()),
        ("Replace", r#"Replace([a], , "", , "$_", , )"#.to_owned()),
        (
            "Replace",
            r#"Replace([a], , "(?<g>a)", "g", [a], , )"#.to_owned(),
        ),
        (
            "Replace",
            r#"Replace([a], , "(x)?", , Replace([a], "a", , , "$1", , ), , )"#.to_owned(),
        ),
        ("Split", r#"Split([a], "a")"#.to_owned()),
        ("Join", format!("Join([a]{})", ", 1".repeat(3_000))),
        (
            "SelectUniqueValue",
            format!("SelectUniqueValue([a]{})", ", [a]".repeat(1_000)),
        ),
        (
            "ConvertToUTF8Hex",
            format!("{}[a]{}", "ConvertToUTF8Hex(".repeat(60), ")".repeat(60)),
        ),
    ] {
        assert_eq!(
            error_message(&text, &input),
            format!("{function}: the result is larger than 1 MiB")
        );
    }
}
