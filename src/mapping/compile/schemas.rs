//! Loads the schemas that a mapping can use, and builds resource types from them.

use std::path::Path;

use indexmap::IndexMap;

use crate::config::{Diagnostic, Document, Located, Position, Problems, Shorthand};
use crate::mapping::file::{MappingFile, ResourceFile, RuleFile};
use crate::scim::schema::Standard;
use crate::scim::{ResourceType, Schema};
use crate::text::{did_you_mean, strip_prefix_ignoring_case};

/// The short name of the enterprise user extension, which every mapping has.
const ENTERPRISE: &str = "enterprise";

const RESERVED_ENDPOINTS: [&str; 5] = [
    "Me",
    "Bulk",
    "Schemas",
    "ResourceTypes",
    "ServiceProviderConfig",
];

/// The schemas under the mapping's `schemas` key, and the enterprise extension.
pub struct SchemaCatalog {
    by_short_name: IndexMap<String, Schema>,
    /// The text of all the schema files, for the mapping's fingerprint.
    pub file_text: String,
}

/// The short name of each schema, with its URN.
#[derive(Debug)]
pub struct ShortNames(Vec<(String, String)>);

impl ShortNames {
    /// Replaces a short name at the start of a path with its URN.
    pub fn expand(&self, path: &str) -> String {
        for (short_name, urn) in &self.0 {
            if let Some(rest) = strip_schema(path, short_name) {
                return format!("{urn}:{rest}");
            }
        }
        path.to_owned()
    }
}

impl SchemaCatalog {
    pub fn load(
        file: &MappingFile,
        document: &Document,
        read: &dyn Fn(&Path) -> Result<Document, Problems>,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Result<Self, Problems> {
        let mut catalog = Self {
            by_short_name: IndexMap::from([(ENTERPRISE.to_owned(), Standard::Enterprise.schema())]),
            file_text: String::new(),
        };
        for (short_name, entry) in &file.schemas {
            let schema = match &entry.value {
                Shorthand::Full(schema) => schema.clone(),
                Shorthand::Short(path) => {
                    let source = read(&document.folder().join(path))?;
                    catalog.file_text.push_str(&source.text);
                    parse_schema(&source)?
                }
            };
            for message in schema.validation_errors() {
                diagnostics.push((entry.position, message));
            }
            catalog.by_short_name.insert(short_name.clone(), schema);
        }
        Ok(catalog)
    }

    pub fn short_names(&self) -> ShortNames {
        let schemas = self.by_short_name.iter();
        let urns = schemas.map(|(name, schema)| (name.clone(), schema.id.clone()));
        ShortNames(urns.collect())
    }

    /// The message for a short name that is not defined.
    pub fn no_such_schema(&self, short_name: &str) -> String {
        let hint = did_you_mean(short_name, self.by_short_name.keys());
        format!("there is no schema `{short_name}` under `schemas`{hint}")
    }

    /// `None` if the core schema is unknown. Any problem is added to `diagnostics`.
    pub fn resource_type(
        &self,
        name: &Located<String>,
        file: &ResourceFile,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Option<ResourceType> {
        let mut extensions: Vec<Schema> = Vec::new();
        for short_name in &file.extensions {
            match self.get(short_name) {
                Ok(schema) => extensions.push(schema.clone()),
                Err(diagnostic) => diagnostics.push(diagnostic),
            }
        }

        let core = match self.core_schema(name, file) {
            Ok(core) => core,
            Err(diagnostic) => {
                diagnostics.push(diagnostic);
                return None;
            }
        };

        // A schema that a rule mentions is an extension without being listed.
        for (short_name, schema) in &self.by_short_name {
            let is_implied = short_name == ENTERPRISE && name.as_str() == "User";
            let is_mentioned = file
                .attributes
                .iter()
                .any(|rule| mentions(rule, short_name, schema));
            let is_included =
                schema.id == core.id || extensions.iter().any(|known| known.id == schema.id);
            if (is_implied || is_mentioned) && !is_included {
                extensions.push(schema.clone());
            }
        }

        let endpoint = endpoint(name, file, diagnostics);
        Some(ResourceType::new(name, &endpoint, core, extensions))
    }

    fn get(&self, short_name: &Located<String>) -> Result<&Schema, Diagnostic> {
        self.by_short_name
            .get(short_name.as_str())
            .ok_or_else(|| (short_name.position, self.no_such_schema(short_name)))
    }

    fn core_schema(
        &self,
        name: &Located<String>,
        file: &ResourceFile,
    ) -> Result<Schema, Diagnostic> {
        if let Some(short_name) = &file.schema {
            return self.get(short_name).cloned();
        }
        match name.as_str() {
            "User" => return Ok(Standard::User.schema()),
            "Group" => return Ok(Standard::Group.schema()),
            _ => {}
        }

        for (short_name, schema) in &self.by_short_name {
            if short_name.eq_ignore_ascii_case(name) || schema.name.eq_ignore_ascii_case(name) {
                return Ok(schema.clone());
            }
        }
        let hint = did_you_mean(name, ["User", "Group"]);
        let message =
            format!("a custom resource type needs a `schema` from those under `schemas`{hint}");
        Err((name.position, message))
    }
}

/// The resource type's endpoint, without slashes. An invalid one is reported, and still returned.
fn endpoint(
    name: &Located<String>,
    file: &ResourceFile,
    diagnostics: &mut Vec<Diagnostic>,
) -> String {
    let endpoint = match &file.endpoint {
        Some(path) => path.trim_matches('/').to_owned(),
        None => format!("{}s", name.value),
    };

    let is_reserved = RESERVED_ENDPOINTS
        .iter()
        .any(|reserved| reserved.eq_ignore_ascii_case(&endpoint));
    if !is_word(name) || !is_word(&endpoint) || is_reserved {
        let position = file.endpoint.as_ref().unwrap_or(name).position;
        let message = "a resource type's name and endpoint are each one word, and not one of the \
                       protocol's own";
        diagnostics.push((position, message.to_owned()));
    }
    endpoint
}

fn is_word(text: &str) -> bool {
    let is_word_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    !text.is_empty() && text.bytes().all(is_word_byte)
}

/// The rest of a path that starts with this short name or URN and a colon.
fn strip_schema<'a>(path: &'a str, schema: &str) -> Option<&'a str> {
    strip_prefix_ignoring_case(path, schema)?.strip_prefix(':')
}

/// Whether a rule names an attribute of the schema, by its short name or its URN.
fn mentions(rule: &RuleFile, short_name: &str, schema: &Schema) -> bool {
    let own_path = rule.scim.iter().map(|path| path.as_str());
    let expression_paths = rule.write.iter().flat_map(|write| write.split('[').skip(1));
    own_path.chain(expression_paths).any(|path| {
        strip_schema(path, short_name).is_some() || strip_schema(path, &schema.id).is_some()
    })
}

/// YAML is read strictly. JSON is read leniently, because schemas exported from other systems have
/// `meta` and keys of their own.
fn parse_schema(source: &Document) -> Result<Schema, Problems> {
    if !source.text.trim_start().starts_with('{') {
        return source.parse(None);
    }

    serde_json::from_str(&source.text).map_err(|error| {
        let position = Position {
            line: error.line().max(1),
            column: error.column().max(1),
        };
        // serde_json appends the position, which the problem already has.
        let text = error.to_string();
        let message = text
            .rsplit_once(" at line ")
            .map_or(text.as_str(), |(message, _)| message);
        source.problem_at(position, format!("not a SCIM schema: {message}"))
    })
}
