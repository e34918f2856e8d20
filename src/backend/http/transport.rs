//! One HTTP exchange with the API: rate-limited, with redirects followed within its origin.

use std::error::Error as StdError;
use std::num::NonZeroU32;
use std::time::Duration;

use encoding_rs::{Encoding, UTF_8};
use governor::{DefaultDirectRateLimiter, Quota};
use reqwest::RequestBuilder;
use reqwest::header::{CONTENT_TYPE, COOKIE, HeaderMap, LOCATION};
use rustls::AlertDescription;
use url::Url;

use super::credentials::Credentials;
use super::encoding;
use super::request::Request;
use super::response::Response;
use super::settings::HttpSettings;
use crate::backend::{Error, ErrorKind};
use crate::config::Secret;
use crate::drivers::net::{self, Client, TlsOptions};
use crate::record::source::http::{Call, Purpose};
use crate::telemetry::CallRecorder;

const MAX_REDIRECTS: usize = 3;
const DEFAULT_MAX_RESPONSE: usize = 16 << 20;

pub struct Transport {
    pub http: Client,
    pub base_url: Url,
    pub charset: &'static Encoding,
    /// Added to every request.
    headers: HeaderMap,
    /// Added to every URL that lacks them.
    query: Vec<(String, Secret)>,
    max_response: usize,
    rate_limiter: Option<DefaultDirectRateLimiter>,
}

/// A request that got no complete response.
pub struct TransportError {
    pub error: Error,
    is_timeout: bool,
}

impl Transport {
    pub fn new(settings: &HttpSettings, timeout: Duration) -> Result<Self, String> {
        let proxy = settings.proxy.as_ref().map(Secret::expose);
        Ok(Self {
            http: Client::new(trust(settings)?, proxy, timeout)?,
            base_url: net::parse_http_url(&settings.url, "url")?,
            headers: net::secret_headers(&settings.headers)?,
            query: settings.query.clone().into_iter().collect(),
            charset: charset(settings).ok_or("`charset` is one such as `windows-1252`")?,
            max_response: settings
                .max_response
                .map_or(DEFAULT_MAX_RESPONSE, |size| size.0),
            rate_limiter: settings.per_second.map(rate_limiter),
        })
    }

    /// The URL that a link in a response points to. `None` if that is at another origin, which must
    /// never see the gateway's credentials.
    pub fn resolve_link(&self, response: &Response, link: &str) -> Option<Url> {
        let is_safe =
            |url: &Url| url.origin() == self.base_url.origin() && url.username().is_empty();
        response.url.join(link).ok().filter(is_safe)
    }

    /// Sends a request and follows its redirects, which the recorder counts as one call.
    pub async fn exchange(
        &self,
        call: &Call,
        request: &Request<'_>,
        credentials: &Credentials,
        recorder: &CallRecorder,
    ) -> Result<Response, TransportError> {
        let exchange = async {
            let url = request.url.clone();
            let mut response = self
                .send_once(call, request, url, credentials, recorder)
                .await?;
            for _ in 0..MAX_REDIRECTS {
                let Some(url) = self.redirect_target(call, &response) else {
                    break;
                };
                response = self
                    .send_once(call, request, url, credentials, recorder)
                    .await?;
            }
            Ok(response)
        };
        recorder.call(request, exchange).await
    }

    fn redirect_target(&self, call: &Call, response: &Response) -> Option<Url> {
        let asks_to_resend = match response.status {
            307 | 308 => true,
            // These do not say whether a write was carried out.
            301..=303 => !call.purpose.writes() && call.purpose != Purpose::SignIn,
            _ => false,
        };
        if !asks_to_resend || response.matches_status_rule(call) {
            return None;
        }
        self.resolve_link(response, response.header(&LOCATION)?)
    }

    async fn send_once(
        &self,
        call: &Call,
        request: &Request<'_>,
        url: Url,
        credentials: &Credentials,
        recorder: &CallRecorder,
    ) -> Result<Response, TransportError> {
        if let Some(rate_limiter) = &self.rate_limiter {
            rate_limiter.until_ready().await;
        }

        let failure = |error| TransportError::new(call, request, &error);
        let builder = self.builder(request, &url, credentials, recorder);
        let builder = builder.map_err(|error| TransportError {
            error,
            is_timeout: false,
        })?;
        let response = builder.send().await.map_err(failure)?;
        let status = response.status().as_u16();
        let headers = response.headers().clone();
        if let Some(cookies) = &credentials.cookies {
            cookies.update(&headers);
        }

        let body = net::read_body(response, self.max_response)
            .await
            .map_err(failure)?;
        let text = match body {
            Some(bytes) => encoding::decode(&bytes, &content_type(&headers), self.charset),
            None => Err(format!(
                "it is longer than `max_response`, {} bytes",
                self.max_response
            )),
        };
        Ok(Response {
            shown_path: request.shown_path(),
            ..Response::new(call, status, headers, url, text)
        })
    }

