//! A request by someone who has signed in, and the tenant that it is about.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::Method;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Redirect};
use subtle::ConstantTimeEq;

use super::access::{Rights, Session};
use super::page::{Frame, Link, Trouble};
use super::{Console, ROOT};
use crate::engine::{Caller, Engine, Read, Write, Written};
use crate::mapping::ResourceMapping;
use crate::scim::{Error, ErrorKind, Json};
use crate::telemetry::CallRecorder;

const MAX_FORM: usize = 1 << 20;

/// Those of the form, and then of the URL.
#[derive(Default)]
pub struct Parameters(pub Vec<(String, String)>);

pub struct Visit {
    pub console: Arc<Console>,
    pub session: Session,
    pub parameters: Parameters,
    pub is_post: bool,
    path: HashMap<String, String>,
}

/// A visit to one tenant.
pub struct Desk {
    pub visit: Visit,
    pub engine: Arc<Engine>,
    pub targets: Vec<Arc<crate::outbound::Target>>,
    pub rights: Rights,
}

impl Parameters {
    pub async fn of(request: Request) -> Result<(Parts, Self), Trouble> {
        let (head, body) = request.into_parts();
        // This also covers the sign-in, which has no session to hold a CSRF token.
        if head.method == Method::POST
            && head
                .headers
                .get("sec-fetch-site")
                .is_some_and(|site| site != "same-origin")
        {
            return Err(Frame::default().trouble(403, "The form came from another site."));
        }
        let body = axum::body::to_bytes(body, MAX_FORM)
            .await
            .map_err(|_| Frame::default().trouble(413, "The form is too large."))?;
        let pairs = form_urlencoded::parse(&body).chain(form_urlencoded::parse(
            head.uri.query().unwrap_or_default().as_bytes(),
        ));
        let parameters = Self(
            pairs
                .map(|(name, value)| (name.into_owned(), value.replace("\r\n", "\n")))
                .collect(),
        );
        Ok((head, parameters))
    }

    pub fn find(&self, name: &str) -> Option<&str> {
        self.0
            .iter()
            .find(|(own, _)| own == name)
            .map(|(_, value)| value.as_str())
    }

    pub fn get(&self, name: &str) -> &str {
        self.find(name).unwrap_or_default()
    }

    /// A query with these, and one that is set anew.
    pub fn with(&self, name: &str, value: &str) -> String {
        let others = self
            .0
            .iter()
            .filter(|(own, value)| own != name && own != "done" && !value.is_empty());
        format!(
            "?{}",
            form_urlencoded::Serializer::new(String::new())
                .extend_pairs(others)
                .append_pair(name, value)
                .finish()
        )
    }
}

impl FromRequest<Arc<Console>> for Visit {
    type Rejection = Trouble;

    async fn from_request(request: Request, console: &Arc<Console>) -> Result<Self, Trouble> {
        let Some(session) = console
            .door
            .session(request.headers())
            .filter(|session| console.admits(session))
        else {
            console.refuse_if_off()?;
            return Err(Redirect::to(&format!("{ROOT}/sign-in"))
                .into_response()
                .into());
        };
        let (mut head, parameters) = Parameters::of(request).await?;
        let is_post = head.method == Method::POST;
        if is_post
            && !bool::from(
                parameters
                    .get("csrf")
                    .as_bytes()
                    .ct_eq(session.csrf.as_bytes()),
            )
        {
            return Err(Frame::default().trouble(
                403,
                "The form is not one of this session's. Go back and load it again.",
            ));
        }
        let path = Path::from_request_parts(&mut head, &())
            .await
            .map(|Path(path)| path)
            .unwrap_or_default();
        Ok(Self {
            console: Arc::clone(console),
            session,
            parameters,
            is_post,
            path,
        })
    }
}

impl Visit {
    pub fn frame(&self, title: &str) -> Frame {
        Frame {
            csrf: self.session.csrf.clone(),
            notice: Frame::notice(self.parameters.get("done")),
            ..Frame::titled(title)
        }
    }

    fn segment(&self, name: &str) -> &str {
        self.path.get(name).map_or("", String::as_str)
    }
}

impl FromRequest<Arc<Console>> for Desk {
    type Rejection = Trouble;

