//! Finds the groups beside the users, and drafts the resource type `Group`.

use indexmap::IndexSet;

use super::api::Api;
use super::collection::Collection;
use super::members::MemberSearch;
use super::section::Section;
use super::writes::Writes;
use super::{get, identity};
use crate::onboarding::scaffold::vocabulary::matches_whole;
use crate::onboarding::scaffold::{Ask, Line, Remarks, rule};

const USUAL_NAMES: [&str; 3] = ["group", "team", "role"];
const DOCUMENTED_NAMES: &str = "(user)?(group|team|role)s?";

pub struct GroupDraft {
    pub section: Section,
    /// False if members cannot be both read and written. The section is then a comment, because
    /// a user could not be deleted who is in a group that they cannot be taken out of.
    pub is_usable: bool,
}

/// The first collection whose members can be managed, or else the first that was found.
pub async fn draft(
    api: &Api<'_>,
    users: &Collection,
    user_writes: &Writes,
    ask: Ask,
    remarks: &mut Remarks,
) -> Option<GroupDraft> {
    let mut best = None;
    for path in paths(api, &users.path) {
        let Some(answer) = api.prober.success(&api.url(&path)?).await else {
            continue;
        };
        let Ok(groups) =
            Collection::survey(api, &path, answer, Some(&users.listing.list.paging)).await
        else {
            remarks.notes.push(format!("{path} lists nothing to learn from. If it is for groups, make one with a member, and run `init` again."));
            continue;
        };
        let search = MemberSearch {
            api,
            users,
            user_writes,
            groups: &groups,
        };
        let mut own_remarks = Remarks::default();
        match draft_section(&search, ask, &mut own_remarks).await {
            Some(draft) if draft.is_usable => {
                best = Some((draft, own_remarks));
                break;
            }
            Some(draft) if best.is_none() => best = Some((draft, own_remarks)),
            _ => {}
        }
    }

    let Some((draft, own_remarks)) = best else {
        remarks
            .notes
            .push("No groups were found, so the draft has none.".to_owned());
        if let Some(path) = nested_path(api, &users.path) {
            remarks.undecided.push(format!(
                "Whether {path} lists the groups. If so, write `Group` by hand, with the one parent in its paths; see docs/http.md."
            ));
        }
        return None;
    };
    remarks.notes.extend(own_remarks.notes);
    remarks.undecided.extend(own_remarks.undecided);
    Some(draft)
}

/// A documented collection of groups that belongs to another record, such as an organisation.
fn nested_path(api: &Api<'_>, users_path: &str) -> Option<String> {
    let users = get::stem(users_path).rsplit('/').next()?;
    api.operations.iter().find_map(|operation| {
        let (parent, name) = operation.path.split_once("/{id}/")?;
        let is_list = operation.method == "GET" && matches_whole(DOCUMENTED_NAMES, name);
        let parameter = &operation.first_parameter;
        (is_list && !parent.ends_with(users)).then(|| format!("{parent}/{{{parameter}}}/{name}"))
    })
}

/// The documented collections of groups, and then the usual ones, spelled like that of the users.
fn paths(api: &Api<'_>, users_path: &str) -> IndexSet<String> {
    let mut paths = IndexSet::new();
    let stem = get::stem(users_path);
    let (folder, _) = stem.rsplit_once('/').unwrap_or_default();
    for (name, operation) in [folder, ""]
        .into_iter()
        .flat_map(|it| api.operations_below(it))
    {
        if operation.method == "GET" && matches_whole(DOCUMENTED_NAMES, name) {
            paths.insert(operation.path.clone());
        }
    }
    let ending = &users_path[stem.len()..];
    let plurals = if stem.ends_with("user") {
        ["", "s"]
    } else {
        ["s", ""]
    };
    for name in USUAL_NAMES {
        paths.extend(plurals.map(|plural| format!("{folder}/{name}{plural}{ending}")));
    }
    paths.shift_remove(users_path);
    // Roles come last, since they are often the application's own and cannot be made.
    paths.sort_by_key(|path| path.contains("role"));
    paths
}

async fn draft_section(
    search: &MemberSearch<'_>,
    ask: Ask,
    remarks: &mut Remarks,
) -> Option<GroupDraft> {
    let MemberSearch { api, groups, .. } = *search;
    let fields = groups.fields();
    let name = identity::group_name(&fields)?;
    let mut writes = Writes::draft(api, groups, name, ask);
    let members = search.run(&writes).await;

    let mut rules = vec![Line::guess(
        rule("displayName", name, ""),
        "by its name, and it is unique",
    )];
    rules.push(Line::new(rule(
        "members",
        &members.field,
        "refers_to: User",
    )));
    let mut mapped = vec![name];
    if members.links.is_empty() {
        mapped.extend(members.field.split('[').next());
    }
    rules.extend(writes.complete_create(&mapped, &groups.key));

    let mut calls = groups.read_calls(api, name, &mapped, remarks).await;
    calls.extend(writes.lines("groups", remarks));
    if !members.links.is_empty() {
        calls.push(Line::new("links:"));
        calls.push(Line::new("  members:"));
        calls.extend(members.links);
    }
    if let Some(doubt) = &members.doubt {
        remarks.undecided.push(format!(
            "How the members of {} are paged: {doubt}. A member whom that call misses is never removed.",
            groups.path
        ));
    }
    if let Some(obstacle) = &members.obstacle {
        remarks.undecided = vec![format!(
            "The members of {}: {obstacle}. Until then `Group` is a comment, and no group is served.",
            groups.path
        )];
    }

    let is_unmapped = |field: &&String| **field != groups.key && *field != name;
    let section = Section {
        name: "Group",
        calls,
        id: groups.id_line(),
        rules,
        unmapped: fields.keys().filter(is_unmapped).cloned().collect(),
    };
    Some(GroupDraft {
        section,
        is_usable: members.obstacle.is_none(),
    })
}
