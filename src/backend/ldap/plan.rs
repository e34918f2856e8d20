//! Works out what a create or an update must send, and refuses what it can before the first write.
//!
//! Planning only reads. `write` sends a plan, and `describe` lists it.

use std::sync::Arc;

use ldap3::Scope;

use super::active_directory;
use super::dn::{Dn, Rdn};
use super::filter::equals;
use super::links::EntryNames;
use super::model::Model;
use super::modifications::{Modifications, encode};
use super::numbers::Counter;
use super::primary_group::MoveStep;
use super::protocol::{Modification, NO_ATTRIBUTES, Operation, Search, Verb};
use super::session::Reader;
use crate::backend::{Error, ErrorKind};
use crate::record::source::PseudoAttribute;
use crate::record::{Change, FieldId, Record, RecordRef, ResourceTypeId, Scalar, Shape};

pub struct CreatePlan {
    /// To be created first, outermost first, unless they exist.
    pub ous: Vec<NewOu>,
    pub names: EntryNames,
    /// Without the numbers of `new_entry`, which take a write to get.
    pub attributes: Vec<Modification>,
}

impl CreatePlan {
    pub fn add(&self) -> Operation {
        Operation::Add {
            dn: self.names.dn.clone(),
            attributes: self.attributes.clone(),
        }
    }
}

pub struct UpdatePlan {
    /// To be created first, outermost first, unless they exist.
    pub ous: Vec<NewOu>,
    /// The entry's names before the update.
    pub from: EntryNames,
    /// Its names afterwards. They differ if it is renamed or moved.
    pub to: EntryNames,
    /// The first changed field that is part of the RDN.
    pub rdn_field: Option<FieldId>,
    /// The part of a rename that changes attributes outside the RDN.
    pub name_modifications: Modifications,
    /// These take removed members out of their primary group, before `modifications`.
    pub moves: Vec<MoveStep>,
    /// To be sent after any rename.
    pub modifications: Modifications,
    /// The change, without the fields that a rename sets.
    attribute_change: Change,
    /// The part of `modifications` that `attribute_change` does not give.
    other_removals: Vec<Modification>,
}

/// An organizational unit that the `create_ous` setting asks for.
pub struct NewOu {
    /// The `$ou` field that names it.
    pub field: FieldId,
    pub dn: String,
    pub add: Operation,
}

/// Where an entry belongs.
struct Placement {
    parent: Dn,
    ous: Vec<NewOu>,
}

impl Reader {
    pub async fn plan_create(
        &mut self,
        type_id: ResourceTypeId,
        change: &Change,
    ) -> Result<CreatePlan, Error> {
        let modifications = self.modifications(type_id, None, change).await?;
        let mut attributes = self
            .model
            .initial_attributes(type_id, modifications.forward);
        if self.model.is_active_directory {
            active_directory::ensure_password(&mut attributes, self.connections.is_encrypted())?;
        }

        let value = self
            .model
            .rdn_value(type_id, self.model.rdn_fields[type_id], change)?;
        let rdn = Rdn::new(&self.model.rdn_attribute(type_id).name, &value);
        let placement = self.place(type_id, None, change).await?;
        let dn = placement.parent.child(rdn).to_string();

        let texts_of = |field| Vec::from_iter(change.value(field).map(|it| it.text().into_owned()));
        Ok(CreatePlan {
            ous: placement.ous,
            names: self.model.names(type_id, dn, texts_of),
            attributes,
        })
    }

