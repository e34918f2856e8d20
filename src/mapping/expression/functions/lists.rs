//! Functions on multi-valued attributes.

use std::collections::HashSet;

use super::super::eval::{Arguments, MAX_RESULT_BYTES, Outcome};
use super::super::value::Value;

pub fn split(arguments: &Arguments) -> Outcome {
    let source = arguments.source()?;
    let delimiter = arguments.text(1)?;
    if source.is_empty() {
        return Ok(Value::List(Vec::new()));
    }
    // Rust would split between all characters at an empty delimiter; .NET does not split at all.
    if delimiter.is_empty() {
        return Ok(Value::List(vec![source.trim().to_owned()]));
    }
    if source.matches(&delimiter).count() > MAX_RESULT_BYTES / size_of::<String>() {
        return Err(arguments.too_large());
    }
    Ok(Value::List(
        source
            .split(&delimiter)
            .map(|item| item.trim().to_owned())
            .collect(),
    ))
}

pub fn item(arguments: &Arguments) -> Outcome {
    let items = arguments.main(0, Value::to_list)?;
    let index = arguments.get(1, Value::to_position)?;
    Ok(items
        .into_iter()
        .nth(index)
        .map_or(Value::Null, Value::Text))
}

pub fn count(arguments: &Arguments) -> Outcome {
    Ok(Value::from_count(arguments.get(0, Value::to_list)?.len()))
}

pub fn remove_duplicates(arguments: &Arguments) -> Outcome {
    let items = arguments.main(0, Value::to_list)?;
    let mut seen = HashSet::new();
    Ok(Value::List(
        items
            .iter()
            .filter(|item| seen.insert(*item))
            .cloned()
            .collect(),
    ))
}

#[cfg(test)]
mod tests {
    use super::super::super::tests::assert_results;

    #[test]
    fn lists_are_made_and_taken_apart() {
        assert_results(&[
            (r#"Split("hr;it", ";")"#, r#"["hr", "it"]"#),
            (r#"Split("a, b,,c", ",")"#, r#"["a", "b", "", "c"]"#),
            (r#"Split("a:b::c", "::")"#, r#"["a:b", "c"]"#),
            (r#"Split("ab", "")"#, r#"["ab"]"#),
            (r#"Split("", ",")"#, "[]"),
            (r#"Split([title], ",")"#, "null"),
            ("Item([aliases], 2)", r#""k@example.com""#),
            ("Item([aliases], 4)", "null"),
            ("Item([dept], 1)", r#""Ops""#),
            ("Count([aliases])", "3"),
            ("Count([dept])", "1"),
            ("Count([title])", "0"),
            (
                "RemoveDuplicates([aliases])",
                r#"["a@example.com", "k@example.com"]"#,
            ),
            (
                r#"RemoveDuplicates(Split("b,B,a,b", ","))"#,
                r#"["b", "B", "a"]"#,
            ),
        ]);
    }
}
