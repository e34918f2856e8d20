//! `check --entra`: compares a mapping with the attributes that an Entra app is set up to send.

use std::path::Path;

use indexmap::IndexSet;
use serde_json::Value as Json;

use super::report::{Report, Severity};
use crate::config::{Document, Position};
use crate::mapping::{Mapping, PathHandling, ResourceMapping, Unmapped};
use crate::record::{Capabilities, Layout};
use crate::text::yaml_scalar;

const ENTERPRISE_PREFIX: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User:";
/// The names that Entra has had. A rule with one of them as its target imports into Entra.
const ENTRA_NAMES: [&str; 3] = ["Azure Active Directory", "Microsoft Entra ID", "Azure AD"];

/// An app's synchronization schema, as exported from Entra's schema editor or from Microsoft Graph.
pub struct EntraSchema {
    attributes: Vec<SentAttribute>,
}

/// One of the app's attribute mappings.
struct SentAttribute {
    resource_type: String,
    /// The SCIM path.
    path: String,
    /// The Entra expression that gives the value.
    source: String,
    /// Whether Entra looks existing resources up by this attribute.
    is_matching: bool,
    /// Entra's name for the type, such as `Boolean`.
    datatype: String,
}

impl EntraSchema {
    pub fn read(path: &Path) -> Result<Self, String> {
        let document = Document::read(path).map_err(|problems| problems.to_string())?;
        let schema: Json = serde_json::from_str(&document.text)
            .map_err(|error| format!("{} is not JSON: {error}", path.display()))?;

        let object_mappings = array(&schema, "synchronizationRules")
            .iter()
            .filter(|rule| !ENTRA_NAMES.contains(&text(rule, "targetDirectoryName")))
            .flat_map(|rule| array(rule, "objectMappings"))
            .filter(|object_mapping| object_mapping["enabled"] != false);
        let mut attributes = Vec::new();
        for object_mapping in object_mappings {
            for attribute_mapping in array(object_mapping, "attributeMappings") {
                attributes.push(SentAttribute::new(
                    &schema,
                    object_mapping,
                    attribute_mapping,
                ));
            }
        }

        if attributes.is_empty() {
            return Err(format!(
                "{} has no enabled attribute mappings toward an app; export the app's schema",
                path.display()
            ));
        }
        Ok(Self { attributes })
    }

    /// Reports each attribute that the mapping would drop, refuse, or look up slowly.
    pub fn compare(&self, mapping: &Mapping, capabilities: &Capabilities, report: &mut Report) {
        for attribute in &self.attributes {
            if let Some(resource) = mapping.named(&attribute.resource_type) {
                self.check_attribute(attribute, mapping, resource, capabilities, report);
                continue;
            }
            let message = format!(
                "Entra provisions the type {}, which this mapping lacks; \
                 add it, or disable it in the app",
                attribute.resource_type
            );
            let problem = mapping.document.problem_at(Position::START, message);
            report.add(Severity::Error, problem);
        }
    }

    fn check_attribute(
        &self,
        attribute: &SentAttribute,
        mapping: &Mapping,
        resource: &ResourceMapping,
        capabilities: &Capabilities,
        report: &mut Report,
    ) {
        let SentAttribute { path, source, .. } = attribute;
        let type_id = resource.type_id;
        let position = mapping.layouts[type_id].fields[Layout::KEY].position;
        let (handling, index) = mapping.path_handling(type_id, path);

        // Without its matching attribute, Entra creates the resource again in each cycle. Without
        // `active`, leavers keep their access.
        let is_error = attribute.is_matching
            || path == "active"
            || resource.unmapped == Unmapped::Reject
            || matches!(handling, PathHandling::Unknown(_));
        let severity = if is_error {
            Severity::Error
        } else {
            Severity::Warning
        };

        let (detail, suggestion) = match handling {
            PathHandling::Mapped | PathHandling::Kept => {
                if attribute.is_matching
                    && index
                        .is_some_and(|index| mapping.needs_full_scan(type_id, index, capabilities))
                {
                    let message =
                        format!("Entra matches by `{path}`, and each such lookup would scan");
                    report.add(
                        Severity::Warning,
                        mapping.document.problem_at(position, message),
                    );
                }
                return;
            }
            PathHandling::Unknown(reason) => {
                (format!("and would be refused: {reason}"), Vec::new())
            }
            PathHandling::Unmapped => (
                format!("from {source}, and no rule takes it; add:"),
                vec![suggest_rule(path)],
            ),
            PathHandling::Foreign => (
                format!("from {source}, and the mapping has no such schema; add:"),
                self.suggest_extension(attribute),
            ),
        };
        let message = format!(
            "{}: Entra sends `{path}`, {detail}",
            attribute.resource_type
        );
        let problem = mapping.document.problem_at(position, message);
        report.add_with_suggestion(severity, problem, &suggestion);
    }

