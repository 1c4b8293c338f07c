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
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use rayon_memo::{Memo, longest_chain};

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

#[test]
fn axum_service_queries_its_backend_once() {
    // On one thread, so that other tasks run only while the test awaits.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    harness::with_deadline(move || runtime.block_on(query_the_service()));
}

async fn query_the_service() {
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
