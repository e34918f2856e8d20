//! What one of our resources is to look like at a target. No I/O happens here.

use std::collections::BTreeMap;
use std::hash::Hash;

use xxhash_rust::xxh3::Xxh3;

use super::settings::ResourceSettings;
use crate::config::{Diagnostic, Located, Position};
use crate::mapping::{Derivation, Derived, Mapping, ResourceMapping};
use crate::outbound::tree;
use crate::record::{ResourceTypeId, Scalar, document};
use crate::scim::filter::{Checker, Filter, Literal, Op, Operator, Syntax, parser};
use crate::scim::path::Path;
use crate::scim::schema::{Mutability, Uniqueness};
use crate::scim::{Attribute, Common, ErrorKind, Json, Meta, Object, Value, input, render, sort};

pub const ACTIVE: &str = "active";
pub const EXTERNAL_ID: &str = "externalId";

pub struct Plan {
    pub kind: ResourceTypeId,
    scope: Option<Filter>,
    matching: Path,
    /// Which element the matching attribute is in.
    matching_selector: Option<Syntax>,
    derived: Vec<(Destination, Derivation)>,
    omitted: Vec<String>,
}

enum Destination {
    Known(Path),
    /// In an extension that only the target has.
    Foreign(String),
}

/// A resource in the target's terms, except that its references still hold our ids.
#[derive(Default)]
pub struct Portrait {
    /// By path. A single complex value is taken apart, so that the target's own parts of it stay.
    pub values: BTreeMap<String, Json>,
    pub references: Vec<Reference>,
    /// Secrets, and values that differ each time: only a new account gets them.
    pub first_values: BTreeMap<String, Json>,
    /// Paths that are left as the target has them.
    pub spared: Vec<String>,
    /// The value of the matching attribute.
    pub name: String,
    /// When it was created, if the source says.
    pub created: String,
}

#[derive(Hash)]
pub struct Reference {
    pub path: String,
    pub is_list: bool,
    pub is_complex: bool,
    /// Each id, and the name of its type where the resource says it.
    pub referents: BTreeMap<String, Option<String>>,
}

impl Plan {
    pub fn new(
        mapping: &Mapping,
        kind: ResourceTypeId,
        settings: &ResourceSettings,
        place: Position,
    ) -> Result<Self, Diagnostic> {
        let resource = &mapping.resources[kind];
        let (resource_type, attributes) = (&resource.resource_type, resource.attributes());
        let unique = attributes
            .iter()
            .skip(Common::COUNT)
            .find(|it| it.uniqueness != Uniqueness::None);
        let usual = unique
            .or(attributes.iter().find(|it| it.is_label))
            .map_or(EXTERNAL_ID, |it| &it.name);
        let matching_text = settings.matching.clone().unwrap_or(Located {
            value: usual.to_owned(),
            position: place,
        });
        let matching = mapping
            .value_path(kind, &matching_text)
            .map_err(|why| (matching_text.position, why))?;
        let derive = |(name, text): (&Located<String>, _)| {
            Ok((
                Destination::new(mapping, kind, name).map_err(|why| (name.position, why))?,
                mapping.derivation(kind, text)?,
            ))
        };
        let omit = |name: &Located<String>| match mapping
            .path(kind, name)
            .map_err(|why| (name.position, why))?
        {
            path if path.selector.is_some()
                || path.sub.is_some() && attributes[path.attribute].multi_valued =>
            {
                Err((
                    name.position,
                    "a multi-valued attribute can be omitted only as a whole".to_owned(),
                ))
            }
            path if path.attribute == matching.attribute
                || attributes[path.attribute].name == ACTIVE =>
            {
                Err((
                    name.position,
                    "`active` and the matching attribute are always sent".to_owned(),
                ))
            }
            path => Ok(resource_type.name_of(path.attribute, path.sub)),
        };
        let plan = Self {
            kind,
            scope: settings
                .scope
                .as_ref()
                .map(|text| scope(resource, text).map_err(|why| (text.position, why)))
                .transpose()?,
            matching_selector: parser::path(&matching_text)
                .ok()
                .and_then(|syntax| syntax.selector),
            derived: settings
                .attributes
                .iter()
                .map(derive)
                .collect::<Result<_, Diagnostic>>()?,
            omitted: settings.omit.iter().map(omit).collect::<Result<_, _>>()?,
            matching,
        };
        let is_matching =
            |it: &Destination| matches!(it, Destination::Known(path) if *path == plan.matching);
        let is_derived = plan
            .derived
            .iter()
            .any(|(to, derivation)| is_matching(to) && derivation.is_repeatable());
        if !is_derived
            && !resource.shows(plan.matching.attribute)
            && plan.matching.attribute != Common::EXTERNAL_ID
        {
            return Err((
                matching_text.position,
                format!("the mapping has no `{}` to match by", matching_text.value),
            ));
        }
        Ok(plan)
    }

