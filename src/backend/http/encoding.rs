//! Text to bytes and back, in an API's character set. Nothing is ever replaced by a stand-in.

use encoding_rs::{Encoding, UTF_8};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

/// For a path segment, a query or a form.
pub fn for_url(text: &str, charset: &'static Encoding) -> Result<String, String> {
    match charset.encode(text) {
        (bytes, _, false) => Ok(percent_encode(&bytes, RESERVED).to_string()),
        (.., true) => Err(format!("has a character that {} lacks", charset.name())),
    }
}

/// JSON can spell every character in ASCII. For XML, the encoder writes those that the set lacks as references.
pub fn for_body(text: &str, is_json: bool, charset: &'static Encoding) -> Vec<u8> {
    if !is_json || charset == UTF_8 {
        return charset.encode(text).0.into_owned();
    }
    let escaped = |unit: u16| {
        u8::try_from(unit)
            .ok()
            .filter(u8::is_ascii)
            .map_or_else(|| format!("\\u{unit:04x}").into_bytes(), |byte| vec![byte])
    };
    text.encode_utf16().flat_map(escaped).collect()
}

/// By a byte-order mark, the content type or the XML declaration, or else as the tenant file says.
pub fn decode(
    bytes: &[u8],
    content_type: &str,
    fallback: &'static Encoding,
) -> Result<String, String> {
    let named = |text: &str, key: &str| {
        let label = text
            .split_once(key)?
            .1
            .trim_start_matches(['"', '\''])
            .split(['"', '\'', ';', ' '])
            .next()?;
        Encoding::for_label(label.as_bytes())
    };
    let declaration = bytes
        .strip_prefix(b"<?xml")
        .and_then(|rest| rest.split(|byte| *byte == b'>').next());
    let declared = || named(std::str::from_utf8(declaration?).ok()?, "encoding=");
    match named(content_type, "charset=")
        .or_else(declared)
        .unwrap_or(fallback)
        .decode(bytes)
    {
        (text, _, false) => Ok(text.into_owned()),
        (_, charset, true) => Err(format!("it is not valid {}; see `charset`", charset.name())),
    }
}

#[cfg(test)]
mod tests {
    use encoding_rs::WINDOWS_1252;

    use super::*;

    #[test]
    fn an_answer_is_read_in_the_character_set_that_it_names() {
        let declared = b"<?xml version='1.0' encoding='ISO-8859-1'?>\xe9";
        for (bytes, content_type, fallback) in [
            (&b"\xe9"[..], "text/xml; charset=\"iso-8859-1\"", UTF_8),
            (b"\xe9", "", WINDOWS_1252),
            (b"\xff\xfe\xe9\0", "", UTF_8),
            (declared, "text/xml", UTF_8),
        ] {
            assert!(
                decode(bytes, content_type, fallback)
                    .unwrap()
                    .ends_with('é')
            );
        }
        assert!(decode(b"\xe9", "", UTF_8).is_err());
    }

    #[test]
    fn a_character_that_the_set_lacks_is_escaped_or_refused() {
        assert_eq!(
            for_body("\"é😀\"", true, WINDOWS_1252),
            br#""\u00e9\ud83d\ude00""#
        );
        assert_eq!(for_body("é李", false, WINDOWS_1252), b"\xe9&#26446;");
        assert_eq!(for_url("é/", WINDOWS_1252).unwrap(), "%E9%2F");
        assert!(for_url("李", WINDOWS_1252).is_err());
    }
}
