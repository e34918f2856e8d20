//! Switches off the writes of a draft that would fail `check --live`.

use super::draft::{TypeDraft, Write};
use crate::onboarding::scaffold::{Scaffold, Trial};

/// A write of one of the drafted resource types, by that type's index.
type Switch = (usize, Write);

pub fn render(types: &[TypeDraft]) -> Scaffold {
    let mut scaffold = Scaffold::new("a database's tables");
    for (index, draft) in types.iter().enumerate() {
        if index > 0 {
            scaffold.line(0, "");
        }
        draft.write_to(&mut scaffold);
    }
    scaffold
}

impl Trial<'_> {
    /// The first error of the drafts, with `off` switched off as well.
    async fn first_error(
        &self,
        types: &[TypeDraft],
        off: &[Switch],
    ) -> Result<Option<String>, String> {
        let mut types = types.to_vec();
        for &(index, write) in off {
            types[index].switched_off.push((write, String::new()));
        }
        let errors = self.errors_of_draft(&render(&types)).await?;
        Ok(errors.into_iter().next())
    }

    /// Switches off the fewest writes that make the drafts pass, such as those that the account lacks
    /// the rights for. Returns the error that remains even without any write.
    pub async fn make_pass(&self, types: &mut [TypeDraft]) -> Result<Option<String>, String> {
        if self.first_error(types, &[]).await?.is_none() {
            return Ok(None);
        }
        let mut off: Vec<Switch> = Vec::new();
        for (index, draft) in types.iter().enumerate() {
            off.extend(draft.writes().into_iter().map(|write| (index, write)));
        }
        if let Some(error) = self.first_error(types, &off).await? {
            return Ok(Some(error));
        }

        // Switch them on again in batches, and halve a batch that fails. The first half is tried first.
        let mut batches = vec![off.clone()];
        let mut refused = Vec::new();
        while let Some(mut batch) = batches.pop() {
            let rest: Vec<Switch> = off
                .iter()
                .copied()
                .filter(|it| !batch.contains(it))
                .collect();
            match (self.first_error(types, &rest).await?, batch.as_slice()) {
                (None, _) => off = rest,
                (Some(error), [switch]) => refused.push((*switch, error)),
                (Some(_), _) => {
                    batches.push(batch.split_off(batch.len() / 2));
                    batches.push(batch);
                }
            }
        }
        for ((index, write), error) in refused {
            types[index].switched_off.push((write, error));
        }
        Ok(None)
    }
}
