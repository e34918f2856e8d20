//! Rewrites a pattern from .NET's syntax into that of the `regex` crate.
//!
//! Every literal is escaped afresh, so that nothing plain in .NET (`&&` in a class, `\<`, a lone `{`) gains a meaning.

use super::super::cursor::Cursor;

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

/// The `regex` crate knows no Unicode blocks, and would take some of these names for scripts.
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
    /// .NET's `$` also matches before a final newline. Without lookahead the translation has to consume that
    /// newline, so it captures it for the matcher to give back.
    FinalNewline,
}

pub fn translate(pattern: &str) -> Result<(String, Vec<Capture>), String> {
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
    Ok((translator.output, translator.captures))
}

pub fn invalid(cause: &str) -> String {
    format!("is not a valid regular expression: {cause}")
}

fn unsupported(feature: &str) -> String {
    format!(
        "uses {feature}, which is not supported; capture the surrounding text in groups and put it back with $1"
    )
}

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
    /// Already in the `regex` crate's syntax.
    Set(String),
}

impl Atom {
    fn syntax(self) -> String {
        match self {
            Atom::Char(c) => regex::escape(&c.to_string()),
            Atom::Set(set) => set,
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
    fn element(&mut self, first: char) -> Result<(), String> {
        let translated = match first {
            '(' => self.open_group()?,
            ')' => {
                self.options = self
                    .outer_options
                    .pop()
                    .ok_or_else(|| invalid("unopened group"))?;
                ")".to_owned()
            }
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
                None => Atom::Char(first).syntax(),
            },
            '#' if self.options.ignore_whitespace => {
                self.cursor.take_while(|c| c != '\n');
                return Ok(());
            }
            _ if self.options.ignore_whitespace && first.is_ascii_whitespace() => return Ok(()),
            _ => Atom::Char(first).syntax(),
        };
        self.output.push_str(&translated);
        Ok(())
    }

    fn end_anchor(&mut self) -> String {
        self.captures.push(Capture::FinalNewline);
        r"(?:(\n)?\z)".to_owned()
    }

    /// `{2}`, `{2,}` or `{2,5}`. Any other brace is a literal.
    fn repeat_counts(&mut self) -> Option<String> {
        let mut ahead = self.cursor;
        let counts = ahead.take_until('}')?;
        let (least, most) = counts.split_once(',').unwrap_or((counts, ""));
        if least.is_empty()
            || !least
                .chars()
                .chain(most.chars())
                .all(|c| c.is_ascii_digit())
        {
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

    fn open_group(&mut self) -> Result<String, String> {
        if self.cursor.eat("?#") {
            return self
                .cursor
                .take_until(')')
                .map(|_| String::new())
                .ok_or_else(|| invalid("unclosed comment"));
        }
        self.outer_options.push(self.options);
        let capture = if !self.cursor.eat("?") {
            if self.options.explicit_capture {
                return Ok("(?:".to_owned());
            }
            Capture::Unnamed
        } else if let Some((_, feature)) = UNSUPPORTED_GROUPS
            .into_iter()
            .find(|(start, _)| self.cursor.eat(start))
        {
            return Err(unsupported(feature));
        } else if self.cursor.eat("<") {
            self.group_name('>')?
        } else if self.cursor.eat("'") {
            self.group_name('\'')?
        } else {
            return self.inline_options();
        };
        self.captures.push(capture);
        Ok("(".to_owned())
    }

    fn group_name(&mut self, closer: char) -> Result<Capture, String> {
        let name = self.cursor.take_until(closer).unwrap_or_default();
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

    /// The rest of `(?imnsx-imnsx)` or `(?imnsx-imnsx:`, of which `(?:` is the shortest form.
    fn inline_options(&mut self) -> Result<String, String> {
        let mut on = true;
        let closer = loop {
            match self.cursor.take().map(|c| c.to_ascii_lowercase()) {
                Some('-') => on = false,
                Some('i') => self.options.ignore_case = on,
                Some('m') => self.options.multiline = on,
                Some('n') => self.options.explicit_capture = on,
                Some('s') => self.options.singleline = on,
                Some('x') => self.options.ignore_whitespace = on,
                Some(closer @ (':' | ')')) => break closer,
                _ => return Err(invalid("unknown construct after `(?`")),
            }
        };
        if closer == ')' {
            // No group was opened after all: the options last until the enclosing one closes.
            self.outer_options.pop();
        }
        // The other three options are applied by the translation itself.
        let flags = match (self.options.ignore_case, self.options.singleline) {
            (true, true) => "is",
            (true, false) => "i-s",
            (false, true) => "s-i",
            (false, false) => "-is",
        };
        Ok(format!("(?{flags}{closer}"))
    }

    /// Reads a class and those subtracted from it: `[a-z-[aeiou]]` becomes `[[a-z]--[[aeiou]]]`.
    fn class(&mut self) -> Result<String, String> {
        let mut class = format!("[{}", self.class_members()?);
        let mut depth = 1;
        while self.cursor.eat("-[") {
            class += &format!("--[{}", self.class_members()?);
            depth += 1;
        }
        let closers = "]".repeat(depth);
        if !self.cursor.eat(&closers) {
            return Err(invalid("a subtraction must come last in its class"));
        }
        Ok(class + &closers)
    }

    /// Stops before the class's `]` or a subtraction. In first place, both are ordinary members.
    fn class_members(&mut self) -> Result<String, String> {
        let mut members = if self.cursor.eat("^") { "[^" } else { "[" }.to_owned();
        loop {
            let first = self.class_atom()?;
            let starts_range = matches!(first, Atom::Char(_))
                && !self.is_at(&["-]", "-["])
                && self.cursor.eat("-");
            members += &first.syntax();
            if starts_range {
                let last @ Atom::Char(_) = self.class_atom()? else {
                    return Err(invalid("a range must end in a single character"));
                };
                members += &format!("-{}", last.syntax());
            }
            if self.is_at(&["]", "-["]) {
                return Ok(members + "]");
            }
        }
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

    /// An escape outside a class.
    fn escape(&mut self) -> Result<String, String> {
        match self.cursor.peek() {
            Some(anchor @ ('A' | 'z' | 'b' | 'B')) => {
                self.cursor.take();
                Ok(format!(r"\{anchor}"))
            }
            Some('1'..='9' | 'k') => Err(unsupported("a backreference")),
            Some('G') => Err(unsupported(r"the anchor \G")),
            _ => self.escaped_atom().map(Atom::syntax),
        }
    }

    /// The escapes that mean the same inside and outside a class.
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
            'c' => {
                let named = self
                    .cursor
                    .take()
                    .and_then(|c| u8::try_from(c).ok())
                    .filter(u8::is_ascii_alphabetic);
                char::from(named.ok_or_else(|| invalid(r"\c needs a letter"))? & 0x1F)
            }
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

    fn character_code(&mut self, radix: u32, least: usize, most: usize) -> Result<Atom, String> {
        let digits = self.cursor.take_up_to(most, |c| c.is_digit(radix));
        let code = u32::from_str_radix(digits, radix)
            .ok()
            .filter(|_| digits.len() >= least);
        let character =
            char::from_u32(code.ok_or_else(|| invalid("too few digits in a character code"))?);
        let surrogate =
            "uses a UTF-16 surrogate, which is not supported; write the character itself";
        character
            .map(Atom::Char)
            .ok_or_else(|| surrogate.to_owned())
    }

    fn unicode_set(&mut self, letter: char) -> Result<Atom, String> {
        let name = self
            .cursor
            .eat("{")
            .then(|| self.cursor.take_until('}'))
            .flatten();
        let name = name.ok_or_else(|| invalid(r"\p needs a name in braces"))?;
        match BLOCKS.into_iter().find(|(block, _)| *block == name) {
            Some((_, range)) if letter == 'P' => Ok(Atom::Set(format!("[^{range}]"))),
            Some((_, range)) => Ok(Atom::Set(format!("[{range}]"))),
            None if name.starts_with("Is") => Err(format!(
                r"uses the block {name}, which is not supported; write a range such as [\u0590-\u05FF]"
            )),
            None => Ok(Atom::Set(format!(r"\{letter}{{{name}}}"))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::super::tests::assert_replacements;
    use super::super::pattern::Pattern;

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
    fn refusals_name_the_construct() {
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
