//! Steps through text on behalf of the module's parsers, never stopping inside a character.

#[derive(Debug, Clone, Copy)]
pub struct Cursor<'a> {
    rest: &'a str,
    offset: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Cursor<'a> {
        Cursor {
            rest: text,
            offset: 0,
        }
    }

    pub fn rest(&self) -> &'a str {
        self.rest
    }

    /// The number of characters consumed.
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

    pub fn eat_any_case(&mut self, expected: &str) -> bool {
        self.rest
            .get(..expected.len())
            .is_some_and(|next| next.eq_ignore_ascii_case(expected) && self.eat(next))
    }

    pub fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        self.take_up_to(usize::MAX, wanted)
    }

    pub fn take_up_to(&mut self, limit: usize, wanted: impl Fn(char) -> bool) -> &'a str {
        let bytes = self
            .rest
            .chars()
            .take(limit)
            .take_while(|c| wanted(*c))
            .map(char::len_utf8)
            .sum();
        self.advance(bytes).unwrap_or_default()
    }

    /// The text before `closer`, consuming both. Nothing is consumed if `closer` never comes.
    pub fn take_until(&mut self, closer: char) -> Option<&'a str> {
        let taken = self.advance(self.rest.find(closer)?);
        self.take();
        taken
    }

    pub fn skip_spaces(&mut self) {
        self.take_while(char::is_whitespace);
    }

    fn advance(&mut self, bytes: usize) -> Option<&'a str> {
        let (taken, rest) = self.rest.split_at_checked(bytes)?;
        self.rest = rest;
        self.offset += taken.chars().count();
        Some(taken)
    }
}
