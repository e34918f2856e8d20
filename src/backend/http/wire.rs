//! Sends calls: at the API's pace, signed in, and again only where that is safe.

use std::sync::Arc;
use std::time::Duration;

use encoding_rs::{Encoding, UTF_8};
use governor::{DefaultDirectRateLimiter, Quota};
use parking_lot::Mutex;
use reqwest::header::{CONTENT_TYPE, HeaderMap, LOCATION};
use tokio::time::{Instant, sleep, sleep_until};
use url::Url;

use super::request::{Request, Speller, Values};
use super::settings::HttpSettings;
use super::sign_in::{Doorman, Pass};
use super::verdict::{NO_CONTENT, Reply, Verdict};
use super::{encoding, secrecy};
use crate::backend::{BackendLimits, Error, ErrorKind};
use crate::config::Secret;
use crate::drivers::net::{self, Client, Trust, web_url};
use crate::record::source::http::{Call, HttpSource, Purpose};
use crate::telemetry::CallRecorder;
use crate::text::excerpt;

const ATTEMPTS: u32 = 3;
const REDIRECTS: usize = 3;
/// After a 429 that does not say.
const USUAL_PAUSE: Duration = Duration::from_secs(1);

pub struct Wire {
    pub client: Client,
    pub timeout: Duration,
    base: Url,
    headers: HeaderMap,
    query: Vec<(String, Secret)>,
    secrets: Vec<Secret>,
    charset: &'static Encoding,
    max_response: usize,
    pace: Option<DefaultDirectRateLimiter>,
    /// The API has asked for peace until then.
    quiet_until: Mutex<Instant>,
    doorman: Doorman,
}

impl Wire {
    /// A login call speaks the language of `source`.
    pub fn new(
        settings: &HttpSettings,
        source: &HttpSource,
        bounds: BackendLimits,
    ) -> Result<Self, String> {
        let trust = match (
            Trust::new(settings.ca.as_deref())?,
            &settings.certificate,
            &settings.key,
        ) {
            (trust, Some(certificate), Some(key)) => trust.presenting(certificate, key.expose())?,
            (trust, None, None) => trust,
            _ => return Err("`certificate` and `key` go together".into()),
        };
        let charset = settings
            .charset
            .as_ref()
            .map_or(Some(UTF_8), |label| Encoding::for_label(label.as_bytes()));
        Ok(Self {
            client: Client::new(
                trust,
                settings.proxy.as_ref().map(Secret::expose),
                bounds.timeout,
            )?,
            timeout: bounds.timeout,
            base: web_url(&settings.url, "url")?,
            headers: net::secret_headers(&settings.headers)?,
            query: settings.query.clone().into_iter().collect(),
            secrets: settings.secrets().cloned().collect(),
            charset: charset
                .filter(|it| it.output_encoding() == *it)
                .ok_or("`charset` is one such as `windows-1252`")?,
            max_response: settings.max_response.map_or(16 << 20, |size| size.0),
            // No burst, so that the ceiling holds in every second.
            pace: settings.per_second.map(|rate| {
                DefaultDirectRateLimiter::direct(
                    Quota::per_second(rate).allow_burst(std::num::NonZeroU32::MIN),
                )
            }),
            quiet_until: Mutex::new(Instant::now()),
            doorman: Doorman::new(settings.auth.as_ref(), source)?,
        })
    }

