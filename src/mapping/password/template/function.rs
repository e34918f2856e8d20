//! The functions of a template.

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD, URL_SAFE_NO_PAD};

use crate::mapping::password::digest::Digest;

/// What PHP's `trim` removes.
const BLANKS: &[u8] = b" \t\n\r\0\x0b";

#[derive(Debug, Clone, Copy)]
pub enum Function {
    Digest(Digest),
    /// The first argument is the key.
    Hmac(hmac::Algorithm),
    Hex,
    Base64,
    Base64Unpadded,
    Base64Url,
    Base64Passlib,
    Upper,
    Lower,
    Trim,
    AddSlashes,
    Utf16Le,
    Unhex,
    Uint32,
}

impl Function {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "hex" => Self::Hex,
            "base64" => Self::Base64,
            "base64_unpadded" => Self::Base64Unpadded,
            "base64_url" => Self::Base64Url,
            "base64_passlib" => Self::Base64Passlib,
            "upper" => Self::Upper,
            "lower" => Self::Lower,
            "trim" => Self::Trim,
            "addslashes" => Self::AddSlashes,
            "utf16le" => Self::Utf16Le,
            "unhex" => Self::Unhex,
            "uint32" => Self::Uint32,
            _ => match name.strip_prefix("hmac_") {
                Some(digest) => Self::Hmac(Digest::named(digest)?.hmac()?),
                None => Self::Digest(Digest::named(name)?),
            },
        })
    }

    pub fn is_digest(self) -> bool {
        matches!(self, Self::Digest(_) | Self::Hmac(_))
    }

    pub fn gives_text(self, takes_text: bool) -> bool {
        match self {
            Self::Digest(_) | Self::Hmac(_) | Self::Utf16Le | Self::Unhex | Self::Uint32 => false,
            Self::Upper | Self::Lower | Self::Trim | Self::AddSlashes => takes_text,
            Self::Hex
            | Self::Base64
            | Self::Base64Unpadded
            | Self::Base64Url
            | Self::Base64Passlib => true,
        }
    }

    /// `None` if the function cannot take these arguments.
    pub fn apply(self, arguments: &[Vec<u8>]) -> Option<Vec<u8>> {
        let bytes = arguments.concat();
        Some(match self {
            Self::Digest(digest) => digest.of(&bytes),
            Self::Hmac(algorithm) => {
                let (key, message) = arguments.split_first()?;
                let key = hmac::Key::new(algorithm, key);
                hmac::sign(&key, &message.concat()).as_ref().to_vec()
            }
            Self::Hex => hex::encode(bytes).into(),
            Self::Base64 => STANDARD.encode(bytes).into(),
            Self::Base64Unpadded => STANDARD_NO_PAD.encode(bytes).into(),
            Self::Base64Url => URL_SAFE_NO_PAD.encode(bytes).into(),
            Self::Base64Passlib => STANDARD_NO_PAD.encode(bytes).replace('+', ".").into(),
            Self::Upper => bytes.to_ascii_uppercase(),
            Self::Lower => bytes.to_ascii_lowercase(),
            Self::Trim => trim(&bytes).to_vec(),
            Self::AddSlashes => add_slashes(&bytes),
            Self::Utf16Le => {
                let units = str::from_utf8(&bytes).ok()?.encode_utf16();
                units.flat_map(u16::to_le_bytes).collect()
            }
            Self::Unhex => hex::decode(bytes).ok()?,
            Self::Uint32 => {
                let number: u32 = str::from_utf8(&bytes).ok()?.parse().ok()?;
                number.to_be_bytes().to_vec()
            }
        })
    }
}

fn trim(bytes: &[u8]) -> &[u8] {
    let is_kept = |byte: &u8| !BLANKS.contains(byte);
    match (
        bytes.iter().position(is_kept),
        bytes.iter().rposition(is_kept),
    ) {
        (Some(first), Some(last)) => &bytes[first..=last],
        _ => &[],
    }
}

fn add_slashes(bytes: &[u8]) -> Vec<u8> {
    let mut escaped = Vec::new();
    for &byte in bytes {
        match byte {
            b'\'' | b'"' | b'\\' => escaped.extend([b'\\', byte]),
            0 => escaped.extend(b"\\0"),
            _ => escaped.push(byte),
        }
    }
    escaped
}
