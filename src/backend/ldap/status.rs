//! Turns LDAP result codes into errors that someone can act on.

use ldap3::LdapResult;

use super::active_directory;
use super::dn::Dn;
use crate::backend::{Error, ErrorKind};
use crate::text::redact::withhold_if_secret;

/// Result codes, with their names in RFC 4511 Appendix A.
pub mod code {
    pub const SUCCESS: u32 = 0;
    pub const TIME_LIMIT_EXCEEDED: u32 = 3;
    pub const SIZE_LIMIT_EXCEEDED: u32 = 4;
    pub const STRONGER_AUTH_REQUIRED: u32 = 8;
    pub const REFERRAL: u32 = 10;
    pub const ADMIN_LIMIT_EXCEEDED: u32 = 11;
    pub const CONFIDENTIALITY_REQUIRED: u32 = 13;
    pub const NO_SUCH_ATTRIBUTE: u32 = 16;
    pub const UNDEFINED_ATTRIBUTE_TYPE: u32 = 17;
    pub const CONSTRAINT_VIOLATION: u32 = 19;
    pub const ATTRIBUTE_OR_VALUE_EXISTS: u32 = 20;
    pub const INVALID_ATTRIBUTE_SYNTAX: u32 = 21;
    pub const NO_SUCH_OBJECT: u32 = 32;
    pub const INVALID_DN_SYNTAX: u32 = 34;
    pub const INVALID_CREDENTIALS: u32 = 49;
    pub const INSUFFICIENT_ACCESS_RIGHTS: u32 = 50;
    pub const BUSY: u32 = 51;
    pub const UNAVAILABLE: u32 = 52;
    pub const UNWILLING_TO_PERFORM: u32 = 53;
    pub const NAMING_VIOLATION: u32 = 64;
    pub const OBJECT_CLASS_VIOLATION: u32 = 65;
    pub const NOT_ALLOWED_ON_NON_LEAF: u32 = 66;
    pub const NOT_ALLOWED_ON_RDN: u32 = 67;
    pub const ENTRY_ALREADY_EXISTS: u32 = 68;
    pub const OBJECT_CLASS_MODS_PROHIBITED: u32 = 69;
    pub const OTHER: u32 = 80;
}

/// An RDN of more bytes than this may be too long for OpenLDAP.
const LONG_RDN: usize = 160;

/// The result of an LDAP request.
#[derive(Clone)]
pub struct LdapStatus {
    pub code: u32,
    /// The server's diagnostic message. It may quote a secret, so errors use `loggable_message`.
    pub message: String,
    /// For a DN that does not exist, the nearest entry above it that does.
    matched_dn: String,
    secrets: Vec<String>,
}

impl From<&LdapResult> for LdapStatus {
    fn from(result: &LdapResult) -> Self {
        Self {
            code: result.rc,
            message: result.text.trim_end_matches(['\0', '\n']).to_owned(),
            matched_dn: result.matched.clone(),
            secrets: Vec::new(),
        }
    }
}

impl LdapStatus {
    /// Keeps these values out of any error that is made from the status.
    pub fn hiding(self, secrets: Vec<String>) -> Self {
        Self { secrets, ..self }
    }

    pub fn loggable_message(&self) -> String {
        withhold_if_secret(&self.message, &self.secrets).to_owned()
    }

    pub fn is_success(&self) -> bool {
        self.code == code::SUCCESS
    }

    /// The server is busy, or shutting down.
    pub fn is_outage(&self) -> bool {
        matches!(self.code, code::BUSY | code::UNAVAILABLE)
    }

    /// There is no such entry. OpenLDAP gives the same code for a hidden one, but no matched DN.
    pub fn is_missing(&self) -> bool {
        self.code == code::NO_SUCH_OBJECT && !self.matched_dn.is_empty()
    }

    /// There is no such entry, or the service account may not see it.
    pub fn is_missing_or_hidden(&self) -> bool {
        matches!(
            self.code,
            code::NO_SUCH_OBJECT | code::INSUFFICIENT_ACCESS_RIGHTS
        )
    }

    /// OpenLDAP's database holds about 240 bytes of an RDN, and past that reports only `other`.
    pub fn is_rdn_too_long(&self, dn: &str) -> bool {
        if self.code != code::OTHER {
            return false;
        }
        let dn = Dn::parse(dn).unwrap_or_default();
        dn.rdn().is_some_and(|rdn| rdn.to_string().len() > LONG_RDN)
    }

    /// Whether the server's message contains this lower-case text. Several causes share one result
    /// code, and the message is all that tells them apart.
    pub fn mentions(&self, text: &str) -> bool {
        self.message.to_ascii_lowercase().contains(text)
    }

    /// The link to add is already there, or the link to remove is not.
    pub fn is_stale_link(&self) -> bool {
        matches!(
            self.code,
            code::NO_SUCH_ATTRIBUTE | code::ATTRIBUTE_OR_VALUE_EXISTS
        ) || active_directory::is_stale_link(self)
    }

