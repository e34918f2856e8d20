//! Listings that the gateway has to filter, sort or page itself.
//!
//! The first page scans the backend and puts the matches, in order, in the cache. Later pages read their slice of
//! that roster and fetch just those records, on any replica, so reading all pages costs time linear in the directory.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::hash::{Hash, Hasher};

use serde::{Deserialize, Serialize};

use super::assemble::LoadedResource;
use super::cursor::Cursor;
use super::failure::Outcome;
use super::operation::{Operation, Scan};
use super::search::{Found, Listed, Part, Window};
use crate::record::{Key, Load, Members, Query, RecordRef};
use crate::scim::Json;
use crate::scim::sort::Comparable;

const LINES_PER_ENTRY: usize = 200;

#[derive(Debug, Clone, PartialEq, Hash, Serialize, Deserialize)]
pub struct Rank(Option<Comparable>, RecordRef);

/// A resource's rank and, where fetching it again would cost a call of its own, the resource.
#[derive(Clone, Serialize, Deserialize)]
struct Line(Rank, Option<Json>);

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Head {
    /// A digest of the ranks, so that two scans that agree continue each other.
    edition: u64,
    total: usize,
}

/// Where a page ended. The rank finds the place again in a roster that has changed.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct PageMark {
    edition: u64,
    offset: usize,
    last: Rank,
}

struct Slice {
    head: Head,
    offset: usize,
    lines: Vec<Line>,
}

impl Rank {
    fn compare(&self, other: &Self, descending: bool) -> Ordering {
        let by_value = self
            .0
            .as_ref()
            .unwrap_or(&Comparable::Absent)
            .cmp(other.0.as_ref().unwrap_or(&Comparable::Absent));
        (if descending {
            by_value.reverse()
        } else {
            by_value
        })
        .then_with(|| self.1.cmp(&other.1))
    }
}

impl Window {
    fn place(&self) -> Option<&PageMark> {
        match &self.cursor {
            Some(Cursor::Roster(place)) => Some(place),
            _ => None,
        }
    }

    fn head_key(&self) -> Option<String> {
        self.stamp
            .map(|stamp| format!("roster {stamp} {}", self.listing))
    }
}

