//! Finds the columns that may disable a user, and drafts the rule for `active` if it can be settled.

use super::drafter::Drafter;
use super::entity::Field;
use crate::drivers::sql::{Column, Error};
use crate::onboarding::scaffold::Line;
use crate::onboarding::scaffold::status::{self, Candidate};
use crate::onboarding::scaffold::vocabulary::{ACTOR, PRIVILEGE, SECRET, matches, matches_whole};
use crate::record::Datatype;

/// How many columns are listed that only look like a status by their type.
const MAX_UNNAMED: usize = 8;

impl Drafter<'_> {
    /// Returns the names of the fields that may be a status, which no other attribute may take.
    pub async fn draft_active(&mut self, fields: &[Field<'_>]) -> Result<Vec<String>, Error> {
        let candidates = self.status_candidates(fields).await?;
        if let Some(rule) = status::settle(&candidates, self.ask) {
            if let Some(field) = fields.iter().find(|field| field.name == rule.field) {
                let commented = Line::new(format!("# {}", rule.line.text));
                self.draft.active_rule = Some(self.draft.rules.len());
                self.status_field = Some(rule.field.clone());
                self.draft.disable_note = Some(rule.note);
                self.add_optional_rule(field, rule.line, commented);
            }
        } else {
            for line in status::unsettled_lines(&candidates) {
                self.add_line(line);
            }
            self.remarks
                .undecided
                .push(status::unsettled_message(&candidates));
        }

        let named = candidates
            .into_iter()
            .filter(|it| status::is_candidate(&it.name));
        Ok(named.map(|candidate| candidate.field).collect())
    }

    /// The columns that are named like a status. Where there is none, as in a schema in another
    /// language, those that hold a flag or a short code.
    async fn status_candidates(&mut self, fields: &[Field<'_>]) -> Result<Vec<Candidate>, Error> {
        let is_free =
            |field: &&Field<'_>| !self.is_taken(field) && !field.table.is_key(field.column);
        let is_named = |field: &&Field<'_>| {
            status::is_candidate(field.short_name()) && !is_part_of_address(field)
        };
        let mut chosen: Vec<&Field<'_>> = fields.iter().filter(is_free).filter(is_named).collect();
        let are_named = !chosen.is_empty();
        if !are_named {
            chosen = fields
                .iter()
                .filter(is_free)
                .filter(|it| may_hold_code(it))
                .take(MAX_UNNAMED)
                .collect();
        }

        let mut candidates = Vec::new();
        for field in chosen {
            let values = self.sampler.values(field).await?;
            if are_named || values.are_codes() {
                candidates.push(Candidate {
                    field: field.name.clone(),
                    name: field.short_name().to_owned(),
                    is_own: field.join.is_none(),
                    domain: self.sampler.domain(field.column).await?,
                    values,
                });
            }
        }
        Ok(candidates)
    }
}

fn is_part_of_address(field: &Field<'_>) -> bool {
    matches_whole("state", field.short_name())
        && field
            .table
            .find_text("city|town|zip(code)?|post(al)?code")
            .is_some()
}

fn may_hold_code(field: &Field<'_>) -> bool {
    let Column {
        name,
        datatype,
        max_length,
        ..
    } = field.column;
    let is_small = matches!(datatype, Datatype::Bool | Datatype::Integer)
        || max_length.is_some_and(|max| max <= 2);
    let is_reference = field.table.is_foreign_key(field.column)
        || matches_whole(".*id", name)
        || matches_whole(ACTOR, name);
    let is_small = is_small && !matches_whole(".*(count|counter|attempts)", name);
    is_small && !is_reference && !matches(PRIVILEGE, name) && !matches(SECRET, name)
}
