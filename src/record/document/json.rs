//! JSONPath. Any query can read, and one that leads to a single place can also write.

use std::slice;

use jsonpath_rust::parser::model::{
    Comparable, Comparison, Filter, FilterAtom, JpQuery, Literal, Segment, Selector, SingularQuery,
    SingularQuerySegment,
};
use jsonpath_rust::parser::parse_json_path;
use jsonpath_rust::query::js_path_process;
use serde_json::{Map, Number, Value as Json};

use super::mask::{Places, place_of};
use super::{Node, Put};
use crate::record::Scalar;

/// Writing at an index fills the array with nulls up to it, so a larger index can only be read.
const MAX_WRITTEN_INDEX: usize = 100;

#[derive(Debug, Clone)]
pub enum JsonPath {
    /// A simple path, which can be read and written.
    Steps(Vec<Step>),
    /// Any other query, which can only be read.
    Query(JpQuery),
}

#[derive(Debug, Clone)]
pub enum Step {
    Member(String),
    Index(usize),
    /// Selects the array items whose member of this name has this value: `[?@.type == 'work']`.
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
    /// Parses a path. The leading `$.` may be left out.
    pub fn parse(text: &str) -> Result<Self, String> {
        // Dotted names are taken as written, even those that JSONPath would need quotes for.
        if is_dotted_names(text) {
            let names = text.split_terminator('.');
            let steps = names.map(|name| Step::Member(name.to_owned())).collect();
            return Ok(Self::Steps(steps));
        }

        let root = match text.as_bytes() {
            [b'$', ..] => "",
            [b'[', ..] => "$",
            _ => "$.",
        };
        let query = parse_json_path(&[root, text].concat()).map_err(|_| {
            format!("`{text}` is not a JSONPath such as `name.first` or `$.emails[0]`")
        })?;

        let steps: Option<Vec<Step>> = query.segments.iter().map(Step::from_segment).collect();
        Ok(steps.map_or(Self::Query(query), Self::Steps))
    }

    pub fn is_writable(&self) -> bool {
        matches!(self, Self::Steps(_))
    }

    /// Whether the path selects the whole document.
    pub fn is_root(&self) -> bool {
        matches!(self, Self::Steps(steps) if steps.is_empty())
    }

    /// Whether the first step selects this member.
    pub fn starts_at(&self, member: &str) -> bool {
        let Self::Steps(steps) = self else {
            return false;
        };
        matches!(steps.first(), Some(Step::Member(name)) if name == member)
    }

    /// Returns the first scalar that the path selects.
    pub fn value(&self, root: &Json) -> Option<Scalar> {
        self.select(root).into_iter().find_map(|found| match found {
            Json::String(text) => Some(Scalar::Text(text.clone())),
            Json::Number(number) => Some(Scalar::Number(number.clone())),
            Json::Bool(flag) => Some(Scalar::Bool(*flag)),
            Json::Null | Json::Array(_) | Json::Object(_) => None,
        })
    }

