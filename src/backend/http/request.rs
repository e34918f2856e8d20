//! Builds an HTTP request from a call of the mapping and the values of its placeholders.

use std::fmt;
use std::sync::Arc;

use reqwest::Method;
use reqwest::header::{ACCEPT, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue};
use url::Url;

use super::encoding;
use super::template::{EscapeContext, TemplateRenderer, refused};
use crate::backend::Error;
use crate::record::Scalar;
use crate::record::document::{Element, Language, Node, RecordMask};
use crate::record::source::http::{Call, Format};
use crate::text::redact::MASK;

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
    /// Texts that an error must not quote from the answer.
    pub secrets: Vec<String>,
    /// The placeholders that are shown with another content than they are sent with.
    shown: Vec<(String, Content)>,
    /// What is shown of a record. By default none of its values.
    pub mask: Arc<RecordMask>,
    /// The link to the next page, which replaces the call's own URL.
    pub url: Option<Url>,
}

/// What one placeholder stands for.
#[derive(Debug, Clone)]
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
        self.shown.retain(|(other, _)| other != name);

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

    /// Gives a placeholder the content to show, which was taken from the masked record.
    pub fn show_as(&mut self, name: &str, masked: Content) {
        let has_content = self.get(name).is_some() || self.node(name).is_some();
        let masked = match masked {
            // Its path leads through a label that is masked.
            Content::Null | Content::Omitted if has_content => Content::Value(MASK.into()),
            masked => masked,
        };
        self.shown.push((name.to_owned(), masked));
    }

    /// Marks the single value that a placeholder has now as secret.
    pub fn hiding(mut self, name: &str) -> Self {
        let text = self.get(name).map(|value| value.text().into_owned());
        if let Some(text) = text.filter(|text| !text.is_empty()) {
            self.secrets.push(text);
            self.show_as(name, Content::Value(MASK.into()));
        }
        self
    }

    /// The values to render a request from, when it is to be shown.
    fn masked(&self) -> Self {
        let mut masked = self.clone();
        for (name, content) in &self.shown {
            masked.set(name, content.clone());
        }
        masked.record = self.record.as_ref().map(|record| self.mask.apply(record));
        masked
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
    /// Parameters that the sign-in adds to the URL, and to any that it is redirected to.
    pub session_query: Vec<(String, String)>,
    call: &'a Call,
    base_url: &'a Url,
    pub renderer: TemplateRenderer<'a>,
}

impl<'a> Request<'a> {
    /// `security_header` is XML for the header of a SOAP envelope.
    pub fn new(
        call: &'a Call,
        renderer: TemplateRenderer<'a>,
        base_url: &'a Url,
        security_header: &str,
    ) -> Result<Self, Error> {
        let mut body = None;
        if let Some(template) = &call.body {
            let payload = renderer.render(template, body_context(call.format))?;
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
            session_query: Vec::new(),
            call,
            base_url,
            renderer,
        })
    }

    /// The path, with its secrets masked.
    pub fn shown_path(&self) -> String {
        let shown = self.show(|renderer| {
            let url = url(self.call, renderer, self.base_url)?;
            Ok(url.path().to_owned())
        });
        shown.unwrap_or_else(|_| MASK.to_owned())
    }

    /// Renders a part of the request from masked values.
    fn show(
        &self,
        render: impl FnOnce(TemplateRenderer<'_>) -> Result<String, Error>,
    ) -> Result<String, Error> {
        let shown = render(TemplateRenderer {
            values: &self.renderer.values.masked(),
            secrets: None,
            ..self.renderer
        })?;
        Ok(shown.replace("%2A%2A%2A", MASK))
    }

    /// The path, the query and the body. Headers and the SOAP envelope have credentials, and so may
    /// the query of the tenant's `url` and a link that the API gave.
    fn target_and_body(&self, renderer: TemplateRenderer<'_>) -> Result<String, Error> {
        let mut base_url = self.base_url.clone();
        base_url.set_query(self.base_url.query().map(|_| MASK));
        let url = url(self.call, renderer, &base_url)?;

        let mut shown = url[url::Position::BeforePath..].to_owned();
        if renderer.values.url.is_some() {
            shown += " (at the link in the last answer)";
        }
        if let Some(template) = &self.call.body {
            shown += " ";
            shown += &renderer.render(template, body_context(self.call.format))?;
        }
        Ok(shown)
    }
}

impl fmt::Display for Request<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = self.show(|renderer| self.target_and_body(renderer));
        let shown = shown.as_deref().unwrap_or(MASK);
        write!(out, "{} {}", self.method, shown.trim_end())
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
