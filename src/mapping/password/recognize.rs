//! Finds the format of stored password hashes, for `scimgate init`.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use indexmap::IndexMap;
use regex::{Captures, Regex};

use super::file::PasswordFormatFile;
use super::{PasswordFormat, crypt, named};
use crate::config::Document;

/// What each named format looks like. A group has the name of the parameter that it holds, or is
/// one of the encodings of `cost` in [`parameter`].
#[rustfmt::skip]
const PATTERNS: [(&str, &str); 22] = [
    ("bcrypt", r"\$(?<variant>2[aby])\$(?<cost>\d\d)\$\S{53}"),
    ("wordpress", r"\$wp\$2y\$(?<cost>\d\d)\$\S{53}"),
    ("argon2", r"\$argon2(?<variant>id|i|d)\$v=19\$m=(?<memory>\d+),t=(?<rounds>\d+),p=(?<parallelism>\d+)\$\S+\$\S+"),
    ("scrypt", r"\$scrypt\$ln=(?<cost>\d+),r=(?<block_size>\d+),p=(?<parallelism>\d+)\$\S+\$\S+"),
    ("pbkdf2", r"\$pbkdf2-(?<digest>sha\d+)\$i=(?<rounds>\d+),l=(?<length>\d+)\$\S+\$\S+"),
    ("passlib_pbkdf2", r"\$pbkdf2-(?<digest>sha\d+)\$(?<rounds>\d+)\$\S+\$\S+"),
    ("yescrypt", r"\$y\$j(?<yescrypt_digit>\S)T\$\S+\$\S{43}"),
    ("sha512_crypt", r"\$6\$(rounds=(?<rounds>\d+)\$)?[^$]+\$\S{86}"),
    ("sha256_crypt", r"\$5\$(rounds=(?<rounds>\d+)\$)?[^$]+\$\S{43}"),
    ("md5_crypt", r"\$1\$[^$]+\$\S{22}"),
    ("apr1", r"\$apr1\$[^$]+\$\S{22}"),
    ("phpass", r"\$(?<variant>[PH])\$(?<cost_digit>\S)\S{30}"),
    ("drupal7", r"\$S\$(?<cost_digit>\S)\S{51}"),
    ("django", r"pbkdf2_(?<digest>sha\d+)\$(?<rounds>\d+)\$\S+\$\S+"),
    ("django_scrypt", r"scrypt\$(?<n>\d+)\$[^$]+\$(?<block_size>\d+)\$(?<parallelism>\d+)\$\S+"),
    ("werkzeug_scrypt", r"scrypt:(?<n>\d+):(?<block_size>\d+):(?<parallelism>\d+)\$\S+\$\S+"),
    ("werkzeug_pbkdf2", r"pbkdf2:(?<digest>sha\d+):(?<rounds>\d+)\$\S+\$\S+"),
    ("mediawiki", r":pbkdf2:(?<digest>sha\d+):(?<rounds>\d+):(?<length>\d+):\S+:\S+"),
    ("smd5", r"\{SMD5\}\S{24,}"),
    ("ssha", r"\{SSHA\}\S{28,}"),
    ("ssha256", r"\{SSHA256\}\S{44,}"),
    ("ssha512", r"\{SSHA512\}\S{88,}"),
];

/// What Spring, Dovecot, Nextcloud and Django put before a hash that starts with `$`.
const PREFIX: &str = r"(?<prefix>\{[A-Za-z0-9.-]{1,24}\}|[123]\||bcrypt\$|argon2)?";

static EXPRESSIONS: LazyLock<Vec<(&str, Regex)>> = LazyLock::new(|| {
    let compile = |(name, pattern): (&'static str, &str)| {
        let prefix = if pattern.starts_with(r"\$") {
            PREFIX
        } else {
            ""
        };
        // Repeated Unicode classes would make the expressions large and slow to compile.
        let pattern = pattern.replace(r"\S", "[!-~]").replace(r"\d", "[0-9]");
        Some((name, Regex::new(&format!("^{prefix}{pattern}$")).ok()?))
    };
    PATTERNS.into_iter().filter_map(compile).collect()
});

/// The format of some stored hashes. It contains no part of any of them but the parameters.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RecognizedFormat {
    /// One line of YAML for a rule's `format`: `bcrypt`, or `{ name: django, rounds: 870000 }`.
    pub yaml: String,
    /// False for bare hex digits, which may be salted from another column or be another digest.
    pub is_certain: bool,
    /// Whether `check` warns of it.
    pub is_weak: bool,
    /// How many of the hashes are in this format, whatever their parameters.
    pub count: usize,
}

/// The commonest format, with the highest parameters that were found for it. Values in no known
/// format are skipped, and bare hex digits count only if there is nothing else.
pub fn recognize_password_format<'a>(
    hashes: impl IntoIterator<Item = &'a str>,
) -> Option<RecognizedFormat> {
    let mut counts: IndexMap<Candidate, usize> = IndexMap::new();
    for candidate in hashes.into_iter().filter_map(Candidate::of) {
        *counts.entry(candidate).or_default() += 1;
    }

    let usable = counts.iter().filter_map(|(candidate, own_count)| {
        let yaml = candidate.yaml();
        let alike = counts.iter().filter(|(it, _)| it.is_like(candidate));
        let format = RecognizedFormat {
            is_weak: compile(&yaml)?.needs_warning(),
            yaml,
            is_certain: candidate.is_certain,
            count: alike.map(|(_, count)| count).sum(),
        };
        let rank = (
            format.is_certain,
            format.count,
            &candidate.numbers,
            own_count,
        );
        Some((rank, format))
    });
    let (_, format) = usable.max_by_key(|(rank, _)| *rank)?;
    Some(format)
}

