//! Finds the columns that are unique only within a part of their table, such as one tenant's rows.

use std::collections::HashMap;

use super::{Connection, Error, Table};

/// A unique index or constraint.
#[derive(Default)]
struct UniqueKey {
    /// Its columns and expressions, as the catalog spells them.
    parts: Vec<String>,
    /// It has a `WHERE` clause.
    is_partial: bool,
}

impl UniqueKey {
    fn mentions(&self, column: &str) -> bool {
        let is_separator = |c: char| !c.is_alphanumeric() && c != '_';
        self.parts.iter().any(|part| {
            let mut words = part.split(is_separator);
            part.trim_matches('"') == column || words.any(|word| word.eq_ignore_ascii_case(column))
        })
    }

    fn is_table_wide(&self) -> bool {
        self.parts.len() == 1 && !self.is_partial
    }
}

impl Table {
    /// Sets `Column::is_unique_per_partition`.
    pub(super) async fn read_unique_keys(
        &mut self,
        connection: &mut Connection,
    ) -> Result<(), Error> {
        let query = connection.dialect().unique_keys_query(self);
        let mut keys: HashMap<String, UniqueKey> = HashMap::new();
        for row in connection.run(&query).await?.rows {
            if let [Some(name), part, is_partial] = row.as_slice() {
                let key = keys.entry(name.clone()).or_default();
                key.parts.push(part.clone().unwrap_or_default());
                key.is_partial = is_partial.as_deref() == Some("1");
            }
        }

        for column in &mut self.columns {
            let own: Vec<&UniqueKey> = keys
                .values()
                .filter(|key| key.mentions(&column.name))
                .collect();
            let is_table_wide = own.iter().any(|key| key.is_table_wide());
            column.is_unique_per_partition = !own.is_empty() && !is_table_wide;
        }
        Ok(())
    }
}
