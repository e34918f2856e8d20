//! Makes random salts.

use schemars::JsonSchema;
use serde::Deserialize;

const HEX: &[u8] = b"0123456789abcdef";
const ALPHANUMERIC: &[u8] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

/// What a salt is made of.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Alphabet {
    /// Any bytes.
    #[default]
    Bytes,
    /// Lower-case hex digits, which are hashed as text.
    Hex,
    /// ASCII letters and digits.
    Alphanumeric,
}

#[derive(Debug, Clone, Copy)]
pub struct Salt {
    pub alphabet: Alphabet,
    pub length: u32,
}

impl Salt {
    pub fn generate(self) -> Vec<u8> {
        let pick = |letters: &[u8]| letters[rand::random_range(0..letters.len())];
        let next = |_| match self.alphabet {
            Alphabet::Bytes => rand::random(),
            Alphabet::Hex => pick(HEX),
            Alphabet::Alphanumeric => pick(ALPHANUMERIC),
        };
        (0..self.length).map(next).collect()
    }
}
