use serde_json::json;

use super::*;

fn xml() -> Language {
    let namespaces = [("t".to_owned(), "urn:t".to_owned())].into();
    Language::Xml(Arc::new(XmlOptions {
        namespaces,
        order: ["id", "first", "last"].map(String::from).into(),
    }))
}

fn to_xml(node: &Node) -> String {
    let Node::Xml(element) = node else {
        panic!("not XML")
    };
    let mut out = String::new();
    element.write_content(&mut out);
    out
}

#[test]
fn a_json_path_reads_what_it_wrote_and_leaves_the_rest_unchanged() {
    for (path, expected) in [
        (
            "first-name",
            json!({ "a": [{ "k": "x" }], "first-name": "v" }),
        ),
        (
            "$['a.b'].c",
            json!({ "a": [{ "k": "x" }], "a.b": { "c": "v" } }),
        ),
        ("a[1]", json!({ "a": [{ "k": "x" }, "v"] })),
        (
            "a[?(@.k == 'x')].v",
            json!({ "a": [{ "k": "x", "v": "v" }] }),
        ),
        (
            "$.a[?@.k=='y'].v",
            json!({ "a": [{ "k": "x" }, { "k": "y", "v": "v" }] }),
        ),
    ] {
        let path = Language::Json.path(path).unwrap();
        let mut node = Node::Json(json!({ "a": [{ "k": "x" }] }));

        path.put(&mut node, Put::Value(&"v".into()));
        assert_eq!(
            (path.value(&node), node),
            (Some("v".into()), Node::Json(expected))
        );
    }
}

#[test]
fn any_json_path_reads_but_not_all_write() {
    let path = Language::Json.path("$..[?@.n > 1].v").unwrap();
    assert_eq!(
        path.value(&Node::Json(
            json!({ "a": [{ "n": 1, "v": "x" }, { "n": 2, "v": "y" }] })
        )),
        Some("y".into())
    );
    assert!(!path.is_writable());
    assert!(Language::Json.path("a[").is_err());
}

#[test]
fn a_number_stays_a_number_unless_that_would_change_it() {
    for (sent, expected) in [("12", json!(12)), ("012", json!("012")), ("x", json!("x"))] {
        let mut node = Node::Json(json!({ "n": 1 }));
        Language::Json
            .path("n")
            .unwrap()
            .put(&mut node, Put::Value(&sent.into()));
        assert_eq!(node, Node::Json(json!({ "n": expected })));
    }
}

#[test]
fn an_empty_list_differs_from_a_missing_one() {
    let count = |language: &Language, path: &str, text: &str| {
        let path = language.list_path(path).unwrap();
        let document = language.parse(text).unwrap();
        path.items.items(&document).map(|items| items.len())
    };
    for (text, expected) in [
        (r#"{"users":[]}"#, Some(0)),
        (r#"{"users":null}"#, Some(0)),
        (r#"{"error":1}"#, None),
    ] {
        assert_eq!(
            count(&Language::Json, "$.users[*]", text),
            expected,
            "{text}"
        );
    }
    for (path, text, expected) in [
        ("$.users.*", r#"{"users":{}}"#, Some(0)),
        ("$.users.*.id", r#"{"users":{"a":{"id":1}}}"#, Some(1)),
        ("$.users.*.id", r#"{"users":{"a":{"no":1}}}"#, None),
        (
            "$.users[?@.id > 1].id",
            r#"{"users":{"a":{"id":1}}}"#,
            Some(0),
        ),
        ("$.users[?@.id > 1]", r#"{"users":{"error":"down"}}"#, None),
        ("$[?@.id > 1]", r#"[{"id":1}]"#, Some(0)),
        ("$[?@.id > 1]", r#"{"error":{}}"#, None),
    ] {
        assert_eq!(
            count(&Language::Json, path, text),
            expected,
            "{path} {text}"
        );
    }
    for (text, expected) in [
        ("<users/>", Some(0)),
        ("<users><user/><user/></users>", Some(2)),
        ("<error/>", None),
    ] {
        assert_eq!(count(&xml(), "/users/user", text), expected, "{text}");
    }
    assert!(xml().list_path("//user").is_err());
}

#[test]
fn an_xpath_reads_what_it_wrote_in_the_order_of_the_mapping() {
    for (path, expected) in [
        (
            "u/first",
            "<u xmlns=\"\"><id>1</id><first>&lt;&amp;</first><last>K</last></u>",
        ),
        (
            "u/@t:a",
            "<u xmlns=\"\" xmlns:t=\"urn:t\" t:a=\"&lt;&amp;\"><id>1</id><last>K</last></u>",
        ),
        (
            "u/p[@k='a/b']",
            "<u xmlns=\"\"><id>1</id><last>K</last><p k=\"a/b\">&lt;&amp;</p></u>",
        ),
        (
            "u/p[k='x']/v",
            "<u xmlns=\"\"><id>1</id><last>K</last><p><k>x</k><v>&lt;&amp;</v></p></u>",
        ),
        (
            "u/last[2]/text()",
            "<u xmlns=\"\"><id>1</id><last>K</last><last>&lt;&amp;</last></u>",
        ),
    ] {
        let path = xml().path(path).unwrap();
        let mut node = xml().parse("<u><id>1</id><last>K</last></u>").unwrap();

        path.put(&mut node, Put::Value(&"<&".into()));
        assert_eq!(
            (path.value(&node), to_xml(&node).as_str()),
            (Some("<&".into()), expected)
        );
    }
}

#[test]
fn a_prefix_selects_only_its_namespace() {
    let node = xml()
        .parse(r#"<u xmlns:a="urn:other" xmlns:b="urn:t"><a:n>other</a:n><b:n>ours</b:n></u>"#)
        .unwrap();
    assert_eq!(
        ["u/t:n", "//n"].map(|path| xml().path(path).unwrap().value(&node)),
        [Some("ours".into()), Some("other".into())]
    );
    assert!(
        ["x:n", "a[b]", "@a/b", "a b", "a//"]
            .iter()
            .all(|path| xml().path(path).is_err())
    );
}

#[test]
fn xml_round_trips() {
    let text = r#"<a:u xmlns:a="urn:a" xmlns:q="urn:q" xmlns="urn:d"><n type="q:T" xml:lang="en">x&#13;<![CDATA[<]]></n></a:u>"#;
    let node = xml().parse(text).unwrap();
    assert_eq!(xml().parse(&to_xml(&node)).unwrap(), node);
}

#[test]
fn a_dtd_and_deep_nesting_are_refused() {
    let disguised = r#"<a b="/>"><!-- </a> -->"#.repeat(100_000);
    for text in [
        r#"<!DOCTYPE u [<!ENTITY e "x">]><u>&e;</u>"#,
        &"<a>".repeat(100_000),
        &disguised,
    ] {
        assert!(xml().parse(text).is_err());
    }
}

#[test]
fn only_a_name_in_braces_is_a_placeholder() {
    let template =
        Template::new(r#"{"a": {id}, "b": {"c": "^{value|regex}$"}, "d": {}, "e": { x }} {$.f.g}"#);
    assert_eq!(
        template.names().collect::<Vec<_>>(),
        ["id", "value", "$.f.g"]
    );
}
