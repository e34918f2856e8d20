//! Responses, resources and pages, with the assertions that tests make about them.

use std::ops::Deref;

use reqwest::header::HeaderMap;

use super::{Json, json, message, sorted};

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Reply {
    /// Asserts the status.
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text);
        self
    }

    /// Asserts a well-formed SCIM error with this status, with or without a `scimType`.
    #[track_caller]
    pub fn error(self, status: u16) -> Self {
        let reply = self.expect(status);
        let body = reply.message("Error");
        assert_eq!(body["status"], status.to_string(), "{body}");
        assert!(
            body["detail"]
                .as_str()
                .is_some_and(|detail| !detail.is_empty()),
            "{body}"
        );
        reply
    }

    /// Asserts a SCIM error with this status and `scimType`.
    #[track_caller]
    pub fn refused(self, status: u16, scim_type: &str) -> Self {
        assert_eq!(
            self.json()["scimType"],
            scim_type,
            "{} {}",
            self.status,
            self.text
        );
        self.error(status)
    }

    /// Asserts that the error's `detail` contains `words`.
    #[track_caller]
    pub fn mentioning(self, words: &str) -> Self {
        assert!(
            self.json()["detail"].as_str().unwrap().contains(words),
            "no `{words}` in {}",
            self.text
        );
        self
    }

    /// Asserts a SCIM error with this status, 429 or 503, and a `Retry-After` in whole seconds.
    #[track_caller]
    pub fn try_later(self, status: u16) -> Self {
        let reply = self.error(status);
        assert!(
            reply
                .header("retry-after")
                .parse::<u64>()
                .is_ok_and(|seconds| seconds > 0),
            "{reply:?}"
        );
        reply
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        let Some(value) = self.headers.get(name) else {
            panic!("no {name} header in {self:?}")
        };
        value.to_str().unwrap()
    }

    #[track_caller]
    pub fn json(&self) -> Json {
        let Ok(body) = serde_json::from_str(&self.text) else {
            panic!("not JSON: {self:?}")
        };
        body
    }

    #[track_caller]
    pub fn resource(&self) -> Resource {
        Resource(self.json())
    }

    #[track_caller]
    pub fn page(self) -> Page {
        let body = self.expect(200).message("ListResponse");
        let resources: Vec<Resource> = body["Resources"]
            .as_array()
            .unwrap()
            .iter()
            .cloned()
            .map(Resource)
            .collect();
        assert_eq!(body["itemsPerPage"], resources.len());
        Page {
            resources,
            total: serde_json::from_value(body["totalResults"].clone()).unwrap(),
            start_index: body["startIndex"].as_u64(),
            next_cursor: body["nextCursor"].as_str().map(str::to_owned),
        }
    }

    #[track_caller]
    fn message(&self, kind: &str) -> Json {
        assert!(
            self.header("content-type")
                .starts_with("application/scim+json"),
            "{self:?}"
        );
        let body = self.json();
        assert_eq!(
            body["schemas"],
            message(kind, json!({}))["schemas"],
            "{body}"
        );
        body
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Resource(pub Json);

impl Resource {
    #[track_caller]
    pub fn id(&self) -> &str {
        self.text("id")
    }

    #[track_caller]
    pub fn version(&self) -> &str {
        self.text("meta/version")
    }

    /// The string at a path such as `name/givenName`.
    #[track_caller]
    pub fn text(&self, path: &str) -> &str {
        let Some(text) = self.at(path).as_str() else {
            panic!("no text at {path} in {}", self.0)
        };
        text
    }

    pub fn at(&self, path: &str) -> &Json {
        self.0.pointer(&format!("/{path}")).unwrap_or(&Json::Null)
    }

    /// The resource's path below the tenant's URL, which is valid on any replica.
    #[track_caller]
    pub fn path(&self) -> String {
        let (_, path) = self.text("meta/location").split_once("/v2").unwrap();
        path.to_owned()
    }

    /// The sorted `value`s of a multi-valued attribute.
    pub fn values(&self, attribute: &str) -> Vec<String> {
        self.elements(attribute, &["value"])
    }

    /// Returns these sub-attributes of each element as `a|b`, sorted.
    pub fn elements(&self, attribute: &str, subs: &[&str]) -> Vec<String> {
        let text = |value: &Json| match value {
            Json::String(text) => text.clone(),
            other => other.to_string(),
        };

        let mut lines = Vec::new();
        for element in self.at(attribute).as_array().into_iter().flatten() {
            let parts: Vec<String> = subs.iter().map(|sub| text(&element[sub])).collect();
            lines.push(parts.join("|"));
        }
        sorted(lines)
    }

    pub fn keys(&self) -> Vec<&str> {
        sorted(self.0.as_object().unwrap().keys().map(String::as_str))
    }
}

impl Deref for Resource {
    type Target = Json;

    fn deref(&self) -> &Json {
        &self.0
    }
}

/// Returns the resources' ids, sorted, to compare with `find` and `values`.
pub fn ids(resources: &[&Resource]) -> Vec<String> {
    sorted(resources.iter().map(|resource| resource.id().to_owned()))
}

#[derive(Debug)]
pub struct Page {
    pub resources: Vec<Resource>,
    pub total: usize,
    pub start_index: Option<u64>,
    pub next_cursor: Option<String>,
}

impl Page {
    /// Returns the string at `path` in each resource, in the page's order.
    #[track_caller]
    pub fn texts(&self, path: &str) -> Vec<String> {
        texts(&self.resources, path)
    }

    #[track_caller]
    pub fn only(mut self) -> Resource {
        assert_eq!((self.total, self.resources.len()), (1, 1), "{self:?}");
        self.resources.remove(0)
    }
}

pub fn texts(resources: &[Resource], path: &str) -> Vec<String> {
    resources
        .iter()
        .map(|resource| resource.text(path).to_owned())
        .collect()
}
