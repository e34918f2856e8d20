//! Drafts the `User` resource type.

use super::detect::{Contents, List, RelatedTable};
use super::draft::TypeDraft;
use super::drafter::{Drafter, read_rule, write_rule};
use super::entity::{Entity, Field, Join, is_confirmed};
use super::schema::{can_be_named, is_text};
use crate::drivers::sql::Error;
use crate::onboarding::scaffold::vocabulary::{
    self, DEPARTMENT, EMAIL, LABEL, MANAGER, PASSWORD, USER_NAME, matches_whole,
};
use crate::onboarding::scaffold::{Line, rule};
use crate::record::Datatype;
use crate::text::yaml_scalar;

/// The names of columns that hold a login or an address in one letter case, to search by.
const FOLDED_COPY: &str = ".*(normali[sz]ed|lower|upper|canonical|clean).*";
/// Attributes that applications parse, so that a made-up placeholder could break them.
const SETTINGS: [&str; 3] = ["preferredLanguage", "locale", "timezone"];

impl Drafter<'_> {
    pub async fn draft_users(
        mut self,
        users: &Entity<'_>,
        related: &[RelatedTable<'_>],
        memberships: Option<Join<'_>>,
    ) -> Result<TypeDraft, Error> {
        self.begin("User", users);
        self.draft_timestamps(users);
        self.draft_scope(users).await?;
        self.draft_related(related);

        let mut fields = users.fields();
        let mut lists = Vec::new();
        for table in related {
            match table.contents {
                Contents::Profile => fields.extend(table.join.fields()),
                Contents::List(list) => lists.push((table.join, list)),
                Contents::Memberships | Contents::Other => {}
            }
        }
        let (mut fields, dotted): (Vec<_>, Vec<_>) =
            fields.into_iter().partition(|it| can_be_named(it.column));
        for field in &dotted {
            self.remarks.undecided.push(format!(
                "Whether the mapping needs `{}`. A rule cannot name a column with a dot; a view can rename it.",
                field.column.name
            ));
        }

        let cleared = related
            .iter()
            .filter(|it| !matches!(it.contents, Contents::Other));
        let cleared: Vec<Join<'_>> = cleared.map(|it| it.join).chain(memberships).collect();
        let others = related
            .iter()
            .filter(|it| matches!(it.contents, Contents::Other));
        let others: Vec<Join<'_>> = others.map(|it| it.join).collect();
        let mut referrers = self.find_referrers(users, &cleared, &others).await?;

        self.draft_name(USER_NAME, users, &referrers);
        self.draft_folded_copies("userName", &users.name, &fields)
            .await?;
        let status_fields = self.draft_active(&fields).await?;
        self.draft_password(&fields).await?;

        self.draft_sessions(users, related);

        let mut names = Vec::new();
        for field in &fields {
            let is_mail = self.holds_mail_addresses(field).await?;
            names.push(if is_mail { "email" } else { field.short_name() });
        }
        let attributes = vocabulary::assign_by_name(&names, |attribute, index| {
            let field = &fields[index];
            let is_in_list = lists
                .iter()
                .any(|(_, list)| attribute.starts_with(list.attribute));
            let is_free = !self.is_taken(field) && !status_fields.contains(&field.name);
            is_free && !is_in_list && can_map(attribute, field, users)
        });
        for &(attribute, index) in &attributes {
            self.draft_attribute(attribute, &fields[index]).await?;
            if attribute == MANAGER {
                referrers.mark_cleared(&fields[index].full_name());
            }
            if attribute == EMAIL {
                self.draft_folded_copies(EMAIL, &fields[index], &fields)
                    .await?;
            }
        }
        if !attributes
            .iter()
            .any(|(attribute, _)| *attribute == DEPARTMENT)
        {
            self.draft_department(users).await?;
        }

        for (join, list) in lists {
            self.draft_list(join, list).await?;
            fields.extend(join.fields());
        }
        fields.extend(dotted);
        self.draft_remaining(&fields).await?;

        self.guard_create(users, &referrers);
        self.draft_delete(users, &cleared, &referrers);
        self.guard_unmapped_data(&fields);
        Ok(self.draft)
    }

    /// Whether a column such as `address` holds e-mail addresses, and not streets.
    async fn holds_mail_addresses(&mut self, field: &Field<'_>) -> Result<bool, Error> {
        if !is_text(field.column) || !vocabulary::matches("addr(ess)?", field.short_name()) {
            return Ok(false);
        }
        let texts = self.sampler.texts(&field.table.table, field.column).await?;
        let count = texts.iter().filter(|text| text.contains('@')).count();
        Ok(2 * count > texts.len())
    }

    /// Limits the users to their own rows, if a column tells them from groups or the like.
    async fn draft_scope(&mut self, users: &Entity<'_>) -> Result<(), Error> {
        if let Some(column) = users.table.find_text("type|kind") {
            let field = Field::in_main(users.table, column);
            let values = self.sampler.values(&field).await?;
            let has_others = values
                .texts()
                .any(|it| matches_whole("(group|team|org|bot|service|system|anonymous).*", it));
            let user_code = values
                .texts()
                .find(|it| matches_whole("user|person|human", it));
            if let Some(code) = user_code.filter(|_| has_others) {
                let line = format!(
                    "match: {{ {}: {} }}",
                    yaml_scalar(&column.name),
                    yaml_scalar(code)
                );
                self.draft
                    .sql
                    .push(Line::guess(line, format!("it has {values}")));
                self.take(&field);
                return Ok(());
            }
        }
        let hint = "# where: ...   # Add it if some rows, such as service accounts, are not SCIM's to touch.";
        self.draft.sql.push(Line::new(hint));
        Ok(())
    }

    fn draft_related(&mut self, related: &[RelatedTable<'_>]) {
        for RelatedTable { join, contents } in related {
            match contents {
                Contents::Profile => self.add_related(join, "it has one row for a user"),
                Contents::List(_) => self.add_related(join, "by its name"),
                Contents::Memberships => {
                    self.add_related(join, "a deleted user's memberships here are deleted too")
                }
                Contents::Other => {}
            }
        }
    }

    async fn draft_attribute(&mut self, attribute: &str, field: &Field<'_>) -> Result<(), Error> {
        let mut options = Vec::new();
        if attribute == MANAGER {
            self.add_rule(MANAGER, field, "refers_to: User", "by its name");
            return Ok(());
        }
        if attribute == EMAIL {
            options.push("primary: true".to_owned());
        }
        // A default such as '0' would read as the user's name.
        let is_name = attribute == "displayName" || attribute.starts_with("name.");
        let needs_value = field.column.is_required() || (is_name && field.column.has_default);
        if needs_value && !field.table.is_unique(field.column) {
            let placeholder = self.placeholder(attribute, field).await?;
            options.push(format!("placeholder: {}", yaml_scalar(&placeholder)));
        }

        let line = Line::guess(
            rule(attribute, &field.name, &options.join(", ")),
            "by its name",
        );
        let read_only = Line::guess(read_rule(attribute, field), "by its name");
        self.add_optional_rule(field, line, read_only);
        Ok(())
    }

    /// What a required column gets if the client sends nothing.
    async fn placeholder(&mut self, attribute: &str, field: &Field<'_>) -> Result<String, Error> {
        let values = self.sampler.values(field).await?;
        let usual = values
            .texts()
            .next()
            .filter(|_| SETTINGS.contains(&attribute));
        Ok(usual.unwrap_or_default().to_owned())
    }

    /// Keeps columns such as `normalized_name` in step with the one that they copy. The application
    /// searches by them, so without that a new or renamed user could not sign in.
    async fn draft_folded_copies(
        &mut self,
        attribute: &str,
        source: &Field<'_>,
        fields: &[Field<'_>],
    ) -> Result<(), Error> {
        let is_mail = |field: &Field<'_>| matches_whole(".*mail.*", &field.column.name);
        for field in fields {
            let is_copy = is_text(field.column) && matches_whole(FOLDED_COPY, &field.column.name);
            if !is_copy
                || self.is_taken(field)
                || !field.table.is(source.table)
                || is_mail(field) != is_mail(source)
            {
                continue;
            }

            let pairs = self
                .sampler
                .pairs(&field.table.table, [source.column, field.column])
                .await?;
            let is_upper = pairs
                .iter()
                .all(|[text, copy]| text.to_uppercase() == *copy);
            let is_lower = pairs
                .iter()
                .all(|[text, copy]| text.to_lowercase() == *copy);
            let function = match (is_lower, is_upper) {
                (true, false) => "ToLower",
                (false, true) => "ToUpper",
                (true, true) if matches_whole(".*upper.*", &field.column.name) => "ToUpper",
                (true, true) if matches_whole(".*lower.*", &field.column.name) => "ToLower",
                _ => {
                    self.remarks.undecided.push(format!(
                        "Whether `{}` must follow `{}`. If so, give it a rule with `write`, or new users may not be found.",
                        field.full_name(),
                        source.name
                    ));
                    continue;
                }
            };
            let mut settings = format!("write: '{function}([{attribute}])'");
            if attribute == USER_NAME && self.has_fixed_name {
                settings += ", apply: create";
            }
            let line = write_rule(field, &settings);
            let commented = Line::new(format!("# {line}"));
            self.add_optional_rule(
                field,
                Line::guess(line, format!("it copies {}", source.name)),
                commented,
            );
        }
        Ok(())
    }

    /// Shows the name of a department that has a table of its own.
    async fn draft_department(&mut self, users: &Entity<'_>) -> Result<(), Error> {
        for table in &self.schema.tables {
            let is_parent = users.parents.iter().any(|parent| parent.table.is(table));
            if matches_whole(".*(departments?|depts?)", table.name())
                && !is_parent
                && !self
                    .draft
                    .related
                    .iter()
                    .any(|it| it.table == table.table.name)
                && let Some(reference) = users.table.reference_to(table)
                && let Some(name) = table.find_text(".*(name|nm)|title")
                && !users.table.is_key(reference.column)
                && is_confirmed(self.sampler, users.table, table, reference).await?
            {
                let join = Join::to_parent(users.table, table, reference);
                self.add_related(&join, "it is only read");
                self.add_line(Line::guess(
                    read_rule(DEPARTMENT, &join.field(name)),
                    "by its table's name",
                ));
                break;
            }
        }
        Ok(())
    }

    async fn draft_list(&mut self, join: Join<'_>, list: List<'_>) -> Result<(), Error> {
        self.add_line(Line::guess(
            format!("- scim: {}", list.attribute),
            "by the table's name",
        ));
        self.add_line(Line::new(format!("  backend: {}", join.alias())));
        self.add_line(Line::new("  each:"));
        self.add_line(Line::new(format!(
            "    {}",
            rule("value", &list.value.name, "")
        )));
        self.take(&join.field(list.value));

        let Some(type_column) = join.table.find_text(LABEL) else {
            return Ok(());
        };
        let type_field = join.field(type_column);
        let codes = self.sampler.values(&type_field).await?;
        let has_only_letters = !codes.is_empty() && codes.texts().all(|code| code.len() == 1);
        let settings = if type_column.max_length == Some(1) || has_only_letters {
            "values: { W: work, M: mobile, H: home, F: fax }, default: work"
        } else {
            "default: work"
        };
        let line = format!("    {}", rule("type", &type_column.name, settings));
        self.add_line(Line::guess(line, "what the codes are"));
        self.take(&type_field);
        Ok(())
    }
}

/// Whether a field whose name suggests the attribute can really hold it.
fn can_map(attribute: &str, field: &Field<'_>, users: &Entity<'_>) -> bool {
    let column = field.column;
    if [USER_NAME, PASSWORD].contains(&attribute) || field.table.is_key(column) {
        return false;
    }
    if attribute != MANAGER {
        // A foreign key holds a code from another table, and not the attribute's text.
        return is_text(column) && !field.table.is_foreign_key(column);
    }

    if field.table.is_foreign_key(column) {
        let reference = field.table.reference(column, users.table);
        return reference.is_some_and(|it| users.table.is_key(it.target));
    }
    field.join.is_none()
        && column.datatype == users.key.datatype
        && column.datatype != Datatype::Bytes
}
