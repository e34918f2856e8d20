//! Changes memberships that are held apart from the group: in each member, or behind calls of their own.

use std::sync::Arc;

use super::HttpSession;
use super::edit::Edit;
use super::fetch::Document;
use super::links::as_key;
use super::proof::GLANCES;
use super::request::Values;
use super::write::{Entry, STILL_A_MEMBER, Undo, unsupported};
use crate::backend::{Error, Fault};
use crate::record::source::http::{Home, LinkCalls};
use crate::record::{FieldId, Key, Kind, Link, Linked, Scalar};

impl HttpSession {
    /// With each key in the type that its own record gives it.
    pub(super) async fn link_edit(
        &mut self,
        kind: Kind,
        field: FieldId,
        add: &[Link],
        remove: &[Link],
    ) -> Result<Edit, Error> {
        let model = Arc::clone(&self.model);
        let (layout, mut added) = (&model.layouts[kind].fields[field], Vec::new());
        for link in add {
            let target = self.any_document(link.kind, &link.key).await?;
            // In a rehearsal, a renamed record is not yet there.
            let id = target
                .map(|target| target.id.clone())
                .or_else(|| self.watch.rehearses().then(|| link.key.0.as_str().into()));
            added.push(id.ok_or_else(|| {
                Fault::Contended.because("a record went away as it was being linked to")
            })?);
            if !self
                .is_meant(layout.linked_kinds(), link.kind, &link.key)
                .await?
            {
                return Err(Error::unfit(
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
            let target = self.any_document(link.kind, &link.key).await?;
            removed.push(
                target.map_or_else(|| link.key.0.as_str().into(), |target| target.id.clone()),
            );
        }
        match &model.apis[kind].fields[field].home {
            Home::Calls(calls) if calls.add.is_empty() && !added.is_empty() => {
                Err(unsupported("add members"))
            }
            Home::Calls(calls) if calls.remove.is_empty() && !removed.is_empty() => {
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
        kind: Kind,
        key: &Key,
        field: FieldId,
        edit: Edit,
    ) -> Result<(), Error> {
        let (model, Edit::Keys { add, remove }) = (Arc::clone(&self.model), edit) else {
            return Ok(());
        };
        let (group, mut leavers) = (self.existing(kind, key).await?, Vec::new());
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
            let kinds = model.layouts[kind].fields[field].linked_kinds();
            let found = self
                .resolve(kinds, vec![vec![as_key(&member)]])
                .await?
                .into_iter()
                .flatten()
                .next();
            match (&model.apis[kind].fields[field].home, found) {
                (Home::Calls(calls), found) => {
                    let values = Values::default()
                        .with("id", id.clone())
                        .with("member", member.clone());
                    let link = found.map(|linked| linked.link);
                    leavers.extend(link.clone().filter(|_| !joins));
                    self.call_link(kind, key, field, calls, &values, link, joins)
                        .await?;
                    self.undo.push(Undo::Members(
                        kind,
                        key.clone(),
                        field,
                        edit(&member, !joins),
                    ));
                }
                (_, Some(Linked { link, .. })) => {
                    self.update(
                        link.kind,
                        &link.key,
                        vec![Entry {
                            kind,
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
        self.see_removed(kind, field, &group, &leavers).await
    }

    async fn see_removed(
        &mut self,
        kind: Kind,
        field: FieldId,
        group: &Document,
        leavers: &[Link],
    ) -> Result<(), Error> {
        if leavers.is_empty() || self.watch.rehearses() {
            return Ok(());
        }
        for pause in GLANCES {
            tokio::time::sleep(pause).await;
            if self
                .linked_keys(kind, field, group, &group.node, Some(leavers))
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
        kind: Kind,
        key: &Key,
        field: FieldId,
        calls: &LinkCalls,
        values: &Values,
        member: Option<Link>,
        joins: bool,
    ) -> Result<(), Error> {
        for call in if joins { &calls.add } else { &calls.remove } {
            let sent = self.send(call, values).await;
            self.forget_links();
            let Err(error) = sent else { continue };
            let is_member = match (&member, &error.fault) {
                (_, Fault::Busy(_) | Fault::Unavailable | Fault::Misconfigured(_)) => {
                    return Err(error);
                }
                (Some(member), _) => {
                    let group = self.existing(kind, key).await?;
                    !self
                        .linked_keys(
                            kind,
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
                let fault = if error.fault == Fault::NotFound {
                    Fault::Garbled
                } else {
                    error.fault
                };
                return Err(Error {
                    fault,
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
        kind: Kind,
        key: &Key,
    ) -> Result<Vec<(FieldId, Link)>, Error> {
        let (model, mut members) = (Arc::clone(&self.model), Vec::new());
        for field in (0..model.apis[kind].fields.len())
            .filter(|field| matches!(model.apis[kind].fields[*field].home, Home::Members(_)))
        {
            let group = self.existing(kind, key).await?;
            let keys = self
                .linked_keys(kind, field, &group, &group.node, None)
                .await?;
            let links = self
                .resolve(model.layouts[kind].fields[field].linked_kinds(), vec![keys])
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
        kind: Kind,
        members: Vec<(FieldId, Link)>,
        old: &Key,
        new: &Key,
    ) -> Result<(), Error> {
        for (field, member) in members {
            // The API may have seen to it.
            self.forget(member.kind, &member.key);
            let edit = Edit::Keys {
                add: vec![new.0.as_str().into()],
                remove: vec![old.0.as_str().into()],
            };
            self.update(member.kind, &member.key, vec![Entry { kind, field, edit }])
                .await?;
        }
        Ok(())
    }
}
