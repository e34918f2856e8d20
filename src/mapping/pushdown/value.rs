//! One test of one value, run backwards through its rule.

use super::Bounds;
use crate::mapping::codec::{self, FALSE_SPELLINGS, TRUE_SPELLINGS};
use crate::mapping::format::Format;
use crate::mapping::rule::{Formula, Output, Rule};
use crate::record::{self, Cell, Comparison, FieldId, Order, Scalar, Test, TypeCapabilities};
use crate::scim::filter::{Filter, Op, Operand};
use crate::scim::path::Path;
use crate::scim::schema::Datatype;
use crate::scim::sort::{Comparable, folds_case};
use crate::scim::{Attribute, Object, Value};
use crate::text::fold;
use crate::text::timestamp;

/// `test` is a `Present` or a `Compare` of the rule's attribute.
pub(super) fn bounds(
    rule: &Rule,
    scope: &[Attribute],
    test: &Filter,
    capabilities: &TypeCapabilities,
    cell: impl Fn(FieldId) -> Cell,
) -> Bounds {
    let comparison = match test {
        Filter::Compare(_, op, operand) => Some((*op, operand)),
        Filter::Present(_) => None,
        _ => return Bounds::UNKNOWN,
    };
    let attribute = rule.attribute(scope);
    if attribute.is_secret() {
        return Bounds::constant(false);
    }
    if let Some((
        _,
        Operand {
            comparable: Comparable::Time(time),
            ..
        },
    )) = comparison
        && timestamp::is_saturated(*time)
    {
        return Bounds::UNKNOWN;
    }
    let holds = |value: Option<Value>| {
        value.is_some_and(|value| {
            comparison.is_none_or(|(op, operand)| operand.admits(op, attribute, &value))
        })
    };
    let Some(cell) = rule.field.map(cell) else {
        return if rule.read.is_some() {
            Bounds::UNKNOWN
        } else {
            Bounds::constant(holds(rule.read(scope, |_| None)))
        };
    };
    let field = Field {
        rule,
        attribute,
        capabilities,
        cell,
    };
    if let Some(read) = &rule.read {
        return match (comparison, &rule.write) {
            (Some((Op::Equal, operand)), Some(write)) => Bounds::any([
                field.through_write(scope, write, &operand.value),
                field.through_read(scope, read, holds),
            ])
            .at_least(),
            _ => Bounds::UNKNOWN,
        };
    }
    let holds_for = |held: Option<&Scalar>| holds(rule.codec.decode(attribute, held));
    let bounds = if rule.codec.bit.is_some() || !rule.codec.table.is_empty() {
        field.enumerated(holds_for)
    } else if let Some(format) = &rule.codec.format {
        field.formatted(format, comparison).at_least()
    } else {
        field.plain(comparison, holds_for)
    };
    // A placeholder reads as an empty field does.
    match rule
        .placeholder
        .as_ref()
        .filter(|placeholder| holds_for(Some(placeholder)) != holds_for(None))
    {
        Some(placeholder) if holds_for(None) => Bounds::any([bounds, field.is(placeholder)]),
        Some(placeholder) => Bounds::all([bounds, field.is(placeholder).negated()]),
        None => bounds,
    }
}

pub(super) fn order(
    rule: &Rule,
    attribute: &Attribute,
    descending: bool,
    capabilities: &TypeCapabilities,
) -> Option<Order> {
    let field = rule
        .field
        .filter(|_| rule.read.is_none() && rule.codec.is_plain())?;
    let able = capabilities.cell(field.into());
    let as_text = matches!(attribute.datatype, Datatype::String | Datatype::Reference);
    let agrees = if as_text {
        able.datatype != record::Datatype::Bytes
    } else {
        always_readable(attribute, able.datatype) && rule.placeholder.is_none()
    };
    let placeholder = rule
        .placeholder
        .as_ref()
        .map(|placeholder| placeholder.text().into_owned());
    (able.sorts && agrees).then(|| Order {
        field,
        placeholder,
        fold_case: folds_case(attribute),
        as_text,
        descending,
    })
}

/// Whether every value of such a field reads as a value of the attribute.
fn always_readable(attribute: &Attribute, field: record::Datatype) -> bool {
    use record::Datatype::{Decimal, Integer, Time};
    matches!(
        (attribute.datatype, field),
        (Datatype::Integer, Integer)
            | (Datatype::Decimal, Integer | Decimal)
            | (Datatype::DateTime, Time)
    )
}

struct Field<'a> {
    rule: &'a Rule,
    attribute: &'a Attribute,
    capabilities: &'a TypeCapabilities,
    cell: Cell,
}

