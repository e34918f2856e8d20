//! Drafts values for the columns that a new row must have and that no attribute fills.

use super::drafter::{Drafter, Field};
use super::schema::DiscoveredTable;
use crate::drivers::sql::{Column, Error};
use crate::onboarding::scaffold::vocabulary::{self, LEAST_PRIVILEGED, PRIVILEGE, SECRET};
use crate::record::Datatype;
use crate::text::yaml_scalar;

const REASON: &str = "a new row must have one";

const SECRET_LENGTH: usize = 32;
/// Any number of this many digits fits in a 32-bit integer.
const RANDOM_DIGITS: usize = 9;

/// A column with more values than this, or with longer ones, holds data and not codes.
const MAX_CODES: usize = 5;
const MAX_CODE_LENGTH: usize = 12;

impl Drafter {
    /// Gives a value to each required field that has no rule, and lists the others in a comment.
    pub async fn draft_remaining(
        &mut self,
        main: &DiscoveredTable,
        fields: &[Field<'_>],
    ) -> Result<(), Error> {
        let mut unmapped = Vec::new();
        for field in fields {
            if self.mapped.contains(&field.name) {
                continue;
            }
            if field.column.is_required() {
                self.draft_required(main, field).await?;
            } else if !field.is_key_of(main) {
                unmapped.push(field.name.as_str());
            }
        }
        self.scaffold.unmapped(unmapped.into_iter());
        Ok(())
    }

    async fn draft_required(
        &mut self,
        main: &DiscoveredTable,
        field: &Field<'_>,
    ) -> Result<(), Error> {
        let column = field.column;
        let is_unique = field.is_key_of(main) || field.table.is_unique(column);
        let is_secret = vocabulary::matches(SECRET, &field.name);
        match column.datatype {
            Datatype::Time => {
                self.backend_only_rule(field, "write: 'Now()', apply: create", REASON)
            }
            _ if is_unique => self.backend_only_rule(field, &unique_value(column), REASON),
            Datatype::Bool => self.backend_only_rule(field, "constant: false", REASON),
            Datatype::Text if is_secret => {
                self.backend_only_rule(field, &random_secret(column), REASON)
            }
            _ if is_secret => self.leave_to_operator(field, "it looks like a secret"),
            _ if vocabulary::matches(PRIVILEGE, &field.name) => {
                self.draft_least_privilege(field).await?
            }
            _ => self.draft_usual_value(field).await?,
        }
        Ok(())
    }

    async fn draft_least_privilege(&mut self, field: &Field<'_>) -> Result<(), Error> {
        let codes = self.sample_values(field).await?;
        match codes
            .iter()
            .find(|code| vocabulary::matches(LEAST_PRIVILEGED, code))
        {
            Some(code) => self.backend_only_rule(field, &constant(code), "it gives least"),
            None => self.leave_to_operator(field, "it may grant rights"),
        }
        Ok(())
    }

    /// Uses the most frequent code. A column of people's own data gets a placeholder instead, since
    /// none of its values suits a new row.
    async fn draft_usual_value(&mut self, field: &Field<'_>) -> Result<(), Error> {
        let values = self.sample_values(field).await?;
        let look_like_codes =
            values.len() <= MAX_CODES && values.iter().all(|value| value.len() <= MAX_CODE_LENGTH);
        let holds_codes = look_like_codes || field.table.is_foreign_key(field.column);

        if let Some(most_frequent) = values.first()
            && holds_codes
        {
            let reason = format!("{REASON}, and rows have {}", values.join(", "));
            self.backend_only_rule(field, &constant(most_frequent), &reason);
        } else {
            let is_text = field.column.datatype == Datatype::Text;
            let placeholder = if is_text { "?" } else { "0" };
            self.backend_only_rule(field, &constant(placeholder), REASON);
        }
        Ok(())
    }

    /// Writes the rule commented out, so that `check --live` fails until the operator has chosen.
    fn leave_to_operator(&mut self, field: &Field<'_>, risk: &str) {
        let rule = format!(
            "# - {{ backend: {}, constant: ... }}",
            yaml_scalar(&field.name)
        );
        let reason = format!("{REASON}, and {risk}, so choose it yourself");
        self.scaffold.guess(3, &rule, &reason);
    }
}

/// The settings of a rule that writes a random secret.
pub fn random_secret(column: &Column) -> String {
    let length = column
        .max_length
        .unwrap_or(SECRET_LENGTH)
        .min(SECRET_LENGTH);
    format!("write: 'Redact(RandomString({length}, 0, 0, 0, 0))', apply: create")
}

/// The settings of a rule that writes a UUID if there is room for one, or else random digits.
fn unique_value(column: &Column) -> String {
    let is_text = column.datatype == Datatype::Text;
    if is_text && column.has_room_for(uuid::fmt::Hyphenated::LENGTH) {
        return "write: 'Guid()', apply: create".to_owned();
    }

    let length = match column.max_length {
        Some(max) if is_text => max.min(RANDOM_DIGITS),
        _ => RANDOM_DIGITS,
    };
    format!("write: 'RandomString({length}, {length}, 0, 0, 0, \"0\")', apply: create")
}

fn constant(value: &str) -> String {
    format!("constant: {}", yaml_scalar(value))
}
