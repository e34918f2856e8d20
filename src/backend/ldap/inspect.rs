//! Checks a mapping against the directory's schema and password policy, for `check --live`.

use std::collections::BTreeMap;

use super::LdapBackend;
use super::account_lock::LOCK_ATTRIBUTE;
use super::connections::LdapConnections;
use super::model::bind_field;
use super::password_policy::LockoutCheck;
use super::schema::{self, Class, Schema};
use crate::backend::{Error, Finding, Lookup};
use crate::record::{FieldId, Layout, ResourceTypeId, Shape};

struct Inspection<'a> {
    backend: &'a LdapBackend,
    lookups: &'a [Lookup],
    connections: LdapConnections,
    schema: Schema,
    classes: BTreeMap<String, Class>,
    findings: Vec<Finding>,
}

impl LdapBackend {
    pub(super) async fn findings(&self, lookups: &[Lookup]) -> Result<Vec<Finding>, Error> {
        let mut connections = LdapConnections::lease(&self.servers).await;
        let schema = schema::read(&mut connections, &self.attribute_names()).await?;
        let classes = schema::read_classes(&mut connections).await?;
        let mut inspection = Inspection {
            backend: self,
            lookups,
            connections,
            schema,
            classes,
            findings: Vec::new(),
        };

        for type_id in self.layouts.keys() {
            let written = inspection.check_fields(type_id).await?;
            inspection.check_classes(type_id, &written);
        }
        Ok(inspection.findings)
    }
}

impl Inspection<'_> {
    /// Returns the attributes that the mapping writes, in lower case.
    async fn check_fields(&mut self, type_id: ResourceTypeId) -> Result<Vec<String>, Error> {
        let layouts = &self.backend.layouts;
        let layout = &layouts[type_id];
        let mut written = vec!["objectclass".to_owned()];

        for (field, field_layout) in layout.fields.iter_enumerated() {
            if matches!(field_layout.shape, Shape::Backlinks { .. }) {
                continue;
            }
            let attribute = match bind_field(&self.schema, layouts, layout, field) {
                Ok(attribute) => attribute,
                Err(message) => {
                    self.findings.push(Finding::error(type_id, field, message));
                    continue;
                }
            };

            let name = &attribute.name;
            if attribute.is_unindexed && self.is_searched_by(type_id, field) {
                let message = format!(
                    "`{name}` is searched by and has no index; set bit 1 of its `searchFlags` in \
                     the schema"
                );
                self.findings
                    .push(Finding::warning(type_id, field, message));
            }
            if name == LOCK_ATTRIBUTE {
                self.check_lockout(type_id, field).await?;
            }
            if field_layout.is_written {
                written.push(name.to_ascii_lowercase());
            }
        }
        Ok(written)
    }

    /// Checks that the type's object classes exist, and that their required attributes are written.
    fn check_classes(&mut self, type_id: ResourceTypeId, written: &[String]) {
        if self.classes.is_empty() {
            return;
        }
        let error = |message| Finding::error(type_id, Layout::KEY, message);

        for name in self.backend.branches[type_id].source.object_classes.iter() {
            let Some(class) = self.classes.get(&name.to_ascii_lowercase()) else {
                self.findings.push(Finding {
                    hides_records: true,
                    ..error(format!("the directory has no object class `{name}`"))
                });
                continue;
            };
            for required in &class.must {
                if !written.contains(&required.to_ascii_lowercase()) {
                    self.findings.push(error(format!(
                        "a `{name}` must have `{required}` and nothing writes it, so no entry can \
                         be added; give it a rule"
                    )));
                }
            }
        }
    }

    fn is_searched_by(&self, type_id: ResourceTypeId, field: FieldId) -> bool {
        self.lookups
            .iter()
            .any(|&(lookup_type, lookup_field, _)| lookup_type == type_id && lookup_field == field)
    }

    async fn check_lockout(
        &mut self,
        type_id: ResourceTypeId,
        field: FieldId,
    ) -> Result<(), Error> {
        let base_dn = self.backend.base_dn.to_string();
        let mut check = LockoutCheck {
            connections: &mut self.connections,
            base_dn: &base_dn,
            branch: &self.backend.branches[type_id],
        };
        if let Some(message) = check.problem().await? {
            self.findings
                .push(Finding::warning(type_id, field, message));
        }
        Ok(())
    }
}