    pub fn admits(&self, resource: &ResourceMapping, object: &Object) -> bool {
        self.scope
            .as_ref()
            .is_none_or(|scope| scope.matches(resource.attributes(), object))
    }

    /// Whether a change to a group can change what is sent of its members.
    pub fn reads_groups(&self, resource: &ResourceMapping) -> bool {
        let reads = |index| {
            self.scope.as_ref().is_some_and(|it| it.reads(index))
                || self.derived.iter().any(|(_, it)| it.reads(index))
        };
        resource
            .attributes()
            .iter()
            .enumerate()
            .any(|(index, it)| it.inverse_of.is_some() && reads(index))
    }

    pub fn portray(&self, resource: &ResourceMapping, source: &Object) -> Result<Portrait, String> {
        let (scope, resource_type) = (resource.attributes(), &resource.resource_type);
        let mut portrait = Portrait {
            spared: self.omitted.clone(),
            ..Portrait::default()
        };
        let mut object = source.clone();
        object.set(Common::EXTERNAL_ID, source.get(Common::ID).cloned());
        for (destination, derivation) in &self.derived {
            let name = destination.name(resource);
            let failed = |why: &str| format!("The expression for `{name}` failed: {why}.");
            let Derived::Value(value) = derivation
                .evaluate(scope, source)
                .map_err(|why| failed(&why))?
            else {
                portrait.spared.push(name);
                continue;
            };
            let typed = |path: &Path| {
                let typed =
                    |value: &Scalar| input::from_text(path.leaf(scope).datatype, &value.text());
                value
                    .as_ref()
                    .map(typed)
                    .transpose()
                    .map_err(|wanted| failed(&format!("it must give {wanted}")))
            };
            match destination {
                Destination::Known(path)
                    if derivation.is_repeatable() && !path.is_secret(scope) =>
                {
                    path.put(scope, &mut object, typed(path)?);
                }
                Destination::Known(path) => {
                    let mut alone = Object::default();
                    path.put(scope, &mut alone, typed(path)?);
                    alone.iter().for_each(|(index, value)| {
                        spread(resource, index, value, &mut portrait.first_values)
                    });
                    portrait.spared.push(name);
                }
                Destination::Foreign(_) => {
                    let values = if derivation.is_repeatable() {
                        &mut portrait.values
                    } else {
                        &mut portrait.first_values
                    };
                    values.extend(value.as_ref().map(|value| (name, document::to_json(value))));
                }
            }
        }
        for (index, attribute) in scope
            .iter()
            .enumerate()
            .filter(|(_, it)| it.mutability != Mutability::ReadOnly)
        {
            if !resource.link_fields(index).is_empty() {
                portrait
                    .references
                    .push(Reference::new(resource, index, object.elements(index)));
            } else if let Some(value) = object
                .get(index)
                .filter(|_| index != Common::SCHEMAS && !attribute.is_reference())
            {
                spread(resource, index, value, &mut portrait.values);
            }
        }
        let spared = portrait.spared.clone();
        portrait.values.retain(|path, _| !is_among(path, &spared));
        portrait
            .references
            .retain(|reference| !is_among(&reference.path, &spared));
        let name = self
            .matching
            .values(scope, &object)
            .next()
            .map(|value| spelled(self.matching.leaf(scope), value));
        let lack = || {
            format!(
                "It has no `{}` to match by.",
                resource_type.name_of(self.matching.attribute, None)
            )
        };
        let created = source
            .get(Common::META)
            .and_then(|meta| meta.sub(Meta::CREATED)?.as_text())
            .unwrap_or_default();
        Ok(Portrait {
            name: name.ok_or_else(lack)?,
            created: created.to_owned(),
            ..portrait
        })
    }

