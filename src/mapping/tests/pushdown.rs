//! Checks that each plan agrees with its filter, with a reference evaluator in place of a backend.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::generators::{TEXTS, backend_user, sent_user};
use super::reference_backend::ReferenceBackend;
use super::stored::TestUser;
use super::*;
use crate::mapping::pushdown::Plan;
use crate::record::{ColumnCapabilities, Datatype, Precision, TypeCapabilities};
use crate::scim::filter::Filter;
use crate::scim::testing::seeded;

/// Cycles through `precisions` for the tests of all cells. Without `typed`, every field is text, as
/// in LDAP.
fn capabilities(mapping: &Mapping, precisions: &[Precision], typed: bool) -> TypeCapabilities {
    let mut precisions = precisions.iter().copied().cycle();
    let mut next = || precisions.next().unwrap();
    let mut cells = std::collections::HashMap::new();
    for (field, layout) in mapping.layouts[USER].fields.iter_enumerated() {
        let datatype = match layout.name.as_str() {
            "flags" | "floor" | "seen" if typed => Datatype::Integer,
            "rate" if typed => Datatype::Decimal,
            "updated" if typed => Datatype::Time,
            _ => Datatype::Text,
        };
        for column in [None, Some(0), Some(1), Some(2)] {
            let capabilities = ColumnCapabilities {
                datatype,
                presence: next(),
                exact_equality: next(),
                equality: next(),
                collated_equality: Precision::Unsupported,
                substring: next(),
                text_ordering: next(),
                ordering: next(),
                bits: next(),
                is_sortable: true,
            };
            cells.insert(Cell { field, column }, capabilities);
        }
    }
    TypeCapabilities {
        supports_boolean_logic: true,
        cells,
        ..TypeCapabilities::default()
    }
}

/// Plans, resolves the pending lookups from `users`, and plans again.
fn plan(
    mapping: &Mapping,
    filter: &Filter,
    capabilities: &TypeCapabilities,
    users: &[TestUser],
) -> Plan {
    let mut lookups = LookupResults::default();
    mapping.plan(USER, filter, capabilities, &mut lookups);
    for lookup in std::mem::take(&mut lookups.pending) {
        let records = resolve(mapping, &lookup, users);
        lookups.results.insert(lookup, Some(records));
    }

    let plan = mapping.plan(USER, filter, capabilities, &mut lookups);
    assert!(lookups.pending.is_empty(), "{:?}", lookups.pending);
    plan
}

fn resolve(mapping: &Mapping, lookup: &PlannerLookup, users: &[TestUser]) -> Vec<RecordRef> {
    match *lookup {
        PlannerLookup::Id(type_id, ref id) | PlannerLookup::Nested(type_id, ref id) => {
            let key = mapping.resources[type_id].ids.key_of(id);
            Vec::from_iter(key.map(|key| RecordRef { type_id, key }))
        }
        PlannerLookup::StoredAttribute(type_id, ref entry) => {
            let resource = &mapping.resources[type_id];
            users
                .iter()
                .filter(|user| resource.index_entries(&user.stored).contains(entry))
                .map(|user| RecordRef {
                    type_id,
                    key: user.record.key.clone(),
                })
                .collect()
        }
    }
}

/// Each plan must select every user that its filter matches and, if it is exact, no others.
fn check(
    mapping: &Mapping,
    mut users: Vec<TestUser>,
    filters: &[String],
    capabilities: &TypeCapabilities,
) -> Result<(), TestCaseError> {
    let resource_type = &mapping.resources[USER].resource_type;
    for (key, user) in users.iter_mut().enumerate() {
        user.record.key = Key(key.to_string());
    }
    let shown: Vec<Object> = users.iter().map(TestUser::shown).collect();

    for text in filters {
        let filter = Filter::parse(resource_type, text).unwrap();
        let Plan { condition, exact } = plan(mapping, &filter, capabilities, &users);
        for (user, resource) in users.iter().zip(&shown) {
            let matches = filter.matches(&resource_type.attributes, resource);
            for widens in [false, true] {
                let backend = ReferenceBackend {
                    capabilities,
                    record: &user.record,
                    widens,
                };
                let selected = backend.selects(&condition, None);
                prop_assert!(
                    selected == matches || selected && !exact,
                    "{text} became {condition:?} on {user:?}"
                );
            }
        }
    }
    Ok(())
}

fn comparison(
    names: &'static str,
    operators: &'static str,
    values: &'static [&'static str],
) -> BoxedStrategy<String> {
    let words = |list: &'static str| select(list.split(' ').collect::<Vec<_>>());
    let text = |(name, operator, value)| match operator {
        "pr" => format!("{name} pr"),
        _ => format!("{name} {operator} \"{value}\""),
    };
    (words(names), words(operators), select(values))
        .prop_map(text)
        .boxed()
}

fn combined(leaf: impl Strategy<Value = String> + 'static) -> impl Strategy<Value = String> {
    leaf.prop_recursive(2, 4, 2, |inner| {
        prop_oneof![
            inner.clone().prop_map(|inner| format!("not ({inner})")),
            (inner.clone(), select(vec!["and", "or"]), inner)
                .prop_map(|(a, word, b)| format!("({a}) {word} ({b})")),
        ]
    })
}

