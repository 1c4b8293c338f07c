//! Each call, against a healthy server.

use std::fs;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use redis::TlsCertificates;
use sharded_mfu_redis::{Error, LoadError, NearCache, Options};
use tokio::sync::oneshot;
use tokio::time::sleep;

use crate::server::{Server, pause};
use crate::{HOUR, comes_to, is_copied, patient};

async fn start(program: PathBuf) -> (Server, NearCache<u64>) {
    let server = Server::start(&program, "enable-debug-command yes").await;
    let cache = NearCache::connect_with(&server.url(), patient()).await.unwrap();
    (server, cache)
}

pub async fn copies_follow_writes_deletes_and_flushes(program: PathBuf) {
    let (server, cache) = start(program).await;
    for value in 0..200 {
        cache.set("key", &value, None).await.unwrap();
        assert_eq!(cache.get("key").await.unwrap(), Some(value), "a replica reads its own writes");
    }
    for (command, value) in
        [("SET key 7", Some(7)), ("DEL key", None), ("INCR key", Some(1)), ("FLUSHALL", None)]
    {
        server.run(command).await;
        is_copied(&cache, "key", value).await;
    }
    cache.set("key", &1, Duration::MAX).await.unwrap();
    assert_eq!([cache.remove("key").await.unwrap(), cache.remove("key").await.unwrap()], [true, false]);
}

pub async fn a_reply_that_an_invalidation_overtakes_is_not_kept(program: PathBuf) {
    let (server, cache) = start(program).await;
    for (command, value) in [("SET key 2", Some(2)), ("FLUSHALL", None)] {
        // One poll sends the read, whose reply then lies until the invalidation has arrived.
        let overtaken = loop {
            cache.set("key", &1, None).await.unwrap();
            let mut read = Box::pin(cache.get("key"));
            if read.as_mut().now_or_never().is_none() {
                break read;
            }
        };
        cache.remove("a round trip").await.unwrap();
        server.run(command).await;
        cache.remove("a round trip").await.unwrap();
        assert_eq!(overtaken.await.unwrap(), Some(1));
        assert_eq!(cache.get("key").await.unwrap(), value);
    }
}

pub async fn a_reply_that_has_lain_too_long_is_not_shared(program: PathBuf) {
    let (server, cache) = start(program).await;
    server.run("DEBUG SET-ACTIVE-EXPIRE 0").await;
    server.run("SET key 1 PX 500").await;
    let mut slow = pin!(cache.get("key"));
    let early = slow.as_mut().now_or_never();
    sleep(Duration::from_millis(600)).await;
    let (later, ()) = tokio::join!(biased; cache.get("key"), async {
        if early.is_none() {
            slow.await.unwrap();
        }
    });
    assert_eq!(later.unwrap(), None);
}

pub async fn no_copy_outlives_its_key_or_the_longest_age(program: PathBuf) {
    let (server, cache) = start(program).await;
    let second = Duration::from_secs(1);
    let ageing = NearCache::<u64>::connect_with(&server.url(), patient().max_age(second)).await.unwrap();
    // As when it has far more keys with lifetimes than it gets round to.
    server.run("DEBUG SET-ACTIVE-EXPIRE 0").await;
    cache.set("brief", &1, second).await.unwrap();
    cache.get("brief").await.unwrap();
    assert_eq!(cache.stats().copies, 1);
    sleep(second).await;
    assert_eq!(cache.get("brief").await.unwrap(), None);

    server.run("SET swapped 1").await;
    is_copied(&ageing, "swapped", Some(1)).await;
    server.run("SWAPDB 0 1").await;
    sleep(second).await;
    assert_eq!(ageing.get("swapped").await.unwrap(), None);
}

pub async fn many_keys_come_in_order_within_the_limits(program: PathBuf) {
    let (server, cache) = start(program).await;
    server.run(&(0..600).step_by(2).fold("MSET".to_owned(), |line, key| format!("{line} {key} {key}"))).await;
    let keys = || (0..600).chain([4, 4]);
    let expected = Vec::from_iter(keys().map(|key| Some(key).filter(|key| key % 2 == 0)));
    let few = NearCache::<u64>::connect_with(&server.url(), patient().max_entries(50)).await.unwrap();
    let small = NearCache::<u64>::connect_with(&server.url(), patient().max_bytes(5000)).await.unwrap();
    for cache in [&cache, &cache, &few, &small] {
        let (cache, keys) = (cache.clone(), Vec::from_iter(keys().map(|key| key.to_string())));
        assert_eq!(
            tokio::spawn(async move { cache.get_many(&keys).await }).await.unwrap().unwrap(),
            expected
        );
    }
    assert_eq!((cache.stats().reads, cache.stats().server_reads, few.stats().copies), (1204, 600, 50));
    assert!((4000..=5000).contains(&small.stats().bytes));
}

