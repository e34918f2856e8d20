//! Compiles one entry of `resources`: binds each rule to its attribute and its field.

use std::collections::HashMap;

use super::fields::{Fields, RecordFields, RowColumns, mark_frozen, mark_written};
use super::rule::{self, Context};
use super::schemas::Library;
use crate::config::{Diagnostic, Located, Position, Shorthand};
use crate::mapping::file::{Apply, IdFile, ResourceFile, RuleFile};
use crate::mapping::rule::Rule;
use crate::mapping::{Binding, IdScheme, OnDelete, ResourceMapping, Slot, Unmapped, id, rows};
use crate::record::source::Source;
use crate::record::{ByField, FieldId, Layout, ResourceTypeId, Shape};
use crate::scim::filter::Filter;
use crate::scim::path::{Path, Target};
use crate::scim::schema::{self, Capacity, Datatype, Mutability, Uniqueness};
use crate::scim::{Common, Meta, Object, ResourceType, Value};
use crate::text::did_you_mean;

pub fn compile(
    type_id: ResourceTypeId,
    name: &Located<String>,
    file: &ResourceFile,
    library: &Library,
    type_names: &[&str],
    faults: &mut Vec<Diagnostic>,
) -> Option<(ResourceMapping, Layout)> {
    let resource_type = library.resource_type(name, file, faults)?;
    let Some(source) = file.source() else {
        let message = format!(
            "say where {} lives, with one of {}",
            name.value,
            Source::CHOICES
        );
        faults.push((name.position, message));
        return None;
    };
    let id = match &file.id.value {
        Shorthand::Short(backend) => IdFile {
            backend: backend.clone(),
            prefix: None,
            reused: None,
        },
        Shorthand::Full(id) => id.clone(),
    };
    // The prefix depends on nothing but the type's own name, so adding a type later changes no id.
    let needs_prefix = name.as_str() != "User" && !source.has_global_keys(&id.backend);
    let prefix = id.prefix.unwrap_or_else(|| {
        if needs_prefix {
            format!("{}-", name.to_ascii_lowercase())
        } else {
            String::new()
        }
    });
    if !prefix.bytes().all(id::is_plain) || prefix.starts_with('.') {
        faults.push((
            file.id.position,
            "a `prefix` is made of letters, digits, `-`, `_` and `.`".to_owned(),
        ));
    }
    let mapping = ResourceMapping {
        type_id,
        bindings: resource_type.attributes.iter().map(|_| None).collect(),
        resource_type,
        ids: IdScheme {
            prefix,
            reused: id.reused,
        },
        unmapped: file.unmapped,
        on_delete: file.on_delete.as_deref().copied().unwrap_or_default(),
        active_attribute: None,
        is_updatable: true,
        summaries: file
            .attributes
            .iter()
            .flat_map(|rule| crate::mapping::Summary::of(rule))
            .collect(),
        rules: Vec::new(),
        backlinks: Vec::new(),
    };
    let fields = RecordFields {
        source: &source,
        fields: ByField::new(),
    };
    let mut compiler = Compiler {
        mapping,
        fields,
        library,
        type_names,
        written_at: HashMap::new(),
    };
    compiler
        .fields
        .value(
            &Located {
                value: id.backend,
                position: file.id.position,
            },
            true,
        )
        .map_err(|fault| faults.push(fault))
        .ok()?;
    let mut stamp = |sub, field: &Option<Located<String>>| {
        compiler
            .stamp(sub, field.as_ref()?)
            .map_err(|fault| faults.push(fault))
            .ok()
    };
    let (created, modified) = (
        stamp(Meta::CREATED, &file.created),
        stamp(Meta::LAST_MODIFIED, &file.modified),
    );
    let faults_before = faults.len();
    // Constants go first, so that a `bit` rule starts from them.
    let (constants, others): (Vec<_>, Vec<_>) = file
        .attributes
        .iter()
        .partition(|rule| rule.constant.is_some());
    faults.extend(
        constants
            .into_iter()
            .chain(others)
            .filter_map(|rule| compiler.rule(rule).err()),
    );
    if faults.len() == faults_before {
        faults.extend(compiler.finish(name, file));
    }
    let Compiler {
        mut mapping,
        fields: RecordFields { mut fields, .. },
        ..
    } = compiler;
    mark_written(&mapping, &mut fields);
    faults.extend(source.field_conflicts(&fields));
    if faults.len() == faults_before {
        match source.updatable_fields(&fields) {
            Ok(updatable) => mark_frozen(&mut mapping, &fields, &updatable),
            Err(found) => faults.extend(found),
        }
    }
    let layout = Layout {
        name: name.value.clone(),
        label: label(&mapping),
        source,
        fields,
        created,
        modified,
    };
    Some((mapping, layout))
}

