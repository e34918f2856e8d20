//! One HTTP call of a mapping, with its defaults filled in.

use reqwest::Method;
use reqwest::header::{HeaderName, IF_NONE_MATCH};

use super::file::{CallFile, Format, HttpSource, SendMode};
use super::purpose::{Purpose, Subject};
use super::response::{ErrorRule, ResponseLocation, parse_header_name};
use super::rpc;
use crate::config::Shorthand;
use crate::record::document::{Language, ListPath, Path, Template};
use crate::record::{ByField, FieldLayout};

const DEFAULT_PAGE_SIZE: u32 = 100;

/// Starts a placeholder for one of the tenant file's `secrets`.
pub const SECRET_PREFIX: &str = "secret:";
/// Starts a placeholder for a value that the tenant's sign-in takes.
pub const SESSION_PREFIX: &str = "session:";

/// A compiled call. `CallFile` describes most of the fields.
#[derive(Debug)]
pub struct Call {
    pub purpose: Purpose,
    pub method: Method,
    pub path: Template,
    pub query: Vec<(String, Template)>,
    pub headers: Vec<(HeaderName, Template)>,
    pub body: Option<Template>,
    /// The format of the request body.
    pub format: Format,
    /// The language of the response.
    pub language: Language,
    pub action: String,
    /// It is SOAP, GraphQL or JSON-RPC: the URL names no record, and the body the operation.
    pub is_rpc: bool,
    pub soap_header: Option<Template>,
    pub select: ListPath,
    pub total: Option<ResponseLocation>,
    pub next: NextPage,
    pub more: Option<ResponseLocation>,
    pub page_size: u32,
    pub partial: bool,
    /// `select` leads to keys rather than records.
    pub selects_keys: bool,
    pub ignores_case: bool,
    pub id: Option<ResponseLocation>,
    /// `{record}` is the whole record, rather than only the changes.
    pub sends_whole: bool,
    pub include: Vec<Path>,
    pub when: Vec<String>,
    pub for_each: Option<Box<Call>>,
    /// In a call that is about a record and does not write it, the paths of `{record.PATH}` and
    /// `{member.PATH}`, by placeholder.
    pub paths: Vec<(String, Path)>,
    /// The response to this `get` lacks the record's key.
    pub is_keyless: bool,
    /// The call's own rules, then those of the resource type.
    pub errors: Vec<ErrorRule>,
}

/// How to request the next page of a listing.
#[derive(Debug)]
pub enum NextPage {
    None,
    /// By `{offset}`, which starts at this number.
    Offset(u32),
    /// By `{page}`, which starts at this number.
    Page(u32),
    Cursor(ResponseLocation),
    Link(ResponseLocation),
}

impl Call {
    pub fn new(
        purpose: Purpose,
        file: &Shorthand<CallFile>,
        source: &HttpSource,
        fields: &ByField<FieldLayout>,
    ) -> Result<Self, String> {
        let file = match file {
            Shorthand::Short(request) => &CallFile {
                request: Some(request.clone()),
                ..CallFile::default()
            },
            Shorthand::Full(file) => file,
        };

        let mut call = Self::with_defaults(purpose, file, source, fields)?;
        call.next = call.pagination(file)?;
        call.paths = call.named_paths()?;
        call.validate(file, fields)?;
        Ok(call)
    }

