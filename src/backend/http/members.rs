//! Writes memberships that the group does not hold: those in each member, and those behind calls
//! of their own.

use super::document::to_id;
use super::edit::{Edit, FieldEdit, KeyEdit};
use super::plan::Rename;
use super::prepare::{MembershipAction, MembershipChange, PreparedMembership};
use super::request::Values;
use super::session::{HttpSession, Reader};
use super::undo::UndoStep;
use crate::backend::{Error, ErrorKind};
use crate::record::source::http::Call;
use crate::record::{FieldId, Key, RecordRef, ResourceTypeId};

/// A record's place in one field of one group.
struct Membership<'a> {
    group_type: ResourceTypeId,
    group_key: &'a Key,
    field: FieldId,
    /// `None` if the tenant has no such record.
    member: Option<RecordRef>,
}

impl HttpSession {
    pub async fn change_members(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        field: FieldId,
        edit: &KeyEdit,
    ) -> Result<(), Error> {
        let model = self.model();
        let group = self.reader.require_document(type_id, key).await?;
        let mut removed_by_calls = Vec::new();

        for change in MembershipChange::all(edit) {
            match self
                .reader
                .prepare_membership(&model, type_id, field, &group, &change)
                .await?
            {
                PreparedMembership::Calls {
                    calls,
                    values,
                    member,
                } => {
                    let membership = Membership {
                        group_type: type_id,
                        group_key: key,
                        field,
                        member,
                    };
                    for call in calls {
                        self.send_membership_call(call, &values, &membership, change.action)
                            .await?;
                    }
                    self.undo_log.push(UndoStep::Members {
                        type_id,
                        key: key.clone(),
                        field,
                        edit: change.action.inverse().edit(&change.member_id),
                    });
                    if change.action == MembershipAction::Remove {
                        removed_by_calls.extend(membership.member);
                    }
                }
                PreparedMembership::UpdateMember { member, edit } => {
                    // An error would name a field of the member, which the request did not send.
                    let updated = self.update_body(member.type_id, &member.key, &[edit]).await;
                    updated.map_err(|error| Error {
                        cell: None,
                        ..error
                    })?;
                }
                PreparedMembership::Nothing => {}
            }
        }
        self.wait_until_members_removed(type_id, field, &group, &removed_by_calls)
            .await
    }

    /// APIs have many ways to refuse adding a member twice, or removing one who has left. So after
    /// an error the membership is read, and the call counts as a success if it is as wanted.
    async fn send_membership_call(
        &mut self,
        call: &Call,
        values: &Values,
        membership: &Membership<'_>,
        action: MembershipAction,
    ) -> Result<(), Error> {
        let result = self.send(call, values).await;
        self.reader.cache.invalidate_links();
        let Err(mut error) = result else {
            return Ok(());
        };
        // The membership says nothing about a call that concerns only the member.
        if !call.uses("id") {
            return Err(error);
        }
        if matches!(
            error.kind,
            ErrorKind::Busy(_) | ErrorKind::Unavailable | ErrorKind::Misconfigured(_)
        ) {
            return Err(error);
        }

        let should_exist = action == MembershipAction::Add;
        if self.reader.membership_exists(membership).await? == should_exist {
            return Ok(());
        }
        if error.kind == ErrorKind::NotFound {
            error.kind = ErrorKind::InvalidResponse;
        }
        Err(error.at(membership.field))
    }

    /// Replaces a group's old key in each member that holds it.
    pub async fn rename_in_members(
        &mut self,
        type_id: ResourceTypeId,
        old_key: &Key,
        new_key: &Key,
        rename: &Rename,
    ) -> Result<(), Error> {
        for &(field, ref member) in &rename.members {
            // The API may have updated the member itself.
            self.reader.cache.invalidate(member.type_id, &member.key);
            let edit = Edit::Keys(KeyEdit {
                add: vec![to_id(new_key)],
                remove: vec![to_id(old_key)],
            });
            let edits = [FieldEdit {
                type_id,
                field,
                edit,
            }];
            self.update_body(member.type_id, &member.key, &edits)
                .await?;
        }
        Ok(())
    }
}

impl Reader {
    async fn membership_exists(&mut self, membership: &Membership<'_>) -> Result<bool, Error> {
        let Some(member) = &membership.member else {
            return Ok(false);
        };
        let type_id = membership.group_type;
        let group = self.require_document(type_id, membership.group_key).await?;
        let among = Some(std::slice::from_ref(member));
        let keys = self
            .linked_keys(type_id, membership.field, &group, &group.node, among)
            .await?;
        Ok(!keys.is_empty())
    }
}
