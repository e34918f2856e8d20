//! .NET's `DateTimeStyles`, the second argument of FormatDateTime.

use super::DateTimeKind;
use crate::mapping::expression::error::Problem;
use crate::mapping::expression::value::Value;

/// What Entra uses when the argument is blank.
const ENTRA_DEFAULT: &str = "RoundtripKind, AllowLeadingWhite, AllowTrailingWhite";

/// The default is `DateTimeStyles.None`, which allows no extra whitespace.
#[derive(Debug, Clone, Copy, Default)]
pub struct Styles {
    allow_leading_whitespace: bool,
    allow_trailing_whitespace: bool,
    pub(super) allow_inner_whitespace: bool,
    assume_zone: bool,
    adjust_to_universal: bool,
    roundtrip_kind: bool,
}

impl Styles {
    pub fn from_value(value: &Value) -> Result<Self, Problem> {
        let text = value.to_text()?;
        let names = if text.trim().is_empty() {
            ENTRA_DEFAULT
        } else {
            &text
        };

        let mut styles = Self::default();
        for name in names.to_ascii_lowercase().split([',', '|']) {
            match name.trim().trim_start_matches("datetimestyles.") {
                "none" | "nocurrentdatedefault" => {}
                "allowleadingwhite" => styles.allow_leading_whitespace = true,
                "allowtrailingwhite" => styles.allow_trailing_whitespace = true,
                "allowinnerwhite" => styles.allow_inner_whitespace = true,
                "allowwhitespaces" => {
                    styles.allow_leading_whitespace = true;
                    styles.allow_trailing_whitespace = true;
                    styles.allow_inner_whitespace = true;
                }
                // Local time is UTC, so these two mean the same.
                "assumelocal" | "assumeuniversal" => styles.assume_zone = true,
                "adjusttouniversal" => styles.adjust_to_universal = true,
                "roundtripkind" => styles.roundtrip_kind = true,
                _ => {
                    return Err("must be names of .NET's DateTimeStyles, \
                         such as \"AllowWhiteSpaces, AssumeUniversal\"");
                }
            }
        }
        Ok(styles)
    }

    /// Removes the whitespace that is allowed around the text.
    pub(super) fn trim(self, mut text: &str) -> &str {
        if self.allow_leading_whitespace {
            text = text.trim_start();
        }
        if self.allow_trailing_whitespace {
            text = text.trim_end();
        }
        text
    }

    /// Returns the kind of the result, given the kind that the text had.
    pub(super) fn result_kind(self, parsed: DateTimeKind) -> DateTimeKind {
        match parsed {
            DateTimeKind::Unspecified if !self.assume_zone => DateTimeKind::Unspecified,
            DateTimeKind::Utc if self.roundtrip_kind => DateTimeKind::Utc,
            _ if self.adjust_to_universal => DateTimeKind::Utc,
            _ => DateTimeKind::Local,
        }
    }
}
