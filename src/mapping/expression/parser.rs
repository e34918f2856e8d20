//! Parses an expression into its syntax tree.
//!
//! Microsoft publishes no grammar. This one covers the usage in its reference and in exported
//! schemas:
//!
//! ```text
//! operand  = call | "[" name "]" | string | number | keyword
//! call     = name "(" [ argument { "," argument } ] ")"
//! argument = [ operand [ operator operand ] ]
//! ```

use super::ast::{Argument, Call, Comparison, Node, Operator};
use super::cursor::Cursor;
use super::error::ParseError;
use super::functions::{self, Effect};
use super::value::Value;
use super::{Expression, Reference, check};

/// Entra's own limit, in characters.
const MAX_LENGTH: usize = 10_000;
/// Keeps the parser and the evaluator, which both recurse, well inside a thread's stack.
const MAX_DEPTH: usize = 64;

/// Longer spellings come before their prefixes.
const OPERATORS: [(&str, Operator); 6] = [
    ("<>", Operator::NotEqual),
    ("<=", Operator::LessOrEqual),
    (">=", Operator::GreaterOrEqual),
    ("<", Operator::Less),
    (">", Operator::Greater),
    ("=", Operator::Equal),
];
const KEYWORDS: [&str; 2] = ["vbBinaryCompare", "vbTextCompare"];
/// The functions that Entra writes without parentheses.
const BARE_CALLS: [&str; 2] = ["IgnoreAttributeFlow", "IgnoreObjectFlow"];

