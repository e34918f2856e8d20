//! `init` for a REST API. `--backend` is the URL of its list of users.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use reqwest::header::{AUTHORIZATION, HeaderMap};
use serde_json::{Value as Json, json};
use url::Url;

use super::{BackendSection, Draft, Options, TIMEOUT, percent_decode};
use crate::backend::HttpSettings;
use crate::config::Document;
use crate::drivers::net::{self, Client, TlsOptions};
use crate::onboarding::scaffold::{self, ApiTarget, OpenApi, Prober};

pub async fn draft(
    options: &Options,
    mut url: Url,
    password: Option<&str>,
) -> Result<Draft, String> {
    options.ensure_no_table_flags()?;
    let user = percent_decode(url.username());
    // This fails only for a URL that cannot have a user.
    let _ = url.set_username("");
    let ca = options.read_ca()?;
    let headers = parse_headers(&options.headers)?;

    // A parameter that looks like a credential goes into the tenant file, and any other into the mapping.
    let (secret_query, public_query): (Vec<_>, Vec<_>) = url
        .query_pairs()
        .into_owned()
        .partition(|(name, _)| scaffold::is_secret(name));
    scaffold::set_query(&mut url, &public_query);

    let settings = json!({
        "url": url.as_str(),
        "ca": ca,
        "auth": password.map(|password| json!({ "basic": { "user": user, "password": password } })),
        "headers": Json::from_iter(headers.iter().copied()),
        "query": Json::from_iter(secret_query.iter().cloned()),
    });
    let settings: HttpSettings =
        serde_json::from_value(settings).map_err(|error| error.to_string())?;
    let mut credentials = net::secret_headers(&settings.headers)?;
    if let Some(password) = password {
        let basic = format!("Basic {}", STANDARD.encode(format!("{user}:{password}")));
        credentials.insert(AUTHORIZATION, net::secret_header(&basic)?);
    }

    let prober = Prober::new(
        client(ca.as_deref())?,
        &url,
        credentials,
        secret_query.clone(),
    );
    let document = match &options.openapi {
        Some(source) => Some(read_document(source, &url, &prober, ca.as_deref()).await?),
        None => None,
    };
    let target = ApiTarget {
        url,
        prober,
        settings,
        timeout: TIMEOUT,
        document,
        always_draft: options.draft,
        ask: options.ask(),
    };
    let (base_url, mapping) = scaffold::of_api(&target).await?;

    let mut backend = BackendSection::new(&options.name, "http");
    backend.set("url", &base_url);
    if let Some(ca) = &ca {
        backend.set_secret("ca", ca);
    }
    if let Some(password) = password {
        set_basic_auth(&mut backend, &user, password);
    }
    set_secrets(&mut backend, "headers", &headers);
    set_secrets(&mut backend, "query", &secret_query);
    Ok(Draft { backend, mapping })
}

fn client(ca: Option<&str>) -> Result<Client, String> {
    Client::new(TlsOptions::new(ca)?, None, TIMEOUT)
}

/// `source` is a file or a URL. Only one at the API's own origin gets the API's credentials.
async fn read_document(
    source: &str,
    api: &Url,
    api_prober: &Prober,
    ca: Option<&str>,
) -> Result<OpenApi, String> {
    if !source.starts_with("http://") && !source.starts_with("https://") {
        let document = Document::read(source.as_ref());
        let document = document.map_err(|_| format!("{source} cannot be read as text"))?;
        return OpenApi::parse(source, &document.text);
    }

    let url = net::parse_http_url(source, "--openapi")?;
    let answer = if url.origin() == api.origin() {
        api_prober.follow(&url).await
    } else {
        let anonymous = Prober::new(client(ca)?, &url, HeaderMap::new(), Vec::new());
        anonymous.follow(&url).await
    };
    let answer = answer.map_err(|problem| format!("--openapi cannot be read: {problem}"))?;
    if !answer.status.is_success() {
        return Err(format!("--openapi answered {}", answer.status));
    }
    OpenApi::parse(url.path(), &answer.text)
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
