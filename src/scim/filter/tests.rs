//! Tests of parsing, checking and evaluating filters. In the cases, `'` stands for a double quote.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::parser::{self, MAX_DEPTH, MAX_LITERAL, MAX_TERMS};
use super::syntax::{Literal, OPERATORS, PathSyntax};
use super::*;
use crate::scim::ResourceType;
use crate::scim::testing::{ENTERPRISE, device, resource, seeded};

const ADA: &str = "{'id':'u1', 'externalId':'Ada', 'userName':'Åda@Example.com', 'active':true, 'title':'a `b` (c)',
    'schemas':['urn:ietf:params:scim:schemas:core:2.0:User', 'ENT'], 'name':{'familyName':'King'},
    'meta':{'lastModified':'2025-01-31T12:00:00Z'}, 'manager':{'value':'u2'}, 'employeeNumber':'007',
    'emails':[{'value':'ada@work.example','type':'work','primary':true}, {'value':'ada@home.example','type':'home'}],
    'roles':[{'value':'Auditor','primary':true}]}";

fn parse(resource_type: &ResourceType, text: &str) -> Result<Filter, Error> {
    Filter::parse(
        resource_type,
        &text.replace('\'', "\"").replace("ENT", ENTERPRISE),
    )
}

/// Asserts that the resource matches each filter in `matching`, and none in `others`.
#[track_caller]
fn assert_matches(resource_type: &ResourceType, stored: &str, matching: &[&str], others: &[&str]) {
    let stored = resource(resource_type, stored);
    for text in matching.iter().chain(others) {
        let filter = parse(resource_type, text).unwrap_or_else(|error| panic!("{text}: {error}"));
        assert_eq!(
            filter.matches(&resource_type.attributes, &stored),
            matching.contains(text),
            "{text}"
        );
    }
}

#[test]
fn text_compares_by_the_case_rule_of_its_attribute() {
    let matching = [
        "USERNAME EQ 'åDA@example.COM'",
        "userName co 'A@EX'",
        "userName sw 'å'",
        "userName ew '.COM'",
        "name.familyName gt 'j'",
        "name.familyName ge 'KING'",
        "name.familyName lt 'l'",
        "name.familyName le 'king'",
        "externalId eq 'Ada'",
        "externalId ne 'ada'",
        "externalId lt 'a'",
        "userName co ''",
        r"title eq 'a \'b\' (c)'",
        r"userName sw '\u00c5'",
    ];
    let others = [
        "externalId eq 'ada'",
        "id eq 'U1'",
        "userName eq 'ada@example.com'",
        "userName eq ''",
        "userName co '%'",
        "name.familyName gt 'KING'",
        "name.familyName lt 'king'",
        "userName ne 'åda@example.com'",
    ];
    assert_matches(&ResourceType::user(), ADA, &matching, &others);
}

#[test]
fn an_absent_value_satisfies_only_negations() {
    let matching = [
        "nickName ne 'x'",
        "nickName eq null",
        "not (nickName pr)",
        "title ne null",
        "name pr",
        "emails pr",
        "name.givenName eq null",
        "name.givenName ne 'x'",
        "ims.value ne 'x'",
        "not (nickName lt 'z')",
    ];
    let others = [
        "nickName pr",
        "nickName lt 'z'",
        "nickName co ''",
        "nickName eq 'null'",
        "title eq null",
        "ims pr",
    ];
    assert_matches(&ResourceType::user(), ADA, &matching, &others);
}

#[test]
fn precedence_is_not_then_and_then_or() {
    let matching = [
        "id pr or ims pr and ims pr",
        "ims pr and ims pr or id pr",
        "NOT(ims pr)AND(id pr)",
        " ((id pr)) ",
    ];
    let others = [
        "(id pr or ims pr) and ims pr",
        "not (id pr) and ims pr",
        "not (ims pr or id pr)",
    ];
    assert_matches(&ResourceType::user(), ADA, &matching, &others);
}

