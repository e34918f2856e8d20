//! Fields of `--json` output and of log lines.

use std::collections::BTreeSet;

use super::assert_superset;
use crate::support::{Config, Json, Staff, TOKEN, json, replace};
use crate::{served, served_with};

/// Each path in `value`, with its JSON type. A `null` stands for any type.
fn collect_fields(value: &Json, path: &str, fields: &mut BTreeSet<String>) {
    fields.insert(path.to_owned());
    let kind = match value {
        Json::Null => return,
        Json::Bool(_) => "boolean",
        Json::Number(_) => "number",
        Json::String(_) => "string",
        Json::Array(elements) => {
            for element in elements {
                collect_fields(element, &format!("{path}[]"), fields);
            }
            "array"
        }
        Json::Object(members) => {
            for (name, member) in members {
                collect_fields(member, &format!("{path}.{name}"), fields);
            }
            "object"
        }
    };
    fields.insert(format!("{path}: {kind}"));
}

/// `actual` has every field of `example`, with the same type.
#[track_caller]
fn assert_fields(actual: &Json, example: Json) {
    let [current, released] = [actual, &example].map(|value| {
        let mut fields = BTreeSet::new();
        collect_fields(value, "", &mut fields);
        fields
    });
    assert_superset(&actual.to_string(), &current, &released);
}

/// The standard output of a command with `--json`, which must exit with `code`.
#[track_caller]
fn json_output(config: &Config, code: i32, words: &[&str]) -> Json {
    let output = config
        .scimgate(words[0])
        .args(&words[1..])
        .arg("--json")
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(code), "{output:?}");
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn token_keeps_its_fields() {
    let output = json_output(&Config::default(), 0, &["token"]);
    assert_fields(&output, json!({ "token": "", "sha256": "" }));
}

#[test]
fn init_keeps_its_fields() {
    let staff = Staff::sqlite();
    let output = json_output(
        &Config::default(),
        0,
        &["init", "hr", "--backend", &staff.url],
    );
    assert_fields(&output, json!({ "files": [""], "guesses": 0, "token": "" }));
}

#[test]
fn check_keeps_its_fields() {
    let staff = Staff::sqlite();
    let config = Config::default().tenant("acme", &staff.tenant());
    let mapping = json!({ "targetAttributeName": "nickName", "source": { "name": "x" } });
    let users =
        json!({ "enabled": true, "targetObjectName": "User", "attributeMappings": [mapping] });
    let app = json!({ "synchronizationRules": [{ "objectMappings": [users] }] });
    config.write("entra.json", &app.to_string());
    let output = json_output(&config, 0, &["check", "--entra", "entra.json"]);
    assert_fields(&output, json!({ "problems": [{ "paste": [""] }] }));
    assert_eq!(output["problems"][0]["severity"], "warning");

    config.write(
        "mappings/acme.yaml",
        &Staff::MAPPING.replace("scim: title", "scim: titel"),
    );
    let output = json_output(&config, 1, &["check"]);
    let problem =
        json!({ "severity": "", "file": "", "line": 0, "column": 0, "message": "", "source": "" });
    assert_fields(
        &output,
        json!({ "tenants": 0, "errors": 0, "warnings": 0, "problems": [problem] }),
    );
    assert_eq!(output["problems"][0]["severity"], "error");
}

#[test]
fn explain_keeps_its_fields() {
    let staff = Staff::sqlite();
    let config = Config::default().tenant("acme", &staff.tenant());
    let output = json_output(
        &config,
        0,
        &["explain", "acme", "GET", "/Users?filter=title pr"],
    );
    let filter = json!({ "resource_type": "", "filter": "", "backend": "", "gateway": false });
    let example =
        json!({ "filter": [filter], "calls": [""], "dropped": [], "status": 0, "detail": null });
    assert_fields(&output, example);
}