    /// The filter that finds an account.
    pub fn filter_for(&self, resource: &ResourceMapping, name: &str) -> Syntax {
        let equals = |path: String| {
            Syntax::Compare(
                path,
                Operator::Is(Op::Equal),
                Literal::Quoted(name.to_owned()),
            )
        };
        let name_of = |sub| resource.resource_type.name_of(self.matching.attribute, sub);
        let Some(selector) = self.matching_selector.clone() else {
            return equals(name_of(self.matching.sub));
        };
        let leaf = self.matching.leaf(resource.attributes()).name.clone();
        Syntax::Within(
            name_of(None),
            Box::new(Syntax::And(vec![selector, equals(leaf)])),
        )
    }

    /// The values of the matching attribute in one of the target's resources.
    pub fn names_in(&self, resource: &ResourceMapping, account: &Json) -> Vec<String> {
        let (scope, index) = (resource.attributes(), self.matching.attribute);
        let name = resource.resource_type.name_of(index, None);
        let mut reader = input::Reader {
            name: &name,
            unknown: &mut Vec::new(),
        };
        let value =
            tree::get(account, &name).and_then(|json| reader.value(&scope[index], json).ok()?);
        let object = Object::from_iter(value.map(|value| (index, value)));
        self.matching
            .values(scope, &object)
            .map(|value| spelled(self.matching.leaf(scope), value))
            .collect()
    }

    /// A server that ignores a filter must not make us adopt a stranger's account.
    pub fn is_named(&self, resource: &ResourceMapping, account: &Json, name: &str) -> bool {
        let leaf = self.matching.leaf(resource.attributes());
        self.names_in(resource, account)
            .into_iter()
            .any(|own| sort::same(leaf, &Value::Text(own), &name.into()))
    }
}

fn scope(resource: &ResourceMapping, text: &str) -> Result<Filter, String> {
    let mut checker = Checker::new(ErrorKind::InvalidFilter);
    let filter =
        Syntax::parse(text).and_then(|syntax| checker.check(&resource.resource_type, &syntax));
    let filter = filter
        .and_then(|filter| checker.finish().map(|()| filter))
        .map_err(|error| error.detail)?;
    match (0..resource.attributes().len())
        .find(|index| filter.reads(*index) && !resource.shows(*index))
    {
        Some(index) => Err(format!(
            "the mapping has no `{}` to filter by",
            resource.resource_type.name_of(index, None)
        )),
        None => Ok(filter),
    }
}

fn spread(
    resource: &ResourceMapping,
    index: usize,
    value: &Value,
    values: &mut BTreeMap<String, Json>,
) {
    let (attribute, name_of) = (&resource.attributes()[index], |sub| {
        resource.resource_type.name_of(index, sub)
    });
    let Value::Complex(parts) = value else {
        return drop(values.insert(name_of(None), render::to_json(attribute, value)));
    };
    values.extend(parts.iter().map(|(sub, part)| {
        (
            name_of(Some(sub)),
            render::to_json(&attribute.sub_attributes[sub], part),
        )
    }));
}