    /// `None` for a write in a rehearsal. A write is sent again only after an answer that says it was not done.
    pub async fn send(
        &self,
        call: &Call,
        values: &Values,
        recorder: &CallRecorder,
        patience: Duration,
    ) -> Result<Option<Reply>, Error> {
        let (mut pass, mut is_renewed, mut attempt) =
            (self.doorman.pass(self, recorder, None).await?, false, 0);
        loop {
            attempt += 1;
            self.keep_peace(patience).await?;
            let request = self.spell(call, values, &pass)?;
            let reply = match self.exchange(call, &request, &pass, recorder).await {
                Ok(Some(reply)) => reply,
                // After a timeout, another try would only outlast the client's patience.
                Err((error, true))
                    if attempt < ATTEMPTS && error.kind == ErrorKind::Unavailable =>
                {
                    sleep(jitter(attempt)).await;
                    continue;
                }
                other => return other.map_err(|(error, _)| error),
            };
            let fault = match reply.verdict(call) {
                Verdict::Fine => return Ok(Some(reply)),
                Verdict::Empty => {
                    return Ok(Some(Reply {
                        status: NO_CONTENT,
                        ..reply
                    }));
                }
                Verdict::Refused(fault, field) => {
                    return Err(Error {
                        cell: field.map(Into::into),
                        ..self.failure(fault, &request, &pass, &reply)
                    });
                }
                Verdict::SignedOut if !is_renewed && self.doorman.can_renew() => {
                    (pass, is_renewed) =
                        (self.doorman.pass(self, recorder, Some(&pass)).await?, true);
                    continue;
                }
                Verdict::SignedOut => {
                    ErrorKind::Misconfigured("the API refuses the gateway's credentials".into())
                }
                Verdict::Broken if call.purpose.writes() => ErrorKind::OutcomeUnknown,
                Verdict::Broken => ErrorKind::Unavailable,
                Verdict::Later => {
                    ErrorKind::Busy(self.hush(reply.retry_after().unwrap_or(USUAL_PAUSE)))
                }
            };
            if attempt >= ATTEMPTS || !matches!(fault, ErrorKind::Unavailable | ErrorKind::Busy(_))
            {
                return Err(self.failure(fault, &request, &pass, &reply));
            }
            sleep(jitter(attempt)).await;
        }
    }

    /// Once, and not signed in.
    pub async fn sign_in(
        &self,
        call: &Call,
        values: &Values,
        recorder: &CallRecorder,
    ) -> Result<Reply, Error> {
        let pass = Arc::default();
        let request = self.spell(call, values, &pass)?;
        let reply = self
            .exchange(call, &request, &pass, recorder)
            .await
            .map_err(|(error, _)| error)?;
        let reply =
            reply.ok_or_else(|| ErrorKind::Unavailable.with_cause("the sign-in was not sent"))?;
        let fault = match reply.verdict(call) {
            Verdict::Fine | Verdict::Empty => return Ok(reply),
            Verdict::Later | Verdict::Broken => ErrorKind::Unavailable,
            Verdict::SignedOut | Verdict::Refused(..) => {
                ErrorKind::Misconfigured("the API refuses the gateway's sign-in".into())
            }
        };
        Err(self.failure(fault, &request, &pass, &reply))
    }

    /// Refuses values that the call cannot carry.
    pub fn check(&self, call: &Call, values: &Values) -> Result<(), Error> {
        self.spell(call, values, &Arc::default()).map(drop)
    }

    /// The URL that an answer points to, unless that is at another origin, which must never see our credentials.
    pub fn follow(&self, reply: &Reply, link: &str) -> Option<Url> {
        reply
            .url
            .join(link)
            .ok()
            .filter(|url| url.origin() == self.base.origin() && url.username().is_empty())
    }

