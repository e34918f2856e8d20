//! Example-based tests of PATCH. `testing::rows` explains the tables.

mod properties;

use serde_json::json;

use super::*;
use crate::scim::Object;
use crate::scim::edit::Edit;
use crate::scim::path::Target;
use crate::scim::slot::SlotSelector;
use crate::scim::testing::{assert_outcome, body, changes, device, resource, rows};

const ADA: &str = "{'id':'u1', 'userName':'ada', 'active':true, 'title':'Clerk', 'department':'Ops',
    'name':{'givenName':'Ada','familyName':'Byron'}, 'manager':{'value':'u2','$ref':'/Users/u2','displayName':'Bo'},
    'emails':[{'value':'w@x','type':'work','primary':true}, {'value':'h@x','type':'home'}],
    'roles':[{'value':'Clerk','type':'WindowsAzureActiveDirectoryRole','primary':true}]}";
const PAYROLL: &str = "{'id':'g1', 'displayName':'Payroll', 'members':[
    {'value':'u1','$ref':'/Users/u1','type':'User'}, {'value':'u2','type':'User'}, {'value':'g2','type':'Group'}]}";

/// Parses a patch from a comma-separated list of operations.
fn read(resource_type: &ResourceType, operations: &str) -> Result<Patch, Error> {
    Patch::read(
        resource_type,
        &body(&format!("{{'Operations':[{operations}]}}")),
    )
}

fn run(
    resource_type: &ResourceType,
    current: &Object,
    operations: Vec<Json>,
) -> Result<Edit, Error> {
    Patch::read(resource_type, &message(operations))?.apply(resource_type, current)
}

/// Applies each row's operations to the resource, and compares the attributes that change.
#[track_caller]
fn assert_changes(resource_type: &ResourceType, stored: &str, table: &str) {
    let stored = resource(resource_type, stored);
    for (operations, expected) in rows(table) {
        let edit =
            read(resource_type, operations).and_then(|patch| patch.apply(resource_type, &stored));
        assert_outcome(
            edit.map(|edit| changes(resource_type, &stored, &edit.resource)),
            expected,
            operations,
        );
    }
}

fn member_ids(group: &ResourceType, resource: &Object) -> Vec<String> {
    let index = group.position("members").unwrap();
    let ids = resource
        .elements(index)
        .iter()
        .map(|member| input::referenced_id(&group.attributes[index], member));
    ids.map(|id| id.unwrap().to_owned()).collect()
}

#[test]
fn single_values_follow_the_rfc() {
    let table = "
        {'op':'add','path':'nickName','value':'A'} => {'nickName':'A'};
        {'op':'add','path':'title','value':'Chief'} => {'title':'Chief'};
        {'op':'replace','path':'nickName','value':'A'} => {'nickName':'A'};
        {'op':'remove','path':'title'} => {'title':null};
        {'op':'remove','path':'nickName'} => {};
        {'op':'add','value':{'nickname':'A','name':{'familyName':'King'}}}
            => {'nickName':'A','name':{'givenName':'Ada','familyName':'King'}};
        {'op':'replace','path':'name','value':{'givenName':null}} => {'name':{'familyName':'Byron'}};
        {'op':'replace','path':'name','value':{}} => {};
        {'op':'remove','path':'name.givenName'}, {'op':'remove','path':'name.familyName'} => {'name':null};
        {'op':'replace','path':'ENT','value':{'division':'EU'}} => {'division':'EU'};
        {'op':'remove','path':'ENT'} => {'department':null,'manager':null};
        {'op':'add','path':'schemas','value':['ENT']} => {};
        {'op':'remove','path':'title'}, {'op':'add','path':'title','value':'Clerk'} => {};";
    assert_changes(&ResourceType::user(), ADA, table);
}

