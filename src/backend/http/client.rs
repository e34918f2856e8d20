//! Sends calls with credentials, backs off when the API asks, and retries where that is safe.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};

use super::classify::ResponseClass;
use super::credentials::{CredentialProvider, Credentials};
use super::login;
use super::not_found::NotFoundForm;
use super::quote::quote;
use super::request::{Request, Values};
use super::response::{NO_CONTENT, Response};
use super::secret_values::{SecretValues, check_placeholders};
use super::session::WritePermit;
use super::settings::HttpSettings;
use super::template::{EscapeContext, TemplateRenderer};
use super::transport::Transport;
use crate::backend::{BackendLimits, Error, ErrorKind};
use crate::config::Secret;
use crate::drivers::net::secret_header;
use crate::record::source::http::{Api, Call, HttpSource, SECRET_PREFIX};
use crate::telemetry::CallRecorder;
use crate::text::excerpt;

const MAX_ATTEMPTS: u32 = 3;
/// How long to back off after a 429 without `Retry-After`.
const DEFAULT_BACKOFF: Duration = Duration::from_secs(1);

pub struct ApiClient {
    pub transport: Transport,
    pub timeout: Duration,
    credentials: CredentialProvider,
    /// The secrets of the tenant file, to be kept out of errors.
    secrets: Vec<Secret>,
    /// The tenant file's `secrets`, by placeholder.
    named_secrets: Vec<(String, Secret)>,
    /// Each `{secret:NAME}` and `{session:NAME}` that has a value after the sign-in.
    placeholders: Vec<String>,
    /// No call is sent before this time.
    backoff_until: Mutex<Instant>,
}

/// The session on whose behalf a call is sent.
#[derive(Clone, Copy)]
pub struct CallContext<'a> {
    pub recorder: &'a CallRecorder,
    /// The longest that the call waits for a backoff to end.
    pub max_wait: Duration,
}

/// A response that is neither an outage nor a reason to try again.
pub struct Answer {
    /// The response, or the refusal that it stands for.
    pub meaning: Result<Response, Error>,
    /// Set if it is a 404 that would be taken to mean that there is no such record.
    pub not_found: Option<NotFoundForm>,
}

impl Answer {
    pub fn is_success(&self) -> bool {
        self.meaning.is_ok() && self.not_found.is_none()
    }
}

impl ApiClient {
    /// A login call has the format of `source`, unless it names its own.
    pub fn new(
        settings: &HttpSettings,
        source: &HttpSource,
        limits: BackendLimits,
    ) -> Result<Self, String> {
        let named_secrets: Vec<(String, Secret)> = settings
            .secrets
            .iter()
            .map(|(name, value)| (format!("{SECRET_PREFIX}{name}"), value.clone()))
            .collect();
        let mut placeholders: Vec<String> =
            named_secrets.iter().map(|(name, _)| name.clone()).collect();

        Ok(Self {
            transport: Transport::new(settings, limits.timeout)?,
            timeout: limits.timeout,
            credentials: CredentialProvider::new(
                settings.auth.as_ref(),
                source,
                &mut placeholders,
            )?,
            secrets: settings.carried_secrets(),
            named_secrets,
            placeholders,
            backoff_until: Mutex::new(Instant::now()),
        })
    }

    /// Checks that the tenant has each secret and session value that a resource type's calls use.
    pub fn check_placeholders(&self, type_name: &str, api: &Api) -> Result<(), String> {
        for call in api.calls() {
            check_placeholders(call.placeholders(), &self.placeholders).map_err(|problem| {
                format!(
                    "a {} call of the mapping's {type_name} {problem}",
                    call.method
                )
            })?;
        }
        Ok(())
    }

    /// Sends a call that only reads, and refuses any other.
    pub async fn read(
        &self,
        call: &Call,
        values: &Values,
        context: CallContext<'_>,
    ) -> Result<Answer, Error> {
        if call.purpose.writes() {
            return Err(Error::misconfigured(
                "a call that writes cannot be used to read",
            ));
        }
        self.send(call, values, context).await
    }

    /// Sends a call that writes. It is repeated only if it is known to have had no effect.
    pub async fn write(
        &self,
        call: &Call,
        values: &Values,
        context: CallContext<'_>,
        _: WritePermit,
    ) -> Result<Response, Error> {
        self.send(call, values, context).await?.meaning
    }

