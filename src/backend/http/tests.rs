//! The `http` section's mistakes, and its page in the manual.

use schemars::schema_for;

use crate::backend::Settings;
use crate::mapping::tests::compile;
use crate::record::source::HttpSource;

const PAGE: &str = include_str!("../../../docs/http.md");

#[test]
fn each_mistake_is_named_at_load() {
    for (http, backend, wanted) in [
        ("get: 'get /users/{id}'", "login", "a method and a path"),
        (
            "get: GET https://elsewhere/users",
            "login",
            "a method and a path",
        ),
        ("get: GET /users", "login", "must use `{id}`"),
        (
            "path: /u, get: 'GET /u/{idd}'",
            "login",
            "did you mean `id`",
        ),
        (
            "path: /u, find: { logn: 'GET /u?q={value}' }",
            "login",
            "did you mean `login`",
        ),
        (
            "path: /u, list: 'GET /u?size={limit}'",
            "login",
            "page with",
        ),
        (
            "path: /u, list: 'GET /u?after={cursor}'",
            "login",
            "page with",
        ),
        (
            "path: /u, create: { body: '{\"a\": {login}' }",
            "login",
            "not JSON",
        ),
        (
            "path: /u, create: { body: '{}' }, update: { body: '{}' }",
            "login",
            "no call sends `login`",
        ),
        ("path: /u, clear: omit", "login", "send: whole"),
        (
            "path: /u, errors: [{ is: conflict }]",
            "login",
            "an error rule needs",
        ),
        (
            "path: /u, errors: [{ is: conflict, contains: exists }]",
            "login",
            "an error rule needs",
        ),
        (
            "path: /u, links: { login: { on_member: x } }",
            "login",
            "`refers_to`",
        ),
        ("path: /u", "'$..login'", "cannot be written"),
        ("path: /u", "'a['", "not a JSONPath"),
        ("path: /u, format: soap11", "login", "needs a `body`"),
        (
            "format: xml, get: 'GET /u/{id}'",
            "x:login",
            "not among `namespaces`",
        ),
        ("path: /u, delete: DELETE /u", "login", "which record"),
        (
            "path: /u, details: { more: 'GET /u/{id}/more' }",
            "more.login",
            "under `set`",
        ),
        ("create: POST /u", "login", "cannot be read"),
    ] {
        let rules = format!("[{{ scim: userName, backend: {backend} }}]");
        let file = format!(
            "version: 1\nresources:\n  User:\n    http: {{ {http} }}\n    id: id\n    attributes: {rules}"
        );
        let problem = format!("{:?}", compile(&file).err());
        assert!(problem.contains(wanted), "{http} gave {problem}");
    }
}

#[test]
fn every_example_loads() {
    let examples = PAGE
        .split("```yaml\n")
        .filter(|rest| rest.starts_with("version"));
    let outcomes: Vec<_> = examples
        .map(|rest| compile(rest.split("```").next().unwrap()).err())
        .collect();
    assert_eq!(outcomes, [None, None]);
}

#[test]
fn every_key_is_described() {
    let (section, settings) = (schema_for!(HttpSource), schema_for!(Settings));
    let of_section = section
        .get("$defs")
        .unwrap()
        .as_object()
        .unwrap()
        .values()
        .chain([section.as_value()]);
    let of_settings = ["HttpSettings", "OAuth", "Login", "Wsse"]
        .map(|name| settings.pointer(&format!("/$defs/{name}")).unwrap());
    let blocks = of_section
        .chain(of_settings)
        .filter_map(|block| block.get("properties")?.as_object());
    for key in blocks.flat_map(|keys| keys.keys()) {
        assert!(
            [
                format!("`{key}`"),
                format!("{key}: "),
                format!("`{{{key}}}`")
            ]
            .iter()
            .any(|form| PAGE.contains(form)),
            "{key}"
        );
    }
}
