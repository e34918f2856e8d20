//! Templates such as `sha1$<salt>$<hex(sha1(salt, password))>`, which lay out a password hash.

mod function;
mod parser;

use crate::record::Scalar;
use function::Function;

/// A value that differs for each password.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Input {
    Password,
    Salt,
    Hash,
}

pub struct Inputs<'a> {
    pub password: &'a [u8],
    pub salt: &'a [u8],
    pub hash: &'a [u8],
}

/// A template is a list of parts, whose values are joined.
#[derive(Debug, Clone)]
pub enum Part {
    Text(String),
    Input { input: Input, is_text: bool },
    Call(Function, Vec<Part>),
}

#[derive(Debug)]
pub struct Template {
    parts: Vec<Part>,
    /// The names of the variables that it uses.
    variables: Vec<&'static str>,
}

impl Template {
    /// `scope` lists the variables that the template may use, each with what it stands for.
    pub fn parse(text: &str, scope: &[(&'static str, Part)]) -> Result<Self, String> {
        let template = parser::parse(text, scope)?;

        // Let a mistake show when the mapping loads, and not with the first password.
        let sample = |variable| match scope.iter().find(|(name, _)| *name == variable) {
            Some((_, part)) if part.is_text() => b"00",
            _ => b"\xff\xff",
        };
        let inputs = Inputs {
            password: b"password",
            salt: sample("salt"),
            hash: sample("hash"),
        };
        if template.bytes(&inputs).is_none() {
            return Err("`unhex` takes hex digits, `uint32` a number and `utf16le` text".into());
        }
        Ok(template)
    }

    pub fn prepend(&mut self, text: &str) {
        self.parts.insert(0, Part::Text(text.to_owned()));
    }

    pub fn uses(&self, variable: &str) -> bool {
        self.variables.contains(&variable)
    }

    /// Whether the input can be read from the result, because it occurs outside every digest.
    pub fn reveals(&self, input: Input) -> bool {
        self.parts.iter().any(|part| part.occurs(input, false))
    }

    /// Whether the input occurs inside a digest.
    pub fn hashes(&self, input: Input) -> bool {
        self.parts.iter().any(|part| part.occurs(input, true))
    }

    /// `None` if a function gets an argument that it cannot take.
    pub fn bytes(&self, inputs: &Inputs<'_>) -> Option<Vec<u8>> {
        Some(values(&self.parts, inputs)?.concat())
    }

    /// Text or bytes, as the template decides. The inputs' values never do.
    pub fn scalar(&self, inputs: &Inputs<'_>) -> Option<Scalar> {
        let bytes = self.bytes(inputs)?;
        if self.parts.iter().all(Part::is_text) {
            String::from_utf8(bytes).ok().map(Scalar::Text)
        } else {
            Some(Scalar::Bytes(bytes))
        }
    }
}

fn values(parts: &[Part], inputs: &Inputs<'_>) -> Option<Vec<Vec<u8>>> {
    parts.iter().map(|part| part.value(inputs)).collect()
}

impl Part {
    fn value(&self, inputs: &Inputs<'_>) -> Option<Vec<u8>> {
        match self {
            Self::Text(text) => Some(text.clone().into_bytes()),
            Self::Input { input, .. } => Some(match input {
                Input::Password => inputs.password.to_vec(),
                Input::Salt => inputs.salt.to_vec(),
                Input::Hash => inputs.hash.to_vec(),
            }),
            Self::Call(function, arguments) => function.apply(&values(arguments, inputs)?),
        }
    }

    fn is_text(&self) -> bool {
        match self {
            Self::Text(_) => true,
            Self::Input { is_text, .. } => *is_text,
            Self::Call(function, arguments) => {
                function.gives_text(arguments.iter().all(Self::is_text))
            }
        }
    }

    /// Whether the input occurs inside a digest or, without `in_digest`, outside every digest.
    fn occurs(&self, wanted: Input, in_digest: bool) -> bool {
        match self {
            Self::Text(_) => false,
            Self::Input { input, .. } => *input == wanted && !in_digest,
            Self::Call(function, arguments) => {
                let occurs = |in_digest| arguments.iter().any(|it| it.occurs(wanted, in_digest));
                if function.is_digest() {
                    in_digest && (occurs(false) || occurs(true))
                } else {
                    occurs(in_digest)
                }
            }
        }
    }
}
