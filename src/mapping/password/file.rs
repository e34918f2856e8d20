//! The syntax of a password format's long form. Editors show these doc comments.

use schemars::JsonSchema;
use serde::Deserialize;

pub use super::digest::Digest;
pub use super::salt::Alphabet;
use crate::config::Located;

/// A password format with parameters, or with a layout of its own.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PasswordFormatFile {
    /// The named format to start from. Without it, `template` does all the hashing.
    pub name: Option<String>,
    /// The hash function of PBKDF2 or `digest`.
    pub digest: Option<Digest>,
    /// The number of iterations.
    pub rounds: Option<u32>,
    /// The work, as a power of two.
    pub cost: Option<u32>,
    /// Argon2's memory in KiB.
    pub memory: Option<u32>,
    /// scrypt's r.
    pub block_size: Option<u32>,
    /// scrypt's or Argon2's p.
    pub parallelism: Option<u32>,
    /// Bytes of hash.
    pub length: Option<u32>,
    /// Such as `2y` for bcrypt, or `id` for Argon2.
    pub variant: Option<String>,
    pub salt: Option<SaltFile>,
    /// A template for what is hashed. By default `<password>`.
    pub input: Option<String>,
    /// A template for what is stored, such as `<salt>:<hex(hash)>`.
    pub template: Option<String>,
    /// Text to put in front of what is stored.
    pub prefix: Option<String>,
    /// The application takes nothing stronger, so `check` need not warn.
    #[serde(default)]
    pub weak: bool,
}

#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SaltFile {
    /// Bytes or characters.
    pub length: Option<u32>,
    pub alphabet: Option<Alphabet>,
    /// Another field, which gets the salt.
    pub backend: Option<Located<String>>,
    /// A template for what that field gets. By default `<salt>`.
    pub template: Option<String>,
}

impl PasswordFormatFile {
    /// The long form that gives only a name.
    pub fn named(name: &str) -> Self {
        Self {
            name: Some(name.to_owned()),
            ..Self::default()
        }
    }

    /// The parameters of the algorithm that are given, each with its key.
    pub fn parameters(&self) -> Vec<(&'static str, String)> {
        let text = |number: Option<u32>| number.map(|number| number.to_string());
        let all = [
            ("digest", self.digest.map(|it| it.name().to_owned())),
            ("variant", self.variant.clone()),
            ("rounds", text(self.rounds)),
            ("cost", text(self.cost)),
            ("memory", text(self.memory)),
            ("block_size", text(self.block_size)),
            ("parallelism", text(self.parallelism)),
            ("length", text(self.length)),
        ];
        all.into_iter()
            .filter_map(|(key, value)| Some((key, value?)))
            .collect()
    }

    /// Takes each missing key from `base`, and its `name` in any case.
    pub(super) fn based_on(self, base: Self) -> Self {
        let salt = match (self.salt, base.salt) {
            (Some(salt), Some(base)) => Some(SaltFile {
                length: salt.length.or(base.length),
                alphabet: salt.alphabet.or(base.alphabet),
                ..salt
            }),
            (salt, base) => salt.or(base),
        };
        Self {
            name: base.name,
            digest: self.digest.or(base.digest),
            rounds: self.rounds.or(base.rounds),
            cost: self.cost.or(base.cost),
            memory: self.memory.or(base.memory),
            block_size: self.block_size.or(base.block_size),
            parallelism: self.parallelism.or(base.parallelism),
            length: self.length.or(base.length),
            variant: self.variant.or(base.variant),
            salt,
            input: self.input.or(base.input),
            template: self.template.or(base.template),
            prefix: self.prefix.or(base.prefix),
            weak: self.weak,
        }
    }
}
