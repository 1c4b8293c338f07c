//! Runs the examples.

#[allow(dead_code, reason = "the tests stand in for its main")]
#[path = "../examples/axum_service.rs"]
mod axum_service;
#[allow(dead_code, unused_macros, reason = "shared with other tests, which use more of it")]
#[path = "common/harness.rs"]
mod harness;
#[allow(dead_code, reason = "the tests stand in for its main")]
#[path = "../examples/rayon_memo.rs"]
mod rayon_memo;

use std::net::{Ipv4Addr, SocketAddr};

use futures::future::join_all;
use serde_json::Value;
use sharded_mfu::ManualClock;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use axum_service::{PRODUCTS, REFRESH_PERIOD, STALE_WINDOW, TIME_TO_LIVE};
use rayon_memo::{Memo, longest_chain};

/// The status and body of the response, which ends in "(stale)" if a header says so.
async fn request(address: SocketAddr, method_and_path: &str) -> (u16, String) {
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream.write_all(format!("{method_and_path} HTTP/1.0\r\n\r\n").as_bytes()).await.unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).await.unwrap();
    let (head, body) = response.split_once("\r\n\r\n").expect("a head and a body");
    let body = if head.contains("x-stale: true") { format!("{body} (stale)") } else { body.to_owned() };
    (head.split(' ').nth(1).expect("a status").parse().unwrap(), body)
}

async fn stat(address: SocketAddr, name: &str) -> u64 {
    let stats: Value = serde_json::from_str(&request(address, "GET /stats").await.1).unwrap();
    stats[name].as_u64().expect(name)
}

/// One test, since a process has one recorder of metrics.
#[test]
fn axum_service_shares_queries_and_outlasts_outages() {
    // On one thread, so that other tasks run only while the test awaits.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    harness::with_deadline(move || {
        runtime.block_on(async {
            let (listener, clock) =
                (TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap(), ManualClock::new());
            let address = listener.local_addr().unwrap();
            let cache = axum_service::settings(1 << 20).clock(clock.clone()).build().unwrap();
            tokio::spawn(axum_service::serve(listener, cache));
            share_queries(address).await;
            outlast_an_outage(address, &clock, "failing", 502).await;
            outlast_an_outage(address, &clock, "hanging", 504).await;
        });
    });
}

/// What sixteen requests for one product all get.
async fn product_7(address: SocketAddr) -> String {
    let mut responses = join_all((0..16).map(|_| request(address, "GET /products/7"))).await;
    responses.dedup();
    let [(200, body)] = &responses[..] else { panic!("{responses:?}") };
    body.clone()
}

async fn share_queries(address: SocketAddr) {
    let product = product_7(address).await;
    assert_eq!((&*product, stat(address, "loads").await), ("product 7", 1));
    assert_eq!(stat(address, "hits").await + stat(address, "shared_loads").await, 15);
    assert_eq!(stat(address, "bytes").await, product.len() as u64);

    assert_eq!(request(address, "DELETE /products/7").await.0, 204);
    assert_eq!(product_7(address).await, product);
    for failures in 1..=2 {
        assert_eq!(request(address, &format!("GET /products/{PRODUCTS}")).await.0, 404);
        assert_eq!(stat(address, "failed_loads").await, failures);
    }
    let (_, metrics) = request(address, "GET /metrics").await;
    for line in ["cache_loads_total{cache=\"products\"} 2", "cache_entries{cache=\"products\"} 1"] {
        assert!(metrics.lines().any(|reported| reported == line), "{metrics}");
    }
}

async fn outlast_an_outage(address: SocketAddr, clock: &ManualClock, health: &str, status: u16) {
    let (known, before) = (product_7(address).await, stat(address, "backend_queries").await);
    let failures = stat(address, "failed_loads").await;
    assert_eq!(request(address, &format!("PUT /backend/{health}")).await.0, 204);
    clock.advance(REFRESH_PERIOD);
    assert_eq!(product_7(address).await, known);
    while stat(address, "failed_loads").await == failures {}
    assert_eq!(product_7(address).await, known);

    clock.advance(TIME_TO_LIVE);
    for _ in 0..3 {
        assert_eq!(product_7(address).await, format!("{known} (stale)"));
    }
    assert_eq!(request(address, "GET /products/8").await.0, status);
    assert_eq!(
        stat(address, "backend_queries").await,
        before + 3,
        "a refresh, a load and the unknown product"
    );

    assert_eq!(request(address, "PUT /backend/healthy").await.0, 204);
    clock.advance(STALE_WINDOW / 16);
    assert_eq!((product_7(address).await, stat(address, "backend_queries").await), (known, before + 4));
}

#[test]
fn rayon_memo_finds_the_longest_chain() {
    harness::with_deadline(search_twice);
}

fn search_twice() {
    let (roomy, cramped) = (Memo::new(100_000), Memo::new(1000));
    for memo in [&roomy, &cramped] {
        assert_eq!(longest_chain(memo, 1000), Some((871, 178)));
    }
    assert!(cramped.stats().evictions > 0);

    let loads = roomy.stats().loads;
    assert_eq!(longest_chain(&roomy, 1000), Some((871, 178)));
    assert_eq!(roomy.stats().loads, loads, "the second search computes nothing");
}
