//! A Cluster fails over and reshards.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use sharded_mfu_redis::NearCache;
use tokio::time::sleep;

use crate::server::{Server, pause};
use crate::traffic::{BOUND, KEYS, Traffic, connect, key, watchful};
use crate::{comes_to, is_copied, patient};

const SETTINGS: &str = "cluster-enabled yes\ncluster-port SECOND_PORT\ncluster-node-timeout 3000\n\
    cluster-replica-validity-factor 0\ncluster-allow-replica-migration no\nrepl-diskless-sync-delay 0";
const SLOTS: usize = 16_384;

async fn id(node: &Server) -> String {
    node.ask("CLUSTER MYID").await
}

async fn reaches(node: &Server, command: &str, name: &str, value: &str) {
    while node.field(command, name).await != value {
        pause().await;
    }
}

/// The masters, each with an equal run of slots, and then the replicas of the first ones.
pub async fn start(program: &Path, masters: usize, replicas: usize) -> Vec<Server> {
    let mut nodes: Vec<Server> = Vec::new();
    for index in 0..masters + replicas {
        let node = Server::start(program, SETTINGS).await;
        node.run(&format!("CLUSTER SET-CONFIG-EPOCH {}", index + 1)).await;
        if index < masters {
            let (first, end) = (index * SLOTS / masters, (index + 1) * SLOTS / masters);
            node.run(&format!("CLUSTER ADDSLOTSRANGE {first} {}", end - 1)).await;
        }
        for other in &nodes {
            node.run(&format!("CLUSTER MEET 127.0.0.1 {} {}", other.port, other.second_port)).await;
        }
        nodes.push(node);
    }
    for (replica, master) in nodes[masters..].iter().zip(&nodes) {
        while replica.try_ask::<()>(&format!("CLUSTER REPLICATE {}", id(master).await)).await.is_err() {
            pause().await;
        }
    }
    for (index, node) in nodes.iter().enumerate() {
        reaches(node, "CLUSTER INFO", "cluster_state", "ok").await;
        while node.ask::<String>("CLUSTER NODES").await.matches("slave").count() < replicas {
            pause().await;
        }
        if index >= masters {
            reaches(node, "INFO replication", "master_link_status", "up").await;
        }
    }
    nodes
}

async fn begin_migration(slot: usize, from: &Server, to: &Server) {
    to.run(&format!("CLUSTER SETSLOT {slot} IMPORTING {}", id(from).await)).await;
    from.run(&format!("CLUSTER SETSLOT {slot} MIGRATING {}", id(to).await)).await;
}

async fn finish_migration(slot: usize, from: &Server, to: &Server) {
    for key in from.ask::<Vec<String>>(&format!("CLUSTER GETKEYSINSLOT {slot} 100")).await {
        from.run(&format!("MIGRATE 127.0.0.1 {} {key} 0 60000", to.port)).await;
    }
    // Long enough for traffic to be told to ask the other node.
    sleep(BOUND / 4).await;
    for node in [to, from] {
        node.run(&format!("CLUSTER SETSLOT {slot} NODE {}", id(to).await)).await;
    }
}

async fn catches_up(replica: &Server, master: &Server) {
    let offset = async |node: &Server| node.field("INFO replication", "master_repl_offset").await;
    while offset(replica).await != offset(master).await {
        pause().await;
    }
}

pub async fn failovers_and_resharding_keep_the_bound(program: PathBuf) {
    let mut nodes = start(&program, 3, 3).await;
    let mut traffic = Traffic::start(&nodes[0].url()).await;

    let mut moved = 0;
    for index in 0..KEYS {
        let slot: usize = nodes[0].ask(&format!("CLUSTER KEYSLOT {}", key(index))).await;
        if slot >= 2 * SLOTS / 3 && moved < 4 {
            begin_migration(slot, &nodes[2], &nodes[1]).await;
            finish_migration(slot, &nodes[2], &nodes[1]).await;
            moved += 1;
        }
    }
    assert_eq!(moved, 4);
    traffic.flows().await;

    // The old master stays up and connected.
    while nodes[4].field("INFO replication", "role").await != "master" {
        let _ = nodes[4].try_ask::<()>("CLUSTER FAILOVER").await;
        sleep(2 * BOUND).await;
    }
    traffic.flows().await;

    // The node that the replicas were given dies. Redis would lose the writes that it had not yet passed on.
    let progress = Arc::clone(&traffic.progress);
    let no_writes = progress.writing.write().await;
    catches_up(&nodes[3], &nodes[0]).await;
    nodes[0].kill();
    drop(no_writes);
    reaches(&nodes[3], "INFO replication", "role", "master").await;
    traffic.flows().await;
    traffic.finish().await;
}

