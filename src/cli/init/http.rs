//! `init` for a REST API. `--backend` is the URL of its list of users.

use reqwest::RequestBuilder;
use serde_json::Value as Json;
use url::{Position, Url};

use super::{BackendSection, Draft, Options, Proposal, TIMEOUT, percent_decode};
use crate::drivers::net::{self, Client, TlsOptions};
use crate::onboarding::scaffold;

const MAX_RESPONSE_BYTES: usize = 16 << 20;
const BYTE_ORDER_MARK: &[u8] = "\u{FEFF}".as_bytes();

pub async fn draft(
    options: &Options,
    mut url: Url,
    password: Option<&str>,
) -> Result<Draft, String> {
    options.ensure_no_table_flags()?;
    let user = percent_decode(url.username());
    // This fails only for a URL that cannot have a user.
    let _ = url.set_username("");

    // The last segment goes into the mapping, and the rest of the URL into the tenant file.
    let (base_path, last_segment) = url
        .path()
        .trim_end_matches('/')
        .rsplit_once('/')
        .ok_or("give the URL of the API's list of users")?;
    let list_path = &url.path()[base_path.len()..];

    let mut backend = BackendSection::new(&options.name, "http");
    let origin = &url[..Position::BeforePath];
    backend.set("url", &format!("{origin}{base_path}"));
    let ca = options.read_ca()?;
    if let Some(ca) = &ca {
        backend.set_secret("ca", ca);
    }

    let client = Client::new(TlsOptions::new(ca.as_deref())?, None, TIMEOUT)?;
    let mut request = client
        .get()?
        .get(url.clone())
        .header("Accept", "application/json");
    if let Some(password) = password {
        request = request.basic_auth(&user, Some(password));
        set_basic_auth(&mut backend, &user, password);
    }

    let headers = parse_headers(&options.headers)?;
    for (name, value) in &headers {
        request = request.header(*name, *value);
    }
    set_secrets(&mut backend, "headers", &headers);

    // A parameter that looks like a credential goes into the tenant file, and any other into the mapping.
    let (secret_pairs, public_pairs): (Vec<_>, Vec<_>) = url
        .query_pairs()
        .partition(|(name, _)| scaffold::is_secret(name));
    set_secrets(&mut backend, "query", &secret_pairs);
    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(public_pairs)
        .finish();

    let response = fetch_json(request, last_segment).await?;
    let mapping = scaffold::of_api(list_path, &query, &response, options.ask())?;
    Ok(Draft {
        backend,
        mapping: Proposal::Draft(mapping),
    })
}

fn parse_headers(headers: &[String]) -> Result<Vec<(&str, &str)>, String> {
    let mut pairs = Vec::new();
    for header in headers {
        let (name, value) = header
            .split_once(':')
            .ok_or("a --header is `Name: value`")?;
        pairs.push((name.trim(), value.trim()));
    }
    Ok(pairs)
}

fn set_basic_auth(backend: &mut BackendSection, user: &str, password: &str) {
    backend.nest("auth", |auth| {
        auth.nest("basic", |basic| {
            basic.set("user", user);
            basic.set_secret("password", password);
        });
    });
}

/// Adds a map of secrets under `key`, unless it would be empty.
fn set_secrets<T: AsRef<str>>(backend: &mut BackendSection, key: &str, secrets: &[(T, T)]) {
    if secrets.is_empty() {
        return;
    }
    backend.nest(key, |map| {
        for (name, value) in secrets {
            map.set_secret(name.as_ref(), value.as_ref());
        }
    });
}

/// Errors name only the URL's `last_segment`, because its query may hold a credential.
async fn fetch_json(request: RequestBuilder, last_segment: &str) -> Result<Json, String> {
    let unreadable = |error| format!("the API cannot be read: {}", net::describe_error(&error));
    let response = request.send().await.map_err(unreadable)?;
    let status = response.status();
    if !status.is_success() {
        return Err(format!(
            "the API answered {status} for /{last_segment}; sign in with --header, or with a user in the URL"
        ));
    }

    let body = net::read_body(response, MAX_RESPONSE_BYTES)
        .await
        .map_err(unreadable)?
        .ok_or("the answer is over 16 MiB; ask for one page")?;
    let body = body.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&body);
    serde_json::from_slice(body).map_err(|_| {
        "the answer is not JSON; for XML, start from the ready mapping `soap`".to_owned()
    })
}
