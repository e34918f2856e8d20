//! Deletes an entry that has children, such as a user with ActiveSync devices in Active Directory.

use super::protocol::{Operation, TREE_DELETE_OID};
use super::schema::read_root_dse;
use super::session::LdapSession;
use super::status::code;
use crate::backend::Error;

/// A domain controller deletes a large tree in parts, and wants the request again for each.
const MAX_REQUESTS: usize = 100;

impl LdapSession {
    /// `refusal` is the answer to a plain delete. It stands, with the reason added, if the tenant or
    /// the server does not allow a tree delete.
    pub async fn delete_subtree(&mut self, dn: &str, refusal: Error) -> Result<(), Error> {
        let refused = |reason: &str| Error {
            cause: format!("{refusal}; {reason}"),
            ..refusal.clone()
        };

        let connections = &mut self.reader.connections;
        let root = read_root_dse(connections, &["supportedControl"]).await?;
        let mut controls = root.texts("supportedControl");
        if !controls.any(|oid| oid == TREE_DELETE_OID) {
            return Err(refused("the server has no tree delete"));
        }
        if !connections.may_delete_subtrees() {
            return Err(refused("`delete_subtrees` would delete its children too"));
        }

        for _ in 0..MAX_REQUESTS {
            let status = self.send(&Operation::delete_subtree(dn)).await?;
            match status.code {
                code::ADMIN_LIMIT_EXCEEDED => {}
                code::INSUFFICIENT_ACCESS_RIGHTS => {
                    return Err(refused(
                        "the service account lacks the right Delete subtree",
                    ));
                }
                _ => return status.check_write(),
            }
        }
        Err(refused("the tree delete did not finish"))
    }
}
