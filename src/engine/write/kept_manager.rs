//! A manager that has no field in the backend, and is kept in the state store. Some clients give
//! the manager's `userName`, as they may for one that is mapped.

use super::attempt::WriteAttempt;
use crate::engine::error::EngineError;
use crate::scim::filter::Filter;
use crate::scim::{Common, Object, Value};

const MANAGER: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User:manager";

impl WriteAttempt<'_> {
    /// Puts the id in place of a new manager's `userName`. A value that names nobody is kept as it
    /// was sent, since the manager may not be one of this tenant's users.
    pub async fn resolve_kept_manager(
        &mut self,
        old: Option<&Object>,
        new: &mut Object,
    ) -> Result<(), EngineError> {
        let resource_type = &self.mapping.resource_type;
        let (Some(manager), Some(user_name)) = (
            resource_type.position(MANAGER),
            resource_type.position("userName"),
        ) else {
            return Ok(());
        };
        let is_unchanged = old.and_then(|old| old.get(manager)) == new.get(manager);
        if is_unchanged || !self.mapping.is_only_kept(manager) {
            return Ok(());
        }
        let (Some(sub), Some(Value::Complex(parts))) = (
            self.mapping.attributes()[manager].value_sub(),
            new.get_mut(manager),
        ) else {
            return Ok(());
        };
        let Some(sent) = parts.get(sub).cloned() else {
            return Ok(());
        };

        // An id comes first, since one user's id may be another's name.
        for index in [Common::ID, user_name] {
            let filter = Filter::equals(self.mapping.attributes(), index, None, &sent);
            let found = self.operation.find(self.type_id, filter).await?;
            if let [user] = found.as_slice() {
                parts.set(sub, Value::from(user.id()));
                break;
            }
        }
        Ok(())
    }
}
