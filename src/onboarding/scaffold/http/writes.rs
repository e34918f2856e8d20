//! Drafts `create`, `update` and `delete`. No write can be tried, so each comes from the OpenAPI
//! document or is the usual call.
//!
//! Only calls that are harmless if wrong are guessed. A PUT replaces the record, so it is drafted
//! only if reads show all that it takes, or the operator says that nothing is lost.

use super::api::Api;
use super::collection::Collection;
use super::get;
use super::list::call_yaml;
use super::openapi::{Body, Operation, Property};
use super::records::{is_plain_name, top_level};
use crate::onboarding::scaffold::question::choose;
use crate::onboarding::scaffold::vocabulary::{LOGIN, matches_whole};
use crate::onboarding::scaffold::{Ask, Line, Remarks};
use crate::text::yaml_scalar;

/// A field that takes a password as the user types it.
pub const PLAIN_PASSWORD: &str = "(new|plain|user)?(password|passwd|pass|pwd)";
/// Names for a wrapper that is part of every answer, and so says nothing about requests.
const ENVELOPE: &str = "data|results?|response|payload|body|value|item";

pub struct Write {
    method: String,
    path: String,
    pub body: Body,
    is_documented: bool,
    /// Further keys of the call, in YAML.
    keys: Vec<String>,
    /// Why it is switched off.
    obstacle: Option<String>,
}

pub struct Writes {
    create: Option<Write>,
    update: Option<Write>,
    delete: Option<Write>,
    /// The fields that a whole record is sent back without.
    omit: Vec<String>,
    /// `create` lacks fields that `update` takes, so it is followed by that.
    completes_create: bool,
}

impl Write {
    fn usual(method: &str, path: &str, body: &Body) -> Self {
        Self {
            method: method.to_owned(),
            path: path.to_owned(),
            body: body.clone(),
            is_documented: false,
            keys: Vec::new(),
            obstacle: None,
        }
    }

    /// Switches off a call about one record, unless its path is known to take the key.
    fn guard_path(mut self, api: &Api<'_>, operation: &Operation, collection: &Collection) -> Self {
        if collection.is_key_of(api, operation) {
            return self;
        }
        let parameter = &operation.first_parameter;
        let field = collection.other_field(api, parameter);
        if let Some(field) = &field {
            self.path = self.path.replace("{id}", &format!("{{{field}}}"));
        }
        let field = field.as_ref().unwrap_or(&collection.key);
        self.obstacle = Some(format!(
            "no read has shown that `{parameter}` in its path takes `{field}`, and another value could reach the wrong record; if it does, use the call in the comment"
        ));
        self
    }

    fn documented(operation: &Operation, collection: &Collection) -> Self {
        let body = operation.body.unwrapped(|name| is_shown(collection, name));
        Self {
            is_documented: true,
            ..Self::usual(&operation.method, &operation.path, &body)
        }
    }

    fn to_yaml(&self) -> String {
        let mut keys = body_keys(&self.body);
        if let Some(wrapper) = &self.body.wrapper {
            keys.push(template_key(wrapper, "{record}", false));
        }
        keys.extend(self.keys.iter().cloned());
        call_yaml(&format!("{} {}", self.method, self.path), &keys)
    }

    fn accepts(&self, field: &str) -> bool {
        self.body.accepts(top_level(field))
    }
}

/// The keys of a call that say how its body is encoded.
pub fn body_keys(body: &Body) -> Vec<String> {
    let mut keys = Vec::from_iter(body.is_form.then(|| "format: form".to_owned()));
    if let Some(media_type) = &body.media_type {
        keys.push(format!(
            "headers: {{ Content-Type: {} }}",
            yaml_scalar(media_type)
        ));
    }
    keys
}

/// The `body` key for a body of one property.
pub fn template_key(name: &str, value: &str, is_form: bool) -> String {
    let template = if is_form {
        format!("{name}={value}")
    } else {
        format!("{{{}: {value}}}", serde_json::Value::from(name))
    };
    format!("body: {}", yaml_scalar(&template))
}

