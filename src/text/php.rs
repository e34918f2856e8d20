//! The entries of an array that PHP's `serialize` wrote. Nested values are kept as they are.

const MAX_DEPTH: usize = 32;

/// One key or value, in its serialized form.
#[derive(Debug, Clone, PartialEq)]
pub struct Value(String);

impl Value {
    pub fn string(text: &str) -> Self {
        Self(format!("s:{}:\"{text}\";", text.len()))
    }

    pub fn integer(number: i64) -> Self {
        Self(format!("i:{number};"))
    }

    pub fn boolean(flag: bool) -> Self {
        Self(format!("b:{};", u8::from(flag)))
    }

    /// PHP turns a key that spells an integer into one.
    pub fn key(text: &str) -> Self {
        match text.parse::<i64>() {
            Ok(number) if number.to_string() == text => Self::integer(number),
            _ => Self::string(text),
        }
    }

    pub fn is_string(&self) -> bool {
        self.0.starts_with("s:")
    }

    /// The text of a string or an integer.
    pub fn text(&self) -> Option<String> {
        let text = match self.0.split_once(':')? {
            ("i", rest) => rest.strip_suffix(';')?,
            ("s", rest) => rest.split_once('"')?.1.strip_suffix("\";")?,
            _ => return None,
        };
        Some(text.to_owned())
    }

    /// Whether PHP takes it for true.
    pub fn is_true(&self) -> bool {
        let falsy = [
            "N;",
            "b:0;",
            "i:0;",
            "d:0;",
            "a:0:{}",
            "s:0:\"\";",
            "s:1:\"0\";",
        ];
        !falsy.contains(&self.0.as_str())
    }
}

/// `None` unless the whole text is one array, with no objects in it.
pub fn parse_array(text: &str) -> Option<Vec<(Value, Value)>> {
    let (entries, rest) = take_array(text, 0)?;
    rest.is_empty().then_some(entries)
}

pub fn serialize_array(entries: &[(Value, Value)]) -> String {
    let body: String = entries
        .iter()
        .flat_map(|(key, value)| [key.0.as_str(), &value.0])
        .collect();
    format!("a:{}:{{{body}}}", entries.len())
}

/// Returns the array at the start of the text, and the rest of the text.
fn take_array(text: &str, depth: usize) -> Option<(Vec<(Value, Value)>, &str)> {
    let (count, mut rest) = text.strip_prefix("a:")?.split_once(":{")?;
    let mut entries = Vec::new();
    for _ in 0..count.parse::<usize>().ok()? {
        let (key, after_key) = take_value(rest, depth)?;
        let (value, after_value) = take_value(after_key, depth)?;
        entries.push((key, value));
        rest = after_value;
    }
    Some((entries, rest.strip_prefix('}')?))
}

fn take_value(text: &str, depth: usize) -> Option<(Value, &str)> {
    let rest = match text.get(..2)? {
        "N;" | "b:" | "i:" | "d:" => text.split_once(';')?.1,
        "s:" => {
            let (length, rest) = text[2..].split_once(":\"")?;
            let length: usize = length.parse().ok()?;
            rest.get(length..)?.strip_prefix("\";")?
        }
        "a:" if depth < MAX_DEPTH => take_array(text, depth + 1)?.1,
        _ => return None,
    };
    let taken = &text[..text.len() - rest.len()];
    Some((Value(taken.to_owned()), rest))
}
