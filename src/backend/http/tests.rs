//! Checks the errors for a faulty `http` section, and that its page in the manual is complete.

use schemars::schema_for;

use crate::backend::Settings;
use crate::mapping::tests::compile;
use crate::record::source::HttpSource;

const MANUAL_PAGE: &str = include_str!("../../../docs/http.md");
const SIGN_IN_PAGE: &str = include_str!("../../../docs/http-sign-in.md");

#[test]
fn each_mistake_is_reported_when_the_mapping_loads() {
    for (http, backend, expected) in [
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
        ("path: /u", "login, clear: omit", "does not clear `login`"),
        ("path: /u", "login, clear: drop_item", "in a list's item"),
        ("path: /u", "login, default: [a, b]", "takes a list"),
        ("path: /u, clear: drop_item", "login", "belongs on a rule"),
        (
            "path: /u, create: { include: id }",
            "login",
            "is for an `update`",
        ),
        (
            "path: /u, update: { jsonrpc: set }",
            "login",
            "which record",
        ),
        (
            "path: /u, list: { jsonrpc: a, graphql: b }",
            "login",
            "give either",
        ),
        (
            "path: /u, delete: { for_each: 'GET /u/{id}/t' }",
            "login",
            "uses `{item}`",
        ),
        (
            "path: /u, get: 'GET /u/{id|numbr}'",
            "login",
            "has no `{id|numbr}`",
        ),
    ] {
        let rules = format!("[{{ scim: userName, backend: {backend} }}]");
        let file = format!(
            "version: 1\nresources:\n  User:\n    http: {{ {http} }}\n    id: id\n    attributes: {rules}"
        );
        let problem = format!("{:?}", compile(&file).err());
        assert!(problem.contains(expected), "{http} gave {problem}");
    }
}

#[test]
fn every_example_in_the_manual_loads() {
    let errors: Vec<_> = MANUAL_PAGE
        .split("```yaml\n")
        .filter(|rest| rest.starts_with("version"))
        .map(|rest| rest.split("```").next().unwrap())
        .map(|example| compile(example).err())
        .collect();
    assert_eq!(errors, [None, None]);
}

#[test]
fn the_manual_describes_every_key() {
    let mapping_schema = schema_for!(HttpSource);
    let settings_schema = schema_for!(Settings);

    let mut objects = vec![mapping_schema.as_value()];
    let definitions = mapping_schema.get("$defs").unwrap().as_object().unwrap();
    objects.extend(definitions.values());
    for name in ["HttpSettings", "OAuth", "Login", "LoginStep", "Wsse"] {
        objects.push(settings_schema.pointer(&format!("/$defs/{name}")).unwrap());
    }

    let keys = objects
        .iter()
        .filter_map(|object| object.get("properties")?.as_object())
        .flat_map(|properties| properties.keys());
    for key in keys {
        let forms = [
            format!("`{key}`"),
            format!("{key}: "),
            format!("`{{{key}}}`"),
        ];
        let is_described =
            |form: &String| MANUAL_PAGE.contains(form) || SIGN_IN_PAGE.contains(form);
        assert!(forms.iter().any(is_described), "{key}");
    }
}

#[test]
fn an_xml_list_inside_its_own_tag_is_reported() {
    let file = |list: &str| {
        format!(
            "version: 1
resources:
  User:
    http: {{ format: xml, get: 'GET /u/{{id}}', update: {{ request: 'PUT /u/{{id}}', body: '<u>{list}</u>' }} }}
    id: id
    attributes: [{{ scim: userName, backend: login }}, {{ scim: roles, backend: role }}]"
        )
    };
    assert_eq!(compile(&file("{role}")).err(), None);
    let problem = format!("{:?}", compile(&file("<role>{role}</role>")).err());
    assert!(problem.contains("take it out of `<role>`"), "{problem}");
}
