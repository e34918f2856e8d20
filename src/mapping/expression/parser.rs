//! Text to tree. Microsoft publishes no grammar; this one covers the usage in its reference and in exported schemas.
//!
//! ```text
//! operand  = call | "[" name "]" | string | number | keyword
//! call     = name "(" [ argument { "," argument } ] ")"
//! argument = [ operand [ comparator operand ] ]
//! ```

use std::cmp::Ordering::{self, Equal, Greater, Less};

use super::cursor::Cursor;
use super::error::ParseError;
use super::functions::{self, Effect};
use super::tree::{Argument, Call, Comparison, Node};
use super::value::Value;
use super::{Expression, Reference, check};

/// Entra's own limit, in characters.
const MAX_LENGTH: usize = 10_000;
/// Keeps the parser and the evaluator, which both recurse, well inside a thread's stack.
const MAX_DEPTH: usize = 64;

/// Longer spellings come before their prefixes.
const COMPARATORS: [(&str, &[Option<Ordering>]); 6] = [
    ("<>", &[Some(Less), Some(Greater), None]),
    ("<=", &[Some(Less), Some(Equal)]),
    (">=", &[Some(Greater), Some(Equal)]),
    ("<", &[Some(Less)]),
    (">", &[Some(Greater)]),
    ("=", &[Some(Equal)]),
];
const KEYWORDS: [&str; 2] = ["vbBinaryCompare", "vbTextCompare"];

pub fn parse(text: &str) -> Result<Expression, ParseError> {
    if text.chars().nth(MAX_LENGTH).is_some() {
        return Err(ParseError::new(
            MAX_LENGTH,
            format!("an expression may have at most {MAX_LENGTH} characters"),
        ));
    }
    let mut parser = Parser {
        cursor: Cursor::new(text),
        references: Vec::new(),
    };
    let root = parser.operand(0)?;
    if parser.cursor.peek().is_some() {
        return Err(parser.expected("the end of the expression"));
    }
    Ok(Expression {
        root,
        references: parser.references,
    })
}

struct Parser<'a> {
    cursor: Cursor<'a>,
    references: Vec<Reference>,
}

