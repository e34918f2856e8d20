//! What the chart renders, and what it refuses.

use super::{ONE, THREE, helm, objects, only, read};
use crate::support::process::{program, run};
use crate::support::{Config, Json, assert_mentions, json};

#[test]
fn it_is_valid_for_one_and_three_replicas_and_with_every_option() {
    let peers = json!([{ "namespaceSelector": { "matchLabels": { "team": "edge" } } }]);
    let everything = json!({
        "autoscaling": { "enabled": true },
        "networkPolicy": { "enabled": true, "scimFrom": peers, "adminFrom": peers, "egress": [{ "to": peers }] },
        "serviceMonitor": { "enabled": true, "labels": { "release": "prometheus" } },
        "alerts": { "enabled": true },
        "image": { "pullSecrets": ["registry"] },
        "existingTenants": ["more"],
        "ipv6": true,
        "tenants": { "sql": read("tenants/sql.yaml"), "api": "headers: { X-Auth-User: svc }\nurl: postgres://scim:${env:P}@db/hr" },
        "trustedProxies": ["10.0.0.0/8", "fd00::/8"],
        "env": [{ "name": "SCIMGATE_LOG", "value": "warn" }],
        "podAnnotations": { "a": "b" },
        "nodeSelector": { "pool": "identity" },
        "tolerations": [{ "key": "identity", "operator": "Exists" }],
    });
    for (layers, values, count) in [
        (&[][..], json!({}), 6),
        (ONE, json!({}), 7),
        (THREE, json!({}), 7),
        (THREE, everything, 9),
    ] {
        let objects = objects(layers, &values);
        // Kubernetes has no schemas for the Prometheus operator's resources.
        let (theirs, own): (Vec<&Json>, Vec<&Json>) = objects
            .iter()
            .partition(|it| it["apiVersion"] == "monitoring.coreos.com/v1");
        assert!(
            theirs.is_empty()
                || only(&objects, "PrometheusRule")["spec"]["groups"][0]["rules"].is_array()
        );
        let folder = Config::default();
        folder.write(
            "all.yaml",
            &own.iter()
                .map(|object| format!("---\n{object}\n"))
                .collect::<String>(),
        );
        let report = run(program("kubernetes-validate")
            .args(["--strict", "all.yaml"])
            .current_dir(folder.path()));
        assert_eq!(
            (report.matches("INFO").count(), own.len()),
            (count, count),
            "{report}"
        );
        selectors_find_the_pods(&objects);
    }
}

/// Checks that every selector matches the pods' labels, which no schema does.
fn selectors_find_the_pods(objects: &[Json]) {
    let labels = &only(objects, "Deployment")["spec"]["template"]["metadata"]["labels"];
    let places = [
        "/spec/selector/matchLabels",
        "/spec/podSelector/matchLabels",
        "/spec/selector",
    ];
    for selector in objects.iter().filter_map(|object| {
        places
            .iter()
            .find_map(|place| object.pointer(place)?.as_object())
    }) {
        assert!(
            !selector.is_empty() && selector.iter().all(|(name, value)| labels[name] == *value),
            "{selector:?}"
        );
    }
}

#[test]
fn two_pods_never_share_a_volume_and_the_admin_port_is_never_exposed() {
    let [one, three] = [ONE, THREE]
        .map(|layers| objects(layers, &json!({ "service": { "type": "LoadBalancer" } })));
    assert_eq!(
        [&one, &three].map(|it| only(it, "Deployment")["spec"]["strategy"]["type"].clone()),
        ["Recreate", "RollingUpdate"]
    );
    let exposed = one
        .iter()
        .filter(|it| it["kind"] == "Ingress" || it["spec"]["type"] == "LoadBalancer");
    assert_eq!(
        Vec::from_iter(exposed.map(|it| it.to_string().contains("admin"))),
        [false, false]
    );
}

#[test]
fn the_plain_manifests_match_the_rendered_chart() {
    for (layers, name) in [(ONE, "one-replica"), (THREE, "three-replicas")] {
        let rendered = helm(layers, &json!({}), &[]).unwrap();
        assert!(
            rendered == read(&format!("deploy/kubernetes/{name}.yaml")),
            "run deploy/render.py --write"
        );
    }
    assert_mentions(
        &read("deploy/helm/scimgate/Chart.yaml"),
        &[concat!("appVersion: ", env!("CARGO_PKG_VERSION"))],
    );
}

#[test]
fn values_that_would_lose_or_split_state_or_leak_a_secret_are_refused() {
    let tenant = |text: &str| json!({ "tenants": { "acme": text } });
    for (values, reason) in [
        (
            json!({ "replicas": 2, "redis": { "secret": "s" } }),
            "cannot share a SQLite volume",
        ),
        (
            json!({ "autoscaling": { "enabled": true } }),
            "cannot share a SQLite volume",
        ),
        (
            json!({ "replicas": 2, "state": { "kind": "none" } }),
            "need Redis",
        ),
        (
            json!({ "state": { "kind": "postgres" } }),
            "must name the Secret",
        ),
        (
            json!({ "state": { "postgres": { "secret": "s" } } }),
            "would be ignored",
        ),
        (
            json!({ "env": [{ "name": "SCIMGATE_STATE", "value": "sqlite:///tmp/x" }] }),
            "bypass",
        ),
        (json!({ "ingress": { "enabled": true } }), "ingress.host"),
        (json!({ "replica": 3 }), "replica"),
        (
            json!({ "resources": { "limits": { "memory": "lots" } } }),
            "memory",
        ),
        (
            json!({ "state": { "kind": "none", "volume": { "existingClaim": "c" } } }),
            "would be ignored",
        ),
        (
            json!({ "env": [{ "name": "LDAP_PASSWORD", "value": "hunter2" }] }),
            "secretKeyRef",
        ),
        (
            json!({ "networkPolicy": { "enabled": true }, "serviceMonitor": { "enabled": true } }),
            "adminFrom",
        ),
        (tenant("a: { secret: ${file:x} }"), "not YAML"),
        (tenant("secret: ${file:../secrets/x}"), "names no Secret"),
        (
            tenant("backend: { sql: { url: 'sqlite:///tmp/hr.db' } }"),
            "SQLite backend",
        ),
        (
            tenant("url: postgres://scim@db/hr?password=hunter2"),
            "a secret in `url`",
        ),
        (
            tenant("auth: [{ token: { secret: hunter2 } }]"),
            "a secret in `secret`",
        ),
        (
            tenant("backend: { sql: { url: 'postgres://scim:hunter2@db/hr' } }"),
            "a secret in `url`",
        ),
        (
            tenant("backend: { http: { headers: { X-Api-Key: hunter2 } } }"),
            "a secret in `X-Api-Key`",
        ),
    ] {
        assert_mentions(&helm(&[], &values, &[]).unwrap_err(), &[reason]);
    }
}
