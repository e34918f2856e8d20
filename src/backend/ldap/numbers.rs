//! Gives new entries numbers such as `uidNumber`, from a counter that is an entry of the directory.
//!
//! A counter moves by one modify that deletes its old value and adds the new. The directory applies
//! that whole or not at all, so of several programs that race, exactly one succeeds.

use std::sync::Arc;
use std::time::Duration;

use super::dn::Dn;
use super::filter::{equals, present};
use super::protocol::{Entry, Modification, NO_ATTRIBUTES, Operation, Search, Verb};
use super::schema::Attribute;
use super::session::{LdapSession, Reader};
use crate::backend::{Error, ErrorKind};
use crate::record::ResourceTypeId;
use crate::record::source::sql::CounterHolds;
use crate::record::source::{EntryCounter, EntryGenerator};

/// How often one write tries to move a counter that others keep moving.
const MAX_ATTEMPTS: u64 = 40;
/// The longest pause between two attempts grows by this much each time.
const PAUSE_STEP_MILLIS: u64 = 4;

/// One line of `new_entry`, bound to the schema.
pub struct GeneratedAttribute {
    pub attribute: Attribute,
    pub generator: EntryGenerator,
}

/// A counter, and the attribute that gets its numbers.
#[derive(Clone, Copy)]
pub struct Counter<'a> {
    pub target: &'a Attribute,
    pub settings: &'a EntryCounter,
}

/// What a counter's entry holds.
#[derive(PartialEq)]
struct CounterState {
    exists: bool,
    values: Vec<String>,
    /// The lowest number of the range that the counter has not given out.
    next: u64,
}

/// A number that this session has taken from a counter.
pub struct TakenNumber<'a> {
    counter: Counter<'a>,
    number: u64,
}

/// Where a counter is to be moved.
#[derive(Clone, Copy)]
enum Goal {
    PastFreeNumber,
    Past(u64),
}

impl GeneratedAttribute {
    pub fn counter(&self) -> Option<Counter<'_>> {
        let EntryGenerator::Counter(settings) = &self.generator else {
            return None;
        };
        let target = &self.attribute;
        Some(Counter { target, settings })
    }
}

impl<'a> Counter<'a> {
    /// The attribute of the counter's own entry.
    fn attribute(self) -> &'a str {
        let given = self.settings.attribute.as_deref();
        given.unwrap_or(&self.target.name)
    }

    /// How far the stored value is behind the next number.
    fn lag(self) -> u64 {
        u64::from(self.settings.holds == CounterHolds::Last)
    }

    fn is_own_entry(self, entry: &Entry) -> bool {
        Dn::parse(&entry.dn) == Dn::parse(&self.settings.dn)
    }

    /// The highest of the entry's numbers that is in the range.
    fn number_of(self, entry: &Entry) -> Option<u64> {
        let range = u64::from(self.settings.min)..=u64::from(self.settings.max);
        let texts = entry.texts(&self.target.name);
        let numbers = texts.filter_map(|text| text.parse().ok());
        numbers.filter(|number| range.contains(number)).max()
    }

    /// The counter's value when `next` is the number to give out next.
    fn value_for(self, next: u64) -> String {
        next.saturating_sub(self.lag()).to_string()
    }

    /// The request that moves the counter past `number`. It fails if the state has changed.
    fn move_past(self, state: &CounterState, number: u64) -> Operation {
        let value = self.value_for(number + 1);
        if state.exists {
            self.swap(state.values.clone(), value)
        } else {
            self.add_entry(value)
        }
    }

    fn swap(self, old: Vec<String>, new: String) -> Operation {
        let mut modifications = Vec::new();
        if !old.is_empty() {
            modifications.push(Modification::new(Verb::Delete, self.attribute(), old));
        }
        modifications.push(Modification::new(Verb::Add, self.attribute(), [new]));
        Operation::modify(&self.settings.dn, modifications)
    }

    /// The server adds the attribute that names the entry.
    fn add_entry(self, value: String) -> Operation {
        Operation::Add {
            dn: self.settings.dn.clone(),
            attributes: vec![
                Modification::new(Verb::Add, "objectClass", ["device", "extensibleObject"]),
                Modification::new(Verb::Add, self.attribute(), [value]),
            ],
        }
    }

    pub fn used_up(self) -> String {
        let EntryCounter { min, max, .. } = self.settings;
        format!(
            "the range of `{}`, {min} to {max}, is used up; give `new_entry` a higher `max`",
            self.target.name
        )
    }
}

