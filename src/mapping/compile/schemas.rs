//! The schemas that a mapping can use, and the resource types that it makes of them.

use std::path::Path;

use indexmap::IndexMap;

use crate::config::{Diagnostic, Document, Located, Position, Problems, Shorthand};
use crate::mapping::file::{MappingFile, ResourceFile, RuleFile};
use crate::scim::schema::Standard;
use crate::scim::{ResourceType, Schema};
use crate::text::{did_you_mean, strip_prefix_ignoring_case};

const ENTERPRISE: &str = "enterprise";
const RESERVED_ENDPOINTS: [&str; 5] = [
    "Me",
    "Bulk",
    "Schemas",
    "ResourceTypes",
    "ServiceProviderConfig",
];

pub struct Library {
    by_short_name: IndexMap<String, Schema>,
    /// Of all the schema files.
    pub text: String,
}

/// Each with its schema's URN.
#[derive(Debug)]
pub struct ShortNames(Vec<(String, String)>);

impl ShortNames {
    /// A path with its short schema name spelled out.
    pub fn expand(&self, path: &str) -> String {
        let expanded = self.0.iter().find_map(|(short_name, urn)| {
            Some(format!(
                "{urn}:{}",
                strip_prefix_ignoring_case(path, short_name)?.strip_prefix(':')?
            ))
        });
        expanded.unwrap_or_else(|| path.to_owned())
    }
}

impl Library {
    pub fn load(
        file: &MappingFile,
        document: &Document,
        read: &dyn Fn(&Path) -> Result<Document, Problems>,
        faults: &mut Vec<Diagnostic>,
    ) -> Result<Self, Problems> {
        let mut library = Self {
            by_short_name: IndexMap::from([(ENTERPRISE.to_owned(), Standard::Enterprise.schema())]),
            text: String::new(),
        };
        for (short_name, entry) in &file.schemas {
            let schema = match &entry.value {
                Shorthand::Full(schema) => schema.clone(),
                Shorthand::Short(path) => {
                    let source = read(&document.folder().join(path))?;
                    library.text.push_str(&source.text);
                    parse_schema(&source)?
                }
            };
            faults.extend(
                schema
                    .flaws()
                    .into_iter()
                    .map(|flaw| (entry.position, flaw)),
            );
            library.by_short_name.insert(short_name.clone(), schema);
        }
        Ok(library)
    }

    pub fn short_names(&self) -> ShortNames {
        ShortNames(
            self.by_short_name
                .iter()
                .map(|(name, schema)| (name.clone(), schema.id.clone()))
                .collect(),
        )
    }

    pub fn unknown(&self, short_name: &str) -> String {
        format!(
            "there is no schema `{short_name}` under `schemas`{}",
            did_you_mean(short_name, self.by_short_name.keys())
        )
    }

    pub fn resource_type(
        &self,
        name: &Located<String>,
        file: &ResourceFile,
        faults: &mut Vec<Diagnostic>,
    ) -> Option<ResourceType> {
        let mut named = |short_name: &Located<String>| {
            let found = self.by_short_name.get(short_name.as_str());
            faults.extend(
                found
                    .is_none()
                    .then(|| (short_name.position, self.unknown(short_name))),
            );
            found
        };
        let mut extensions: Vec<&Schema> = file.extensions.iter().filter_map(&mut named).collect();
        let core = match (&file.schema, name.as_str()) {
            (Some(short_name), _) => named(short_name)?.clone(),
            (None, "User") => Standard::User.schema(),
            (None, "Group") => Standard::Group.schema(),
            (None, _) => {
                let is_it = |(short_name, schema): &(&String, &Schema)| {
                    [short_name, &schema.name]
                        .iter()
                        .any(|own| own.eq_ignore_ascii_case(name))
                };
                let Some((_, schema)) = self.by_short_name.iter().find(is_it) else {
                    let hint = did_you_mean(name, ["User", "Group"]);
                    faults.push((
                        name.position,
                        format!("a custom resource type needs a `schema` from those under `schemas`{hint}"),
                    ));
                    return None;
                };
                schema.clone()
            }
        };
        for (short_name, schema) in &self.by_short_name {
            let is_used = short_name == ENTERPRISE && name.as_str() == "User"
                || file
                    .attributes
                    .iter()
                    .any(|rule| mentions(rule, short_name, schema));
            if is_used
                && schema.id != core.id
                && !extensions.iter().any(|known| known.id == schema.id)
            {
                extensions.push(schema);
            }
        }
        let endpoint = file.endpoint.as_ref().map_or_else(
            || format!("{}s", name.value),
            |path| path.trim_matches('/').to_owned(),
        );
        let is_word = |text: &str| {
            !text.is_empty()
                && text
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        if !is_word(name)
            || !is_word(&endpoint)
            || RESERVED_ENDPOINTS
                .iter()
                .any(|reserved| reserved.eq_ignore_ascii_case(&endpoint))
        {
            let place = file
                .endpoint
                .as_ref()
                .map_or(name.position, |path| path.position);
            faults.push((
                place,
                "a resource type's name and endpoint are each one word, and not one of the protocol's own".to_owned(),
            ));
        }
        Some(ResourceType::new(
            name,
            &endpoint,
            core,
            extensions.into_iter().cloned().collect(),
        ))
    }
}

/// Whether a rule names an attribute of the schema, by its short name or its URN.
fn mentions(rule: &RuleFile, short_name: &str, schema: &Schema) -> bool {
    let paths = rule
        .scim
        .iter()
        .map(|path| path.as_str())
        .chain(rule.write.iter().flat_map(|write| write.split('[').skip(1)));
    paths.into_iter().any(|path| {
        [short_name, &schema.id].iter().any(|prefix| {
            strip_prefix_ignoring_case(path, prefix).is_some_and(|rest| rest.starts_with(':'))
        })
    })
}

/// JSON is read leniently, since documents from elsewhere carry `meta` and keys of their own.
fn parse_schema(source: &Document) -> Result<Schema, Problems> {
    if !source.text.trim_start().starts_with('{') {
        return source.parse(None);
    }
    serde_json::from_str(&source.text).map_err(|error| {
        let message = error.to_string();
        let message = message
            .rsplit_once(" at line ")
            .map_or(message.as_str(), |(message, _)| message);
        source.problem_at(
            Position {
                line: error.line().max(1),
                column: error.column().max(1),
            },
            format!("not a SCIM schema: {message}"),
        )
    })
}
