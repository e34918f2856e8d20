//! Conditions that find a name in the spellings that count as the same.

use super::condition::{any, is_in, never};
use super::model::Model;
use crate::drivers::sql::{Column, Sql, sql};
use crate::record::{Datatype, Key};
use crate::text::name::{DOTTED_I, Name};

/// The white space that is likely in a stored name.
const SPACES: [&str; 5] = [" ", "\t", "\u{A0}", "\u{202F}", "\u{3000}"];

impl Model {
    /// Exact for an ordinary name, and a superset for any other.
    pub fn has_name(&self, column: &Column, value: Sql, name: &Name) -> Sql {
        // PostgreSQL refuses text that contains NUL.
        if name.canonical().contains('\0') {
            return never();
        }
        let has_one_spelling = column.datatype == Datatype::Integer || column.is_uuid();
        if has_one_spelling {
            return self.is_among(column, value, [&Key(name.canonical().to_owned())]);
        }

        let uses_collation = name.ignores_case() && column.has_loose_collation;
        let is_spelled_alike = if name.is_ordinary() {
            self.has_likely_spelling(column, value.clone(), name, uses_collation)
        } else {
            self.has_same_letters(column, value.clone(), name)
        };
        if !uses_collation {
            return is_spelled_alike;
        }
        any(vec![
            is_spelled_alike,
            self.collates_as(column, value, name),
        ])
    }

    /// Whether the column's own collation takes its value for the name.
    pub fn collates_as(&self, column: &Column, value: Sql, name: &Name) -> Sql {
        if name.canonical().contains('\0') {
            return never();
        }
        let terms = name
            .forms()
            .into_iter()
            .map(|form| self.dialect.collated_equality(column, value.clone(), &form));
        any(terms.collect())
    }

    /// Lists the spellings, so that an index serves.
    fn has_likely_spelling(
        &self,
        column: &Column,
        value: Sql,
        name: &Name,
        uses_collation: bool,
    ) -> Sql {
        let mut spellings = name.forms();
        spellings.extend(name.padded_spellings());
        if column.is_unicode {
            spellings.extend(name.unicode_spellings());
        }
        let spellings = spellings.into_iter().map(Sql::from);

        let indexed = self
            .dialect
            .indexed_text(column, value.clone(), name.ignores_case());
        let Some(indexed) = indexed.filter(|_| column.is_character()) else {
            let text = self.comparable_text(column, value, name);
            return is_in(text, spellings.collect());
        };

        let native = spellings.map(|spelling| self.dialect.to_native(column, spelling));
        let for_index = is_in(indexed, native.collect());
        if uses_collation {
            return for_index;
        }
        // The index may ignore more than the name does.
        Sql::all([for_index, self.has_same_letters(column, value, name)])
    }

    /// Compares without any spaces, since SQL has no common way to collapse a run of them.
    fn has_same_letters(&self, column: &Column, value: Sql, name: &Name) -> Sql {
        let mut replacements = Vec::from(SPACES.map(|space| (space, "")));
        if name.ignores_case() {
            replacements.extend(DOTTED_I.map(|dotted| (dotted, "i")));
        }
        let mut forms = name.forms();

        let mut text = self.comparable_text(column, value, name);
        for (from, to) in replacements {
            text = sql!("replace({}, {}, {})", text, from, to);
            forms = forms.iter().map(|form| form.replace(from, to)).collect();
        }
        is_in(text, forms.into_iter().map(Sql::from).collect())
    }

    /// The column's text, to compare by code point, and case-folded if the name ignores case.
    fn comparable_text(&self, column: &Column, value: Sql, name: &Name) -> Sql {
        let text = self.readable_text(column, value);
        if name.ignores_case() {
            self.fold_for(text, &String::from_iter(name.forms()))
        } else {
            self.dialect.exact(text)
        }
    }
}
