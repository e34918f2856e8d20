//! Tries the reads that are about one record: of its members, of its groups, and of a `for_each`.
//!
//! The gateway removes only what these reads show. So one that misses something makes a removal
//! succeed while the access stays.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::slice;
use std::sync::Arc;

use super::listing::Listings;
use super::unlisted::PagedRead;
use super::{Audit, is_inconclusive};
use crate::backend::Error;
use crate::backend::http::document::Document;
use crate::backend::http::links::{keys_in, keys_of_items};
use crate::backend::http::paging::Progress;
use crate::backend::http::request::Values;
use crate::backend::http::session::Reader;
use crate::record::document::ListPath;
use crate::record::source::http::{Call, FieldLocation, LinkCalls, Purpose, Subject};
use crate::record::{FieldId, Key, Layout, ResourceTypeId};

/// How many records each read is tried for.
const MAX_SAMPLES: usize = 50;
/// For how many of the longest answers the paging is tested.
const MAX_PAGING_TESTS: usize = 2;
/// How many keys that a listing lacks are looked up.
const MAX_LOOKUPS: usize = 3;

/// Sampled records, each with what a read gave for it.
type Answers<'a> = Vec<(Key, PagedRead<'a>)>;

/// A read, and the type of the records that it is about.
#[derive(Clone, Copy)]
struct RecordRead<'a> {
    name: &'a str,
    field: FieldId,
    call: &'a Call,
    type_id: ResourceTypeId,
}

