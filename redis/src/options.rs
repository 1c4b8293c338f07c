//! A near cache's settings.

use std::fmt;
use std::time::Duration;

use redis::{ConnectionInfo, IntoConnectionInfo, ProtocolVersion};

use crate::error::Error;

/// Longer than any process runs, and short enough to add to an `Instant`.
const LONGEST_PERIOD: Duration = Duration::from_secs(20 * 365 * 86_400);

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
        } else {
            Ok(())
        }
    }

    /// No message repeats the URL, which may hold a password.
    pub(crate) fn connection_info(&self, url: &str) -> Result<ConnectionInfo, Error> {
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
            .finish_non_exhaustive()
    }
}
