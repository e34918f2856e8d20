//! Compiles one rule on a single value.

use super::codec::{self, scim_value};
use super::error_at;
use super::fields::{Access, FieldRegistry};
use crate::config::{Diagnostic, Located, OneOrMany, Position};
use crate::mapping::expression::Expression;
use crate::mapping::file::{Apply, RuleFile};
use crate::mapping::formula::Formula;
use crate::mapping::rule::{DEFAULT_ATTRIBUTE, Rule};
use crate::record::{FieldId, Scalar};
use crate::scim::path::Path;
use crate::scim::{Attribute, Value};

/// What a rule's names refer to: a resource and its record or, under `each`, an element and its
/// row.
pub struct Context<'a> {
    pub scope: &'a [Attribute],
    /// Resolves the SCIM paths in `write` expressions.
    pub resolve: &'a dyn Fn(&str) -> Result<Path, String>,
    pub fields: &'a mut dyn FieldRegistry,
}

/// `path` is the rule's `scim` key, already resolved.
pub fn compile(
    file: &Located<RuleFile>,
    path: Option<Path>,
    context: &mut Context<'_>,
) -> Result<Rule, Diagnostic> {
    if let Some(message) = key_conflict(file) {
        return error_at(file.position, message);
    }

    let attribute = match &path {
        Some(path) => path.leaf(context.scope),
        None => &DEFAULT_ATTRIBUTE,
    };
    let write = write_formula(file, context)?;
    let read = read_formula(file, context)?;
    let selects_unique = write
        .as_ref()
        .is_some_and(|write| write.expression.selects_unique());

    let mut rule = Rule {
        position: file.position,
        path,
        field: None,
        salt_field: None,
        codec: codec::compile(file, attribute)?,
        read,
        write,
        triggers: triggers(file, context)?,
        constant: file.constant.as_deref().map(Scalar::from),
        default: None,
        placeholder: file.placeholder.as_deref().map(Scalar::from),
        on_create_only: file.apply == Apply::Create || selects_unique || file.constant.is_some(),
        is_immutable: false,
        repeats_disable: false,
        writes_list: false,
        unique: file.unique.unwrap_or(false),
    };
    if !rule.triggers.is_empty() && rule.has_secret_input(context.scope) {
        let message = "`when` cannot run a `write` that reads a secret, which is known only while \
                       a request sets it";
        return error_at(file.position, message);
    }
    if let Some(name) = &file.backend {
        let is_secret = rule.is_write_only(context.scope) || rule.codec.is_hash();
        let access = if is_secret {
            Access::WriteOnly
        } else {
            Access::Readable
        };
        rule.field = Some(context.fields.value_field(name, access)?);
    }
    if let Some(name) = file.salt_field() {
        rule.salt_field = Some(context.fields.value_field(name, Access::WriteOnly)?);
    }
    if let Some(default) = &file.default {
        let Ok([value]) = <[Value; 1]>::try_from(default_values(attribute, default)?) else {
            return error_at(
                default.position,
                "only a whole multi-valued attribute takes a list as its `default`",
            );
        };
        rule.default = Some(value);
    }
    if let (Some(field), Some(clear)) = (rule.field, file.clear) {
        context.fields.set_clear(field, clear);
    }
    Ok(rule)
}

/// The values under `default`, in the attribute's type.
pub fn default_values(
    attribute: &Attribute,
    default: &Located<OneOrMany<String>>,
) -> Result<Vec<Value>, Diagnostic> {
    let parse = |text: &String| scim_value(attribute, text, default.position);
    default.iter().map(parse).collect()
}

