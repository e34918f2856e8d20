//! Signing in. A session remembers only its token's digest, so it has whatever rights the files give that just now.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use askama::Template;
use axum::extract::{Request, State};
use axum::http::header::{COOKIE, SET_COOKIE};
use axum::http::{HeaderMap, Method, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use parking_lot::Mutex;
use subtle::ConstantTimeEq;

use super::page::{self, Frame, Outcome, Trouble};
use super::visit::{Parameters, Visit};
use super::{Console, ROOT};
use crate::auth::{self, Access, Digest, Throttle};
use crate::server::peer_ip;
use crate::tenant::TenantEntry;

const COOKIE_NAME: &str = "scimgate_console";
const LIFETIME: Duration = Duration::from_secs(8 * 3600);
/// For each token, so that one tenant's sign-ins cannot end another's sessions.
const MAX_SESSIONS: usize = 50;

pub struct Door {
    admin: Option<Digest>,
    /// Whether the token may come in a link, where histories and logs would keep it.
    takes_links: bool,
    sessions: Mutex<HashMap<Digest, Session>>,
    throttle: Throttle,
}

#[derive(Clone)]
pub struct Session {
    token: Digest,
    pub csrf: String,
    began: Instant,
}

pub struct Rights {
    /// For the provisioning log.
    pub name: String,
    pub may_write: bool,
}

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignIn<'a> {
    frame: Frame,
    problem: Option<&'a str>,
}

impl Door {
    pub fn new(admin_token: Option<&str>, takes_links: bool) -> Self {
        let admin = admin_token
            .map(str::trim)
            .filter(|token| !token.is_empty())
            .map(auth::sha256);
        Self {
            admin,
            takes_links,
            sessions: Mutex::default(),
            throttle: Throttle::default(),
        }
    }

    pub(super) fn is_admin(&self, session: &Session) -> bool {
        self.admin
            .is_some_and(|admin| admin.ct_eq(&session.token).into())
    }

    pub(super) fn rights(&self, session: &Session, slot: &TenantEntry) -> Option<Rights> {
        if self.is_admin(session) {
            return Some(Rights {
                name: "console:admin".to_owned(),
                may_write: true,
            });
        }
        let principal = slot.tenant.as_ref()?.console.principal_of(&session.token)?;
        Some(Rights {
            name: format!("console:{}", principal.credential),
            may_write: principal.access == Access::Write,
        })
    }

    pub(super) fn session(&self, headers: &HeaderMap) -> Option<Session> {
        self.sessions
            .lock()
            .get(&cookie(headers)?)
            .filter(|session| session.began.elapsed() < LIFETIME)
            .cloned()
    }

    /// Gives the cookie's value.
    fn open(&self, session: Session) -> String {
        let ((cookie, _), mut sessions) = (auth::generate(), self.sessions.lock());
        let mut own: Vec<Instant> = sessions
            .values()
            .filter(|it| it.token == session.token)
            .map(|it| it.began)
            .collect();
        own.sort();
        let oldest_kept = own.iter().rev().nth(MAX_SESSIONS - 2).copied();
        sessions.retain(|_, it| {
            it.began.elapsed() < LIFETIME
                && (it.token != session.token || Some(it.began) >= oldest_kept)
        });
        sessions.insert(auth::sha256(&cookie), session);
        cookie
    }
}

impl Console {
    pub(super) fn refuse_if_off(&self) -> Result<(), Trouble> {
        let has_own = |(_, slot): &(String, TenantEntry)| {
            slot.tenant
                .as_ref()
                .is_some_and(|it| !it.console.credentials.is_empty())
        };
        if self.door.admin.is_some() || self.registry.entries().iter().any(has_own) {
            return Ok(());
        }
        Err(Frame::default().trouble(
            404,
            "The console is off. Give `--admin-token`, or a tenant a `console` token.",
        ))
    }

    pub(super) fn admits(&self, session: &Session) -> bool {
        self.door.is_admin(session)
            || self
                .registry
                .entries()
                .iter()
                .any(|(_, slot)| self.door.rights(session, slot).is_some())
    }
}

fn cookie(headers: &HeaderMap) -> Option<Digest> {
    let mut pairs = headers
        .get_all(COOKIE)
        .iter()
        .filter_map(|list| list.to_str().ok())
        .flat_map(|list| list.split(';'));
    pairs
        .find_map(|pair| pair.trim().strip_prefix(COOKIE_NAME)?.strip_prefix('='))
        .map(auth::sha256)
}

fn with_cookie(value: &str, more: &str, destination: &str) -> Response {
    let cookie = format!("{COOKIE_NAME}={value}; Path={ROOT}; HttpOnly; SameSite=Strict{more}");
    ([(SET_COOKIE, cookie)], Redirect::to(destination)).into_response()
}

pub async fn sign_in(State(console): State<Arc<Console>>, request: Request) -> Outcome {
    console.refuse_if_off()?;
    let (head, parameters) = Parameters::of(request).await?;
    let form = |status, problem| {
        Ok((
            status,
            page::render(&SignIn {
                frame: Frame::titled("Sign in"),
                problem,
            })?,
        )
            .into_response())
    };
    let token = parameters.get("token").trim();
    if head.method != Method::POST && (token.is_empty() || !console.door.takes_links) {
        return form(StatusCode::OK, None);
    }
    let session = Session {
        token: auth::sha256(token),
        csrf: auth::generate().0,
        began: Instant::now(),
    };
    if console.admits(&session) {
        let is_tls = head
            .headers
            .get("x-forwarded-proto")
            .is_some_and(|scheme| scheme == "https");
        return Ok(with_cookie(
            &console.door.open(session),
            if is_tls { "; Secure" } else { "" },
            ROOT,
        ));
    }
    let address = peer_ip(&head.extensions);
    if console.door.throttle.allows(address) {
        tracing::warn!(%address, "a sign-in to the console failed");
        return form(
            StatusCode::UNAUTHORIZED,
            Some("That is neither the admin token nor a tenant's console token."),
        );
    }
    tokio::time::sleep(Duration::from_secs(1)).await;
    form(
        StatusCode::TOO_MANY_REQUESTS,
        Some("Too many sign-ins from this address have failed."),
    )
}

pub async fn sign_out(headers: HeaderMap, visit: Visit) -> Response {
    cookie(&headers).and_then(|cookie| visit.console.door.sessions.lock().remove(&cookie));
    with_cookie("", "; Max-Age=0", &format!("{ROOT}/sign-in"))
}
