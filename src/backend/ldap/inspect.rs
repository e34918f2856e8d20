//! Checks a mapping against the directory's schema and password policy, for `check --live`.

use std::collections::HashMap;
use std::sync::Arc;

use super::LdapBackend;
use super::account_lock::LOCK_ATTRIBUTE;
use super::connections::LdapConnections;
use super::filter::present;
use super::model::{Model, bind_field};
use super::numbers::{Counter, GeneratedAttribute};
use super::password_policy::LockoutCheck;
use super::protocol::NO_ATTRIBUTES;
use super::schema::{self, Attribute, Schema};
use super::session::Reader;
use super::stale_links::MEMBER_UID;
use crate::backend::{Error, ErrorKind, Finding, Lookup};
use crate::record::source::EntryGenerator;
use crate::record::{FieldId, Layout, ListOrigin, ResourceTypeId, Shape};

struct Inspection<'a> {
    backend: &'a LdapBackend,
    lookups: &'a [Lookup],
    connections: LdapConnections,
    schema: Schema,
    findings: Vec<Finding>,
}

impl LdapBackend {
    pub(super) async fn findings(&self, lookups: &[Lookup]) -> Result<Vec<Finding>, Error> {
        let mut connections = LdapConnections::lease(&self.servers).await;
        let schema = schema::read(&mut connections, &self.attribute_names()).await?;
        let mut inspection = Inspection {
            backend: self,
            lookups,
            connections,
            schema,
            findings: Vec::new(),
        };

        for type_id in self.layouts.keys() {
            let written = inspection.check_fields(type_id).await?;
            inspection.check_classes(type_id, &written);
        }
        inspection.check_model().await
    }
}