impl Parser<'_> {
    /// `depth` is the number of calls around the operand. Spaces on both sides are consumed.
    fn operand(&mut self, depth: usize) -> Result<Node, ParseError> {
        self.cursor.skip_spaces();
        let node = match self.cursor.peek() {
            Some('[') => self.attribute(),
            Some('"') => self.string().map(|text| Node::Constant(Value::Text(text))),
            Some('&') => self.hex_number(),
            Some('-' | '0'..='9') => self.number(),
            Some(letter) if letter.is_alphabetic() => self.word(depth),
            _ => Err(self.expected("a function, an [attribute], a \"string\" or a number")),
        }?;
        self.cursor.skip_spaces();
        Ok(node)
    }

    fn word(&mut self, depth: usize) -> Result<Node, ParseError> {
        let offset = self.cursor.offset();
        let name = self.cursor.take_while(|c| c.is_alphanumeric() || c == '_');
        self.cursor.skip_spaces();
        if self.cursor.eat("(") {
            return self.call(name, offset, depth).map(Node::Call);
        }
        if let Some(keyword) = KEYWORDS
            .into_iter()
            .find(|keyword| keyword.eq_ignore_ascii_case(name))
        {
            return Ok(Node::Constant(Value::Text(keyword.to_owned())));
        }
        let message = format!(
            "`{name}` is not a value; write [{name}] for an attribute, \"{name}\" for text or {name}(...) for a call"
        );
        Err(ParseError::new(offset, message))
    }

    fn call(&mut self, name: &str, offset: usize, depth: usize) -> Result<Call, ParseError> {
        if depth >= MAX_DEPTH {
            return Err(ParseError::new(
                offset,
                format!("calls may be nested at most {MAX_DEPTH} deep"),
            ));
        }
        let function = functions::find(name).map_err(|message| ParseError::new(offset, message))?;
        let mut call = Call {
            function,
            offset,
            arguments: Vec::new(),
        };
        if depth > 0 && function.effect == Some(Effect::SelectsUnique) {
            return Err(call
                .refuse("must be the outermost call; apply other functions to each of its rules"));
        }
        self.cursor.skip_spaces();
        while !self.cursor.eat(")") {
            if !call.arguments.is_empty() && !self.cursor.eat(",") {
                return Err(self.expected(&format!("`,` or the `)` that closes {}", function.name)));
            }
            self.cursor.skip_spaces();
            call.arguments.push(Argument {
                offset: self.cursor.offset(),
                node: self.argument(depth + 1)?,
            });
        }
        check::call(call)
    }

    fn argument(&mut self, depth: usize) -> Result<Node, ParseError> {
        if matches!(self.cursor.peek(), Some(',' | ')') | None) {
            return Ok(Node::Blank);
        }
        let left = self.operand(depth)?;
        let Some((_, holds_for)) = COMPARATORS
            .into_iter()
            .find(|(symbol, _)| self.cursor.eat(symbol))
        else {
            return Ok(left);
        };
        Ok(Node::Comparison(Box::new(Comparison {
            left,
            right: self.operand(depth)?,
            holds_for,
        })))
    }

    fn attribute(&mut self) -> Result<Node, ParseError> {
        let opening = self.cursor.offset();
        self.cursor.take();
        let name = self
            .bracketed_name()
            .ok_or_else(|| ParseError::new(opening, "this `[` is never closed"))?;
        if name.trim().is_empty() {
            return Err(ParseError::new(
                opening,
                "an attribute's name is missing between the brackets",
            ));
        }
        let known = self
            .references
            .iter()
            .position(|reference| reference.name == name);
        Ok(Node::Input(known.unwrap_or_else(|| {
            self.references.push(Reference {
                name,
                offset: opening + 1,
            });
            self.references.len() - 1
        })))
    }

    /// A SCIM path brings brackets and strings of its own: `[emails[type eq "work"].value]`.
    fn bracketed_name(&mut self) -> Option<String> {
        let mut name = String::new();
        let mut open_brackets = 0;
        let mut quoted = false;
        loop {
            let next = self.cursor.take()?;
            match next {
                '"' => quoted = !quoted,
                '[' if !quoted => open_brackets += 1,
                ']' if !quoted && open_brackets == 0 => return Some(name),
                ']' if !quoted => open_brackets -= 1,
                _ => {}
            }
            name.push(next);
            if quoted && next == '\\' {
                name.push(self.cursor.take()?);
            }
        }
    }

    fn string(&mut self) -> Result<String, ParseError> {
        let opening = self.cursor.offset();
        self.cursor.take();
        let mut text = String::new();
        loop {
            match self.cursor.take() {
                Some('"') => return Ok(text),
                // Entra defines no other escapes. Keeping the backslash lets `"\d"` mean what its author intended.
                Some('\\') if matches!(self.cursor.peek(), Some('"' | '\\')) => {
                    text.extend(self.cursor.take())
                }
                Some(other) => text.push(other),
                None => return Err(ParseError::new(opening, "this string is never closed")),
            }
        }
    }

    fn number(&mut self) -> Result<Node, ParseError> {
        let offset = self.cursor.offset();
        let written = self
            .cursor
            .take_while(|c| matches!(c, '-' | '.' | '0'..='9'));
        let value = if written.contains('.') {
            written
                .parse()
                .ok()
                .filter(|number: &f64| number.is_finite())
                .map(Value::Decimal)
        } else {
            written.parse().ok().map(Value::Integer)
        };
        let value = value.ok_or_else(|| {
            ParseError::new(offset, format!("`{written}` is not a 64-bit number"))
        })?;
        Ok(Node::Number {
            value,
            written: written.to_owned(),
        })
    }

    fn hex_number(&mut self) -> Result<Node, ParseError> {
        let offset = self.cursor.offset();
        let digits = if self.cursor.eat_any_case("&H") {
            self.cursor.take_while(|c| c.is_ascii_hexdigit())
        } else {
            ""
        };
        let bits = u64::from_str_radix(digits, 16).map_err(|_| {
            ParseError::new(offset, "expected `&H` and up to 16 hexadecimal digits")
        })?;
        Ok(Node::Constant(Value::Integer(bits.cast_signed())))
    }

    fn expected(&self, wanted: &str) -> ParseError {
        let found = match self.cursor.peek() {
            None => "the expression ends here".to_owned(),
            Some(sign @ ('&' | '+')) => {
                format!("found `{sign}`; to put text together use Join or Append")
            }
            Some(sign @ ('=' | '<' | '>' | '!')) => {
                format!(
                    "found `{sign}`; a comparison is an argument of IIF or CBool, with one of = <> < <= > >="
                )
            }
            Some(quote @ ('\'' | '“' | '”')) => {
                format!("found `{quote}`; strings take straight double quotes")
            }
            Some(other) => format!("found `{other}`"),
        };
        ParseError::new(
            self.cursor.offset(),
            format!("expected {wanted}, but {found}"),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::{assert_refusals, assert_results};
    use super::*;

    #[test]
    fn reads_every_kind_of_operand() {
        assert_results(&[
            ("[dept]", r#""Ops""#),
            (r#" "text" "#, r#""text""#),
            (r#""a\"b\\c\d""#, r#""a"b\c\d""#),
            ("-10", "-10"),
            ("2.5", "2.5"),
            ("&HFF", "255"),
            ("&hFFFFFFFFFFFFFFFF", "-1"),
            ("Append([dept], 007)", r#""Ops007""#),
            ("Append([dept], &HFF)", r#""Ops255""#),
            (r#"Left([dept], "2")"#, r#""Op""#),
            ("toLOWER (\n\t[dept] ,\r\n )", r#""ops""#),
        ]);
    }

    #[test]
    fn references_are_distinct_and_placed_in_characters() {
        let expression =
            parse(r#"Join("é", [emails[type eq "w]\"k"].value], [b], [b], [B])"#).unwrap();
        let found: Vec<_> = expression
            .references()
            .iter()
            .map(|found| (found.name.as_str(), found.offset))
            .collect();
        assert_eq!(
            found,
            [
                (r#"emails[type eq "w]\"k"].value"#, 11),
                ("b", 44),
                ("B", 54)
            ]
        );
    }

    #[test]
    fn syntax_errors_say_where_and_what() {
        assert_refusals(&[
            ("", 0, "the expression ends here"),
            ("mail", 0, "write [mail] for an attribute"),
            ("[mail", 0, "never closed"),
            ("[ ]", 0, "name is missing"),
            (r#"Len("abc\")"#, 4, "never closed"),
            ("Len([a]", 7, "closes Len"),
            ("Len(", 4, "closes Len"),
            ("Len([a]))", 8, "the end of the expression"),
            (r#""é" & [a]"#, 4, "use Join or Append"),
            ("[a] = 1", 4, "IIF or CBool"),
            ("CBool([a] != 1)", 10, "= <> <"),
            ("CBool([a] = )", 12, "found `)`"),
            ("Len('a')", 4, "straight double quotes"),
            ("1.2.3", 0, "not a 64-bit number"),
            ("9223372036854775808", 0, "not a 64-bit number"),
            ("&H", 0, "hexadecimal"),
            ("ToLower(SelectUniqueValue([a], [b]))", 8, "outermost"),
        ]);
    }

    #[test]
    fn length_and_depth_are_limited() {
        let string = |length: usize| format!("\"{}\"", "é".repeat(length - 2));
        let nested = |depth: usize| format!("{}1{}", "CBool(1 = ".repeat(depth), ")".repeat(depth));
        assert!(parse(&string(MAX_LENGTH)).is_ok());
        assert_results(&[(&nested(MAX_DEPTH), "False")]);
        assert_refusals(&[
            (
                &string(MAX_LENGTH + 1),
                MAX_LENGTH,
                "at most 10000 characters",
            ),
            (&nested(MAX_DEPTH + 1), MAX_DEPTH * 10, "at most 64 deep"),
        ]);
    }
}
