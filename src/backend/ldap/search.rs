//! Answers a query with a page of records.

use std::collections::HashSet;
use std::sync::Arc;

use indexmap::IndexSet;
use ldap3::Scope;

use super::active_directory;
use super::dn::Dn;
use super::filter::{self, LinkFilters, NEVER};
use super::links::LinkStrategy;
use super::model::{MEMBER_OF, Model};
use super::protocol::{Entry, Search};
use super::session::Reader;
use crate::backend::Error;
use crate::record::{
    Condition, Field, FieldId, Key, Layout, Load, Members, Page, Query, Record, RecordRef,
    ResourceTypeId, Start,
};
use crate::text::name::Name;

/// Past this many members of interest, loading all members is cheaper than naming them.
const MAX_NAMED_MEMBERS: usize = 200;

/// A field of links or backlinks that a query loads.
struct LinkField {
    field: FieldId,
    strategy: LinkStrategy,
}

/// The only members that need loading, if it pays to name them.
fn members_of_interest(load: &Load) -> Option<&[RecordRef]> {
    match load {
        Load::All(Members::Among(links)) if links.len() <= MAX_NAMED_MEMBERS => Some(links),
        _ => None,
    }
}

impl Reader {
    pub async fn read_page(&mut self, query: &Query) -> Result<Page, Error> {
        let model = Arc::clone(&self.model);
        let type_id = query.type_id;
        let filter = self.query_filter(query).await?;
        if filter == NEVER {
            return Ok(Page::default());
        }

        let fields = model.fields_to_load(type_id, &query.load);
        let link_fields = self.link_fields(query, &fields).await?;
        let attributes = model.attributes_to_read(type_id, &fields, &link_fields);
        let mut search = model.branches[type_id].search(&filter, attributes);
        if query.hidden_holders.is_some() {
            search.filter = model.ignoring_scope(type_id, &filter);
        }
        search.matched_values = model.matched_values(type_id, &search.attributes, &link_fields);

        let cookie = match &query.start {
            Start::Token(cookie) => cookie.as_slice(),
            _ => &[],
        };
        let mut page = self.connections.page(&search, cookie).await?;

        let mut records = Vec::with_capacity(page.entries.len());
        for entry in &mut page.entries {
            active_directory::complete_ranges(&mut self.connections, entry).await?;
            let mut record = model.record(type_id, &fields, entry)?;
            if let Some((field, name)) = &query.hidden_holders {
                model.show_hidden_name(type_id, &mut record, *field, name);
            }
            records.push(record);
            if matches!(query.condition, Condition::KeyIn(_)) {
                self.remember_names(type_id, entry)?;
            }
        }
        let among = members_of_interest(&query.load);
        for LinkField { field, strategy } in link_fields {
            let lists = self
                .read_links(type_id, field, &strategy, among, &page.entries)
                .await?;
            for (record, links) in records.iter_mut().zip(lists) {
                record.fields[field] = Field::Links(links);
            }
        }

        // The directory matches a key such as `uid` in any letter case, but ids are case-sensitive.
        if let Condition::KeyIn(keys) = &query.condition {
            let keys: HashSet<&Key> = keys.iter().collect();
            records.retain(|record| keys.contains(&record.key));
        }

        let next = if page.cookie.is_empty() {
            None
        } else {
            Some(Start::Token(page.cookie))
        };
        Ok(Page { records, next })
    }

    /// Searches under `base_dn` or, if the service account may not, under each type's `base`.
    pub async fn search_all(
        &mut self,
        filter: &str,
        attributes: &[&str],
    ) -> Result<Vec<Entry>, Error> {
        let model = Arc::clone(&self.model);
        if let Some(entries) = self
            .search_below(&model.base_dn, filter, attributes)
            .await?
        {
            return Ok(entries);
        }

        let mut entries = Vec::new();
        for branch in model.branches.iter() {
            let found = self.search_below(&branch.base, filter, attributes).await?;
            entries.extend(found.unwrap_or_default());
        }
        Ok(entries)
    }

    /// Like `search_all`, but also outside `base_dn` if the service account may search there.
    pub async fn search_naming_context(
        &mut self,
        filter: &str,
        attributes: &[&str],
    ) -> Result<Vec<Entry>, Error> {
        let model = Arc::clone(&self.model);
        let root = &model.naming_context;
        if *root != model.base_dn
            && let Some(entries) = self.search_below(root, filter, attributes).await?
        {
            return Ok(entries);
        }
        self.search_all(filter, attributes).await
    }

