//! The syntax trees of filters and paths, before they are checked against a schema (RFC 7644
//! §3.4.2.2 and §3.5.2).

use std::fmt;

/// A filter as it was written. Each `String` is the name of an attribute.
#[derive(Debug, Clone, PartialEq)]
pub enum Syntax {
    And(Vec<Syntax>),
    Or(Vec<Syntax>),
    Not(Box<Syntax>),
    Present(String),
    Compare(String, Operator, Literal),
    /// A value filter, such as `emails[type eq "work"]`.
    Within(String, Box<Syntax>),
}

/// A path as it was written: `attribute`, `attribute[selector]` or `attribute[selector].sub`.
#[derive(Debug, Clone, PartialEq)]
pub struct PathSyntax {
    pub attribute: String,
    pub selector: Option<Syntax>,
    pub sub: Option<String>,
}

/// A comparison operator as it was written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Is(Op),
    NotEqual,
}

/// A comparison operator in a checked filter. There is no `ne`, which becomes `not` and `eq`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Op {
    Equal,
    Contains,
    StartsWith,
    EndsWith,
    Greater,
    GreaterOrEqual,
    Less,
    LessOrEqual,
}

pub const OPERATORS: [(&str, Operator); 9] = [
    ("eq", Operator::Is(Op::Equal)),
    ("ne", Operator::NotEqual),
    ("co", Operator::Is(Op::Contains)),
    ("sw", Operator::Is(Op::StartsWith)),
    ("ew", Operator::Is(Op::EndsWith)),
    ("gt", Operator::Is(Op::Greater)),
    ("ge", Operator::Is(Op::GreaterOrEqual)),
    ("lt", Operator::Is(Op::Less)),
    ("le", Operator::Is(Op::LessOrEqual)),
];

#[derive(Debug, Clone, PartialEq)]
pub enum Literal {
    Quoted(String),
    /// An unquoted value: a number, `true`, `false`, `null`, or text from Entra. The attribute's
    /// type decides how it is read.
    Bare(String),
}

impl Literal {
    pub(super) fn text(&self) -> &str {
        match self {
            Self::Quoted(text) | Self::Bare(text) => text,
        }
    }

    pub(super) fn is_null(&self) -> bool {
        matches!(self, Self::Bare(word) if word.eq_ignore_ascii_case("null"))
    }
}

impl Operator {
    fn keyword(self) -> &'static str {
        OPERATORS
            .iter()
            .find(|(_, operator)| *operator == self)
            .map_or("", |(keyword, _)| keyword)
    }
}

impl Syntax {
    /// Returns the filter with each value replaced by `?`, so that it can be logged.
    pub fn redacted(&self) -> Self {
        match self {
            Self::And(terms) => Self::And(terms.iter().map(Self::redacted).collect()),
            Self::Or(terms) => Self::Or(terms.iter().map(Self::redacted).collect()),
            Self::Not(inner) => Self::Not(Box::new(inner.redacted())),
            Self::Present(_) => self.clone(),
            Self::Compare(name, operator, _) => {
                Self::Compare(name.clone(), *operator, Literal::Bare("?".into()))
            }
            Self::Within(name, inner) => Self::Within(name.clone(), Box::new(inner.redacted())),
        }
    }

    /// Writes the terms of this `and` or `or`, with the parentheses that keep the tree's shape.
    fn write_terms(
        &self,
        out: &mut fmt::Formatter<'_>,
        terms: &[Self],
        separator: &str,
    ) -> fmt::Result {
        for (position, term) in terms.iter().enumerate() {
            if position > 0 {
                out.write_str(separator)?;
            }
            match (self, term) {
                (_, Self::Or(_)) | (Self::And(_), Self::And(_)) => write!(out, "({term})")?,
                _ => write!(out, "{term}")?,
            }
        }
        Ok(())
    }
}

impl fmt::Display for Syntax {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::And(terms) => self.write_terms(out, terms, " and "),
            Self::Or(terms) => self.write_terms(out, terms, " or "),
            Self::Not(inner) => write!(out, "not ({inner})"),
            Self::Present(name) => write!(out, "{name} pr"),
            Self::Compare(name, operator, literal) => {
                write!(out, "{name} {} {literal}", operator.keyword())
            }
            Self::Within(name, inner) => write!(out, "{name}[{inner}]"),
        }
    }
}

impl fmt::Display for Literal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Quoted(text) => write!(out, "{}", serde_json::Value::from(text.as_str())),
            Self::Bare(word) => out.write_str(word),
        }
    }
}

impl fmt::Display for PathSyntax {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.attribute)?;
        if let Some(selector) = &self.selector {
            write!(out, "[{selector}]")?;
        }
        if let Some(sub) = &self.sub {
            write!(out, ".{sub}")?;
        }
        Ok(())
    }
}
