//! When two spellings of a unique value are the same name.
//!
//! Uniqueness and `eq` both use [`Name`], so that a lookup finds the holder after a 409. It covers
//! what padded columns and a directory's matching rules (RFC 4518) take for equal.

use indexmap::IndexSet;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use super::fold;

/// Longer text is not normalized, because normalization can multiply its size.
const MAX_BYTES: usize = 4096;

/// How many of a name's spaces, or of its `i`s, are varied one at a time.
const MAX_VARIED: usize = 2;

/// The capital dotted I, and its lower case under Unicode's default rules.
pub const DOTTED_I: [&str; 2] = ["\u{130}", "i\u{307}"];

/// A value that must be unique.
///
/// These do not tell two names apart: the Unicode normalization form, white space at either end,
/// and the kind and number of spaces between words. Unless the name is case-sensitive, neither do
/// letter case and the dot on a capital I.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Name {
    /// As it was given.
    text: String,
    canonical: String,
    ignores_case: bool,
}

impl Name {
    pub fn new(text: &str, ignores_case: bool) -> Self {
        Self {
            text: text.to_owned(),
            canonical: canonicalize(text, ignores_case),
            ignores_case,
        }
    }

    /// The name as it was given, case-folded if case is ignored.
    pub fn given(&self) -> String {
        self.fold_case(&self.text)
    }

    /// The one spelling that all spellings of the name reduce to.
    pub fn canonical(&self) -> &str {
        &self.canonical
    }

    pub fn ignores_case(&self) -> bool {
        self.ignores_case
    }

    pub fn matches(&self, text: &str) -> bool {
        canonicalize(text, self.ignores_case) == self.canonical
    }

    /// Whether the name was given in ASCII, with only single spaces between words. Nearly all names
    /// are, and a search for one must use an index.
    pub fn is_ordinary(&self) -> bool {
        self.text.is_ascii() && self.is_normalized() && self.given() == self.canonical
    }

    /// The name as it was given, and in each Unicode normalization form. An ordinary name has one.
    pub fn forms(&self) -> IndexSet<String> {
        let mut forms = IndexSet::from([self.given()]);
        if self.is_normalized() {
            forms.insert(self.canonical.clone());
            forms.insert(self.canonical.nfd().collect());
            forms.insert(self.fold_case(&self.text.nfc().collect::<String>()));
            forms.insert(self.fold_case(&self.text.nfd().collect::<String>()));
        }
        forms
    }

    /// The likely spellings with extra spaces. An index cannot be searched for all of them.
    pub fn padded_spellings(&self) -> IndexSet<String> {
        if !self.is_normalized() {
            return IndexSet::new();
        }
        let name = &self.canonical;
        let mut spellings = IndexSet::from([
            format!("{name} "),
            format!("{name}  "),
            format!(" {name}"),
            format!(" {name} "),
        ]);
        spellings.extend(self.replacing(' ', "  "));
        spellings
    }

    /// The likely spellings with a no-break space or a dotted I.
    pub fn unicode_spellings(&self) -> IndexSet<String> {
        if !self.is_normalized() {
            return IndexSet::new();
        }
        let name = &self.canonical;
        let mut spellings = IndexSet::from([format!("{name}\u{A0}"), format!("\u{A0}{name}")]);
        spellings.extend(self.replacing(' ', "\u{A0}"));
        if self.ignores_case {
            for dotted in DOTTED_I {
                spellings.extend(self.replacing('i', dotted));
            }
        }
        spellings
    }

    /// The canonical spelling as a collation that ignores accents sees it.
    pub fn without_accents(&self) -> String {
        if !self.is_normalized() {
            return self.canonical.clone();
        }
        let mut plain = String::new();
        for letter in self.canonical.nfd() {
            match letter {
                'ß' => plain.push_str("ss"),
                'æ' => plain.push_str("ae"),
                'œ' => plain.push_str("oe"),
                'ø' => plain.push('o'),
                'đ' | 'ð' => plain.push('d'),
                'ł' => plain.push('l'),
                'ı' => plain.push('i'),
                mark if is_combining_mark(mark) => {}
                other => plain.push(other),
            }
        }
        plain
    }

    /// The canonical spelling with `from` replaced: in one of its first places, or everywhere.
    fn replacing(&self, from: char, to: &str) -> Vec<String> {
        let name = &self.canonical;
        let mut spellings = Vec::new();
        for (start, found) in name.match_indices(from).take(MAX_VARIED) {
            let mut spelling = name.clone();
            spelling.replace_range(start..start + found.len(), to);
            spellings.push(spelling);
        }
        if spellings.len() > 1 {
            spellings.push(name.replace(from, to));
        }
        spellings
    }

    fn is_normalized(&self) -> bool {
        can_normalize(&self.text)
    }

    fn fold_case(&self, text: &str) -> String {
        fold_if(self.ignores_case, text)
    }
}

/// Text that is all white space would become empty, which means no value.
fn can_normalize(text: &str) -> bool {
    text.len() <= MAX_BYTES && !text.trim().is_empty()
}

fn fold_if(ignores_case: bool, text: &str) -> String {
    if ignores_case {
        fold(text).into_owned()
    } else {
        text.to_owned()
    }
}

fn canonicalize(text: &str, ignores_case: bool) -> String {
    if !can_normalize(text) {
        return fold_if(ignores_case, text);
    }
    let letters = if text.is_ascii() {
        fold_if(ignores_case, text)
    } else {
        normalize_letters(text, ignores_case)
    };
    let words: Vec<&str> = letters.split_whitespace().collect();
    words.join(" ")
}

fn normalize_letters(text: &str, ignores_case: bool) -> String {
    let composed: String = text.nfkc().collect();
    if !ignores_case {
        return composed;
    }
    let mut folded = fold(&composed).into_owned();
    for dotted in DOTTED_I {
        folded = folded.replace(dotted, "i");
    }
    // Some letters have a composed form only in lower case.
    folded.nfc().collect()
}

/// The text's letters and digits in lower case, which is what a system that respells a value keeps.
pub fn letters_and_digits(text: &str) -> String {
    let letters = text.nfkd().filter(|letter| letter.is_alphanumeric());
    letters.flat_map(char::to_lowercase).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_listed_spelling_is_the_same_name() {
        for text in ["Ida van de Witt", " Rene\u{301}e\u{A0}", "\u{130}PEK", " "] {
            for ignores_case in [true, false] {
                let name = Name::new(text, ignores_case);
                let lists = [
                    name.forms(),
                    name.padded_spellings(),
                    name.unicode_spellings(),
                ];
                for spelling in lists.iter().flatten() {
                    assert!(name.matches(spelling), "{text:?} and {spelling:?}");
                }
            }
        }
    }

    #[test]
    fn accents_word_breaks_and_the_dotless_i_tell_names_apart() {
        for (one, other) in [("rene", "rené"), ("van dam", "vandam"), ("ilik", "ılık")] {
            assert!(!Name::new(one, true).matches(other), "{other}");
        }
        assert!(!Name::new("Ada", false).matches("ada"));
    }

    /// Lock names and index digests are made of it.
    #[test]
    fn an_ordinary_name_is_only_case_folded() {
        let name = Name::new("Ada King@Example.com", true);
        assert!(name.is_ordinary());
        assert_eq!(name.canonical(), "ada king@example.com");
        assert_eq!(name.without_accents(), "ada king@example.com");
        assert_eq!(Vec::from_iter(name.forms()), ["ada king@example.com"]);
    }
}
