//! The first step: a user for each row.

use std::collections::hash_map::Entry;
use std::hash::{Hash, Hasher};

use futures_util::{StreamExt, stream};
use serde_json::json;

use super::columns::{self, Person, Role, is_list};
use super::{CONCURRENCY, Load, Report, Roll, patiently, refusal};
use crate::engine::Write;
use crate::onboarding::csv::Row;
use crate::scim::bulk::Method;
use crate::scim::filter::Filter;
use crate::scim::path::Path;
use crate::scim::{Common, Error, Meta, Object, Value, patch, render};
use crate::text::fold;

enum Deed {
    Created(String),
    Updated(String),
    Unchanged(String),
    /// An earlier line has the same user, as in an export with a row for each membership.
    Repeats(u64),
}

impl Load<'_> {
    pub(super) async fn people(&self, report: &mut Report) -> Result<Roll, String> {
        self.begin("Users", self.sheet.lines);
        let Roll { mut ids, mut lines } = Roll::default();
        let deeds = stream::iter(self.sheet.rows()?).map(|row| {
            let checked = row.map(|row| {
                let first = self.read(&row).and_then(|(person, key)| {
                    let mut digest = xxhash_rust::xxh3::Xxh3::new();
                    person
                        .values
                        .iter()
                        .for_each(|(column, _, value)| (&column.path, value).hash(&mut digest));
                    person.references.hash(&mut digest);
                    match lines.entry(self.key_text(&row.cells[self.key])) {
                        Entry::Vacant(free) => drop(free.insert((row.line, digest.finish()))),
                        Entry::Occupied(first) if first.get().1 == digest.finish() => {
                            return Ok(Err(first.get().0));
                        }
                        Entry::Occupied(first) => {
                            return Err(refusal(format!(
                                "Line {} has the same user, with other values.",
                                first.get().0
                            )));
                        }
                    }
                    Ok(Ok((person, key)))
                });
                (row.line, first)
            });
            async move {
                let (line, first) = checked?;
                Ok::<_, String>((
                    line,
                    match first {
                        Ok(Ok((person, key))) => {
                            patiently(async || self.person(&person, &key).await).await
                        }
                        Ok(Err(earlier)) => Ok(Deed::Repeats(earlier)),
                        Err(error) => Err(error),
                    },
                ))
            }
        });
        let mut deeds = Box::pin(deeds.buffered(CONCURRENCY));
        while let Some((line, deed)) = deeds.next().await.transpose()? {
            self.progress.set_position(line);
            let (count, id) = match deed {
                Ok(Deed::Created(id)) => (&mut report.created, id),
                Ok(Deed::Updated(id)) => (&mut report.updated, id),
                Ok(Deed::Unchanged(id)) => (&mut report.unchanged, id),
                Ok(Deed::Repeats(earlier)) => {
                    match ids.get(&earlier).cloned() {
                        Some(id) => drop(ids.insert(line, id)),
                        None => report.refuse(
                            line,
                            refusal(format!("It repeats line {earlier}, which was refused.")),
                        )?,
                    }
                    continue;
                }
                Err(error) => {
                    report.refuse(line, error)?;
                    continue;
                }
            };
            *count += 1;
            ids.insert(line, id.into());
        }
        drop(deeds);
        Ok(Roll { ids, lines })
    }

    pub(super) fn read(&self, row: &Row) -> Result<(Person<'_>, Value), Error> {
        let (person, key) = (
            columns::read(&self.columns, self.users.attributes(), &self.sheet, row)
                .map_err(refusal)?,
            &self.columns[self.key],
        );
        let value = person
            .values
            .iter()
            .find(|(column, ..)| column.role == key.role)
            .map(|(.., value)| value.clone());
        Ok((
            person,
            value.ok_or_else(|| refusal(format!("`{}` is empty.", key.header)))?,
        ))
    }

    /// In the form in which keys are compared.
    pub(super) fn key_text(&self, text: &str) -> Box<str> {
        let is_exact = self
            .key_path()
            .is_some_and(|path| path.leaf(self.users.attributes()).case_exact);
        if is_exact {
            text.into()
        } else {
            fold(text).into()
        }
    }

    fn key_path(&self) -> Option<&Path> {
        if let Role::Value(path) = &self.columns[self.key].role {
            Some(path)
        } else {
            None
        }
    }

    pub(super) async fn user(&self, key: &Value) -> Result<Option<Object>, Error> {
        let filter = self
            .key_path()
            .map(|it| Filter::equals(self.users.attributes(), it.attribute, it.sub, key));
        self.only(
            self.users.type_id,
            filter.unwrap_or(Filter::constant(false)),
            key,
        )
        .await
    }

    async fn person(&self, person: &Person<'_>, key: &Value) -> Result<Deed, Error> {
        let Some(user) = self.user(key).await? else {
            return self.create(person).await;
        };
        let (scope, id) = (
            self.users.attributes(),
            user.text(Common::ID).unwrap_or_default().to_owned(),
        );
        // A password cannot be compared, and must not be reset by a second run. The key keeps its spelling.
        let open = person
            .values
            .iter()
            .filter(|(_, path, _)| !path.is_secret(scope) && Some(*path) != self.key_path());
        let operations = open.filter_map(|(column, path, value)| {
            let held: Vec<&Value> = path.values(scope, &user).collect();
            if !is_list(path, scope) {
                let value = (held.first() != Some(&value))
                    .then(|| render::to_json(path.leaf(scope), value))?;
                return Some(json!({ "op": "replace", "path": column.path, "value": value }));
            }
            let new = value
                .elements()
                .iter()
                .filter(|it| !held.contains(&it.sub(path.sub).unwrap_or(it)));
            let new = render::to_json(
                &scope[path.attribute],
                &Value::list(new.cloned().collect())?,
            );
            Some(json!({ "op": "add", "path": column.path, "value": new }))
        });
        let operations: Vec<_> = operations.collect();
        if operations.is_empty() {
            return Ok(Deed::Unchanged(id));
        }
        let written = self
            .write(Write::new(
                Method::Patch,
                self.users.type_id,
                &id,
                patch::message(operations),
            ))
            .await?;
        // A value that the mapping converts reads back differently, and yet is what it was.
        let version = user
            .get(Common::META)
            .and_then(|meta| meta.sub(Meta::VERSION)?.as_text());
        Ok(if written.version.as_deref() == version {
            Deed::Unchanged(id)
        } else {
            Deed::Updated(id)
        })
    }

    async fn create(&self, person: &Person<'_>) -> Result<Deed, Error> {
        let (scope, mut user) = (self.users.attributes(), Object::default());
        for (_, path, value) in &person.values {
            match is_list(path, scope) {
                true => user.set(
                    path.attribute,
                    Value::list([user.elements(path.attribute), value.elements()].concat()),
                ),
                false => path.put(scope, &mut user, value.clone()),
            }
        }
        let member = |(index, value)| {
            (
                self.users.resource_type.name_of(index, None),
                render::to_json(&scope[index], value),
            )
        };
        let body = user.iter().map(member).collect();
        Ok(Deed::Created(
            self.write(Write::new(Method::Post, self.users.type_id, "", body))
                .await?
                .id,
        ))
    }
}
