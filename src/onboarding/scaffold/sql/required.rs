//! Drafts values for the columns that a new row must have and that no attribute fills.
//!
//! A value is drafted only if it is harmless or the data leaves no choice. Otherwise the operator is
//! asked, or adding such a row is switched off.

use super::draft::Write;
use super::drafter::{Drafter, write_rule};
use super::entity::Field;
use super::schema::is_text;
use crate::drivers::sql::{Column, Error};
use crate::onboarding::scaffold::question::ask_until;
use crate::onboarding::scaffold::values::{Domain, EMPTY, Values};
use crate::onboarding::scaffold::vocabulary::{
    LEAST_PRIVILEGED, PRIVILEGE, SECRET, has_word, matches, matches_whole, normalize,
};
use crate::onboarding::scaffold::{Line, status};
use crate::record::Datatype;
use crate::text::yaml_scalar;

const REASON: &str = "a new row must have one";

const SECRET_LENGTH: usize = 32;
const UUID_DIGITS: usize = 32;
/// Any number of this many digits fits in a 32-bit integer.
const RANDOM_DIGITS: usize = 9;

/// Words for a time that is not that of a row's creation.
const OTHER_TIME: &str = "birth.*|dob|born|expir.*|until|till|to|thru|end|ends|due|next|deleted|left|term.*|locked|disabled";
/// The names of times that may be kept as a number or as text.
const EVENT_TIME: &str =
    ".*(creat(ed|ion)|updated|modified|registered|joined|changed)(at|on|ts|dt|date|time|unix)?";
/// Words for a column that says what sort of row it is.
const CATEGORY: &str = "type|kind|class|category|source|provider|tenant|org|domain|realm|site";
/// Words for a column whose value is a preference, and not a person's own data.
const PREFERENCE: &str = "lang|language|locale|timezone|tz|theme|style|skin|format|mode";
/// Words for a number that is somebody's own.
const IDENTIFIER: &str = "uid|uidnumber|no|nr|num|number|ssn|salary";
/// Words for a text that nothing depends on.
const REMARK: &str = "desc|description|comments?|notes?|remarks?|bio|signature|url|website|avatar";
/// The values that no newcomer gets, whatever their column.
const MOST_PRIVILEGED: &str = ".*(admin|super|root|owner).*";
/// The names of tables from which an application may take its keys.
const COUNTERS: &str = "ids|.*(sequences?|seq|counters?|nextids?|hilo|idgenerator)";

/// What a required column gets.
enum Filler {
    /// An entry of `new_row`, and the reason for it.
    NewRow(String, String),
    /// The settings of a rule.
    Rule(String),
    /// Why there is no safe value.
    Undecided(String),
}

impl Filler {
    fn new_row(generator: &str) -> Self {
        Self::NewRow(generator.to_owned(), REASON.to_owned())
    }

    fn constant(value: &str, reason: &str) -> Self {
        Self::NewRow(
            format!("{{ constant: {} }}", yaml_scalar(value)),
            reason.to_owned(),
        )
    }

    fn undecided(reason: &str) -> Self {
        Self::Undecided(reason.to_owned())
    }
}

