//! Paging, sorting and searching (RFC 7644 §3.4.2 and §3.4.3, RFC 9865). The backend suite covers
//! filters.

use crate::support::reply::texts;
use crate::support::{Config, Json, ScimClient, Site, Staff, json, message};
use crate::{served, served_with};

const NAMES: [&str; 5] = ["d", "B", "e", "a", "C"];

fn with_five_users(settings: Json) -> (Staff, Site) {
    let (staff, site) = served_with(settings);
    for name in NAMES {
        site.user(name);
    }
    (staff, site)
}

fn first_cursor(scim: &ScimClient) -> String {
    scim.list(
        "/Users",
        &[("cursor", ""), ("count", "2"), ("sortBy", "userName")],
    )
    .next_cursor
    .unwrap()
}

#[test]
fn index_paging_clamps_values_out_of_range() {
    let (_staff, site) = with_five_users(json!({ "limits": { "page": 3 } }));
    for (query, start_index, names) in [
        ("", 1, &NAMES[..3]),
        ("count=1000", 1, &NAMES[..3]),
        ("startIndex=4&count=3", 4, &NAMES[3..]),
        ("startIndex=-7&count=1", 1, &NAMES[..1]),
        ("startIndex=6", 6, &[]),
        ("count=0", 1, &[]),
        ("count=-1", 1, &[]),
    ] {
        let page = site.get(&format!("/Users?{query}")).page();
        assert_eq!(
            (page.total, page.start_index),
            (5, Some(start_index)),
            "{query}"
        );
        assert_eq!(page.texts("userName"), names, "{query}");
    }
}

#[test]
fn parameters_that_make_no_sense_are_refused() {
    let (_staff, site) = served();
    for query in [
        "count=many",
        "sortOrder=up",
        "sortBy=salary",
        "sortBy=name",
        "sortBy=password",
        "cursor=&startIndex=2",
    ] {
        site.get(&format!("/Users?{query}"))
            .refused(400, "invalidValue");
    }
    site.get("/Users?cursor=&count=many")
        .refused(400, "invalidCount");
}

#[test]
fn a_search_by_post_takes_all_that_a_get_does() {
    let (_staff, site) = with_five_users(json!({}));
    let request = json!({
        "filter": r#"userName ne "c""#, "sortBy": "userName", "sortOrder": "descending",
        "startIndex": 2, "count": 2, "attributes": ["userName"],
    });
    let page = site
        .post("/Users/.search", &message("SearchRequest", request))
        .page();
    assert_eq!(
        (page.total, page.texts("userName")),
        (4, vec!["d".to_owned(), "B".to_owned()])
    );
    assert_eq!(page.resources[0].keys(), ["id", "schemas", "userName"]);
}

#[test]
fn the_root_searches_sorts_and_pages_across_resource_types() {
    let (_staff, site) = served();
    for (user, group) in [("c", "B"), ("A", "d")] {
        site.user_with(user, json!({ "displayName": user }));
        site.group(group, &[]);
    }
    for (query, names) in [
        (vec![("count", "3")], ["c", "A", "B", "d"]),
        (
            vec![("count", "3"), ("sortBy", "displayName")],
            ["A", "B", "c", "d"],
        ),
    ] {
        assert_eq!(texts(&site.all_by_index("", &query), "displayName"), names);
        assert_eq!(
            texts(&site.all_by_cursor("/", &query), "displayName"),
            names
        );
    }
    assert_eq!(
        site.find("", r#"meta.resourceType eq "Group""#),
        ["g-1", "g-2"]
    );
    let request = message(
        "SearchRequest",
        json!({ "filter": r#"userName eq "a" or displayName eq "b""# }),
    );
    assert_eq!(
        site.post("/.search", &request)
            .page()
            .texts("meta/resourceType"),
        ["User", "Group"]
    );
}

#[test]
fn a_cursor_keeps_its_place_while_others_write() {
    let (_staff, site) = with_five_users(json!({}));
    let cursor = first_cursor(&site);
    for seen in ["a", "B"] {
        site.destroy(&site.user_named(seen));
    }
    site.user("0");
    let next = site.list(
        "/Users",
        &[("cursor", &cursor), ("count", "2"), ("sortBy", "userName")],
    );
    assert_eq!(next.texts("userName"), ["C", "d"]);
}

#[test]
fn a_cursor_works_on_another_process() {
    let (_staff, site) = with_five_users(json!({}));
    let request = json!({ "cursor": first_cursor(&site), "count": 2, "sortBy": "userName" });
    let next = site
        .replica()
        .post("/Users/.search", &message("SearchRequest", request))
        .page();
    assert_eq!(next.texts("userName"), ["C", "d"]);
}

#[test]
fn a_cursor_is_valid_only_unaltered_and_for_its_own_query_and_tenant() {
    let staff = Staff::sqlite();
    let site = Site::start(
        Config::default()
            .tenant(Site::TENANT, &staff.tenant())
            .tenant("twin", &staff.tenant()),
        &[],
    );
    for name in NAMES {
        site.user(name);
    }
    let cursor = first_cursor(&site);
    assert!(
        cursor
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte)),
        "{cursor}"
    );
    let next = |cursor: &str| format!("/Users?count=2&sortBy=userName&cursor={cursor}");
    let altered = (0..cursor.len() - 1).step_by(5).map(|at| {
        let other = if cursor[at..].starts_with('A') {
            'B'
        } else {
            'A'
        };
        format!("{}{other}{}", &cursor[..at], &cursor[at + 1..])
    });
    for bad in altered.chain(["nonsense".to_owned(), cursor[..cursor.len() / 2].to_owned()]) {
        site.get(&next(&bad)).refused(400, "invalidCursor");
    }
    for other_query in [
        next(&cursor) + "&filter=title+pr",
        next(&cursor) + "&sortOrder=descending",
    ] {
        site.get(&other_query).refused(400, "invalidCursor");
    }
    site.gateway
        .client("twin")
        .get(&next(&cursor))
        .refused(400, "invalidCursor");
    assert_eq!(
        site.get(&next(&cursor).replace("count=2", "count=3"))
            .page()
            .texts("userName"),
        ["C", "d", "e"]
    );
}

#[test]
fn the_scan_limit_applies_only_to_what_the_backend_cannot_filter() {
    let (_staff, site) = with_five_users(json!({ "limits": { "scan": 3 } }));
    let pushed_down = [
        ("filter", r#"not (userName co "x")"#),
        ("sortBy", "userName"),
        ("count", "2"),
    ];
    assert_eq!(
        texts(&site.all_by_index("/Users", &pushed_down), "userName"),
        ["a", "B", "C", "d", "e"]
    );
    let in_the_gateway = r#"meta.version sw "W/""#;
    site.query("/Users", &[("filter", in_the_gateway)])
        .refused(400, "tooMany");
    assert_eq!(
        site.find(
            "/Users",
            &format!(r#"userName lt "c" and {in_the_gateway}"#)
        )
        .len(),
        2
    );
}
