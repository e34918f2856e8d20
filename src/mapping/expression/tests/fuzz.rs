//! Property tests: no expression and no input may cause a panic. The seed is fixed, so that a
//! failure can be repeated.

use jiff::Timestamp;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::quote;
use crate::mapping::expression::eval::MAX_RESULT_BYTES;
use crate::mapping::expression::functions::{FUNCTIONS, ParameterType};
use crate::mapping::expression::{DateFormat, Expression, Value};

const SECRET: &str = "hunter2";

/// Generates strings from these space-separated fragments. They get much further into a parser than
/// random characters do.
fn from_fragments(fragments: &'static str, max: usize) -> impl Strategy<Value = String> {
    let fragments: Vec<&str> = fragments.split(' ').chain([" ", "\n", "é", "😀"]).collect();
    vec(select(fragments), 0..max).prop_map(|chosen| chosen.concat())
}

fn pattern() -> impl Strategy<Value = String> {
    from_fragments(
        r"a b . ^ $ | * + ? {2} { ( ) (a) (?<g>a*) (?i) (?x: [ ] [^a] - -[ \ \b \d \Z \x \u00e9 \p{ \0 #",
        6,
    )
}

fn date_pattern() -> impl Strategy<Value = String> {
    from_fragments(
        r"yyyy yy y M MMM d ddd H h t m s f F . z zzz K Z g % ' \ - o",
        6,
    )
}

fn integer() -> impl Strategy<Value = i64> {
    prop_oneof![
        3 => -2..12_i64,
        1 => any::<i64>(),
        1 => select(vec![i64::MIN, i64::MAX, 2_650_467_743_999_999_999]),
    ]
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
        from_fragments(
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
        2 => time().prop_map(|time| Value::Date(time.into())),
        1 => vec(text(), 0..3).prop_map(Value::List),
    ]
}

fn call(operand: BoxedStrategy<String>) -> impl Strategy<Value = String> {
    select(FUNCTIONS.iter().collect::<Vec<_>>()).prop_flat_map(move |function| {
        let arguments: Vec<_> = function
            .parameters
            .iter()
            .map(|parameter| argument(parameter.value_type, operand.clone()))
            .collect();
        arguments.prop_map(|arguments| format!("{}({})", function.name, arguments.join(", ")))
    })
}

/// Favours what the parameter accepts, so that most calls pass the load-time checks and run.
fn argument(value_type: ParameterType, operand: BoxedStrategy<String>) -> BoxedStrategy<String> {
    match value_type {
        ParameterType::Integer | ParameterType::Count | ParameterType::Position => {
            prop_oneof![integer().prop_map(|number| number.to_string()), operand].boxed()
        }
        ParameterType::Interval => select(vec!["yyyy", "m", "ww", "d", "h", "n", "s"])
            .prop_map(quote)
            .boxed(),
        ParameterType::Format => date_pattern().prop_map(|pattern| quote(&pattern)).boxed(),
        ParameterType::Culture | ParameterType::Styles | ParameterType::CompareType => {
            select(vec!["\"\"", "[a]"]).prop_map(String::from).boxed()
        }
        _ => operand,
    }
}

fn calls() -> impl Strategy<Value = String> {
    let leaf = prop_oneof![
        3 => "\\[[abc]\\]",
        1 => text().prop_map(|text| quote(&text)),
        1 => "\\[a\\] < \\[b\\]",
    ];
    call(leaf.prop_recursive(2, 8, 3, call).boxed())
}

/// An error points into the text and quotes no input, and a result is within the size limit.
fn check_invariants(text: &str, inputs: &[Value]) -> Result<(), TestCaseError> {
    match Expression::parse(text).map(|expression| expression.evaluate(inputs)) {
        Err(error) => prop_assert!(error.offset <= text.chars().count()),
        Ok(Err(error)) => prop_assert!(!error.to_string().contains(SECRET)),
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
        text in prop_oneof![
            any::<String>(),
            from_fragments(r#"Len( Join( Replace( ( ) , [ ] [a] " \ &H - 1 . < ="#, 12),
        ],
        input in value(),
    ) {
        check_invariants(&text, &[input])?;
    }

    #[test]
    fn generated_calls_give_a_value_or_an_error(text in calls(), inputs in vec(value(), 3)) {
        check_invariants(&text, &inputs)?;
    }

    #[test]
    fn generated_patterns_run_in_every_mode(
        pattern in pattern(),
        inputs in vec(text().prop_map(Value::Text), 2),
    ) {
        for mode in [", [b]", "0, [b]", "0, , [b]"] {
            check_invariants(&format!("Replace([a], , {}, {mode})", quote(&pattern)), &inputs)?;
        }
    }

    #[test]
    fn replacing_each_match_with_itself_changes_nothing(pattern in pattern(), source in text()) {
        let text = format!("Replace([a], , {}, , \"$&\")", quote(&pattern));
        if let Ok(expression) = Expression::parse(&text) {
            let inputs = [Value::Text(source.clone())];
            prop_assert_eq!(expression.evaluate(&inputs).unwrap(), Some(Value::Text(source)));
        }
    }

    #[test]
    fn date_formats_read_only_years_from_one(
        pattern in date_pattern(),
        time in time(),
        text in text(),
    ) {
        if let Ok(format) = DateFormat::new(&pattern) {
            let earliest: Timestamp = "0001-01-01T00:00:00Z".parse().unwrap();
            for text in [format.print(time.into()), text] {
                prop_assert!(format.parse(&text).is_none_or(|parsed| parsed.timestamp() >= earliest));
            }
        }
    }
}
