//! The mapping as a table, and a box in which to try a request or an expression. Nothing is written.

use askama::Template;

use super::page::{self, Frame, Outcome};
use super::visit::Desk;
use crate::mapping::{ResourceMapping, Unmapped};
use crate::record::{ByType, ResourceTypeId};
use crate::scim::input;

const REQUEST: &str = "POST /Users\n{\n  \"userName\": \"ada@example.com\",\n  \"name\": { \"givenName\": \"Ada\" },\n  \"active\": true\n}";
const EXPRESSION: &str = r#"ToLower(Join(".", [name.givenName], [name.familyName]))"#;
const SAMPLE: &str = r#"{ "name": { "givenName": "Ada", "familyName": "Lovelace" } }"#;

#[derive(Template)]
#[template(path = "mapping.html")]
struct MappingPage<'a> {
    frame: Frame,
    resources: &'a ByType<ResourceMapping>,
    request: &'a str,
    expression: &'a str,
    sample: &'a str,
    explained: Option<Result<String, String>>,
    evaluated: Option<Result<String, String>>,
}

impl MappingPage<'_> {
    fn fate(resource: &ResourceMapping) -> &'static str {
        match resource.unmapped {
            Unmapped::Ignore => "dropped, and named in the log",
            Unmapped::Reject => "refused",
            Unmapped::Keep => "kept in the state store",
        }
    }
}

pub async fn show(desk: Desk) -> Outcome {
    let given = |name| {
        desk.visit
            .parameters
            .find(name)
            .filter(|_| desk.visit.is_post)
    };
    let (request, expression, sample) = (
        given("request"),
        given("expression"),
        given("sample").unwrap_or(SAMPLE),
    );
    let explained = match request {
        Some(request) => Some(explain(&desk, request.trim()).await),
        None => None,
    };
    page::render(&MappingPage {
        frame: desk.frame("Mapping", "Mapping"),
        resources: &desk.engine.mapping().resources,
        request: request.unwrap_or(REQUEST),
        expression: expression.unwrap_or(EXPRESSION),
        sample,
        explained,
        evaluated: expression.map(|expression| evaluate(&desk, expression, sample)),
    })
}

/// A request line, any headers, and a body. A body alone is taken for a new user.
async fn explain(desk: &Desk, request: &str) -> Result<String, String> {
    let (line, rest) = if request.starts_with('{') {
        ("POST /Users", request)
    } else {
        request.split_once('\n').unwrap_or((request, ""))
    };
    let (method, target) = line
        .split_once(' ')
        .ok_or("Start with a line such as `PATCH /Users/17`.")?;
    let body = rest.find('{').map_or("", |at| &rest[at..]);
    let explanation = crate::server::api::explain(
        &desk.engine,
        method,
        target.trim().trim_end_matches(" HTTP/1.1"),
        body.into(),
    )
    .await;
    explanation
        .map(|explanation| explanation.to_string())
        .map_err(|error| error.detail)
}

fn evaluate(desk: &Desk, expression: &str, sample: &str) -> Result<String, String> {
    let sample = input::parse_json(if sample.trim().is_empty() {
        "{}"
    } else {
        sample
    })
    .map_err(|error| error.detail)?;
    let mapping = desk.engine.mapping();
    mapping
        .try_expression(
            mapping
                .named("User")
                .map_or(ResourceTypeId(0), |users| users.type_id),
            expression,
            &sample,
        )
        .map(|value| value.to_string())
}
