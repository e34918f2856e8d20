//! Binds a multi-valued attribute to a field that has one row for each element.

use super::Compiler;
use crate::config::{Diagnostic, Located};
use crate::mapping::Binding;
use crate::mapping::compile::error_at;
use crate::mapping::compile::fields::{Access, RowColumns};
use crate::mapping::compile::rule::{self, Context};
use crate::mapping::file::{Apply, RuleFile};
use crate::mapping::rows::{RowMapping, element_scope};
use crate::mapping::rule::Rule;
use crate::record::Shape;
use crate::scim::path::Path;
use crate::scim::{Attribute, Object, Value, schema};
use crate::text::did_you_mean;

impl Compiler<'_> {
    pub(super) fn rows_rule(
        &mut self,
        file: &Located<RuleFile>,
        path: &Path,
    ) -> Result<(), Diagnostic> {
        let index = path.attribute;
        let attribute = &self.mapping.resource_type.attributes[index];
        let Some(backend) = &file.backend else {
            let message = "a multi-valued attribute needs a `backend` that holds several values";
            return error_at(file.position, message);
        };
        if self.mapping.bindings[index].is_some() {
            let name = &attribute.name;
            let message =
                format!("`{name}` is already mapped; put all its sub-attributes under one `each`");
            return error_at(file.position, message);
        }

        let mut columns = RowColumns::default();
        let mut rules = Vec::new();
        let mut required_subs = Vec::new();
        if let Some(each) = &file.each {
            check_keys_beside_each(file)?;
            for element in each {
                check_keys_under_each(element)?;
                let rule = element_rule(attribute, element.clone(), &mut columns)?;
                if element.required && attribute.is_complex() {
                    required_subs.extend(rule.path.as_ref().map(|path| path.attribute));
                }
                rules.push(rule);
            }
        } else {
            let element = plain_list_element(file, attribute, path);
            rules.push(element_rule(attribute, element, &mut columns)?);
        }

        let RowColumns(columns) = columns;
        let width = columns.len();
        let has_unnamed_column = columns.iter().any(|column| column.name.is_empty());
        if width == 0 || (width > 1 && has_unnamed_column) {
            let message = "each rule under `each` needs its own `backend`, unless the field is a \
                           plain list of values";
            return error_at(file.position, message);
        }

        let default = default_elements(file, attribute, path)?;
        let scope = element_scope(attribute);
        let is_secret =
            attribute.is_secret() || rules.iter().any(|rule| rule.is_confidential(&scope));

        let field = self
            .fields
            .add(backend, Shape::Rows(columns), Access::Readable)?;
        self.fields.layouts[field].secret |= is_secret;
        self.fields.layouts[field].codes = rules.iter().flat_map(Rule::codes).collect();
        self.fields.layouts[field].list.clone_from(&file.list);
        self.fields.layouts[field].clear = file.clear;
        self.mapping.bindings[index] = Some(Binding::Rows(RowMapping {
            field,
            width,
            rules,
            default,
        }));
        self.mapping.resource_type.attributes[index].keep_when_omitted = file.default.is_some();
        for sub in required_subs {
            self.mapping.resource_type.attributes[index].sub_attributes[sub].required = true;
        }
        Ok(())
    }
}

/// The elements that a new resource gets if the client sent none.
fn default_elements(
    file: &Located<RuleFile>,
    attribute: &Attribute,
    path: &Path,
) -> Result<Option<Value>, Diagnostic> {
    let Some(default) = &file.default else {
        return Ok(None);
    };
    if !attribute.is_complex() {
        return Ok(Value::list(rule::default_values(attribute, default)?));
    }
    let Some(sub) = path.sub.or(attribute.value_sub()) else {
        let message = format!(
            "`{}` has no `value` that a `default` could give",
            attribute.name
        );
        return error_at(default.position, message);
    };

    let values = rule::default_values(&attribute.sub_attributes[sub], default)?;
    let element = |value| Value::Complex(Object::from_iter([(sub, value)]));
    Ok(Value::list(values.into_iter().map(element).collect()))
}

fn check_keys_beside_each(file: &Located<RuleFile>) -> Result<(), Diagnostic> {
    let has_literal = file.constant.is_some() || file.placeholder.is_some();
    if has_literal || file.has_expression() || file.converts() || file.apply == Apply::Create {
        let message = "`each` combines only with `required`, `unique`, `default` and `clear`; put \
                       other keys on the rules under it";
        return error_at(file.position, message);
    }
    Ok(())
}

fn check_keys_under_each(file: &Located<RuleFile>) -> Result<(), Diagnostic> {
    if file.each.is_some() || file.refers_to.is_some() || file.primary || file.unique.is_some() {
        let message = "`each`, `refers_to`, `primary` and `unique` cannot be used under `each`";
        return error_at(file.position, message);
    }
    if file.list.is_some() || file.by.is_some() {
        return error_at(file.position, "`list` and `by` cannot be used under `each`");
    }
    Ok(())
}

/// Without `each`, the field is a plain list, and the rule's own keys apply to each value in it.
/// This is the equivalent rule under `each`.
fn plain_list_element(
    file: &Located<RuleFile>,
    attribute: &Attribute,
    path: &Path,
) -> Located<RuleFile> {
    let sub_name = match path.sub {
        Some(sub) => attribute.sub_attributes[sub].name.as_str(),
        None => "value",
    };

    let mut element = file.clone();
    element.value.scim = Some(Located {
        value: sub_name.to_owned(),
        position: file.position,
    });
    element.value.backend = None;
    element.value.required = false;
    element.value.default = None;
    element.value.clear = None;
    element
}

/// Compiles one rule under `each`.
fn element_rule(
    attribute: &Attribute,
    mut file: Located<RuleFile>,
    columns: &mut RowColumns,
) -> Result<Rule, Diagnostic> {
    // A rule that needs a column and names none gets the unnamed column of a plain list.
    let is_computed = file.constant.is_some() || (file.read.is_some() && file.write.is_none());
    if file.backend.is_none() && !is_computed {
        file.value.backend = Some(Located {
            value: String::new(),
            position: file.position,
        });
    }

    let scope = element_scope(attribute);
    let resolve = |name: &str| resolve_sub(attribute, &scope, name);
    let path = match &file.scim {
        Some(name) => Some(resolve(name).map_err(|message| (name.position, message))?),
        None => None,
    };
    let mut context = Context {
        scope: &scope,
        resolve: &resolve,
        fields: columns,
    };
    let rule = rule::compile(&file, path, &mut context)?;

    let selects_unique = rule
        .write
        .as_ref()
        .is_some_and(|write| write.expression.selects_unique());
    if selects_unique || rule.codec.is_hash() {
        let message = "`SelectUniqueValue` and password hashes need a field with one value";
        return error_at(file.position, message);
    }
    Ok(rule)
}

fn resolve_sub(attribute: &Attribute, scope: &[Attribute], name: &str) -> Result<Path, String> {
    if let Some(sub) = schema::position(scope, name) {
        return Ok(Path::to(sub, None));
    }
    if !attribute.is_complex() && name.eq_ignore_ascii_case("value") {
        return Ok(Path::to(0, None));
    }
    let hint = did_you_mean(name, scope.iter().map(|sub| &sub.name));
    Err(format!(
        "`{}` has no sub-attribute `{name}`{hint}",
        attribute.name
    ))
}
