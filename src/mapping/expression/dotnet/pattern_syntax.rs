//! Translates a pattern from .NET's syntax into that of the `regex` crate.
//!
//! Every literal is escaped again, because some text is plain in .NET but special to the crate:
//! `&&` in a class, `\<`, or a lone `{`.

use crate::mapping::expression::cursor::Cursor;

/// The matcher's memory grows with the number of captures times the size of the pattern.
const MAX_CAPTURES: usize = 64;

/// What follows `(?` in the constructs that need a backtracking engine.
const UNSUPPORTED_GROUPS: [(&str, &str); 6] = [
    ("=", "lookahead"),
    ("!", "lookahead"),
    ("<=", "lookbehind"),
    ("<!", "lookbehind"),
    (">", "an atomic group"),
    ("(", "a conditional"),
];

/// The Unicode blocks that are supported. The `regex` crate has none, and would take some of these
/// names for scripts.
const BLOCKS: [(&str, &str); 8] = [
    ("IsBasicLatin", r"\x00-\x7F"),
    ("IsLatin-1Supplement", r"\x80-\xFF"),
    ("IsLatinExtended-A", r"\u0100-\u017F"),
    ("IsLatinExtended-B", r"\u0180-\u024F"),
    ("IsCombiningDiacriticalMarks", r"\u0300-\u036F"),
    ("IsGreek", r"\u0370-\u03FF"),
    ("IsCyrillic", r"\u0400-\u04FF"),
    ("IsLatinExtendedAdditional", r"\u1E00-\u1EFF"),
];

/// What a pair of capturing parentheses in the translation stands for.
pub enum Capture {
    Unnamed,
    Named(String),
    /// .NET's `$` also matches before a final newline. Without lookahead the translation has to
    /// consume that newline, so it captures it, and the matcher gives it back.
    FinalNewline,
}

pub struct Translation {
    /// The pattern in the `regex` crate's syntax.
    pub pattern: String,
    /// Its captures, in order.
    pub captures: Vec<Capture>,
}

pub fn translate(pattern: &str) -> Result<Translation, String> {
    let mut translator = Translator {
        cursor: Cursor::new(pattern),
        output: String::new(),
        captures: Vec::new(),
        options: Options::default(),
        outer_options: Vec::new(),
    };
    while let Some(next) = translator.cursor.take() {
        translator.element(next)?;
    }

    if translator.captures.len() > MAX_CAPTURES {
        return Err(format!(
            "has more than {MAX_CAPTURES} groups and `$` anchors"
        ));
    }
    Ok(Translation {
        pattern: translator.output,
        captures: translator.captures,
    })
}

pub fn invalid(cause: &str) -> String {
    format!("is not a valid regular expression: {cause}")
}

fn unsupported(feature: &str) -> String {
    format!(
        "uses {feature}, which is not supported; \
         capture the surrounding text in groups and put it back with $1"
    )
}

/// .NET's inline options, `(?imnsx)`.
#[derive(Clone, Copy, Default)]
struct Options {
    ignore_case: bool,
    multiline: bool,
    explicit_capture: bool,
    singleline: bool,
    ignore_whitespace: bool,
}

/// What an escape, or one member of a class, matches.
enum Atom {
    Char(char),
    /// A set of characters, in the `regex` crate's syntax.
    Set(String),
}

impl Atom {
    fn into_syntax(self) -> String {
        match self {
            Self::Char(c) => regex::escape(&c.to_string()),
            Self::Set(set) => set,
        }
    }
}

struct Translator<'a> {
    cursor: Cursor<'a>,
    output: String,
    captures: Vec<Capture>,
    options: Options,
    /// The options to restore as each open group closes.
    outer_options: Vec<Options>,
}