    pub async fn plan_update(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
        change: &Change,
    ) -> Result<UpdatePlan, Error> {
        let model = Arc::clone(&self.model);
        let old_dn = model.dn_of(type_id, before)?;
        let from = model.names_of_record(type_id, before)?;
        let Some(mut rdn) = old_dn.rdn().cloned() else {
            return Err(ErrorKind::InvalidResponse.with_cause("an entry has no name"));
        };

        // The entry's actual RDN counts, since another program may have named it by other
        // attributes than the mapping's `rdn`.
        let mut attribute_change = change.clone();
        let mut rdn_field = None;
        for &(field, _) in &change.updates {
            let attribute = &model.attributes[type_id][field].name;
            if rdn.value(attribute).is_some() {
                rdn = rdn.with_value(attribute, &model.rdn_value(type_id, field, change)?);
                attribute_change.discard(field);
                rdn_field.get_or_insert(field);
            }
        }

        let mut name_change = Change::default();
        for field in model.name_fields(type_id) {
            if let Some(update) = attribute_change.get(field) {
                name_change.put(field, update.clone());
                attribute_change.discard(field);
            }
        }
        let name_modifications = self
            .modifications(type_id, Some(before), &name_change)
            .await?;

        self.check_inherited_lock(type_id, before, &mut attribute_change)
            .await?;
        let moves = self
            .plan_primary_removals(type_id, before, &mut attribute_change)
            .await?;
        let other_removals = self
            .plan_other_removals(type_id, &from.dn, change, &mut attribute_change)
            .await?;
        let mut modifications = self
            .modifications(type_id, Some(before), &attribute_change)
            .await?;
        modifications.prepend_removals(&other_removals);

        // An entry that someone has moved stays where it is, until an `$ou` value changes.
        let ou_fields = model.ou_fields(type_id);
        let placement = if ou_fields.iter().any(|field| change.get(*field).is_some()) {
            self.place(type_id, Some(before), change).await?
        } else {
            Placement {
                parent: old_dn.parent(),
                ous: Vec::new(),
            }
        };
        let texts_of = |field| {
            let stored = model.stored_texts(type_id, before, field);
            match change.get(field) {
                Some(_) => with_shown_value(stored, change.value(field)),
                None => stored,
            }
        };
        let to = model.names(type_id, placement.parent.child(rdn).to_string(), texts_of);

        Ok(UpdatePlan {
            ous: placement.ous,
            from,
            to,
            rdn_field,
            name_modifications,
            moves,
            modifications,
            attribute_change,
            other_removals,
        })
    }

    /// Works out the modifications again with the entry's new names, since it may link to itself.
    pub async fn replan_after_rename(
        &mut self,
        type_id: ResourceTypeId,
        before: &Record,
        plan: &mut UpdatePlan,
    ) -> Result<(), Error> {
        let key = before.key.clone();
        self.known_names
            .insert(RecordRef { type_id, key }, plan.to.clone());
        plan.modifications = self
            .modifications(type_id, Some(before), &plan.attribute_change)
            .await?;
        plan.modifications.prepend_removals(&plan.other_removals);
        Ok(())
    }

    /// Follows the `$ou` fields down from the branch's base, as far as they have values.
    async fn place(
        &mut self,
        type_id: ResourceTypeId,
        before: Option<&Record>,
        change: &Change,
    ) -> Result<Placement, Error> {
        let model = Arc::clone(&self.model);
        let branch = &model.branches[type_id];
        let mut parent = branch.base.clone();
        let mut ous = Vec::new();

        for field in model.ou_fields(type_id) {
            let Some(value) = value_after(field, before, change) else {
                break;
            };

            let name = value.text();
            let dn = parent.child(Rdn::new("ou", &name));
            if branch.source.create_ous {
                ous.push(NewOu::new(field, &dn, &name));
            } else if !self.ou_exists(&dn, &name).await? {
                let reason = "names an OU that the directory does not have";
                return Err(Error::invalid_value(field, reason.into()));
            }
            parent = dn;
        }
        Ok(Placement { parent, ous })
    }

    async fn ou_exists(&mut self, dn: &Dn, name: &str) -> Result<bool, Error> {
        let parent = dn.parent().to_string();
        let search = Search::new(
            &parent,
            Scope::OneLevel,
            equals("ou", name),
            &[NO_ATTRIBUTES],
        );
        let entries = self.connections.search(&search).await?;
        Ok(entries
            .iter()
            .any(|entry| Dn::parse(&entry.dn).as_ref() == Some(dn)))
    }
}

/// The value that a field has once the change is applied.
fn value_after<'a>(
    field: FieldId,
    before: Option<&'a Record>,
    change: &'a Change,
) -> Option<&'a Scalar> {
    match change.get(field) {
        Some(_) => change.value(field),
        None => before?.value(field),
    }
}

