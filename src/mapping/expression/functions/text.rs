//! Text functions. Positions count characters, from 1.

use std::collections::HashSet;

use base64::prelude::{BASE64_STANDARD, Engine};
use unicode_normalization::char::is_combining_mark;

use crate::mapping::expression::dotnet::culture::Culture;
use crate::mapping::expression::error::Problem;
use crate::mapping::expression::eval::{Arguments, EarlyExit};
use crate::mapping::expression::value::Value;

pub fn append(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let source = arguments.source()?;
    let suffix = arguments.text(1)?;
    Ok(Value::Text(source + &suffix))
}

pub fn prepend(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let prefix = arguments.text(0)?;
    let source = arguments.non_null(1, Value::to_text)?;
    Ok(Value::Text(prefix + &source))
}

pub fn join(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let separator = arguments.text(0)?;

    let mut joined = String::new();
    for position in 1..arguments.count() {
        let items = arguments.get(position, Value::to_list)?;
        for item in items.iter().filter(|item| !item.is_empty()) {
            if !joined.is_empty() {
                arguments.push_bounded(&mut joined, &separator)?;
            }
            arguments.push_bounded(&mut joined, item)?;
        }
    }
    Ok(Value::Text(joined))
}

pub fn left(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let text = arguments.text(0)?;
    let count = arguments.get(1, Value::to_integer)?;

    // Entra gives the whole string for a negative count.
    let count = usize::try_from(count).unwrap_or(usize::MAX);
    Ok(Value::Text(text.chars().take(count).collect()))
}

pub fn mid(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let source = arguments.source()?;
    let start = arguments.get(1, Value::to_index)?;
    let length = arguments.get(2, Value::to_count)?;

    let substring = source.chars().skip(start).take(length).collect();
    Ok(Value::Text(substring))
}

pub fn len(arguments: &Arguments) -> Result<Value, EarlyExit> {
    Ok(Value::from_count(arguments.text(0)?.chars().count()))
}

/// Returns the position of the first occurrence, or 0 if there is none.
pub fn in_str(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let source = arguments.source()?;
    let sought = arguments.text(1)?;
    let start = arguments.optional(2, Value::to_index)?.unwrap_or(0);
    let ignore_case = arguments.get(3, ignores_case)?;

    let fold = |c| {
        if ignore_case {
            Culture::Invariant.upper(c)
        } else {
            c
        }
    };
    let searched: String = source.chars().skip(start).map(fold).collect();
    let sought: String = sought.chars().map(fold).collect();

    let position = match searched.split_once(&sought) {
        Some((before, _)) if !searched.is_empty() => start + before.chars().count() + 1,
        _ => 0,
    };
    Ok(Value::from_count(position))
}

/// Reads InStr's `compareType`. The numbers are the values of the two Visual Basic constants.
pub fn ignores_case(compare_type: &Value) -> Result<bool, Problem> {
    match compare_type.to_text()?.as_str() {
        "vbBinaryCompare" | "0" | "" => Ok(false),
        "vbTextCompare" | "1" => Ok(true),
        _ => Err("must be vbBinaryCompare or vbTextCompare"),
    }
}

/// Returns the word with this number, counting from 1, or `""` if there is none.
pub fn word(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let text = arguments.text(0)?;
    let number = arguments.get(1, Value::to_integer)?;
    let delimiters: HashSet<char> = arguments.text(2)?.chars().collect();

    let mut words = text
        .split(|c| delimiters.contains(&c))
        .filter(|word| !word.is_empty());
    let word = match usize::try_from(number) {
        Ok(number @ 1..) => words.nth(number - 1),
        _ => None,
    };
    Ok(Value::Text(word.unwrap_or_default().to_owned()))
}

pub fn strip_spaces(arguments: &Arguments) -> Result<Value, EarlyExit> {
    Ok(Value::Text(arguments.source()?.replace(' ', "")))
}

pub fn to_lower(arguments: &Arguments) -> Result<Value, EarlyExit> {
    change_case(arguments, Culture::lower)
}

pub fn to_upper(arguments: &Arguments) -> Result<Value, EarlyExit> {
    change_case(arguments, Culture::upper)
}

fn change_case(
    arguments: &Arguments,
    change: fn(Culture, char) -> char,
) -> Result<Value, EarlyExit> {
    let source = arguments.source()?;
    let culture = arguments.get(1, Culture::from_value)?;

    let changed = source.chars().map(|c| change(culture, c)).collect();
    Ok(Value::Text(changed))
}

/// Puts the first letter of each word in upper case, and the other letters in lower case.
pub fn proper_case(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let source = arguments.source()?;
    let separators: HashSet<char> = arguments.text(1)?.chars().collect();
    let is_separator = |c| {
        if separators.is_empty() {
            !is_word_char(c)
        } else {
            separators.contains(&c)
        }
    };

    let mut result = String::with_capacity(source.len());
    let mut capitalize_next = true;
    for c in source.chars() {
        if capitalize_next {
            result.push(Culture::Invariant.upper(c));
        } else {
            result.push(Culture::Invariant.lower(c));
        }

        if is_separator(c) {
            capitalize_next = true;
        } else if c.is_alphabetic() {
            capitalize_next = false;
        }
    }
    Ok(Value::Text(result))
}