fn is_shown(collection: &Collection, name: &str) -> bool {
    collection.known_records().any(|it| it.get(name).is_some())
}

impl Writes {
    /// `name` is the field with the record's unique name.
    pub fn draft(api: &Api<'_>, collection: &Collection, name: &str, ask: Ask) -> Self {
        let mut writes = if api.is_documented() {
            Self::documented(api, collection, name)
        } else {
            Self::usual(collection)
        };
        writes.guard_update(api, collection, ask);
        writes
    }

    fn new(create: Option<Write>, update: Option<Write>, delete: Option<Write>) -> Self {
        Self {
            create,
            update,
            delete,
            omit: Vec::new(),
            completes_create: false,
        }
    }

    fn usual(collection: &Collection) -> Self {
        let Some(get) = collection
            .get
            .as_ref()
            .filter(|it| !it.target.contains('?'))
        else {
            let create = Write::usual("POST", &collection.path, &Body::default());
            return Self::new(Some(create), None, None);
        };
        // An API that answers `{"user": {...}}` mostly wants the same.
        let is_named_wrapper = is_plain_name(&get.select) && !matches_whole(ENVELOPE, &get.select);
        let body = Body {
            wrapper: is_named_wrapper.then(|| get.select.clone()),
            ..Body::default()
        };
        let is_allowed = |method: &str| {
            get.allowed_methods
                .as_ref()
                .is_none_or(|it| it.contains(method))
        };
        let update_method = ["PATCH", "PUT"].into_iter().find(|it| is_allowed(it));

        // A list such as `/users/search` is not where records are made.
        let stem = get::stem(&collection.path);
        let is_stem = collection.path[stem.len()..]
            .trim_end_matches(".json")
            .len()
            <= 1;
        let path = if is_stem { &collection.path } else { stem };
        Self::new(
            Some(Write::usual("POST", path, &body)),
            update_method.map(|method| Write::usual(method, &get.target, &body)),
            is_allowed("DELETE").then(|| Write::usual("DELETE", &get.target, &Body::default())),
        )
    }

    fn documented(api: &Api<'_>, collection: &Collection, name: &str) -> Self {
        let item = collection.item_path(api);
        let find = |method: &str, path: &str| {
            let operation = api
                .operation(method, path)
                .filter(|it| !it.body.is_unusable)?;
            let write = Write::documented(operation, collection);
            if path == item {
                return Some(write.guard_path(api, operation, collection));
            }
            Some(write)
        };
        let update = find("PATCH", &item).or_else(|| find("PUT", &item));

        // A record whose key is its name may be made under that name.
        let by_post = find("POST", get::stem(&collection.path));
        let under_name = find("POST", &item).or_else(|| find("PUT", &item));
        let create = match under_name.filter(|_| collection.key == name) {
            Some(write) if !by_post.as_ref().is_some_and(|it| it.accepts(name)) => Some(write),
            _ => by_post,
        };
        let delete = api.operation("DELETE", &item).map(|operation| Write {
            body: Body::default(),
            ..Write::documented(operation, collection).guard_path(api, operation, collection)
        });
        Self::new(create, update, delete)
    }

