//! Subqueries from a record to its related rows, and to the records that it links to.
//!
//! The main table keeps its own name. Any other table that has a scope is wrapped in a derived
//! table, so that the operator's `where` means the same everywhere and cannot clash with another
//! table's columns.

use crate::backend::sql::model::{Location, Model, ScopedTable};
use crate::drivers::sql::{Column, Select, Sql, sql};
use crate::record::{Datatype, FieldId, RecordRef, ResourceTypeId};

/// The alias of a related table, or of the table that holds a link. It must be no main table's name.
pub const RELATED: &str = "r_";
/// The alias of the main table of the records that a link leads to.
pub const TARGET: &str = "t_";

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
        let own_key = self.main_operand(type_id, &location.table.references);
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
        let (near, far) = self.link_ends(type_id, field, target_type)?;
        let target = self.main_table(target_type);
        let label = self.label_column(target_type);
        let targets = self.scoped_table(target, label.into_iter().chain([far.referenced]), TARGET);
        let target_value = self.aliased_operand(TARGET, far.referenced);

        let is_forward = far.field.is_some();
        if is_forward && far.is_in_main_table() {
            let reference = self.main_operand(type_id, far.column);
            return Some(Rows {
                from: targets,
                condition: self.join_condition(target_value, reference),
            });
        }

        // A link row refers to its owner and to the record that is linked to. Backlinks follow it
        // in reverse.
        let links = self.scoped_table(near.table, [near.column, far.column], RELATED);
        let to_target =
            self.join_condition(target_value, self.aliased_operand(RELATED, far.column));
        let own_value = self.main_operand(type_id, near.referenced);
        Some(Rows {
            from: sql!("{} JOIN {} ON {}", links, targets, to_target),
            condition: self.join_condition(self.aliased_operand(RELATED, near.column), own_value),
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
        let field = self.layouts[type_id].label?;
        let column = self.main_column(type_id, field)?;
        let is_plain = self.entities[type_id].prefix_of(column).is_none();
        (is_plain && self.locate(type_id, field)?.is_readable).then_some(column)
    }

    /// `alias.column`.
    pub fn aliased(&self, alias: &'static str, column: &Column) -> Sql {
        sql!("{}.{}", Sql::trusted(alias), self.quoted(column))
    }

    /// The table under an alias, limited to its scope, with at least its key and these columns.
    fn scoped_table<'a>(
        &self,
        table: &'a ScopedTable,
        columns: impl IntoIterator<Item = &'a Column>,
        alias: &'static str,
    ) -> Sql {
        let alias = Sql::trusted(alias);
        if table.scope.is_empty() {
            return sql!("{} {}", &table.source, alias);
        }

        // The columns are listed, because `*` would need the privilege to read all of them.
        let mut names = vec![self.quoted(&table.key)];
        for name in columns.into_iter().map(|column| self.quoted(column)) {
            if !names.contains(&name) {
                names.push(name);
            }
        }
        sql!(
            "(SELECT {} FROM {} WHERE {}) {}",
            Sql::list(names),
            &table.from,
            &table.scope,
            alias
        )
    }

    /// This must agree with `refers_to`, so that a link which is shown can also be removed.
    fn join_condition(&self, left: Operand<'_>, right: Operand<'_>) -> Sql {
        let text =
            |operand: &Operand<'_>| self.dialect.to_text(operand.column, operand.value.clone());
        let exact = |operand: &Operand<'_>| self.dialect.exact(text(operand));
        let is_text = left.column.datatype == Datatype::Text;
        if left.column.datatype != right.column.datatype {
            return sql!("{} = {}", text(&left), text(&right));
        }
        if !is_text || left.column.compares_like(right.column) {
            return sql!("{} = {}", &left.value, &right.value);
        }

        let is_exactly_equal = sql!("{} = {}", exact(&left), exact(&right));
        // The first test is for the index, and the second decides.
        if left.column.is_opaque || right.column.is_opaque {
            return sql!(
                "{} = {} AND {}",
                text(&left),
                text(&right),
                is_exactly_equal
            );
        }
        let comparable = self
            .dialect
            .in_collation_of(left.column, right.value.clone());
        sql!("{} = {} AND {}", &left.value, comparable, is_exactly_equal)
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
