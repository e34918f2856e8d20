//! Who a bearer token belongs to, for one tenant.

mod client;
mod introspection;
mod issuer;
mod jwt;
mod keys;
mod settings;
mod throttle;
mod token;

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use aws_lc_rs::digest::{SHA256, digest};
use jiff::Timestamp;
use parking_lot::Mutex;

pub use client::{GrantError, TokenRequest};
pub use keys::Keyring;
pub use settings::{Access, Credential, Me, TokenSettings};
pub use throttle::Throttle;
pub use token::generate;

use crate::config::{Diagnostic, Located};
use client::Client;
use introspection::Introspector;
use jwt::Verifier;
use token::Token;

/// Longer than any token that an issuer makes.
const MAX_TOKEN: usize = 16 << 10;
const MAX_REMEMBERED: usize = 2048;
/// How soon a key that its issuer has withdrawn, and that we have seen withdrawn, stops admitting.
const JWT_MEMORY: Duration = Duration::from_secs(10);

pub type Digest = [u8; 32];
type Claims = serde_json::Map<String, serde_json::Value>;

#[derive(Debug, Clone)]
pub struct Principal {
    pub credential: Arc<str>,
    pub access: Access,
    pub me: Option<Subject>,
}

/// For a user's own token: what it may do, and the user's name.
pub type Subject = (Arc<Me>, Arc<str>);

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum AuthError {
    /// The reason is for the log.
    Refused(String),
    /// The issuer cannot be asked, so the token may well be good.
    Unavailable(String),
}

#[derive(Default)]
pub struct Authenticator {
    pub credentials: Vec<Located<Credential>>,
    /// The file has a credential that cannot be read, so a token that none admits may yet be good.
    pub has_unreadable_credential: bool,
    tokens: Vec<Token>,
    verifiers: Vec<(Verifier, Grant)>,
    clients: Vec<Client>,
    introspectors: Vec<(Introspector, Grant)>,
    /// Tokens that were found good, and until when that holds.
    remembered: Mutex<HashMap<Digest, (Principal, Instant)>>,
}

/// What a credential gives to those whom it admits.
#[derive(Clone)]
struct Grant {
    name: Arc<str>,
    access: Access,
    me: Option<Arc<Me>>,
}

impl Grant {
    fn new(name: Option<&str>, fallback: String, access: Access, me: Option<&Me>) -> Self {
        Self {
            name: name.map_or(fallback.into(), Into::into),
            access,
            me: me.cloned().map(Arc::new),
        }
    }

    fn principal(&self, claims: &Claims) -> Result<Principal, AuthError> {
        let subject = |me: &Arc<Me>| match claims
            .get(&me.claim)
            .and_then(|claim| claim.as_str())
            .filter(|subject| !subject.is_empty())
        {
            Some(subject) => Ok((Arc::clone(me), subject.into())),
            None => Err(AuthError::Refused(format!(
                "the token lacks the claim `{}`",
                me.claim
            ))),
        };
        Ok(Principal {
            credential: Arc::clone(&self.name),
            access: self.access,
            me: self.me.as_ref().map(subject).transpose()?,
        })
    }
}

pub fn sha256(text: &str) -> Digest {
    digest(&SHA256, text.as_bytes())
        .as_ref()
        .try_into()
        .unwrap_or([0xff; 32])
}

impl Authenticator {
    /// A credential that is at fault is left out.
    pub fn new(
        tenant: &str,
        credentials: &[Located<Credential>],
        keyring: &Keyring,
        faults: &mut Vec<Diagnostic>,
    ) -> Self {
        let mut authenticator = Self {
            credentials: credentials.to_vec(),
            ..Self::default()
        };
        for (position, credential) in credentials.iter().enumerate() {
            let added =
                authenticator.add(tenant, credential, credential.grant(position + 1), keyring);
            faults.extend(added.err().map(|why| (credential.position, why)));
        }
        authenticator
    }

    fn add(
        &mut self,
        tenant: &str,
        credential: &Credential,
        grant: Grant,
        keyring: &Keyring,
    ) -> Result<(), String> {
        match credential {
            Credential::Token(settings) => self.tokens.push(Token::new(settings, grant)?),
            Credential::Jwt(settings) => self
                .verifiers
                .push((Verifier::new(tenant, settings, keyring)?, grant)),
            Credential::Entra(settings) => self
                .verifiers
                .push((Verifier::for_entra(tenant, settings, keyring)?, grant)),
            Credential::Client(settings)
                if self
                    .clients
                    .iter()
                    .any(|client| client.id == settings.client_id) =>
            {
                return Err("another client has this `client_id`; to rotate its secret, list both under one".into());
            }
            Credential::Client(settings) => self
                .clients
                .push(Client::new(tenant, settings, grant, keyring)?),
            Credential::Introspection(settings) => self
                .introspectors
                .push((Introspector::new(settings)?, grant)),
        }
        Ok(())
    }

