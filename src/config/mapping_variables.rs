//! Replaces `${var:NAME}` and `${table_prefix}` in a mapping, so that one mapping serves every
//! installation of an application.
//!
//! They are replaced in the parsed tree, so a value is never read as YAML. That happens before the
//! mapping is compiled, so it also reaches expressions, SQL statements, paths and constants.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use indexmap::IndexMap;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use regex::{Captures, Regex};
use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use super::tree::{self, Content, Node};
use super::{Diagnostic, Document, Problems, de};
use crate::text::did_you_mean;

/// Matches `${table_prefix}`, and `${var:` up to its closing brace if it has one.
static REFERENCE: LazyLock<Option<Regex>> =
    LazyLock::new(|| Regex::new(r"\$\{table_prefix\}|\$\{var:([^{}\n]*)(\})?").ok());

/// All but the unreserved characters that a value can have.
const ESCAPED_IN_URLS: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

/// Letters, digits and `_` only, because it is pasted into SQL. It may be empty.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub struct TablePrefix(String);

impl TryFrom<String> for TablePrefix {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
        if !text.bytes().all(is_allowed) {
            return Err("a table prefix has only letters, digits and `_`");
        }
        Ok(Self(text))
    }
}

impl TablePrefix {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// Letters, digits, spaces and `-_.,:/@=+` only, so that it cannot end a quoted string in an
/// expression, a path, SQL, JSON or XML, nor make a placeholder. It may be empty.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
pub struct VariableValue(#[schemars(with = "super::Literal")] String);

impl TryFrom<String> for VariableValue {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let is_allowed = |letter: char| letter.is_alphanumeric() || " -_.,:/@=+".contains(letter);
        if !text.chars().all(is_allowed) {
            return Err("a variable's value has only letters, digits, spaces and `-_.,:/@=+`");
        }
        Ok(Self(text))
    }
}

/// The values that a tenant gives to its mapping's variables.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct TenantValues {
    pub table_prefix: Option<TablePrefix>,
    pub variables: BTreeMap<String, VariableValue>,
}

/// The variables that a mapping declares, with their defaults. They are read before its other keys.
#[derive(Debug, Clone, Default, Deserialize)]
pub struct Declarations {
    pub table_prefix: Option<TablePrefix>,
    #[serde(default)]
    pub variables: IndexMap<String, Option<VariableValue>>,
    /// Without this, the other keys would be reported as unknown.
    #[serde(flatten)]
    _others: IgnoredAny,
}

/// A mapping file that was read with its variables replaced.
pub struct Expanded<T> {
    pub file: T,
    /// The problems in the parts that were skipped.
    pub diagnostics: Vec<Diagnostic>,
    /// The file's text with the values in it. It identifies the result, and need not be valid YAML.
    pub text: String,
}

impl Document {
    /// `None` if they cannot be read. [`Self::parse_mapping`] then says why.
    pub fn declarations(&self) -> Option<Declarations> {
        self.parse(None).ok()
    }

    /// Like [`Self::parse_partial`], for a mapping.
    ///
    /// A variable without a value or a default stands for its own name, so that a mapping can be
    /// checked without a tenant.
    pub fn parse_mapping<T: DeserializeOwned>(
        &self,
        values: &TenantValues,
    ) -> Result<Expanded<T>, Problems> {
        let mut root = tree::parse(&self.text).map_err(|error| self.problems(vec![error]))?;

        let mut diagnostics = Vec::new();
        let declared = de::from_tree::<Declarations>(&root, &mut diagnostics);
        let Some(declared) = declared.filter(|_| diagnostics.is_empty()) else {
            return Err(self.problems(diagnostics));
        };

        let scope = Scope { declared, values };
        scope.expand_node(&mut root, &mut diagnostics);
        if !diagnostics.is_empty() {
            return Err(self.problems(diagnostics));
        }

        let Some(file) = de::from_tree(&root, &mut diagnostics) else {
            return Err(self.problems(diagnostics));
        };
        // Any problem that is left is in a comment.
        let (text, _) = scope.expand(&self.text);
        Ok(Expanded {
            file,
            diagnostics,
            text,
        })
    }
}

struct Scope<'a> {
    declared: Declarations,
    values: &'a TenantValues,
}

impl Scope<'_> {
    /// Expands every key and value below a node.
    fn expand_node(&self, node: &mut Node, diagnostics: &mut Vec<Diagnostic>) {
        match &mut node.content {
            Content::Scalar { text, .. } if !text.contains("${") => {}
            Content::Scalar { text, quoted } => {
                let (expanded, problems) = self.expand(text);
                let position = node.position;
                diagnostics.extend(problems.into_iter().map(|problem| (position, problem)));

                // A value is text even if it is spelt like YAML's null.
                *quoted |= matches!(expanded.as_str(), "" | "null");
                *text = expanded;
            }
            Content::List(items) => {
                for item in items {
                    self.expand_node(item, diagnostics);
                }
            }
            Content::Map(entries) => {
                for (key, value) in entries {
                    self.expand_node(key, diagnostics);
                    self.expand_node(value, diagnostics);
                }
            }
            Content::Invalid => {}
        }
    }

    /// Returns the text with its references replaced, and the problem of each that was not.
    fn expand(&self, text: &str) -> (String, Vec<String>) {
        let mut problems = Vec::new();
        let Some(pattern) = REFERENCE.as_ref() else {
            return (text.to_owned(), problems);
        };

        let replace = |reference: &Captures<'_>| {
            let value = match (reference.get(1), reference.get(2)) {
                (None, _) => self.table_prefix(),
                (Some(inside), Some(_)) => self.variable(inside.as_str()),
                (Some(_), None) => Err("`${var:` lacks its closing `}`".to_owned()),
            };
            value.unwrap_or_else(|problem| {
                problems.push(problem);
                reference[0].to_owned()
            })
        };
        let expanded = pattern.replace_all(text, replace).into_owned();
        (expanded, problems)
    }

    fn table_prefix(&self) -> Result<String, String> {
        let given = self.values.table_prefix.as_ref();
        match given.or(self.declared.table_prefix.as_ref()) {
            Some(prefix) => Ok(prefix.0.clone()),
            None => {
                let message = "declare the default at the top of the file, as \
                               `table_prefix: app_` or `table_prefix: \"\"`";
                Err(message.to_owned())
            }
        }
    }

    /// `reference` is `NAME` or `NAME|url`.
    fn variable(&self, reference: &str) -> Result<String, String> {
        let name = reference.strip_suffix("|url").unwrap_or(reference);
        if name.contains('|') {
            return Err("write `${var:NAME}`, or `${var:NAME|url}` in a URL or a form".to_owned());
        }
        let Some(default) = self.declared.variables.get(name) else {
            let hint = did_you_mean(name, self.declared.variables.keys());
            return Err(format!(
                "`{name}` is not declared under `variables` at the top of the file{hint}"
            ));
        };

        let value = self.values.variables.get(name).or(default.as_ref());
        let value = value.map_or(name, |value| value.0.as_str());
        if name == reference {
            Ok(value.to_owned())
        } else {
            Ok(utf8_percent_encode(value, ESCAPED_IN_URLS).to_string())
        }
    }
}
