//! LDAP result codes as causes that someone can act on.

use ldap3::LdapResult;

use super::active_directory;
use super::dn::Dn;
use crate::backend::{Error, ErrorKind};

pub const NO_SUCH_VALUE: u32 = 16;
pub const VALUE_EXISTS: u32 = 20;
pub const NO_SUCH_ENTRY: u32 = 32;
pub const OBJECT_CLASS_VIOLATION: u32 = 65;
pub const ENTRY_EXISTS: u32 = 68;

#[derive(Debug, Clone, Default)]
pub struct Outcome {
    pub code: u32,
    /// The server's own words.
    pub text: String,
}

impl From<LdapResult> for Outcome {
    fn from(result: LdapResult) -> Self {
        Self {
            code: result.rc,
            text: result.text.trim_end_matches(['\0', '\n']).to_owned(),
        }
    }
}

fn misconfigured(what: &str) -> ErrorKind {
    ErrorKind::Misconfigured(what.to_owned())
}

impl Outcome {
    /// Busy, or shutting down.
    pub fn is_outage(&self) -> bool {
        matches!(self.code, 51 | 52)
    }

    /// There is no such entry, or the service account may not know.
    pub fn is_hidden(&self) -> bool {
        matches!(self.code, NO_SUCH_ENTRY | 50)
    }

    /// OpenLDAP's database holds about 240 bytes of an entry's own name, and past that says only "other".
    pub fn is_name_too_long(&self, dn: &str) -> bool {
        self.code == 80
            && Dn::parse(dn)
                .is_some_and(|dn| dn.rdn().is_some_and(|rdn| rdn.to_string().len() > 160))
    }

    pub fn says(&self, words: &str) -> bool {
        self.text.to_ascii_lowercase().contains(words)
    }

    /// A link that was to be added is there, or one that was to go is not.
    pub fn is_stale_link(&self) -> bool {
        matches!(self.code, NO_SUCH_VALUE | VALUE_EXISTS) || active_directory::is_stale_link(self)
    }

    pub fn of_bind(self) -> Error {
        self.as_error(misconfigured(match self.code {
            49 => active_directory::bind_problem(&self)
                .unwrap_or("the directory refused `bind_dn` and `password`"),
            8 | 13 => "the directory demands TLS; use `ldaps://` or `starttls`",
            34 => "`bind_dn` is not a DN",
            _ => "the directory refused the bind",
        }))
    }

    pub fn of_search(self, base: &str) -> Result<(), Error> {
        let fault = match self.code {
            0 => return Ok(()),
            4 | 11 => misconfigured(
                "the directory's size limit cut a search short; lift it for paged searches of the service account \
                 (in OpenLDAP, `limits dn.exact=... size.prtotal=unlimited`)",
            ),
            3 => misconfigured(
                "the directory's time limit cut a search short; raise it, or index the attributes that are searched",
            ),
            NO_SUCH_ENTRY => ErrorKind::Misconfigured(format!(
                "`{base}` does not exist, or the service account may not read it"
            )),
            _ => self.general_fault(),
        };
        Err(self.as_error(fault))
    }

    /// For a write.
    pub fn or_failure(self) -> Result<(), Error> {
        let refused = |why: &str| ErrorKind::Refused(why.to_owned());
        let fault = match self.code {
            0 => return Ok(()),
            _ if let Some(fault) = active_directory::fault(&self) => fault,
            NO_SUCH_ENTRY => ErrorKind::NotFound,
            ENTRY_EXISTS => ErrorKind::Duplicate,
            19 if self.says("unique") => ErrorKind::Duplicate,
            19 if self.says("password") => refused("does not meet the directory's password policy"),
            19 => refused("breaks a constraint of the directory"),
            VALUE_EXISTS => refused("is given twice, as the directory compares values"),
            NO_SUCH_VALUE => ErrorKind::Contended,
            21 | 34 => refused("does not have the form that the directory demands"),
            OBJECT_CLASS_VIOLATION if self.says("not allowed") => misconfigured(
                "the mapping writes an attribute that its `object_classes` do not allow",
            ),
            64 | OBJECT_CLASS_VIOLATION => refused("is required by the directory"),
            66 => ErrorKind::InUse,
            53 if self.says("read-only") || self.says("shadow") || self.says("restricted") => {
                misconfigured("the directory is a read-only replica")
            }
            53 | 67 | 69 => refused("is one that the directory is unwilling to store"),
            _ => self.general_fault(),
        };
        Err(self.as_error(fault))
    }

    fn general_fault(&self) -> ErrorKind {
        match self.code {
            10 => misconfigured(
                "the directory refers to another server, and referrals are not followed; check `url` and `base_dn`",
            ),
            8 | 13 => {
                misconfigured("the directory demands TLS for this; use `ldaps://` or `starttls`")
            }
            50 => misconfigured("the service account lacks the right to do this"),
            17 => misconfigured("the mapping names an attribute that the directory does not have"),
            _ => ErrorKind::Unavailable,
        }
    }

    fn as_error(&self, fault: ErrorKind) -> Error {
        fault.with_cause(format!("LDAP result {}: {}", self.code, self.text))
    }
}
