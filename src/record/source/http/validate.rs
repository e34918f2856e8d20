//! Finds the mistakes that show in one call alone.

use super::call::{Call, SECRET_PREFIX, SESSION_PREFIX};
use super::file::{CallFile, Format};
use super::purpose::{Purpose, Subject};
use crate::record::document::{Language, Part};
use crate::record::{ByField, FieldLayout, Layout};
use crate::text::did_you_mean;

impl Call {
    pub(super) fn validate(
        &self,
        file: &CallFile,
        fields: &ByField<FieldLayout>,
    ) -> Result<(), String> {
        self.check_body_is_given(file)?;
        self.check_keys_fit_purpose()?;
        self.check_placeholders(fields)?;
        self.check_body_syntax()
    }

    fn check_body_is_given(&self, file: &CallFile) -> Result<(), String> {
        let writes_record = matches!(self.purpose, Purpose::Create | Purpose::Update);
        let lacks_soap_body = self.format.is_soap() && self.body.is_none();
        let lacks_xml_body = self.format.is_xml() && writes_record && file.body.is_none();
        if lacks_soap_body || lacks_xml_body {
            return Err("this call needs a `body`, such as `<user>{record}</user>`".into());
        }

        if let Some(body) = &file.body
            && file.send.is_some()
            && !body.names().any(|name| name == "record")
        {
            return Err("`send` needs `{record}` in the `body`".into());
        }
        Ok(())
    }

    fn check_keys_fit_purpose(&self) -> Result<(), String> {
        if self.is_keyless && self.purpose != Purpose::Get {
            return Err("`keyless` is for `get`".into());
        }
        if !self.include.is_empty() && (self.purpose != Purpose::Update || !self.uses("record")) {
            return Err("`include` is for an `update` that sends `{record}`".into());
        }
        if self.for_each.is_some() && !(self.changes_existing_record() && self.uses("item")) {
            let message =
                "`for_each` is for a call under `update`, `delete` or `set` that uses `{item}`";
            return Err(message.into());
        }
        Ok(())
    }

    fn changes_existing_record(&self) -> bool {
        matches!(
            self.purpose,
            Purpose::Update | Purpose::Delete | Purpose::Set
        )
    }

    fn check_placeholders(&self, fields: &ByField<FieldLayout>) -> Result<(), String> {
        let required = self.purpose.required_placeholders();
        let mut allowed: Vec<&str> = [required, self.purpose.optional_placeholders()].concat();
        allowed.push("token");
        // These are checked against the tenant file.
        let is_tenants =
            |name: &&str| name.starts_with(SECRET_PREFIX) || name.starts_with(SESSION_PREFIX);
        allowed.extend(self.placeholders().filter(is_tenants));
        if self.purpose.writes() && self.purpose != Purpose::Link {
            allowed.extend(fields.iter().map(|field| field.name.as_str()));
            allowed.extend(
                self.placeholders()
                    .filter(|name| Subject::Record.path_in(name).is_some()),
            );
        }
        allowed.extend(self.paths.iter().map(|(name, _)| name.as_str()));
        allowed.extend(self.for_each.as_ref().map(|_| "item"));
        if let Some(name) = self.placeholders().find(|name| !allowed.contains(name)) {
            let hint = did_you_mean(name, &allowed);
            let allowed = allowed.join("}`, `{");
            return Err(format!(
                "this call has no `{{{name}}}`, only `{{{allowed}}}`{hint}"
            ));
        }

        if self.changes_existing_record() && !self.identifies_record(fields) {
            return Err(
                "this call must say which record it is for, as with `{id}` or `include`".into(),
            );
        }

        let is_named_by_path = |key_name: &str| {
            let mut subjects = self.purpose.named_records().iter();
            subjects.any(|subject| subject.key_name() == key_name && self.names(*subject))
        };
        match required
            .iter()
            .find(|name| !self.uses(name) && !is_named_by_path(name))
        {
            Some(name) => Err(format!("this call must use `{{{name}}}`")),
            None => Ok(()),
        }
    }

    fn identifies_record(&self, fields: &ByField<FieldLayout>) -> bool {
        let sends_unique_field = fields
            .iter_enumerated()
            .any(|(id, field)| (field.unique || id == Layout::KEY) && self.uses(&field.name));
        let sends_record = self.uses("record") && (self.sends_whole || !self.include.is_empty());
        self.names(Subject::Record) || self.uses("item") || sends_record || sends_unique_field
    }

    /// Checks that the body and the SOAP header are well formed, with a dummy value in each
    /// placeholder.
    fn check_body_syntax(&self) -> Result<(), String> {
        if self.format == Format::Form {
            return Ok(());
        }

        for template in self.body.iter().chain(&self.soap_header) {
            let mut sample = String::new();
            for part in template.parts() {
                match part {
                    Part::Text(text) => sample.push_str(text),
                    _ => sample.push('0'),
                }
            }
            if let Language::Xml(vocabulary) = &self.language {
                sample = format!("<body{}>{sample}</body>", vocabulary.declarations());
            }
            self.language
                .parse(&sample)
                .map_err(|reason| format!("the `body` is not valid, as {reason}"))?;
        }
        Ok(())
    }
}
