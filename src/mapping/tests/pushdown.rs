//! Holds each plan against the filter itself, with a reference evaluator in place of a backend.

use std::cmp::Ordering;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::records::{TEXTS, held_user, sent_user};
use super::stored::Stored;
use super::*;
use crate::record::{
    ColumnCapabilities, Comparison, Condition, Datatype, Precision, Test, TypeCapabilities,
};
use crate::scim::filter::Filter;
use crate::scim::testing::seeded;
use crate::text::{self, timestamp};

/// `precisions` is dealt out over the tests of all cells. Without `typed`, every field is text, as in LDAP.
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
            let [
                presence,
                exact_equality,
                equality,
                substring,
                text_ordering,
                ordering,
                bits,
            ] = [(); 7].map(|()| next());
            let able = ColumnCapabilities {
                datatype,
                presence,
                exact_equality,
                equality,
                substring,
                text_ordering,
                ordering,
                bits,
                sorts: true,
            };
            cells.insert(Cell { field, column }, able);
        }
    }
    TypeCapabilities {
        combines: true,
        cells,
        ..TypeCapabilities::default()
    }
}

struct Backend<'a> {
    capabilities: &'a TypeCapabilities,
    record: &'a Record,
    /// Whether a test that may select too much selects everything.
    sloppy: bool,
}

impl Backend<'_> {
    fn selects(&self, condition: &Condition, row: Option<&Row>) -> bool {
        match condition {
            Condition::And(terms) => terms.iter().all(|term| self.selects(term, row)),
            Condition::Or(terms) => terms.iter().any(|term| self.selects(term, row)),
            Condition::Not(inner) => !self.selects(inner, row),
            Condition::KeyIn(keys) => keys.contains(&self.record.key),
            Condition::AnyRow(field, inner) => self
                .record
                .rows(*field)
                .iter()
                .any(|row| self.selects(inner, Some(row))),
            Condition::Test(cell, test) => match self.capabilities.precision(*cell, test) {
                Precision::Unsupported => panic!("the backend cannot do {test:?}"),
                Precision::Superset if self.sloppy => true,
                _ => self.passes(*cell, test, row),
            },
        }
    }

    fn passes(&self, cell: Cell, test: &Test, row: Option<&Row>) -> bool {
        let links = self.record.links(cell.field);
        let held = cell.column.map_or(self.record.value(cell.field), |column| {
            row.unwrap()[column].as_ref()
        });
        match (test, held.map(Scalar::text)) {
            (Test::Present, held) => held.is_some() || !links.is_empty(),
            (Test::LinksTo(wanted), _) => links.iter().any(|linked| wanted.contains(&linked.link)),
            (_, None) => false,
            (Test::HasBit(mask), Some(held)) => {
                held.parse::<i64>().unwrap().cast_unsigned() & mask != 0
            }
            (
                Test::Compare {
                    comparison,
                    value,
                    fold_case,
                },
                Some(held),
            ) => compares(
                &if *fold_case {
                    text::fold(&held)
                } else {
                    held.clone()
                },
                *comparison,
                value,
            ),
        }
    }
}

fn compares(held: &str, comparison: Comparison, value: &Scalar) -> bool {
    let operand = value.text();
    let ordering: Ordering = match value {
        Scalar::Number(number) => held
            .parse::<f64>()
            .unwrap()
            .total_cmp(&number.as_f64().unwrap()),
        Scalar::Time(time) if held.starts_with("9999") => i64::MAX.cmp(&time.as_second()),
        Scalar::Time(time) => timestamp::parse(held).unwrap().cmp(time),
        _ => held.cmp(&operand),
    };
    match comparison {
        Comparison::Equal => ordering.is_eq(),
        Comparison::Contains => held.contains(&*operand),
        Comparison::StartsWith => held.starts_with(&*operand),
        Comparison::EndsWith => held.ends_with(&*operand),
        Comparison::Greater => ordering.is_gt(),
        Comparison::GreaterOrEqual => ordering.is_ge(),
        Comparison::Less => ordering.is_lt(),
        Comparison::LessOrEqual => ordering.is_le(),
    }
}

