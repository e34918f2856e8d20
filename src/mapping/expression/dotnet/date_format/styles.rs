//! .NET's `DateTimeStyles`, the second argument of FormatDateTime.

use super::super::super::error::Problem;
use super::super::super::value::Value;
use super::Kind;

const ENTRA_DEFAULT: &str = "RoundtripKind, AllowLeadingWhite, AllowTrailingWhite";

/// The default is `None`: no spaces are forgiven.
#[derive(Debug, Clone, Copy, Default)]
pub struct Styles {
    leading_white: bool,
    trailing_white: bool,
    pub(super) inner_white: bool,
    assume_zone: bool,
    adjust_to_universal: bool,
    roundtrip_kind: bool,
}

impl Styles {
    pub fn from_value(value: &Value) -> Result<Styles, Problem> {
        let text = value.to_text()?;
        let names = if text.trim().is_empty() {
            ENTRA_DEFAULT
        } else {
            &text
        };
        let mut styles = Styles::default();
        for name in names.to_ascii_lowercase().split([',', '|']) {
            match name.trim().trim_start_matches("datetimestyles.") {
                "none" | "nocurrentdatedefault" => {}
                "allowleadingwhite" => styles.leading_white = true,
                "allowtrailingwhite" => styles.trailing_white = true,
                "allowinnerwhite" => styles.inner_white = true,
                "allowwhitespaces" => {
                    styles = Styles {
                        leading_white: true,
                        trailing_white: true,
                        inner_white: true,
                        ..styles
                    };
                }
                // Local time is UTC, so the two assumptions are one.
                "assumelocal" | "assumeuniversal" => styles.assume_zone = true,
                "adjusttouniversal" => styles.adjust_to_universal = true,
                "roundtripkind" => styles.roundtrip_kind = true,
                _ => {
                    return Err(
                        "must be names of .NET's DateTimeStyles, such as \"AllowWhiteSpaces, AssumeUniversal\"",
                    );
                }
            }
        }
        Ok(styles)
    }

    pub(super) fn trim(self, text: &str) -> &str {
        let text = if self.leading_white {
            text.trim_start()
        } else {
            text
        };
        if self.trailing_white {
            text.trim_end()
        } else {
            text
        }
    }

    /// The kind of the result, given what the text said about its zone.
    pub(super) fn settle(self, written: Kind) -> Kind {
        match written {
            Kind::Unspecified if !self.assume_zone => Kind::Unspecified,
            Kind::Utc if self.roundtrip_kind => Kind::Utc,
            _ if self.adjust_to_universal => Kind::Utc,
            _ => Kind::Local,
        }
    }
}