#[test]
fn lists_follow_the_rfc() {
    let table = "
        {'op':'add','path':'emails','value':[{'value':'h@x','type':'home'}]} => {};
        {'op':'add','path':'emails','value':[]} => {};
        {'op':'add','path':'emails','value':{'value':'o@x','primary':true}} => {'emails':[
            {'value':'w@x','type':'work','primary':false}, {'value':'h@x','type':'home'},
                {'value':'o@x','primary':true}]};
        {'op':'replace','path':'emails[type eq `home`].primary','value':true} => {'emails':[
            {'value':'w@x','type':'work','primary':false}, {'value':'h@x','type':'home','primary':true}]};
        {'op':'replace','path':'emails','value':[{'value':'o@x'}]} => {'emails':[{'value':'o@x'}]};
        {'op':'replace','path':'emails[type eq `work`]','value':{'value':'n@x'}}
            => {'emails':[{'value':'n@x','type':'work'}, {'value':'h@x','type':'home'}]};
        {'op':'replace','path':'emails[value ew `@x`].type','value':'other'}
            => {'emails':[{'value':'w@x','type':'other','primary':true}, {'value':'h@x','type':'other'}]};
        {'op':'replace','path':'emails[value eq `H@X`].value','value':'n@x'},
            {'op':'remove','path':'emails[value eq `h@x`]'},
            {'op':'remove','path':'emails[value eq `w@x`]'} => {'emails':[{'value':'n@x','type':'home'}]};
        {'op':'remove','path':'emails[type eq `work` and value ew `x`]'} => {'emails':[{'value':'h@x','type':'home'}]};
        {'op':'remove','path':'emails[type eq `home` and value eq `w@x`]'} => {};
        {'op':'remove','path':'emails[type eq `work`].value'} => {'emails':[{'value':'h@x','type':'home'}]};
        {'op':'remove','path':'emails','value':[{'value':'W@X','primary':false}]}
            => {'emails':[{'value':'h@x','type':'home'}]};
        {'op':'remove','path':'emails','value':[{'value':'w@x','type':'home'}]} => {};
        {'op':'remove','path':'emails[value pr]'} => {'emails':null};
        {'op':'remove','path':'emails'} => {'emails':null};
        {'op':'add','path':'addresses','value':[{'locality':'A','region':'R'},{'locality':'B'},{'locality':'B'}]},
            {'op':'remove','path':'addresses','value':[{'locality':'a'}]} => {'addresses':[{'locality':'B'}]};";
    assert_changes(&ResourceType::user(), ADA, table);
}

#[test]
fn understands_both_of_entras_dialects_and_okta() {
    let table = "
        {'op':'Replace','path':'active','value':'False'} => {'active':false};
        {'OP':'replace','Path':'Active','Value':false} => {'active':false};
        {'op':'replace','value':{'active':false}} => {'active':false};
        {'op':'replace','path':'','value':{'id':'u1','meta':{'version':'1'},'groups':[],'active':false}}
            => {'active':false};
        {'op':'replace','value':{'id':null,'active':false}} => {'active':false};
        {'op':'replace','value':{'name.familyName':'King','ENT:department':'R&D'}}
            => {'name':{'givenName':'Ada','familyName':'King'},'department':'R&D'};
        {'op':'replace','value':{'ENT':{'schemas':['ENT'],'department':'R&D'}}} => {'department':'R&D'};
        {'op':'Replace','path':'title','value':''}, {'op':'Add','path':'ENT:department','value':null}
            => {'title':null,'department':null};
        {'op':'Replace','path':'emails[type eq `work`].Value','value':'n@x'}
            => {'emails':[{'value':'n@x','type':'work','primary':true}, {'value':'h@x','type':'home'}]};
        {'op':'Replace','path':'phoneNumbers[type eq `fax`].value','value':'1'}
            => {'phoneNumbers':[{'value':'1','type':'fax'}]};
        {'op':'Replace','path':'phoneNumbers[type eq `fax`].value','value':''} => {};
        {'op':'replace','value':{'ims[type eq `aim`].value':'a'}} => {'ims':[{'value':'a','type':'aim'}]};
        {'op':'Add','path':'addresses[type eq `work`].primary','value':'True'},
            {'op':'Add','path':'addresses[type eq `work`].locality','value':'Oslo'}
            => {'addresses':[{'locality':'Oslo','type':'work','primary':true}]};
        {'op':'Add','path':'addresses[type eq `work`].primary','value':true} => {};";
    assert_changes(&ResourceType::user(), ADA, table);
}

#[test]
fn an_ambiguous_operation_removes_nothing() {
    let table = "
        {'op':'remove','path':'emails','values':[{'value':'w@x'}]} => invalidSyntax;
        {'op':'remove','path':'manager','value':'u9'} => {};";
    assert_changes(&ResourceType::user(), ADA, table);

    let user = ResourceType::user();
    let blank_password = read(&user, "{'op':'replace','path':'password','value':''}").unwrap();
    let edit = blank_password.apply(&user, &Object::default()).unwrap();
    assert!(edit.mentioned.is_empty());
}

