//! Checks an `sql` section against its type's fields, as far as that takes no connection.

use super::{
    Entry, Event, Generator, Method, RelatedTable, SqlSource, Statements, Template, field_named,
};
use crate::config::{Diagnostic, Located, Position};
use crate::record::{ByField, FieldId, FieldLayout, Layout, Shape};
use crate::text::did_you_mean;

const RECORD_EVENTS: [Event; 3] = [Event::Create, Event::Update, Event::Delete];
const ROW_EVENTS: [Event; 2] = [Event::Add, Event::Remove];

impl SqlSource {
    pub fn check_field(&self, name: &str, shape: &Shape) -> Result<(), String> {
        let has_columns = shape.has_named_columns();
        match self.split(name) {
            (None, _) if has_columns || name.contains('.') => Err(self.not_related(name)),
            (Some(_), "") if !has_columns && *shape != Shape::Value => Err(format!(
                "`{name}` is a related table; name a column in it, as `{name}.column`"
            )),
            (Some(index), _) if has_columns && self.related[index].pairs.is_some() => {
                Err("`each` cannot be used on a table with `pairs`".to_owned())
            }
            (Some(_), column) if has_columns && !column.is_empty() => {
                Err("with `each`, `backend` names the related table alone".to_owned())
            }
            (Some(index), _) if self.related[index].optional => Err(format!(
                "`{name}` is in an `optional` table, which no rule can name"
            )),
            _ => Ok(()),
        }
    }

    fn not_related(&self, name: &str) -> String {
        let table = name.split('.').next().unwrap_or(name);
        let hint = did_you_mean(table, self.related.keys());
        format!(
            "`{table}` is not one of the tables under `related`, which is where several values \
             live{hint}"
        )
    }

    /// Reports the fields that their table has no place for.
    pub fn misplaced_fields(&self, fields: &ByField<FieldLayout>) -> Vec<Diagnostic> {
        let has_row_for_each = |field: &FieldLayout| field.shape.is_list() && field.list.is_none();
        let list_tables: Vec<usize> = fields
            .iter()
            .filter(|field| has_row_for_each(field))
            .filter_map(|field| self.split(&field.name).0)
            .filter(|index| self.related[*index].pairs.is_none())
            .collect();

        let mut diagnostics = Vec::new();
        for field in fields {
            let name = &field.name;
            let is_variable = field.is_written && field.constant.is_none();
            let is_in_rows = has_row_for_each(field);
            let message = match self.split(name).0 {
                None if is_in_rows => self.not_related(name),
                Some(index) if is_variable && !is_in_rows && list_tables.contains(&index) => {
                    format!(
                        "`{name}` is in a table with a row for each element; give it a `constant`, or \
                     name it under the table's `new_row` or as its `created`"
                    )
                }
                Some(index)
                    if self.related[index].list.is_some()
                        && field.constant.is_none()
                        && !(is_in_rows && field.is_membership()) =>
                {
                    format!("`{name}` is in a table with `list`, which holds only members")
                }
                _ => continue,
            };
            diagnostics.push((field.position, message));
        }
        diagnostics
    }

    /// Checks the section's own keys. `position` is the section's.
    pub fn check(&self, fields: &ByField<FieldLayout>, position: Position) -> Vec<Diagnostic> {
        let mut diagnostics = Vec::new();
        diagnostics.extend(self.key_conflict().map(|it| (position, it.to_owned())));

        for (statements, takes_when, events) in [
            (&self.create, true, &[][..]),
            (&self.update, true, &[]),
            (&self.delete, false, &[]),
            (&self.after, true, &RECORD_EVENTS),
        ] {
            diagnostics.extend(check_entries(statements, |entry| {
                check_keys(entry, takes_when, events)?;
                self.check_names(entry, fields)
            }));
        }

        diagnostics.extend(check_entries(&self.update, |entry| {
            names_record([entry], fields)
        }));
        if let Some(delete) = self.delete.as_ref().filter(|it| !it.entries.is_empty()) {
            let problem = names_record(&delete.entries, fields).err();
            diagnostics.extend(problem.map(|message| (delete.position, message)));
        }

        for related in self.related.values() {
            if let Some(remove) = related.remove.as_ref().filter(|it| !it.entries.is_empty())
                && remove
                    .entries
                    .iter()
                    .flat_map(Entry::parameters)
                    .next()
                    .is_none()
            {
                let message = "`remove` has no parameter, so it would not say which row is meant";
                diagnostics.push((remove.position, message.to_owned()));
            }
            diagnostics.extend(
                related
                    .key_conflict()
                    .map(|it| (related.position, it.to_owned())),
            );
            for (statements, events) in [
                (&related.add, &[][..]),
                (&related.remove, &[]),
                (&related.after, &ROW_EVENTS),
            ] {
                diagnostics.extend(check_entries(statements, |it| {
                    check_keys(it, false, events)
                }));
            }
        }
        diagnostics
    }

    fn key_conflict(&self) -> Option<&'static str> {
        let has_rows = self.table.is_some() || self.query.is_some();
        let has_names = !self.names.is_empty();
        let is_generated = |event| self.method(event).is_generated();
        let is_unfit_prefix = |it: &super::Prefix| {
            it.columns.is_empty() || it.prefix.trim().is_empty() || !it.prefix.is_ascii()
        };