    /// A rule for an attribute of an undeclared extension. The extension's first attribute also gets
    /// the declaration of the whole schema.
    fn suggest_extension(&self, attribute: &SentAttribute) -> Vec<String> {
        let urn = attribute.urn();
        let alias = self.unique_alias(urn);
        let mut lines = vec![suggest_rule(&format!("{alias}:{}", attribute.name()))];

        let members = || self.attributes.iter().filter(|other| other.urn() == urn);
        let is_first = members()
            .next()
            .is_some_and(|first| std::ptr::eq(first, attribute));
        if is_first {
            let definitions: IndexSet<String> = members().map(SentAttribute::definition).collect();
            let definitions = Vec::from_iter(definitions).join(", ");
            let id = yaml_scalar(urn);
            lines.push(format!(
                "# and at the top, under `schemas:`: {alias}: {{ id: {id}, attributes: [{definitions}] }}"
            ));
        }
        lines
    }

    /// A short name for a schema, with a number if an earlier schema would get the same one.
    fn unique_alias(&self, urn: &str) -> String {
        let urns: IndexSet<&str> = self.attributes.iter().map(SentAttribute::urn).collect();
        let index = urns.get_index_of(urn).unwrap_or_default();

        let alias = alias_for(urn);
        let mut earlier = urns.iter().take(index);
        if earlier.any(|other| alias_for(other) == alias) {
            return format!("{alias}{index}");
        }
        alias
    }
}

impl SentAttribute {
    fn new(schema: &Json, object_mapping: &Json, attribute_mapping: &Json) -> Self {
        let object_name = text(object_mapping, "targetObjectName");
        let resource_type = object_name.rsplit(':').next().unwrap_or_default();
        let path = text(attribute_mapping, "targetAttributeName");
        let source = match attribute_mapping["source"]["expression"].as_str() {
            Some(expression) => expression.to_owned(),
            None => attribute_mapping["defaultValue"].to_string(),
        };
        let matching_priority = attribute_mapping["matchingPriority"].as_u64();

        Self {
            resource_type: resource_type.to_owned(),
            path: path.to_owned(),
            source: source.replace(['\r', '\n'], " "),
            is_matching: matching_priority.is_some_and(|priority| priority > 0),
            datatype: declared_type(schema, path).to_owned(),
        }
    }

    /// Empty for a core attribute.
    fn urn(&self) -> &str {
        self.path.rsplit_once(':').map_or("", |(urn, _)| urn)
    }

    fn name(&self) -> &str {
        self.path.rsplit(':').next().unwrap_or_default()
    }

    /// The attribute's entry in a mapping's `schemas`.
    fn definition(&self) -> String {
        let datatype = match self.datatype.as_str() {
            "Boolean" => ", type: boolean",
            "Integer" => ", type: integer",
            "DateTime" => ", type: dateTime",
            "Binary" => ", type: binary",
            _ => "",
        };
        format!("{{ name: {}{datatype} }}", self.name())
    }
}

/// The type that the schema declares for an attribute, or an empty string.
fn declared_type<'a>(schema: &'a Json, name: &str) -> &'a str {
    array(schema, "directories")
        .iter()
        .flat_map(|directory| array(directory, "objects"))
        .flat_map(|object| array(object, "attributes"))
        .find(|attribute| attribute["name"] == name)
        .map_or("", |attribute| text(attribute, "type"))
}

fn suggest_rule(path: &str) -> String {
    let path = path.replace(ENTERPRISE_PREFIX, "enterprise:");
    let reference = match path.as_str() {
        "enterprise:manager" | "members" => ", refers_to: User",
        _ => "",
    };
    let path = yaml_scalar(&path);
    format!("- {{ scim: {path}, backend: FIELD{reference} }}")
}

/// The last distinctive word of a URN, in lower case.
fn alias_for(urn: &str) -> String {
    let is_distinctive = |part: &&str| {
        part.starts_with(char::is_alphabetic)
            && part.chars().all(char::is_alphanumeric)
            && !["User", "Group", "extension"].contains(part)
    };
    urn.rsplit(':')
        .find(is_distinctive)
        .unwrap_or("custom")
        .to_ascii_lowercase()
}

fn array<'a>(json: &'a Json, name: &str) -> &'a [Json] {
    json[name].as_array().map_or(&[], Vec::as_slice)
}

fn text<'a>(json: &'a Json, name: &str) -> &'a str {
    json[name].as_str().unwrap_or_default()
}
