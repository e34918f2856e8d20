//! Text functions. Positions count characters, from 1.

use std::collections::HashSet;

use base64::prelude::{BASE64_STANDARD, Engine};
use unicode_normalization::char::is_combining_mark;

use super::super::dotnet::culture::Culture;
use super::super::error::Problem;
use super::super::eval::{Arguments, Outcome};
use super::super::value::Value;

pub fn append(arguments: &Arguments) -> Outcome {
    Ok(Value::Text(arguments.source()? + &arguments.text(1)?))
}

pub fn prepend(arguments: &Arguments) -> Outcome {
    Ok(Value::Text(
        arguments.text(0)? + &arguments.main(1, Value::to_text)?,
    ))
}

pub fn join(arguments: &Arguments) -> Outcome {
    let separator = arguments.text(0)?;
    let mut joined = String::new();
    for position in 1..arguments.count() {
        for item in arguments
            .get(position, Value::to_list)?
            .iter()
            .filter(|item| !item.is_empty())
        {
            if !joined.is_empty() {
                arguments.push(&mut joined, &separator)?;
            }
            arguments.push(&mut joined, item)?;
        }
    }
    Ok(Value::Text(joined))
}

pub fn left(arguments: &Arguments) -> Outcome {
    let text = arguments.text(0)?;
    // Entra gives the whole string for a negative count.
    let count = usize::try_from(arguments.get(1, Value::to_integer)?).unwrap_or(usize::MAX);
    Ok(Value::Text(text.chars().take(count).collect()))
}

pub fn mid(arguments: &Arguments) -> Outcome {
    let source = arguments.source()?;
    let start = arguments.get(1, Value::to_position)?;
    let length = arguments.get(2, Value::to_count)?;
    Ok(Value::Text(
        source.chars().skip(start).take(length).collect(),
    ))
}

pub fn len(arguments: &Arguments) -> Outcome {
    Ok(Value::from_count(arguments.text(0)?.chars().count()))
}

pub fn in_str(arguments: &Arguments) -> Outcome {
    let source = arguments.source()?;
    let sought = arguments.text(1)?;
    let start = arguments.optional(2, Value::to_position)?.unwrap_or(0);
    let any_case = arguments.get(3, ignores_case)?;

    let fold = |c| {
        if any_case {
            Culture::Invariant.upper(c)
        } else {
            c
        }
    };
    let searched: String = source.chars().skip(start).map(fold).collect();
    let sought: String = sought.chars().map(fold).collect();
    Ok(Value::from_count(match searched.split_once(&sought) {
        Some((before, _)) if !searched.is_empty() => start + before.chars().count() + 1,
        _ => 0,
    }))
}

/// Reads InStr's `compareType`. The numbers are the values of the two Visual Basic constants.
pub fn ignores_case(compare_type: &Value) -> Result<bool, Problem> {
    match compare_type.to_text()?.as_str() {
        "vbBinaryCompare" | "0" | "" => Ok(false),
        "vbTextCompare" | "1" => Ok(true),
        _ => Err("must be vbBinaryCompare or vbTextCompare"),
    }
}

pub fn word(arguments: &Arguments) -> Outcome {
    let text = arguments.text(0)?;
    let index = Value::Integer(arguments.get(1, Value::to_integer)?)
        .to_position()
        .ok();
    let delimiters: HashSet<char> = arguments.text(2)?.chars().collect();
    let mut words = text
        .split(|c| delimiters.contains(&c))
        .filter(|word| !word.is_empty());
    Ok(Value::Text(
        index
            .and_then(|index| words.nth(index))
            .unwrap_or_default()
            .to_owned(),
    ))
}

pub fn strip_spaces(arguments: &Arguments) -> Outcome {
    Ok(Value::Text(arguments.source()?.replace(' ', "")))
}

pub fn to_lower(arguments: &Arguments) -> Outcome {
    change_case(arguments, Culture::lower)
}

pub fn to_upper(arguments: &Arguments) -> Outcome {
    change_case(arguments, Culture::upper)
}

fn change_case(arguments: &Arguments, change: fn(Culture, char) -> char) -> Outcome {
    let source = arguments.source()?;
    let culture = arguments.get(1, Culture::from_value)?;
    Ok(Value::Text(
        source.chars().map(|c| change(culture, c)).collect(),
    ))
}

pub fn proper_case(arguments: &Arguments) -> Outcome {
    let source = arguments.source()?;
    let separators: HashSet<char> = arguments.text(1)?.chars().collect();
    let separates = |c| {
        if separators.is_empty() {
            !belongs_in_word(c)
        } else {
            separators.contains(&c)
        }
    };

    let mut capital_due = true;
    let recased = source.chars().map(|c| {
        let recased = if capital_due {
            Culture::Invariant.upper(c)
        } else {
            Culture::Invariant.lower(c)
        };
        capital_due = separates(c) || (capital_due && !c.is_alphabetic());
        recased
    });
    Ok(Value::Text(recased.collect()))
}

/// .NET's title casing does not split at an apostrophe.
fn belongs_in_word(c: char) -> bool {
    c.is_alphanumeric() || is_combining_mark(c) || c == '\''
}

pub fn to_base64(arguments: &Arguments) -> Outcome {
    let utf16: Vec<u8> = arguments
        .source()?
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    Ok(Value::Text(BASE64_STANDARD.encode(utf16)))
}

pub fn to_utf8_hex(arguments: &Arguments) -> Outcome {
    Ok(Value::Text(hex::encode_upper(arguments.source()?)))
}

pub fn to_text(arguments: &Arguments) -> Outcome {
    arguments.source().map(Value::Text)
}

#[cfg(test)]
mod tests {
    use super::super::super::tests::assert_results;

    #[test]
    fn text_is_put_together() {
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