    /// Switches off an update that could lose data, or that lacks a value.
    fn guard_update(&mut self, api: &Api<'_>, collection: &Collection, ask: Ask) {
        let Some(update) = self.update.as_mut().filter(|it| it.obstacle.is_none()) else {
            return;
        };
        let required = update.body.writable().filter(|(_, it)| it.is_required);
        let required = Vec::from_iter(required.map(|(name, _)| name));
        if let Some(missing) = required.iter().find(|name| !is_shown(collection, name)) {
            update.obstacle = Some(format!("it requires `{missing}`, which reads do not show"));
            return;
        }
        let is_empty = |name: &str| collection.known_records().any(|it| it[name] == "");
        if let Some(empty) = required.iter().find(|name| is_empty(name)) {
            update.obstacle = Some(format!(
                "it requires `{empty}`, which is empty in some records; give the call in the comment a `body` that fills it from another field"
            ));
            return;
        }
        if update.method == "PATCH" {
            if !required.is_empty() {
                update
                    .keys
                    .push(format!("include: {}", yaml_list(&required)));
            }
            return;
        }

        let read_only = update
            .body
            .properties
            .iter()
            .filter(|(_, it)| it.is_read_only);
        let mut omit = Vec::from_iter(read_only.map(|(name, _)| name.clone()));
        omit.retain(|name| *name != collection.key && is_shown(collection, name));
        // Reads show a password masked, if at all.
        let shown = collection
            .whole_records()
            .filter_map(|it| it.as_object())
            .flatten();
        for (name, _) in shown.filter(|(name, _)| matches_whole(PLAIN_PASSWORD, name)) {
            omit.extend((!omit.contains(name)).then(|| name.clone()));
        }
        self.omit = omit;

        let Some(risk) = risk_of_put(api, collection, &update.body) else {
            return;
        };
        let question = format!(
            "PUT {} may replace the whole record, and {risk}. What does it do with a field that is left out?",
            update.path
        );
        let answers = [
            "It keeps the value.".to_owned(),
            "It clears it, or I do not know.".to_owned(),
        ];
        if choose(ask, &question, &answers) != Some(0) {
            update.obstacle = Some(format!(
                "a PUT may clear what it leaves out, and {risk}; if a trial on a spare record loses nothing, use the call in the comment"
            ));
        }
    }

    /// Whether the call is drafted, and takes the field.
    pub fn updates(&self, field: &str) -> bool {
        let update = self.update.as_ref();
        update.is_some_and(|it| it.obstacle.is_none() && it.accepts(field))
    }

    /// Whether the document shows that no update takes the field.
    pub fn refuses_update(&self, field: &str) -> bool {
        self.update.as_ref().is_some_and(|it| !it.accepts(field))
    }

    pub fn refuses_create(&self, field: &str) -> bool {
        self.create.as_ref().is_some_and(|it| !it.accepts(field))
    }

    /// The documented field for a password, and whether a new record must have one.
    pub fn password(&self) -> Option<(&str, bool)> {
        let is_password = |(name, it): &(&str, &Property)| {
            matches_whole(PLAIN_PASSWORD, name) && it.kind != "boolean" && is_plain_name(name)
        };
        let on_create = self
            .create
            .iter()
            .flat_map(|it| it.body.writable())
            .find(is_password);
        let on_update = self
            .update
            .iter()
            .flat_map(|it| it.body.writable())
            .find(is_password);
        let is_required = on_create.is_some_and(|(_, it)| it.is_required);
        Some((on_create.or(on_update)?.0, is_required))
    }

    /// The field in which `create` requires the login, if it is not the one that reads show.
    pub fn login_on_create(&self, login: &str) -> Option<&str> {
        let create = self.create.as_ref().filter(|it| !it.accepts(login))?;
        let required = create.body.writable().filter(|(_, it)| it.is_required);
        let mut names = required.map(|(name, _)| name);
        names.find(|name| matches_whole(LOGIN[0], name) && is_plain_name(name))
    }

