//! Runs the examples. The near cache's tests are ignored unless `MFU_REDIS_URL` names a Redis server,
//! which must be disposable: they flush it and disconnect its clients.

#[allow(dead_code, reason = "the tests stand in for its main")]
#[path = "../examples/axum_service.rs"]
mod axum_service;
#[allow(dead_code, unused_macros, reason = "shared with other tests, which use more of it")]
#[path = "common/harness.rs"]
mod harness;
#[allow(dead_code, reason = "the tests stand in for its main")]
#[path = "../examples/rayon_memo.rs"]
mod rayon_memo;
#[allow(dead_code, reason = "the tests stand in for its main")]
#[path = "../examples/redis_near_cache.rs"]
mod redis_near_cache;

use std::net::{Ipv4Addr, SocketAddr};
use std::pin::pin;
use std::process::ExitCode;
use std::time::Duration;

use futures::FutureExt;
use futures::future::join_all;
use libtest_mimic::{Arguments, Trial};
use redis::aio::MultiplexedConnection;
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, MutexGuard};

use harness::HOUR;
use rayon_memo::{Memo, longest_chain};
use redis_near_cache::NearCache;

/// The status and body of the response.
async fn request(address: SocketAddr, method_and_path: &str) -> (u16, String) {
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream.write_all(format!("{method_and_path} HTTP/1.0\r\n\r\n").as_bytes()).await.unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).await.unwrap();
    let (head, body) = response.split_once("\r\n\r\n").expect("a head and a body");
    (head.split(' ').nth(1).expect("a status").parse().unwrap(), body.to_owned())
}

async fn stat(address: SocketAddr, name: &str) -> u64 {
    let stats: Value = serde_json::from_str(&request(address, "GET /stats").await.1).unwrap();
    stats[name].as_u64().expect(name)
}

async fn axum_service_queries_its_backend_once() {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum_service::serve(listener, axum_service::new_cache(1 << 20).unwrap()));
    let product = (200, "product 7".to_owned());

    for response in join_all((0..16).map(|_| request(address, "GET /products/7"))).await {
        assert_eq!(response, product);
    }
    assert_eq!(stat(address, "loads").await, 1);
    assert_eq!(stat(address, "hits").await + stat(address, "shared_loads").await, 15);
    assert_eq!(stat(address, "bytes").await, product.1.len() as u64);

    assert_eq!(request(address, "DELETE /products/7").await.0, 204);
    assert_eq!(request(address, "GET /products/7").await, product);
    assert_eq!(stat(address, "loads").await, 2);

    for failures in 1..=2 {
        assert_eq!(request(address, &format!("GET /products/{}", axum_service::PRODUCTS)).await.0, 404);
        assert_eq!(stat(address, "failed_loads").await, failures);
    }
    assert_eq!(stat(address, "entries").await, 1);
    let (_, metrics) = request(address, "GET /metrics").await;
    for line in ["cache_loads_total{cache=\"products\"} 2", "cache_entries{cache=\"products\"} 1"] {
        assert!(metrics.lines().any(|reported| reported == line), "{metrics}");
    }
}

fn rayon_memo_finds_the_longest_chain() {
    let (roomy, cramped) = (Memo::new(100_000), Memo::new(1000));
    for memo in [&roomy, &cramped] {
        assert_eq!(longest_chain(memo, 1000), Some((871, 178)));
    }
    assert!(cramped.stats().evictions > 0);

    let loads = roomy.stats().loads;
    assert_eq!(longest_chain(&roomy, 1000), Some((871, 178)));
    assert_eq!(roomy.stats().loads, loads, "the second search computes nothing");
}

fn redis_url() -> Option<String> {
    std::env::var("MFU_REDIS_URL").ok().filter(|url| !url.is_empty())
}

/// Two near caches, with sole use of a server on which "key" is "old".
struct Replicas {
    reader: NearCache,
    writer: NearCache,
    admin: MultiplexedConnection,
    _turn: MutexGuard<'static, ()>,
}

