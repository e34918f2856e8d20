//! Reading records, and drafting the changes that requests ask for.

use proptest::prelude::*;
use serde_json::json;

use super::generators::{backend_user, sent_user};
use super::*;
use crate::scim::projection::Projection;
use crate::scim::render::ProjectedResource;
use crate::scim::schema::Mutability;
use crate::scim::testing::{assert_outcome, rows, seeded, to_json};
use crate::scim::{Value, testing};

const ADA: &str = "{'login':'ada', 'ext':'e1', 'first':'Ada', 'last':'King', 'status':'L', 'kind':'C', 'flags':'516',
    'mail':'w@x', 'phones':[['1','W',null], ['2','M',null], ['3','H',null]], 'grants':[['Clerk','CLERK'], [null,'X']],
    'badges':[['b1','Gate']], 'tags.tag':[['a'], ['a']], 'boss':['2']}";

/// A draft as JSON: the fields by name, then the references and the names of what was dropped.
fn summary(layout: &Layout, draft: &Draft) -> Json {
    let cell = |value: &Option<Scalar>| json!(value.as_ref().map(Scalar::text));
    let row = |row: &Row| row.iter().map(cell).collect::<Json>();
    let edit = |edit: &RowEdit| match edit {
        RowEdit::Add(added) => json!({ "add": row(added) }),
        RowEdit::Remove(removed) => json!({ "remove": row(removed) }),
        RowEdit::Alter { from, to } => json!({ "from": row(from), "to": row(to) }),
    };
    let mut summary = json!({});
    for (field, update) in &draft.change.updates {
        summary[&layout.fields[*field].name] = match update {
            Update::Set(value) => cell(value),
            Update::Rows(edits) => edits.iter().map(edit).collect(),
            Update::Links { .. } => panic!("a draft leaves links to its caller"),
        };
    }
    let linked = draft
        .references
        .iter()
        .flat_map(|edit| edit.added.clone())
        .collect();
    let unlinked = draft
        .references
        .iter()
        .flat_map(|edit| &edit.removed)
        .map(|(_, link)| link.key.0.clone())
        .collect();
    for (name, list) in [
        ("link", linked),
        ("unlink", unlinked),
        ("dropped", draft.dropped.clone()),
    ] {
        if !list.is_empty() {
            summary[name] = list.into();
        }
    }
    summary
}

/// Each row of `table` is a request to a record with these fields, and the summary of its draft.
#[track_caller]
fn assert_writes(mapping: &Mapping, type_id: ResourceTypeId, fields: &str, table: &str) {
    let record = record(mapping, type_id, &json(fields));
    let resource = read(mapping, type_id, &record);
    for (request, wanted) in rows(table) {
        let edit = edit(
            &mapping.resources[type_id].resource_type,
            &resource,
            request,
        );
        let draft = edit.and_then(|edit| draft(mapping, type_id, &record, &resource, &edit));
        assert_outcome(
            draft.map(|draft| summary(&mapping.layouts[type_id], &draft)),
            wanted,
            request,
        );
    }
}

fn create(mapping: &Mapping, sent: &str) -> Result<Draft, Error> {
    let user = &mapping.resources[USER];
    let mut edit = Edit::create(&Submission::read(&user.resource_type, &body(sent))?);
    user.apply_defaults(&mut edit.resource);
    mapping.draft(USER, None, &edit)
}

#[test]
fn a_record_reads_through_every_kind_of_rule() {
    let fields = "{'login':'ada', 'first':'Ada', 'last':'?', 'status':'L', 'kind':'-', 'flags':'518', 'secret':'x',
        'mail':'w@x', 'zip':'007', 'phones':[['1','W','Y'], ['3','H',null], [null,'M',null]], 'grants':[[null,'X']],
        'floor':'high', 'rate':'2.50', 'hired':'20250131', 'seen':'60', 'born':'01.02.1990', 'tags.tag':[['a'], ['a']],
        'boss':['2'], 'Group.seats.emp_no':['7']}";
    let wanted = "{'id':'1', 'userName':'ada@x', 'name':{'formatted':'Ada','givenName':'Ada'}, 'locale':'en',
        'active':true, 'userType':'Employee', 'locked':true, 'remote':true, 'licensed':true, 'grade':'Other',
        'emails':[{'value':'w@x','type':'work','primary':true}], 'addresses':[{'postalCode':'007','type':'work'}],
        'phoneNumbers':[{'value':'1','type':'work','primary':true}, {'value':'3'}], 'rate':2.5, 'tags':['a'],
        'hired':'2025-01-31T00:00:00Z', 'seen':'1970-01-01T00:01:00Z', 'born':'1990-02-01',
        'manager':{'value':'2','$ref':'/Users/2'},
            'groups':[{'value':'group-7','$ref':'/Groups/group-7','type':'direct'}]}";
    let resource = read(&IGNORING, USER, &record(&IGNORING, USER, &json(fields)));
    assert_eq!(
        to_json(&IGNORING.resources[USER].resource_type, &resource),
        json(wanted)
    );
}

