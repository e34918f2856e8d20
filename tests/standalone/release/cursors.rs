//! Cursors that the release issued.

use crate::suite::release::{fixture, json_lines, serve};
use crate::support::{Engine, Json, Reply, ScimClient, json, merged, message, sorted};

fn next_page(scim: &ScimClient, case: &Json) -> Reply {
    let path = case["path"].as_str().unwrap();
    let query = merged(case["query"].clone(), json!({ "cursor": case["cursor"] }));
    if path.ends_with(".search") {
        let search = merged(query, json!({ "count": 2 }));
        return scim.post(path, &message("SearchRequest", search));
    }
    let mut parameters = vec![("count", "2")];
    for (name, value) in query.as_object().unwrap() {
        parameters.push((name, value.as_str().unwrap()));
    }
    scim.query(path, &parameters)
}

#[test]
fn cursors_give_the_same_next_page() {
    let script = fixture("people/schema.sql") + &fixture("people/rows.sql");
    let database = Engine::Sqlite.database(&script);
    let (gateway, _config) = serve("people", &[("DATABASE_URL", &database.url)]);
    let scim = gateway.client("acme");
    let cases = json_lines(&fixture("cursors.jsonl"));

    let mut kinds = sorted(cases.iter().map(|case| case["kind"].as_str().unwrap()));
    kinds.dedup();
    assert_eq!(kinds, ["Backend", "Roster"]);

    for case in &cases {
        let reply = next_page(&scim, case);
        assert_eq!(reply.status, 200, "{case}\n{}", reply.text);
        let page = reply.page();
        assert_eq!(json!(page.texts("id")), case["ids"], "{case}");
        assert_eq!(page.total, case["total"], "{case}");
    }

    // A cursor is still bound to its own listing.
    let other_listing = merged(
        cases[0].clone(),
        json!({ "query": { "filter": "title pr" } }),
    );
    next_page(&scim, &other_listing).refused(400, "invalidCursor");
}
