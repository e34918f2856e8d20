//! Tests of bulk scheduling, against a fake service.

use std::sync::LazyLock;

use super::*;
use crate::scim::ErrorKind;
use crate::scim::testing::{body, json};

fn type_at(path: &str) -> Option<&'static ResourceType> {
    static TYPES: LazyLock<[ResourceType; 2]> =
        LazyLock::new(|| [ResourceType::user(), ResourceType::group()]);
    TYPES.iter().find(|it| path.contains(&it.endpoint))
}

/// Runs a job against a fake service, which numbers the resources that it creates and fails the
/// calls at the positions in `failing`. Returns the calls made, and the status of each operation.
fn run(request: &str, failing: &[usize]) -> (Vec<String>, Vec<String>) {
    let mut job = Job::read(&body(request), 10, type_at).unwrap();
    let mut calls = Vec::new();
    while let Some(call) = job.next_call() {
        job.finish(call.and_then(|call| execute(call, &mut calls, failing)));
    }

    let response = job.into_response("");
    let statuses = response["Operations"]
        .as_array()
        .unwrap()
        .iter()
        .map(|result| result["status"].as_str().unwrap());
    (calls, statuses.map(str::to_owned).collect())
}

/// Records a call in `calls`, and answers it as the fake service.
fn execute(call: Call, calls: &mut Vec<String>, failing: &[usize]) -> Result<Success, Error> {
    let position = calls.len();
    let data = Json::Object(call.data)
        .to_string()
        .replace("\\\"", "`")
        .replace('"', "'");
    calls.push(format!("{:?} {} {data}", call.method, call.path));

    if failing.contains(&position) {
        return Err(InvalidValue.with_detail("No."));
    }
    let status = match call.method {
        Method::Post => 201,
        _ => 200,
    };
    Ok(Success {
        status,
        id: (position + 1).to_string(),
        location: String::new(),
        version: None,
    })
}

const CYCLE: &str = "'Operations':[
    {'method':'POST','path':'/Groups','bulkId':'a','data':{'displayName':'A','members':[{'value':'bulkId:b'}]}},
    {'method':'POST','path':'/Groups','bulkId':'b','data':{'displayName':'B','members':[{'value':'bulkId:a'}]}}]";

#[test]
fn an_operation_waits_for_its_references_and_blocks_later_ones_on_its_resource() {
    let request = "{'Operations':[
        {'method':'patch','path':'/Groups/g','data':[{'op':'remove','path':'members[value eq `bulkId:a`]'}]},
        {'method':'DELETE','path':'/Groups/g'},
        {'method':'PUT','path':'/Users/bulkId:a','data':{'title':'bulkId:none','manager':'bulkId:a'}},
        {'method':'POST','path':'/Users','bulkId':'a','data':{}}]}";
    let (calls, statuses) = run(request, &[]);
    let expected = [
        "Post /Users {}",
        "Patch /Groups/g {'Operations':[{'op':'remove','path':'members[value eq `1`]'}]}",
        "Delete /Groups/g {}",
        "Put /Users/1 {'title':'bulkId:none','manager':'1'}",
    ];
    assert_eq!(calls, expected);
    assert_eq!(statuses, ["200", "200", "200", "201"]);
}

#[test]
fn circular_references_are_added_by_a_later_patch() {
    let (calls, statuses) = run(&format!("{{{CYCLE}}}"), &[]);
    let expected = [
        "Post /Groups {'displayName':'B','members':[]}",
        "Post /Groups {'displayName':'A','members':[{'value':'1'}]}",
        "Patch /Groups/1 {'Operations':[{'op':'add','value':{'members':[{'value':'2'}]}}]}",
    ];
    assert_eq!(calls, expected);
    assert_eq!(statuses, ["201", "201"]);
}

#[test]
fn a_partly_created_resource_is_deleted_if_its_cycle_fails() {
    for limit in ["", "'failOnErrors':1,"] {
        let (calls, statuses) = run(&format!("{{{limit}{CYCLE}}}"), &[1]);
        assert_eq!(calls[2..], ["Delete /Groups/1 {}"]);
        assert_eq!(statuses, ["400", "409"]);
    }
}

#[test]
fn an_unresolvable_reference_fails_its_operation() {
    let request = "{'Operations':[
        {'method':'POST','path':'/Users','bulkId':'a','data':{}},
        {'method':'PUT','path':'/Groups/g','data':{'members':[{'value':'bulkId:a'}]}},
        {'method':'PUT','path':'/Groups/h','data':{'members':[{'value':'bulkId:none'}]}}]}";
    let (calls, statuses) = run(request, &[0]);
    assert_eq!(calls, ["Post /Users {}"]);
    assert_eq!(statuses, ["400", "409", "409"]);
}

#[test]
fn malformed_operations_fail_individually_until_fail_on_errors() {
    let operations = "'Operations':[7, {'method':'GET','path':'/Users'}, {'method':'POST','path':'/Users','data':{}},
        {'method':'PUT','path':'/Users/1'}, {'method':'DELETE'}, {'method':'DELETE','path':'/Users/1','version':1},
        {'method':'POST','path':'/Users','bulkId':'a','data':{}},
            {'method':'POST','path':'/Users','bulkId':'a','data':{}}]";
    assert_eq!(
        run(&format!("{{{operations}}}"), &[]).1,
        ["400", "400", "400", "400", "400", "400", "201", "400"]
    );
    assert_eq!(
        run(&format!("{{'failOnErrors':2,{operations}}}"), &[]),
        (vec![], vec!["400".to_owned(); 2])
    );
}

#[test]
fn a_failure_is_reported_with_its_location_and_error() {
    let request = body("{'Operations':[{'method':'delete','path':'/Users/1','version':'v'}]}");
    let mut job = Job::read(&request, 1, type_at).unwrap();
    let call = job.next_call().unwrap().unwrap();
    assert_eq!(call.version.as_deref(), Some("v"));

    let error = ErrorKind::NotFound.with_detail("Gone.");
    job.finish(Err(error.clone()));
    let mut expected = json("{'method':'DELETE','location':'https://x/Users/1','status':'404'}");
    expected["response"] = error.to_json();
    assert_eq!(job.into_response("https://x")["Operations"][0], expected);
}

#[test]
fn a_malformed_or_oversized_request_is_refused_whole() {
    for (request, kind) in [
        ("{}", InvalidSyntax),
        ("{'Operations':[],'failOnErrors':-1}", InvalidValue),
        ("{'Operations':[{},{}]}", ErrorKind::TooLarge),
    ] {
        assert_eq!(
            Job::read(&body(request), 1, type_at)
                .err()
                .map(|error| error.kind),
            Some(kind),
            "{request}"
        );
    }
}
