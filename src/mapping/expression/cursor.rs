//! A position in text, shared by the parsers of this module. It never stops inside a character.

/// To look ahead, advance a copy, and assign it back to keep the result.
#[derive(Debug, Clone, Copy)]
pub struct Cursor<'a> {
    rest: &'a str,
    offset: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Self {
        Self {
            rest: text,
            offset: 0,
        }
    }

    pub fn rest(&self) -> &'a str {
        self.rest
    }

    /// Returns the number of characters consumed.
    pub fn offset(&self) -> usize {
        self.offset
    }

    pub fn peek(&self) -> Option<char> {
        self.rest.chars().next()
    }

    pub fn take(&mut self) -> Option<char> {
        let next = self.peek()?;
        self.advance(next.len_utf8());
        Some(next)
    }

    /// Consumes `expected` if it comes next.
    pub fn eat(&mut self, expected: &str) -> bool {
        self.rest.starts_with(expected) && self.advance(expected.len()).is_some()
    }

    /// Like [`Self::eat`], but ignores ASCII case.
    pub fn eat_ignoring_case(&mut self, expected: &str) -> bool {
        match self.rest.get(..expected.len()) {
            Some(next) if next.eq_ignore_ascii_case(expected) => self.eat(next),
            _ => false,
        }
    }

    pub fn take_while(&mut self, predicate: impl Fn(char) -> bool) -> &'a str {
        self.take_up_to(usize::MAX, predicate)
    }

    /// Consumes characters while they satisfy `predicate`, but at most `limit` of them.
    pub fn take_up_to(&mut self, limit: usize, predicate: impl Fn(char) -> bool) -> &'a str {
        let bytes = self
            .rest
            .chars()
            .take(limit)
            .take_while(|c| predicate(*c))
            .map(char::len_utf8)
            .sum();
        self.advance(bytes).unwrap_or_default()
    }

    /// Returns the text before `terminator`, and consumes both. Consumes nothing if there is no
    /// `terminator`.
    pub fn take_until(&mut self, terminator: char) -> Option<&'a str> {
        let length = self.rest.find(terminator)?;
        let taken = self.advance(length);
        self.take();
        taken
    }

    pub fn skip_whitespace(&mut self) {
        self.take_while(char::is_whitespace);
    }

    fn advance(&mut self, bytes: usize) -> Option<&'a str> {
        let (taken, rest) = self.rest.split_at_checked(bytes)?;
        self.rest = rest;
        self.offset += taken.chars().count();
        Some(taken)
    }
}
