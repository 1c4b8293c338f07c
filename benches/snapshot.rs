//! The time and memory of a save and a restore: `cargo bench --bench snapshot -- --help`. It needs Linux.

use std::error::Error;
use std::fs;
use std::time::Instant;

use clap::Parser;
use sharded_mfu::Cache;

/// Saves a full cache of u64 pairs to a file, and restores it.
#[derive(Parser)]
struct Options {
    /// The caches' sizes
    #[arg(long, value_delimiter = ',', default_values_t = [1_000_000, 10_000_000])]
    entries: Vec<usize>,

    /// Passed by `cargo bench`
    #[arg(long = "bench", hide = true)]
    _bench: bool,
}

fn resident_mib(field: &str) -> Result<u64, Box<dyn Error>> {
    let status = fs::read_to_string("/proc/self/status")?;
    let kib = status
        .split_once(field)
        .and_then(|(_, rest)| rest.split_whitespace().next())
        .ok_or("no such field")?;
    Ok(kib.parse::<u64>()? >> 10)
}

/// Its seconds, and the most that it added to the process's resident memory.
fn measure<T, E: Error + 'static>(
    work: impl FnOnce() -> Result<T, E>,
) -> Result<(T, f64, u64), Box<dyn Error>> {
    const RESET_PEAK: &str = "5";
    fs::write("/proc/self/clear_refs", RESET_PEAK)?;
    let (before, began) = (resident_mib("VmRSS:")?, Instant::now());
    Ok((work()?, began.elapsed().as_secs_f64(), resident_mib("VmHWM:")?.saturating_sub(before)))
}

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("bench.snapshot");
    println!(
        "| entries | file, MiB | cache, MiB | save, s | its peak, MiB | restore, s | its peak with the cache, MiB |"
    );
    println!("|--:|--:|--:|--:|--:|--:|--:|");
    // All are kept, so that no measurement reuses memory that another has freed.
    let mut caches = Vec::new();
    for entries in Options::parse().entries {
        let (old, new) = (Cache::<u64, u64>::new(entries), Cache::<u64, u64>::new(entries));
        let before = resident_mib("VmRSS:")?;
        for key in (0..entries as u64).map(|id| id.wrapping_mul(0x9E37_79B9_7F4A_7C15)) {
            old.insert(key, key);
        }
        let cache_mib = resident_mib("VmRSS:")? - before;
        let (saved, save_seconds, save_mib) = measure(|| old.save_snapshot_to_file(&path))?;
        let (summary, restore_seconds, restore_mib) = measure(|| new.restore_snapshot_from_file(&path))?;
        assert_eq!(summary.restored, entries as u64);
        let file_mib = saved.bytes >> 20;
        println!(
            "| {entries} | {file_mib} | {cache_mib} | {save_seconds:.2} | {save_mib} | {restore_seconds:.2} | {restore_mib} |"
        );
        caches.extend([old, new]);
    }
    Ok(fs::remove_file(path)?)
}
