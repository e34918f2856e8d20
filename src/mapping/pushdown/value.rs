//! Finds the bounds of a test of one value, by running the test backwards through the value's rule.

use super::bounds::Bounds;
use crate::mapping::codec::{self, FALSE_SPELLINGS, TRUE_SPELLINGS};
use crate::mapping::format::Format;
use crate::mapping::formula::Formula;
use crate::mapping::rule::{Output, Rule};
use crate::record::{self, Cell, Comparison, FieldId, Scalar, Test, TypeCapabilities};
use crate::scim::filter::{Filter, Op, Operand};
use crate::scim::path::Path;
use crate::scim::schema::Datatype;
use crate::scim::sort::{Comparable, folds_case};
use crate::scim::{Attribute, Object, Value};
use crate::text::name::Name;
use crate::text::{fold, timestamp};

/// `test` is a `Present` or a `Compare` of the rule's attribute, and `cell` is the rule's field.
pub fn bounds(
    rule: &Rule,
    scope: &[Attribute],
    test: &Filter,
    capabilities: &TypeCapabilities,
    cell: Option<Cell>,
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
    if rule.writes_list {
        return Bounds::UNKNOWN;
    }
    if let Some((_, operand)) = comparison
        && let Comparable::Time(time) = operand.comparable
        && timestamp::is_saturated(time)
    {
        return Bounds::UNKNOWN;
    }

    let predicate = Predicate {
        attribute,
        comparison,
    };
    let Some(cell) = cell else {
        // Without a field, the attribute is computed or constant.
        return match rule.read {
            Some(_) => Bounds::UNKNOWN,
            None => Bounds::constant(predicate.accepts(rule.read(scope, |_| None))),
        };
    };

    let planner = FieldPlanner {
        rule,
        scope,
        attribute,
        predicate,
        capabilities,
        cell,
    };
    match &rule.read {
        Some(read) => planner.computed(read),
        None => planner.decoded(),
    }
}

/// Whether every value of a field of this type reads as a value of the attribute.
pub fn always_readable(attribute: &Attribute, field: record::Datatype) -> bool {
    use record::Datatype::{Decimal, Integer, Time};
    matches!(
        (attribute.datatype, field),
        (Datatype::Integer, Integer)
            | (Datatype::Decimal, Integer | Decimal)
            | (Datatype::DateTime, Time)
    )
}

/// The client's test of a SCIM value.
struct Predicate<'a> {
    attribute: &'a Attribute,
    /// `None` for a presence test.
    comparison: Option<(Op, &'a Operand)>,
}

impl Predicate<'_> {
    /// The name that is looked for, if this is an `eq` on a unique attribute.
    fn name(&self) -> Option<&Name> {
        match self.comparison? {
            (Op::Equal, operand) => operand.name.as_ref(),
            _ => None,
        }
    }

    fn accepts(&self, value: Option<Value>) -> bool {
        match (value, self.comparison) {
            (None, _) => false,
            (Some(_), None) => true,
            (Some(value), Some((op, operand))) => operand.matches(op, self.attribute, &value),
        }
    }
}

/// Translates a predicate on a rule's attribute into tests of its field.
struct FieldPlanner<'a> {
    rule: &'a Rule,
    scope: &'a [Attribute],
    attribute: &'a Attribute,
    predicate: Predicate<'a>,
    capabilities: &'a TypeCapabilities,
    cell: Cell,
}

