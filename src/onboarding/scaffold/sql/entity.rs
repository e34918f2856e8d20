//! The tables and columns that make up one resource type.

use super::sampler::Sampler;
use super::schema::{DiscoveredTable, Reference, Schema};
use crate::drivers::sql::{Column, Error};
use crate::onboarding::scaffold::vocabulary::{self, LOGIN, MAIL, PASSWORD_COLUMN};

/// The names of tables that hold the other half of an account.
const PERSON: &str = ".*(persons?|people|employees?|contacts?|partners?|entity|entities|party|parties|principals?|profiles?|identity|identities)";

/// The main table of users or groups.
pub struct Entity<'a> {
    pub table: &'a DiscoveredTable,
    pub key: &'a Column,
    /// Tables in which each row of `table` refers to a row of its own.
    pub parents: Vec<Join<'a>>,
    /// The login, or the group's name.
    pub name: Field<'a>,
}

/// A related table.
#[derive(Clone, Copy)]
pub struct Join<'a> {
    pub main: &'a DiscoveredTable,
    pub table: &'a DiscoveredTable,
    /// `key`, in `table`, has the same value as `references`, in `main`.
    pub key: &'a Column,
    pub references: &'a Column,
    /// The main table refers to this one, and not the other way round.
    pub is_parent: bool,
}

/// A column, under the name that a rule gives it.
#[derive(Clone)]
pub struct Field<'a> {
    pub name: String,
    pub table: &'a DiscoveredTable,
    pub column: &'a Column,
    /// `None` in the main table.
    pub join: Option<Join<'a>>,
}

impl<'a> Entity<'a> {
    /// The columns of the main table and of its parents.
    pub fn fields(&self) -> Vec<Field<'a>> {
        let columns = self.table.columns().iter();
        let mut fields: Vec<Field<'a>> = columns.map(|it| Field::in_main(self.table, it)).collect();
        fields.extend(self.parents.iter().flat_map(Join::fields));
        fields
    }

    /// How the rows of another table belong to a resource: by its key, or by its name in a column
    /// that matches `name_pattern`.
    pub async fn join(
        &self,
        sampler: &mut Sampler,
        child: &'a DiscoveredTable,
        name_pattern: &str,
    ) -> Result<Option<Join<'a>>, Error> {
        let by_name = self.reference_by_name(child, name_pattern);
        self.first_confirmed(sampler, child, [child.reference_to(self.table), by_name])
            .await
    }

    /// Like `join`, for a table that refers to one of the resource's parents.
    pub async fn join_through_parent(
        &self,
        sampler: &mut Sampler,
        child: &'a DiscoveredTable,
    ) -> Result<Option<Join<'a>>, Error> {
        let references = self.parents.iter().map(|parent| {
            let reference = child.reference_to(parent.table)?;
            let is_same_key = reference.target.name == parent.key.name;
            is_same_key.then_some(Reference {
                target: parent.references,
                ..reference
            })
        });
        self.first_confirmed(sampler, child, references).await
    }

    fn reference_by_name(
        &self,
        child: &'a DiscoveredTable,
        pattern: &str,
    ) -> Option<Reference<'a>> {
        let target = self.name.column;
        let column = child
            .find_text(pattern)
            .filter(|it| !child.is_foreign_key(it))?;
        self.name.join.is_none().then_some(Reference {
            column,
            target,
            is_declared: false,
        })
    }

    /// The first reference whose target is unique, and that a foreign key or the data bears out.
    async fn first_confirmed(
        &self,
        sampler: &mut Sampler,
        child: &'a DiscoveredTable,
        references: impl IntoIterator<Item = Option<Reference<'a>>>,
    ) -> Result<Option<Join<'a>>, Error> {
        for reference in references.into_iter().flatten() {
            let is_unique = self.table.is_key(reference.target)
                || has_no_duplicates(sampler, self.table, reference.target).await?;
            if is_unique && is_confirmed(sampler, child, self.table, reference).await? {
                return Ok(Some(Join {
                    main: self.table,
                    table: child,
                    key: reference.column,
                    references: reference.target,
                    is_parent: false,
                }));
            }
        }
        Ok(None)
    }
}

