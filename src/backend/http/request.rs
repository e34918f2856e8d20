//! A call and its values as a request. Every value is escaped here, for the place where it lands.

use std::fmt;

use encoding_rs::{Encoding, UTF_8};
use reqwest::Method;
use reqwest::header::{ACCEPT, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue};
use serde_json::Value as Json;
use url::Url;

use super::encoding;
use crate::backend::{Error, ErrorKind};
use crate::record::Scalar;
use crate::record::document::{
    Element, Language, Node, Part, Template, escape_xml, is_xml_text, to_json,
};
use crate::record::source::http::{Call, Format};

const SOAP_11: &str = "http://schemas.xmlsoap.org/soap/envelope/";
const SOAP_12: &str = "http://www.w3.org/2003/05/soap-envelope";

/// What a call's placeholders stand for.
#[derive(Debug, Clone, Default)]
pub struct Values {
    /// Of two with one name, the first counts.
    pub named: Vec<(String, Scalar)>,
    pub record: Option<Node>,
    /// Fields that an update empties, and whose parameters are therefore sent without a value.
    pub cleared: Vec<String>,
    /// Kept out of logs.
    pub secrets: Vec<String>,
    /// In place of the call's own, for the next page.
    pub url: Option<Url>,
}

pub struct Request<'a> {
    pub method: Method,
    pub url: Url,
    pub headers: HeaderMap,
    pub body: Option<Vec<u8>>,
    /// The body before it was encoded, and without the sign-in.
    shown: String,
    speller: Speller<'a>,
}

#[derive(Clone, Copy)]
pub struct Speller<'a> {
    pub values: &'a Values,
    pub token: Option<&'a str>,
    pub charset: &'static Encoding,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Path,
    Url,
    Header,
    Json,
    Xml,
}

impl Values {
    pub fn with(mut self, name: &str, value: impl Into<Option<Scalar>>) -> Self {
        self.named
            .extend(value.into().map(|value| (name.to_owned(), value)));
        self
    }

    /// Ahead of any field of that name.
    pub fn preferring(mut self, name: &str, value: Option<Scalar>) -> Self {
        self.named.retain(|(own, _)| own != name);
        self.with(name, value)
    }

    fn get(&self, name: &str) -> Option<&Scalar> {
        self.named
            .iter()
            .find(|(own, _)| own == name)
            .map(|(_, value)| value)
    }
}

fn refused(why: impl Into<String>) -> Error {
    let why = why.into();
    ErrorKind::Refused(why.clone()).with_cause(why)
}

