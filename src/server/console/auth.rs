//! The console's sessions, and what each may do.
//!
//! A session holds only the digest of the token that opened it. Its permissions are looked up on
//! each request, so removing the token from a tenant file takes effect at once.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use axum::http::HeaderMap;
use axum::http::header::COOKIE;
use parking_lot::Mutex;
use subtle::ConstantTimeEq;

use super::Console;
use super::page::{Layout, PageError};
use crate::auth::{self, Access, Digest, Throttle};
use crate::tenant::TenantEntry;

pub const COOKIE_NAME: &str = "scimgate_console";
const SESSION_LIFETIME: Duration = Duration::from_secs(8 * 3600);
/// The limit is per token, so that one tenant's sign-ins cannot end another's sessions.
const MAX_SESSIONS_PER_TOKEN: usize = 50;

pub struct ConsoleAuth {
    admin_token: Option<Digest>,
    /// Whether a link may sign in. Browser histories and logs would keep the token.
    pub(super) accepts_token_in_url: bool,
    /// By the digest of their cookie.
    sessions: Mutex<HashMap<Digest, Session>>,
    throttle: Throttle,
}

#[derive(Clone)]
pub struct Session {
    token: Digest,
    pub csrf_token: String,
    started: Instant,
}

/// What a session may do in one tenant.
pub struct Permissions {
    /// The name that the provisioning log shows.
    pub credential: String,
    pub may_write: bool,
}

impl Session {
    pub fn new(token: &str) -> Self {
        let (csrf_token, _) = auth::generate();
        Self {
            token: auth::sha256(token),
            csrf_token,
            started: Instant::now(),
        }
    }

    pub fn has_csrf_token(&self, token: &str) -> bool {
        token.as_bytes().ct_eq(self.csrf_token.as_bytes()).into()
    }

    fn is_expired(&self) -> bool {
        self.started.elapsed() >= SESSION_LIFETIME
    }
}

impl ConsoleAuth {
    pub fn new(admin_token: Option<&str>, accepts_token_in_url: bool) -> Self {
        let admin_token = admin_token
            .map(str::trim)
            .filter(|token| !token.is_empty())
            .map(auth::sha256);
        Self {
            admin_token,
            accepts_token_in_url,
            sessions: Mutex::default(),
            throttle: Throttle::default(),
        }
    }

    /// Returns `None` if the session may not see this tenant.
    pub(super) fn permissions(
        &self,
        session: &Session,
        entry: &TenantEntry,
    ) -> Option<Permissions> {
        if self.is_admin(session) {
            return Some(Permissions {
                credential: "console:admin".to_owned(),
                may_write: true,
            });
        }

        let principal = entry
            .tenant
            .as_ref()?
            .console
            .principal_of(&session.token)?;
        Some(Permissions {
            credential: format!("console:{}", principal.credential),
            may_write: principal.access == Access::Write,
        })
    }

    /// The session that the request's cookie names, unless it has expired.
    pub(super) fn find_session(&self, headers: &HeaderMap) -> Option<Session> {
        let cookie = cookie_digest(headers)?;
        let session = self.sessions.lock().get(&cookie)?.clone();
        if session.is_expired() {
            return None;
        }
        Some(session)
    }

    /// Stores a session, and returns the value of its cookie.
    pub(super) fn start_session(&self, session: Session) -> String {
        let (cookie, _) = auth::generate();
        let mut sessions = self.sessions.lock();
        sessions.retain(|_, other| !other.is_expired());

        // Make room by ending the token's oldest session.
        let of_token = || {
            sessions
                .iter()
                .filter(|(_, other)| other.token == session.token)
        };
        if of_token().count() >= MAX_SESSIONS_PER_TOKEN
            && let Some((&oldest, _)) = of_token().min_by_key(|(_, other)| other.started)
        {
            sessions.remove(&oldest);
        }

        sessions.insert(auth::sha256(&cookie), session);
        cookie
    }

    pub(super) fn end_session(&self, headers: &HeaderMap) {
        if let Some(cookie) = cookie_digest(headers) {
            self.sessions.lock().remove(&cookie);
        }
    }

    /// Counts a failed sign-in, and returns whether the address is still within its limit.
    pub(super) fn count_failure(&self, address: IpAddr) -> bool {
        self.throttle.allows(address)
    }

    fn is_admin(&self, session: &Session) -> bool {
        self.admin_token
            .is_some_and(|admin| admin.ct_eq(&session.token).into())
    }
}

impl Console {
    /// The console is off until some token can sign in to it.
    pub(super) fn require_enabled(&self) -> Result<(), PageError> {
        let has_console_token = |entry: &TenantEntry| {
            let tenant = entry.tenant.as_ref();
            tenant.is_some_and(|tenant| !tenant.console.credentials.is_empty())
        };
        if self.auth.admin_token.is_some() || self.any_tenant(has_console_token) {
            return Ok(());
        }
        let detail = "The console is off. Give `--admin-token`, or a tenant a `console` token.";
        Err(Layout::default().error(404, detail))
    }

    /// Whether the session's token is the admin token, or a console token of some tenant.
    pub(super) fn is_authorized(&self, session: &Session) -> bool {
        self.auth.is_admin(session)
            || self.any_tenant(|entry| self.auth.permissions(session, entry).is_some())
    }

    fn any_tenant(&self, predicate: impl Fn(&TenantEntry) -> bool) -> bool {
        let entries = self.registry.entries();
        entries.iter().any(|(_, entry)| predicate(entry))
    }
}

fn cookie_digest(headers: &HeaderMap) -> Option<Digest> {
    headers
        .get_all(COOKIE)
        .iter()
        .filter_map(|header| header.to_str().ok())
        .flat_map(|header| header.split(';'))
        .find_map(|pair| pair.trim().strip_prefix(COOKIE_NAME)?.strip_prefix('='))
        .map(auth::sha256)
}