/// `None` if a parameter is out of range.
fn compile(yaml: &str) -> Option<PasswordFormat> {
    if !yaml.starts_with('{') {
        return PasswordFormat::new(&PasswordFormatFile::named(yaml)).ok();
    }
    let document = Document {
        path: "format".into(),
        text: yaml.to_owned(),
    };
    PasswordFormat::new(&document.parse(None).ok()?).ok()
}

/// The format of one hash.
#[derive(Default, PartialEq, Eq, Hash)]
struct Candidate {
    name: &'static str,
    prefix: Option<String>,
    digest: Option<String>,
    variant: Option<String>,
    numbers: Vec<(&'static str, u32)>,
    is_certain: bool,
}

impl Candidate {
    fn of(hash: &str) -> Option<Self> {
        // A CHAR column pads its values.
        let hash = hash.trim_end();
        for (name, expression) in EXPRESSIONS.iter() {
            if let Some(captures) = expression.captures(hash) {
                return Self::from_captures(name, expression, &captures);
            }
        }
        Self::from_hex(hash).or_else(|| Self::from_aspnet(hash))
    }

    fn from_captures(
        name: &'static str,
        expression: &Regex,
        captures: &Captures<'_>,
    ) -> Option<Self> {
        let text = |group: &str| captures.name(group).map(|it| it.as_str().to_owned());
        let mut candidate = Self {
            name,
            prefix: text("prefix"),
            digest: text("digest"),
            variant: text("variant"),
            numbers: Vec::new(),
            is_certain: true,
        };
        for group in expression.capture_names().flatten() {
            if let Some(text) = text(group)
                && !["prefix", "digest", "variant"].contains(&group)
            {
                candidate.numbers.push(parameter(group, &text)?);
            }
        }
        Some(candidate)
    }

    fn from_hex(hash: &str) -> Option<Self> {
        let is_upper_case = hash.bytes().any(|byte| byte.is_ascii_uppercase());
        let name = match (hex::decode(hash).ok()?.len(), is_upper_case) {
            (16, true) => "nt",
            (16, false) => "md5",
            (20, false) => "sha1",
            (32, false) => "sha256",
            (48, false) => "sha384",
            (64, false) => "sha512",
            _ => return None,
        };
        Some(Self {
            name,
            ..Self::default()
        })
    }

    fn from_aspnet(hash: &str) -> Option<Self> {
        let bytes = STANDARD.decode(hash).ok()?;
        let (name, rest) = match bytes.as_slice() {
            [0, rest @ ..] if rest.len() == 48 => ("aspnet_v2", None),
            [1, 0, 0, 0, 1, rest @ ..] if rest.len() >= 40 => ("aspnet_v3_sha256", Some(rest)),
            [1, 0, 0, 0, 2, rest @ ..] if rest.len() >= 40 => ("aspnet_v3", Some(rest)),
            _ => return None,
        };
        let rounds = rest.and_then(|rest| rest.first_chunk().copied());
        let rounds = rounds.map(|bytes| ("rounds", u32::from_be_bytes(bytes)));
        Some(Self {
            name,
            numbers: rounds.into_iter().collect(),
            is_certain: true,
            ..Self::default()
        })
    }

    /// Whether the two differ in nothing but their work and their variant.
    fn is_like(&self, other: &Self) -> bool {
        self.name == other.name && self.prefix == other.prefix && self.digest == other.digest
    }

    /// Leaves out the parameters that have their default.
    fn yaml(&self) -> String {
        let defaults = named::find(self.name).unwrap_or_default().parameters();
        let words = [("digest", &self.digest), ("variant", &self.variant)];
        let words = words
            .into_iter()
            .filter_map(|(key, word)| Some((key, word.clone()?)));
        let numbers = self.numbers.iter().map(|(key, it)| (*key, it.to_string()));

        let mut entries: Vec<String> = words
            .chain(numbers)
            .filter(|parameter| !defaults.contains(parameter))
            .map(|(key, value)| format!("{key}: {value}"))
            .collect();
        if let Some(prefix) = &self.prefix {
            entries.push(format!("prefix: \"{prefix}\""));
        }

        if entries.is_empty() {
            return self.name.to_owned();
        }
        format!("{{ name: {}, {} }}", self.name, entries.join(", "))
    }
}

/// The key and the value of the number that a pattern's group holds.
fn parameter(group: &str, text: &str) -> Option<(&'static str, u32)> {
    let number = || text.parse::<u32>().ok();
    match group {
        "n" => Some(("cost", number()?.checked_ilog2()?)),
        "cost_digit" => Some(("cost", crypt::digit_value(text)?)),
        // The digit is log2(N) - 1, and the cost is log2(N) - 7.
        "yescrypt_digit" => Some(("cost", crypt::digit_value(text)?.checked_sub(6)?)),
        _ => {
            let keys = [
                "rounds",
                "cost",
                "memory",
                "block_size",
                "parallelism",
                "length",
            ];
            Some((keys.into_iter().find(|key| *key == group)?, number()?))
        }
    }
}
