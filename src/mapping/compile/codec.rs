//! Compiles the keys of a rule that convert a value: `values`, `otherwise`, `bit` and `format`.

use super::error_at;
use crate::config::{Diagnostic, Literal, Located};
use crate::mapping::codec::Codec;
use crate::mapping::file::RuleFile;
use crate::mapping::format::Format;
use crate::record::Scalar;
use crate::scim::schema::Datatype;
use crate::scim::{Attribute, Value, input};

pub fn compile(file: &RuleFile, attribute: &Attribute) -> Result<Codec, Diagnostic> {
    let is_binary_field =
        attribute.datatype == Datatype::Binary && file.values.is_none() && file.backend.is_some();
    let format = match &file.format {
        Some(name) => Some(Format::new(name).map_err(|message| (name.position, message))?),
        None if is_binary_field => Some(Format::Bytes),
        None => None,
    };

    let mut table = Vec::new();
    for (code, value) in file.values.iter().flatten() {
        table.push((backend_literal(code), scim_literal(attribute, value)?));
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
    };
    check_values(file, attribute, &codec)?;
    check_bit(file, &codec)?;
    check_format(file, attribute, &codec)?;
    Ok(codec)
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
    let (Some(name), Some(format)) = (&file.format, &codec.format) else {
        return Ok(());
    };
    // Without `scim`, there is no attribute type to check against.
    if file.scim.is_none() {
        return Ok(());
    }

    let suits_attribute = match attribute.datatype {
        _ if codec.is_hash() => attribute.is_secret(),
        Datatype::DateTime => format.is_time(),
        Datatype::Binary => matches!(format, Format::Bytes | Format::Hex),
        datatype => datatype == Datatype::String,
    };
    if !suits_attribute {
        let message = format!(
            "the format `{}` does not suit `{}`",
            name.value, attribute.name
        );
        return error_at(name.position, message);
    }
    Ok(())
}

/// A literal as a backend value. Only an unquoted boolean or canonical integer gets a type, so
/// `01234` stays text.
pub fn backend_literal(literal: &Literal) -> Scalar {
    let text = literal.text.as_str();
    if literal.quoted {
        return text.into();
    }

    if let Ok(flag) = text.parse::<bool>() {
        return Scalar::Bool(flag);
    }
    match text.parse::<i64>() {
        Ok(number) if number.to_string() == text => Scalar::Number(number.into()),
        _ => text.into(),
    }
}

/// A literal as a value of the attribute.
pub fn scim_literal(
    attribute: &Attribute,
    literal: &Located<Literal>,
) -> Result<Value, Diagnostic> {
    input::from_text(attribute.datatype, &literal.text).map_err(|expected| {
        let message = format!("`{}` takes {expected}", attribute.name);
        (literal.position, message)
    })
}
