//! Adding, changing, renaming and moving entries. Each step leaves behind the one that undoes it.

use std::sync::Arc;

use super::dn::{Dn, Rdn};
use super::filter::equals;
use super::links::Handles;
use super::modify::{Modifications, encode, modification};
use super::refusal::{ENTRY_EXISTS, NO_SUCH_ENTRY, NO_SUCH_VALUE, OBJECT_CLASS_VIOLATION, Outcome, VALUE_EXISTS};
use super::wire::{Modification, Operation, Search, Verb};
use super::{LdapSession, active_directory};
use crate::backend::{Error, Fault};
use crate::record::source::Pseudo;
use crate::record::{Change, FieldId, Key, Kind, Layout, Link, Record, Scalar, Shape, Update};

/// OpenLDAP's password policy lifts this lock whenever a password is set.
const LOCK: &str = "pwdAccountLockedTime";
/// An administrator's lock. Any other is a lockout after failed binds, which a new password should end.
const LOCKED_FOR_GOOD: &str = "000001010000Z";

impl LdapSession {
    pub(super) async fn add_entry(&mut self, kind: Kind, change: &Change) -> Result<Key, Error> {
        let model = Arc::clone(&self.model);
        let mut attributes =
            vec![modification(Verb::Add, "objectClass", model.branches[kind].source.object_classes.iter().cloned())];
        for step in
            self.modifications(kind, None, change).await?.forward.into_iter().filter(|step| !step.values.is_empty())
        {
            match attributes.iter_mut().find(|known| known.attribute.eq_ignore_ascii_case(&step.attribute)) {
                Some(known) => known.values.extend(step.values),
                None => attributes.push(Modification { verb: Verb::Add, ..step }),
            }
        }
        for (layout, attribute) in model.layouts[kind].fields.iter().zip(&model.attributes[kind]) {
            if let (Shape::Links { placeholder: Some(stand_in), .. }, false) =
                (&layout.shape, attributes.iter().any(|it| it.attribute == attribute.name))
            {
                attributes.push(modification(Verb::Add, &attribute.name, [stand_in.clone()]));
            }
        }
        if model.is_active_directory {
            active_directory::ensure_password(&mut attributes, self.line.is_encrypted())?;
        }
        let rdn = self.new_rdn(kind, change)?.ok_or_else(|| self.required(model.naming[kind]))?;
        let dn = self.parent(kind, None, change).await?.child(rdn).to_string();
        self.apply(kind, Operation::Add(dn.clone(), attributes), vec![Operation::Delete(dn.clone())]).await?;
        if self.line.watch.rehearses() {
            return Ok(Key(String::new()));
        }
        let entry = self.line.search(&Search::of_entry(&dn, &[&model.key_attribute(kind).name])).await?.pop();
        model.key_of(kind, &entry.unwrap_or_default())
    }

    pub(super) async fn change_entry(&mut self, kind: Kind, before: &Record, change: &Change) -> Result<Key, Error> {
        let model = Arc::clone(&self.model);
        let (old, naming) = (model.dn_of(kind, before)?, model.naming[kind]);
        let mut rest = change.clone();
        // An entry that is named by another attribute keeps its name.
        let is_named_as_mapped = old.rdn().and_then(|rdn| rdn.value(&model.attributes[kind][naming].name)).is_some();
        let rdn = if is_named_as_mapped { self.new_rdn(kind, change)? } else { None };
        rdn.iter().for_each(|_| rest.discard(naming));
        // All that can be refused without the directory is, before the first write.
        let mut modifications = self.modifications(kind, Some(before), &rest).await?;
        let parent = self.parent(kind, Some((before, &old)), change).await?;
        let mut dn = old.clone();
        if let Some(rdn) =
            rdn.clone().or_else(|| old.rdn().cloned()).filter(|_| rdn.is_some() || parent != old.parent())
        {
            dn = parent.child(rdn);
            let name = |value: Option<&Scalar>| value.map(|value| value.text().into_owned()).unwrap_or_default();
            let from = Handles { dn: old.to_string(), name: name(before.value(naming)) };
            let to = Handles { dn: dn.to_string(), name: name(change.value(naming).or(before.value(naming))) };
            self.rename(kind, (&old, from), (&dn, to.clone())).await?;
            // The entry may link to itself.
            self.handles.insert(Link { kind, key: before.key.clone() }, to);
            modifications = self.modifications(kind, Some(before), &rest).await?;
        }
        let lock = if modifications.has_password && !model.is_active_directory {
            self.lock_to_restore(&old, &dn, &mut modifications).await?
        } else {
            None
        };
        let modified = self.modify(kind, &dn.to_string(), modifications).await;
        // Also if the password may or may not have been set.
        let is_unsure = modified.as_ref().is_err_and(|error| error.fault == Fault::OutcomeUnknown);
        if let Some(lock) = lock.filter(|lock| modified.is_ok() || is_unsure && !lock.values.is_empty()) {
            self.restore_lock(kind, &dn.to_string(), lock).await?;
        }
        modified
            .map(|()| change.value(Layout::KEY).map_or_else(|| before.key.clone(), |key| Key(key.text().into_owned())))
    }

