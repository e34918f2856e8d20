//! The checks that write nothing: the base URL, discovery, authentication and errors.

use uuid::Uuid;

use super::requests::ensure_error_message;
use super::{Probe, Profile, Step, ensure, eq_filter};
use crate::outbound::client::{Request, Response, resource_path};
use crate::outbound::discovery::{DISCOVERY_ENDPOINTS, Discovery};
use crate::outbound::untyped;

impl Probe {
    /// Makes sure that the URL is a SCIM server's and that it accepts the token.
    pub(super) async fn connect(&mut self) -> Result<(), String> {
        let request = Request::get("Users")
            .param("startIndex", 1)
            .param("count", 2);
        let response = self
            .send(request)
            .await
            .map_err(|error| error.to_string())?;

        match response.status {
            200..300 if response.body.is_object() => Ok(()),
            200..300 => Err("the answer is not JSON; is this a SCIM base URL?".to_owned()),
            // A server may refuse to list its users without a filter.
            400 | 501 => Ok(()),
            status @ (401 | 403) => Err(format!("the token is refused with {status}")),
            status => {
                let base_url = self.client.address().trim_end_matches('/');
                Err(format!(
                    "GET {base_url}/Users gave {status}; is this a SCIM base URL?"
                ))
            }
        }
    }

    /// Reads the discovery documents, so that later checks send only attributes that the server has.
    ///
    /// Only the RFC profile requires them.
    pub(super) async fn discover(&mut self) {
        let mut responses = [None, None, None];
        for (response, endpoint) in responses.iter_mut().zip(DISCOVERY_ENDPOINTS) {
            *response = match self.profile {
                Profile::Rfc => {
                    let rule = "RFC 7644 §4: a server describes itself.";
                    let test = async |probe: &mut Self| probe.read_discovery(endpoint).await;
                    self.check(&format!("/{endpoint}"), rule, test).await
                }
                Profile::Entra | Profile::Okta => self.read_discovery(endpoint).await.ok(),
            };
        }
        self.discovery = Discovery::new(responses);
    }

    async fn read_discovery(&mut self, endpoint: &str) -> Step<Response> {
        let response = self.expect(Request::get(endpoint), &[200]).await?;
        let is_list = !response.resources().is_empty();
        let is_config = untyped::get(&response.body, "patch.supported").is_some();
        ensure(
            is_list || is_config,
            "the answer is not the document that the RFC describes",
        )?;
        Ok(response)
    }

    pub(super) async fn check_connection(&mut self) {
        // A UUID, because a server whose ids are UUIDs may refuse any other id as malformed.
        let unknown = Uuid::new_v4().to_string();

        let rule = match self.profile {
            Profile::Rfc => {
                "RFC 7644 §3.4.2: a query without matches is 200 with `totalResults` 0."
            }
            Profile::Entra => {
                "Entra tests the connection with a filter that matches nobody, and needs 200 with an empty list."
            }
            Profile::Okta => {
                "Okta looks for a user before it creates one, and its tests need 200 with an empty list."
            }
        };
        self.check("A filter that matches nobody", rule, async |probe| {
            let filter = eq_filter("userName", &unknown);
            let search = Request::get(&probe.users_endpoint()?).param("filter", filter);
            probe.expect_match(search, None).await
        })
        .await;

        let rule = "RFC 7644 §2 and §3.12: a request that is not authenticated gets 401.";
        self.check("A wrong token", rule, async |probe| {
            let mut request = Request::get(&probe.users_endpoint()?).param("count", 0);
            request.token = Some(unknown.clone());
            probe.expect(request, &[401]).await
        })
        .await;

        let rule = "RFC 7644 §3.12: it gets 404, with an Error message.";
        self.check("An unknown id", rule, async |probe| {
            let path = resource_path(&probe.users_endpoint()?, &unknown);
            let response = probe.expect(Request::get(&path), &[404]).await?;
            ensure_error_message(&response)
        })
        .await;
    }
}
