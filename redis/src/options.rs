//! A near cache's settings.

use std::fmt;
use std::time::Duration;

use redis::{ConnectionInfo, IntoConnectionInfo, ProtocolVersion, RedisConnectionInfo};

use crate::error::Error;

/// Longer than any process runs, and short enough to add to an `Instant`.
const LONGEST_PERIOD: Duration = Duration::from_secs(20 * 365 * 86_400);

/// The keys of leases begin with it.
pub const LEASE_PREFIX: &str = "sharded-mfu:lease:";

/// What [`get_or_load`](crate::NearCache::get_or_load) does while the server is
/// [unavailable](Error::Unavailable).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum WhenUnavailable {
    /// It fails, which spares the backend.
    #[default]
    Fail,
    /// It runs its loader. Callers still share a load, but nothing keeps its result, so the backend takes all
    /// reads.
    UseLoader,
}

/// The master that Sentinels watch, for [`Options::sentinel`].
#[derive(Clone)]
#[must_use]
pub struct SentinelMaster {
    pub(crate) name: String,
    login: RedisConnectionInfo,
}

impl SentinelMaster {
    /// By its name among the Sentinels. It needs no password, and its database is 0.
    pub fn named(name: impl Into<String>) -> Self {
        Self { name: name.into(), login: RedisConnectionInfo::default().set_protocol(ProtocolVersion::RESP3) }
    }

    /// The user on the master. The URLs give the Sentinels' own.
    pub fn username(self, username: &str) -> Self {
        Self { login: self.login.set_username(username), ..self }
    }

    /// The password on the master.
    pub fn password(self, password: &str) -> Self {
        Self { login: self.login.set_password(password), ..self }
    }

    /// The number of the database.
    pub fn database(self, number: u32) -> Self {
        Self { login: self.login.set_db(number.into()), ..self }
    }

    pub(crate) fn credentials(&self, sentinel: &ConnectionInfo) -> ConnectionInfo {
        sentinel.clone().set_redis_settings(self.login.clone())
    }
}

impl fmt::Debug for SentinelMaster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SentinelMaster").field("name", &self.name).finish_non_exhaustive()
    }
}

/// The settings of a [`NearCache`](crate::NearCache). A limit is required.
///
/// ```
/// use std::time::Duration;
///
/// let options = sharded_mfu_redis::Options::default().max_bytes(64 << 20).max_age(Duration::from_secs(10));
/// ```
#[derive(Clone)]
#[must_use]
pub struct Options {
    pub(crate) max_entries: Option<usize>,
    pub(crate) max_bytes: Option<u64>,
    pub(crate) max_age: Duration,
    pub(crate) heartbeat: Duration,
    pub(crate) timeout: Duration,
    pub(crate) when_unavailable: WhenUnavailable,
    pub(crate) load_lease: Option<Duration>,
    pub(crate) prefixes: Option<Vec<String>>,
    pub(crate) sentinel: Option<SentinelMaster>,
    other_seeds: Vec<String>,
    #[cfg(feature = "tls")]
    certificates: Option<redis::TlsCertificates>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            max_entries: None,
            max_bytes: None,
            max_age: Duration::from_secs(60),
            heartbeat: Duration::from_secs(1),
            timeout: Duration::from_secs(2),
            when_unavailable: WhenUnavailable::default(),
            load_lease: None,
            prefixes: None,
            sentinel: None,
            other_seeds: Vec::new(),
            #[cfg(feature = "tls")]
            certificates: None,
        }
    }
}

impl Options {
    /// The most local copies. That a key is absent is a copy too.
    pub fn max_entries(self, max_entries: usize) -> Self {
        Self { max_entries: Some(max_entries), ..self }
    }

    /// The most that the copies take: each counts its key, its encoded value and about 150 bytes more.
    pub fn max_bytes(self, max_bytes: u64) -> Self {
        Self { max_bytes: Some(max_bytes), ..self }
    }

    /// The longest that a copy is served, which bounds changes that the server never announces. The default
    /// is 60 s.
    pub fn max_age(self, age: Duration) -> Self {
        Self { max_age: age.min(LONGEST_PERIOD), ..self }
    }

    /// How often each server is asked whether it is still there and has its slots. The default is 1 s.
    pub fn heartbeat(self, interval: Duration) -> Self {
        Self { heartbeat: interval.min(LONGEST_PERIOD), ..self }
    }