/// An attribute's values once the shown one, which is the first, is replaced or cleared.
fn with_shown_value(stored: Vec<String>, value: Option<&Scalar>) -> Vec<String> {
    let Some(shown) = value.map(Scalar::text) else {
        return Vec::new();
    };
    let others = stored.into_iter().skip(1);
    let kept = others.filter(|other| !other.eq_ignore_ascii_case(&shown));
    std::iter::once(shown.to_string()).chain(kept).collect()
}

impl UpdatePlan {
    pub fn renames(&self) -> bool {
        self.to != self.from || !self.name_modifications.forward.is_empty()
    }
}

impl NewOu {
    fn new(field: FieldId, dn: &Dn, name: &str) -> Self {
        let dn = dn.to_string();
        let attributes = vec![
            Modification::new(Verb::Add, "objectClass", ["organizationalUnit"]),
            Modification::new(Verb::Add, "ou", [name]),
        ];
        Self {
            field,
            add: Operation::Add {
                dn: dn.clone(),
                attributes,
            },
            dn,
        }
    }
}

/// The request that gives an entry a new DN.
pub fn rename_operation(from: &EntryNames, to: &EntryNames) -> Operation {
    let new_dn = Dn::parse(&to.dn).unwrap_or_default();
    Operation::Rename {
        dn: Dn::parse(&from.dn).unwrap_or_default().to_string(),
        new_rdn: new_dn.rdn().map(Rdn::to_string).unwrap_or_default(),
        new_parent: new_dn.parent().to_string(),
    }
}

impl Model {
    /// The attributes of a new entry: its object classes, the values that the modifications give
    /// it, and a placeholder in each link attribute that has one and would be empty.
    fn initial_attributes(
        &self,
        type_id: ResourceTypeId,
        modifications: Vec<Modification>,
    ) -> Vec<Modification> {
        let classes = self.branches[type_id].source.all_classes().cloned();
        let mut attributes = vec![Modification::new(Verb::Add, "objectClass", classes)];

        for modification in modifications {
            if modification.values.is_empty() {
                continue;
            }
            let existing = attributes.iter_mut().find(|added| {
                added
                    .attribute
                    .eq_ignore_ascii_case(&modification.attribute)
            });
            match existing {
                Some(existing) => {
                    existing.values.extend(modification.values);
                    existing.is_secret |= modification.is_secret;
                }
                None => attributes.push(Modification {
                    verb: Verb::Add,
                    ..modification
                }),
            }
        }

        for (field, layout) in self.layouts[type_id].fields.iter_enumerated() {
            let name = &self.attributes[type_id][field].name;
            if let Shape::Links {
                placeholder: Some(placeholder),
                ..
            } = &layout.shape
                && !attributes.iter().any(|added| added.attribute == *name)
            {
                attributes.push(Modification::new(Verb::Add, name, [placeholder.as_str()]));
            }
        }
        attributes
    }

    /// The counters of the attributes that the change writes.
    pub fn counters_of(&self, type_id: ResourceTypeId, change: &Change) -> Vec<Counter<'_>> {
        let is_changed = |counter: &Counter<'_>| {
            let field = self.value_field(type_id, &counter.target.name);
            field.is_some_and(|field| change.get(field).is_some())
        };
        self.counters().into_iter().filter(is_changed).collect()
    }

    /// The value that the change gives to a field of the entry's RDN.
    fn rdn_value(
        &self,
        type_id: ResourceTypeId,
        field: FieldId,
        change: &Change,
    ) -> Result<String, Error> {
        let Some(value) = change.value(field) else {
            return Err(Error::invalid_value(
                field,
                "is required, since it names the entry".into(),
            ));
        };
        let encoded = encode(&self.attributes[type_id][field], field, value)?;
        Ok(String::from_utf8_lossy(&encoded).into_owned())
    }

    /// The `$ou` fields, outermost first.
    fn ou_fields(&self, type_id: ResourceTypeId) -> Vec<FieldId> {
        let mut by_depth = Vec::new();
        for (field, layout) in self.layouts[type_id].fields.iter_enumerated() {
            if let Some(PseudoAttribute::Ou(depth)) = PseudoAttribute::named(&layout.name) {
                by_depth.push((depth, field));
            }
        }
        by_depth.sort_unstable();
        by_depth.into_iter().map(|(_, field)| field).collect()
    }
}
