//! An axum service that caches a slow backend, and goes on answering when that fails or hangs.
//!
//! Run with `cargo run --example axum_service`. It prints its address, on loopback, and answers
//! `GET /products/7`, `DELETE /products/7`, `GET /stats` and, for Prometheus, `GET /metrics`.
//! `PUT /backend/failing`, `/backend/hanging` and `/backend/healthy` switch the backend.
//! With `-- traffic.log` it records one key in ten to that file, for `mfu replay`.

use std::error::Error;
use std::net::Ipv4Addr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::routing::{get, put};
use axum::{Json, Router};
use metrics_exporter_prometheus::PrometheusBuilder;
use serde_json::{Value, json};
use sharded_mfu::{CacheBuilder, RecordingOptions};
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};

const MAX_BYTES: u64 = 16 << 20;
/// How long a description counts as right.
pub const TIME_TO_LIVE: Duration = Duration::from_secs(300);
/// After this, a request has it loaded again without waiting.
pub const REFRESH_PERIOD: Duration = Duration::from_secs(240);
/// How much longer it is better than an error.
pub const STALE_WINDOW: Duration = Duration::from_secs(3600);
const QUERY_TIMEOUT: Duration = Duration::from_millis(500);
const BACKEND_LATENCY: Duration = Duration::from_millis(10);
/// The backend knows the ids below this.
pub const PRODUCTS: u64 = 1_000_000;

/// Values are cloned on every hit, so they sit behind an `Arc`. No product is ever deleted here. Where one can be,
/// make this an `Option`, since an error would bring back its stale value.
pub type Cache = sharded_mfu::Cache<u64, Arc<str>>;

#[derive(Clone, Copy, Default)]
enum Health {
    #[default]
    Healthy,
    Failing,
    Hanging,
}

/// Stands in for a database.
#[derive(Default)]
struct Backend {
    health: Mutex<Health>,
    queries: AtomicU64,
}

impl Backend {
    async fn query(&self, id: u64) -> Result<Arc<str>, StatusCode> {
        self.queries.fetch_add(1, Relaxed);
        let health = *self.health.lock().unwrap();
        sleep(BACKEND_LATENCY).await;
        match health {
            Health::Healthy if id < PRODUCTS => Ok(format!("product {id}").into()),
            Health::Healthy => Err(StatusCode::NOT_FOUND),
            Health::Failing => Err(StatusCode::BAD_GATEWAY),
            Health::Hanging => std::future::pending().await,
        }
    }
}

#[derive(Clone)]
struct Service {
    cache: Cache,
    backend: Arc<Backend>,
}

/// Concurrent requests for one id share one query, and its error.
async fn product(
    State(Service { cache, backend }): State<Service>,
    Path(id): Path<u64>,
) -> Result<impl IntoResponse, StatusCode> {
    // A query that hangs would never fail, and only a failure brings out the stale value.
    let query = async move {
        timeout(QUERY_TIMEOUT, backend.query(id)).await.unwrap_or(Err(StatusCode::GATEWAY_TIMEOUT))
    };
    let loaded = cache.entry(id).or_try_insert_with_spawned(query).await.map_err(|status| *status)?;
    Ok(([("x-stale", loaded.is_stale().to_string())], loaded.value().to_string()))
}

/// Also keeps a query that is already running from caching its outdated answer.
async fn invalidate(State(service): State<Service>, Path(id): Path<u64>) -> StatusCode {
    service.cache.remove(&id);
    StatusCode::NO_CONTENT
}

async fn switch_backend(State(service): State<Service>, Path(health): Path<String>) -> StatusCode {
    let health = match health.as_str() {
        "healthy" => Health::Healthy,
        "failing" => Health::Failing,
        "hanging" => Health::Hanging,
        _ => return StatusCode::NOT_FOUND,
    };
    *service.backend.health.lock().unwrap() = health;
    StatusCode::NO_CONTENT
}

async fn stats(State(Service { cache, backend }): State<Service>) -> Json<Value> {
    let stats = cache.stats();
    Json(json!({
        "entries": cache.len(),
        "bytes": cache.weight(),
        "hits": stats.hits,
        "misses": stats.misses,
        "loads": stats.loads,
        "shared_loads": stats.shared_loads,
        "failed_loads": stats.failed_loads,
        "stale_hits": stats.stale_hits,
        "backend_queries": backend.queries.load(Relaxed),
        "evictions": stats.evictions,
        "expirations": stats.expirations,
    }))
}

/// For a cache of descriptions that take up to `max_bytes` together.
pub fn settings(max_bytes: u64) -> CacheBuilder<u64, Arc<str>> {
    Cache::builder()
        .name("products")
        .max_weight(max_bytes)
        .weigher(|_, description| description.len() as u64)
        .refresh_after(REFRESH_PERIOD)
        .time_to_live(TIME_TO_LIVE)
        .stale_if_error(STALE_WINDOW)
        .load_patience(2 * QUERY_TIMEOUT)
        .jitter(0.1)
}

/// With those settings, by the system's clock.
pub fn new_cache(max_bytes: u64) -> Result<Cache, sharded_mfu::ConfigError> {
    settings(max_bytes).build()
}

/// Answers requests until the future is dropped.
pub async fn serve(listener: TcpListener, cache: Cache) -> Result<(), Box<dyn Error + Send + Sync>> {
    let prometheus = PrometheusBuilder::new().install_recorder()?;
    let metrics = |State(service): State<Service>| async move {
        service.cache.record_metrics();
        prometheus.render()
    };
    // Frees expired entries while no requests arrive. It stops when the handle is dropped.
    let _maintenance = cache.spawn_maintenance()?;
    let routes = Router::new()
        .route("/products/{id}", get(product).delete(invalidate))
        .route("/backend/{health}", put(switch_backend))
        .route("/stats", get(stats))
        .route("/metrics", get(metrics))
        .with_state(Service { cache, backend: Arc::default() });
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
