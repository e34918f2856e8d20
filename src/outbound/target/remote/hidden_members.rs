//! Removes members from a list that the target does not show. No diff can find them, so our own records name them.

use super::{Remote, equals};
use crate::outbound::client::{Request, resource_id};
use crate::outbound::target::diff::{self, MemberList};
use crate::outbound::target::error::{Cause, DeliveryError};
use crate::outbound::untyped;
use crate::scim::Json;
use crate::scim::filter::Syntax;

/// With these, a 400 says that the request was not understood or not allowed, and not that the member was absent.
const REJECTIONS: [&str; 4] = [
    "invalidFilter",
    "invalidPath",
    "invalidSyntax",
    "mutability",
];
/// The id of no account.
const NOBODY: &str = "00000000-0000-0000-0000-000000000000";

impl Remote<'_> {
    /// Removes the unwanted members of each list, and returns the account as it reads back.
    pub async fn remove_hidden_members(
        &self,
        id: &str,
        actual: &Json,
        lists: &[&MemberList<'_>],
    ) -> Result<Json, DeliveryError> {
        let body = with_only_wanted(actual, lists);
        if self.uses_patch() || !self.try_put(id, body, actual).await? {
            for list in lists {
                for member in &list.unwanted {
                    self.remove_member(id, &list.reference.path, member).await?;
                }
            }
        }

        for list in lists {
            for member in &list.unwanted {
                self.ensure_removed(id, &list.reference.path, member)
                    .await?;
            }
        }
        self.fetch(id).await
    }

    /// Each member has a request of its own, since a target may refuse one who is not a member.
    async fn remove_member(&self, id: &str, path: &str, member: &str) -> Result<(), DeliveryError> {
        match self
            .patch(id, vec![diff::remove_member(path, member)])
            .await
        {
            Err(error) if is_about_absent_member(&error) => Ok(()),
            result => result,
        }
    }

    /// Fails if a filter shows that the group still has the member.
    async fn ensure_removed(
        &self,
        id: &str,
        path: &str,
        member: &str,
    ) -> Result<(), DeliveryError> {
        // A target that ignores the filter finds the group by any member, and so proves nothing.
        if self.is_found_by(id, path, member).await? && !self.is_found_by(id, path, NOBODY).await? {
            let reason = "The target accepted the change, but a removed member is still listed.";
            return Err(DeliveryError::new(Cause::Resource, 502, reason));
        }
        Ok(())
    }

    /// Whether a search for the group by its id and a member finds it. This is the form that AWS documents.
    async fn is_found_by(&self, id: &str, path: &str, member: &str) -> Result<bool, DeliveryError> {
        if !self.can_filter() {
            return Ok(false);
        }
        let filter = Syntax::And(vec![equals("id", id), equals(path, member)]);
        let request = Request::get(&self.endpoint).param("filter", filter);
        match self.target.send(&request).await {
            Ok(page) => {
                let mut ids = page.resources().iter().filter_map(resource_id);
                Ok(ids.any(|found| found == id))
            }
            // The answer of some targets for a member whose account does not exist.
            Err(error) if error.is_scim_not_found() => Ok(false),
            Err(error) if error.is_unsupported_query() || error.status == 500 => Ok(false),
            Err(error) => Err(error),
        }
    }
}

fn is_about_absent_member(error: &DeliveryError) -> bool {
    let is_rejection = REJECTIONS.contains(&error.scim_type.as_str());
    error.is_scim_not_found() || (error.status == 400 && !is_rejection)
}

/// The body of a PUT in which each list has just its wanted members.
fn with_only_wanted(actual: &Json, lists: &[&MemberList<'_>]) -> Json {
    let mut body = actual.clone();
    untyped::set(&mut body, "meta", None);
    for list in lists {
        let elements = list.wanted.iter().map(|id| list.reference.element(id));
        untyped::set(&mut body, &list.reference.path, Some(elements.collect()));
    }
    body
}
