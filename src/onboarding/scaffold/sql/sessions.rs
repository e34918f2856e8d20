//! Points out the tables that may keep a disabled user signed in.
//!
//! The statements that would clear them are only comments, because the name may mislead.

use super::detect::RelatedTable;
use super::drafter::Drafter;
use super::entity::Entity;
use super::schema::DiscoveredTable;
use crate::onboarding::scaffold::Line;
use crate::onboarding::scaffold::vocabulary::matches_whole;
use crate::text::yaml_scalar;

const SESSIONS: &str = ".*(session|token|(api|access)key|apppassword|remember).*";

impl Drafter<'_> {
    pub fn draft_sessions(&mut self, users: &Entity<'_>, related: &[RelatedTable<'_>]) {
        let tables: Vec<&DiscoveredTable> = self
            .schema
            .tables
            .iter()
            .filter(|it| {
                !it.table.is_view && !it.is(users.table) && matches_whole(SESSIONS, it.name())
            })
            .collect();
        if tables.is_empty() {
            return;
        }

        let status = yaml_scalar(self.status_field.as_deref().unwrap_or("FIELD"));
        self.draft.sql.push(Line::new(
            "# TO DECIDE: whether a disable must end sessions or tokens.",
        ));
        self.draft.sql.push(Line::new("# after:"));
        for table in &tables {
            let condition = self.owner_condition(table, users, related);
            let statement = yaml_scalar(&format!(
                "DELETE FROM {} WHERE {condition}",
                table.table.sql
            ));
            self.draft.sql.push(Line::new(format!(
                "#   - {{ when: [{status}], run: {statement} }}"
            )));
        }

        let names: Vec<&str> = tables.iter().map(|it| it.table.name.as_str()).collect();
        self.remarks.undecided.push(format!(
            "Whether `{}` keeps a disabled user signed in. A disable leaves those rows; the mapping has \
             an `after` statement to complete and uncomment.",
            names.join("`, `")
        ));
    }

    /// Selects a user's rows. It has `COLUMN` if no column is known to refer to users.
    fn owner_condition(
        &self,
        table: &DiscoveredTable,
        users: &Entity<'_>,
        related: &[RelatedTable<'_>],
    ) -> String {
        let join = related
            .iter()
            .map(|it| it.join)
            .find(|it| it.table.is(table));
        let Some(join) = join else {
            return "COLUMN = :id".to_owned();
        };
        let column = self.sampler.connection.dialect().identifier(&join.key.name);
        if users.table.is_key(join.references) {
            format!("{column} = :id")
        } else {
            format!("{column} = :{}", join.references.name)
        }
    }
}