impl Operation<'_> {
    pub async fn page_of_roster(&mut self, parts: &[Part<'_>], window: &Window) -> Outcome<Found> {
        let mut at_hand = HashMap::new();
        let Slice {
            head,
            offset,
            lines,
        } = match self.stored_slice(window).await {
            Some(slice) => slice,
            None => self.fresh_slice(parts, window, &mut at_hand).await?,
        };
        let end = offset + lines.len();
        let last = lines.last().filter(|_| end < head.total);
        let next = last.map(|Line(last, _)| {
            Cursor::Roster(PageMark {
                edition: head.edition,
                offset: end,
                last: last.clone(),
            })
        });
        for part in parts {
            let lacking = lines.iter().filter(|Line(Rank(_, link), stored)| {
                link.type_id == part.sieve.type_id
                    && stored.is_none()
                    && !at_hand.contains_key(link)
            });
            let keys: Vec<Key> = lacking
                .map(|Line(Rank(_, link), _)| link.key.clone())
                .collect();
            at_hand.extend(
                self.fetch(part.sieve.type_id, &keys, &part.view.members())
                    .await?
                    .into_iter()
                    .map(|item| (item.link(), item)),
            );
        }
        let listed = |Line(Rank(_, link), stored)| {
            stored
                .map(Listed::Stored)
                .or_else(|| at_hand.remove(&link).map(Listed::Fresh))
        };
        Ok(Found {
            resources: lines.into_iter().filter_map(listed).collect(),
            total: head.total,
            next,
        })
    }

    /// Never for a first page, which is how a client asks for what is there now.
    async fn stored_slice(&mut self, window: &Window) -> Option<Slice> {
        let cache = &self.engine.cache;
        let offset = Some(window.place().map_or(window.offset, |place| place.offset))
            .filter(|offset| *offset > 0)?;
        let key = window.head_key()?;
        let head: Head = serde_json::from_slice(&cache.get(&key).await?).ok()?;
        if window
            .place()
            .is_some_and(|place| place.edition != head.edition)
        {
            return None;
        }
        let end = head.total.min(offset + window.count).max(offset);
        let mut lines: Vec<Line> = Vec::new();
        for entry in offset / LINES_PER_ENTRY
            ..end
                .div_ceil(LINES_PER_ENTRY)
                .min(head.total.div_ceil(LINES_PER_ENTRY))
        {
            lines.extend(
                serde_json::from_slice::<Vec<Line>>(
                    &cache
                        .get(&format!("{} {entry} {key}", head.edition))
                        .await?,
                )
                .ok()?,
            );
        }
        Some(Slice {
            head,
            offset,
            lines: lines
                .into_iter()
                .skip(offset % LINES_PER_ENTRY)
                .take(end - offset)
                .collect(),
        })
    }

    async fn fresh_slice(
        &mut self,
        parts: &[Part<'_>],
        window: &Window,
        at_hand: &mut HashMap<RecordRef, LoadedResource>,
    ) -> Outcome<Slice> {
        let mut lines = Vec::new();
        for part in parts {
            self.scan_part(part, &mut lines, at_hand).await?;
        }
        // An API that pages by offset repeats a record when another is added meanwhile.
        lines.sort_unstable_by(|Line(a, _), Line(b, _)| a.compare(b, window.descending));
        lines.dedup_by(|Line(a, _), Line(b, _)| a == b);
        let mut digest = xxhash_rust::xxh3::Xxh3::new();
        lines
            .iter()
            .for_each(|Line(rank, _)| rank.hash(&mut digest));
        let head = Head {
            edition: digest.finish(),
            total: lines.len(),
        };
        let after = |place: &PageMark| {
            lines.partition_point(|Line(rank, _)| {
                rank.compare(&place.last, window.descending).is_le()
            })
        };
        let offset = window.place().map_or(window.offset, after);
        if let Some(key) = window
            .head_key()
            .filter(|_| window.count > 0 && offset + window.count < head.total)
        {
            let chunks = lines.chunks(LINES_PER_ENTRY).enumerate();
            let mut entries: Vec<_> = chunks
                .filter_map(|(entry, lines)| {
                    Some((
                        format!("{} {entry} {key}", head.edition),
                        serde_json::to_vec(lines).ok()?,
                    ))
                })
                .collect();
            entries.extend(serde_json::to_vec(&head).map(|json| (key, json)));
            self.engine.cache.put(entries, window.lifetime).await;
        }
        Ok(Slice {
            head,
            offset,
            lines: lines.into_iter().skip(offset).take(window.count).collect(),
        })
    }

    /// A narrow search is read whole and kept `at_hand`, so a lookup is one call. A wide one is read as thinly as can be.
    async fn scan_part(
        &mut self,
        part: &Part<'_>,
        lines: &mut Vec<Line>,
        at_hand: &mut HashMap<RecordRef, LoadedResource>,
    ) -> Outcome<()> {
        let (sieve, mapping) = (&part.sieve, part.view.mapping);
        let stores = self.capabilities.of(sieve.type_id).reads_one_by_one;
        let is_lookup = sieve.condition.is_lookup();
        let allowance = sieve
            .remainder
            .is_some()
            .then_some(self.engine.limits.scan_size);
        let query = |load| Query::new(sieve.type_id, sieve.condition.clone(), load);
        if self.is_final(sieve) && part.sort.is_none() && !stores && !is_lookup {
            let mut scan = Scan::new(query(Load::Key), None);
            while let Some(records) = self.next(&mut scan).await? {
                lines.extend(records.into_iter().map(|record| {
                    Line(
                        Rank(
                            None,
                            RecordRef {
                                type_id: sieve.type_id,
                                key: record.key,
                            },
                        ),
                        None,
                    )
                }));
            }
            return Ok(());
        }
        let is_sorted_by_members = part
            .sort
            .is_some_and(|sort| mapping.memberships().any(|index| index == sort.attribute));
        let members = match () {
            () if self.needs_members(sieve) || is_sorted_by_members => Members::All,
            () if stores || is_lookup => part.view.members(),
            () => Members::None,
        };
        let mut scan = Scan::new(query(Load::All(members.clone())), allowance);
        while let Some(records) = self.next(&mut scan).await? {
            for item in self.sift(sieve, records, &members).await? {
                let rank = Rank(
                    part.sort
                        .map(|sort| sort.key(&mapping.resource_type, &item.resource)),
                    item.link(),
                );
                let is_kept = members == part.view.members() && at_hand.len() < Query::BATCH;
                lines.push(Line(
                    rank,
                    stores
                        .then(|| serde_json::to_value(part.view.show(&item)).ok())
                        .flatten(),
                ));
                if is_kept && !stores {
                    at_hand.insert(item.link(), item);
                }
            }
        }
        Ok(())
    }
}
