//! The checks that write nothing.

use super::{Probe, Profile, Step, Stop, USER, ensure, equality};
use crate::outbound::client::{Reply, Request, path_of};
use crate::outbound::peer::{DISCOVERY, Peer};
use crate::outbound::tree;

impl Probe {
    pub(super) async fn connect(&mut self) -> Result<(), String> {
        let first = self
            .send(Request::get("Users").with("startIndex", 1).with("count", 2))
            .await;
        match first {
            Err(Stop::Broken(why) | Stop::Skipped(why)) => return Err(why),
            Ok(reply) if [401, 403].contains(&reply.status) => {
                return Err(format!("the token is refused with {}", reply.status));
            }
            Ok(reply) if !reply.is_success() && ![400, 501].contains(&reply.status) => {
                return Err(format!(
                    "GET {}/Users gave {}; is this a SCIM base URL?",
                    self.client.address().trim_end_matches('/'),
                    reply.status
                ));
            }
            Ok(reply) if reply.is_success() && !reply.body.is_object() => {
                return Err("the answer is not JSON; is this a SCIM base URL?".to_owned());
            }
            Ok(_) => {}
        }
        self.discover().await;
        let nobody = uuid::Uuid::new_v4().to_string();
        let rule = self.profile.rule(
            "RFC 7644 §3.4.2: a query without matches is 200 with `totalResults` 0.",
            "Entra tests the connection with a filter that matches nobody, and needs 200 with an empty list.",
            "Okta looks for a user before it creates one, and its tests need 200 with an empty list.",
        );
        self.check("A filter that matches nobody", rule, async |probe| {
            let request = Request::get(&probe.endpoint("User", USER)?)
                .with("filter", equality("userName", &nobody));
            probe.finds(request, None).await
        })
        .await;
        self.check(
            "A wrong token",
            "RFC 7644 §2 and §3.12: a request that is not authenticated gets 401.",
            async |probe| {
                let request = Request {
                    token: Some(nobody.clone()),
                    ..Request::get(&probe.endpoint("User", USER)?).with("count", 0)
                };
                probe.expect(request, &[401]).await
            },
        )
        .await;
        self.check(
            "An unknown id",
            "RFC 7644 §3.12: it gets 404, with an Error message.",
            async |probe| {
                is_error(
                    &probe
                        .expect(
                            Request::get(&path_of(&probe.endpoint("User", USER)?, &nobody)),
                            &[404],
                        )
                        .await?,
                )
            },
        )
        .await;
        Ok(())
    }

    /// Under every profile, so that only attributes which the server has are sent.
    async fn discover(&mut self) {
        let mut replies = [None, None, None];
        for (reply, endpoint) in replies.iter_mut().zip(DISCOVERY) {
            let fetch = async |probe: &mut Self| {
                let reply = probe.expect(Request::get(endpoint), &[200]).await?;
                let is_whole = !reply.resources().is_empty()
                    || tree::get(&reply.body, "patch.supported").is_some();
                ensure(is_whole, || {
                    "the answer is not the document that the RFC describes".to_owned()
                })
                .map(|()| reply)
            };
            *reply = match self.profile {
                Profile::Rfc => {
                    self.check(
                        &format!("/{endpoint}"),
                        "RFC 7644 §4: a server describes itself.",
                        fetch,
                    )
                    .await
                }
                Profile::Entra | Profile::Okta => fetch(self).await.ok(),
            };
        }
        self.peer = Peer::new(replies.each_ref().map(Option::as_ref));
    }
}

pub(super) fn is_error(reply: &Reply) -> Step {
    let has_urn = tree::list(&reply.body, "schemas")
        .iter()
        .any(|urn| urn == "urn:ietf:params:scim:api:messages:2.0:Error");
    let has_status = tree::text(&reply.body, "status") == Some(reply.status.to_string());
    ensure(has_urn && has_status, || {
        "the body is not an Error message with this `status`".to_owned()
    })
}
