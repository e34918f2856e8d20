//! Password hashes, in the layouts that applications verify.
//!
//! | Module | Job |
//! |---|---|
//! | `file`, `named` | The long form of `format`, and the named formats, which are written in it |
//! | `compile` | Check a long form and turn it into a [`PasswordFormat`] |
//! | `algorithm`, `crypt`, `digest` | Compute a hash |
//! | `template`, `salt` | Build what is hashed and what is stored |
//! | `recognize` | Find the format of stored hashes |

mod algorithm;
mod compile;
mod crypt;
mod digest;
pub mod file;
pub mod named;
mod recognize;
mod salt;
mod template;

pub use recognize::recognize_password_format;

use crate::record::Scalar;
use algorithm::Algorithm;
use salt::Salt;
use template::{Inputs, Template};

/// The reason for a failure that no other password would avoid.
const CANNOT_HASH: &str = "cannot be hashed";

/// How an application hashes and stores its passwords.
#[derive(Debug)]
pub struct PasswordFormat {
    /// `None` if `template` does all the hashing.
    algorithm: Option<Algorithm>,
    /// What the algorithm hashes.
    input: Template,
    /// What is stored.
    template: Template,
    salt: Salt,
    /// What the salt's own field gets, if there is one.
    salt_template: Template,
    /// The `weak` key.
    is_known_weak: bool,
}

/// The values to store for one password.
pub struct HashedPassword {
    pub hash: Scalar,
    /// For the salt's own field. Without one, `hash` contains the salt.
    pub salt: Scalar,
}

impl PasswordFormat {
    /// Hashing is slow by design, so do not call this on an async thread. The error says what is
    /// wrong with the password.
    pub fn hash(&self, password: &str) -> Result<HashedPassword, &'static str> {
        self.hash_with_salt(password, &self.salt.generate())
    }

    fn hash_with_salt(&self, password: &str, salt: &[u8]) -> Result<HashedPassword, &'static str> {
        let mut inputs = Inputs {
            password: password.as_bytes(),
            salt,
            hash: &[],
        };
        let hash = match &self.algorithm {
            Some(algorithm) => {
                let input = self.input.bytes(&inputs).ok_or(CANNOT_HASH)?;
                algorithm.hash(&input, salt)?
            }
            None => Vec::new(),
        };

        inputs.hash = &hash;
        Ok(HashedPassword {
            hash: self.template.scalar(&inputs).ok_or(CANNOT_HASH)?,
            salt: self.salt_template.scalar(&inputs).ok_or(CANNOT_HASH)?,
        })
    }

    /// Whether the format is quick to crack, and the mapping does not say that it has to be used.
    pub fn needs_warning(&self) -> bool {
        !self.is_known_weak && self.algorithm.as_ref().is_none_or(Algorithm::is_weak)
    }
}

#[cfg(test)]
mod tests;