/// The field that holds the resource's name just as it is shown.
fn label(mapping: &ResourceMapping) -> Option<FieldId> {
    let index = mapping
        .attributes()
        .iter()
        .position(|attribute| attribute.is_label)?;
    let Some(Binding::Simple(rule)) = mapping.bindings[index] else {
        return None;
    };
    let rule = &mapping.rules[rule];
    rule.field
        .filter(|_| rule.read.is_none() && rule.codec.is_plain() && rule.placeholder.is_none())
}

struct Compiler<'a> {
    mapping: ResourceMapping,
    fields: RecordFields<'a>,
    library: &'a Library,
    type_names: &'a [&'a str],
    /// The rule that writes each field.
    written_at: HashMap<FieldId, Position>,
}

impl Compiler<'_> {
    fn stamp(&mut self, sub: usize, name: &Located<String>) -> Result<FieldId, Diagnostic> {
        let field = self.fields.value(name, true)?;
        self.written_at.insert(field, name.position);
        let rule = Rule {
            path: Some(Path::to(Common::META, Some(sub))),
            field: Some(field),
            ..Rule::default()
        };
        self.bind_scalar(rule, false)
            .map_err(|why| (name.position, why))
            .map(|()| field)
    }

    fn rule(&mut self, file: &Located<RuleFile>) -> Result<(), Diagnostic> {
        let resource_type = &self.mapping.resource_type;
        let path = file
            .scim
            .as_ref()
            .map(|text| {
                resolve(resource_type, self.library, text).map_err(|why| (text.position, why))
            })
            .transpose()?;
        let Some(path) = path else {
            return match (&file.each, &file.refers_to) {
                (None, None) => self.scalar(file, None),
                _ => Err((
                    file.position,
                    "`each` and `refers_to` need a `scim` attribute".to_owned(),
                )),
            };
        };
        let attribute = &resource_type.attributes[path.attribute];
        let name = resource_type.name_of(path.attribute, None);
        if path.attribute < Common::COUNT && attribute.mutability == Mutability::ReadOnly
            || attribute.inverse_of.is_some()
        {
            return Err((
                file.position,
                format!("`{name}` is the gateway's own, and needs no rule"),
            ));
        }
        if file.primary && (path.selector.is_none() || attribute.primary_sub().is_none()) {
            return Err((
                file.position,
                "`primary` goes with a slot, such as `emails[type eq \"work\"].value`".to_owned(),
            ));
        }
        if file.refers_to.is_some() {
            self.links(file, &path)?;
        } else if attribute.is_reference() && attribute.multi_valued {
            return Err((
                file.position,
                format!("`{name}` refers to other resources; say which with `refers_to`"),
            ));
        } else if attribute.multi_valued && path.selector.is_none() {
            self.rows(file, &path)?;
        } else if file.each.is_some() {
            return Err((
                file.position,
                "`each` goes with a whole multi-valued attribute, such as `phoneNumbers`"
                    .to_owned(),
            ));
        } else {
            let path = to_value(resource_type, path.clone()).map_err(|why| (file.position, why))?;
            self.scalar(file, Some(path))?;
        }
        self.tighten(file, &path);
        Ok(())
    }

    fn scalar(&mut self, file: &Located<RuleFile>, path: Option<Path>) -> Result<(), Diagnostic> {
        let (resource_type, library) = (&self.mapping.resource_type, self.library);
        let resolve = |text: &str| to_value(resource_type, resolve(resource_type, library, text)?);
        let scope = resource_type.attributes.as_slice();
        let mut rule = rule::compile(
            file,
            path,
            &mut Context {
                scope,
                resolve: &resolve,
                fields: &mut self.fields,
            },
        )?;
        rule.unique = file
            .unique
            .unwrap_or(rule.attribute(scope).uniqueness != Uniqueness::None);
        if let Some(field) = rule.field {
            let layout = &mut self.fields.fields[field];
            layout.secret |= layout.write_only
                || rule
                    .write
                    .as_ref()
                    .is_some_and(|write| write.expression.is_redacted());
            layout.is_hashed |= matches!(
                rule.codec.format,
                Some(crate::mapping::format::Format::Hash(_))
            );
            layout.constant = layout.constant.take().or_else(|| rule.constant.clone());
            let shares = rule.codec.bit.is_some();
            if let Some(first) = self
                .written_at
                .insert(field, file.position)
                .filter(|_| !shares)
            {
                let name = &layout.name;
                return Err((
                    file.position,
                    format!(
                        "`{name}` is already written on line {}; to show it again, use `read: '[{name}]'`",
                        first.line
                    ),
                ));
            }
        }
        self.bind_scalar(rule, file.primary)
            .map_err(|why| (file.position, why))
    }

    /// Of several rules on one attribute, the first reads and all write.
    fn bind_scalar(&mut self, rule: Rule, primary: bool) -> Result<(), String> {
        let position = self.mapping.rules.len();
        let path = rule.path.clone();
        self.mapping.rules.push(rule);
        let Some(path) = path else { return Ok(()) };
        let attribute = &self.mapping.resource_type.attributes[path.attribute];
        let binding = &mut self.mapping.bindings[path.attribute];
        let Some(sub) = path.sub else {
            binding.get_or_insert(Binding::Simple(position));
            return Ok(());
        };
        let fixed = path
            .selector
            .as_ref()
            .map_or(Some(Object::default()), Filter::pinned_values);
        let fixed = fixed
            .ok_or("a slot is selected with `eq` and `and` alone, as in `[type eq \"work\"]`")?;
        let Binding::Slots(slots) = binding.get_or_insert(Binding::Slots(Vec::new())) else {
            return Err(format!("`{}` is already mapped as a whole", attribute.name));
        };
        let primary = primary
            || attribute.primary_sub().and_then(|sub| fixed.get(sub)) == Some(&Value::Bool(true));
        if primary && slots.iter().any(|slot| slot.primary && slot.fixed != fixed) {
            return Err(format!(
                "another slot of `{}` is already the primary one",
                attribute.name
            ));
        }
        let at = slots
            .iter()
            .position(|slot| slot.fixed == fixed)
            .unwrap_or_else(|| {
                slots.push(Slot {
                    fixed,
                    primary,
                    rules: Vec::new(),
                });
                slots.len() - 1
            });
        slots[at].primary |= primary;
        if !slots[at].rules.iter().any(|(own, _)| *own == sub) {
            slots[at].rules.push((sub, position));
        }
        Ok(())
    }

    fn rows(&mut self, file: &Located<RuleFile>, path: &Path) -> Result<(), Diagnostic> {
        let attribute = &self.mapping.resource_type.attributes[path.attribute];
        let backend = file.backend.as_ref().ok_or((
            file.position,
            "a multi-valued attribute needs a `backend` that holds several values".to_owned(),
        ))?;
        if self.mapping.bindings[path.attribute].is_some() {
            return Err((
                file.position,
                format!(
                    "`{}` is already mapped; put all its sub-attributes under one `each`",
                    attribute.name
                ),
            ));
        }
        let computes = file.write.is_some()
            || file.read.is_some()
            || file.constant.is_some()
            || file.default.is_some();
        let converts = file.values.is_some()
            || file.bit.is_some()
            || file.format.is_some()
            || file.placeholder.is_some();
        if file.each.is_some() && (computes || converts || file.apply == Apply::Create) {
            return Err((
                file.position,
                "`each` combines only with `required` and `unique`; put other keys on the rules under it".to_owned(),
            ));
        }
        let scope = rows::scope(attribute);
        let resolve = |name: &str| match schema::position(&scope, name) {
            Some(sub) => Ok(Path::to(sub, None)),
            None if !attribute.is_complex() && name.eq_ignore_ascii_case("value") => {
                Ok(Path::to(0, None))
            }
            None => Err(format!(
                "`{}` has no sub-attribute `{name}`{}",
                attribute.name,
                did_you_mean(name, scope.iter().map(|sub| &sub.name))
            )),
        };
        // Without `each`, the field is a plain list, and the rule's own keys apply to each of its values.
        let sub = path
            .sub
            .map_or("value", |sub| &attribute.sub_attributes[sub].name);
        let itself = [Located {
            value: RuleFile {
                scim: Some(Located {
                    value: sub.to_owned(),
                    position: file.position,
                }),
                backend: None,
                required: false,
                ..file.value.clone()
            },
            position: file.position,
        }];
        let mut columns = RowColumns::default();
        let mut rules = Vec::new();
        let mut required = Vec::new();
        for element in file.each.as_deref().unwrap_or(&itself) {
            if file.each.is_some()
                && (element.each.is_some()
                    || element.refers_to.is_some()
                    || element.primary
                    || element.unique.is_some())
            {
                return Err((
                    element.position,
                    "`each`, `refers_to`, `primary` and `unique` cannot be used under `each`"
                        .to_owned(),
                ));
            }
            let mut element = element.clone();
            if element.backend.is_none()
                && element.constant.is_none()
                && (element.read.is_none() || element.write.is_some())
            {
                element.value.backend = Some(Located {
                    value: String::new(),
                    position: element.position,
                });
            }
            let sub = element
                .scim
                .as_ref()
                .map(|name| resolve(name).map_err(|why| (name.position, why)))
                .transpose()?;
            required.extend(
                sub.as_ref()
                    .filter(|_| element.required && attribute.is_complex())
                    .map(|sub| sub.attribute),
            );
            let rule = rule::compile(
                &element,
                sub,
                &mut Context {
                    scope: &scope,
                    resolve: &resolve,
                    fields: &mut columns,
                },
            )?;
            if rule
                .write
                .as_ref()
                .is_some_and(|write| write.expression.selects_unique())
                || matches!(
                    rule.codec.format,
                    Some(crate::mapping::format::Format::Hash(_))
                )
            {
                return Err((
                    element.position,
                    "`SelectUniqueValue` and password hashes need a field with one value"
                        .to_owned(),
                ));
            }
            rules.push(rule);
        }
        if columns.0.len() > 1 && columns.0.iter().any(|column| column.name.is_empty())
            || columns.0.is_empty()
        {
            return Err((
                file.position,
                "each rule under `each` needs its own `backend`, unless the field is a plain list of values".to_owned(),
            ));
        }
        let width = columns.0.len();
        let field = self.fields.add(backend, Shape::Rows(columns.0), true)?;
        self.mapping.bindings[path.attribute] = Some(Binding::Rows {
            field,
            width,
            rules,
        });
        required.into_iter().for_each(|sub| {
            self.mapping.resource_type.attributes[path.attribute].sub_attributes[sub].required =
                true
        });
        Ok(())
    }

    fn links(&mut self, file: &Located<RuleFile>, path: &Path) -> Result<(), Diagnostic> {
        let attribute = &mut self.mapping.resource_type.attributes[path.attribute];
        let (Some(backend), Some(targets)) = (&file.backend, &file.refers_to) else {
            return Err((
                file.position,
                "`refers_to` needs a `backend` field".to_owned(),
            ));
        };
        let converts = file.values.is_some()
            || file.bit.is_some()
            || file.format.is_some()
            || file.default.is_some();
        if converts
            || file.write.is_some()
            || file.read.is_some()
            || file.each.is_some()
            || file.constant.is_some()
        {
            return Err((
                file.position,
                "`refers_to` combines only with `placeholder`, `apply` and `required`".to_owned(),
            ));
        }
        let holds_an_id = if attribute.is_complex() {
            attribute.value_sub().is_some() && [None, attribute.value_sub()].contains(&path.sub)
        } else {
            attribute.datatype == Datatype::String
        };
        if !holds_an_id || targets.is_empty() {
            return Err((
                file.position,
                "`refers_to` names resource types, for an attribute that holds ids, as `manager` does".to_owned(),
            ));
        }
        let kind_of = |name: &String| {
            let unknown = || {
                (
                    targets.position,
                    format!(
                        "there is no resource type `{name}` in this mapping{}",
                        did_you_mean(name, self.type_names)
                    ),
                )
            };
            self.type_names
                .iter()
                .position(|known| known == name)
                .map(ResourceTypeId)
                .ok_or_else(unknown)
        };
        let type_ids = targets.iter().map(kind_of).collect::<Result<Vec<_>, _>>()?;
        let placeholder = file
            .placeholder
            .as_ref()
            .map(|literal| literal.text.clone());
        let field = self.fields.add(
            backend,
            Shape::Links {
                type_ids,
                many: attribute.multi_valued,
                placeholder,
            },
            true,
        )?;
        let unbound = Binding::Links {
            fields: Vec::new(),
            on_create_only: file.apply == Apply::Create,
        };
        let Binding::Links { fields, .. } =
            self.mapping.bindings[path.attribute].get_or_insert(unbound)
        else {
            return Err((
                file.position,
                format!("`{}` is already mapped without `refers_to`", attribute.name),
            ));
        };
        fields.push(field);
        // Emptying a group must be asked for: a client that never read the members does not send them.
        attribute.survives_omission = attribute.multi_valued;
        // Ids are looked up as they are spelled, so filters must compare them so too.
        match attribute.value_sub() {
            Some(sub) => attribute.sub_attributes[sub].case_exact = true,
            None => attribute.case_exact = true,
        }
        let type_ids = fields
            .iter()
            .flat_map(|field| self.fields.fields[*field].linked_types());
        let names: Vec<String> = type_ids
            .map(|type_id| self.type_names[type_id.0].to_owned())
            .collect();
        attribute.ref_sub().into_iter().for_each(|sub| {
            attribute.sub_attributes[sub]
                .reference_types
                .clone_from(&names)
        });
        attribute.type_sub().into_iter().for_each(|sub| {
            attribute.sub_attributes[sub]
                .canonical_values
                .clone_from(&names)
        });
        Ok(())
    }

    fn tighten(&mut self, file: &RuleFile, path: &Path) {
        let attribute = &mut self.mapping.resource_type.attributes[path.attribute];
        attribute.required |= file.required;
        let sub = path
            .sub
            .or(attribute.value_sub().filter(|_| file.refers_to.is_none()));
        let leaf = match sub {
            Some(sub) => &mut attribute.sub_attributes[sub],
            None => attribute,
        };
        leaf.required |= file.required && path.selector.is_none();
        match file.unique {
            Some(true) => leaf.uniqueness = Uniqueness::Server,
            Some(false) => leaf.uniqueness = Uniqueness::None,
            None => {}
        }
    }

    /// Settles what depends on all the rules together.
    fn finish(&mut self, name: &Located<String>, file: &ResourceFile) -> Vec<Diagnostic> {
        let mut faults = Vec::new();
        let mapping = &mut self.mapping;
        for index in 0..mapping.bindings.len() {
            let is_held = mapping.bindings[index].is_some()
                || mapping.keeps(index)
                || mapping.consumes(index, None);
            let in_core = mapping.resource_type.core().range.contains(&index);
            let attribute = &mut mapping.resource_type.attributes[index];
            match &mapping.bindings[index] {
                Some(Binding::Simple(rule)) => {
                    let rule = &mapping.rules[*rule];
                    attribute.survives_omission =
                        rule.default.is_some() || rule.codec.cannot_be_absent();
                    attribute.required &= rule.field.is_some();
                }
                Some(Binding::Slots(slots))
                    if attribute.multi_valued && mapping.unmapped != Unmapped::Keep =>
                {
                    let by_type = slots.iter().any(|slot| {
                        attribute
                            .type_sub()
                            .is_some_and(|sub| slot.fixed.get(sub).is_some())
                    });
                    attribute.capacity = if slots.len() == 1 && !by_type {
                        Capacity::One
                    } else {
                        Capacity::OnePerType
                    };
                }
                Some(Binding::Rows { rules, .. }) if attribute.primary_sub().is_some() => {
                    let mut subs = rules
                        .iter()
                        .filter_map(|rule| Some(rule.path.as_ref()?.attribute));
                    attribute.forgets_primary =
                        !subs.any(|sub| Some(sub) == attribute.primary_sub());
                }
                _ if attribute.required
                    && !is_held
                    && in_core
                    && attribute.mutability != Mutability::ReadOnly =>
                {
                    faults.push((
                        name.position,
                        format!("`{}` is required, so it needs a rule", attribute.name),
                    ));
                }
                _ => attribute.required &= is_held,
            }
        }
        let switch = mapping
            .resource_type
            .position("active")
            .filter(|index| mapping.attributes()[*index].datatype == Datatype::Boolean);
        let updating = || {
            mapping
                .rules
                .iter()
                .filter(|rule| rule.field.is_some() && !rule.on_create_only)
        };
        let is_updated = |index: usize| {
            updating()
                .flat_map(Rule::path_or_inputs)
                .any(|path| path.attribute == index)
        };
        mapping.active_attribute =
            switch.filter(|index| mapping.bindings[*index].is_some() && is_updated(*index));
        // A PUT that says nothing of `active` must not clear a lock.
        if let Some(index) = mapping.active_attribute {
            mapping.resource_type.attributes[index].survives_omission = true;
        }
        if let Some(on_delete) = file.on_delete.as_ref().filter(|on_delete| {
            on_delete.value == OnDelete::Disable && mapping.active_attribute.is_none()
        }) {
            faults.push((
                on_delete.position,
                "`on_delete: disable` needs a rule that reads and writes `active`".to_owned(),
            ));
        }
        faults
    }
}

fn resolve(resource_type: &ResourceType, library: &Library, text: &str) -> Result<Path, String> {
    match Target::parse(resource_type, &library.short_names().expand(text.trim())) {
        Ok(Target::Path(path)) => Ok(path),
        Ok(Target::Section(_)) => Err("name an attribute, not a whole schema".to_owned()),
        Ok(Target::Foreign) => Err(library.unknown(
            text.split('[')
                .next()
                .and_then(|name| Some(name.rsplit_once(':')?.0))
                .unwrap_or(text),
        )),
        Err(error) => Err(error.detail),
    }
}

/// A path that ends at a complex attribute means its `value`.
pub fn to_value(resource_type: &ResourceType, path: Path) -> Result<Path, String> {
    let attribute = &resource_type.attributes[path.attribute];
    match path.sub.or(attribute.value_sub()) {
        None if attribute.is_complex() => Err(format!(
            "name a sub-attribute, such as `{}.{}`",
            attribute.name,
            attribute.sub_attributes.first().map_or("", |sub| &sub.name)
        )),
        None if path.selector.is_some() => Err(format!(
            "`{}` has no sub-attributes to select by",
            attribute.name
        )),
        sub => Ok(Path { sub, ..path }),
    }
}