pub fn parse(text: &str) -> Result<Expression, ParseError> {
    if text.chars().nth(MAX_LENGTH).is_some() {
        let message = format!("an expression may have at most {MAX_LENGTH} characters");
        return Err(ParseError::new(MAX_LENGTH, message));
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
    /// Parses an operand and the whitespace on both sides. `depth` is the number of calls around
    /// it.
    fn operand(&mut self, depth: usize) -> Result<Node, ParseError> {
        self.cursor.skip_whitespace();
        let node = match self.cursor.peek() {
            Some('[') => self.attribute(),
            Some('"') => self.string().map(|text| Node::Constant(Value::Text(text))),
            Some('&') => self.hex_number(),
            Some('-' | '0'..='9') => self.number(),
            Some(letter) if letter.is_alphabetic() => self.call_or_keyword(depth),
            _ => Err(self.expected("a function, an [attribute], a \"string\" or a number")),
        }?;
        self.cursor.skip_whitespace();
        Ok(node)
    }

    fn call_or_keyword(&mut self, depth: usize) -> Result<Node, ParseError> {
        let offset = self.cursor.offset();
        let name = self.cursor.take_while(|c| c.is_alphanumeric() || c == '_');
        self.cursor.skip_whitespace();

        if self.cursor.eat("(") {
            return self.call(name, offset, depth).map(Node::Call);
        }
        if BARE_CALLS
            .iter()
            .any(|bare| bare.eq_ignore_ascii_case(name))
        {
            return call_without_arguments(name, offset).map(Node::Call);
        }
        for keyword in KEYWORDS {
            if keyword.eq_ignore_ascii_case(name) {
                return Ok(Node::Constant(Value::Text(keyword.to_owned())));
            }
        }

        let message = format!(
            "`{name}` is not a value; write [{name}] for an attribute, \
             \"{name}\" for text or {name}(...) for a call"
        );
        Err(ParseError::new(offset, message))
    }

    /// Parses and checks the rest of a call, after its `(`.
    fn call(&mut self, name: &str, offset: usize, depth: usize) -> Result<Call, ParseError> {
        if depth >= MAX_DEPTH {
            let message = format!("calls may be nested at most {MAX_DEPTH} deep");
            return Err(ParseError::new(offset, message));
        }

        let mut call = call_without_arguments(name, offset)?;
        let function = call.function;
        if depth > 0 && function.effect == Some(Effect::SelectsUnique) {
            let problem = "must be the outermost call; apply other functions to each of its rules";
            return Err(call.error(problem));
        }

        self.cursor.skip_whitespace();
        while !self.cursor.eat(")") {
            if !call.arguments.is_empty() && !self.cursor.eat(",") {
                return Err(self.expected(&format!("`,` or the `)` that closes {}", function.name)));
            }

            self.cursor.skip_whitespace();
            let offset = self.cursor.offset();
            let node = self.argument(depth + 1)?;
            call.arguments.push(Argument { offset, node });
        }

        check::check_call(&mut call)?;
        Ok(call)
    }

    fn argument(&mut self, depth: usize) -> Result<Node, ParseError> {
        if matches!(self.cursor.peek(), Some(',' | ')') | None) {
            return Ok(Node::Blank);
        }

        let left = self.operand(depth)?;
        let Some(operator) = self.operator() else {
            return Ok(left);
        };
        let right = self.operand(depth)?;

        let comparison = Comparison {
            left,
            operator,
            right,
        };
        Ok(Node::Comparison(Box::new(comparison)))
    }

    fn operator(&mut self) -> Option<Operator> {
        for (symbol, operator) in OPERATORS {
            if self.cursor.eat(symbol) {
                return Some(operator);
            }
        }
        None
    }

    fn attribute(&mut self) -> Result<Node, ParseError> {
        let offset = self.cursor.offset();
        self.cursor.eat("[");

        let Some(name) = self.bracketed_name() else {
            return Err(ParseError::new(offset, "this `[` is never closed"));
        };
        if name.trim().is_empty() {
            let message = "an attribute's name is missing between the brackets";
            return Err(ParseError::new(offset, message));
        }

        let index = self.reference_index(name, offset + 1);
        Ok(Node::Attribute(index))
    }

    /// Returns the attribute's index among the references, and adds it if it is new.
    fn reference_index(&mut self, name: String, offset: usize) -> usize {
        if let Some(index) = self.references.iter().position(|known| known.name == name) {
            return index;
        }

        self.references.push(Reference { name, offset });
        self.references.len() - 1
    }

    /// Reads up to the matching `]`. A SCIM path may have brackets and strings of its own, as in
    /// `[emails[type eq "work"].value]`.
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
        let offset = self.cursor.offset();
        self.cursor.eat("\"");

        let mut text = String::new();
        loop {
            match self.cursor.take() {
                Some('"') => return Ok(text),
                // Entra defines no other escapes. Any other backslash is kept, so that `"\d"`
                // works in a regular expression.
                Some('\\') if matches!(self.cursor.peek(), Some('"' | '\\')) => {
                    text.extend(self.cursor.take());
                }
                Some(other) => text.push(other),
                None => return Err(ParseError::new(offset, "this string is never closed")),
            }
        }
    }

    fn number(&mut self) -> Result<Node, ParseError> {
        let offset = self.cursor.offset();
        let literal = self
            .cursor
            .take_while(|c| matches!(c, '-' | '.' | '0'..='9'));

        let Some(value) = number_value(literal) else {
            let message = format!("`{literal}` is not a 64-bit number");
            return Err(ParseError::new(offset, message));
        };
        let literal = literal.to_owned();
        Ok(Node::Number { value, literal })
    }

    /// Parses Visual Basic's notation, such as `&HFF`.
    fn hex_number(&mut self) -> Result<Node, ParseError> {
        let offset = self.cursor.offset();
        let digits = if self.cursor.eat_ignoring_case("&H") {
            self.cursor.take_while(|c| c.is_ascii_hexdigit())
        } else {
            ""
        };

        let bits = u64::from_str_radix(digits, 16).map_err(|_| {
            ParseError::new(offset, "expected `&H` and up to 16 hexadecimal digits")
        })?;
        Ok(Node::Constant(Value::Integer(bits.cast_signed())))
    }

    /// Builds an error for an unexpected character, with advice for the common mistakes.
    fn expected(&self, what: &str) -> ParseError {
        let found = match self.cursor.peek() {
            None => "the expression ends here".to_owned(),
            Some(sign @ ('&' | '+')) => {
                format!("found `{sign}`; to put text together use Join or Append")
            }
            Some(sign @ ('=' | '<' | '>' | '!')) => {
                format!(
                    "found `{sign}`; a comparison is an argument of IIF or CBool, \
                     with one of = <> < <= > >="
                )
            }
            Some(quote @ ('\'' | '“' | '”')) => {
                format!("found `{quote}`; strings take straight double quotes")
            }
            Some(other) => format!("found `{other}`"),
        };

        let message = format!("expected {what}, but {found}");
        ParseError::new(self.cursor.offset(), message)
    }
}

fn call_without_arguments(name: &str, offset: usize) -> Result<Call, ParseError> {
    let function = functions::find(name).map_err(|message| ParseError::new(offset, message))?;
    Ok(Call {
        function,
        offset,
        arguments: Vec::new(),
    })
}

fn number_value(literal: &str) -> Option<Value> {
    if !literal.contains('.') {
        return literal.parse().ok().map(Value::Integer);
    }

    let number: f64 = literal.parse().ok()?;
    number.is_finite().then_some(Value::Decimal(number))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mapping::expression::tests::{assert_parse_errors, assert_results};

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
    fn references_are_distinct_and_their_offsets_count_characters() {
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
        assert_parse_errors(&[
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
        assert_parse_errors(&[
            (
                &string(MAX_LENGTH + 1),
                MAX_LENGTH,
                "at most 10000 characters",
            ),
            (&nested(MAX_DEPTH + 1), MAX_DEPTH * 10, "at most 64 deep"),
        ]);
    }
}
