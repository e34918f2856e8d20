//! One call, checked and with its defaults filled in.

use reqwest::Method;
use reqwest::header::HeaderName;

use super::file::{CallFile, ErrorFile, Format, HttpSource, Meaning, Send};
use crate::config::Shorthand;
use crate::record::document::{Language, ListPath, Part, Path, Template};
use crate::record::{ByField, FieldId, FieldLayout, Layout};
use crate::text::did_you_mean;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    List,
    Get,
    Find,
    Detail,
    Create,
    Update,
    Delete,
    Set,
    ListMembers,
    ListGroups,
    Link,
    SignIn,
}

#[derive(Debug)]
pub struct Call {
    pub purpose: Purpose,
    pub method: Method,
    pub path: Template,
    pub query: Vec<(String, Template)>,
    pub headers: Vec<(HeaderName, Template)>,
    pub body: Option<Template>,
    pub format: Format,
    /// Of the answer.
    pub language: Language,
    pub action: String,
    pub soap_header: Option<Template>,
    pub select: ListPath,
    pub total: Option<ResponseLocation>,
    pub next: NextPage,
    pub page_size: u32,
    pub partial: bool,
    pub ignores_case: bool,
    pub id: Option<ResponseLocation>,
    pub sends_whole: bool,
    pub when: Vec<String>,
    pub errors: Vec<ErrorRule>,
}

/// Where an answer has a single value.
#[derive(Debug)]
pub enum ResponseLocation {
    Body(Path),
    Header(HeaderName),
}

#[derive(Debug)]
pub enum NextPage {
    None,
    /// With the number of the first.
    Offset(u32),
    Page(u32),
    Cursor(ResponseLocation),
    Link(ResponseLocation),
}

#[derive(Debug)]
pub struct ErrorRule {
    pub meaning: Meaning,
    pub statuses: Vec<String>,
    pub at: Option<ResponseLocation>,
    pub equals: Vec<String>,
    pub contains: Option<String>,
    pub lacks: Option<Path>,
    pub fault: Option<String>,
    pub field: Option<FieldId>,
}

impl Purpose {
    pub fn writes(self) -> bool {
        matches!(
            self,
            Self::Create | Self::Update | Self::Delete | Self::Set | Self::Link
        )
    }

    /// The placeholders that a call must use, and the others that it may.
    fn placeholders(self) -> (&'static [&'static str], &'static [&'static str]) {
        const PAGING: &[&str] = &["offset", "limit", "page", "cursor"];
        match self {
            Self::List => (&[], PAGING),
            Self::Get | Self::Detail => (&["id"], &[]),
            Self::Find => (&["value"], PAGING),
            Self::Create | Self::Update => (&[], &["id", "record"]),
            Self::Delete => (&[], &["id"]),
            Self::Set => (&[], &["id", "value"]),
            Self::ListMembers => (&["id"], PAGING),
            Self::ListGroups => (&["member"], PAGING),
            Self::Link => (&["id", "member"], &[]),
            Self::SignIn => (&[], &["user", "password"]),
        }
    }
}

impl ResponseLocation {
    pub fn parse(text: &str, language: &Language) -> Result<Self, String> {
        match text.strip_prefix("header:") {
            Some(name) => header_name(name.trim()).map(Self::Header),
            None => language.path(text).map(Self::Body),
        }
    }
}

fn header_name(name: &str) -> Result<HeaderName, String> {
    name.parse()
        .map_err(|_| format!("`{name}` is not the name of a header"))
}

