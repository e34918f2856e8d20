//! Signing in and out.

use std::sync::Arc;
use std::time::Duration;

use askama::Template;
use axum::extract::{Request, State};
use axum::http::header::SET_COOKIE;
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method};
use axum::response::{IntoResponse, Redirect, Response};

use super::auth::{COOKIE_NAME, Session};
use super::page::{self, Layout, PageResult};
use super::parameters::Parameters;
use super::request::SignedInRequest;
use super::{Console, ROOT};
use crate::server::peer_ip;

/// Delays the response to a throttled address, to slow down guessing.
const THROTTLE_DELAY: Duration = Duration::from_secs(1);

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignInPage<'a> {
    layout: Layout,
    problem: Option<&'a str>,
}

pub async fn sign_in(State(console): State<Arc<Console>>, request: Request) -> PageResult {
    console.require_enabled()?;
    let (head, parameters) = Parameters::read(request, console.body_timeout).await?;

    let token = parameters.get("token").trim();
    let is_sign_in_link = console.auth.accepts_token_in_url && !token.is_empty();
    if head.method != Method::POST && !is_sign_in_link {
        return show_form(200, None);
    }

    let session = Session::new(token);
    if !console.is_authorized(&session) {
        return reject(&console, &head).await;
    }
    let cookie = console.auth.start_session(session);

    // The admin port itself has no TLS, but a proxy in front of it may.
    let scheme = head.headers.get("x-forwarded-proto");
    let uses_tls = scheme.is_some_and(|scheme| scheme == "https");
    let attributes = if uses_tls { "; Secure" } else { "" };
    Ok(redirect_with_cookie(ROOT, &cookie, attributes))
}

pub async fn sign_out(headers: HeaderMap, request: SignedInRequest) -> Response {
    request.console.auth.end_session(&headers);
    redirect_with_cookie(&format!("{ROOT}/sign-in"), "", "; Max-Age=0")
}

async fn reject(console: &Console, head: &Parts) -> PageResult {
    let address = peer_ip(&head.extensions);
    if console.auth.count_failure(address) {
        tracing::warn!(%address, "a sign-in to the console failed");
        let problem = "That is neither the admin token nor a tenant's console token.";
        return show_form(401, Some(problem));
    }

    tokio::time::sleep(THROTTLE_DELAY).await;
    let problem = "Too many sign-ins from this address have failed.";
    show_form(429, Some(problem))
}

fn show_form(status: u16, problem: Option<&str>) -> PageResult {
    let layout = Layout::titled("Sign in");
    page::render_with_status(status, &SignInPage { layout, problem })
}

fn redirect_with_cookie(url: &str, value: &str, more_attributes: &str) -> Response {
    let cookie =
        format!("{COOKIE_NAME}={value}; Path={ROOT}; HttpOnly; SameSite=Strict{more_attributes}");
    ([(SET_COOKIE, cookie)], Redirect::to(url)).into_response()
}