impl Drafter<'_> {
    /// Gives a value to each required field that has no rule, and lists the others in a comment.
    pub async fn draft_remaining(&mut self, fields: &[Field<'_>]) -> Result<(), Error> {
        for field in fields {
            if self.is_taken(field) {
                continue;
            }
            if field.column.is_required() && !field.table.table.is_view {
                let filler = self.filler(field).await?;
                self.apply(field, filler);
            } else if !field.table.is_key(field.column) {
                self.draft.unmapped.push(field.name.clone());
            }
        }
        Ok(())
    }

    fn apply(&mut self, field: &Field<'_>, filler: Filler) {
        let related = self.related_index(field);
        match filler {
            Filler::NewRow(generator, reason) => {
                let line = format!("{}: {generator}", yaml_scalar(&field.column.name));
                let new_row = match related {
                    Some(index) => &mut self.draft.related[index].new_row,
                    None => &mut self.draft.new_row,
                };
                new_row.push(Line::guess(line, reason));
            }
            Filler::Rule(settings) => {
                self.add_line(Line::guess(write_rule(field, &settings), REASON))
            }
            Filler::Undecided(why) => {
                let reason = format!(
                    "What a new row gets in `{}`, which {why}. Put it under `new_row`",
                    field.full_name()
                );
                if field.join.is_none_or(|join| join.is_parent) {
                    self.draft
                        .switched_off
                        .push((Write::Create, reason.clone()));
                }
                if let Some(index) = related {
                    self.draft.switched_off.push((Write::Add(index), reason));
                }
            }
        }
    }

    async fn filler(&mut self, field: &Field<'_>) -> Result<Filler, Error> {
        let column = field.column;
        let is_unique = field.table.is_unique(column) || field.table.is_key(column);
        let is_flag = is_flag(column);
        if column.datatype == Datatype::Time {
            let is_other = has_word(OTHER_TIME, &column.name);
            return Ok(if is_other {
                Filler::undecided("may not be the present time")
            } else {
                Filler::new_row("now")
            });
        }
        if is_unique && field.table.is_foreign_key(column) {
            return Ok(Filler::undecided("needs a new row in another table"));
        }
        if matches(SECRET, &column.name)
            && !is_flag
            && !field.table.is_key(column)
            && column.datatype != Datatype::Integer
        {
            return Ok(random_secret(field));
        }
        if is_unique {
            return Ok(self.unique_value(field));
        }
        if matches_whole(EVENT_TIME, &column.name) {
            let times = self.sampler.texts(&field.table.table, column).await?;
            let is_usual = |time: &String| {
                if is_text(column) {
                    time.find('-') == Some(4)
                } else {
                    time.len() <= 10
                }
            };
            let is_usual = times.iter().all(is_usual);
            return Ok(if is_usual {
                Filler::new_row("now")
            } else {
                Filler::undecided("holds times in a form of its own")
            });
        }

        let values = self.sampler.values(field).await?;
        let domain = self.sampler.domain(column).await?;
        Ok(match usual_value(field, &values, &domain) {
            Ok(filler) => filler,
            Err(risk) => self.ask_for_value(field, &values, &domain, risk),
        })
    }

    /// A value for a key, or another column in which no two rows are the same.
    fn unique_value(&self, field: &Field<'_>) -> Filler {
        let column = field.column;
        if matches!(column.datatype, Datatype::Integer | Datatype::Decimal) {
            return self.next_number(field);
        }
        if column.datatype == Datatype::Bytes || column.has_room_for(UUID_DIGITS) {
            return Filler::new_row("uuid");
        }
        if field.join.is_some() {
            return Filler::undecided("must be unique");
        }
        let length = column
            .max_length
            .map_or(RANDOM_DIGITS, |max| max.min(RANDOM_DIGITS));
        Filler::Rule(format!(
            "write: 'RandomString({length}, {length}, 0, 0, 0, \"0\")', apply: create"
        ))
    }

    /// `max` is right only if the application has no source of numbers, which would later give out the same one.
    fn next_number(&self, field: &Field<'_>) -> Filler {
        let table = normalize(field.table.name());
        let column = normalize(&field.column.name);
        let mut own_names = vec![
            format!("{table}{column}seq"),
            format!("{table}{column}sequence"),
        ];
        if field.table.is_key(field.column) {
            own_names.extend([
                format!("{table}seq"),
                format!("{table}sequence"),
                format!("seq{table}"),
                format!("{table}idseq"),
            ]);
        }

        let unqualified = |name: &str| normalize(name.rsplit('.').next().unwrap_or(name));
        let sequences = &self.schema.sequences;
        if let Some(own) = sequences
            .iter()
            .find(|name| own_names.contains(&unqualified(name)))
        {
            return Filler::NewRow(
                format!("{{ sequence: {} }}", yaml_scalar(own)),
                "by the sequence's name".to_owned(),
            );
        }

        let tables = || self.schema.tables.iter().map(|table| table.name());
        let is_shared =
            |name: &&String| !tables().any(|table| unqualified(name).contains(&normalize(table)));
        let shared_sequence = sequences.iter().find(is_shared).map(String::as_str);
        match shared_sequence.or_else(|| tables().find(|table| matches(COUNTERS, table))) {
            Some(source) => {
                Filler::Undecided(format!("the application may number from `{source}`"))
            }
            None => Filler::NewRow(
                "max".to_owned(),
                "there is no sequence; a deleted row's number may be used again".to_owned(),
            ),
        }
    }

    fn ask_for_value(
        &self,
        field: &Field<'_>,
        values: &Values,
        domain: &Domain,
        risk: &str,
    ) -> Filler {
        let mut why = risk.to_owned();
        if !values.is_empty() && may_show(field, values) {
            why += &format!(" and has {values}");
        }
        let question = format!(
            "What does a new row get in `{}`? It {why}.",
            field.full_name()
        );
        let answer = ask_until(self.ask, &question, |answer| {
            let value = if answer == EMPTY { "" } else { answer };
            domain.check(value).map(|()| value.to_owned())
        });
        match answer {
            Some(value) => Filler::constant(&value, "as you answered"),
            None => Filler::Undecided(why),
        }
    }
}