impl Call {
    pub fn new(
        purpose: Purpose,
        file: &Shorthand<CallFile>,
        source: &HttpSource,
        fields: &ByField<FieldLayout>,
    ) -> Result<Self, String> {
        let file = match file {
            Shorthand::Short(request) => CallFile {
                request: Some(request.clone()),
                ..CallFile::default()
            },
            Shorthand::Full(file) => file.clone(),
        };
        let (format, language) = (
            file.format.unwrap_or(source.format),
            source.language(fields),
        );
        if format != Format::Form && format.is_xml() != source.format.is_xml() {
            return Err("one resource type cannot mix JSON and XML".into());
        }
        let (method, path, mut query) = request_line(
            file.request
                .as_deref()
                .or(format.is_soap().then_some("POST")),
        )?;
        query.extend(file.query.clone());
        let spot = |text: &Option<String>| {
            text.as_ref()
                .map(|text| ResponseLocation::parse(text, &language))
                .transpose()
        };
        let default_body = match purpose {
            Purpose::Create | Purpose::Update if !format.is_xml() && method != Method::GET => {
                Some("{record}")
            }
            Purpose::SignIn if format == Format::Json => {
                Some(r#"{"username": {user}, "password": {password}}"#)
            }
            Purpose::SignIn if format == Format::Form => {
                Some("username={user}&password={password}")
            }
            _ => None,
        };
        let has_record = file
            .body
            .iter()
            .flat_map(Template::names)
            .any(|name| name == "record");
        let inherited = source.errors.iter().filter(|_| purpose != Purpose::SignIn);
        let mut call = Self {
            purpose,
            headers: file
                .headers
                .iter()
                .map(|(name, value)| Ok((header_name(name)?, value.clone())))
                .collect::<Result<_, String>>()?,
            body: file
                .body
                .clone()
                .or(default_body.map(Template::new))
                .filter(|body| *body != Template::new("")),
            action: file.action.clone().unwrap_or_default(),
            soap_header: source
                .soap_header
                .as_deref()
                .cloned()
                .filter(|_| purpose != Purpose::SignIn),
            select: language.list_path(
                file.select
                    .as_deref()
                    .unwrap_or(if source.format.is_xml() { "*" } else { "$" }),
            )?,
            total: spot(&file.total)?,
            next: NextPage::None,
            page_size: file.page_size.map_or(100, u32::from),
            partial: file.partial,
            ignores_case: file.ignores_case,
            id: spot(&file.id)?,
            sends_whole: file
                .send
                .map_or(method == Method::PUT, |send| send == Send::Whole),
            when: file.when.to_vec(),
            errors: file
                .errors
                .iter()
                .chain(inherited)
                .map(|rule| ErrorRule::new(rule, &language, fields))
                .collect::<Result<_, _>>()?,
            language: language.clone(),
            method,
            path,
            query,
            format,
        };
        call.next = match (
            spot(&file.next)?,
            spot(&file.next_link)?,
            call.uses("cursor"),
        ) {
            (Some(cursor), None, true) => NextPage::Cursor(cursor),
            (None, Some(link), false) => NextPage::Link(link),
            (None, None, false) if call.uses("offset") => NextPage::Offset(file.first.unwrap_or(0)),
            (None, None, false) if call.uses("page") => NextPage::Page(file.first.unwrap_or(1)),
            (None, None, false) if !call.uses("limit") || call.total.is_some() => NextPage::None,
            _ => {
                return Err(
                    "page with `{offset}`, with `{page}`, with `{cursor}` and `next`, or with `next_link`".into()
                );
            }
        };
        if call.body.is_none()
            && (format.is_soap()
                || format.is_xml()
                    && matches!(purpose, Purpose::Create | Purpose::Update)
                    && file.body.is_none())
        {
            return Err("this call needs a `body`, such as `<user>{record}</user>`".into());
        }
        if !has_record && file.send.is_some() && file.body.is_some() {
            return Err("`send` needs `{record}` in the `body`".into());
        }
        call.check_placeholders(fields)
            .and_then(|()| call.check_body())
            .map(|()| call)
    }

    pub fn uses(&self, placeholder: &str) -> bool {
        self.placeholders().any(|name| name == placeholder)
    }

    fn placeholders(&self) -> impl Iterator<Item = &str> {
        let parameters = self
            .query
            .iter()
            .map(|(_, value)| value)
            .chain(self.headers.iter().map(|(_, value)| value));
        parameters
            .chain([&self.path])
            .chain(&self.body)
            .chain(&self.soap_header)
            .flat_map(Template::names)
    }

    fn check_placeholders(&self, fields: &ByField<FieldLayout>) -> Result<(), String> {
        let (needed, optional) = self.purpose.placeholders();
        let of_fields = fields
            .iter()
            .filter(|_| self.purpose.writes() && self.purpose != Purpose::Link);
        let own = needed.iter().chain(optional).chain(&["token"]).copied();
        let known: Vec<&str> = own
            .chain(of_fields.map(|field| field.name.as_str()))
            .collect();
        if let Some(name) = self.placeholders().find(|name| !known.contains(name)) {
            let hint = did_you_mean(name, &known);
            return Err(format!(
                "this call has no `{{{name}}}`, only `{{{}}}`{hint}",
                known.join("}`, `{")
            ));
        }
        let names_record = self.uses("id")
            || self.sends_whole && self.uses("record")
            || fields
                .iter_enumerated()
                .any(|(at, it)| (it.unique || at == Layout::KEY) && self.uses(&it.name));
        if matches!(
            self.purpose,
            Purpose::Update | Purpose::Delete | Purpose::Set
        ) && !names_record
        {
            return Err("this call must say which record it is for, as with `{id}`".into());
        }
        match needed.iter().find(|name| !self.uses(name)) {
            Some(name) => Err(format!("this call must use `{{{name}}}`")),
            None => Ok(()),
        }
    }

    /// A body must be well formed, whatever is put in it.
    fn check_body(&self) -> Result<(), String> {
        let sample = |part: &Part| {
            if let Part::Text(text) = part {
                text.clone()
            } else {
                "0".to_owned()
            }
        };
        for template in self
            .body
            .iter()
            .chain(&self.soap_header)
            .filter(|_| self.format != Format::Form)
        {
            let text: String = template.parts().iter().map(sample).collect();
            let text = match &self.language {
                Language::Json => text,
                Language::Xml(vocabulary) => {
                    format!("<body{}>{text}</body>", vocabulary.declarations())
                }
            };
            self.language
                .parse(&text)
                .map_err(|why| format!("the `body` will not do, as {why}"))?;
        }
        Ok(())
    }
}

type RequestLine = (Method, Template, Vec<(String, Template)>);

fn request_line(text: Option<&str>) -> Result<RequestLine, String> {
    let text = text.unwrap_or_default().trim();
    let (method, target) = text
        .split_once(' ')
        .map_or((text, ""), |(method, target)| (method, target.trim()));
    let method = Some(method).filter(|method| method.bytes().all(|byte| byte.is_ascii_uppercase()));
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let method = method
        .and_then(|method| method.parse().ok())
        .filter(|_| path.is_empty() || path.starts_with('/'));
    let method = method.ok_or(
        "a `request` is a method and a path below the tenant's `url`, such as `GET /users/{id}`",
    )?;
    let query = form_urlencoded::parse(query.as_bytes())
        .map(|(name, value)| (name.into_owned(), Template::new(&value)));
    Ok((method, Template::new(path), query.collect()))
}

impl ErrorRule {
    pub(super) fn new(
        file: &ErrorFile,
        language: &Language,
        fields: &ByField<FieldLayout>,
    ) -> Result<Self, String> {
        let is_status = |status: &String| {
            status.len() == 3 && status.bytes().all(|byte| b"0123456789x".contains(&byte))
        };
        if !file.status.iter().all(is_status) {
            return Err("a `status` is three digits, of which any may be `x`".into());
        }
        // `contains` alone would also match a sound record that happens to hold the words.
        let tests_nothing = file.status.is_empty() && file.fault.is_none() && file.lacks.is_none();
        if file.at.is_none() && (tests_nothing || !file.equals.is_empty()) {
            return Err(
                "an error rule needs `status`, `at`, `lacks` or `fault`, and `equals` needs `at`"
                    .into(),
            );
        }
        Ok(Self {
            meaning: file.is,
            statuses: file.status.to_vec(),
            at: file
                .at
                .as_ref()
                .map(|text| ResponseLocation::parse(text, language))
                .transpose()?,
            equals: file.equals.to_vec(),
            contains: file.contains.as_deref().map(str::to_lowercase),
            lacks: file
                .lacks
                .as_ref()
                .map(|text| language.path(text))
                .transpose()?,
            fault: file.fault.clone(),
            field: file
                .field
                .as_ref()
                .map(|name| super::compile::field_named(fields, name))
                .transpose()?,
        })
    }
}
