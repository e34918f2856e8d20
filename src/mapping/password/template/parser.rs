//! Parses a template.

use super::function::Function;
use super::{Part, Template};
use crate::text::did_you_mean;

/// Bounds the recursion, and the growth of a value that is encoded again and again.
const MAX_DEPTH: usize = 8;

pub fn parse(text: &str, scope: &[(&'static str, Part)]) -> Result<Template, String> {
    let mut parser = Parser {
        rest: text,
        scope,
        variables: Vec::new(),
    };

    let mut parts = Vec::new();
    while let Some((literal, rest)) = parser.rest.split_once('<') {
        parts.push(Part::Text(literal.to_owned()));
        parser.rest = rest;
        if let Some(rest) = rest.strip_prefix('<') {
            parts.push(Part::Text("<".to_owned()));
            parser.rest = rest;
        } else {
            parts.extend(parser.list('>', 0)?);
        }
    }
    parts.push(Part::Text(parser.rest.to_owned()));

    Ok(Template {
        parts,
        variables: parser.variables,
    })
}

struct Parser<'a> {
    rest: &'a str,
    scope: &'a [(&'static str, Part)],
    /// The variables that were used so far.
    variables: Vec<&'static str>,
}

impl<'a> Parser<'a> {
    /// Parses expressions that commas separate, and the `end` after them.
    fn list(&mut self, end: char, depth: usize) -> Result<Vec<Part>, String> {
        if depth > MAX_DEPTH {
            return Err(format!("functions may be nested {MAX_DEPTH} deep"));
        }

        let mut parts = vec![self.expression(depth)?];
        while self.skip(',') {
            parts.push(self.expression(depth)?);
        }
        if !self.skip(end) {
            return Err(format!("a `{end}` is missing"));
        }
        Ok(parts)
    }

    fn expression(&mut self, depth: usize) -> Result<Part, String> {
        if self.skip('\'') {
            let (text, rest) = self.rest.split_once('\'').ok_or("a `'` is missing")?;
            self.rest = rest;
            return Ok(Part::Text(text.to_owned()));
        }

        let name = self.name()?;
        if !self.skip('(') {
            return self.variable(name);
        }
        let function =
            Function::named(name).ok_or_else(|| format!("there is no function `{name}`"))?;
        let arguments = self.list(')', depth + 1)?;
        if matches!(function, Function::Hmac(_)) && arguments.len() < 2 {
            return Err(format!("`{name}` takes a key and a message"));
        }
        Ok(Part::Call(function, arguments))
    }

    fn variable(&mut self, name: &str) -> Result<Part, String> {
        let Some((known, part)) = self.scope.iter().find(|(known, _)| *known == name) else {
            let hint = did_you_mean(name, self.scope.iter().map(|(known, _)| known));
            return Err(format!("there is no variable `{name}` here{hint}"));
        };
        self.variables.push(known);
        Ok(part.clone())
    }

    fn name(&mut self) -> Result<&'a str, String> {
        let text = self.rest.trim_start();
        let end = text.find(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
        let (name, rest) = text.split_at(end.unwrap_or(text.len()));
        if name.is_empty() {
            return Err("expected a variable, a function or 'text'".to_owned());
        }
        self.rest = rest;
        Ok(name)
    }

    /// Moves past `mark` if it comes next, after any spaces.
    fn skip(&mut self, mark: char) -> bool {
        let Some(rest) = self.rest.trim_start().strip_prefix(mark) else {
            return false;
        };
        self.rest = rest;
        true
    }
}
