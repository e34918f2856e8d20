//! A generator of users and filters, and a reference model of RFC 7644 §3.4.2 that shares no code
//! with the gateway.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::{Capabilities, Person};
use crate::support::{json, sorted};

/// The pieces of generated text: letters that collations confuse, the wildcards and escapes of
/// LIKE, GLOB and LDAP, and the first and last ASCII letters.
const PIECES: [&str; 30] = [
    "a", "A", "ann", "Ann", "b", "Z", "z", "e", "é", "É", "ä", "Ä", "ß", "ss", "Σ", "σ", "李",
    "😀", "%", "_", "*", "?", "[", "]", "\\", "!", "'", "1", "10", "a b",
];
const OPERATORS: [&str; 9] = ["eq", "ne", "co", "sw", "ew", "gt", "ge", "lt", "le"];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Attribute {
    UserName,
    FamilyName,
    Title,
    Email,
    Phone,
    ExternalId,
}

impl Attribute {
    pub fn path(self) -> &'static str {
        match self {
            Self::UserName => "userName",
            Self::FamilyName => "name.familyName",
            Self::Title => "title",
            Self::Email => "emails.value",
            Self::Phone => "phoneNumbers.value",
            Self::ExternalId => "externalId",
        }
    }

    fn values(self, person: &Person) -> Vec<&String> {
        let values = match self {
            Self::UserName => std::slice::from_ref(&person.login),
            Self::FamilyName => person.family.as_slice(),
            Self::Title => person.title.as_slice(),
            Self::Email => person.email.as_slice(),
            Self::Phone => &person.phones,
            Self::ExternalId => person.external_id.as_slice(),
        };
        values.iter().filter(|text| !text.is_empty()).collect()
    }

    fn comparable(self, text: &str) -> String {
        if self == Self::ExternalId {
            text.to_owned()
        } else {
            text.chars().flat_map(char::to_lowercase).collect()
        }
    }

    /// Returns the key of an ascending sort, in which users without a value come last.
    pub fn sort_key(self, person: &Person) -> (bool, String) {
        self.values(person)
            .first()
            .map_or((true, String::new()), |text| (false, self.comparable(text)))
    }
}

