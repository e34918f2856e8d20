//! A SCIM client, and the messages that it sends.

use std::sync::LazyLock;

use reqwest::header::{HeaderMap, HeaderName};

use super::{Json, Page, Reply, Resource, TIMEOUT, block_on, json, merged};

pub const USER: &str = "urn:ietf:params:scim:schemas:core:2.0:User";
pub const GROUP: &str = "urn:ietf:params:scim:schemas:core:2.0:Group";
pub const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

/// The shared HTTP client. It keeps no idle connections, because a later gateway may get an earlier
/// one's port.
static HTTP: LazyLock<reqwest::Client> = LazyLock::new(|| {
    reqwest::Client::builder()
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .tls_certs_only([])
        .pool_max_idle_per_host(0)
        .timeout(TIMEOUT)
        .build()
        .unwrap()
});

/// A client of one tenant. The methods named after HTTP methods return the reply unchecked, and the
/// others panic unless the request succeeds.
#[derive(Clone)]
pub struct ScimClient {
    pub url: String,
    pub token: String,
}

impl ScimClient {
    pub fn new(url: &str, token: &str) -> Self {
        Self {
            url: url.to_owned(),
            token: token.to_owned(),
        }
    }

    pub fn with_token(&self, token: &str) -> Self {
        Self::new(&self.url, token)
    }

    pub fn request(&self, method: &str, path: &str) -> Request {
        Request::to(method, &format!("{}{path}", self.url))
            .header("authorization", &format!("Bearer {}", self.token))
    }

    pub fn get(&self, path: &str) -> Reply {
        self.request("GET", path).send()
    }

    pub fn query(&self, path: &str, parameters: &[(&str, &str)]) -> Reply {
        let query = form_urlencoded::Serializer::new(String::new())
            .extend_pairs(parameters)
            .finish();
        self.get(&format!("{path}?{query}"))
    }

    pub fn post(&self, path: &str, body: &Json) -> Reply {
        self.request("POST", path).json(body).send()
    }

    pub fn put(&self, path: &str, body: &Json) -> Reply {
        self.request("PUT", path).json(body).send()
    }

    pub fn patch(&self, path: &str, operations: &[Json]) -> Reply {
        self.request("PATCH", path)
            .json(&patch_of(operations))
            .send()
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.request("DELETE", path).send()
    }

    #[track_caller]
    pub fn create(&self, endpoint: &str, body: &Json) -> Resource {
        self.post(endpoint, body).expect(201).resource()
    }

    /// Creates a user.
    #[track_caller]
    pub fn user(&self, name: &str) -> Resource {
        self.user_with(name, json!({}))
    }

    /// Creates a user with these attributes.
    #[track_caller]
    pub fn user_with(&self, name: &str, attributes: Json) -> Resource {
        self.create("/Users", &user(name, attributes))
    }

    /// Creates a group.
    #[track_caller]
    pub fn group(&self, name: &str, members: &[&Resource]) -> Resource {
        self.create(
            "/Groups",
            &json!({ "schemas": [GROUP], "displayName": name, "members": refs(members) }),
        )
    }

    #[track_caller]
    pub fn read(&self, resource: &Resource) -> Resource {
        self.get(&resource.path()).expect(200).resource()
    }

    /// Patches a resource and reads it again, so that a response that only echoes the request
    /// cannot pass for a write.
    #[track_caller]
    pub fn change(&self, resource: &Resource, operations: &[Json]) -> Resource {
        let reply = self.patch(&resource.path(), operations);
        assert!([200, 204].contains(&reply.status), "{reply:?}");
        self.read(resource)
    }

    /// Deletes a resource.
    #[track_caller]
    pub fn destroy(&self, resource: &Resource) {
        self.delete(&resource.path()).expect(204);
    }

    #[track_caller]
    pub fn list(&self, endpoint: &str, parameters: &[(&str, &str)]) -> Page {
        self.query(endpoint, parameters).page()
    }

    /// Returns the sorted ids of the resources that match a filter.
    #[track_caller]
    pub fn find(&self, endpoint: &str, filter: &str) -> Vec<String> {
        let page = self.list(endpoint, &[("filter", filter)]);
        assert_eq!(page.total, page.resources.len(), "{filter}");
        super::sorted(page.texts("id"))
    }

    #[track_caller]
    pub fn user_named(&self, name: &str) -> Resource {
        let filter = format!("userName eq {}", json!(name));
        self.list("/Users", &[("filter", &filter)]).only()
    }

