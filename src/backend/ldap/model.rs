//! The layouts, bound to the directory's schema: where each type's entries are, and which
//! attribute holds each field.

use std::collections::BTreeMap;
use std::sync::Arc;

use ldap3::{Scope, ldap_escape};
use uuid::Uuid;

use super::active_directory::{ACCOUNT_NAME, MAX_USER_ACCOUNT_NAME};
use super::dn::Dn;
use super::numbers::{Counter, GeneratedAttribute};
use super::primary_group::PrimaryGroup;
use super::protocol::{Entry, Search};
use super::schema::{Attribute, Class, Schema};
use super::stale_links::IncomingLink;
use crate::backend::Error;
use crate::record::source::{EntryGenerator, LdapSource, PseudoAttribute, SearchScope, Source};
use crate::record::{
    ByField, ByType, Capabilities, Datatype, FieldId, FieldLayout, Key, Layout, ResourceTypeId,
    Shape,
};
use crate::text::did_you_mean;
use crate::text::redact::MASK;

pub const MEMBER_OF: &str = "memberOf";
const GUID_BYTES: usize = 16;

/// The part of the directory that holds one type of record.
#[derive(Clone)]
pub struct Branch {
    pub source: LdapSource,
    pub base: Dn,
    /// The filters that every entry of the type matches, concatenated.
    type_filters: String,
}

pub struct Model {
    pub layouts: Arc<ByType<Layout>>,
    pub base_dn: Dn,
    /// The root of the tree that `base_dn` is in.
    pub naming_context: Dn,
    pub branches: ByType<Branch>,
    /// A field of backlinks has the attribute of the field that it mirrors.
    pub attributes: ByType<ByField<Attribute>>,
    /// The field that holds the mapping's `rdn` attribute.
    pub rdn_fields: ByType<FieldId>,
    /// The fields whose values links hold in place of a DN or the `rdn`.
    pub by_fields: ByType<Vec<FieldId>>,
    pub incoming_links: ByType<Vec<IncomingLink>>,
    pub generated: ByType<Vec<GeneratedAttribute>>,
    pub primary_groups: Vec<PrimaryGroup>,
    /// By name in lower case. Empty unless the mapping has `extra_classes`.
    pub classes: BTreeMap<String, Class>,
    pub is_active_directory: bool,
    pub supports_matched_values: bool,
    pub capabilities: Arc<Capabilities>,
}

impl Branch {
    /// The layout's `base` may be a whole DN, or relative to `root`.
    pub fn new(layout: &Layout, root: &Dn) -> Result<Self, String> {
        let name = &layout.name;
        let Source::Ldap(source) = &layout.source else {
            return Err("the mapping is not for LDAP".into());
        };
        let mut base = Dn::parse(&source.base)
            .ok_or_else(|| format!("the `base` of {name} is not a DN such as `ou=people`"))?;
        if base.below(root).is_none() {
            base = base.under(root);
        }

        let filter = source.filter.as_deref().map(parenthesize);
        let is_malformed = filter
            .as_ref()
            .is_some_and(|filter| ldap3::parse_filter(filter).is_err());
        if source.object_classes.is_empty() || is_malformed {
            return Err(format!(
                "{name} needs `object_classes`, and its `filter` must be an LDAP filter"
            ));
        }
        let class_filters = source
            .object_classes
            .iter()
            .map(|class| format!("(objectClass={})", ldap_escape(class)));

        let mut source = LdapSource::clone(source);
        resolve_generators(&mut source, root)
            .map_err(|problem| format!("in the `new_entry` of {name}, {problem}"))?;
        Ok(Self {
            source,
            base,
            type_filters: class_filters.chain(filter).collect(),
        })
    }

    /// A search for the entries of this type that also match `filter`.
    pub fn search(&self, filter: &str, attributes: Vec<String>) -> Search {
        let scope = if self.source.scope == SearchScope::One {
            Scope::OneLevel
        } else {
            Scope::Subtree
        };
        Search {
            base: self.base.to_string(),
            scope,
            filter: format!("(&{filter}{})", self.type_filters),
            attributes,
            matched_values: None,
            asks_usability: false,
            skips_virtual_values: false,
        }
    }

    pub fn has_class(&self, name: &str) -> bool {
        self.source
            .all_classes()
            .any(|class| class.eq_ignore_ascii_case(name))
    }
}

/// Checks `new_entry`, and gives each counter its whole DN.
fn resolve_generators(source: &mut LdapSource, root: &Dn) -> Result<(), String> {
    let mut numbered: Vec<&str> = Vec::new();
    for (attribute, generator) in &mut source.new_entry {
        if !LdapSource::is_attribute_name(attribute) || attribute.eq_ignore_ascii_case(&source.rdn)
        {
            return Err(format!(
                "`{attribute}` must be an attribute other than the `rdn`"
            ));
        }
        match generator {
            EntryGenerator::Counter(counter) => {
                let mut dn = Dn::parse(&counter.dn)
                    .filter(|dn| dn.depth() > 0)
                    .ok_or("`counter` is not a DN such as `cn=nextUid,ou=people`")?;
                if !dn.shares_root_with(root) {
                    dn = dn.under(root);
                }
                counter.dn = dn.to_string();
                numbered.push(attribute);
            }
            EntryGenerator::Copy(other) | EntryGenerator::Append(other) => {
                if !numbered.iter().any(|it| it.eq_ignore_ascii_case(other)) {
                    return Err(format!("`{other}` is not an earlier line with a `counter`"));
                }
            }
        }
    }
    Ok(())
}

