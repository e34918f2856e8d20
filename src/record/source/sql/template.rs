//! The operator's SQL text, split at its `:parameters`.

use schemars::JsonSchema;
use serde::Deserialize;

/// An SQL statement or expression, with parameters such as `:login` and `:old.login`.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "String")]
pub struct Template {
    pub parts: Vec<Part>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Part {
    Text(String),
    Parameter(Parameter),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Parameter {
    pub name: String,
    /// It stands for the value before the change.
    pub is_old: bool,
}

impl TryFrom<String> for Template {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let text = text.trim().trim_end_matches(';');
        let first_word = text.split_whitespace().next().ok_or("the SQL is empty")?;
        let is_first_word = |word: &&str| word.eq_ignore_ascii_case(first_word);
        if ["begin", "start", "commit", "rollback"]
            .iter()
            .any(is_first_word)
        {
            return Err("the gateway begins and ends the transaction; give the statements alone");
        }

        // The database is not known yet. Only MySQL lets a backslash escape a quote, so that
        // reading is the second choice.
        let parts = split(text, false).or_else(|| split(text, true));
        let parts = parts.ok_or("a quote or a comment in the SQL is not closed")?;
        Ok(Self { parts })
    }
}

impl Template {
    /// Whether it is an `UPDATE` or a `DELETE` with nothing that could limit its rows.
    pub fn changes_every_row(&self) -> bool {
        let texts = self.parts.iter().filter_map(|part| match part {
            Part::Text(text) => Some(text),
            Part::Parameter(_) => None,
        });
        let mut words = texts
            .flat_map(|text| text.split(|c| !is_word_character(c)))
            .map(str::to_ascii_lowercase);
        let is_write = words
            .next()
            .is_some_and(|it| it == "update" || it == "delete");
        is_write && !words.any(|it| it == "where" || it == "join")
    }

    /// The table, without its schema, of a statement that begins with these words.
    pub fn table_after(&self, words: &str) -> Option<&str> {
        let Part::Text(text) = self.parts.first()? else {
            return None;
        };
        let mut rest = text.split_whitespace();
        for word in words.split(' ') {
            rest.next().filter(|it| it.eq_ignore_ascii_case(word))?;
        }
        Some(rest.next()?.rsplit('.').next()?.trim_matches(['"', '`']))
    }

    pub fn parameters(&self) -> impl Iterator<Item = &Parameter> {
        self.parts.iter().filter_map(|part| match part {
            Part::Parameter(parameter) => Some(parameter),
            Part::Text(_) => None,
        })
    }
}

/// `None` if a quote or a comment is not closed.
fn split(text: &str, has_escapes: bool) -> Option<Vec<Part>> {
    let mut parts = Vec::new();
    let mut text_start = 0;
    let mut position = 0;
    while position < text.len() {
        let (before, rest) = text.split_at(position);
        let Some(name) = parameter_name(before, rest) else {
            position += token_length(before, rest, has_escapes)?;
            continue;
        };

        let old_name = name.strip_prefix("old.");
        parts.push(Part::Text(before[text_start..].to_owned()));
        parts.push(Part::Parameter(Parameter {
            name: old_name.unwrap_or(name).to_owned(),
            is_old: old_name.is_some(),
        }));
        position += 1 + name.len();
        text_start = position;
    }
    parts.push(Part::Text(text[text_start..].to_owned()));
    Some(parts)
}

/// A colon that follows a word or a colon belongs to a cast, a label or an array's slice.
fn parameter_name<'a>(before: &str, rest: &'a str) -> Option<&'a str> {
    let rest = rest.strip_prefix(':')?;
    let starts_name = rest.starts_with(|c: char| c.is_alphabetic() || c == '_');
    if !starts_name || before.ends_with(|c| is_word_character(c) || c == ':') {
        return None;
    }
    let name = rest.split(|c| !is_word_character(c) && c != '.').next()?;
    Some(name.trim_end_matches('.'))
}