impl Translator<'_> {
    /// Translates the construct that starts with `first`, which has been consumed.
    fn element(&mut self, first: char) -> Result<(), String> {
        let translated = match first {
            '(' => self.open_group()?,
            ')' => self.close_group()?,
            '[' => self.class()?,
            '\\' if self.cursor.eat("Z") => self.end_anchor(),
            '\\' => self.escape()?,
            '$' if self.options.multiline => "(?m:$)".to_owned(),
            '^' if self.options.multiline => "(?m:^)".to_owned(),
            '$' => self.end_anchor(),
            '^' | '.' | '|' => first.to_string(),
            '*' | '+' | '?' => self.quantifier(first.to_string())?,
            '{' => match self.repeat_counts() {
                Some(counts) => self.quantifier(counts)?,
                None => Atom::Char(first).into_syntax(),
            },
            '#' if self.options.ignore_whitespace => {
                self.cursor.take_while(|c| c != '\n');
                return Ok(());
            }
            _ if self.options.ignore_whitespace && first.is_ascii_whitespace() => return Ok(()),
            _ => Atom::Char(first).into_syntax(),
        };
        self.output.push_str(&translated);
        Ok(())
    }

    /// Translates `$` or `\Z`. See [`Capture::FinalNewline`].
    fn end_anchor(&mut self) -> String {
        self.captures.push(Capture::FinalNewline);
        r"(?:(\n)?\z)".to_owned()
    }

    /// Reads the rest of `{2}`, `{2,}` or `{2,5}`. Returns `None` for any other brace, which is a
    /// literal.
    fn repeat_counts(&mut self) -> Option<String> {
        let mut ahead = self.cursor;
        let counts = ahead.take_until('}')?;

        let (min, max) = counts.split_once(',').unwrap_or((counts, ""));
        let is_digits = |text: &str| text.chars().all(|c| c.is_ascii_digit());
        if min.is_empty() || !is_digits(min) || !is_digits(max) {
            return None;
        }

        self.cursor = ahead;
        Some(format!("{{{counts}}}"))
    }

    fn quantifier(&mut self, mut quantifier: String) -> Result<String, String> {
        if self.cursor.eat("?") {
            quantifier.push('?');
        }
        match self.cursor.peek() {
            Some('*' | '+' | '?') => Err(invalid("nested quantifier")),
            _ => Ok(quantifier),
        }
    }

    /// Translates a `(` and whatever says which kind of group it opens.
    fn open_group(&mut self) -> Result<String, String> {
        if self.cursor.eat("?#") {
            return match self.cursor.take_until(')') {
                Some(_comment) => Ok(String::new()),
                None => Err(invalid("unclosed comment")),
            };
        }

        self.outer_options.push(self.options);
        if self.cursor.eat("?") {
            return self.open_special_group();
        }
        if self.options.explicit_capture {
            return Ok("(?:".to_owned());
        }
        Ok(self.open_capture(Capture::Unnamed))
    }

    /// Translates what follows `(?`.
    fn open_special_group(&mut self) -> Result<String, String> {
        for (start, feature) in UNSUPPORTED_GROUPS {
            if self.cursor.eat(start) {
                return Err(unsupported(feature));
            }
        }

        let capture = if self.cursor.eat("<") {
            self.group_name('>')?
        } else if self.cursor.eat("'") {
            self.group_name('\'')?
        } else {
            return self.inline_options();
        };
        Ok(self.open_capture(capture))
    }

    fn open_capture(&mut self, capture: Capture) -> String {
        self.captures.push(capture);
        "(".to_owned()
    }

    fn close_group(&mut self) -> Result<String, String> {
        let Some(options) = self.outer_options.pop() else {
            return Err(invalid("unopened group"));
        };
        self.options = options;
        Ok(")".to_owned())
    }

    fn group_name(&mut self, terminator: char) -> Result<Capture, String> {
        let name = self.cursor.take_until(terminator).unwrap_or_default();
        if name.contains('-') {
            Err(unsupported("a balancing group"))
        } else if name.starts_with(|c: char| c.is_ascii_digit()) {
            Err("numbers a group explicitly, which is not supported; give it a name".to_owned())
        } else if name.is_empty() || !name.chars().all(|c| c.is_alphanumeric() || c == '_') {
            Err(invalid(
                "a group's name consists of letters, digits and `_`",
            ))
        } else {
            Ok(Capture::Named(name.to_owned()))
        }
    }

    /// Translates the rest of `(?imnsx-imnsx)` or `(?imnsx-imnsx:`. The shortest form is `(?:`.
    fn inline_options(&mut self) -> Result<String, String> {
        let mut enabled = true;
        let terminator = loop {
            match self.cursor.take().map(|c| c.to_ascii_lowercase()) {
                Some('-') => enabled = false,
                Some('i') => self.options.ignore_case = enabled,
                Some('m') => self.options.multiline = enabled,
                Some('n') => self.options.explicit_capture = enabled,
                Some('s') => self.options.singleline = enabled,
                Some('x') => self.options.ignore_whitespace = enabled,
                Some(terminator @ (':' | ')')) => break terminator,
                _ => return Err(invalid("unknown construct after `(?`")),
            }
        };
        if terminator == ')' {
            // This form opens no group. Its options last until the enclosing group closes.
            self.outer_options.pop();
        }

        // The other three options are applied by the translation itself.
        let flags = match (self.options.ignore_case, self.options.singleline) {
            (true, true) => "is",
            (true, false) => "i-s",
            (false, true) => "s-i",
            (false, false) => "-is",
        };
        Ok(format!("(?{flags}{terminator}"))
    }

    /// Translates a class and those subtracted from it: `[a-z-[aeiou]]` becomes
    /// `[[a-z]--[[aeiou]]]`.
    fn class(&mut self) -> Result<String, String> {
        let mut class = format!("[{}", self.class_members()?);
        let mut depth = 1;
        while self.cursor.eat("-[") {
            class += &format!("--[{}", self.class_members()?);
            depth += 1;
        }

        let brackets = "]".repeat(depth);
        if !self.cursor.eat(&brackets) {
            return Err(invalid("a subtraction must come last in its class"));
        }
        Ok(class + &brackets)
    }

    /// Translates members up to the class's `]` or a subtraction. As the first member, either of
    /// those is an ordinary character.
    fn class_members(&mut self) -> Result<String, String> {
        let mut members = String::from("[");
        if self.cursor.eat("^") {
            members.push('^');
        }

        loop {
            members += &self.class_member()?;
            if self.is_at(&["]", "-["]) {
                return Ok(members + "]");
            }
        }
    }

    /// Translates one character, set or range in a class.
    fn class_member(&mut self) -> Result<String, String> {
        let first = self.class_atom()?;
        let may_start_range = matches!(first, Atom::Char(_)) && !self.is_at(&["-]", "-["]);
        if !may_start_range || !self.cursor.eat("-") {
            return Ok(first.into_syntax());
        }

        let last @ Atom::Char(_) = self.class_atom()? else {
            return Err(invalid("a range must end in a single character"));
        };
        Ok(format!("{}-{}", first.into_syntax(), last.into_syntax()))
    }

    fn is_at(&self, any_of: &[&str]) -> bool {
        any_of
            .iter()
            .any(|text| self.cursor.rest().starts_with(text))
    }

    fn class_atom(&mut self) -> Result<Atom, String> {
        match self.cursor.take() {
            Some('\\') if self.cursor.eat("b") => Ok(Atom::Char('\u{8}')),
            Some('\\') => self.escaped_atom(),
            Some(member) => Ok(Atom::Char(member)),
            None => Err(invalid("unclosed character class")),
        }
    }

    /// Translates an escape outside a class, after its backslash.
    fn escape(&mut self) -> Result<String, String> {
        match self.cursor.peek() {
            Some(anchor @ ('A' | 'z' | 'b' | 'B')) => {
                self.cursor.take();
                Ok(format!(r"\{anchor}"))
            }
            Some('1'..='9' | 'k') => Err(unsupported("a backreference")),
            Some('G') => Err(unsupported(r"the anchor \G")),
            _ => self.escaped_atom().map(Atom::into_syntax),
        }
    }

    /// Reads an escape that means the same inside and outside a class, after its backslash.
    fn escaped_atom(&mut self) -> Result<Atom, String> {
        if self.cursor.peek().is_some_and(|c| c.is_digit(8)) {
            return self.character_code(8, 1, 3);
        }

        let letter = self
            .cursor
            .take()
            .ok_or_else(|| invalid("it ends in a backslash"))?;
        Ok(Atom::Char(match letter {
            'd' | 'D' | 's' | 'S' | 'w' | 'W' => return Ok(Atom::Set(format!(r"\{letter}"))),
            'p' | 'P' => return self.unicode_set(letter),
            'x' => return self.character_code(16, 2, 2),
            'u' => return self.character_code(16, 4, 4),
            'c' => self.control_character()?,
            'a' => '\u{7}',
            'e' => '\u{1B}',
            'f' => '\u{C}',
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            'v' => '\u{B}',
            _ if letter.is_alphanumeric() => {
                return Err(invalid(&format!(r"unknown escape \{letter}")));
            }
            _ => letter,
        }))
    }

    /// Reads the letter of an escape such as `\cA`, and returns its control character.
    fn control_character(&mut self) -> Result<char, String> {
        match self.cursor.take().map(u8::try_from) {
            Some(Ok(letter)) if letter.is_ascii_alphabetic() => Ok(char::from(letter & 0x1F)),
            _ => Err(invalid(r"\c needs a letter")),
        }
    }

    fn character_code(
        &mut self,
        radix: u32,
        min_digits: usize,
        max_digits: usize,
    ) -> Result<Atom, String> {
        let digits = self.cursor.take_up_to(max_digits, |c| c.is_digit(radix));
        let code = match u32::from_str_radix(digits, radix) {
            Ok(code) if digits.len() >= min_digits => code,
            _ => return Err(invalid("too few digits in a character code")),
        };

        char::from_u32(code).map(Atom::Char).ok_or_else(|| {
            "uses a UTF-16 surrogate, which is not supported; write the character itself".to_owned()
        })
    }

    /// Reads the rest of `\p{name}` or `\P{name}`. `letter` is the `p` or `P`.
    fn unicode_set(&mut self, letter: char) -> Result<Atom, String> {
        let name = if self.cursor.eat("{") {
            self.cursor.take_until('}')
        } else {
            None
        };
        let name = name.ok_or_else(|| invalid(r"\p needs a name in braces"))?;

        match BLOCKS.into_iter().find(|(block, _)| *block == name) {
            Some((_, range)) if letter == 'P' => Ok(Atom::Set(format!("[^{range}]"))),
            Some((_, range)) => Ok(Atom::Set(format!("[{range}]"))),
            None if name.starts_with("Is") => Err(format!(
                "uses the block {name}, which is not supported; \
                 write a range such as [\\u0590-\\u05FF]"
            )),
            None => Ok(Atom::Set(format!(r"\{letter}{{{name}}}"))),
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::mapping::expression::dotnet::pattern::Pattern;
    use crate::mapping::expression::tests::assert_replacements;

    #[test]
    fn classes_mean_what_they_do_in_dotnet() {
        assert_replacements(&[
            ("a[b]&~", "[[&&~~]", "", "ab]"),
            ("a]b", "[]a]", "", "b"),
            ("a]b", "[^]a]", "", "a]"),
            ("a-.!", r"[\w-.]", "", "!"),
            ("a-b", "[a-]", "", "b"),
            ("+,-.", "[+--]", "", "."),
            ("abe", "[a-z-[aeiou]]", "", "ae"),
            ("abe", "[a-z-[aeiou-[e]]]", "", "a"),
            ("a12", "[^a-z-[1]]", "", "a1"),
            ("a\u{8}", r"[\b]", "", "a"),
            ("aé1", r"\P{IsBasicLatin}|[\p{N}]", "", "a"),
        ]);
    }

    #[test]
    fn literals_groups_and_options_are_translated() {
        assert_replacements(&[
            ("{a}{,2}", "{a}{,2}", "x", "x"),
            ("aaaaa", "a{2,3}?", "x", "xxa"),
            ("<a> b", r"\<a\>\ ", "", "b"),
            ("Aé\t\u{1}\u{1B} ", r"\x41\u00e9\t\cA\e\040", "x", "x"),
            ("ab a", r"\ba\b", "x", "ab x"),
            ("ab", "(?'n'a)(?#note)b", "${n}", "a"),
            ("AB Ab", "(?i:a)b", "x", "AB x"),
            ("AB", "(?i)a(?:b)", "x", "x"),
            ("a\nb", "(?s)a.b", "x", "x"),
            ("ab", "(?n)(a)(?<k>b)", "$1", "b"),
            ("a b", "(?x) a [ ] b # note", "x", "x"),
        ]);
    }

    #[test]
    fn errors_name_the_construct() {
        for (pattern, expected) in [
            ("a(?=b)", "lookahead"),
            ("a(?!b)", "lookahead"),
            ("(?<=a)b", "lookbehind"),
            ("(?<!a)b", "lookbehind"),
            (r"(a)\1", "backreference"),
            (r"(?<a>a)\k<a>", "backreference"),
            ("(?>a)", "atomic group"),
            ("(?(a)b|c)", "conditional"),
            ("(?<a-b>x)", "balancing group"),
            ("(?<2>x)", "give it a name"),
            (r"\Ga", r"\G"),
            (r"\p{IsThai}", "the block IsThai"),
            (r"\uD83D", "surrogate"),
            (r"\x4", "too few digits"),
            (r"\q", "unknown escape"),
            ("a\\", "ends in a backslash"),
            ("a*+", "nested quantifier"),
            ("a)", "unopened group"),
            ("[a", "unclosed character class"),
            ("[z-a]", "range"),
            (r"[a-\d]", "range"),
            ("[a-[b]c]", "must come last"),
            ("(?P<a>x)", "unknown construct"),
            ("(a{1000}){1000}", "too large"),
            (&"(a)".repeat(65), "more than 64"),
        ] {
            let message = Pattern::new(pattern).unwrap_err();
            assert!(message.contains(expected), "{pattern}: {message}");
        }
    }
}
