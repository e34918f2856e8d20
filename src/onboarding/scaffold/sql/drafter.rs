//! Drafts the parts that every resource type has.

use super::draft::{RelatedDraft, RuleDraft, TypeDraft, Write};
use super::entity::{Entity, Field, Join};
use super::sampler::Sampler;
use super::schema::Schema;
use crate::drivers::sql::Column;
use crate::onboarding::scaffold::vocabulary::{CREATED, MODIFIED};
use crate::onboarding::scaffold::{Ask, Line, Remarks, rule};
use crate::record::Datatype;
use crate::text::yaml_scalar;

/// Drafts one resource type.
pub struct Drafter<'a> {
    pub sampler: &'a mut Sampler,
    pub schema: &'a Schema,
    pub ask: Ask,
    pub remarks: &'a mut Remarks,
    pub draft: TypeDraft,
    /// The field that the rule for `active` writes.
    pub status_field: Option<String>,
    /// New rows get a key that no row has had, although the column has no default.
    pub has_fresh_keys: bool,
    /// The name is written only in a new row.
    pub has_fixed_name: bool,
    /// The names of the fields that the draft has dealt with.
    mapped: Vec<String>,
}

impl<'a> Drafter<'a> {
    pub fn new(
        sampler: &'a mut Sampler,
        schema: &'a Schema,
        ask: Ask,
        remarks: &'a mut Remarks,
    ) -> Self {
        Self {
            sampler,
            schema,
            ask,
            remarks,
            draft: TypeDraft::default(),
            status_field: None,
            has_fresh_keys: false,
            has_fixed_name: false,
            mapped: Vec::new(),
        }
    }

    /// Drafts a resource type's name, main table, parents and key.
    pub fn begin(&mut self, name: &'static str, entity: &Entity<'_>) {
        let table = &entity.table.table;
        self.draft.name = name;
        let line = format!("table: {}", yaml_scalar(&table.name));
        self.draft
            .sql
            .push(Line::guess(line, "by its name, columns, keys and rows"));
        self.draft
            .keys
            .push(Line::new(format!("id: {}", yaml_scalar(&entity.key.name))));
        if entity.table.has_binary_text {
            self.enable_binary_text();
        }
        if table.is_view {
            let reason = format!(
                "`{}` is a view, which does not show what a new row needs; give `create` a statement",
                table.name
            );
            self.draft.switched_off.push((Write::Create, reason));
        }

        if !entity.table.hidden_columns.is_empty() {
            self.remarks.undecided.push(format!(
                "Whether the mapping needs `{}` of `{}`, which this account may not read.",
                entity.table.hidden_columns.join("`, `"),
                table.name
            ));
        }

        for parent in &entity.parents {
            self.add_related(
                parent,
                "each row refers to one of its own here, which is deleted with it",
            );
            self.take(&Field::in_main(entity.table, parent.references));
        }
    }

    fn enable_binary_text(&mut self) {
        let line = Line::guess("binary_text: true", "names are in binary columns");
        if !self.draft.sql.contains(&line) {
            self.draft.sql.push(line);
        }
    }

    pub fn draft_timestamps(&mut self, entity: &Entity<'_>) {
        let is_time = |column: &Column| column.datatype == Datatype::Time;
        for (setting, pattern) in [("created", CREATED), ("modified", MODIFIED)] {
            if let Some(column) = entity.table.find(pattern, is_time) {
                let line = format!("{setting}: {}", yaml_scalar(&column.name));
                self.draft.keys.push(Line::guess(line, "by its name"));
                self.mapped.push(column.name.clone());
            }
        }
    }

    pub fn add_related(&mut self, join: &Join<'_>, reason: &str) {
        let table = &join.table.table.name;
        let mut keys = vec![
            Line::guess(format!("table: {}", yaml_scalar(table)), reason),
            Line::new(format!("key: {}", yaml_scalar(&join.key.name))),
        ];
        // Groups that are only names are joined to their own table by their key.
        let is_own_key = join.table.is(join.main) && join.key.name == join.references.name;
        if !join.main.is_key(join.references) && !is_own_key {
            keys.push(Line::new(format!(
                "references: {}",
                yaml_scalar(&join.references.name)
            )));
        }
        if join.table.has_binary_text {
            self.enable_binary_text();
        }
        self.draft.related.push(RelatedDraft {
            alias: join.alias(),
            table: table.clone(),
            keys,
            new_row: Vec::new(),
        });
    }

    /// The index in `TypeDraft::related` of the field's table. `None` for the main table.
    pub fn related_index(&self, field: &Field<'_>) -> Option<usize> {
        let alias = field.join?.alias();
        self.draft
            .related
            .iter()
            .position(|related| related.alias == alias)
    }

    /// Marks a field as dealt with.
    pub fn take(&mut self, field: &Field<'_>) {
        self.mapped.push(field.name.clone());
    }

    pub fn is_taken(&self, field: &Field<'_>) -> bool {
        self.mapped.contains(&field.name)
    }

    pub fn add_line(&mut self, line: Line) {
        self.draft.rules.push(RuleDraft {
            line,
            read_only: None,
        });
    }

    /// Adds a rule that the resource type cannot do without.
    pub fn add_rule(&mut self, attribute: &str, field: &Field<'_>, options: &str, reason: &str) {
        self.take(field);
        self.add_line(Line::guess(rule(attribute, &field.name, options), reason));
    }

    /// Adds a rule that is replaced by `read_only` if the field turns out not to be writable. That of
    /// a required column stays, because no row could be added without it.
    pub fn add_optional_rule(&mut self, field: &Field<'_>, line: Line, read_only: Line) {
        self.take(field);
        let is_needed = field.column.is_required() && !field.table.table.is_view;
        let read_only = (!is_needed).then(|| (field.full_name(), read_only));
        self.draft.rules.push(RuleDraft { line, read_only });
    }
}

/// The YAML of a rule that only reads.
pub fn read_rule(attribute: &str, field: &Field<'_>) -> String {
    let read = yaml_scalar(&format!("[{}]", field.name));
    format!("- {{ scim: {}, read: {read} }}", yaml_scalar(attribute))
}

/// The YAML of a rule that only writes.
pub fn write_rule(field: &Field<'_>, settings: &str) -> String {
    format!("- {{ backend: {}, {settings} }}", yaml_scalar(&field.name))
}
