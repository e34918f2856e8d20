//! Signs in with one call or several, and keeps the cookies and the values that they yield.

use std::collections::HashMap;
use std::sync::Arc;

use regex::Regex;
use reqwest::header::{AUTHORIZATION, HeaderName, LOCATION};

use super::client::ApiClient;
use super::cookies::CookieJar;
use super::credentials::{Credentials, SessionParameters, SessionValue};
use super::html;
use super::request::Values;
use super::response::Response;
use super::secret_values::check_placeholders;
use super::settings::{Login, LoginStep};
use crate::backend::{Error, ErrorKind};
use crate::config::{Secret, Shorthand};
use crate::record::document::Template;
use crate::record::source::http::{
    Call, CallFile, Format, HttpSource, Purpose, ResponseLocation, SECRET_PREFIX, SESSION_PREFIX,
};
use crate::record::{ByField, Scalar};
use crate::telemetry::CallRecorder;

/// The most redirects with 301, 302 or 303 that one step follows.
const MAX_REDIRECTS: usize = 5;

pub const REFUSED: &str = "the API refuses the gateway's sign-in";

pub struct LoginFlow {
    steps: Vec<Step>,
    /// It was given as `steps`, and not as one `call`.
    pub has_steps: bool,
    user: String,
    password: Secret,
    /// Where the last answer has the token, if there is one.
    token: Option<Location>,
    token_header: HeaderName,
    token_prefix: String,
    parameters: Arc<SessionParameters>,
}

struct Step {
    call: Call,
    /// The `GET` that follows a redirect. Without it, a redirect is the step's answer.
    follow: Option<Call>,
    /// Each with the values that it may have.
    expect: Vec<(Location, Vec<String>)>,
    /// Each with its placeholder.
    take: Vec<(String, Location)>,
}

/// Where an answer has a value.
struct Location {
    /// As the tenant file has it.
    text: String,
    source: Source,
}

enum Source {
    Response(ResponseLocation),
    Cookie(String),
    Input(String),
    Meta(String),
    Regex(Regex),
}

impl LoginFlow {
    /// `placeholders` has those of the tenant's secrets, and gets those that the steps take.
    pub fn new(
        settings: &Login,
        source: &HttpSource,
        placeholders: &mut Vec<String>,
    ) -> Result<Self, String> {
        let mut steps = Vec::new();
        match (&settings.call, settings.steps.as_slice()) {
            (Some(call), []) => {
                let step = Step::of_call(call, source, placeholders);
                steps.push(step.map_err(|problem| format!("in `login`, {problem}"))?);
            }
            (None, files @ [_, ..]) => {
                for (file, number) in files.iter().zip(1..) {
                    let step = Step::new(file, source, placeholders)
                        .map_err(|problem| format!("in step {number} of `login`, {problem}"))?;
                    placeholders.extend(step.take.iter().map(|(name, _)| name.clone()));
                    steps.push(step);
                }
            }
            _ => return Err("`login` needs either `call` or `steps`".into()),
        }

        let token = match (&settings.token, steps.last()) {
            (Some(text), Some(last)) => Some(Location::parse(text, &last.call)?),
            _ => None,
        };
        let token_header = match &settings.header {
            Some(name) => name
                .parse()
                .map_err(|_| "`header` is not the name of a header")?,
            None => AUTHORIZATION,
        };
        let default_prefix = if token_header == AUTHORIZATION {
            "Bearer "
        } else {
            ""
        };
        let token_prefix = settings.prefix.as_deref().unwrap_or(default_prefix);

        Ok(Self {
            steps,
            has_steps: settings.call.is_none(),
            user: settings.user.clone(),
            password: settings.password.clone(),
            token,
            token_header,
            token_prefix: token_prefix.to_owned(),
            parameters: Arc::new(parameters(settings, placeholders)?),
        })
    }

