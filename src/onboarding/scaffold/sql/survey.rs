//! A database's tables, and which of them hold users, groups and memberships.

use crate::drivers::sql::{Column, Connection, Dialect, Error, Table, sql};
use crate::onboarding::scaffold::vocabulary::{
    self, GROUP_NAME, GROUPS, KEY, MANAGER, PEOPLE, USER_NAME,
};
use crate::record::Datatype;

pub struct Surveyed {
    pub table: Table,
    /// Each column with a foreign key, and the table that it refers to.
    references: Vec<(String, String)>,
    unique: Vec<String>,
}

/// A table of groups, and where its members are.
pub struct Grouping<'a> {
    pub groups: &'a Surveyed,
    pub link: &'a Surveyed,
    pub group_key: &'a Column,
    pub user_key: &'a Column,
}

pub async fn tables(
    dialect: &dyn Dialect,
    connection: &mut Connection,
) -> Result<Vec<Surveyed>, Error> {
    let mut tables = Vec::new();
    for name in connection
        .run(&dialect.tables_query())
        .await?
        .rows
        .into_iter()
        .flatten()
        .flatten()
    {
        let Some(table) = Table::read(connection, &name).await? else {
            continue;
        };
        let pairs = |rows: Vec<Vec<Option<String>>>| {
            rows.into_iter()
                .filter_map(|row| <[_; 2]>::try_from(row).ok().and_then(|[a, b]| a.zip(b)))
        };
        let references = pairs(
            connection
                .run(&dialect.foreign_keys_query(&table))
                .await?
                .rows,
        )
        .collect();
        let indexes = pairs(connection.run(&dialect.indexes_query(&table)).await?.rows);
        let unique = indexes
            .filter(|(_, alone)| alone == "1")
            .map(|(column, _)| column.replace('"', ""))
            .collect();
        tables.push(Surveyed {
            table,
            references,
            unique,
        });
    }
    Ok(tables)
}

/// Of the table's first rows, the most frequent first.
pub async fn samples(
    dialect: &dyn Dialect,
    connection: &mut Connection,
    table: &Table,
    column: &Column,
) -> Result<Vec<String>, Error> {
    let value = dialect.to_text(column, dialect.identifier(&column.name));
    let query = sql!(
        "SELECT v FROM (SELECT {} AS v FROM {} LIMIT 10000) s WHERE v <> '' GROUP BY v ORDER BY count(*) DESC, v LIMIT 12",
        value,
        &table.sql
    );
    Ok(connection
        .run(&query)
        .await?
        .rows
        .into_iter()
        .flatten()
        .flatten()
        .collect())
}

/// The values that an enumeration can have.
pub async fn labels(
    dialect: &dyn Dialect,
    connection: &mut Connection,
    column: &Column,
) -> Result<Vec<String>, Error> {
    Ok(match dialect.enum_labels_query(column) {
        Some(query) => connection
            .run(&query)
            .await?
            .rows
            .into_iter()
            .flatten()
            .flatten()
            .collect(),
        None => column
            .native_type
            .split('\'')
            .skip(1)
            .step_by(2)
            .map(str::to_owned)
            .collect(),
    })
}

impl Surveyed {
    pub fn name(&self) -> &str {
        self.table.unqualified_name()
    }

    pub fn is_unique(&self, column: &Column) -> bool {
        self.unique.contains(&column.name)
    }

    pub fn key(&self) -> Option<&Column> {
        let columns = &self.table.columns;
        match columns
            .iter()
            .filter(|column| column.is_primary_key)
            .collect::<Vec<_>>()
            .as_slice()
        {
            [only] => Some(only),
            _ => self
                .find(KEY, |_| true)
                .or_else(|| columns.iter().find(|column| self.is_unique(column))),
        }
    }

    pub fn find(&self, pattern: &str, suits: impl Fn(&Column) -> bool) -> Option<&Column> {
        let names: Vec<&str> = self
            .table
            .columns
            .iter()
            .map(|it| if suits(it) { it.name.as_str() } else { "" })
            .collect();
        vocabulary::find(pattern, &names).map(|at| &self.table.columns[at])
    }

    pub fn has_reference(&self, column: &Column) -> bool {
        self.references.iter().any(|(own, _)| *own == column.name)
    }

