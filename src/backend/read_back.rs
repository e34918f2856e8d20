//! Reads listed records back by their keys and their unique names, for `check --live`.
//!
//! A directory answers a search that its access rules or its schema forbid with no entries, and no
//! error. Its users would then be listed, and could not be found to be disabled.

use std::collections::HashSet;
use std::sync::Arc;

use super::{Backend, Error, ErrorKind, Finding, Session};
use crate::record::{
    ByType, Condition, FieldId, Layout, Load, Precision, Query, Record, ResourceTypeId, Test,
};
use crate::text::excerpt;
use crate::text::name::Name;

pub async fn findings(
    backend: &dyn Backend,
    layouts: &ByType<Layout>,
) -> Result<Vec<Finding>, Error> {
    let mut findings = Vec::new();
    for (type_id, layout) in layouts.iter_enumerated() {
        match check_type(backend, type_id, layout).await {
            Ok(found) => findings.extend(found),
            // `Backend::inspect` or the connection test says what is wrong with the mapping.
            Err(error) if matches!(error.kind, ErrorKind::Misconfigured(_)) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(findings)
}

async fn check_type(
    backend: &dyn Backend,
    type_id: ResourceTypeId,
    layout: &Layout,
) -> Result<Vec<Finding>, Error> {
    let unique_fields: Vec<FieldId> = layout
        .fields
        .iter_enumerated()
        .filter(|(_, field)| field.unique && !field.secret)
        .map(|(field, _)| field)
        .collect();
    let mut session = backend.open(&Arc::default()).await?;
    let load = Load::Fields(unique_fields.clone());
    let query = Query::new(type_id, Condition::ALWAYS, load);
    let records = session.search(&query).await?.records;

    let mut findings = Vec::new();
    if let Some(message) = key_problem(&mut *session, type_id, layout, &records).await? {
        findings.push(Finding::error(type_id, Layout::KEY, message));
    }
    for field in unique_fields {
        if misses_name(&mut *session, type_id, field, &records).await? {
            let message = format!(
                "a search by `{}` does not find a listed record, so lookups miss and creates \
                 make duplicates; let the account search by it",
                layout.fields[field].name
            );
            findings.push(Finding::error(type_id, field, message));
        }
    }
    Ok(findings)
}

async fn key_problem(
    session: &mut dyn Session,
    type_id: ResourceTypeId,
    layout: &Layout,
    records: &[Record],
) -> Result<Option<String>, Error> {
    let name = &layout.fields[Layout::KEY].name;
    let mut keys = HashSet::new();
    if let Some(record) = records.iter().find(|record| !keys.insert(&record.key)) {
        let key = excerpt(&record.key.0);
        return Ok(Some(format!(
            "several records have `{key}` in `{name}`, so it cannot be the `id`"
        )));
    }

    let Some(record) = records.last() else {
        return Ok(None);
    };
    let by_key = Condition::key_in(vec![record.key.clone()]);
    if finds(session, type_id, by_key, record).await? {
        return Ok(None);
    }
    Ok(Some(format!(
        "a search by `{name}` does not find a listed record, so none can be read or disabled; \
         let the account search by it, or choose another `id`"
    )))
}

/// Whether the backend claims to search by this field, and misses a record that it lists.
async fn misses_name(
    session: &mut dyn Session,
    type_id: ResourceTypeId,
    field: FieldId,
    records: &[Record],
) -> Result<bool, Error> {
    let mut holders = records.iter().rev();
    let Some((record, value)) = holders.find_map(|it| Some((it, it.value(field)?))) else {
        return Ok(false);
    };
    let test = Test::Name(Name::new(&value.text(), true));
    let capabilities = session.capabilities().of(type_id);
    if capabilities.precision(field.into(), &test) == Precision::Unsupported {
        return Ok(false);
    }
    let by_name = Condition::Test(field.into(), test);
    Ok(!finds(session, type_id, by_name, record).await?)
}

async fn finds(
    session: &mut dyn Session,
    type_id: ResourceTypeId,
    condition: Condition,
    record: &Record,
) -> Result<bool, Error> {
    let query = Query::new(type_id, condition, Load::Key);
    let page = session.search(&query).await?;
    Ok(page.records.iter().any(|found| found.key == record.key))
}
