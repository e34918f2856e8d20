//! The layouts, bound to the directory's schema.

use std::sync::Arc;

use ldap3::{Scope, ldap_escape};
use uuid::Uuid;

use super::active_directory::MAX_USER_ACCOUNT_NAME;
use super::dn::Dn;
use super::schema::{Attribute, Schema};
use super::wire::{Entry, Search};
use crate::backend::{Error, ErrorKind};
use crate::record::source::{LdapSource, Pseudo, SearchScope, Source};
use crate::record::{
    ByField, ByType, Capabilities, Cell, ColumnCapabilities, Datatype, FieldId, Key, Layout,
    Precision, Record, ResourceTypeId, Shape, TypeCapabilities,
};
use crate::text::did_you_mean;

pub const MEMBER_OF: &str = "memberOf";

/// The part of the directory that holds one kind of record.
#[derive(Clone)]
pub struct Branch {
    pub source: LdapSource,
    pub base: Dn,
    /// The filters that every entry of the kind passes, one after another.
    filters: String,
}

pub struct Model {
    pub layouts: Arc<ByType<Layout>>,
    pub branches: ByType<Branch>,
    /// By kind and field. Backlinks have the attribute of the field that they come from.
    pub attributes: ByType<ByField<Attribute>>,
    /// By kind, the field that names the entry.
    pub naming: ByType<FieldId>,
    pub is_active_directory: bool,
    pub matches_values: bool,
    pub capabilities: Arc<Capabilities>,
}

impl Branch {
    pub fn new(layout: &Layout, root: &Dn) -> Result<Self, String> {
        let (name, Source::Ldap(source)) = (&layout.name, &layout.source) else {
            return Err("the mapping is not for LDAP".into());
        };
        let base = Dn::parse(&source.base)
            .ok_or_else(|| format!("the `base` of {name} is not a DN such as `ou=people`"))?;
        let own = source.filter.as_deref().map(str::trim).map(|filter| {
            if filter.starts_with('(') {
                filter.to_owned()
            } else {
                format!("({filter})")
            }
        });
        if source.object_classes.is_empty()
            || own
                .as_ref()
                .is_some_and(|filter| ldap3::parse_filter(filter).is_err())
        {
            return Err(format!(
                "{name} needs `object_classes`, and its `filter` must be an LDAP filter"
            ));
        }
        let classes = source
            .object_classes
            .iter()
            .map(|class| format!("(objectClass={})", ldap_escape(class)));
        let base = if base.below(root).is_some() {
            base
        } else {
            base.under(root)
        };
        Ok(Self {
            source: source.clone(),
            base,
            filters: classes.chain(own).collect(),
        })
    }

    pub fn search(&self, filter: &str, attributes: Vec<String>) -> Search {
        let scope = if self.source.scope == SearchScope::One {
            Scope::OneLevel
        } else {
            Scope::Subtree
        };
        Search {
            base: self.base.to_string(),
            scope,
            filter: format!("(&{filter}{})", self.filters),
            attributes,
            values: None,
        }
    }
}

fn find(schema: &Schema, name: &str) -> Result<Attribute, String> {
    let hint = || match name.starts_with("pwd") {
        true => ", which comes with the ppolicy overlay".to_owned(),
        false => did_you_mean(name, schema.attributes.values().map(|known| &known.name)),
    };
    schema
        .attribute(name)
        .ok_or_else(|| format!("the directory has no attribute `{name}`{}", hint()))
}

pub fn attribute_of(
    schema: &Schema,
    layouts: &ByType<Layout>,
    layout: &Layout,
    field: FieldId,
) -> Result<Attribute, String> {
    match (
        &layout.fields[field].shape,
        layout.fields[field].name.as_str(),
    ) {
        (Shape::Backlinks { type_id, field }, _) => {
            find(schema, &layouts[*type_id].fields[*field].name)
        }
        (_, name) if Pseudo::named(name).is_some() => Ok(Attribute::default()),
        (
            Shape::Links {
                placeholder: Some(stand_in),
                ..
            },
            name,
        ) if find(schema, name)?.holds_dns && Dn::parse(stand_in).is_none() => Err(format!(
            "the `placeholder` of `{name}` must be a DN, such as `cn=nobody`"
        )),
        (_, name) => find(schema, name),
    }
}

impl Model {
    pub fn bind(
        layouts: &Arc<ByType<Layout>>,
        branches: &ByType<Branch>,
        schema: Schema,
    ) -> Result<Self, String> {
        let attribute =
            |layout: &Layout, field: FieldId| attribute_of(&schema, layouts, layout, field);
        let attributes = layouts.iter().map(|layout| {
            layout
                .fields
                .keys()
                .map(|field| attribute(layout, field))
                .collect()
        });
        let mut attributes: ByType<ByField<Attribute>> = attributes.collect::<Result<_, _>>()?;
        let mut naming = ByType::new();
        for (branch, own) in branches.iter().zip(&mut attributes) {
            let rdn = find(&schema, &branch.source.rdn)?.name;
            naming.push(
                own.position(|it| it.name == rdn)
                    .ok_or_else(|| format!("no rule writes `{rdn}`, which names the entry"))?,
            );
            let is_user = schema.is_active_directory
                && branch
                    .source
                    .object_classes
                    .iter()
                    .any(|class| class.eq_ignore_ascii_case("user"));
            own.iter_mut()
                .filter(|it| is_user && it.name == "sAMAccountName")
                .for_each(|it| it.max_chars = Some(MAX_USER_ACCOUNT_NAME));
        }
        let Schema {
            is_active_directory,
            matches_values,
            ..
        } = schema;
        let (layouts, branches) = (Arc::clone(layouts), branches.clone());
        let mut model = Self {
            layouts,
            branches,
            attributes,
            naming,
            is_active_directory,
            matches_values,
            capabilities: Arc::default(),
        };
        model.capabilities = Arc::new(Capabilities {
            types: model
                .layouts
                .keys()
                .map(|type_id| model.capabilities_of(type_id))
                .collect(),
        });
        Ok(model)
    }

