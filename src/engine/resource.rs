//! A resource together with the record and the stored state that it was made from.

use std::sync::Arc;

use jiff::Timestamp;

use crate::mapping::{Aliases, Before, ResourceMapping, Unmapped};
use crate::record::{Members, Record, RecordRef, ResourceTypeId};
use crate::scim::{Common, Meta, Object, Value};
use crate::store::state::{Lifecycle, ResourceState};
use crate::text::timestamp;

pub struct LoadedResource {
    pub type_id: ResourceTypeId,
    pub record: Record,
    /// Its row in the state store, if it has one.
    pub state: Option<ResourceState>,
    pub resource: Object,
    /// The aliases of the record and of the records that it links to.
    pub aliases: Arc<Aliases>,
    /// A client has removed `active` from this disabled account. Responses leave it out, while
    /// `resource` still says false, as the backend does.
    pub hides_active: bool,
}

impl LoadedResource {
    pub fn record_ref(&self) -> RecordRef {
        RecordRef {
            type_id: self.type_id,
            key: self.record.key.clone(),
        }
    }

    pub fn id(&self) -> &str {
        self.resource.text(Common::ID).unwrap_or_default()
    }

    pub fn version(&self) -> Option<&str> {
        self.meta(Meta::VERSION)
    }

    /// The resource as the starting point of a change.
    pub fn as_before(&self) -> Before<'_> {
        Before {
            resource: &self.resource,
            record: &self.record,
            aliases: &self.aliases,
        }
    }

    pub fn lifecycle(&self) -> Option<Lifecycle> {
        self.state.as_ref().map(|state| state.lifecycle)
    }

    /// Whether it was deleted under `on_delete: disable`. A record that someone has enabled again
    /// in the backend is a working account, so it no longer counts as deleted.
    pub fn is_soft_deleted(&self, mapping: &ResourceMapping) -> bool {
        self.lifecycle() == Some(Lifecycle::Deleted) && mapping.is_disabled(&self.resource)
    }

    /// Adds the stored attributes and timestamps to what the backend shows, and then the version.
    /// `members` says how much of the members was loaded.
    pub fn complete(&mut self, mapping: &ResourceMapping, members: &Members) {
        if let Some(state) = &self.state
            && mapping.unmapped == Unmapped::Keep
        {
            mapping.overlay(&state.attributes, &mut self.resource);
            self.add_stored_timestamps(state.created, state.modified);
        }

        if let Some(state) = &self.state {
            self.hides_active = mapping.hides_active(&state.attributes, &self.resource);
        }

        let has_all_members = *members == Members::All || mapping.memberships().next().is_none();
        mapping.finalize(&mut self.resource, has_all_members);
    }

    fn add_stored_timestamps(&mut self, created: Option<Timestamp>, modified: Option<Timestamp>) {
        if let Some(created) = created
            && self.meta(Meta::CREATED).is_none()
        {
            self.set_meta(Meta::CREATED, created);
        }

        let in_backend = self.meta(Meta::LAST_MODIFIED).and_then(timestamp::parse);
        if let Some(modified) = modified
            && Some(modified) > in_backend
        {
            self.set_meta(Meta::LAST_MODIFIED, modified);
        }
    }

    fn meta(&self, sub: usize) -> Option<&str> {
        self.resource.get(Common::META)?.sub(sub)?.as_text()
    }

    fn set_meta(&mut self, sub: usize, time: Timestamp) {
        if let Some(Value::Complex(meta)) = self.resource.get_mut(Common::META) {
            meta.set(sub, Value::Text(time.to_string()));
        }
    }
}
