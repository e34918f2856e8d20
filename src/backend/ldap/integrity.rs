//! Keeps links true when the entry at their end is renamed or deleted, which a directory without overlays does not.
//!
//! Nothing locks an entry against being linked to. So whoever links looks afterwards whether the entry is still there,
//! and whoever renames or deletes looks afterwards for links: of two that race, one sees the other.

use std::sync::Arc;

use super::LdapSession;
use super::dn::{Dn, Rdn};
use super::filter::equals;
use super::links::Handles;
use super::modify::{Modifications, modification};
use super::refusal::{NO_SUCH_ENTRY, NO_SUCH_VALUE, VALUE_EXISTS};
use super::wire::{Operation, Verb};
use crate::backend::{Error, ErrorKind};
use crate::record::{Change, FieldId, Layout, ResourceTypeId, Shape, Update};

/// An entry, and its field that links to another.
struct Referrer {
    type_id: ResourceTypeId,
    field: FieldId,
    dn: String,
}

impl LdapSession {
    pub(super) async fn rename(
        &mut self,
        type_id: ResourceTypeId,
        from: &Handles,
        to: &Handles,
    ) -> Result<(), Error> {
        let (old, new) = (
            Dn::parse(&from.dn).unwrap_or_default(),
            Dn::parse(&to.dn).unwrap_or_default(),
        );
        let referrers = self.referrers(type_id, from, Some(to)).await?;
        if !referrers.is_empty() && !self.line.exists(&to.dn).await? {
            self.link_ahead(referrers, to).await?;
        }
        let renaming = |from: &Dn, to: &Dn| Operation::Rename {
            dn: from.to_string(),
            rdn: to.rdn().map(Rdn::to_string).unwrap_or_default(),
            parent: to.parent().to_string(),
        };
        if from.dn != to.dn {
            match self
                .apply(type_id, renaming(&old, &new), vec![renaming(&new, &old)])
                .await
            {
                // If it did happen, its links must follow now: no retry would know the old name.
                Err(error)
                    if error.kind == ErrorKind::OutcomeUnknown
                        && self.line.exists(&to.dn).await.unwrap_or(false) =>
                {
                    self.undo.push(Some(renaming(&new, &old)));
                }
                renamed => renamed?,
            }
        }
        for referrer in self.referrers(type_id, from, Some(to)).await? {
            self.redirect(referrer, from, to).await?;
        }
        Ok(())
    }

    /// After a delete, which cannot fail any more.
    pub(super) async fn drop_late_links(
        &mut self,
        type_id: ResourceTypeId,
        gone: &Handles,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        for Referrer { type_id, field, dn } in self.referrers(type_id, gone, None).await? {
            let attribute = &model.attributes[type_id][field];
            let stand_in = match &model.layouts[type_id].fields[field].shape {
                Shape::Links { placeholder, .. } => placeholder.clone(),
                _ => None,
            };
            let removal = Modifications {
                forward: vec![modification(
                    Verb::Delete,
                    &attribute.name,
                    [gone.in_attribute(attribute)],
                )],
                stand_ins: Vec::from_iter(
                    stand_in.map(|value| modification(Verb::Add, &attribute.name, [value])),
                ),
                has_links: true,
                ..Modifications::default()
            };
            self.modify(type_id, &dn, removal).await.or_else(|error| {
                if error.kind == ErrorKind::Contended {
                    Ok(())
                } else {
                    Err(error)
                }
            })?;
        }
        Ok(())
    }

    /// After a change: the entries that it linked to must still be where they were.
    pub(super) async fn confirm_links(
        &mut self,
        type_id: ResourceTypeId,
        change: &Change,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        for (field, update) in change.updates.iter().filter(|_| !model.is_active_directory) {
            let (Update::Links { add, .. }, attribute) =
                (update, &model.attributes[type_id][*field])
            else {
                continue;
            };
            let written = self.values_for(attribute, add).await?;
            self.handles.retain(|_, _| add.is_empty());
            let spelled = |values: Vec<String>| {
                values
                    .iter()
                    .map(|value| Dn::parse(value).ok_or_else(|| value.clone()))
                    .collect::<Vec<_>>()
            };
            if !self.line.recorder.is_dry_run()
                && spelled(self.values_for(attribute, add).await?) != spelled(written)
            {
                return Err(
                    ErrorKind::Contended.with_cause("an entry went away as it was being linked to")
                );
            }
        }
        Ok(())
    }

    /// The entries that name one by `from`, in those attributes where that must become `to` by our hand.
    async fn referrers(
        &mut self,
        type_id: ResourceTypeId,
        from: &Handles,
        to: Option<&Handles>,
    ) -> Result<Vec<Referrer>, Error> {
        let model = Arc::clone(&self.model);
        let mut referrers = Vec::new();
        for (type_id, field) in Layout::referrers(&model.layouts, type_id) {
            let attribute = &model.attributes[type_id][field];
            // Beyond ASCII, servers differ on which letters are the same.
            let needs_nothing = match attribute.holds_dns {
                true => {
                    model.is_active_directory
                        || to.is_some_and(|to| to.dn.eq_ignore_ascii_case(&from.dn))
                }
                false => to.is_some_and(|to| to.name == from.name),
            };
            if !needs_nothing {
                let filter = equals(&attribute.name, from.in_attribute(attribute));
                let entries = self
                    .line
                    .search(&model.branches[type_id].search(&filter, vec!["1.1".into()]))
                    .await?;
                referrers.extend(entries.into_iter().map(|entry| Referrer {
                    type_id,
                    field,
                    dn: entry.dn,
                }));
            }
        }
        Ok(referrers)
    }

    /// Adds the new name beside the old, so that a crash right after the rename loses no membership. A directory that
    /// refuses this, for a single value or a name that dangles, gets it afterwards.
    async fn link_ahead(&mut self, referrers: Vec<Referrer>, to: &Handles) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        for Referrer { type_id, field, dn } in referrers {
            let attribute = &model.attributes[type_id][field];
            let step = |verb| {
                Operation::Modify(
                    dn.clone(),
                    vec![modification(
                        verb,
                        &attribute.name,
                        [to.in_attribute(attribute)],
                    )],
                )
            };
            if self.line.send(&step(Verb::Add)).await?.code == 0 {
                self.undo.push(Some(step(Verb::Delete)));
            }
        }
        Ok(())
    }

    async fn redirect(
        &mut self,
        Referrer { type_id, field, dn }: Referrer,
        from: &Handles,
        to: &Handles,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        let attribute = &model.attributes[type_id][field];
        let step = |verb, handles: &Handles| {
            modification(verb, &attribute.name, [handles.in_attribute(attribute)])
        };
        let mut steps = (
            vec![step(Verb::Delete, from), step(Verb::Add, to)],
            vec![step(Verb::Delete, to), step(Verb::Add, from)],
        );
        let mut outcome = self
            .line
            .send(&Operation::Modify(dn.clone(), steps.0))
            .await?;
        if outcome.code == VALUE_EXISTS {
            steps.1.remove(0);
            outcome = self
                .line
                .send(&Operation::Modify(
                    dn.clone(),
                    vec![step(Verb::Delete, from)],
                ))
                .await?;
        }
        // An overlay has been quicker, or the entry has gone.
        if !matches!(outcome.code, NO_SUCH_VALUE | NO_SUCH_ENTRY) {
            self.judge(type_id, outcome).map_err(|error| Error {
                cell: None,
                ..error
            })?;
            self.undo.push(Some(Operation::Modify(dn, steps.1)));
        }
        Ok(())
    }
}