impl FieldPlanner<'_> {
    fn test(&self, test: Test) -> Bounds {
        Bounds::test(self.capabilities, self.cell, test)
    }

    fn present(&self) -> Bounds {
        self.test(Test::Present)
    }

    fn equals_exactly(&self, stored: &Scalar) -> Bounds {
        self.test(Test::equals(stored.text().as_ref().into(), false))
    }

    fn equals_in_any_case(&self, stored: Scalar) -> Bounds {
        self.test(Test::equals(stored, true))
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

    /// Whether a field with this value decodes to something that the predicate accepts.
    fn matches(&self, stored: Option<&Scalar>) -> bool {
        self.predicate
            .accepts(self.rule.codec.decode(self.attribute, stored))
    }

    /// For a rule that reads through its codec, without an expression.
    fn decoded(&self) -> Bounds {
        let codec = &self.rule.codec;
        if codec.expiry.is_some() {
            // "Never" and "always" have many spellings, so the gateway compares the dates.
            return Bounds::UNKNOWN;
        }
        if codec.lock_prefix.is_some() {
            // Backends seldom let a password hash be searched.
            return Bounds::UNKNOWN;
        }
        let bounds = if codec.bit.is_some() || !codec.table.is_empty() {
            self.enumerated()
        } else if let Some(format) = &codec.format {
            self.formatted(format).superset_only()
        } else {
            self.plain()
        };

        // A placeholder reads as an empty field does, whatever it would decode to.
        let Some(placeholder) = &self.rule.placeholder else {
            return bounds;
        };
        match (self.matches(None), self.matches(Some(placeholder))) {
            (true, false) => Bounds::any([bounds, self.equals_exactly(placeholder)]),
            (false, true) => Bounds::all([bounds, self.equals_exactly(placeholder).negated()]),
            _ => bounds,
        }
    }

    /// For `bit` and `values`. The field has only a few states, so the predicate is tried on each.
    fn enumerated(&self) -> Bounds {
        // A sample value for each state, and the bounds of the records that are in that state.
        let mut states: Vec<(Scalar, Bounds)> = Vec::new();
        if let Some(mask) = self.rule.codec.bit {
            let set = self.test(Test::HasBit(mask));
            let clear = Bounds::all([self.present(), set.clone().negated()]);
            states.push((Scalar::Number(mask.cast_signed().into()), set));
            states.push((Scalar::Number(0.into()), clear));
        } else {
            for (code, _) in &self.rule.codec.table {
                states.push((code.clone(), self.equals_exactly(code)));
            }
        }

        // Any other value reads as an empty field does. List the states that differ from that.
        let matches_by_default = self.matches(None);
        let exceptions = states
            .into_iter()
            .filter(|(sample, _)| self.matches(Some(sample)) != matches_by_default)
            .map(|(_, bounds)| bounds);
        let exceptions = Bounds::any(exceptions);
        if matches_by_default {
            exceptions.negated()
        } else {
            exceptions
        }
    }

    /// For a field that is not converted.
    fn plain(&self) -> Bounds {
        if let Some(name) = self.predicate.name() {
            return self.test(Test::Name(name.clone()));
        }

        let comparison = self
            .predicate
            .comparison
            .map(|(op, operand)| (op, &operand.comparable));
        let is_text = matches!(
            self.attribute.datatype,
            Datatype::String | Datatype::Reference
        );

        let bounds = match comparison {
            _ if self.attribute.datatype == Datatype::Boolean => return self.plain_boolean(),
            None if is_text => return self.present(),
            Some((op, Comparable::Text(text))) if is_text => return self.plain_text(op, text),
            Some((op, Comparable::Number(number))) => {
                self.compare(op, Scalar::Number(number.clone()), false)
            }
            Some((op, Comparable::Time(time))) => {
                self.compare(op, Scalar::Time((*time).into()), false)
            }
            _ => self.present(),
        };

        // A value that does not parse passes the backend's test, but reads as no value.
        let datatype = self.capabilities.cell(self.cell).datatype;
        if always_readable(self.attribute, datatype) {
            bounds
        } else {
            bounds.superset_only()
        }
    }

    fn plain_text(&self, op: Op, text: &str) -> Bounds {
        if !text.is_empty() {
            return self.compare(op, text.into(), folds_case(self.attribute));
        }

        // Values are never empty, so they all compare alike with empty text.
        if self.matches(Some(&"x".into())) {
            self.present()
        } else {
            Bounds::constant(false)
        }
    }

    /// Lists each matching spelling of a boolean that the field's type can hold.
    fn plain_boolean(&self) -> Bounds {
        let datatype = self.capabilities.cell(self.cell).datatype;
        let fits_field = |spelling: &&str| match datatype {
            record::Datatype::Bool => spelling.parse::<bool>().is_ok(),
            record::Datatype::Integer | record::Datatype::Decimal => spelling.parse::<u8>().is_ok(),
            _ => true,
        };
        let alternatives = TRUE_SPELLINGS
            .into_iter()
            .chain(FALSE_SPELLINGS)
            .filter(fits_field)
            .map(Scalar::from)
            .filter(|spelling| self.matches(Some(spelling)))
            .map(|spelling| self.compare(Op::Equal, spelling, true));
        Bounds::any(alternatives)
    }

    /// For `format`. A format may be coarser than the operand, so ranges include their boundary.
    fn formatted(&self, format: &Format) -> Bounds {
        let Some((op, operand)) = self.predicate.comparison else {
            return self.present();
        };
        if op.is_substring() {
            return self.present();
        }

        let is_case_exact = !folds_case(self.attribute);
        // A stored day reads as midnight UTC, so it is compared with the operand's day in UTC.
        let text = match (&operand.comparable, self.predicate.name()) {
            (Comparable::Time(time), _) => time.to_string(),
            (_, Some(name)) if is_case_exact => name.canonical().to_owned(),
            _ => codec::as_scalar(&operand.value).text().into_owned(),
        };
        let Ok(encoded) = format.encode(&text) else {
            if op == Op::Equal && is_case_exact {
                return Bounds::constant(false);
            }
            return self.present();
        };

        let sorts_by_time = match format {
            Format::Date(pattern) => pattern.sorts_as_text(),
            Format::Epoch(_) => true,
            _ => false,
        };
        let keeps_order = sorts_by_time && self.attribute.datatype == Datatype::DateTime;
        let has_one_encoding = keeps_order
            || matches!(format, Format::Guid | Format::Uuid)
            || (!format.is_time() && is_case_exact);

        // Reading drops FILETIME's last digit, so ten consecutive numbers read as one time.
        let upper = match (format, &encoded) {
            (Format::Epoch(_), Scalar::Number(ticks)) => {
                Scalar::Number(ticks.as_i64().unwrap_or(i64::MAX).saturating_add(9).into())
            }
            _ => encoded.clone(),
        };
        match op {
            Op::Equal if matches!(format, Format::Epoch(_)) => Bounds::all([
                self.compare(Op::GreaterOrEqual, encoded, false),
                self.compare(Op::LessOrEqual, upper, false),
            ]),
            Op::Equal if has_one_encoding => self.equals_in_any_case(encoded),
            Op::Greater | Op::GreaterOrEqual if keeps_order => {
                self.compare(Op::GreaterOrEqual, encoded, false)
            }
            Op::Less | Op::LessOrEqual if keeps_order => {
                self.compare(Op::LessOrEqual, upper, false)
            }
            _ => self.present(),
        }
    }

    /// For a rule with a `read` expression. Only equality is pushed down, and only if there is a
    /// `write` expression to serve as its inverse.
    fn computed(&self, read: &Formula<FieldId>) -> Bounds {
        let (Some((Op::Equal, operand)), Some(write)) =
            (self.predicate.comparison, &self.rule.write)
        else {
            return Bounds::UNKNOWN;
        };
        let written = self.through_write(write, &operand.value);
        let others = self.through_read(read);
        Bounds::any([written, others]).superset_only()
    }

    /// Finds the records that have what the rule would write for `wanted`.
    fn through_write(&self, write: &Formula<Path>, wanted: &Value) -> Bounds {
        let Some(path) = &self.rule.path else {
            return Bounds::UNKNOWN;
        };
        let depends_only_on_path =
            !write.inputs.is_empty() && write.inputs.iter().all(|input| input == path);
        // A boolean stands for many values of the field, and a bit for only a part of one.
        let is_lossy =
            self.attribute.datatype == Datatype::Boolean || self.rule.codec.bit.is_some();
        if !depends_only_on_path || is_lossy || !write.expression.is_repeatable() {
            return Bounds::UNKNOWN;
        }

        let ignores_case = folds_case(self.attribute);
        let mut inputs = spellings(wanted, write, ignores_case);
        let name = self.predicate.name();
        if let Some(name) = name {
            inputs.extend(spellings(&name.canonical().into(), write, ignores_case));
        }

        let mut outputs = Vec::new();
        for spelling in inputs {
            let object = object_with(path, spelling);
            if let Ok(Output::Value(output)) = self.rule.write(self.scope, &object, None, false)
                && !outputs.contains(&output)
            {
                outputs.push(output);
            }
        }

        let alternatives = outputs.into_iter().map(|output| match output {
            Some(Scalar::Text(text)) if name.is_some() => {
                self.test(Test::Name(Name::new(&fold(&text), true)))
            }
            Some(value @ (Scalar::Text(_) | Scalar::Bytes(_))) => self.equals_in_any_case(value),
            Some(Scalar::Bool(_)) => self.present(),
            Some(value) => self.compare(Op::Equal, value, false),
            None => self.present().negated(),
        });
        Bounds::any(alternatives).superset_only()
    }

    /// Finds the records that match although `write` would never produce them: through another code
    /// in a `Switch`, its default, or a second field in a `Coalesce`.
    fn through_read(&self, read: &Formula<FieldId>) -> Bounds {
        let is_own = |field: FieldId| Some(field) == self.rule.field;
        let matches = |stored: Option<&Scalar>| {
            let value_of = |field| if is_own(field) { stored } else { None };
            self.predicate.accepts(self.rule.read(self.scope, value_of))
        };

        // If an arbitrary value matches, the matching values cannot be listed.
        let arbitrary = Scalar::from("\u{FFFD}");
        let reads_own_field = read.inputs.iter().copied().any(is_own);
        if !reads_own_field || matches(Some(&arbitrary)) {
            return Bounds::UNKNOWN;
        }

        let mut alternatives = Vec::new();
        for literal in &read.literals {
            let code = Scalar::from(literal.as_str());
            if matches(Some(&code)) {
                alternatives.push(self.equals_in_any_case(code));
            }
        }
        if read.inputs.len() > 1 || matches(None) {
            alternatives.push(self.present().negated());
        }
        Bounds::any(alternatives)
    }
}

/// An object that has nothing but `value` at `path`.
fn object_with(path: &Path, value: Value) -> Object {
    let value = match path.sub {
        Some(sub) => {
            let labels = path.selector.as_ref().and_then(Filter::implied_values);
            let mut element = labels.unwrap_or_default();
            element.set(sub, value);
            Value::Complex(element)
        }
        None => value,
    };
    Object::from_iter([(path.attribute, value)])
}

/// The spellings of `wanted` to run through `write`. Expressions are case-sensitive and most
/// attributes are not, so the value is also tried in the letter case of the expression's literals.
fn spellings(wanted: &Value, write: &Formula<Path>, ignores_case: bool) -> Vec<Value> {
    let text = match wanted.as_text() {
        Some(text) if ignores_case => text,
        _ => return vec![wanted.clone()],
    };

    let folded = fold(text).into_owned();
    let mut spellings: Vec<String> = write
        .literals
        .iter()
        .map(|literal| folded.replace(fold(literal).as_ref(), literal))
        .collect();
    spellings.extend([text.to_owned(), text.to_uppercase(), folded]);
    spellings.into_iter().map(Value::Text).collect()
}
