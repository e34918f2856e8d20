//! The page that shows a tenant's mapping, and tries out a request or an expression against it.
//! Nothing is written.

use askama::Template;

use super::page::{self, Layout, PageResult};
use super::request::TenantRequest;
use crate::mapping::{Mapping, ResourceMapping, Unmapped};
use crate::record::{ByType, ResourceTypeId};
use crate::scim::input;
use crate::server::api;

const EXAMPLE_REQUEST: &str = r#"POST /Users
{
  "userName": "ada@example.com",
  "name": { "givenName": "Ada" },
  "active": true
}"#;
const EXAMPLE_EXPRESSION: &str = r#"ToLower(Join(".", [name.givenName], [name.familyName]))"#;
const EXAMPLE_SAMPLE: &str = r#"{ "name": { "givenName": "Ada", "familyName": "Lovelace" } }"#;

#[derive(Template)]
#[template(path = "mapping.html")]
struct MappingPage<'a> {
    layout: Layout,
    resources: &'a ByType<ResourceMapping>,
    request: &'a str,
    explanation: Option<Result<String, String>>,
    expression: &'a str,
    /// The JSON that the expression reads.
    sample: &'a str,
    evaluation: Option<Result<String, String>>,
}

impl MappingPage<'_> {
    /// Completes "Anything else is ...".
    fn unmapped_handling(resource: &ResourceMapping) -> &'static str {
        match resource.unmapped {
            Unmapped::Ignore => "dropped, and named in the log",
            Unmapped::Reject => "refused",
            Unmapped::Keep => "kept in the state store",
        }
    }
}

pub async fn show(request: TenantRequest) -> PageResult {
    let mapping = request.engine.mapping();
    let mut page = MappingPage {
        layout: request.layout("Mapping", "Mapping"),
        resources: &mapping.resources,
        request: EXAMPLE_REQUEST,
        explanation: None,
        expression: EXAMPLE_EXPRESSION,
        sample: EXAMPLE_SAMPLE,
        evaluation: None,
    };
    if !request.is_post() {
        return page::render(&page);
    }

    let form = request.parameters();
    if let Some(text) = form.find("request") {
        page.request = text;
        page.explanation = Some(explain(&request, text.trim()).await);
    }
    if let Some(sample) = form.find("sample") {
        page.sample = sample;
    }
    if let Some(expression) = form.find("expression") {
        page.expression = expression;
        page.evaluation = Some(evaluate(mapping, expression, page.sample));
    }
    page::render(&page)
}

/// `text` is a request line, any headers, which are ignored, and a body. A body alone creates a user.
async fn explain(request: &TenantRequest, text: &str) -> Result<String, String> {
    let (request_line, rest) = if text.starts_with('{') {
        ("POST /Users", text)
    } else {
        text.split_once('\n').unwrap_or((text, ""))
    };
    let (method, target) = request_line
        .split_once(' ')
        .ok_or("Start with a line such as `PATCH /Users/17`.")?;
    let target = target.trim().trim_end_matches(" HTTP/1.1");
    let body = rest.find('{').map_or("", |start| &rest[start..]);

    match api::explain(&request.engine, method, target, body.into()).await {
        Ok(explanation) => Ok(explanation.to_string()),
        Err(error) => Err(error.detail),
    }
}

/// Evaluates an expression for the User type, or for the first type if there is no such type.
fn evaluate(mapping: &Mapping, expression: &str, sample: &str) -> Result<String, String> {
    let sample = if sample.trim().is_empty() {
        "{}"
    } else {
        sample
    };
    let sample = input::parse_json(sample).map_err(|error| error.detail)?;

    let users = mapping.named("User");
    let type_id = users.map_or(ResourceTypeId(0), |users| users.type_id);
    let value = mapping.try_expression(type_id, expression, &sample)?;
    Ok(value.to_string())
}
