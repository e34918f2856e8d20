//! Chooses the table of groups, and finds their members.

use super::{LINK, MAX_RUNNERS_UP, is_auxiliary, other_columns};
use crate::drivers::sql::Error;
use crate::onboarding::scaffold::Remarks;
use crate::onboarding::scaffold::sql::entity::{Entity, Field, Join, parents_of};
use crate::onboarding::scaffold::sql::sampler::Sampler;
use crate::onboarding::scaffold::sql::schema::{DiscoveredTable, Schema};
use crate::onboarding::scaffold::vocabulary::{
    GROUP_COLUMN, GROUPS, MEMBER_COLUMN, has_word, matches_whole,
};

/// Words in the name of a table that links users to groups in some other way than as members.
const NOT_MEMBERSHIP: &str = "admins?|owners?|managers?|moderators?|leaders?|bans?|watchers?|followers?|subscriptions?|favou?rites?|permissions?|settings?";

pub struct GroupTables<'a> {
    pub entity: Entity<'a>,
    /// The groups are only the names that occur in the table of memberships.
    pub is_distinct: bool,
    pub memberships: Option<Memberships<'a>>,
}

/// A link table, or the table of users if each user is in at most one group.
#[derive(Clone, Copy)]
pub struct Memberships<'a> {
    pub to_group: Join<'a>,
    pub to_user: Join<'a>,
}

/// A table that the operator has `chosen` is used even if no members are found.
pub async fn find_groups<'a>(
    sampler: &mut Sampler,
    schema: &'a Schema,
    users: &Entity<'a>,
    chosen: Option<&'a DiscoveredTable>,
    remarks: &mut Remarks,
) -> Result<Option<GroupTables<'a>>, Error> {
    let links = link_tables(sampler, schema, users).await?;
    let is_candidate = |table: &&DiscoveredTable| match chosen {
        Some(chosen) => table.is(chosen),
        None => matches_whole(GROUPS, table.name()) && !is_auxiliary(table),
    };

    let mut found = Vec::new();
    for table in schema.tables.iter().filter(is_candidate) {
        let is_link = links.iter().any(|link| link.table.is(table));
        if !is_link && !table.is(users.table) {
            found.extend(as_groups(sampler, schema, table, users, &links).await?);
        }
    }
    for link in &links {
        let is_taken = found
            .iter()
            .filter_map(|it| it.memberships)
            .any(|it| it.to_user.table.is(link.table));
        if !is_taken && chosen.is_none_or(|chosen| chosen.is(link.table)) {
            found.extend(as_names(*link));
        }
    }

    let mut ranked = Vec::new();
    for groups in found {
        ranked.push((groups.rank(sampler).await?, groups));
    }
    ranked.sort_by_key(|(rank, _)| *rank);
    let mut ranked = ranked.into_iter().map(|(_, groups)| groups).peekable();
    let best = ranked.next_if(|best| best.memberships.is_some() || chosen.is_some());

    remarks.notes.push(match &best {
        Some(best) => format!("The groups are in {}.", best.describe()),
        None => "No table looks like groups with members. Name one with --groups-table.".to_owned(),
    });
    for other in ranked.take(MAX_RUNNERS_UP) {
        remarks.notes.push(format!(
            "Also considered for --groups-table: {}.",
            other.describe()
        ));
    }
    Ok(best)
}

/// The tables whose rows could each put a user in a group. Removing a member deletes such a row, so
/// a table of posts or orders must not pass for one.
async fn link_tables<'a>(
    sampler: &mut Sampler,
    schema: &'a Schema,
    users: &Entity<'a>,
) -> Result<Vec<Join<'a>>, Error> {
    let mut links = Vec::new();
    for table in &schema.tables {
        let mut columns = table.columns().iter();
        let has_only_keys = columns.all(|it| it.is_primary_key || table.is_foreign_key(it));
        let is_plausible =
            matches_whole(LINK, table.name()) || has_only_keys || table.columns().len() == 2;
        let is_other = is_auxiliary(table) || has_word(NOT_MEMBERSHIP, table.name());
        let has_own_name = table
            .columns()
            .iter()
            .any(|it| matches_whole("name|title", &it.name));
        let is_part_of_user =
            table.is(users.table) || users.parents.iter().any(|it| it.table.is(table));
        if !is_plausible || is_other || has_own_name || is_part_of_user {
            continue;
        }

        let mut join = users.join(sampler, table, MEMBER_COLUMN).await?;
        if join.is_none() {
            // A row that has the parent to itself is another kind of account, and no link.
            let through_parent = users.join_through_parent(sampler, table).await?;
            join = through_parent.filter(|join| !table.is_unique(join.key));
        }
        links.extend(join);
    }
    Ok(links)
}

