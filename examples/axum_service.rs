//! An axum service that caches a slow backend and serves its own statistics.
//!
//! Run with `cargo run --example axum_service`. It prints its address, on loopback, and answers
//! `GET /products/7`, `DELETE /products/7`, `GET /stats` and, for Prometheus, `GET /metrics`.
//! With `-- traffic.log` it records one key in ten to that file, for `mfu replay`.

use std::error::Error;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use metrics_exporter_prometheus::PrometheusBuilder;
use serde_json::{Value, json};
use sharded_mfu::RecordingOptions;
use tokio::net::TcpListener;

const MAX_BYTES: u64 = 16 << 20;
const TIME_TO_LIVE: Duration = Duration::from_secs(300);
const BACKEND_LATENCY: Duration = Duration::from_millis(10);
/// The backend knows the ids below this.
pub const PRODUCTS: u64 = 1_000_000;

/// Values are cloned on every hit, so they sit behind an `Arc`.
pub type Cache = sharded_mfu::Cache<u64, Arc<str>>;

/// Stands in for a database query.
async fn query_backend(id: u64) -> Result<Arc<str>, StatusCode> {
    tokio::time::sleep(BACKEND_LATENCY).await;
    if id < PRODUCTS { Ok(format!("product {id}").into()) } else { Err(StatusCode::NOT_FOUND) }
}

/// Concurrent requests for one id share one query, and its error. Errors are not cached.
async fn product(State(cache): State<Cache>, Path(id): Path<u64>) -> Result<String, StatusCode> {
    let description = cache.entry(id).or_try_insert_with_spawned(query_backend(id)).await;
    description.map(|description| description.value().to_string()).map_err(|status| *status)
}

/// Also keeps a query that is already running from caching its outdated answer.
async fn invalidate(State(cache): State<Cache>, Path(id): Path<u64>) -> StatusCode {
    cache.remove(&id);
    StatusCode::NO_CONTENT
}

async fn stats(State(cache): State<Cache>) -> Json<Value> {
    let stats = cache.stats();
    Json(json!({
        "entries": cache.len(),
        "bytes": cache.weight(),
        "hits": stats.hits,
        "misses": stats.misses,
        "loads": stats.loads,
        "shared_loads": stats.shared_loads,
        "failed_loads": stats.failed_loads,
        "evictions": stats.evictions,
        "expirations": stats.expirations,
    }))
}

/// A cache of descriptions that take up to `max_bytes` together.
pub fn new_cache(max_bytes: u64) -> Result<Cache, sharded_mfu::ConfigError> {
    Cache::builder()
        .name("products")
        .max_weight(max_bytes)
        .weigher(|_, description| description.len() as u64)
        .time_to_live(TIME_TO_LIVE)
        .build()
}

/// Answers requests until the future is dropped.
pub async fn serve(listener: TcpListener, cache: Cache) -> Result<(), Box<dyn Error + Send + Sync>> {
    let prometheus = PrometheusBuilder::new().install_recorder()?;
    let metrics = |State(cache): State<Cache>| async move {
        cache.record_metrics();
        prometheus.render()
    };
    // Frees expired entries while no requests arrive. It stops when the handle is dropped.
    let _maintenance = cache.spawn_maintenance()?;
    let routes = Router::new()
        .route("/products/{id}", get(product).delete(invalidate))
        .route("/stats", get(stats))
        .route("/metrics", get(metrics))
        .with_state(cache);
    Ok(axum::serve(listener, routes).await?)
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error + Send + Sync>> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    println!("listening on http://{}", listener.local_addr()?);
    let cache = new_cache(MAX_BYTES)?;
    let sample = RecordingOptions::default().one_key_in(10).max_bytes(100 << 20);
    let _recording = std::env::args_os().nth(1).map(|path| cache.record_to_file(path, sample)).transpose()?;
    serve(listener, cache).await
}
