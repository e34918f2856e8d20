//! Holds a mapping against the first page of each list, since an API has no schema to ask.

use super::HttpSession;
use super::fetch::Progress;
use super::request::Values;
use crate::backend::{Error, Finding};
use crate::record::source::http::FieldLocation;

/// With fewer, a field may well be empty in all.
const MIN_SAMPLE: usize = 3;

impl HttpSession {
    pub(super) async fn findings(&mut self) -> Result<Vec<Finding>, Error> {
        let (model, mut findings) = (std::sync::Arc::clone(&self.model), Vec::new());
        for (type_id, (api, list)) in model
            .apis
            .iter_enumerated()
            .filter_map(|(type_id, api)| Some((type_id, (api, api.list.as_ref()?))))
        {
            let (mut items, _) = self
                .page(list, &Values::default(), Progress::default())
                .await?;
            items.truncate(if list.partial || !api.details.is_empty() {
                10
            } else {
                usize::MAX
            });
            let mut nodes = Vec::new();
            for document in self.documents(type_id, list, items).await? {
                nodes.push(self.detailed(type_id, &document).await?.into_owned());
            }
            for (field, layout) in model.layouts[type_id]
                .fields
                .iter_enumerated()
                .filter(|(_, it)| !it.write_only)
            {
                let path = api
                    .path(field)
                    .filter(|_| !matches!(api.fields[field].location, FieldLocation::Members(_)));
                let is_absent = path.is_some_and(|path| {
                    nodes
                        .iter()
                        .all(|node| path.items(node).is_none() && path.value(node).is_none())
                });
                if is_absent && nodes.len() >= MIN_SAMPLE {
                    findings.push(Finding::warning(
                        type_id,
                        field,
                        format!(
                            "none of the first {} records has `{}`",
                            nodes.len(),
                            layout.name
                        ),
                    ));
                }
            }
        }
        Ok(findings)
    }
}
