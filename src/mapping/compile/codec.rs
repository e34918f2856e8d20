//! Compiles the keys of a rule that convert a value: `values`, `otherwise`, `bit`, `format`,
//! `expiry` and `lock_prefix`.

use super::error_at;
use crate::config::{Diagnostic, Literal, Located, Position, Shorthand};
use crate::mapping::codec::Codec;
use crate::mapping::expiry::Expiry;
use crate::mapping::file::{PasswordFormatFile, RuleFile};
use crate::mapping::format::Format;
use crate::mapping::lock_prefix::LockPrefix;
use crate::record::Scalar;
use crate::scim::schema::Datatype;
use crate::scim::{Attribute, Value, input};

pub fn compile(file: &Located<RuleFile>, attribute: &Attribute) -> Result<Codec, Diagnostic> {
    let is_binary_field =
        attribute.datatype == Datatype::Binary && file.values.is_none() && file.backend.is_some();
    let format = match &file.format {
        Some(given) => Some(format(given)?),
        None if is_binary_field => Some(Format::Bytes),
        None => None,
    };

    if let Some(prefix) = &file.lock_prefix {
        return lock_prefix(file, attribute, prefix);
    }
    if file.expiry {
        return expiry(file, attribute, format);
    }

    let mut table = Vec::new();
    for (code, value) in file.values.iter().flatten() {
        table.push((Scalar::from(code), scim_literal(attribute, value)?));
    }

    let otherwise = file
        .otherwise
        .as_ref()
        .map(|literal| scim_literal(attribute, literal));
    let codec = Codec {
        bit: file.bit.as_ref().map(|mask| mask.value),
        table,
        otherwise: otherwise.transpose()?,
        format,
        ..Codec::default()
    };
    check_values(file, attribute, &codec)?;
    check_bit(file, &codec)?;
    check_format(file, attribute, &codec)?;
    Ok(codec)
}

fn format(given: &Located<Shorthand<PasswordFormatFile>>) -> Result<Format, Diagnostic> {
    let format = match &given.value {
        Shorthand::Short(name) => Format::new(name),
        Shorthand::Full(file) => Format::password(file),
    };
    format.map_err(|message| (given.position, message))
}

fn lock_prefix(
    file: &Located<RuleFile>,
    attribute: &Attribute,
    prefix: &Located<String>,
) -> Result<Codec, Diagnostic> {
    if attribute.datatype != Datatype::Boolean {
        let message = "`lock_prefix` goes with a boolean, such as `active`";
        return error_at(file.position, message);
    }
    if prefix.is_empty() {
        return error_at(prefix.position, "`lock_prefix` cannot be empty");
    }
    let converts =
        file.values.is_some() || file.bit.is_some() || file.format.is_some() || file.expiry;
    if converts || file.has_expression() {
        let message = "`lock_prefix` cannot be combined with `values`, `bit`, `format`, `expiry`, \
                       `read` or `write`";
        return error_at(file.position, message);
    }

    Ok(Codec {
        lock_prefix: Some(LockPrefix(prefix.value.clone())),
        ..Codec::default()
    })
}

fn expiry(
    file: &Located<RuleFile>,
    attribute: &Attribute,
    format: Option<Format>,
) -> Result<Codec, Diagnostic> {
    if attribute.datatype != Datatype::Boolean {
        return error_at(
            file.position,
            "`expiry` goes with a boolean, such as `active`",
        );
    }
    if file.values.is_some() || file.bit.is_some() || file.has_expression() {
        let message = "`expiry` cannot be combined with `values`, `bit`, `read` or `write`";
        return error_at(file.position, message);
    }
    if format.as_ref().is_some_and(|format| !format.is_time()) {
        return error_at(
            file.position,
            "with `expiry`, `format` must be a date format",
        );
    }

    let placeholder = file.placeholder.as_deref().map(Scalar::from);
    Ok(Codec {
        expiry: Some(Expiry::new(format, placeholder.as_ref())),
        ..Codec::default()
    })
}

fn check_values(file: &RuleFile, attribute: &Attribute, codec: &Codec) -> Result<(), Diagnostic> {
    let Some((_, first)) = file.values.iter().flatten().next() else {
        return Ok(());
    };

    if codec.lists("") {
        let message = "empty text reads as no value, so `values` cannot list it; use `otherwise`";
        return error_at(first.position, message);
    }
    // Otherwise the mistake would show only on the day that somebody must be locked out.
    if attribute.datatype == Datatype::Boolean && codec.scim_values().len() < 2 {
        let name = &attribute.name;
        let message = format!("`{name}` needs both true and false among `values` and `otherwise`");
        return error_at(first.position, message);
    }
    Ok(())
}

fn check_bit(file: &RuleFile, codec: &Codec) -> Result<(), Diagnostic> {
    let Some(mask) = &file.bit else {
        return Ok(());
    };

    if !mask.is_power_of_two() {
        let message = "`bit` is the value of one bit: 1, 2, 4, 8 and so on";
        return error_at(mask.position, message);
    }
    let is_bit = |code: &Scalar| matches!(code.text().as_ref(), "0" | "1");
    if !codec.table.iter().all(|(code, _)| is_bit(code)) {
        let message = "a bit reads as 1 or 0, so those are the keys of its `values`";
        return error_at(mask.position, message);
    }
    if let Some(otherwise) = &file.otherwise
        && codec.lists("0")
        && codec.lists("1")
    {
        let message = "`values` lists both states of the bit, so none is left for `otherwise`";
        return error_at(otherwise.position, message);
    }
    Ok(())
}

fn check_format(file: &RuleFile, attribute: &Attribute, codec: &Codec) -> Result<(), Diagnostic> {
    let (Some(given), Some(format)) = (&file.format, &codec.format) else {
        return Ok(());
    };
    // Without `scim`, there is no attribute type to check against.
    if file.scim.is_none() {
        return Ok(());
    }

    let suits_attribute = match attribute.datatype {
        _ if matches!(format, Format::Hash(_) | Format::Clear) => attribute.is_secret(),
        Datatype::DateTime => format.is_time(),
        Datatype::Binary => matches!(format, Format::Bytes | Format::Hex),
        datatype => datatype == Datatype::String,
    };
    if !suits_attribute {
        let name = file.format_name().unwrap_or_default();
        let message = format!("the format `{name}` does not suit `{}`", attribute.name);
        return error_at(given.position, message);
    }
    Ok(())
}

/// A literal as a value of the attribute.
fn scim_literal(attribute: &Attribute, literal: &Located<Literal>) -> Result<Value, Diagnostic> {
    scim_value(attribute, &literal.text, literal.position)
}

pub fn scim_value(
    attribute: &Attribute,
    text: &str,
    position: Position,
) -> Result<Value, Diagnostic> {
    input::from_text(attribute.datatype, text).map_err(|expected| {
        let message = format!("`{}` takes {expected}", attribute.name);
        (position, message)
    })
}
