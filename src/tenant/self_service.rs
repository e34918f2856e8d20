//! Resolves a credential's `me` settings against the tenant's User type, for the `/Me` endpoint.

use crate::auth::Me;
use crate::config::{Diagnostic, Located, Position};
use crate::mapping::Mapping;
use crate::record::ResourceTypeId;
use crate::scim::Value;
use crate::scim::filter::Filter;

/// An attribute's index in its resource type, and the index of a sub-attribute if one is meant.
pub type AttributeIndex = (usize, Option<usize>);

/// How to find the user that a token names, and what that user may change.
pub struct SelfService {
    pub type_id: ResourceTypeId,
    pub filter: Filter,
    pub writable: Vec<AttributeIndex>,
}

impl SelfService {
    /// `subject` is the token's value for the attribute that identifies the user.
    pub fn new(mapping: &Mapping, me: &Me, subject: &str) -> Result<Self, Diagnostic> {
        let Some(users) = mapping.named("User") else {
            let message = "`me` needs a mapping with a User type";
            return Err((Position::START, message.to_owned()));
        };
        let type_id = users.type_id;

        let user_name = Located {
            value: "userName".to_owned(),
            position: Position::START,
        };
        let identifier_name = me.attribute.as_ref().unwrap_or(&user_name);
        let identifier = resolve(mapping, type_id, identifier_name)?;

        let writable = me
            .writable
            .iter()
            .map(|name| resolve(mapping, type_id, name))
            .collect::<Result<Vec<_>, _>>()?;
        for (name, attribute) in me.writable.iter().zip(&writable) {
            if overlap(*attribute, identifier) {
                let message = "users may not change the attribute that they are found by";
                return Err((name.position, message.to_owned()));
            }
        }

        let (index, sub_index) = identifier;
        let attributes = users.attributes();
        let sub_index = sub_index.or(attributes[index].value_sub());
        Ok(Self {
            type_id,
            filter: Filter::equals(attributes, index, sub_index, &Value::from(subject)),
            writable,
        })
    }
}

fn resolve(
    mapping: &Mapping,
    type_id: ResourceTypeId,
    name: &Located<String>,
) -> Result<AttributeIndex, Diagnostic> {
    let path = mapping
        .path(type_id, name)
        .map_err(|message| (name.position, message))?;
    if path.selector.is_some() {
        let message = "name an attribute or a sub-attribute of User, without a filter";
        return Err((name.position, message.to_owned()));
    }
    Ok((path.attribute, path.sub))
}

/// Whether the two are the same, or one is a sub-attribute of the other.
fn overlap((a, a_sub): AttributeIndex, (b, b_sub): AttributeIndex) -> bool {
    a == b && (a_sub.is_none() || b_sub.is_none() || a_sub == b_sub)
}
