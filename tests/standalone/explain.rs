//! `scimgate explain`.

use crate::served;
use crate::support::{Json, assert_mentions, json, patch_of, replace};

#[test]
fn a_write_is_shown_and_not_made() {
    let (staff, site) = served();
    let (ada, explain) = (site.user("ada"), |code, words: &[&str]| {
        site.config
            .expect(code, &[&["explain", "acme"], words].concat())
    });
    let before = staff.everything();
    let body = json!({ "userName": "bob", "nickName": "Bo", "password": "hunter2" }).to_string();
    let created = explain(0, &["POST", "/Users", &body]);
    assert_mentions(
        &created,
        &[
            "INSERT INTO \"person\"",
            "'bob'",
            "Dropped, since no rule takes it: nickName",
            "Status: 201",
        ],
    );
    assert!(!created.contains("hunter2"), "{created}");
    assert_mentions(
        &explain(
            0,
            &[
                "PATCH",
                &ada.path(),
                &patch_of(&[replace("title", "Chief")]).to_string(),
            ],
        ),
        &["UPDATE", "'Chief'"],
    );
    assert_mentions(
        &explain(0, &["DELETE", &ada.path()]),
        &["DELETE FROM \"person\""],
    );
    assert_mentions(
        &explain(1, &["POST", "/Users", r#"{"userName": "ADA"}"#]),
        &["Status: 409"],
    );
    assert_eq!(staff.everything(), before);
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