/// The value that is safe for a new row, or else what makes any choice a risk.
fn usual_value(
    field: &Field<'_>,
    values: &Values,
    domain: &Domain,
) -> Result<Filler, &'static str> {
    let column = field.column;
    let name = field.short_name();
    let is_reference = field.table.is_foreign_key(column) || matches_whole(".+id", name);
    let no = if *domain == Domain::Boolean {
        "false"
    } else {
        "0"
    };

    if matches(PRIVILEGE, name) {
        let least = values
            .texts()
            .find(|code| matches_whole(LEAST_PRIVILEGED, code));
        return match least {
            _ if is_flag(column) => Ok(Filler::constant(no, "it gives least")),
            Some(code) if !is_reference => Ok(Filler::constant(code, "it gives least")),
            _ => Err("may grant rights"),
        };
    }
    let only = values.only().filter(|_| may_show(field, values));
    if status::is_candidate(name) {
        return match only {
            _ if is_flag(column) && status::is_negative(name) => {
                Ok(Filler::constant(no, "by its name"))
            }
            Some((value, _)) => Ok(Filler::constant(value, "every row has it")),
            None => Err("may decide who gets in"),
        };
    }
    if is_flag(column) {
        return Ok(Filler::constant(no, REASON));
    }
    // The first row of a new installation is its administrator's, which is no model for others.
    if let Some((value, count)) = only
        && (count > 1 || matches_whole(LEAST_PRIVILEGED, value))
        && !matches_whole(MOST_PRIVILEGED, value)
    {
        return Ok(Filler::constant(value, "every row has it"));
    }
    if is_reference {
        return Err("refers to something else");
    }
    if has_word(CATEGORY, name) {
        return Err("says what sort of row it is");
    }
    if let Some(usual) = values
        .texts()
        .next()
        .filter(|_| has_word(PREFERENCE, name) && values.are_codes())
    {
        return Ok(Filler::constant(usual, "most rows have it"));
    }

    let nothing = match domain {
        Domain::Text { .. } if is_text(column) => "",
        Domain::Integer => "0",
        _ => return Err("is required"),
    };
    let is_counter = *domain == Domain::Integer && values.is_empty() && !has_word(IDENTIFIER, name);
    if values.contains(nothing) || is_counter || has_word(REMARK, name) {
        return Ok(Filler::constant(nothing, REASON));
    }
    Err("is required")
}

/// Whether the values are codes. What a single row holds may be that person's own data.
fn may_show(field: &Field<'_>, values: &Values) -> bool {
    let name = field.short_name();
    let is_shared = values.counts.iter().any(|(_, count)| *count > 1);
    let is_short = values.texts().all(|text| text.len() <= 3) && !has_word(IDENTIFIER, name);
    let is_named = has_word(&format!("{CATEGORY}|{PREFERENCE}"), name)
        || matches(PRIVILEGE, name)
        || status::is_candidate(name);
    values.are_codes() && (is_shared || is_short || is_named || is_flag(field.column))
}

/// MySQL and SQLite keep a boolean as a number.
fn is_flag(column: &Column) -> bool {
    let is_declared = matches_whole("bool(ean)?|tinyint1|bit1", &column.native_type);
    let is_named = column.datatype == Datatype::Integer && has_word("is|has|can", &column.name);
    is_declared || is_named
}

/// A value that nobody knows.
fn random_secret(field: &Field<'_>) -> Filler {
    let has_one_row = field
        .join
        .is_none_or(|join| join.is_parent || join.table.is_unique(join.key));
    let takes_text = is_text(field.column) || field.column.datatype == Datatype::Bytes;
    if !takes_text || !has_one_row {
        return Filler::undecided("looks like a secret");
    }
    let length = field
        .column
        .max_length
        .map_or(SECRET_LENGTH, |max| max.min(SECRET_LENGTH));
    Filler::Rule(format!(
        "write: 'Redact(RandomString({length}, 0, 0, 0, 0))', apply: create"
    ))
}
