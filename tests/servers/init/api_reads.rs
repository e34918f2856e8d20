//! `init` finds out how an API is read: its paging, its key, and its calls for one record.

use super::canned::{Request, canned, ok, people, slice};
use super::{Drafted, init};
use crate::support::http_relay::{Action, HttpRelay, respond};
use crate::support::web::WebServer;
use crate::support::{Config, Json, assert_mentions, json};

const COUNT: usize = 244;

type Lister = fn(&Request, &[Json]) -> Option<Action>;

fn init_at(api: &HttpRelay, path: &str) -> Drafted {
    init(&["--backend", &format!("{}{path}", api.url)])
}

fn api_of_people(list: Lister) -> HttpRelay {
    let users = people(COUNT);
    canned(move |request| match request.url.path() {
        "/users" => list(request, &users),
        _ => ok(request.record("/users/", &users, "id")?.clone()),
    })
}

#[track_caller]
fn assert_lists_everyone(list: Lister, expected: &[&str]) {
    let api = api_of_people(list);
    let drafted = init_at(&api, "/users");
    assert_eq!(drafted.scim.list("/Users", &[]).total, COUNT);
    assert_mentions(&drafted.mapping(), expected);
    assert!(!drafted.undecided().contains("paged"));
}

#[test]
fn a_wrapped_list_with_a_token_is_keyed_by_its_unique_name() {
    let person = |n| json!({ "name": format!("bob{n}"), "displayname": format!("Bob K{n}") });
    let users = Vec::from_iter((0..130).map(person));
    let api = canned(move |request| {
        if request.url.path() != "/v2/users" {
            return ok(request.record("/v2/users/", &users, "name")?.clone());
        }
        let from = request.number("from").unwrap_or(0);
        let mut page = json!({ "users": slice(&users, from, 50), "total": 130 });
        if from + 50 < 130 {
            page["next_token"] = json!((from + 50).to_string());
        }
        ok(page)
    });

    let mut drafted = None;
    let requests = api.record(|| drafted = Some(init_at(&api, "/v2/users")));
    assert!(requests.iter().all(|request| request.is_get()));
    let drafted = drafted.unwrap();
    assert_eq!(drafted.scim.list("/Users", &[]).total, 130);
    let last = drafted.scim.user_named("bob129");
    assert_eq!(
        (last.id(), last.text("displayName")),
        ("bob129", "Bob K129")
    );
}

#[test]
fn a_silent_limit_is_paged_past() {
    assert_lists_everyone(
        |request, users| {
            let size = request.number("limit").unwrap_or(200).min(200);
            ok(slice(users, request.number("offset").unwrap_or(0), size).into())
        },
        &["offset={offset}&limit={limit}"],
    );
}

#[test]
fn pages_from_zero_with_a_capped_size() {
    assert_lists_everyone(
        |request, users| {
            let size = request.number("size").unwrap_or(20);
            // The start is counted by the size that was asked for.
            let start = request.number("page").unwrap_or(0) * size;
            ok(
                json!({ "content": slice(users, start, size.min(40)), "totalElements": COUNT, "totalPages": 13 }),
            )
        },
        &["first: 0", "page_size: 40", "total: totalElements"],
    );
}

#[test]
fn pages_of_a_fixed_size_that_end_with_404() {
    assert_lists_everyone(
        |request, users| {
            let page = slice(
                users,
                request.number("page").unwrap_or(1).checked_sub(1)? * 30,
                30,
            );
            page.first()?;
            ok(json!({ "data": page, "count": page.len() }))
        },
        &["page={page}", "is: empty"],
    );
}

#[test]
fn an_offset_from_one_and_a_size_that_is_refused_above_a_limit() {
    assert_lists_everyone(
        |request, users| {
            let size = request.number("count").unwrap_or(25);
            if size > 50 {
                return Some(respond(400, "", "{}"));
            }
            let start = request.number("startIndex").unwrap_or(1).max(1);
            ok(slice(users, start - 1, size).into())
        },
        &["startIndex={offset}", "first: 1", "page_size: 50"],
    );
}