pub async fn callers_share_a_load_and_its_failure(program: PathBuf) {
    let (server, cache) = start(program).await;
    let runs = AtomicU64::new(0);
    let load = async |outcome: Result<u64, &'static str>| {
        runs.fetch_add(1, Relaxed);
        pause().await;
        outcome
    };
    for outcome in join_all((0..20).map(|_| cache.get_or_load("key", HOUR, load(Err("down"))))).await {
        assert!(matches!(outcome, Err(LoadError::Loader(error)) if *error == "down"));
    }
    for outcome in join_all((0..20).map(|_| cache.get_or_load("key", HOUR, load(Ok(5))))).await {
        assert_eq!(outcome.unwrap(), 5);
    }
    assert_eq!(runs.load(Relaxed), 2);
    assert!((3000..=3600).contains(&server.ask::<i64>("TTL key").await));
    let other = NearCache::<u64>::connect(&server.url(), 10).await.unwrap();
    let from_server =
        tokio::spawn(async move { other.get_or_load("key", None, async { Err("unused") }).await });
    assert_eq!(from_server.await.unwrap().unwrap(), 5);
}

pub async fn writes_overtake_a_load(program: PathBuf) {
    let (server, cache) = start(program).await;
    for (key, expected) in [("set elsewhere", Some(2)), ("removed here", None)] {
        let ((begin, begun), (release, released)) = (oneshot::channel(), oneshot::channel());
        let mut load = pin!(cache.get_or_load(key, HOUR, async {
            begin.send(()).unwrap();
            released.await
        }));
        tokio::select! {
            _ = &mut load => panic!("the loader was not run"),
            _ = begun => {}
        }
        match expected {
            Some(value) => {
                NearCache::connect(&server.url(), 1).await.unwrap().set(key, &value, None).await.unwrap()
            }
            None => assert!(!cache.remove(key).await.unwrap()),
        }
        if expected.is_some() {
            comes_to(&cache, key, expected).await;
            let later = cache.get_or_load(key, HOUR, async { Err(()) }).await;
            assert_eq!(later.ok(), expected, "a later caller has joined the old load");
        }
        release.send(1).unwrap();
        assert_eq!(load.await.unwrap(), 1);
        assert_eq!(cache.get(key).await.unwrap(), expected);
    }
}

pub async fn errors_name_the_key_or_the_cause(program: PathBuf) {
    let (server, cache) = start(program).await;
    server.run("SET word seven").await;
    server.run("RPUSH list 1").await;
    let (word, list) = (cache.get("word").await.unwrap_err(), cache.get("list").await.unwrap_err());
    assert!(matches!(word, Error::Decode { .. }) && word.to_string().contains("\"word\""), "{word}");
    assert!(matches!(&list, Error::Refused { key, .. } if key == "list"), "{list}");
    cache.set("word", &7, None).await.unwrap();
    assert_eq!(cache.get("word").await.unwrap(), Some(7));

    server.run("ACL SETUSER plain on >pass ~* +get +ping").await;
    for (url, options, cause) in [
        ("http://:secret@127.0.0.1".into(), patient(), "the URL must be like"),
        (server.url(), Options::default(), "no limit"),
        (server.url(), patient().heartbeat(Duration::ZERO), "`heartbeat`"),
        (server.url().replace("//", "//plain:pass@"), patient(), "tracking"),
        (server.socket_url() + "-gone", patient(), "socket-gone"),
    ] {
        let message = NearCache::<u64>::connect_with(&url, options).await.unwrap_err().to_string();
        assert!(message.contains(cause) && !message.contains("secret"), "{message}");
    }
}

pub async fn passwords_sockets_and_tls_work(program: PathBuf) {
    let (folder, identity) =
        (tempfile::tempdir().unwrap(), rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap());
    let mut settings = "requirepass secret\ntls-port SECOND_PORT\ntls-auth-clients no\n".to_owned();
    for (name, pem) in
        [("tls-cert-file", identity.cert.pem()), ("tls-key-file", identity.key_pair.serialize_pem())]
    {
        fs::write(folder.path().join(name), pem).unwrap();
        settings += &format!("{name} {}\n", folder.path().join(name).display());
    }
    let server = Server::start(&program, &settings).await;
    let tls_url = format!("rediss://:secret@127.0.0.1:{}/2", server.second_port);
    let trusting = patient()
        .tls_certificates(TlsCertificates { client_tls: None, root_cert: Some(identity.cert.pem().into()) });
    let writer = NearCache::connect(&(server.url().replace("//", "//:secret@") + "/2"), 10).await.unwrap();
    for (url, options) in
        [(tls_url.clone(), trusting), (server.socket_url() + "?pass=secret&db=2", patient())]
    {
        let reader = NearCache::connect_with(&url, options).await.unwrap();
        for value in [1, 2] {
            writer.set("key", &value, None).await.unwrap();
            is_copied(&reader, "key", Some(value)).await;
        }
    }
    for url in [tls_url, server.url(), server.url().replace("//", "//:wrong@")] {
        assert!(matches!(NearCache::<u64>::connect(&url, 10).await, Err(Error::Unavailable { .. })), "{url}");
    }
}

pub async fn the_last_clone_closes_the_connection(program: PathBuf) {
    let (server, cache) = start(program).await;
    let clone = cache.clone();
    drop(cache);
    comes_to(&clone, "key", None).await;
    assert_eq!(server.field("INFO clients", "tracking_clients").await, "1");
    drop(clone);
    while server.field("INFO clients", "tracking_clients").await != "0" {
        pause().await;
    }
}
