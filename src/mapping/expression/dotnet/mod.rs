//! Entra hands cultures, date formats and regular expressions straight to .NET, so its rules apply to them here.

pub mod culture;
pub mod date_format;
pub mod pattern;
mod pattern_syntax;
pub mod substitution;
