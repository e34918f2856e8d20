//! The `$` tokens in a .NET replacement string. The `regex` crate cannot expand them: it has no
//! `$&`, and reads `$1x` as one name.

use super::pattern::{Match, Pattern};
use crate::mapping::expression::cursor::Cursor;

pub struct Substitution<'a> {
    pieces: Vec<Piece<'a>>,
    /// The first `${name}` that the pattern has no group for. Like any unknown token, it is kept as
    /// text.
    pub unknown_group: Option<&'a str>,
}

enum Piece<'a> {
    Literal(&'a str),
    Group(usize),
    /// The text before the match.
    Before,
    /// The text after the match.
    After,
    /// The whole text that was searched.
    Input,
}

impl<'a> Substitution<'a> {
    pub fn new(replacement: &'a str, pattern: &Pattern) -> Self {
        let mut substitution = Self {
            pieces: Vec::new(),
            unknown_group: None,
        };

        let mut cursor = Cursor::new(replacement);
        while cursor.peek().is_some() {
            let piece = substitution.piece(&mut cursor, pattern);
            substitution.pieces.push(piece);
        }
        substitution
    }

    fn piece(&mut self, cursor: &mut Cursor<'a>, pattern: &Pattern) -> Piece<'a> {
        if !cursor.eat("$") {
            return Piece::Literal(cursor.take_while(|c| c != '$'));
        }

        let mut ahead = *cursor;
        let Some(token) = self.token(&mut ahead, pattern) else {
            return Piece::Literal("$");
        };
        *cursor = ahead;
        token
    }

    /// Parses what follows a `$`. Returns `None` if that is not a known token.
    fn token(&mut self, cursor: &mut Cursor<'a>, pattern: &Pattern) -> Option<Piece<'a>> {
        let digits = cursor.take_while(|c| c.is_ascii_digit());
        if !digits.is_empty() {
            return pattern.group_number(digits).map(Piece::Group);
        }

        match cursor.take()? {
            '$' => Some(Piece::Literal("$")),
            '&' => Some(Piece::Group(0)),
            '+' => Some(Piece::Group(pattern.last_group())),
            '`' => Some(Piece::Before),
            '\'' => Some(Piece::After),
            '_' => Some(Piece::Input),
            '{' => {
                let name = cursor.take_while(|c| c.is_alphanumeric() || c == '_');
                if name.is_empty() || !cursor.eat("}") {
                    return None;
                }

                let number = pattern.group_number(name);
                if number.is_none() {
                    self.unknown_group.get_or_insert(name);
                }
                number.map(Piece::Group)
            }
            _ => None,
        }
    }

    /// Returns the replacement for one match. It comes in pieces, so that the caller can stop when
    /// the result is too large.
    pub fn expand(&'a self, found: Match<'a>) -> impl Iterator<Item = &'a str> {
        self.pieces.iter().map(move |piece| match piece {
            Piece::Literal(text) => text,
            Piece::Group(number) => found.group(*number).unwrap_or_default(),
            Piece::Before => found.before(),
            Piece::After => found.after(),
            Piece::Input => found.text,
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::mapping::expression::tests::assert_replacements;

    #[test]
    fn tokens_expand_and_anything_else_is_text() {
        assert_replacements(&[
            ("abc", "(b)", "$1x", "abxc"),
            ("abc", "(b)", "${1}0", "ab0c"),
            ("abc", "b", "$&$0", "abbc"),
            ("abc", "b", "[$`|$'|$_]", "a[a|c|abc]c"),
            ("abc", "(a)(b)", "$+", "bc"),
            ("abc", "(x)?b", "<$1>", "a<>c"),
            ("abc", "(b)", "$$1", "a$1c"),
            ("abc", "(b)", "$10 $x ${ $é $", "a$10 $x ${ $é $c"),
            (
                "abc",
                "b",
                "$99999999999999999999999",
                "a$99999999999999999999999c",
            ),
        ]);
    }
}
