//! Binds an `http` section to the fields that the rules name. Every problem is collected.

use std::sync::Arc;

use indexmap::IndexMap;

use super::call::{Call, ErrorRule, Purpose};
use super::file::{CallFile, Calls, Clear, Format, HttpSource, LinksFile, OneCall};
use super::{Api, ApiField, FieldLocation, LinkCalls, ScopeRule};
use crate::config::{Diagnostic, Located, Position, Shorthand};
use crate::record::document::{Language, Path, Template, Vocabulary};
use crate::record::{ByField, FieldId, FieldLayout, Layout, Shape};
use crate::text::did_you_mean;

pub(super) fn field_named(fields: &ByField<FieldLayout>, name: &str) -> Result<FieldId, String> {
    fields
        .position(|field| HttpSource::same_field(&field.name, name))
        .ok_or_else(|| {
            format!(
                "no rule has the `backend` `{name}`{}",
                did_you_mean(name, fields.iter().map(|field| &field.name))
            )
        })
}

impl HttpSource {
    pub fn same_field(a: &str, b: &str) -> bool {
        a.trim_start_matches("$.") == b.trim_start_matches("$.")
    }

    pub fn language(&self, fields: &ByField<FieldLayout>) -> Language {
        if !self.format.is_xml() {
            return Language::Json;
        }
        let prefixed = |(prefix, uri): (&String, &String)| {
            (
                if prefix == "default" {
                    String::new()
                } else {
                    prefix.clone()
                },
                uri.clone(),
            )
        };
        let columns = fields.iter().flat_map(|field| {
            if let Shape::Rows(columns) = &field.shape {
                columns.as_slice()
            } else {
                &[]
            }
        });
        let paths = self
            .order
            .iter()
            .chain(fields.iter().map(|field| &field.name))
            .chain(columns.map(|column| &column.name));
        let local = |step: &str| {
            step.split('[')
                .next()
                .and_then(|name| name.rsplit(':').next())
                .map(str::to_owned)
        };
        let order = paths
            .flat_map(|path| path.split('/'))
            .filter_map(local)
            .collect();
        Language::Xml(Arc::new(Vocabulary {
            namespaces: self.namespaces.iter().map(prefixed).collect(),
            order,
        }))
    }

    pub(in crate::record::source) fn check_field(
        &self,
        name: &str,
        shape: &Shape,
    ) -> Result<(), String> {
        let language = self.language(&ByField::new());
        Self::home(&language, name, shape).map(drop)
    }

    /// Where a field of this name and shape would be in the record itself.
    fn home(language: &Language, name: &str, shape: &Shape) -> Result<FieldLocation, String> {
        Ok(match shape {
            Shape::Value | Shape::Links { many: false, .. } => {
                FieldLocation::Value(language.path(name)?)
            }
            Shape::Links { .. } => FieldLocation::Keys(language.list_path(name)?),
            Shape::Rows(columns) => {
                let list = language.list_path(name)?;
                let column = |name: &str| {
                    if name.is_empty() {
                        Ok(list.value.clone())
                    } else {
                        language.path(name)
                    }
                };
                let columns = columns
                    .iter()
                    .map(|it| column(&it.name))
                    .collect::<Result<_, _>>()?;
                FieldLocation::Rows(list.items, columns)
            }
            Shape::Backlinks { .. } => FieldLocation::Elsewhere,
        })
    }

    /// Problems that belong to no one key are reported at `place`.
    pub fn bind(
        &self,
        fields: &ByField<FieldLayout>,
        place: Position,
    ) -> Result<Api, Vec<Diagnostic>> {
        let language = self.language(fields);
        let wrong_rules = self.errors.iter().filter_map(|rule| {
            Some((
                rule.position,
                ErrorRule::new(rule, &language, fields).err()?,
            ))
        });
        if let faults @ [_, ..] = wrong_rules.collect::<Vec<_>>().as_slice() {
            return Err(faults.to_vec());
        }
        let mut binder = Binder {
            source: self,
            fields,
            language,
            place,
            faults: Vec::new(),
        };
        let api = binder.api();
        if binder.faults.is_empty() {
            binder.faults.extend(
                problems(self, &api, fields)
                    .into_iter()
                    .map(|problem| (place, problem)),
            );
        }
        if binder.faults.is_empty() {
            Ok(api)
        } else {
            Err(binder.faults)
        }
    }
}