impl Replicas {
    async fn start() -> Self {
        static SERVER: Mutex<()> = Mutex::const_new(());
        let _turn = SERVER.lock().await;
        let url = redis_url().expect("set MFU_REDIS_URL to a disposable Redis server");
        let patient =
            redis::AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        let client = redis::Client::open(&*url).unwrap();
        let admin = client.get_multiplexed_async_connection_with_config(&patient).await.unwrap();
        let reader = NearCache::connect(&url, HOUR).await.unwrap();
        let writer = NearCache::connect(&url, HOUR).await.unwrap();
        writer.set("key", "old").await.unwrap();
        Self { reader, writer, admin, _turn }
    }

    async fn command(&self, line: &str) {
        let words: Vec<_> = line.split(' ').collect();
        redis::cmd(words[0]).arg(&words[1..]).exec_async(&mut self.admin.clone()).await.unwrap();
    }

    /// A round trip on the reader's connection, after which all earlier traffic on it has been handled.
    async fn catch_up(&self) {
        self.reader.set("unread", "").await.unwrap();
    }

    async fn assert_reads(&self, expected: Option<&str>) {
        assert_eq!(self.reader.get("key").await.unwrap().as_deref(), expected);
    }
}

async fn near_cache_follows_writes() {
    let replicas = Replicas::start().await;
    let Replicas { reader, writer, .. } = &replicas;
    for _ in 0..3 {
        replicas.assert_reads(Some("old")).await;
    }
    let stats = reader.copies().stats();
    assert_eq!((stats.loads, stats.hits), (1, 2));

    assert_eq!(writer.get("key").await.unwrap().as_deref(), Some("old"));
    writer.set("key", "new").await.unwrap();
    assert_eq!(writer.get("key").await.unwrap().as_deref(), Some("new"));
    replicas.catch_up().await;
    replicas.assert_reads(Some("new")).await;

    for (command, expected) in [("DEL key", None), ("SET key back", Some("back")), ("FLUSHALL", None)] {
        replicas.command(command).await;
        replicas.catch_up().await;
        replicas.assert_reads(expected).await;
    }
}

async fn near_cache_drops_overtaken_replies() {
    for (command, expected) in [("SET key new", Some("new")), ("FLUSHALL", None)] {
        let replicas = Replicas::start().await;
        // One poll sends the GET. Its reply then lies unread until the invalidation has arrived.
        let mut overtaken = pin!(replicas.reader.get("key"));
        assert!(overtaken.as_mut().now_or_never().is_none());
        replicas.catch_up().await;
        replicas.command(command).await;
        replicas.catch_up().await;
        assert_eq!(overtaken.await.unwrap().as_deref(), Some("old"), "the GET should precede {command}");
        replicas.assert_reads(expected).await;
    }
}

async fn near_cache_clears_when_disconnected() {
    let replicas = Replicas::start().await;
    let pause = || tokio::time::sleep(Duration::from_millis(5));
    replicas.assert_reads(Some("old")).await;

    replicas.command("CLIENT KILL TYPE normal").await;
    replicas.command("SET key missed").await;
    while !replicas.reader.copies().is_empty() {
        pause().await;
    }
    while replicas.reader.get("key").await.is_err() {
        pause().await;
    }
    replicas.assert_reads(Some("missed")).await;

    // The new connection is tracked too.
    replicas.command("SET key new").await;
    replicas.catch_up().await;
    replicas.assert_reads(Some("new")).await;
}

fn trial(name: &str, test: impl FnOnce() + Send + 'static) -> Trial {
    Trial::test(name, || {
        harness::with_deadline(test);
        Ok(())
    })
}

/// On one thread, so that other tasks run only while the test awaits.
fn async_trial(name: &str, test: impl AsyncFnOnce() + Send + 'static) -> Trial {
    trial(name, || {
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(test())
    })
}

fn main() -> ExitCode {
    let mut trials = vec![
        async_trial("axum_service_queries_its_backend_once", axum_service_queries_its_backend_once),
        trial("rayon_memo_finds_the_longest_chain", rayon_memo_finds_the_longest_chain),
    ];
    let need_redis = [
        async_trial("near_cache_follows_writes", near_cache_follows_writes),
        async_trial("near_cache_drops_overtaken_replies", near_cache_drops_overtaken_replies),
        async_trial("near_cache_clears_when_disconnected", near_cache_clears_when_disconnected),
    ];
    trials.extend(need_redis.map(|trial| trial.with_ignored_flag(redis_url().is_none())));
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}