    async fn search_below(
        &mut self,
        base: &Dn,
        filter: &str,
        attributes: &[&str],
    ) -> Result<Option<Vec<Entry>>, Error> {
        let base = base.to_string();
        let search = Search::new(&base, Scope::Subtree, filter.to_owned(), attributes);
        self.connections.search_unless_hidden(&search).await
    }

    /// The query's condition as a filter. Its tests of links need searches of their own first.
    async fn query_filter(&mut self, query: &Query) -> Result<String, Error> {
        let mut link_filters = LinkFilters::new();
        for (field, links) in filter::link_tests(&query.condition) {
            if let Some(filter) = self.link_filter(query.type_id, field, links).await? {
                link_filters.insert((field, links), filter);
            }
        }
        Ok(self
            .model
            .filter(query.type_id, &query.condition, &link_filters))
    }

    async fn link_fields(
        &mut self,
        query: &Query,
        fields: &[FieldId],
    ) -> Result<Vec<LinkField>, Error> {
        let among = members_of_interest(&query.load);
        let mut link_fields = Vec::new();
        for &field in fields {
            let layout = &self.model.layouts[query.type_id].fields[field];
            if !layout.target_types().is_empty() {
                let strategy = self.link_strategy(query.type_id, field, among).await?;
                link_fields.push(LinkField { field, strategy });
            }
        }
        Ok(link_fields)
    }
}

impl Model {
    /// Matches the entries of the type's classes that match `filter`, whatever the mapping's own
    /// `filter` says.
    fn ignoring_scope(&self, type_id: ResourceTypeId, filter: &str) -> String {
        let classes = self.branches[type_id].source.object_classes.iter();
        let has_classes: String = classes
            .map(|class| filter::equals("objectClass", class))
            .collect();
        format!("(&{filter}{has_classes})")
    }

    /// Makes the field show the name, if that is one of the attribute's other values.
    fn show_hidden_name(
        &self,
        type_id: ResourceTypeId,
        record: &mut Record,
        field: FieldId,
        name: &Name,
    ) {
        let held = self
            .hidden_values(type_id, record, field)
            .find(|value| name.matches(&value.text()))
            .cloned();
        if let Some(held) = held {
            record.fields[field] = Field::Value(held);
        }
    }

    fn fields_to_load(&self, type_id: ResourceTypeId, load: &Load) -> Vec<FieldId> {
        let fields = &self.layouts[type_id].fields;
        let is_requested = |field: FieldId| match load {
            Load::Key => false,
            Load::Fields(requested) => requested.contains(&field),
            Load::All(members) => *members != Members::None || !fields[field].is_membership(),
        };
        fields
            .keys()
            .filter(|&field| {
                field == Layout::KEY || (is_requested(field) && !fields[field].write_only)
            })
            .collect()
    }

    /// The attributes that hold the fields, and those that name the entry.
    fn attributes_to_read(
        &self,
        type_id: ResourceTypeId,
        fields: &[FieldId],
        link_fields: &[LinkField],
    ) -> Vec<String> {
        let mut names = IndexSet::new();
        for &field in fields.iter().chain(&self.name_fields(type_id)) {
            names.extend(self.primary_group_attributes(type_id, field));
            let attribute = &self.attributes[type_id][field];
            let link_field = link_fields.iter().find(|link| link.field == field);
            let name = match link_field.map(|link| &link.strategy) {
                Some(LinkStrategy::MemberOf) => MEMBER_OF,
                Some(LinkStrategy::SearchGroups | LinkStrategy::SearchMembers(_)) => continue,
                _ if attribute.is_pseudo() => continue,
                Some(LinkStrategy::AllValues | LinkStrategy::MatchedValues(_)) | None => {
                    &attribute.name
                }
            };
            names.insert(name);
        }
        names.into_iter().map(str::to_owned).collect()
    }

    /// The RFC 3876 filter that narrows member lists to the values of interest, and leaves the
    /// other attributes whole. `None` if there is no list to narrow.
    fn matched_values(
        &self,
        type_id: ResourceTypeId,
        names: &[String],
        link_fields: &[LinkField],
    ) -> Option<String> {
        let values_of = |name: &str| {
            link_fields.iter().find_map(|link| match &link.strategy {
                LinkStrategy::MatchedValues(values)
                    if self.attributes[type_id][link.field].name == name =>
                {
                    Some(values)
                }
                _ => None,
            })
        };
        if names.iter().all(|name| values_of(name).is_none()) {
            return None;
        }

        let mut items = String::new();
        for name in names {
            match values_of(name) {
                Some(values) => {
                    items.extend(values.iter().map(|value| filter::equals(name, value)))
                }
                None => items.push_str(&filter::present(name)),
            }
        }
        Some(format!("({items})"))
    }
}
