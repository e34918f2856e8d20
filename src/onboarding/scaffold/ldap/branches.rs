//! Chooses the branch of the directory that holds the people, or the groups.
//!
//! Counting entries is not enough: servers keep their own accounts and rights in entries of the
//! same classes, and a new directory has more of those than of real ones.

use std::collections::BTreeSet;

use crate::backend::{DiscoveredSchema, Sample};
use crate::onboarding::scaffold::vocabulary::matches_whole;

pub const PEOPLE: &str = "people|users?|staff|employees|persons";
pub const GROUPS: &str = "(user)?groups?|teams";
/// Branches for the server's or its applications' own use, and those that mirror others.
const SPECIAL: &str = ".*(permission|privilege|service|system|special|polic|sudo|compat).*|pbac|etc|hosts|computers|machines|admin(istrator)?s?";
const MAX_OTHERS: usize = 10;

pub struct Branch<'a> {
    /// Below the base. Empty for the base itself.
    pub relative_dn: String,
    pub entries: Vec<&'a Sample>,
    /// The other places that hold such entries.
    pub others: Vec<String>,
}

/// The RDNs that lead from the base down to an entry.
type Path<'a> = &'a [String];

/// `usual_names` is a pattern for the branch's name, which also finds one that is still empty.
pub fn choose<'a>(
    schema: &'a DiscoveredSchema,
    samples: &[&'a Sample],
    usual_names: &str,
) -> Branch<'a> {
    let is_ordinary = |path: &Path<'_>| !path.iter().any(|rdn| is_named(SPECIAL, rdn));
    let parents = samples.iter().map(|sample| parent(sample));
    let parents = Vec::from_iter(parents.filter(is_ordinary));

    // The highest branch of a usual name above each entry and each unit.
    let units = schema.units.iter().map(|unit| unit.path.as_slice());
    let named = parents.iter().copied().chain(units.filter(is_ordinary));
    let named =
        named.filter_map(|path| path.get(..=path.iter().position(|it| is_named(usual_names, it))?));
    let count = |branch: Path<'_>| parents.iter().filter(|it| is_within(it, branch)).count();
    let best = named.max_by_key(|branch| (count(branch), std::cmp::Reverse(branch.len())));

    let path = match best {
        Some(branch) if 2 * count(branch) >= parents.len() => branch,
        _ => common_start(&parents),
    };
    let (entries, others): (Vec<&Sample>, Vec<&Sample>) = samples
        .iter()
        .partition(|sample| is_within(parent(sample), path));
    let others = BTreeSet::from_iter(others.into_iter().map(|it| to_dn(parent(it))));
    let full_dn = |dn: String| {
        if dn.is_empty() {
            schema.base.clone()
        } else {
            format!("{dn},{}", schema.base)
        }
    };
    Branch {
        relative_dn: to_dn(path),
        entries,
        others: others.into_iter().take(MAX_OTHERS).map(full_dn).collect(),
    }
}

/// Whether the entry is in a branch for the server's own use.
pub fn is_special(entry: &Sample) -> bool {
    parent(entry).iter().any(|rdn| is_named(SPECIAL, rdn))
}

fn parent(sample: &Sample) -> Path<'_> {
    sample.path.split_last().map_or(&[], |(_, parent)| parent)
}

fn is_named(pattern: &str, rdn: &str) -> bool {
    rdn.split_once('=')
        .is_some_and(|(_, name)| matches_whole(pattern, name))
}

fn is_within(path: Path<'_>, branch: Path<'_>) -> bool {
    shared_length(path, branch) == branch.len()
}

fn shared_length(first: Path<'_>, second: Path<'_>) -> usize {
    let pairs = first.iter().zip(second);
    pairs.take_while(|(a, b)| a.eq_ignore_ascii_case(b)).count()
}

/// The lowest entry that is above all of them.
fn common_start<'a>(paths: &[Path<'a>]) -> Path<'a> {
    let common = paths
        .iter()
        .copied()
        .reduce(|common, path| &common[..shared_length(common, path)]);
    common.unwrap_or_default()
}

fn to_dn(path: Path<'_>) -> String {
    Vec::from_iter(path.iter().rev().map(String::as_str)).join(",")
}