/// The length of the quoted text or the comment that `rest` begins with, or else of one character.
fn token_length(before: &str, rest: &str, has_escapes: bool) -> Option<usize> {
    let first = rest.chars().next()?;
    let follows_word = before.ends_with(is_word_character);
    let starts_line = before.rsplit('\n').next()?.trim().is_empty();
    match first {
        '\'' | '"' | '`' => {
            // PostgreSQL's `E'...'`.
            let prefix = before.rsplit(|c| !is_word_character(c)).next()?;
            quoted_length(rest, first, has_escapes || prefix.eq_ignore_ascii_case("e"))
        }
        // Elsewhere in a line, `#` may be one of PostgreSQL's operators.
        _ if rest.starts_with("--") || (first == '#' && starts_line) => {
            Some(rest.find('\n').unwrap_or(rest.len()))
        }
        '/' if rest.starts_with("/*") => Some(rest[2..].find("*/")? + 4),
        '$' if !follows_word => match dollar_quote(rest) {
            Some(quote) => Some(rest[quote.len()..].find(quote)? + 2 * quote.len()),
            None => Some(1),
        },
        _ => Some(first.len_utf8()),
    }
}

/// A doubled quote needs no care: it reads as the end of one text and the start of the next.
fn quoted_length(text: &str, quote: char, has_escapes: bool) -> Option<usize> {
    let mut characters = text.char_indices().skip(1);
    while let Some((index, character)) = characters.next() {
        if character == quote {
            return Some(index + 1);
        }
        if character == '\\' && has_escapes {
            characters.next();
        }
    }
    None
}

/// PostgreSQL's `$$` or `$tag$`, if the text begins with one.
fn dollar_quote(text: &str) -> Option<&str> {
    let (tag, _) = text[1..].split_once('$')?;
    let is_tag = tag.chars().all(is_word_character) && !tag.starts_with(char::is_numeric);
    is_tag.then(|| &text[..tag.len() + 2])
}

fn is_word_character(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn casts_quotes_and_comments_hold_no_parameters() {
        for (text, names) in [
            ("CALL f(:a, :old.a,:meta.b);", "a old.a meta.b"),
            ("SELECT :a::text, x[1:n], @v := :größe", "a größe"),
            ("SELECT ':x', 'it''s :x', \":x\", `:x`, :a", "a"),
            ("SELECT 'C:\\', :a, E'\\' :x', :b", "a b"),
            ("SELECT 'it\\'s :x', :a", "a"),
            ("SELECT $$ :x $$, $q$ ' :x $q$, a$b$c, :a", "a"),
            (
                "SELECT :a -- it's :x\n, /* :x' */ :b\n# :x\n, j #> :c",
                "a b c",
            ),
        ] {
            let template = Template::try_from(text.to_owned()).unwrap();
            let spell =
                |it: &Parameter| format!("{}{}", if it.is_old { "old." } else { "" }, it.name);
            let found: Vec<String> = template.parameters().map(spell).collect();
            assert_eq!(found.join(" "), names, "{text}");
        }
    }

    proptest::proptest! {
        #[test]
        fn splitting_loses_no_text(text in r#"x([:'"`$#/*\\. é\n-]|old\.|a){0,16}x"#) {
            if let Ok(template) = Template::try_from(text.clone()) {
                let pieces = template.parts.into_iter().map(|part| match part {
                    Part::Text(text) => text,
                    Part::Parameter(it) if it.is_old => format!(":old.{}", it.name),
                    Part::Parameter(it) => format!(":{}", it.name),
                });
                proptest::prop_assert_eq!(pieces.collect::<String>(), text);
            }
        }
    }

    #[test]
    fn broken_sql_is_refused() {
        for text in [
            "",
            " ; ",
            "SELECT 'a",
            "SELECT /* a",
            "SELECT $$ a",
            "commit;",
        ] {
            assert!(Template::try_from(text.to_owned()).is_err(), "{text}");
        }
    }
}
