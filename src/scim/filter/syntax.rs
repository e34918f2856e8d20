//! Filters and paths as written, before any schema is consulted (RFC 7644 §3.4.2.2 and §3.5.2).

use std::fmt;

#[derive(Debug, Clone, PartialEq)]
pub enum Syntax {
    And(Vec<Syntax>),
    Or(Vec<Syntax>),
    Not(Box<Syntax>),
    Present(String),
    Compare(String, Operator, Literal),
    /// `emails[type eq "work"]`
    Within(String, Box<Syntax>),
}

/// `attribute`, `attribute[selector]` or `attribute[selector].sub`.
#[derive(Debug, Clone, PartialEq)]
pub struct PathSyntax {
    pub attribute: String,
    pub selector: Option<Syntax>,
    pub sub: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Is(Op),
    NotEqual,
}

/// The comparisons that remain once `ne` is rewritten.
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
    /// A number, `true`, `false` or `null`, or text that Entra left unquoted. The attribute's type decides.
    Bare(String),
}

impl Syntax {
    /// The filter with `?` for each value, for logs.
    pub fn outline(&self) -> Self {
        let all = |terms: &[Self]| terms.iter().map(Self::outline).collect();
        match self {
            Self::And(terms) => Self::And(all(terms)),
            Self::Or(terms) => Self::Or(all(terms)),
            Self::Not(inner) => Self::Not(Box::new(inner.outline())),
            Self::Present(_) => self.clone(),
            Self::Compare(name, operator, _) => {
                Self::Compare(name.clone(), *operator, Literal::Bare("?".into()))
            }
            Self::Within(name, inner) => Self::Within(name.clone(), Box::new(inner.outline())),
        }
    }
}

impl fmt::Display for Syntax {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::And(terms) | Self::Or(terms) => {
                let word = if matches!(self, Self::And(_)) {
                    " and "
                } else {
                    " or "
                };
                for (position, term) in terms.iter().enumerate() {
                    out.write_str(if position == 0 { "" } else { word })?;
                    match (self, term) {
                        (_, Self::Or(_)) | (Self::And(_), Self::And(_)) => write!(out, "({term})")?,
                        _ => write!(out, "{term}")?,
                    }
                }
                Ok(())
            }
            Self::Not(inner) => write!(out, "not ({inner})"),
            Self::Present(name) => write!(out, "{name} pr"),
            Self::Compare(name, operator, literal) => {
                let word = OPERATORS
                    .iter()
                    .find(|(_, known)| known == operator)
                    .map_or("", |(word, _)| word);
                write!(out, "{name} {word} {literal}")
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
        self.selector
            .iter()
            .try_for_each(|selector| write!(out, "[{selector}]"))?;
        self.sub.iter().try_for_each(|sub| write!(out, ".{sub}"))
    }
}