/// Finds the tables in which each row of `main` has a row of its own, such as the person of an account.
pub async fn parents_of<'a>(
    sampler: &mut Sampler,
    schema: &'a Schema,
    main: &'a DiscoveredTable,
) -> Result<Vec<Join<'a>>, Error> {
    let mut parents = Vec::new();
    for table in schema.tables.iter().filter(|table| !table.is(main)) {
        let Some(reference) = main.reference_to(table) else {
            continue;
        };
        let column = reference.column;
        let is_own_login = !reference.is_declared && vocabulary::matches(LOGIN[0], &column.name);
        if main.is_key(column) || is_own_login || !may_be_owned(table, main.is_unique(column)) {
            continue;
        }

        if has_no_duplicates(sampler, main, column).await?
            && is_confirmed(sampler, main, table, reference).await?
        {
            parents.push(Join::to_parent(main, table, reference));
        }
    }
    Ok(parents)
}

/// A parent's row is written and deleted along with the resource, so a table of shared things, such as
/// desks or permission profiles, must not pass for one. Two of three signs are needed.
fn may_be_owned(parent: &DiscoveredTable, is_reference_unique: bool) -> bool {
    let is_named_for_people = vocabulary::matches_whole(PERSON, parent.name());
    let personal = format!("{}|(first|given|last|family|sur)(name|nm)|{MAIL}", LOGIN[0]);
    let has_personal_data = parent.find_text(&personal).is_some();
    let signs = [is_reference_unique, is_named_for_people, has_personal_data];

    let has_accounts = parent.find(PASSWORD_COLUMN, |_| true).is_some();
    !has_accounts && signs.iter().filter(|sign| **sign).count() >= 2
}

async fn has_no_duplicates(
    sampler: &mut Sampler,
    table: &DiscoveredTable,
    column: &Column,
) -> Result<bool, Error> {
    if table.is_unique(column) {
        return Ok(true);
    }
    let spread = sampler.spread(&table.table, column).await?;
    Ok(spread.distinct == spread.filled)
}

/// Whether a foreign key says so, or else most of the values are found in the other table.
pub async fn is_confirmed(
    sampler: &mut Sampler,
    from: &DiscoveredTable,
    to: &DiscoveredTable,
    reference: Reference<'_>,
) -> Result<bool, Error> {
    if reference.is_declared {
        return Ok(true);
    }
    sampler
        .mostly_occurs_in(
            (&from.table, reference.column),
            (&to.table, reference.target),
        )
        .await
}

impl<'a> Join<'a> {
    /// `reference` is from `main` to `table`.
    pub fn to_parent(
        main: &'a DiscoveredTable,
        table: &'a DiscoveredTable,
        reference: Reference<'a>,
    ) -> Self {
        Self {
            main,
            table,
            key: reference.target,
            references: reference.column,
            is_parent: true,
        }
    }

    /// The name that rules give the table. It must differ from those of the main table's columns.
    pub fn alias(&self) -> String {
        let alias = self
            .table
            .table
            .name
            .replace(|c: char| !c.is_alphanumeric(), "_");
        match self.main.table.column(&alias) {
            Some(_) => format!("{alias}_rows"),
            None => alias,
        }
    }

    pub fn field(&self, column: &'a Column) -> Field<'a> {
        Field {
            name: format!("{}.{}", self.alias(), column.name),
            table: self.table,
            column,
            join: Some(*self),
        }
    }

    /// Every column but one that only holds the resource's key.
    pub fn fields(&self) -> Vec<Field<'a>> {
        let columns = self.table.columns().iter();
        columns
            .filter(|column| self.is_parent || column.name != self.key.name)
            .map(|column| self.field(column))
            .collect()
    }
}

impl<'a> Field<'a> {
    pub fn in_main(table: &'a DiscoveredTable, column: &'a Column) -> Self {
        Self {
            name: column.name.clone(),
            table,
            column,
            join: None,
        }
    }

    pub fn short_name(&self) -> &'a str {
        self.table.short_name(self.column)
    }

    /// As `table.column`, for messages.
    pub fn full_name(&self) -> String {
        format!("{}.{}", self.table.table.name, self.column.name)
    }
}
