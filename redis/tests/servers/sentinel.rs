//! Sentinels name the master.

use std::path::PathBuf;

use sharded_mfu_redis::{Error, NearCache, SentinelMaster};
use tokio::time::sleep;

use crate::server::{Server, pause};
use crate::traffic::{BOUND, connect, watchful};
use crate::{is_copied, patient};

pub async fn a_failover_is_followed_within_the_bound(program: PathBuf) {
    let secured = "repl-diskless-sync-delay 0\nuser app on >pass ~* +@all";
    let master = Server::start(&program, secured).await;
    let replica = Server::start(&program, &format!("{secured}\nreplicaof 127.0.0.1 {}", master.port)).await;
    while replica.field("INFO replication", "master_link_status").await != "up" {
        pause().await;
    }
    let monitor = format!("sentinel monitor main 127.0.0.1 {} 1", master.port);
    let [mut dead, lagging, leader] = [
        Server::start(&program, &monitor).await,
        Server::start(&program, &monitor).await,
        Server::start(&program, &monitor).await,
    ];
    dead.kill();
    let refusal = NearCache::<u64>::connect_with(&leader.url(), patient()).await.unwrap_err();
    assert!(matches!(&refusal, Error::Config { problem, .. } if problem.contains("Sentinel")), "{refusal}");
    let unknown = patient().sentinel(SentinelMaster::named("other"));
    let refusal = NearCache::<u64>::connect_with(&leader.url(), unknown).await.unwrap_err();
    assert!(refusal.to_string().contains("No such master"), "{refusal}");

    let options = watchful().sentinel(SentinelMaster::named("main").username("app").password("pass"));
    let cache = connect(&dead.url(), options.other_seeds([lagging.url(), leader.url()])).await;
    master.run("SET key 1").await;
    is_copied(&cache, "key", Some(1)).await;
    lagging.freeze();
    // The old master stays up, and goes on as one.
    while leader.try_ask::<()>("SENTINEL FAILOVER main").await.is_err() {
        pause().await;
    }
    while leader.ask::<(String, u16)>("SENTINEL GET-MASTER-ADDR-BY-NAME main").await.1 != replica.port {
        pause().await;
    }
    replica.run("SET key 2").await;
    lagging.thaw();
    sleep(BOUND).await;
    assert_ne!(cache.get("key").await.ok(), Some(Some(1)));
    is_copied(&cache, "key", Some(2)).await;
    cache.set("key", &3, None).await.unwrap();
    assert_eq!(replica.ask::<u64>("GET key").await, 3);
}
