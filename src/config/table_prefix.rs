//! Replaces `${table_prefix}` in a mapping's text, so that one mapping serves every installation of
//! an application.
//!
//! The replacement is made before the text is compiled, so it also reaches SQL statements, the names
//! of fields, and constants.

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::{Document, Position, Problems};

const VARIABLE: &str = "${table_prefix}";

/// Letters, digits and `_` only, because it is pasted into YAML and into SQL. It may be empty.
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

    /// Returns the mapping with this prefix in place of the variable.
    pub fn apply(&self, document: &Document) -> Document {
        Document {
            path: document.path.clone(),
            text: document.text.replace(VARIABLE, &self.0),
        }
    }
}

/// The one key of a mapping file that is read before the others.
#[derive(Deserialize)]
struct Declaration {
    table_prefix: Option<TablePrefix>,
    /// Without this, the other keys would be reported as unknown.
    #[serde(flatten)]
    _others: IgnoredAny,
}

impl Document {
    /// Returns the mapping with its own prefix in place of the variable.
    pub fn with_default_table_prefix(&self) -> Result<Self, Problems> {
        let Some(offset) = self.text.find(VARIABLE) else {
            return Ok(self.clone());
        };
        let declaration: Declaration = self.parse(None)?;
        let Some(prefix) = declaration.table_prefix else {
            let position = Position::after(&self.text[..offset]);
            let message = "declare the default at the top of the file, as `table_prefix: app_` or \
                       `table_prefix: \"\"`";
            return Err(self.problem_at(position, message));
        };
        Ok(prefix.apply(self))
    }
}
