//! Compiles one rule on a single value.

use super::fields::Fields;
use crate::config::{Diagnostic, Literal, Located, Position};
use crate::mapping::codec::Codec;
use crate::mapping::expression::Expression;
use crate::mapping::file::{Apply, RuleFile};
use crate::mapping::format::Format;
use crate::mapping::rule::{ANY_TEXT, Formula, Rule};
use crate::record::Scalar;
use crate::scim::path::Path;
use crate::scim::schema::Datatype;
use crate::scim::{Attribute, Value, input};

/// Where a rule stands: in a resource, or under `each`.
pub struct Context<'a> {
    pub scope: &'a [Attribute],
    /// Resolves the SCIM paths in `write` expressions.
    pub resolve: &'a dyn Fn(&str) -> Result<Path, String>,
    pub fields: &'a mut dyn Fields,
}

pub fn compile(
    file: &Located<RuleFile>,
    path: Option<Path>,
    context: &mut Context<'_>,
) -> Result<Rule, Diagnostic> {
    check_keys(file)?;
    let attribute = path
        .as_ref()
        .map_or(&*ANY_TEXT, |path| path.leaf(context.scope));
    let write = file
        .write
        .as_ref()
        .map(|text| {
            formula(text, |name| {
                (context.resolve)(&name.value).map_err(|why| (name.position, why))
            })
        })
        .transpose()?;
    let read = file
        .read
        .as_ref()
        .map(|text| formula(text, |name| context.fields.value(name, true)))
        .transpose()?;
    let selects_unique = write
        .as_ref()
        .is_some_and(|write| write.expression.selects_unique());
    if read
        .as_ref()
        .is_some_and(|read| !read.expression.is_repeatable())
    {
        return Err((
            file.position,
            "a `read` expression must give the same result each time, or versions would never match".to_owned(),
        ));
    }
    let codec = codec(file, attribute, path.is_some())?;
    let mut inputs = write
        .as_ref()
        .map_or(path.as_slice(), |write| &write.inputs)
        .iter();
    let is_secret = inputs.any(|input| input.is_secret(context.scope))
        || matches!(codec.format, Some(Format::Hash(_)));
    Ok(Rule {
        field: file
            .backend
            .as_ref()
            .map(|name| context.fields.value(name, !is_secret))
            .transpose()?,
        constant: file.constant.as_deref().map(scalar),
        default: file
            .default
            .as_ref()
            .map(|literal| typed(attribute, literal))
            .transpose()?,
        placeholder: file.placeholder.as_deref().map(scalar),
        on_create_only: file.apply == Apply::Create || selects_unique || file.constant.is_some(),
        place: file.position,
        is_frozen: false,
        unique: file.unique.unwrap_or(false),
        path,
        codec,
        read,
        write,
    })
}

/// Refuses combinations of keys in which one would silently do nothing.
fn check_keys(file: &Located<RuleFile>) -> Result<(), Diagnostic> {
    let converts = file.values.is_some() || file.bit.is_some() || file.format.is_some();
    let problem = if file.scim.is_none() && file.backend.is_none() {
        "a rule needs `scim`, `backend`, or both"
    } else if file.backend.is_none() && file.read.is_none() && file.constant.is_none() {
        "this rule needs a `backend` field, or a `read` expression"
    } else if file.scim.is_none()
        && file.write.is_none()
        && file.constant.is_none()
        && file.default.is_none()
    {
        "with no `scim`, a rule needs `write`, `constant` or `default` to say what the field gets"
    } else if file.scim.is_none() && (file.read.is_some() || file.required) {
        "`read` and `required` need a `scim` attribute"
    } else if file.backend.is_none()
        && (file.write.is_some()
            || converts
            || file.placeholder.is_some()
            || file.default.is_some())
    {
        "`write`, `values`, `bit`, `format`, `placeholder` and `default` need a `backend` field"
    } else if file.constant.is_some()
        && (file.write.is_some()
            || file.read.is_some()
            || converts
            || file.scim.is_some() && file.backend.is_some())
    {
        "`constant` goes with `backend` alone, or with `scim` alone"
    } else if file.otherwise.is_some()
        && file.values.as_ref().is_none_or(|values| values.is_empty())
    {
        "`otherwise` needs `values`"
    } else if file.format.is_some() && (file.values.is_some() || file.bit.is_some()) {
        "`format` cannot be combined with `values` or `bit`"
    } else {
        return Ok(());
    };
    Err((file.position, problem.to_owned()))
}

