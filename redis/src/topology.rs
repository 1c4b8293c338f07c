//! Which server has which keys, as a Cluster's nodes or Sentinels report it.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use redis::{ConnectionAddr, Value, from_redis_value_ref};

pub const SLOTS: usize = 16_384;

/// Only what is between the first braces counts, if there is anything.
pub fn slot_of(key: &str) -> usize {
    let tag = key.split_once('{').and_then(|(_, rest)| rest.split_once('}')).map(|(tag, _)| tag);
    let hashed = tag.filter(|tag| !tag.is_empty()).unwrap_or(key);
    usize::from(crc16::State::<crc16::XMODEM>::calculate(hashed.as_bytes())) % SLOTS
}

/// A hash tag that puts a key into this slot.
pub fn tag_for(slot: usize) -> u32 {
    static TAGS: LazyLock<Vec<u32>> = LazyLock::new(|| {
        let (mut tags, mut missing, mut tag) = (vec![0; SLOTS], SLOTS, 0);
        while missing > 0 {
            tag += 1;
            let first = &mut tags[slot_of(&tag.to_string())];
            if *first == 0 {
                (*first, missing) = (tag, missing - 1);
            }
        }
        tags
    });
    TAGS[slot]
}

/// What one server says of the others.
pub enum View {
    Slots(Vec<SlotRange>),
    /// Of two Sentinels, the one with the higher epoch knows of a later failover.
    Master {
        epoch: u64,
        address: ConnectionAddr,
    },
}

pub fn named_master(facts: &Value, (host, port): (String, u16), speaker: &ConnectionAddr) -> Option<View> {
    let facts: HashMap<String, Value> = from_redis_value_ref(facts).ok()?;
    Some(View::Master {
        epoch: from_redis_value_ref(facts.get("config-epoch")?).ok()?,
        address: sibling(speaker, &host, port),
    })
}

/// Another node's address, by the transport of the node that names it. No host, or port 0, means that node's own.
pub fn sibling(speaker: &ConnectionAddr, named_host: &str, named_port: u16) -> ConnectionAddr {
    let mut address = speaker.clone();
    match &mut address {
        ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } => {
            if !matches!(named_host, "" | "?") {
                *host = named_host.into();
            }
            if named_port != 0 {
                *port = named_port;
            }
            address
        }
        _ if named_port == 0 => address,
        _ => ConnectionAddr::Tcp(
            if named_host.is_empty() { "localhost" } else { named_host }.into(),
            named_port,
        ),
    }
}

/// The address in a `MOVED` or an `ASK`.
pub fn redirected(speaker: &ConnectionAddr, endpoint: &str) -> Option<ConnectionAddr> {
    let (host, port) = endpoint.rsplit_once(':')?;
    Some(sibling(speaker, host.trim_matches(['[', ']']), port.parse().ok()?))
}

pub struct SlotRange {
    pub slots: RangeInclusive<usize>,
    pub master: ConnectionAddr,
    pub replicas: Vec<ConnectionAddr>,
}

/// From the reply to `CLUSTER SLOTS`, which names nodes as they prefer to be reached.
pub fn slot_ranges(reply: &Value, speaker: &ConnectionAddr) -> Option<Vec<SlotRange>> {
    let address = |node: &Value| {
        let [host, port, ..] = node.as_sequence()? else { return None };
        let host: Option<String> = from_redis_value_ref(host).ok()?;
        Some(sibling(speaker, &host.unwrap_or_default(), from_redis_value_ref(port).ok()?))
    };
    let range = |range: &Value| {
        let [first, last, master, replicas @ ..] = range.as_sequence()? else { return None };
        Some(SlotRange {
            slots: slots_between(from_redis_value_ref(first).ok()?, from_redis_value_ref(last).ok()?)?,
            master: address(master)?,
            replicas: replicas.iter().filter_map(address).collect(),
        })
    };
    reply.as_sequence()?.iter().map(range).collect()
}

fn slots_between(first: usize, last: usize) -> Option<RangeInclusive<usize>> {
    (first <= last && last < SLOTS).then_some(first..=last)
}