    async fn modify(&mut self, kind: Kind, dn: &str, mut modifications: Modifications) -> Result<(), Error> {
        if modifications.forward.is_empty() {
            return Ok(());
        }
        let mut outcome = self.line.send(&Operation::Modify(dn.to_owned(), modifications.forward.clone())).await?;
        // Only the directory knows whether members that we do not show remain.
        if outcome.code == OBJECT_CLASS_VIOLATION && !modifications.stand_ins.is_empty() {
            modifications
                .backward
                .extend(modifications.stand_ins.iter().map(|it| Modification { verb: Verb::Delete, ..it.clone() }));
            outcome = self
                .line
                .send(&Operation::Modify(dn.to_owned(), [modifications.forward, modifications.stand_ins].concat()))
                .await?;
        }
        if modifications.has_links && (outcome.is_stale_link() || outcome.code == NO_SUCH_ENTRY) {
            return Err(Fault::Contended.because(format!("links changed meanwhile: {}", outcome.text)));
        }
        self.judge(kind, outcome)?;
        self.undo.extend(modifications.has_password.then_some(None));
        self.undo.extend(
            (!modifications.backward.is_empty())
                .then(|| Some(Operation::Modify(dn.to_owned(), modifications.backward))),
        );
        Ok(())
    }

    /// Takes the lock out of a change that sets a password, to be written afterwards: as the change wants it, or as it was.
    async fn lock_to_restore(
        &mut self,
        old: &Dn,
        dn: &Dn,
        modifications: &mut Modifications,
    ) -> Result<Option<Modification>, Error> {
        if let Some(at) = modifications.forward.iter().position(|it| it.attribute == LOCK) {
            return Ok(Some(modifications.forward.remove(at)));
        }
        let dn = if self.line.watch.rehearses() { old } else { dn };
        let entries = self.line.search(&Search::of_entry(&dn.to_string(), &[LOCK])).await?;
        let is_locked = entries.iter().flat_map(|entry| entry.texts(LOCK)).any(|time| time == LOCKED_FOR_GOOD);
        Ok(is_locked.then(|| modification(Verb::Replace, LOCK, [LOCKED_FOR_GOOD])))
    }

    /// A leaver's account is open until this succeeds. Setting a lock twice does no harm, so it is tried again.
    async fn restore_lock(&mut self, kind: Kind, dn: &str, lock: Modification) -> Result<(), Error> {
        let operation = Operation::Modify(dn.to_owned(), vec![lock]);
        let mut outcome = self.apply(kind, operation.clone(), Vec::new()).await;
        for pause in [50, 500, 2000] {
            if outcome.as_ref().is_err_and(Error::is_outage) {
                tokio::time::sleep(std::time::Duration::from_millis(pause)).await;
                outcome = self.apply(kind, operation.clone(), Vec::new()).await;
            }
        }
        outcome.inspect_err(|error| tracing::error!(dn, %error, "a new password lifted the account's lock, and it could not be set again"))
    }

    /// Renames the entry, and makes the links to it follow where the directory does not.
    async fn rename(
        &mut self,
        kind: Kind,
        (old, from): (&Dn, Handles),
        (new, to): (&Dn, Handles),
    ) -> Result<(), Error> {
        let model = Arc::clone(&self.model);
        let mut referrers = Vec::new();
        for (referrer, field) in Layout::referrers(&model.layouts, kind) {
            let attribute = &model.attributes[referrer][field];
            let follows =
                if attribute.holds_dns { model.is_active_directory || old == new } else { from.name == to.name };
            if !follows {
                let search = model.branches[referrer]
                    .search(&equals(&attribute.name, from.in_attribute(attribute)), vec!["1.1".into()]);
                referrers
                    .extend(self.line.search(&search).await?.into_iter().map(|entry| (referrer, attribute, entry.dn)));
            }
        }
        let renaming = |from: &Dn, to: &Dn| Operation::Rename {
            dn: from.to_string(),
            rdn: to.rdn().map(Rdn::to_string).unwrap_or_default(),
            parent: to.parent().to_string(),
        };
        let renamed = self.apply(kind, renaming(old, new), vec![renaming(new, old)]).await;
        match renamed {
            // If it did happen, its links must follow now: no retry would know the old name.
            Err(error)
                if error.fault == Fault::OutcomeUnknown
                    && self.line.search(&Search::of_entry(&to.dn, &["1.1"])).await.is_err() =>
            {
                return Err(error);
            }
            Err(error) if error.fault != Fault::OutcomeUnknown => return Err(error),
            _ => {}
        }
        for (referrer, attribute, dn) in referrers {
            let dn = if Dn::parse(&dn).as_ref() == Some(old) { to.dn.clone() } else { dn };
            let swap = |from: &Handles, to: &Handles| {
                vec![
                    modification(Verb::Delete, &attribute.name, [from.in_attribute(attribute)]),
                    modification(Verb::Add, &attribute.name, [to.in_attribute(attribute)]),
                ]
            };
            let mut steps = swap(&from, &to);
            let mut outcome = self.line.send(&Operation::Modify(dn.clone(), steps.clone())).await?;
            if outcome.code == VALUE_EXISTS {
                steps.truncate(1);
                outcome = self.line.send(&Operation::Modify(dn.clone(), steps)).await?;
            }
            // An overlay has been quicker, or the entry has gone.
            if !matches!(outcome.code, NO_SUCH_VALUE | NO_SUCH_ENTRY) {
                self.judge(referrer, outcome).map_err(|error| Error { cell: None, ..error })?;
                self.undo.push(Some(Operation::Modify(dn, swap(&to, &from))));
            }
        }
        Ok(())
    }

