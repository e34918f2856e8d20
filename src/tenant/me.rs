//! A credential's `me` settings, bound to the tenant's User type.

use crate::auth::Me;
use crate::config::{Fault, Located, Place};
use crate::mapping::Mapping;
use crate::record::Kind;
use crate::scim::filter::Filter;
use crate::scim::path::Target;
use crate::scim::{ResourceType, Value};

const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User:";

pub struct SelfService {
    pub kind: Kind,
    /// Finds the user.
    pub filter: Filter,
    pub writable: Vec<(usize, Option<usize>)>,
}

impl SelfService {
    pub fn new(mapping: &Mapping, me: &Me, subject: &str) -> Result<Self, Fault> {
        let user = mapping.named("User").ok_or((Place::START, "`me` needs a mapping with a User type".to_owned()))?;
        let by_default = Located { value: "userName".to_owned(), place: Place::START };
        let (index, sub) = resolve(&user.resource_type, me.attribute.as_ref().unwrap_or(&by_default))?;
        let filter = Filter::equals(
            user.attributes(),
            index,
            sub.or(user.attributes()[index].value_sub()),
            &Value::from(subject),
        );
        let writable =
            me.writable.iter().map(|name| resolve(&user.resource_type, name)).collect::<Result<Vec<_>, _>>()?;
        if let Some(at) = writable
            .iter()
            .position(|(own, own_sub)| *own == index && (own_sub.is_none() || sub.is_none() || *own_sub == sub))
        {
            return Err((
                me.writable[at].place,
                "users may not change the attribute that they are found by".to_owned(),
            ));
        }
        Ok(Self { kind: user.kind, filter, writable })
    }
}

fn resolve(user: &ResourceType, name: &Located<String>) -> Result<(usize, Option<usize>), Fault> {
    match Target::parse(
        user,
        &name.strip_prefix("enterprise:").map_or(name.value.clone(), |rest| [ENTERPRISE, rest].concat()),
    ) {
        Ok(Target::Path(path)) if path.selector.is_none() => Ok((path.attribute, path.sub)),
        Ok(_) => Err((name.place, "name an attribute or a sub-attribute of User, without a filter".to_owned())),
        Err(error) => Err((name.place, error.detail)),
    }
}