    /// The column with a foreign key to the other table or, as old schemas declare none, with a name that says so.
    pub fn column_for(&self, other: &Self) -> Option<&Column> {
        let plain = |name: &str| name.to_lowercase().replace('_', "");
        let declared = self
            .references
            .iter()
            .filter(|(_, to)| plain(to) == plain(&other.table.name));
        let declared = declared
            .filter_map(|(name, _)| self.table.column(name))
            .min_by_key(|it| it.name.ends_with("_by"));
        let (key, table) = (plain(&other.key()?.name), plain(other.name()));
        let is_named = |column: &&Column| match plain(&column.name).strip_suffix(&key) {
            Some("") => {
                !vocabulary::fits("id|uuid|guid|key|pk|code|name", &key)
                    && self.name() != other.name()
            }
            Some(stem) => {
                stem.len() > 2
                    && table
                        .trim_end_matches('s')
                        .ends_with(stem.trim_end_matches('s'))
            }
            None => false,
        };
        declared.or_else(|| self.table.columns.iter().find(is_named))
    }

    pub fn group_name(&self) -> Option<&Column> {
        self.find(GROUP_NAME, Column::is_character)
            .or_else(|| self.find(".*(name|nm)", Column::is_character))
    }
}

pub fn suits(attribute: &str, column: &Column) -> bool {
    match (attribute, column.datatype) {
        (vocabulary::ACTIVE, Datatype::Time) => vocabulary::fits(vocabulary::LOCKED, &column.name),
        (vocabulary::ACTIVE | MANAGER, _) | (_, Datatype::Text) => true,
        _ => false,
    }
}

/// The table that has most of what users have.
pub fn users(tables: &[Surveyed]) -> Option<&Surveyed> {
    let score = |it: &Surveyed| {
        let names: Vec<&str> = it
            .table
            .columns
            .iter()
            .map(|column| column.name.as_str())
            .collect();
        let pairs = vocabulary::assign(&names, |attribute, at| {
            suits(attribute, &it.table.columns[at])
        });
        let has_login = it
            .find(&vocabulary::USER[0].1.join("|"), Column::is_character)
            .is_some();
        let referrers = tables
            .iter()
            .filter(|other| other.references.iter().any(|(_, to)| *to == it.table.name))
            .count();
        let is_named = vocabulary::fits(PEOPLE, it.name());
        (pairs.first()?.0 == USER_NAME).then_some(
            pairs.len()
                + 5 * usize::from(has_login)
                + 4 * usize::from(is_named)
                + 2 * referrers.min(3),
        )
    };
    let scored = tables
        .iter()
        .filter(|it| it.key().is_some())
        .filter_map(|it| Some((score(it)?, it)));
    scored
        .rev()
        .max_by_key(|(score, _)| *score)
        .map(|(_, it)| it)
}

/// A link table is preferred to a column of the users' own.
pub fn grouping<'a>(tables: &'a [Surveyed], users: &'a Surveyed) -> Option<Grouping<'a>> {
    let others = || tables.iter().filter(|it| it.name() != users.name());
    let is_named = |groups: &Surveyed| vocabulary::fits(GROUPS, groups.name());
    let candidates =
        || others().filter(|groups| groups.key().is_some() && groups.group_name().is_some());
    let linked = candidates().flat_map(|groups| {
        others()
            .filter(|link| link.name() != groups.name())
            .filter_map(move |link| {
                let (group_key, user_key) = (link.column_for(groups)?, link.column_for(users)?);
                (group_key.name != user_key.name).then_some(Grouping {
                    groups,
                    link,
                    group_key,
                    user_key,
                })
            })
    });
    let plausible = linked.filter(|it| is_named(it.groups) || it.link.table.columns.len() == 2);
    plausible
        .min_by_key(|it| (!is_named(it.groups), it.link.table.columns.len()))
        .or_else(|| {
            let direct = |groups| {
                Some(Grouping {
                    groups,
                    link: users,
                    group_key: users.column_for(groups)?,
                    user_key: users.key()?,
                })
            };
            candidates()
                .filter(|groups| is_named(groups))
                .find_map(direct)
        })
}