#[test]
fn a_link_in_a_header_or_in_the_body() {
    assert_lists_everyone(
        |request, users| {
            let at = request.number("at").unwrap_or(0);
            let link = format!("Link: </users?at={}>; rel=\"next\"", at + 30);
            let header = if at + 30 < COUNT { link.as_str() } else { "" };
            Some(respond(
                200,
                header,
                Json::from(slice(users, at, 30)).to_string(),
            ))
        },
        &["next_link: 'header:link'"],
    );
    assert_lists_everyone(
        |request, users| {
            let at = request.number("at").unwrap_or(0);
            let next = (at + 100 < COUNT).then(|| format!("/users?at={}", at + 100));
            ok(json!({ "value": slice(users, at, 100), "@odata.nextLink": next }))
        },
        &["@odata.nextLink"],
    );
}

#[test]
fn a_cursor_or_the_last_key() {
    assert_lists_everyone(
        |request, users| {
            let token = request.parameter("pageToken").unwrap_or("t0".into());
            let at: usize = token.strip_prefix('t')?.parse().ok()?;
            let size = request.number("maxResults").unwrap_or(100);
            let next = (at + size < COUNT).then(|| format!("t{}", at + size));
            ok(json!({ "users": slice(users, at, size), "nextPageToken": next }))
        },
        &["pageToken={cursor}", "next: nextPageToken"],
    );
    assert_lists_everyone(
        |request, users| {
            let since = request.number("since").unwrap_or(0) as u64;
            let start = users.partition_point(|user| user["id"].as_u64().unwrap() <= since);
            ok(slice(users, start, request.number("per_page").unwrap_or(30)).into())
        },
        &["since={cursor}"],
    );
}

#[test]
fn a_server_that_ignores_paging_gets_none() {
    assert_lists_everyone(|_, users| ok(users.into()), &["list: 'GET /users'"]);
}

#[test]
fn paging_that_cannot_be_found_is_left_to_decide_and_fails_the_check() {
    let api = api_of_people(|request, users| {
        let page = slice(users, request.number("window").unwrap_or(0), 50);
        ok(json!({ "users": page, "total": COUNT }))
    });
    let config = Config::default();
    let url = format!("{}/users", api.url);
    let output = config.expect(0, &["init", "acme", "--backend", &url]);
    assert_mentions(
        &output,
        &["How /users is paged: it gave 50 records, but `total` says 244"],
    );
    assert_mentions(
        &config.read("mappings/acme.yaml"),
        &["TO DECIDE: how it is paged"],
    );
    config.expect(1, &["check", "--live"]);
}

#[test]
fn the_key_is_what_the_call_for_one_record_takes() {
    let users = people(7);
    let api = canned(move |request| {
        if request.url.path() != "/users" {
            return ok(json!({ "ok": true, "user": request.record("/users/", &users, "login")? }));
        }
        let summary = |user: &Json| json!({ "id": user["id"], "login": user["login"] });
        ok(users.iter().map(summary).collect())
    });
    let drafted = init_at(&api, "/users");
    assert_mentions(
        &drafted.mapping(),
        &["id: login", "select: user", "partial: true"],
    );
    let listed = drafted.scim.list("/Users", &[]);
    assert_eq!(listed.resources[3].values("emails"), ["3@example.com"]);
}

#[test]
fn without_a_call_for_one_record_none_is_changed() {
    let api = canned(|request| (request.url.path() == "/users").then(|| ok(people(4).into()))?);
    let drafted = init_at(&api, "/users");
    assert_mentions(drafted.undecided(), &["`update: none`", "`delete: none`"]);
    assert_eq!(drafted.scim.user_named("user2")["active"], true);
}