/// Plans, answers the open questions from `users`, and plans again. Gives the condition and whether it is exact.
fn plan(
    mapping: &Mapping,
    filter: &Filter,
    capabilities: &TypeCapabilities,
    users: &[Stored],
) -> (Condition, bool) {
    let mut facts = LookupResults::default();
    mapping.plan(USER, filter, capabilities, &mut facts);
    for question in std::mem::take(&mut facts.pending) {
        let (type_id, keys): (ResourceTypeId, Vec<Key>) = match &question {
            PlannerLookup::Identity(type_id, id) | PlannerLookup::Nested(type_id, id) => (
                *type_id,
                mapping.resources[*type_id]
                    .ids
                    .key_of(id)
                    .into_iter()
                    .collect(),
            ),
            PlannerLookup::Kept(type_id, term) => {
                let holders = users.iter().filter(|user| {
                    mapping.resources[*type_id]
                        .index_entries(&user.kept)
                        .contains(term)
                });
                (
                    *type_id,
                    holders.map(|user| user.record.key.clone()).collect(),
                )
            }
        };
        facts.results.insert(
            question,
            Some(
                keys.into_iter()
                    .map(|key| RecordRef { type_id, key })
                    .collect(),
            ),
        );
    }
    let plan = mapping.plan(USER, filter, capabilities, &mut facts);
    assert!(facts.pending.is_empty(), "{:?}", facts.pending);
    (plan.condition, plan.exact)
}

fn check(
    mapping: &Mapping,
    mut users: Vec<Stored>,
    filters: &[String],
    capabilities: &TypeCapabilities,
) -> Result<(), TestCaseError> {
    let user = &mapping.resources[USER];
    users
        .iter_mut()
        .enumerate()
        .for_each(|(key, stored)| stored.record.key = Key(key.to_string()));
    let shown: Vec<Object> = users.iter().map(Stored::shown).collect();
    for text in filters {
        let filter = Filter::parse(&user.resource_type, text).unwrap();
        let (condition, exact) = plan(mapping, &filter, capabilities, &users);
        for (stored, resource) in users.iter().zip(&shown) {
            let matches = filter.matches(user.attributes(), resource);
            for sloppy in [false, true] {
                let selected = Backend {
                    capabilities,
                    record: &stored.record,
                    sloppy,
                }
                .selects(&condition, None);
                prop_assert!(
                    selected == matches || selected && !exact,
                    "{text} became {condition:?} on {stored:?}"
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
        held in vec(held_user(), 8), filters in filters(), precisions in precisions(), typed: bool,
    ) {
        let users = held.iter().map(Stored::new).collect();
        check(&IGNORING, users, &filters, &capabilities(&IGNORING, &precisions, typed))?;
    }

    #[test]
    fn kept_data_is_found_also_after_the_backend_has_changed(
        histories in vec((held_user(), proptest::option::of(sent_user()), proptest::option::of(held_user())), 3),
        filters in filters(), precisions in precisions(), typed: bool,
    ) {
        let users = histories.iter().map(|(held, sent, drift)| {
            let mut stored = Stored::new(held);
            sent.iter().for_each(|sent| drop(stored.write(&sent.to_string())));
            drift.iter().for_each(|fields| stored.drift(fields));
            stored
        });
        check(&KEEPING, users.collect(), &filters, &capabilities(&KEEPING, &precisions, typed))?;
    }
}

/// Selecting everything would satisfy the properties above.
#[test]
fn the_lookups_of_clients_reach_the_backend() {
    let mut capabilities = capabilities(&IGNORING, &[Precision::Exact], true);
    let stranger = record(
        &IGNORING,
        USER,
        &json("{'login':'bo','title':'x','mail':'b','status':'A','grade':'C'}"),
    );
    let mut planned = |text: &str, combines| {
        capabilities.combines = combines;
        let filter = Filter::parse(
            &IGNORING.resources[USER].resource_type,
            &text.replace('\'', "\""),
        )
        .unwrap();
        let (condition, exact) = plan(&IGNORING, &filter, &capabilities, &[]);
        assert!(
            !Backend {
                capabilities: &capabilities,
                record: &stranger,
                sloppy: false
            }
            .selects(&condition, None),
            "{text}"
        );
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
        assert!(planned(text, true) && !planned(text, false), "{text}");
    }
    for text in [
        "userName eq 'ada@x'",
        "grade eq 'Senior'",
        "hired ge '2025-01-31'",
        "name.formatted co 'a' and floor pr",
    ] {
        assert!(!planned(text, true), "{text}");
    }
}