#[test]
fn load_keeps_its_fields() {
    let staff = Staff::sqlite();
    let config = Config::default().tenant("acme", &staff.tenant());
    config.write(
        "staff.csv",
        "userName,active,nickName\nada,true,Addy\nbob,perhaps,Bobby\n",
    );
    let output = json_output(&config, 1, &["load", "acme", "staff.csv"]);
    let example = json!({
        "created": 0, "updated": 0, "unchanged": 0, "references_set": 0, "groups_created": 0,
        "members_added": 0, "unmapped": [""], "refused": { "3": "" }, "refused_file": "",
    });
    assert_fields(&output, example);
}

#[test]
fn sync_keeps_its_fields() {
    let (_wiki, target) = served();
    let staff = Staff::sqlite();
    staff.execute("INSERT INTO person (kind, login, family) VALUES ('E', 'ada', 'King')");
    let targets = json!([{ "name": "wiki", "url": target.url, "auth": { "bearer": TOKEN } }]);
    let config =
        Config::default().tenant("acme", &staff.tenant().with(json!({ "targets": targets })));
    let output = json_output(&config, 0, &["sync", "acme"]);
    let example = json!([{
        "target": "", "lost_members": 0, "left_out": [], "objection": null, "failures": [],
        "findings": [{ "verdict": "", "resource_type": "", "id": "", "name": "" }],
    }]);
    assert_fields(&output, example);
    assert_eq!(output[0]["findings"][0]["verdict"], "add");
}

#[test]
fn probe_keeps_its_fields() {
    let (_staff, site) = served();
    let output = json_output(&site.config, 0, &["probe", &site.url, "--token", TOKEN]);
    let example = json!({
        "url": "", "profile": "", "left_behind": [],
        "checks": [{ "name": "", "outcome": "", "rule": "", "detail": "", "exchanges": [] }],
    });
    assert_fields(&output, example);
    assert_eq!(output["profile"], "rfc");
    assert_eq!(output["checks"][0]["outcome"], "passed");

    // A read-only token makes checks fail, and those show their exchanges.
    let (_staff, site) =
        served_with(json!({ "auth": [{ "token": { "secret": TOKEN, "access": "read" } }] }));
    let output = json_output(&site.config, 1, &["probe", &site.url, "--token", TOKEN]);
    assert_fields(
        &output,
        json!({ "checks": [{ "exchanges": [{ "request": "", "response": "" }] }] }),
    );
}

#[test]
fn log_lines_and_entries_keep_their_fields() {
    let (_staff, site) = served_with(json!({ "log": { "values": true } }));
    let ada = site.user("ada");
    site.change(
        &ada,
        &[replace("title", "Chief"), replace("nickName", "Addy")],
    );
    site.get("/Users/u-99").error(404);

    let listening = site.gateway.logged(&["listening"]);
    let example = json!({
        "timestamp": "",
        "level": "",
        "target": "",
        "message": "",
        "scim": "",
        "admin": "",
    });
    assert_fields(&listening, example);

    let line = site.gateway.logged(&[r#""action":"patch""#]);
    let example = json!({
        "timestamp": "", "level": "", "tenant": "", "credential": "", "action": "",
        "resource_type": "", "resource_id": "", "changed": "", "dropped": "", "values": "",
        "status": 0, "backend_ms": 0, "request_id": "",
    });
    assert_fields(&line, example);
    assert_eq!(line["target"], "provisioning");
    assert_fields(
        &site.gateway.logged(&[r#""status":404"#]),
        json!({ "reason": "" }),
    );

    // Stopping the gateway flushes its entries to the store.
    site.gateway.process.signal("TERM");
    site.gateway.process.wait();
    let entry = json_output(&site.config, 0, &["log", "--action", "patch"]);
    let example = json!({
        "time": "", "tenant": "", "credential": "", "action": "", "resource_type": "",
        "resource_id": "", "changed": [""], "dropped": [""], "values": { "title": null },
        "status": 0, "reason": "", "backend_ms": 0, "request_id": "",
    });
    assert_fields(&entry, example);
}