impl Reader {
    async fn read_counter(&mut self, counter: Counter<'_>) -> Result<CounterState, Error> {
        let name = counter.attribute();
        let dn = &counter.settings.dn;
        let search = Search::of_entry(dn, &[name]);
        let entry = self.connections.search_if_visible(&search).await?.pop();
        let texts = entry.iter().flat_map(|entry| entry.texts(name));
        let values: Vec<String> = texts.map(str::to_owned).collect();

        let mut next = u64::from(counter.settings.min);
        for value in &values {
            let number: u32 = value.parse().map_err(|_| {
                Error::misconfigured(format!("`{name}` of the counter `{dn}` is not a number"))
            })?;
            next = next.max(u64::from(number) + counter.lag());
        }
        Ok(CounterState {
            exists: entry.is_some(),
            values,
            next,
        })
    }

    /// The number after the highest that is in use from `start` on. A gap below that is passed
    /// over, because it may be a deleted entry's number.
    async fn first_unused(&mut self, counter: Counter<'_>, start: u64) -> Result<u64, Error> {
        let name = &counter.target.name;
        let filter = if counter.target.has_ordering {
            format!("(&({name}>={start})({name}<={}))", counter.settings.max)
        } else {
            present(name)
        };

        let entries = self.search_naming_context(&filter, &[name]).await?;
        let holders = entries.iter().filter(|entry| !counter.is_own_entry(entry));
        let highest = holders.filter_map(|entry| counter.number_of(entry)).max();
        Ok(highest.map_or(start, |highest| start.max(highest + 1)))
    }

    /// How many numbers the counter can still give out.
    pub async fn numbers_left(&mut self, counter: Counter<'_>) -> Result<u64, Error> {
        let state = self.read_counter(counter).await?;
        let next = self.first_unused(counter, state.next).await?;
        Ok((u64::from(counter.settings.max) + 1).saturating_sub(next))
    }

    /// The number that the counter has to pass for this goal.
    async fn number_to_pass(
        &mut self,
        counter: Counter<'_>,
        state: &CounterState,
        goal: Goal,
    ) -> Result<u64, Error> {
        if let Goal::Past(number) = goal {
            return Ok(number);
        }
        let number = self.first_unused(counter, state.next).await?;
        if number > u64::from(counter.settings.max) {
            return Err(Error::misconfigured(counter.used_up()));
        }
        Ok(number)
    }

    /// Like `LdapSession::move_counter`, for a dry run.
    async fn describe_move(&mut self, counter: Counter<'_>, goal: Goal) -> Result<u64, Error> {
        let state = self.read_counter(counter).await?;
        let number = self.number_to_pass(counter, &state, goal).await?;
        if number >= state.next {
            self.list(&counter.move_past(&state, number));
        }
        Ok(number)
    }

    /// Like `LdapSession::take_numbers`, for a dry run.
    pub async fn describe_numbers(
        &mut self,
        type_id: ResourceTypeId,
        attributes: &mut Vec<Modification>,
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        let generated = &model.generated[type_id];
        for counter in needed_counters(generated, attributes) {
            let number = self.describe_move(counter, Goal::PastFreeNumber).await?;
            attributes.push(number_attribute(counter, number));
        }
        copy_numbers(generated, attributes);
        Ok(())
    }

    /// Like `LdapSession::retire_numbers`, for a dry run.
    pub async fn describe_retirement(
        &mut self,
        dn: &str,
        counters: &[Counter<'_>],
    ) -> Result<(), Error> {
        for held in self.numbers_of(dn, counters).await? {
            self.describe_move(held.counter, Goal::Past(held.number))
                .await?;
        }
        Ok(())
    }

    /// The entry's numbers that are in these counters' ranges.
    async fn numbers_of<'a>(
        &mut self,
        dn: &str,
        counters: &[Counter<'a>],
    ) -> Result<Vec<TakenNumber<'a>>, Error> {
        if counters.is_empty() {
            return Ok(Vec::new());
        }
        let names: Vec<&str> = counters.iter().map(|it| it.target.name.as_str()).collect();
        let entry = self.connections.read_entry(dn, &names).await?;

        let mut numbers = Vec::new();
        for &counter in counters {
            let number = counter.number_of(&entry);
            numbers.extend(number.map(|number| TakenNumber { counter, number }));
        }
        Ok(numbers)
    }

