//! Drafts the `User` resource type.

use super::detect::{self, Contents, List, RelatedTable};
use super::drafter::{Drafter, Field, RelatedEntry};
use super::required::random_secret;
use super::schema::DiscoveredTable;
use crate::drivers::sql::Error;
use crate::onboarding::scaffold::rule;
use crate::onboarding::scaffold::status::StatusField;
use crate::onboarding::scaffold::vocabulary::{
    self, ACTIVE, EMAIL, LABEL, MANAGER, PASSWORD, USER_NAME,
};
use crate::record::Datatype;

/// The names of columns that usually hold a letter for a status, rather than a yes or a no.
const STATUS_COLUMN: &str = ".*(status|state|stat)(cd|code)?";

impl Drafter {
    pub async fn draft_users(
        &mut self,
        users: &DiscoveredTable,
        related: &[RelatedTable<'_>],
    ) -> Result<(), Error> {
        self.begin_users(users, related);

        let mut fields = Field::all_in_main(users);
        let mut lists = Vec::new();
        for related in related {
            match related.contents {
                Contents::Profile => {
                    fields.extend(Field::all_in_related(related.table, related.user_key))
                }
                Contents::List(list) => lists.push((related, list)),
                Contents::Other => {}
            }
        }

        self.scaffold.line(2, "attributes:");
        let names: Vec<&str> = fields.iter().map(|field| field.name.as_str()).collect();
        let matches = vocabulary::assign(&names, |attribute, index| {
            let is_in_list = lists
                .iter()
                .any(|(_, list)| attribute.starts_with(list.attribute));
            !is_in_list && can_map(attribute, &fields[index], users)
        });
        for &(attribute, index) in &matches {
            self.draft_attribute(attribute, &fields[index]).await?;
        }
        if !matches.iter().any(|(attribute, _)| *attribute == ACTIVE) {
            self.scaffold.guess(
                3,
                "# - { scim: active, backend: ... }",
                "no column looked like a status, so nobody can be disabled",
            );
        }

        for (related, list) in lists {
            self.draft_list(related.table, list).await?;
            fields.extend(Field::all_in_related(related.table, related.user_key));
        }
        self.draft_remaining(users, &fields).await
    }

    fn begin_users(&mut self, users: &DiscoveredTable, related: &[RelatedTable<'_>]) {
        let mut entries = Vec::new();
        let mut other_tables = Vec::new();
        for related in related {
            match related.contents {
                Contents::Profile | Contents::List(_) => entries.push(RelatedEntry {
                    table: related.table,
                    key: related.user_key,
                }),
                Contents::Other => other_tables.push(related.table.name()),
            }
        }

        self.begin_resource_type("User", users, &entries);
        if !other_tables.is_empty() {
            let names = other_tables.join(", ");
            let hint =
                format!("# on_delete: disable   # If rows in {names} must outlast a leaver.");
            self.scaffold.line(2, &hint);
        }
    }

    async fn draft_attribute(&mut self, attribute: &str, field: &Field<'_>) -> Result<(), Error> {
        self.mapped.push(field.name.clone());
        match attribute {
            ACTIVE => self.draft_active(field).await?,
            PASSWORD => self.draft_password(field),
            MANAGER => self
                .scaffold
                .rule(MANAGER, &field.name, "refers_to: User", "by its name"),
            _ => self.draft_text(attribute, field),
        }
        Ok(())
    }

    async fn draft_active(&mut self, field: &Field<'_>) -> Result<(), Error> {
        match field.column.datatype {
            Datatype::Bool => self.scaffold.status(&field.name, &StatusField::Flag),
            Datatype::Time => self.scaffold.status(&field.name, &StatusField::Time),
            _ => {
                let mut codes = self.sample_values(field).await?;
                for label in field.column.enum_labels(&mut self.connection).await? {
                    if !codes.contains(&label) {
                        codes.push(label);
                    }
                }
                let holds = StatusField::Codes(&codes, usual_active_code(field));
                self.scaffold.status(&field.name, &holds);
            }
        }
        Ok(())
    }

    /// The rule is commented out, because only the operator knows the hash format.
    fn draft_password(&mut self, field: &Field<'_>) {
        let rule = rule(PASSWORD, &field.name, "format: bcrypt");
        let line =
            format!("# {rule}   # To sync passwords, give the format that the system checks.");
        self.scaffold.line(3, &line);
        if field.column.is_required() {
            self.backend_only_rule(
                field,
                &random_secret(field.column),
                "a value that nobody knows",
            );
        }
    }

    fn draft_text(&mut self, attribute: &str, field: &Field<'_>) {
        let mut settings = Vec::new();
        if attribute == EMAIL {
            settings.push("primary: true");
        }
        let is_unique = attribute == USER_NAME || field.table.is_unique(field.column);
        if field.column.is_required() && !is_unique {
            settings.push("placeholder: '?'");
        }
        self.scaffold
            .rule(attribute, &field.name, &settings.join(", "), "by its name");
    }

    async fn draft_list(&mut self, table: &DiscoveredTable, list: List<'_>) -> Result<(), Error> {
        self.scaffold.guess(
            3,
            &format!("- scim: {}", list.attribute),
            "by the table's name",
        );
        self.scaffold
            .line(4, &format!("backend: {}", table.alias()));
        self.scaffold.line(4, "each:");
        self.scaffold.line(5, &rule("value", &list.value.name, ""));
        self.mapped.push(Field::in_related(table, list.value).name);

        let Some(type_column) = table.find_text(LABEL) else {
            return Ok(());
        };
        let type_field = Field::in_related(table, type_column);
        let codes = self.sample_values(&type_field).await?;
        let has_only_letters = !codes.is_empty() && codes.iter().all(|code| code.len() == 1);
        let settings = if type_column.max_length == Some(1) || has_only_letters {
            "values: { W: work, M: mobile, H: home, F: fax }, default: work"
        } else {
            "default: work"
        };
        self.scaffold.guess(
            5,
            &rule("type", &type_column.name, settings),
            "what the codes are",
        );
        self.mapped.push(type_field.name);
        Ok(())
    }
}

/// Whether a field whose name suggests the attribute can really hold it.
fn can_map(attribute: &str, field: &Field<'_>, users: &DiscoveredTable) -> bool {
    if !detect::can_hold(attribute, field.column) {
        return false;
    }
    // A foreign key holds a code from another table, and not the attribute's text.
    if field.table.is_foreign_key(field.column) && ![MANAGER, ACTIVE].contains(&attribute) {
        return false;
    }
    // The key can only be the user name, and only if the database does not generate it.
    if field.is_key_of(users) {
        return attribute == USER_NAME && !field.column.has_default;
    }
    true
}

/// The code to assume for an active user if the table shows none.
fn usual_active_code(field: &Field<'_>) -> &'static str {
    if field.column.datatype != Datatype::Text {
        "1"
    } else if vocabulary::matches(STATUS_COLUMN, &field.name) {
        "A"
    } else {
        "Y"
    }
}
