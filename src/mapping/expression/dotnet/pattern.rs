//! A .NET regular expression. The `regex` crate runs it, but groups are numbered and matches are
//! found as in .NET.

use std::iter;
use std::ops::Range;

use regex::{Captures, Regex};

use super::pattern_syntax::{self, Capture};

#[derive(Debug, Clone)]
pub struct Pattern {
    regex: Regex,
    /// In .NET's order: the whole match, the unnamed groups, then the named ones.
    groups: Vec<Group>,
    /// The indexes of the [`Capture::FinalNewline`] captures.
    final_newlines: Vec<usize>,
}

#[derive(Debug, Clone)]
struct Group {
    name: Option<String>,
    /// Indexes into the `regex` crate's captures. .NET lets several parentheses share a name.
    captures: Vec<usize>,
}

pub struct Match<'a> {
    pattern: &'a Pattern,
    captures: Captures<'a>,
    /// Ranges are cut off here, to give back a final newline that `$` consumed.
    limit: usize,
    /// The whole text that was searched.
    pub text: &'a str,
}

impl Pattern {
    /// Compiles a pattern. The error is worded to follow the name of a parameter.
    pub fn new(pattern: &str) -> Result<Self, String> {
        let translation = pattern_syntax::translate(pattern)?;
        let regex = Regex::new(&translation.pattern).map_err(describe_error)?;

        let whole_match = Group::new(None, 0);
        let mut groups = vec![whole_match];
        let mut named: Vec<Group> = Vec::new();
        let mut final_newlines = Vec::new();

        for (index, capture) in (1..).zip(translation.captures) {
            match capture {
                Capture::Unnamed => groups.push(Group::new(None, index)),
                Capture::Named(name) => {
                    match named.iter_mut().find(|group| group.is_named(&name)) {
                        Some(group) => group.captures.push(index),
                        None => named.push(Group::new(Some(name), index)),
                    }
                }
                Capture::FinalNewline => final_newlines.push(index),
            }
        }
        groups.append(&mut named);

        Ok(Self {
            regex,
            groups,
            final_newlines,
        })
    }

    /// Finds a group by its name or by its number in digits.
    pub fn group_number(&self, name: &str) -> Option<usize> {
        match name.parse() {
            Ok(number) => (number < self.groups.len()).then_some(number),
            Err(_) => self.groups.iter().position(|group| group.is_named(name)),
        }
    }

    pub fn last_group(&self) -> usize {
        self.groups.len().saturating_sub(1)
    }

    /// Lists the matches. Unlike the `regex` crate's own iterator, this also yields an empty match
    /// that directly follows another match.
    pub fn matches<'a>(&'a self, text: &'a str) -> impl Iterator<Item = Match<'a>> {
        let mut start = Some(0);
        iter::from_fn(move || {
            let found = self.find_at(text, start?)?;
            start = found.next_start();
            Some(found)
        })
    }

    fn find_at<'a>(&'a self, text: &'a str, start: usize) -> Option<Match<'a>> {
        let captures = self.regex.captures_at(text, start)?;
        let newline = self
            .final_newlines
            .iter()
            .find_map(|index| captures.get(*index));
        let limit = newline.map_or(text.len(), |newline| newline.start());

        Some(Match {
            pattern: self,
            captures,
            limit,
            text,
        })
    }
}

fn describe_error(error: regex::Error) -> String {
    let regex::Error::Syntax(report) = error else {
        return "is too large once compiled; lower its repeat counts".to_owned();
    };

    // The earlier lines of the report show the translation, which the admin did not write.
    let last_line = report.lines().last().unwrap_or_default();
    pattern_syntax::invalid(last_line.trim_start_matches("error: "))
}

impl Group {
    fn new(name: Option<String>, capture: usize) -> Self {
        let captures = vec![capture];
        Self { name, captures }
    }

    fn is_named(&self, name: &str) -> bool {
        self.name.as_deref() == Some(name)
    }
}

impl<'a> Match<'a> {
    pub fn range(&self) -> Range<usize> {
        self.group_range(0).unwrap_or_default()
    }

    /// Returns the range of the group's last capture, or `None` if it took no part in the match.
    pub fn group_range(&self, number: usize) -> Option<Range<usize>> {
        let captures = self.pattern.groups.get(number)?.captures.iter();
        let latest = captures
            .filter_map(|index| self.captures.get(*index))
            .max_by_key(|capture| capture.end())?;
        Some(latest.start().min(self.limit)..latest.end().min(self.limit))
    }

    pub fn group(&self, number: usize) -> Option<&'a str> {
        self.text.get(self.group_range(number)?)
    }

    pub fn before(&self) -> &'a str {
        self.text.get(..self.range().start).unwrap_or_default()
    }

    pub fn after(&self) -> &'a str {
        self.text.get(self.range().end..).unwrap_or_default()
    }

    /// Returns where to search for the next match. After an empty match that is one character
    /// further on, or `None` at the end of the text.
    fn next_start(&self) -> Option<usize> {
        let range = self.range();
        if !range.is_empty() {
            return Some(range.end);
        }

        let skipped = self.after().chars().next()?;
        Some(range.end + skipped.len_utf8())
    }
}

#[cfg(test)]
mod tests {
    use crate::mapping::expression::tests::assert_replacements;

    #[test]
    fn groups_and_matches_are_counted_as_in_dotnet() {
        assert_replacements(&[
            ("abc", "(?<x>a)(b)(c)", "$1$2$3", "bca"),
            ("a1", r"(?<x>a)|(?<x>\d)", "<${x}>", "<a><1>"),
            ("ab", "(?<x>a)(?<x>b)", "${x}", "b"),
            ("abc", ".*", "x", "xx"),
            ("é😀", "", "-", "-é-😀-"),
            ("ab12", "[a-z]*", "", "12"),
            ("aaa", "^a", "x", "xaa"),
        ]);
    }

    #[test]
    fn dollar_matches_before_a_final_newline_and_leaves_it() {
        assert_replacements(&[
            ("ab\n", "b$", "x", "ax\n"),
            ("ab\n", r"(b\Z)", "<$1>", "a<b>\n"),
            ("ab\n", r"b\z", "x", "ab\n"),
            ("ab\n", "$", "x", "abx\nx"),
            ("b\nb", "b$", "x", "b\nx"),
            ("b\nb", "(?m)b$", "x", "x\nx"),
            ("b\nb", "(?m:^)b$", "x", "b\nx"),
        ]);
    }
}
