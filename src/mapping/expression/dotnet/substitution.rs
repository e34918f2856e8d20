//! The `$` tokens in a .NET replacement. The `regex` crate's own differ: it has no `$&`, and reads `$1x` as one name.

use super::super::cursor::Cursor;
use super::pattern::{Match, Pattern};

pub struct Substitution<'a> {
    pieces: Vec<Piece<'a>>,
    /// The first `${name}` that is no group of the pattern. Like any unknown token, it is kept as text.
    pub unknown_group: Option<&'a str>,
}

enum Piece<'a> {
    Literal(&'a str),
    Group(usize),
    Before,
    After,
    Input,
}

impl<'a> Substitution<'a> {
    pub fn new(replacement: &'a str, pattern: &Pattern) -> Substitution<'a> {
        let mut substitution = Substitution {
            pieces: Vec::new(),
            unknown_group: None,
        };
        let mut cursor = Cursor::new(replacement);
        while cursor.peek().is_some() {
            let piece = if cursor.eat("$") {
                let mut ahead = cursor;
                substitution
                    .token(&mut ahead, pattern)
                    .inspect(|_| cursor = ahead)
                    .unwrap_or(Piece::Literal("$"))
            } else {
                Piece::Literal(cursor.take_while(|c| c != '$'))
            };
            substitution.pieces.push(piece);
        }
        substitution
    }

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

    /// The text for one match, in pieces so that the caller can stop when it has grown too large.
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
    use super::super::super::tests::assert_replacements;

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
