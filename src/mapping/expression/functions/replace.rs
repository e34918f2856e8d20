//! Replace: five functions under one name, told apart by which arguments are blank.

use std::ops::Range;

use super::super::dotnet::pattern::Pattern;
use super::super::dotnet::substitution::Substitution;
use super::super::error::{ParseError, Problem};
use super::super::eval::{Arguments, MAX_RESULT_BYTES, Outcome};
use super::super::tree::{Call, Node};
use super::super::value::Value;

const OLD_VALUE: usize = 1;
const PATTERN: usize = 2;
const GROUP: usize = 3;
const REPLACEMENT: usize = 4;
const ATTRIBUTE: usize = 5;
const TEMPLATE: usize = 6;

const NO_MODE: Problem = "must be followed by one of these, with the other arguments blank: \
    oldValue and replacementValue; oldValue and template; regexPattern and replacementValue; \
    regexPattern, regexGroupName and replacementValue; regexPattern, regexGroupName and replacementAttributeName";

enum Mode<'a> {
    Literal,
    Template,
    Matches(&'a Pattern),
    Group(&'a Pattern),
    Fallback(&'a Pattern),
}

impl Mode<'_> {
    fn of(call: &Call) -> Option<Mode<'_>> {
        let filled: Vec<usize> = (OLD_VALUE..=TEMPLATE)
            .filter(|position| !call.is_blank(*position))
            .collect();
        match (filled.as_slice(), call.node(PATTERN)) {
            ([OLD_VALUE, REPLACEMENT], _) => Some(Mode::Literal),
            ([OLD_VALUE, TEMPLATE], _) => Some(Mode::Template),
            ([PATTERN, REPLACEMENT], Node::Pattern(pattern)) => Some(Mode::Matches(pattern)),
            ([PATTERN, GROUP, REPLACEMENT], Node::Pattern(pattern)) => Some(Mode::Group(pattern)),
            ([PATTERN, GROUP, ATTRIBUTE], Node::Pattern(pattern)) => Some(Mode::Fallback(pattern)),
            _ => None,
        }
    }
}

pub fn check(call: &Call) -> Result<(), ParseError> {
    let constant = |position| call.node(position).constant();
    let fault = match Mode::of(call) {
        None => Some((0, NO_MODE.to_owned())),
        Some(Mode::Literal | Mode::Template) => constant(OLD_VALUE)
            .filter(|old| old.is_null_or_empty())
            .map(|_| (OLD_VALUE, "must not be empty".to_owned())),
        // .NET would copy a misspelt `${name}` into every value that it wrote.
        Some(Mode::Matches(pattern)) => {
            let replacement = constant(REPLACEMENT)
                .and_then(|value| value.to_text().ok())
                .unwrap_or_default();
            let unknown = Substitution::new(&replacement, pattern).unknown_group;
            unknown.map(|name| {
                (
                    REPLACEMENT,
                    format!("uses the group `{name}`, which regexPattern does not have"),
                )
            })
        }
        Some(Mode::Group(pattern) | Mode::Fallback(pattern)) => constant(GROUP)
            .and_then(|name| group(pattern, name).err())
            .map(|problem| (GROUP, problem.to_owned())),
    };
    fault.map_or(Ok(()), |(position, problem)| {
        Err(call.refuse_argument(position, &problem))
    })
}

pub fn replace(arguments: &Arguments) -> Outcome {
    match Mode::of(arguments.call).ok_or_else(|| arguments.fail(0, NO_MODE))? {
        Mode::Literal => replace_literal(
            arguments,
            &arguments.source()?,
            &arguments.text(REPLACEMENT)?,
        ),
        Mode::Template => {
            replace_literal(arguments, &arguments.text(TEMPLATE)?, &arguments.source()?)
        }
        Mode::Matches(pattern) => replace_matches(arguments, pattern),
        Mode::Group(pattern) => replace_group(arguments, pattern),
        Mode::Fallback(pattern) => fall_back(arguments, pattern),
    }
}

fn replace_literal(arguments: &Arguments, text: &str, replacement: &str) -> Outcome {
    let old = arguments.text(OLD_VALUE)?;
    if old.is_empty() {
        return Ok(Value::Text(text.to_owned()));
    }
    let edits = text
        .match_indices(&old)
        .map(|(start, _)| (start..start + old.len(), [replacement]));
    splice(arguments, text, edits)
}

fn replace_matches(arguments: &Arguments, pattern: &Pattern) -> Outcome {
    let source = arguments.source()?;
    let replacement = arguments.text(REPLACEMENT)?;
    let substitution = Substitution::new(&replacement, pattern);
    let edits = pattern
        .matches(&source)
        .map(|found| (found.range(), substitution.expand(found)));
    splice(arguments, &source, edits)
}