impl Audit<'_> {
    pub(super) async fn check_links(&mut self, listings: &Listings) -> Result<(), Error> {
        let api = self.api;
        for (field, api_field) in api.fields.iter_enumerated() {
            match &api_field.location {
                FieldLocation::Calls(calls) => self.check_calls(field, calls, listings).await?,
                FieldLocation::Keys(list) => {
                    let targets = self.layout.fields[field].linked_types();
                    self.check_key_list(field, list, self.type_id, targets, listings)
                        .await?;
                }
                FieldLocation::Members(list) => {
                    let targets = [self.type_id];
                    for &holder in self.layout.fields[field].linked_types() {
                        self.check_key_list(field, list, holder, &targets, listings)
                            .await?;
                    }
                }
                _ => {}
            }
        }

        for call in api.calls() {
            // Only a write has the values of other placeholders.
            let is_readable = |name: &str| {
                call.paths.iter().any(|(path, _)| path == name)
                    || api.placeholders.iter().all(|(known, _)| known != name)
            };
            if call.purpose == Purpose::ListItems && call.placeholders().all(is_readable) {
                let read = RecordRead {
                    name: "a `for_each`",
                    field: Layout::KEY,
                    call,
                    type_id: self.type_id,
                };
                self.try_read(read, &[], listings).await?;
            }
        }
        Ok(())
    }

    async fn check_calls(
        &mut self,
        field: FieldId,
        calls: &LinkCalls,
        listings: &Listings,
    ) -> Result<(), Error> {
        let group_type = self.type_id;
        let layout = &self.layout.fields[field];
        let member_types = layout.linked_types();
        let list_name = format!("the `list` of `{}`", layout.name);
        let of_member_name = format!("the `of_member` of `{}`", layout.name);

        let mut groups = Answers::new();
        if let Some(call) = &calls.list {
            let read = RecordRead {
                name: &list_name,
                field,
                call,
                type_id: group_type,
            };
            groups = self.try_read(read, &[], listings).await?;
            self.check_keys_exist(
                field,
                &list_name,
                &all_keys(&groups),
                member_types,
                listings,
            )
            .await?;
        }

        // A key means the first of the field's types that has it, so only that type is certain.
        let (Some(call), Some(&type_id)) = (&calls.of_member, member_types.first()) else {
            return Ok(());
        };
        let read = RecordRead {
            name: &of_member_name,
            field,
            call,
            type_id,
        };
        let known_members = all_keys(&groups);
        let members = self.try_read(read, &known_members, listings).await?;
        if calls.list.is_some() {
            self.compare_directions(field, &groups, &members);
            return Ok(());
        }
        let targets = slice::from_ref(&group_type);
        self.check_keys_exist(
            field,
            &of_member_name,
            &all_keys(&members),
            targets,
            listings,
        )
        .await
    }

    /// Checks a list of keys that each record of the type `holder` has.
    async fn check_key_list(
        &mut self,
        field: FieldId,
        list: &ListPath,
        holder: ResourceTypeId,
        targets: &[ResourceTypeId],
        listings: &Listings,
    ) -> Result<(), Error> {
        let name = format!("the path of `{}`", self.layout.fields[field].name);
        let mut keys = Vec::new();
        for record in self.sample(holder, &[], true, listings).await? {
            match keys_in(list, &record.node) {
                Ok(own_keys) => keys.extend(own_keys),
                Err(error) => self.error(field, format!("{name} fails: {}", error.for_operator())),
            }
        }
        self.check_keys_exist(field, &name, &keys, targets, listings)
            .await
    }

    /// Some of the tenant's records: a few of the `preferred`, and others from all over the list.
    async fn sample(
        &self,
        type_id: ResourceTypeId,
        preferred: &[Key],
        needs_whole: bool,
        listings: &Listings,
    ) -> Result<Vec<Arc<Document>>, Error> {
        let Some(listing) = listings.get(&type_id) else {
            return Ok(Vec::new());
        };
        let api = &self.reader.model.apis[type_id];
        let is_partial = api.list.as_ref().is_some_and(|list| list.partial);
        let is_eligible = |record: &&Document| is_partial || api.is_in_scope(record);

        let eligible = Vec::from_iter(listing.documents.values().filter(is_eligible));
        let preferred = preferred.iter().filter_map(|it| listing.documents.get(it));
        let mut chosen = Vec::from_iter(preferred.filter(is_eligible).take(MAX_LOOKUPS));
        let step = eligible.len().div_ceil(MAX_SAMPLES).max(1);
        // From the end, since the newest record is the likeliest to have no links yet.
        chosen.extend(eligible.into_iter().rev().step_by(step));

        let mut reader = Reader::new(&self.reader.model, &self.reader.recorder);
        let mut records = Vec::new();
        for listed in chosen {
            if api.get.is_none() || !(is_partial || needs_whole) {
                let copy = Document::new(listed.id.clone(), listed.node.clone());
                records.push(Arc::new(copy));
                continue;
            }
            match reader.document_in_scope(type_id, &listed.key).await {
                Ok(record) => records.extend(record),
                Err(error) if is_inconclusive(&error) => return Err(error),
                // `read_back` reports a `get` that fails.
                Err(_) => break,
            }
        }
        Ok(records)
    }

    /// Makes the read for a sample of records, and tests its paging on the longest answers.
    async fn try_read<'r>(
        &mut self,
        read: RecordRead<'r>,
        preferred: &[Key],
        listings: &Listings,
    ) -> Result<Answers<'r>, Error> {
        let mut answers = Answers::new();
        for record in self
            .sample(read.type_id, preferred, false, listings)
            .await?
        {
            match self.read_for(read, &record).await {
                Ok(answer) => answers.push((record.key.clone(), answer)),
                Err(error) if is_inconclusive(&error) => return Err(error),
                Err(error) => {
                    let mut cause = error.for_operator();
                    if !cause.contains("`is: empty`") {
                        cause.push_str("; if the API answers so for none, see `is: empty`");
                    }
                    let message = format!("{} fails for a listed record: {cause}", read.name);
                    self.error(read.field, message);
                    break;
                }
            }
        }

        answers.sort_by_key(|(_, answer)| Reverse(answer.keys.len()));
        answers.dedup_by(|first, second| first.0 == second.0);
        let known_findings = self.findings.len();
        for (_, answer) in answers.iter().take(MAX_PAGING_TESTS) {
            if !answer.keys.is_empty() && self.findings.len() == known_findings {
                self.check_paging(answer).await?;
            }
        }
        Ok(answers)
    }

    async fn read_for<'r>(
        &self,
        read: RecordRead<'r>,
        record: &Document,
    ) -> Result<PagedRead<'r>, Error> {
        let call = read.call;
        let subject = match call.purpose {
            Purpose::ListGroups => Subject::Member,
            _ => Subject::Record,
        };
        let mut values = Values::default();
        let model = &self.reader.model;
        model.add_subject(&mut values, call, subject, read.type_id, record)?;

        let mut keys = HashSet::new();
        let mut pages = 0;
        let mut next = Some(Progress::default());
        while let Some(progress) = next {
            let page = self.reader.page(call, &values, progress).await?;
            pages += usize::from(!page.items.is_empty());
            keys.extend(keys_of_items(&call.select, &page.items)?);
            next = page.next;
        }
        Ok(PagedRead {
            name: read.name,
            field: read.field,
            call,
            values,
            keys,
            pages,
        })
    }

    /// Some keys may be stale, or those of another kind of record. If all are, the path is wrong.
    async fn check_keys_exist(
        &mut self,
        field: FieldId,
        name: &str,
        keys: &[Key],
        targets: &[ResourceTypeId],
        listings: &Listings,
    ) -> Result<(), Error> {
        let Some(&first_target) = targets.first().filter(|_| !keys.is_empty()) else {
            return Ok(());
        };
        for &type_id in targets {
            if self.may_have_any(type_id, keys, listings).await? {
                return Ok(());
            }
        }
        let target = &self.reader.model.layouts[first_target];
        let message = format!(
            "{name} gives values of which none is the `{}` of a {}, so groups read as empty and \
             nobody is removed; it must lead to keys",
            target.fields[Layout::KEY].name,
            target.name
        );
        self.error(field, message);
        Ok(())
    }

    /// False only if reads show that no record of the type has one of the keys.
    async fn may_have_any(
        &self,
        type_id: ResourceTypeId,
        keys: &[Key],
        listings: &Listings,
    ) -> Result<bool, Error> {
        let listing = listings.get(&type_id);
        if listing.is_some_and(|it| keys.iter().any(|key| it.documents.contains_key(key))) {
            return Ok(true);
        }
        if self.reader.model.apis[type_id].get.is_none() {
            return Ok(!listing.is_some_and(|it| it.is_complete));
        }

        // A list may leave out records that `get` reads.
        let mut reader = Reader::new(&self.reader.model, &self.reader.recorder);
        for key in keys.iter().take(MAX_LOOKUPS) {
            match reader.document(type_id, key).await {
                Ok(Some(_)) => return Ok(true),
                Err(error) if is_inconclusive(&error) => return Err(error),
                Ok(None) | Err(_) => {}
            }
        }
        Ok(false)
    }

    fn compare_directions(&mut self, field: FieldId, groups: &Answers<'_>, members: &Answers<'_>) {
        for (group, its_members) in groups {
            for (member, its_groups) in members {
                let is_listed = its_members.keys.contains(member);
                if is_listed == its_groups.keys.contains(group) {
                    continue;
                }
                let (lacking, other) = if is_listed {
                    (its_groups.name, "list")
                } else {
                    (its_members.name, "of_member")
                };
                let message = format!(
                    "{lacking} lacks a membership that `{other}` shows, so its removal may be \
                     skipped; unless it has just changed, see that call's `select` and paging"
                );
                self.error(field, message);
            }
        }
    }
}

fn all_keys(answers: &Answers<'_>) -> Vec<Key> {
    let keys = answers.iter().flat_map(|(_, answer)| &answer.keys);
    keys.cloned().collect()
}