    /// Builds all of the call except `next`, which depends on the placeholders in the rest.
    fn with_defaults(
        purpose: Purpose,
        file: &CallFile,
        source: &HttpSource,
        fields: &ByField<FieldLayout>,
    ) -> Result<Self, String> {
        let language = source.language(fields);
        let format = file.format.unwrap_or(source.format);
        if format != Format::Form && format.is_xml() != source.format.is_xml() {
            return Err("one resource type cannot mix JSON and XML".into());
        }

        let is_rpc = format.is_soap() || file.is_rpc();
        let default_request = if is_rpc { "POST" } else { "" };
        let request = file.request.as_deref().unwrap_or(default_request);
        let RequestLine {
            method,
            path,
            mut query,
        } = RequestLine::parse(request)?;
        query.extend(file.query.clone());

        let creates_by_put =
            purpose == Purpose::Create && method == Method::PUT && path.last_name().is_some();
        let headers = headers(file, creates_by_put)?;

        // An empty `body` turns the default off.
        let body = file
            .body
            .clone()
            .or_else(|| default_body(purpose, format, &method).map(Template::new))
            .filter(|body| !body.is_empty());
        let body = rpc::envelope(file, format, body)?;
        let sends_whole = match file.send {
            Some(mode) => mode == SendMode::Whole,
            None => method == Method::PUT,
        };

        let default_select = match file.jsonrpc {
            Some(_) => "result",
            None if source.format.is_xml() => "*",
            None => "$",
        };
        let select = selected_path(purpose, file)?.unwrap_or(default_select);
        let select = language.list_path(select)?;
        let total = ResponseLocation::parse_optional(file.total.as_deref(), &language)?;
        let id = ResponseLocation::parse_optional(file.id.as_deref(), &language)?;

        let more = ResponseLocation::parse_optional(file.more.as_deref(), &language)?;
        let include = file.include.iter().map(|path| language.path(path));
        let include = include.collect::<Result<_, _>>()?;
        let for_each = match &file.for_each {
            Some(read) => Some(Box::new(Self::new(
                Purpose::ListItems,
                read,
                source,
                fields,
            )?)),
            None => None,
        };

        // A sign-in inherits nothing from the resource type.
        let mut soap_header = None;
        let mut error_files = Vec::from_iter(&file.errors);
        if purpose != Purpose::SignIn {
            soap_header = source.soap_header.as_deref().cloned();
            error_files.extend(&source.errors);
        }
        let errors = error_files
            .into_iter()
            .map(|rule| ErrorRule::new(rule, &language, fields))
            .collect::<Result<_, _>>()?;

        Ok(Self {
            purpose,
            method,
            path,
            query,
            headers,
            body,
            format,
            language,
            action: file.action.clone().unwrap_or_default(),
            is_rpc,
            soap_header,
            select,
            total,
            next: NextPage::None,
            more,
            page_size: file.page_size.map_or(DEFAULT_PAGE_SIZE, u32::from),
            partial: file.partial || file.keys.is_some(),
            selects_keys: file.keys.is_some(),
            ignores_case: file.ignores_case,
            id,
            sends_whole,
            include,
            when: file.when.to_vec(),
            for_each,
            paths: Vec::new(),
            is_keyless: file.keyless,
            errors,
        })
    }

    pub fn uses(&self, placeholder: &str) -> bool {
        self.placeholders().any(|name| name == placeholder)
    }

    /// Whether it says which record is meant, by its key or by another of its values.
    pub(super) fn names(&self, subject: Subject) -> bool {
        self.placeholders()
            .any(|name| name == subject.key_name() || subject.path_in(name).is_some())
    }

    /// Whether a placeholder stands for this top-level member of a record, or for a part of it.
    pub fn sends_part_of(&self, member: &str) -> bool {
        self.placeholders()
            .any(|name| is_within(Subject::Record.path_in(name).unwrap_or(name), member))
    }

    /// Whether the request carries the field: in `{record}`, by its name, or within a part of the
    /// record.
    pub fn sends(&self, field: &str) -> bool {
        let holds_field = |name| {
            Subject::Record
                .path_in(name)
                .is_some_and(|path| is_within(field, path))
        };
        self.placeholders()
            .any(|name| name == "record" || name == field || holds_field(name))
    }

    pub fn placeholders(&self) -> impl Iterator<Item = &str> {
        let query = self.query.iter().map(|(_, value)| value);
        let headers = self.headers.iter().map(|(_, value)| value);
        query
            .chain(headers)
            .chain([&self.path])
            .chain(&self.body)
            .chain(&self.soap_header)
            .flat_map(Template::names)
    }