impl<'a> Speller<'a> {
    /// `security` is XML for a SOAP header.
    pub fn request(self, call: &Call, base: &Url, security: &str) -> Result<Request<'a>, Error> {
        let mut headers = HeaderMap::new();
        let (body, shown) = self.body(call, security)?.unzip();
        let charset = self.charset.name().to_ascii_lowercase();
        let content_type = match call.format {
            Format::Json => "application/json".to_owned(),
            Format::Form => "application/x-www-form-urlencoded".to_owned(),
            Format::Xml => format!("application/xml; charset={charset}"),
            Format::Soap11 => format!("text/xml; charset={charset}"),
            Format::Soap12 if call.action.is_empty() => {
                format!("application/soap+xml; charset={charset}")
            }
            Format::Soap12 => format!(
                "application/soap+xml; charset={charset}; action=\"{}\"",
                call.action
            ),
        };
        let accepted = match call.language {
            Language::Json => "application/json, */*;q=0.1",
            Language::Xml(_) => "application/xml, text/xml, application/soap+xml, */*;q=0.1",
        };
        let standard = [
            Some((ACCEPT, accepted.to_owned())),
            body.as_ref().map(|_| (CONTENT_TYPE, content_type)),
            (call.format == Format::Soap11).then(|| {
                (
                    HeaderName::from_static("soapaction"),
                    format!("\"{}\"", call.action),
                )
            }),
        ];
        let own = call
            .headers
            .iter()
            .map(|(name, value)| Ok((name.clone(), self.fill(value, Place::Header)?)));
        for header in standard
            .into_iter()
            .flatten()
            .map(Ok::<_, Error>)
            .chain(own)
        {
            let (name, value) = header?;
            headers.insert(
                name,
                HeaderValue::try_from(value).map_err(|_| refused("cannot be sent in a header"))?,
            );
        }
        Ok(Request {
            method: call.method.clone(),
            url: self
                .values
                .url
                .clone()
                .map_or_else(|| self.url(call, base), Ok)?,
            headers,
            body: body
                .map(|text| encoding::for_body(&text, call.format == Format::Json, self.charset)),
            shown: shown.unwrap_or_default(),
            speller: self,
        })
    }

    fn url(self, call: &Call, base: &Url) -> Result<Url, Error> {
        let (mut url, path) = (base.clone(), self.fill(&call.path, Place::Path)?);
        if !path.is_empty() {
            url.set_path(&[base.path().trim_end_matches('/'), &path].concat());
        }
        let mut query = Vec::from_iter(base.query().map(str::to_owned));
        let is_sent = |name: &str| {
            self.value(name).is_some() || self.values.cleared.iter().any(|it| it == name)
        };
        for (name, value) in call
            .query
            .iter()
            .filter(|(_, value)| value.names().all(is_sent))
        {
            query.push(
                [
                    self.for_url(name)?,
                    self.for_url(&self.fill(value, Place::Header)?)?,
                ]
                .join("="),
            );
        }
        url.set_query(Some(query.join("&").as_str()).filter(|query| !query.is_empty()));
        Ok(url)
    }

    /// The body, and what may be shown of it.
    fn body(self, call: &Call, security: &str) -> Result<Option<(String, String)>, Error> {
        let Some(template) = &call.body else {
            return Ok(None);
        };
        let text = self.fill(
            template,
            match call.format {
                Format::Json => Place::Json,
                Format::Form => Place::Url,
                Format::Xml | Format::Soap11 | Format::Soap12 => Place::Xml,
            },
        )?;
        let (Language::Xml(vocabulary), true) = (&call.language, call.format.is_xml()) else {
            return Ok(Some((text.clone(), text)));
        };
        let mut body = format!(
            "<?xml version=\"1.0\" encoding=\"{}\"?>",
            self.charset.name()
        );
        let declarations = vocabulary.declarations();
        if call.format.is_soap() {
            let envelope = if call.format == Format::Soap11 {
                SOAP_11
            } else {
                SOAP_12
            };
            let own = call
                .soap_header
                .as_ref()
                .map(|header| self.fill(header, Place::Xml))
                .transpose()?;
            let header = Some([security, &own.unwrap_or_default()].concat())
                .filter(|header| !header.is_empty());
            let header = header
                .map(|header| format!("<SOAP-ENV:Header>{header}</SOAP-ENV:Header>"))
                .unwrap_or_default();
            body += &format!(
                "<SOAP-ENV:Envelope xmlns:SOAP-ENV=\"{envelope}\"{declarations}>{header}<SOAP-ENV:Body>{text}</SOAP-ENV:Body></SOAP-ENV:Envelope>"
            );
        } else {
            // Writing it again puts the declarations where they are needed.
            let wrapped =
                Element::parse(&format!("<body{declarations}>{text}</body>")).map_err(refused)?;
            wrapped
                .children()
                .for_each(|wrapper| wrapper.write_content(&mut body));
        }
        Ok(Some((body, text)))
    }

    fn value(self, name: &str) -> Option<Scalar> {
        if name == "token" {
            self.token.map(Scalar::from)
        } else {
            self.values.get(name).cloned()
        }
    }

    fn fill(self, template: &Template, place: Place) -> Result<String, Error> {
        let (mut out, mut in_string) = (String::new(), false);
        for part in template.parts() {
            let (name, in_regex) = match part {
                Part::Text(text) => {
                    in_string ^= text
                        .replace("\\\\", "")
                        .replace("\\\"", "")
                        .matches('"')
                        .count()
                        % 2
                        == 1;
                    out.push_str(text);
                    continue;
                }
                Part::Placeholder { name, in_regex } => (name, *in_regex),
            };
            if let Some(record) = self.values.record.as_ref().filter(|_| name == "record") {
                self.record(record, place, in_string, &mut out)?;
                continue;
            }
            let value = self.value(name).map(|value| {
                if in_regex {
                    Scalar::Text(literal_regex(&value.text()))
                } else {
                    value
                }
            });
            let text = value.as_ref().map(Scalar::text).unwrap_or_default();
            match place {
                // Clients and proxies resolve dots, some of them even after decoding the slashes.
                Place::Path
                    if text.is_empty()
                        || text
                            .split(['/', '\\'])
                            .any(|piece| piece == "." || piece == "..") =>
                {
                    return Err(refused("cannot be part of a URL's path"));
                }
                Place::Path | Place::Url => out += &self.for_url(&text)?,
                Place::Header => out += &text,
                Place::Json if in_string => out += &inside_json_string(&text),
                Place::Json => out += &value.as_ref().map_or(Json::Null, to_json).to_string(),
                Place::Xml if !is_xml_text(&text) => {
                    return Err(refused("has a character that XML cannot carry"));
                }
                Place::Xml => escape_xml(&text, &mut out),
            }
        }
        Ok(out)
    }

    fn record(
        self,
        record: &Node,
        place: Place,
        in_string: bool,
        out: &mut String,
    ) -> Result<(), Error> {
        match (record, place) {
            (Node::Json(json), Place::Json) if in_string => {
                *out += &inside_json_string(&json.to_string())
            }
            (Node::Json(json), Place::Json) => *out += &json.to_string(),
            (Node::Xml(element), Place::Xml) => element.write_content(out),
            (_, Place::Url) => {
                let pair = |(name, value): (String, String)| {
                    Ok([self.for_url(&name)?, self.for_url(&value)?].join("="))
                };
                let pairs = match record {
                    Node::Json(json) => form_pairs("", json),
                    Node::Xml(element) => element
                        .children()
                        .map(|it| (it.name.local.clone(), it.text()))
                        .collect(),
                };
                *out += &pairs
                    .into_iter()
                    .map(pair)
                    .collect::<Result<Vec<_>, Error>>()?
                    .join("&");
            }
            _ => return Err(Error::misconfigured("`{record}` belongs in a `body`")),
        }
        Ok(())
    }

    fn for_url(self, text: &str) -> Result<String, Error> {
        encoding::for_url(text, self.charset).map_err(refused)
    }

    /// Our own spelling of a request, without its secrets.
    pub fn scrub(self, text: &str) -> String {
        let spellings = |secret: &str| {
            let mut xml = String::new();
            escape_xml(secret, &mut xml);
            let in_urls = [self.charset, UTF_8]
                .map(|charset| encoding::for_url(secret, charset).unwrap_or_default());
            [secret.to_owned(), inside_json_string(secret), xml]
                .into_iter()
                .chain(in_urls)
        };
        let secrets = self
            .values
            .secrets
            .iter()
            .map(String::as_str)
            .chain(self.token)
            .flat_map(spellings);
        secrets
            .filter(|secret| !secret.is_empty())
            .fold(text.to_owned(), |text, secret| text.replace(&secret, "***"))
    }
}

