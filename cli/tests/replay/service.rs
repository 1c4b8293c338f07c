//! From a running service to a prediction: the axum example records synthetic Zipf traffic on loopback.

#[allow(dead_code, reason = "the test stands in for its main")]
#[path = "../../../examples/axum_service.rs"]
mod axum_service;

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use sharded_mfu::RecordingOptions;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use crate::binary::{column, replay};

const REQUESTS: usize = 120_000;
const CLIENTS: usize = 100;
/// About 10,000 products.
const MAX_BYTES: u64 = 128_000;
const DEADLINE: Duration = Duration::from_secs(600);

async fn request_each(address: SocketAddr, ids: Vec<u64>) {
    let mut stream = BufReader::new(TcpStream::connect(address).await.unwrap());
    for id in ids {
        stream
            .write_all(format!("GET /products/{id} HTTP/1.1\r\nhost: test\r\n\r\n").as_bytes())
            .await
            .unwrap();
        let mut head = String::new();
        while stream.read_line(&mut head).await.unwrap() > "\r\n".len() {}
        let mut body = format!("product {id}").into_bytes();
        stream.read_exact(&mut body).await.unwrap();
        assert_eq!(body, format!("product {id}").as_bytes());
    }
}

fn percent_of_hits(cache: &axum_service::Cache) -> f64 {
    100.0 * cache.stats().hits as f64 / REQUESTS as f64
}

#[tokio::test]
async fn one_key_in_ten_predicts_the_hits_at_the_same_size_and_at_twice_it() {
    let ranks = Xoshiro256PlusPlus::seed_from_u64(1).sample_iter(Zipf::new(100_000.0, 0.95).unwrap());
    let ids: Vec<_> = ranks.take(REQUESTS).map(|rank: f64| rank as u64).collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    let served = axum_service::new_cache(MAX_BYTES).unwrap();
    let recording = served.record_to_file(&file, RecordingOptions::default().one_key_in(10)).unwrap();
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum_service::serve(listener, served.clone()));
    let share = |client| ids.iter().copied().skip(client).step_by(CLIENTS).collect();
    let clients: JoinSet<_> = (0..CLIENTS).map(|client| request_each(address, share(client))).collect();
    tokio::time::timeout(DEADLINE, clients.join_all()).await.unwrap();
    recording.stop().unwrap();

    let doubled = axum_service::new_cache(2 * MAX_BYTES).unwrap();
    for &id in &ids {
        doubled.get_or_insert_with(id, || format!("product {id}").into());
    }
    let csv = replay(file.path().to_str().unwrap(), "--policy adaptive --output csv", "").unwrap();
    assert_eq!(column(&csv, "capacity")[2..4], [MAX_BYTES, 2 * MAX_BYTES].map(|bytes| bytes.to_string()));
    assert!(
        percent_of_hits(&doubled) > percent_of_hits(&served) + 3.0,
        "the sizes are too alike to tell apart"
    );
    for (predicted, cache) in column(&csv, "hit_ratio")[2..4].iter().zip([served, doubled]) {
        let (predicted, real) = (100.0 * predicted.parse::<f64>().unwrap(), percent_of_hits(&cache));
        println!("predicted {predicted:.2}%, real {real:.2}%");
        assert!((predicted - real).abs() < 1.5);
    }
}
