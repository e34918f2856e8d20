//! Reads the YAML files that operators write, and says where they are wrong.
//!
//! A scalar stays text until a typed field asks for it, so `NO` and `01234` mean what they say.

mod de;
mod problem;
mod substitute;
mod tree;
mod values;

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

pub use problem::{Position, Problem, Problems};
pub use substitute::Variables;
pub use values::{FormatVersion, Interval, Literal, Located, OneOrMany, Secret, Shorthand, Size};

/// A file's text, and the name under which its problems are reported.
#[derive(Debug, Clone)]
pub struct Document {
    pub path: PathBuf,
    pub text: String,
}

impl Document {
    pub fn read(path: &Path) -> Result<Self, Problems> {
        match read_text(path) {
            Ok(text) => Ok(Self {
                path: path.to_owned(),
                text,
            }),
            Err((place, message)) => Err(Self {
                path: path.to_owned(),
                text: String::new(),
            }
            .problem_at(place, message)),
        }
    }

    /// Parses the file. With `variables`, `${env:NAME}` and `${file:PATH}` are replaced in every value first.
    pub fn parse<T: DeserializeOwned>(&self, variables: Option<&Variables>) -> Result<T, Problems> {
        let (value, faults) = self.parse_most(variables)?;
        if faults.is_empty() {
            Ok(value)
        } else {
            Err(self.problems(faults))
        }
    }

    /// The same without the parts that are wrong, so that the others can be checked further in the same run.
    pub fn parse_most<T: DeserializeOwned>(
        &self,
        variables: Option<&Variables>,
    ) -> Result<(T, Vec<Diagnostic>), Problems> {
        let mut root =
            tree::parse(&self.text).map_err(|(place, message)| self.problem_at(place, message))?;
        let mut faults = Vec::new();
        if let Some(variables) = variables {
            substitute::apply(&mut root, variables, self.folder(), &mut faults);
        }
        match de::from_tree(&root, &mut faults) {
            Some(value) => Ok((value, faults)),
            None => Err(self.problems(faults)),
        }
    }

    /// Each item of a top-level list, whatever is wrong elsewhere: its value if it is sound, and the texts in it.
    /// Without the list, the whole file is one unsound item. `None` if it is not YAML.
    pub fn parse_items<T: DeserializeOwned>(
        &self,
        key: &str,
        variables: &Variables,
    ) -> Option<Vec<(Option<T>, Vec<String>)>> {
        let mut root = tree::parse(&self.text).ok()?;
        substitute::apply(&mut root, variables, self.folder(), &mut Vec::new());
        let tree::Content::Map(entries) = &root.content else {
            return None;
        };
        let list = entries
            .iter()
            .find(|(name, _)| name.text() == Some(key))
            .map(|(_, list)| &list.content);
        let Some(tree::Content::List(items)) = list else {
            return Some(vec![(None, root.texts())]);
        };
        let read = |item: &tree::Node| {
            let mut faults = Vec::new();
            (
                de::from_tree(item, &mut faults).filter(|_| faults.is_empty() && item.is_sound()),
                item.texts(),
            )
        };
        Some(items.iter().map(read).collect())
    }

    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new("."))
    }

    pub fn problem_at(&self, place: Position, message: impl Into<String>) -> Problems {
        self.problems(vec![(place, message.into())])
    }

    pub fn problems(&self, mut faults: Vec<Diagnostic>) -> Problems {
        faults.sort_by_key(|(place, _)| *place);
        faults.dedup();
        Problems(
            faults
                .into_iter()
                .map(|(place, message)| Problem::new(self, place, message))
                .collect(),
        )
    }
}

/// A problem whose file is not yet named.
pub type Diagnostic = (Position, String);

/// Reads text as editors save it: UTF-8, or UTF-8 or UTF-16 behind a byte-order mark.
fn read_text(path: &Path) -> Result<String, Diagnostic> {
    let bytes = std::fs::read(path)
        .map_err(|error| (Position::START, format!("cannot be read: {error}")))?;
    let (text, encoding, malformed) = encoding_rs::UTF_8.decode(&bytes);
    let bad =
        text.find(|letter| letter == '\0' || (malformed && letter == char::REPLACEMENT_CHARACTER));
    match bad {
        Some(offset) => Err((
            Position::after(&text[..offset]),
            format!("is not valid {} text; save it as UTF-8", encoding.name()),
        )),
        None => Ok(text.into_owned()),
    }
}

#[cfg(test)]
mod tests;