impl Field<'_> {
    fn test(&self, test: Test) -> Bounds {
        Bounds::test(self.capabilities, self.cell, test)
    }

    fn is(&self, held: &Scalar) -> Bounds {
        self.test(Test::equals(held.text().as_ref().into(), false))
    }

    fn compare(&self, op: Op, value: Scalar, fold_case: bool) -> Bounds {
        let comparison = match op {
            Op::Equal => Comparison::Equal,
            Op::Contains => Comparison::Contains,
            Op::StartsWith => Comparison::StartsWith,
            Op::EndsWith => Comparison::EndsWith,
            Op::Greater => Comparison::Greater,
            Op::GreaterOrEqual => Comparison::GreaterOrEqual,
            Op::Less => Comparison::Less,
            Op::LessOrEqual => Comparison::LessOrEqual,
        };
        self.test(Test::Compare {
            comparison,
            value,
            fold_case,
        })
    }

    /// The field has only a few states, so the test is tried on each.
    fn enumerated(&self, holds_for: impl Fn(Option<&Scalar>) -> bool) -> Bounds {
        let states: Vec<(Scalar, Bounds)> = match self.rule.codec.bit {
            Some(mask) => {
                let set = self.test(Test::HasBit(mask));
                let clear = Bounds::all([self.test(Test::Present), set.clone().negated()]);
                vec![
                    (Scalar::Number(mask.cast_signed().into()), set),
                    (Scalar::Number(0.into()), clear),
                ]
            }
            None => self
                .rule
                .codec
                .table
                .iter()
                .map(|(key, _)| (key.clone(), self.is(key)))
                .collect(),
        };
        let otherwise = holds_for(None);
        let exceptions = Bounds::any(
            states
                .into_iter()
                .filter(|(held, _)| holds_for(Some(held)) != otherwise)
                .map(|(_, is)| is),
        );
        if otherwise {
            exceptions.negated()
        } else {
            exceptions
        }
    }

    fn plain(
        &self,
        comparison: Option<(Op, &Operand)>,
        holds_for: impl Fn(Option<&Scalar>) -> bool,
    ) -> Bounds {
        let datatype = self.capabilities.cell(self.cell).datatype;
        let present = || self.test(Test::Present);
        let bounds = match (
            self.attribute.datatype,
            comparison.map(|(op, operand)| (op, &operand.comparable)),
        ) {
            (Datatype::Boolean, _) => {
                let spellings = TRUE_SPELLINGS
                    .iter()
                    .chain(&FALSE_SPELLINGS)
                    .map(|spelling| Scalar::from(*spelling))
                    .filter(|spelling| match datatype {
                        record::Datatype::Bool => spelling.text().parse::<bool>().is_ok(),
                        record::Datatype::Integer | record::Datatype::Decimal => {
                            spelling.text().parse::<u8>().is_ok()
                        }
                        _ => true,
                    });
                return Bounds::any(
                    spellings
                        .filter(|spelling| holds_for(Some(spelling)))
                        .map(|spelling| self.compare(Op::Equal, spelling, true)),
                );
            }
            (Datatype::String | Datatype::Reference, None) => return present(),
            // No value is empty, so all compare alike with empty text.
            (Datatype::String | Datatype::Reference, Some((_, Comparable::Text(text))))
                if text.is_empty() =>
            {
                return if holds_for(Some(&"x".into())) {
                    present()
                } else {
                    Bounds::constant(false)
                };
            }
            (Datatype::String | Datatype::Reference, Some((op, Comparable::Text(text)))) => {
                return self.compare(op, text.as_str().into(), folds_case(self.attribute));
            }
            (_, Some((op, Comparable::Number(number)))) => {
                self.compare(op, Scalar::Number(number.clone()), false)
            }
            (_, Some((op, Comparable::Time(time)))) => self.compare(op, Scalar::Time(*time), false),
            _ => present(),
        };
        if always_readable(self.attribute, datatype) {
            bounds
        } else {
            bounds.at_least()
        }
    }

    /// A format may be coarser than the operand, so an order is only pushed down with its boundary included.
    fn formatted(&self, format: &Format, comparison: Option<(Op, &Operand)>) -> Bounds {
        let present = self.test(Test::Present);
        let Some((op, operand)) = comparison.filter(|(op, _)| !op.is_substring()) else {
            return present;
        };
        let keeps_order = self.attribute.datatype == Datatype::DateTime
            && match format {
                Format::Date(pattern) => pattern.sorts_as_text(),
                other => matches!(other, Format::Count(_)),
            };
        let Ok(held) = format.encode(&codec::as_scalar(&operand.value).text()) else {
            return if op == Op::Equal && !folds_case(self.attribute) {
                Bounds::constant(false)
            } else {
                present
            };
        };
        // Reading drops FILETIME's last digit, so ten counts read as one time.
        let upper = match (format, &held) {
            (Format::Count(_), Scalar::Number(count)) => {
                Scalar::Number(count.as_i64().unwrap_or(i64::MAX).saturating_add(9).into())
            }
            _ => held.clone(),
        };
        match op {
            Op::Equal if matches!(format, Format::Count(_)) => Bounds::all([
                self.compare(Op::GreaterOrEqual, held, false),
                self.compare(Op::LessOrEqual, upper, false),
            ]),
            Op::Equal
                if keeps_order
                    || matches!(format, Format::Guid | Format::Uuid)
                    || !format.is_time() && !folds_case(self.attribute) =>
            {
                self.test(Test::equals(held, true))
            }
            Op::Greater | Op::GreaterOrEqual if keeps_order => {
                self.compare(Op::GreaterOrEqual, held, false)
            }
            Op::Less | Op::LessOrEqual if keeps_order => {
                self.compare(Op::LessOrEqual, upper, false)
            }
            _ => present,
        }
    }

    /// Finds a computed value by what the rule would write for it.
    fn through_write(&self, scope: &[Attribute], write: &Formula<Path>, wanted: &Value) -> Bounds {
        let Some(path) = self
            .rule
            .path
            .as_ref()
            .filter(|own| write.inputs.iter().all(|input| input == *own))
        else {
            return Bounds::UNKNOWN;
        };
        // A boolean stands for many values of the field, and a bit for only a part of one.
        let is_lossy =
            self.attribute.datatype == Datatype::Boolean || self.rule.codec.bit.is_some();
        if is_lossy || write.inputs.is_empty() || !write.expression.is_repeatable() {
            return Bounds::UNKNOWN;
        }
        let mut fields = Vec::new();
        for spelling in spellings(wanted, write, folds_case(self.attribute)) {
            let mut element = path
                .selector
                .as_ref()
                .and_then(Filter::pinned_values)
                .unwrap_or_default();
            let value = match path.sub {
                Some(sub) => {
                    element.set(sub, spelling);
                    Value::Complex(element)
                }
                None => spelling,
            };
            match self.rule.write(
                scope,
                &Object::from_iter([(path.attribute, value)]),
                None,
                false,
            ) {
                Ok(Output::Value(held)) if !fields.contains(&held) => fields.push(held),
                _ => {}
            }
        }
        let holds = |held: Option<Scalar>| match held {
            Some(held @ (Scalar::Text(_) | Scalar::Bytes(_))) => {
                self.test(Test::equals(held, true))
            }
            Some(Scalar::Bool(_)) => self.test(Test::Present),
            Some(held) => self.compare(Op::Equal, held, false),
            None => self.test(Test::Present).negated(),
        };
        Bounds::any(fields.into_iter().map(holds)).at_least()
    }

    /// Finds what `write` would never give but `read` turns into a match all the same: another code in a `Switch`, its
    /// default, or a second field in a `Coalesce`.
    fn through_read(
        &self,
        scope: &[Attribute],
        read: &Formula<FieldId>,
        holds: impl Fn(Option<Value>) -> bool,
    ) -> Bounds {
        let holds_for = |held: Option<&Scalar>| {
            holds(self.rule.read(scope, |field| {
                held.filter(|_| Some(field) == self.rule.field)
            }))
        };
        let unlisted = Scalar::from("\u{FFFD}");
        if holds_for(Some(&unlisted))
            || !read
                .inputs
                .iter()
                .any(|input| Some(*input) == self.rule.field)
        {
            return Bounds::UNKNOWN;
        }
        let codes = read
            .literals
            .iter()
            .map(|literal| Scalar::from(literal.as_str()));
        let listed = codes
            .filter(|code| holds_for(Some(code)))
            .map(|code| self.test(Test::equals(code, true)));
        let when_empty =
            (read.inputs.len() > 1 || holds_for(None)).then(|| self.test(Test::Present).negated());
        Bounds::any(listed.chain(when_empty))
    }
}

/// Expressions mind letter case and most attributes do not, so the value is also tried in the expression's own case.
fn spellings(wanted: &Value, write: &Formula<Path>, any_case: bool) -> Vec<Value> {
    let Some(text) = wanted.as_text().filter(|_| any_case) else {
        return vec![wanted.clone()];
    };
    let folded = fold(text).into_owned();
    let as_quoted = write
        .literals
        .iter()
        .map(|literal| folded.replace(fold(literal).as_ref(), literal));
    as_quoted
        .chain([text.to_owned(), text.to_uppercase(), folded.clone()])
        .map(Value::Text)
        .collect()
}
