//! Sends an account's diff, and checks by reading back that changes to access took effect.

use indexmap::IndexSet;

use super::{Delivery, Event};
use crate::outbound::target::diff::{DesiredState, Diff, MemberList, shows_members};
use crate::outbound::target::error::{Cause, DeliveryError};
use crate::scim::Json;

impl Delivery<'_> {
    /// Brings the account from `actual` to `desired`, and logs `event` unless nothing happened.
    pub(super) async fn update(
        &mut self,
        desired: &DesiredState<'_>,
        mut actual: Json,
        event: Event,
    ) -> Result<(), DeliveryError> {
        let id = self.account.remote_id.clone();
        let earlier = actual.clone();
        let mut changed = IndexSet::new();

        // Revocations go first and by themselves, so that a value that the target refuses cannot hold them up.
        let hidden = hidden_removals(desired, &actual);
        if !hidden.is_empty() {
            changed.extend(hidden.iter().map(|list| list.reference.path.clone()));
            actual = self
                .remote
                .remove_hidden_members(&id, &actual, &hidden)
                .await?;
        }
        let diff = Diff::between(desired, &actual);
        if diff.unrevoked_access().is_some() {
            changed.extend(diff.paths());
            actual = self.remote.update(&id, &diff.revocations()).await?;
        }

        let diff = Diff::between(desired, &actual);
        ensure_revoked(&diff)?;
        if self.is_worth_sending(&diff) {
            changed.extend(diff.paths());
            actual = self.remote.update(&id, &diff).await?;
        }

        let remaining = Diff::between(desired, &actual);
        ensure_revoked(&remaining)?;
        if remaining.lacks_visible_members(&earlier) {
            return Err(not_applied("an added member is not listed"));
        }
        self.account.remaining_diff = remaining.digest();
        self.record_identifiers(&actual);

        if event != Event::Updated || !changed.is_empty() {
            self.log(event, Vec::from_iter(changed));
        }
        Ok(())
    }

    /// Values that the target did not store as sent last time are not sent again. Missing members always are.
    fn is_worth_sending(&self, diff: &Diff<'_>) -> bool {
        if diff.is_empty() {
            return false;
        }
        diff.adds_members() || diff.digest() != self.account.remaining_diff
    }
}

/// The lists that have members to remove, and that the target does not show.
fn hidden_removals<'s, 'r>(
    desired: &'s DesiredState<'r>,
    actual: &Json,
) -> Vec<&'s MemberList<'r>> {
    desired
        .member_lists
        .iter()
        .filter(|list| !list.unwanted.is_empty() && !shows_members(actual, &list.reference.path))
        .collect()
}

fn ensure_revoked(diff: &Diff<'_>) -> Result<(), DeliveryError> {
    match diff.unrevoked_access() {
        Some(problem) => Err(not_applied(problem)),
        None => Ok(()),
    }
}

pub(super) fn not_applied(problem: &str) -> DeliveryError {
    let reason = format!("The target accepted the change, but {problem}.");
    DeliveryError::new(Cause::Resource, 502, reason)
}
