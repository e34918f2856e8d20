//! Functions that generate values: GUIDs, random strings and candidates for a unique name.

use rand::seq::{IndexedRandom, SliceRandom};
use uuid::Uuid;

use crate::mapping::expression::ast::Call;
use crate::mapping::expression::error::{EvalError, ParseError, Problem};
use crate::mapping::expression::eval::{Arguments, EarlyExit, MAX_RESULT_BYTES};
use crate::mapping::expression::value::Value;

const MAX_RANDOM_LENGTH: usize = 256;

// The positions of RandomString's arguments.
const LENGTH: usize = 0;
const AVOID: usize = 5;

/// The character classes of Windows password rules. Each comes with the position of the argument
/// that gives its minimum count.
const ALPHABETS: [(usize, &str); 4] = [
    (1, "0123456789"),
    (2, r#"~!@#$%^&*_-+=`|\(){}[]:;"'<>,.?/"#),
    (3, "ABCDEFGHIJKLMNOPQRSTUVWXYZ"),
    (4, "abcdefghijklmnopqrstuvwxyz"),
];

pub fn guid(_: &Arguments) -> Result<Value, EarlyExit> {
    Ok(Value::Text(Uuid::new_v4().to_string()))
}

pub fn random_string(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let length = arguments.get(LENGTH, Value::to_count)?;
    let mut minimums = Vec::new();
    for (position, _) in ALPHABETS {
        minimums.push(arguments.get(position, Value::to_count)?);
    }
    let avoid = arguments.text(AVOID)?;

    let samples = plan_samples(length, &minimums, &avoid)
        .map_err(|invalid| arguments.error(invalid.position, invalid.problem))?;

    // These strings become passwords, and the thread's generator is cryptographically secure.
    let mut rng = rand::rng();
    let mut picked: Vec<char> = Vec::new();
    for Sample { count, alphabet } in samples {
        picked.extend((0..count).filter_map(|_| alphabet.choose(&mut rng)));
    }
    picked.shuffle(&mut rng);
    Ok(Value::Text(picked.into_iter().collect()))
}

/// Checks that some string can meet the constant arguments. Any other argument is given its most
/// lenient value here, and is checked at run time.
pub fn check_random_string(call: &Call) -> Result<(), ParseError> {
    let constant_count = |position| call.node(position).constant()?.to_count().ok();
    let length = constant_count(LENGTH).unwrap_or(MAX_RANDOM_LENGTH);
    let minimums = ALPHABETS.map(|(position, _)| constant_count(position).unwrap_or(0));
    let avoid = call.constant_text(AVOID).unwrap_or_default();

    plan_samples(length, &minimums, &avoid)
        .map_err(|invalid| call.argument_error(invalid.position, invalid.problem))?;
    Ok(())
}

/// A number of characters to pick at random from an alphabet.
struct Sample {
    count: usize,
    alphabet: Vec<char>,
}

struct InvalidArgument {
    position: usize,
    problem: Problem,
}

/// Plans one sample for each minimum, and one from all alphabets to fill the rest of the length.
fn plan_samples(
    length: usize,
    minimums: &[usize],
    avoid: &str,
) -> Result<Vec<Sample>, InvalidArgument> {
    let invalid = |position, problem| InvalidArgument { position, problem };
    if length > MAX_RANDOM_LENGTH {
        return Err(invalid(LENGTH, "must be 256 or less"));
    }

    let mut samples = Vec::new();
    let mut remainder = Sample {
        count: length,
        alphabet: Vec::new(),
    };
    for (&count, (_, alphabet)) in minimums.iter().zip(ALPHABETS) {
        if count > remainder.count {
            return Err(invalid(LENGTH, "must cover the sum of the four minimums"));
        }

        let alphabet: Vec<char> = alphabet.chars().filter(|c| !avoid.contains(*c)).collect();
        remainder.count -= count;
        remainder.alphabet.extend(&alphabet);
        samples.push(Sample { count, alphabet });
    }
    samples.push(remainder);

    let is_impossible = |sample: &Sample| sample.count > 0 && sample.alphabet.is_empty();
    if samples.iter().any(is_impossible) {
        let problem = "rules out every character of a kind that is needed";
        return Err(invalid(AVOID, problem));
    }
    Ok(samples)
}

pub fn first_candidate(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let candidates = candidates(arguments)?;
    let first = candidates.into_iter().next();
    Ok(first.map_or(Value::Null, Value::Text))
}

/// Evaluates the rules of SelectUniqueValue, and returns the results that are not empty.
pub fn candidates(arguments: &Arguments) -> Result<Vec<String>, EvalError> {
    let mut candidates = Vec::new();
    let mut total_bytes = 0;

    for position in 0..arguments.count() {
        let candidate = match arguments.text(position) {
            Ok(candidate) => candidate,
            Err(EarlyExit::Null | EarlyExit::IgnoreFlow) => continue,
            Err(EarlyExit::Failed(error)) => return Err(error),
        };

        total_bytes += candidate.len();
        if total_bytes > MAX_RESULT_BYTES {
            return Err(arguments.too_large());
        }
        if !candidate.is_empty() {
            candidates.push(candidate);
        }
    }
    Ok(candidates)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mapping::expression::Expression;
    use crate::mapping::expression::tests::{assert_parse_errors, assert_results, sample_inputs};

    fn generate(text: &str) -> String {
        Expression::parse(text)
            .unwrap()
            .evaluate(&[])
            .unwrap()
            .unwrap()
            .to_text()
            .unwrap()
    }

    #[test]
    fn guids_are_hyphenated_and_new() {
        let guid = generate("Guid()");
        assert_eq!(
            Uuid::parse_str(&guid).unwrap().hyphenated().to_string(),
            guid
        );
        assert_ne!(generate("Guid()"), guid);
    }

    #[test]
    fn random_strings_meet_their_minimums() {
        for (expression, length, minimums) in [
            (r#"RandomString(8, 2, 0, 2, 4, "0Ol")"#, 8, [2, 0, 2, 4]),
            (
                r#"RandomString(256, 1, 200, 1, 1, "0Ol")"#,
                256,
                [1, 200, 1, 1],
            ),
        ] {
            let text = generate(expression);
            assert_eq!(text.len(), length);
            assert!(!text.contains(['0', 'O', 'l']), "{text}");
            for ((_, alphabet), minimum) in ALPHABETS.into_iter().zip(minimums) {
                assert!(
                    text.matches(|c| alphabet.contains(c)).count() >= minimum,
                    "{text}"
                );
            }
        }
    }

    #[test]
    fn impossible_random_strings_are_refused() {
        assert_parse_errors(&[
            ("RandomString(257, 0, 0, 0, 0)", 13, "256 or less"),
            (
                "RandomString(5, 2, 2, 2, [a])",
                13,
                "sum of the four minimums",
            ),
            (
                "RandomString(5, 9223372036854775807, 9223372036854775807, 2, 0)",
                13,
                "sum of the four minimums",
            ),
            (
                r#"RandomString(5, 1, 0, 0, 0, "0123456789")"#,
                28,
                "rules out",
            ),
        ]);
        assert_results(&[("RandomString(Len([dept]), 2, 2, 0, 0)", "error")]);
    }

    #[test]
    fn candidates_keep_their_order_and_skip_what_is_empty() {
        let text = r#"SelectUniqueValue([title], ToLower([surname]), IgnoreFlowIfNullOrEmpty(""), "",
                                        ToLower(Join("", [givenName], [surname])))"#;
        let expression = Expression::parse(text).unwrap();
        assert_eq!(
            expression.candidates(&sample_inputs(&expression)).unwrap(),
            ["king", "adaking"]
        );
        assert_results(&[
            (text, r#""king""#),
            (r#"SelectUniqueValue([title], "")"#, "null"),
            ("SelectUniqueValue([dept], [aliases])", "error"),
        ]);
    }
}
