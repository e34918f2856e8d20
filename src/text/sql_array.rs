//! The text of a PostgreSQL array of one dimension. `None` is a null item.

/// `None` if the text is not such an array.
pub fn parse(text: &str) -> Option<Vec<Option<String>>> {
    // Bounds come first if the lower one is not 1, as in `[0:1]={a,b}`.
    let text = match text.split_once("]=") {
        Some((bounds, items)) if bounds.starts_with('[') => items,
        _ => text,
    };
    let mut rest = text.strip_prefix('{')?.strip_suffix('}')?;
    let mut items = Vec::new();
    while !rest.is_empty() {
        let (item, after) = match rest.strip_prefix('"') {
            Some(quoted) => take_quoted(quoted)?,
            None => take_plain(rest)?,
        };
        items.push(item);
        rest = if after.is_empty() {
            after
        } else {
            after.strip_prefix(',')?
        };
    }
    Some(items)
}

/// Like `parse`, for any number of dimensions. `ANY` finds an item in each of them.
pub fn parse_flat(text: &str) -> Option<Vec<Option<String>>> {
    let mut flat = String::new();
    let mut is_quoted = false;
    let mut characters = text[text.find('{')?..].chars();
    while let Some(character) = characters.next() {
        match character {
            '{' | '}' if !is_quoted => continue,
            '"' => is_quoted = !is_quoted,
            _ => {}
        }
        flat.push(character);
        if character == '\\' {
            flat.extend(characters.next());
        }
    }
    parse(&format!("{{{flat}}}"))
}

pub fn print(items: &[Option<String>]) -> String {
    let texts = items.iter().map(|item| match item {
        Some(text) => format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")),
        None => "NULL".to_owned(),
    });
    format!("{{{}}}", texts.collect::<Vec<_>>().join(","))
}

fn take_plain(text: &str) -> Option<(Option<String>, &str)> {
    let (item, rest) = text.split_at(text.find(',').unwrap_or(text.len()));
    if item.contains(['{', '}', '"']) {
        return None;
    }
    Some(((item != "NULL").then(|| item.to_owned()), rest))
}

/// `text` begins after the opening quote.
fn take_quoted(text: &str) -> Option<(Option<String>, &str)> {
    let mut item = String::new();
    let mut characters = text.chars();
    loop {
        match characters.next()? {
            '"' => return Some((Some(item), characters.as_str())),
            '\\' => item.push(characters.next()?),
            other => item.push(other),
        }
    }
}
