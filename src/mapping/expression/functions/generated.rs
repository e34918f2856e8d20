//! Values that are made up rather than derived: GUIDs, random strings and candidates for a unique name.

use rand::seq::{IndexedRandom, SliceRandom};
use uuid::Uuid;

use super::super::error::{EvalError, ParseError, Problem};
use super::super::eval::{Arguments, MAX_RESULT_BYTES, Outcome, Stop};
use super::super::tree::Call;
use super::super::value::Value;

const MAX_RANDOM_LENGTH: usize = 256;
const AVOID: usize = 5;

/// The character classes of Windows password rules, each with the position of the argument that is its minimum.
const ALPHABETS: [(usize, &str); 4] = [
    (1, "0123456789"),
    (2, r#"~!@#$%^&*_-+=`|\(){}[]:;"'<>,.?/"#),
    (3, "ABCDEFGHIJKLMNOPQRSTUVWXYZ"),
    (4, "abcdefghijklmnopqrstuvwxyz"),
];

pub fn guid(_: &Arguments) -> Outcome {
    Ok(Value::Text(Uuid::new_v4().to_string()))
}

pub fn random_string(arguments: &Arguments) -> Outcome {
    let length = arguments.get(0, Value::to_count)?;
    let mut minimums = Vec::new();
    for (position, _) in ALPHABETS {
        minimums.push(arguments.get(position, Value::to_count)?);
    }
    let draws = plan_draws(length, &minimums, &arguments.text(AVOID)?)
        .map_err(|(position, problem)| arguments.fail(position, problem))?;

    // These strings become passwords, and the thread's generator is cryptographically secure.
    let mut rng = rand::rng();
    let mut picked: Vec<char> = Vec::new();
    for Draw { count, alphabet } in draws {
        picked.extend((0..count).filter_map(|_| alphabet.choose(&mut rng)));
    }
    picked.shuffle(&mut rng);
    Ok(Value::Text(picked.into_iter().collect()))
}

/// An argument that is not constant is given its most lenient value here, and checked again when it is known.
pub fn check_random_string(call: &Call) -> Result<(), ParseError> {
    let count_at = |position| {
        call.node(position)
            .constant()
            .and_then(|value| value.to_count().ok())
    };
    let minimums = ALPHABETS.map(|(position, _)| count_at(position).unwrap_or(0));
    let avoid = call
        .node(AVOID)
        .constant()
        .and_then(|value| value.to_text().ok())
        .unwrap_or_default();
    plan_draws(count_at(0).unwrap_or(MAX_RANDOM_LENGTH), &minimums, &avoid)
        .map(drop)
        .map_err(|(position, problem)| call.refuse_argument(position, problem))
}

struct Draw {
    count: usize,
    alphabet: Vec<char>,
}

/// One draw for each minimum, and one from all alphabets to make up the length.
fn plan_draws(
    length: usize,
    minimums: &[usize],
    avoid: &str,
) -> Result<Vec<Draw>, (usize, Problem)> {
    if length > MAX_RANDOM_LENGTH {
        return Err((0, "must be 256 or less"));
    }
    let mut remainder = Draw {
        count: length,
        alphabet: Vec::new(),
    };
    let mut draws = Vec::new();
    for (&count, (_, alphabet)) in minimums.iter().zip(ALPHABETS) {
        let alphabet: Vec<char> = alphabet.chars().filter(|c| !avoid.contains(*c)).collect();
        remainder.count = remainder
            .count
            .checked_sub(count)
            .ok_or((0, "must cover the sum of the four minimums"))?;
        remainder.alphabet.extend(&alphabet);
        draws.push(Draw { count, alphabet });
    }
    draws.push(remainder);
    if draws
        .iter()
        .any(|draw| draw.count > 0 && draw.alphabet.is_empty())
    {
        return Err((AVOID, "rules out every character of a kind that is needed"));
    }
    Ok(draws)
}

pub fn first_candidate(arguments: &Arguments) -> Outcome {
    let candidates = candidates(arguments).map_err(Stop::Failed)?;
    Ok(candidates
        .into_iter()
        .next()
        .map_or(Value::Null, Value::Text))
}

/// The results of SelectUniqueValue's rules, without those that gave nothing.
pub fn candidates(arguments: &Arguments) -> Result<Vec<String>, EvalError> {
    let mut candidates = Vec::new();
    let mut bytes = 0;
    for position in 0..arguments.count() {
        let candidate = arguments.text(position).and_then(|candidate| {
            bytes += candidate.len();
            if bytes > MAX_RESULT_BYTES {
                Err(arguments.too_large())
            } else {
                Ok(candidate)
            }
        });
        match candidate {
            Ok(candidate) if !candidate.is_empty() => candidates.push(candidate),
            Ok(_) | Err(Stop::Null | Stop::IgnoreFlow) => {}
            Err(Stop::Failed(error)) => return Err(error),
        }
    }
    Ok(candidates)
}

#[cfg(test)]
mod tests {
    use super::super::super::Expression;
    use super::super::super::tests::{assert_refusals, assert_results, person};
    use super::*;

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
        assert_refusals(&[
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
            expression.candidates(&person(&expression)).unwrap(),
            ["king", "adaking"]
        );
        assert_results(&[
            (text, r#""king""#),
            (r#"SelectUniqueValue([title], "")"#, "null"),
            ("SelectUniqueValue([dept], [aliases])", "error"),
        ]);
    }
}
