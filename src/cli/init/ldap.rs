//! `init` for an LDAP directory.

use url::{Position, Url};

use super::{BackendSection, Draft, Options, Proposal, TIMEOUT, percent_decode};
use crate::backend::{BackendLimits, LdapSettings, Settings, discover_schema};
use crate::config::OneOrMany;
use crate::onboarding::scaffold::{self, Trial};

pub async fn draft(options: &Options, url: &Url, password: Option<&str>) -> Result<Draft, String> {
    options.ensure_no_table_flags()?;
    let (Some(bind_dn), Some(password)) = (bind_dn(options, url), password) else {
        return Err(
            "a directory needs --bind-dn, and --password or SCIMGATE_BACKEND_PASSWORD".into(),
        );
    };
    let host_and_port = &url[Position::BeforeHost..Position::AfterPort];
    let server = format!("{}://{host_and_port}", url.scheme());
    let ca = options.read_ca()?;

    let mut backend = BackendSection::new(&options.name, "ldap");
    backend.set("url", &server);
    backend.set("bind_dn", &bind_dn);
    backend.set_secret("password", password);
    if options.starttls {
        backend.enable("starttls");
    }
    if let Some(ca) = &ca {
        backend.set_secret("ca", ca);
    }

    let settings = LdapSettings {
        url: OneOrMany(vec![server]),
        bind_dn,
        password: password.into(),
        base_dn: base_dn(options, url),
        starttls: options.starttls,
        ca,
        delete_subtrees: false,
    };
    let limits = BackendLimits {
        concurrency: 1,
        queue: 0,
        timeout: TIMEOUT,
    };
    let schema = discover_schema(&settings, limits)
        .await
        .map_err(|error| format!("the directory cannot be read: {}", error.for_operator()))?;

    backend.set("base_dn", &schema.base);
    let account = settings.bind_dn.clone();
    let trial = Trial {
        settings: &Settings::Ldap(LdapSettings {
            base_dn: schema.base.clone(),
            ..settings
        }),
        timeout: TIMEOUT,
    };
    let mapping = scaffold::of_directory(&schema, &account, &trial).await;
    Ok(Draft {
        backend,
        mapping: Proposal::Draft(mapping),
    })
}

/// `--bind-dn`, or else the URL's user.
fn bind_dn(options: &Options, url: &Url) -> Option<String> {
    match (&options.bind_dn, url.username()) {
        (Some(dn), _) => Some(dn.clone()),
        (None, "") => None,
        (None, user) => Some(percent_decode(user)),
    }
}

/// `--base-dn`, or else the URL's path. If it is empty, the server is asked for its base.
fn base_dn(options: &Options, url: &Url) -> String {
    match &options.base_dn {
        Some(dn) => dn.clone(),
        None => percent_decode(url.path().trim_start_matches('/')),
    }
}
