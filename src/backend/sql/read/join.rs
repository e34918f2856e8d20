//! Subqueries from a record to its related rows, and to the records that it links to.
//!
//! The main table keeps its own name. Any other table that has a scope is wrapped in a derived
//! table, so that the operator's `where` means the same everywhere and cannot clash with another
//! table's columns.

use crate::backend::sql::model::{Location, Model, ScopedTable};
use crate::drivers::sql::{Column, Select, Sql, sql};
use crate::record::{Datatype, FieldId, RecordRef, ResourceTypeId, Shape};

/// The alias of a related table, or of the table that holds a link.
pub const RELATED: &str = "r";
/// The alias of the main table of the records that a link leads to.
pub const TARGET: &str = "t";

/// The `FROM` and `WHERE` of a subquery that is correlated with the main table.
pub struct Rows {
    from: Sql,
    condition: Sql,
}

/// The join from a record to the records of one type that a field leads to.
pub struct LinkJoin {
    pub target_type: ResourceTypeId,
    pub rows: Rows,
}

/// One side of a join's condition.
struct Operand<'a> {
    column: &'a Column,
    /// The column, under its table's name or alias.
    value: Sql,
}

impl Rows {
    pub fn and(mut self, condition: Sql) -> Self {
        self.condition.push(sql!(" AND {}", condition));
        self
    }

    pub fn exists(self) -> Sql {
        sql!(
            "EXISTS (SELECT 1 FROM {} WHERE {})",
            self.from,
            self.condition
        )
    }

    pub fn select(self, columns: Sql) -> Select {
        Select {
            columns,
            from: self.from,
            condition: self.condition,
            ..Select::default()
        }
    }
}

impl Model {
    /// The record's rows in the related table where a field is stored.
    pub fn related_rows(&self, type_id: ResourceTypeId, location: Location<'_>) -> Rows {
        let owner = self.aliased_operand(RELATED, &location.table.key);
        let own_key = self.main_operand(type_id, &self.main_table(type_id).key);
        Rows {
            from: self.scoped_table(location.table, location.columns, RELATED),
            condition: self.join_condition(owner, own_key),
        }
    }

    /// One join for each type that a field of links or backlinks leads to.
    pub fn link_joins(&self, type_id: ResourceTypeId, field: FieldId) -> Vec<LinkJoin> {
        let target_types = self.field(type_id, field).target_types().iter();
        let joins = target_types.filter_map(|&target_type| {
            let rows = self.linked_rows(type_id, field, target_type)?;
            Some(LinkJoin { target_type, rows })
        });
        joins.collect()
    }

    fn linked_rows(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        target_type: ResourceTypeId,
    ) -> Option<Rows> {
        let shape = &self.field(type_id, field).shape;
        let is_forward = matches!(shape, Shape::Links { .. });
        let link = match *shape {
            Shape::Backlinks { type_id, field } => self.locate(type_id, field)?,
            _ => self.locate(type_id, field)?,
        };

        let target = self.main_table(target_type);
        let label = self.label_column(target_type).map(std::slice::from_ref);
        let targets = self.scoped_table(target, label.unwrap_or_default(), TARGET);
        let target_key = self.aliased_operand(TARGET, &target.key);

        if is_forward && link.is_in_main_table() {
            let reference = self.main_operand(type_id, link.column());
            return Some(Rows {
                from: targets,
                condition: self.join_condition(target_key, reference),
            });
        }

        // A link row holds the keys of its owner and of the record that it refers to. Backlinks
        // follow it in reverse.
        let owner = self.aliased_operand(RELATED, &link.table.key);
        let reference = self.aliased_operand(RELATED, link.column());
        let (near, far) = if is_forward {
            (owner, reference)
        } else {
            (reference, owner)
        };
        let links = self.scoped_table(link.table, link.columns, RELATED);
        let own_key = self.main_operand(type_id, &self.main_table(type_id).key);
        Some(Rows {
            from: sql!(
                "{} JOIN {} ON {}",
                links,
                targets,
                self.join_condition(target_key, far)
            ),
            condition: self.join_condition(near, own_key),
        })
    }

    /// The rows of the join that lead to one of these records.
    pub fn only_targets(&self, join: LinkJoin, targets: &[RecordRef]) -> Rows {
        let column = &self.main_table(join.target_type).key;
        let keys = targets
            .iter()
            .filter(|target| target.type_id == join.target_type)
            .map(|target| &target.key);
        let is_wanted = self.is_among(column, self.aliased(TARGET, column), keys);
        join.rows.and(is_wanted)
    }

    /// The column that names a record in links to it, if the main table has it.
    pub fn label_column(&self, type_id: ResourceTypeId) -> Option<&Column> {
        self.main_column(type_id, self.layouts[type_id].label?)
    }

    /// `alias.column`.
    pub fn aliased(&self, alias: &'static str, column: &Column) -> Sql {
        sql!("{}.{}", Sql::trusted(alias), self.quoted(column))
    }

    /// The table under an alias, limited to its scope, with at least its key and these columns.
    fn scoped_table(&self, table: &ScopedTable, columns: &[Column], alias: &'static str) -> Sql {
        let alias = Sql::trusted(alias);
        if table.scope.is_empty() {
            return sql!("{} {}", table.name(), alias);
        }

        // The columns are listed, because `*` would need the privilege to read all of them.
        let others = columns
            .iter()
            .filter(|column| column.name != table.key.name);
        let columns = std::iter::once(&table.key).chain(others);
        let names = Sql::list(columns.map(|column| self.quoted(column)));
        sql!(
            "(SELECT {} FROM {} WHERE {}) {}",
            names,
            table.name(),
            &table.scope,
            alias
        )
    }

    /// This must agree with `refers_to`, so that a link which is shown can also be removed.
    fn join_condition(&self, left: Operand<'_>, right: Operand<'_>) -> Sql {
        let text = |operand: Operand<'_>| self.dialect.to_text(operand.column, operand.value);
        let is_same_type = left.column.datatype == right.column.datatype
            && left.column.is_opaque == right.column.is_opaque;
        if !is_same_type {
            return sql!("{} = {}", text(left), text(right));
        }

        let is_equal = sql!("{} = {}", &left.value, &right.value);
        if left.column.datatype != Datatype::Text || left.column.compares_like(right.column) {
            return is_equal;
        }

        // The first test is for the index, and the second decides.
        let left_text = self.dialect.exact(text(left));
        let right_text = self.dialect.exact(text(right));
        sql!("{} AND {} = {}", is_equal, left_text, right_text)
    }

    fn main_operand<'a>(&self, type_id: ResourceTypeId, column: &'a Column) -> Operand<'a> {
        let value = self.qualified(self.main_table(type_id), column);
        Operand { column, value }
    }

    fn aliased_operand<'a>(&self, alias: &'static str, column: &'a Column) -> Operand<'a> {
        let value = self.aliased(alias, column);
        Operand { column, value }
    }
}
