//! Describes each rule as a row of a table, for the console.

use super::file::{Apply, RuleFile};
use crate::config::Located;

/// A rule, in the columns of Entra's attribute-mapping table.
#[derive(Debug, Clone)]
pub struct Summary {
    pub attribute: String,
    pub field: String,
    /// The mapping type, such as `Direct` or `Expression`.
    pub mapping_type: &'static str,
    pub details: Vec<String>,
    /// When the rule writes, such as `Always` or `On create`.
    pub applies: &'static str,
}

impl Summary {
    /// One summary for the rule or, if it has `each`, one for each rule under it.
    pub(super) fn of(rule: &RuleFile) -> Vec<Self> {
        let attribute = text_or_empty(&rule.scim);
        let field = text_or_empty(&rule.backend);

        let Some(each) = &rule.each else {
            return vec![Self {
                attribute: attribute.to_owned(),
                field: field.to_owned(),
                mapping_type: mapping_type(rule),
                details: details(rule),
                applies: applies(rule),
            }];
        };
        each.iter()
            .flat_map(|rule| Self::of(rule))
            .map(|inner| Self {
                attribute: qualified(attribute, &inner.attribute),
                field: qualified(field, &inner.field),
                ..inner
            })
            .collect()
    }
}

fn text_or_empty(text: &Option<Located<String>>) -> &str {
    text.as_ref().map_or("", |text| text.as_str())
}

fn qualified(parent: &str, name: &str) -> String {
    if name.is_empty() {
        parent.to_owned()
    } else {
        format!("{parent}.{name}")
    }
}

fn mapping_type(rule: &RuleFile) -> &'static str {
    if rule.constant.is_some() {
        "Constant"
    } else if rule.refers_to.is_some() {
        "Reference"
    } else if rule.has_expression() {
        "Expression"
    } else if rule.converts() {
        "Converted"
    } else {
        "Direct"
    }
}

fn applies(rule: &RuleFile) -> &'static str {
    if rule.backend.is_none() && rule.read.is_some() {
        "Read only"
    } else if rule.apply == Apply::Create || rule.constant.is_some() {
        "On create"
    } else {
        "Always"
    }
}

fn details(rule: &RuleFile) -> Vec<String> {
    let mut details = Vec::new();

    let texts = [("write", &rule.write), ("read", &rule.read)];
    for (key, text) in texts {
        if let Some(text) = text {
            details.push(format!("{key}: {}", text.trim()));
        }
    }

    if let Some(name) = rule.format_name() {
        details.push(format!("format: {}", name.trim()));
    }
    if let Some(field) = rule.salt_field() {
        details.push(format!("salt: {}", field.value));
    }
    if rule.expiry {
        details.push("expiry date".to_owned());
    }
    if let Some(prefix) = &rule.lock_prefix {
        details.push(format!("lock prefix: {}", prefix.value));
    }
    if let Some(bit) = &rule.bit {
        details.push(format!("bit: {}", bit.value));
    }
    for (code, value) in rule.values.iter().flatten() {
        details.push(format!("{} ↔ {}", code.text, value.text));
    }

    let literals = [
        ("constant", &rule.constant),
        ("placeholder", &rule.placeholder),
        ("otherwise", &rule.otherwise),
    ];
    for (key, literal) in literals {
        if let Some(literal) = literal {
            details.push(format!("{key}: {}", literal.text));
        }
    }

    if let Some(values) = &rule.default {
        details.push(format!("default: {}", values.join(", ")));
    }
    if let Some(type_names) = &rule.refers_to {
        details.push(format!("refers to {}", type_names.join(" or ")));
    }
    details
}
