//! One compiled rule: a single value, read from a field and written to it.

use super::codec::{self, Codec, Unfit};
use super::expression::{self, Expression};
use crate::record::{FieldId, Scalar};
use crate::scim::path::Path;
use crate::scim::schema::{Datatype, Mutability};
use crate::scim::{Attribute, Object, Value};
use crate::text::timestamp;

/// Positions count within the resource and its record or, under `each`, the element and its row.
#[derive(Debug, Clone, Default)]
pub struct Rule {
    pub place: crate::config::Position,
    pub path: Option<Path>,
    /// For a rule under `each`, the fields are the columns of one row.
    pub field: Option<FieldId>,
    pub codec: Codec,
    pub read: Option<Formula<FieldId>>,
    pub write: Option<Formula<Path>>,
    /// With a field, its value on create. Without one, what the attribute always reads as.
    pub constant: Option<Scalar>,
    pub default: Option<Value>,
    pub placeholder: Option<Scalar>,
    pub on_create_only: bool,
    /// The backend cannot change the field once the record is made.
    pub is_frozen: bool,
    /// No two records may hold the same value in the field.
    pub unique: bool,
}

/// An expression, and where each of its references comes from.
#[derive(Debug, Clone)]
pub struct Formula<Input> {
    pub expression: Expression,
    pub inputs: Vec<Input>,
    /// The quoted texts and the whole numbers in it.
    pub literals: Vec<String>,
}

/// What a rule makes of a resource.
pub enum Output {
    Untouched,
    Value(Option<Scalar>),
    /// The first of these that no other record holds.
    FirstFree(Vec<String>),
}

pub enum Failure {
    Unfit(Unfit),
    Expression(expression::EvalError),
}

/// The attribute that stands in for a rule with no `scim`.
pub static ANY_TEXT: std::sync::LazyLock<Attribute> = std::sync::LazyLock::new(Attribute::default);

impl Rule {
    pub fn attribute<'a>(&self, scope: &'a [Attribute]) -> &'a Attribute {
        self.path
            .as_ref()
            .map_or(&ANY_TEXT, |path| path.leaf(scope))
    }

    /// The SCIM values that the field is made from.
    pub fn path_or_inputs(&self) -> impl Iterator<Item = &Path> {
        self.write
            .as_ref()
            .map_or(self.path.as_slice(), |formula| &formula.inputs)
            .iter()
    }

    /// Whether the schema forbids clients to write what the rule maps.
    pub fn only_reads(&self, scope: &[Attribute]) -> bool {
        let is_read_only = |path: &Path| {
            [&scope[path.attribute], path.leaf(scope)]
                .iter()
                .any(|own| own.mutability == Mutability::ReadOnly)
        };
        self.write.is_none() && self.path.as_ref().is_some_and(is_read_only)
    }

    pub fn read<'a>(
        &self,
        scope: &[Attribute],
        held: impl Fn(FieldId) -> Option<&'a Scalar>,
    ) -> Option<Value> {
        let attribute = self.attribute(scope);
        if attribute.is_secret() {
            return None;
        }
        let own = self.field.and_then(&held);
        let is_placeholder = own
            .zip(self.placeholder.as_ref())
            .is_some_and(|(own, placeholder)| own.text() == placeholder.text());
        match (&self.read, self.field) {
            (Some(_), _) if is_placeholder => None,
            (Some(formula), _) => {
                let text = |field: &FieldId| {
                    held(*field).map_or(expression::Value::Null, |held| {
                        expression::Value::Text(held.text().into_owned())
                    })
                };
                // One odd record must not fail a whole page, so a failed expression reads as no value.
                let result = formula
                    .expression
                    .evaluate(&formula.inputs.iter().map(text).collect::<Vec<_>>())
                    .ok()??;
                codec::from_backend_text(attribute.datatype, &result_scalar(result)?.text())
            }
            (None, Some(_)) => self
                .codec
                .decode(attribute, own.filter(|_| !is_placeholder)),
            (None, None) => {
                codec::from_backend_text(attribute.datatype, &self.constant.as_ref()?.text())
            }
        }
    }

    /// Whether a value that the rule reads differs. A secret is never read, so it differs when it is `mentioned`.
    pub fn is_stirred(
        &self,
        scope: &[Attribute],
        old: &Object,
        new: &Object,
        mentioned: impl Fn(usize) -> bool,
    ) -> bool {
        let mut secrets = self
            .path_or_inputs()
            .filter(|path| path.is_secret(scope))
            .peekable();
        if secrets.peek().is_some() {
            return secrets.any(|path| {
                mentioned(path.attribute)
                    && (path.sub.is_none() || !values(path, scope, new).is_empty())
            });
        }
        self.path_or_inputs()
            .any(|path| values(path, scope, old) != values(path, scope, new))
    }

    /// `held` is the field's present value.
    pub fn write(
        &self,
        scope: &[Attribute],
        object: &Object,
        held: Option<&Scalar>,
        creating: bool,
    ) -> Result<Output, Failure> {
        let attribute = self.attribute(scope);
        let default = self.default.as_ref().filter(|_| creating);
        let encode = |value: &Value| {
            self.codec
                .encode(attribute, value, held)
                .map_err(Failure::Unfit)
        };
        let scalar = match (&self.constant, &self.write, &self.path) {
            (Some(constant), ..) => Some(constant.clone()),
            (None, Some(formula), _) => {
                let inputs: Vec<_> = formula
                    .inputs
                    .iter()
                    .map(|path| operand(path, scope, object))
                    .collect();
                if formula.expression.selects_unique() {
                    return formula
                        .expression
                        .candidates(&inputs)
                        .map(Output::FirstFree)
                        .map_err(Failure::Expression);
                }
                let Some(result) = formula
                    .expression
                    .evaluate(&inputs)
                    .map_err(Failure::Expression)?
                else {
                    return Ok(if creating {
                        Output::Value(self.placeholder.clone())
                    } else {
                        Output::Untouched
                    });
                };
                let is_unsent = |_: &&Value| {
                    self.path
                        .as_ref()
                        .is_none_or(|path| values(path, scope, object).is_empty())
                };
                match result_scalar(result)
                    .or_else(|| default.filter(is_unsent).map(codec::as_scalar))
                {
                    Some(result) if !self.codec.is_plain() => {
                        let text = result.text();
                        encode(
                            &codec::from_backend_text(attribute.datatype, &text)
                                .unwrap_or_else(|| text.as_ref().into()),
                        )?
                    }
                    result => result,
                }
            }
            (None, None, path) => {
                match path
                    .as_ref()
                    .and_then(|path| values(path, scope, object).first().copied())
                    .or(default)
                {
                    Some(value) => encode(value)?,
                    // Clearing a lock because `active` was removed would let a leaver back in.
                    None if self.codec.cannot_be_absent() => return Ok(Output::Untouched),
                    None => None,
                }
            }
        };
        Ok(Output::Value(scalar.or_else(|| self.placeholder.clone())))
    }
}

