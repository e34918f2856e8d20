//! Binds an `http` section to the fields that the rules name. Problems are collected, so that one
//! run reports them all.

use std::sync::Arc;

use indexmap::IndexMap;

use super::call::{Call, is_within};
use super::file::{CallFile, Calls, Format, HttpSource, LinksFile, OneCall};
use super::purpose::{Purpose, Subject};
use super::{Api, ApiField, ErrorRule, FieldLocation, LinkCalls, RecordPart, ScopeRule, check};
use crate::config::{Diagnostic, Located, Position, Shorthand};
use crate::record::document::{Language, Path, XmlOptions};
use crate::record::{ByField, Clear, FieldId, FieldLayout, Shape};
use crate::text::did_you_mean;

impl HttpSource {
    /// Whether two paths are equal, apart from JSONPath's optional `$.`.
    pub fn same_field(a: &str, b: &str) -> bool {
        a.trim_start_matches("$.") == b.trim_start_matches("$.")
    }

    /// The language of the API's documents, and of the paths into them.
    pub fn language(&self, fields: &ByField<FieldLayout>) -> Language {
        if !self.format.is_xml() {
            return Language::Json;
        }

        let namespaces = self.namespaces.iter().map(|(prefix, uri)| {
            let prefix = if prefix == "default" {
                ""
            } else {
                prefix.as_str()
            };
            (prefix.to_owned(), uri.clone())
        });

        // Elements are written in the order of `order`, and then in that of the rules.
        let field_paths = fields.iter().map(|field| &field.name);
        let columns = fields.iter().flat_map(|field| match &field.shape {
            Shape::Rows(columns) => columns.as_slice(),
            _ => &[],
        });
        let column_paths = columns.map(|column| &column.name);
        let paths = self.order.iter().chain(field_paths).chain(column_paths);
        let order = paths.flat_map(|path| path.split('/')).map(local_name);

        Language::Xml(Arc::new(XmlOptions {
            namespaces: namespaces.collect(),
            order: order.map(str::to_owned).collect(),
        }))
    }

    pub(in crate::record::source) fn check_field(
        &self,
        name: &str,
        shape: &Shape,
    ) -> Result<(), String> {
        let language = self.language(&ByField::new());
        location_in_record(&language, name, shape).map(drop)
    }

    /// Whether one value of the field takes several calls, under `set` or else under `update`.
    pub(in crate::record::source) fn sets_in_steps(&self, field: &str) -> bool {
        let mut entries = self.set.iter();
        let Some((_, calls)) = entries.find(|(name, _)| Self::same_field(name, field)) else {
            return self.update.as_ref().is_some_and(|calls| calls.len() > 1);
        };
        let values_of = |call: &Shorthand<CallFile>| match call {
            Shorthand::Short(_) => Vec::new(),
            Shorthand::Full(call) => call.when.to_vec(),
        };
        let values: Vec<Vec<String>> = calls.iter().map(values_of).collect();
        let overlap = |a: &[String], b: &[String]| {
            a.is_empty() || b.is_empty() || a.iter().any(|it| b.contains(it))
        };
        (0..values.len()).any(|index| {
            values[..index]
                .iter()
                .any(|earlier| overlap(earlier, &values[index]))
        })
    }

    /// Whether a path leads into the answer of a `details` call.
    pub(super) fn is_in_details(&self, path: &str) -> bool {
        self.details.keys().any(|name| is_within(path, name))
    }

    /// Compiles the section. Problems that belong to no single key are reported at `position`.
    pub fn bind(
        &self,
        fields: &ByField<FieldLayout>,
        position: Position,
    ) -> Result<Api, Vec<Diagnostic>> {
        let mut binder = Binder {
            source: self,
            fields,
            language: self.language(fields),
            position,
            placeholders: IndexMap::new(),
            diagnostics: Vec::new(),
        };

        // Every call inherits these rules, and would repeat a mistake in them.
        for rule in &self.errors {
            binder.report(
                rule.position,
                ErrorRule::new(rule, &binder.language, fields),
            );
        }
        if !binder.diagnostics.is_empty() {
            return Err(binder.diagnostics);
        }

        let api = binder.api();
        if !binder.diagnostics.is_empty() {
            return Err(binder.diagnostics);
        }

        let problems = check::problems(self, &api, fields);
        if !problems.is_empty() {
            return Err(problems
                .into_iter()
                .map(|problem| (position, problem))
                .collect());
        }
        Ok(api)
    }
}

pub(super) fn field_named(fields: &ByField<FieldLayout>, name: &str) -> Result<FieldId, String> {
    let found = fields.position(|field| HttpSource::same_field(&field.name, name));
    found.ok_or_else(|| {
        let hint = did_you_mean(name, fields.iter().map(|field| &field.name));
        format!("no rule has the `backend` `{name}`{hint}")
    })
}

