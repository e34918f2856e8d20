//! Runs the examples in `docs/expressions.md`.

use super::result_of;
use crate::mapping::expression::Expression;
use crate::mapping::expression::functions::FUNCTIONS;

const PAGE: &str = include_str!("../../../../docs/expressions.md");

/// Returns the example and the result in each row of the tables that end with those two columns.
fn examples() -> Vec<(&'static str, &'static str)> {
    let mut examples = Vec::new();
    for table in PAGE.split("| Example | Result |\n").skip(1) {
        // The first line is the rule below the header.
        let lines = table.lines().skip(1);
        for row in lines.take_while(|line| line.starts_with('|')) {
            let mut cells = row
                .rsplit('|')
                .skip(1)
                .map(|cell| cell.trim().trim_matches('`'));
            let result = cells.next().unwrap();
            let example = cells.next().unwrap();
            examples.push((example, result));
        }
    }
    examples
}

#[test]
fn every_example_gives_the_result_shown() {
    for (example, shown) in examples() {
        match shown {
            "refused" => assert!(Expression::parse(example).is_err(), "{example}"),
            "varies" => {
                assert!(
                    !Expression::parse(example).unwrap().is_repeatable(),
                    "{example}"
                );
                assert_ne!(result_of(example), "error", "{example}");
            }
            _ => assert_eq!(result_of(example), shown, "{example}"),
        }
    }
}

#[test]
fn every_function_has_its_signature_and_an_example() {
    let examples = examples();
    for function in FUNCTIONS {
        assert!(
            PAGE.contains(&format!("`{}`", function.signature())),
            "{}",
            function.signature()
        );
        let call = format!("{}(", function.name);
        assert!(
            examples
                .iter()
                .any(|(example, _)| example.starts_with(&call)),
            "{}",
            function.name
        );
    }
}
