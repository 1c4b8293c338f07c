//! The near cache against plain `GET`s, in turns, on a server of its own that `MFU_REDIS_SERVERS` names.

#[allow(dead_code, reason = "shared with the tests, which use more of it")]
#[path = "../tests/servers/server.rs"]
mod server;

use std::error::Error;
use std::time::Instant;

use futures_util::future::join_all;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Zipf};
use redis::aio::MultiplexedConnection;
use redis::{AsyncCommands, AsyncConnectionConfig, Client};
use sharded_mfu_redis::NearCache;

const KEYS: usize = 100_000;
const VALUE: [u8; 100] = [b'x'; 100];
const TASKS: usize = 32;
const REQUESTS_PER_SLICE: usize = 32_000;
const WARM_UP_SLICES: usize = 30;
const SLICES: usize = 11;

enum Request {
    Read(String),
    /// By another client.
    Write(String),
}

/// Requests a second.
async fn serve(
    requests: &[Request],
    writer: &MultiplexedConnection,
    read: impl AsyncFn(&str) -> Option<Vec<u8>>,
) -> f64 {
    let began = Instant::now();
    let task = async |share: &[Request]| {
        for request in share {
            match request {
                Request::Read(key) => assert!(read(key).await.is_some()),
                Request::Write(key) => writer.clone().set(key, &VALUE).await.expect("the server is up"),
            }
        }
    };
    join_all(requests.chunks(requests.len() / TASKS).map(task)).await;
    requests.len() as f64 / began.elapsed().as_secs_f64()
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let program = server::programs().into_iter().next().ok_or("set MFU_REDIS_SERVERS to a server program")?;
    let server = server::Server::start(&program, "").await;
    let (client, config) =
        (Client::open(server.url())?, AsyncConnectionConfig::new().set_response_timeout(None));
    let plain = client.get_multiplexed_async_connection_with_config(&config).await?;
    let mut writer = client.get_multiplexed_async_connection_with_config(&config).await?;
    let () = writer.mset(&Vec::from_iter((1..=KEYS).map(|key| (format!("key:{key}"), &VALUE)))).await?;

    println!(
        "| copies | writes, % | plain, thousands a second | near cache to plain | reads that reach the server, % |"
    );
    println!("|--:|--:|--:|--:|--:|");
    let (zipf, mut random) = (Zipf::new(KEYS as f64, 0.99)?, StdRng::seed_from_u64(1));
    for (copies, write_percent) in [(KEYS, 0), (KEYS, 1), (KEYS / 10, 0), (KEYS / 10, 1), (KEYS / 10, 10)] {
        let near = NearCache::<Vec<u8>>::connect(&server.url(), copies).await?;
        let (mut plain_speeds, mut ratios, mut warm) = (Vec::new(), Vec::new(), near.stats());
        for slice in 0..WARM_UP_SLICES + SLICES {
            let requests = Vec::from_iter((0..REQUESTS_PER_SLICE).map(|_| {
                let key = format!("key:{}", zipf.sample(&mut random) as u64);
                if random.random_ratio(write_percent, 100) { Request::Write(key) } else { Request::Read(key) }
            }));
            let near_speed =
                serve(&requests, &writer, async |key| near.get(key).await.expect("the server is up")).await;
            if slice < WARM_UP_SLICES {
                warm = near.stats();
                continue;
            }
            let plain_speed = serve(&requests, &writer, async |key| {
                plain.clone().get(key).await.expect("the server is up")
            })
            .await;
            plain_speeds.push(plain_speed / 1000.0);
            ratios.push(near_speed / plain_speed);
        }
        let share = 100.0 * (near.stats().server_reads - warm.server_reads) as f64
            / (near.stats().reads - warm.reads) as f64;
        println!(
            "| {copies} | {write_percent} | {:.0} | {:.1} | {share:.1} |",
            median(plain_speeds),
            median(ratios)
        );
    }
    Ok(())
}
