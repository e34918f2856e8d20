//! Finds the joins in a mapping that contradict a foreign key.

use super::{Audit, Place, column_name};
use crate::backend::Finding;
use crate::backend::sql::model::{Holder, Model, ScopedTable};
use crate::drivers::sql::{Column, Connection, Error, ErrorKind, ForeignKey, Table};
use crate::record::ResourceTypeId;

/// How many columns a chain of foreign keys is followed through.
const MAX_CHAIN: usize = 16;

/// A column of some table. The schema is left out, since not every catalog reports it.
#[derive(PartialEq)]
struct Endpoint {
    table: String,
    column: String,
}

/// One side of a join.
struct Side {
    /// All those of its table.
    foreign_keys: Vec<ForeignKey>,
    /// The column, and then every column that its foreign keys lead to.
    chain: Vec<Endpoint>,
    /// False if the chain leads to a table that the account cannot see.
    is_complete: bool,
}

impl Audit<'_> {
    pub(super) async fn check_joins(&mut self, type_id: ResourceTypeId) {
        let model = self.model;
        for table_id in model.entities[type_id].related_ids() {
            let holder = model.owner_column(type_id, table_id);
            if !holder.table.is_pair {
                let place = model.table_place(type_id, table_id);
                let finding = self.check_join(place, holder).await;
                self.findings.extend(finding);
            }
        }

        for (field, layout) in model.layouts[type_id].fields.iter_enumerated() {
            let mut findings = Vec::new();
            for target_type in layout.linked_types() {
                if let Some(holder) = model.link_column(type_id, field, *target_type) {
                    findings.extend(self.check_join(Place::of(type_id, field), holder).await);
                }
            }
            // A foreign key can agree with only one of the types that a field refers to.
            if findings.len() == layout.linked_types().len() {
                self.findings.extend(findings.into_iter().next());
            }
        }
    }

    async fn check_join(&mut self, place: Place, holder: Holder<'_>) -> Option<Finding> {
        let model = self.model;
        let main = model.main_table(holder.target_type);
        if holder.list.is_some() || model.entities[holder.target_type].is_distinct {
            return None;
        }
        let near = self.side(place, holder.table, holder.column).await?;
        let far = self.side(place, main, holder.referenced).await?;

        // Tables that share a key may be joined by it, whichever of them the foreign keys name.
        let is_shared = near.chain.iter().any(|it| far.chain.contains(it));
        if is_shared || !near.is_complete || !far.is_complete {
            return None;
        }
        match near.foreign_key_of(holder.column) {
            Some(actual) => Some(model.contradiction(place, holder, actual, &near)),
            None => model.reversed_join(place, holder, &far),
        }
    }

    /// `None` for a view or a query, which has no foreign keys to judge by.
    async fn side(&mut self, place: Place, table: &ScopedTable, column: &Column) -> Option<Side> {
        let stored = table.stored();
        if stored.is_view || !table.stores(column) {
            return None;
        }
        let result = Side::read(&mut self.connection, stored, column).await;
        self.answer(place, &stored.name, result)
    }
}

impl Model {
    /// `actual` is the foreign key of the holder's column, and leads elsewhere than the mapping says.
    fn contradiction(
        &self,
        place: Place,
        holder: Holder<'_>,
        actual: &ForeignKey,
        near: &Side,
    ) -> Finding {
        let main = self.main_table(holder.target_type);
        let wanted = Endpoint::new(&main.stored().name, &holder.referenced.name);
        let target = Endpoint::of(actual);
        let mut keys = near.foreign_keys.iter();
        let better = keys
            .find(|key| Endpoint::of(key) == wanted)
            .map(|key| &key.column);
        let actual_type = self.entities.position(|entity| {
            Endpoint::new(&entity.main.stored().name, &actual.referenced_column) == target
        });

        let is_link = holder.field.is_some();
        let other_column = &actual.referenced_column;
        let advice = match (better, actual_type) {
            _ if target.table == wanted.table && is_link => {
                Some(format!("give the rule `by: {other_column}`"))
            }
            _ if target.table == wanted.table => {
                Some(format!("give the table `references: {other_column}`"))
            }
            (Some(column), _) if is_link => Some(format!("name the column `{column}` in the rule")),
            (Some(column), _) => Some(format!("use `key: {column}`")),
            (None, Some(type_id)) if is_link => {
                Some(format!("use `refers_to: {}`", self.layouts[type_id].name))
            }
            (None, Some(type_id)) => Some(format!(
                "these rows belong to a {}",
                self.layouts[type_id].name
            )),
            (None, None) => None,
        };

        let problem = format!(
            "`{}` has a foreign key to `{}.{other_column}`, but the mapping joins it to `{}`",
            column_name(holder.table, holder.column),
            actual.referenced_table,
            column_name(main, holder.referenced)
        );
        match advice {
            Some(advice) => place.error(format!("{problem}; {advice}")),
            // The main table may hold that other table's keys without a foreign key of its own.
            None => place.warning(format!(
                "{problem}; that is right only if both hold the same keys"
            )),
        }
    }

