//! Programs that must not compile. Each has a twin that differs in one place and must compile.

use crate::compiler::{Verdict, check};
use crate::harness::with_deadline;

const UNSATISFIED_BOUND: &str = "E0277";
const BORROWED_TWICE: &str = "E0499";
const MOVED_WHILE_BORROWED: &str = "E0505";
const BORROW_ESCAPES: &str = "E0521";
const DOES_NOT_LIVE_LONG_ENOUGH: &str = "E0597";
const BOUNDS_OF_METHOD_UNSATISFIED: &str = "E0599";
const PRIVATE: &str = "E0603";

struct Twins {
    name: String,
    /// The body of `main`, with a `$` where the twins differ.
    body: String,
    accepted: &'static str,
    refused: &'static str,
    error_code: &'static str,
}

impl Twins {
    fn new(name: &str, body: &str, [accepted, refused]: [&'static str; 2], error_code: &'static str) -> Self {
        Self { name: name.to_owned(), body: body.to_owned(), accepted, refused, error_code }
    }

    /// Each twin's name, source and due verdict.
    fn programs(&self) -> [(String, String, Verdict); 2] {
        let program = |suffix, filling, verdict| {
            let source =
                format!("use sharded_mfu::*;\nfn main() {{\n{}\n}}\n", self.body.replace('$', filling));
            (format!("{}_{suffix}", self.name), source, verdict)
        };
        [
            program("accepted", self.accepted, Verdict::Accepted),
            program("refused", self.refused, Verdict::Refused([self.error_code.to_owned()].into())),
        ]
    }
}

/// No closure that runs under a lock can keep what it is lent.
fn escaping_borrows() -> impl Iterator<Item = Twins> {
    [
        ("read", "cache.read(&1, |lent| kept.push($));"),
        ("update", "cache.update(1, |lent| { let lent = lent.unwrap(); kept.push($); Update::Keep });"),
        ("retain_key", "cache.retain(|lent, _| { kept.push($); true });"),
        ("retain_value", "cache.retain(|_, lent| { kept.push($); true });"),
    ]
    .into_iter()
    .map(|(name, call)| {
        let body = format!("let cache = ShardedMfu::<u8, u8>::new(1); let mut kept = Vec::new(); {call}");
        Twins::new(&format!("escape_from_{name}"), &body, ["*lent", "lent"], BORROW_ESCAPES)
    })
}

/// A covariant cache would let a short borrow be stored where a long one is read, and a contravariant
/// one the reverse. Either variance would let `tie` shorten `'a`, in one of the two parameters tried.
fn variance() -> Vec<Twins> {
    let mut all = Vec::new();
    let types =
        [("sharded", "ShardedCache<"), ("local", "LocalCache<"), ("iter", "Iter<'_,"), ("scan", "Scan<'_,")];
    for (type_name, opening) in types {
        for (place, parameters) in [("key", "T, u8"), ("value", "u8, T")] {
            for (direction, parameter) in [("covariant", "&'a u8"), ("contravariant", "fn(&'a u8)")] {
                let short = format!("{opening}{}>", parameters.replace('T', parameter));
                let long = short.replace("'a", "'static");
                let body = format!(
                    "fn tie<'a>(_: &{short}, _: &'a u8) {{}}
                     fn call(subject: &{long}) {{ let local = 0; tie(subject, $); }}"
                );
                let name = format!("{type_name}_{direction}_in_{place}");
                all.push(Twins::new(&name, &body, ["&0", "&local"], DOES_NOT_LIVE_LONG_ENOUGH));
            }
        }
    }
    all
}

fn lifetimes() -> [Twins; 5] {
    let outliving = |name, borrower| {
        let body = format!("let cache = ShardedMfu::<u8, u8>::new(1); let borrower = {borrower}; $");
        let orders = ["drop(borrower); drop(cache);", "drop(cache); drop(borrower);"];
        Twins::new(name, &body, orders, MOVED_WHILE_BORROWED)
    };
    [
        outliving("iter_outlives_cache", "cache.iter()"),
        outliving("scan_outlives_cache", "cache.scan()"),
        outliving("future_outlives_cache", "cache.get_or_insert_async(1, async { 1 })"),
        Twins::new(
            "local_borrow_outlives_write",
            "let mut cache = LocalMfu::<u8, u8>::new(1); let value = $; cache.insert(2, 2); drop(value);",
            ["cache.get(&1).copied()", "cache.get(&1)"],
            BORROWED_TWICE,
        ),
        Twins::new(
            "maintenance_of_borrowed_values",
            "let local = 0; let cache = ShardedMfu::new(1); cache.insert(1, $); cache.start_maintenance();",
            ["&0", "&local"],
            DOES_NOT_LIVE_LONG_ENOUGH,
        ),
    ]
}

/// Whatever another thread may run or drop must be fit for it.
fn other_threads() -> [Twins; 4] {
    let parts = ["0_u8", "std::cell::Cell::new(0_u8)"];
    let callback = |name, closure| {
        let body = format!("let held = $; ShardedMfu::<u8, u8>::builder().{name}({closure});");
        Twins::new(&format!("unshareable_{name}"), &body, parts, UNSATISFIED_BOUND)
    };
    let maintained = |name, parameters| {
        let body = format!("ShardedMfu::<{parameters}>::new(1).start_maintenance();");
        Twins::new(name, &body, ["u8", "std::cell::Cell<u8>"], BOUNDS_OF_METHOD_UNSATISFIED)
    };
    [
        callback("weigher", "move |_, _| { let _held = &held; 1 }"),
        callback("eviction_listener", "move |_, _, _| { let _held = &held; }"),
        maintained("maintenance_of_unshareable_keys", "std::marker::PhantomData<$>, u8"),
        maintained("maintenance_of_unshareable_values", "u8, $"),
    ]
}

fn sealed_policy() -> [Twins; 2] {
    [
        Twins::new(
            "own_policy",
            "trait Unsealed: Clone + Default + std::fmt::Debug + Send + Sync + 'static {}
             #[derive(Clone, Debug, Default)] struct Own;
             impl $ for Own {}",
            ["Unsealed", "policy::Policy"],
            UNSATISFIED_BOUND,
        ),
        Twins::new("seal_named", "use sharded_mfu::policy::$;", ["Policy", "factory::OrderFactory"], PRIVATE),
    ]
}

#[test]
fn each_misuse_is_refused_for_its_own_reason() {
    with_deadline(|| {
        let all = escaping_borrows().chain(variance()).chain(lifetimes());
        let all = all.chain(other_threads()).chain(sealed_policy());
        let programs: Vec<_> = all.flat_map(|twins| twins.programs()).collect();
        let verdicts =
            check("bounds", programs.iter().map(|(name, source, _)| (name.clone(), source.clone())));
        for (name, source, due) in &programs {
            assert_eq!(verdicts.by_name.get(name), Some(due), "{}\n{name}:\n{source}", verdicts.log);
        }
    });
}
