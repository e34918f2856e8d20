//! Drafts the rule for passwords from the stored hashes. No part of a hash is ever shown.

use super::drafter::Drafter;
use super::entity::Field;
use super::schema::is_text;
use crate::drivers::sql::Error;
use crate::mapping::recognize_password_format;
use crate::onboarding::scaffold::vocabulary::{self, PASSWORD, PASSWORD_COLUMN};
use crate::onboarding::scaffold::{Line, rule};
use crate::record::Datatype;

/// The names of columns that must agree with a hash.
const HASH_PARAMETER: &str =
    ".*salt|(password|passwd|pass|pwd|hash).*(algo|algorithm|scheme|type|method|format)";

/// What the stored hashes show.
enum Evidence {
    /// The YAML of their format.
    Format(String),
    /// Why the format is in doubt.
    Doubt(String),
}

impl Drafter<'_> {
    /// Without a certain format the rule is a comment. A wrong one would lock users out, and none would store
    /// passwords in clear.
    pub async fn draft_password(&mut self, fields: &[Field<'_>]) -> Result<(), Error> {
        let can_hold =
            |field: &&Field<'_>| is_text(field.column) || field.column.datatype == Datatype::Bytes;
        let fields: Vec<&Field<'_>> = fields.iter().filter(can_hold).collect();
        let names: Vec<&str> = fields.iter().map(|field| field.short_name()).collect();
        let Some(field) = vocabulary::find(PASSWORD_COLUMN, &names).map(|index| fields[index])
        else {
            return Ok(());
        };

        let commented = Line::new(format!(
            "# {}",
            rule(PASSWORD, &field.name, "format: FORMAT")
        ));
        let name = field.full_name();
        match self.password_evidence(field).await? {
            Evidence::Format(format) => {
                let mut options = format!("format: {format}");
                if field.column.is_required() || field.column.has_default {
                    // Some applications compare a value in no known format as clear text, so it must not be guessable.
                    options += &format!(", placeholder: '!{:016x}'", rand::random::<u64>());
                }
                let line = Line::guess(
                    rule(PASSWORD, &field.name, &options),
                    "the stored hashes have this format",
                );
                self.add_optional_rule(field, line, commented);
                self.remarks.notes.push(format!(
                    "The passwords in `{name}` have the format `{format}`."
                ));
            }
            Evidence::Doubt(doubt) => {
                self.add_line(Line::new(format!(
                    "# TO DECIDE: how passwords are hashed. {doubt}."
                )));
                self.add_line(commented);
                self.remarks.undecided.push(format!(
                    "How `{name}` is hashed. {doubt}. Passwords are not written until the rule for `password` has a `format`."
                ));
            }
        }
        Ok(())
    }

    async fn password_evidence(&mut self, field: &Field<'_>) -> Result<Evidence, Error> {
        let table = &field.table.table;
        let mut hashes = self.sampler.texts(table, field.column).await?;
        // These mark an account that has no password.
        hashes.retain(|hash| !hash.starts_with('!') && hash != "*");
        if hashes.is_empty() {
            return Ok(Evidence::Doubt("It holds no password to go by".to_owned()));
        }

        let recognized = recognize_password_format(hashes.iter().map(String::as_str));
        let Some(format) = recognized.filter(|format| 2 * format.count > hashes.len()) else {
            return Ok(Evidence::Doubt(
                "No known format fits most of its values".to_owned(),
            ));
        };
        let resemblance = format!("Its values look like `{}`", format.yaml);
        if let Some(parameter) = field.table.find(HASH_PARAMETER, |_| true)
            && !self.sampler.texts(table, parameter).await?.is_empty()
        {
            return Ok(Evidence::Doubt(format!(
                "{resemblance}, but `{}` seems to play a part",
                parameter.name
            )));
        }
        if !format.is_certain {
            return Ok(Evidence::Doubt(format!(
                "{resemblance}, but a salted or other digest would too"
            )));
        }
        Ok(Evidence::Format(format.yaml))
    }
}
