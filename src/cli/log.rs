//! `scimgate log`.

use std::collections::HashMap;
use std::io::{self, Write};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use super::options::{Files, parse_interval};
use crate::onboarding::csv;
use crate::store::provisioning_log::{self, Entry, LogQuery};
use crate::store::state::StateStore;

const POLL: Duration = Duration::from_millis(500);
/// Replicas store their entries a little late, and not in order.
const LATENESS: SignedDuration = SignedDuration::from_secs(15);
const USUAL_LIMIT: usize = 100;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  scimgate log acme --failed --since 2h\n  scimgate log acme --resource u-17\n  scimgate log --follow\n  scimgate log acme --since 2026-01-01 --csv > january.csv"
)]
pub struct Options {
    /// By default all tenants
    tenant: Option<String>,
    /// One resource's history, by its id
    #[arg(long, value_name = "ID")]
    resource: Option<String>,
    /// Only entries of this kind
    #[arg(long, value_parser = provisioning_log::ACTIONS)]
    action: Option<String>,
    /// By the X-Request-Id of its response
    #[arg(long, value_name = "ID")]
    request: Option<String>,
    /// Entries that have this text anywhere
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
    /// Only refusals and failures
    #[arg(long)]
    failed: bool,
    /// A length of time such as 2h, or a date or time in UTC
    #[arg(long, value_name = "TIME", value_parser = moment)]
    since: Option<Timestamp>,
    /// The most entries, of the newest [default: 100, or all with --since or --csv]
    #[arg(long, short = 'n')]
    limit: Option<usize>,
    /// Go on printing new entries
    #[arg(long, short)]
    follow: bool,
    /// A line of JSON for each entry
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// CSV in which no cell is a formula
    #[arg(long)]
    csv: bool,
    #[command(flatten)]
    files: Files,
}

fn moment(text: &str) -> Result<Timestamp, &'static str> {
    let ago = parse_interval(text)
        .ok()
        .and_then(|length| Timestamp::now().checked_sub(length).ok());
    crate::text::timestamp::parse(text)
        .or(ago)
        .ok_or("expected a length of time such as `2h`, or a date such as `2026-01-31`")
}

pub async fn run(options: Options) -> Result<(), String> {
    let store = StateStore::new(&options.files.state)?;
    if store.is_off() {
        return Err(
            "with `--state none`, the log goes to the gateway's standard output alone".to_owned(),
        );
    }
    if let Some(file) = store.missing_file().filter(|_| !options.follow) {
        return Err(format!(
            "there is no {}; run this where the gateway runs, or give its --state",
            file.display()
        ));
    }
    let mut query = LogQuery {
        tenant: options.tenant.clone(),
        action: options.action.clone(),
        resource: options.resource.clone(),
        request: options.request.clone(),
        text: options.search.clone(),
        only_failures: options.failed,
        since: options.since,
        before: None,
        limit: options
            .limit
            .unwrap_or(if options.csv || options.since.is_some() {
                usize::MAX
            } else {
                USUAL_LIMIT
            }),
    };
    let read = async |query: &LogQuery| {
        provisioning_log::read(&store, query)
            .await
            .map_err(|error| format!("the state store cannot be read: {error}"))
    };
    let (mut out, mut shown) = (io::BufWriter::new(io::stdout()), HashMap::new());
    let mut outcome = if options.csv {
        csv::write_row(&mut out, Entry::COLUMNS, true)
    } else {
        Ok(())
    };
    loop {
        let (asked, entries) = (Timestamp::now(), read(&query).await?);
        for entry in entries.iter().rev().filter(|entry| {
            !options.follow
                || shown
                    .insert((entry.time, entry.request_id.clone()), ())
                    .is_none()
        }) {
            outcome = outcome.and_then(|()| options.print(&mut out, entry));
        }
        if entries.is_empty() && !options.follow && std::io::IsTerminal::is_terminal(&io::stderr())
        {
            eprintln!("No entry matches.");
        }
        // A reader that has gone, such as `head`, is no error.
        if outcome.and_then(|()| out.flush()).is_err() || !options.follow {
            return Ok(());
        }
        // Never back past what the limit has cut off.
        let floor = if entries.len() < query.limit {
            query.since
        } else {
            Some(entries.last().map_or(asked, |oldest| oldest.time))
        };
        let since = asked.checked_sub(LATENESS).ok().max(floor);
        shown.retain(|(time, _), ()| Some(*time) >= since);
        (query.since, query.limit, outcome) = (since, usize::MAX, Ok(()));
        tokio::time::sleep(POLL).await;
    }
}

impl Options {
    fn print(&self, out: &mut impl Write, entry: &Entry) -> io::Result<()> {
        match (self.csv, self.json) {
            (true, _) => csv::write_row(out, entry.cells(), false),
            (_, true) => writeln!(out, "{}", serde_json::json!(entry)),
            _ => {
                let Entry {
                    time,
                    tenant,
                    credential,
                    action,
                    resource_type,
                    resource_id,
                    status,
                    request_id,
                    ..
                } = entry;
                let time = time.strftime("%Y-%m-%d %H:%M:%S");
                let line = format!(
                    "{time} {tenant} {status} {action} {resource_type} {resource_id} {} [{credential} {request_id}]",
                    entry.summary()
                );
                writeln!(out, "{}", super::printable(&line))
            }
        }
    }
}
