//! One loader runs for all replicas.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::join_all;
use sharded_mfu_redis::{LoadError, NearCache};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::sleep;

use crate::faults::proxy;
use crate::server::{Server, pause};
use crate::traffic::connect;
use crate::{HOUR, cluster, patient};

type Load = JoinHandle<Result<u64, LoadError<oneshot::error::RecvError>>>;

/// Its loader has begun, and gives what is sent.
async fn begin_load(cache: &NearCache<u64>, key: &'static str) -> (Load, oneshot::Sender<u64>) {
    let ((begin, begun), (release, released), cache) =
        (oneshot::channel(), oneshot::channel(), cache.clone());
    let load = tokio::spawn(async move {
        let load = async {
            begin.send(()).unwrap();
            released.await
        };
        cache.get_or_load(key, HOUR, load).await
    });
    begun.await.unwrap();
    (load, release)
}

/// A call whose loader would give 9. It has had time to begin its wait.
async fn follow(cache: &NearCache<u64>, key: &'static str) -> JoinHandle<u64> {
    let cache = cache.clone();
    let call =
        tokio::spawn(async move { cache.get_or_load(key, HOUR, async { Ok::<_, ()>(9) }).await.unwrap() });
    sleep(Duration::from_millis(100)).await;
    assert!(!call.is_finished());
    call
}

pub async fn three_replicas_of_a_cluster_run_one_loader_for_any_key(program: PathBuf) {
    let nodes = cluster::start(&program, 3, 0).await;
    let options =
        [patient(), patient(), patient().track_prefixes([""])].map(|options| options.share_loads(HOUR));
    let urls = Vec::from_iter(nodes.iter().map(Server::url));
    let replicas = join_all(urls.iter().zip(options).map(|(url, options)| connect(url, options))).await;
    for key in ["plain", "{tag}key", "a{}b", "a}b{", "", "x", "y"] {
        let runs = AtomicU64::new(0);
        let load = async || {
            sleep(Duration::from_millis(50)).await;
            Ok::<_, ()>(runs.fetch_add(1, Relaxed) + 1)
        };
        let values = join_all(replicas.iter().map(|replica| replica.get_or_load(key, HOUR, load()))).await;
        assert_eq!(Vec::from_iter(values.into_iter().map(Result::unwrap)), [1; 3], "{key:?}");
    }
    for node in &nodes {
        assert_eq!(node.ask::<Vec<String>>("KEYS sharded-mfu:*").await, [""; 0]);
    }
}

/// The lease lasts an hour, so only tracking can wake the waiter.
pub async fn failure_cancellation_and_writes_end_a_lease(program: PathBuf) {
    let server = Server::start(&program, "").await;
    let url = server.url();
    let [holder, waiter, writer] =
        <[_; 3]>::try_from(join_all([(); 3].map(|()| connect(&url, patient().share_loads(HOUR)))).await)
            .unwrap();
    for (key, expected) in [("failed", 9), ("cancelled", 9), ("set", 5), ("removed", 9)] {
        let (load, release) = begin_load(&holder, key).await;
        let follower = follow(&waiter, key).await;
        let reads = waiter.stats().server_reads;
        let overtaken = match key {
            "failed" => {
                drop(release);
                None
            }
            "cancelled" => {
                load.abort();
                None
            }
            "set" => writer.set(key, &5, None).await.map(|()| Some(release)).unwrap(),
            _ => writer.remove(key).await.map(|_| Some(release)).unwrap(),
        };
        assert_eq!(follower.await.unwrap(), expected);
        if let Some(release) = overtaken {
            release.send(1).unwrap();
            assert_eq!(load.await.unwrap().unwrap(), 1);
        }
        // A removal ends the lease first, so it may also remove what the follower then writes.
        let stored = server.ask::<Option<u64>>(&format!("GET {key}")).await;
        assert!(stored == Some(expected) || (key, stored) == ("removed", None), "{key}: {stored:?}");
        assert!(waiter.stats().server_reads - reads <= 4, "it polls");
    }

    let (load, release) = begin_load(&holder, "stale").await;
    writer.remove("stale").await.unwrap();
    let later = follow(&holder, "stale").await;
    release.send(1).unwrap();
    assert_eq!(
        (load.await.unwrap().unwrap(), later.await.unwrap(), server.ask("GET stale").await),
        (1, 9, 9)
    );
}

pub async fn a_live_holder_keeps_its_lease_and_a_dead_one_loses_it(program: PathBuf) {
    const LEASE: Duration = Duration::from_millis(1500);
    let server = Server::start(&program, "").await;
    let (url, switch) = proxy(server.port).await;
    let options = patient().share_loads(LEASE).timeout(LEASE).heartbeat(Duration::from_millis(100));
    let (holder, waiter) = (connect(&url, options.clone()).await, connect(&server.url(), options).await);
    let (load, release) = begin_load(&holder, "key").await;
    let follower = follow(&waiter, "key").await;
    sleep(2 * LEASE).await;
    assert!(!follower.is_finished());
    switch.send(false).unwrap();
    assert_eq!(follower.await.unwrap(), 9);
    server.run("DEL key").await;
    switch.send(true).unwrap();
    while holder.set("other", &1, None).await.is_err() {
        pause().await;
    }
    release.send(1).unwrap();
    assert_eq!((load.await.unwrap().unwrap(), server.ask("EXISTS key").await), (1, 0));
}