    /// Each sign-in starts without cookies, so nothing of an ended session is sent.
    pub async fn sign_in(
        &self,
        client: &ApiClient,
        recorder: &CallRecorder,
    ) -> Result<Credentials, Error> {
        let values = Values::default()
            .with("user", Scalar::from(self.user.as_str()))
            .with("password", Scalar::from(self.password.expose()))
            .hiding("password");
        let mut credentials = Credentials {
            cookies: Some(CookieJar::default()),
            ..Credentials::default()
        };

        let mut last_response = None;
        for (step, number) in self.steps.iter().zip(1..) {
            let response = step.send(client, &values, &credentials, recorder).await?;
            let taken = step.read(&response, &credentials).map_err(|problem| {
                let quote = client.quote(&response, &values, &credentials);
                let cause = format!("the answer to step {number} {problem}: {quote}");
                ErrorKind::Misconfigured(REFUSED.into()).with_cause(cause)
            })?;
            credentials.values.extend(taken);
            last_response = Some(response);
        }
        self.finish(credentials, last_response.as_ref())
            .map_err(Error::misconfigured)
    }

    fn finish(
        &self,
        mut credentials: Credentials,
        response: Option<&Response>,
    ) -> Result<Credentials, String> {
        const MISSING: &str = "the answer to the sign-in has no cookie, or nothing at `token`";
        credentials.parameters = Arc::clone(&self.parameters);

        let Some(location) = &self.token else {
            let has_no_cookie = credentials.cookies.as_ref().is_none_or(CookieJar::is_empty);
            if has_no_cookie && credentials.values.is_empty() {
                return Err(MISSING.into());
            }
            return Ok(credentials);
        };

        let token = response.and_then(|response| location.value(response, &credentials));
        let token = token.ok_or(MISSING)?;
        let header = format!("{}{token}", self.token_prefix);
        credentials
            .with_token(token)
            .with_header(self.token_header.clone(), &header)
    }
}

/// Compiles the `headers` and `query` that go with each call after the sign-in.
fn parameters(settings: &Login, placeholders: &[String]) -> Result<SessionParameters, String> {
    let templates = settings.headers.values().chain(settings.query.values());
    for name in templates.flat_map(Template::names) {
        let is_token = name == "token" && settings.token.is_some();
        if !is_token && !name.starts_with(SESSION_PREFIX) && !name.starts_with(SECRET_PREFIX) {
            return Err(format!(
                "`headers` and `query` of `login` have no `{{{name}}}`; write `{{session:NAME}}` \
                 for a value that a step takes"
            ));
        }
        check_placeholders([name], placeholders).map_err(|problem| format!("`login` {problem}"))?;
    }

    let mut headers = Vec::new();
    for (name, template) in &settings.headers {
        let problem = |_| format!("`{name}` is not the name of a header");
        headers.push((
            name.parse::<HeaderName>().map_err(problem)?,
            template.clone(),
        ));
    }
    Ok(SessionParameters {
        headers,
        query: settings.query.clone().into_iter().collect(),
    })
}

fn compile_call(
    file: &Shorthand<CallFile>,
    source: &HttpSource,
    placeholders: &[String],
) -> Result<Call, String> {
    let call = Call::new(Purpose::SignIn, file, source, &ByField::new())?;
    check_placeholders(call.placeholders(), placeholders)
        .map_err(|problem| format!("the call {problem}"))?;
    Ok(call)
}

impl Step {
    fn of_call(
        file: &Shorthand<CallFile>,
        source: &HttpSource,
        placeholders: &[String],
    ) -> Result<Self, String> {
        Ok(Self {
            call: compile_call(file, source, placeholders)?,
            follow: None,
            expect: Vec::new(),
            take: Vec::new(),
        })
    }