fn spelled(attribute: &Attribute, value: &Value) -> String {
    value.as_text().map_or_else(
        || render::to_json(attribute, value).to_string(),
        str::to_owned,
    )
}

/// Whether the path is one of these, or a part of one.
pub fn is_among(path: &str, paths: &[String]) -> bool {
    paths
        .iter()
        .filter_map(|whole| path.strip_prefix(whole))
        .any(|rest| rest.is_empty() || rest.starts_with('.'))
}

pub fn digest(value: &impl Hash) -> String {
    let mut hasher = Xxh3::new();
    value.hash(&mut hasher);
    format!("{:032x}", hasher.digest128())
}

impl Destination {
    fn new(mapping: &Mapping, kind: ResourceTypeId, text: &str) -> Result<Self, String> {
        let resource = &mapping.resources[kind];
        let is_ours = |urn: &str| {
            resource
                .resource_type
                .sections
                .iter()
                .any(|it| it.urn.eq_ignore_ascii_case(urn))
        };
        let is_plain = !text.contains(|letter: char| letter.is_whitespace() || letter == '[');
        if is_plain
            && tree::split(text)
                .0
                .is_some_and(|urn| urn.contains(':') && !is_ours(urn))
        {
            return Ok(Self::Foreign(text.to_owned()));
        }
        let path = mapping.value_path(kind, text)?;
        let attribute = &resource.attributes()[path.attribute];
        if attribute.mutability == Mutability::ReadOnly || attribute.is_reference() {
            return Err(format!(
                "`{}` cannot come from an expression",
                attribute.name
            ));
        }
        Ok(Self::Known(path))
    }

    /// Of the smallest thing that is sent by itself.
    fn name(&self, resource: &ResourceMapping) -> String {
        match self {
            Self::Foreign(path) => path.clone(),
            Self::Known(Path { attribute, sub, .. }) => resource.resource_type.name_of(
                *attribute,
                sub.filter(|_| !resource.attributes()[*attribute].multi_valued),
            ),
        }
    }
}

impl Reference {
    pub fn new(resource: &ResourceMapping, index: usize, elements: &[Value]) -> Self {
        let (path, attribute) = (
            resource.resource_type.name_of(index, None),
            &resource.attributes()[index],
        );
        let referent = |element: &Value| {
            let kind = element
                .sub(attribute.type_sub())
                .and_then(Value::as_text)
                .map(str::to_owned);
            Some((input::referenced_id(attribute, element)?.to_owned(), kind))
        };
        let referents = elements.iter().filter_map(referent).collect();
        Self {
            path,
            is_list: attribute.multi_valued,
            is_complex: attribute.is_complex(),
            referents,
        }
    }

    /// The element that names one of the target's ids.
    pub fn element(&self, remote: &str) -> Json {
        if self.is_complex {
            serde_json::json!({ "value": remote })
        } else {
            remote.into()
        }
    }
}

impl Portrait {
    pub fn is_inactive(&self) -> bool {
        self.values
            .get(ACTIVE)
            .is_some_and(|active| *active == false)
    }

    pub fn origin(&self) -> String {
        format!(
            "{} {}",
            self.created,
            digest(&crate::text::fold(&self.name))
        )
    }

    /// Whether the legacy system has given the key to someone else. Neither a rename nor a reload alone is that.
    pub fn succeeds(&self, origin: &str) -> bool {
        let own = self.origin();
        let parts = origin.split_once(' ').zip(own.split_once(' '));
        parts.is_some_and(|(old, new)| {
            !old.0.is_empty() && !new.0.is_empty() && old.0 != new.0 && old.1 != new.1
        })
    }

    /// Tells whether a resource has changed since it was sent.
    pub fn digest(&self) -> String {
        let values: Vec<_> = self
            .values
            .iter()
            .map(|(path, value)| (path, tree::canonical(value)))
            .collect();
        digest(&(values, &self.references))
    }
}
