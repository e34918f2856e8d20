//! Builds an HTTP request from a call of the mapping and the values of its placeholders.

use std::fmt;

use reqwest::Method;
use reqwest::header::{ACCEPT, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue};
use url::Url;

use super::encoding;
use super::template::{EscapeContext, TemplateRenderer, refused};
use crate::backend::Error;
use crate::record::Scalar;
use crate::record::document::{Element, Language, Node};
use crate::record::source::http::{Call, Format};

const SOAP_11_NAMESPACE: &str = "http://schemas.xmlsoap.org/soap/envelope/";
const SOAP_12_NAMESPACE: &str = "http://www.w3.org/2003/05/soap-envelope";

/// What a call's placeholders stand for.
#[derive(Debug, Clone, Default)]
pub struct Values {
    /// If two have the same name, the first counts.
    named: Vec<(String, Scalar)>,
    /// The value of `{record}`.
    pub record: Option<Node>,
    /// The placeholders that stand for a list, or for another part of a document.
    nodes: Vec<(String, Node)>,
    /// The placeholders whose member, element or parameter is left out of a body.
    pub omitted: Vec<String>,
    /// The fields that an update clears. Their query parameters are sent empty, and not left out.
    pub cleared: Vec<String>,
    /// Values to keep out of logs.
    pub secrets: Vec<String>,
    /// The link to the next page, which replaces the call's own URL.
    pub url: Option<Url>,
}

/// What one placeholder stands for.
pub enum Content {
    Value(Scalar),
    Node(Node),
    Null,
    Omitted,
}

impl Values {
    /// Adds a value, unless it is `None`. An earlier value of that name still counts.
    pub fn with(mut self, name: &str, value: impl Into<Option<Scalar>>) -> Self {
        if let Some(value) = value.into() {
            self.named.push((name.to_owned(), value));
        }
        self
    }

    /// Gives a placeholder its content, in place of any earlier one.
    pub fn set(&mut self, name: &str, content: Content) {
        self.named.retain(|(other, _)| other != name);
        self.nodes.retain(|(other, _)| other != name);
        self.omitted.retain(|other| other != name);

        let name = name.to_owned();
        match content {
            Content::Value(value) => self.named.push((name, value)),
            Content::Node(node) => self.nodes.push((name, node)),
            Content::Omitted => self.omitted.push(name),
            Content::Null => {}
        }
    }

    pub fn node(&self, name: &str) -> Option<&Node> {
        if name == "record" && self.record.is_some() {
            return self.record.as_ref();
        }
        let mut nodes = self.nodes.iter();
        nodes.find(|(other, _)| other == name).map(|(_, node)| node)
    }

    pub fn get(&self, name: &str) -> Option<&Scalar> {
        self.named
            .iter()
            .find(|(other, _)| other == name)
            .map(|(_, value)| value)
    }
}

/// Its `Display` form, with secrets masked, is what `scimgate explain` and the trace log show.
pub struct Request<'a> {
    pub method: Method,
    pub url: Url,
    pub headers: HeaderMap,
    pub body: Option<Vec<u8>>,
    /// The rendered body, without the SOAP envelope and so without its credentials.
    payload: String,
    renderer: TemplateRenderer<'a>,
}

impl<'a> Request<'a> {
    /// `security_header` is XML for the header of a SOAP envelope.
    pub fn new(
        call: &Call,
        renderer: TemplateRenderer<'a>,
        base_url: &Url,
        security_header: &str,
    ) -> Result<Self, Error> {
        let mut payload = String::new();
        let mut body = None;
        if let Some(template) = &call.body {
            payload = renderer.render(template, body_context(call.format))?;
            body = Some(encode_body(call, renderer, &payload, security_header)?);
        }

        let headers = headers(call, renderer)?;
        let url = match &renderer.values.url {
            Some(url) => url.clone(),
            None => url(call, renderer, base_url)?,
        };
        Ok(Self {
            method: call.method.clone(),
            url,
            headers,
            body,
            payload,
            renderer,
        })
    }

    pub fn secrets(&self) -> impl Iterator<Item = &str> {
        self.renderer.secrets()
    }

    /// Masks the secrets in a part of this request.
    pub fn mask_secrets(&self, text: &str) -> String {
        self.renderer.mask_secrets(text)
    }
}

impl fmt::Display for Request<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path_and_query = &self.url[url::Position::BeforePath..];
        let text = format!("{} {path_and_query} {}", self.method, self.payload);
        out.write_str(self.mask_secrets(&text).trim_end())
    }
}

