//! Adding, changing, moving and deleting entries. Each step leaves behind the one that undoes it.

use std::sync::Arc;

use super::dn::{Dn, Rdn};
use super::filter::equals;
use super::links::Handles;
use super::modify::{Modifications, encode, modification};
use super::refusal::{ENTRY_EXISTS, NO_SUCH_ENTRY, OBJECT_CLASS_VIOLATION, Outcome};
use super::wire::{Modification, Operation, Search, Verb};
use super::{LdapSession, active_directory};
use crate::backend::{Error, ErrorKind};
use crate::record::source::Pseudo;
use crate::record::{
    Change, FieldId, Key, Layout, Record, RecordRef, ResourceTypeId, Scalar, Shape,
};

impl LdapSession {
    pub(super) async fn add_entry(
        &mut self,
        type_id: ResourceTypeId,
        change: &Change,
    ) -> Result<Key, Error> {
        let model = Arc::clone(&self.model);
        let mut attributes = vec![modification(
            Verb::Add,
            "objectClass",
            model.branches[type_id]
                .source
                .object_classes
                .iter()
                .cloned(),
        )];
        for step in self
            .modifications(type_id, None, change)
            .await?
            .forward
            .into_iter()
            .filter(|step| !step.values.is_empty())
        {
            match attributes
                .iter_mut()
                .find(|known| known.attribute.eq_ignore_ascii_case(&step.attribute))
            {
                Some(known) => known.values.extend(step.values),
                None => attributes.push(Modification {
                    verb: Verb::Add,
                    ..step
                }),
            }
        }
        for (layout, attribute) in model.layouts[type_id]
            .fields
            .iter()
            .zip(&model.attributes[type_id])
        {
            if let (
                Shape::Links {
                    placeholder: Some(stand_in),
                    ..
                },
                false,
            ) = (
                &layout.shape,
                attributes.iter().any(|it| it.attribute == attribute.name),
            ) {
                attributes.push(modification(Verb::Add, &attribute.name, [stand_in.clone()]));
            }
        }
        if model.is_active_directory {
            active_directory::ensure_password(&mut attributes, self.line.is_encrypted())?;
        }
        let naming = model.naming[type_id];
        let rdn = Rdn::new(
            &model.attributes[type_id][naming].name,
            &self.name_in(type_id, naming, change)?,
        );
        let dn = self
            .parent(type_id, None, change)
            .await?
            .child(rdn)
            .to_string();
        self.apply(
            type_id,
            Operation::Add(dn.clone(), attributes),
            vec![Operation::Delete(dn.clone())],
        )
        .await?;
        if self.line.recorder.is_dry_run() {
            return Ok(Key(String::new()));
        }
        self.confirm_links(type_id, change).await?;
        let entry = self
            .line
            .search(&Search::of_entry(
                &dn,
                &[&model.key_attribute(type_id).name],
            ))
            .await?
            .pop();
        model.key_of(type_id, &entry.unwrap_or_default())
    }

    pub(super) async fn change_entry(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
        change: &Change,
    ) -> Result<Key, Error> {
        let model = Arc::clone(&self.model);
        let (old, from) = (
            model.dn_of(type_id, before)?,
            model.handles_of(type_id, before)?,
        );
        let mut rdn = old
            .rdn()
            .cloned()
            .ok_or_else(|| ErrorKind::InvalidResponse.with_cause("an entry has no name"))?;
        let mut rest = change.clone();
        // Whichever attributes name this entry: another program may have chosen others than the mapping's `rdn`.
        for (field, _) in &change.updates {
            let attribute = &model.attributes[type_id][*field].name;
            if rdn.value(attribute).is_some() {
                rdn = rdn.with(attribute, &self.name_in(type_id, *field, change)?);
                rest.discard(*field);
            }
        }
        // All that can be refused without the directory is, before the first write.
        let mut modifications = self.modifications(type_id, Some(before), &rest).await?;
        let guards_lock = modifications.has_password && !model.is_active_directory;
        let dn = self
            .parent(type_id, Some((before, &old)), change)
            .await?
            .child(rdn)
            .to_string();
        let name = change
            .value(model.naming[type_id])
            .map_or_else(|| from.name.clone(), |name| name.text().into_owned());
        let to = Handles {
            dn: dn.clone(),
            name,
        };
        if to != from {
            let culprit = change
                .updates
                .iter()
                .map(|(field, _)| *field)
                .find(|field| rest.get(*field).is_none());
            let is_about_the_name =
                |error: &Error| error.cell == Some(model.naming[type_id].into());
            self.rename(type_id, &from, &to).await.map_err(|error| {
                match culprit.filter(|_| is_about_the_name(&error)) {
                    Some(field) => error.at(field),
                    None => error,
                }
            })?;
            // The entry may link to itself.
            self.handles.insert(
                RecordRef {
                    type_id,
                    key: before.key.clone(),
                },
                to,
            );
            modifications = self.modifications(type_id, Some(before), &rest).await?;
        }
        let present = if self.line.recorder.is_dry_run() {
            &from.dn
        } else {
            &dn
        };
        let lock = if guards_lock {
            self.hold_lock(present, &mut modifications).await?
        } else {
            None
        };
        let modified = self.modify(type_id, &dn, modifications).await;
        let may_be_set = modified
            .as_ref()
            .err()
            .is_none_or(|error| error.kind == ErrorKind::OutcomeUnknown);
        if let Some(lock) = lock.filter(|_| may_be_set) {
            self.restore_lock(type_id, &dn, lock).await?;
        }
        modified?;
        self.confirm_links(type_id, change).await?;
        Ok(change
            .value(Layout::KEY)
            .map_or_else(|| before.key.clone(), |key| Key(key.text().into_owned())))
    }

