//! Generated filters and sorts must give the model's answer, however much of them the backend
//! evaluates.

use super::model::{Attribute, Filter, Generator};
use super::{Fixture, Person};
use crate::support::reply::texts;
use crate::support::{Site, sorted};

const PEOPLE: usize = 48;
const FILTERS: usize = 400;

fn populated(backend: &dyn Fixture) -> (Site, Generator) {
    let generator = Generator::new(backend.capabilities(), PEOPLE);
    for person in &generator.people {
        backend.seed(person);
    }
    (backend.tenant().uncached().serve(), generator)
}

fn logins_matching(filter: &Filter, people: &[Person]) -> Vec<String> {
    sorted(
        people
            .iter()
            .filter(|person| filter.matches(person))
            .map(|person| person.login.clone()),
    )
}

pub fn generated_filters_select_what_the_model_selects(backend: &dyn Fixture) {
    let (site, mut generator) = populated(backend);
    let mut selective = 0;
    for round in 0..FILTERS {
        let filter = generator.filter(round % 4);
        let wanted = logins_matching(&filter, &generator.people);
        let page = site.list(
            "/Users",
            &[("filter", &filter.to_string()), ("attributes", "userName")],
        );
        assert_eq!(sorted(page.texts("userName")), wanted, "{filter}");
        assert_eq!(page.total, wanted.len(), "{filter}");
        if (1..PEOPLE).contains(&wanted.len()) {
            selective += 1;
        }
    }
    assert!(
        selective > FILTERS / 2,
        "only {selective} filters matched some people but not all"
    );
}

pub fn generated_sorts_page_in_the_order_of_the_model(backend: &dyn Fixture) {
    let (site, mut generator) = populated(backend);
    // Not by phone number: the backend chooses which of several numbers comes first.
    let attributes = generator
        .attributes()
        .into_iter()
        .filter(|attribute| *attribute != Attribute::Phone);
    for attribute in attributes.map(Some).chain([None]) {
        for (order, is_filtered) in [
            ("ascending", false),
            ("descending", false),
            ("ascending", true),
            ("descending", true),
        ] {
            let filter = if is_filtered {
                generator.filter(1)
            } else {
                Filter::Present(Attribute::UserName)
            };
            let text = filter.to_string();
            let mut query = vec![("count", "11"), ("attributes", "userName")];
            if is_filtered {
                query.push(("filter", &text));
            }
            if let Some(attribute) = attribute {
                query.extend([("sortBy", attribute.path()), ("sortOrder", order)]);
            }

            let logins = texts(&site.all_by_index("/Users", &query), "userName");
            assert_eq!(
                sorted(logins.clone()),
                logins_matching(&filter, &generator.people),
                "{query:?}"
            );
            assert_eq!(
                texts(&site.all_by_cursor("/Users", &query), "userName"),
                logins,
                "{query:?}"
            );

            let person = |login: &String| {
                generator
                    .people
                    .iter()
                    .find(|person| person.login == *login)
                    .unwrap()
            };
            let mut keys: Vec<_> = logins
                .iter()
                .map(|login| attribute.map(|by| by.sort_key(person(login))))
                .collect();
            if order == "descending" {
                keys.reverse();
            }
            assert!(keys.is_sorted(), "{query:?} gave {keys:?}");
        }
    }
}

pub fn putting_back_what_was_read_changes_nothing(backend: &dyn Fixture) {
    let (site, _) = populated(backend);
    let before = backend.snapshot();
    let users = site.all_by_index("/Users", &[]);
    assert_eq!(users.len(), PEOPLE);
    for user in users {
        assert_eq!(site.put(&user.path(), &user).expect(200).resource(), user);
    }
    assert_eq!(backend.snapshot(), before);
}
