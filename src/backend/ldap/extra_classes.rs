//! Gives an existing entry one of the mapping's `extra_classes`, when an update needs it, and
//! finds the attributes of those that it cannot take on.

use std::sync::Arc;

use super::protocol::{Modification, Verb};
use super::schema::Class;
use super::session::Reader;
use crate::backend::Error;
use crate::record::{ResourceTypeId, Shape};

const OBJECT_CLASS: &str = "objectClass";

impl Reader {
    /// The attributes to leave out of the modifications, because only an extra class that the entry
    /// cannot take on allows them. A password, a name, a link or a status is refused instead.
    pub async fn attributes_without_place(
        &mut self,
        type_id: ResourceTypeId,
        dn: &str,
        modifications: &[Modification],
    ) -> Result<Vec<String>, Error> {
        let model = Arc::clone(&self.model);
        let class_named = |name: &str| model.classes.get(&name.to_ascii_lowercase());
        let extra_classes = model.branches[type_id].source.extra_classes.iter();
        let (mut available, unavailable): (Vec<&Class>, Vec<&Class>) = extra_classes
            .filter_map(|name| class_named(name))
            .partition(|class| class.can_be_added);
        if unavailable.is_empty() {
            return Ok(Vec::new());
        }

        let entry = self.connections.read_entry(dn, &[OBJECT_CLASS]).await?;
        let allows_all = |class: &str| class.eq_ignore_ascii_case("extensibleObject");
        if entry.texts(OBJECT_CLASS).any(allows_all) {
            return Ok(Vec::new());
        }
        available.extend(entry.texts(OBJECT_CLASS).filter_map(class_named));

        let mut left_out = Vec::new();
        for (field, layout) in model.layouts[type_id].fields.iter_enumerated() {
            let name = &model.attributes[type_id][field].name;
            let is_written = modifications
                .iter()
                .any(|it| it.attribute == *name && !it.values.is_empty());
            let allows = |class: &&Class| class.allows(name);
            if !is_written || available.iter().any(allows) || !unavailable.iter().any(allows) {
                continue;
            }

            let is_essential = layout.write_only
                || !layout.codes.is_empty()
                || matches!(layout.shape, Shape::Links { .. })
                || model.name_fields(type_id).contains(&field);
            if is_essential {
                let reason = format!("has no place in this entry, whose classes lack `{name}`");
                return Err(Error::invalid_value(field, reason));
            }
            left_out.push(name.clone());
        }
        Ok(left_out)
    }

    /// What the entry lacks for the modifications to be allowed: extra classes, and the
    /// placeholders of the attributes that those require.
    pub async fn missing_classes(
        &mut self,
        type_id: ResourceTypeId,
        dn: &str,
        modifications: &[Modification],
    ) -> Result<Vec<Modification>, Error> {
        let model = Arc::clone(&self.model);
        let class_named = |name: &str| model.classes.get(&name.to_ascii_lowercase());
        let candidates: Vec<(&String, &Class)> = model.branches[type_id]
            .source
            .extra_classes
            .iter()
            .filter_map(|name| Some((name, class_named(name)?)))
            .filter(|(_, class)| class.can_be_added)
            .collect();
        if candidates.is_empty() {
            return Ok(Vec::new());
        }

        let mut wanted = vec![OBJECT_CLASS];
        for (_, class) in &candidates {
            wanted.extend(class.must.iter().map(String::as_str));
        }
        let entry = self.connections.read_entry(dn, &wanted).await?;
        let present: Vec<&Class> = entry.texts(OBJECT_CLASS).filter_map(class_named).collect();
        let written: Vec<&str> = modifications
            .iter()
            .filter(|it| it.verb != Verb::Delete && !it.values.is_empty())
            .map(|it| it.attribute.as_str())
            .collect();
        let is_allowed = |attribute: &str| present.iter().any(|class| class.allows(attribute));

        let mut additions = Vec::new();
        let mut added_classes = Vec::new();
        for (name, class) in candidates {
            if written.iter().any(|it| class.allows(it) && !is_allowed(it)) {
                additions.push(Modification::new(Verb::Add, OBJECT_CLASS, [name.as_str()]));
                added_classes.push(class);
            }
        }

        for (field, layout) in model.layouts[type_id].fields.iter_enumerated() {
            let name = model.attributes[type_id][field].name.as_str();
            let is_lacking = entry.values(name).is_empty() && !written.contains(&name);
            if let Some(placeholder) = &layout.placeholder
                && is_lacking
                && added_classes.iter().any(|class| class.requires(name))
            {
                additions.push(Modification::new(Verb::Add, name, [placeholder.bytes()]));
            }
        }
        Ok(additions)
    }
}
