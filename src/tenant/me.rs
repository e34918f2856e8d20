//! A credential's `me` settings, bound to the tenant's User type.

use crate::auth::Me;
use crate::config::{Diagnostic, Located, Position};
use crate::mapping::Mapping;
use crate::record::ResourceTypeId;
use crate::scim::Value;
use crate::scim::filter::Filter;

pub struct SelfService {
    pub type_id: ResourceTypeId,
    /// Finds the user.
    pub filter: Filter,
    pub writable: Vec<(usize, Option<usize>)>,
}

impl SelfService {
    pub fn new(mapping: &Mapping, me: &Me, subject: &str) -> Result<Self, Diagnostic> {
        let user = mapping.named("User").ok_or((
            Position::START,
            "`me` needs a mapping with a User type".to_owned(),
        ))?;
        let by_default = Located {
            value: "userName".to_owned(),
            position: Position::START,
        };
        let (index, sub) = resolve(
            mapping,
            user.type_id,
            me.attribute.as_ref().unwrap_or(&by_default),
        )?;
        let filter = Filter::equals(
            user.attributes(),
            index,
            sub.or(user.attributes()[index].value_sub()),
            &Value::from(subject),
        );
        let writable = me
            .writable
            .iter()
            .map(|name| resolve(mapping, user.type_id, name))
            .collect::<Result<Vec<_>, _>>()?;
        if let Some(at) = writable.iter().position(|(own, own_sub)| {
            *own == index && (own_sub.is_none() || sub.is_none() || *own_sub == sub)
        }) {
            return Err((
                me.writable[at].position,
                "users may not change the attribute that they are found by".to_owned(),
            ));
        }
        Ok(Self {
            type_id: user.type_id,
            filter,
            writable,
        })
    }
}

fn resolve(
    mapping: &Mapping,
    kind: ResourceTypeId,
    name: &Located<String>,
) -> Result<(usize, Option<usize>), Diagnostic> {
    match mapping
        .path(kind, name)
        .map_err(|why| (name.position, why))?
    {
        path if path.selector.is_none() => Ok((path.attribute, path.sub)),
        _ => Err((
            name.position,
            "name an attribute or a sub-attribute of User, without a filter".to_owned(),
        )),
    }
}
