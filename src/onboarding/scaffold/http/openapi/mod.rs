//! Reads the operations of an OpenAPI 2 or 3 document. It is the only evidence about writes.

mod locate;
mod schema;

use serde_json::Value as Json;

pub use locate::find;
pub use schema::{Body, Property};

use crate::config::Document;

const METHODS: [&str; 5] = ["get", "post", "put", "patch", "delete"];

pub struct OpenApi {
    /// Where it was read, for messages.
    pub source: String,
    root: Json,
}

pub struct Operation {
    pub method: String,
    /// Below the tenant's `url`. Its first parameter is `{id}`, and its second `{member}`.
    pub path: String,
    /// The document's own name for the path's first parameter, which is `{id}` in `path`.
    pub first_parameter: String,
    /// The same, for its last parameter.
    pub last_parameter: String,
    /// The names of its query parameters.
    pub query: Vec<String>,
    pub body: Body,
    /// The names of the properties that a successful answer may have.
    pub answered: Vec<String>,
}

impl OpenApi {
    /// `text` is JSON or YAML.
    pub fn parse(source: &str, text: &str) -> Result<Self, String> {
        let document = Document {
            path: source.into(),
            text: text.to_owned(),
        };
        let root: Json = match serde_json::from_str(text) {
            Ok(root) => root,
            Err(_) => document.parse(None).map_err(|problems| {
                let reason = problems.0.first().map(|it| it.message.as_str());
                format!("{source} cannot be read: {}", reason.unwrap_or_default())
            })?,
        };

        let has_version = !root["openapi"].is_null() || !root["swagger"].is_null();
        if !has_version || !root["paths"].is_object() {
            return Err(format!("{source} is not an OpenAPI document"));
        }
        let source = source.to_owned();
        Ok(Self { source, root })
    }

    /// The operations below the tenant's `url`. `base_path` is the path of that URL, and `list_path`
    /// leads from there to the list of users. Empty if the document lacks that list.
    ///
    /// The document's `servers` are not used, since they seldom name the host that is really there.
    pub fn operations(&self, base_path: &str, list_path: &str) -> Vec<Operation> {
        let Some(base) = self.documented_base(base_path, list_path) else {
            return Vec::new();
        };
        let mut operations = Vec::new();
        for (path, item) in self.paths() {
            let steps = segments(path);
            let is_below =
                steps.len() > base.len() && steps.iter().zip(&base).all(|(a, b)| is_same(a, b));
            if is_below {
                let slash = if path.ends_with('/') { "/" } else { "" };
                let relative = format!("/{}{slash}", steps[base.len()..].join("/"));
                let item = schema::resolve(&self.root, item);
                operations.extend(
                    METHODS
                        .iter()
                        .filter_map(|it| self.operation(it, &relative, item)),
                );
            }
        }
        operations
    }

    fn paths(&self) -> impl Iterator<Item = (&String, &Json)> {
        self.root["paths"].as_object().into_iter().flatten()
    }

    /// The segments that stand for the tenant's `url` in the document's paths.
    fn documented_base(&self, base_path: &str, list_path: &str) -> Option<Vec<&str>> {
        let own = segments(list_path);
        let real_base = segments(base_path);
        let mut bases = Vec::new();
        for (path, _) in self.paths() {
            let steps = segments(path);
            let (base, ending) = steps.split_at(steps.len().saturating_sub(own.len()));
            if ending != own {
                continue;
            }
            let mut pairs = base.iter().rev().zip(real_base.iter().rev());
            let fits = pairs.all(|(step, real)| step == real || is_parameter(step));
            if fits && base.len() <= real_base.len() {
                bases.push(base.to_vec());
            }
        }
        let rank = |base: &Vec<&str>| {
            let parameters = base.iter().filter(|step| is_parameter(step)).count();
            (base.len() - parameters, std::cmp::Reverse(parameters))
        };
        bases.into_iter().max_by_key(rank)
    }

    /// `None` if the path lacks this method, or has more than two parameters.
    fn operation(&self, method: &str, path: &str, item: &Json) -> Option<Operation> {
        let operation = item.get(method)?;
        let mut placeholders = ["{id}", "{member}"].into_iter();
        let mut names = Vec::new();
        let mut steps = Vec::new();
        for step in path.split('/') {
            match step.strip_prefix('{').and_then(|rest| rest.split_once('}')) {
                Some((name, ending)) => {
                    names.push(name.to_owned());
                    steps.push(format!("{}{ending}", placeholders.next()?));
                }
                None => steps.push(step.to_owned()),
            }
        }

        let lists = [&item["parameters"], &operation["parameters"]];
        let parameters = lists.into_iter().filter_map(Json::as_array).flatten();
        let parameters = Vec::from_iter(parameters.map(|it| schema::resolve(&self.root, it)));
        let in_query = parameters.iter().filter(|it| it["in"] == "query");
        Some(Operation {
            method: method.to_ascii_uppercase(),
            path: steps.join("/"),
            first_parameter: names.first().cloned().unwrap_or_default(),
            last_parameter: names.pop().unwrap_or_default(),
            query: in_query
                .filter_map(|it| Some(it["name"].as_str()?.to_owned()))
                .collect(),
            body: Body::of(&self.root, operation, &parameters),
            answered: schema::answered_names(&self.root, operation),
        })
    }
}

fn segments(path: &str) -> Vec<&str> {
    path.split('/').filter(|step| !step.is_empty()).collect()
}

fn is_parameter(step: &str) -> bool {
    step.starts_with('{')
}

/// A document may give one parameter different names in different paths.
fn is_same(first: &str, second: &str) -> bool {
    first == second || (is_parameter(first) && is_parameter(second))
}
