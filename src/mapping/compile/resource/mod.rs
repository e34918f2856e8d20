//! Compiles one entry of `resources`, by binding each rule to its attribute and its field.
//!
//! A rule maps a single value (`values`), a list of rows (`rows`), or references to other resources
//! (`links`). After the last rule, `finish` settles what depends on all of them.

mod finish;
mod links;
mod lists;
mod rows;
mod values;

use std::collections::HashMap;

use super::fields::{Access, FieldRegistry, RecordFields};
use super::schemas::SchemaCatalog;
use super::{error_at, paths};
use crate::config::{Diagnostic, Located, Position, Shorthand};
use crate::mapping::file::{ResourceFile, RuleFile};
use crate::mapping::{IdScheme, ResourceMapping, Summary, id};
use crate::record::source::Source;
use crate::record::{ByField, FieldId, Layout, ResourceTypeId};
use crate::scim::path::Path;
use crate::scim::schema::{Mutability, Uniqueness};
use crate::scim::{Common, Meta};

const MISPLACED_LIST: &str = "`list` goes with a whole multi-valued attribute, without `each`";

/// Adds any problem to `diagnostics`. Returns `None` if there is one that stops the rules from
/// being checked.
pub fn compile(
    type_id: ResourceTypeId,
    name: &Located<String>,
    file: &ResourceFile,
    catalog: &SchemaCatalog,
    type_names: &[&str],
    diagnostics: &mut Vec<Diagnostic>,
) -> Option<(ResourceMapping, Layout)> {
    let resource_type = catalog.resource_type(name, file, diagnostics)?;
    let source = report(source(name, file), diagnostics)?;
    let ids = id_scheme(name, file, &source, diagnostics);

    let mapping = ResourceMapping {
        type_id,
        bindings: resource_type.attributes.iter().map(|_| None).collect(),
        resource_type,
        ids,
        unmapped: file.unmapped,
        on_delete: file.on_delete.as_deref().copied().unwrap_or_default(),
        on_disable: file.on_disable,
        active_index: None,
        verifiable_active: None,
        is_updatable: true,
        summaries: file
            .attributes
            .iter()
            .flat_map(|rule| Summary::of(rule))
            .collect(),
        rules: Vec::new(),
        backlinks: Vec::new(),
    };
    let mut compiler = Compiler {
        mapping,
        fields: RecordFields {
            source: &source,
            layouts: ByField::new(),
        },
        catalog,
        type_names,
        written_at: HashMap::new(),
    };

    // The key is added first, which makes it `Layout::KEY`.
    let key = compiler
        .fields
        .value_field(&key_field(file), Access::Readable);
    report(key, diagnostics)?;
    let created = compiler.timestamp(Meta::CREATED, file.created.as_ref());
    let created = report(created, diagnostics).flatten();
    let modified = compiler.timestamp(Meta::LAST_MODIFIED, file.modified.as_ref());
    let modified = report(modified, diagnostics).flatten();
    diagnostics.extend(compiler.all_rules(name, file));

    let Compiler {
        mapping, fields, ..
    } = compiler;
    let layout = Layout {
        name: name.value.clone(),
        label: finish::label_field(&mapping),
        fields: fields.layouts,
        source,
        created,
        modified,
    };
    Some((mapping, layout))
}

/// Returns the value, or records the error.
fn report<T>(result: Result<T, Diagnostic>, diagnostics: &mut Vec<Diagnostic>) -> Option<T> {
    match result {
        Ok(value) => Some(value),
        Err(diagnostic) => {
            diagnostics.push(diagnostic);
            None
        }
    }
}

fn source(name: &Located<String>, file: &ResourceFile) -> Result<Source, Diagnostic> {
    file.source().ok_or_else(|| {
        let message = format!(
            "say where {} lives, with one of {}",
            name.value,
            Source::CHOICES
        );
        (name.position, message)
    })
}

fn key_field(file: &ResourceFile) -> Located<String> {
    let name = match &file.id.value {
        Shorthand::Short(name) => name,
        Shorthand::Full(id) => &id.backend,
    };
    Located {
        value: name.clone(),
        position: file.id.position,
    }
}

fn id_scheme(
    name: &Located<String>,
    file: &ResourceFile,
    source: &Source,
    diagnostics: &mut Vec<Diagnostic>,
) -> IdScheme {
    let settings = match &file.id.value {
        Shorthand::Short(_) => None,
        Shorthand::Full(id) => Some(id),
    };

    // The default depends on no other resource type, so adding one later changes no id.
    let needs_prefix = name.as_str() != "User" && !source.has_global_keys(&key_field(file));
    let prefix = match settings.and_then(|id| id.prefix.clone()) {
        Some(prefix) => prefix,
        None if needs_prefix => format!("{}-", name.to_ascii_lowercase()),
        None => String::new(),
    };
    if !prefix.bytes().all(id::is_url_safe) || prefix.starts_with('.') {
        let message = "a `prefix` is made of letters, digits, `-`, `_` and `.`";
        diagnostics.push((file.id.position, message.to_owned()));
    }

    IdScheme {
        prefix,
        reused: settings.and_then(|id| id.reused),
    }
}