fn codec(file: &RuleFile, attribute: &Attribute, is_typed: bool) -> Result<Codec, Diagnostic> {
    let table = file
        .values
        .iter()
        .flatten()
        .map(|(key, value)| Ok((scalar(key), typed(attribute, value)?)));
    let format = file
        .format
        .as_ref()
        .map(|name| Format::new(name).map_err(|why| (name.position, why)))
        .transpose()?;
    let holds_bytes =
        attribute.datatype == Datatype::Binary && file.values.is_none() && file.backend.is_some();
    let codec = Codec {
        bit: file.bit.as_ref().map(|mask| mask.value),
        table: table.collect::<Result<_, Diagnostic>>()?,
        otherwise: file
            .otherwise
            .as_ref()
            .map(|literal| typed(attribute, literal))
            .transpose()?,
        format: format.or(holds_bytes.then_some(Format::Bytes)),
    };
    if let Some((_, first)) = file.values.iter().flatten().next() {
        if codec.lists("") {
            return Err((
                first.position,
                "empty text reads as no value, so `values` cannot list it; use `otherwise`"
                    .to_owned(),
            ));
        }
        // Found at load rather than on the day that somebody must be locked out.
        if attribute.datatype == Datatype::Boolean && codec.vocabulary().len() < 2 {
            return Err((
                first.position,
                format!(
                    "`{}` needs both true and false among `values` and `otherwise`",
                    attribute.name
                ),
            ));
        }
    }
    if let Some(mask) = &file.bit {
        if !mask.is_power_of_two() {
            return Err((
                mask.position,
                "`bit` is the value of one bit: 1, 2, 4, 8 and so on".to_owned(),
            ));
        }
        if codec
            .table
            .iter()
            .any(|(key, _)| !["0", "1"].contains(&key.text().as_ref()))
        {
            return Err((
                mask.position,
                "a bit reads as 1 or 0, so those are the keys of its `values`".to_owned(),
            ));
        }
        if let (Some(otherwise), true) = (&file.otherwise, codec.lists("0") && codec.lists("1")) {
            return Err((
                otherwise.position,
                "`values` lists both states of the bit, so none is left for `otherwise`".to_owned(),
            ));
        }
    }
    if let (Some(format), Some(name), true) = (&codec.format, &file.format, is_typed) {
        let fits = match (format, attribute.datatype) {
            (Format::Hash(_), _) => attribute.is_secret(),
            (format, Datatype::DateTime) => format.is_time(),
            (format, Datatype::Binary) => matches!(format, Format::Bytes | Format::Hex),
            (_, datatype) => datatype == Datatype::String,
        };
        if !fits {
            return Err((
                name.position,
                format!(
                    "the format `{}` does not suit `{}`",
                    name.value, attribute.name
                ),
            ));
        }
    }
    Ok(codec)
}

pub fn formula<I>(
    text: &Located<String>,
    mut resolve: impl FnMut(&Located<String>) -> Result<I, Diagnostic>,
) -> Result<Formula<I>, Diagnostic> {
    // Right for an expression on one line in single quotes, and near enough for others.
    let place = |offset: usize| Position {
        column: text.position.column + 1 + offset,
        ..text.position
    };
    let expression =
        Expression::parse(text).map_err(|error| (place(error.offset), error.message))?;
    let names = expression.references().iter().map(|reference| Located {
        value: reference.name.clone(),
        position: place(reference.offset),
    });
    let inputs = names.map(|name| resolve(&name)).collect::<Result<_, _>>()?;
    let quoted = text.split('"').skip(1).step_by(2);
    let numbers = text.split(|letter: char| !letter.is_ascii_digit());
    let literals = quoted
        .chain(numbers)
        .filter(|literal| !literal.is_empty())
        .map(str::to_owned)
        .collect();
    Ok(Formula {
        expression,
        inputs,
        literals,
    })
}

/// A backend value. Only what is plainly a number or a boolean is one, so `01234` stays text.
pub fn scalar(literal: &Literal) -> Scalar {
    let text = literal.text.as_str();
    match (text.parse::<bool>(), text.parse::<i64>()) {
        (Ok(flag), _) if !literal.quoted => Scalar::Bool(flag),
        (_, Ok(number)) if !literal.quoted && number.to_string() == text => {
            Scalar::Number(number.into())
        }
        _ => text.into(),
    }
}

fn typed(attribute: &Attribute, literal: &Located<Literal>) -> Result<Value, Diagnostic> {
    input::from_text(attribute.datatype, &literal.text).map_err(|wanted| {
        (
            literal.position,
            format!("`{}` takes {wanted}", attribute.name),
        )
    })
}