    fn named_paths(&self) -> Result<Vec<(String, Path)>, String> {
        let mut paths = Vec::new();
        for name in self.placeholders() {
            let mut subjects = self.purpose.named_records().iter();
            if let Some(path) = subjects.find_map(|subject| subject.path_in(name)) {
                paths.push((name.to_owned(), self.language.path(path)?));
            }
        }
        Ok(paths)
    }

    fn pagination(&self, file: &CallFile) -> Result<NextPage, String> {
        let cursor = ResponseLocation::parse_optional(file.next.as_deref(), &self.language)?;
        let link = ResponseLocation::parse_optional(file.next_link.as_deref(), &self.language)?;

        Ok(match (cursor, link, self.uses("cursor")) {
            (Some(cursor), None, true) => NextPage::Cursor(cursor),
            (None, Some(link), false) => NextPage::Link(link),
            (None, None, false) if self.uses("offset") => NextPage::Offset(file.first.unwrap_or(0)),
            (None, None, false) if self.uses("page") => NextPage::Page(file.first.unwrap_or(1)),
            (None, None, false) if !self.uses("limit") || self.total.is_some() => NextPage::None,
            _ => {
                let message = "page with `{offset}`, with `{page}`, with `{cursor}` and `next`, \
                               or with `next_link`";
                return Err(message.into());
            }
        })
    }
}

/// An empty value leaves a header out.
fn headers(file: &CallFile, creates_by_put: bool) -> Result<Vec<(HeaderName, Template)>, String> {
    let mut headers = Vec::new();
    for (name, value) in &file.headers {
        headers.push((parse_header_name(name)?, value.clone()));
    }

    // Another program may take the name between the gateway's check and its PUT.
    if creates_by_put && !headers.iter().any(|(name, _)| name == IF_NONE_MATCH) {
        headers.push((IF_NONE_MATCH, Template::new("*")));
    }
    headers.retain(|(_, value)| !value.is_empty());
    Ok(headers)
}

/// The path under `select`, or under `keys`.
fn selected_path(purpose: Purpose, file: &CallFile) -> Result<Option<&str>, &'static str> {
    match (&file.select, &file.keys, purpose) {
        (select, None, _) => Ok(select.as_deref()),
        (None, Some(keys), Purpose::List | Purpose::Find) => Ok(Some(keys)),
        _ => Err("`keys` takes the place of `select`, and only in `list` or `find`"),
    }
}

/// Whether a field's path is `parent`, or leads through it.
pub(super) fn is_within(field: &str, parent: &str) -> bool {
    let rest = field.trim_start_matches("$.").strip_prefix(parent);
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '/', '[']))
}

fn default_body(purpose: Purpose, format: Format, method: &Method) -> Option<&'static str> {
    match purpose {
        Purpose::Create | Purpose::Update if !format.is_xml() && method != Method::GET => {
            Some("{record}")
        }
        Purpose::SignIn if format == Format::Json => {
            Some(r#"{"username": {user}, "password": {password}}"#)
        }
        Purpose::SignIn if format == Format::Form => Some("username={user}&password={password}"),
        _ => None,
    }
}

/// The `request` key of a call, such as `GET /users?page={page}`.
struct RequestLine {
    method: Method,
    path: Template,
    query: Vec<(String, Template)>,
}

impl RequestLine {
    fn parse(text: &str) -> Result<Self, &'static str> {
        const INVALID: &str = "a `request` is a method and a path below the tenant's `url`, such \
                               as `GET /users/{id}`";

        let text = text.trim();
        let (method, target) = text.split_once(' ').unwrap_or((text, ""));
        let target = target.trim();
        let (path, query) = target.split_once('?').unwrap_or((target, ""));

        let is_method = method.bytes().all(|byte| byte.is_ascii_uppercase());
        let is_path = path.is_empty() || path.starts_with('/');
        if !is_method || !is_path {
            return Err(INVALID);
        }

        let query = form_urlencoded::parse(query.as_bytes())
            .map(|(name, value)| (name.into_owned(), Template::new(&value)))
            .collect();
        Ok(Self {
            method: method.parse().map_err(|_| INVALID)?,
            path: Template::new(path),
            query,
        })
    }
}