/// An XPath step without its namespace prefix and its predicate.
fn local_name(step: &str) -> &str {
    let name = step.split_once('[').map_or(step, |(name, _)| name);
    name.rsplit_once(':').map_or(name, |(_, local)| local)
}

/// The location of a field that is stored in the record's own document.
fn location_in_record(
    language: &Language,
    name: &str,
    shape: &Shape,
) -> Result<FieldLocation, String> {
    Ok(match shape {
        Shape::Value | Shape::Links { many: false, .. } => {
            FieldLocation::Value(language.path(name)?)
        }
        Shape::Links { .. } => FieldLocation::Keys(language.list_path(name)?),
        Shape::Rows(columns) => {
            let list = language.list_path(name)?;
            let column_paths = columns
                .iter()
                .map(|column| match column.name.as_str() {
                    "" => Ok(list.value.clone()),
                    name => language.path(name),
                })
                .collect::<Result<_, _>>()?;
            FieldLocation::Rows(list.items, column_paths)
        }
        Shape::Backlinks { .. } => FieldLocation::Derived,
    })
}

/// Builds an [`Api`]. A part that has a mistake is reported and left out.
struct Binder<'a> {
    source: &'a HttpSource,
    fields: &'a ByField<FieldLayout>,
    language: Language,
    /// The position of the whole section.
    position: Position,
    /// The parts of a record that the calls compiled so far name.
    placeholders: IndexMap<String, RecordPart>,
    diagnostics: Vec<Diagnostic>,
}