    /// The longest wait for a connection or for a command, with its redirections. The default is 2 s.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: timeout.min(LONGEST_PERIOD), ..self }
    }

    /// Whether loading calls fail or use their loaders in an outage. By default they fail.
    pub fn when_unavailable(self, choice: WhenUnavailable) -> Self {
        Self { when_unavailable: choice, ..self }
    }

    /// Runs one loader for all replicas that have this option. One takes a lease of this length on the server, and
    /// renews it while it loads. If it dies, the others wait this long at most.
    ///
    /// A `set` or `remove` from any of them keeps a running load's value out, and takes a second round trip.
    pub fn share_loads(self, lease: Duration) -> Self {
        Self { load_lease: Some(lease.min(LONGEST_PERIOD)), ..self }
    }

    /// Has the server announce every change to keys with these prefixes, in place of remembering which keys this
    /// client has read. Other keys get no copies. The prefix `""` covers all.
    #[doc(alias("bcast", "broadcast"))]
    pub fn track_prefixes(self, prefixes: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { prefixes: Some(prefixes.into_iter().map(Into::into).collect()), ..self }
    }

    /// The URLs of more nodes of the Cluster, or of more Sentinels. Any one that answers will do.
    pub fn other_seeds(self, urls: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { other_seeds: urls.into_iter().map(Into::into).collect(), ..self }
    }

    /// Says that the URLs are of Sentinels, and follows the master that they name. It is reached by TLS if the
    /// first of them is.
    pub fn sentinel(self, master: SentinelMaster) -> Self {
        Self { sentinel: Some(master), ..self }
    }

    /// For a `rediss://` URL: a root certificate in place of the system's, or one for the client.
    #[cfg(feature = "tls")]
    pub fn tls_certificates(self, certificates: redis::TlsCertificates) -> Self {
        Self { certificates: Some(certificates), ..self }
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        if self.max_entries.is_none() && self.max_bytes.is_none() {
            Err(Error::config("it has no limit: set `max_entries` or `max_bytes`"))
        } else if self.heartbeat.is_zero() || self.timeout.is_zero() {
            Err(Error::config("`heartbeat` and `timeout` must be above zero"))
        } else if self.load_lease.is_some_and(|lease| lease.as_millis() == 0) {
            Err(Error::config("the lease of `share_loads` must be a millisecond or more"))
        } else if self.prefixes.as_ref().is_some_and(Vec::is_empty) {
            Err(Error::config("`track_prefixes` has none: give \"\" for all keys"))
        } else {
            Ok(())
        }
    }

    fn all_prefixes(&self) -> impl Iterator<Item = &str> {
        let of_leases = self.prefixes.as_ref().and(self.load_lease).map(|_| LEASE_PREFIX);
        self.prefixes.iter().flatten().map(String::as_str).chain(of_leases)
    }

    /// Without those that another covers, which the server would refuse.
    pub(crate) fn broadcast_prefixes(&self) -> impl Iterator<Item = &str> {
        let mut prefixes = Vec::from_iter(self.all_prefixes());
        prefixes.sort_unstable();
        prefixes.dedup_by(|longer, shorter| longer.starts_with(*shorter));
        prefixes.into_iter()
    }

    /// Whether the server announces changes to this key.
    pub(crate) fn tracks(&self, key: &str) -> bool {
        self.prefixes.is_none() || self.all_prefixes().any(|prefix| key.starts_with(prefix))
    }

    pub(crate) fn has_other_seeds(&self) -> bool {
        !self.other_seeds.is_empty()
    }

    pub(crate) fn seeds(&self, url: &str) -> Result<Vec<ConnectionInfo>, Error> {
        [url]
            .into_iter()
            .chain(self.other_seeds.iter().map(String::as_str))
            .map(|url| self.connection_info(url))
            .collect()
    }

    /// No message repeats the URL, which may hold a password.
    fn connection_info(&self, url: &str) -> Result<ConnectionInfo, Error> {
        let info = url.into_connection_info().map_err(|cause| {
            Error::config(format!(
                "the URL must be like redis://:password@host:6379/0, rediss://host or unix:///path ({cause})"
            ))
        })?;
        // Only RESP3 carries invalidations on the connection that carries the replies, and so in order with
        // them.
        let settings = info.redis_settings().clone().set_protocol(ProtocolVersion::RESP3);
        let info = info.set_redis_settings(settings);
        #[cfg(feature = "tls")]
        let info = self.with_tls(info)?;
        Ok(info)
    }

    #[cfg(feature = "tls")]
    fn with_tls(&self, info: ConnectionInfo) -> Result<ConnectionInfo, Error> {
        if matches!(info.addr(), redis::ConnectionAddr::TcpTls { .. }) {
            // rustls panics if a program links two providers and has chosen none. One that it has chosen stays.
            #[allow(deprecated, reason = "the other provider takes minutes to build")]
            let _ = rustls::crypto::ring::default_provider().install_default();
        }
        let Some(certificates) = self.certificates.clone() else { return Ok(info) };
        match redis::Client::build_with_tls(info, certificates) {
            Ok(client) => Ok(client.get_connection_info().clone()),
            Err(cause) => Err(Error::config(format!("the TLS certificates cannot be used: {cause}"))),
        }
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("max_entries", &self.max_entries)
            .field("max_bytes", &self.max_bytes)
            .field("max_age", &self.max_age)
            .field("heartbeat", &self.heartbeat)
            .field("timeout", &self.timeout)
            .field("when_unavailable", &self.when_unavailable)
            .field("share_loads", &self.load_lease)
            .field("track_prefixes", &self.prefixes)
            .field("sentinel", &self.sentinel)
            .finish_non_exhaustive()
    }
}
