//! Functions on multi-valued attributes.

use std::collections::HashSet;

use crate::mapping::expression::eval::{Arguments, EarlyExit, MAX_RESULT_BYTES};
use crate::mapping::expression::value::Value;

pub fn split(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let source = arguments.source()?;
    let delimiter = arguments.text(1)?;

    if source.is_empty() {
        return Ok(Value::List(Vec::new()));
    }
    // With an empty delimiter, Rust would split between all characters. .NET does not split.
    if delimiter.is_empty() {
        return Ok(Value::List(vec![source.trim().to_owned()]));
    }

    // Check the number of items before they are allocated.
    if source.matches(&delimiter).count() > MAX_RESULT_BYTES / size_of::<String>() {
        return Err(arguments.too_large().into());
    }

    let items = source.split(&delimiter).map(|item| item.trim().to_owned());
    Ok(Value::List(items.collect()))
}

pub fn item(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let items = arguments.non_null(0, Value::to_list)?;
    let index = arguments.get(1, Value::to_index)?;

    let item = items.into_iter().nth(index);
    Ok(item.map_or(Value::Null, Value::Text))
}

pub fn count(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let items = arguments.get(0, Value::to_list)?;
    Ok(Value::from_count(items.len()))
}

pub fn remove_duplicates(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let items = arguments.non_null(0, Value::to_list)?;

    let mut seen = HashSet::new();
    let distinct = items.iter().filter(|item| seen.insert(*item));
    Ok(Value::List(distinct.cloned().collect()))
}

#[cfg(test)]
mod tests {
    use crate::mapping::expression::tests::assert_results;

    #[test]
    fn lists_are_split_indexed_counted_and_deduplicated() {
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