/// .NET's title casing does not split at an apostrophe.
fn is_word_char(c: char) -> bool {
    c.is_alphanumeric() || is_combining_mark(c) || c == '\''
}

/// Encodes the text's UTF-16 bytes, as Entra does.
pub fn to_base64(arguments: &Arguments) -> Result<Value, EarlyExit> {
    let source = arguments.source()?;
    let utf16: Vec<u8> = source.encode_utf16().flat_map(u16::to_le_bytes).collect();
    Ok(Value::Text(BASE64_STANDARD.encode(utf16)))
}

pub fn to_utf8_hex(arguments: &Arguments) -> Result<Value, EarlyExit> {
    Ok(Value::Text(hex::encode_upper(arguments.source()?)))
}

pub fn to_text(arguments: &Arguments) -> Result<Value, EarlyExit> {
    arguments.source().map(Value::Text)
}

#[cfg(test)]
mod tests {
    use crate::mapping::expression::tests::assert_results;

    #[test]
    fn text_is_concatenated() {
        assert_results(&[
            (r#"Append([givenName], "-x")"#, r#""Ada-x""#),
            ("Append([givenName], [title])", r#""Ada""#),
            (r#"Append([title], "-x")"#, "null"),
            (r#"Append([aliases], "-x")"#, "error"),
            (r#"Prepend("x-", [title])"#, "null"),
            (r#"Join(".", [givenName], [surname])"#, r#""Ada.King""#),
            (r#"Join("/", "", [dept], "EU")"#, r#""Ops/EU""#),
            (
                r#"Join("", [title], Split("a,,b", ","), [active], )"#,
                r#""abTrue""#,
            ),
            (r#"Join(" ", [title])"#, r#""""#),
        ]);
    }

    #[test]
    fn positions_count_characters_from_one() {
        assert_results(&[
            ("Left([surname], 2)", r#""Ki""#),
            ("Left([surname], -1)", r#""King""#),
            ("Left([surname], 0)", r#""""#),
            ("Left([surname], 9223372036854775807)", r#""King""#),
            ("Left([title], 2)", r#""""#),
            ("Left([surname], [title])", "error"),
            ("Mid([surname], 2, 2)", r#""in""#),
            ("Mid([surname], 3, 50)", r#""ng""#),
            ("Mid([surname], 9, 1)", r#""""#),
            (r#"Mid("é😀ß", 2, 1)"#, r#""😀""#),
            (r#"Mid([surname], InStr([surname], "@"), 1)"#, "error"),
            ("Len([surname])", "4"),
            ("Len(12.5)", "4"),
            ("Len(12.50)", "5"),
            ("Len([title])", "0"),
            (r#"InStr([mail], "@")"#, "9"),
            (r#"InStr("abAba", "a", 2, vbBinaryCompare)"#, "5"),
            (r#"InStr("abAba", "a", 2, vbTextCompare)"#, "3"),
            (r#"InStr("ßéÉ", "É", , vbTextCompare)"#, "2"),
            (r#"InStr("abc", "x")"#, "0"),
            (r#"InStr("abc", "", 9223372036854775807)"#, "0"),
            (r#"Word([mail], 2, ".@")"#, r#""king""#),
            (r#"Word([dept], 3, " ")"#, r#""""#),
            (r#"Word([dept], 0, " ")"#, r#""""#),
            (r#"Word([title], 1, " ")"#, r#""""#),
            (r#"Word(" a  b", 2, " ")"#, r#""b""#),
        ]);
    }

    #[test]
    fn case_changes_one_character_at_a_time() {
        assert_results(&[
            ("ToLower([surname])", r#""king""#),
            ("ToUpper([dept])", r#""OPS""#),
            (r#"ToUpper("straße")"#, r#""STRAßE""#),
            (r#"ToLower("ΟΔΟΣ")"#, r#""οδοσ""#),
            (r#"ToLower("Iİ")"#, r#""iİ""#),
            (r#"ToLower("Iİ", "en-US")"#, r#""ii""#),
            (r#"ToLower("Iİ", "tr-TR")"#, r#""ıi""#),
            (r#"ToUpper("iı", "az")"#, r#""İI""#),
            (r#"ToUpper("iı")"#, r#""Iı""#),
            ("ToUpper([dept], [mail])", "error"),
            (r#"PCase("ADA KING-NOEL")"#, r#""Ada King-Noel""#),
            (r#"PCase("KING-NOEL", " ")"#, r#""King-noel""#),
            (r#"PCase("o'neil (élan)")"#, r#""O'neil (Élan)""#),
            (r#"PCase("o'neil", " '")"#, r#""O'Neil""#),
        ]);
    }

    #[test]
    fn text_is_converted() {
        assert_results(&[
            (r#"StripSpaces(" van der Berg")"#, r#""vanderBerg""#),
            (r#"ConvertToBase64("Ada")"#, r#""QQBkAGEA""#),
            (r#"ConvertToBase64("😀")"#, r#""PdgA3g==""#),
            (r#"ConvertToUTF8Hex("Zoë")"#, r#""5A6FC3AB""#),
            ("CStr(42)", r#""42""#),
            ("CStr([active])", r#""True""#),
            ("CStr([title])", "null"),
        ]);
    }
}
