//! Shows searches and writes without the secrets in their filters and DNs.

use std::fmt::{self, Display};
use std::sync::Arc;

use super::model::Model;
use super::protocol::{Operation, Search};
use crate::text::redact::MASK;

/// Masks nothing until it has a model.
#[derive(Default)]
pub struct Masking(Option<Arc<Model>>);

impl Masking {
    pub fn of(model: &Arc<Model>) -> Self {
        Self(Some(Arc::clone(model)))
    }

    pub fn search(&self, search: &Search) -> impl Display + Sync {
        fmt::from_fn(move |out| {
            let mut shown = search.clone();
            shown.filter = self.filter(&search.filter);
            shown.matched_values = shown.matched_values.map(|filter| self.filter(&filter));
            if self.hides_names() {
                shown.base = MASK.to_owned();
            }
            shown.fmt(out)
        })
    }

    /// If DNs are secret then so are all values, since a link is a DN or a part of one.
    pub fn operation(&self, operation: &Operation) -> impl Display + Sync {
        fmt::from_fn(move |out| {
            if !self.hides_names() {
                return Display::fmt(operation, out);
            }
            write!(out, "{} {MASK}", operation.name())?;
            for modification in operation.modifications() {
                let mut shown = modification.clone();
                shown.is_secret = true;
                write!(out, "; {shown}")?;
            }
            Ok(())
        })
    }

    /// The values that the server's answer to a write must not be seen to quote.
    pub fn secrets_in(&self, operation: &Operation) -> Vec<String> {
        let mut secrets = operation.secrets();
        if self.hides_names() {
            let text = operation.to_string();
            let values = text.split('=').skip(1);
            let values = values.filter_map(|rest| rest.split([',', ';']).next());
            secrets.extend(values.map(str::to_owned));
        }
        secrets
    }

    fn hides_names(&self) -> bool {
        self.0
            .as_ref()
            .is_some_and(|model| model.has_secret_names())
    }

    fn is_secret(&self, attribute: &str) -> bool {
        let Some(model) = &self.0 else {
            return false;
        };
        let fields = model.layouts.iter().flat_map(|layout| layout.fields.iter());
        let attributes = model
            .attributes
            .iter()
            .flat_map(|attributes| attributes.iter());
        fields
            .zip(attributes)
            .any(|(field, known)| field.secret && known.name.eq_ignore_ascii_case(attribute))
    }

    /// Masks the value in each test of a secret attribute. A value's own brackets are escaped, so
    /// each `(` starts a term.
    fn filter(&self, filter: &str) -> String {
        let mask_term = |term: &str| {
            let (test, rest) = term.split_once('=')?;
            let (value, brackets) = rest.split_at(rest.find(')')?);
            let attribute = test.split([':', '~', '<', '>']).next()?;

            let is_name = self.hides_names() && attribute != "objectClass";
            let is_secret = value != "*" && (is_name || self.is_secret(attribute));
            is_secret.then(|| format!("{test}={MASK}{brackets}"))
        };
        let terms: Vec<String> = filter
            .split('(')
            .map(|term| mask_term(term).unwrap_or_else(|| term.to_owned()))
            .collect();
        terms.join("(")
    }
}