    pub fn bind_error(&self) -> Error {
        let problem = match self.code {
            code::INVALID_CREDENTIALS => active_directory::bind_problem(self)
                .unwrap_or("the directory refused `bind_dn` and `password`"),
            code::STRONGER_AUTH_REQUIRED | code::CONFIDENTIALITY_REQUIRED => {
                "the directory demands TLS; use `ldaps://` or `starttls`"
            }
            code::INVALID_DN_SYNTAX => "`bind_dn` is not a DN",
            _ => "the directory refused the bind",
        };
        self.to_error(misconfigured(problem))
    }

    pub fn check_search(&self, base: &str) -> Result<(), Error> {
        let kind = match self.code {
            code::SUCCESS => return Ok(()),
            code::SIZE_LIMIT_EXCEEDED | code::ADMIN_LIMIT_EXCEEDED => misconfigured(
                "the directory's size limit cut a search short; lift it for paged searches of the \
                 service account (in OpenLDAP, `limits dn.exact=... size.prtotal=unlimited`; in 389, \
                 `nsSizeLimit` and `nsLookThroughLimit`)",
            ),
            code::TIME_LIMIT_EXCEEDED => misconfigured(
                "the directory's time limit cut a search short; raise it, or index the attributes \
                 that are searched",
            ),
            code::NO_SUCH_OBJECT => ErrorKind::Misconfigured(format!(
                "`{base}` does not exist, or the service account may not read it"
            )),
            _ => self.general_error_kind(),
        };
        Err(self.to_error(kind))
    }

    pub fn check_write(&self) -> Result<(), Error> {
        if self.is_success() {
            return Ok(());
        }
        let kind = active_directory::error_kind(self).unwrap_or_else(|| self.write_error_kind());
        Err(self.to_error(kind))
    }

    fn write_error_kind(&self) -> ErrorKind {
        match self.code {
            code::NO_SUCH_OBJECT => ErrorKind::NotFound,
            code::ENTRY_ALREADY_EXISTS => ErrorKind::Duplicate,
            code::CONSTRAINT_VIOLATION
                if self.mentions("unique") || self.mentions("same attribute value") =>
            {
                ErrorKind::Duplicate
            }
            code::CONSTRAINT_VIOLATION if self.mentions("7-bit") => {
                refused("has characters beyond ASCII, which the directory refuses there")
            }
            code::CONSTRAINT_VIOLATION if self.mentions("password") => {
                refused("does not meet the directory's password policy")
            }
            code::CONSTRAINT_VIOLATION => refused("breaks a constraint of the directory"),
            code::ATTRIBUTE_OR_VALUE_EXISTS => {
                refused("is given twice, as the directory compares values")
            }
            code::NO_SUCH_ATTRIBUTE => ErrorKind::Contended,
            code::INVALID_ATTRIBUTE_SYNTAX | code::INVALID_DN_SYNTAX => {
                refused("does not have the form that the directory demands")
            }
            code::OBJECT_CLASS_VIOLATION if self.mentions("not allowed") => misconfigured(
                "the mapping writes an attribute that its `object_classes` do not allow",
            ),
            code::NAMING_VIOLATION | code::OBJECT_CLASS_VIOLATION => {
                refused("is required by the directory")
            }
            code::NOT_ALLOWED_ON_NON_LEAF => ErrorKind::InUse,
            code::UNWILLING_TO_PERFORM if self.mentions_read_only() => {
                misconfigured("the directory is a read-only replica")
            }
            code::UNWILLING_TO_PERFORM
            | code::NOT_ALLOWED_ON_RDN
            | code::OBJECT_CLASS_MODS_PROHIBITED => {
                refused("is one that the directory is unwilling to store")
            }
            _ => self.general_error_kind(),
        }
    }

    fn mentions_read_only(&self) -> bool {
        self.mentions("read-only") || self.mentions("shadow") || self.mentions("restricted")
    }

    /// The codes that mean the same for a search and for a write.
    fn general_error_kind(&self) -> ErrorKind {
        match self.code {
            code::REFERRAL => misconfigured(
                "the directory refers to another server, and referrals are not followed; check \
                 `url` and `base_dn`",
            ),
            code::STRONGER_AUTH_REQUIRED | code::CONFIDENTIALITY_REQUIRED => {
                misconfigured("the directory demands TLS for this; use `ldaps://` or `starttls`")
            }
            code::INSUFFICIENT_ACCESS_RIGHTS => {
                misconfigured("the service account lacks the right to do this")
            }
            code::UNDEFINED_ATTRIBUTE_TYPE => {
                misconfigured("the mapping names an attribute that the directory does not have")
            }
            _ => ErrorKind::Unavailable,
        }
    }

    fn to_error(&self, kind: ErrorKind) -> Error {
        let message = self.loggable_message();
        kind.with_cause(format!("LDAP result {}: {message}", self.code))
    }
}

fn misconfigured(problem: &str) -> ErrorKind {
    ErrorKind::Misconfigured(problem.to_owned())
}

/// `reason` completes "The value ...".
pub fn refused(reason: &str) -> ErrorKind {
    ErrorKind::Refused(reason.to_owned())
}
