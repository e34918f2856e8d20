//! One resource type's part of a drafted mapping, which is turned into text last, because any write
//! may still have to be switched off.

use indexmap::IndexMap;

use crate::onboarding::scaffold::{Line, Scaffold};

/// Something that the gateway may write.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Write {
    Create,
    Update,
    Delete,
    /// By the index in `TypeDraft::related`.
    Add(usize),
    Remove(usize),
    /// By the index in `TypeDraft::rules`.
    Rule(usize),
}

#[derive(Clone, Default)]
pub struct TypeDraft {
    /// `User` or `Group`.
    pub name: &'static str,
    /// The first keys under `sql`.
    pub sql: Vec<Line>,
    pub new_row: Vec<Line>,
    pub related: Vec<RelatedDraft>,
    /// The keys between `sql` and `attributes`.
    pub keys: Vec<Line>,
    pub rules: Vec<RuleDraft>,
    /// The fields that nothing names.
    pub unmapped: Vec<String>,
    /// What is switched off, each with a reason.
    pub switched_off: Vec<(Write, String)>,
    /// What is left to decide about a write, if it stays on.
    pub caveats: Vec<(Write, String)>,
    /// The index in `rules` of the one for `active`.
    pub active_rule: Option<usize>,
    /// What the operator is told if a disable works, and if a delete does.
    pub disable_note: Option<String>,
    pub delete_note: Option<String>,
}

#[derive(Clone)]
pub struct RelatedDraft {
    pub alias: String,
    pub table: String,
    pub keys: Vec<Line>,
    pub new_row: Vec<Line>,
}

#[derive(Clone)]
pub struct RuleDraft {
    pub line: Line,
    /// The field, and the rule to use if it cannot be written.
    pub read_only: Option<(String, Line)>,
}

impl TypeDraft {
    /// The writes that are still on, the most needed first.
    pub fn writes(&self) -> Vec<Write> {
        let mut writes = vec![Write::Update, Write::Create, Write::Delete];
        for index in 0..self.related.len() {
            writes.extend([Write::Remove(index), Write::Add(index)]);
        }
        let rules = self.rules.iter().enumerate();
        writes.extend(
            rules
                .filter(|(_, rule)| rule.read_only.is_some())
                .map(|(index, _)| Write::Rule(index)),
        );
        writes.retain(|write| self.reason_against(*write).is_none());
        writes
    }

    fn reason_against(&self, write: Write) -> Option<&str> {
        let (_, reason) = self.switched_off.iter().find(|(off, _)| *off == write)?;
        Some(reason)
    }

    pub fn write_to(&self, scaffold: &mut Scaffold) {
        scaffold.line(1, &format!("{}:", self.name));
        scaffold.line(2, "sql:");
        scaffold.lines(3, &self.sql);
        self.write_none(
            scaffold,
            3,
            [
                ("create", Write::Create),
                ("update", Write::Update),
                ("delete", Write::Delete),
            ],
        );
        write_new_row(scaffold, 3, &self.new_row);

        if !self.related.is_empty() {
            scaffold.line(3, "related:");
        }
        for (index, related) in self.related.iter().enumerate() {
            scaffold.line(4, &format!("{}:", related.alias));
            scaffold.lines(5, &related.keys);
            self.write_none(
                scaffold,
                5,
                [("add", Write::Add(index)), ("remove", Write::Remove(index))],
            );
            write_new_row(scaffold, 5, &related.new_row);
        }

        scaffold.lines(2, &self.keys);
        scaffold.line(2, "attributes:");
        for (index, rule) in self.rules.iter().enumerate() {
            let is_off = self.reason_against(Write::Rule(index)).is_some();
            let read_only = rule.read_only.as_ref().filter(|_| is_off);
            scaffold.lines(3, [read_only.map_or(&rule.line, |(_, line)| line)]);
        }
        scaffold.unmapped(self.unmapped.iter().map(String::as_str));
    }

    fn write_none<const N: usize>(
        &self,
        scaffold: &mut Scaffold,
        depth: usize,
        keys: [(&str, Write); N],
    ) {
        for (key, write) in keys {
            let reasons = self.switched_off.iter().filter(|(off, _)| *off == write);
            let reasons: Vec<&str> = reasons.map(|(_, reason)| reason.as_str()).collect();
            if !reasons.is_empty() {
                let reasons = reasons.join(". ");
                scaffold.line(depth, &format!("{key}: none   # TO DECIDE: {reasons}."));
            }
        }
    }

    /// The notes on the writes that are still on.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        let is_on = |write| self.reason_against(write).is_none();
        let can_disable =
            is_on(Write::Update) && self.active_rule.map(Write::Rule).is_some_and(is_on);
        let disable = self.disable_note.clone().filter(|_| can_disable);
        let delete = self.delete_note.clone().filter(|_| is_on(Write::Delete));
        delete.into_iter().chain(disable)
    }

    /// A sentence for each reason, which says what it switches off, and then the caveats.
    pub fn undecided(&self) -> Vec<String> {
        let mut by_reason: IndexMap<&str, Vec<String>> = IndexMap::new();
        for (write, reason) in &self.switched_off {
            by_reason
                .entry(reason)
                .or_default()
                .push(self.describe(*write));
        }
        let sentences = by_reason.iter().map(|(reason, writes)| {
            format!("{reason}. Switched off until then: {}.", writes.join(", "))
        });
        let caveats = self
            .caveats
            .iter()
            .filter(|(write, _)| self.reason_against(*write).is_none())
            .map(|(_, caveat)| caveat.clone());
        sentences.chain(caveats).collect()
    }

    fn describe(&self, write: Write) -> String {
        let plural = format!("{}s", self.name.to_lowercase());
        match write {
            Write::Create => format!("creating {plural} (`create: none`)"),
            Write::Update if self.name == "User" => {
                "changing and disabling users (`update: none`)".to_owned()
            }
            Write::Update => format!("changing {plural} (`update: none`)"),
            Write::Delete => format!("deleting {plural} (`delete: none`)"),
            Write::Add(index) => format!(
                "adding rows to `{}` (`add: none`)",
                self.related[index].table
            ),
            Write::Remove(index) => format!(
                "removing rows from `{}` (`remove: none`)",
                self.related[index].table
            ),
            Write::Rule(index) if self.active_rule == Some(index) => {
                "disabling users (the rule for `active` is a comment)".to_owned()
            }
            Write::Rule(index) => {
                let read_only = self.rules[index].read_only.as_ref();
                format!("writing `{}`", read_only.map_or("", |(field, _)| field))
            }
        }
    }
}

fn write_new_row(scaffold: &mut Scaffold, depth: usize, columns: &[Line]) {
    if !columns.is_empty() {
        scaffold.line(depth, "new_row:");
        scaffold.lines(depth + 1, columns);
    }
}
