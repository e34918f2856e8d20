//! No expression and no input may cause a panic. The seed is fixed, so that a failure can be repeated.

use jiff::Timestamp;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::super::eval::MAX_RESULT_BYTES;
use super::super::functions::{FUNCTIONS, Kind};
use super::super::{DateFormat, Expression, Value};
use super::quote;

const SECRET: &str = "hunter2";

/// Strings made of the given space-separated pieces, which get much further into a parser than random characters.
fn assembled(pieces: &'static str, most: usize) -> impl Strategy<Value = String> {
    vec(
        select(
            pieces
                .split(' ')
                .chain([" ", "\n", "é", "😀"])
                .collect::<Vec<_>>(),
        ),
        0..most,
    )
    .prop_map(|v| v.concat())
}

fn pattern() -> impl Strategy<Value = String> {
    assembled(
        r"a b . ^ $ | * + ? {2} { ( ) (a) (?<g>a*) (?i) (?x: [ ] [^a] - -[ \ \b \d \Z \x \u00e9 \p{ \0 #",
        6,
    )
}

fn date_pattern() -> impl Strategy<Value = String> {
    assembled(
        r"yyyy yy y M MMM d ddd H h t m s f F . z zzz K Z g % ' \ - o",
        6,
    )
}

fn integer() -> impl Strategy<Value = i64> {
    prop_oneof![3 => -2..12_i64, 1 => any::<i64>(), 1 => select(vec![i64::MIN, i64::MAX, 2_650_467_743_999_999_999])]
}

fn time() -> impl Strategy<Value = Timestamp> {
    let anywhere =
        (Timestamp::MIN.as_second()..Timestamp::MAX.as_second()).prop_map(Timestamp::from_second);
    prop_oneof![
        anywhere.prop_map(Result::unwrap),
        Just(Timestamp::MIN),
        Just(Timestamp::MAX)
    ]
}

fn text() -> impl Strategy<Value = String> {
    prop_oneof![
        any::<String>(),
        Just(SECRET.to_owned()),
        assembled(
            "a b İ ß \u{308} $ $1 ${g} $` $' $+ 0 12 9999 -12-31 +14:00 Z True",
            6
        ),
    ]
}

fn value() -> impl Strategy<Value = Value> {
    prop_oneof![
        1 => Just(Value::Null),
        3 => text().prop_map(Value::Text),
        2 => integer().prop_map(Value::Integer),
        1 => proptest::num::f64::ANY.prop_map(Value::Decimal),
        1 => any::<bool>().prop_map(Value::Bool),
        2 => time().prop_map(Value::Date),
        1 => vec(text(), 0..3).prop_map(Value::List),
    ]
}

/// Arguments lean towards what their parameter takes, so that most calls get past the checks and run.
fn call(operand: BoxedStrategy<String>) -> impl Strategy<Value = String> {
    select(FUNCTIONS.iter().collect::<Vec<_>>()).prop_flat_map(move |function| {
        let arguments = function
            .parameters
            .iter()
            .map(|parameter| match parameter.kind {
                Kind::Integer | Kind::Count | Kind::Position => prop_oneof![
                    integer().prop_map(|number| number.to_string()),
                    operand.clone()
                ]
                .boxed(),
                Kind::Interval => select(vec!["yyyy", "m", "ww", "d", "h", "n", "s"])
                    .prop_map(quote)
                    .boxed(),
                Kind::Format => date_pattern().prop_map(|pattern| quote(&pattern)).boxed(),
                Kind::Culture | Kind::Styles | Kind::CompareType => {
                    select(vec!["\"\"", "[a]"]).prop_map(String::from).boxed()
                }
                _ => operand.clone(),
            });
        arguments
            .collect::<Vec<_>>()
            .prop_map(|arguments| format!("{}({})", function.name, arguments.join(", ")))
    })
}

fn calls() -> impl Strategy<Value = String> {
    let leaf = prop_oneof![3 => "\\[[abc]\\]", 1 => text().prop_map(|text| quote(&text)), 1 => "\\[a\\] < \\[b\\]"];
    call(leaf.prop_recursive(2, 8, 3, call).boxed())
}

fn exercise(text: &str, inputs: &[Value]) -> Result<(), TestCaseError> {
    match Expression::parse(text).map(|expression| expression.evaluate(inputs)) {
        Err(refusal) => prop_assert!(refusal.offset <= text.chars().count()),
        Ok(Err(failure)) => prop_assert!(!failure.to_string().contains(SECRET)),
        Ok(Ok(result)) => prop_assert!(result.is_none_or(|value| value.size() <= MAX_RESULT_BYTES)),
    }
    Ok(())
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2_000,
        rng_seed: RngSeed::Fixed(7644),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn arbitrary_text_is_parsed_or_refused(
        text in prop_oneof![any::<String>(), assembled(r#"Len( Join( Replace( ( ) , [ ] [a] " \ &H - 1 . < ="#, 12)],
        input in value(),
    ) {
        exercise(&text, &[input])?;
    }

    #[test]
    fn generated_calls_give_a_value_or_an_error(text in calls(), inputs in vec(value(), 3)) {
        exercise(&text, &inputs)?;
    }

    #[test]
    fn generated_patterns_run_in_every_mode(pattern in pattern(), inputs in vec(text().prop_map(Value::Text), 2)) {
        for mode in [", [b]", "0, [b]", "0, , [b]"] {
            exercise(&format!("Replace([a], , {}, {mode})", quote(&pattern)), &inputs)?;
        }
    }

    #[test]
    fn replacing_each_match_with_itself_changes_nothing(pattern in pattern(), source in text()) {
        if let Ok(expression) = Expression::parse(&format!("Replace([a], , {}, , \"$&\")", quote(&pattern))) {
            let inputs = [Value::Text(source.clone())];
            prop_assert_eq!(expression.evaluate(&inputs).unwrap(), Some(Value::Text(source)));
        }
    }

    #[test]
    fn date_formats_read_only_years_from_one(pattern in date_pattern(), time in time(), text in text()) {
        if let Ok(format) = DateFormat::new(&pattern) {
            let earliest: Timestamp = "0001-01-01T00:00:00Z".parse().unwrap();
            for text in [format.print(time), text] {
                prop_assert!(format.read(&text).is_none_or(|read| read >= earliest));
            }
        }
    }
}
