//! A recursive descent parser for filters and PATCH paths, which share one grammar:
//!
//! ```text
//! or         = and *("or" and)
//! and        = term *("and" term)
//! term       = ["not"] "(" or ")" / name comparison / name "[" or "]" ["." name comparison]
//! comparison = "pr" / operator literal
//! path       = name ["[" or "]" ["." name]]
//! ```

use super::syntax::{Literal, OPERATORS, PathSyntax, Syntax};
use crate::text::excerpt;

/// The deepest nesting. It keeps every function that recurses over a filter within the stack.
pub const MAX_DEPTH: usize = 32;
/// The most comparisons. It keeps the resulting query within what every backend accepts.
pub const MAX_TERMS: usize = 500;
/// The most characters in one value.
pub const MAX_LITERAL: usize = 4096;

/// Why a filter or a path is not valid. It never quotes a value, which may be a password.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ParseError {
    /// `position` counts characters from 1.
    #[error("expected {expected} at character {position}")]
    Unexpected { expected: String, position: usize },
    #[error("it is nested more than {MAX_DEPTH} levels deep")]
    TooDeep,
    #[error("it has more than {MAX_TERMS} comparisons")]
    TooManyTerms,
    #[error("it has a value of more than {MAX_LITERAL} characters")]
    LiteralTooLong,
}

pub fn filter(text: &str) -> Result<Syntax, ParseError> {
    let mut parser = Parser::new(text);
    let syntax = parser.parse_or()?;
    parser.expect_end()?;
    Ok(syntax)
}

pub fn path(text: &str) -> Result<PathSyntax, ParseError> {
    let mut parser = Parser::new(text);
    let syntax = parser.parse_path()?;
    parser.expect_end()?;
    Ok(syntax)
}