#[derive(Debug)]
pub enum Filter {
    Compare(Attribute, &'static str, String),
    Present(Attribute),
    Active(bool),
    /// A value filter: a single phone number must pass both comparisons.
    OnePhone([(&'static str, String); 2]),
    Not(Box<Filter>),
    And(Box<[Filter; 2]>),
    Or(Box<[Filter; 2]>),
}

impl Filter {
    pub fn matches(&self, person: &Person) -> bool {
        match self {
            Self::Compare(attribute, operator, operand) => {
                let values = attribute.values(person);
                if values.is_empty() {
                    return *operator == "ne";
                }
                values
                    .iter()
                    .any(|value| compare(*attribute, value, operator, operand))
            }
            Self::Present(attribute) => !attribute.values(person).is_empty(),
            Self::Active(active) => person.active == *active,
            Self::OnePhone(tests) => person.phones.iter().any(|phone| {
                tests
                    .iter()
                    .all(|(operator, operand)| compare(Attribute::Phone, phone, operator, operand))
            }),
            Self::Not(inner) => !inner.matches(person),
            Self::And(terms) => terms.iter().all(|term| term.matches(person)),
            Self::Or(terms) => terms.iter().any(|term| term.matches(person)),
        }
    }
}

fn compare(attribute: Attribute, value: &str, operator: &str, operand: &str) -> bool {
    let value = attribute.comparable(value);
    let operand = attribute.comparable(operand);
    // Spaces around a unique name, or doubled in it, do not make another name.
    if attribute == Attribute::UserName && matches!(operator, "eq" | "ne") {
        let is_same = value.split_whitespace().eq(operand.split_whitespace());
        return is_same == (operator == "eq");
    }
    match operator {
        "eq" => value == operand,
        "ne" => value != operand,
        "co" => value.contains(&operand),
        "sw" => value.starts_with(&operand),
        "ew" => value.ends_with(&operand),
        "gt" => value > operand,
        "ge" => value >= operand,
        "lt" => value < operand,
        "le" => value <= operand,
        other => panic!("{other} is no operator"),
    }
}

impl std::fmt::Display for Filter {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Compare(attribute, operator, text) => {
                write!(out, "{} {operator} {}", attribute.path(), json!(text))
            }
            Self::Present(attribute) => write!(out, "{} pr", attribute.path()),
            Self::Active(active) => write!(out, "active eq {active}"),
            Self::OnePhone(tests) => {
                let [one, other] = tests
                    .each_ref()
                    .map(|(operator, text)| format!("value {operator} {}", json!(text)));
                write!(out, "phoneNumbers[{one} and {other}]")
            }
            Self::Not(inner) => write!(out, "not ({inner})"),
            Self::And(terms) => write!(out, "({} and {})", terms[0], terms[1]),
            Self::Or(terms) => write!(out, "({} or {})", terms[0], terms[1]),
        }
    }
}

pub struct Generator {
    random: StdRng,
    capabilities: Capabilities,
    pub people: Vec<Person>,
}

impl Generator {
    /// Uses a fixed seed, unless `SCIMGATE_TEST_SEED` gives another.
    pub fn new(capabilities: Capabilities, people: usize) -> Self {
        let seed = std::env::var("SCIMGATE_TEST_SEED").map_or(7644, |seed| seed.parse().unwrap());
        let mut generator = Self {
            random: StdRng::seed_from_u64(seed),
            capabilities,
            people: Vec::new(),
        };
        generator.people = (0..people).map(|number| generator.person(number)).collect();
        generator
    }

    pub fn attributes(&self) -> Vec<Attribute> {
        use Attribute::{Email, ExternalId, FamilyName, Phone, Title, UserName};
        let mut attributes = vec![UserName, FamilyName, Title, Email, Phone];
        if self.capabilities.external_ids {
            attributes.push(ExternalId);
        }
        attributes
    }

    pub fn filter(&mut self, depth: usize) -> Filter {
        let attribute = *self.attributes().choose(&mut self.random).unwrap();
        // The first 12 choices are leaves.
        let choices = if depth == 0 { 12 } else { 30 };
        match self.random.random_range(0..choices) {
            0 => Filter::Present(attribute),
            1 => Filter::Active(self.random.random()),
            2 => Filter::OnePhone([(); 2].map(|()| self.comparison(Attribute::Phone))),
            3..12 => {
                let (operator, operand) = self.comparison(attribute);
                Filter::Compare(attribute, operator, operand)
            }
            12..18 => Filter::Not(Box::new(self.filter(depth - 1))),
            18..24 => Filter::And(Box::new([(); 2].map(|()| self.filter(depth - 1)))),
            _ => Filter::Or(Box::new([(); 2].map(|()| self.filter(depth - 1)))),
        }
    }

    /// Picks an operator and an operand. The operand is usually a user's value, or close to one.
    fn comparison(&mut self, attribute: Attribute) -> (&'static str, String) {
        let values: Vec<&String> = self
            .people
            .iter()
            .flat_map(|person| attribute.values(person))
            .collect();
        let value = (*values.choose(&mut self.random).unwrap()).clone();
        let operand = match self.random.random_range(0..8) {
            0 => value.to_uppercase(),
            1 => format!("{value} "),
            2 => value.trim_end().to_owned(),
            3 => value.chars().take(1).collect(),
            4 => self.pick(&PIECES).to_owned(),
            // The last is the placeholder of an absent family name.
            5 => self.pick(&["%", "_", "*", "", " ", "?"]).to_owned(),
            _ => value,
        };
        (self.pick(&OPERATORS), operand)
    }

    fn person(&mut self, number: usize) -> Person {
        let max_phones = if self.capabilities.several_phones {
            3
        } else {
            1
        };
        let phone_count = self.random.random_range(0..=max_phones);
        let mut phones =
            sorted((0..phone_count).map(|_| format!("555 {}", self.random.random_range(0..25))));
        phones.dedup();

        let mut external_id = self.optional_text();
        if !self.capabilities.external_ids {
            external_id = None;
        }
        // The fixtures store `?` for an absent family name.
        let family = self.optional_text().filter(|family| family != "?");
        let title = self.optional_text();
        let email = if self.random.random_bool(0.7) {
            Some(format!(
                "{}@example.com",
                self.pick(&["a", "A", "a_b", "Z"])
            ))
        } else {
            None
        };
        let active = self.random.random();
        let login = format!("{}-{number}", self.text());

        Person {
            external_id,
            family,
            title,
            email,
            phones,
            active,
            ..Person::named(&login)
        }
    }

    fn optional_text(&mut self) -> Option<String> {
        match self.random.random_range(0..12) {
            0 | 1 => None,
            2 if self.capabilities.empty_text => Some(String::new()),
            3 | 4 if self.capabilities.trailing_spaces => Some(self.text() + " "),
            _ => Some(self.text()),
        }
    }

    fn text(&mut self) -> String {
        (0..self.random.random_range(1..=2))
            .map(|_| self.pick(&PIECES))
            .collect()
    }

    fn pick(&mut self, among: &[&'static str]) -> &'static str {
        among.choose(&mut self.random).unwrap()
    }
}