    pub(super) async fn delete_entry(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
    ) -> Result<(), Error> {
        let gone = self.model.handles_of(type_id, before)?;
        self.apply(type_id, Operation::Delete(gone.dn.clone()), Vec::new())
            .await?;
        if let Err(error) = self.drop_late_links(type_id, &gone).await {
            tracing::warn!(dn = gone.dn, %error, "could not check for links to a deleted entry");
        }
        Ok(())
    }

    pub(super) async fn modify(
        &mut self,
        type_id: ResourceTypeId,
        dn: &str,
        mut modifications: Modifications,
    ) -> Result<(), Error> {
        if modifications.forward.is_empty() {
            return Ok(());
        }
        let only_removes = modifications.has_links
            && modifications
                .forward
                .iter()
                .all(|it| it.verb == Verb::Delete);
        let mut outcome = self
            .line
            .send(&Operation::Modify(
                dn.to_owned(),
                modifications.forward.clone(),
            ))
            .await?;
        // Only the directory knows whether members that we do not show remain.
        if outcome.code == OBJECT_CLASS_VIOLATION && !modifications.stand_ins.is_empty() {
            modifications
                .backward
                .extend(modifications.stand_ins.iter().map(|it| Modification {
                    verb: Verb::Delete,
                    ..it.clone()
                }));
            outcome = self
                .line
                .send(&Operation::Modify(
                    dn.to_owned(),
                    [modifications.forward, modifications.stand_ins].concat(),
                ))
                .await?;
        }
        if outcome.code == OBJECT_CLASS_VIOLATION && only_removes {
            return Err(ErrorKind::Misconfigured(
                "a group may not be empty; give its `members` rule a `placeholder`".into(),
            )
            .with_cause(outcome.text));
        }
        if modifications.has_links && (outcome.is_stale_link() || outcome.code == NO_SUCH_ENTRY) {
            return Err(ErrorKind::Contended
                .with_cause(format!("links changed meanwhile: {}", outcome.text)));
        }
        self.judge(type_id, outcome)?;
        self.undo.extend(modifications.has_password.then_some(None));
        self.undo.extend(
            (!modifications.backward.is_empty())
                .then(|| Some(Operation::Modify(dn.to_owned(), modifications.backward))),
        );
        Ok(())
    }

    /// The value that the change gives a field which is part of the entry's name.
    fn name_in(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        change: &Change,
    ) -> Result<String, Error> {
        let value = change.value(field).ok_or_else(|| {
            Error::invalid_value(field, "is required, since it names the entry".into())
        })?;
        Ok(String::from_utf8_lossy(&encode(
            &self.model.attributes[type_id][field],
            field,
            value,
        )?)
        .into_owned())
    }

