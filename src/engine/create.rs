//! POST: a new record, a deleted one revived, or one that an interrupted request left half made.

use super::assemble::LoadedResource;
use super::failure::Outcome;
use super::unique::Holder;
use super::update::{Landing, hash_passwords};
use super::write::WriteAttempt;
use crate::backend::{self, LockKey};
use crate::mapping::{Draft, Unmapped};
use crate::record::{Key, Load, Members, RecordRef, Update};
use crate::scim::edit::Edit;
use crate::scim::input::Submission;
use crate::scim::{Common, ErrorKind, Value, render};
use crate::store::state::{Lifecycle, ResourceState};

impl WriteAttempt<'_> {
    pub async fn create(&mut self, submission: &Submission) -> Outcome<Option<LoadedResource>> {
        let (type_id, mapping) = (self.write.type_id, self.resource(self.write.type_id));
        let mut edit = Edit::create(submission);
        mapping.apply_defaults(&mut edit.resource);
        edit.check(&mapping.resource_type, None, ErrorKind::InvalidValue)?;
        let mut draft = self.draft(None, &edit)?;
        let intent = self.intent(&edit);
        if let Some(holder) = self.claim_values(None, &edit, &mut draft).await? {
            return self.take_over(holder, edit, intent.as_deref()).await;
        }
        self.link(&mut draft, false).await?;
        hash_passwords(&mut draft).await?;
        self.trail.moves_population = true;
        let tenant_store = &self.engine.tenant_store;
        if let Some(intent) = &intent {
            tenant_store.add_pending_create(intent).await?;
        }
        self.confirm_turns()?;
        let key = match self.session.create(type_id, &draft.change).await {
            Ok(key) => key,
            Err(error) if error.kind == backend::ErrorKind::OutcomeUnknown => {
                return self.look_for(&draft, edit, intent.as_deref(), error).await;
            }
            Err(error) => {
                // In an outage, the record may have been made and not be undone.
                if let Some(intent) = intent.as_ref().filter(|_| {
                    !error.is_outage() && !matches!(error.kind, backend::ErrorKind::Busy(_))
                }) {
                    tenant_store.remove_pending_create(intent).await?;
                }
                return Err(error.into());
            }
        };
        // A note that is already there is an earlier record's, whose id must not come back.
        let stored = if self.recycles_keys(type_id) {
            tenant_store
                .resource_states(self.name(type_id), &[&key])
                .await?
                .remove(&key)
        } else {
            None
        };
        let note = ResourceState {
            id: stored.as_ref().map(|_| mapping.ids.fresh()),
            ..ResourceState::default()
        };
        self.land(
            Landing {
                key,
                stored,
                note,
                edit: &edit,
                changed: &draft.changed,
                intent: intent.as_deref(),
            },
            true,
        )
        .await
    }

    /// What tells a retry of this request from any other create. It is needed where the backend commits before the
    /// state store can.
    fn intent(&self, edit: &Edit) -> Option<String> {
        let mapping = self.resource(self.write.type_id);
        if mapping.unmapped != Unmapped::Keep
            || self.engine.bulkhead.backend().has_locks()
            || self.caller.is_dry_run
        {
            return None;
        }
        let values = edit
            .resource
            .iter()
            .map(|(index, value)| (&mapping.attributes()[index], value));
        let public = values.filter(|(attribute, _)| {
            !attribute.is_secret() && !attribute.sub_attributes.iter().any(|sub| sub.is_secret())
        });
        let text: String = public
            .map(|(attribute, value)| {
                format!("{}={}", attribute.name, render::to_json(attribute, value))
            })
            .collect();
        Some(format!(
            "{}:{:032x}",
            mapping.resource_type.name,
            xxhash_rust::xxh3::xxh3_128(text.as_bytes())
        ))
    }

    /// The name is in use. That is a conflict, unless its holder was deleted or is this very request's earlier try.
    async fn take_over(
        &mut self,
        holder: Holder,
        mut edit: Edit,
        intent: Option<&str>,
    ) -> Outcome<Option<LoadedResource>> {
        let mapping = self.resource(self.write.type_id);
        let is_retry = match intent {
            Some(intent) => self.engine.tenant_store.has_pending_create(intent).await?,
            None => false,
        };
        let may_be_deleted = mapping.on_delete == crate::mapping::OnDelete::Disable;
        let found = if is_retry || may_be_deleted {
            self.held(holder.key).await?
        } else {
            None
        };
        match found {
            Some(current) if current.is_deleted(mapping) => {
                // The new person is active unless the request says otherwise, and does not inherit a password.
                edit.resource.extend(
                    mapping
                        .active_attribute
                        .filter(|switch| edit.resource.get(*switch).is_none())
                        .map(|switch| (switch, Value::Bool(true))),
                );
                mapping.apply_blanks(&mut edit.resource);
                edit.mentioned.extend(
                    (0..mapping.attributes().len())
                        .filter(|index| mapping.attributes()[*index].is_secret()),
                );
                self.adopt(current, edit, None).await
            }
            Some(current) if is_retry && self.could_have_made(&current, &edit)? => {
                self.adopt(current, edit, intent).await
            }
            _ => Err(holder.conflict.into()),
        }
    }

    /// The create was sent and not answered. It is never sent again blindly; if it did happen, the work goes on.
    async fn look_for(
        &mut self,
        draft: &Draft,
        edit: Edit,
        intent: Option<&str>,
        error: backend::Error,
    ) -> Outcome<Option<LoadedResource>> {
        let sought = draft
            .unique
            .iter()
            .find_map(|field| Some((*field, draft.change.value(*field)?)));
        let Some((field, value)) = sought else {
            return Err(error.into());
        };
        let Ok(Some(key)) = self.holder_of(field, value, None).await else {
            return Err(error.into());
        };
        let Ok(Some(current)) = self.held(key).await else {
            return Err(error.into());
        };
        if self.could_have_made(&current, &edit)? {
            self.adopt(current, edit, intent).await
        } else {
            Err(error.into())
        }
    }

    /// Another program may have made an account of that name since. Ours is not spoken for, is in no group, and holds
    /// nothing that finishing it would overwrite.
    fn could_have_made(&mut self, found: &LoadedResource, edit: &Edit) -> Outcome<bool> {
        let (mapping, layout) = (
            self.resource(found.type_id),
            &self.mapping.layouts[found.type_id],
        );
        let mut wanted = edit.clone();
        // A call of its own may have been due to switch it off.
        wanted.resource.extend(
            mapping
                .active_attribute
                .and_then(|switch| Some((switch, found.resource.get(switch)?.clone()))),
        );
        let draft = self.draft(Some(found), &wanted)?;
        let overwrites = draft
            .change
            .updates
            .iter()
            .any(|(field, update)| match update {
                Update::Set(_) => {
                    !layout.fields[*field].write_only && found.record.value(*field).is_some()
                }
                Update::Rows(_) => !found.record.rows(*field).is_empty(),
                Update::Links { .. } => false,
            });
        let is_linked = mapping
            .backlinks
            .iter()
            .any(|field| !found.record.links(*field).is_empty())
            || draft
                .references
                .iter()
                .any(|reference| !reference.removed.is_empty());
        Ok(!overwrites
            && !is_linked
            && found
                .standing()
                .is_none_or(|standing| standing == Lifecycle::KeyFreed))
    }

    async fn held(&mut self, key: Key) -> Outcome<Option<LoadedResource>> {
        let type_id = self.write.type_id;
        self.lock(vec![LockKey::Record(RecordRef {
            type_id,
            key: key.clone(),
        })])
        .await?;
        let records = self
            .by_keys(type_id, &[key], &Load::All(Members::All), false)
            .await?;
        Ok(self
            .assemble_with_deleted(type_id, records, &Members::All)
            .await?
            .pop())
    }

    /// Makes an existing record what the create asked for.
    async fn adopt(
        &mut self,
        current: LoadedResource,
        mut edit: Edit,
        intent: Option<&str>,
    ) -> Outcome<Option<LoadedResource>> {
        self.trail.moves_population = true;
        edit.resource
            .set(Common::ID, current.resource.get(Common::ID).cloned());
        let mut draft = self.draft(Some(&current), &edit)?;
        self.link(&mut draft, false).await?;
        if let Some(holder) = self.claim_values(Some(&current), &edit, &mut draft).await? {
            return Err(holder.conflict.into());
        }
        let has_no_stamp = self.mapping.layouts[current.type_id].created.is_none();
        let created = has_no_stamp.then(jiff::Timestamp::now);
        let note = ResourceState {
            id: current.note.as_ref().and_then(|note| note.id.clone()),
            created,
            modified: created,
            ..ResourceState::default()
        };
        self.rewrite(&current, &edit, draft, note, intent).await
    }
}
