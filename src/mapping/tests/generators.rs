//! Proptest generators for users as a legacy system stores them, odd values included, and for users
//! as clients send them.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use serde_json::json;

use crate::scim::{Json, testing};

pub const TEXTS: &[&str] = &["a", "A", "ab", "Bé", "BÉ", "?", "10"];
const CODES: &[&str] = &["A", "L", "T", "C", "a", "-"];
const FLAGS: &[&str] = &["Y", "n", "1", "false", "2"];

fn cell(values: &'static [&'static str]) -> BoxedStrategy<Json> {
    prop_oneof![1 => Just(Json::Null), 3 => select(values).prop_map(Json::from)].boxed()
}

fn table(columns: &[&'static [&'static str]]) -> BoxedStrategy<Json> {
    let row = columns
        .iter()
        .map(|values| cell(values))
        .collect::<Vec<_>>();
    vec(row, 0..4).prop_map(Json::from).boxed()
}

fn object(members: Vec<(&'static str, BoxedStrategy<Json>)>) -> BoxedStrategy<Json> {
    let (names, values): (Vec<_>, Vec<_>) = members.into_iter().unzip();
    values
        .prop_map(move |values| names.iter().copied().zip(values).collect())
        .boxed()
}

/// The fields of a record.
pub fn backend_user() -> BoxedStrategy<Json> {
    let texts = [
        "login",
        "ext",
        "title",
        "nick",
        "first",
        "last",
        "mail",
        "mail2",
        "city",
        "zip",
        "sort_name",
    ];
    let mut fields = vec![
        (
            "updated",
            cell(&[
                "2025-01-31 12:00:00",
                "2025-02-01 00:00:00.5",
                "9999-12-31 00:00:00",
            ]),
        ),
        ("flags", cell(&["0", "2", "4", "518", "-1"])),
        ("floor", cell(&["-1", "2", "10"])),
        ("rate", cell(&["2.50", "2", "10.0"])),
        (
            "hired",
            cell(&["20250131", "20250201", "99991231", "00000000"]),
        ),
        ("seen", cell(&["0", "1738324800", "1738324801"])),
        ("born", cell(&["31.01.2025", "01.02.2024", "?"])),
        ("phones", table(&[&["10", "a"], &["W", "M", "H"], FLAGS])),
        ("grants", table(&[TEXTS, TEXTS])),
        ("tags.tag", table(&[TEXTS])),
        ("badges", table(&[TEXTS, TEXTS])),
        (
            "boss",
            subsequence(vec!["1", "2"], 0..=1)
                .prop_map(Json::from)
                .boxed(),
        ),
        (
            "Group.seats.emp_no",
            subsequence(vec!["1", "2"], 0..=2)
                .prop_map(Json::from)
                .boxed(),
        ),
    ];
    fields.extend(texts.map(|name| (name, cell(TEXTS))));
    fields.extend(["status", "kind", "licence", "grade"].map(|name| (name, cell(CODES))));
    object(fields)
}

/// The body of a PUT, with much that the backend cannot hold as it is.
pub fn sent_user() -> BoxedStrategy<Json> {
    let one_of = |list: &str| select(testing::json(list).as_array().unwrap().clone()).boxed();
    let list = |subs: &[&'static str]| {
        let mut parts = vec![("type", cell(&["work", "Work", "home", "mobile"]))];
        parts.extend(subs.iter().map(|sub| (*sub, cell(TEXTS))));
        let with_primary = |(mut elements, primary): (Vec<Json>, usize)| {
            if let Some(element) = elements.get_mut(primary) {
                element["primary"] = json!(true);
            }
            elements.into()
        };
        (vec(object(parts), 0..4), 0..5_usize)
            .prop_map(with_primary)
            .boxed()
    };
    let mut members = vec![
        ("userName", one_of("['a@x', 'A@y', 'ab']")),
        (
            "name",
            object(vec![
                ("givenName", cell(TEXTS)),
                ("familyName", cell(TEXTS)),
                ("middleName", cell(TEXTS)),
            ]),
        ),
        ("active", one_of("[true, false, null]")),
        ("locked", one_of("[true, false, null]")),
        ("userType", cell(&["Employee", "contractor"])),
        (
            "hired",
            cell(&["2025-01-31T14:00:00+02:00", "2025-02-01T00:00:00Z"]),
        ),
        ("tags", vec(cell(TEXTS), 0..3).prop_map(Json::from).boxed()),
        ("addresses", list(&["locality", "region"])),
    ];
    members
        .extend(["externalId", "title", "nickName", "displayName"].map(|name| (name, cell(TEXTS))));
    members.extend(
        ["emails", "phoneNumbers", "roles", "ims"].map(|name| (name, list(&["value", "display"]))),
    );
    object(members)
}