        if !has_rows && !has_names {
            return Some("`sql` needs a `table`, a `query` or `names`");
        }
        if has_names && has_rows && !self.distinct {
            return Some("`names` goes with a `table` or a `query` only under `distinct: true`");
        }
        if self.distinct && !has_rows {
            return Some("`distinct` needs a `table` or a `query`");
        }
        if self
            .names
            .iter()
            .any(|it| it.is_empty() || it.contains(['\\', '\0']))
        {
            return Some("a name in `names` cannot be empty or hold a backslash");
        }
        if !self.new_row.is_empty() && !self.method(Event::Create).entries().is_empty() {
            return Some("`new_row` is for a generated insert; put its values in `create`");
        }
        if self
            .new_row
            .values()
            .any(|it| matches!(it, Generator::Copy { .. }))
        {
            return Some("`copy` is for the rows of a related table");
        }
        if !self.prefixes.is_empty() && !is_generated(Event::Update) {
            return Some("`prefixes` needs the generated `update`");
        }
        if self.prefixes.values().any(is_unfit_prefix) {
            return Some("each of `prefixes` needs a `prefix` of ASCII characters, and `columns`");
        }
        None
    }

    /// Checks that `when` and the parameters name fields.
    fn check_names(&self, entry: &Entry, fields: &ByField<FieldLayout>) -> Result<(), String> {
        let find = |name: &str| {
            field_named(fields, name).ok_or_else(|| {
                let hint = did_you_mean(name, fields.iter().map(|field| &field.name));
                format!("`{name}` is not the `backend` of a rule, nor the `id`{hint}")
            })
        };

        for name in entry.when.iter() {
            find(name)?;
        }
        for parameter in entry.parameters() {
            let field = &fields[find(&parameter.name)?];
            if field.shape.is_list() && field.list.is_none() {
                return Err(format!(
                    "`{}` has a row for each value; write it with the related table's `add` and \
                     `remove`",
                    field.name
                ));
            }
        }
        Ok(())
    }

    /// Under `on_delete: disable` a delete is an update, so this `after` would never end a session.
    pub fn soft_delete_conflict(&self) -> Option<Diagnostic> {
        let after = self.after.as_ref()?;
        let mut entries = after.entries.iter();
        let message = "under `on_delete: disable` a delete is an update of the status, so `on: delete` \
                       would never run; use `when`";
        entries
            .any(|entry| entry.follows(Event::Delete) && !entry.follows(Event::Update))
            .then(|| (after.position, message.to_owned()))
    }

    /// Whether a change to the field can be stored in an existing record.
    pub fn can_update(&self, fields: &ByField<FieldLayout>, field: FieldId) -> bool {
        let method = self.method(Event::Update);
        let is_given = method.entries().iter().any(|it| it.updates(fields, field));
        match (self.split(&fields[field].name).0, &method) {
            _ if is_given => true,
            (Some(index), _) => {
                let related = &self.related[index];
                !ROW_EVENTS.iter().all(|it| related.method(*it).is_refused())
            }
            (None, Method::Generated) => true,
            (None, _) => self.after().iter().any(|entry| {
                // A readable field may only be there to say which record is meant.
                let is_stored = fields[field].write_only && field != Layout::KEY;
                is_stored && entry.follows(Event::Update) && entry.binds(fields, field)
            }),
        }
    }
}

impl RelatedTable {
    fn key_conflict(&self) -> Option<&'static str> {
        if self.table.is_none() && self.query.is_none() {
            return Some("a related table needs a `table` or a `query`");
        }
        if self.optional && self.query.is_some() {
            return Some("`optional` cannot be combined with `query`");
        }
        if self.pairs.is_some() && self.list.is_some() {
            return Some("`pairs` cannot be combined with `list`; select the rows with `match`");
        }
        None
    }
}

fn check_entries(
    statements: &Option<Located<Statements>>,
    check: impl Fn(&Entry) -> Result<(), String>,
) -> Vec<Diagnostic> {
    let Some(statements) = statements else {
        return Vec::new();
    };
    let messages = statements.entries.iter().filter_map(|it| check(it).err());
    messages.map(|it| (statements.position, it)).collect()
}

/// A statement that names no record would change them all.
fn names_record<'e>(
    entries: impl IntoIterator<Item = &'e Entry>,
    fields: &ByField<FieldLayout>,
) -> Result<(), String> {
    let mut parameters = entries.into_iter().flat_map(Entry::parameters);
    let is_named = parameters.any(|parameter| {
        // An unknown name is reported elsewhere.
        let field = field_named(fields, &parameter.name);
        field.is_none_or(|field| field == Layout::KEY || fields[field].unique)
    });
    if is_named {
        return Ok(());
    }
    Err("this does not say which record is meant; bind `:id` or a unique field, or move it to `after`".to_owned())
}

fn check_keys(entry: &Entry, takes_when: bool, events: &[Event]) -> Result<(), String> {
    if entry.run.iter().any(Template::changes_every_row) {
        return Err("an `UPDATE` or `DELETE` here has no `WHERE`; if it is meant for every row, add `WHERE 1 = 1`".to_owned());
    }
    if !takes_when && !entry.when.is_empty() {
        return Err("`when` goes in `create`, `update` or a resource type's `after`".to_owned());
    }
    if events.is_empty() && !entry.databases.is_empty() {
        return Err("`in` goes in `after`".to_owned());
    }
    if !entry.on.iter().all(|event| events.contains(event)) {
        let message = "`on` goes in `after`: with `create`, `update` and `delete`, or in a related \
                       table with `add` and `remove`";
        return Err(message.to_owned());
    }
    Ok(())
}