#[test]
fn a_rule_writes_only_when_its_input_changes() {
    let table = "
        [{'op':'replace','value':{'active':true,'name.givenName':'Ada','userType':'contractor'}}] => {};
        [{'op':'replace','path':'name.givenName','value':'Augusta'}] => {'first':'Augusta','sort_name':'KING, AUGUSTA'};
        [{'op':'remove','path':'name.familyName'}] => {'last':'?','sort_name':'ADA'};
        [{'op':'replace','path':'userName','value':'king@x'}] => {'login':'king'};
        [{'op':'replace','path':'userType','value':'Employee'}] => {'kind':'-'};
        [{'op':'replace','path':'userType','value':'Guest'}]
            => invalidValue: `userType` must be one of: Contractor, Employee;
        [{'op':'add','value':{'hired':'2025-01-31T23:00:00-02:00','born':'1990-02-01'}}]
            => {'hired':'20250131','born':'01.02.1990'};
        [{'op':'add','path':'born','value':'soon'}] => invalidValue: `urn:example:2.0:Site:born` must be a date;
        [{'op':'add','path':'password','value':'x'}] => {'secret':'x'};
        [{'op':'remove','path':'password'}] => {'secret':null};
        [{'op':'add','path':'manager','value':'3'}] => {'link':['3'],'unlink':['2']};
        [{'op':'add','path':'manager','value':'2'}] => {};";
    assert_writes(&IGNORING, USER, ADA, table);
}

#[test]
fn a_leaver_is_disabled_and_stays_disabled() {
    let table = "
        [{'op':'Replace','path':'active','value':'False'}] => {'status':'T'};
        [{'op':'replace','path':'locked','value':true}] => {'flags':'518'};
        [{'op':'replace','value':{'locked':true,'remote':false}}] => {'flags':'514'};";
    assert_writes(&IGNORING, USER, ADA, table);
    let table = "
        {'userName':'ada@x','licensed':false,'grade':'Other'} => {};
        [{'op':'remove','path':'locked'}] => {};";
    assert_writes(
        &IGNORING,
        USER,
        "{'login':'ada','status':'T','flags':'2','licence':'T'}",
        table,
    );
    assert_writes(
        &IGNORING,
        USER,
        "{}",
        "[{'op':'add','path':'active','value':false}] => {'status':'T'}",
    );
}

#[test]
fn elements_find_their_slots() {
    let table = "
        [{'op':'add','path':'emails','value':[{'value':'n@x','type':'Work'}]}] => {'mail':'n@x'};
        [{'op':'replace','path':'emails','value':[{'value':'n@x'}]}] => {'mail':'n@x'};
        [{'op':'replace','path':'emails[type eq `work`].type','value':'home'}] => {'mail':null,'mail2':'w@x'};
        [{'op':'add','path':'emails','value':[{'value':'a','type':'home'},{'value':'b','type':'home','primary':true}]}]
            => {'mail2':'b','dropped':['emails[type eq `home`]']};
        [{'op':'add','path':'emails[type eq `other`].value','value':'o@x'}] => {'dropped':['emails[type eq `other`]']};
        [{'op':'add','path':'addresses','value':{'type':'work','locality':'Oslo','region':'R'}}]
            => {'city':'Oslo','dropped':['addresses.region']};";
    assert_writes(&IGNORING, USER, ADA, table);
}

