//! MD5-crypt and phpass, for which RustCrypto has no crate.

use super::digest::Digest;

/// The digits of crypt's base64, in order.
const DIGITS: &[u8; 64] = b"./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

/// The order in which MD5-crypt encodes the bytes of its last digest.
const MD5_CRYPT_ORDER: [usize; 16] = [12, 6, 0, 13, 7, 1, 14, 8, 2, 15, 9, 3, 5, 10, 4, 11];

/// Drupal 7 cuts its hashes to this many characters. No other phpass hash is as long.
const PHPASS_MAX_LENGTH: usize = 55;

/// A salt of eight digits, as both algorithms take.
pub fn random_salt() -> String {
    encode(&rand::random::<[u8; 6]>())
}

/// `id` is `1`, or `apr1` for Apache's variant.
pub fn md5_crypt(id: &str, password: &[u8], salt: &str) -> String {
    let magic = format!("${id}$");
    let salt_bytes = salt.as_bytes();
    let alternate = Digest::Md5.of(&[password, salt_bytes, password].concat());

    let mut input = [password, magic.as_bytes(), salt_bytes].concat();
    input.extend(alternate.iter().cycle().take(password.len()));
    let mut bits = password.len();
    while bits > 0 {
        input.push(if bits % 2 == 1 { 0 } else { password[0] });
        bits /= 2;
    }

    let mut digest = Digest::Md5.of(&input);
    for round in 0..1000 {
        let (first, last) = match round % 2 {
            0 => (digest.as_slice(), password),
            _ => (password, digest.as_slice()),
        };
        let mut input = first.to_vec();
        if round % 3 != 0 {
            input.extend(salt_bytes);
        }
        if round % 7 != 0 {
            input.extend(password);
        }
        input.extend(last);
        digest = Digest::Md5.of(&input);
    }

    let encoded = encode(&MD5_CRYPT_ORDER.map(|index| digest[index]));
    format!("{magic}{salt}${encoded}")
}

/// `id` is `P` or `H` with MD5, or Drupal 7's `S` with SHA-512.
pub fn phpass(id: &str, digest: Digest, cost: u32, password: &[u8], salt: &str) -> String {
    let mut hash = digest.of(&[salt.as_bytes(), password].concat());
    for _ in 0..1_u32 << cost {
        hash.extend(password);
        hash = digest.of(&hash);
    }

    let mut text = format!("${id}${}{salt}{}", digit(cost), encode(&hash));
    text.truncate(PHPASS_MAX_LENGTH);
    text
}

/// The number that a digit stands for.
pub fn digit_value(digit: &str) -> Option<u32> {
    (0..64).find(|value| digit.chars().eq([self::digit(*value)]))
}

/// The digit for the lowest six bits.
fn digit(value: u32) -> char {
    DIGITS[value as usize % 64].into()
}

/// Unlike standard base64, crypt's starts with the lowest bits of the first byte.
fn encode(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.chunks(3) {
        let mut group = [0; 4];
        group[..chunk.len()].copy_from_slice(chunk);
        let group = u32::from_le_bytes(group);
        text.extend((0..=chunk.len()).map(|position| digit(group >> (6 * position))));
    }
    text
}
