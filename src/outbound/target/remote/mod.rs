//! Finds, reads and writes the accounts of one resource type at a target.

mod hidden_members;

use std::collections::BTreeSet;
use std::sync::Arc;

use super::diff::{self, Diff};
use super::error::{Cause, DeliveryError};
use super::projection::Projection;
use super::settings::UpdateMethod;
use super::transport::invalid_response;
use super::{EXTERNAL_ID, Target};
use crate::mapping::ResourceMapping;
use crate::outbound::client::{Request, Response, resource_id, resource_path};
use crate::outbound::discovery::{Discovery, Writable};
use crate::outbound::untyped;
use crate::scim::Json;
use crate::scim::filter::{Literal, Op, Operator, Syntax};
use crate::store::state::Account;
use crate::text::fold;

const PAGE_SIZE: usize = 100;
/// Bounds a search at a target that ignores filters and lists every account.
const MAX_PAGES: usize = 2000;

/// One resource type's endpoint at a target.
pub struct Remote<'a> {
    pub target: &'a Target,
    pub projection: &'a Projection,
    pub resource: &'a ResourceMapping,
    discovery: Arc<Discovery>,
    endpoint: String,
    /// The gateways that the change passed through before this one.
    via: &'a str,
}

impl Target {
    /// `None` if the target does not have this resource type.
    pub(super) async fn remote<'a>(
        &'a self,
        projection: &'a Projection,
    ) -> Result<Option<Remote<'a>>, DeliveryError> {
        let discovery = self.discover().await?;
        let Some(endpoint) = self.endpoint(&discovery, projection).await? else {
            return Ok(None);
        };
        Ok(Some(Remote {
            target: self,
            projection,
            resource: self.resource_mapping(projection),
            discovery,
            endpoint,
            via: "",
        }))
    }
}

impl<'a> Remote<'a> {
    /// Names the gateways that the change came through, for the `Scimgate-Via` header of each write.
    pub fn with_via(self, via: &'a str) -> Self {
        Self { via, ..self }
    }

    pub fn core_urn(&self) -> &str {
        &self.resource.resource_type.core().urn
    }

    pub fn writable(&self, path: &str) -> Writable {
        self.discovery.writable(self.core_urn(), path)
    }

    /// Removes the sub-attributes that the target does not accept from the value of `path`.
    pub fn strip_unwritable(&self, path: &str, value: Json) -> Json {
        self.discovery
            .strip_unwritable(self.core_urn(), path, value)
    }

    /// Whether `actual` is still the account that we created or adopted. A target may reuse a deleted account's id.
    pub fn is_ours(&self, account: &Account, actual: &Json) -> bool {
        untyped::text(actual, EXTERNAL_ID).as_ref() == Some(&account.key.id)
            || self
                .projection
                .has_name(self.resource, actual, &account.name)
    }

    /// Reads an account with its members. `None` if the target does not have it.
    pub async fn read(&self, id: &str) -> Result<Option<Json>, DeliveryError> {
        let error = match self.fetch(id).await {
            Ok(account) => return Ok(Some(account)),
            Err(error) => error,
        };
        if error.is_scim_not_found() {
            return Ok(None);
        }
        // Any other 404 may be a proxy's, so the target's own list must agree with it.
        if error.status == 404 && !self.is_listed(id).await? {
            return Ok(None);
        }
        Err(error)
    }

    async fn fetch(&self, id: &str) -> Result<Json, DeliveryError> {
        let request = Request::get(&resource_path(&self.endpoint, id));
        let mut account = self.target.send(&request).await?.body;
        if resource_id(&account).is_none() {
            return Err(invalid_response(&request, "a resource"));
        }

        // Some targets return members only when `attributes` asks for them.
        for index in self.resource.memberships() {
            let path = self.resource.resource_type.name_of(index, None);
            if diff::shows_members(&account, &path) {
                continue;
            }
            let request = request.clone().param("attributes", &path);
            match self.target.send(&request).await {
                Ok(response) => {
                    let members = untyped::get(&response.body, &path).cloned();
                    untyped::set(&mut account, &path, members);
                }
                Err(error) if error.is_unsupported_query() => {}
                Err(error) => return Err(error),
            }
        }
        Ok(account)
    }

