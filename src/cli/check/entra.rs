//! `check --entra`: holds a mapping against what an Entra app is set up to send.

use std::path::Path;

use serde_json::Value as Json;

use super::report::{Report, Severity};
use crate::config::Document;
use crate::mapping::{Mapping, PathHandling, Unmapped};
use crate::record::{Capabilities, Layout, ResourceTypeId};
use crate::text::yaml_scalar;

const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User:";

/// A synchronization schema, as Entra's schema editor or Graph gives it.
pub struct Export(Vec<Flow>);

/// One attribute mapping of the app.
struct Flow {
    resource_type: String,
    target: String,
    /// Entra's own expression.
    source: String,
    is_matching: bool,
    /// Entra's name for it, such as `Boolean`.
    datatype: String,
}

fn list<'a>(json: &'a Json, name: &str) -> &'a [Json] {
    json[name].as_array().map_or(&[], Vec::as_slice)
}

fn text<'a>(json: &'a Json, name: &str) -> &'a str {
    json[name].as_str().unwrap_or_default()
}

impl Export {
    pub fn read(path: &Path) -> Result<Self, String> {
        let document = Document::read(path).map_err(|problems| problems.to_string())?;
        let schema: Json = serde_json::from_str(&document.text)
            .map_err(|error| format!("{} is not JSON: {error}", path.display()))?;
        let is_entra = |name: &str| {
            ["Azure Active Directory", "Microsoft Entra ID", "Azure AD"].contains(&name)
        };
        let outbound = list(&schema, "synchronizationRules")
            .iter()
            .filter(|rule| !is_entra(text(rule, "targetDirectoryName")));
        let objects = outbound
            .flat_map(|rule| list(rule, "objectMappings"))
            .filter(|object| object["enabled"] != false);
        let declared = list(&schema, "directories")
            .iter()
            .flat_map(|it| list(it, "objects"))
            .flat_map(|it| list(it, "attributes"));
        let flows = objects.flat_map(|object| {
            list(object, "attributeMappings")
                .iter()
                .map(move |flow| (object, flow))
        });
        let flows = flows.map(|(object, flow)| {
            let target = text(flow, "targetAttributeName");
            let source = flow["source"]["expression"]
                .as_str()
                .map_or_else(|| flow["defaultValue"].to_string(), str::to_owned);
            Flow {
                resource_type: text(object, "targetObjectName")
                    .rsplit(':')
                    .next()
                    .unwrap_or_default()
                    .to_owned(),
                target: target.to_owned(),
                source: source.replace(['\r', '\n'], " "),
                is_matching: flow["matchingPriority"]
                    .as_u64()
                    .is_some_and(|priority| priority > 0),
                datatype: declared
                    .clone()
                    .find(|it| it["name"] == target)
                    .map(|it| text(it, "type"))
                    .unwrap_or_default()
                    .to_owned(),
            }
        });
        let flows: Vec<Flow> = flows.collect();
        match flows.is_empty() {
            true => Err(format!(
                "{} has no enabled attribute mappings toward an app; export the app's schema",
                path.display()
            )),
            false => Ok(Self(flows)),
        }
    }

