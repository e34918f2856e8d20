//! `scimgate explain`.

use crate::served;
use crate::support::{Json, assert_mentions, json, patch_of, replace};

#[test]
fn sql_writes_are_shown_with_their_values_but_without_secrets() {
    let (staff, site) = served();
    let ada = site.user("ada");
    let before = staff.dump_all();
    let explain = |code, request: &[&str]| {
        site.config
            .expect(code, &[&["explain", "acme"], request].concat())
    };

    let body = json!({ "userName": "bob", "nickName": "Bo", "password": "hunter2" }).to_string();
    let create = explain(0, &["POST", "/Users", &body]);
    assert_mentions(
        &create,
        &[
            "INSERT INTO \"person\"",
            "'bob'",
            "Left out, since it has no rule or does not fit: nickName",
            "Status: 201",
        ],
    );
    assert!(!create.contains("hunter2"), "{create}");

    let body = patch_of(&[replace("title", "Chief")]).to_string();
    let patch = explain(0, &["PATCH", &ada.path(), &body]);
    assert_mentions(&patch, &["UPDATE", "'Chief'"]);

    let delete = explain(0, &["DELETE", &ada.path()]);
    assert_mentions(&delete, &["DELETE FROM \"person\""]);

    let duplicate = explain(1, &["POST", "/Users", r#"{"userName": "ADA"}"#]);
    assert_mentions(&duplicate, &["Status: 409"]);

    assert_eq!(staff.dump_all(), before);
}

#[test]
fn each_term_of_a_filter_says_who_evaluates_it() {
    let (_staff, site) = served();
    let words = [
        "explain",
        "acme",
        "GET",
        r#"/Users?filter=userName eq "ada" and meta.version co "1""#,
        "--json",
    ];
    let explained: Json = site.config.expect(0, &words).parse().unwrap();
    let terms = explained["filter"]
        .as_array()
        .unwrap()
        .iter()
        .map(|term| (term["backend"].is_string(), term["gateway"] == true));
    assert_eq!(
        terms.collect::<Vec<_>>(),
        [(true, false), (false, true)],
        "{explained:#}"
    );
}
