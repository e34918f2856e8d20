//! Runs the examples in `docs/expressions.md`.

use super::super::Expression;
use super::super::functions::FUNCTIONS;
use super::result_of;

const PAGE: &str = include_str!("../../../../docs/expressions.md");

/// The last two cells of every row, in the tables that end with the columns Example and Result.
fn examples() -> Vec<(&'static str, &'static str)> {
    let tables = PAGE.split("| Example | Result |\n").skip(1);
    let rows = tables.flat_map(|table| {
        table
            .lines()
            .skip(1)
            .take_while(|line| line.starts_with('|'))
    });
    rows.map(|row| {
        let mut cells = row
            .rsplit('|')
            .skip(1)
            .map(|cell| cell.trim().trim_matches('`'));
        let result = cells.next().unwrap();
        (cells.next().unwrap(), result)
    })
    .collect()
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