/// The state of one resource type's compilation.
struct Compiler<'a> {
    mapping: ResourceMapping,
    fields: RecordFields<'a>,
    catalog: &'a SchemaCatalog,
    /// The names of all resource types, in the order of their ids.
    type_names: &'a [&'a str],
    /// The position of the rule that writes each field.
    written_at: HashMap<FieldId, Position>,
}

impl Compiler<'_> {
    /// Checks that need every rule are skipped after a problem, which they would only repeat.
    fn all_rules(&mut self, name: &Located<String>, file: &ResourceFile) -> Vec<Diagnostic> {
        // Constants go first, so that a `bit` rule starts from its field's constant.
        let constants = file
            .attributes
            .iter()
            .filter(|rule| rule.constant.is_some());
        let others = file
            .attributes
            .iter()
            .filter(|rule| rule.constant.is_none());
        let mut diagnostics: Vec<Diagnostic> = constants
            .chain(others)
            .filter_map(|rule| self.rule(rule).err())
            .collect();

        if diagnostics.is_empty() {
            self.finalize_lists();
            diagnostics.extend(self.finalize_attributes(name));
            diagnostics.extend(self.finalize_active(file).err());
        }

        self.mark_written_fields();
        diagnostics.extend(self.fields.source.field_conflicts(&self.fields.layouts));
        if !diagnostics.is_empty() {
            return diagnostics;
        }
        self.mark_immutable_rules().err().unwrap_or_default()
    }

    fn rule(&mut self, file: &Located<RuleFile>) -> Result<(), Diagnostic> {
        if file.by.is_some() && file.refers_to.is_none() {
            return error_at(file.position, "`by` goes with `refers_to`");
        }
        self.check_clear(file)?;
        let Some(text) = &file.scim else {
            if file.each.is_some() || file.refers_to.is_some() {
                return error_at(
                    file.position,
                    "`each` and `refers_to` need a `scim` attribute",
                );
            }
            if file.list.is_some() {
                return error_at(file.position, MISPLACED_LIST);
            }
            return self.value_rule(file, None);
        };

        let resource_type = &self.mapping.resource_type;
        let path = paths::resolve(resource_type, self.catalog, text)
            .map_err(|message| (text.position, message))?;
        let attribute = &resource_type.attributes[path.attribute];
        let name = resource_type.name_of(path.attribute, None);

        let is_built_in =
            path.attribute < Common::COUNT && attribute.mutability == Mutability::ReadOnly;
        if is_built_in || attribute.inverse_of.is_some() {
            let message = format!("`{name}` is the gateway's own, and needs no rule");
            return error_at(file.position, message);
        }
        if file.primary && (path.selector.is_none() || attribute.primary_sub().is_none()) {
            let message = r#"`primary` goes with a slot, such as `emails[type eq "work"].value`"#;
            return error_at(file.position, message);
        }

        let is_whole_list = attribute.multi_valued && path.selector.is_none();
        if file.list.is_some() && (!is_whole_list || file.each.is_some()) {
            return error_at(file.position, MISPLACED_LIST);
        }

        if file.refers_to.is_some() {
            self.links_rule(file, &path)?;
        } else if attribute.is_reference() && attribute.multi_valued {
            let message = format!("`{name}` refers to other resources; say which with `refers_to`");
            return error_at(file.position, message);
        } else if is_whole_list {
            self.rows_rule(file, &path)?;
        } else if file.each.is_some() {
            let message = "`each` goes with a whole multi-valued attribute, such as `phoneNumbers`";
            return error_at(file.position, message);
        } else {
            let value_path = paths::to_value_path(resource_type, path.clone())
                .map_err(|message| (file.position, message))?;
            self.value_rule(file, Some(value_path))?;
        }

        self.apply_constraints(file, &path);
        Ok(())
    }

    fn check_clear(&self, file: &Located<RuleFile>) -> Result<(), Diagnostic> {
        let mut rules = file.each.iter().flatten().chain([file]);
        match rules.find(|rule| rule.clear.is_some()) {
            Some(rule) if !matches!(self.fields.source, Source::Http(_)) => {
                error_at(rule.position, "`clear` is for an `http` backend")
            }
            _ => Ok(()),
        }
    }

    /// Copies the rule's `required` and `unique` into the attribute's definition.
    fn apply_constraints(&mut self, file: &RuleFile, path: &Path) {
        let attribute = &mut self.mapping.resource_type.attributes[path.attribute];
        attribute.required |= file.required;

        let sub = match file.refers_to {
            Some(_) => path.sub,
            None => path.sub.or(attribute.value_sub()),
        };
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
}
