//! Checks the long form of a password format. Whatever would store a hash that the application
//! cannot verify, or store the password itself, is refused here.

use super::algorithm::{Algorithm, Parameters};
use super::file::{PasswordFormatFile, SaltFile};
use super::salt::{Alphabet, Salt};
use super::template::{Input, Part, Template};
use super::{PasswordFormat, named};
use crate::text::did_you_mean;

const DEFAULT_SALT_LENGTH: u32 = 16;

impl PasswordFormat {
    pub fn new(given: &PasswordFormatFile) -> Result<Self, String> {
        let file = with_defaults(given)?;
        let salt_file = file.salt.clone().unwrap_or_default();

        let mut parameters = Parameters::default();
        let algorithm = match &file.name {
            Some(name) => Some(Algorithm::new(name, &file, &mut parameters)?),
            None => None,
        };
        let salt = salt(&salt_file, algorithm.as_ref(), &mut parameters)?;

        // Each template may use what the one before it may, and one more variable.
        let parameters = parameters.taken;
        let mut scope: Vec<(&'static str, Part)> = parameters
            .iter()
            .map(|(key, value)| (*key, Part::Text(value.clone())))
            .collect();
        scope.push((
            "salt",
            variable(Input::Salt, salt.alphabet != Alphabet::Bytes),
        ));
        let salt_template = parse(
            "the salt's `template`",
            &salt_file.template,
            "<salt>",
            &scope,
        )?;

        scope.push(("password", variable(Input::Password, true)));
        let input = parse("`input`", &file.input, "<password>", &scope)?;

        if let Some(algorithm) = &algorithm {
            scope.push(("hash", variable(Input::Hash, algorithm.is_self_contained())));
        }
        let mut template = parse("`template`", &file.template, "<hash>", &scope)?;
        if let Some(prefix) = &file.prefix {
            template.prepend(prefix);
        }

        let format = Self {
            algorithm,
            input,
            template,
            salt,
            salt_template,
            is_known_weak: file.weak,
        };
        format.check_parameters(given, &file, &parameters)?;
        format.check_password(given)?;
        format.check_salt(given, &salt_file)?;
        Ok(format)
    }

    fn check_parameters(
        &self,
        given: &PasswordFormatFile,
        file: &PasswordFormatFile,
        taken: &[(&str, String)],
    ) -> Result<(), String> {
        let name = given.name.as_deref().unwrap_or_default();
        let defaults = named::find(name).unwrap_or_default().parameters();
        let is_algorithm = file.name.as_deref() == Some(&name.to_ascii_lowercase());
        let takes_any = is_algorithm
            || given.template.is_some()
            || self
                .algorithm
                .as_ref()
                .is_some_and(Algorithm::is_self_contained);

        for parameter in given.parameters() {
            let key = parameter.0;
            if !taken.iter().any(|(known, _)| *known == key) {
                return Err(format!("this format does not take `{key}`"));
            }
            let is_recorded = self.template.uses(key) || (key == "cost" && self.template.uses("n"));
            if !takes_any && !is_recorded && !defaults.contains(&parameter) {
                return Err(format!(
                    "`{name}` does not record `{key}` in the hash, so the application could not \
                     verify another; if it can, give a `template` too"
                ));
            }
        }
        Ok(())
    }

    fn check_password(&self, given: &PasswordFormatFile) -> Result<(), &'static str> {
        if self.template.reveals(Input::Password) {
            return Err("`template` would store the password itself; put it inside a digest");
        }
        match self.algorithm {
            Some(_) if !self.input.uses("password") => Err("`input` must use `password`"),
            Some(_) if !self.template.uses("hash") => Err("`template` must use `hash`"),
            None if given.input.is_some() => Err("`input` needs the `name` of an algorithm"),
            None if !self.template.uses("password") => Err("`template` must use `password`"),
            _ => Ok(()),
        }
    }

    fn check_salt(&self, given: &PasswordFormatFile, salt: &SaltFile) -> Result<(), &'static str> {
        let is_hashed = self.algorithm.as_ref().is_some_and(Algorithm::takes_salt)
            || self.input.uses("salt")
            || self.template.hashes(Input::Salt);
        let is_in_hash = self.template.reveals(Input::Salt);
        let is_in_field = salt.backend.is_some() && self.salt_template.reveals(Input::Salt);

        if salt.template.is_some() && salt.backend.is_none() {
            Err("the salt's `template` needs its `backend`")
        } else if is_hashed && !is_in_hash && !is_in_field {
            Err("the salt is stored nowhere; put it in `template`, or give it a `backend`")
        } else if !is_hashed && (given.salt.is_some() || is_in_hash) {
            Err("nothing hashes this salt; use `salt` in `input`, or in a digest in `template`")
        } else {
            Ok(())
        }
    }
}

fn with_defaults(given: &PasswordFormatFile) -> Result<PasswordFormatFile, String> {
    let Some(name) = &given.name else {
        if given.template.is_none() {
            return Err("a password format needs a `name` or a `template`".to_owned());
        }
        return Ok(given.clone());
    };
    match named::find(name) {
        Some(base) => Ok(given.clone().based_on(base)),
        None => {
            let hint = did_you_mean(name, named::names());
            Err(format!("there is no password format `{name}`{hint}"))
        }
    }
}

fn salt(
    file: &SaltFile,
    algorithm: Option<&Algorithm>,
    parameters: &mut Parameters,
) -> Result<Salt, String> {
    let shortest = match algorithm {
        Some(Algorithm::Argon2 { .. }) => 8,
        _ => 2,
    };
    let length = file.length.unwrap_or(DEFAULT_SALT_LENGTH);
    if !(shortest..=128).contains(&length) {
        return Err(format!(
            "the salt's `length` must be from {shortest} to 128"
        ));
    }

    parameters.taken.push(("salt_length", length.to_string()));
    Ok(Salt {
        alphabet: file.alphabet.unwrap_or_default(),
        length,
    })
}

fn variable(input: Input, is_text: bool) -> Part {
    Part::Input { input, is_text }
}

/// `key` names the template in a message.
fn parse(
    key: &str,
    text: &Option<String>,
    default: &str,
    scope: &[(&'static str, Part)],
) -> Result<Template, String> {
    let text = text.as_deref().unwrap_or(default);
    Template::parse(text, scope).map_err(|message| format!("in {key}: {message}"))
}