    fn new_rdn(&self, kind: Kind, change: &Change) -> Result<Option<Rdn>, Error> {
        let (field, attribute) = (self.model.naming[kind], &self.model.attributes[kind][self.model.naming[kind]]);
        match change.get(field) {
            Some(Update::Set(Some(value))) => {
                Ok(Some(Rdn::new(&attribute.name, &String::from_utf8_lossy(&encode(attribute, field, value)?))))
            }
            Some(_) => Err(self.required(field)),
            None => Ok(None),
        }
    }

    fn required(&self, field: FieldId) -> Error {
        Error::unfit(field, "is required, since it names the entry".into())
    }

    /// Where the entry belongs. One that someone has put elsewhere stays there until a `$ou` value changes.
    async fn parent(&mut self, kind: Kind, before: Option<(&Record, &Dn)>, change: &Change) -> Result<Dn, Error> {
        let model = Arc::clone(&self.model);
        let fields = model.layouts[kind].fields.iter().enumerate();
        let mut levels: Vec<(usize, FieldId)> =
            fields
                .filter_map(|(field, layout)| {
                    if let Pseudo::Ou(depth) = Pseudo::named(&layout.name)? { Some((depth, field)) } else { None }
                })
                .collect();
        levels.sort_unstable();
        if let Some((_, dn)) = before.filter(|_| levels.iter().all(|(_, field)| change.get(*field).is_none())) {
            return Ok(dn.parent());
        }
        let mut parent = model.branches[kind].base.clone();
        for (_, field) in levels {
            let name = if change.get(field).is_some() {
                change.value(field)
            } else {
                before.and_then(|(record, _)| record.value(field))
            };
            let Some(name) = name.map(Scalar::text) else { break };
            let search = Search {
                scope: ldap3::Scope::OneLevel,
                filter: equals("ou", name.as_bytes()),
                ..Search::of_entry(&parent.to_string(), &["1.1"])
            };
            parent = parent.child(Rdn::new("ou", &name));
            if model.branches[kind].source.create_ous {
                let attributes = vec![
                    modification(Verb::Add, "objectClass", ["organizationalUnit"]),
                    modification(Verb::Add, "ou", [name.as_bytes()]),
                ];
                // Not undone: another request may already be using it.
                let outcome = self.line.send(&Operation::Add(parent.to_string(), attributes)).await?;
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
                return Err(Error::unfit(field, "names an OU that the directory does not have".into()));
            }
        }
        Ok(parent)
    }

    pub(super) async fn apply(&mut self, kind: Kind, operation: Operation, undo: Vec<Operation>) -> Result<(), Error> {
        let outcome = self.line.send(&operation).await?;
        match self.judge(kind, outcome) {
            Err(error) if error.fault == Fault::NotFound && matches!(operation, Operation::Add(..)) => {
                Err(Fault::Contended.because(error.cause))
            }
            judged => judged.map(|()| self.undo.extend(undo.into_iter().map(Some))),
        }
    }

    /// Servers name the attribute at fault somewhere in their text.
    fn judge(&self, kind: Kind, outcome: Outcome) -> Result<(), Error> {
        let (attributes, fields) = (&self.model.attributes[kind], &self.model.layouts[kind].fields);
        // Not the attributes in a DN that the text quotes.
        let words: Vec<&str> =
            outcome.text.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '=').collect();
        let named = attributes
            .iter()
            .position(|it| !it.name.is_empty() && words.iter().any(|word| word.eq_ignore_ascii_case(&it.name)));
        let password = fields
            .iter()
            .position(|field| field.write_only)
            .filter(|_| outcome.says("password") || outcome.says("0000052d"));
        let is_account_name = outcome.says("00000524") || outcome.says("00000526");
        let by_code = if is_account_name {
            attributes.iter().position(|it| it.name == "sAMAccountName")
        } else {
            (outcome.code == ENTRY_EXISTS).then_some(self.model.naming[kind])
        };
        let cell = password.or(named).or(by_code).map(Into::into);
        outcome.or_failure().map_err(|error| Error { cell, ..error })
    }
}
