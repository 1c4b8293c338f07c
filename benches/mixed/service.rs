//! A synthetic service: `String` keys, `Arc<[u8]>` values of varied size, a limit in bytes and a loader.

use std::convert::Infallible;
use std::hint::black_box;
use std::sync::Arc;

use sharded_mfu::policy::Adaptive;
use sharded_mfu::{ShardedCache, ShardedMfu};
use tinyufo::TinyUfo;

use crate::common::datum::Datum;
use crate::common::loading::poll_in_place;
use crate::common::peer::TIME_TO_LIVE;
use crate::common::runner::Counts;
use crate::contender::Contender;

/// Each is as likely as any other, whatever the key's popularity.
const VALUE_SIZES: [usize; 8] = [32, 64, 96, 128, 192, 256, 512, 1024];
/// A key of 21 bytes and the mean of those sizes.
const MEAN_WEIGHT: usize = 309;
/// About as many as fit. The peers that ask for an estimate are told this.
const ENTRIES: usize = 20_000;
const MAX_WEIGHT: usize = ENTRIES * MEAN_WEIGHT;

type Value = Arc<[u8]>;

pub struct Request {
    key: String,
    value_size: usize,
}

impl Request {
    pub fn new(id: u64) -> Self {
        Self { key: String::from_id(id), value_size: VALUE_SIZES[id as usize % VALUE_SIZES.len()] }
    }
}

fn weight(key: &str, value: &[u8]) -> usize {
    key.len() + value.len()
}

/// One allocation and one copy: the least that a real loader does.
fn load(size: usize) -> Value {
    static SOURCE: [u8; 1024] = [1; 1024];
    Value::from(&SOURCE[..size])
}

/// Which loading call serves a request.
#[derive(Clone, Copy)]
pub enum Call {
    Blocking,
    Async,
}

impl Call {
    /// foyer's async loads need a runtime's tasks, and TinyUFO has none.
    pub fn suits(self, contender: Contender) -> bool {
        matches!(self, Self::Blocking) || !matches!(contender, Contender::Foyer | Contender::Tinyufo)
    }

    pub fn build(self, contender: Contender) -> Box<dyn Service> {
        match (contender, self) {
            (Contender::QuickCache, Self::Blocking) => Box::new(quick()),
            (Contender::QuickCache, Self::Async) => Box::new(Awaited(quick())),
            (Contender::Foyer, _) => Box::new(foyer()),
            (Contender::Tinyufo, _) => Box::new(TinyUfo::new(MAX_WEIGHT, ENTRIES)),
            (_, Self::Blocking) => Box::new(ours(contender.policy())),
            (_, Self::Async) => Box::new(Awaited(ours(contender.policy()))),
        }
    }
}

type Ours = ShardedCache<String, Value, Adaptive>;
type Quick = quick_cache::sync::Cache<String, Value, ByBytes>;
type Foyer = foyer_memory::Cache<String, Value>;

/// The only one with a time to live.
fn ours(policy: Adaptive) -> Ours {
    ShardedMfu::<String, Value>::builder()
        .max_weight(MAX_WEIGHT as u64)
        .weigher(|key, value| weight(key, value) as u64)
        .time_to_live(TIME_TO_LIVE)
        .policy(policy)
        .build()
        .expect("a valid configuration")
}

fn quick() -> Quick {
    Quick::with_weighter(ENTRIES, MAX_WEIGHT as u64, ByBytes)
}

fn foyer() -> Foyer {
    Foyer::builder(MAX_WEIGHT).with_weighter(|key: &String, value: &Value| weight(key, value)).build()
}

#[derive(Clone)]
struct ByBytes;

impl quick_cache::Weighter<String, Value> for ByBytes {
    fn weight(&self, key: &String, value: &Value) -> u64 {
        weight(key, value) as u64
    }
}

pub trait Service: Sync {
    /// A request that ran its loader counts as a miss.
    fn serve(&self, requests: &[Request]) -> Counts;
}

impl<C: ReadThrough> Service for C {
    fn serve(&self, requests: &[Request]) -> Counts {
        let mut counts = Counts::of(requests.len() as u64);
        for request in requests {
            let mut loaded = false;
            let value = black_box(self.read(request, || {
                loaded = true;
                load(request.value_size)
            }));
            counts.count_lookup((!loaded).then_some(value));
        }
        counts
    }
}

/// Every cache borrows the key, and copies it only on a miss.
trait ReadThrough: Sync {
    fn read(&self, request: &Request, load: impl FnOnce() -> Value) -> Value;
}

/// A cache that is read through its async call.
struct Awaited<C>(C);

impl ReadThrough for Ours {
    #[inline]
    fn read(&self, request: &Request, load: impl FnOnce() -> Value) -> Value {
        self.get_or_insert_with_by_ref(request.key.as_str(), load)
    }
}

impl ReadThrough for Awaited<Ours> {
    #[inline]
    fn read(&self, request: &Request, load: impl FnOnce() -> Value) -> Value {
        poll_in_place(self.0.get_or_insert_async_by_ref(request.key.as_str(), async { load() }))
    }
}

impl ReadThrough for Quick {
    #[inline]
    fn read(&self, request: &Request, load: impl FnOnce() -> Value) -> Value {
        let Ok(value) = self.get_or_insert_with(request.key.as_str(), || Ok::<_, Infallible>(load()));
        value
    }
}

impl ReadThrough for Awaited<Quick> {
    #[inline]
    fn read(&self, request: &Request, load: impl FnOnce() -> Value) -> Value {
        let load = async { Ok::<_, Infallible>(load()) };
        let Ok(value) = poll_in_place(self.0.get_or_insert_async(request.key.as_str(), load));
        value
    }
}

impl ReadThrough for Foyer {
    #[inline]
    fn read(&self, request: &Request, load: impl FnOnce() -> Value) -> Value {
        let entry =
            self.get(request.key.as_str()).unwrap_or_else(|| self.insert(request.key.clone(), load()));
        entry.value().clone()
    }
}

impl ReadThrough for TinyUfo<String, Value> {
    #[inline]
    fn read(&self, request: &Request, load: impl FnOnce() -> Value) -> Value {
        self.get(&request.key).unwrap_or_else(|| {
            let value = load();
            self.put(request.key.clone(), value.clone(), weight(&request.key, &value) as u16);
            value
        })
    }
}