#[test]
fn brackets_test_one_element_and_dots_test_any() {
    let matching = [
        "emails.type eq 'home' and emails.value co 'work'",
        "emails[type eq 'work' and value co 'work']",
        "emails[not (type eq 'work')]",
        "emails.type ne 'work'",
        "emails[type eq 'other' or primary eq true]",
        "emails[type eq 'home'] and emails[type eq 'work']",
        "name[familyName eq 'king']",
        "schemas eq 'ENT'",
    ];
    let others = [
        "emails[type eq 'home' and value co 'work']",
        "not (emails.type eq 'work')",
        "ims[not (type eq 'aim')]",
    ];
    assert_matches(&ResourceType::user(), ADA, &matching, &others);
}

#[test]
fn understands_what_clients_send() {
    let matching = [
        "emails[type eq 'work'].value eq 'ada@work.example'",
        "externalId eq Ada",
        "employeeNumber eq 007",
        "id eq 'u1' and manager eq 'u2'",
        "ENT:manager.value eq 'u2'",
        "emails eq 'ada@home.example'",
        "roles[primary eq 'True'].value eq 'auditor'",
        "active eq 'True'",
        "id eq'u1'",
        "urn:ietf:params:scim:schemas:core:2.0:User:name.familyName eq 'King'",
    ];
    let others = [
        "emails[type eq 'work'].value eq 'ada@home.example'",
        "manager eq 'u3'",
        "employeeNumber eq 7",
    ];
    assert_matches(&ResourceType::user(), ADA, &matching, &others);
    let matching = [
        "id eq 'g1' and members eq 'u1'",
        "members[value eq 'u1']",
        "members.value eq 'u1'",
    ];
    assert_matches(
        &ResourceType::group(),
        "{'id':'g1','members':[{'value':'u1'}]}",
        &matching,
        &["members eq 'u2'"],
    );
    assert_matches(
        &ResourceType::group(),
        "{'members':[]}",
        &["members eq null"],
        &["members pr"],
    );
}

#[test]
fn numbers_and_times_compare_by_value() {
    let stored = "{'ports':1000, 'weight':2.5, 'bought':'2025-01-31T14:00:00+02:00', 'tags':['a','B'], 'key':'AQI='}";
    let matching = [
        "ports gt 999.5",
        "ports eq 1000.0",
        "ports eq 1e3",
        "ports le 1e3",
        "ports gt 2",
        "ports eq '1000'",
        "weight lt 10",
        "weight gt -1",
        "bought eq '2025-01-31T12:00:00Z'",
        "bought lt '2025-01-31T13:00:00Z'",
        "bought lt '9999-12-31T23:59:59Z'",
        "tags eq 'b'",
        "tags ne 'a'",
        "tags[value sw 'A']",
        "key eq 'AQI='",
    ];
    let others = [
        "ports eq 'a3f1c2d4-0000-4000-8000-000000000000'",
        "ports gt 1e3",
        "weight eq 2",
        "key eq 'aqI='",
    ];
    assert_matches(&device(), stored, &matching, &others);
}

#[test]
fn errors_say_what_is_wrong_and_quote_no_value() {
    for (text, expected) in [
        ("", "expected an attribute name at character 1"),
        ("userName", "expected an operator"),
        ("userName = 'hunter2'", "after `userName` at character 10"),
        ("userName eq", "expected a value"),
        ("userName eq 'hunter2", "closing quote"),
        (
            "userName eq 'a' hunter2",
            "expected the end at character 17",
        ),
        ("id pr and", "expected an attribute name"),
        ("(id pr", "expected `)`"),
        ("emails[type eq 'work'", "expected `]`"),
        ("not id pr", "expected an operator"),
        ("usrName eq 'a'", "did you mean `userName`?"),
        ("id pr or not (shoe pr)", "User has no attribute `shoe`"),
        ("emails[kind eq 'a']", "no sub-attribute `kind`"),
        ("emails[type[value pr]]", "no elements to select"),
        ("title[value eq 'a']", "no elements to select"),
        ("name eq 'a'", "Compare a sub-attribute"),
        ("active gt true", "does not apply"),
        ("x509Certificates.value gt 'AQI='", "does not apply"),
        ("active eq 'hunter2'", "true or false"),
        ("meta.created gt 'hunter2'", "a date and time"),
        ("title gt null", "Only `eq` and `ne`"),
        ("password eq 'hunter2'", "cannot be used in a filter"),
        ("password pr", "cannot be used in a filter"),
    ] {
        let error = parse(&ResourceType::user(), text).unwrap_err();
        assert_eq!(error.kind, ErrorKind::InvalidFilter, "{text}");
        assert!(
            error.detail.contains(expected) && !error.detail.contains("hunter2"),
            "{text} gave {error}"
        );
    }
    assert!(parse(&device(), "os.pin sw '1'").is_err());
}