#[test]
fn rows_change_in_place_and_no_more_than_needed() {
    let table = "
        [{'op':'replace','path':'phoneNumbers[type eq `work`].value','value':'9'}]
            => {'phones':[{'from':['1','W',null],'to':['9','W',null]}]};
        [{'op':'replace','path':'phoneNumbers','value':[{'value':'9','type':'work'},{'value':'1','type':'mobile'},
            {'value':'3'}]}]
            => {'phones':[{'remove':['2','M',null]}, {'from':['1','W',null],'to':['1','M',null]},
                {'add':['9','W',null]}]};
        [{'op':'add','path':'phoneNumbers','value':[{'value':'9'}]}] => {'phones':[{'add':['9','W',null]}]};
        [{'op':'add','path':'phoneNumbers','value':[{'value':'9','type':'fax'}]}] => {'dropped':['phoneNumbers.type']};
        [{'op':'replace','path':'roles','value':[{'value':'Audit','type':'app'}]}]
            => {'grants':[{'remove':['Clerk','CLERK']}, {'add':['Audit','AUDIT']}]};
        [{'op':'replace','path':'roles','value':[{'value':'Clerk'}]}] => {};
        [{'op':'replace','path':'badges','value':[{'value':'b1'},{'value':'b2'}]}] => {'badges':[{'add':['b2',null]}]};
        [{'op':'replace','path':'tags','value':['A']}] => {'tags.tag':[{'from':['a'],'to':['A']}]};";
    assert_writes(&IGNORING, USER, ADA, table);
}

#[test]
fn what_cannot_be_held_is_dropped_refused_or_left_to_the_state_store() {
    let request = "[{'op':'add','value':{'shoe':9,'timezone':'UTC','name.formatted':'A','externalId':'e2','locale':'fi'}}]";
    let dropped = "{'dropped':['shoe','externalId','name.formatted','locale','timezone']}";
    assert_writes(&IGNORING, USER, ADA, &format!("{request} => {dropped}"));
    assert_writes(
        &KEEPING,
        USER,
        ADA,
        &format!("{request} => {{'dropped':['shoe','locale']}}"),
    );
    let rejecting = legacy("reject");
    assert_writes(
        &rejecting,
        USER,
        ADA,
        &format!("{request} => invalidValue: This service cannot store `shoe`"),
    );
    assert!(
        create(
            &rejecting,
            "{'userName':'a','locale':'en','roles':[{'value':'Clerk','type':'app'}]}"
        )
        .is_ok()
    );
}

#[test]
fn members_change_as_deltas_and_survive_a_put_that_omits_them() {
    let table = "
        {'displayName':'Pay'} => {'name':'Pay'};
        {'displayName':'G','members':[{'value':'3'},{'value':'2'},{'value':'3'}]} => {'link':['3'],'unlink':['1']};
        {'displayName':'G','members':[]} => {'unlink':['1','2']};
        {'displayName':'G','members':null} => {'unlink':['1','2']};
        {'displayName':'G','members':[{'display':'Ada'}]} => invalidValue;
        [{'op':'Remove','path':'members','value':[{'value':'2'}]}] => {'unlink':['2']};";
    assert_writes(
        &IGNORING,
        GROUP,
        "{'name':'G','seats.emp_no':['1','2']}",
        table,
    );
}

#[test]
fn a_stamp_is_written_when_an_attribute_that_it_names_changes() {
    let mapping = compile(&super::mistakes::with_rules(
        r#"{ scim: active, backend: status, values: { A: true, T: false } }
      - { scim: password, backend: secret }
      - { backend: stamp, write: '"new"', when: [active, password] }"#,
    ))
    .unwrap();
    let table = "
        [{'op':'replace','path':'active','value':false}] => {'status':'T','stamp':'new'};
        [{'op':'replace','path':'password','value':'x'}] => {'secret':'x','stamp':'new'};
        [{'op':'replace','path':'active','value':true}] => {};
        [{'op':'replace','path':'userName','value':'bo'}] => {'login':'bo'}
    ";
    assert_writes(&mapping, USER, "{'login':'ada','status':'A'}", table);

    let layout = &mapping.layouts[USER];
    let draft = create(&mapping, "{'userName':'ada'}").unwrap();
    assert_eq!(
        summary(layout, &draft),
        json("{'login':'ada','stamp':'new'}")
    );
    let stamp = layout.fields.iter().find(|field| field.name == "stamp");
    assert!(stamp.is_some_and(|field| field.write_only && field.secret));
}

