//! The second pass of an import: sets references to other users, such as the manager, which the file gives by name.

use std::collections::{HashMap, HashSet};

use futures_util::{StreamExt, stream};
use serde_json::json;
use xxhash_rust::xxh3::xxh3_64;

use super::cells::NamedReference;
use super::columns::{Column, Role};
use super::users::ImportedUsers;
use super::{CONCURRENCY, Importer, Report, ambiguous_name, id_of, row_error, with_retries};
use crate::onboarding::csv::Row;
use crate::scim::filter::Filter;
use crate::scim::{Error, Object, Value, input};
use crate::text::fold;

const DISPLAY_NAME: &str = "displayName";

struct ReferencePass<'a> {
    importer: &'a Importer<'a>,
    imported: &'a ImportedUsers,
    /// How many of the users that a dry run would create have each display name, by [`name_digest`]. The backend
    /// cannot find those users.
    uncreated_names: HashMap<u64, usize>,
}

impl Importer<'_> {
    pub(super) async fn import_references(
        &self,
        imported: &ImportedUsers,
        report: &mut Report,
    ) -> Result<(), String> {
        let is_reference = |column: &Column| matches!(column.role, Role::Reference(_));
        if !self.columns.iter().any(is_reference) {
            return Ok(());
        }
        self.start_progress("Managers", self.file.line_count);
        let pass = ReferencePass {
            importer: self,
            imported,
            uncreated_names: self.count_uncreated_names(imported)?,
        };

        let writes = stream::iter(self.file.rows()?).map(async |row| {
            let row = row?;
            Ok::<_, String>((row.line, pass.import_row(&row).await))
        });
        let mut rows = Box::pin(writes.buffered(CONCURRENCY));

        while let Some((line, results)) = rows.next().await.transpose()? {
            self.progress.set_position(line);
            for result in results {
                match result {
                    Ok(is_changed) => report.references_set += usize::from(is_changed),
                    Err(error) => report.refuse(line, &error)?,
                }
            }
        }
        Ok(())
    }

    fn count_uncreated_names(
        &self,
        imported: &ImportedUsers,
    ) -> Result<HashMap<u64, usize>, String> {
        let mut counts = HashMap::new();
        if !self.dry_run {
            return Ok(counts);
        }
        let Some(index) = self
            .columns
            .iter()
            .position(|column| column.patch_path == DISPLAY_NAME)
        else {
            return Ok(counts);
        };

        let first_lines: HashSet<u64> = imported
            .first_rows
            .values()
            .map(|first| first.line)
            .collect();
        for row in self.file.rows()? {
            let row = row?;
            let is_uncreated = imported.ids.get(&row.line).is_some_and(|id| id.is_empty());
            if is_uncreated
                && first_lines.contains(&row.line)
                && let Some(name) = row.cells.get(index)
            {
                *counts.entry(name_digest(name)).or_default() += 1;
            }
        }
        Ok(counts)
    }

    /// Looks for a user by the key attribute, then by `userName`, and then by `displayName`.
    async fn find_user_by_any_name(&self, name: &str) -> Result<Option<Object>, Error> {
        let name = Value::from(name);
        if let Some(user) = self.find_user(&name).await? {
            return Ok(Some(user));
        }

        for attribute in ["userName", DISPLAY_NAME] {
            let index = self.users.resource_type.position(attribute);
            let Some(index) = index.filter(|index| self.users.is_readable(*index)) else {
                continue;
            };
            let filter = Filter::equals(self.users.attributes(), index, None, &name);
            if let Some(user) = self.find_one(self.users.type_id, filter, &name).await? {
                return Ok(Some(user));
            }
        }
        Ok(None)
    }
}

impl ReferencePass<'_> {
    /// Sets each reference in a row, and returns whether each changed. Refused and repeated rows are skipped.
    async fn import_row(&self, row: &Row) -> Vec<Result<bool, Error>> {
        let mut results = Vec::new();
        if let Some(user_id) = self.imported.ids.get(&row.line)
            && let Some(key) = row.cells.get(self.importer.key.index)
            && self.first_line(key) == Some(row.line)
            && let Ok(user) = self.importer.parse_row(row)
        {
            for reference in &user.references {
                results
                    .push(with_retries(|| self.set_reference(user_id, &user.key, reference)).await);
            }
        }
        results
    }

    /// Returns whether the reference changed.
    async fn set_reference(
        &self,
        user_id: &str,
        user_key: &Value,
        reference: &NamedReference,
    ) -> Result<bool, Error> {
        let referent_id = self.resolve_name(&reference.name).await?;
        // A dry run has not created one of the two, so the reference would be new.
        if user_id.is_empty() || referent_id.is_empty() {
            return Ok(true);
        }

        let users = self.importer.users;
        let attribute = &users.attributes()[reference.attribute];
        let user = self.importer.find_user(user_key).await?.unwrap_or_default();
        let current_id = user
            .get(reference.attribute)
            .and_then(|value| input::referenced_id(attribute, value));
        if current_id == Some(&referent_id) {
            return Ok(false);
        }

        let path = users.resource_type.name_of(reference.attribute, None);
        let replace = json!({ "op": "replace", "path": path, "value": { "value": referent_id } });
        self.importer
            .patch(users.type_id, user_id, vec![replace])
            .await?;
        Ok(true)
    }

    /// The id of the user with this name, from the file or else from the backend. It is empty if a dry run would
    /// create the user.
    async fn resolve_name(&self, name: &str) -> Result<String, Error> {
        if let Some(line) = self.first_line(name)
            && let Some(id) = self.imported.ids.get(&line)
        {
            return Ok(id.to_string());
        }

        let existing = self.importer.find_user_by_any_name(name).await?;
        let uncreated = self
            .uncreated_names
            .get(&name_digest(name))
            .copied()
            .unwrap_or(0);
        match (existing, uncreated) {
            (Some(user), 0) => Ok(id_of(&user).to_owned()),
            (None, 1) => Ok(String::new()),
            (None, 0) => Err(row_error(format!(
                "The user was loaded, but nobody is called `{name}`."
            ))),
            _ => Err(ambiguous_name(name)),
        }
    }

    /// The line of the first row with this key.
    fn first_line(&self, key: &str) -> Option<u64> {
        let first = self
            .imported
            .first_rows
            .get(&self.importer.normalize_key(key))?;
        Some(first.line)
    }
}

/// Stands in for a name, to save memory.
fn name_digest(name: &str) -> u64 {
    xxh3_64(fold(name).as_bytes())
}
