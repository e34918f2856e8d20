//! The drafted text of one resource type.

use crate::onboarding::scaffold::{Line, Scaffold};

pub struct Section {
    pub name: &'static str,
    /// The keys under `http`.
    pub calls: Vec<Line>,
    pub id: Line,
    pub rules: Vec<Line>,
    /// The fields that no rule names.
    pub unmapped: Vec<String>,
}

impl Section {
    pub fn write_to(&self, scaffold: &mut Scaffold) {
        scaffold.line(1, &format!("{}:", self.name));
        scaffold.line(2, "http:");
        scaffold.lines(3, &self.calls);
        scaffold.lines(2, [&self.id]);
        scaffold.line(
            2,
            "unmapped: keep   # Such as externalId, in the state store.",
        );
        scaffold.line(2, "attributes:");
        scaffold.lines(3, &self.rules);
        scaffold.unmapped(self.unmapped.iter().map(String::as_str));
    }
}
