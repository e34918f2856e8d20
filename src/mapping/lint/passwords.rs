//! Finds passwords that would be easy to recover from a leaked table.

use crate::config::Diagnostic;
use crate::mapping::ResourceMapping;
use crate::mapping::format::Format;
use crate::record::Layout;
use crate::record::source::Source;

const WEAK: &str = "this password format is quick to crack; use a stronger one if the application \
                    accepts it, or else add `weak: true` to the format's long form";
const CLEAR: &str = "this rule writes the password as it was sent; give it the application's \
                     `format`, or `format: clear` if that is meant";

pub fn warnings(resource: &ResourceMapping, layout: &Layout) -> Vec<Diagnostic> {
    // A directory or an API hashes a password itself.
    let is_sql = matches!(layout.source, Source::Sql(_));

    let mut warnings = Vec::new();
    for rule in &resource.rules {
        let copies_secret = rule.field.is_some()
            && rule.write.is_none()
            && rule.attribute(resource.attributes()).is_secret();
        let message = match &rule.codec.format {
            Some(Format::Hash(format)) if format.needs_warning() => WEAK,
            None if is_sql && copies_secret => CLEAR,
            _ => continue,
        };
        warnings.push((rule.position, message.to_owned()));
    }
    warnings
}