    /// Where the entry belongs. One that someone has put elsewhere stays there until a `$ou` value changes.
    async fn parent(
        &mut self,
        type_id: ResourceTypeId,
        before: Option<(&Record, &Dn)>,
        change: &Change,
    ) -> Result<Dn, Error> {
        let model = Arc::clone(&self.model);
        let fields = model.layouts[type_id].fields.iter_enumerated();
        let mut levels: Vec<(usize, FieldId)> = fields
            .filter_map(|(field, layout)| {
                if let Pseudo::Ou(depth) = Pseudo::named(&layout.name)? {
                    Some((depth, field))
                } else {
                    None
                }
            })
            .collect();
        levels.sort_unstable();
        if let Some((_, dn)) =
            before.filter(|_| levels.iter().all(|(_, field)| change.get(*field).is_none()))
        {
            return Ok(dn.parent());
        }
        let mut parent = model.branches[type_id].base.clone();
        for (_, field) in levels {
            let name = if change.get(field).is_some() {
                change.value(field)
            } else {
                before.and_then(|(record, _)| record.value(field))
            };
            let Some(name) = name.map(Scalar::text) else {
                break;
            };
            let search = Search {
                scope: ldap3::Scope::OneLevel,
                filter: equals("ou", name.as_bytes()),
                ..Search::of_entry(&parent.to_string(), &["1.1"])
            };
            parent = parent.child(Rdn::new("ou", &name));
            if model.branches[type_id].source.create_ous {
                let attributes = vec![
                    modification(Verb::Add, "objectClass", ["organizationalUnit"]),
                    modification(Verb::Add, "ou", [name.as_bytes()]),
                ];
                // Not undone: another request may already be using it.
                let outcome = self
                    .line
                    .send(&Operation::Add(parent.to_string(), attributes))
                    .await?;
                if outcome.is_name_too_long(&parent.to_string()) {
                    return Err(Error::invalid_value(
                        field,
                        "is too long for the name of an OU".into(),
                    ));
                }
                Some(outcome)
                    .filter(|outcome| outcome.code != ENTRY_EXISTS)
                    .map_or(Ok(()), Outcome::or_failure)
                    .map_err(|error| error.at(field))?;
            } else if !self
                .line
                .search(&search)
                .await?
                .iter()
                .any(|entry| Dn::parse(&entry.dn).as_ref() == Some(&parent))
            {
                return Err(Error::invalid_value(
                    field,
                    "names an OU that the directory does not have".into(),
                ));
            }
        }
        Ok(parent)
    }

    pub(super) async fn apply(
        &mut self,
        type_id: ResourceTypeId,
        operation: Operation,
        undo: Vec<Operation>,
    ) -> Result<(), Error> {
        let outcome = self.line.send(&operation).await?;
        let name = match &operation {
            Operation::Add(name, _) | Operation::Rename { rdn: name, .. } => name.as_str(),
            Operation::Modify(..) | Operation::Delete(_) => "",
        };
        if outcome.is_name_too_long(name) {
            return Err(Error::invalid_value(
                self.model.naming[type_id],
                "is too long for the name of an entry".into(),
            ));
        }
        match self.judge(type_id, outcome) {
            Err(error)
                if error.kind == ErrorKind::NotFound && matches!(operation, Operation::Add(..)) =>
            {
                Err(ErrorKind::Contended.with_cause(error.cause))
            }
            judged => judged.map(|()| self.undo.extend(undo.into_iter().map(Some))),
        }
    }

    /// Servers name the attribute at fault somewhere in their text.
    pub(super) fn judge(&self, type_id: ResourceTypeId, outcome: Outcome) -> Result<(), Error> {
        let (attributes, fields) = (
            &self.model.attributes[type_id],
            &self.model.layouts[type_id].fields,
        );
        // Not the attributes in a DN that the text quotes.
        let words: Vec<&str> = outcome
            .text
            .split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '=')
            .collect();
        let named = attributes.position(|it| {
            !it.name.is_empty() && words.iter().any(|word| word.eq_ignore_ascii_case(&it.name))
        });
        let password = fields
            .position(|field| field.write_only)
            .filter(|_| outcome.says("password") || outcome.says("0000052d"));
        let is_account_name = outcome.says("00000524") || outcome.says("00000526");
        let by_code = if is_account_name {
            attributes.position(|it| it.name == "sAMAccountName")
        } else if outcome.says("principal") {
            attributes.position(|it| it.name == "userPrincipalName")
        } else {
            (outcome.code == ENTRY_EXISTS).then_some(self.model.naming[type_id])
        };
        let cell = password.or(named).or(by_code).map(Into::into);
        outcome
            .or_failure()
            .map_err(|error| Error { cell, ..error })
    }
}