struct Parser<'a> {
    text: &'a str,
    /// The part of `text` that has not been consumed yet.
    rest: &'a str,
    /// The number of parentheses and brackets that are open.
    depth: usize,
    /// The number of comparisons so far.
    terms: usize,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Self {
        Self {
            text,
            rest: text,
            depth: 0,
            terms: 0,
        }
    }

    fn parse_or(&mut self) -> Result<Syntax, ParseError> {
        self.parse_chain("or", Self::parse_and, Syntax::Or)
    }

    fn parse_and(&mut self) -> Result<Syntax, ParseError> {
        self.parse_chain("and", Self::parse_term, Syntax::And)
    }

    /// Parses operands separated by `keyword`. If there are several, `join` combines them.
    fn parse_chain(
        &mut self,
        keyword: &str,
        parse_operand: fn(&mut Self) -> Result<Syntax, ParseError>,
        join: fn(Vec<Syntax>) -> Syntax,
    ) -> Result<Syntax, ParseError> {
        let first = parse_operand(self)?;
        if !self.consume_keyword(keyword) {
            return Ok(first);
        }

        let mut operands = vec![first, parse_operand(self)?];
        while self.consume_keyword(keyword) {
            operands.push(parse_operand(self)?);
        }
        Ok(join(operands))
    }

    fn parse_term(&mut self) -> Result<Syntax, ParseError> {
        if self.consume_symbol('(') {
            return self.parse_nested(')');
        }

        let start = self.rest;
        if self.consume_keyword("not") && self.consume_symbol('(') {
            return Ok(Syntax::Not(Box::new(self.parse_nested(')')?)));
        }
        // Without a parenthesis, `not` is the name of an attribute.
        self.rest = start;

        let path = self.parse_path()?;
        let Some(selector) = path.selector else {
            return self.parse_comparison(path.attribute);
        };
        let inner = match path.sub {
            None => selector,
            // `emails[type eq "work"].value eq "x"` is outside the RFC's grammar, but it is how
            // Entra matches on an e-mail address.
            Some(sub) => Syntax::And(vec![selector, self.parse_comparison(sub)?]),
        };
        Ok(Syntax::Within(path.attribute, Box::new(inner)))
    }

    /// Parses a filter after an opening parenthesis or bracket, and then the `closing` one.
    fn parse_nested(&mut self, closing: char) -> Result<Syntax, ParseError> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(ParseError::TooDeep);
        }
        let inner = self.parse_or()?;
        self.depth -= 1;

        if !self.consume_symbol(closing) {
            return Err(self.expected(format!("`{closing}`")));
        }
        Ok(inner)
    }

    fn parse_path(&mut self) -> Result<PathSyntax, ParseError> {
        let mut path = PathSyntax {
            attribute: self.parse_name()?,
            selector: None,
            sub: None,
        };
        if self.consume_symbol('[') {
            path.selector = Some(self.parse_nested(']')?);
            if self.consume_symbol('.') {
                path.sub = Some(self.parse_name()?);
            }
        }
        Ok(path)
    }

    fn parse_name(&mut self) -> Result<String, ParseError> {
        let word = self.peek_word();
        if !is_attribute_name(word) {
            return Err(self.expected("an attribute name"));
        }
        self.advance(word.len());
        Ok(word.to_owned())
    }

    /// Parses what follows the attribute `name` in a comparison.
    fn parse_comparison(&mut self, name: String) -> Result<Syntax, ParseError> {
        self.terms += 1;
        if self.terms > MAX_TERMS {
            return Err(ParseError::TooManyTerms);
        }

        if self.consume_keyword("pr") {
            return Ok(Syntax::Present(name));
        }
        for (keyword, operator) in OPERATORS {
            if self.consume_keyword(keyword) {
                return Ok(Syntax::Compare(name, operator, self.parse_literal()?));
            }
        }
        Err(self.expected(format!(
            "an operator (eq, ne, co, sw, ew, gt, ge, lt, le or pr) after `{}`",
            excerpt(&name)
        )))
    }

    fn parse_literal(&mut self) -> Result<Literal, ParseError> {
        let word = self.peek_word();
        let literal = if self.rest.starts_with('"') {
            Literal::Quoted(self.parse_string()?)
        } else if word.is_empty() || word.starts_with('\'') {
            return Err(self.expected("a value, in double quotes if it is text"));
        } else {
            self.advance(word.len());
            Literal::Bare(word.to_owned())
        };

        if literal.text().chars().count() > MAX_LITERAL {
            return Err(ParseError::LiteralTooLong);
        }
        Ok(literal)
    }

    /// Parses the JSON string that comes next.
    fn parse_string(&mut self) -> Result<String, ParseError> {
        let length = quoted_length(self.rest);
        let Ok(text) = serde_json::from_str(&self.rest[..length]) else {
            let expected = "a JSON string, with `\"` and `\\` escaped and a closing quote";
            return Err(self.expected(expected));
        };
        self.advance(length);
        Ok(text)
    }

    /// Skips whitespace, and returns the next word without consuming it.
    fn peek_word(&mut self) -> &'a str {
        self.rest = self.rest.trim_start();
        let is_delimiter = |c: char| c.is_whitespace() || "()[]\"".contains(c);
        let end = self.rest.find(is_delimiter).unwrap_or(self.rest.len());
        &self.rest[..end]
    }

    fn advance(&mut self, bytes: usize) {
        self.rest = &self.rest[bytes..];
    }

    /// Consumes `keyword`, in any letter case, if it comes next.
    fn consume_keyword(&mut self, keyword: &str) -> bool {
        let word = self.peek_word();
        if !word.eq_ignore_ascii_case(keyword) {
            return false;
        }
        self.advance(word.len());
        true
    }

    /// Consumes `symbol` if it comes next.
    fn consume_symbol(&mut self, symbol: char) -> bool {
        let Some(rest) = self.rest.trim_start().strip_prefix(symbol) else {
            return false;
        };
        self.rest = rest;
        true
    }

    fn expect_end(&self) -> Result<(), ParseError> {
        if self.rest.trim().is_empty() {
            Ok(())
        } else {
            Err(self.expected("the end"))
        }
    }

    fn expected(&self, expected: impl Into<String>) -> ParseError {
        let offset = self.text.len() - self.rest.trim_start().len();
        ParseError::Unexpected {
            expected: expected.into(),
            position: self.text[..offset].chars().count() + 1,
        }
    }
}

/// Whether `word` has the form `[schema:]attribute[.sub]`. Slashes are allowed, because a schema's
/// id may be a URL.
fn is_attribute_name(word: &str) -> bool {
    let is_name_char = |c: char| c.is_ascii_alphanumeric() || "-_$/".contains(c);
    let is_name = |part: &str| !part.is_empty() && part.chars().all(is_name_char);

    let after_last_colon = word.rsplit(':').next().unwrap_or(word);
    let local_name = after_last_colon.trim_start_matches('/');
    word.starts_with(|c: char| c.is_ascii_alphabetic() || c == '$')
        && local_name.split('.').all(is_name)
}

/// Returns the length in bytes of the quoted string that `text` starts with, including its quotes.
/// If the string never closes, that is the length of `text`.
fn quoted_length(text: &str) -> usize {
    let mut is_escaped = false;
    for (offset, byte) in text.bytes().enumerate().skip(1) {
        if byte == b'"' && !is_escaped {
            return offset + 1;
        }
        is_escaped = byte == b'\\' && !is_escaped;
    }
    text.len()
}
