//! Matches the parameters in documented paths to the fields of a collection's records.
//!
//! A write with the wrong field in its path reaches another record: `DELETE /users/7` deletes the
//! user who is named 7, if that path takes a name.

use super::api::Api;
use super::collection::Collection;
use super::get;
use super::openapi::Operation;
use super::records::{field_text, is_plain_name, scalar_fields};
use crate::onboarding::scaffold::vocabulary::{LOGIN, matches_whole, normalize};

impl Collection {
    /// The path of the call that was seen to read a record by the key in that path.
    fn read_path(&self) -> Option<&str> {
        let target = self.get.as_ref()?.target.as_str();
        (!target.contains('?')).then_some(target)
    }

    /// The path of one record, for writes. An API may read it at another.
    pub fn item_path(&self, api: &Api<'_>) -> String {
        let own = format!("{}/{{id}}", get::stem(&self.path));
        let has_writes = |path: &str| {
            let mut methods = ["PATCH", "PUT", "DELETE"].into_iter();
            methods.any(|method| api.operation(method, path).is_some())
        };
        match self.read_path() {
            Some(path) if has_writes(path) || !has_writes(&own) => path.to_owned(),
            _ => own,
        }
    }

    /// Whether a read has shown that the first parameter of the operation's path is the key.
    pub fn is_key_of(&self, api: &Api<'_>, operation: &Operation) -> bool {
        let Some(read_path) = self.read_path() else {
            return false;
        };
        let parameter = &operation.first_parameter;
        if operation.path.starts_with(get::stem(read_path)) {
            return self.other_field(api, parameter).is_none();
        }
        self.is_read_by(api, parameter)
    }

    /// Whether the document gives this name to the parameter that was seen to take the key.
    fn is_read_by(&self, api: &Api<'_>, parameter: &str) -> bool {
        let read = self.read_path().and_then(|path| api.operation("GET", path));
        read.is_some_and(|read| read.first_parameter == parameter)
    }

    /// The field that a parameter names, unless that has the key's values.
    pub fn other_field(&self, api: &Api<'_>, parameter: &str) -> Option<String> {
        if self.is_read_by(api, parameter) {
            return None;
        }
        let mut fields = Vec::from_iter(scalar_fields(self.known_records()).into_keys());
        fields.retain(|field| is_plain_name(field));
        let has_values = |field: &String| {
            let mut records = self.listing.records.iter();
            records.all(|record| field_text(record, field).is_some())
        };
        fields.retain(has_values);

        let name = normalize(parameter);
        let is_login = |name: &str| matches_whole(LOGIN[0], name);
        let same = fields.iter().find(|it| normalize(it) == name);
        let login = || fields.iter().find(|it| is_login(&name) && is_login(it));
        // Such as `id` for `userId`, or for `user_ids`.
        let ending = || {
            let singular = name.trim_end_matches('s');
            fields.iter().find(|it| singular.ends_with(&normalize(it)))
        };
        let field = same.or_else(login).or_else(ending)?;

        let mut records = self.known_records();
        let differs = records.any(|it| field_text(it, field) != field_text(it, &self.key));
        differs.then(|| field.clone())
    }
}