    pub fn node<'a>(&self, root: &'a Json) -> Option<&'a Json> {
        self.select(root).into_iter().next()
    }

    /// The path up to its last step into an array, and whether that step is by a label.
    pub fn item(&self) -> Option<(Self, bool)> {
        let Self::Steps(steps) = self else {
            return None;
        };
        let last = steps
            .iter()
            .rposition(|step| !matches!(step, Step::Member(_)))?;
        let is_labelled = matches!(steps[last], Step::Where(..));
        Some((Self::Steps(steps[..=last].to_vec()), is_labelled))
    }

    /// Whether the first selected item has text, other than in the member that labels it.
    pub fn has_text_beside_label(&self, root: &Json) -> bool {
        match (self, self.node(root)) {
            (Self::Steps(steps), Some(Json::Object(members)))
                if let Some(Step::Where(label, _)) = steps.last() =>
            {
                members
                    .iter()
                    .any(|(name, value)| name != label && has_text(value))
            }
            (_, item) => item.is_some_and(has_text),
        }
    }

    /// Returns the items of the list at the path, or `None` if there is no list. Null counts as an
    /// empty list, and any other value that is not an array as a list of one.
    pub fn items<'a>(&self, root: &'a Json) -> Option<Vec<&'a Json>> {
        let selected = self.select(root);
        let exists = match self {
            // A filter that matches nothing still shows that the list is there.
            Self::Steps(steps) if let [parents @ .., Step::Where(..)] = steps.as_slice() => {
                walk(parents, root).iter().any(|parent| parent.is_array())
            }
            Self::Query(query) if selected.is_empty() => picks_none_of_a_collection(query, root),
            _ => !selected.is_empty(),
        };
        if !exists {
            return None;
        }

        let items = selected.into_iter().flat_map(|value| match value {
            Json::Array(items) => items.as_slice(),
            single => slice::from_ref(single),
        });
        Some(items.filter(|item| !item.is_null()).collect())
    }

    /// Whether the member at the path is null, while one of its siblings is not.
    pub fn is_displaced(&self, root: &Json) -> bool {
        let Self::Steps(steps) = self else {
            return false;
        };
        let [parents @ .., Step::Member(name)] = steps.as_slice() else {
            return false;
        };

        let has_only_others = |parent: &Map<String, Json>| {
            parent.get(name).is_some_and(Json::is_null) && !parent.values().all(Json::is_null)
        };
        walk(parents, root)
            .into_iter()
            .filter_map(Json::as_object)
            .any(has_only_others)
    }

    /// Writes at the path. A path that is not writable does nothing.
    pub fn put(&self, root: &mut Json, put: Put<'_>) {
        let Self::Steps(steps) = self else {
            return;
        };

        let value = match put {
            Put::Value(value) => {
                let current = walk(steps, root).first().copied();
                to_json_like(current, value)
            }
            Put::Node(Node::Json(json)) => json.clone(),
            Put::Node(Node::Xml(_)) | Put::Null => Json::Null,
            Put::Remove => return remove(steps, root),
        };
        *walk_or_create(steps, root) = value;
    }

    /// Replaces the list at the path. A path that ends in a label stands for the items that have
    /// it: the others stay, and new items get it.
    pub fn put_items(&self, root: &mut Json, mut items: Vec<Json>) {
        let Self::Steps(steps) = self else {
            return;
        };
        let [parents @ .., Step::Where(name, label)] = steps.as_slice() else {
            *walk_or_create(steps, root) = Json::Array(items);
            return;
        };

        for members in items.iter_mut().filter_map(Json::as_object_mut) {
            if !members.contains_key(name) {
                members.shift_insert(0, name.clone(), label.clone());
            }
        }
        let list = walk_or_create(parents, root);
        let mut replacements = items.into_iter();
        let mut all = Vec::new();
        for item in take_items(list) {
            if item.get(name) == Some(label) {
                all.extend(replacements.next());
            } else {
                all.push(item);
            }
        }
        all.extend(replacements);
        *list = Json::Array(all);
    }

    /// Adds the values that the path selects to `places`, and the labels on its way to `labels`.
    pub(super) fn add_places(&self, root: &Json, places: &mut Places, labels: &mut Places) {
        places.extend(self.select(root).into_iter().map(place_of));

        let Self::Steps(steps) = self else {
            return;
        };
        for (index, step) in steps.iter().enumerate() {
            if let Step::Where(name, _) = step {
                let items = walk(&steps[..=index], root).into_iter();
                labels.extend(items.filter_map(|item| item.get(name)).map(place_of));
            }
        }
    }

    fn select<'a>(&self, root: &'a Json) -> Vec<&'a Json> {
        match self {
            Self::Steps(steps) => walk(steps, root),
            Self::Query(query) => {
                let matches = js_path_process(query, root).unwrap_or_default();
                matches.into_iter().map(|found| found.val).collect()
            }
        }
    }
}

fn has_text(value: &Json) -> bool {
    match value {
        Json::String(text) => !text.is_empty(),
        Json::Array(items) => items.iter().any(has_text),
        Json::Object(members) => members.values().any(has_text),
        Json::Null | Json::Bool(_) | Json::Number(_) => false,
    }
}

/// Whether the path is empty, or only member names with a dot between each two.
fn is_dotted_names(text: &str) -> bool {
    if text.contains(['$', '[', '*']) {
        return false;
    }
    text.is_empty() || text.split('.').all(|name| !name.is_empty())
}

/// Converts a value to the JSON type of the one that it replaces, if that loses nothing. SCIM uses
/// text for many things that an API keeps as numbers.
fn to_json_like(current: Option<&Json>, value: &Scalar) -> Json {
    match (current, value.text().parse::<Number>()) {
        (Some(Json::Number(_)), Ok(number)) if number.to_string() == value.text() => number.into(),
        (Some(Json::String(text)), _) if !text.is_empty() => value.text().into(),
        _ => to_json(value),
    }
}

/// Returns every node that the steps select.
fn walk<'a>(steps: &[Step], root: &'a Json) -> Vec<&'a Json> {
    let mut nodes = vec![root];
    for step in steps {
        let children = nodes.into_iter().flat_map(|node| step.select(node));
        nodes = children.collect();
    }
    nodes
}

/// Returns the first node that the steps select, and creates whatever is missing on the way.
fn walk_or_create<'a>(steps: &[Step], root: &'a mut Json) -> &'a mut Json {
    let mut node = root;
    for step in steps {
        node = step.get_or_create(node);
    }
    node
}

fn remove(steps: &[Step], root: &mut Json) {
    if walk(steps, root).is_empty() {
        return;
    }
    if let Some((last, parents)) = steps.split_last() {
        last.remove(walk_or_create(parents, root));
    }
}

