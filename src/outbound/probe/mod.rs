//! Tests a SCIM server the way a client would use it.
//!
//! The checks are in [`connection`], [`users`] and [`groups`], and are built from the steps in [`requests`]. A probe
//! changes only the resources that it has created, and deletes them at the end.

mod connection;
mod groups;
mod profile;
mod report;
mod requests;
mod users;

use serde_json::json;

pub use profile::Profile;
pub use report::Report;

use super::client::{Client, Request};
use super::discovery::{Discovery, Writable};
use crate::scim::Json;
use crate::telemetry::random_id;
use report::{Check, CheckResult, Exchange};

const USER_URN: &str = "urn:ietf:params:scim:schemas:core:2.0:User";
const GROUP_URN: &str = "urn:ietf:params:scim:schemas:core:2.0:Group";
const ENTERPRISE_URN: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

const DELETE_RULE: &str =
    "RFC 7644 §3.6: a DELETE answers 204, and the resource is 404 from then on.";
const ENTRA_CAPITALS_RULE: &str = "Entra spells `op` with a capital.";

/// Few, because servers limit the length of names.
const TAG_DIGITS: usize = 8;

pub struct Probe {
    client: Client,
    profile: Profile,
    /// A random word that is in the name of every resource that this run creates.
    pub tag: String,
    discovery: Discovery,
    /// The paths of the resources that this run has created and not yet deleted.
    created_paths: Vec<String>,
    pending_creates: Vec<PendingCreate>,
    /// The requests and responses of the current check.
    exchanges: Vec<Exchange>,
    report: Report,
}

/// A create with an unknown outcome. The cleanup searches for its resource.
struct PendingCreate {
    endpoint: String,
    filter: String,
}

/// A resource that this run has created.
struct TestResource {
    id: String,
    path: String,
    /// The body that it was created with.
    sent: Json,
}

/// Why a check did not pass.
#[derive(Debug, thiserror::Error)]
enum CheckError {
    #[error("{0}")]
    Failed(String),
    #[error("{0}")]
    Skipped(String),
}

/// The result of one step of a check.
type Step<T = ()> = Result<T, CheckError>;

impl Probe {
    pub fn new(client: Client, profile: Profile) -> Self {
        let mut digits = random_id();
        digits.truncate(TAG_DIGITS);
        Self {
            report: Report::new(client.address(), profile),
            client,
            profile,
            tag: format!("probe{digits}"),
            discovery: Discovery::default(),
            created_paths: Vec::new(),
            pending_creates: Vec::new(),
            exchanges: Vec::new(),
        }
    }

    /// Runs all checks. An error means that none could run. Call [`Self::finish`] either way, and after cancelling it.
    pub async fn run(&mut self) -> Result<(), String> {
        self.connect().await?;
        self.discover().await;
        self.check_connection().await;

        let first = self.check_create_user("Create a user", 0).await;
        let second = self.check_create_user("Create a second user", 1).await;
        let user = first.as_ref();
        let other_user = second.as_ref();

        self.check_lookups(user).await;
        self.check_updates(user, other_user).await;
        self.check_disabling(user).await;
        self.check_groups(user, other_user).await;
        self.check_delete_user(user).await;
        Ok(())
    }

    /// Deletes what the run created, groups first. A resource that cannot be deleted is disabled, and reported.
    pub async fn finish(mut self) -> Report {
        for PendingCreate { endpoint, filter } in std::mem::take(&mut self.pending_creates) {
            let Ok(response) = self
                .send(Request::get(&endpoint).param("filter", filter))
                .await
            else {
                continue;
            };
            for resource in response.resources() {
                self.track_if_ours(&endpoint, resource);
            }
        }

        while let Some(path) = self.created_paths.pop() {
            let result = self.send(Request::delete(&path)).await;
            if result.is_ok_and(|response| response.is_success() || response.status == 404) {
                continue;
            }
            let disable = json!({ "op": "replace", "value": { "active": false } });
            let _ = self.send(Request::patch(&path, vec![disable])).await;
            self.report.left_behind.push(path);
        }
        self.report
    }

    /// Runs one check and adds it to the report. Returns the check's value if it passed.
    async fn check<T>(
        &mut self,
        name: &str,
        rule: &str,
        test: impl AsyncFnOnce(&mut Self) -> Step<T>,
    ) -> Option<T> {
        self.exchanges.clear();
        let outcome = test(self).await;

        let mut check = Check {
            name: name.to_owned(),
            result: CheckResult::Passed,
            rule: rule.to_owned(),
            detail: String::new(),
            exchanges: Vec::new(),
        };
        match &outcome {
            Ok(_) => {}
            Err(CheckError::Skipped(reason)) => {
                check.result = CheckResult::Skipped;
                check.detail.clone_from(reason);
            }
            Err(CheckError::Failed(reason)) => {
                check.result = CheckResult::Failed;
                check.detail.clone_from(reason);
                check.exchanges = std::mem::take(&mut self.exchanges);
            }
        }
        self.report.checks.push(check);
        outcome.ok()
    }

    fn users_endpoint(&self) -> Step<String> {
        self.endpoint("User", USER_URN)
    }

    fn groups_endpoint(&self) -> Step<String> {
        self.endpoint("Group", GROUP_URN)
    }

    /// Skips the check if the server lacks the resource type.
    fn endpoint(&self, type_name: &str, core_urn: &str) -> Step<String> {
        let default = format!("{type_name}s");
        let Some(advertised) = self.discovery.endpoint(type_name, core_urn, &default) else {
            return skip(format!("the server has no resource type {type_name}"));
        };
        match self.profile {
            Profile::Rfc => Ok(advertised),
            // These clients never read `/ResourceTypes`.
            Profile::Entra | Profile::Okta => Ok(default),
        }
    }

    /// Whether a client may update this attribute of a user.
    fn is_writable(&self, path: &str) -> bool {
        self.discovery.writable(USER_URN, path) == Writable::Always
    }

    fn skip_unless_writable(&self, path: &str) -> Step {
        if !self.is_writable(path) {
            return skip(format!("the server's schema has no writable `{path}`"));
        }
        Ok(())
    }

    /// Whether the server declares that it lacks a feature. Entra and Okta use the feature regardless.
    fn is_excused_from(&self, feature: &str) -> bool {
        self.profile == Profile::Rfc && self.discovery.supports(feature) == Some(false)
    }
}

/// Fails the check with `message` unless `condition` holds.
fn ensure(condition: bool, message: impl Into<String>) -> Step {
    if condition { Ok(()) } else { fail(message) }
}

fn fail<T>(message: impl Into<String>) -> Step<T> {
    Err(CheckError::Failed(message.into()))
}

fn skip<T>(reason: impl Into<String>) -> Step<T> {
    Err(CheckError::Skipped(reason.into()))
}

/// Unwraps the value of an earlier check, and skips this one if that did not pass.
fn prerequisite<T>(earlier: Option<T>) -> Step<T> {
    match earlier {
        Some(value) => Ok(value),
        None => skip("an earlier step did not work"),
    }
}

fn eq_filter(path: &str, value: &str) -> String {
    format!("{path} eq {}", Json::from(value))
}