fn url(call: &Call, renderer: TemplateRenderer<'_>, base_url: &Url) -> Result<Url, Error> {
    let mut url = base_url.clone();
    let path = renderer.render(&call.path, EscapeContext::Path)?;
    if !path.is_empty() {
        url.set_path(&[base_url.path().trim_end_matches('/'), &path].concat());
    }

    let mut parameters = Vec::from_iter(base_url.query().map(str::to_owned));
    for (name, template) in &call.query {
        // A parameter is left out if one of its placeholders has nothing to say.
        if template
            .names()
            .all(|placeholder| renderer.is_set_or_cleared(placeholder))
        {
            for value in renderer.render_parameter(template)? {
                parameters.push(renderer.url_pair(name, &value)?);
            }
        }
    }
    let query = parameters.join("&");
    url.set_query(if query.is_empty() { None } else { Some(&query) });
    Ok(url)
}

/// The standard headers, and then the call's own, which replace them.
fn headers(call: &Call, renderer: TemplateRenderer<'_>) -> Result<HeaderMap, Error> {
    let mut headers = HeaderMap::new();
    let mut insert = |name: HeaderName, value: String| -> Result<(), Error> {
        let value =
            HeaderValue::try_from(value).map_err(|_| refused("cannot be sent in a header"))?;
        headers.insert(name, value);
        Ok(())
    };

    let accept = match call.language {
        Language::Json => "application/json, */*;q=0.1",
        Language::Xml(_) => "application/xml, text/xml, application/soap+xml, */*;q=0.1",
    };
    insert(ACCEPT, accept.to_owned())?;
    if call.body.is_some() {
        insert(CONTENT_TYPE, content_type(call, renderer.charset.name()))?;
    }
    if call.format == Format::Soap11 {
        insert(
            HeaderName::from_static("soapaction"),
            format!("\"{}\"", call.action),
        )?;
    }
    for (name, template) in &call.headers {
        insert(
            name.clone(),
            renderer.render(template, EscapeContext::Verbatim)?,
        )?;
    }
    Ok(headers)
}

fn content_type(call: &Call, charset: &str) -> String {
    let charset = charset.to_ascii_lowercase();
    let action = &call.action;
    match call.format {
        Format::Json => "application/json".to_owned(),
        Format::Form => "application/x-www-form-urlencoded".to_owned(),
        Format::Xml => format!("application/xml; charset={charset}"),
        Format::Soap11 => format!("text/xml; charset={charset}"),
        Format::Soap12 if action.is_empty() => format!("application/soap+xml; charset={charset}"),
        Format::Soap12 => format!("application/soap+xml; charset={charset}; action=\"{action}\""),
    }
}

fn body_context(format: Format) -> EscapeContext {
    match format {
        Format::Json => EscapeContext::Json,
        Format::Form => EscapeContext::Form,
        Format::Xml | Format::Soap11 | Format::Soap12 => EscapeContext::Xml,
    }
}

fn encode_body(
    call: &Call,
    renderer: TemplateRenderer<'_>,
    payload: &str,
    security_header: &str,
) -> Result<Vec<u8>, Error> {
    let charset = renderer.charset;
    let namespaces = match &call.language {
        Language::Xml(vocabulary) if call.format.is_xml() => vocabulary.declarations(),
        _ if call.format == Format::Json => return Ok(encoding::encode_json(payload, charset)),
        _ => return Ok(encoding::encode_text(payload, charset)),
    };

    let mut document = format!("<?xml version=\"1.0\" encoding=\"{}\"?>", charset.name());
    if call.format.is_soap() {
        let mut header = security_header.to_owned();
        if let Some(template) = &call.soap_header {
            header += &renderer.render(template, EscapeContext::Xml)?;
        }
        document += &soap_envelope(call.format, &namespaces, &header, payload);
    } else {
        // Parsing the payload and writing it again declares each namespace where it is used.
        let parsed =
            Element::parse(&format!("<body{namespaces}>{payload}</body>")).map_err(refused)?;
        for wrapper in parsed.children() {
            wrapper.write_content(&mut document);
        }
    }
    Ok(encoding::encode_text(&document, charset))
}

fn soap_envelope(format: Format, namespaces: &str, header: &str, payload: &str) -> String {
    let soap_namespace = if format == Format::Soap11 {
        SOAP_11_NAMESPACE
    } else {
        SOAP_12_NAMESPACE
    };
    let header = if header.is_empty() {
        String::new()
    } else {
        format!("<SOAP-ENV:Header>{header}</SOAP-ENV:Header>")
    };
    format!(
        "<SOAP-ENV:Envelope xmlns:SOAP-ENV=\"{soap_namespace}\"{namespaces}>{header}\
         <SOAP-ENV:Body>{payload}</SOAP-ENV:Body></SOAP-ENV:Envelope>"
    )
}
