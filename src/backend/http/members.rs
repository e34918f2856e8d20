//! Changes memberships that are held apart from the group: in each member, or behind calls of their own.

use std::sync::Arc;

use super::HttpSession;
use super::edit::Edit;
use super::fetch::Document;
use super::links::as_key;
use super::proof::GLANCES;
use super::request::Values;
use super::write::{Entry, STILL_A_MEMBER, Undo, unsupported};
use crate::backend::{Error, ErrorKind};
use crate::record::source::http::{FieldLocation, LinkCalls};
use crate::record::{FieldId, Key, LabelledRef, RecordRef, ResourceTypeId, Scalar};

impl HttpSession {
    /// With each key in the type that its own record gives it.
    pub(super) async fn link_edit(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        add: &[RecordRef],
        remove: &[RecordRef],
    ) -> Result<Edit, Error> {
        let model = Arc::clone(&self.model);
        let (layout, mut added) = (&model.layouts[type_id].fields[field], Vec::new());
        for link in add {
            let target = self.any_document(link.type_id, &link.key).await?;
            // In a rehearsal, a renamed record is not yet there.
            let id = target.map(|target| target.id.clone()).or_else(|| {
                self.recorder
                    .is_dry_run()
                    .then(|| link.key.0.as_str().into())
            });
            added.push(id.ok_or_else(|| {
                ErrorKind::Contended.with_cause("a record went away as it was being linked to")
            })?);
            if !self
                .is_meant(layout.linked_types(), link.type_id, &link.key)
                .await?
            {
                return Err(Error::invalid_value(
                    field,
                    "names a resource whose key a resource of another type has too".into(),
                ));
            }
        }
        if !layout.is_membership() {
            return Ok(Edit::Set(added.pop()));
        }
        let mut removed = Vec::new();
        for link in remove {
            let target = self.any_document(link.type_id, &link.key).await?;
            removed.push(
                target.map_or_else(|| link.key.0.as_str().into(), |target| target.id.clone()),
            );
        }
        match &model.apis[type_id].fields[field].location {
            FieldLocation::Calls(calls) if calls.add.is_empty() && !added.is_empty() => {
                Err(unsupported("add members"))
            }
            FieldLocation::Calls(calls) if calls.remove.is_empty() && !removed.is_empty() => {
                Err(unsupported("remove members"))
            }
            _ => Ok(Edit::Keys {
                add: added,
                remove: removed,
            }),
        }
    }

    pub(super) async fn change_members(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        field: FieldId,
        edit: Edit,
    ) -> Result<(), Error> {
        let (model, Edit::Keys { add, remove }) = (Arc::clone(&self.model), edit) else {
            return Ok(());
        };
        let (group, mut leavers) = (self.existing(type_id, key).await?, Vec::new());
        let id = group.id.clone();
        for (member, joins) in remove
            .into_iter()
            .map(|it| (it, false))
            .chain(add.into_iter().map(|it| (it, true)))
        {
            let edit = |key: &Scalar, joins: bool| match joins {
                true => Edit::Keys {
                    add: vec![key.clone()],
                    remove: Vec::new(),
                },
                false => Edit::Keys {
                    add: Vec::new(),
                    remove: vec![key.clone()],
                },
            };
            let type_ids = model.layouts[type_id].fields[field].linked_types();
            let found = self
                .resolve(type_ids, vec![vec![as_key(&member)]])
                .await?
                .into_iter()
                .flatten()
                .next();
            match (&model.apis[type_id].fields[field].location, found) {
                (FieldLocation::Calls(calls), found) => {
                    let values = Values::default()
                        .with("id", id.clone())
                        .with("member", member.clone());
                    let link = found.map(|linked| linked.link);
                    leavers.extend(link.clone().filter(|_| !joins));
                    self.call_link(type_id, key, field, calls, &values, link, joins)
                        .await?;
                    self.undo.push(Undo::Members(
                        type_id,
                        key.clone(),
                        field,
                        edit(&member, !joins),
                    ));
                }
                (_, Some(LabelledRef { link, .. })) => {
                    self.update(
                        link.type_id,
                        &link.key,
                        vec![Entry {
                            type_id,
                            field,
                            edit: edit(&id, joins),
                        }],
                    )
                    .await
                    .map_err(|error| Error {
                        cell: None,
                        ..error
                    })?;
                }
                (_, None) => {}
            }
        }
        self.see_removed(type_id, field, &group, &leavers).await
    }