#[test]
fn accepts_every_form_of_manager() {
    let table = "
        {'op':'Add','path':'ENT:manager','value':'u3'} => {'manager':{'value':'u3'}};
        {'op':'replace','path':'ENT:manager','value':{'value':'u3'}} => {'manager':{'value':'u3'}};
        {'op':'Add','path':'manager','value':[{'$ref':'/Users/u3','value':'u3'}]}
            => {'manager':{'value':'u3','$ref':'/Users/u3'}};
        {'op':'replace','value':{'ENT':{'manager':'u3'}}} => {'manager':{'value':'u3'}};
        {'op':'replace','path':'ENT:manager.value','value':'u3'} => {'manager':{'value':'u3'}};
        {'op':'replace','path':'ENT:manager.$ref','value':'/Users/u3'} => {'manager':{'$ref':'/Users/u3'}};
        {'op':'replace','path':'ENT:manager','value':{'value':''}} => {'manager':null};
        {'op':'replace','path':'ENT:manager','value':''} => {'manager':null};
        {'op':'replace','path':'ENT:manager','value':null} => {'manager':null};
        {'op':'Remove','path':'ENT:manager'} => {'manager':null};
        {'op':'remove','path':'ENT:manager.value'} => {'manager':null};";
    assert_changes(&ResourceType::user(), ADA, table);
}

#[test]
fn accepts_all_three_forms_of_role() {
    let table = "
        {'op':'Add','path':'roles','value':[{'value':'{`id`:`1`,`value`:`Clerk`}'}]} => {};
        {'op':'Add','path':'roles','value':[{'value':'{`id`:`2`,`value`:`Audit`,`displayName`:`Auditor`}'}]}
            => {'roles':[
            {'value':'Clerk','type':'WindowsAzureActiveDirectoryRole','primary':true},
                {'value':'Audit','display':'Auditor'}]};
        {'op':'Remove','path':'roles','value':[{'value':'{`id`:`1`,`value`:`Clerk`}'}]} => {'roles':null};
        {'op':'replace','path':'roles[primary eq `True`].value','value':'Audit'}
            => {'roles':[{'value':'Audit','type':'WindowsAzureActiveDirectoryRole','primary':true}]};
        {'op':'remove','path':'roles'}, {'op':'add','path':'roles[primary eq `True`].value','value':'Audit'}
            => {'roles':[{'value':'Audit','primary':true}]};
        {'op':'replace','path':'roles','value':[{'value':'Audit','displayName':'Auditor','primary':false}]}
            => {'roles':[{'value':'Audit','display':'Auditor','primary':false}]};";
    assert_changes(&ResourceType::user(), ADA, table);
}

#[test]
fn errors_have_the_scim_type_of_their_cause() {
    let table = "
        => invalidSyntax;
        'add' => invalidSyntax;
        {'op':'move','path':'title','value':'x'} => invalidSyntax;
        {'op':'remove'} => noTarget;
        {'op':'remove','value':{'title':'Clerk'}} => noTarget;
        {'op':'replace','path':'emails[value eq `none`].type','value':'work'} => noTarget;
        {'op':'replace','path':'emails[type sw `z`]','value':{'value':'a'}} => noTarget;
        {'op':'add','path':'ims[type eq `a` and type eq `b`].value','value':'a'} => noTarget;
        {'op':'add','path':'ims[type eq `\\\\u0000`].value','value':'a'} => noTarget;
        {'op':'add','path':'ims[type eq ``].value','value':'a'} => noTarget;
        {'op':'add','path':'title'} => invalidValue;
        {'op':'add','value':'x'} => invalidValue;
        {'op':'replace','path':'active','value':'no'} => invalidValue: `active` must be true or false;
        {'op':'replace','path':'title','value':['a','b']} => invalidValue;
        {'op':'add','path':'ims','value':[{'value':'a','primary':true},{'value':'b','primary':true}]}
            => invalidValue: Only one;
        {'op':'replace','path':'ims','value':[{'value':'a','primary':true},{'value':'b','primary':true}]}
            => invalidValue: Only one;
        {'op':'add','path':7,'value':'x'} => invalidPath;
        {'op':'add','path':'emails[','value':'x'} => invalidPath;
        {'op':'add','path':'actve','value':false} => invalidPath: User has no attribute `actve`;
        {'op':'add','path':'title[value pr]','value':'x'} => invalidPath;
        {'op':'add','path':'emails[type pr].shoe','value':'x'} => invalidPath;
        {'op':'remove','path':'urn:ietf:params:scim:schemas:core:2.0:User'} => invalidPath;
        {'op':'remove','path':'emails[shoe pr]'} => invalidFilter;
        {'op':'remove','path':'userName'} => mutability;
        {'op':'replace','path':'id','value':'u9'} => mutability;
        {'op':'replace','value':{'id':'u9'}} => mutability;
        {'op':'add','path':'groups','value':[{'value':'g1'}]} => mutability;
        {'op':'remove','path':'meta.created'} => mutability;";
    assert_changes(&ResourceType::user(), ADA, table);
}