    /// Another's tenant and one that does not exist look the same.
    async fn from_request(request: Request, console: &Arc<Console>) -> Result<Self, Trouble> {
        let visit = Visit::from_request(request, console).await?;
        let slot = console.registry.entry(visit.segment("tenant"));
        match slot.and_then(|slot| console.door.rights(&visit.session, &slot).zip(slot.tenant)) {
            Some((rights, tenant)) => Ok(Self {
                visit,
                rights,
                engine: Arc::clone(&tenant.engine),
                targets: tenant.targets.clone(),
            }),
            None => Err(visit.frame("").trouble(404, "There is no such tenant.")),
        }
    }
}

pub fn tenant_url(tenant: &str) -> String {
    format!("{ROOT}/tenants/{tenant}")
}

pub fn tabs(engine: &Engine) -> Vec<Link> {
    let base = tenant_url(engine.tenant());
    let endpoints = engine
        .mapping()
        .resources
        .iter()
        .map(|resource| &resource.resource_type.endpoint);
    let targets = (!engine.notifier().names.is_empty()).then_some("Targets");
    let others = targets
        .into_iter()
        .chain(["Log", "Mapping"])
        .map(|name| Link::new(name, format!("{base}/{}", name.to_lowercase())));
    endpoints
        .map(|name| Link::new(name, format!("{base}/resources/{name}")))
        .chain(others)
        .collect()
}

impl Desk {
    pub fn get(&self, name: &str) -> &str {
        self.visit.parameters.get(name)
    }

    /// `tab` is the one to show as current.
    pub fn frame(&self, tab: &str, title: &str) -> Frame {
        let (tenant, tabs) = (self.engine.tenant().to_owned(), tabs(&self.engine));
        Frame {
            tenant,
            tabs,
            tab: tab.to_owned(),
            may_write: self.rights.may_write,
            ..self.visit.frame(title)
        }
    }

    pub fn trouble(&self, error: &Error) -> Trouble {
        self.frame(self.visit.segment("endpoint"), "")
            .trouble(error.kind.status(), &error.detail)
    }

    pub fn resource(&self) -> Result<&ResourceMapping, Trouble> {
        let found = self
            .engine
            .mapping()
            .at_endpoint(self.visit.segment("endpoint"));
        found.ok_or_else(|| {
            self.trouble(&ErrorKind::NotFound.with_detail("This tenant has no such resource type."))
        })
    }

    pub fn id(&self) -> &str {
        self.visit.segment("id")
    }

    /// Of a resource, or with no id of their list.
    pub fn url(&self, resource: &ResourceMapping, id: &str) -> String {
        let list = format!(
            "{}/resources/{}",
            tenant_url(self.engine.tenant()),
            resource.resource_type.endpoint
        );
        if id.is_empty() {
            list
        } else {
            format!("{list}/{}", crate::text::path_segment(id))
        }
    }

    pub fn caller(&self) -> Caller {
        Caller::operator(
            &self.rights.name,
            self.rights.may_write,
            CallRecorder::default(),
        )
    }

    pub fn refuse_reader(&self) -> Result<(), Trouble> {
        let refusal = || {
            self.trouble(&self.refuse(
                "other",
                ErrorKind::Forbidden.with_detail("This sign-in may only read."),
            ))
        };
        self.rights.may_write.then_some(()).ok_or_else(refusal)
    }

    /// Logs what is refused before the directory sees it.
    pub fn refuse(&self, action: &str, error: Error) -> Error {
        self.engine.record_refusal(&self.caller(), action, &error);
        error
    }

    pub async fn read(&self, read: &Read) -> Result<Json, Error> {
        self.engine
            .peek(&self.caller(), read)
            .await
            .map(|answer| answer.json())
    }

    /// The resource that the URL names, as the backend has it now.
    pub async fn current(&self) -> Result<Json, Trouble> {
        let read = Read::One {
            type_id: self.resource()?.type_id,
            id: self.id().to_owned(),
            selection: Default::default(),
        };
        self.engine
            .read_fresh(&self.caller(), &read)
            .await
            .map(|answer| answer.json())
            .map_err(|error| self.trouble(&error))
    }

    /// To its end, also if the browser goes away.
    pub async fn write(&self, write: Write) -> Result<Written, Error> {
        let (engine, caller) = (Arc::clone(&self.engine), self.caller());
        let task = self.visit.console.tasks.spawn(async move {
            engine
                .write(
                    &caller,
                    &Write {
                        is_strict: true,
                        ..write
                    },
                )
                .await
        });
        task.await.unwrap_or_else(|_| {
            Err(ErrorKind::Internal.with_detail("The change failed unexpectedly."))
        })
    }
}