#[test]
fn limits_are_exact() {
    let nested = |depth| format!("{}id pr{}", "not (".repeat(depth), ")".repeat(depth));
    let chained = |terms| vec!["id pr"; terms].join(" or ");
    let long = |length| format!("id eq \"{}\"", "é".repeat(length));
    let cases = [
        (nested as fn(usize) -> String, MAX_DEPTH),
        (chained, MAX_TERMS),
        (long, MAX_LITERAL),
    ];
    for (text, limit) in cases {
        assert!(parser::filter(&text(limit)).is_ok());
        let message = parser::filter(&text(limit + 1)).unwrap_err().to_string();
        assert!(message.contains(&format!("more than {limit}")));
    }
}

#[test]
fn a_search_of_several_types_needs_only_one_to_know_each_name() {
    let syntax = Syntax::parse("userName pr or members pr").unwrap();
    let group = ResourceType::group();
    let mut checker = Checker::new(ErrorKind::InvalidFilter);
    checker.check(&ResourceType::user(), &syntax).unwrap();
    let for_groups = checker.check(&group, &syntax).unwrap();
    assert_eq!(checker.finish(), Ok(()));
    assert!(!for_groups.matches(
        &group.attributes,
        &resource(&group, "{'displayName':'Payroll'}")
    ));
}

fn name() -> impl Strategy<Value = String> {
    select(vec![
        "a",
        "name.givenName",
        "$ref",
        "urn:example:2.0:User:x-1",
        "not",
        "and",
        "or",
        "pr",
        "eq",
    ])
    .prop_map(str::to_owned)
}

fn syntax() -> impl Strategy<Value = Syntax> {
    let literal = prop_oneof![
        any::<String>().prop_map(Literal::Quoted),
        r#"["\\\]) \n\x00a]{0,5}"#.prop_map(Literal::Quoted),
        "true|null|and|-?[0-9]{1,3}|[a-zé@.]{1,6}".prop_map(Literal::Bare),
    ];
    let comparison = (name(), select(OPERATORS.to_vec()), literal)
        .prop_map(|(name, (_, operator), literal)| Syntax::Compare(name, operator, literal));
    prop_oneof![name().prop_map(Syntax::Present), comparison].prop_recursive(5, 24, 3, |inner| {
        prop_oneof![
            vec(inner.clone(), 2..4).prop_map(Syntax::And),
            vec(inner.clone(), 2..4).prop_map(Syntax::Or),
            inner.clone().prop_map(|inner| Syntax::Not(Box::new(inner))),
            (name(), inner).prop_map(|(name, inner)| Syntax::Within(name, Box::new(inner))),
        ]
    })
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn a_printed_filter_parses_to_itself(filter in syntax()) {
        prop_assert_eq!(parser::filter(&filter.to_string()), Ok(filter));
    }

    #[test]
    fn a_printed_path_parses_to_itself(
        attribute in name(),
        selector in proptest::option::of(syntax()),
        sub in proptest::option::of(name()),
    ) {
        // Without a selector, a sub-attribute is parsed as part of the attribute's name.
        let sub = if selector.is_some() { sub } else { None };
        let path = PathSyntax { attribute, selector, sub };
        prop_assert_eq!(parser::path(&path.to_string()), Ok(path));
    }
}
