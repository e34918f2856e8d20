//! Tries each command that the gateway uses, so that a server which refuses one is told from an outage.

use redis::{ErrorKind, RedisError, ServerErrorKind};

use super::address::Address;
use super::connection::Connection;
use super::{HEARTBEAT_KEY, HEARTBEAT_KEY_TTL_MS};

/// The commands that the scripts of the rate limit and of leases call. An ACL applies to those too.
const TRIAL_SCRIPT: &str = "\
redis.call('TIME')
redis.call('GET', KEYS[1])
redis.call('DEL', KEYS[1])
redis.call('SET', KEYS[1], 1, 'PX', ARGV[1])";

/// Why Redis cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Outage(RedisError),
    /// It lasts until someone changes the URL or the server's settings.
    #[error(
        "Redis refuses the gateway ({0}); it needs a valid password and the ACL `~scimgate:* +get \
         +mget +set +setex +psetex +del +eval +time`, with `+select` for a database other than 0, \
         and `+ping +cluster|slots +asking` in a cluster"
    )]
    Setup(RedisError),
}

impl From<RedisError> for Failure {
    fn from(error: RedisError) -> Self {
        match error.kind() {
            ErrorKind::AuthenticationFailed | ErrorKind::Server(ServerErrorKind::NoPerm) => {
                Self::Setup(error)
            }
            _ if error.code() == Some("NOAUTH") => Self::Setup(error),
            _ => Self::Outage(error),
        }
    }
}

/// Connects, and fails unless every command that the gateway uses works.
pub async fn open_checked(address: &Address) -> Result<Connection, Failure> {
    let connection = Connection::open(address).await?;

    let mut commands = redis::pipe();
    commands.pset_ex(HEARTBEAT_KEY, 1, HEARTBEAT_KEY_TTL_MS);
    commands.set_ex(HEARTBEAT_KEY, 1, HEARTBEAT_KEY_TTL_MS / 1000);
    commands.cmd("MGET").arg(HEARTBEAT_KEY);
    commands.cmd("EVAL").arg(TRIAL_SCRIPT);
    commands.arg(1).arg(HEARTBEAT_KEY).arg(HEARTBEAT_KEY_TTL_MS);

    match connection.run(&commands).await {
        Ok(_) => Ok(connection),
        // A plain `ERR` is the answer to a disabled command, and to one that is refused in a script.
        Err(error) if error.kind() == ErrorKind::Server(ServerErrorKind::ResponseError) => {
            Err(Failure::Setup(error))
        }
        Err(error) => Err(error.into()),
    }
}