fn filters() -> impl Strategy<Value = Vec<String>> {
    const ANY: &str = "eq eq eq ne pr co sw ew gt ge lt le";
    const ORDER: &str = "eq ne pr gt ge lt le";
    const TIMES: &[&str] = &[
        "2025-01-31T00:00:00Z",
        "2025-01-31T12:00:00Z",
        "2025-01-31T12:00:00.5Z",
        "2025-02-01T02:00:00+02:00",
        "1969-12-31T23:59:59.5Z",
        "9999-12-31T00:00:00Z",
    ];
    let element = prop_oneof![
        comparison("value", ANY, TEXTS),
        comparison("display", "eq pr", TEXTS),
        comparison("type", "eq ne pr", &["work", "HOME", "mobile", "app"]),
        comparison("primary", "eq ne pr", &["true", "false"]),
    ];
    let within = (
        select(vec!["emails", "phoneNumbers", "roles", "ims"]),
        combined(element),
    );
    let leaf = prop_oneof![
        4 => within.prop_map(|(name, inner)| format!("{name}[{inner}]")),
        3 => comparison("externalId title nickName displayName", ANY, TEXTS),
        2 => comparison("name.givenName name.familyName name.formatted", ANY, TEXTS),
        2 => comparison("emails roles tags addresses.locality badges.issuer name.middleName", ANY, TEXTS),
        1 => comparison("title name.familyName tags locale", ANY, &["", "en"]),
        1 => comparison("name addresses badges meta schemas", "pr", TEXTS),
        1 => comparison("userName", ANY, &["a@x", "AB@X", "bé@x", "a@y", "ab"]),
        1 => comparison("userType grade", ANY, &["employee", "Contractor", "Senior", "junior", "Other"]),
        2 => comparison("active locked remote licensed", "eq ne pr", &["true", "false"]),
        1 => comparison("floor rate", ORDER, &["2", "2.5", "10", "-1"]),
        2 => comparison("hired seen meta.lastModified meta.created", ORDER, TIMES),
        1 => comparison("born", ANY, &["2025-01-31", "2024"]),
        2 => comparison("id manager groups", "eq eq ne pr sw", &["1", "2", "group-1"]),
        1 => comparison("groups.type meta.resourceType", "eq ne", &["direct", "User"]),
    ];
    vec(combined(leaf), 20)
}

fn precisions() -> impl Strategy<Value = Vec<Precision>> {
    let any = select(vec![
        Precision::Exact,
        Precision::Exact,
        Precision::Superset,
        Precision::Unsupported,
    ]);
    prop_oneof![Just(vec![Precision::Exact]), vec(any, 1..12)]
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 0, ..seeded(200) })]

    #[test]
    fn a_pushed_down_filter_selects_what_the_filter_matches(
        records in vec(backend_user(), 8), filters in filters(), precisions in precisions(), typed: bool,
    ) {
        let users = records.iter().map(TestUser::new).collect();
        check(&IGNORING, users, &filters, &capabilities(&IGNORING, &precisions, typed))?;
    }

    #[test]
    fn kept_data_is_found_also_after_the_backend_has_changed(
        histories in vec((backend_user(), proptest::option::of(sent_user()), proptest::option::of(backend_user())), 3),
        filters in filters(), precisions in precisions(), typed: bool,
    ) {
        let users = histories.iter().map(|(fields, sent, drift)| {
            let mut user = TestUser::new(fields);
            if let Some(sent) = sent {
                user.write(&sent.to_string());
            }
            if let Some(fields) = drift {
                user.drift(fields);
            }
            user
        });
        check(&KEEPING, users.collect(), &filters, &capabilities(&KEEPING, &precisions, typed))?;
    }
}

/// A plan that selects everything would satisfy the properties above, so this checks that typical
/// filters do narrow the search.
#[test]
fn the_lookups_of_clients_reach_the_backend() {
    let mut capabilities = capabilities(&IGNORING, &[Precision::Exact], true);
    let other_user = record(
        &IGNORING,
        USER,
        &json("{'login':'bo','title':'x','mail':'b','status':'A','grade':'C'}"),
    );
    let mut is_exact = |text: &str, combines| {
        capabilities.supports_boolean_logic = combines;
        let filter = Filter::parse(
            &IGNORING.resources[USER].resource_type,
            &text.replace('\'', "\""),
        )
        .unwrap();
        let Plan { condition, exact } = plan(&IGNORING, &filter, &capabilities, &[]);
        let backend = ReferenceBackend {
            capabilities: &capabilities,
            record: &other_user,
            widens: false,
        };
        assert!(!backend.selects(&condition, None), "{text}");
        exact
    };
    for text in [
        "externalId eq 'a'",
        "title sw 'a'",
        "active eq false",
        "locked eq true and remote eq true",
        "floor gt 1",
        "emails[type eq 'work'].value eq 'a'",
        "phoneNumbers[type eq 'mobile' and value co '1']",
        "groups eq 'group-1'",
        "id eq '1' and manager eq '2'",
        "meta.lastModified gt '2025-01-31T00:00:00Z'",
        "not (title pr)",
    ] {
        assert!(is_exact(text, true) && !is_exact(text, false), "{text}");
    }
    for text in [
        "userName eq 'ada@x'",
        "grade eq 'Senior'",
        "hired ge '2025-01-31'",
        "name.formatted co 'a' and floor pr",
    ] {
        assert!(!is_exact(text, true), "{text}");
    }
}