    /// Fails if another entry has one of the new entry's numbers. A program that takes the highest
    /// number plus one, without the counter, may have chosen it at the same moment.
    pub async fn verify_numbers(
        &mut self,
        dn: &str,
        numbers: &[TakenNumber<'_>],
    ) -> Result<(), Error> {
        for TakenNumber { counter, number } in numbers {
            let name = &counter.target.name;
            let filter = equals(name, number.to_string());
            let entries = self
                .search_naming_context(&filter, &[NO_ATTRIBUTES])
                .await?;

            let is_rival =
                |it: &Entry| !counter.is_own_entry(it) && Dn::parse(&it.dn) != Dn::parse(dn);
            if entries.iter().any(is_rival) {
                let cause = format!("another program took the `{name}` {number} too");
                return Err(ErrorKind::Contended.with_cause(cause));
            }
        }
        Ok(())
    }
}

impl LdapSession {
    /// Completes a new entry's attributes as `new_entry` says.
    pub async fn take_numbers<'a>(
        &mut self,
        generated: &'a [GeneratedAttribute],
        attributes: &mut Vec<Modification>,
    ) -> Result<Vec<TakenNumber<'a>>, Error> {
        let mut taken = Vec::new();
        for counter in needed_counters(generated, attributes) {
            let number = self.move_counter(counter, Goal::PastFreeNumber).await?;
            attributes.push(number_attribute(counter, number));
            taken.push(TakenNumber { counter, number });
        }
        copy_numbers(generated, attributes);
        Ok(taken)
    }

    /// Gives back the numbers of an entry that was never added, unless later ones have been taken.
    /// Otherwise a client that repeats a refused create would use up the range.
    pub async fn give_back(&mut self, numbers: &[TakenNumber<'_>]) {
        for TakenNumber { counter, number } in numbers {
            let current = vec![counter.value_for(number + 1)];
            let operation = counter.swap(current, counter.value_for(*number));
            if let Err(error) = self.send(&operation).await {
                tracing::warn!(%error, "could not give an unused number back to its counter");
            }
        }
    }

    /// Moves the counters past the numbers of an entry that is about to lose them. Another program
    /// may have given them out, and then only the entry shows that they were used.
    pub async fn retire_numbers(
        &mut self,
        dn: &str,
        counters: &[Counter<'_>],
    ) -> Result<(), Error> {
        for held in self.reader.numbers_of(dn, counters).await? {
            self.move_counter(held.counter, Goal::Past(held.number))
                .await?;
        }
        Ok(())
    }

    /// Returns the number that the counter has passed. A rollback does not undo this.
    async fn move_counter(&mut self, counter: Counter<'_>, goal: Goal) -> Result<u64, Error> {
        let mut state = self.reader.read_counter(counter).await?;
        for attempt in 1..=MAX_ATTEMPTS {
            let number = self.reader.number_to_pass(counter, &state, goal).await?;
            if number < state.next {
                return Ok(number);
            }

            // A lost response wastes a number, and leaves the request's own write in no doubt.
            let sent = self.send(&counter.move_past(&state, number)).await;
            let status = sent.map_err(|error| ErrorKind::Unavailable.with_cause(error.cause))?;
            let Err(error) = status.check_write() else {
                return Ok(number);
            };
            if status.is_outage() {
                return Err(error);
            }

            let pause = rand::random_range(0..attempt * PAUSE_STEP_MILLIS);
            tokio::time::sleep(Duration::from_millis(pause)).await;
            let current = self.reader.read_counter(counter).await?;
            if current == state && error.kind != ErrorKind::Contended {
                let problem = format!(
                    "the counter `{}` cannot be written; it must be an entry that allows `{}`, and \
                     that the service account may read and write",
                    counter.settings.dn,
                    counter.attribute()
                );
                return Err(ErrorKind::Misconfigured(problem).with_cause(error.cause));
            }
            state = current;
        }
        Err(ErrorKind::Contended.with_cause("other writes kept moving the counter"))
    }
}

/// The counters of the attributes to which no rule has given a value.
fn needed_counters<'a>(
    generated: &'a [GeneratedAttribute],
    attributes: &[Modification],
) -> Vec<Counter<'a>> {
    let counters = generated.iter().filter_map(GeneratedAttribute::counter);
    counters
        .filter(|counter| position(attributes, &counter.target.name).is_none())
        .collect()
}

fn number_attribute(counter: Counter<'_>, number: u64) -> Modification {
    Modification::new(Verb::Add, &counter.target.name, [number.to_string()])
}

/// Applies `copy` and `append`.
fn copy_numbers(generated: &[GeneratedAttribute], attributes: &mut Vec<Modification>) {
    for line in generated {
        let (EntryGenerator::Copy(source) | EntryGenerator::Append(source)) = &line.generator
        else {
            continue;
        };
        let Some(source) = position(attributes, source) else {
            continue;
        };
        let number = attributes[source].values.concat();

        let name = &line.attribute.name;
        match (position(attributes, name), &line.generator) {
            (None, EntryGenerator::Copy(_)) => {
                attributes.push(Modification::new(Verb::Add, name, [number]));
            }
            (Some(index), EntryGenerator::Append(_)) => {
                for value in &mut attributes[index].values {
                    value.extend(&number);
                }
            }
            _ => {}
        }
    }
}

fn position(attributes: &[Modification], name: &str) -> Option<usize> {
    attributes
        .iter()
        .position(|added| added.attribute.eq_ignore_ascii_case(name))
}
