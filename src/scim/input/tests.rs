//! Tests of reading request bodies. `testing::rows` explains the tables.

use super::*;
use crate::scim::testing::{assert_outcome, body, device, rows, to_json};
use crate::scim::{Json, ResourceType};
use crate::text::excerpt;

#[track_caller]
fn assert_read(resource_type: &ResourceType, table: &str) {
    for (sent, expected) in rows(table) {
        let submission = Submission::read(resource_type, &body(sent));
        assert_outcome(
            submission.map(|submission| to_json(resource_type, &submission.resource)),
            expected,
            sent,
        );
    }
}

#[test]
fn accepts_the_non_standard_forms_that_clients_send() {
    let table = "
        {'USERNAME':'ada','Name':{'GivenName':'Ada'},'active':'True'}
            => {'userName':'ada','name':{'givenName':'Ada'},'active':true};
        {'schemas':['urn:x'],'id':'u9','meta':{'resourceType':'User'},'groups':[{'value':'g1'}],'roles':[]} => {};
        {'addresses':null,'title':null,'department':null,'manager':null,'nickName':'','ENT':null} => {};
        {'ENT':{'schemas':['ENT'],'manager':'u2','department':'Ops'},'department':null}
            => {'department':'Ops','manager':{'value':'u2'}};
        {'ENT:manager':[{'value':'u2','displayName':'Bo'}]} => {'manager':{'value':'u2'}};
        {'ENT.department':'Ops'} => {'department':'Ops'};
        {'name.givenName':'Ada','name':{'familyName':'King'}} => {'name':{'givenName':'Ada','familyName':'King'}};
        {'emails':{'value':'a@x'}} => {'emails':[{'value':'a@x'}]};
        {'emails':[{'type':'work','primary':true,'value':''},null]} => {};
        {'roles':[{'primary':'True','value':'Audit','displayName':'Auditor'}]}
            => {'roles':[{'value':'Audit','display':'Auditor','primary':true}]};
        {'roles':[{'value':'{`id`:`1`,`value`:``,`displayName`:`User`}'}]}
            => {'roles':[{'value':'User','display':'User'}]};
        {'entitlements':[{'value':'{`value`:`a`}'}]} => {'entitlements':[{'value':'{`value`:`a`}'}]};";
    assert_read(&ResourceType::user(), table);
}

#[test]
fn a_wrong_value_is_refused_by_name() {
    let table = r"
        {'userName':7} => invalidValue: `userName` must be a string, not this number.;
        {'userName':['a']} => invalidValue: `userName` must be a single value;
        {'title':'a\u0000'} => invalidValue: `title` must be text without NUL;
        {'active':'yes'} => invalidValue: `active` must be true or false, not this string.;
        {'name':'Ada'} => invalidValue: `name` must be an object;
        {'emails':[{'value':{}}]} => invalidValue: `emails.value` must be a string;
        {'ENT':'x'} => invalidValue: `ENT` must be an object;
        {'active':true,'Active':false} => invalidSyntax: `active` is given twice;
        {'name':{'givenName':'A'},'name.givenName':'B'} => invalidSyntax: `name` is given twice;";
    assert_read(&ResourceType::user(), table);
}

#[test]
fn every_type_is_also_read_from_text() {
    let table = "
        {'ports':'8','weight':'2.50','bought':'2025-01-31T14:00:00+02:00','key':'AQI','tags':'a'}
            => {'ports':8,'weight':2.5,'bought':'2025-01-31T14:00:00+02:00','key':'AQI','tags':['a']};
        {'ports':8.0,'weight':'1e3'} => {'ports':8,'weight':1000};
        {'ports':8.5} => invalidValue: `ports` must be a whole number;
        {'ports':18446744073709551615} => invalidValue;
        {'weight':'NaN'} => invalidValue;
        {'bought':'2025-02-30'} => invalidValue;
        {'key':'not base64'} => invalidValue;";
    assert_read(&device(), table);
}

#[test]
fn reports_unknown_attributes_unless_they_are_blank() {
    let sent = body("{'urn:x:2.0:User':{'shoe':9},'hat':null,'name':{'pet':'Rex','car':''}}");
    let submission = Submission::read(&ResourceType::user(), &sent).unwrap();
    assert_eq!(submission.unknown, ["urn:x:2.0:User", "name.pet"]);
}

#[test]
fn a_body_must_be_one_scim_2_object_of_bounded_depth() {
    let deep = "[".repeat(10_000);
    for (text, expected) in [
        ("{}", "{}"),
        ("", "invalidSyntax: The body is not valid JSON"),
        ("{} {}", "invalidSyntax: The body is not valid JSON"),
        ("[]", "invalidSyntax: The body must be a JSON object"),
        (&deep, "invalidSyntax: The body is nested more than 128"),
        (
            r#"{"schemas":["urn:scim:schemas:core:1.0"]}"#,
            "invalidVers",
        ),
    ] {
        assert_outcome(parse_json(text).map(Json::Object), expected, excerpt(text));
    }
}
