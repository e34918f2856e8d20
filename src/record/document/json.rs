//! JSONPath. Any query reads; one that leads to a single place also writes.

use jsonpath_rust::parser::model::{
    Comparable, Comparison, Filter, FilterAtom, JpQuery, Literal, Segment, Selector, SingularQuery,
    SingularQuerySegment,
};
use jsonpath_rust::parser::parse_json_path;
use jsonpath_rust::query::js_path_process;
use serde_json::{Map, Value as Json};

use super::{Node, Put};
use crate::record::Scalar;

/// Writing at an index fills the array up to it.
const MAX_WRITTEN_INDEX: usize = 100;

#[derive(Debug, Clone)]
pub enum JsonPath {
    Steps(Vec<Step>),
    Query(JpQuery),
}

#[derive(Debug, Clone)]
pub enum Step {
    Member(String),
    Index(usize),
    /// The elements that have this member with this value.
    Where(String, Json),
}

pub fn to_json(value: &Scalar) -> Json {
    match value {
        Scalar::Number(number) => number.clone().into(),
        Scalar::Bool(flag) => (*flag).into(),
        other => other.text().into(),
    }
}

impl JsonPath {
    /// The leading `$.` may be left out.
    pub fn parse(text: &str) -> Result<Self, String> {
        if !text.contains(['$', '[', '*'])
            && (text.is_empty() || text.split('.').all(|name| !name.is_empty()))
        {
            return Ok(Self::Steps(
                text.split_terminator('.')
                    .map(|name| Step::Member(name.to_owned()))
                    .collect(),
            ));
        }
        let root = match text.as_bytes() {
            [b'$', ..] => "",
            [b'[', ..] => "$",
            _ => "$.",
        };
        let query = parse_json_path(&[root, text].concat()).map_err(|_| {
            format!("`{text}` is not a JSONPath such as `name.first` or `$.emails[0]`")
        })?;
        Ok(query
            .segments
            .iter()
            .map(Step::of)
            .collect::<Option<_>>()
            .map_or(Self::Query(query), Self::Steps))
    }

    pub fn is_writable(&self) -> bool {
        matches!(self, Self::Steps(_))
    }

    pub fn enters(&self, member: &str) -> bool {
        matches!(self, Self::Steps(steps) if matches!(steps.first(), Some(Step::Member(name)) if name == member))
    }

    pub fn value(&self, root: &Json) -> Option<Scalar> {
        self.select(root).into_iter().find_map(|found| match found {
            Json::String(text) => Some(Scalar::Text(text.clone())),
            Json::Number(number) => Some(Scalar::Number(number.clone())),
            Json::Bool(flag) => Some(Scalar::Bool(*flag)),
            Json::Null | Json::Array(_) | Json::Object(_) => None,
        })
    }

    /// A value that is no array counts as its only item, and null as none.
    pub fn items<'a>(&self, root: &'a Json) -> Option<Vec<&'a Json>> {
        let found = self.select(root);
        let is_there = match self {
            Self::Steps(steps) if let [parents @ .., Step::Where(..)] = steps.as_slice() => {
                walk(parents, root).iter().any(|parent| parent.is_array())
            }
            _ => !found.is_empty(),
        };
        let items = found.into_iter().flat_map(|one| {
            one.as_array()
                .map_or(std::slice::from_ref(one), Vec::as_slice)
        });
        is_there.then(|| items.filter(|item| !item.is_null()).collect())
    }

    pub fn is_displaced(&self, root: &Json) -> bool {
        let Self::Steps(steps) = self else {
            return false;
        };
        let [parents @ .., Step::Member(name)] = steps.as_slice() else {
            return false;
        };
        let holds_others = |parent: &serde_json::Map<String, Json>| {
            parent.get(name).is_some_and(Json::is_null) && !parent.values().all(Json::is_null)
        };
        walk(parents, root)
            .into_iter()
            .filter_map(Json::as_object)
            .any(holds_others)
    }

    pub fn put(&self, root: &mut Json, put: Put<'_>) {
        let Self::Steps(steps) = self else { return };
        let value = match put {
            Put::Value(value) => in_type_of(walk(steps, root).first().copied(), value),
            Put::Node(Node::Json(json)) => json.clone(),
            Put::Node(Node::Xml(_)) | Put::Null => Json::Null,
            Put::Nothing if walk(steps, root).is_empty() => return,
            Put::Nothing => {
                let Some((last, parents)) = steps.split_last() else {
                    return;
                };
                return last.remove(parents.iter().fold(root, |node, step| step.make(node)));
            }
        };
        *steps.iter().fold(root, |node, step| step.make(node)) = value;
    }

    fn select<'a>(&self, root: &'a Json) -> Vec<&'a Json> {
        match self {
            Self::Steps(steps) => walk(steps, root),
            Self::Query(query) => js_path_process(query, root)
                .into_iter()
                .flatten()
                .map(|found| found.val)
                .collect(),
        }
    }
}