async fn as_groups<'a>(
    sampler: &mut Sampler,
    schema: &'a Schema,
    table: &'a DiscoveredTable,
    users: &Entity<'a>,
    links: &[Join<'a>],
) -> Result<Option<GroupTables<'a>>, Error> {
    let mut parents = Vec::new();
    let mut name = table
        .group_name()
        .map(|column| Field::in_main(table, column));
    if name.is_none() {
        parents = parents_of(sampler, schema, table).await?;
        name = parents
            .iter()
            .find_map(|parent| Some(parent.field(parent.table.group_name()?)));
    }
    let (Some(key), Some(name)) = (table.key(), name) else {
        return Ok(None);
    };
    let entity = Entity {
        table,
        key,
        parents,
        name,
    };

    // A link table is preferred to a column in the table of users, and the narrowest to the others.
    let mut candidates = links.to_vec();
    candidates.sort_by_key(|link| (link.table.table.is_view, link.table.columns().len()));
    candidates.push(Join {
        main: users.table,
        table: users.table,
        key: users.key,
        references: users.key,
        is_parent: false,
    });

    let mut memberships = None;
    for to_user in candidates {
        let to_group = entity
            .join(sampler, to_user.table, name_column_of(table))
            .await?;
        if let Some(to_group) = to_group.filter(|join| join.key.name != to_user.key.name) {
            memberships = Some(Memberships { to_group, to_user });
            break;
        }
    }
    Ok(Some(GroupTables {
        entity,
        is_distinct: false,
        memberships,
    }))
}

/// The pattern for a column that holds this table's names. A column `group` holds no role's name.
fn name_column_of(groups: &DiscoveredTable) -> &'static str {
    let kinds = [
        (".*(group|grp).*", "(group|grp)(name|nm)?"),
        (".*role.*", "role(name|nm)?|authority"),
        (".*team.*", "team(name|nm)?"),
    ];
    let kind = kinds
        .into_iter()
        .find(|(table, _)| matches_whole(table, groups.name()));
    kind.map_or(GROUP_COLUMN, |(_, column)| column)
}

/// Groups that are only names in a link table. In a table that also refers to something else, such
/// as a project, the name is a user's role in that.
fn as_names(to_user: Join<'_>) -> Option<GroupTables<'_>> {
    let table = to_user.table;
    let name = table
        .find_text(GROUP_COLUMN)
        .filter(|it| !table.is_foreign_key(it))?;
    let mut others = table
        .columns()
        .iter()
        .filter(|it| it.name != to_user.key.name && it.name != name.name && !table.is_key(it));
    if others.any(|it| table.is_foreign_key(it) || has_word("id", &it.name)) {
        return None;
    }

    let entity = Entity {
        table,
        key: name,
        parents: Vec::new(),
        name: Field::in_main(table, name),
    };
    let to_group = Join {
        main: table,
        table,
        key: name,
        references: name,
        is_parent: false,
    };
    Some(GroupTables {
        entity,
        is_distinct: true,
        memberships: Some(Memberships { to_group, to_user }),
    })
}

impl<'a> Memberships<'a> {
    /// The columns of a link table that could decide whether a row counts, as `revoked_at` does.
    pub fn unclear_columns(&self) -> Vec<&'a str> {
        let Self { to_group, to_user } = *self;
        if to_user.table.is(to_user.main) {
            return Vec::new();
        }
        other_columns(to_user.table, &[to_user.key, to_group.key])
    }
}

impl GroupTables<'_> {
    /// Lower is better. Memberships that are in use count most.
    async fn rank(&self, sampler: &mut Sampler) -> Result<[bool; 6], Error> {
        let Some(Memberships { to_group, to_user }) = self.memberships else {
            return Ok([true; 6]);
        };
        let spread = sampler.spread(&to_group.table.table, to_group.key).await?;
        let table = self.entity.table;
        Ok([
            false,
            to_user.table.is(to_user.main),
            spread.filled == 0,
            table.table.is_view,
            self.is_distinct,
            !matches_whole(".*(groups?|grp)", table.name()),
        ])
    }

    fn describe(&self) -> String {
        let table = &self.entity.table.table.name;
        match self.memberships {
            Some(_) if self.is_distinct => {
                format!("`{table}` (as the names in `{}`)", self.entity.key.name)
            }
            Some(found) => format!(
                "`{table}` (with members in `{}`)",
                found.to_user.table.table.name
            ),
            None => format!("`{table}` (nothing links it to the users)"),
        }
    }
}