    /// The request that a call would be, with secrets masked.
    pub fn describe(&self, call: &Call, values: &Values) -> Result<String, Error> {
        Ok(self.build_request(call, values, None)?.to_string())
    }

    /// Refuses values that the call cannot carry.
    pub fn check_values(&self, call: &Call, values: &Values) -> Result<(), Error> {
        self.build_request(call, values, None)?;
        Ok(())
    }

    /// Sends a call of a login once, with what its earlier calls have yielded.
    pub async fn sign_in(
        &self,
        call: &Call,
        values: &Values,
        credentials: &Credentials,
        recorder: &CallRecorder,
    ) -> Result<Response, Error> {
        let secrets = self.secret_values(credentials);
        let request = self.build_request(call, values, Some(&secrets))?;
        let sent = self
            .transport
            .exchange(call, &request, credentials, recorder)
            .await;
        let response = sent.map_err(|failure| failure.error)?;

        let kind = match response.classify(call) {
            ResponseClass::Success | ResponseClass::Empty => return Ok(response),
            ResponseClass::TryLater | ResponseClass::ServerError => ErrorKind::Unavailable,
            ResponseClass::Unauthenticated | ResponseClass::Refused { .. } => {
                ErrorKind::Misconfigured(login::REFUSED.into())
            }
        };
        Err(self.error(kind, &request, credentials, &response))
    }

    async fn send(
        &self,
        call: &Call,
        values: &Values,
        context: CallContext<'_>,
    ) -> Result<Answer, Error> {
        let recorder = context.recorder;
        let mut credentials = self.credentials.get(self, recorder, None).await?;
        let mut may_refresh = self.credentials.can_refresh();
        let mut attempt = 0;

        loop {
            attempt += 1;
            let may_retry = attempt < MAX_ATTEMPTS;
            self.wait_for_backoff(context.max_wait).await?;

            let secrets = self.secret_values(&credentials);
            let mut request = self.build_request(call, values, Some(&secrets))?;
            add_session_parameters(&mut request, &credentials)?;
            let response = match self
                .transport
                .exchange(call, &request, &credentials, recorder)
                .await
            {
                Ok(response) => response,
                Err(failure) if may_retry && failure.is_retryable() => {
                    sleep(retry_delay(attempt)).await;
                    continue;
                }
                Err(failure) => return Err(failure.error),
            };

            let not_found = NotFoundForm::of(&response);
            let mut class = response.classify(call);
            if may_refresh
                && self.credentials.has_steps()
                && may_be_signed_out(call, &response, &class)
            {
                class = ResponseClass::Unauthenticated;
            }
            let kind = match class {
                ResponseClass::Success => {
                    let meaning = Ok(response);
                    return Ok(Answer { meaning, not_found });
                }
                ResponseClass::Empty => {
                    let meaning = Ok(Response {
                        status: NO_CONTENT,
                        ..response
                    });
                    return Ok(Answer { meaning, not_found });
                }
                ResponseClass::Refused { kind, field } => {
                    let not_found = not_found.filter(|_| kind == ErrorKind::NotFound);
                    let mut error = self.error(kind, &request, &credentials, &response);
                    error.cell = field.map(Into::into);
                    let meaning = Err(error);
                    return Ok(Answer { meaning, not_found });
                }
                ResponseClass::Unauthenticated if may_refresh => {
                    credentials = self
                        .credentials
                        .get(self, recorder, Some(&credentials))
                        .await?;
                    may_refresh = false;
                    continue;
                }
                ResponseClass::Unauthenticated => {
                    ErrorKind::Misconfigured("the API refuses the gateway's credentials".into())
                }
                ResponseClass::ServerError if call.purpose.writes() => ErrorKind::OutcomeUnknown,
                ResponseClass::ServerError => ErrorKind::Unavailable,
                ResponseClass::TryLater => {
                    let backoff = response.retry_after().unwrap_or(DEFAULT_BACKOFF);
                    self.start_backoff(backoff);
                    ErrorKind::Busy(whole_seconds(backoff))
                }
            };

            let is_retryable = matches!(kind, ErrorKind::Unavailable | ErrorKind::Busy(_));
            if !(may_retry && is_retryable) {
                return Err(self.error(kind, &request, &credentials, &response));
            }
            sleep(retry_delay(attempt)).await;
        }
    }