#[test]
fn custom_schemas_get_the_same_rules() {
    let table = "
        {'op':'add','path':'tags','value':['A','c']} => {'tags':['a','b','c']};
        {'op':'remove','path':'tags[value eq `A`]'} => {'tags':['b']};
        {'op':'remove','path':'tags','value':'b'} => {'tags':['a']};
        {'op':'replace','path':'tags[value eq `a`]','value':'z'} => {'tags':['z','b']};
        {'op':'replace','path':'tags[value eq `q`]','value':'z'} => noTarget;
        {'op':'replace','path':'serial','value':'S1'} => {};
        {'op':'replace','path':'serial','value':'S2'} => mutability;
        {'op':'add','path':'zones','value':['n']} => {'zones':['n']};
        {'op':'remove','path':'os.name'} => mutability: `os.name` is required;";
    assert_changes(
        &device(),
        "{'serial':'S1','tags':['a','b'],'os':{'name':'x','build':'1'}}",
        table,
    );
}

#[test]
fn unknown_attributes_are_reported_but_not_rejected() {
    let user = ResourceType::user();
    let operations =
        "{'op':'Add','path':'urn:x:2.0:User:shoe','value':'9'}, {'op':'remove','path':'urn:x:2.0:User:hat'},
        {'op':'replace','value':{'colour':'red','blank':null,'name':{'pet':'Rex'}}}";
    let edit = read(&user, operations)
        .unwrap()
        .apply(&user, &resource(&user, ADA))
        .unwrap();
    assert_eq!(edit.unknown, ["urn:x:2.0:User:shoe", "colour", "name.pet"]);
}

#[test]
fn an_added_element_replaces_an_older_one_when_the_attribute_is_full() {
    let mut user = ResourceType::user();
    for (name, selector, is_only_slot) in [
        ("emails", "type eq \"work\"", false),
        ("emails", "type eq \"home\"", false),
        ("roles", "primary eq true", true),
    ] {
        let Ok(Target::Path(path)) = Target::parse(&user, &format!("{name}[{selector}]")) else {
            panic!("{name}[{selector}] is not a path");
        };
        user.attributes[path.attribute].slots.push(SlotSelector {
            fixed: path.selector.unwrap().implied_values().unwrap(),
            primary: false,
            is_only_slot,
        });
    }
    let table = "
        {'op':'add','path':'emails','value':[{'value':'n@x','type':'HOME'},{'value':'m@x','type':'home'}]}
            => {'emails':[
            {'value':'w@x','type':'work','primary':true}, {'value':'n@x','type':'HOME'},
                {'value':'m@x','type':'home'}]};
        {'op':'Add','path':'roles','value':[{'value':'{`value`:`Audit`}'}]} => {'roles':[{'value':'Audit'}]};";
    assert_changes(&user, ADA, table);
}

