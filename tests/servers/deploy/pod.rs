//! The real binary, on the files, arguments and variables that the kubelet would give it.

use std::fs;
use std::io::Write;
use std::os::unix::fs::symlink;
use std::process::{Command, Stdio};

use super::{ONE, THREE, objects, only, read};
use crate::support::client::Request;
use crate::support::openldap::OpenLdap;
use crate::support::redis::Redis;
use crate::support::{
    Config, Engine, Gateway, Json, TOKEN, assert_mentions, json, merged, patch_of, replace,
    wait_until,
};

/// A simulated pod. A folder stands for its root, and free ports replace its own.
struct Pod {
    root: Config,
    spec: Json,
    secret: Json,
}

fn list(json: &Json) -> &[Json] {
    json.as_array().map_or(&[], Vec::as_slice)
}

fn text(json: &Json) -> &str {
    json.as_str().unwrap()
}

impl Pod {
    fn new(objects: &[Json], secret: Json) -> Self {
        let pod = Self {
            root: Config::default(),
            spec: only(objects, "Deployment")["spec"]["template"]["spec"].clone(),
            secret,
        };
        pod.project(objects, "..1");
        pod
    }

    /// Mounts the volumes as the kubelet does: each file is a link into `..data`, which is itself a
    /// link that is swapped.
    fn project(&self, objects: &[Json], version: &str) {
        for mount in list(&self.spec["containers"][0]["volumeMounts"]) {
            let folder = self.root.path().join(&text(&mount["mountPath"])[1..]);
            let volume = list(&self.spec["volumes"])
                .iter()
                .find(|it| it["name"] == mount["name"])
                .unwrap();
            fs::create_dir_all(folder.join(version)).unwrap();
            for source in list(&volume["projected"]["sources"]) {
                let is_source = |it: &&Json| {
                    it["kind"] == "ConfigMap"
                        && it["metadata"]["name"] == source["configMap"]["name"]
                };
                let data = if source["secret"]["name"] == "scimgate" {
                    &self.secret
                } else {
                    &objects.iter().find(is_source).unwrap()["data"]
                };
                for (name, content) in data.as_object().into_iter().flatten() {
                    fs::write(folder.join(version).join(name), text(content)).unwrap();
                    let _ = symlink(format!("..data/{name}"), folder.join(name));
                }
            }
            symlink(version, folder.join("..next")).unwrap();
            fs::rename(folder.join("..next"), folder.join("..data")).unwrap();
        }
    }

    fn command(&self, containers: &str) -> Command {
        let container = &self.spec[containers][0];
        assert_eq!(
            container["volumeMounts"],
            self.spec["containers"][0]["volumeMounts"]
        );
        let localised = |given: &Json| {
            let mounts = list(&container["volumeMounts"])
                .iter()
                .map(|mount| text(&mount["mountPath"]).trim_end_matches("/tenants"));
            let rooted = mounts
                .take_while(|path| *path != "/tmp")
                .fold(text(given).to_owned(), |own, path| {
                    own.replace(path, &format!("{}{path}", self.root.path().display()))
                });
            rooted
                .replace("0.0.0.0:8080", "127.0.0.1:0")
                .replace("0.0.0.0:9090", "127.0.0.1:0")
        };
        let mut command = self.root.scimgate(text(&container["args"][0]));
        command.args(list(&container["args"])[1..].iter().map(localised));
        for variable in list(&container["env"]) {
            let value = match variable["valueFrom"]["secretKeyRef"]["key"].as_str() {
                Some(key) => text(&self.secret[key]).to_owned(),
                None => localised(&variable["value"]),
            };
            command.env(text(&variable["name"]), value);
        }
        command
    }

    /// Runs a command as `kubectl exec -i` does: with the container's variables, and none of its
    /// arguments. Returns the exit code and the output.
    fn exec(&self, arguments: &[&str], input: &str) -> (i32, String) {
        let serve = self.command("containers");
        let variables = serve
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?)));
        let mut command = self.root.scimgate(arguments[0]);
        command.args(&arguments[1..]).envs(variables);
        command.env("TMPDIR", self.root.path().join("tmp"));
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());

        let mut child = command.spawn().unwrap();
        child
            .stdin
            .take()
            .unwrap()
            .write_all(input.as_bytes())
            .unwrap();
        let output = child.wait_with_output().unwrap();
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        (output.status.code().unwrap(), printed)
    }

    fn check(&self) -> Result<(), String> {
        let output = self.command("initContainers").output().unwrap();
        if output.status.success() {
            return Ok(());
        }
        Err(String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
    }

    fn start(&self) -> Gateway {
        self.check().unwrap();
        let gateway = Gateway::start(&mut self.command("containers"));
        for probe in ["startupProbe", "readinessProbe", "livenessProbe"] {
            let path = text(&self.spec["containers"][0][probe]["httpGet"]["path"]);
            Request::to("GET", &format!("{}{path}", gateway.admin))
                .send()
                .expect(200);
        }
        gateway
    }
}

/// Returns the tenant file of the example values, with this directory's address.
fn tenant(directory: &OpenLdap) -> String {
    let values =
        read("deploy/values/one-replica.yaml").replace("ldaps://ldap.example.com", &directory.url);
    values
        .lines()
        .filter_map(|line| Some(line.strip_prefix("    ")?.to_owned() + "\n"))
        .collect()
}

