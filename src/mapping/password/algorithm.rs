//! The algorithms that hash a password, with the limits of their parameters.

use std::num::NonZeroU32;
use std::ops::RangeInclusive;

use argon2::password_hash::PasswordHasher;

use super::digest::Digest;
use super::file::PasswordFormatFile;
use super::{CANNOT_HASH, crypt};

const BCRYPT_MAX_BYTES: usize = 72;
/// libxcrypt's limit. The work of the crypt family also grows with a password's length.
const CRYPT_MAX_BYTES: usize = 511;
const MAX_ROUNDS: u32 = 5_000_000;
const MAX_MEMORY_KIB: u32 = 256 * 1024;
const LENGTHS: RangeInclusive<u32> = 16..=256;

#[derive(Debug)]
pub enum Algorithm {
    Bcrypt {
        variant: &'static str,
        cost: u32,
    },
    Argon2 {
        variant: argon2::Algorithm,
        params: argon2::Params,
        length: u32,
    },
    Scrypt {
        params: scrypt::Params,
        length: u32,
    },
    Pbkdf2 {
        digest: Digest,
        rounds: u32,
        length: u32,
    },
    Yescrypt(yescrypt::Params),
    ShaCrypt(sha_crypt::ShaCrypt),
    Md5Crypt {
        id: &'static str,
    },
    Phpass {
        id: &'static str,
        digest: Digest,
        cost: u32,
    },
    /// A digest of a digest, and so on.
    Iterated {
        digest: Digest,
        rounds: u32,
    },
}

/// Checks the parameters that an algorithm takes, and lists them.
#[derive(Default)]
pub struct Parameters {
    /// Each with its key. Templates have them as variables.
    pub taken: Vec<(&'static str, String)>,
}

impl Parameters {
    fn number(
        &mut self,
        key: &'static str,
        value: Option<u32>,
        range: RangeInclusive<u32>,
    ) -> Result<u32, String> {
        let Some(value) = value.filter(|value| range.contains(value)) else {
            let (least, most) = range.into_inner();
            return Err(format!("`{key}` must be from {least} to {most}"));
        };
        self.taken.push((key, value.to_string()));
        Ok(value)
    }

    fn variant(
        &mut self,
        file: &PasswordFormatFile,
        choices: &[&'static str],
    ) -> Result<&'static str, String> {
        let given = file.variant.as_deref();
        let Some(&variant) = choices.iter().find(|choice| Some(**choice) == given) else {
            return Err(format!("`variant` is one of `{}`", choices.join("`, `")));
        };
        self.taken.push(("variant", variant.to_owned()));
        Ok(variant)
    }

    fn digest(&mut self, file: &PasswordFormatFile) -> Result<Digest, String> {
        let digest = file.digest.ok_or("this format needs a `digest`")?;
        self.taken.push(("digest", digest.name().to_owned()));
        Ok(digest)
    }

    fn cost(
        &mut self,
        file: &PasswordFormatFile,
        range: RangeInclusive<u32>,
    ) -> Result<u32, String> {
        let cost = self.number("cost", file.cost, range)?;
        self.taken.push(("n", (1_u32 << cost).to_string()));
        Ok(cost)
    }
}

impl Algorithm {
    /// `file` has all its defaults.
    pub fn new(
        name: &str,
        file: &PasswordFormatFile,
        parameters: &mut Parameters,
    ) -> Result<Self, String> {
        Ok(match name {
            "bcrypt" => Self::Bcrypt {
                variant: parameters.variant(file, &["2a", "2b", "2y"])?,
                cost: parameters.cost(file, 4..=16)?,
            },
            "argon2" => Self::argon2(file, parameters)?,
            "scrypt" => Self::scrypt(file, parameters)?,
            "pbkdf2" => Self::pbkdf2(file, parameters)?,
            "yescrypt" => Self::yescrypt(file, parameters)?,
            "sha256_crypt" => Self::sha_crypt(sha_crypt::Algorithm::Sha256Crypt, file, parameters)?,
            "sha512_crypt" => Self::sha_crypt(sha_crypt::Algorithm::Sha512Crypt, file, parameters)?,
            "md5_crypt" => Self::Md5Crypt { id: "1" },
            "apr1" => Self::Md5Crypt { id: "apr1" },
            "phpass" => Self::Phpass {
                id: parameters.variant(file, &["P", "H"])?,
                digest: Digest::Md5,
                cost: parameters.cost(file, 7..=22)?,
            },
            "drupal7" => Self::Phpass {
                id: "S",
                digest: Digest::Sha512,
                cost: parameters.cost(file, 7..=22)?,
            },
            "digest" => Self::Iterated {
                digest: parameters.digest(file)?,
                rounds: parameters.number("rounds", file.rounds, 1..=MAX_ROUNDS)?,
            },
            _ => return Err(format!("`{name}` is not an algorithm")),
        })
    }

