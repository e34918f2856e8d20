//! Replace, which is five functions under one name. Which arguments are blank decides its mode.

use std::ops::Range;

use crate::mapping::expression::ast::{Call, Node};
use crate::mapping::expression::dotnet::pattern::Pattern;
use crate::mapping::expression::dotnet::substitution::Substitution;
use crate::mapping::expression::error::{ParseError, Problem};
use crate::mapping::expression::eval::{Arguments, EarlyExit, MAX_RESULT_BYTES};
use crate::mapping::expression::value::Value;

// The positions of the arguments.
const SOURCE: usize = 0;
const OLD_VALUE: usize = 1;
const PATTERN: usize = 2;
const GROUP: usize = 3;
const REPLACEMENT: usize = 4;
const ATTRIBUTE: usize = 5;
const TEMPLATE: usize = 6;

const NO_MODE: Problem = "must be followed by one of these, with the other arguments blank: \
    oldValue and replacementValue; oldValue and template; regexPattern and replacementValue; \
    regexPattern, regexGroupName and replacementValue; \
    regexPattern, regexGroupName and replacementAttributeName";

enum Mode<'a> {
    /// Replaces each `oldValue` in the source with `replacementValue`.
    Literal,
    /// Replaces each `oldValue` in `template` with the source.
    Template,
    /// Replaces each match with `replacementValue`, in which `$` tokens are expanded.
    Matches(&'a Pattern),
    /// Replaces one group of each match with `replacementValue`.
    Group(&'a Pattern),
    /// Gives the source, or if that is empty, one group of the first match in another attribute.
    Fallback(&'a Pattern),
}

impl Mode<'_> {
    fn from_call(call: &Call) -> Option<Mode<'_>> {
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
    match Mode::from_call(call) {
        None => Err(call.argument_error(SOURCE, NO_MODE)),
        Some(Mode::Literal | Mode::Template) => check_old_value(call),
        Some(Mode::Matches(pattern)) => check_replacement(call, pattern),
        Some(Mode::Group(pattern) | Mode::Fallback(pattern)) => check_group_name(call, pattern),
    }
}

fn check_old_value(call: &Call) -> Result<(), ParseError> {
    let old_value = call.node(OLD_VALUE).constant();
    if old_value.is_some_and(Value::is_null_or_empty) {
        return Err(call.argument_error(OLD_VALUE, "must not be empty"));
    }
    Ok(())
}

/// Rejects a misspelt `${name}`, which .NET would copy into every result as text.
fn check_replacement(call: &Call, pattern: &Pattern) -> Result<(), ParseError> {
    let replacement = call.constant_text(REPLACEMENT).unwrap_or_default();
    if let Some(name) = Substitution::new(&replacement, pattern).unknown_group {
        let problem = format!("uses the group `{name}`, which regexPattern does not have");
        return Err(call.argument_error(REPLACEMENT, &problem));
    }
    Ok(())
}

fn check_group_name(call: &Call, pattern: &Pattern) -> Result<(), ParseError> {
    if let Some(name) = call.node(GROUP).constant() {
        group_number(pattern, name).map_err(|problem| call.argument_error(GROUP, problem))?;
    }
    Ok(())
}

pub fn replace(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let Some(mode) = Mode::from_call(arguments.call) else {
        return Err(arguments.error(SOURCE, NO_MODE));
    };

    match mode {
        Mode::Literal => {
            let source = arguments.source()?;
            let replacement = arguments.text(REPLACEMENT)?;
            replace_literal(arguments, &source, &replacement)
        }
        Mode::Template => {
            let template = arguments.text(TEMPLATE)?;
            let source = arguments.source()?;
            replace_literal(arguments, &template, &source)
        }
        Mode::Matches(pattern) => replace_matches(arguments, pattern),
        Mode::Group(pattern) => replace_group(arguments, pattern),
        Mode::Fallback(pattern) => fall_back(arguments, pattern),
    }
}

fn replace_literal(
    arguments: &Arguments,
    text: &str,
    replacement: &str,
) -> Result<Value, EarlyExit> {
    let old = arguments.text(OLD_VALUE)?;
    if old.is_empty() {
        return Ok(Value::Text(text.to_owned()));
    }

    let edits = text
        .match_indices(&old)
        .map(|(start, _)| (start..start + old.len(), [replacement]));
    splice(arguments, text, edits)
}

fn replace_matches(arguments: &Arguments, pattern: &Pattern) -> Result<Value, EarlyExit> {
    let source = arguments.source()?;
    let replacement = arguments.text(REPLACEMENT)?;
    let substitution = Substitution::new(&replacement, pattern);

    let edits = pattern
        .matches(&source)
        .map(|found| (found.range(), substitution.expand(found)));
    splice(arguments, &source, edits)
}

fn replace_group(arguments: &Arguments, pattern: &Pattern) -> Result<Value, EarlyExit> {
    let source = arguments.source()?;
    let group = arguments.get(GROUP, |name| group_number(pattern, name))?;
    let replacement = arguments.text(REPLACEMENT)?;

    let edits = pattern
        .matches(&source)
        .filter_map(|found| found.group_range(group))
        .map(|range| (range, [replacement.as_str()]));
    splice(arguments, &source, edits)
}

fn fall_back(arguments: &Arguments, pattern: &Pattern) -> Result<Value, EarlyExit> {
    let source = arguments.text(SOURCE)?;
    if !source.is_empty() {
        return Ok(Value::Text(source));
    }

    let other = arguments.non_null(ATTRIBUTE, Value::to_text)?;
    let group = arguments.get(GROUP, |name| group_number(pattern, name))?;

    let captured = pattern
        .matches(&other)
        .next()
        .and_then(|found| found.group(group));
    Ok(captured.map_or(Value::Null, |text| Value::Text(text.to_owned())))
}

fn group_number(pattern: &Pattern, name: &Value) -> Result<usize, Problem> {
    pattern
        .group_number(&name.to_text()?)
        .ok_or("must name a group of regexPattern")
}

/// Copies `text`, with each edit's pieces in place of its range. The ranges must ascend and not
/// overlap.
fn splice<'a>(
    arguments: &Arguments,
    text: &str,
    edits: impl Iterator<Item = (Range<usize>, impl IntoIterator<Item = &'a str>)>,
) -> Result<Value, EarlyExit> {
    let mut result = String::new();
    let mut copied = 0;
    // Empty pieces take time but no space, so their number needs a limit of its own.
    let mut pieces_left = MAX_RESULT_BYTES;

    for (range, pieces) in edits {
        let unchanged = text.get(copied..range.start).unwrap_or_default();
        arguments.push_bounded(&mut result, unchanged)?;

        for piece in pieces {
            pieces_left = pieces_left
                .checked_sub(1)
                .ok_or_else(|| arguments.too_large())?;
            arguments.push_bounded(&mut result, piece)?;
        }
        copied = range.end;
    }

    let tail = text.get(copied..).unwrap_or_default();
    arguments.push_bounded(&mut result, tail)?;
    Ok(Value::Text(result))
}

#[cfg(test)]
mod tests {
    use crate::mapping::expression::tests::{assert_parse_errors, assert_results};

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
        assert_parse_errors(&[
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
