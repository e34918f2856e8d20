//! Tells `check --live` what the rules write and how they read codes.

use super::codec::{FALSE_SPELLINGS, TRUE_SPELLINGS, as_scalar};
use super::rows::element_scope;
use super::rule::Rule;
use super::{Binding, Mapping, OnDelete, OnDisable, ResourceMapping};
use crate::record::{ByType, Cell, Code, Codes, GivenValue, RuleUsage, Scalar, Usage};
use crate::scim::schema::Datatype;
use crate::scim::{Attribute, Value};

impl Mapping {
    pub fn usage(&self) -> ByType<Usage> {
        self.resources.iter().map(ResourceMapping::usage).collect()
    }
}

impl ResourceMapping {
    fn usage(&self) -> Usage {
        let mut rules = self.value_usage();
        for (index, binding) in self.bindings.iter().enumerate() {
            match binding {
                Some(Binding::Rows(rows)) => {
                    let scope = element_scope(&self.attributes()[index]);
                    for rule in &rows.rules {
                        let Some(column) = rule.field else {
                            continue;
                        };
                        let cell = Cell {
                            field: rows.field,
                            column: Some(column.0),
                        };
                        let name = self.resource_type.name_of(index, None);
                        rules.push(rule.usage(cell, name, &scope, &rows.rules));
                    }
                }
                Some(Binding::Links {
                    fields, updatable, ..
                }) => {
                    rules.extend(fields.iter().map(|field| RuleUsage {
                        cell: Cell::from(*field),
                        position: None,
                        updates: updatable.contains(field),
                        is_computed: false,
                        literals: Vec::new(),
                        codes: None,
                    }));
                }
                _ => {}
            }
        }

        let disable_deletes = self.on_disable == OnDisable::Delete && !self.can_disable();
        Usage {
            deletes: self.on_delete == OnDelete::Delete || disable_deletes,
            rules,
        }
    }

    /// The usage of the rules on single-valued fields.
    fn value_usage(&self) -> Vec<RuleUsage> {
        let mut usages = Vec::new();
        for rule in &self.rules {
            let Some(field) = rule.field else {
                continue;
            };
            let path = rule.path.as_ref();
            let name = path.map(|path| self.resource_type.name_of(path.attribute, path.sub));
            let name = name.unwrap_or_default();

            let mut usage = rule.usage(field.into(), name, self.attributes(), &self.rules);
            if let (Some(codes), Some(path)) = (&mut usage.codes, path) {
                codes.decides_access = Some(path.attribute) == self.active_index;
            }
            usages.extend(rule.salt_field.map(|salt_field| RuleUsage {
                cell: salt_field.into(),
                literals: Vec::new(),
                codes: None,
                ..usage
            }));
            usages.push(usage);
        }
        usages
    }
}

impl Rule {
    /// `siblings` are all the rules that share this one's `scope`.
    fn usage(&self, cell: Cell, name: String, scope: &[Attribute], siblings: &[Self]) -> RuleUsage {
        let attribute = self.attribute(scope);
        let first_on_path = siblings.iter().find(|other| other.path == self.path);
        let is_reader = first_on_path.is_some_and(|first| std::ptr::eq(first, self));

        let listed = self.listed_codes(attribute);
        let codes = (!listed.is_empty()).then(|| Codes {
            attribute: name,
            listed,
            is_implicit: self.codec.table.is_empty(),
            otherwise: self.codec.otherwise.as_ref().map(text_of),
            is_read: is_reader && self.path.is_some() && self.read.is_none(),
            decides_access: false,
        });

        let has_input = !self.inputs().is_empty() || !self.triggers.is_empty();
        RuleUsage {
            cell,
            is_computed: self.write.is_some(),
            position: Some(self.position),
            updates: has_input && !self.on_create_only && !self.is_read_only(scope),
            literals: self.literals(attribute),
            codes,
        }
    }

    fn listed_codes(&self, attribute: &Attribute) -> Vec<Code> {
        // The codes of a `bit` are not the field's.
        if self.codec.bit.is_some() {
            return Vec::new();
        }

        let has_expression = self.read.is_some() || self.write.is_some();
        let is_copied = self.codec.is_plain() && !has_expression && self.constant.is_none();
        if attribute.datatype == Datatype::Boolean && is_copied {
            return boolean_codes();
        }

        let codes = self.codec.table.iter().map(|(stored, value)| Code {
            stored: stored.clone(),
            meaning: text_of(value),
        });
        codes.collect()
    }

    fn literals(&self, attribute: &Attribute) -> Vec<GivenValue> {
        // Under `values` a default is one of the codes, and an expression may make anything of it.
        let is_copied = self.codec.is_plain() && self.write.is_none();
        let default = self.default.as_ref().filter(|_| is_copied);
        let default = default.and_then(|value| self.codec.encode(attribute, value, None).ok()?);

        let values = [
            ("constant", self.constant.clone()),
            ("placeholder", self.placeholder.clone()),
            ("default", default),
        ];
        let literals = values.into_iter().filter_map(|(key, value)| {
            let value = value?;
            Some(GivenValue { key, value })
        });
        literals.collect()
    }
}

/// What a boolean without `values` writes, and then the spellings that it also reads.
fn boolean_codes() -> Vec<Code> {
    let mut codes = Vec::new();
    for (flag, spellings) in [(true, TRUE_SPELLINGS), (false, FALSE_SPELLINGS)] {
        let values = [Scalar::Bool(flag)].into_iter();
        codes.extend(
            values
                .chain(spellings.map(Scalar::from))
                .map(|stored| Code {
                    stored,
                    meaning: flag.to_string(),
                }),
        );
    }
    codes
}

fn text_of(value: &Value) -> String {
    as_scalar(value).text().into_owned()
}
