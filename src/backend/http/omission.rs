//! Takes a placeholder out of a body, together with the JSON member, XML element or form parameter
//! that it is the value of.

use std::borrow::Cow;

use super::template::EscapeContext;
use crate::record::document::{Part, Template};

/// What remains of the text before a placeholder, and of the text after it.
type Remainder<'a> = (&'a str, &'a str);

/// The template without the `omitted` placeholders. One that is only a part of a value stays.
pub fn apply<'a>(
    template: &'a Template,
    start: EscapeContext,
    omitted: &[String],
) -> Cow<'a, Template> {
    let is_omitted = |name: &str| omitted.iter().any(|other| other == name);
    if !template.names().any(is_omitted) {
        return Cow::Borrowed(template);
    }

    let mut kept = Vec::new();
    // The text since the last placeholder that was kept, and the context in which it starts.
    let mut text = String::new();
    let mut context = start;
    let mut parts = template.parts().iter().peekable();
    while let Some(part) = parts.next() {
        let name = match part {
            Part::Text(more) => {
                text.push_str(more);
                continue;
            }
            Part::Placeholder { name, .. } => name,
        };

        let here = context.after(&text);
        if is_omitted(name)
            && let Some(Part::Text(after)) = parts.peek()
            && let Some((before, after)) = cut(&text, after, here)
        {
            text = [before, after].concat();
            parts.next();
            continue;
        }
        kept.extend([Part::Text(std::mem::take(&mut text)), part.clone()]);
        context = here;
    }
    kept.push(Part::Text(text));
    Cow::Owned(Template::from_parts(kept))
}

fn cut<'a>(before: &'a str, after: &'a str, context: EscapeContext) -> Option<Remainder<'a>> {
    match context {
        EscapeContext::Json => cut_json(before, after),
        EscapeContext::JsonString => cut_json(before.strip_suffix('"')?, after.strip_prefix('"')?),
        EscapeContext::Form => cut_parameter(before, after),
        EscapeContext::Xml => cut_element(before, after).or_else(|| cut_attribute(before, after)),
        EscapeContext::Path | EscapeContext::Verbatim | EscapeContext::NestedString => None,
    }
}

/// Cuts a member or an array's item, and one of the commas beside it.
fn cut_json<'a>(before: &'a str, after: &'a str) -> Option<Remainder<'a>> {
    let mut before = before.trim_end();
    if let Some(with_name) = before.strip_suffix(':') {
        let (rest, _name) = with_name.trim_end().strip_suffix('"')?.rsplit_once('"')?;
        before = rest.trim_end();
    }

    if let Some(before) = before.strip_suffix(',') {
        return Some((before, after));
    }
    let after = after.trim_start();
    let after = after.strip_prefix(',').unwrap_or(after).trim_start();
    before.ends_with(['{', '[']).then_some((before, after))
}

fn cut_parameter<'a>(before: &'a str, after: &'a str) -> Option<Remainder<'a>> {
    if !before.ends_with('=') || !(after.is_empty() || after.starts_with('&')) {
        return None;
    }
    Some(match before.rsplit_once('&') {
        Some((before, _name)) => (before, after),
        None => ("", after.trim_start_matches('&')),
    })
}

fn cut_element<'a>(before: &'a str, after: &'a str) -> Option<Remainder<'a>> {
    let (before, tag) = before.strip_suffix('>')?.rsplit_once('<')?;
    let name = tag.split_whitespace().next()?;
    let after = after.strip_prefix("</")?.strip_prefix(name)?;
    Some((before, after.trim_start().strip_prefix('>')?))
}

fn cut_attribute<'a>(before: &'a str, after: &'a str) -> Option<Remainder<'a>> {
    let with_name = before.strip_suffix(['"', '\''])?.strip_suffix('=')?;
    let (before, _name) = with_name.rsplit_once(char::is_whitespace)?;
    Some((before, after.strip_prefix(['"', '\''])?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_omitted_value_takes_its_name_and_one_separator_along() {
        use EscapeContext::{Form, Json, Xml};
        for (context, template, expected) in [
            (Json, r#"{"a": {x}, "b": {k}}"#, r#"{"b": {k}}"#),
            (Json, r#"{"b": {k}, "a": "{x}"}"#, r#"{"b": {k}}"#),
            (Json, r#"{"a": {x}, "b": {y}, "c": 1}"#, r#"{"c": 1}"#),
            (
                Json,
                r#"{"c": "{k}", "a" : {x}, "b": "{y}"}"#,
                r#"{"c": "{k}"}"#,
            ),
            (
                Json,
                r#"{"n": {"a": {x}}, "l": [{y}, 1]}"#,
                r#"{"n": {}, "l": [1]}"#,
            ),
            (
                Json,
                r#"{"a": "to {x}", "b": "{y}!"}"#,
                r#"{"a": "to {x}", "b": "{y}!"}"#,
            ),
            (Json, "{x}", "{x}"),
            (Form, "a={x}&b={k}&c={y}", "b={k}"),
            (Form, "a={x}-{k}", "a={x}-{k}"),
            (
                Xml,
                r#"<u a="{y}"><p:t n="1">{x}</p:t><k>{k}</k></u>"#,
                "<u><k>{k}</k></u>",
            ),
            (Xml, "<u><k/>{x}</u>", "<u><k/>{x}</u>"),
        ] {
            let omitted = ["x".to_owned(), "y".to_owned()];
            let template = Template::new(template);
            assert_eq!(
                *apply(&template, context, &omitted),
                Template::new(expected)
            );
        }
    }
}
