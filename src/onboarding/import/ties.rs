//! The later steps: managers and groups, by name.

use std::collections::{HashMap, HashSet};

use futures_util::{StreamExt, stream};
use indexmap::IndexMap;
use serde_json::{Map, json};

use super::columns::Role;
use super::{CONCURRENCY, Load, Report, Roll, patiently, refusal};
use crate::engine::Write;
use crate::mapping::ResourceMapping;
use crate::scim::bulk::Method;
use crate::scim::filter::Filter;
use crate::scim::{Common, Error, Json, Value, input, patch};
use crate::text::fold;

const MEMBERS_PER_WRITE: usize = 1000;
const DISPLAY_NAME: &str = "displayName";

impl Load<'_> {
    pub(super) async fn references(&self, roll: &Roll, report: &mut Report) -> Result<(), String> {
        if !self
            .columns
            .iter()
            .any(|column| matches!(column.role, Role::Reference(_)))
        {
            return Ok(());
        }
        self.begin("Managers", self.sheet.lines);
        let names = self.display_names(roll)?;
        let refer = async |row: Result<crate::onboarding::csv::Row, String>| {
            let (row, mut outcomes) = (row?, Vec::new());
            let is_first = |key: &String| {
                roll.lines
                    .get(&self.key_text(key))
                    .is_some_and(|(line, _)| *line == row.line)
            };
            let id = roll
                .ids
                .get(&row.line)
                .filter(|_| row.cells.get(self.key).is_some_and(is_first));
            if let Some((id, (person, key))) = id.zip(self.read(&row).ok()) {
                for (index, name) in &person.references {
                    let step = async || {
                        self.refer(id, &key, *index, &self.referent(name, roll, &names).await?)
                            .await
                    };
                    outcomes.push(patiently(step).await);
                }
            }
            Ok::<_, String>((row.line, outcomes))
        };
        let mut rows = Box::pin(
            stream::iter(self.sheet.rows()?)
                .map(refer)
                .buffered(CONCURRENCY),
        );
        while let Some((line, outcomes)) = rows.next().await.transpose()? {
            self.progress.set_position(line);
            for outcome in outcomes {
                outcome
                    .map(|is_new| report.references_set += usize::from(is_new))
                    .or_else(|it| report.refuse(line, it))?;
            }
        }
        Ok(())
    }

    /// How many users that a dry run would create have each display name, by its digest.
    fn display_names(&self, roll: &Roll) -> Result<HashMap<u64, usize>, String> {
        let (mut names, column) = (
            HashMap::new(),
            self.columns.iter().position(|it| it.path == DISPLAY_NAME),
        );
        let Some(column) = column.filter(|_| self.dry_run) else {
            return Ok(names);
        };
        let firsts: HashSet<u64> = roll.lines.values().map(|(line, _)| *line).collect();
        for row in self.sheet.rows()? {
            let row = row?;
            let is_new = firsts.contains(&row.line)
                && roll.ids.get(&row.line).is_some_and(|id| id.is_empty());
            row.cells
                .get(column)
                .filter(|_| is_new)
                .into_iter()
                .for_each(|name| *names.entry(digest(name)).or_default() += 1);
        }
        Ok(names)
    }

    /// The id of the user with this key, or else with this user name or display name.
    async fn referent(
        &self,
        name: &str,
        roll: &Roll,
        unmade: &HashMap<u64, usize>,
    ) -> Result<String, Error> {
        if let Some(id) = roll
            .lines
            .get(&self.key_text(name))
            .and_then(|(line, _)| roll.ids.get(line))
        {
            return Ok(id.to_string());
        }
        let (value, scope) = (Value::from(name), self.users.attributes());
        let mut found = self.user(&value).await?;
        for index in ["userName", DISPLAY_NAME]
            .into_iter()
            .filter_map(|it| self.users.resource_type.position(it))
        {
            if found.is_none() && self.users.shows(index) {
                found = self
                    .only(
                        self.users.type_id,
                        Filter::equals(scope, index, None, &value),
                        &value,
                    )
                    .await?;
            }
        }
        match (found, unmade.get(&digest(name))) {
            (Some(user), None) => Ok(user.text(Common::ID).unwrap_or_default().to_owned()),
            (None, Some(1)) => Ok(String::new()),
            (None, None) => Err(refusal(format!(
                "The user was loaded, but nobody is called `{name}`."
            ))),
            _ => Err(refusal(format!("Several are called `{name}`."))),
        }
    }

    /// Whether it changed.
    async fn refer(
        &self,
        id: &str,
        key: &Value,
        index: usize,
        referent: &str,
    ) -> Result<bool, Error> {
        if id.is_empty() || referent.is_empty() {
            return Ok(true);
        }
        let (user, attribute) = (
            self.user(key).await?.unwrap_or_default(),
            &self.users.attributes()[index],
        );
        if user
            .get(index)
            .and_then(|held| input::referenced_id(attribute, held))
            == Some(referent)
        {
            return Ok(false);
        }
        let path = self.users.resource_type.name_of(index, None);
        let body = patch::message(vec![
            json!({ "op": "replace", "path": path, "value": { "value": referent } }),
        ]);
        self.write(Write::new(Method::Patch, self.users.type_id, id, body))
            .await
            .map(|_| true)
    }

    pub(super) async fn groups(&self, roll: &Roll, report: &mut Report) -> Result<(), String> {
        let mapping = self.engine.mapping();
        let is_wanted = self
            .columns
            .iter()
            .any(|column| column.role == Role::Groups);
        let Some(kind) = mapping
            .containers(self.users.type_id)
            .next()
            .filter(|_| is_wanted)
        else {
            return Ok(());
        };
        let mut groups: IndexMap<String, (String, Vec<u64>)> = IndexMap::new();
        for row in self.sheet.rows()? {
            let row = row?;
            let person = self
                .read(&row)
                .ok()
                .filter(|_| roll.ids.contains_key(&row.line));
            for name in person.into_iter().flat_map(|(person, _)| person.groups) {
                groups
                    .entry(fold(&name).into_owned())
                    .or_insert((name, Vec::new()))
                    .1
                    .push(row.line);
            }
        }
        self.begin("Groups", groups.len() as u64);
        for (name, lines) in groups.into_values() {
            let ids: Vec<&str> = lines
                .iter()
                .filter_map(|line| roll.ids.get(line))
                .map(AsRef::as_ref)
                .collect();
            match patiently(async || self.group(&mapping.resources[kind], &name, &ids).await).await
            {
                Ok((is_new, added)) => {
                    report.groups_created += usize::from(is_new);
                    report.members_added += added;
                }
                Err(error) => {
                    let error = error.kind.with_detail(format!(
                        "The user was loaded, but not into `{name}`: {error}"
                    ));
                    lines
                        .into_iter()
                        .try_for_each(|line| report.refuse(line, error.clone()))?;
                }
            }
            self.progress.inc(1);
        }
        Ok(())
    }

    /// Whether the group is new, and how many members were added.
    async fn group(
        &self,
        groups: &ResourceMapping,
        name: &str,
        ids: &[&str],
    ) -> Result<(bool, usize), Error> {
        let (kind, scope, name_of) = (groups.type_id, groups.attributes(), |index| {
            groups.resource_type.name_of(index, None)
        });
        let places = scope
            .iter()
            .position(|it| it.is_label)
            .zip(groups.memberships().next());
        let (label, members) =
            places.ok_or_else(|| refusal("The mapping's groups have no name."))?;
        let found = self
            .only(
                kind,
                Filter::equals(scope, label, None, &name.into()),
                &name.into(),
            )
            .await?;
        let mut id = found
            .as_ref()
            .and_then(|group| group.text(Common::ID))
            .unwrap_or_default()
            .to_owned();
        let group = if found.is_some() {
            self.engine.snapshot(&self.caller(), kind, &id).await?
        } else {
            None
        };
        let elements = group.iter().flat_map(|group| group.elements(members));
        let mut held: HashSet<&str> = elements
            .filter_map(|it| input::referenced_id(&scope[members], it))
            .collect();
        let new: Vec<&str> = ids
            .iter()
            .copied()
            .filter(|id| id.is_empty() || held.insert(id))
            .collect();
        for chunk in new.chunks(MEMBERS_PER_WRITE) {
            let value: Json = chunk
                .iter()
                .filter(|id| !id.is_empty())
                .map(|id| json!({ "value": id }))
                .collect();
            let write = match id.is_empty() {
                true => Write::new(
                    Method::Post,
                    kind,
                    "",
                    Map::from_iter([(name_of(label), name.into()), (name_of(members), value)]),
                ),
                false => Write::new(
                    Method::Patch,
                    kind,
                    &id,
                    patch::message(vec![
                        json!({ "op": "add", "path": name_of(members), "value": value }),
                    ]),
                ),
            };
            id = self.write(write).await?.id;
        }
        Ok((found.is_none(), new.len()))
    }
}

fn digest(name: &str) -> u64 {
    xxhash_rust::xxh3::xxh3_64(fold(name).as_bytes())
}