fn parenthesize(filter: &str) -> String {
    let filter = filter.trim();
    if filter.starts_with('(') {
        filter.to_owned()
    } else {
        format!("({filter})")
    }
}

/// The attribute that holds a field, or what is wrong with the mapping.
pub fn bind_field(
    schema: &Schema,
    layouts: &ByType<Layout>,
    layout: &Layout,
    field: FieldId,
) -> Result<Attribute, String> {
    let name = &layout.fields[field].name;
    let shape = &layout.fields[field].shape;
    if let Shape::Backlinks { type_id, field } = shape {
        return bind_field(schema, layouts, &layouts[*type_id], *field);
    }
    if PseudoAttribute::named(name).is_some() {
        return Ok(Attribute::default());
    }

    let mut attribute = require_attribute(schema, name)?;
    if let Some(by) = &layout.fields[field].refers_by {
        let targets = layout.fields[field].linked_types().iter();
        let targets = targets.map(|type_id| &layouts[*type_id]);
        attribute.refers_by = Some(bind_by(schema, &attribute, by, targets)?);
        attribute.holds_dns = false;
    }
    if let Shape::Links {
        placeholder: Some(placeholder),
        ..
    } = shape
        && attribute.holds_dns
        && Dn::parse(placeholder).is_none()
    {
        return Err(format!(
            "the `placeholder` of `{name}` must be a DN, such as `cn=nobody`"
        ));
    }
    Ok(attribute)
}

/// The attribute that a rule's `by` names, which each of the linked types must have as a field.
fn bind_by<'a>(
    schema: &Schema,
    link: &Attribute,
    by: &str,
    targets: impl Iterator<Item = &'a Layout>,
) -> Result<String, String> {
    // Without the schema, that an attribute holds DNs is only a guess.
    if link.holds_dns && !schema.attributes.is_empty() {
        return Err(format!("`{}` holds DNs, so it takes no `by`", link.name));
    }
    let by = require_attribute(schema, by)?.name;
    for target in targets {
        let is_named = |field: &FieldLayout| {
            let attribute = schema.attribute(&field.name);
            field.shape == Shape::Value && attribute.is_some_and(|it| it.name == by)
        };
        if !target.fields.iter().any(is_named) {
            return Err(format!(
                "`by: {by}` needs a rule for `{by}` in {}",
                target.name
            ));
        }
    }
    Ok(by)
}

/// The lines of a type's `new_entry`.
fn bind_generators(schema: &Schema, branch: &Branch) -> Result<Vec<GeneratedAttribute>, String> {
    let mut generated = Vec::new();
    for (name, generator) in &branch.source.new_entry {
        generated.push(GeneratedAttribute {
            attribute: require_attribute(schema, name)?,
            generator: generator.clone(),
        });
    }
    Ok(generated)
}

fn require_attribute(schema: &Schema, name: &str) -> Result<Attribute, String> {
    if let Some(attribute) = schema.attribute(name) {
        return Ok(attribute);
    }
    let hint = if name.starts_with("pwd") {
        ", which comes with the ppolicy overlay".to_owned()
    } else {
        did_you_mean(name, schema.attributes.values().map(|known| &known.name))
    };
    Err(format!("the directory has no attribute `{name}`{hint}"))
}

impl Model {
    pub fn bind(
        layouts: &Arc<ByType<Layout>>,
        base_dn: &Dn,
        branches: &ByType<Branch>,
        schema: &Schema,
    ) -> Result<Self, String> {
        let mut attributes: ByType<ByField<Attribute>> = ByType::new();
        for layout in layouts.iter() {
            let fields = layout.fields.keys();
            let bound = fields.map(|field| bind_field(schema, layouts, layout, field));
            attributes.push(bound.collect::<Result<_, _>>()?);
        }

        let mut rdn_fields = ByType::new();
        for (branch, attributes) in branches.iter().zip(&mut attributes) {
            let rdn = require_attribute(schema, &branch.source.rdn)?.name;
            let field = attributes
                .position(|attribute| attribute.name == rdn)
                .ok_or_else(|| format!("no rule writes `{rdn}`, which names the entry"))?;
            rdn_fields.push(field);

            if schema.is_active_directory && branch.has_class("user") {
                for attribute in attributes
                    .iter_mut()
                    .filter(|attribute| attribute.name == ACCOUNT_NAME)
                {
                    attribute.max_chars = Some(MAX_USER_ACCOUNT_NAME);
                }
            }
        }

        let naming_context = schema
            .naming_contexts
            .iter()
            .filter(|root| root.depth() > 0 && base_dn.below(root).is_some())
            .max_by_key(|root| root.depth());
        let generated = branches.iter().map(|it| bind_generators(schema, it));
        let mut model = Self {
            layouts: Arc::clone(layouts),
            base_dn: base_dn.clone(),
            naming_context: naming_context.unwrap_or(base_dn).clone(),
            branches: branches.clone(),
            attributes,
            rdn_fields,
            by_fields: ByType::new(),
            incoming_links: ByType::new(),
            generated: generated.collect::<Result<_, _>>()?,
            primary_groups: Vec::new(),
            classes: BTreeMap::new(),
            is_active_directory: schema.is_active_directory,
            supports_matched_values: schema.supports_matched_values,
            capabilities: Arc::default(),
        };
        if branches
            .iter()
            .any(|it| !it.source.extra_classes.is_empty())
        {
            model.classes = schema.classes.clone();
        }
        model.primary_groups = model.find_primary_groups()?;
        model.capabilities = Arc::new(super::capabilities::of(&model));
        model.incoming_links = layouts
            .keys()
            .map(|type_id| model.find_incoming_links(schema, type_id))
            .collect();
        model.by_fields = layouts
            .keys()
            .map(|type_id| model.find_by_fields(type_id))
            .collect();
        Ok(model)
    }

