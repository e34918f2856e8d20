//! Members behind calls that take names.

use super::staff::example;
use super::{Relayed, writes};
use crate::support::http_relay::{Action, respond};
use crate::support::{Site, json, remove};

fn serve(api: &Relayed, mapping: &str) -> Site {
    let settings = json!({ "url": api.relay.url });
    api.server.tenant(mapping, settings).uncached().serve()
}

#[test]
fn a_call_names_the_group_and_the_member_by_their_fields() {
    let api = Relayed::new();
    let site = serve(&api, example("Calls that take a name"));
    let ada = site.user("ada");
    let crew = site.group("crew", &[&ada]);
    assert_eq!(
        api.server.get("/seats"),
        json!([{ "id": "crew-ada", "team": "crew", "user": 1 }])
    );
    assert_eq!(site.read(&crew).values("members"), [ada.id()]);

    site.change(&crew, &[remove("members")]);
    assert_eq!(api.server.get("/seats"), json!([]));
}

#[test]
fn a_path_without_a_value_is_not_an_empty_group() {
    let api = Relayed::new();
    api.server.post("/groups", json!({ "name": "crew" }));
    let mapping =
        example("Calls that take a name").replace("team={record.name}", "team={record.nmae}");
    serve(&api, &mapping).get("/Groups/group-1").error(503);
}

#[test]
fn a_removal_stays_although_its_read_back_fails() {
    // The backend reads once to confirm it, and then the engine.
    for good_reads in [0, 1] {
        let api = Relayed::new();
        let site = serve(&api, example("Calls that take a name"));
        let crew = site.group("crew", &[&site.user("ada")]);

        let mut reads_since = None;
        api.relay.intercept(move |request| {
            if request.line.starts_with("DELETE") {
                reads_since = Some(0);
            }
            if let Some(reads) = &mut reads_since
                && request.line.starts_with("GET /seats")
            {
                *reads += 1;
                if *reads > good_reads {
                    return respond(200, "", "not JSON");
                }
            }
            Action::Forward
        });
        let requests = api
            .relay
            .record(|| site.patch(&crew.path(), &[remove("members")]).error(502));
        assert_eq!(writes(&requests), ["DELETE /seats/crew-ada"]);
    }
}
