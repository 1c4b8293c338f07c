//! Opens a connection, and asks what kind of server it leads to.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};

use redis::aio::MultiplexedConnection;
use redis::io::AsyncDNSResolver;
use redis::{
    AsyncConnectionConfig, Client, ConnectionAddr, ConnectionInfo, PushInfo, RedisFuture, RedisResult, Value,
    cmd, from_redis_value_ref,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Standalone,
    Cluster,
    Sentinel,
}

pub struct Hello {
    pub mode: Mode,
    pub is_replica: bool,
}

/// Every user may send `HELLO`, and a server answers it even when `PING` would get `MISCONF`.
pub async fn hello(redis: &MultiplexedConnection) -> RedisResult<Hello> {
    let fields: HashMap<String, Value> = cmd("HELLO").arg(3).query_async(&mut redis.clone()).await?;
    let field = |name| fields.get(name).and_then(|value| from_redis_value_ref::<String>(value).ok());
    let mode = match field("mode").as_deref() {
        Some("cluster") => Mode::Cluster,
        Some("sentinel") => Mode::Sentinel,
        _ => Mode::Standalone,
    };
    Ok(Hello { mode, is_replica: field("role").as_deref() == Some("replica") })
}

/// A server, with the credentials and the name from the URL that led to it.
#[derive(Clone)]
pub struct Endpoint {
    pub seed: ConnectionInfo,
    pub address: ConnectionAddr,
}

impl Endpoint {
    pub fn of(seed: ConnectionInfo) -> Self {
        Self { address: seed.addr().clone(), seed }
    }

    /// Nodes announce IP addresses, which certificates seldom list. So the URL's name will do as well.
    pub async fn dial(
        &self,
        on_push: impl Fn(PushInfo) + Clone + Send + Sync + 'static,
    ) -> RedisResult<MultiplexedConnection> {
        let config = AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        let config = config.set_push_sender(move |push| {
            on_push(push);
            Ok::<(), ()>(())
        });
        let open = async |info, config| {
            Client::open(info)?.get_multiplexed_async_connection_with_config(&config).await
        };
        let outcome = open(self.seed.clone().set_addr(self.address.clone()), config.clone()).await;
        match (outcome, self.address_behind_name()) {
            (Err(cause), Some(address)) if cause.is_io_error() => {
                open(self.seed.clone(), config.set_dns_resolver(Resolved(address))).await
            }
            (outcome, _) => outcome,
        }
    }

    fn address_behind_name(&self) -> Option<SocketAddr> {
        match (&self.address, self.seed.addr()) {
            (ConnectionAddr::TcpTls { host, port, .. }, ConnectionAddr::TcpTls { host: name, .. })
                if name != host =>
            {
                Some((host.parse::<IpAddr>().ok()?, *port).into())
            }
            _ => None,
        }
    }
}

struct Resolved(SocketAddr);

impl AsyncDNSResolver for Resolved {
    fn resolve<'a, 'b: 'a>(
        &'a self,
        _: &'b str,
        _: u16,
    ) -> RedisFuture<'a, Box<dyn Iterator<Item = SocketAddr> + Send + 'a>> {
        Box::pin(async { Ok(Box::new(std::iter::once(self.0)) as Box<dyn Iterator<Item = _> + Send>) })
    }
}
