//! Drafts values for the columns that a new row must have and that no attribute fills.
//!
//! A value is drafted only if it is plainly harmless. Otherwise the operator is asked, or adding such a
//! row is switched off. That all rows share a value is no evidence: it may be an initial password, and
//! the first users are administrators.

use super::draft::Write;
use super::drafter::{Drafter, write_rule};
use super::entity::Field;
use super::schema::{can_be_named, is_flag, is_text};
use crate::drivers::sql::Error;
use crate::onboarding::scaffold::question::ask_until;
use crate::onboarding::scaffold::values::{Domain, EMPTY, Values};
use crate::onboarding::scaffold::vocabulary::{
    LEAST_PRIVILEGED, PASSWORD_COLUMN, PRIVILEGE, SECRET, has_word, matches, matches_whole,
    normalize,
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
/// The names of columns that hold a preference, which grants nothing and is nobody's own data.
const PREFERENCE: &str = "(preferred|default)?(lang|language|locale|timezone|tz|theme|skin)";
/// The names of texts that nothing depends on.
const REMARK: &str = ".*(description|comments?|notes?|remarks?)|desc|bio|url|website|avatar";
/// The names of tables from which an application may take its keys.
const COUNTERS: &str = "ids|.*(sequences?|seq|counters?|nextids?|hilo|idgenerator)";

/// The names of flags that give a user something when they are set.
const GRANTING: &str = "(is|has)?(super|site|sys|system|global)?(admin|administrator|superuser|staff|root|moderator)\
    |(is)?(e?mail|phone|phonenumber)?(confirmed|verified)";

/// What a required column gets.
enum Filler {
    /// An entry of `new_row`, and the reason for it.
    NewRow(String, String),
    /// Like `NewRow`, for a value that no row has had.
    Fresh(String, String),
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
        let mut defaulted = Vec::new();
        for field in fields {
            if self.is_taken(field) {
                continue;
            }
            if needs_value(field) && !field.table.table.is_view {
                let filler = self.filler(field).await?;
                self.apply(field, filler);
            } else if !field.table.is_key(field.column) {
                self.draft.unmapped.push(field.name.clone());
                if default_may_grant(field) {
                    defaulted.push(field.full_name());
                }
            } else if let Some(counter) = self.counter_of(field).await? {
                let why = format!(
                    "the application seems to number from `{counter}` and not as the database would"
                );
                self.apply(field, Filler::Undecided(why));
            }
        }
        if !defaulted.is_empty() {
            let caveat = format!(
                "Whether the default of `{}` grants rights. A new row gets it, unless `new_row` says otherwise.",
                defaulted.join("`, `")
            );
            self.draft.caveats.push((Write::Create, caveat));
        }
        Ok(())
    }

    /// The table of counters that has a row for this key's table. The application would later give
    /// out a key that the database has generated.
    async fn counter_of(&mut self, key: &Field<'_>) -> Result<Option<String>, Error> {
        if key.column.datatype != Datatype::Integer {
            return Ok(None);
        }
        let own = normalize(key.table.name());
        let own_names = [format!("{own}{}", normalize(&key.column.name)), own];
        for table in &self.schema.tables {
            if !matches(COUNTERS, table.name()) {
                continue;
            }
            for column in table.columns().iter().filter(|it| is_text(it)) {
                let names = self.sampler.texts(&table.table, column).await?;
                if names
                    .iter()
                    .any(|name| own_names.contains(&normalize(name)))
                {
                    return Ok(Some(table.table.name.clone()));
                }
            }
        }
        Ok(None)
    }

    fn apply(&mut self, field: &Field<'_>, filler: Filler) {
        let related = self.related_index(field);
        let is_key = field.join.is_none() && field.table.is_key(field.column);
        self.has_fresh_keys |= is_key && matches!(filler, Filler::Fresh(..));
        if !matches!(filler, Filler::Undecided(_)) {
            self.take(field);
        }
        match filler {
            Filler::NewRow(generator, reason) | Filler::Fresh(generator, reason) => {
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
        if !can_be_named(column) {
            return Ok(Filler::undecided("is required"));
        }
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
        if (matches(SECRET, &column.name) || matches(PASSWORD_COLUMN, &column.name))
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
        Ok(
            match plain_value(self.draft.name, field, &values, &domain) {
                Ok(filler) => filler,
                Err(risk) => self.ask_for_value(field, &values, &domain, risk),
            },
        )
    }

    /// A value for a key, or another column in which no two rows are the same.
    fn unique_value(&self, field: &Field<'_>) -> Filler {
        let column = field.column;
        if matches!(column.datatype, Datatype::Integer | Datatype::Decimal) {
            return self.next_number(field);
        }
        if column.datatype == Datatype::Bytes || column.has_room_for(UUID_DIGITS) {
            return Filler::Fresh("uuid".to_owned(), REASON.to_owned());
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
            return Filler::Fresh(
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
        if !values.is_empty() && may_show(field, values, domain) {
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

/// A password's default is no value to leave: it is empty, or the same for everyone.
fn needs_value(field: &Field<'_>) -> bool {
    let column = field.column;
    let is_password = matches(PASSWORD_COLUMN, field.short_name())
        && (is_text(column) || column.datatype == Datatype::Bytes);
    column.is_required() || (is_password && column.has_default)
}

fn default_may_grant(field: &Field<'_>) -> bool {
    let name = field.short_name();
    let is_suggestive =
        matches(PRIVILEGE, name) || plainly_grants(name) || matches("type|kind", name);
    is_suggestive && field.column.has_default && field.column.datatype != Datatype::Time
}

/// Whether a flag of this name gives least when it is false. `sandboxed` and `no_admin` give most.
fn plainly_grants(name: &str) -> bool {
    matches_whole(GRANTING, name) || (has_word("can", name) && !has_word("not|only", name))
}

/// The value that is plainly safe for a new row of a resource type, or else what makes any choice a risk.
fn plain_value(
    type_name: &str,
    field: &Field<'_>,
    values: &Values,
    domain: &Domain,
) -> Result<Filler, &'static str> {
    let column = field.column;
    let name = field.short_name();
    let is_reference = field.table.is_foreign_key(column) || matches_whole(".+id", name);
    let [yes, no] = if *domain == Domain::Boolean {
        ["true", "false"]
    } else {
        ["1", "0"]
    };
    let is_flag = is_flag(column) && values.texts().all(|text| text == yes || text == no);
    let is_false_plain = is_flag && (values.contains(no) || plainly_grants(name));

    if *domain == Domain::Integer && !is_reference && has_word("count|counter|attempts", name) {
        return Ok(Filler::constant("0", REASON));
    }
    if matches(PRIVILEGE, name) {
        let least = values
            .texts()
            .find(|code| matches_whole(LEAST_PRIVILEGED, code));
        return match least {
            _ if is_false_plain => Ok(Filler::constant(no, "by its name or other rows")),
            Some(code) if !is_reference => Ok(Filler::constant(code, "it gives least")),
            _ => Err("may grant rights"),
        };
    }
    if status::is_candidate(name) {
        if is_flag && status::is_negative(name) {
            return Ok(Filler::constant(no, "by its name"));
        }
        return Err("may decide who gets in");
    }
    if is_reference {
        return Err("refers to something else");
    }
    if has_word(CATEGORY, name) {
        return match values.only() {
            Some(kind) if kind.eq_ignore_ascii_case(type_name) => {
                Ok(Filler::constant(kind, "it names this resource type"))
            }
            _ => Err("says what sort of row it is"),
        };
    }
    if matches(PREFERENCE, name)
        && values.are_codes()
        && let Some(usual) = values.texts().next()
    {
        return Ok(Filler::constant(usual, "most rows have it"));
    }

    match domain {
        _ if is_false_plain => Ok(Filler::constant(no, REASON)),
        _ if is_flag => Err("may be a restriction"),
        Domain::Text { .. } if is_text(column) && matches(REMARK, name) => {
            Ok(Filler::constant("", REASON))
        }
        _ => Err("is required"),
    }
}

/// Whether the values may be printed. A column of any name may hold a secret.
fn may_show(field: &Field<'_>, values: &Values, domain: &Domain) -> bool {
    let is_key_elsewhere = *domain == Domain::Integer && field.table.is_foreign_key(field.column);
    values.are_codes() && (is_key_elsewhere || values.cannot_be_secret(domain))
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