/// Whether the query's first wildcard or filter is applied to a collection, and picks nothing from
/// it. A collection is an array, or a named object that holds only objects.
fn picks_none_of_a_collection(query: &JpQuery, root: &Json) -> bool {
    let picks = |segment: &Segment| {
        matches!(
            segment,
            Segment::Selector(Selector::Wildcard | Selector::Filter(_))
        )
    };
    let Some(position) = query.segments.iter().position(picks) else {
        return false;
    };
    let select_first =
        |count: usize| JsonPath::Query(JpQuery::new(query.segments[..count].to_vec())).select(root);

    let is_collection = |parent: &Json| match parent {
        Json::Array(_) => true,
        // The whole answer might be `{}` or `{"error": {...}}`.
        Json::Object(members) => position > 0 && members.values().all(Json::is_object),
        _ => false,
    };
    select_first(position).into_iter().any(is_collection) && select_first(position + 1).is_empty()
}

impl Step {
    /// Returns `None` for a segment that cannot be written through.
    fn from_segment(segment: &Segment) -> Option<Self> {
        let Segment::Selector(selector) = segment else {
            return None;
        };

        match selector {
            Selector::Name(name) => unquote(name).map(Self::Member),
            Selector::Index(index) => {
                let index = usize::try_from(*index).ok()?;
                (index <= MAX_WRITTEN_INDEX).then_some(Self::Index(index))
            }
            Selector::Filter(filter) => Self::from_filter(filter),
            Selector::Wildcard | Selector::Slice(..) => None,
        }
    }

    /// Accepts only the form `@.name == literal`.
    fn from_filter(mut filter: &Filter) -> Option<Self> {
        // Look through any parentheses.
        while let Filter::Atom(FilterAtom::Filter { expr, not: false }) = filter {
            filter = expr;
        }

        let Filter::Atom(FilterAtom::Comparison(comparison)) = filter else {
            return None;
        };
        let Comparison::Eq(
            Comparable::SingularQuery(SingularQuery::Current(path)),
            Comparable::Literal(literal),
        ) = comparison.as_ref()
        else {
            return None;
        };
        let [SingularQuerySegment::Name(name)] = path.as_slice() else {
            return None;
        };

        let value = match literal {
            Literal::String(text) => text.as_str().into(),
            Literal::Int(number) => (*number).into(),
            Literal::Bool(flag) => (*flag).into(),
            Literal::Float(_) | Literal::Null => return None,
        };
        Some(Self::Where(unquote(name)?, value))
    }

    fn select<'a>(&self, parent: &'a Json) -> Vec<&'a Json> {
        match (self, parent) {
            (Self::Member(name), _) => Vec::from_iter(parent.get(name)),
            (Self::Index(index), _) => Vec::from_iter(parent.get(index)),
            (Self::Where(name, value), Json::Array(items)) => items
                .iter()
                .filter(|item| item.get(name) == Some(value))
                .collect(),
            (Self::Where(..), _) => Vec::new(),
        }
    }

    /// Returns the first child that the step selects, and creates it if it is missing. A parent of
    /// the wrong type is replaced by an empty object or array.
    fn get_or_create<'a>(&self, parent: &'a mut Json) -> &'a mut Json {
        match self {
            Self::Member(name) => {
                if !parent.is_object() {
                    *parent = Json::Object(Map::new());
                }
                &mut parent[name]
            }
            Self::Index(index) => {
                let mut items = take_items(parent);
                if items.len() <= *index {
                    items.resize(index + 1, Json::Null);
                }
                *parent = Json::Array(items);
                &mut parent[*index]
            }
            Self::Where(name, value) => {
                let mut items = take_items(parent);
                let found = items.iter().position(|item| item.get(name) == Some(value));
                let index = found.unwrap_or(items.len());
                if found.is_none() {
                    items.push(Json::from_iter([(name, value.clone())]));
                }
                *parent = Json::Array(items);
                &mut parent[index]
            }
        }
    }

    fn remove(&self, parent: &mut Json) {
        match (self, parent) {
            (Self::Member(name), Json::Object(members)) => {
                members.shift_remove(name);
            }
            (Self::Index(index), Json::Array(items)) if *index < items.len() => {
                items.remove(*index);
            }
            (Self::Where(name, value), Json::Array(items)) => {
                items.retain(|item| item.get(name) != Some(value));
            }
            _ => {}
        }
    }
}

/// Moves the items out of an array. Any other value has none.
fn take_items(value: &mut Json) -> Vec<Json> {
    match value.take() {
        Json::Array(items) => items,
        _ => Vec::new(),
    }
}

/// Strips the quotes that the JSONPath parser leaves on a name. Escapes are not supported.
fn unquote(name: &str) -> Option<String> {
    if name.contains('\\') {
        return None;
    }
    Some(name.trim().trim_matches(['\'', '"']).to_owned())
}