    pub fn compare(&self, mapping: &Mapping, capabilities: &Capabilities, report: &mut Report) {
        for flow in &self.0 {
            let Some(resource) = mapping.named(&flow.resource_type) else {
                let why = format!(
                    "Entra provisions the type {}, which this mapping lacks; add it, or disable it in the app",
                    flow.resource_type
                );
                report.add(
                    Severity::Error,
                    mapping
                        .document
                        .problem_at(crate::config::Position::START, why),
                );
                continue;
            };
            let (kind, Flow { target, source, .. }) = (resource.type_id, flow);
            let (fate, attribute) = mapping.path_handling(kind, target);
            // Without its matching attribute, Entra creates the resource again in each cycle. Without `active`, leavers stay.
            let is_fatal = flow.is_matching
                || target == "active"
                || resource.unmapped == Unmapped::Reject
                || matches!(fate, PathHandling::Unknown(_));
            let (why, paste) = match fate {
                PathHandling::Held | PathHandling::Kept
                    if flow.is_matching
                        && attribute
                            .is_some_and(|index| mapping.scans_for(kind, index, capabilities)) =>
                {
                    report.add(
                        Severity::Warning,
                        at(
                            mapping,
                            kind,
                            format!("Entra matches by `{target}`, and each such lookup would scan"),
                        ),
                    );
                    continue;
                }
                PathHandling::Held | PathHandling::Kept => continue,
                PathHandling::Unknown(why) => (
                    format!("Entra sends `{target}`, and would be refused: {why}"),
                    Vec::new(),
                ),
                PathHandling::Unmapped => (
                    format!("Entra sends `{target}`, from {source}, and no rule takes it; add:"),
                    vec![rule(target)],
                ),
                PathHandling::Foreign => (
                    format!(
                        "Entra sends `{target}`, from {source}, and the mapping has no such schema; add:"
                    ),
                    self.extension(flow),
                ),
            };
            let severity = if is_fatal {
                Severity::Error
            } else {
                Severity::Warning
            };
            report.add_with(
                severity,
                at(mapping, kind, format!("{}: {why}", flow.resource_type)),
                &paste,
            );
        }
    }
}

fn at(mapping: &Mapping, kind: ResourceTypeId, message: String) -> crate::config::Problems {
    mapping
        .document
        .problem_at(mapping.layouts[kind].fields[Layout::KEY].position, message)
}

fn rule(target: &str) -> String {
    let path = target.replace(ENTERPRISE, "enterprise:");
    let reference = if ["enterprise:manager", "members"].contains(&path.as_str()) {
        ", refers_to: User"
    } else {
        ""
    };
    format!(
        "- {{ scim: {}, backend: FIELD{reference} }}",
        yaml_scalar(&path)
    )
}

impl Export {
    /// The first attribute of a schema comes with the whole schema.
    fn extension(&self, flow: &Flow) -> Vec<String> {
        let (urn, name) = flow.split();
        let urns: indexmap::IndexSet<&str> = self.0.iter().map(|it| it.split().0).collect();
        let at = urns.get_index_of(urn).unwrap_or_default();
        let is_taken = urns
            .iter()
            .take(at)
            .any(|other| short_name(other) == short_name(urn));
        let short = short_name(urn)
            + &if is_taken {
                at.to_string()
            } else {
                String::new()
            };
        let siblings: Vec<&Flow> = self.0.iter().filter(|it| it.split().0 == urn).collect();
        let attributes: indexmap::IndexSet<String> =
            siblings.iter().map(|it| it.definition()).collect();
        let schema = format!(
            "{{ id: {}, attributes: [{}] }}",
            yaml_scalar(urn),
            Vec::from_iter(attributes).join(", ")
        );
        let is_first = siblings
            .first()
            .is_some_and(|first| std::ptr::eq(*first, flow));
        let heading =
            is_first.then(|| format!("# and at the top, under `schemas:`: {short}: {schema}"));
        std::iter::once(rule(&format!("{short}:{name}")))
            .chain(heading)
            .collect()
    }
}

fn short_name(urn: &str) -> String {
    let is_telling = |part: &&str| {
        part.starts_with(char::is_alphabetic)
            && part.chars().all(char::is_alphanumeric)
            && !["User", "Group", "extension"].contains(part)
    };
    urn.rsplit(':')
        .find(is_telling)
        .unwrap_or("custom")
        .to_ascii_lowercase()
}

impl Flow {
    fn split(&self) -> (&str, &str) {
        self.target.rsplit_once(':').unwrap_or(("", &self.target))
    }

    fn definition(&self) -> String {
        let datatype = match self.datatype.as_str() {
            "Boolean" => ", type: boolean",
            "Integer" => ", type: integer",
            "DateTime" => ", type: dateTime",
            "Binary" => ", type: binary",
            _ => "",
        };
        format!("{{ name: {}{datatype} }}", self.split().1)
    }
}