    #[track_caller]
    pub fn group_named(&self, name: &str) -> Resource {
        let filter = format!("displayName eq {}", json!(name));
        self.list("/Groups", &[("filter", &filter)]).only()
    }

    /// Reads every page, advancing `startIndex` as Okta does.
    #[track_caller]
    pub fn all_by_index(&self, endpoint: &str, parameters: &[(&str, &str)]) -> Vec<Resource> {
        let mut all = Vec::new();
        loop {
            let start = (all.len() + 1).to_string();
            let page = self.list(endpoint, &[parameters, &[("startIndex", &start)]].concat());
            assert!(
                !page.resources.is_empty() || page.total == 0,
                "{parameters:?} ended early at {start}"
            );
            all.extend(page.resources);
            if all.len() >= page.total {
                assert_eq!(all.len(), page.total, "{parameters:?}");
                return all;
            }
        }
    }

    /// Reads every page, following `nextCursor`.
    #[track_caller]
    pub fn all_by_cursor(&self, endpoint: &str, parameters: &[(&str, &str)]) -> Vec<Resource> {
        let mut all = Vec::new();
        let mut next = Some(String::new());
        while let Some(cursor) = next {
            let page = self.list(endpoint, &[parameters, &[("cursor", &cursor)]].concat());
            all.extend(page.resources);
            next = page.next_cursor;
            assert!(
                all.len() == page.total || all.len() < page.total && next.is_some(),
                "{parameters:?}"
            );
        }
        all
    }

    /// Sends a bulk request, and returns the result of each operation.
    #[track_caller]
    pub fn bulk(&self, operations: &[Json]) -> Vec<Json> {
        let request = message("BulkRequest", json!({ "Operations": operations }));
        let response = self.post("/Bulk", &request).expect(200).json();
        response["Operations"].as_array().unwrap().clone()
    }
}

pub struct Request {
    request: reqwest::RequestBuilder,
    headers: HeaderMap,
}

impl Request {
    pub fn to(method: &str, url: &str) -> Self {
        Self {
            request: HTTP.request(method.parse().unwrap(), url),
            headers: HeaderMap::new(),
        }
    }

    /// Replaces any header of that name.
    pub fn header(mut self, name: &'static str, value: &str) -> Self {
        self.headers
            .insert(HeaderName::from_static(name), value.parse().unwrap());
        self
    }

    pub fn without(mut self, header: &str) -> Self {
        self.headers.remove(header);
        self
    }

    pub fn body(mut self, bytes: impl Into<Vec<u8>>) -> Self {
        self.request = self.request.body(bytes.into());
        self.header("content-type", "application/scim+json")
    }

    pub fn json(self, body: &Json) -> Self {
        self.body(body.to_string())
    }

    pub fn send(self) -> Reply {
        self.try_send().unwrap()
    }

    /// Like `send`, but returns a connection error, for a test that kills the gateway.
    pub fn try_send(self) -> reqwest::Result<Reply> {
        block_on(async {
            let response = self.request.headers(self.headers).send().await?;
            let status = response.status().as_u16();
            let headers = response.headers().clone();
            Ok(Reply {
                status,
                headers,
                text: response.text().await?,
            })
        })
    }
}

pub fn user(name: &str, attributes: Json) -> Json {
    merged(json!({ "schemas": [USER], "userName": name }), attributes)
}

/// Builds a protocol message, such as a `SearchRequest`.
pub fn message(kind: &str, members: Json) -> Json {
    merged(
        json!({ "schemas": [format!("urn:ietf:params:scim:api:messages:2.0:{kind}")] }),
        members,
    )
}

pub fn patch_of(operations: &[Json]) -> Json {
    message("PatchOp", json!({ "Operations": operations }))
}

pub fn add(path: &str, value: impl Into<Json>) -> Json {
    json!({ "op": "add", "path": path, "value": value.into() })
}

pub fn replace(path: &str, value: impl Into<Json>) -> Json {
    json!({ "op": "replace", "path": path, "value": value.into() })
}

pub fn remove(path: &str) -> Json {
    json!({ "op": "remove", "path": path })
}

/// Returns a `members` value that refers to these resources.
pub fn refs(resources: &[&Resource]) -> Json {
    resources
        .iter()
        .map(|resource| json!({ "value": resource.id() }))
        .collect()
}
