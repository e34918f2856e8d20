//! A boolean that is false while its field starts with a given text, as `!` locks a Unix password
//! hash. The rest of the field is preserved, so that unlocking restores it.

use crate::record::Scalar;

#[derive(Debug, Clone)]
pub struct LockPrefix(pub String);

impl LockPrefix {
    pub fn is_unlocked(&self, stored: Option<&Scalar>) -> bool {
        !stored.is_some_and(|stored| stored.text().starts_with(&self.0))
    }

    /// The field's value with exactly one prefix in front.
    pub fn locked(&self, current: Option<&Scalar>) -> Scalar {
        Scalar::Text(format!("{}{}", self.0, self.rest(current)))
    }

    /// The field's value without the prefix, or `None` if that leaves nothing.
    pub fn unlocked(&self, current: Option<&Scalar>) -> Option<Scalar> {
        let rest = self.rest(current);
        (!rest.is_empty()).then_some(Scalar::Text(rest))
    }

    /// What follows the prefix, which another program may have put there more than once.
    fn rest(&self, current: Option<&Scalar>) -> String {
        let text = current.map(Scalar::text).unwrap_or_default();
        text.trim_start_matches(&self.0).to_owned()
    }
}
