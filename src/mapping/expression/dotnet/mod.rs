//! The parts of .NET that the language exposes. Entra passes cultures, date formats and regular
//! expressions straight to .NET, so they follow its rules here too.

pub mod culture;
pub mod date_format;
pub mod pattern;
mod pattern_syntax;
pub mod substitution;