    fn new(file: &LoginStep, source: &HttpSource, placeholders: &[String]) -> Result<Self, String> {
        let mut call_file = match &file.call {
            Shorthand::Short(request) => CallFile {
                request: Some(request.clone()),
                ..CallFile::default()
            },
            Shorthand::Full(call_file) => call_file.clone(),
        };
        // The default body has the password, which only one of the steps should get.
        call_file.body.get_or_insert_with(|| Template::new(""));
        let errors = call_file.errors.clone();
        let call = compile_call(&Shorthand::Full(call_file), source, placeholders)?;

        let follow_file = Shorthand::Full(CallFile {
            request: Some("GET".to_owned()),
            body: Some(Template::new("")),
            format: Some(Format::Form),
            errors,
            ..CallFile::default()
        });
        let mut follow = compile_call(&follow_file, source, placeholders)?;
        follow.headers.clone_from(&call.headers);

        let mut expect = Vec::new();
        for (location, values) in &file.expect {
            expect.push((Location::parse(location, &call)?, values.to_vec()));
        }
        let mut take = Vec::new();
        for (name, location) in &file.take {
            let placeholder = format!("{SESSION_PREFIX}{name}");
            take.push((placeholder, Location::parse(location, &call)?));
        }
        Ok(Self {
            call,
            follow: Some(follow),
            expect,
            take,
        })
    }

    /// Sends the call, and follows its redirects within the origin as a browser does.
    async fn send(
        &self,
        client: &ApiClient,
        values: &Values,
        credentials: &Credentials,
        recorder: &CallRecorder,
    ) -> Result<Response, Error> {
        let mut response = client
            .sign_in(&self.call, values, credentials, recorder)
            .await?;
        let Some(follow) = &self.follow else {
            return Ok(response);
        };

        for _ in 0..MAX_REDIRECTS {
            if !matches!(response.status, 301..=303) || response.matches_status_rule(&self.call) {
                break;
            }
            let link = response.header(&LOCATION);
            let Some(url) = link.and_then(|link| client.transport.resolve_link(&response, link))
            else {
                break;
            };
            let mut values = values.clone();
            values.url = Some(url);
            response = client
                .sign_in(follow, &values, credentials, recorder)
                .await?;
        }
        Ok(response)
    }

    /// Checks the answer, and returns what is taken from it. The error completes "The answer ...".
    fn read(
        &self,
        response: &Response,
        credentials: &Credentials,
    ) -> Result<HashMap<String, SessionValue>, String> {
        for (location, allowed) in &self.expect {
            let value = location.value(response, credentials);
            if !value.is_some_and(|value| allowed.contains(&value)) {
                return Err(format!("lacks what is expected at `{}`", location.text));
            }
        }

        let mut taken = HashMap::new();
        for (placeholder, location) in &self.take {
            let Some(text) = location.value(response, credentials) else {
                return Err(format!("has nothing at `{}`", location.text));
            };
            let cookie = match &location.source {
                Source::Cookie(name) => Some(name.clone()),
                _ => None,
            };
            taken.insert(placeholder.clone(), SessionValue { text, cookie });
        }
        Ok(taken)
    }
}

impl Location {
    fn parse(text: &str, call: &Call) -> Result<Self, String> {
        let source = match text.split_once(':') {
            Some(("cookie", name)) => Source::Cookie(name.trim().to_owned()),
            Some(("input", name)) => Source::Input(name.trim().to_owned()),
            Some(("meta", name)) => Source::Meta(name.trim().to_owned()),
            Some(("regex", pattern)) => {
                let regex = Regex::new(pattern).ok();
                let regex = regex.filter(|regex| regex.captures_len() == 2);
                Source::Regex(regex.ok_or("`regex:` takes a regular expression with one group")?)
            }
            _ => Source::Response(ResponseLocation::parse(text, &call.language)?),
        };
        let text = text.to_owned();
        Ok(Self { text, source })
    }

    /// `None` if the value is missing or empty.
    fn value(&self, response: &Response, credentials: &Credentials) -> Option<String> {
        let value = match &self.source {
            Source::Response(location) => response.value_at(location)?,
            Source::Cookie(name) => credentials.cookies.as_ref()?.get(name)?,
            Source::Input(name) => html::input(&response.text, name)?,
            Source::Meta(name) => html::meta(&response.text, name)?,
            Source::Regex(regex) => regex.captures(&response.text)?.get(1)?.as_str().to_owned(),
        };
        (!value.is_empty()).then_some(value)
    }
}
