//! `/NAME/oauth/token`, which answers in OAuth's terms (RFC 6749 §5) rather than SCIM's.

use axum::http::Method;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::response::Response;
use serde_json::json;

use super::admission::authorization;
use super::body::Unread;
use super::response::{self, Refusal};
use super::{Api, Arrival};
use crate::auth::{Authenticator, GrantError, TokenRequest};

const MAX_FORM: usize = 64 << 10;

pub async fn serve(
    api: &Api,
    arrival: &Arrival,
    name: &str,
    head: &Parts,
    body: &mut Unread,
) -> Result<Response, Refusal> {
    if head.method != Method::POST {
        return Err(Refusal::of_method("POST"));
    }
    let request = TokenRequest::new(authorization(&head.headers), &body.bytes(MAX_FORM).await?);
    let (tenant, nobody) = (api.tenant(name)?, Authenticator::default());
    let mut response = match tenant
        .as_ref()
        .map_or(&nobody, |tenant| &tenant.authenticator)
        .grant(&request)
        .await
    {
        Ok(token) => match tenant
            .iter()
            .try_for_each(|tenant| arrival.check_network(tenant, None))
        {
            Ok(()) => response::json(200, &token),
            Err(error) => response::json(
                403,
                &json!({ "error": "unauthorized_client", "error_description": error.detail }),
            ),
        },
        Err(GrantError::UnsupportedGrantType) => response::json(
            400,
            &json!({ "error": "unsupported_grant_type", "error_description": "`grant_type` must be `client_credentials`." }),
        ),
        Err(GrantError::InvalidClient(denial)) => {
            let kind = api.deny(arrival, tenant.as_deref(), denial).await.kind;
            let code = if kind.retry_after().is_some() {
                "temporarily_unavailable"
            } else {
                "invalid_client"
            };
            let mut response = response::json(kind.status(), &json!({ "error": code }));
            response::set(
                &mut response,
                RETRY_AFTER,
                kind.retry_after()
                    .map(|seconds| seconds.to_string())
                    .as_deref(),
            );
            response::set(
                &mut response,
                WWW_AUTHENTICATE,
                kind.retry_after()
                    .is_none()
                    .then_some("Basic realm=\"scimgate\""),
            );
            response
        }
    };
    response::set(&mut response, CONTENT_TYPE, Some("application/json"));
    response::set(&mut response, CACHE_CONTROL, Some("no-store"));
    Ok(response)
}