/// The slots in which a server sees, and so announces, every change.
#[derive(Clone, PartialEq)]
pub struct Ownership {
    /// It changes when the node takes slots, so it shows one that has left and come back between two looks.
    epoch: u64,
    is_owned: Vec<bool>,
}

impl Ownership {
    pub fn all() -> Self {
        Self { epoch: 0, is_owned: vec![true; SLOTS] }
    }

    pub fn none() -> Self {
        Self { epoch: 0, is_owned: vec![false; SLOTS] }
    }

    /// From the node's own line of `CLUSTER NODES`. A slot that is migrating does not count, since its new keys
    /// are made on the other node.
    pub fn parse(nodes: &str) -> Option<Self> {
        let mut lines = nodes.lines().map(|line| Vec::from_iter(line.split_whitespace()));
        let own = lines.find(|fields| {
            fields.get(2).is_some_and(|flags| flags.split(',').any(|flag| flag == "myself"))
        })?;
        let mut ownership = Self { epoch: own.get(6)?.parse().ok()?, ..Self::none() };
        // Migrations come last.
        for field in own.get(8..)? {
            if let Some(migration) = field.strip_prefix('[') {
                *ownership.is_owned.get_mut(migration.split('-').next()?.parse::<usize>().ok()?)? = false;
            } else {
                let (first, last) = field.split_once('-').unwrap_or((field, field));
                ownership.is_owned[slots_between(first.parse().ok()?, last.parse().ok()?)?].fill(true);
            }
        }
        Some(ownership)
    }

    pub fn has(&self, slot: usize) -> bool {
        self.is_owned[slot]
    }

    pub fn has_kept_all_of(&self, earlier: &Self) -> bool {
        let mut kept = earlier.is_owned.iter().zip(&self.is_owned).filter(|(before, _)| **before);
        kept.all(|(_, &now)| now && self.epoch == earlier.epoch)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_follow_the_first_tag_that_is_not_empty() {
        assert_eq!(slot_of("123456789"), 0x31C3);
        assert_eq!([slot_of("{a}b{c}"), slot_of("}x{a}")], [slot_of("a"); 2]);
        assert_eq!(slot_of("x{{a}}"), slot_of("{a"));
        assert_ne!(slot_of("{}{a}"), slot_of("a"));
    }

    #[test]
    fn every_slot_has_a_tag_which_all_releases_must_agree_on() {
        assert!((0..SLOTS).all(|slot| slot_of(&format!("a{{{}}}{{b}}", tag_for(slot))) == slot));
        assert_eq!(tag_for(slot_of("1")), 1);
    }

    #[test]
    fn a_migrating_slot_or_a_new_epoch_is_a_loss_and_a_further_slot_is_none() {
        let own = |epoch: u64, slots: &str| {
            let other = "b 127.0.0.1:2@12 master - 0 0 9 connected 100-200";
            Ownership::parse(&format!(
                "{other}\na :1@11,host myself,master - 0 0 {epoch} connected {slots}\n"
            ))
            .unwrap()
        };
        let before = own(1, "0-5 7");
        assert_eq!([5, 6, 7, 100].map(|slot| before.has(slot)), [true, false, true, false]);
        assert!(own(1, "0-8 [100-<-b]").has_kept_all_of(&before));
        assert!(!own(1, "0-5 7 [3->-b]").has_kept_all_of(&before));
        assert!(!own(2, "0-5 7").has_kept_all_of(&before));
        assert!(Ownership::parse("a :1@11 myself,master - 0 0 1 connected 5-16384").is_none());
    }

    #[test]
    fn a_redirection_keeps_the_speakers_host_if_it_names_none() {
        let speaker = ConnectionAddr::Tcp("first".into(), 1);
        for (endpoint, host) in [(":7", "first"), ("::1:7", "::1"), ("second:7", "second")] {
            assert_eq!(redirected(&speaker, endpoint), Some(ConnectionAddr::Tcp(host.into(), 7)));
        }
    }
}