/// Only what is special in every dialect, since some refuse a backslash before anything else.
fn literal_regex(text: &str) -> String {
    text.chars()
        .flat_map(|letter| {
            r"\^$.|?*+()[]{}"
                .contains(letter)
                .then_some('\\')
                .into_iter()
                .chain([letter])
        })
        .collect()
}

fn inside_json_string(text: &str) -> String {
    let quoted = Json::from(text).to_string();
    quoted[1..quoted.len() - 1].to_owned()
}

/// Nested names are written as PHP and Rails read them, and a list of plain values repeats its name.
fn form_pairs(name: &str, value: &Json) -> Vec<(String, String)> {
    let nested = |inner: &dyn fmt::Display| {
        if name.is_empty() {
            inner.to_string()
        } else {
            format!("{name}[{inner}]")
        }
    };
    match value {
        Json::Object(members) => members
            .iter()
            .flat_map(|(inner, value)| form_pairs(&nested(inner), value))
            .collect(),
        Json::Array(items) if !items.is_empty() => {
            let item = |(at, item): (usize, &Json)| {
                if item.is_object() {
                    form_pairs(&nested(&at), item)
                } else {
                    form_pairs(name, item)
                }
            };
            items.iter().enumerate().flat_map(item).collect()
        }
        Json::Null | Json::Array(_) => vec![(name.to_owned(), String::new())],
        Json::String(text) => vec![(name.to_owned(), text.clone())],
        Json::Bool(_) | Json::Number(_) => vec![(name.to_owned(), value.to_string())],
    }
}

impl Request<'_> {
    pub fn secrets(&self) -> impl Iterator<Item = &str> {
        self.speller
            .values
            .secrets
            .iter()
            .map(String::as_str)
            .chain(self.speller.token)
    }

    pub fn scrub(&self, text: &str) -> String {
        self.speller.scrub(text)
    }
}

impl fmt::Display for Request<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let target = &self.url[url::Position::BeforePath..];
        out.write_str(
            self.scrub(&format!("{} {target} {}", self.method, self.shown))
                .trim_end(),
        )
    }
}
