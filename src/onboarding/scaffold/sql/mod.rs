//! A mapping for a database.

mod survey;

use std::sync::Arc;

use super::Scaffold;
use super::status::Holds;
use super::vocabulary::{
    self, ACTIVE, CREATED, EMAIL, EXTERNAL_ID, LABEL, MAIL, MANAGER, MODIFIED, PASSWORD, PHONE,
    USER_NAME,
};
use crate::drivers::sql::{Column, Connection, Database, Dialect, Error};
use crate::record::Datatype;
use crate::text::yaml_scalar;
use survey::{Grouping, Surveyed};

struct Drafter<'a> {
    dialect: &'a dyn Dialect,
    connection: Connection,
    scaffold: Scaffold,
    /// The current resource type's fields that are seen to.
    used: Vec<String>,
}

/// A column under the name that a rule gives it.
struct Field<'a> {
    name: String,
    table: &'a Surveyed,
    column: &'a Column,
}

/// A table with a row for each of a user's phones or addresses.
struct Elements<'a> {
    attribute: &'static str,
    table: &'a Surveyed,
    value: &'a Column,
}

pub async fn of_database(database: &Arc<Database>) -> Result<Scaffold, String> {
    let unreadable = |error: Error| format!("the database cannot be read: {error}");
    let (dialect, mut connection) = (
        database.dialect.as_ref(),
        database.connect().await.map_err(unreadable)?,
    );
    let tables = survey::tables(dialect, &mut connection)
        .await
        .map_err(unreadable)?;
    let users = survey::users(&tables).ok_or_else(|| {
        let names: Vec<&str> = tables.iter().map(Surveyed::name).collect();
        format!(
            "no table has a key and a column such as `login` or `email`; this account sees [{}]",
            names.join(", ")
        )
    })?;
    let mut drafter = Drafter {
        dialect,
        connection,
        scaffold: Scaffold::new("a database's tables"),
        used: Vec::new(),
    };
    let grouping = survey::grouping(&tables, users);
    drafter
        .users(&tables, users, grouping.as_ref())
        .await
        .map_err(unreadable)?;
    match grouping {
        Some(grouping) => drafter.groups(users, &grouping).await.map_err(unreadable)?,
        None => drafter
            .scaffold
            .line(1, "# No table looked like groups with members."),
    }
    Ok(drafter.scaffold)
}

/// The name that rules give a related table.
fn alias(table: &Surveyed) -> String {
    table
        .name()
        .replace(|letter: char| !letter.is_alphanumeric(), "_")
}

fn fields<'a>(table: &'a Surveyed, key: Option<&'a Column>) -> impl Iterator<Item = Field<'a>> {
    let own = table
        .table
        .columns
        .iter()
        .filter(move |column| key.is_none_or(|key| key.name != column.name));
    own.map(move |column| {
        let name = if key.is_some() {
            format!("{}.{}", alias(table), column.name)
        } else {
            column.name.clone()
        };
        Field {
            name,
            table,
            column,
        }
    })
}

fn random(column: &Column) -> String {
    format!(
        "write: 'Redact(RandomString({}, 0, 0, 0, 0))', apply: create",
        column.max_length.unwrap_or(32).min(32)
    )
}

fn is_demanded(column: &Column) -> bool {
    !column.is_nullable && !column.has_default
}