/// The old owner never has the key, and so announces nothing.
pub async fn a_key_made_in_a_migrating_slot_is_seen(program: PathBuf) {
    let nodes = start(&program, 2, 0).await;
    let (reader, writer) =
        (connect(&nodes[0].url(), watchful()).await, connect(&nodes[1].url(), watchful()).await);
    let slot: usize = nodes[0].ask("CLUSTER KEYSLOT key").await;
    let (from, to) = (&nodes[slot * 2 / SLOTS], &nodes[1 - slot * 2 / SLOTS]);
    is_copied(&reader, "key", None).await;
    begin_migration(slot, from, to).await;
    for value in [1, 2] {
        while writer.set("key", &value, None).await.is_err() {}
        sleep(BOUND).await;
        assert!(reader.get("key").await.map_or(true, |read| read == Some(value)));
        comes_to(&reader, "key", Some(value)).await;
    }
    finish_migration(slot, from, to).await;
    is_copied(&reader, "key", Some(2)).await;
}

pub async fn the_replica_of_the_only_master_is_found(program: PathBuf) {
    let mut nodes = start(&program, 1, 1).await;
    nodes[0].run("SET key 1").await;
    catches_up(&nodes[1], &nodes[0]).await;
    // A master lists a replica once it has heard that the replica has data.
    while !format!("{:?}", nodes[0].ask::<redis::Value>("CLUSTER SLOTS").await).contains(&id(&nodes[1]).await)
    {
        pause().await;
    }
    let cache = connect(&nodes[0].url(), watchful()).await;
    is_copied(&cache, "key", Some(1)).await;
    nodes[0].kill();
    nodes[1].run("CLUSTER FAILOVER TAKEOVER").await;
    while cache.set("key", &2, None).await.is_err() {
        pause().await;
    }
    is_copied(&cache, "key", Some(2)).await;
}

pub async fn any_seed_will_do(program: PathBuf) {
    let (nodes, mut dead) = (start(&program, 1, 0).await, Server::start(&program, "").await);
    let refusal =
        NearCache::<u64>::connect_with(&dead.url(), patient().other_seeds([dead.url()])).await.unwrap_err();
    assert!(refusal.to_string().contains("standalone"), "{refusal}");
    dead.kill();
    let cache = NearCache::connect_with(&dead.url(), patient().other_seeds([nodes[0].url()])).await.unwrap();
    is_copied(&cache, "key", None).await;
}

/// Without `tls-cluster`, it announces its plain port, which is 0.
pub async fn a_node_with_tls_is_reached_by_its_ip_address_or_port_0(program: PathBuf) {
    let (folder, identity) =
        (tempfile::tempdir().unwrap(), rcgen::generate_simple_self_signed(["localhost".into()]).unwrap());
    let mut settings = format!(
        "{SETTINGS}\nport 0\ntls-port FIRST_PORT\ntls-auth-clients no\ncluster-announce-ip 127.0.0.1\n"
    );
    for (name, pem) in [
        ("tls-cert-file", identity.cert.pem()),
        ("tls-key-file", identity.key_pair.serialize_pem()),
        ("tls-ca-cert-file", identity.cert.pem()),
    ] {
        std::fs::write(folder.path().join(name), pem).unwrap();
        settings += &format!("{name} {}\n", folder.path().join(name).display());
    }
    for tls_cluster in ["yes", "no"] {
        let node = Server::start(&program, &format!("{settings}tls-cluster {tls_cluster}")).await;
        node.run("CLUSTER ADDSLOTSRANGE 0 16383").await;
        reaches(&node, "CLUSTER INFO", "cluster_state", "ok").await;
        let trusted =
            redis::TlsCertificates { client_tls: None, root_cert: Some(identity.cert.pem().into()) };
        let cache =
            connect(&format!("rediss://localhost:{}", node.port), patient().tls_certificates(trusted)).await;
        cache.set("key", &1, None).await.unwrap();
        is_copied(&cache, "key", Some(1)).await;
    }
}
