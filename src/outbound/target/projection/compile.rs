//! Checks a target's settings for one resource type against the tenant's mapping.

use super::{ComputedAttribute, Destination, Projection};
use crate::config::{Diagnostic, Located};
use crate::mapping::{Mapping, ResourceMapping};
use crate::outbound::target::settings::ResourceSettings;
use crate::outbound::target::{ACTIVE, EXTERNAL_ID};
use crate::outbound::untyped::PathParts;
use crate::scim::filter::{Checker, Filter, Syntax, parser};
use crate::scim::path::Path;
use crate::scim::schema::{Mutability, Uniqueness};
use crate::scim::{Common, ErrorKind};
use crate::text::did_you_mean;

impl Projection {
    pub fn compile(
        mapping: &Mapping,
        type_name: &Located<String>,
        settings: &ResourceSettings,
    ) -> Result<Self, Diagnostic> {
        let resource = find_resource(mapping, type_name).map_err(at(type_name))?;
        let type_id = resource.type_id;

        let matching_text = settings.matching.clone().unwrap_or_else(|| Located {
            value: default_matching_attribute(resource).to_owned(),
            position: type_name.position,
        });
        let matching = mapping
            .value_path(type_id, &matching_text)
            .map_err(at(&matching_text))?;
        let matching_selector = parser::path(&matching_text)
            .ok()
            .and_then(|path| path.selector);

        let scope = match &settings.scope {
            Some(text) => Some(compile_scope(resource, text).map_err(at(text))?),
            None => None,
        };

        let mut computed = Vec::new();
        for (path, expression) in &settings.attributes {
            computed.push(ComputedAttribute {
                destination: compile_destination(mapping, resource, path).map_err(at(path))?,
                expression: mapping.derivation(type_id, expression)?,
            });
        }

        let mut omitted_paths = Vec::new();
        for text in &settings.omit {
            let path = compile_omitted(mapping, resource, &matching, text).map_err(at(text))?;
            omitted_paths.push(path);
        }

        let mut single_valued = Vec::new();
        for text in &settings.single {
            single_valued.push(compile_single(mapping, resource, text).map_err(at(text))?);
        }

        let projection = Self {
            type_id,
            scope,
            matching,
            matching_selector,
            computed,
            omitted_paths,
            single_valued,
        };
        if !projection.can_compute_name(resource) {
            let message = format!("the mapping has no `{}` to match by", matching_text.value);
            return Err((matching_text.position, message));
        }
        Ok(projection)
    }

    /// Whether the matching attribute gets a value: from the mapping, from our id, or from a repeatable expression.
    fn can_compute_name(&self, resource: &ResourceMapping) -> bool {
        let computes_name = |computed: &ComputedAttribute| {
            matches!(&computed.destination, Destination::Known(path) if *path == self.matching)
                && computed.expression.is_repeatable()
        };
        resource.is_readable(self.matching.attribute)
            || self.matching.attribute == Common::EXTERNAL_ID
            || self.computed.iter().any(computes_name)
    }
}

/// Makes an error message into a diagnostic at the position of `setting`.
fn at(setting: &Located<String>) -> impl FnOnce(String) -> Diagnostic {
    let position = setting.position;
    move |message| (position, message)
}

fn find_resource<'a>(mapping: &'a Mapping, name: &str) -> Result<&'a ResourceMapping, String> {
    mapping.named(name).ok_or_else(|| {
        let hint = did_you_mean(name, mapping.layouts.iter().map(|layout| &layout.name));
        format!("the mapping has no resource type `{name}`{hint}")
    })
}

/// The type's first unique attribute, or else its label, or else `externalId`.
fn default_matching_attribute(resource: &ResourceMapping) -> &str {
    let attributes = resource.attributes();
    let unique = attributes
        .iter()
        .skip(Common::COUNT)
        .find(|attribute| attribute.uniqueness != Uniqueness::None);
    let label = attributes
        .iter()
        .find(|attribute| attribute.is_display_name);
    unique
        .or(label)
        .map_or(EXTERNAL_ID, |attribute| &attribute.name)
}

fn compile_scope(resource: &ResourceMapping, text: &str) -> Result<Filter, String> {
    let syntax = Syntax::parse(text).map_err(|error| error.detail)?;
    let mut checker = Checker::new(ErrorKind::InvalidFilter);
    let filter = checker
        .check(&resource.resource_type, &syntax)
        .map_err(|error| error.detail)?;
    checker.finish().map_err(|error| error.detail)?;

    for index in 0..resource.attributes().len() {
        if filter.reads(index) && !resource.is_readable(index) {
            let name = resource.resource_type.name_of(index, None);
            return Err(format!("the mapping has no `{name}` to filter by"));
        }
    }
    Ok(filter)
}

fn compile_destination(
    mapping: &Mapping,
    resource: &ResourceMapping,
    text: &str,
) -> Result<Destination, String> {
    if is_in_foreign_extension(resource, text) {
        return Ok(Destination::Foreign(text.to_owned()));
    }

    let path = mapping.value_path(resource.type_id, text)?;
    let attribute = &resource.attributes()[path.attribute];
    if attribute.mutability == Mutability::ReadOnly || attribute.is_reference() {
        return Err(format!(
            "`{}` cannot come from an expression",
            attribute.name
        ));
    }
    Ok(Destination::Known(path))
}

/// Whether `path` has no filter, and begins with the full URN of a schema that the resource type does not have.
fn is_in_foreign_extension(resource: &ResourceMapping, path: &str) -> bool {
    if path.contains(|letter: char| letter.is_whitespace() || letter == '[') {
        return false;
    }
    let Some(urn) = PathParts::parse(path).urn else {
        return false;
    };
    // A prefix without a colon is a short name, such as `enterprise`.
    let is_full_urn = urn.contains(':');
    let sections = &resource.resource_type.sections;
    is_full_urn
        && !sections
            .iter()
            .any(|section| section.urn.eq_ignore_ascii_case(urn))
}

/// Checks an entry of `omit`, and returns its path as the schema spells it.
fn compile_omitted(
    mapping: &Mapping,
    resource: &ResourceMapping,
    matching: &Path,
    text: &str,
) -> Result<String, String> {
    let path = mapping.path(resource.type_id, text)?;
    let attribute = &resource.attributes()[path.attribute];

    if path.selector.is_some() || (path.sub.is_some() && attribute.multi_valued) {
        return Err("a multi-valued attribute can be omitted only as a whole".to_owned());
    }
    if path.attribute == matching.attribute || attribute.name == ACTIVE {
        return Err("`active` and the matching attribute are always sent".to_owned());
    }
    Ok(resource.resource_type.name_of(path.attribute, path.sub))
}

/// Checks an entry of `single`, and returns the attribute's index.
fn compile_single(
    mapping: &Mapping,
    resource: &ResourceMapping,
    text: &str,
) -> Result<usize, String> {
    let path = mapping.path(resource.type_id, text)?;
    let attribute = &resource.attributes()[path.attribute];

    let is_whole_list = attribute.multi_valued && path.selector.is_none() && path.sub.is_none();
    if !is_whole_list || attribute.holds_ids() {
        return Err("`single` takes whole lists of values, such as `emails`".to_owned());
    }
    Ok(path.attribute)
}