#[test]
fn a_new_record_gets_constants_defaults_and_placeholders() {
    let mapping = compile(&super::mistakes::with_rules(
        r#"{ scim: active, backend: status, values: { A: true, T: false }, default: true }
      - { backend: enabled, write: 'IIF([active], "Y", "N")' }
      - { scim: title, backend: title, placeholder: "" }
      - { scim: nickName, backend: nick }
      - { scim: "enterprise:division", backend: flags, bit: 2, values: { 0: North, 1: South } }
      - { backend: flags, constant: 512 }
      - { backend: short, write: 'SelectUniqueValue(Left([userName], 1), Left([userName], 2))' }
      - { scim: password, backend: secret, format: bcrypt }"#,
    ))
    .unwrap();
    let draft = create(
        &mapping,
        "{'userName':'ada','division':'south','password':'x'}",
    )
    .unwrap();
    let layout = &mapping.layouts[USER];
    let wanted = "{'login':'ada','status':'A','enabled':'Y','title':'','flags':'514','secret':'x'}";
    assert_eq!(summary(layout, &draft), json(wanted));
    let field = |name: &str| layout.fields.position(|field| field.name == name).unwrap();
    assert_eq!(
        draft.unique_candidates,
        [(field("short"), vec!["a".to_owned(), "ad".to_owned()])]
    );
    assert_eq!(draft.unique, [field("login")]);
    let hashed: Vec<_> = draft.hashed.iter().map(|pending| pending.field).collect();
    assert_eq!(hashed, [field("secret")]);
    assert!(layout.fields[field("secret")].write_only && layout.fields[field("secret")].secret);
}

#[test]
fn schemas_list_just_what_reads_back() {
    let find = |attributes: &[Attribute], name: &str| {
        attributes.iter().find(|own| own.name == name).cloned()
    };
    let user = &IGNORING.published[0].attributes;
    let parts = find(user, "name").unwrap().sub_attributes;
    assert_eq!(
        parts.iter().map(|sub| &sub.name).collect::<Vec<_>>(),
        ["formatted", "familyName", "givenName"]
    );
    assert_eq!(parts[0].mutability, Mutability::ReadOnly);
    assert_eq!(
        find(&find(user, "emails").unwrap().sub_attributes, "type")
            .unwrap()
            .canonical_values,
        ["work", "home"]
    );
    assert_eq!(
        find(user, "userType").unwrap().canonical_values,
        ["Contractor", "Employee"]
    );
    assert!(
        find(user, "timezone").is_none()
            && find(&KEEPING.published[0].attributes, "timezone").is_some()
    );
    let fixed = compile(&super::mistakes::with_rules(
        "{ scim: title, backend: t, apply: create }",
    ))
    .unwrap();
    assert_eq!(
        find(&fixed.published[0].attributes, "title")
            .unwrap()
            .mutability,
        Mutability::Immutable
    );
    assert_eq!(
        fixed.published.len(),
        1,
        "an extension without rules is not published"
    );
}

#[test]
fn a_long_list_of_rows_is_replaced_by_its_difference() {
    let user = &KEEPING.resources[USER];
    let tags = |range: std::ops::Range<usize>| range.map(|tag| tag.to_string());
    let record = record(
        &KEEPING,
        USER,
        &json!({ "tags.tag": tags(0..30_000).map(|tag| [tag]).collect::<Vec<_>>() }),
    );
    let resource = read(&KEEPING, USER, &record);
    let mut edit = Edit {
        resource: resource.clone(),
        ..Edit::default()
    };
    let wanted = Value::list(tags(10_000..40_000).map(Value::Text).collect());
    edit.resource
        .set(user.resource_type.position("tags").unwrap(), wanted);
    let draft = draft(&KEEPING, USER, &record, &resource, &edit).unwrap();
    assert!(
        matches!(&draft.change.updates[..], [(_, Update::Rows(edits))] if edits.len() == 20_000)
    );
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn writing_back_what_was_read_changes_nothing(fields in backend_user()) {
        let resource_type = &IGNORING.resources[USER].resource_type;
        let record = record(&IGNORING, USER, &fields);
        let resource = read(&IGNORING, USER, &record);
        let shown = json!(ProjectedResource { resource_type, projection: &Projection::default(), resource: &resource }).to_string();
        let edit = edit(resource_type, &resource, &shown).unwrap();
        let draft = draft(&IGNORING, USER, &record, &resource, &edit).unwrap();
        prop_assert_eq!(summary(&IGNORING.layouts[USER], &draft), json!({}));
    }

    #[test]
    fn the_same_put_again_leaves_the_resource_as_it_is(fields in backend_user(), sent in sent_user()) {
        let resource_type = &IGNORING.resources[USER].resource_type;
        let mut record = record(&IGNORING, USER, &fields);
        let mut put = || {
            let resource = read(&IGNORING, USER, &record);
            let edit = edit(resource_type, &resource, &sent.to_string()).unwrap();
            let change = draft(&IGNORING, USER, &record, &resource, &edit).unwrap().change;
            store(&mut record, &change);
            read(&IGNORING, USER, &record)
        };
        let once = put();
        let twice = put();
        prop_assert_eq!(testing::changes(resource_type, &once, &twice), json!({}));
    }
}
