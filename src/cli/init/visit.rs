//! Reaches the backend that the flags name, and notes how for the tenant file.

use std::sync::Arc;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use url::{Position, Url};

use super::{Options, Settings};
use crate::backend::{self, BackendLimits, LdapSettings};
use crate::config::OneOrMany;
use crate::drivers::net::{self, Client, Trust};
use crate::drivers::sql::{self as database, Database};
use crate::onboarding::scaffold::{self, Scaffold};

const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_ANSWER: usize = 16 << 20;

/// Also gives the kind of backend.
pub async fn draft(
    options: &Options,
    settings: &mut Settings<'_>,
) -> Result<(&'static str, Scaffold), String> {
    if let Some(rest) = options.backend.strip_prefix("sqlite:") {
        // The gateway may run in another folder.
        let path = std::path::absolute(rest.trim_start_matches("//"))
            .map_err(|error| error.to_string())?;
        return Ok((
            "sql",
            database(&format!("sqlite://{}", path.display()), None, settings).await?,
        ));
    }
    let mut url =
        Url::parse(&options.backend).map_err(|error| format!("--backend is no URL: {error}"))?;
    let password = options.password.clone().or(url.password().map(decoded));
    let _ = url.set_password(None);
    Ok(match url.scheme() {
        "postgres" | "postgresql" | "mysql" | "mariadb" => (
            "sql",
            database(url.as_str(), password.as_deref(), settings).await?,
        ),
        "ldap" | "ldaps" => ("ldap", directory(options, &url, password, settings).await?),
        "http" | "https" => ("http", api(options, url, password, settings).await?),
        _ => return Err(
            "--backend starts with postgres://, mysql://, sqlite://, ldap://, ldaps:// or https://"
                .into(),
        ),
    })
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

async fn database(
    url: &str,
    password: Option<&str>,
    settings: &mut Settings<'_>,
) -> Result<Scaffold, String> {
    if url.contains("password=") {
        settings.put_secret("url", url)
    } else {
        settings.put("url", url)
    }
    password
        .into_iter()
        .for_each(|password| settings.put_secret("password", password));
    let database = Database::new(database::Options {
        url,
        password,
        connections: 1,
        timeout: TIMEOUT,
        owned: false,
    })?;
    scaffold::of_database(&Arc::new(database)).await
}

async fn directory(
    options: &Options,
    url: &Url,
    password: Option<String>,
    settings: &mut Settings<'_>,
) -> Result<Scaffold, String> {
    let bind_dn = options
        .bind_dn
        .clone()
        .or(Some(decoded(url.username())).filter(|dn| !dn.is_empty()));
    let (bind_dn, password) = bind_dn
        .zip(password)
        .ok_or("a directory needs --bind-dn, and --password or SCIMGATE_BACKEND_PASSWORD")?;
    let server = format!(
        "{}://{}",
        url.scheme(),
        &url[Position::BeforeHost..Position::AfterPort]
    );
    settings.put("url", &server);
    settings.put("bind_dn", &bind_dn);
    settings.put_secret("password", &password);
    settings
        .lines
        .extend(options.starttls.then(|| "starttls: true".to_owned()));
    let ldap = LdapSettings {
        url: OneOrMany(vec![server]),
        bind_dn,
        password: password.as_str().into(),
        base_dn: options
            .base_dn
            .clone()
            .unwrap_or_else(|| decoded(url.path().trim_start_matches('/'))),
        starttls: options.starttls,
        ca: ca(options, settings)?,
    };
    let survey = backend::discover_schema(
        &ldap,
        BackendLimits {
            concurrency: 1,
            queue: 0,
            timeout: TIMEOUT,
        },
    )
    .await;
    let survey = survey
        .map_err(|error| format!("the directory cannot be read: {}", error.for_operator()))?;
    settings.put("base_dn", &survey.base);
    Ok(scaffold::of_directory(&survey))
}

async fn api(
    options: &Options,
    mut url: Url,
    password: Option<String>,
    settings: &mut Settings<'_>,
) -> Result<Scaffold, String> {
    let user = decoded(url.username());
    let _ = url.set_username("");
    let (base, last) = url
        .path()
        .trim_end_matches('/')
        .rsplit_once('/')
        .ok_or("give the URL of the API's list of users")?;
    let path = &url.path()[base.len()..];
    settings.put("url", &[&url[..Position::BeforePath], base].concat());
    let client = Client::new(
        Trust::new(ca(options, settings)?.as_deref())?,
        None,
        TIMEOUT,
    )?;
    let mut request = client
        .get()?
        .get(url.clone())
        .header("Accept", "application/json");
    if let Some(password) = password {
        request = request.basic_auth(&user, Some(&password));
        settings
            .lines
            .extend(["auth:", "  basic:"].map(String::from));
        settings.put("    user", &user);
        settings.put_secret("    password", &password);
    }
    settings
        .lines
        .extend(options.headers.first().map(|_| "headers:".to_owned()));
    for header in &options.headers {
        let (name, value) = header
            .split_once(':')
            .ok_or("a --header is `Name: value`")?;
        request = request.header(name.trim(), value.trim());
        settings.put_secret(&format!("  {}", name.trim()), value.trim());
    }
    let (secret, plain): (Vec<_>, Vec<_>) = url
        .query_pairs()
        .partition(|(name, _)| scaffold::is_secret(name));
    settings
        .lines
        .extend(secret.first().map(|_| "query:".to_owned()));
    secret
        .iter()
        .for_each(|(name, value)| settings.put_secret(&format!("  {name}"), value));
    let query = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(plain)
        .finish();
    let unreachable = |error| format!("the API cannot be read: {}", net::describe(&error));
    let response = request.send().await.map_err(unreachable)?;
    if !response.status().is_success() {
        return Err(format!(
            "the API answered {} for /{last}; sign in with --header, or with a user in the URL",
            response.status()
        ));
    }
    let body = net::read_body(response, MAX_ANSWER)
        .await
        .map_err(unreachable)?
        .ok_or("the answer is over 16 MiB; ask for one page")?;
    let answer = serde_json::from_slice(body.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&body));
    scaffold::of_api(
        path,
        Some(query.as_str()).filter(|query| !query.is_empty()),
        &answer
            .map_err(|_| "the answer is not JSON; for XML, start from the ready mapping `soap`")?,
    )
}

fn ca(options: &Options, settings: &mut Settings<'_>) -> Result<Option<String>, String> {
    let Some(path) = &options.ca else {
        return Ok(None);
    };
    let pem = std::fs::read_to_string(path)
        .map_err(|error| format!("{} cannot be read: {error}", path.display()))?;
    settings.put_secret("ca", &pem);
    Ok(Some(pem))
}
