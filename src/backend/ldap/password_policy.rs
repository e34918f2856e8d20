//! Checks, for `check --live`, that the password policy in force honours an account's lock.
//!
//! OpenLDAP ignores the lock unless an entry's policy has `pwdLockout: TRUE`. The default policy is
//! named in the server's configuration, which a service account cannot read. So this asks the
//! server whether existing accounts could bind, with the account usability control. The server
//! answers only for an entry that has both a password and a policy.

use ldap3::Scope;

use super::account_lock::{LOCK_ATTRIBUTE, PERMANENT_LOCK};
use super::connections::LdapConnections;
use super::filter::{any, equals, present};
use super::model::Branch;
use super::protocol::{Entry, Search};
use crate::backend::{Error, ErrorKind};

const LOCKOUT: &str = "pwdLockout";
/// Names an entry's own policy, which applies instead of the default.
const OWN_POLICY: &str = "pwdPolicySubentry";
const HAS_PASSWORD: &str = "(userPassword=*)";

pub struct LockoutCheck<'a> {
    pub connections: &'a mut LdapConnections,
    pub base_dn: &'a str,
    /// Where the users are.
    pub branch: &'a Branch,
}

impl LockoutCheck<'_> {
    /// Why a disabled user may still be able to bind, or `None` if the lock works.
    pub async fn problem(&mut self) -> Result<Option<String>, Error> {
        let locked = equals(LOCK_ATTRIBUTE, PERMANENT_LOCK);
        let locked_users = self.users(&locked).await?;
        if let Some(user) = locked_users.iter().find(|it| it.can_bind == Some(true)) {
            return Ok(Some(format!(
                "`{}` is disabled and can still bind; set `pwdLockout: TRUE` in its password policy",
                user.dn
            )));
        }

        let policies = self.entries("(objectClass=pwdPolicy)").await?;
        let (with_lockout, without_lockout): (Vec<Entry>, Vec<Entry>) = policies
            .into_iter()
            .partition(|policy| policy.first_text(LOCKOUT) == Some("TRUE"));
        if let Some(problem) = self.own_policy_problem(&with_lockout).await? {
            return Ok(Some(problem));
        }

        let proves_default =
            |user: &Entry| user.can_bind == Some(false) && user.values(OWN_POLICY).is_empty();
        if locked_users.iter().any(proves_default) {
            return Ok(None);
        }
        self.default_policy_problem(&with_lockout, &without_lockout)
            .await
    }

    async fn own_policy_problem(
        &mut self,
        with_lockout: &[Entry],
    ) -> Result<Option<String>, Error> {
        let has_lockout = any(with_lockout.iter().map(|it| equals(OWN_POLICY, &it.dn)));
        let filter = format!("{}(!{has_lockout})", present(OWN_POLICY));
        let users = self.users(&filter).await?;

        Ok(users.first().map(|user| {
            format!(
                "`{}` has the password policy `{}`, in which no `pwdLockout: TRUE` can be seen; \
                 without that, a disabled user can still bind",
                user.dn,
                user.first_text(OWN_POLICY).unwrap_or_default()
            )
        }))
    }

    /// With no locked user to ask about, the default is safe only if there is one, and every policy
    /// that it could be has a lockout.
    async fn default_policy_problem(
        &mut self,
        with_lockout: &[Entry],
        without_lockout: &[Entry],
    ) -> Result<Option<String>, Error> {
        if with_lockout.is_empty() {
            let problem = "no password policy with `pwdLockout: TRUE` can be seen; without one, a \
                           disabled user can still bind";
            return Ok(Some(problem.to_owned()));
        }
        if let Some(policy) = without_lockout.first() {
            return Ok(Some(format!(
                "the password policy `{}` has no `pwdLockout: TRUE`; if it is the server's \
                 `ppolicy_default`, a disabled user can still bind",
                policy.dn
            )));
        }

        let filter = format!("{HAS_PASSWORD}(!{})", present(OWN_POLICY));
        let mut accounts = self.users(&filter).await?;
        if accounts.is_empty() {
            accounts = self.entries(&format!("(&{filter})")).await?;
        }
        if accounts.iter().any(|account| account.can_bind.is_some()) {
            return Ok(None);
        }
        let problem = "no default password policy can be seen to apply; without a \
                       `ppolicy_default` that has `pwdLockout: TRUE`, a disabled user can still bind";
        Ok(Some(problem.to_owned()))
    }

    /// Some of the users that match.
    async fn users(&mut self, filter: &str) -> Result<Vec<Entry>, Error> {
        let search = self.branch.search(filter, vec![OWN_POLICY.to_owned()]);
        self.sample(search).await
    }

    /// Some of the entries under `base_dn` that match.
    async fn entries(&mut self, filter: &str) -> Result<Vec<Entry>, Error> {
        let search = Search::new(self.base_dn, Scope::Subtree, filter.to_owned(), &[LOCKOUT]);
        self.sample(search).await
    }

    /// A search that the service account may not make finds nothing.
    async fn sample(&mut self, mut search: Search) -> Result<Vec<Entry>, Error> {
        search.asks_usability = true;
        match self.connections.sample(&search).await {
            Err(error) if matches!(error.kind, ErrorKind::Misconfigured(_)) => Ok(Vec::new()),
            result => result,
        }
    }
}