    fn argon2(file: &PasswordFormatFile, parameters: &mut Parameters) -> Result<Self, String> {
        let variant = match parameters.variant(file, &["id", "i", "d"])? {
            "i" => argon2::Algorithm::Argon2i,
            "d" => argon2::Algorithm::Argon2d,
            _ => argon2::Algorithm::Argon2id,
        };
        let lanes = parameters.number("parallelism", file.parallelism, 1..=16)?;
        let memory = parameters.number("memory", file.memory, 8 * lanes..=MAX_MEMORY_KIB)?;
        let rounds = parameters.number("rounds", file.rounds, 1..=32)?;
        let length = parameters.number("length", file.length, LENGTHS)?;

        let params = argon2::Params::new(memory, rounds, lanes, Some(length as usize));
        Ok(Self::Argon2 {
            variant,
            params: params.map_err(|error| error.to_string())?,
            length,
        })
    }

    fn scrypt(file: &PasswordFormatFile, parameters: &mut Parameters) -> Result<Self, String> {
        let cost = parameters.cost(file, 1..=20)?;
        let block_size = parameters.number("block_size", file.block_size, 1..=32)?;
        let parallelism = parameters.number("parallelism", file.parallelism, 1..=16)?;
        let length = parameters.number("length", file.length, LENGTHS)?;

        // It takes 128 * r * N bytes.
        if (block_size << cost) / 8 > MAX_MEMORY_KIB {
            return Err("this `cost` and `block_size` need more than 256 MiB".to_owned());
        }
        let params = scrypt::Params::new(cost as u8, block_size, parallelism);
        Ok(Self::Scrypt {
            params: params.map_err(|error| error.to_string())?,
            length,
        })
    }

    fn pbkdf2(file: &PasswordFormatFile, parameters: &mut Parameters) -> Result<Self, String> {
        let digest = parameters.digest(file)?;
        if digest.pbkdf2().is_none() {
            return Err("PBKDF2 takes `sha1`, `sha256`, `sha384` or `sha512`".to_owned());
        }
        let length = file.length.or(Some(digest.length()));
        Ok(Self::Pbkdf2 {
            digest,
            rounds: parameters.number("rounds", file.rounds, 1..=MAX_ROUNDS)?,
            length: parameters.number("length", length, LENGTHS)?,
        })
    }

    /// `cost` means what it does to libxcrypt.
    fn yescrypt(file: &PasswordFormatFile, parameters: &mut Parameters) -> Result<Self, String> {
        let cost = parameters.number("cost", file.cost, 3..=9)?;
        let params = yescrypt::Params::new(yescrypt::Mode::Rw, 1 << (cost + 7), 32, 1);
        params
            .map(Self::Yescrypt)
            .map_err(|error| error.to_string())
    }

    fn sha_crypt(
        digest: sha_crypt::Algorithm,
        file: &PasswordFormatFile,
        parameters: &mut Parameters,
    ) -> Result<Self, String> {
        let rounds = parameters.number("rounds", file.rounds, 1000..=MAX_ROUNDS)?;
        let params = sha_crypt::Params::new(rounds).map_err(|error| error.to_string())?;
        Ok(Self::ShaCrypt(sha_crypt::ShaCrypt::new(digest, params)))
    }

    /// Whether the hash is text that contains the parameters and a salt of its own. Otherwise it is
    /// bytes.
    pub fn is_self_contained(&self) -> bool {
        !self.takes_salt() && !matches!(self, Self::Iterated { .. })
    }