impl Binder<'_> {
    fn api(&mut self) -> Api {
        let source = self.source;
        let default_clear = match source.format {
            Format::Json => Clear::Nil,
            _ => Clear::Empty,
        };
        let create = self.calls(Purpose::Create, source.create.as_ref());
        let update = self.calls(Purpose::Update, source.update.as_ref());
        let delete = self.calls(Purpose::Delete, source.delete.as_ref());
        let fields = self.fields(&create, &update);
        let updates_send_details = update
            .iter()
            .flat_map(Call::placeholders)
            .any(|name| source.is_in_details(Subject::Record.path_in(name).unwrap_or(name)));

        Api {
            language: self.language.clone(),
            list: self.call(Purpose::List, source.list.as_ref()),
            get: self.call(Purpose::Get, source.get.as_ref()),
            details: self.details(),
            create,
            update,
            delete,
            fields,
            scope: self.scope(),
            omit: source
                .omit
                .iter()
                .filter_map(|path| self.path(path))
                .collect(),
            clear: source.clear.unwrap_or(default_clear),
            placeholders: self.placeholders.drain(..).collect(),
            updates_send_details,
            renames: source.renames,
            cleans_up: source.cleans_up,
            reserves_deleted_keys: source.reserves_deleted_keys,
        }
    }

    fn details(&mut self) -> Vec<(Path, Call)> {
        let mut details = Vec::new();
        for (name, file) in &self.source.details {
            let path = self.path(name);
            let call = self.call(Purpose::Detail, Some(file));
            details.extend(path.zip(call));
        }
        details
    }

    fn scope(&mut self) -> Vec<ScopeRule> {
        let mut rules = Vec::new();
        for (entries, is_exception) in [(&self.source.scope, false), (&self.source.except, true)] {
            for (name, values) in entries {
                if let Some(path) = self.path(name) {
                    rules.push(ScopeRule {
                        name: name.as_str().to_owned(),
                        path,
                        values: values.to_vec(),
                        is_exception,
                    });
                }
            }
        }
        rules
    }

    fn fields(&mut self, create: &[Call], update: &[Call]) -> ByField<ApiField> {
        let find = self.by_field(&self.source.find);
        let set = self.by_field(&self.source.set);
        let links = self.by_field(&self.source.links);

        let mut fields = ByField::new();
        for (id, layout) in self.fields.iter_enumerated() {
            let location = match links.get(&id) {
                Some(file) => {
                    let location = self.links_location(file, layout);
                    self.report(file.position, location)
                }
                None => {
                    let location = location_in_record(&self.language, &layout.name, &layout.shape);
                    self.report(self.position, location)
                }
            };
            let column_clears = match &layout.shape {
                Shape::Rows(columns) => columns.iter().map(|column| column.clear).collect(),
                _ => Vec::new(),
            };
            fields.push(ApiField {
                clear: layout.clear,
                column_clears,
                write_only: layout.write_only,
                is_plain_list: !layout.shape.has_named_columns(),
                is_in_create: create.iter().any(|call| call.sends(&layout.name)),
                is_in_update: update.iter().any(|call| call.sends(&layout.name)),
                location: location.unwrap_or(FieldLocation::Derived),
                find: self.call(Purpose::Find, find.get(&id).map(|file| file.value)),
                set: self.calls(Purpose::Set, set.get(&id).map(|files| files.value)),
            });
        }
        fields
    }

    /// The location of a field that has an entry under `links`.
    fn links_location(
        &mut self,
        file: &LinksFile,
        layout: &FieldLayout,
    ) -> Result<FieldLocation, String> {
        let calls = LinkCalls {
            list: self.call(Purpose::ListMembers, file.list.as_ref()),
            of_member: self.call(Purpose::ListGroups, file.of_member.as_ref()),
            add: self.calls(Purpose::Link, file.add.as_ref()),
            remove: self.calls(Purpose::Link, file.remove.as_ref()),
        };
        if !layout.is_membership() {
            return Err("`links` is for a multi-valued attribute with `refers_to`".into());
        }

        let lacks_group = |calls: &[Call]| {
            !calls.is_empty() && !calls.iter().any(|call| call.names(Subject::Record))
        };
        if lacks_group(&calls.add) || lacks_group(&calls.remove) {
            return Err("`add` and `remove` must use `{id}`, in one of their calls".into());
        }

        let reads = file.list.is_some() || file.of_member.is_some();
        let writes = file.add.is_some() || file.remove.is_some();
        match &file.on_member {
            Some(path) if !reads && !writes => {
                self.language.list_path(path).map(FieldLocation::Members)
            }
            None if calls.list.is_some() || calls.of_member.is_some() => {
                Ok(FieldLocation::Calls(Box::new(calls)))
            }
            None if writes => Err(
                "members that cannot be read cannot be removed; give `list` or `of_member`".into(),
            ),
            _ => Err("give either `on_member`, or calls such as `list`, `add` and `remove`".into()),
        }
    }

    /// Resolves the keys of a map from field names. Each value gets the position of its key.
    fn by_field<'s, T>(
        &mut self,
        by_name: &'s IndexMap<Located<String>, T>,
    ) -> IndexMap<FieldId, Located<&'s T>> {
        let mut by_field = IndexMap::new();
        for (name, value) in by_name {
            let position = name.position;
            if let Some(field) = self.report(position, field_named(self.fields, name)) {
                by_field.insert(field, Located { value, position });
            }
        }
        by_field
    }

    fn call(&mut self, purpose: Purpose, file: Option<&OneCall>) -> Option<Call> {
        match file {
            Some(file) => self.compile_call(purpose, file, file.position),
            None => self.default_call(purpose),
        }
    }

    fn calls(&mut self, purpose: Purpose, files: Option<&Calls>) -> Vec<Call> {
        let Some(files) = files else {
            return Vec::from_iter(self.default_call(purpose));
        };
        files
            .iter()
            .filter_map(|file| self.compile_call(purpose, file, files.position))
            .collect()
    }

    fn default_call(&mut self, purpose: Purpose) -> Option<Call> {
        let file = Shorthand::Short(self.default_request(purpose)?);
        self.compile_call(purpose, &file, self.position)
    }

    fn compile_call(
        &mut self,
        purpose: Purpose,
        file: &Shorthand<CallFile>,
        position: Position,
    ) -> Option<Call> {
        let mut file = file.clone();
        match &mut file {
            Shorthand::Short(request) if request == "none" => return None,
            Shorthand::Full(call) if call.request.is_none() && !call.is_rpc() => {
                call.request = self.default_request(purpose);
            }
            _ => {}
        }
        let call = self.report(
            position,
            Call::new(purpose, &file, self.source, self.fields),
        )?;
        if purpose.writes() && purpose != Purpose::Link {
            self.bind_placeholders(&call, position);
        }
        Some(call)
    }

    fn bind_placeholders(&mut self, call: &Call, position: Position) {
        let for_each = call.for_each.iter().flat_map(|read| read.placeholders());
        for name in call.placeholders().chain(for_each) {
            let part = match (
                self.fields.position(|field| field.name == name),
                Subject::Record.path_in(name),
            ) {
                (Some(field), _) => Some(RecordPart::Field(field)),
                (None, Some(path)) => self
                    .report(position, self.language.path(path))
                    .map(RecordPart::Path),
                (None, None) => None,
            };
            self.placeholders
                .extend(part.map(|part| (name.to_owned(), part)));
        }
    }

    /// The request that the section's `path` implies, by REST convention.
    fn default_request(&self, purpose: Purpose) -> Option<String> {
        let collection = self.source.path.as_ref()?;
        let item = format!("{}/{{id}}", collection.trim_end_matches('/'));
        Some(match purpose {
            Purpose::List => format!("GET {collection}"),
            Purpose::Create => format!("POST {collection}"),
            Purpose::Get => format!("GET {item}"),
            Purpose::Update => format!("PATCH {item}"),
            Purpose::Delete => format!("DELETE {item}"),
            _ => return None,
        })
    }

    fn path(&mut self, text: &Located<String>) -> Option<Path> {
        self.report(text.position, self.language.path(text))
    }

    /// Returns the value, or records the error at `position`.
    fn report<T>(&mut self, position: Position, result: Result<T, String>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(message) => {
                self.diagnostics.push((position, message));
                None
            }
        }
    }
}
