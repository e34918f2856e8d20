//! What `check` has found, and how it is shown.

use indexmap::IndexMap;
use serde::Serialize;

use crate::cli::say;
use crate::config::{Problem, Problems};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Serialize)]
struct Item {
    severity: Severity,
    #[serde(flatten)]
    problem: Problem,
    /// Lines for the mapping file.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    paste: Vec<String>,
}

pub struct Report {
    tenants: usize,
    /// By their text, since tenants that share a mapping share its problems.
    items: IndexMap<String, Item>,
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl Report {
    pub fn new(tenants: usize) -> Self {
        Self {
            tenants,
            items: IndexMap::new(),
        }
    }

    pub fn add(&mut self, severity: Severity, problems: Problems) {
        self.add_with(severity, problems, &[]);
    }

    pub fn add_with(&mut self, severity: Severity, problems: Problems, paste: &[String]) {
        self.items.extend(problems.0.into_iter().map(|problem| {
            (
                problem.to_string(),
                Item {
                    severity,
                    problem,
                    paste: paste.into(),
                },
            )
        }));
    }

    pub fn absorb(&mut self, other: Self) {
        self.items.extend(other.items);
    }

    pub fn has_errors(&self) -> bool {
        self.count(Severity::Error) > 0
    }

    fn count(&self, severity: Severity) -> usize {
        self.items
            .values()
            .filter(|item| item.severity == severity)
            .count()
    }

    pub fn print(&self, as_json: bool) {
        let mut items: Vec<&Item> = self.items.values().collect();
        items.sort_by_key(|item| (item.severity, &item.problem.file, item.problem.position));
        let (errors, warnings) = (self.count(Severity::Error), self.count(Severity::Warning));
        if as_json {
            return say!(
                "{:#}",
                serde_json::json!({ "tenants": self.tenants, "errors": errors, "warnings": warnings, "problems": items })
            );
        }
        for Item {
            severity,
            problem:
                Problem {
                    file,
                    position: place,
                    message,
                    source,
                },
            paste,
        } in items
        {
            let label = if *severity == Severity::Warning {
                "warning: "
            } else {
                ""
            };
            say!(
                "{}:{}:{}: {label}{message}",
                file.display(),
                place.line,
                place.column
            );
            if !source.trim().is_empty() && paste.is_empty() {
                say!(
                    "{:>5} | {source}\n      | {:>width$}",
                    place.line,
                    '^',
                    width = place.column.min(source.len() + 1)
                );
            }
            paste.iter().for_each(|line| say!("      {line}"));
            say!();
        }
        say!(
            "{} checked: {}, {}",
            counted(self.tenants, "tenant"),
            counted(errors, "error"),
            counted(warnings, "warning")
        );
    }
}