    async fn see_removed(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
        group: &Document,
        leavers: &[RecordRef],
    ) -> Result<(), Error> {
        if leavers.is_empty() || self.recorder.is_dry_run() {
            return Ok(());
        }
        for pause in GLANCES {
            tokio::time::sleep(pause).await;
            if self
                .linked_keys(type_id, field, group, &group.node, Some(leavers))
                .await?
                .is_empty()
            {
                return Ok(());
            }
        }
        Err(self.disbelieve(STILL_A_MEMBER))
    }

    /// APIs refuse in many ways to add a member twice or to remove one who has left, so after any doubt it looks.
    #[expect(clippy::too_many_arguments, reason = "they name one membership")]
    async fn call_link(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
        field: FieldId,
        calls: &LinkCalls,
        values: &Values,
        member: Option<RecordRef>,
        joins: bool,
    ) -> Result<(), Error> {
        for call in if joins { &calls.add } else { &calls.remove } {
            let sent = self.send(call, values).await;
            self.forget_links();
            let Err(error) = sent else { continue };
            let is_member = match (&member, &error.kind) {
                (_, ErrorKind::Busy(_) | ErrorKind::Unavailable | ErrorKind::Misconfigured(_)) => {
                    return Err(error);
                }
                (Some(member), _) => {
                    let group = self.existing(type_id, key).await?;
                    !self
                        .linked_keys(
                            type_id,
                            field,
                            &group,
                            &group.node,
                            Some(std::slice::from_ref(member)),
                        )
                        .await?
                        .is_empty()
                }
                (None, _) => false,
            };
            if is_member != joins {
                let fault = if error.kind == ErrorKind::NotFound {
                    ErrorKind::InvalidResponse
                } else {
                    error.kind
                };
                return Err(Error {
                    kind: fault,
                    cell: Some(field.into()),
                    cause: error.cause,
                });
            }
        }
        Ok(())
    }

    /// The members that hold the record's key, each with the field that it is a member by.
    pub(super) async fn members_that_name(
        &mut self,
        type_id: ResourceTypeId,
        key: &Key,
    ) -> Result<Vec<(FieldId, RecordRef)>, Error> {
        let (model, mut members) = (Arc::clone(&self.model), Vec::new());
        for field in model.apis[type_id].fields.keys().filter(|field| {
            matches!(
                model.apis[type_id].fields[*field].location,
                FieldLocation::Members(_)
            )
        }) {
            let group = self.existing(type_id, key).await?;
            let keys = self
                .linked_keys(type_id, field, &group, &group.node, None)
                .await?;
            let links = self
                .resolve(
                    model.layouts[type_id].fields[field].linked_types(),
                    vec![keys],
                )
                .await?;
            members.extend(
                links
                    .into_iter()
                    .flatten()
                    .map(|linked| (field, linked.link)),
            );
        }
        Ok(members)
    }

    pub(super) async fn rename_in_members(
        &mut self,
        type_id: ResourceTypeId,
        members: Vec<(FieldId, RecordRef)>,
        old: &Key,
        new: &Key,
    ) -> Result<(), Error> {
        for (field, member) in members {
            // The API may have seen to it.
            self.forget(member.type_id, &member.key);
            let edit = Edit::Keys {
                add: vec![new.0.as_str().into()],
                remove: vec![old.0.as_str().into()],
            };
            self.update(
                member.type_id,
                &member.key,
                vec![Entry {
                    type_id,
                    field,
                    edit,
                }],
            )
            .await?;
        }
        Ok(())
    }
}
