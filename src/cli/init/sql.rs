//! `init` for a SQL database.

use std::sync::Arc;

use super::{BackendSection, Draft, Options, Proposal, TIMEOUT};
use crate::backend::{Settings, SqlSettings};
use crate::drivers::sql::{self, Database};
use crate::onboarding::scaffold::{self, Choices, Trial};

pub async fn draft(options: &Options, url: &str, password: Option<&str>) -> Result<Draft, String> {
    let mut backend = BackendSection::new(&options.name, "sql");
    // A password in the URL's query makes the whole URL a secret.
    if url.contains("password=") {
        backend.set_secret("url", url);
    } else {
        backend.set("url", url);
    }
    if let Some(password) = password {
        backend.set_secret("password", password);
    }

    let database = Database::new(sql::Options {
        url,
        password,
        connections: 1,
        timeout: TIMEOUT,
        owned: false,
    })?;
    let settings = Settings::Sql(SqlSettings {
        url: url.into(),
        password: password.map(Into::into),
        table_prefix: None,
    });
    let trial = Trial {
        settings: &settings,
        timeout: TIMEOUT,
    };
    let choices = Choices {
        users_table: options.users_table.as_deref(),
        groups_table: options.groups_table.as_deref(),
        always_draft: options.draft,
        ask: options.ask(),
    };

    let mapping = scaffold::of_database(&Arc::new(database), &trial, &choices).await?;
    if let Proposal::Ready(installation) = &mapping
        && let Some(prefix) = &installation.table_prefix
    {
        backend.set("table_prefix", prefix.as_str());
    }
    Ok(Draft { backend, mapping })
}

/// `path` is what follows `sqlite:`. It is made absolute, because the gateway may run in another folder.
pub async fn draft_sqlite(options: &Options, path: &str) -> Result<Draft, String> {
    let path =
        std::path::absolute(path.trim_start_matches("//")).map_err(|error| error.to_string())?;
    draft(options, &format!("sqlite://{}", path.display()), None).await
}
