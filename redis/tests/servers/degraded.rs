//! Servers that are up, but full, paused, demoted or oddly set up.

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::time::Duration;

use sharded_mfu_redis::{Error, Json, LoadError, NearCache, WhenUnavailable};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::sleep;

use crate::server::{Server, free_port, pause};
use crate::traffic::{BOUND, connect, watchful};
use crate::{HOUR, comes_to, is_copied, patient};

/// A user with just the commands that the README lists.
const LEAST_USER: &str = "user least on >pass ~* +get +pttl +set +del +client|tracking";

fn as_least_user(server: &Server) -> String {
    server.url().replace("//", "//least:pass@")
}

async fn loaded(cache: &NearCache<u64>, key: &str, value: u64) -> u64 {
    cache.get_or_load(key, HOUR, async { Ok::<_, ()>(value) }).await.unwrap()
}

pub async fn a_value_whose_write_is_refused_is_returned(program: PathBuf) {
    let server = Server::start(&program, "").await;
    for options in [patient(), patient().share_loads(HOUR)] {
        for setting in ["maxmemory", "min-replicas-to-write"] {
            let cache = connect(&server.url(), options.clone()).await;
            server.run(&format!("CONFIG SET {setting} 1")).await;
            assert_eq!((loaded(&cache, "key", 1).await, cache.get("key").await.unwrap()), (1, None));
            assert!(cache.stats().refused_writes > 0 && cache.stats().errors > 0);
            assert!(matches!(cache.set("key", &1, None).await, Err(Error::Refused { .. })));
            server.run(&format!("CONFIG SET {setting} 0")).await;
        }
    }
}

pub async fn a_load_replaces_only_the_string_that_it_could_not_decode(program: PathBuf) {
    let server = Server::start(&program, LEAST_USER).await;
    server.run("RPUSH list 1").await;
    for url in [server.url(), as_least_user(&server)] {
        for options in [patient(), patient().share_loads(HOUR)] {
            let cache = connect(&url, options).await;
            server.run("MSET word seven raced seven").await;
            assert!(matches!(cache.get("word").await, Err(Error::Decode { .. })));
            assert_eq!((loaded(&cache, "word", 7).await, server.ask("GET word").await), (7, 7));
            let outrun = async { server.try_ask("SET raced 2").await.map(|()| 1) };
            assert_eq!(
                (cache.get_or_load("raced", None, outrun).await.unwrap(), server.ask("GET raced").await),
                (1, 2)
            );
            let list = cache.get_or_load("list", None, async { Ok::<_, ()>(1) }).await;
            assert!(
                matches!(list, Err(LoadError::Redis(Error::Refused { .. })))
                    && cache.stats().undecodable_values > 0
            );
        }
    }
}

pub async fn a_failed_save_leaves_reads_alone(program: PathBuf) {
    let server = Server::start(&program, "save 3600 1").await;
    server.run("SET key 1").await;
    std::fs::create_dir(server.folder.path().join("dump.rdb")).unwrap();
    server.run("BGSAVE").await;
    while server.try_ask::<()>("PING").await.is_ok() {
        pause().await;
    }
    is_copied(&connect(&server.url(), watchful()).await, "key", Some(1)).await;
    assert_eq!(loaded(&connect(&server.url(), patient()).await, "other", 2).await, 2);
}

pub async fn a_paused_write_holds_up_no_read(program: PathBuf) {
    let server = Server::start(&program, "").await;
    let cache = connect(&server.url(), patient()).await;
    server.run("CLIENT PAUSE 600000 WRITE").await;
    let (written, ()) = tokio::join!(cache.set("key", &1, None), async {
        while server.field("INFO clients", "blocked_clients").await != "1" {
            pause().await;
        }
        assert_eq!(cache.get("key").await.unwrap(), None);
        server.run("CLIENT UNPAUSE").await;
    });
    assert_eq!((written.unwrap(), cache.get("key").await.unwrap()), ((), Some(1)));
}

pub async fn a_replica_without_its_master_is_unavailable(program: PathBuf) {
    let server = Server::start(&program, LEAST_USER).await;
    server.run("SET key 1").await;
    let caches =
        [connect(&server.url(), watchful()).await, connect(&as_least_user(&server), watchful()).await];
    for cache in &caches {
        is_copied(cache, "key", Some(1)).await;
    }
    server.run(&format!("REPLICAOF 127.0.0.1 {}", free_port())).await;
    sleep(BOUND).await;
    for cache in &caches {
        assert!(matches!(cache.get("key").await, Err(Error::Unavailable { .. })));
    }
    server.run("REPLICAOF NO ONE").await;
    for cache in &caches {
        is_copied(cache, "key", Some(1)).await;
        assert!(cache.stats().reconnections > 0);
    }
}

pub async fn a_replica_that_refuses_a_write_keeps_its_copies(program: PathBuf) {
    let master = Server::start(&program, "repl-diskless-sync-delay 0").await;
    let replica = Server::start(&program, &format!("replicaof 127.0.0.1 {}", master.port)).await;
    master.run("SET key 1").await;
    let cache = connect(&replica.url(), patient()).await;
    is_copied(&cache, "key", Some(1)).await;
    assert!(cache.set("other", &1, None).await.unwrap_err().to_string().contains("read only"));
    sleep(BOUND / 4).await;
    let before = cache.stats().server_reads;
    assert_eq!((cache.get("key").await.unwrap(), cache.stats().server_reads), (Some(1), before));
}

