//! Password hashes, in the notations that legacy systems verify.

use argon2::password_hash::PasswordHasher;
use aws_lc_rs::digest;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;

const BCRYPT_COST: u32 = 10;
const BCRYPT_MAX_BYTES: usize = 72;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PasswordHash {
    Bcrypt,
    Argon2,
    SaltedSha1,
    SaltedSha256,
    SaltedSha512,
}

impl PasswordHash {
    /// Hashing is slow by design, so do not call this on an async thread. The error says what is
    /// wrong with the password.
    pub fn hash(self, password: &str) -> Result<String, &'static str> {
        match self {
            // bcrypt ignores what comes after 72 bytes, which would let a wrong password in.
            Self::Bcrypt if password.len() > BCRYPT_MAX_BYTES => {
                Err("is longer than the 72 bytes that bcrypt can hold")
            }
            Self::Bcrypt => bcrypt::hash(password, BCRYPT_COST).map_err(|_| "cannot be hashed"),
            Self::Argon2 => {
                let hash = argon2::Argon2::default().hash_password(password.as_bytes());
                hash.map(|hash| hash.to_string())
                    .map_err(|_| "cannot be hashed")
            }
            Self::SaltedSha1 => Ok(salted("SSHA", &digest::SHA1_FOR_LEGACY_USE_ONLY, password)),
            Self::SaltedSha256 => Ok(salted("SSHA256", &digest::SHA256, password)),
            Self::SaltedSha512 => Ok(salted("SSHA512", &digest::SHA512, password)),
        }
    }
}

/// LDAP's notation: `{SCHEME}base64(digest(password + salt) + salt)`.
fn salted(scheme: &str, algorithm: &'static digest::Algorithm, password: &str) -> String {
    let salt: [u8; 8] = rand::random();
    let digest = digest::digest(algorithm, &[password.as_bytes(), &salt].concat());
    let encoded = STANDARD.encode([digest.as_ref(), &salt].concat());
    format!("{{{scheme}}}{encoded}")
}

#[cfg(test)]
mod tests {
    use argon2::password_hash::PasswordVerifier;

    use super::*;

    #[test]
    fn slow_hashes_verify() {
        let hash = PasswordHash::Bcrypt.hash("sésame").unwrap();
        assert!(
            hash.starts_with("$2b$10$") && bcrypt::verify("sésame", &hash).unwrap(),
            "{hash}"
        );
        let hash = PasswordHash::Argon2.hash("sésame").unwrap();
        assert!(hash.starts_with("$argon2id$"), "{hash}");
        assert!(
            argon2::Argon2::default()
                .verify_password("sésame".as_bytes(), hash.as_str())
                .is_ok()
        );
    }

    #[test]
    fn bcrypt_takes_all_of_a_password_or_refuses_it() {
        assert!(PasswordHash::Bcrypt.hash(&"é".repeat(36)).is_ok());
        assert!(PasswordHash::Bcrypt.hash(&"é".repeat(37)).is_err());
    }

    #[test]
    fn salted_digests_end_with_a_fresh_salt() {
        for (kind, scheme, algorithm) in [
            (
                PasswordHash::SaltedSha1,
                "{SSHA}",
                &digest::SHA1_FOR_LEGACY_USE_ONLY,
            ),
            (PasswordHash::SaltedSha256, "{SSHA256}", &digest::SHA256),
            (PasswordHash::SaltedSha512, "{SSHA512}", &digest::SHA512),
        ] {
            let hash = kind.hash("sesame").unwrap();
            let bytes = STANDARD.decode(hash.strip_prefix(scheme).unwrap()).unwrap();
            let (sum, salt) = bytes.split_at(algorithm.output_len());
            assert_eq!(
                digest::digest(algorithm, &[b"sesame", salt].concat()).as_ref(),
                sum
            );
            assert_ne!(kind.hash("sesame").unwrap(), hash);
        }
    }
}