    /// The counters of all types.
    pub fn counters(&self) -> Vec<Counter<'_>> {
        let generated = self.generated.iter().flatten();
        generated.filter_map(GeneratedAttribute::counter).collect()
    }

    /// The single-valued field that is held in this attribute.
    pub fn value_field(&self, type_id: ResourceTypeId, attribute: &str) -> Option<FieldId> {
        let field = self.attributes[type_id].position(|it| it.name == attribute)?;
        (self.layouts[type_id].fields[field].shape == Shape::Value).then_some(field)
    }

    /// The field whose value a link holds, if it is not a DN.
    pub fn name_field(&self, target_type: ResourceTypeId, link: &Attribute) -> FieldId {
        let by = link.refers_by.as_deref();
        by.and_then(|by| self.value_field(target_type, by))
            .unwrap_or(self.rdn_fields[target_type])
    }

    /// Whether a DN may hold a value that is to be kept out of logs.
    pub fn has_secret_names(&self) -> bool {
        self.layouts.iter_enumerated().any(|(type_id, layout)| {
            layout.fields.iter_enumerated().any(|(field, it)| {
                let is_ou = self.attributes[type_id][field].is_pseudo();
                it.secret && (is_ou || field == self.rdn_fields[type_id])
            })
        })
    }

    pub fn loggable_dn<'a>(&self, dn: &'a str) -> &'a str {
        if self.has_secret_names() { MASK } else { dn }
    }

    /// Whether `memberOf` on entries of this type mirrors this attribute of their groups.
    pub fn has_member_of(&self, type_id: ResourceTypeId, attribute: &Attribute) -> bool {
        let is_mirrored = match attribute.name.as_str() {
            "member" => true,
            "uniqueMember" => !self.is_active_directory,
            _ => false,
        };
        let member_of = self.branches[type_id].source.member_of;
        is_mirrored && member_of.unwrap_or(self.is_active_directory)
    }

    pub fn key_attribute(&self, type_id: ResourceTypeId) -> &Attribute {
        &self.attributes[type_id][Layout::KEY]
    }

    pub fn rdn_attribute(&self, type_id: ResourceTypeId) -> &Attribute {
        &self.attributes[type_id][self.rdn_fields[type_id]]
    }

    /// The entry's key. A binary one is shown as a GUID if it has that length, and otherwise in hex.
    pub fn key_of(&self, type_id: ResourceTypeId, entry: &Entry) -> Result<Key, Error> {
        let attribute = self.key_attribute(type_id);
        let decode = |value: &Vec<u8>| {
            if attribute.datatype != Datatype::Bytes {
                return String::from_utf8(value.clone()).ok();
            }
            Some(match Uuid::from_slice_le(value) {
                Ok(guid) => guid.to_string(),
                Err(_) => hex::encode(value),
            })
        };

        match entry.values(&attribute.name).first().and_then(decode) {
            Some(key) => Ok(Key(key)),
            None => Err(Error::misconfigured(format!(
                "an entry has no `{}`, or the service account may not read it",
                attribute.name
            ))),
        }
    }

    /// The inverse of `key_of`, or `None` if no entry can have this key.
    pub fn key_value(&self, type_id: ResourceTypeId, Key(key): &Key) -> Option<Vec<u8>> {
        let attribute = self.key_attribute(type_id);
        let canonical_uuid = Uuid::parse_str(key)
            .ok()
            .filter(|uuid| uuid.to_string() == *key);

        if attribute.datatype == Datatype::Bytes {
            return match canonical_uuid {
                Some(guid) => Some(guid.to_bytes_le().to_vec()),
                None => hex::decode(key)
                    .ok()
                    .filter(|bytes| bytes.len() != GUID_BYTES),
            };
        }
        if attribute.name == "entryUUID" && canonical_uuid.is_none() {
            return None;
        }
        Some(key.clone().into_bytes())
    }
}
