//! What a call is for, and the placeholders that follow from that.

/// What a call is for, which decides its defaults and its placeholders.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    List,
    Get,
    Find,
    Detail,
    Create,
    Update,
    Delete,
    Set,
    ListMembers,
    ListGroups,
    /// Lists the items of a `for_each`.
    ListItems,
    /// Adds or removes one member.
    Link,
    SignIn,
}

impl Purpose {
    pub fn writes(self) -> bool {
        matches!(
            self,
            Self::Create | Self::Update | Self::Delete | Self::Set | Self::Link
        )
    }

    pub(super) fn required_placeholders(self) -> &'static [&'static str] {
        match self {
            Self::Get | Self::Detail | Self::ListMembers => &["id"],
            Self::Find => &["value"],
            Self::ListGroups | Self::Link => &["member"],
            Self::List
            | Self::ListItems
            | Self::Create
            | Self::Update
            | Self::Delete
            | Self::Set
            | Self::SignIn => &[],
        }
    }

    /// The records that the call can name by a path, in place of the placeholder for their key.
    pub(super) fn named_records(self) -> &'static [Subject] {
        match self {
            Self::Detail | Self::ListMembers | Self::ListItems => &[Subject::Record],
            Self::ListGroups => &[Subject::Member],
            Self::Link => &[Subject::Record, Subject::Member],
            _ => &[],
        }
    }

    pub(super) fn optional_placeholders(self) -> &'static [&'static str] {
        match self {
            Self::List | Self::Find | Self::ListMembers | Self::ListGroups => {
                &["offset", "limit", "page", "cursor"]
            }
            Self::ListItems => &["id", "offset", "limit", "page", "cursor"],
            Self::Create | Self::Update => &["id", "record"],
            Self::Delete | Self::Link => &["id"],
            Self::Set => &["id", "value"],
            Self::SignIn => &["user", "password"],
            Self::Get | Self::Detail => &[],
        }
    }
}

/// A record that a call is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Record,
    Member,
}

impl Subject {
    /// The placeholder for its key.
    pub fn key_name(self) -> &'static str {
        match self {
            Self::Record => "id",
            Self::Member => "member",
        }
    }

    /// The path in a placeholder such as `{record.desk}`, or in XML `{record/desk}`.
    pub fn path_in(self, placeholder: &str) -> Option<&str> {
        let prefix = match self {
            Self::Record => "record",
            Self::Member => "member",
        };
        placeholder.strip_prefix(prefix)?.strip_prefix(['.', '/'])
    }
}