fn replace_group(arguments: &Arguments, pattern: &Pattern) -> Outcome {
    let source = arguments.source()?;
    let group = arguments.get(GROUP, |name| group(pattern, name))?;
    let replacement = arguments.text(REPLACEMENT)?;
    let ranges = pattern
        .matches(&source)
        .filter_map(|found| found.group_range(group));
    splice(
        arguments,
        &source,
        ranges.map(|range| (range, [replacement.as_str()])),
    )
}

fn fall_back(arguments: &Arguments, pattern: &Pattern) -> Outcome {
    let source = arguments.text(0)?;
    if !source.is_empty() {
        return Ok(Value::Text(source));
    }
    let other = arguments.main(ATTRIBUTE, Value::to_text)?;
    let group = arguments.get(GROUP, |name| group(pattern, name))?;
    let captured = pattern
        .matches(&other)
        .next()
        .and_then(|found| found.group(group));
    Ok(captured.map_or(Value::Null, |text| Value::Text(text.to_owned())))
}

fn group(pattern: &Pattern, name: &Value) -> Result<usize, Problem> {
    pattern
        .group_number(&name.to_text()?)
        .ok_or("must name a group of regexPattern")
}

/// Copies `text`, putting each edit's pieces in place of its range. The ranges ascend and do not overlap.
fn splice<'a>(
    arguments: &Arguments,
    text: &str,
    edits: impl Iterator<Item = (Range<usize>, impl IntoIterator<Item = &'a str>)>,
) -> Outcome {
    let mut result = String::new();
    let mut copied = 0;
    // Empty pieces take time but no space, so the limit on size alone would not end a long run of them.
    let mut pieces_left = MAX_RESULT_BYTES;
    for (range, pieces) in edits {
        arguments.push(
            &mut result,
            text.get(copied..range.start).unwrap_or_default(),
        )?;
        for piece in pieces {
            pieces_left = pieces_left
                .checked_sub(1)
                .ok_or_else(|| arguments.too_large())?;
            arguments.push(&mut result, piece)?;
        }
        copied = range.end;
    }
    arguments.push(&mut result, text.get(copied..).unwrap_or_default())?;
    Ok(Value::Text(result))
}

#[cfg(test)]
mod tests {
    use super::super::super::tests::{assert_refusals, assert_results};

    #[test]
    fn the_filled_arguments_choose_the_mode() {
        assert_results(&[
            (
                r#"Replace([mail], ".", , , "_", , )"#,
                r#""ada_king@example_com""#,
            ),
            (r#"Replace([dept], "p", , , "")"#, r#""Os""#),
            (r#"Replace([dept], "o", , , "$&", , )"#, r#""Ops""#),
            (r#"Replace([dept], [title], , , "x", , )"#, r#""Ops""#),
            (r#"Replace([title], "a", , , "b", , )"#, "null"),
            (
                r#"Replace([dept], "{d}", , , , , "ou={d},dc=example")"#,
                r#""ou=Ops,dc=example""#,
            ),
            (r#"Replace([title], "{d}", , , , , "ou={d}")"#, "null"),
            (
                r#"Replace([mail], , "(?<u>[^@]+)@.*", , "corp/${u}", , )"#,
                r#""corp/ada.king""#,
            ),
            (
                r#"Replace("+1 (555) 01", , "[()\\s-]+", , "", , )"#,
                r#""+155501""#,
            ),
            (
                r#"Replace([mail], , "(?<d>@.*)", "d", "@example.org", , )"#,
                r#""ada.king@example.org""#,
            ),
            (
                r#"Replace("a1 b a2", , "[ab](?<n>\\d)?", "n", "$&", , )"#,
                r#""a$& b a$&""#,
            ),
            (
                r#"Replace([title], , "^(?<f>[a-z]+)", "f", , [mail], )"#,
                r#""ada""#,
            ),
            (
                r#"Replace([dept], , "^(?<f>[a-z]+)", "f", , [mail], )"#,
                r#""Ops""#,
            ),
            (
                r#"Replace([title], , "(?<f>\\d)", "f", , [mail], )"#,
                "null",
            ),
            (r#"Replace([mail], , "(?<f>a)", [dept], "x", , )"#, "error"),
        ]);
    }

    #[test]
    fn mistakes_are_found_at_load() {
        assert_refusals(&[
            (
                r#"Replace([a], "x", "y")"#,
                8,
                "oldValue and replacementValue",
            ),
            (
                r#"Replace([a], "x", , , , , )"#,
                8,
                "oldValue and replacementValue",
            ),
            (
                r#"Replace([a], "", , , "y", , )"#,
                13,
                "oldValue must not be empty",
            ),
            (
                r#"Replace([a], , "(", , "y", , )"#,
                15,
                "regexPattern is not a valid regular expression: unclosed group",
            ),
            (
                r#"Replace([a], , "(?<g>x)", "G", "y", , )"#,
                26,
                "must name a group",
            ),
            (
                r#"Replace([a], , "(?<g>x)", , "${h}", , )"#,
                28,
                "the group `h`",
            ),
        ]);
    }
}
