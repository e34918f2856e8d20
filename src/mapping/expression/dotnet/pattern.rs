//! A .NET regular expression, run by the `regex` crate with .NET's group numbers and its way of finding matches.

use std::iter;
use std::ops::Range;

use regex::{Captures, Regex};

use super::pattern_syntax::{self, Capture};

#[derive(Debug, Clone)]
pub struct Pattern {
    regex: Regex,
    /// In .NET's order: the whole match, the unnamed groups, then the named ones.
    groups: Vec<Group>,
    /// The captures that hold a final newline which `$` had to step over.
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
    /// No range reaches past this.
    limit: usize,
    pub text: &'a str,
}

impl Pattern {
    /// The error is worded to follow the parameter's name.
    pub fn new(pattern: &str) -> Result<Pattern, String> {
        let (translated, captures) = pattern_syntax::translate(pattern)?;
        let regex = Regex::new(&translated).map_err(|error| match error {
            // The earlier lines of the message show the translation, which the admin did not write.
            regex::Error::Syntax(report) => pattern_syntax::invalid(
                report
                    .lines()
                    .last()
                    .unwrap_or_default()
                    .trim_start_matches("error: "),
            ),
            _ => "is too large once compiled; lower its repeat counts".to_owned(),
        })?;

        let mut groups = vec![Group {
            name: None,
            captures: vec![0],
        }];
        let mut named: Vec<Group> = Vec::new();
        let mut final_newlines = Vec::new();
        for (index, capture) in (1..).zip(captures) {
            match capture {
                Capture::Unnamed => groups.push(Group {
                    name: None,
                    captures: vec![index],
                }),
                Capture::Named(name) => match named
                    .iter_mut()
                    .find(|group| group.name.as_ref() == Some(&name))
                {
                    Some(group) => group.captures.push(index),
                    None => named.push(Group {
                        name: Some(name),
                        captures: vec![index],
                    }),
                },
                Capture::FinalNewline => final_newlines.push(index),
            }
        }
        groups.append(&mut named);
        Ok(Pattern {
            regex,
            groups,
            final_newlines,
        })
    }

    /// Finds a group by its name or by its number in digits.
    pub fn group_number(&self, name: &str) -> Option<usize> {
        match name.parse() {
            Ok(number) => (number < self.groups.len()).then_some(number),
            Err(_) => self
                .groups
                .iter()
                .position(|group| group.name.as_deref() == Some(name)),
        }
    }

    pub fn last_group(&self) -> usize {
        self.groups.len().saturating_sub(1)
    }

    /// Unlike the `regex` crate's own iterator, this yields an empty match straight after another match.
    pub fn matches<'a>(&'a self, text: &'a str) -> impl Iterator<Item = Match<'a>> {
        let mut resume_at = Some(0);
        iter::from_fn(move || {
            let captures = self.regex.captures_at(text, resume_at?)?;
            let newline = self
                .final_newlines
                .iter()
                .find_map(|index| captures.get(*index));
            let limit = newline.map_or(text.len(), |newline| newline.start());
            let found = Match {
                pattern: self,
                captures,
                limit,
                text,
            };

            let range = found.range();
            resume_at = if range.is_empty() {
                found
                    .after()
                    .chars()
                    .next()
                    .map(|skipped| range.end + skipped.len_utf8())
            } else {
                Some(range.end)
            };
            Some(found)
        })
    }
}

impl<'a> Match<'a> {
    pub fn range(&self) -> Range<usize> {
        self.group_range(0).unwrap_or_default()
    }

    /// `None` if the group took no part in the match.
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
}

#[cfg(test)]
mod tests {
    use super::super::super::tests::assert_replacements;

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
