//! A standalone server, or the way to it, fails.

use std::net::Ipv4Addr;
use std::path::PathBuf;

use sharded_mfu_redis::{Error, LoadError, NearCache, WhenUnavailable};
use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::time::sleep;

use crate::server::{Server, pause};
use crate::traffic::{BOUND, Traffic, connect, watchful};
use crate::{is_copied, patient};

pub async fn three_replicas_keep_the_bound_as_the_server_is_paused_killed_and_restarted(program: PathBuf) {
    // Acknowledged writes outlive the process.
    let mut server = Server::start(&program, "appendonly yes\nappendfsync no").await;
    let mut traffic = Traffic::start(&server.url()).await;
    server.freeze();
    sleep(2 * BOUND).await;
    server.thaw();
    traffic.flows().await;
    server.kill();
    sleep(BOUND).await;
    server.restart().await;
    traffic.flows().await;
    traffic.finish().await;
}

/// A proxy that keeps its connections open, and forwards only while the switch is on.
pub async fn proxy(port: u16) -> (String, watch::Sender<bool>) {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let (url, (switch, is_on)) =
        (format!("redis://{}", listener.local_addr().unwrap()), watch::channel(true));
    tokio::spawn(async move {
        while let Ok((mut client, _)) = listener.accept().await {
            let mut is_on = is_on.clone();
            tokio::spawn(async move {
                let mut server = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await.unwrap();
                tokio::select! {
                    biased;
                    () = async { _ = is_on.wait_for(|&is_on| !is_on).await } => std::future::pending().await,
                    _ = copy_bidirectional(&mut client, &mut server) => {}
                }
            });
        }
    });
    (url, switch)
}

pub async fn a_silent_network_ends_the_copies(program: PathBuf) {
    let server = Server::start(&program, "").await;
    let (url, switch) = proxy(server.port).await;
    let cache = connect(&url, watchful()).await;
    server.run("SET key 1").await;
    is_copied(&cache, "key", Some(1)).await;
    switch.send(false).unwrap();
    server.run("SET key 2").await;
    sleep(BOUND).await;
    assert!(matches!(cache.get("key").await, Err(Error::Unavailable { .. })));
    switch.send(true).unwrap();
    is_copied(&cache, "key", Some(2)).await;
}

pub async fn a_closed_connection_ends_the_copies_and_the_next_is_tracked(program: PathBuf) {
    let server = Server::start(&program, "").await;
    let cache = NearCache::connect_with(&server.url(), patient()).await.unwrap();
    is_copied(&cache, "key", None).await;
    server.run("CLIENT KILL TYPE normal").await;
    server.run("SET key 1").await;
    while cache.stats().copies > 0 {
        pause().await;
    }
    is_copied(&cache, "key", Some(1)).await;
    server.run("SET key 2").await;
    is_copied(&cache, "key", Some(2)).await;
}

pub async fn an_outage_fails_loads_or_lets_them_through(program: PathBuf) {
    let mut server = Server::start(&program, "").await;
    let failing = connect(&server.url(), patient()).await;
    let loading = connect(&server.url(), patient().when_unavailable(WhenUnavailable::UseLoader)).await;
    let load = async |value| Ok::<u64, ()>(value);
    server.kill();
    let outcome = failing.get_or_load("key", None, load(1)).await;
    assert!(matches!(outcome, Err(LoadError::Redis(Error::Unavailable { .. }))));
    for value in [1, 2] {
        assert_eq!(
            loading.get_or_load("key", None, load(value)).await.unwrap(),
            value,
            "nothing may be kept"
        );
    }
    server.restart().await;
    is_copied(&loading, "key", None).await;
    assert_eq!(loading.get_or_load("key", None, load(3)).await.unwrap(), 3);
    is_copied(&failing, "key", Some(3)).await;
}