impl Inspection<'_> {
    /// Returns the attributes that the mapping writes, in lower case.
    async fn check_fields(&mut self, type_id: ResourceTypeId) -> Result<Vec<String>, Error> {
        let layouts = &self.backend.layouts;
        let layout = &layouts[type_id];
        let mut written = vec!["objectclass".to_owned()];
        let generated = self.backend.branches[type_id].source.new_entry.iter();
        for (name, generator) in generated {
            if !matches!(generator, EntryGenerator::Append(_)) {
                written.push(name.to_ascii_lowercase());
            }
        }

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
            if attribute.is_single_valued
                && let Some(origin) = field_layout.written_list
            {
                let message = format!(
                    "`write` gives a list, and `{name}` holds one value; use `Item` or `Join`"
                );
                self.findings.push(Finding {
                    is_error: origin == ListOrigin::Function,
                    ..Finding::warning(type_id, field, message)
                });
            }
            if name == LOCK_ATTRIBUTE {
                self.check_lockout(type_id, field).await?;
            }
            if name == MEMBER_UID {
                self.check_member_uid(type_id, field, &attribute);
            }
            if field_layout.is_written {
                written.push(name.to_ascii_lowercase());
            }
        }
        Ok(written)
    }

    /// Checks that the type's object classes exist, and that their required attributes are written.
    fn check_classes(&mut self, type_id: ResourceTypeId, written: &[String]) {
        if self.schema.classes.is_empty() {
            return;
        }
        let error = |message| Finding::error(type_id, Layout::KEY, message);

        let source = &self.backend.branches[type_id].source;
        for name in source.all_classes() {
            let Some(class) = self.schema.classes.get(&name.to_ascii_lowercase()) else {
                self.findings.push(Finding {
                    hides_records: source.object_classes.contains(name),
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

    /// Warns of the two ways in which the members of a `posixGroup` can differ from a host's view.
    fn check_member_uid(&mut self, type_id: ResourceTypeId, field: FieldId, attribute: &Attribute) {
        let branches = &self.backend.branches;
        let member_types = self.backend.layouts[type_id].fields[field].linked_types();
        let has_other_rdn =
            |it: &ResourceTypeId| !branches[*it].source.rdn.eq_ignore_ascii_case("uid");
        let mut warn = |message: &str| {
            self.findings
                .push(Finding::warning(type_id, field, message.to_owned()));
        };

        if attribute.refers_by.is_none() && member_types.iter().any(has_other_rdn) {
            warn(
                "`memberUid` gets the member's `rdn`, but hosts look for the `uid`; add `by: uid`",
            );
        }
        let has_accounts = member_types
            .iter()
            .any(|it| branches[*it].has_class("posixAccount"));
        if has_accounts && branches[type_id].source.primary_group.is_none() {
            warn(
                "a user whose `gidNumber` is this group's is not shown as a member, and stays one \
                 after a removal; add `primary_group: { attribute: gidNumber }` to the `ldap` section",
            );
        }
    }

    /// Checks what needs the whole mapping to be bound, and returns all findings.
    async fn check_model(self) -> Result<Vec<Finding>, Error> {
        let Self {
            backend,
            connections,
            schema,
            mut findings,
            ..
        } = self;
        let bound = Model::bind(
            &backend.layouts,
            &backend.base_dn,
            &backend.branches,
            &schema,
        );
        let model = match bound {
            Ok(model) => Arc::new(model),
            Err(problem) => {
                if !findings.iter().any(|finding| finding.is_error) {
                    findings.push(Finding::error(ResourceTypeId(0), Layout::KEY, problem));
                }
                return Ok(findings);
            }
        };

        let mut reader = Reader {
            connections,
            model: Arc::clone(&model),
            known_names: HashMap::new(),
        };
        for (type_id, generated) in model.generated.iter_enumerated() {
            for counter in generated.iter().filter_map(GeneratedAttribute::counter) {
                let problem = counter_problem(&mut reader, counter).await?;
                findings.extend(problem.map(|it| Finding::warning(type_id, Layout::KEY, it)));
            }
            findings.extend(unmapped_list_findings(&mut reader, type_id).await?);
        }
        Ok(findings)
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

/// Warns of each attribute without a rule in which some group lists members.
async fn unmapped_list_findings(
    reader: &mut Reader,
    type_id: ResourceTypeId,
) -> Result<Vec<Finding>, Error> {
    let model = Arc::clone(&reader.model);
    let mut fields = model.layouts[type_id].fields.keys();
    let Some(field) = fields.find(|&it| !model.unmapped_member_lists(type_id, it).is_empty())
    else {
        return Ok(Vec::new());
    };

    let mut findings = Vec::new();
    for list in model.unmapped_member_lists(type_id, field) {
        let name = &list.name;
        let search = model.branches[type_id].search(&present(name), vec![NO_ATTRIBUTES.into()]);
        let groups = match reader.connections.page(&search, &[]).await {
            Ok(page) => page.entries,
            // The check that reads records reports a missing `base`.
            Err(error) if matches!(error.kind, ErrorKind::Misconfigured(_)) => continue,
            Err(error) => return Err(error),
        };
        if let Some(group) = groups.first() {
            let dn = model.loggable_dn(&group.dn);
            let message = format!(
                "groups such as `{dn}` also list members in `{name}`; one whom only that lists is \
                 not shown and cannot be removed; add a second `members` rule for `{name}`"
            );
            findings.push(Finding::warning(type_id, field, message));
        }
    }
    Ok(findings)
}

/// Why creates fail, or soon will. It is never an error, which would keep leavers from being served.
async fn counter_problem(
    reader: &mut Reader,
    counter: Counter<'_>,
) -> Result<Option<String>, Error> {
    let left = match reader.numbers_left(counter).await {
        Ok(left) => left,
        Err(error) if matches!(error.kind, ErrorKind::Misconfigured(_)) => {
            return Ok(Some(error.for_operator()));
        }
        Err(error) => return Err(error),
    };
    if left == 0 {
        return Ok(Some(counter.used_up()));
    }

    let size = u64::from(counter.settings.max - counter.settings.min) + 1;
    let name = &counter.target.name;
    Ok((left <= size / 10).then(|| format!("the range of `{name}` has only {left} numbers left")))
}