#[test]
fn a_lookup_counts_only_if_it_filters_and_ignores_case_only_if_it_does() {
    for ignores_case in [true, false] {
        let users = people(12);
        let api = canned(move |request| {
            if request.url.path() != "/users" {
                return ok(request.record("/users/", &users, "id")?.clone());
            }
            let mut wanted = request.parameter("search").unwrap_or_default();
            if ignores_case {
                wanted.make_ascii_lowercase();
            }
            let is_found = |user: &&Json| user["login"].as_str().unwrap().contains(&wanted);
            ok(users.iter().filter(is_found).cloned().collect())
        });
        let drafted = init_at(&api, "/users");
        assert_mentions(&drafted.mapping(), &["search={value}"]);
        assert_eq!(drafted.mapping().contains("ignores_case"), ignores_case);
        assert_eq!(drafted.scim.user_named("USER7")["userName"], "user7");
    }
}

#[test]
fn disabled_users_that_the_list_leaves_out_are_asked_for() {
    let user = |n: usize| json!({ "id": n, "login": format!("user{n}"), "suspended": n == 2 });
    let users = Vec::from_iter((1..=6).map(user));
    let api = canned(move |request| {
        if request.url.path() != "/users" {
            return ok(request.record("/users/", &users, "id")?.clone());
        }
        let shows_all = request.parameter("suspended").is_some();
        let is_shown = |user: &&Json| shows_all || user["suspended"] == false;
        ok(users.iter().filter(is_shown).cloned().collect())
    });
    let drafted = init_at(&api, "/users");
    assert_eq!(drafted.scim.user_named("user2")["active"], false);
}

#[test]
fn no_link_or_redirect_leads_to_another_origin() {
    let elsewhere = canned(|_| ok(people(9).into()));
    let away = format!("{}/users?page=2", elsewhere.url);
    let api = canned(move |request| match request.url.path() {
        "/users" => ok(json!({ "users": people(4), "next": away })),
        _ => Some(respond(302, &format!("Location: {away}"), "")),
    });

    let config = Config::default();
    let url = format!("{}/users", api.url);
    let requests = elsewhere.record(|| {
        let output = config.expect(0, &["init", "acme", "--backend", &url, "-H", "X-Key: k"]);
        assert_mentions(&output, &["`next` suggests more than 4 records"]);
    });
    assert!(requests.is_empty());
}

#[test]
fn json_server_is_paged_and_searched() {
    let server = WebServer::json_server();
    for user in people(12) {
        server.post("/users", user);
    }
    let drafted = init(&[
        "--backend",
        &format!("{}/users?_page=2&_limit=5", server.url),
    ]);
    assert_eq!(drafted.scim.list("/Users", &[]).total, 12);
    assert_mentions(
        &drafted.mapping(),
        &["header:x-total-count", "q={value}", "ignores_case: true"],
    );
}

#[test]
fn glewlwyd_gets_its_ready_mapping_or_a_draft() {
    let server = WebServer::glewlwyd(&[]);
    let login = json!({ "username": "admin", "password": "password" });
    let reply = server.request("POST", "/api/auth/", Some(&login)).send();
    let cookie = reply.header("set-cookie").split(';').next().unwrap();
    for n in 0..104 {
        let user = json!({ "username": format!("user{n}"), "name": "Same Name" });
        let request = server.request("POST", "/api/user/", Some(&user));
        request.header("cookie", cookie).send().expect(200);
    }

    let url = format!("{}/api/user/", server.url);
    let header = format!("Cookie: {cookie}");
    let ready = init(&["--backend", &url, "--header", &header]);
    assert_mentions(&ready.output, &["fits the ready mapping `glewlwyd`"]);
    assert_eq!(ready.scim.list("/Users", &[]).total, 104);

    let drafted = init(&["--backend", &url, "--header", &header, "--draft"]);
    assert_mentions(&drafted.mapping(), &["id: username", "offset={offset}"]);
    assert_eq!(drafted.scim.list("/Users", &[]).total, 105);
}