/// The values at a path. A selector means one element: the first, which is the one that a slot has chosen.
fn values<'a>(path: &'a Path, scope: &'a [Attribute], object: &'a Object) -> Vec<&'a Value> {
    let Some(selector) = &path.selector else {
        return path.values(scope, object).collect();
    };
    let element = object
        .elements(path.attribute)
        .iter()
        .find(|element| selector.selects(&scope[path.attribute], element));
    element
        .and_then(|element| {
            if path.sub.is_some() {
                element.sub(path.sub)
            } else {
                Some(element)
            }
        })
        .into_iter()
        .collect()
}

pub(super) fn operand(path: &Path, scope: &[Attribute], object: &Object) -> expression::Value {
    let found = values(path, scope, object);
    let leaf = path.leaf(scope);
    let is_list = leaf.multi_valued || scope[path.attribute].multi_valued;
    match found.first() {
        None => expression::Value::Null,
        Some(_) if is_list && path.selector.is_none() => expression::Value::List(
            found
                .iter()
                .map(|value| codec::as_scalar(value).text().into_owned())
                .collect(),
        ),
        Some(Value::Text(time)) if leaf.datatype == Datatype::DateTime => {
            // As text, like every Entra attribute, so that `FormatDateTime` and `CDate` apply to it.
            expression::Value::Text(
                timestamp::parse(time).map_or_else(|| time.clone(), |time| time.to_string()),
            )
        }
        Some(Value::Bool(flag)) => expression::Value::Bool(*flag),
        Some(Value::Number(number)) => number.as_i64().map_or_else(
            || expression::Value::Decimal(number.as_f64().unwrap_or_default()),
            expression::Value::Integer,
        ),
        Some(other) => expression::Value::Text(other.as_text().unwrap_or_default().to_owned()),
    }
}

/// A field holds one value, so a list gives its first.
pub(super) fn result_scalar(result: expression::Value) -> Option<Scalar> {
    match result {
        expression::Value::Null => None,
        expression::Value::Text(text) => Some(Scalar::Text(text)),
        expression::Value::Integer(number) => Some(Scalar::Number(number.into())),
        expression::Value::Decimal(number) => {
            serde_json::Number::from_f64(number).map(Scalar::Number)
        }
        expression::Value::Bool(flag) => Some(Scalar::Bool(flag)),
        expression::Value::Date(time) => Some(Scalar::Time(time)),
        expression::Value::List(items) => items.into_iter().next().map(Scalar::Text),
    }
    .filter(|scalar| !scalar.text().is_empty())
}