/// Finds a combination of keys in which one would silently do nothing.
fn key_conflict(file: &RuleFile) -> Option<&'static str> {
    let has_scim = file.scim.is_some();
    let has_backend = file.backend.is_some();
    let has_constant = file.constant.is_some();
    let has_read = file.read.is_some();
    let supplies_value = file.write.is_some() || file.default.is_some();

    if !has_scim && !has_backend {
        return Some("a rule needs `scim`, `backend`, or both");
    }
    if !has_backend && !has_read && !has_constant {
        return Some("this rule needs a `backend` field, or a `read` expression");
    }
    if !has_scim && !supplies_value && !has_constant {
        return Some(
            "with no `scim`, a rule needs `write`, `constant` or `default` to say what the field \
             gets",
        );
    }
    if !has_scim && (has_read || file.required) {
        return Some("`read` and `required` need a `scim` attribute");
    }
    if !has_backend && (supplies_value || file.converts() || file.placeholder.is_some()) {
        return Some(
            "`write`, `values`, `bit`, `format`, `placeholder` and `default` need a `backend` field",
        );
    }
    if !has_backend && file.clear.is_some() {
        return Some("`clear` needs a `backend` field");
    }
    if has_constant && (file.has_expression() || file.converts() || (has_scim && has_backend)) {
        return Some("`constant` goes with `backend` alone, or with `scim` alone");
    }
    if !file.when.is_empty() && (has_scim || file.write.is_none() || file.apply == Apply::Create) {
        return Some("`when` needs `write`, and goes with neither `scim` nor `apply: create`");
    }
    if file.otherwise.is_some() && file.values.as_ref().is_none_or(|values| values.is_empty()) {
        return Some("`otherwise` needs `values`");
    }
    if file.format.is_some() && (file.values.is_some() || file.bit.is_some()) {
        return Some("`format` cannot be combined with `values` or `bit`");
    }
    None
}

fn write_formula(
    file: &RuleFile,
    context: &Context<'_>,
) -> Result<Option<Formula<Path>>, Diagnostic> {
    let Some(text) = &file.write else {
        return Ok(None);
    };
    let write = formula(text, |name| {
        (context.resolve)(&name.value).map_err(|message| (name.position, message))
    })?;
    Ok(Some(write))
}

fn triggers(file: &RuleFile, context: &Context<'_>) -> Result<Vec<Path>, Diagnostic> {
    let resolve = |name: &Located<String>| {
        (context.resolve)(&name.value).map_err(|message| (name.position, message))
    };
    file.when.iter().map(resolve).collect()
}

fn read_formula(
    file: &Located<RuleFile>,
    context: &mut Context<'_>,
) -> Result<Option<Formula<FieldId>>, Diagnostic> {
    let Some(text) = &file.read else {
        return Ok(None);
    };
    let read = formula(text, |name| {
        context.fields.value_field(name, Access::Readable)
    })?;
    if !read.expression.is_repeatable() {
        let message = "a `read` expression must give the same result each time, or versions would \
                       never match";
        return error_at(file.position, message);
    }
    Ok(Some(read))
}

/// Parses an expression, and resolves each name that it refers to.
pub fn formula<Input>(
    text: &Located<String>,
    mut resolve: impl FnMut(&Located<String>) -> Result<Input, Diagnostic>,
) -> Result<Formula<Input>, Diagnostic> {
    // Exact for an expression on one line in single quotes, and close enough for others.
    let position_of = |offset: usize| Position {
        column: text.position.column + 1 + offset,
        ..text.position
    };
    let expression =
        Expression::parse(text).map_err(|error| (position_of(error.offset), error.message))?;

    let mut inputs = Vec::new();
    for reference in expression.references() {
        let name = Located {
            value: reference.name.clone(),
            position: position_of(reference.offset),
        };
        inputs.push(resolve(&name)?);
    }

    Ok(Formula {
        expression,
        inputs,
        literals: literals_in(text),
    })
}

/// The quoted strings and the runs of digits in an expression's text.
fn literals_in(text: &str) -> Vec<String> {
    let quoted = text.split('"').skip(1).step_by(2);
    let numbers = text.split(|letter: char| !letter.is_ascii_digit());
    quoted
        .chain(numbers)
        .filter(|literal| !literal.is_empty())
        .map(str::to_owned)
        .collect()
}