    fn builder(
        &self,
        request: &Request<'_>,
        url: &Url,
        credentials: &Credentials,
        recorder: &CallRecorder,
    ) -> Result<RequestBuilder, Error> {
        // A link to the next page, or a redirect, may have some of these already.
        let of_tenant = self
            .query
            .iter()
            .map(|(name, value)| (name, value.expose()));
        let of_session = request.session_query.iter();
        let missing_query: Vec<(&String, &str)> = of_tenant
            .chain(of_session.map(|(name, value)| (name, value.as_str())))
            .filter(|(name, _)| !url.query_pairs().any(|(present, _)| present == **name))
            .collect();

        let client = self.http.get().map_err(Error::misconfigured)?;
        let mut builder = client
            .request(request.method.clone(), url.clone())
            .query(&missing_query)
            .headers(request.headers.clone())
            .headers(self.headers.clone())
            .headers(credentials.headers.clone());
        if let Some(cookies) = &credentials.cookies
            && let Some(cookie) = cookies.header(url.path())
        {
            let cookie = net::secret_header(&cookie).map_err(Error::misconfigured)?;
            builder = builder.headers(HeaderMap::from_iter([(COOKIE, cookie)]));
        }
        if let Some(trace) = &recorder.trace {
            builder = builder.headers(trace.headers());
        }
        if let Some(body) = &request.body {
            builder = builder.body(body.clone());
        }
        Ok(builder)
    }
}

fn trust(settings: &HttpSettings) -> Result<TlsOptions, String> {
    let trust = TlsOptions::new(settings.ca.as_deref())?;
    match (&settings.certificate, &settings.key) {
        (Some(certificate), Some(key)) => trust.with_client_certificate(certificate, key.expose()),
        (None, None) => Ok(trust),
        _ => Err("`certificate` and `key` go together".into()),
    }
}

/// `None` for a character set that is unknown or, like UTF-16, cannot be encoded.
fn charset(settings: &HttpSettings) -> Option<&'static Encoding> {
    let Some(label) = &settings.charset else {
        return Some(UTF_8);
    };
    Encoding::for_label(label.as_bytes()).filter(|charset| charset.output_encoding() == *charset)
}

/// It allows no burst, so that the limit holds in every second.
fn rate_limiter(per_second: NonZeroU32) -> DefaultDirectRateLimiter {
    DefaultDirectRateLimiter::direct(Quota::per_second(per_second).allow_burst(NonZeroU32::MIN))
}

/// In lower case, and empty if there is none.
fn content_type(headers: &HeaderMap) -> String {
    let value = headers
        .get(CONTENT_TYPE)
        .and_then(|value| value.to_str().ok());
    value.unwrap_or_default().to_ascii_lowercase()
}

impl TransportError {
    fn new(call: &Call, request: &Request<'_>, error: &reqwest::Error) -> Self {
        let kind = if find_tls_error(error).is_some_and(is_about_certificate) {
            let problem = "a TLS certificate was refused; see `ca` and `certificate`";
            ErrorKind::Misconfigured(problem.into())
        } else if call.purpose.writes() && !error.is_connect() {
            ErrorKind::OutcomeUnknown
        } else {
            ErrorKind::Unavailable
        };

        let path = request.shown_path();
        let cause = format!("{} {path}: {}", request.method, net::describe_error(error));
        Self {
            error: kind.with_cause(cause),
            is_timeout: error.is_timeout(),
        }
    }

    /// Nothing was written, and there is time left. After a timeout, the SCIM client would give up
    /// before another attempt ended.
    pub fn is_retryable(&self) -> bool {
        self.error.kind == ErrorKind::Unavailable && !self.is_timeout
    }
}

/// The rustls error among an error's causes.
fn find_tls_error<'a>(error: &'a (dyn StdError + 'static)) -> Option<&'a rustls::Error> {
    if let Some(tls_error) = error.downcast_ref() {
        return Some(tls_error);
    }
    match error.downcast_ref::<std::io::Error>() {
        // The `source` of an I/O error skips the error that it wraps.
        Some(io_error) => find_tls_error(io_error.get_ref()?),
        None => find_tls_error(error.source()?),
    }
}

/// Whether either side refused the other's certificate.
fn is_about_certificate(error: &rustls::Error) -> bool {
    match error {
        rustls::Error::InvalidCertificate(_) | rustls::Error::NoCertificatesPresented => true,
        rustls::Error::AlertReceived(alert) => matches!(
            alert,
            AlertDescription::BadCertificate
                | AlertDescription::BadCertificateHashValue
                | AlertDescription::BadCertificateStatusResponse
                | AlertDescription::CertificateExpired
                | AlertDescription::CertificateRequired
                | AlertDescription::CertificateRevoked
                | AlertDescription::CertificateUnknown
                | AlertDescription::CertificateUnobtainable
                | AlertDescription::NoCertificate
                | AlertDescription::UnsupportedCertificate
        ),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use std::io;

    use super::*;

    #[test]
    fn a_refused_certificate_is_recognized_by_type_and_not_by_text() {
        let is_refusal =
            |error: io::Error| find_tls_error(&error).is_some_and(is_about_certificate);
        let alert = |alert| io::Error::other(rustls::Error::AlertReceived(alert));

        let nested = io::Error::other(alert(AlertDescription::CertificateRequired));
        assert!(is_refusal(nested));
        assert!(!is_refusal(alert(AlertDescription::InternalError)));
        assert!(!is_refusal(io::Error::other(
            "no route to certificates.example"
        )));
    }
}