    /// Returns rules for what a new record must have beside the `written` fields. If some value is
    /// not documented, `create` is switched off.
    pub fn complete_create(&mut self, written: &[&str], key: &str) -> Vec<Line> {
        let is_late =
            |field: &&str| *field != key && self.refuses_create(field) && self.updates(field);
        self.completes_create = written.iter().any(is_late);
        let Some(create) = &mut self.create else {
            return Vec::new();
        };

        let mut rules = Vec::new();
        let mut missing = Vec::new();
        for (name, property) in create.body.writable() {
            if !property.is_required || written.iter().any(|field| top_level(field) == name) {
                continue;
            }
            match property
                .given_value
                .as_ref()
                .filter(|_| is_plain_name(name))
            {
                Some(value) => rules.push(constant_rule(name, value, &property.kind)),
                None => missing.push(format!("`{name}`")),
            }
        }
        if !missing.is_empty() {
            let missing = missing.join(", ");
            create.obstacle = Some(format!(
                "it requires {missing}; add a rule such as `{{ backend: FIELD, constant: VALUE }}`, and use the call in the comment"
            ));
        }
        rules
    }

    /// `subject` is such as `users`.
    pub fn lines(&self, subject: &str, remarks: &mut Remarks) -> Vec<Line> {
        let mut lines = Vec::new();
        let writes = [
            ("create", "creating", &self.create),
            ("update", "changing", &self.update),
            ("delete", "deleting", &self.delete),
        ];
        for (key, verb, write) in writes {
            let obstacle = match write {
                Some(write) => write.obstacle.as_deref(),
                None => Some("no call for it was found"),
            };
            let call = write.as_ref().map(|write| match &self.update {
                Some(update) if key == "create" && self.completes_create => {
                    format!("{key}: [{}, {}]", write.to_yaml(), update.to_yaml())
                }
                _ => format!("{key}: {}", write.to_yaml()),
            });

            if let Some(obstacle) = obstacle {
                lines.push(Line::new(format!("{key}: none   # TO DECIDE: {obstacle}.")));
                lines.extend(call.map(|call| Line::new(format!("# {call}"))));
                remarks.undecided.push(format!(
                    "The call for {verb} {subject} (`{key}: none`): {obstacle}."
                ));
            } else if write.as_ref().is_some_and(|write| write.is_documented) {
                lines.extend(call.map(Line::new));
            } else {
                lines.extend(
                    call.map(|call| Line::guess(call, "the usual call; writes are not tried")),
                );
            }
        }
        if !self.omit.is_empty() {
            lines.push(Line::new(format!("omit: {}", yaml_list(&self.omit))));
        }
        lines
    }
}

/// What a PUT of the record as it was read could lose.
fn risk_of_put(api: &Api<'_>, collection: &Collection, body: &Body) -> Option<String> {
    if collection.get.is_none() {
        return Some("no call reads the whole record".to_owned());
    }
    if body.properties.is_empty() {
        return Some("nothing says which fields it takes".to_owned());
    }
    let get = collection
        .get
        .as_ref()
        .and_then(|get| api.operation("GET", &get.target));
    let is_answered = |name: &str| get.is_some_and(|it| it.answered.iter().any(|it| it == name));
    let is_read = |name: &str| collection.whole_records().any(|it| it.get(name).is_some());

    let unseen = body.writable().filter(|(name, property)| {
        let is_secret = property.is_write_only || matches_whole(PLAIN_PASSWORD, name);
        is_secret || !(is_read(name) || is_answered(name))
    });
    let unseen = Vec::from_iter(unseen.map(|(name, _)| format!("`{name}`")));
    (!unseen.is_empty()).then(|| format!("reads do not show {}", unseen.join(", ")))
}

fn constant_rule(field: &str, value: &str, kind: &str) -> Line {
    // Without quotes, digits would be sent as a number.
    let value = match kind {
        "string" => serde_json::Value::from(value).to_string(),
        _ => yaml_scalar(value),
    };
    let text = format!("- {{ backend: {}, constant: {value} }}", yaml_scalar(field));
    Line::guess(
        text,
        "a new record must have it, and the document gives this value",
    )
}

fn yaml_list<T: AsRef<str>>(items: &[T]) -> String {
    let items = Vec::from_iter(items.iter().map(|item| yaml_scalar(item.as_ref())));
    format!("[{}]", items.join(", "))
}