    /// `header` is the value of `Authorization`. Okta may send it without `Bearer`.
    pub async fn authenticate(&self, header: &str, from: IpAddr) -> Result<Principal, AuthError> {
        let token = crate::text::strip_prefix_ignoring_case(header, "Bearer ")
            .unwrap_or(header)
            .trim();
        if token.is_empty() || token.len() > MAX_TOKEN {
            return Err(AuthError::Refused("the request has no bearer token".into()));
        }
        let digest = sha256(token);
        if let Some(verdict) = token::admit(&self.tokens, &digest) {
            return verdict;
        }
        let known = self.remembered.lock().get(&digest).cloned();
        if let Some((principal, _)) = known.as_ref().filter(|(_, until)| Instant::now() < *until) {
            return Ok(principal.clone());
        }
        let verdict = Box::pin(self.verify(token, known.is_none().then_some(from))).await;
        let mut remembered = self.remembered.lock();
        if remembered.len() >= MAX_REMEMBERED {
            remembered.clear();
        }
        match &verdict {
            Ok((principal, memory)) => {
                drop(remembered.insert(digest, (principal.clone(), Instant::now() + *memory)))
            }
            Err(AuthError::Refused(_)) => drop(remembered.remove(&digest)),
            Err(AuthError::Unavailable(_)) => {}
        }
        verdict.map(|(principal, _)| principal)
    }

    /// Tries each credential that could know the token. Also gives how long the answer may be remembered.
    async fn verify(
        &self,
        token: &str,
        stranger: Option<IpAddr>,
    ) -> Result<(Principal, Duration), AuthError> {
        let mut denial = AuthError::Refused("no credential of the tenant matches".into());
        let mut judge = |claims: Result<Claims, AuthError>, grant: &Grant, memory: Duration| {
            let admitted = claims.and_then(|claims| {
                Ok((
                    grant.principal(&claims)?,
                    memory.min(remaining_life(&claims)),
                ))
            });
            // One issuer that cannot be asked outweighs any number that say no.
            admitted
                .map_err(|new| {
                    if matches!(denial, AuthError::Refused(_)) {
                        denial = new
                    }
                })
                .ok()
        };
        let issuer = jwt::claimed_issuer(token);
        let verifiers = self
            .verifiers
            .iter()
            .filter(|(verifier, _)| issuer.as_deref() == Some(verifier.issuer()));
        let clients = self
            .clients
            .iter()
            .filter(|client| issuer.as_deref() == Some(client.issuer()));
        // One issuer's token is not shown to another.
        let is_spoken_for = verifiers.clone().count() + clients.clone().count() > 0;
        for (verifier, grant) in verifiers {
            if let Some(admitted) = judge(verifier.verify(token).await, grant, JWT_MEMORY) {
                return Ok(admitted);
            }
        }
        for client in clients {
            if let Some(admitted) = judge(client.verify(token), &client.grant, JWT_MEMORY) {
                return Ok(admitted);
            }
        }
        for (introspector, grant) in self.introspectors.iter().filter(|_| !is_spoken_for) {
            if let Some(admitted) = judge(
                introspector.ask(token, stranger).await,
                grant,
                introspector.memory,
            ) {
                return Ok(admitted);
            }
        }
        Err(self.doubt(denial))
    }

    fn doubt(&self, denial: AuthError) -> AuthError {
        match denial {
            AuthError::Refused(why) if self.has_unreadable_credential => {
                AuthError::Unavailable(format!("{why}, and `auth` has an error"))
            }
            denial => denial,
        }
    }

    /// Of a secret token, by its digest.
    pub fn principal_of(&self, digest: &Digest) -> Option<Principal> {
        token::admit(&self.tokens, digest)?.ok()
    }

    /// Each token that expires, by its name.
    pub fn expiries(&self) -> impl Iterator<Item = (&str, Timestamp)> {
        self.tokens
            .iter()
            .filter_map(|token| Some((token.grant.name.as_ref(), token.expires?)))
    }
}

fn remaining_life(claims: &Claims) -> Duration {
    let expiry = claims.get("exp").and_then(serde_json::Value::as_f64);
    expiry.map_or(Duration::MAX, |expiry| {
        Duration::try_from_secs_f64(expiry - Timestamp::now().as_duration().as_secs_f64())
            .unwrap_or_default()
    })
}