struct Binder<'a> {
    source: &'a HttpSource,
    fields: &'a ByField<FieldLayout>,
    language: Language,
    place: Position,
    faults: Vec<Diagnostic>,
}

impl Binder<'_> {
    fn api(&mut self) -> Api {
        let source = self.source;
        let scope = [(&source.scope, false), (&source.except, true)]
            .into_iter()
            .flat_map(|(bounds, is_exception)| {
                bounds
                    .iter()
                    .map(move |(path, values)| (path, values.to_vec(), is_exception))
            });
        Api {
            language: self.language.clone(),
            list: self.one(Purpose::List, source.list.as_ref()),
            get: self.one(Purpose::Get, source.get.as_ref()),
            details: source
                .details
                .iter()
                .filter_map(|(name, call)| {
                    self.path(name).zip(self.one(Purpose::Detail, Some(call)))
                })
                .collect(),
            create: self.several(Purpose::Create, source.create.as_ref()),
            update: self.several(Purpose::Update, source.update.as_ref()),
            delete: self.several(Purpose::Delete, source.delete.as_ref()),
            fields: self.fields(),
            scope: scope
                .filter_map(|(path, values, is_exception)| {
                    Some(ScopeRule {
                        path: self.path(path)?,
                        values,
                        is_exception,
                    })
                })
                .collect(),
            omit: source
                .omit
                .iter()
                .filter_map(|path| self.path(path))
                .collect(),
            clear: source.clear.unwrap_or(if source.format == Format::Json {
                Clear::Nil
            } else {
                Clear::Empty
            }),
            renames: source.renames,
            cleans_up: source.cleans_up,
        }
    }

    fn fields(&mut self) -> ByField<ApiField> {
        let (source, fields) = (self.source, self.fields);
        let (find, set, links) = (
            self.by_field(&source.find),
            self.by_field(&source.set),
            self.by_field(&source.links),
        );
        let bind = |(field, layout): (FieldId, &FieldLayout)| ApiField {
            location: match links.get(&field) {
                Some((place, links)) => self.links(*place, links, layout),
                None => self.check(
                    self.place,
                    HttpSource::home(&self.language, &layout.name, &layout.shape),
                ),
            }
            .unwrap_or(FieldLocation::Elsewhere),
            find: self.one(Purpose::Find, find.get(&field).map(|(_, call)| *call)),
            set: self.several(Purpose::Set, set.get(&field).map(|(_, calls)| *calls)),
        };
        fields.iter_enumerated().map(bind).collect()
    }

    fn links(
        &mut self,
        place: Position,
        file: &LinksFile,
        layout: &FieldLayout,
    ) -> Option<FieldLocation> {
        let calls = LinkCalls {
            list: self.one(Purpose::ListMembers, file.list.as_ref()),
            of_member: self.one(Purpose::ListGroups, file.of_member.as_ref()),
            add: self.several(Purpose::Link, file.add.as_ref()),
            remove: self.several(Purpose::Link, file.remove.as_ref()),
        };
        let (reads, writes) = (
            file.list.is_some() || file.of_member.is_some(),
            file.add.is_some() || file.remove.is_some(),
        );
        let home = match &file.on_member {
            _ if !layout.is_membership() => {
                Err("`links` is for a multi-valued attribute with `refers_to`".into())
            }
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
        };
        self.check(place, home)
    }

    fn by_field<'s, T>(
        &mut self,
        named: &'s IndexMap<Located<String>, T>,
    ) -> IndexMap<FieldId, (Position, &'s T)> {
        let bind = |(name, value): (&Located<String>, &'s T)| {
            Some((
                self.check(name.position, field_named(self.fields, name))?,
                (name.position, value),
            ))
        };
        named.iter().filter_map(bind).collect()
    }

    fn one(&mut self, purpose: Purpose, file: Option<&OneCall>) -> Option<Call> {
        self.calls(
            purpose,
            file.map(|file| (file.position, std::slice::from_ref(&file.value))),
        )
        .pop()
    }

    fn several(&mut self, purpose: Purpose, files: Option<&Calls>) -> Vec<Call> {
        self.calls(
            purpose,
            files.map(|files| (files.position, files.0.as_slice())),
        )
    }

    fn calls(
        &mut self,
        purpose: Purpose,
        files: Option<(Position, &[Shorthand<CallFile>])>,
    ) -> Vec<Call> {
        let usual = self.usual_request(purpose);
        let unwritten = Vec::from_iter(usual.clone().map(Shorthand::Short));
        let (place, files) = files.unwrap_or((self.place, &unwritten));
        let bind = |file: &Shorthand<CallFile>| {
            let file = match file.clone() {
                Shorthand::Short(request) if request == "none" => return None,
                Shorthand::Full(file) => Shorthand::Full(CallFile {
                    request: file.request.or(usual.clone()),
                    ..file
                }),
                short => short,
            };
            self.check(place, Call::new(purpose, &file, self.source, self.fields))
        };
        files.iter().filter_map(bind).collect()
    }

    fn usual_request(&self, purpose: Purpose) -> Option<String> {
        let path = self.source.path.as_ref()?;
        let of_one = [path.trim_end_matches('/'), "/{id}"].concat();
        Some(match purpose {
            Purpose::List => format!("GET {path}"),
            Purpose::Create => format!("POST {path}"),
            Purpose::Get => format!("GET {of_one}"),
            Purpose::Update => format!("PATCH {of_one}"),
            Purpose::Delete => format!("DELETE {of_one}"),
            _ => return None,
        })
    }

    fn path(&mut self, text: &Located<String>) -> Option<Path> {
        self.check(text.position, self.language.path(text))
    }

    fn check<T>(&mut self, place: Position, outcome: Result<T, String>) -> Option<T> {
        outcome.map_err(|why| self.faults.push((place, why))).ok()
    }
}