    async fn is_listed(&self, id: &str) -> Result<bool, DeliveryError> {
        let has_id = |account: &Json| resource_id(account).as_deref() == Some(id);
        let ids = match self.search(Some(equals("id", id)), has_id).await {
            Err(error) if error.is_unsupported_query() => self.search(None, has_id).await?,
            result => result?,
        };
        Ok(!ids.is_empty())
    }

    /// Finds the account whose matching attribute has this value. More than one is an error.
    pub async fn find(&self, name: &str) -> Result<Option<Json>, DeliveryError> {
        let filter = self.projection.name_filter(self.resource, name);
        let has_name = |account: &Json| self.projection.has_name(self.resource, account, name);
        let mut ids = self.search(Some(filter), has_name).await?;
        if ids.len() > 1 {
            let reason = "Several of the target's accounts match it.";
            return Err(DeliveryError::new(Cause::Resource, 409, reason));
        }
        let Some(id) = ids.pop_first() else {
            return Ok(None);
        };

        // Read it by id, because a listing may leave out attributes.
        match self.fetch(&id).await {
            Ok(account) => Ok(Some(account)),
            Err(error) if error.is_scim_not_found() => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// The id of an account that has `value` at `path`. Of a list, only the first element is looked for.
    pub async fn find_holder(
        &self,
        path: &str,
        value: &Json,
    ) -> Result<Option<String>, DeliveryError> {
        let Some(text) = untyped::referenced_ids(value).next() else {
            return Ok(None);
        };
        let filter = match value {
            Json::Array(_) => equals(&format!("{path}.value"), &text),
            _ => equals(path, &text),
        };
        let has_value = |account: &Json| {
            let values = diff::listed_ids(account, path);
            values.iter().any(|other| fold(other) == fold(&text))
        };
        match self.search(Some(filter), has_value).await {
            Ok(mut ids) => Ok(ids.pop_first()),
            Err(error) if error.is_unsupported_query() => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// The ids of the accounts that `filter` selects. `is_match` checks each, because a target may ignore filters.
    async fn search(
        &self,
        filter: Option<Syntax>,
        is_match: impl Fn(&Json) -> bool,
    ) -> Result<BTreeSet<String>, DeliveryError> {
        let mut search = Request::get(&self.endpoint).param("count", PAGE_SIZE);
        if let Some(filter) = filter
            && self.can_filter()
        {
            search = search.param("filter", filter);
        }

        let mut ids = BTreeSet::new();
        let mut seen = 0;
        let mut request = search.clone().param("startIndex", 1);
        for _ in 0..MAX_PAGES {
            let page = self.target.send(&request).await?;
            for account in page.resources() {
                if is_match(account) {
                    ids.extend(resource_id(account));
                }
            }

            seen += page.resources().len();

            // A target that pages by cursor (RFC 9865) may give no total, or only that of the page.
            if let Some(cursor) = page.next_cursor() {
                request = search.clone().param("cursor", cursor);
                continue;
            }
            let is_last_by_cursor = request.query.iter().any(|(name, _)| *name == "cursor");
            if is_last_by_cursor && untyped::get(&page.body, "Resources").is_some() {
                return Ok(ids);
            }

            let Some(total) = page.total_results() else {
                break;
            };
            if seen >= total || page.resources().is_empty() {
                return Ok(ids);
            }
            request = search.clone().param("startIndex", seen + 1);
        }
        Err(invalid_response(&search, "a list that ends"))
    }

    /// Returns the new account.
    pub async fn create(&self, body: Json) -> Result<Json, DeliveryError> {
        let request = Request::post(&self.endpoint, body);
        let account = self.write(request.clone()).await?.body;
        if resource_id(&account).is_none() {
            return Err(invalid_response(&request, "a resource"));
        }
        Ok(account)
    }

    /// Sends a diff, and returns the account as it reads back.
    pub async fn update(&self, id: &str, diff: &Diff<'_>) -> Result<Json, DeliveryError> {
        if self.uses_patch() || !self.try_put(id, diff.apply(), diff.actual()).await? {
            self.patch_values(id, diff).await?;
            for operations in diff.member_batches() {
                self.patch(id, operations).await?;
            }
        }

        // The write's own response is not trusted, because it may only echo the request.
        let read_back = self.read(id).await?;
        // Some targets hide an account once it is disabled.
        Ok(read_back.unwrap_or_else(|| diff.apply()))
    }

    /// Sends the diff's values. If `add` or `remove` may be what the target refuses, they are sent again with
    /// `replace`, which is the only operation that Snowflake documents for a user.
    async fn patch_values(&self, id: &str, diff: &Diff<'_>) -> Result<(), DeliveryError> {
        let operations = diff.value_operations();
        if operations.is_empty() {
            return Ok(());
        }
        let only_replaces = operations.iter().all(|it| it["op"] == "replace");
        let refusal = match self.patch(id, operations).await {
            Err(error) if is_about_operation(&error) && !only_replaces => error,
            result => return result,
        };

        match self.patch(id, diff.value_replacements()).await {
            // Either answer may be the one that names the value at fault.
            Err(error) if is_about_operation(&error) && error.reason != refusal.reason => {
                let reason = format!("{refusal} With `replace` alone, {error}");
                Err(DeliveryError { reason, ..error })
            }
            result => result,
        }
    }

    async fn patch(&self, id: &str, operations: Vec<Json>) -> Result<(), DeliveryError> {
        let request = Request::patch(&resource_path(&self.endpoint, id), operations);
        self.write(request).await?;
        Ok(())
    }

    /// Replaces the account with `body`, provided that it is still `actual` if the target can check that.
    ///
    /// Returns false if the target has no PUT here, and PATCH is worth a try. Snowflake has none for groups.
    async fn try_put(&self, id: &str, body: Json, actual: &Json) -> Result<bool, DeliveryError> {
        let mut request = Request::put(&resource_path(&self.endpoint, id), body);
        if self.discovery.supports("etag") == Some(true) {
            request.if_match = untyped::text(actual, "meta.version");
        }

        let may_patch =
            self.target.update_method.is_none() && self.discovery.supports("patch") != Some(false);
        match self.write(request).await {
            Ok(_) => Ok(true),
            Err(error) if error.is_unsupported_method() && may_patch => Ok(false),
            Err(error) => Err(error),
        }
    }

    pub async fn delete(&self, id: &str) -> Result<(), DeliveryError> {
        self.write(Request::delete(&resource_path(&self.endpoint, id)))
            .await?;
        Ok(())
    }

    fn can_filter(&self) -> bool {
        self.discovery.supports("filter") != Some(false)
    }

    pub fn uses_patch(&self) -> bool {
        match self.target.update_method {
            Some(method) => method == UpdateMethod::Patch,
            None => self.discovery.supports("patch") == Some(true),
        }
    }

    /// Sends a write with this gateway added to `Scimgate-Via`, which stops loops between gateways.
    async fn write(&self, mut request: Request) -> Result<Response, DeliveryError> {
        let via = format!("{} {}", self.via, self.target.engine.notifier().signature);
        request.via = Some(via.trim().to_owned());
        self.target.send(&request).await
    }
}

/// Whether a PATCH may have been refused for the kind of one of its operations.
fn is_about_operation(error: &DeliveryError) -> bool {
    matches!(error.status, 400 | 422 | 501) && !error.is_conflict()
}

/// The filter `path eq "value"`.
fn equals(path: &str, value: &str) -> Syntax {
    let literal = Literal::Quoted(value.to_owned());
    Syntax::Compare(path.to_owned(), Operator::Is(Op::Equal), literal)
}
