//! Converts text to and from an API's character set. A character that does not fit is escaped or
//! refused, and never replaced.

use encoding_rs::{Encoding, UTF_8};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC};

/// All but the unreserved characters of RFC 3986 §2.3.
const ESCAPED_IN_URLS: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

/// For a path segment, a query or a form.
pub fn percent_encode(text: &str, charset: &'static Encoding) -> Result<String, String> {
    let (bytes, _, has_unmappable) = charset.encode(text);
    if has_unmappable {
        return Err(format!("has a character that {} lacks", charset.name()));
    }
    Ok(percent_encoding::percent_encode(&bytes, ESCAPED_IN_URLS).to_string())
}

/// A character that the set lacks is written as an XML character reference.
pub fn encode_text(text: &str, charset: &'static Encoding) -> Vec<u8> {
    let (bytes, ..) = charset.encode(text);
    bytes.into_owned()
}

/// For any character set but UTF-8, all that is not ASCII is written as `\u` escapes.
pub fn encode_json(json: &str, charset: &'static Encoding) -> Vec<u8> {
    if charset == UTF_8 {
        return json.as_bytes().to_vec();
    }

    let mut bytes = Vec::with_capacity(json.len());
    for unit in json.encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte) if byte.is_ascii() => bytes.push(byte),
            _ => bytes.extend(format!("\\u{unit:04x}").bytes()),
        }
    }
    bytes
}

/// The character set comes from the first of these: a byte-order mark, the content type, the XML
/// declaration, and `fallback`.
pub fn decode(
    bytes: &[u8],
    content_type: &str,
    fallback: &'static Encoding,
) -> Result<String, String> {
    let charset = charset_after("charset=", content_type)
        .or_else(|| charset_after("encoding=", xml_declaration(bytes)?))
        .unwrap_or(fallback);

    // `decode` itself looks for a byte-order mark.
    let (text, charset, is_malformed) = charset.decode(bytes);
    if is_malformed {
        return Err(format!("it is not valid {}; see `charset`", charset.name()));
    }
    Ok(text.into_owned())
}

fn xml_declaration(bytes: &[u8]) -> Option<&str> {
    let rest = bytes.strip_prefix(b"<?xml")?;
    let declaration = rest.split(|byte| *byte == b'>').next()?;
    std::str::from_utf8(declaration).ok()
}

/// The character set that `text` names after `key`, with or without quotes.
fn charset_after(key: &str, text: &str) -> Option<&'static Encoding> {
    let (_, rest) = text.split_once(key)?;
    let label = rest
        .trim_start_matches(['"', '\''])
        .split(['"', '\'', ';', ' '])
        .next()?;
    Encoding::for_label(label.as_bytes())
}

#[cfg(test)]
mod tests {
    use encoding_rs::WINDOWS_1252;

    use super::*;

    #[test]
    fn a_response_is_read_in_the_character_set_that_it_names() {
        let declared = b"<?xml version='1.0' encoding='ISO-8859-1'?>\xe9";
        for (bytes, content_type, fallback) in [
            (&b"\xe9"[..], "text/xml; charset=\"iso-8859-1\"", UTF_8),
            (b"\xe9", "", WINDOWS_1252),
            (b"\xff\xfe\xe9\0", "", UTF_8),
            (declared, "text/xml", UTF_8),
        ] {
            let text = decode(bytes, content_type, fallback).unwrap();
            assert!(text.ends_with('é'));
        }
        assert!(decode(b"\xe9", "", UTF_8).is_err());
    }

    #[test]
    fn a_character_that_the_set_lacks_is_escaped_or_refused() {
        assert_eq!(
            encode_json("\"é😀\"", WINDOWS_1252),
            br#""\u00e9\ud83d\ude00""#
        );
        assert_eq!(encode_text("é李", WINDOWS_1252), b"\xe9&#26446;");
        assert_eq!(percent_encode("é/", WINDOWS_1252).unwrap(), "%E9%2F");
        assert!(percent_encode("李", WINDOWS_1252).is_err());
    }
}
