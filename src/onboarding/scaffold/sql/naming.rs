//! Infers references from the names of columns, because old schemas declare no foreign keys.

use super::schema::{DiscoveredTable, is_text};
use crate::drivers::sql::{Column, ForeignKey};
use crate::onboarding::scaffold::vocabulary::{normalize, without_prefix};

/// Names that the key of any table may have, so that finding one in two tables means nothing.
const GENERIC_KEY: [&str; 7] = ["id", "uuid", "guid", "key", "pk", "code", "name"];
/// Endings of a table's name that the columns which refer to it leave out.
const QUALIFIERS: [&str; 5] = ["table", "tbl", "master", "entity", "auth"];

/// A table that can be referred to.
struct Target<'a> {
    table: &'a DiscoveredTable,
    key: &'a Column,
    /// Normalized, like `noun`.
    key_name: String,
    /// The table's name in the singular.
    noun: String,
}

/// How well a column's name fits a table. Greater is better, field by field.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord, Clone, Copy)]
struct Fit {
    /// As `user_id` does for `users` and `admin_users`. Otherwise it is only named like the key.
    names_table: bool,
    /// How many words both tables' names begin with: `admin_sessions.user_id` means `admin_users`.
    shared_words: usize,
    names_whole_table: bool,
}

/// For each table, the references that its columns' names suggest.
pub fn infer_references(tables: &[DiscoveredTable]) -> Vec<Vec<ForeignKey>> {
    let targets: Vec<Target<'_>> = tables.iter().filter_map(Target::of).collect();
    let of_table = |table: &DiscoveredTable| {
        let columns = table
            .columns()
            .iter()
            .filter(|column| !table.is_foreign_key(column));
        columns
            .flat_map(|column| best_targets(table, column, &targets))
            .collect()
    };
    tables.iter().map(of_table).collect()
}

/// A view has the keys of the table behind it, so it does not compete with tables.
fn best_targets(
    table: &DiscoveredTable,
    column: &Column,
    targets: &[Target<'_>],
) -> Vec<ForeignKey> {
    let names = [Some(column.name.as_str()), without_prefix(&column.name)];
    let names: Vec<String> = names.into_iter().flatten().map(normalize).collect();

    let mut fits = Vec::new();
    let others = targets.iter().filter(|target| !target.table.is(table));
    for target in others.filter(|target| target.key.datatype == column.datatype) {
        fits.extend(target.fit(table, &names).map(|fit| (fit, target)));
    }
    let of_tables = fits
        .iter()
        .filter(|(_, target)| !target.table.table.is_view);
    let best = of_tables.map(|(fit, _)| *fit).max();

    fits.retain(|(fit, target)| Some(*fit) == best || target.table.table.is_view);
    let references = fits.into_iter().map(|(_, target)| ForeignKey {
        column: column.name.clone(),
        referenced_table: target.table.table.name.clone(),
        referenced_column: target.key.name.clone(),
        follows_delete: false,
    });
    references.collect()
}

impl<'a> Target<'a> {
    fn of(table: &'a DiscoveredTable) -> Option<Self> {
        let key = table.key()?;
        let name = normalize(table.name());
        let shortened = QUALIFIERS
            .iter()
            .find_map(|ending| name.strip_suffix(ending));
        let noun = shortened.filter(|noun| !noun.is_empty()).unwrap_or(&name);
        Some(Self {
            table,
            key,
            key_name: normalize(&key.name),
            noun: noun.trim_end_matches('s').to_owned(),
        })
    }

    /// `names` are the spellings of a column of `from`, the whole one first.
    fn fit(&self, from: &DiscoveredTable, names: &[String]) -> Option<Fit> {
        let mut nouns = names.iter().map(|name| {
            let noun = name
                .strip_suffix("id")
                .or(name.strip_suffix(&self.key_name));
            noun.unwrap_or(name).trim_end_matches('s')
        });
        // A table such as `role_users` is named after users too, but nothing refers to a link.
        if let Some(noun) = nouns.find(|noun| noun.len() > 2 && self.noun.ends_with(noun))
            && !self.has_column_like(names)
        {
            let pairs = from.name().split('_').zip(self.table.name().split('_'));
            return Some(Fit {
                names_table: true,
                shared_words: pairs.take_while(|(first, second)| first == second).count(),
                names_whole_table: self.noun == noun,
            });
        }

        let is_named_like_key = names.first() == Some(&self.key_name);
        // A name that only happens not to repeat, as in a small link table, is nothing to refer to.
        let is_real_key = self.table.is_unique(self.key) || !is_text(self.key);
        let is_telling = !GENERIC_KEY.contains(&self.key_name.as_str());
        (is_named_like_key && is_real_key && is_telling).then(Fit::default)
    }

    /// Whether a column other than its key has one of these names.
    fn has_column_like(&self, names: &[String]) -> bool {
        let mut others = self
            .table
            .columns()
            .iter()
            .filter(|it| it.name != self.key.name);
        others.any(|column| names.contains(&normalize(&column.name)))
    }
}