/// SCIM has text for much that an API has numbers for.
fn in_type_of(held: Option<&Json>, value: &Scalar) -> Json {
    match (held, value.text().parse::<serde_json::Number>()) {
        (Some(Json::Number(_)), Ok(number)) if number.to_string() == value.text() => number.into(),
        (Some(Json::String(text)), _) if !text.is_empty() => value.text().into(),
        _ => to_json(value),
    }
}

fn walk<'a>(steps: &[Step], root: &'a Json) -> Vec<&'a Json> {
    steps.iter().fold(vec![root], |nodes, step| {
        let children = |node: &'a Json| match step {
            Step::Member(name) => Vec::from_iter(node.get(name)),
            Step::Index(index) => Vec::from_iter(node.get(index)),
            Step::Where(name, value) => node
                .as_array()
                .into_iter()
                .flatten()
                .filter(|item| item.get(name) == Some(value))
                .collect(),
        };
        nodes.into_iter().flat_map(children).collect()
    })
}

impl Step {
    fn of(segment: &Segment) -> Option<Self> {
        let unquoted = |name: &str| {
            (!name.contains('\\')).then(|| name.trim().trim_matches(['\'', '"']).to_owned())
        };
        let Segment::Selector(selector) = segment else {
            return None;
        };
        let mut filter = match selector {
            Selector::Name(name) => return unquoted(name).map(Self::Member),
            Selector::Index(index) => {
                return usize::try_from(*index)
                    .ok()
                    .filter(|index| *index <= MAX_WRITTEN_INDEX)
                    .map(Self::Index);
            }
            Selector::Filter(filter) => filter,
            Selector::Wildcard | Selector::Slice(..) => return None,
        };
        while let Filter::Atom(FilterAtom::Filter { expr, not: false }) = filter {
            filter = expr;
        }
        let Filter::Atom(FilterAtom::Comparison(comparison)) = filter else {
            return None;
        };
        let Comparison::Eq(
            Comparable::SingularQuery(SingularQuery::Current(path)),
            Comparable::Literal(value),
        ) = comparison.as_ref()
        else {
            return None;
        };
        let [SingularQuerySegment::Name(name)] = path.as_slice() else {
            return None;
        };
        let value = match value {
            Literal::String(text) => text.as_str().into(),
            Literal::Int(number) => (*number).into(),
            Literal::Bool(flag) => (*flag).into(),
            Literal::Float(_) | Literal::Null => return None,
        };
        Some(Self::Where(unquoted(name)?, value))
    }

    /// The child, made if it is missing.
    fn make<'a>(&self, node: &'a mut Json) -> &'a mut Json {
        let mut items = match (self, node.take()) {
            (Self::Member(name), parent) => {
                *node = if parent.is_object() {
                    parent
                } else {
                    Map::new().into()
                };
                return &mut node[name];
            }
            (_, Json::Array(items)) => items,
            _ => Vec::new(),
        };
        let at = match self {
            Self::Where(name, value) => items
                .iter()
                .position(|item| item.get(name) == Some(value))
                .unwrap_or_else(|| {
                    items.push(Json::from_iter([(name, value.clone())]));
                    items.len() - 1
                }),
            Self::Index(index) => *index,
            Self::Member(_) => 0,
        };
        items.resize(items.len().max(at + 1), Json::Null);
        *node = items.into();
        &mut node[at]
    }

    fn remove(&self, parent: &mut Json) {
        match (self, parent) {
            (Self::Member(name), Json::Object(members)) => drop(members.shift_remove(name)),
            (Self::Index(index), Json::Array(items)) if *index < items.len() => {
                drop(items.remove(*index))
            }
            (Self::Where(name, value), Json::Array(items)) => {
                items.retain(|item| item.get(name) != Some(value))
            }
            _ => {}
        }
    }
}