    /// Whether `memberOf` on entries of `kind` mirrors this attribute of their groups.
    pub fn has_member_of(&self, type_id: ResourceTypeId, attribute: &Attribute) -> bool {
        let is_mirrored = attribute.name == "member"
            || attribute.name == "uniqueMember" && !self.is_active_directory;
        is_mirrored
            && self.branches[type_id]
                .source
                .member_of
                .unwrap_or(self.is_active_directory)
    }

    pub fn key_attribute(&self, type_id: ResourceTypeId) -> &Attribute {
        &self.attributes[type_id][Layout::KEY]
    }

    pub fn key_of(&self, type_id: ResourceTypeId, entry: &Entry) -> Result<Key, Error> {
        let attribute = self.key_attribute(type_id);
        let key =
            entry
                .values(&attribute.name)
                .first()
                .and_then(|value| match attribute.datatype {
                    Datatype::Bytes => Some(
                        Uuid::from_slice_le(value)
                            .map_or_else(|_| hex::encode(value), |guid| guid.to_string()),
                    ),
                    _ => String::from_utf8(value.clone()).ok(),
                });
        key.map(Key).ok_or_else(|| {
            Error::misconfigured(format!(
                "an entry has no `{}`, or the service account may not read it",
                attribute.name
            ))
        })
    }

    /// The inverse of `key_of`, or `None` if no entry can have this key.
    pub fn key_value(&self, type_id: ResourceTypeId, key: &Key) -> Option<Vec<u8>> {
        let attribute = self.key_attribute(type_id);
        let uuid = Uuid::parse_str(&key.0)
            .ok()
            .filter(|uuid| uuid.to_string() == key.0);
        match attribute.datatype {
            Datatype::Bytes => uuid
                .map(|guid| guid.to_bytes_le().to_vec())
                .or_else(|| hex::decode(&key.0).ok().filter(|bytes| bytes.len() != 16)),
            _ if attribute.name == "entryUUID" => uuid.map(|_| key.0.clone().into_bytes()),
            _ => Some(key.0.clone().into_bytes()),
        }
    }

    /// A record holds its DN after its last field.
    pub fn dn_of(&self, type_id: ResourceTypeId, record: &Record) -> Result<Dn, Error> {
        let dn = record
            .value(self.layouts[type_id].fields.next_key())
            .and_then(|dn| Dn::parse(&dn.text()));
        dn.ok_or_else(|| ErrorKind::InvalidResponse.with_cause("an entry's DN is malformed"))
    }

    fn capabilities_of(&self, type_id: ResourceTypeId) -> TypeCapabilities {
        let fields = self.layouts[type_id]
            .fields
            .iter_enumerated()
            .zip(&self.attributes[type_id]);
        let cells = fields
            .filter(|(_, attribute)| !attribute.name.is_empty())
            .map(|((field, layout), attribute)| {
                let cell = Cell {
                    field,
                    column: matches!(layout.shape, Shape::Rows(_)).then_some(0),
                };
                let (presence, equality) = match layout.shape {
                    Shape::Value | Shape::Rows(_) => {
                        return (cell, value_abilities(attribute, cell));
                    }
                    // A link may dangle.
                    Shape::Links { .. } => (Precision::Superset, Precision::Exact),
                    Shape::Backlinks { .. } if self.has_member_of(type_id, attribute) => {
                        (Precision::Superset, Precision::Exact)
                    }
                    Shape::Backlinks {
                        type_id: container, ..
                    } if container == type_id => (Precision::Unsupported, Precision::Exact),
                    Shape::Backlinks { .. } => (Precision::Unsupported, Precision::Superset),
                };
                (
                    cell,
                    ColumnCapabilities {
                        presence,
                        equality,
                        ..ColumnCapabilities::default()
                    },
                )
            });
        let reuses_keys = !LdapSource::is_uuid(&self.key_attribute(type_id).name);
        TypeCapabilities {
            combines: true,
            reuses_keys,
            leaves_links: !self.is_active_directory,
            cells: cells.collect(),
            ..TypeCapabilities::default()
        }
    }
}

/// Comparisons are supersets: a directory ignores spaces, and tests every value where a field shows the first.
fn value_abilities(attribute: &Attribute, cell: Cell) -> ColumnCapabilities {
    let superset_if = |is_able| {
        if is_able {
            Precision::Superset
        } else {
            Precision::Unsupported
        }
    };
    let is_binary = attribute.datatype == Datatype::Bytes;
    // Tests of a row are not tied to one value, so none may be negated.
    let exact = if cell.column.is_some() {
        Precision::Superset
    } else {
        Precision::Exact
    };
    ColumnCapabilities {
        datatype: attribute.datatype,
        presence: exact,
        exact_equality: superset_if(attribute.has_equality),
        equality: superset_if(attribute.has_equality && (attribute.ignores_case || is_binary)),
        substring: superset_if(attribute.has_substrings),
        ordering: superset_if(attribute.has_ordering),
        bits: if attribute.datatype == Datatype::Integer {
            exact
        } else {
            Precision::Unsupported
        },
        ..ColumnCapabilities::default()
    }
}