#[test]
fn only_the_members_that_a_request_names_are_added_or_removed() {
    let table = "
        {'op':'Add','path':'members','value':[{'$ref':null,'value':'u3'}]} => ['u1','u2','g2','u3'];
        {'op':'add','path':'members','value':[{'value':'u1','display':'ada'}]} => ['u1','u2','g2'];
        {'op':'add','path':'members','value':'u3'} => ['u1','u2','g2','u3'];
        {'op':'add','path':'members','value':[{'$ref':'https://x/Users/u2'}]} => ['u1','u2','g2'];
        {'op':'add','path':'members','value':null} => ['u1','u2','g2'];
        {'op':'Remove','path':'members','value':[{'$ref':null,'value':'u1'}]} => ['u2','g2'];
        {'op':'remove','path':'members','value':[{'$ref':'/Users/u2/'},{'value':'u9'}]} => ['u1','g2'];
        {'op':'remove','path':'members','value':[]} => ['u1','u2','g2'];
        {'op':'remove','path':'members[value eq `u1`]'} => ['u2','g2'];
        {'op':'remove','path':'members[value eq `U1`]'} => ['u1','u2','g2'];
        {'op':'remove','path':'members[value eq `u1` or value eq `g2`]','value':{}} => ['u2'];
        {'op':'remove','path':'members[type eq `User`]'} => ['g2'];
        {'op':'remove','path':'members[type eq `User`]','value':[{'value':'u1'},{'value':'g2'}]} => ['u2','g2'];
        {'op':'add','path':'members','value':[{'$ref':'/Users/u3'}]}, {'op':'remove','path':'members[value eq `u3`]'}
            => ['u1','u2','g2'];
        {'op':'replace','path':'members[value eq `u1`]','value':{'$ref':'/Users/u3'}} => ['u3','u2','g2'];
        {'op':'replace','value':{'id':'g1','schemas':[],'displayName':'Pay'}} => ['u1','u2','g2'];
        {'op':'replace','path':'members','value':[{'value':'u3'}]} => ['u3'];
        {'op':'replace','path':'members','value':[]} => [];
        {'op':'remove','path':'members'} => [];
        {'op':'remove','path':'members','value':''} => invalidValue;
        {'op':'remove','path':'members','value':[{}]} => invalidValue;
        {'op':'replace','path':'members','value':[{'display':'ada'}]} => invalidValue;
        {'op':'replace','path':'members','value':[{'$ref':'/'}]} => invalidValue;
        {'op':'replace','path':'members','value':[null]} => invalidValue;
        {'op':'remove','path':'members.value'} => mutability;
        {'op':'replace','path':'members[value eq `u1`].value','value':'u3'} => mutability;";
    let group = ResourceType::group();
    for (operations, expected) in rows(table) {
        let edit = read(&group, operations)
            .and_then(|patch| patch.apply(&group, &resource(&group, PAYROLL)));
        assert_outcome(
            edit.map(|edit| member_ids(&group, &edit.resource).into()),
            expected,
            operations,
        );
    }
}

#[test]
fn a_required_list_is_loaded_whole_to_see_whether_its_last_member_leaves() {
    let group = ResourceType::group();
    let index = group.position("members").unwrap();
    let patch = read(&group, "{'op':'remove','path':'members[value eq `u1`]'}").unwrap();
    assert_eq!(
        patch.affected_reference_ids(index, &group.attributes[index]),
        Some(vec!["u1"])
    );

    let required = Attribute {
        required: true,
        ..group.attributes[index].clone()
    };
    assert_eq!(patch.affected_reference_ids(index, &required), None);
}

/// Scanning the members for each operation would exceed `MAX_COMPARISONS`, as the last case does.
#[test]
fn the_largest_patch_of_a_large_group_never_scans_it() {
    let group = ResourceType::group();
    let member = |id: usize| Value::Complex(Object::from_iter([(0, Value::Text(id.to_string()))]));
    let stored = Object::from_iter([(
        group.position("members").unwrap(),
        Value::List((0..100_000).map(member).collect()),
    )]);
    let operation = |id: usize| match id % 4 {
        0 => json!({ "op": "remove", "path": format!("members[value eq \"{id}\"]") }),
        1 => json!({ "op": "remove", "path": "members", "value": [{ "value": id.to_string() }] }),
        2 => json!({ "op": "add", "path": "members", "value": [{ "value": id.to_string() }] }),
        _ => json!({ "op": "add", "path": "members", "value": [{ "value": format!("new{id}") }] }),
    };
    let edit = run(
        &group,
        &stored,
        (0..MAX_OPERATIONS).map(operation).collect(),
    )
    .unwrap();
    assert_eq!(member_ids(&group, &edit.resource).len(), 97_500);

    let error_kind = |operations| run(&group, &stored, operations).unwrap_err().kind;
    assert_eq!(
        error_kind((0..=MAX_OPERATIONS).map(operation).collect()),
        ErrorKind::TooLarge
    );
    let path = format!("members[{}]", ["value co \"x\""; 100].join(" or "));
    assert_eq!(
        error_kind(vec![json!({ "op": "remove", "path": path })]),
        ErrorKind::TooMany
    );
}
