//! The one grammar behind filters and PATCH paths.

use super::syntax::{Literal, OPERATORS, PathSyntax, Syntax};
use crate::text::excerpt;

/// Keeps every recursive reader well inside its stack.
pub const MAX_DEPTH: usize = 32;
/// Keeps the query that a filter becomes within what every backend accepts.
pub const MAX_TERMS: usize = 500;
pub const MAX_LITERAL: usize = 4096;

pub fn filter(text: &str) -> Result<Syntax, String> {
    Parser::whole(text, Parser::disjunction)
}

pub fn path(text: &str) -> Result<PathSyntax, String> {
    Parser::whole(text, Parser::path)
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    depth: usize,
    terms: usize,
}

impl<'a> Parser<'a> {
    fn whole<T>(text: &'a str, rule: fn(&mut Self) -> Result<T, String>) -> Result<T, String> {
        let mut parser = Self {
            text,
            rest: text,
            depth: 0,
            terms: 0,
        };
        let parsed = rule(&mut parser)?;
        if parser.rest.trim().is_empty() {
            Ok(parsed)
        } else {
            Err(parser.expected("the end"))
        }
    }

    fn disjunction(&mut self) -> Result<Syntax, String> {
        self.chain("or", Self::conjunction, Syntax::Or)
    }

    fn conjunction(&mut self) -> Result<Syntax, String> {
        self.chain("and", Self::term, Syntax::And)
    }

    fn chain(
        &mut self,
        word: &str,
        operand: fn(&mut Self) -> Result<Syntax, String>,
        join: fn(Vec<Syntax>) -> Syntax,
    ) -> Result<Syntax, String> {
        let first = operand(self)?;
        if !self.keyword(word) {
            return Ok(first);
        }
        let mut terms = vec![first, operand(self)?];
        while self.keyword(word) {
            terms.push(operand(self)?);
        }
        Ok(join(terms))
    }

    fn term(&mut self) -> Result<Syntax, String> {
        if self.symbol('(') {
            return self.enclosed(')');
        }
        let start = self.rest;
        if self.keyword("not") && self.symbol('(') {
            return Ok(Syntax::Not(Box::new(self.enclosed(')')?)));
        }
        self.rest = start;
        match self.path()? {
            PathSyntax {
                attribute,
                selector: None,
                ..
            } => self.comparison(attribute),
            PathSyntax {
                attribute,
                selector: Some(selector),
                sub: None,
            } => Ok(Syntax::Within(attribute, Box::new(selector))),
            // Outside the RFC's grammar, but how Entra matches on e-mail: `emails[type eq "work"].value eq "x"`.
            PathSyntax {
                attribute,
                selector: Some(selector),
                sub: Some(sub),
            } => Ok(Syntax::Within(
                attribute,
                Box::new(Syntax::And(vec![selector, self.comparison(sub)?])),
            )),
        }
    }

    fn enclosed(&mut self, closer: char) -> Result<Syntax, String> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(format!("it is nested more than {MAX_DEPTH} levels deep"));
        }
        let inner = self.disjunction()?;
        self.depth -= 1;
        if self.symbol(closer) {
            Ok(inner)
        } else {
            Err(self.expected(&format!("`{closer}`")))
        }
    }

    fn path(&mut self) -> Result<PathSyntax, String> {
        let attribute = self.name()?;
        if !self.symbol('[') {
            return Ok(PathSyntax {
                attribute,
                selector: None,
                sub: None,
            });
        }
        let selector = Some(self.enclosed(']')?);
        let sub = if self.symbol('.') {
            Some(self.name()?)
        } else {
            None
        };
        Ok(PathSyntax {
            attribute,
            selector,
            sub,
        })
    }

    fn name(&mut self) -> Result<String, String> {
        let word = self.peek_word();
        let local = word.rsplit(':').next().unwrap_or(word);
        let is_name = |part: &str| {
            !part.is_empty()
                && part
                    .chars()
                    .all(|letter| letter.is_ascii_alphanumeric() || "-_$/".contains(letter))
        };
        if !word.starts_with(|first: char| first.is_ascii_alphabetic() || first == '$')
            || !local.trim_start_matches('/').split('.').all(is_name)
        {
            return Err(self.expected("an attribute name"));
        }
        Ok(self.take(word).to_owned())
    }

    fn comparison(&mut self, name: String) -> Result<Syntax, String> {
        self.terms += 1;
        if self.terms > MAX_TERMS {
            return Err(format!("it has more than {MAX_TERMS} comparisons"));
        }
        if self.keyword("pr") {
            return Ok(Syntax::Present(name));
        }
        match OPERATORS.iter().find(|(word, _)| self.keyword(word)) {
            Some((_, operator)) => Ok(Syntax::Compare(name, *operator, self.literal()?)),
            None => Err(self.expected(&format!(
                "an operator (eq, ne, co, sw, ew, gt, ge, lt, le or pr) after `{}`",
                excerpt(&name)
            ))),
        }
    }

    fn literal(&mut self) -> Result<Literal, String> {
        let word = self.peek_word();
        let literal = if self.rest.starts_with('"') {
            let mut strings =
                serde_json::Deserializer::from_str(&self.rest[..self.string_length()]).into_iter();
            let Some(Ok(text)) = strings.next() else {
                return Err(
                    self.expected("a JSON string, with `\"` and `\\` escaped and a closing quote")
                );
            };
            self.rest = &self.rest[strings.byte_offset()..];
            Literal::Quoted(text)
        } else if word.is_empty() || word.starts_with('\'') {
            return Err(self.expected("a value, in double quotes if it is text"));
        } else {
            Literal::Bare(self.take(word).to_owned())
        };
        let (Literal::Quoted(text) | Literal::Bare(text)) = &literal;
        if text.chars().count() > MAX_LITERAL {
            return Err(format!(
                "it has a value of more than {MAX_LITERAL} characters"
            ));
        }
        Ok(literal)
    }

    /// The length of the quoted string that comes next, or of all the rest if it never closes.
    fn string_length(&self) -> usize {
        let mut escaped = true;
        let closer = self.rest.find(|letter| {
            let closes = letter == '"' && !escaped;
            escaped = letter == '\\' && !escaped;
            closes
        });
        closer.map_or(self.rest.len(), |closer| closer + 1)
    }

    fn peek_word(&mut self) -> &'a str {
        self.rest = self.rest.trim_start();
        let end = self
            .rest
            .find(|letter: char| letter.is_whitespace() || "()[]\"".contains(letter));
        &self.rest[..end.unwrap_or(self.rest.len())]
    }

    fn take(&mut self, word: &'a str) -> &'a str {
        self.rest = &self.rest[word.len()..];
        word
    }

    fn keyword(&mut self, keyword: &str) -> bool {
        let word = self.peek_word();
        word.eq_ignore_ascii_case(keyword) && !self.take(word).is_empty()
    }

    fn symbol(&mut self, symbol: char) -> bool {
        self.rest
            .trim_start()
            .strip_prefix(symbol)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    /// Says where, but quotes nothing: the text may hold a password.
    fn expected(&self, what: &str) -> String {
        let read = &self.text[..self.text.len() - self.rest.trim_start().len()];
        format!("expected {what} at character {}", read.chars().count() + 1)
    }
}