    fn secret_values(&self, credentials: &Credentials) -> SecretValues {
        let named = self.named_secrets.iter();
        let named = named.map(|(name, value)| (name.clone(), value.expose().to_owned()));
        named.chain(credentials.placeholders()).collect()
    }

    /// Without `secrets`, the request has a mask in place of each.
    fn build_request<'a>(
        &'a self,
        call: &'a Call,
        values: &'a Values,
        secrets: Option<&'a SecretValues>,
    ) -> Result<Request<'a>, Error> {
        let renderer = TemplateRenderer {
            values,
            secrets,
            charset: self.transport.charset,
        };
        let security_header = self.credentials.soap_security_header();
        Request::new(call, renderer, &self.transport.base_url, &security_header)
    }

    /// Holds back every call of this tenant, on this replica.
    fn start_backoff(&self, duration: Duration) {
        let mut until = self.backoff_until.lock();
        *until = (Instant::now() + duration).max(*until);
    }

    async fn wait_for_backoff(&self, max_wait: Duration) -> Result<(), Error> {
        let until = *self.backoff_until.lock();
        let remaining = until.saturating_duration_since(Instant::now());
        if remaining > max_wait {
            let kind = ErrorKind::Busy(whole_seconds(remaining));
            return Err(kind.with_cause("the API has asked for a pause"));
        }
        if !remaining.is_zero() {
            sleep_until(until).await;
        }
        Ok(())
    }

    /// An error that quotes the start of the response, without any secret that it echoes.
    fn error(
        &self,
        kind: ErrorKind,
        request: &Request<'_>,
        credentials: &Credentials,
        response: &Response,
    ) -> Error {
        kind.with_cause(format!(
            "{} {} gave {}: {}",
            request.method,
            excerpt(&response.shown_path),
            response.status,
            self.quote(response, request.renderer.values, credentials)
        ))
    }

    /// The start of a response to a call with these values, without any secret.
    pub fn quote(&self, response: &Response, values: &Values, credentials: &Credentials) -> String {
        let mut secrets = credentials.secrets();
        secrets.extend(self.secrets.iter().map(|secret| secret.expose().to_owned()));
        secrets.extend_from_slice(&values.secrets);
        quote(response, &secrets)
    }
}

/// Adds the `headers` and `query` of a login.
fn add_session_parameters(
    request: &mut Request<'_>,
    credentials: &Credentials,
) -> Result<(), Error> {
    let renderer = request.renderer;
    for (name, template) in &credentials.parameters.headers {
        let value = renderer.render(template, EscapeContext::Verbatim)?;
        let value = secret_header(&value).map_err(Error::misconfigured)?;
        request.headers.insert(name.clone(), value);
    }
    for (name, template) in &credentials.parameters.query {
        let value = renderer.render(template, EscapeContext::Verbatim)?;
        request.session_query.push((name.clone(), value));
    }
    Ok(())
}

/// Whether a refusal is one with which web applications meet a session or a CSRF token that has
/// expired. A write that gets a page or a redirect may have been carried out, so that is not one.
fn may_be_signed_out(call: &Call, response: &Response, class: &ResponseClass) -> bool {
    let is_unexplained = matches!(
        class,
        ResponseClass::Refused {
            kind: ErrorKind::Misconfigured(_) | ErrorKind::InvalidResponse,
            ..
        }
    );
    let is_sign_in_page = match response.status {
        200 => response.is_html,
        status => (300..400).contains(&status),
    };
    // Laravel answers 419.
    let is_forbidden = matches!(response.status, 403 | 419);
    is_unexplained && (is_forbidden || (is_sign_in_page && !call.purpose.writes()))
}

/// Exponential, with jitter.
fn retry_delay(attempt: u32) -> Duration {
    Duration::from_millis(rand::random_range(25..75) << attempt)
}

/// Rounded up, and at least one.
fn whole_seconds(duration: Duration) -> u64 {
    (duration.as_secs() + u64::from(duration.subsec_nanos() > 0)).max(1)
}
