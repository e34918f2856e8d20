//! Targets and the probe, against scim2-server and against another scimgate.

mod convergence;
mod failures;
mod ownership;
mod probe;
mod sync;

use std::collections::BTreeMap;
use std::ops::Deref;
use std::time::Instant;

use crate::support::http_relay::HttpRelay;
use crate::support::web::WebServer;
use crate::support::{
    ENTERPRISE, Json, Resource, ScimClient, Site, Staff, TIMEOUT, TOKEN, json, merged, sorted,
    wait_until,
};

/// A target, which the gateway reaches through a relay and the test directly.
struct App {
    scim: ScimClient,
    relay: HttpRelay,
    url: String,
    _server: Box<dyn std::any::Any>,
}

impl App {
    fn scim2_server() -> Self {
        let server = WebServer::scim2_server();
        Self::behind_a_relay(&server.url.clone(), "/v2", Box::new(server))
    }

    fn scimgate() -> Self {
        let (staff, site) = Staff::served(crate::support::Engine::Sqlite);
        Self::behind_a_relay(
            &site.gateway.origin.clone(),
            "/acme/scim/v2",
            Box::new((staff, site)),
        )
    }

    fn both() -> [Self; 2] {
        [Self::scim2_server(), Self::scimgate()]
    }

    fn behind_a_relay(origin: &str, path: &str, server: Box<dyn std::any::Any>) -> Self {
        let relay = HttpRelay::to(origin);
        Self {
            scim: ScimClient::new(&format!("{origin}{path}"), TOKEN),
            url: format!("{}{path}", relay.url),
            relay,
            _server: server,
        }
    }

    fn target(&self, name: &str, more: Json) -> Json {
        merged(
            json!({ "name": name, "url": self.url, "auth": { "bearer": TOKEN } }),
            more,
        )
    }

    /// The writes that reach it while `work` runs.
    fn writes<T>(&self, work: impl FnOnce() -> T) -> Vec<String> {
        self.relay
            .record(work)
            .into_iter()
            .map(|request| request.line)
            .filter(|line| !line.starts_with("GET"))
            .collect()
    }

    /// Waits until the target shows just these lines of `summary`.
    #[track_caller]
    fn converges_to(&self, wanted: &[impl AsRef<str>]) {
        let wanted = sorted(wanted.iter().map(|line| line.as_ref().to_owned()));
        let start = Instant::now();
        while summary(self) != wanted && start.elapsed() < TIMEOUT {
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
        assert_eq!(summary(self), wanted);
    }
}

impl Deref for App {
    type Target = ScimClient;

    fn deref(&self) -> &ScimClient {
        &self.scim
    }
}

/// A line for each user and group, with names in place of ids.
fn summary(scim: &ScimClient) -> Vec<String> {
    let [users, groups] =
        ["/Users", "/Groups"].map(|endpoint| scim.list(endpoint, &[("count", "500")]).resources);
    let names = users
        .iter()
        .map(|it| (it.id(), it.text("userName")))
        .chain(groups.iter().map(|it| (it.id(), it.text("displayName"))));
    let names: BTreeMap<&str, &str> = names.collect();
    let name = |id: &str| *names.get(id).unwrap_or(&"?");
    let user = |user: &Resource| {
        let boss = user[ENTERPRISE]["manager"]["value"]
            .as_str()
            .map(|id| format!("under {}", name(id)));
        let parts = [
            Some(user.text("userName")),
            (user["active"] != true).then_some("off"),
            user["title"].as_str(),
            boss.as_deref(),
        ];
        Vec::from_iter(parts.into_iter().flatten()).join(" ")
    };
    let group = |group: &Resource| {
        format!(
            "{}: {}",
            group.text("displayName"),
            sorted(group.values("members").iter().map(|id| name(id))).join(" ")
        )
    };
    sorted(users.iter().map(user).chain(groups.iter().map(group)))
}

fn source(settings: Json) -> (Staff, Site) {
    let staff = Staff::sqlite();
    let site = staff.tenant().uncached().with(settings).serve();
    (staff, site)
}

/// What the gateway's own state store says to a query.
fn state(site: &Site, query: &str) -> String {
    let url = format!(
        "sqlite://{}",
        site.config.path().join("scimgate-state.db").display()
    );
    crate::support::Database::connect(crate::support::Engine::Sqlite, &url)
        .unwrap()
        .row(query)
}

fn wait_for_empty_outbox(site: &Site) {
    wait_until("the outbox to empty", || {
        state(
            site,
            "SELECT count(*) FROM scimgate_outbox WHERE kind <> ''",
        ) == "0"
    });
}
