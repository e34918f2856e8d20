//! The queries that find what an earlier record left under a key, before a new record gets it.
//!
//! Without foreign keys, a program that deletes a row can leave its memberships and related rows
//! behind. The next record with that key would inherit them.

use crate::backend::sql::model::{Model, ScopedTable};
use crate::drivers::sql::{Select, Sql, sql};
use crate::record::{Key, ResourceTypeId};

/// The rows of `Model::leftovers_query`.
const LEFTOVER: &str = "1";
const OWNER: &str = "0";

/// Whether the result of `Model::leftovers_query` has rows that no record owns.
pub fn shows_leftovers(found: &[String]) -> bool {
    found == [LEFTOVER]
}

impl Model {
    /// Finds the highest key, if the database gives the next row the one after it even when that
    /// has been used before.
    pub fn highest_key_query(&self, type_id: ResourceTypeId) -> Option<Sql> {
        let main = self.main_table(type_id);
        if !main.key.reuses_values {
            return None;
        }
        let highest = sql!("coalesce(max({}), 0)", self.quoted(&main.key));
        let columns = self.dialect.to_text(&main.key, highest);
        Some(self.select_from(main, columns, Sql::default()))
    }

    /// Finds rows that refer to the key. `None` if no table can hold any.
    ///
    /// Columns of main tables, such as a manager's, are not searched. They seldom have an index, so
    /// each create would scan the table. They may also name someone who is yet to be created.
    pub fn leftovers_query(&self, type_id: ResourceTypeId, key: &Key) -> Option<Sql> {
        let marker = |text| Sql::trusted(format!("'{text}'"));
        let related = self.entities[type_id].related.iter();
        let links = self.referrers(type_id).map(|referrer| referrer.location);
        let columns = related.map(|table| (table, &table.key)).chain(
            links
                .filter(|it| !it.is_in_main_table())
                .map(|it| (it.table, it.column())),
        );

        let mut selects = Vec::new();
        for (table, column) in columns {
            let rows = self.is_referring_row(table, column, type_id, key);
            selects.push(self.select_from(table, marker(LEFTOVER), rows));
        }
        if selects.is_empty() {
            return None;
        }

        // A row outside the mapping's scope may still own them.
        let main = self.main_table(type_id);
        let owner = self.refers_to(&main.key, [(type_id, key)]);
        selects.push(self.select_from(main, marker(OWNER), owner));
        Some(Sql::join(selects, " UNION "))
    }

    fn select_from(&self, table: &ScopedTable, columns: Sql, condition: Sql) -> Sql {
        self.dialect.select(Select {
            columns,
            from: table.name().clone(),
            condition,
            ..Select::default()
        })
    }
}