impl Drafter<'_> {
    async fn users(
        &mut self,
        tables: &[Surveyed],
        users: &Surveyed,
        grouping: Option<&Grouping<'_>>,
    ) -> Result<(), Error> {
        let is_free = |it: &&Surveyed| {
            it.name() != users.name()
                && grouping
                    .is_none_or(|its| ![its.link.name(), its.groups.name()].contains(&it.name()))
        };
        let (mut all, mut related, mut lists, mut strangers) = (
            Vec::from_iter(fields(users, None)),
            Vec::new(),
            Vec::new(),
            Vec::new(),
        );
        for (table, key) in tables
            .iter()
            .filter(is_free)
            .filter_map(|it| Some((it, it.column_for(users)?)))
        {
            let is_single = table.is_unique(key)
                || table
                    .key()
                    .is_some_and(|own| own.name == key.name && own.is_primary_key);
            let list = [("phoneNumbers", PHONE, "phone"), ("emails", MAIL, "mail")]
                .into_iter()
                .find_map(|(attribute, pattern, word)| {
                    let plain = || table.find("number|address|value", Column::is_character);
                    let value = table.find(pattern, Column::is_character).or_else(plain)?;
                    table
                        .name()
                        .to_lowercase()
                        .contains(word)
                        .then_some(Elements {
                            attribute,
                            table,
                            value,
                        })
                });
            let has_news = || {
                vocabulary::USER
                    .iter()
                    .any(|(_, patterns)| table.find(patterns[0], Column::is_character).is_some())
            };
            match list {
                Some(list) if !is_single => lists.push(list),
                _ if is_single && has_news() => all.extend(fields(table, Some(key))),
                _ => {
                    strangers.push(table.name());
                    continue;
                }
            }
            related.push((table, key));
        }
        self.head("User", users, &related);
        if !strangers.is_empty() {
            self.scaffold.line(
                2,
                &format!(
                    "# on_delete: disable   # If rows in {} must outlast a leaver.",
                    strangers.join(", ")
                ),
            );
        }
        self.scaffold.line(2, "attributes:");
        let names: Vec<&str> = all.iter().map(|field| field.name.as_str()).collect();
        let pairs = vocabulary::assign(&names, |attribute, at| {
            let Field { table, column, .. } = all[at];
            let is_key = users.key().is_some_and(|key| key.name == all[at].name);
            let has_list = lists
                .iter()
                .any(|list| attribute.starts_with(list.attribute));
            let is_code = table.has_reference(column) && ![MANAGER, ACTIVE].contains(&attribute);
            survey::suits(attribute, column)
                && !has_list
                && !is_code
                && (!is_key || attribute == USER_NAME && !column.has_default)
        });
        for (attribute, at) in &pairs {
            self.attribute(attribute, &all[*at]).await?;
        }
        if !pairs.iter().any(|(attribute, _)| *attribute == ACTIVE) {
            self.scaffold.guess(
                3,
                "# - { scim: active, backend: ... }",
                "no column looked like a status, so nobody can be disabled",
            );
        }
        for list in &lists {
            self.elements(list).await?;
            let key = list.table.column_for(users);
            all.extend(fields(list.table, key));
        }
        self.rest(users, &all).await
    }

    async fn groups(&mut self, users: &Surveyed, grouping: &Grouping<'_>) -> Result<(), Error> {
        let Grouping {
            groups,
            link,
            group_key,
            user_key,
        } = *grouping;
        self.scaffold.line(0, "");
        self.head("Group", groups, &[(link, group_key)]);
        self.scaffold.line(2, "attributes:");
        for (attribute, column) in [
            ("displayName", groups.group_name()),
            ("externalId", groups.find(EXTERNAL_ID, Column::is_character)),
        ] {
            if let Some(column) = column {
                self.scaffold
                    .rule(attribute, &column.name, "", "by its name");
                self.used.push(column.name.clone());
            }
        }
        let members = format!("{}.{}", alias(link), user_key.name);
        self.scaffold.rule(
            "members",
            &members,
            "refers_to: User",
            "it links the two tables",
        );
        self.used.push(members);
        let of_link = fields(link, Some(group_key)).filter(|_| link.name() != users.name());
        self.rest(
            groups,
            &fields(groups, None).chain(of_link).collect::<Vec<_>>(),
        )
        .await
    }

    fn head(&mut self, kind: &str, main: &Surveyed, related: &[(&Surveyed, &Column)]) {
        self.used.clear();
        self.scaffold.line(1, &format!("{kind}:"));
        self.scaffold.line(2, "sql:");
        self.scaffold.guess(
            3,
            &format!("table: {}", yaml_scalar(&main.table.name)),
            "by its name and columns",
        );
        self.scaffold.line(3, "# where: ...   # Add it if some rows, such as service accounts, are not SCIM's to touch.");
        related
            .first()
            .into_iter()
            .for_each(|_| self.scaffold.line(3, "related:"));
        for (table, own) in related {
            let (name, key) = (yaml_scalar(&table.table.name), yaml_scalar(&own.name));
            let stamp = table
                .table
                .columns
                .iter()
                .find(|it| it.datatype == Datatype::Time && is_demanded(it));
            let created = stamp.filter(|_| is_demanded(own)).map(|stamp| {
                self.used.push(format!("{}.{}", alias(table), stamp.name));
                format!(", created: {}", yaml_scalar(&stamp.name))
            });
            let created = created.unwrap_or_default();
            self.scaffold.line(
                4,
                &format!("{}: {{ table: {name}, key: {key}{created} }}", alias(table)),
            );
        }
        main.key().into_iter().for_each(|key| {
            self.scaffold
                .line(2, &format!("id: {}", yaml_scalar(&key.name)))
        });
        for (key, pattern) in [("created", CREATED), ("modified", MODIFIED)] {
            if let Some(column) = main.find(pattern, |column| column.datatype == Datatype::Time) {
                self.scaffold.guess(
                    2,
                    &format!("{key}: {}", yaml_scalar(&column.name)),
                    "by its name",
                );
                self.used.push(column.name.clone());
            }
        }
    }

    async fn attribute(&mut self, attribute: &str, field: &Field<'_>) -> Result<(), Error> {
        let Field { name, column, .. } = field;
        self.used.push(name.clone());
        match (attribute, column.datatype) {
            (ACTIVE, Datatype::Bool) => self.scaffold.status(name, &Holds::Flag),
            (ACTIVE, Datatype::Time) => self.scaffold.status(name, &Holds::Time),
            (ACTIVE, datatype) => {
                let mut codes = self.samples(field).await?;
                let declared = survey::labels(self.dialect, &mut self.connection, column).await?;
                codes.extend(
                    declared
                        .into_iter()
                        .filter(|code| !codes.contains(code))
                        .collect::<Vec<_>>(),
                );
                let usual = match () {
                    () if datatype != Datatype::Text => "1",
                    () if vocabulary::fits(".*(status|state|stat)(cd|code)?", name) => "A",
                    () => "Y",
                };
                self.scaffold.status(name, &Holds::Codes(&codes, usual));
            }
            (PASSWORD, _) => {
                let rule = super::rule(PASSWORD, name, "format: bcrypt");
                self.scaffold.line(
                    3,
                    &format!(
                        "# {rule}   # To sync passwords, give the format that the system checks."
                    ),
                );
                if is_demanded(column) {
                    self.constant(name, &random(column), "a value that nobody knows");
                }
            }
            (MANAGER, _) => self
                .scaffold
                .rule(MANAGER, name, "refers_to: User", "by its name"),
            _ => {
                let needs_placeholder =
                    is_demanded(column) && attribute != USER_NAME && !field.table.is_unique(column);
                let more = [
                    (attribute == EMAIL, "primary: true"),
                    (needs_placeholder, "placeholder: '?'"),
                ];
                let more: Vec<&str> = more
                    .into_iter()
                    .filter_map(|(applies, text)| applies.then_some(text))
                    .collect();
                self.scaffold
                    .rule(attribute, name, &more.join(", "), "by its name");
            }
        }
        Ok(())
    }

    async fn elements(&mut self, list: &Elements<'_>) -> Result<(), Error> {
        let Elements {
            attribute,
            table,
            value,
        } = *list;
        self.scaffold
            .guess(3, &format!("- scim: {attribute}"), "by the table's name");
        self.scaffold.line(4, &format!("backend: {}", alias(table)));
        self.scaffold.line(4, "each:");
        self.scaffold
            .line(5, &super::rule("value", &value.name, ""));
        self.used.push(format!("{}.{}", alias(table), value.name));
        let Some(label) = table.find(LABEL, Column::is_character) else {
            return Ok(());
        };
        let codes =
            survey::samples(self.dialect, &mut self.connection, &table.table, label).await?;
        let is_initial = label.max_length == Some(1)
            || !codes.is_empty() && codes.iter().all(|code| code.len() == 1);
        let values = if is_initial {
            "values: { W: work, M: mobile, H: home, F: fax }, "
        } else {
            ""
        };
        self.scaffold.guess(
            5,
            &super::rule("type", &label.name, &format!("{values}default: work")),
            "what the codes are",
        );
        self.used.push(format!("{}.{}", alias(table), label.name));
        Ok(())
    }

    /// Gives a value to each column that a new row must have, and names the others.
    async fn rest(&mut self, main: &Surveyed, all: &[Field<'_>]) -> Result<(), Error> {
        let is_key = |field: &Field<'_>| main.key().is_some_and(|key| key.name == field.name);
        let open: Vec<&Field<'_>> = all
            .iter()
            .filter(|field| !self.used.contains(&field.name))
            .collect();
        for field in open.iter().filter(|field| is_demanded(field.column)) {
            let (Field { name, column, .. }, why) = (field, "a new row must have one");
            let is_own = is_key(field) || field.table.is_unique(column);
            match column.datatype {
                Datatype::Time => self.constant(name, "write: 'Now()', apply: create", why),
                Datatype::Text if is_own && column.max_length.is_none_or(|most| most >= 36) => {
                    self.constant(name, "write: 'Guid()', apply: create", why);
                }
                _ if is_own => {
                    let length = column
                        .max_length
                        .filter(|_| column.datatype == Datatype::Text)
                        .unwrap_or(9)
                        .min(9);
                    self.constant(
                        name,
                        &format!("write: 'RandomString({length}, {length}, 0, 0, 0, \"0\")', apply: create"),
                        why,
                    );
                }
                Datatype::Bool => self.constant(name, "constant: false", why),
                Datatype::Text if vocabulary::fits(vocabulary::SECRET, name) => {
                    self.constant(name, &random(column), why)
                }
                _ if vocabulary::fits(vocabulary::SECRET, name) => {
                    self.undecided(name, "it looks like a secret")
                }
                _ if vocabulary::fits(vocabulary::PRIVILEGE, name) => {
                    match self
                        .samples(field)
                        .await?
                        .iter()
                        .find(|code| vocabulary::fits(vocabulary::HUMBLE, code))
                    {
                        Some(code) => self.constant(
                            name,
                            &format!("constant: {}", yaml_scalar(code)),
                            "it gives least",
                        ),
                        None => self.undecided(name, "it may grant rights"),
                    }
                }
                datatype => {
                    let seen = self.samples(field).await?;
                    // Many different values are people's own, and none of them suits a newcomer.
                    let is_code = seen.len() < 6 && seen.iter().all(|code| code.len() <= 12)
                        || field.table.has_reference(column);
                    let usual = seen.first().filter(|_| is_code).map(String::as_str);
                    let why = usual.map_or(why.to_owned(), |_| {
                        format!("{why}, and rows have {}", seen.join(", "))
                    });
                    let value = usual.unwrap_or(if datatype == Datatype::Text { "?" } else { "0" });
                    self.constant(name, &format!("constant: {}", yaml_scalar(value)), &why);
                }
            }
        }
        let left = open
            .iter()
            .filter(|field| !is_demanded(field.column) && !is_key(field));
        self.scaffold
            .unmapped(left.map(|field| field.name.as_str()));
        Ok(())
    }

    /// `check --live` fails until the operator has chosen.
    fn undecided(&mut self, field: &str, why: &str) {
        let rule = format!("# - {{ backend: {}, constant: ... }}", yaml_scalar(field));
        self.scaffold.guess(
            3,
            &rule,
            &format!("a new row must have one, and {why}, so choose it yourself"),
        );
    }

    fn constant(&mut self, field: &str, how: &str, why: &str) {
        self.scaffold.guess(
            3,
            &format!("- {{ backend: {}, {how} }}", yaml_scalar(field)),
            why,
        );
    }

    async fn samples(&mut self, field: &Field<'_>) -> Result<Vec<String>, Error> {
        survey::samples(
            self.dialect,
            &mut self.connection,
            &field.table.table,
            field.column,
        )
        .await
    }
}