    /// Whether `hash` uses the salt that it is given.
    pub fn takes_salt(&self) -> bool {
        matches!(
            self,
            Self::Argon2 { .. } | Self::Scrypt { .. } | Self::Pbkdf2 { .. }
        )
    }

    /// The limits are below what OWASP advises, so that common applications' defaults pass.
    pub fn is_weak(&self) -> bool {
        match self {
            Self::Bcrypt { cost, .. } => *cost < 10,
            Self::Argon2 { params, .. } => params.m_cost() < 7168,
            Self::Scrypt { params, .. } => params.log_n() < 14,
            Self::Pbkdf2 { rounds, .. } | Self::Iterated { rounds, .. } => *rounds < 10_000,
            Self::Yescrypt(_) | Self::ShaCrypt(_) => false,
            Self::Md5Crypt { .. } => true,
            Self::Phpass { digest, .. } => *digest == Digest::Md5,
        }
    }

    /// The error says what is wrong with the password.
    pub fn hash(&self, password: &[u8], salt: &[u8]) -> Result<Vec<u8>, &'static str> {
        match self {
            // bcrypt ignores what comes after 72 bytes, which would let a wrong password in.
            Self::Bcrypt { .. } if password.len() > BCRYPT_MAX_BYTES => {
                Err("is longer than the 72 bytes that bcrypt can hold")
            }
            _ if self.is_self_contained() && password.len() > CRYPT_MAX_BYTES => {
                Err("is longer than the 511 bytes that its hash format can hold")
            }
            _ => self.compute(password, salt).ok_or(CANNOT_HASH),
        }
    }

    fn compute(&self, password: &[u8], salt: &[u8]) -> Option<Vec<u8>> {
        match self {
            Self::Bcrypt { variant, cost } => {
                let version = match *variant {
                    "2a" => bcrypt::Version::TwoA,
                    "2y" => bcrypt::Version::TwoY,
                    _ => bcrypt::Version::TwoB,
                };
                let parts = bcrypt::hash_with_result(password, *cost).ok()?;
                Some(parts.format_for_version(version).into_bytes())
            }
            Self::Argon2 {
                variant,
                params,
                length,
            } => {
                let mut hash = vec![0; *length as usize];
                let hasher = argon2::Argon2::new(*variant, argon2::Version::V0x13, params.clone());
                hasher.hash_password_into(password, salt, &mut hash).ok()?;
                Some(hash)
            }
            Self::Scrypt { params, length } => {
                let mut hash = vec![0; *length as usize];
                scrypt::scrypt(password, salt, params, &mut hash).ok()?;
                Some(hash)
            }
            Self::Pbkdf2 {
                digest,
                rounds,
                length,
            } => {
                let mut hash = vec![0; *length as usize];
                let rounds = NonZeroU32::new(*rounds)?;
                aws_lc_rs::pbkdf2::derive(digest.pbkdf2()?, rounds, salt, password, &mut hash);
                Some(hash)
            }
            Self::Yescrypt(params) => {
                let salt: [u8; 16] = rand::random();
                let hasher = yescrypt::Yescrypt::from(*params);
                let hash = hasher.hash_password_with_salt(password, &salt).ok()?;
                Some(hash.as_str().into())
            }
            Self::ShaCrypt(hasher) => {
                // Twelve bytes make the sixteen digits that SHA-crypt takes.
                let salt: [u8; 12] = rand::random();
                let hash = hasher.hash_password_with_salt(password, &salt).ok()?;
                // The default is usually left out, and columns are sized for that.
                Some(hash.as_str().replacen("$rounds=5000$", "$", 1).into_bytes())
            }
            Self::Md5Crypt { id } => {
                Some(crypt::md5_crypt(id, password, &crypt::random_salt()).into_bytes())
            }
            Self::Phpass { id, digest, cost } => {
                let salt = crypt::random_salt();
                Some(crypt::phpass(id, *digest, *cost, password, &salt).into_bytes())
            }
            Self::Iterated { digest, rounds } => {
                let first = digest.of(password);
                Some((1..*rounds).fold(first, |hash, _| digest.of(&hash)))
            }
        }
    }
}
