//! DELETE: the record goes, or with `on_delete: disable` is switched off and hidden. Either way it leaves its groups.

use super::failure::{Failure, Outcome};
use super::update::switched;
use super::write::WriteAttempt;
use crate::backend;
use crate::mapping::OnDelete;
use crate::record::{Key, Members};
use crate::scim::ErrorKind;
use crate::store::state::{Lifecycle, ResourceState};

impl WriteAttempt<'_> {
    pub async fn delete(&mut self) -> Outcome<()> {
        let (type_id, mapping) = (self.write.type_id, self.resource(self.write.type_id));
        // Even if it turns out to be gone: an earlier try may have died before it could say so.
        self.trail.moves_population = true;
        let capabilities = self.capabilities.of(type_id);
        let members = if capabilities.stores_members_separately && capabilities.leaves_links {
            Members::All
        } else {
            Members::None
        };
        let current = match self.target(members.clone()).await {
            Err(Failure::Request(error)) if error.kind == ErrorKind::NotFound => {
                self.forget().await?;
                return Err(error.into());
            }
            found => found?,
        };
        let (link, switch) = (
            current.link(),
            mapping
                .active_attribute
                .filter(|_| mapping.on_delete == OnDelete::Disable),
        );
        if switch.is_none() && self.capabilities.of(type_id).lacks_delete {
            return Err(backend::ErrorKind::Unsupported("delete these records")
                .with_cause("the mapping has no call for it")
                .into());
        }
        if switch.is_some() || self.capabilities.of(type_id).leaves_links {
            let referrers = self.referrers(&link).await?;
            self.confirm_turns()?;
            self.relink(referrers, &link, None).await?;
        }
        if members == Members::All {
            self.dismiss_members(&current.record).await?;
        }
        let Some(switch) = switch else {
            self.reserve_id(&current).await?;
            self.confirm_turns()?;
            match self.session.delete(type_id, &current.record).await {
                Err(error)
                    if error.kind == backend::ErrorKind::OutcomeUnknown
                        && self.is_gone(&link.key).await => {}
                outcome => outcome?,
            }
            self.commit().await?;
            return self.retire_id(&link.key, current.id()).await;
        };
        let draft = self.draft(Some(&current), &switched(&current.resource, switch, false))?;
        if !draft.change.is_empty() {
            self.session
                .update(type_id, &current.record, &draft.change)
                .await?;
        }
        self.commit().await?;
        // Last, so that a crash leaves a disabled account that the client can still delete.
        let (id, created) = (
            Some(mapping.ids.fresh()),
            self.created(type_id, &current.record),
        );
        self.store_note(
            &link.key,
            Some(&ResourceState {
                id,
                created,
                lifecycle: Lifecycle::Deleted,
                ..ResourceState::default()
            }),
            None,
        )
        .await
    }

    async fn is_gone(&mut self, key: &Key) -> bool {
        let type_id = self.write.type_id;
        self.by_keys(
            type_id,
            std::slice::from_ref(key),
            &crate::record::Load::Key,
            false,
        )
        .await
        .is_ok_and(|found| found.is_empty())
    }

    /// Drops what is still noted of a resource whose record is gone.
    async fn forget(&mut self) -> Outcome<()> {
        let (type_id, id) = (self.write.type_id, &self.write.id);
        if !self.has_notes(type_id) {
            return Ok(());
        }
        let keys: Vec<Key> = self.keys_of(type_id, &[id]).await?.into_keys().collect();
        let notes = self
            .engine
            .tenant_store
            .resource_states(self.name(type_id), &keys.iter().collect::<Vec<_>>())
            .await?;
        for (key, _) in notes
            .iter()
            .filter(|(_, note)| note.lifecycle == Lifecycle::Live)
        {
            self.retire_id(key, id).await?;
        }
        Ok(())
    }
}