    /// Reports a related table that the main table refers to by other columns than the mapping says.
    fn reversed_join(&self, place: Place, holder: Holder<'_>, far: &Side) -> Option<Finding> {
        let main = self.main_table(holder.target_type);
        if holder.field.is_some() || main.is_same_table(holder.table) {
            return None;
        }

        let key = Endpoint::new(&holder.table.stored().name, &holder.column.name);
        let own = far.foreign_key_of(holder.referenced);
        let (actual, advice) = match own.filter(|own| Endpoint::of(own).table == key.table) {
            Some(own) => (own, format!("use `key: {}`", own.referenced_column)),
            None => {
                // Unless the table generates `key`, that may well hold the id.
                let is_generated =
                    holder.column.has_default || holder.table.new_value(holder.column).is_some();
                let other = far.foreign_keys.iter().find(|it| Endpoint::of(it) == key);
                let is_id = self.is_key(holder.target_type, holder.referenced);
                let other = other.filter(|_| is_generated || !is_id)?;
                (
                    other,
                    format!("give the table `references: {}`", other.column),
                )
            }
        };
        Some(place.error(format!(
            "`{}.{}` has a foreign key to `{}.{}`, but the mapping joins `{}` to `{}`; {advice}",
            main.stored().name,
            actual.column,
            actual.referenced_table,
            actual.referenced_column,
            column_name(holder.table, holder.column),
            column_name(main, holder.referenced)
        )))
    }
}

impl Side {
    async fn read(
        connection: &mut Connection,
        table: &Table,
        column: &Column,
    ) -> Result<Self, Error> {
        let mut side = Self {
            foreign_keys: table.foreign_keys(connection).await?,
            chain: vec![Endpoint::new(&table.name, &column.name)],
            is_complete: true,
        };

        let mut pending = targets_of(&side.foreign_keys, &column.name);
        while let Some((name, column)) = pending.pop() {
            let endpoint = Endpoint::new(&name, &column);
            if side.chain.contains(&endpoint) {
                continue;
            }
            side.chain.push(endpoint);
            match referenced_table(connection, table, &name).await? {
                Some(next) if side.chain.len() < MAX_CHAIN => {
                    pending.extend(targets_of(&next.foreign_keys(connection).await?, &column));
                }
                _ => side.is_complete = false,
            }
        }
        Ok(side)
    }

    fn foreign_key_of(&self, column: &Column) -> Option<&ForeignKey> {
        let mut keys = self.foreign_keys.iter();
        keys.find(|key| key.column.eq_ignore_ascii_case(&column.name))
    }
}

impl Endpoint {
    fn new(table: &str, column: &str) -> Self {
        let (_, table) = table.rsplit_once('.').unwrap_or(("", table));
        Self {
            table: table.to_lowercase(),
            column: column.to_lowercase(),
        }
    }

    fn of(key: &ForeignKey) -> Self {
        Self::new(&key.referenced_table, &key.referenced_column)
    }
}

/// The table and the column that each of a column's foreign keys refers to.
fn targets_of(keys: &[ForeignKey], column: &str) -> Vec<(String, String)> {
    let own = keys
        .iter()
        .filter(|key| key.column.eq_ignore_ascii_case(column));
    own.map(|key| (key.referenced_table.clone(), key.referenced_column.clone()))
        .collect()
}

/// MySQL leaves out the schema, so that of `origin` is tried first.
async fn referenced_table(
    connection: &mut Connection,
    origin: &Table,
    name: &str,
) -> Result<Option<Table>, Error> {
    if let Some((schema, _)) = origin.name.split_once('.')
        && !name.contains('.')
        && let Some(table) = Table::read(connection, &format!("{schema}.{name}")).await?
    {
        return Ok(Some(table));
    }
    match Table::read(connection, name).await {
        // PostgreSQL refuses to look into a schema that the account may not use.
        Err(error) if error.kind == ErrorKind::Misconfigured => Ok(None),
        result => result,
    }
}
