//! The API that is being examined: how to reach it, and what its OpenAPI document says.

use url::Url;

use super::openapi::Operation;
use super::prober::Prober;
use crate::text::percent_encode;

pub struct Api<'a> {
    pub prober: &'a Prober,
    /// The tenant's `url`, without a final slash.
    pub base: String,
    /// Those below `base`. Empty without a document.
    pub operations: Vec<Operation>,
}

impl Api<'_> {
    pub fn is_documented(&self) -> bool {
        !self.operations.is_empty()
    }

    /// `target` is a path below the base, perhaps with a query.
    pub fn url(&self, target: &str) -> Option<Url> {
        Url::parse(&format!("{}{target}", self.base)).ok()
    }

    /// The URL of a target with this key in place of `{id}`.
    pub fn url_of(&self, target: &str, key: &str) -> Option<Url> {
        // These would lead out of the collection.
        if key == "." || key == ".." {
            return None;
        }
        self.url(&target.replace("{id}", &percent_encode(key)))
    }

    /// A final slash or `.json` makes no difference.
    pub fn operation(&self, method: &str, path: &str) -> Option<&Operation> {
        let mut operations = self.operations.iter();
        operations.find(|it| it.method == method && bare(&it.path) == bare(path))
    }

    /// The documented parameters of a list.
    pub fn parameters(&self, path: &str) -> &[String] {
        let operation = self.operation("GET", path);
        operation.map_or(&[], |operation| operation.query.as_slice())
    }

    /// The documented operations one step below a path, each with the name of that step.
    pub fn operations_below(&self, path: &str) -> Vec<(&str, &Operation)> {
        let parent = format!("{}/", bare(path));
        let mut below = Vec::new();
        for operation in &self.operations {
            let name = bare(&operation.path).strip_prefix(&parent);
            below.extend(
                name.filter(|name| !name.contains('/'))
                    .map(|name| (name, operation)),
            );
        }
        below
    }
}

fn bare(path: &str) -> &str {
    path.trim_end_matches('/').trim_end_matches(".json")
}
