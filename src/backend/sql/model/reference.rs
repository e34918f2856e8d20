//! The columns that refer to records, and the values by which they do.

use super::{Location, Model, ScopedTable, TableId};
use crate::drivers::sql::Column;
use crate::record::{FieldId, Key, Layout, ListFormat, ResourceTypeId, Shape};

/// A record's value in the column that others refer to it by: usually its key.
#[derive(Clone)]
pub struct Reference<'a> {
    pub referenced: &'a Column,
    pub value: Key,
}

/// A column that refers to the records of one type.
#[derive(Clone, Copy)]
pub struct Holder<'a> {
    /// The type whose table has the column.
    pub type_id: ResourceTypeId,
    pub table_id: TableId,
    pub table: &'a ScopedTable,
    pub column: &'a Column,
    /// The field of links that the column stores. `None` for the table's `key`.
    pub field: Option<FieldId>,
    /// The type that it refers to, and the column of that type's main table whose values it holds.
    pub target_type: ResourceTypeId,
    pub referenced: &'a Column,
    pub list: Option<&'a ListFormat>,
}

impl Holder<'_> {
    pub fn is_in_main_table(&self) -> bool {
        self.table_id == TableId::Main
    }

    /// Whether the referenced column's collation ignores the letter case of this value. Only ASCII
    /// is folded alike by the gateway and by every such collation.
    pub fn ignores_case_of(&self, value: &str) -> bool {
        self.referenced.has_loose_collation && value.is_ascii()
    }

    /// The same for all spellings that refer to one record.
    pub fn canonical(&self, value: &str) -> Key {
        if self.ignores_case_of(value) {
            return Key(value.to_ascii_lowercase());
        }
        Key(value.to_owned())
    }

    /// The items of a list that refer to the record with this value.
    pub fn items_for(&self, list: &str, value: &Key) -> Vec<String> {
        let wanted = self.canonical(&value.0);
        let mut items = self
            .list
            .map(|format| format.items(list))
            .unwrap_or_default();
        items.retain(|item| self.canonical(item) == wanted);
        items
    }
}

impl Model {
    /// The column of a table that says which record a row belongs to.
    pub fn owner_column(&self, type_id: ResourceTypeId, table_id: TableId) -> Holder<'_> {
        let table = self.entities[type_id].table(table_id);
        Holder {
            type_id,
            table_id,
            table,
            column: &table.key,
            field: None,
            target_type: type_id,
            referenced: &table.references,
            list: table.list.as_ref(),
        }
    }

    /// The column of a field of links, as it refers to one of the field's types.
    pub fn link_column(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        target_type: ResourceTypeId,
    ) -> Option<Holder<'_>> {
        let layout = self.field(type_id, field);
        let location: Location<'_> = self.locate(type_id, field)?;
        let target = self.main_table(target_type);
        let referenced = match &layout.refers_by {
            Some(name) => target.stored().column(name).or(target.table.column(name))?,
            None => &target.key,
        };
        Some(Holder {
            type_id,
            table_id: location.table_id,
            table: location.table,
            column: location.column(),
            field: Some(field),
            target_type,
            referenced,
            list: layout.list.as_ref(),
        })
    }

    /// The two columns of the rows behind a field of links or backlinks: first the one that refers
    /// to the field's own record, then the one that refers to `target_type`.
    pub fn link_ends(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        target_type: ResourceTypeId,
    ) -> Option<(Holder<'_>, Holder<'_>)> {
        match self.field(type_id, field).shape {
            Shape::Backlinks {
                type_id: container,
                field,
            } => {
                let link = self.link_column(container, field, type_id)?;
                Some((link, self.owner_column(container, link.table_id)))
            }
            _ => {
                let link = self.link_column(type_id, field, target_type)?;
                Some((self.owner_column(type_id, link.table_id), link))
            }
        }
    }

    /// Whether a field of links or backlinks is stored in lists, which no join can follow.
    pub fn has_listed_links(&self, type_id: ResourceTypeId, field: FieldId) -> bool {
        let mut target_types = self.field(type_id, field).target_types().iter();
        target_types.any(|target_type| {
            self.link_ends(type_id, field, *target_type)
                .is_some_and(|(near, far)| near.list.is_some() || far.list.is_some())
        })
    }

    /// The columns of all links to a type, and then the keys of its related tables that it owns.
    pub fn holders(&self, type_id: ResourceTypeId) -> Vec<Holder<'_>> {
        let links = Layout::referrers(&self.layouts, type_id)
            .filter_map(|(referrer, field)| self.link_column(referrer, field, type_id));
        let related = self.entities[type_id]
            .related_ids()
            .map(|table_id| self.owner_column(type_id, table_id))
            .filter(|it| !it.table.is_pair && !it.table.is_parent && !it.table.is_read_only);
        links.chain(related).collect()
    }

    /// Those of `holders` that refer to this column of the type's main table.
    pub fn holders_of(&self, type_id: ResourceTypeId, referenced: &Column) -> Vec<Holder<'_>> {
        let mut holders = self.holders(type_id);
        holders.retain(|holder| holder.referenced.name == referenced.name);
        holders
    }

    /// The columns of a type's main table that `holders` refer to, each once and the key first.
    pub fn referenced_columns(&self, type_id: ResourceTypeId) -> Vec<&Column> {
        let mut columns = vec![&self.main_table(type_id).key];
        for holder in self.holders(type_id) {
            if columns
                .iter()
                .all(|known| known.name != holder.referenced.name)
            {
                columns.push(holder.referenced);
            }
        }
        columns
    }

    pub fn is_key(&self, type_id: ResourceTypeId, column: &Column) -> bool {
        self.main_table(type_id).key.name == column.name
    }
}