/// What is wrong with the calls and the fields taken together.
fn problems(source: &HttpSource, api: &Api, layouts: &ByField<FieldLayout>) -> Vec<String> {
    let mut problems = Vec::new();
    let finds = || api.fields.iter().filter_map(|field| field.find.as_ref());
    if api.get.is_none()
        && (api.list.is_none() || api.list.iter().chain(finds()).any(|call| call.partial))
    {
        problems.push(
            "records cannot be read whole; give `path`, `get` or a `list` that is not `partial`"
                .to_owned(),
        );
    }
    if api.clear == Clear::Omit
        && api
            .update
            .iter()
            .any(|call| call.uses("record") && !call.sends_whole)
    {
        problems.push("`clear: omit` clears nothing unless `update` has `send: whole`".to_owned());
    }
    for ((id, field), layout) in api.fields.iter_enumerated().zip(layouts) {
        let (name, mut paths) = (&layout.name, Vec::new());
        match &field.location {
            FieldLocation::Value(path) => paths.extend(field.set.is_empty().then_some(path)),
            FieldLocation::Rows(items, columns) => paths.extend(columns.iter().chain([items])),
            FieldLocation::Keys(list) | FieldLocation::Members(list) => {
                paths.extend([&list.items, &list.value])
            }
            FieldLocation::Calls(_) | FieldLocation::Elsewhere => {}
        }
        if layout.is_written && !paths.iter().all(|path| path.is_writable()) {
            problems.push(format!(
                "`{name}` leads to no one place, so it cannot be written; read it with `read`"
            ));
        }
        if !field.set.is_empty()
            && (id == Layout::KEY || !matches!(field.location, FieldLocation::Value(_)))
        {
            problems.push(format!(
                "`set` is for single values other than the key, and `{name}` is none"
            ));
        }
        let top = name
            .trim_start_matches("$.")
            .split(['.', '/', '['])
            .next()
            .unwrap_or_default();
        if layout.is_written
            && field.set.is_empty()
            && source.details.keys().any(|detail| **detail == top)
        {
            problems.push(format!(
                "`{name}` comes from `details`, so give it a call under `set`, or only `read` it"
            ));
        }
        if layout.write_only
            && api
                .update
                .iter()
                .flat_map(|call| &call.body)
                .flat_map(Template::names)
                .any(|it| it == name)
        {
            problems.push(format!(
                "every update would send an empty `{{{name}}}`; give it a call under `set`"
            ));
        }
        let is_sent = |calls: &[Call]| {
            calls.is_empty()
                || calls
                    .iter()
                    .any(|call| call.uses("record") || call.uses(name))
        };
        let is_in_body = layout.is_written
            && field.set.is_empty()
            && !paths.is_empty()
            && !matches!(field.location, FieldLocation::Members(_));
        if is_in_body && id != Layout::KEY && !is_sent(&api.create) && !is_sent(&api.update) {
            problems.push(format!(
                "no call sends `{name}`; use `{{record}}` or `{{{name}}}` in `create` and `update`"
            ));
        }
    }
    problems
}
