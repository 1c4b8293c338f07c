//! What a recording holds, and that it never holds a caller up.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use sharded_mfu::{Cache, ManualClock, RecordingError, RecordingOptions, Update};

use crate::harness::{wait_until, with_deadline};

#[derive(Clone, Default)]
struct Shared(Arc<Mutex<Vec<u8>>>);

impl Write for Shared {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Shared {
    fn text(&self) -> String {
        String::from_utf8(self.0.lock().unwrap().clone()).unwrap()
    }

    fn fields_after(&self, word: &str) -> Vec<String> {
        self.text().lines().filter_map(|line| line.strip_prefix(word)).map(Into::into).collect()
    }
}

fn everything() -> RecordingOptions {
    RecordingOptions::default()
}

#[test]
fn every_kind_of_call_is_recorded_without_its_key() {
    with_deadline(|| {
        let (clock, output) = (ManualClock::new(), Shared::default());
        let builder = Cache::builder().max_weight(100).weigher(|_, &value| value).clock(clock.clone());
        let cache = builder.build().unwrap();
        cache.insert("old", 3);
        let recording = cache.record(output.clone(), everything()).unwrap();
        cache.get("old");
        cache.peek("old");
        cache.get_or_insert_with("loaded", || {
            clock.advance(Duration::from_nanos(40));
            5
        });
        cache.insert_with_ttl("brief", 7, Duration::from_nanos(900));
        cache.remove("absent");
        cache.update("old", |_| Update::Remove);
        cache.retain(|&key, _| key != "loaded");
        cache.pop_mfu();
        cache.clear();
        let summary = recording.stop().unwrap();

        let (text, mut names) = (output.text(), BTreeMap::new());
        let mut name = |word: &str| match word.len() {
            16 => {
                let next = format!("k{}", names.len());
                names.entry(word.to_owned()).or_insert(next).clone()
            }
            _ => word.to_owned(),
        };
        let lines = text.lines().filter(|line| !line.starts_with("time ") && !line.starts_with("total "));
        let lines =
            Vec::from_iter(lines.map(|line| Vec::from_iter(line.split(' ').map(&mut name)).join(" ")));
        assert_eq!(
            lines.join("|"),
            "sharded-mfu recording 1|one-key-in 1|max-weight 100|weigher 1|present k0 3 - -|hit k0|miss k1|\
             put k1 5 40 -|put k2 7 - 900|remove k3|remove k0|remove k1|remove k2|clear|end"
        );
        assert_eq!(output.fields_after("total ").last().unwrap(), "1 1");
        assert_eq!((summary.records, summary.dropped, summary.bytes), (9, 0, text.len() as u64));
        assert_eq!(cache.stats().load_time, Duration::ZERO);
    });
}

#[test]
fn sampling_keeps_all_requests_of_some_keys_under_a_fresh_salt() {
    with_deadline(|| {
        let cache = Cache::<u64, ()>::new(10_000);
        let [first, second] = [(); 2].map(|()| {
            let output = Shared::default();
            let recording = cache.record(output.clone(), everything().one_key_in(10)).unwrap();
            (0..3).flat_map(|_| 0..20_000).for_each(|key| _ = cache.get(&key));
            recording.stop().unwrap();
            let misses = output.fields_after("miss ");
            let keys = BTreeSet::from_iter(misses.clone());
            assert!((1700..2300).contains(&keys.len()) && misses.len() % 3 == 0, "{}", keys.len());
            assert_eq!(output.fields_after("total ").last().unwrap(), "0 60000");
            keys
        });
        assert!(first.is_disjoint(&second));
    });
}

#[test]
fn a_stalled_writer_holds_nobody_up_and_the_file_counts_the_loss() {
    with_deadline(|| {
        let (cache, output) = (Cache::<u64, ()>::new(10), Shared::default());
        let stall = output.0.lock().unwrap();
        let recording = cache.record(output.clone(), everything()).unwrap();
        (0..100_000).for_each(|key| _ = cache.get(&key));
        drop(stall);
        let summary = recording.stop().unwrap();
        assert!(summary.dropped > 50_000 && summary.records + summary.dropped == 100_000, "{summary:?}");
        let stated = output.fields_after("dropped ").iter().map(|count| count.parse::<u64>().unwrap()).sum();
        assert_eq!((summary.dropped, summary.records), (stated, output.fields_after("miss ").len() as u64));
    });
}

#[test]
fn a_recording_ends_whole_at_its_size_limit_or_with_its_cache() {
    with_deadline(|| {
        for max_bytes in [1024, 5000, u64::MAX] {
            let (cache, output) = (Cache::new(1000), Shared::default());
            (0..500).for_each(|key| _ = cache.insert(key, ()));
            let recording = cache.record(output.clone(), everything().max_bytes(max_bytes)).unwrap();
            (0..2000).for_each(|key| _ = cache.get(&key));
            let _kept = (max_bytes < u64::MAX).then_some(cache);
            wait_until("it ends", || recording.is_finished());
            let summary = recording.stop().unwrap();
            assert!(summary.bytes <= max_bytes && summary.records > 0, "{summary:?}");
            assert!(output.text().ends_with("\nend\n"));
        }
    });
}

#[test]
fn errors_name_their_cause_and_leave_the_cache_free_to_record() {
    with_deadline(|| {
        let cache = Cache::<u64, ()>::new(10);
        let refusal = |options| cache.record(io::sink(), options).unwrap_err().to_string();
        assert!(refusal(everything().one_key_in(0)).contains("`one_key_in` is 0"));
        assert!(refusal(everything().max_bytes(5)).contains("at least 1024"));
        let missing = cache.record_to_file("no such folder/trace", everything()).unwrap_err();
        assert!(missing.to_string().contains("no such folder/trace"));

        let recording = cache.record(io::Cursor::new([0; 10]), everything()).unwrap();
        assert!(matches!(recording.stop(), Err(RecordingError::Write(_))));
        let _running = cache.record(io::sink(), everything()).unwrap();
        assert!(refusal(everything()).contains("already"));
    });
}
