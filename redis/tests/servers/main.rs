//! Runs the near cache against real servers. The tests are ignored unless `MFU_REDIS_SERVERS` names their programs.

mod calls;
mod cluster;
mod degraded;
mod faults;
mod leases;
mod sentinel;
mod server;
mod traffic;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use libtest_mimic::{Arguments, Trial};
use sharded_mfu_redis::{NearCache, Options};

const DEADLINE: Duration = Duration::from_secs(120);
const HOUR: Duration = Duration::from_secs(3600);

/// No heartbeat, timeout or age comes within a test, so only an announcement can end a copy.
fn patient() -> Options {
    Options::default().max_entries(10_000).heartbeat(HOUR).timeout(HOUR).max_age(HOUR)
}

/// Waits for a read of this value.
async fn comes_to(cache: &NearCache<u64>, key: &str, value: Option<u64>) {
    while cache.get(key).await.ok() != Some(value) {
        server::pause().await;
    }
}

/// Waits until such a read needs no server.
async fn is_copied(cache: &NearCache<u64>, key: &str, value: Option<u64>) {
    loop {
        let before = cache.stats().server_reads;
        comes_to(cache, key, value).await;
        if cache.stats().server_reads == before {
            return;
        }
    }
}

fn trials(name: &str, test: impl AsyncFnOnce(PathBuf) + Copy + Send + 'static) -> Vec<Trial> {
    let trial = |program: PathBuf| {
        Trial::test(format!("{name}::{}", program.file_name().unwrap().to_string_lossy()), move || {
            let runtime =
                tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
            Ok(runtime.block_on(async { tokio::time::timeout(DEADLINE, test(program)).await })?)
        })
    };
    match server::programs() {
        none if none.is_empty() => vec![trial("redis-server".into()).with_ignored_flag(true)],
        programs => programs.into_iter().map(trial).collect(),
    }
}

macro_rules! all_trials {
    ($($test:path),+ $(,)?) => {
        [$(trials(stringify!($test), $test)),+].into_iter().flatten().collect()
    };
}

fn main() -> ExitCode {
    let trials = all_trials![
        cluster::failovers_and_resharding_keep_the_bound,
        cluster::a_key_made_in_a_migrating_slot_is_seen,
        cluster::the_replica_of_the_only_master_is_found,
        degraded::a_value_whose_write_is_refused_is_returned,
        degraded::a_load_replaces_only_the_string_that_it_could_not_decode,
        degraded::a_failed_save_leaves_reads_alone,
        degraded::a_paused_write_holds_up_no_read,
        degraded::a_replica_without_its_master_is_unavailable,
        degraded::a_replica_that_refuses_a_write_keeps_its_copies,
        degraded::very_many_hits_leave_the_thread_to_others,
        degraded::prefixes_keep_the_servers_table_empty,
        degraded::a_server_without_pttl_still_gives_copies_that_end_in_time,
        degraded::a_service_starts_while_the_server_is_down,
        degraded::json_values_have_lifetimes_of_their_own,
        leases::three_replicas_of_a_cluster_run_one_loader_for_any_key,
        leases::failure_cancellation_and_writes_end_a_lease,
        leases::a_live_holder_keeps_its_lease_and_a_dead_one_loses_it,
        sentinel::a_failover_is_followed_within_the_bound,
        cluster::any_seed_will_do,
        cluster::a_node_with_tls_is_reached_by_its_ip_address_or_port_0,
        degraded::many_large_values_on_a_slow_link_end_no_copies,
        degraded::connections_outlast_the_runtime_of_a_call,
        faults::three_replicas_keep_the_bound_as_the_server_is_paused_killed_and_restarted,
        faults::a_silent_network_ends_the_copies,
        faults::a_closed_connection_ends_the_copies_and_the_next_is_tracked,
        faults::an_outage_fails_loads_or_lets_them_through,
        calls::copies_follow_writes_deletes_and_flushes,
        calls::a_reply_that_an_invalidation_overtakes_is_not_kept,
        calls::a_reply_that_has_lain_too_long_is_not_shared,
        calls::no_copy_outlives_its_key_or_the_longest_age,
        calls::many_keys_come_in_order_within_the_limits,
        calls::callers_share_a_load_and_its_failure,
        calls::writes_overtake_a_load,
        calls::errors_name_the_key_or_the_cause,
        calls::passwords_sockets_and_tls_work,
        calls::the_last_clone_closes_the_connection,
    ];
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}