pub async fn very_many_hits_leave_the_thread_to_others(program: PathBuf) {
    let server = Server::start(&program, "").await;
    let cache = connect(&server.url(), patient()).await;
    is_copied(&cache, "key", None).await;
    let (mut many, mut polls) = (Box::pin(cache.get_many(["key"; 10_000])), 0);
    let count_polls = std::future::poll_fn(|context| {
        polls += 1;
        many.as_mut().poll(context)
    });
    assert_eq!(count_polls.await.unwrap().len(), 10_000);
    assert!(polls >= 10_000 / 256);
}

pub async fn prefixes_keep_the_servers_table_empty(program: PathBuf) {
    let server = Server::start(&program, "").await;
    let cache = connect(&server.url(), patient().track_prefixes(["user:", "user:7"]).share_loads(HOUR)).await;
    for value in [1, 2] {
        server.run(&format!("MSET user:7 {value} other {value}")).await;
        is_copied(&cache, "user:7", Some(value)).await;
        assert_eq!(cache.get("other").await.unwrap(), Some(value));
    }
    assert_eq!(server.field("INFO stats", "tracking_total_keys").await, "0");
    assert_eq!((cache.stats().copies, cache.stats().invalidations), (1, 2));
}

pub async fn a_server_without_pttl_still_gives_copies_that_end_in_time(program: PathBuf) {
    let settings =
        "rename-command PTTL \"\"\nenable-debug-command yes\nuser least on >pass ~* +get +client|tracking";
    let server = Server::start(&program, settings).await;
    let least = connect(&as_least_user(&server), patient()).await;
    assert_eq!([least.get("key").await.unwrap(), least.get("key").await.unwrap()], [None; 2]);
    let cache = connect(&server.url(), patient()).await;
    for command in ["DEBUG SET-ACTIVE-EXPIRE 0", "SET key 1", "SET brief 1 PX 1600"] {
        server.run(command).await;
    }
    is_copied(&cache, "key", Some(1)).await;
    cache.get("brief").await.unwrap();
    sleep(Duration::from_millis(1601)).await;
    assert_eq!(cache.get("brief").await.unwrap(), None);
}

pub async fn a_service_starts_while_the_server_is_down(program: PathBuf) {
    let mut server = Server::start(&program, "").await;
    server.kill();
    assert!(NearCache::<u64>::connect(&server.url(), 1).await.is_err());
    let cache = NearCache::connect_in_background(
        &server.url(),
        patient().when_unavailable(WhenUnavailable::UseLoader),
    )
    .unwrap();
    assert_eq!(loaded(&cache, "key", 1).await, 1);
    server.restart().await;
    comes_to(&cache, "key", None).await;
}

pub async fn json_values_have_lifetimes_of_their_own(program: PathBuf) {
    let server = Server::start(&program, "").await;
    let cache = NearCache::<Json<Option<Vec<u8>>>>::connect(&server.url(), 9).await.unwrap();
    for (key, row, text, seconds) in
        [("found", Some(vec![1]), "[1]", 3000..3601), ("missing", None, "null", 1..61)]
    {
        let lifetime = |row: &Json<Option<_>>| Some(if row.is_some() { HOUR } else { HOUR / 60 });
        cache.get_or_load_with(key, lifetime, async { Ok::<_, ()>(Json(row.clone())) }).await.unwrap();
        assert_eq!(
            (cache.get(key).await.unwrap(), server.ask(&format!("GET {key}")).await),
            (Some(Json(row)), text.to_owned())
        );
        assert!(seconds.contains(&server.ask::<u64>(&format!("TTL {key}")).await));
    }
    let odd = Json(std::collections::BTreeMap::from([((1_u8, 2_u8), 3_u8)]));
    let refusal =
        NearCache::connect(&server.url(), 9).await.unwrap().set("odd", &odd, None).await.unwrap_err();
    assert!(refusal.to_string().contains("key must be a string"), "{refusal}");
}

/// A proxy that passes replies on at 5 MB a second at most.
async fn slow_link(port: u16) -> String {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
    let url = format!("redis://{}", listener.local_addr().unwrap());
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            let (mut requests, mut to_client) = client.into_split();
            let (mut replies, mut to_server) =
                TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await.unwrap().into_split();
            tokio::spawn(async move { tokio::io::copy(&mut requests, &mut to_server).await });
            tokio::spawn(async move {
                let mut buffer = vec![0; 50_000];
                while let Ok(len @ 1..) = replies.read(&mut buffer).await {
                    _ = to_client.write_all(&buffer[..len]).await;
                    pause().await;
                }
            });
        }
    });
    url
}

pub async fn many_large_values_on_a_slow_link_end_no_copies(program: PathBuf) {
    let server = Server::start(&program, "").await;
    let keys = Vec::from_iter((0..300).map(|key| key.to_string()));
    for key in &keys {
        server.run(&format!("SETRANGE {key} 70000 x")).await;
    }
    let options = watchful().timeout(Duration::from_secs(3));
    let cache = NearCache::<Vec<u8>>::connect_with(&slow_link(server.port).await, options).await.unwrap();
    assert_eq!(cache.get_many(&keys).await.unwrap().iter().flatten().count(), 300);
    assert_eq!((cache.stats().copies, cache.stats().reconnections), (300, 0));
}

pub async fn connections_outlast_the_runtime_of_a_call(program: PathBuf) {
    let server = Server::start(&program, "").await;
    let cache = connect(&server.url(), patient()).await;
    let elsewhere = cache.clone();
    let first_write =
        move || tokio::runtime::Runtime::new().unwrap().block_on(elsewhere.set("key", &1, None));
    tokio::task::spawn_blocking(first_write).await.unwrap().unwrap();
    cache.set("key", &2, None).await.unwrap();
}
