//! An expression bound to its inputs, and the conversion of values into and out of expressions.

use super::codec::as_scalar;
use super::expression::{self, Expression};
use crate::record::Scalar;
use crate::scim::path::Path;
use crate::scim::schema::Datatype;
use crate::scim::{Attribute, Object, Value};
use crate::text::timestamp::Time;

/// An expression, and what each of its references resolves to: a SCIM path in a `write`
/// expression, or a field in a `read` expression.
#[derive(Debug, Clone)]
pub struct Formula<Input> {
    pub expression: Expression,
    pub inputs: Vec<Input>,
    /// The quoted strings and whole numbers in the expression. Filter pushdown tries them as
    /// values.
    pub literals: Vec<String>,
}

impl Formula<Path> {
    /// The value of each input in `object`.
    pub fn operands(&self, scope: &[Attribute], object: &Object) -> Vec<expression::Value> {
        self.inputs
            .iter()
            .map(|path| operand(path, scope, object))
            .collect()
    }

    /// Gives a result the day that the client wrote, if it is the time of a `dateTime` input. The
    /// expression saw that input in UTC, where it may fall on another day.
    pub fn restore_day(&self, result: Scalar, scope: &[Attribute], object: &Object) -> Scalar {
        let sent_times = self
            .inputs
            .iter()
            .filter(|path| path.leaf(scope).datatype == Datatype::DateTime)
            .flat_map(|path| values_at(path, scope, object))
            .filter_map(Value::as_text);

        for text in sent_times {
            let Some(sent) = Time::parse(text) else {
                continue;
            };
            if sent.day != sent.utc.date() && sent.to_string() == result.text() {
                return match result {
                    Scalar::Time(_) => Scalar::Time(sent),
                    _ => text.into(),
                };
            }
        }
        result
    }
}

/// The values at a path. A selector picks only the first matching element, which is the one that
/// was assigned to the slot.
pub fn values_at<'a>(path: &'a Path, scope: &'a [Attribute], object: &'a Object) -> Vec<&'a Value> {
    let Some(selector) = &path.selector else {
        return path.values(scope, object).collect();
    };

    let elements = object.elements(path.attribute);
    let element = elements
        .iter()
        .find(|element| selector.selects(&scope[path.attribute], element));
    let value = match path.sub {
        Some(sub) => element.and_then(|element| element.sub(sub)),
        None => element,
    };
    Vec::from_iter(value)
}

/// Whether an expression sees the path as a list.
pub fn is_list(path: &Path, scope: &[Attribute]) -> bool {
    let is_multi_valued = path.leaf(scope).multi_valued || scope[path.attribute].multi_valued;
    is_multi_valued && path.selector.is_none()
}

/// The value at a path, as an expression sees it.
pub fn operand(path: &Path, scope: &[Attribute], object: &Object) -> expression::Value {
    let values = values_at(path, scope, object);
    let Some(first) = values.first() else {
        return expression::Value::Null;
    };

    let leaf = path.leaf(scope);
    if is_list(path, scope) {
        let texts = values
            .iter()
            .map(|value| as_scalar(value).text().into_owned());
        return expression::Value::List(texts.collect());
    }

    match first {
        // Entra passes a time as text, which is what `FormatDateTime` and `CDate` expect.
        Value::Text(text) if leaf.datatype == Datatype::DateTime => match Time::parse(text) {
            Some(time) => expression::Value::Text(time.to_string()),
            None => expression::Value::Text(text.clone()),
        },
        Value::Bool(flag) => expression::Value::Bool(*flag),
        Value::Number(number) => match number.as_i64() {
            Some(integer) => expression::Value::Integer(integer),
            None => expression::Value::Decimal(number.as_f64().unwrap_or_default()),
        },
        other => expression::Value::Text(other.as_text().unwrap_or_default().to_owned()),
    }
}

/// An expression's result as a field's value. A list gives its first item, and empty text is no
/// value.
pub fn result_scalar(result: expression::Value) -> Option<Scalar> {
    let scalar = match result {
        expression::Value::Null => return None,
        expression::Value::Text(text) => Scalar::Text(text),
        expression::Value::Integer(number) => Scalar::Number(number.into()),
        expression::Value::Decimal(number) => Scalar::Number(serde_json::Number::from_f64(number)?),
        expression::Value::Bool(flag) => Scalar::Bool(flag),
        expression::Value::Date(time) => Scalar::Time(time),
        expression::Value::List(items) => Scalar::Text(items.into_iter().next()?),
    };
    match &scalar {
        Scalar::Text(text) if text.is_empty() => None,
        _ => Some(scalar),
    }
}