fn secret(more: Json) -> Json {
    merged(
        json!({ "ldap-password": "svc-secret\n", "corp-token": TOKEN, "admin-token": "admin" }),
        more,
    )
}

#[test]
fn one_replica_provisions_keeps_its_state_and_takes_a_new_tenant_without_a_restart() {
    let directory = OpenLdap::private();
    let pod = Pod::new(
        &objects(ONE, &json!({ "tenants": { "corp": tenant(&directory) } })),
        secret(json!({})),
    );
    let ada = pod
        .start()
        .client("corp")
        .user_with("ada", json!({ "externalId": "kept" }));
    assert!(
        ada.text("meta/location")
            .starts_with("https://scim.example.com/corp/scim/v2/")
    );
    assert!(
        pod.root.path().join("var/lib/scimgate/state.db").exists()
            && directory.search("(uid=ada)").len() == 1
    );

    let gateway = pod.start();
    assert_eq!(gateway.client("corp").read(&ada)["externalId"], "kept");
    let tenants = json!({
        "corp": tenant(&directory),
        "second": tenant(&directory).replace("openldap", "own"),
    });
    pod.project(
        &objects(
            ONE,
            &json!({
                "tenants": tenants,
                "mappings": { "own": read("tests/fixtures/openldap.yaml") },
            }),
        ),
        "..2",
    );
    wait_until("the new tenant", || {
        gateway.client("second").get("/Users").status == 200
    });
}

#[test]
fn an_operators_commands_run_beside_the_gateway_with_no_flags() {
    let directory = OpenLdap::private();
    let values = json!({ "tenants": { "corp": tenant(&directory) } });
    let pod = Pod::new(&objects(ONE, &values), secret(json!({})));
    let gateway = pod.start();
    let scim = gateway.client("corp");
    let ada = scim.user("ada");

    let csv = "userName,surname,externalId\ngrace,Hopper,007\n";
    let (code, printed) = pod.exec(&["load", "corp", "-"], csv);
    assert_eq!(code, 0, "{printed}");
    assert_eq!(directory.search("(uid=grace)").len(), 1);
    // It is in the state file, which the gateway has open.
    assert_eq!(scim.user_named("grace")["externalId"], "007");

    assert_eq!(pod.exec(&["check", "--live"], "").0, 0);
    let patch = patch_of(&[replace("active", false)]).to_string();
    let (_, explained) = pod.exec(&["explain", "corp", "PATCH", &ada.path(), "-"], &patch);
    assert_mentions(&explained, &["MODIFY uid=ada"]);
    wait_until("the log of both processes", || {
        let (_, log) = pod.exec(&["log", "corp"], "");
        log.contains(ada.id()) && log.contains("[load ")
    });
}

#[test]
fn three_replicas_share_their_state() {
    let directory = OpenLdap::private();
    let redis = Redis::private();
    let state = Engine::Postgres.database("");
    let objects = objects(THREE, &json!({ "tenants": { "corp": tenant(&directory) } }));
    let pods = [(); 3].map(|()| {
        Pod::new(
            &objects,
            secret(json!({ "redis-url": redis.url(), "state-url": state.url })),
        )
    });
    let gateways = pods.each_ref().map(Pod::start);
    let ada = gateways[0]
        .client("corp")
        .user_with("ada", json!({ "externalId": "kept" }));
    assert_eq!(
        gateways
            .each_ref()
            .map(|it| it.client("corp").read(&ada)["externalId"].clone()),
        ["kept"; 3]
    );
    assert!(redis.contents().contains("kept"));
}

#[test]
fn without_a_store_a_tenant_that_keeps_state_does_not_start() {
    let pod = Pod::new(
        &objects(ONE, &json!({ "state": { "kind": "none" } })),
        secret(json!({})),
    );
    assert_mentions(
        &pod.check().unwrap_err(),
        &["corp.yaml:2", "need a state store"],
    );
    let empty = Pod::new(
        &objects(&[], &json!({ "state": { "kind": "none" } })),
        json!({}),
    );
    empty.start().client("corp").get("/Users").error(401);
}

#[test]
fn a_broken_tenant_stops_a_rollout_but_not_the_only_pod_and_a_bad_store_stops_both() {
    let tenants =
        json!({ "tenants": { "corp": tenant(&OpenLdap::private()), "broken": "version: 1" } });
    assert_eq!(
        Pod::new(&objects(ONE, &tenants), secret(json!({}))).check(),
        Ok(())
    );
    let state = Engine::Postgres.database(include_str!("../../fixtures/state-1.sql"));
    let secret = secret(json!({ "redis-url": "", "state-url": state.url }));
    assert_mentions(
        &Pod::new(&objects(THREE, &tenants), secret.clone())
            .check()
            .unwrap_err(),
        &["broken.yaml"],
    );
    state.execute("INSERT INTO scimgate_migrations SELECT generate_series(2, 99)");
    assert_mentions(
        &Pod::new(&objects(THREE, &json!({})), secret)
            .check()
            .unwrap_err(),
        &["format 99"],
    );
}
