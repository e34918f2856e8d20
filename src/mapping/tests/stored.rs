//! `unmapped: keep`: what is stored, and how it merges with the backend's data.

use std::collections::HashSet;

use proptest::collection::vec;
use proptest::prelude::*;

use super::generators::{backend_user, sent_user};
use super::*;
use crate::mapping::stored::StoredAttributes;
use crate::scim::Value;
use crate::scim::testing::{changes, rows, seeded};

/// A user of the mapping with `unmapped: keep`, as the backend and the state store have it.
#[derive(Debug)]
pub struct TestUser {
    pub record: Record,
    pub stored: StoredAttributes,
}

impl TestUser {
    pub fn new(fields: &Json) -> Self {
        Self {
            record: record(&KEEPING, USER, fields),
            stored: StoredAttributes::default(),
        }
    }

    /// The resource that a client would read.
    pub fn shown(&self) -> Object {
        let mut resource = read(&KEEPING, USER, &self.record);
        KEEPING.resources[USER].overlay(&self.stored, &mut resource);
        resource
    }

    /// Applies a PUT or a PATCH, and returns the resource as the client left it.
    pub fn write(&mut self, request: &str) -> Object {
        let mapping = &KEEPING.resources[USER];
        let shown = self.shown();
        let edit = edit(&mapping.resource_type, &shown, request).unwrap();
        let draft = draft(&KEEPING, USER, &self.record, &shown, &edit).unwrap();
        store(&mut self.record, &draft.change);

        let read_back = read(&KEEPING, USER, &self.record);
        let stored =
            mapping.attributes_to_store(&self.stored, &draft.changed, &edit.resource, &read_back);
        self.stored = serde_json::from_str(&serde_json::to_string(&stored).unwrap()).unwrap();
        edit.resource
    }

    /// Writes these fields as another program would, without the gateway.
    pub fn drift(&mut self, fields: &Json) {
        let new = record(&KEEPING, USER, fields);
        for (field, layout) in KEEPING.layouts[USER].fields.iter_enumerated() {
            if fields.get(&layout.name).is_some() {
                self.record.fields[field] = new.fields[field].clone();
            }
        }
    }
}

#[test]
fn nothing_is_kept_that_the_backend_holds_and_never_a_password() {
    let mut user = TestUser::new(&json("{'login':'ada'}"));
    user.write("[{'op':'add','value':{'title':'Clerk','password':'x','emails':[{'value':'a','type':'work'}]}}]");
    assert_eq!(user.stored, StoredAttributes::default());
    user.write("[{'op':'add','value':{'nickName':'Addy'}}]");
    assert!(!user.stored.is_empty());
    user.write("[{'op':'add','value':{'nickName':'ADA'}}]");
    assert_eq!(user.stored, StoredAttributes::default());
}

#[test]
fn the_backend_wins_for_just_the_parts_that_it_changes() {
    let sent = "{'userName':'ada@y', 'nickName':'Addy', 'active':true, 'name':{'givenName':'Ada','middleName':'M'},
        'emails':[{'value':'w@x','type':'work','display':'W'}, {'value':'o@x','type':'other'}],
        'roles':[{'value':'Clerk','display':'C'}, {'value':'Audit','display':'A'}]}";
    let table = "
        {'status':'T'} => {'active':false};
        {'nick':'BOB'} => {'nickName':'BOB'};
        {'first':'Eve'} => {'name':{'formatted':'Eve','givenName':'Eve','middleName':'M'}};
        {'mail':'n@x'} => {'emails':[{'value':'n@x','type':'work','display':'W'}, {'value':'o@x','type':'other'}]};
        {'mail':null,'mail2':'h@x'} => {'emails':[{'value':'o@x','type':'other'}, {'value':'h@x','type':'home'}]};
        {'grants':[['Audit',null],['Boss',null]]}
            => {'roles':[{'value':'Audit','display':'A'}, {'value':'Boss','type':'app'}]};";
    for (drift, wanted) in rows(table) {
        let mut user = TestUser::new(&json("{}"));
        user.write(sent);
        let before = user.shown();
        user.drift(&json(drift));
        assert_eq!(
            changes(
                &KEEPING.resources[USER].resource_type,
                &before,
                &user.shown()
            ),
            json(wanted),
            "{drift}"
        );
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn what_was_sent_reads_back(fields in backend_user(), requests in vec(sent_user(), 1..3)) {
        let resource_type = &KEEPING.resources[USER].resource_type;
        let mut user = TestUser::new(&fields);
        for request in requests {
            let wanted = user.write(&request.to_string());
            let shown = user.shown();
            for name in request.as_object().unwrap().keys() {
                let index = resource_type.position(name).unwrap();
                let attribute = &resource_type.attributes[index];
                // The gateway itself supplies the computed name, and `primary` in its slot.
                let supplied = match name.as_str() {
                    "name" => attribute.sub("formatted"),
                    "emails" if attribute.count_primaries(wanted.elements(index)) == 0 => attribute.primary_sub(),
                    _ => None,
                };
                let as_sent = |element: &Value| match (element.clone(), supplied) {
                    (Value::Complex(mut parts), Some(sub)) => {
                        parts.take(sub);
                        parts.into_value()
                    }
                    (element, _) => Some(element),
                };
                let set = |resource: &Object| -> HashSet<Value> {
                    resource.elements(index).iter().filter_map(as_sent).collect()
                };
                prop_assert_eq!(set(&shown), set(&wanted), "{}", name);
            }
        }
    }
}
