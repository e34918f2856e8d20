//! Tests by experiment whether a mapping's reads agree with each other, for `check --live`.
//!
//! | Module | Asks |
//! |---|---|
//! | `listing` | Does `list` end, and give each record once? |
//! | `unlisted` | Does the API have records that `list`, or another paged read, does not reach? |
//! | `read_back` | Do `get` and each `find` give a listed record, and the same values? |
//! | `erased` | Does a PUT send back all that `get` gives? |
//! | `identity` | Do `where` and `except` name real fields, and does the key outlast a rename? |
//! | `links` | Do the reads of members, and of `for_each`, work and give real keys? |

mod erased;
mod identity;
mod links;
mod listing;
mod read_back;
mod unlisted;

use super::session::Reader;
use crate::backend::{Error, ErrorKind, Finding};
use crate::record::source::http::{Api, Call};
use crate::record::{ByType, FieldId, Layout, ResourceTypeId, Usage};
use listing::Listings;

/// The audit of one resource type.
struct Audit<'a> {
    reader: &'a Reader,
    type_id: ResourceTypeId,
    layout: &'a Layout,
    api: &'a Api,
    list: &'a Call,
    usage: &'a Usage,
    findings: Vec<Finding>,
}

pub async fn findings(reader: &Reader, usage: &ByType<Usage>) -> Result<Vec<Finding>, Error> {
    let mut audits = Vec::new();
    let mut listings = Listings::new();
    for (type_id, api) in reader.model.apis.iter_enumerated() {
        let Some(list) = &api.list else {
            continue;
        };
        let mut audit = Audit {
            reader,
            type_id,
            layout: &reader.model.layouts[type_id],
            api,
            list,
            usage: &usage[type_id],
            findings: Vec::new(),
        };
        if let Some(listing) = audit.read_listing().await? {
            audit.check_for_unlisted(&listing).await?;
            audit.check_read_back(&listing).await?;
            audit.check_key_is_stable(&listing);
            listings.insert(type_id, listing);
        }
        audits.push(audit);
    }

    // Links lead to other resource types, so these checks need every listing.
    let mut findings = Vec::new();
    for mut audit in audits {
        audit.check_links(&listings).await?;
        findings.extend(audit.findings);
    }
    Ok(findings)
}

impl Audit<'_> {
    fn error(&mut self, field: FieldId, message: String) {
        self.add(Finding::error(self.type_id, field, message));
    }

    fn warning(&mut self, field: FieldId, message: String) {
        self.add(Finding::warning(self.type_id, field, message));
    }

    /// Several records are tried, and most mistakes show in each.
    fn add(&mut self, finding: Finding) {
        let is_known = |known: &Finding| known.message == finding.message;
        if !self.findings.iter().any(is_known) {
            self.findings.push(finding);
        }
    }
}

/// Whether an error says nothing about the mapping, so that the audit cannot go on.
fn is_inconclusive(error: &Error) -> bool {
    matches!(error.kind, ErrorKind::Busy(_))
}
