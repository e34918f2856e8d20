//! A newcomer inherits nothing.
//!
//! Some backends keep the links to a record that another program deletes. Such a link is not shown
//! while it leads nowhere, and comes alive when a new or renamed record gets that key.

use std::collections::HashSet;

use super::attempt::WriteAttempt;
use super::plan::{Effect, WritePlan};
use super::read_back::ReadBack;
use crate::engine::error::EngineError;
use crate::record::{Record, RecordRef};
use crate::store::state::Lifecycle;

impl WriteAttempt<'_> {
    /// Removes the links that were waiting under the record's new key. Returns whether there were
    /// any.
    pub async fn remove_inherited_links(
        &mut self,
        plan: &WritePlan,
        read_back: &ReadBack,
    ) -> Result<bool, EngineError> {
        let Some(found) = &read_back.found else {
            return Ok(false);
        };
        if !self.may_inherit(plan, &found.record) {
            return Ok(false);
        }
        // Groups show on the record. Other links take a search, which an ordinary create is spared.
        let is_create = plan.effect() == Effect::Created;
        let had_record = read_back
            .old_state
            .as_ref()
            .is_some_and(|it| it.lifecycle != Lifecycle::KeyFreed);
        if is_create && !had_record && self.stray_groups(plan, &found.record).is_empty() {
            return Ok(false);
        }

        // The referrers' locks come before those on values. A rename can be undone and start again,
        // but not every API can delete. A create gives up its locks instead: the record exists now,
        // so its values need none.
        if is_create {
            self.locks.release().await;
        }
        let record = found.record_ref();
        let mut referrers = self.lock_referrers(&record).await?;
        if let WritePlan::Update(plan) = plan {
            let own: HashSet<_> = plan
                .referrers
                .iter()
                .map(|it| (it.record_ref(), it.field))
                .collect();
            referrers.retain(|it| !own.contains(&(it.record_ref(), it.field)));
        }
        self.move_links(&referrers, &record, None).await?;
        Ok(!referrers.is_empty())
    }

    /// The groups that the record is in after the write, and should not be.
    pub fn stray_groups<'r>(&self, plan: &WritePlan, record: &'r Record) -> Vec<&'r RecordRef> {
        let is_delete = matches!(plan, WritePlan::Delete(_));
        if !is_delete && !self.may_inherit(plan, record) {
            return Vec::new();
        }

        let mut groups = self.groups_of(record);
        if let WritePlan::Update(plan) = plan
            && !plan.finishes_lost_create
        {
            let own = self.groups_of(&plan.current.record);
            groups.retain(|group| !own.contains(group));
        }
        // A group that contains itself is no one's access.
        groups.retain(|group| group.type_id != self.type_id || group.key != record.key);
        groups
    }

    /// Whether the record has a new key, which an earlier record may have had.
    fn may_inherit(&self, plan: &WritePlan, record: &Record) -> bool {
        let has_new_key = match plan {
            WritePlan::Create(_) => true,
            WritePlan::Update(plan) => {
                plan.finishes_lost_create || plan.current.record.key != record.key
            }
            _ => false,
        };
        has_new_key && self.may_have_old_links(record)
    }

    /// Whether links to an earlier record can be left under this record's key.
    pub fn may_have_old_links(&self, record: &Record) -> bool {
        // A generated UUID never comes twice, so its groups are the system's defaults.
        let is_unique =
            !self.mapping.has_mutable_key() && uuid::Uuid::try_parse(&record.key.0).is_ok();
        !is_unique
            && self.capabilities().leaves_dangling_links
            && self.operation.reuses_keys(self.type_id)
    }

    /// The record's groups, apart from its primary one.
    pub fn groups_of<'r>(&self, record: &'r Record) -> Vec<&'r RecordRef> {
        let links = self
            .mapping
            .backlinks
            .iter()
            .flat_map(|field| record.links(*field))
            .filter(|group| !group.is_primary_group);
        links.map(|group| &group.link).collect()
    }
}