    fn spell<'a>(
        &self,
        call: &Call,
        values: &'a Values,
        pass: &'a Arc<Pass>,
    ) -> Result<Request<'a>, Error> {
        let speller = Speller {
            values,
            token: pass.token.as_deref(),
            charset: self.charset,
        };
        speller.request(call, &self.base, &self.doorman.security_header())
    }

    async fn keep_peace(&self, patience: Duration) -> Result<(), Error> {
        let until = *self.quiet_until.lock();
        match until.saturating_duration_since(Instant::now()) {
            Duration::ZERO => {}
            left if left > patience => {
                return Err(ErrorKind::Busy(whole_seconds(left))
                    .with_cause("the API has asked for a pause"));
            }
            _ => sleep_until(until).await,
        }
        Ok(())
    }

    /// Returns the pause in seconds.
    fn hush(&self, pause: Duration) -> u64 {
        let mut until = self.quiet_until.lock();
        *until = (Instant::now() + pause).max(*until);
        whole_seconds(pause)
    }

    /// A failure comes with whether it was quick.
    async fn exchange(
        &self,
        call: &Call,
        request: &Request<'_>,
        pass: &Pass,
        recorder: &CallRecorder,
    ) -> Result<Option<Reply>, (Error, bool)> {
        let exchange = async {
            let mut reply = self
                .transmit(call, request, request.url.clone(), pass, recorder)
                .await?;
            for _ in 0..REDIRECTS {
                // Any other redirect of a write says nothing of whether it was done.
                let asks_again = matches!(reply.status, 307 | 308)
                    || matches!(reply.status, 301..=303)
                        && !call.purpose.writes()
                        && call.purpose != Purpose::SignIn;
                let target = reply
                    .header(&LOCATION)
                    .filter(|_| asks_again && !reply.has_rule(call))
                    .and_then(|link| self.follow(&reply, link));
                let Some(url) = target else { break };
                reply = self.transmit(call, request, url, pass, recorder).await?;
            }
            Ok(reply)
        };
        if call.purpose.writes() {
            recorder.write(request, exchange).await.transpose()
        } else {
            recorder.call(request, exchange).await.map(Some)
        }
    }

    async fn transmit(
        &self,
        call: &Call,
        request: &Request<'_>,
        url: Url,
        pass: &Pass,
        recorder: &CallRecorder,
    ) -> Result<Reply, (Error, bool)> {
        if let Some(pace) = &self.pace {
            pace.until_ready().await;
        }
        let lost = |error: reqwest::Error| {
            let cause = net::describe(&error);
            let fault = match () {
                () if cause.contains("ertificate") => ErrorKind::Misconfigured(
                    "a TLS certificate was refused; see `ca` and `certificate`".into(),
                ),
                () if call.purpose.writes() && !error.is_connect() => ErrorKind::OutcomeUnknown,
                () => ErrorKind::Unavailable,
            };
            (
                fault.with_cause(format!(
                    "{} {}: {cause}",
                    request.method,
                    request.scrub(url.path())
                )),
                !error.is_timeout(),
            )
        };
        let lacking = self
            .query
            .iter()
            .filter(|(name, _)| !url.query_pairs().any(|(own, _)| own == *name));
        let lacking: Vec<(&str, &str)> = lacking
            .map(|(name, value)| (name.as_str(), value.expose()))
            .collect();
        let client = self
            .client
            .get()
            .map_err(|why| (Error::misconfigured(why), false))?;
        let mut builder = client
            .request(request.method.clone(), url.clone())
            .query(&lacking);
        builder = [&request.headers, &self.headers, &pass.headers]
            .into_iter()
            .cloned()
            .chain(
                recorder
                    .trace
                    .as_ref()
                    .map(crate::telemetry::trace::Trace::headers),
            )
            .fold(builder, reqwest::RequestBuilder::headers);
        let response = request
            .body
            .iter()
            .cloned()
            .fold(builder, reqwest::RequestBuilder::body)
            .send()
            .await
            .map_err(lost)?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let label = headers
            .get(CONTENT_TYPE)
            .and_then(|label| label.to_str().ok())
            .unwrap_or_default()
            .to_ascii_lowercase();
        let text = match net::read_body(response, self.max_response)
            .await
            .map_err(lost)?
        {
            Some(bytes) => encoding::decode(&bytes, &label, self.charset),
            None => Err(format!(
                "it is longer than `max_response`, {} bytes",
                self.max_response
            )),
        };
        Ok(Reply::new(call, status, headers, url, text))
    }

    fn failure(
        &self,
        fault: ErrorKind,
        request: &Request<'_>,
        pass: &Pass,
        reply: &Reply,
    ) -> Error {
        // A SOAP fault's words come after much that is the same in all.
        let text = reply
            .text
            .find("Fault>")
            .map_or(reply.text.as_str(), |at| &reply.text[at..]);
        let of_pass = pass
            .headers
            .values()
            .filter_map(|value| value.to_str().ok());
        let of_pass =
            of_pass.flat_map(|value| value.strip_prefix("Basic ").unwrap_or(value).split("; "));
        let secrets = request
            .secrets()
            .chain(self.secrets.iter().map(Secret::expose))
            .chain(of_pass);
        let words: String = secrecy::scrub(text, secrets).chars().take(400).collect();
        let path = request.scrub(request.url.path());
        fault.with_cause(format!(
            "{} {} gave {}: {words}",
            request.method,
            excerpt(&path),
            reply.status
        ))
    }
}

fn jitter(attempt: u32) -> Duration {
    Duration::from_millis(rand::random_range(25..75) << attempt)
}

fn whole_seconds(pause: Duration) -> u64 {
    (pause.as_secs() + u64::from(pause.subsec_nanos() > 0)).max(1)
}
