//! Finds the procedure that a `CALL` statement names.

/// What a `CALL` says about its procedure.
#[derive(Debug, PartialEq)]
pub(super) struct Call<'a> {
    pub schema: Option<&'a str>,
    pub name: &'a str,
    /// `None` if they cannot be counted without knowing the dialect.
    pub arguments: Option<usize>,
}

impl<'a> Call<'a> {
    /// `None` for any other statement, and for a name that is not plain.
    pub fn parse(statement: &'a str) -> Option<Self> {
        let (keyword, rest) = first_word(statement);
        if !keyword.eq_ignore_ascii_case("CALL") {
            return None;
        }

        let (name, arguments) = rest.split_once('(').unwrap_or((rest, ")"));
        let mut parts = name.trim_end().trim_end_matches(';').rsplit('.');
        let name = unquoted(parts.next()?)?;
        let schema = match parts.next() {
            Some(schema) => Some(unquoted(schema)?),
            None => None,
        };
        Some(Self {
            schema,
            name,
            arguments: count_arguments(arguments),
        })
    }
}

/// Splits a statement after its first word, and drops the comments before that.
pub(super) fn first_word(statement: &str) -> (&str, &str) {
    let mut rest = statement.trim_start();
    loop {
        let end = match rest.get(..2) {
            Some("--") => "\n",
            Some("/*") => "*/",
            _ => break,
        };
        let (_, after) = rest.split_once(end).unwrap_or_default();
        rest = after.trim_start();
    }
    let length = rest.find(|c: char| !c.is_ascii_alphabetic());
    rest.split_at(length.unwrap_or(rest.len()))
}

fn unquoted(name: &str) -> Option<&str> {
    let name = name.trim().trim_matches(['"', '`']);
    let is_plain = |c: char| c.is_alphanumeric() || c == '_' || c == '$';
    (!name.is_empty() && name.chars().all(is_plain)).then_some(name)
}

/// Counts the items of a list. `text` starts after the opening bracket.
fn count_arguments(text: &str) -> Option<usize> {
    if text.trim_start().starts_with(')') {
        return Some(0);
    }
    // Escapes and comments differ between databases.
    if ["\\", "--", "/*", "#"].iter().any(|it| text.contains(it)) {
        return None;
    }

    let mut count = 1;
    let mut depth = 0_usize;
    let mut quote = None;
    for character in text.chars() {
        match (quote, character) {
            (Some(open), _) if open == character => quote = None,
            (Some(_), _) => {}
            (None, '\'' | '"' | '`') => quote = Some(character),
            (None, '(') => depth += 1,
            (None, ')') if depth == 0 => return Some(count),
            (None, ')') => depth -= 1,
            (None, ',') if depth == 0 => count += 1,
            (None, _) => {}
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_gives_its_procedure_and_counts_its_arguments() {
        let cases = [
            ("CALL p(?, ?)", Some((None, "p", Some(2)))),
            ("call `app`.p ( )", Some((Some("app"), "p", Some(0)))),
            ("/* why */ -- so\nCALL p;", Some((None, "p", Some(0)))),
            ("CALL p(f(?, 1), 'it''s ),')", Some((None, "p", Some(2)))),
            ("CALL p(? /* , */)", Some((None, "p", None))),
            ("CALL \"odd name\"(?)", None),
            ("SELECT call(?)", None),
            ("é -- ", None),
        ];
        for (text, expected) in cases {
            let call = Call::parse(text).map(|it| (it.schema, it.name, it.arguments));
            assert_eq!(call, expected, "{text}");
        }
    }
}
