//! DELETE: the record goes, or with `on_delete: disable` is switched off and hidden. Either way it leaves its groups.

use super::failure::{Failure, Outcome};
use super::update::switched;
use super::write::Writer;
use crate::backend::Fault;
use crate::mapping::OnDelete;
use crate::record::{Key, Members};
use crate::scim::ErrorKind;
use crate::state::{Note, Standing};

impl Writer<'_> {
    pub async fn delete(&mut self) -> Outcome<()> {
        let (kind, mapping) = (self.write.kind, self.resource(self.write.kind));
        // Even if it turns out to be gone: an earlier try may have died before it could say so.
        self.trail.moves_population = true;
        let abilities = self.abilities.of(kind);
        let members = if abilities.holds_members_apart && abilities.leaves_links {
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
                .switch
                .filter(|_| mapping.on_delete == OnDelete::Disable),
        );
        if switch.is_none() && self.abilities.of(kind).lacks_delete {
            return Err(Fault::Unsupported("delete these records")
                .because("the mapping has no call for it")
                .into());
        }
        if switch.is_some() || self.abilities.of(kind).leaves_links {
            let referrers = self.referrers(&link).await?;
            self.confirm_turns()?;
            self.relink(referrers, &link, None).await?;
        }
        if members == Members::All {
            self.dismiss_members(&current.record).await?;
        }
        let Some(switch) = switch else {
            self.give_notice(&current).await?;
            self.confirm_turns()?;
            match self.session.delete(kind, &current.record).await {
                Err(error)
                    if error.fault == Fault::OutcomeUnknown && self.is_gone(&link.key).await => {}
                outcome => outcome?,
            }
            self.commit().await?;
            return self.vacate(&link.key, current.id()).await;
        };
        let draft = self.draft(Some(&current), &switched(&current.resource, switch, false))?;
        if !draft.change.is_empty() {
            self.session
                .update(kind, &current.record, &draft.change)
                .await?;
        }
        self.commit().await?;
        // Last, so that a crash leaves a disabled account that the client can still delete.
        let (id, created) = (
            Some(mapping.ids.fresh()),
            self.created(kind, &current.record),
        );
        self.store_note(
            &link.key,
            Some(&Note {
                id,
                created,
                standing: Standing::Deleted,
                ..Note::default()
            }),
            None,
        )
        .await
    }

    async fn is_gone(&mut self, key: &Key) -> bool {
        let kind = self.write.kind;
        self.by_keys(
            kind,
            std::slice::from_ref(key),
            &crate::record::Load::Key,
            false,
        )
        .await
        .is_ok_and(|found| found.is_empty())
    }

    /// Drops what is still noted of a resource whose record is gone.
    async fn forget(&mut self) -> Outcome<()> {
        let (kind, id) = (self.write.kind, &self.write.id);
        if !self.has_notes(kind) {
            return Ok(());
        }
        let keys: Vec<Key> = self.keys_of(kind, &[id]).await?.into_keys().collect();
        let notes = self
            .directory
            .ledger
            .notes(self.name(kind), &keys.iter().collect::<Vec<_>>())
            .await?;
        for (key, _) in notes
            .iter()
            .filter(|(_, note)| note.standing == Standing::Live)
        {
            self.vacate(key, id).await?;
        }
        Ok(())
    }
}
