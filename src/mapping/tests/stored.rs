use std::collections::HashSet;

use proptest::collection::vec;
use proptest::prelude::*;

use super::records::{held_user, sent_user};
use super::*;
use crate::mapping::stored::StoredAttributes;
use crate::scim::Value;
use crate::scim::testing::{changes, rows, seeded};

/// A user of the mapping with `unmapped: keep`.
#[derive(Debug)]
pub struct Stored {
    pub record: Record,
    pub kept: StoredAttributes,
}

impl Stored {
    pub fn new(held: &Json) -> Self {
        Self {
            record: record(&KEEPING, USER, held),
            kept: StoredAttributes::default(),
        }
    }

    pub fn shown(&self) -> Object {
        let mut resource = read(&KEEPING, USER, &self.record);
        KEEPING.resources[USER].overlay(&self.kept, &mut resource);
        resource
    }

    /// Returns the resource as the client left it.
    pub fn write(&mut self, request: &str) -> Object {
        let (user, shown) = (&KEEPING.resources[USER], self.shown());
        let edit = edit(&user.resource_type, &shown, request).unwrap();
        let draft = draft(&KEEPING, USER, &self.record, &shown, &edit).unwrap();
        store(&mut self.record, &draft.change);
        let kept = user.attributes_to_store(
            &self.kept,
            &draft.changed,
            &edit.resource,
            &read(&KEEPING, USER, &self.record),
        );
        self.kept = serde_json::from_str(&serde_json::to_string(&kept).unwrap()).unwrap();
        edit.resource
    }

    /// Another program writes these fields.
    pub fn drift(&mut self, fields: &Json) {
        let new = record(&KEEPING, USER, fields).fields;
        for ((layout, held), new) in KEEPING.layouts[USER]
            .fields
            .iter()
            .zip(&mut self.record.fields)
            .zip(new)
        {
            if fields.get(&layout.name).is_some() {
                *held = new;
            }
        }
    }
}

#[test]
fn nothing_is_kept_that_the_backend_holds_and_never_a_password() {
    let mut stored = Stored::new(&json("{'login':'ada'}"));
    stored.write("[{'op':'add','value':{'title':'Clerk','password':'x','emails':[{'value':'a','type':'work'}]}}]");
    assert_eq!(stored.kept, StoredAttributes::default());
    stored.write("[{'op':'add','value':{'nickName':'Addy'}}]");
    assert!(!stored.kept.is_empty());
    stored.write("[{'op':'add','value':{'nickName':'ADA'}}]");
    assert_eq!(stored.kept, StoredAttributes::default());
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
        let mut stored = Stored::new(&json("{}"));
        stored.write(sent);
        let before = stored.shown();
        stored.drift(&json(drift));
        assert_eq!(
            changes(
                &KEEPING.resources[USER].resource_type,
                &before,
                &stored.shown()
            ),
            json(wanted),
            "{drift}"
        );
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn what_was_sent_reads_back(held in held_user(), requests in vec(sent_user(), 1..3)) {
        let user = &KEEPING.resources[USER].resource_type;
        let mut stored = Stored::new(&held);
        for request in requests {
            let (wanted, shown) = (stored.write(&request.to_string()), stored.shown());
            for name in request.as_object().unwrap().keys() {
                let index = user.position(name).unwrap();
                let attribute = &user.attributes[index];
                // The gateway itself supplies the computed name and the mark of the primary slot.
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
                let set = |held: &Object| HashSet::<Value>::from_iter(held.elements(index).iter().filter_map(as_sent));
                prop_assert_eq!(set(&shown), set(&wanted), "{}", name);
            }
        }
    }
}
