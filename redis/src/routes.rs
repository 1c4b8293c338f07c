//! The servers that are of use, and which of them has each slot.
//!
//! Routes are only hints: a wrong one costs a redirection. Whether a copy may be served is up to its lease.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use redis::{ConnectionAddr, ConnectionInfo};

use crate::connection::Duty;
use crate::dial::Endpoint;
use crate::node::{Context, Node};
use crate::topology::{SLOTS, SlotRange, View};

/// A node that has no slots yet is kept for this long after a redirection to it.
const KEPT_AFTER_REDIRECTION: Duration = Duration::from_secs(30);

/// What a Sentinel has said counts for this long after it has fallen silent, so that one which lags can catch up.
const KEPT_AFTER_SILENCE: Duration = Duration::from_secs(30);

pub struct Routes {
    context: Context,
    /// For the servers that others name.
    credentials: ConnectionInfo,
    pub seeds: Vec<Arc<Node>>,
    /// The other nodes of a Cluster, by address.
    nodes: HashMap<String, Arc<Node>>,
    /// By slot. Empty outside a Cluster.
    owners: Vec<Option<Arc<Node>>>,
    ranges: Vec<SlotRange>,
    last_redirections: HashMap<String, Instant>,
    /// The master that each Sentinel named last, with its epoch and the time.
    named_masters: HashMap<String, (u64, ConnectionAddr, Instant)>,
    master: Option<Arc<Node>>,
}

impl Routes {
    pub fn start(seeds: Vec<ConnectionInfo>, context: Context) -> Self {
        let (credentials, duty) = match &context.options.sentinel {
            Some(master) => (master.credentials(&seeds[0]), Duty::Monitor),
            None => (seeds[0].clone(), Duty::Serve),
        };
        let seeds = seeds
            .into_iter()
            .map(|seed| Arc::new(Node::start(Endpoint::of(seed), duty, context.clone())))
            .collect();
        let (nodes, owners, ranges, last_redirections, named_masters, master) = Default::default();
        Self { context, credentials, seeds, nodes, owners, ranges, last_redirections, named_masters, master }
    }

    /// `None` while any of several seeds could say.
    pub fn owner(&self, slot: usize) -> Option<Arc<Node>> {
        let only_seed =
            self.seeds.first().filter(|_| self.seeds.len() == 1 && self.context.options.sentinel.is_none());
        self.owners.get(slot).and_then(Option::as_ref).or(self.master.as_ref()).or(only_seed).cloned()
    }

    pub fn redirect(&mut self, address: &ConnectionAddr) -> Arc<Node> {
        self.last_redirections.insert(address.to_string(), Instant::now());
        self.node(address)
    }

    pub fn set_owner(&mut self, slot: usize, node: &Arc<Node>) {
        self.owners.get_mut(slot).into_iter().for_each(|owner| *owner = Some(Arc::clone(node)));
    }

    pub fn update(&mut self, speaker: &ConnectionAddr, view: Option<View>) {
        match view {
            Some(View::Slots(ranges)) => self.follow_cluster(ranges),
            Some(View::Master { epoch, address }) => {
                let kept = KEPT_AFTER_SILENCE + self.context.options.heartbeat;
                self.named_masters.retain(|_, (.., time)| time.elapsed() < kept);
                self.named_masters.insert(speaker.to_string(), (epoch, address, Instant::now()));
                self.follow_sentinels();
            }
            None => {
                let ranges = std::mem::take(&mut self.ranges);
                self.follow_cluster(ranges);
            }
        }
    }

    fn start_node(&self, address: &ConnectionAddr, duty: Duty) -> Arc<Node> {
        let endpoint = Endpoint { seed: self.credentials.clone(), address: address.clone() };
        Arc::new(Node::start(endpoint, duty, self.context.clone()))
    }

    fn node(&mut self, address: &ConnectionAddr) -> Arc<Node> {
        let known =
            self.seeds.iter().find(|seed| seed.address == *address).or(self.nodes.get(&address.to_string()));
        let node = known.cloned().unwrap_or_else(|| self.start_node(address, Duty::Serve));
        self.nodes.insert(address.to_string(), Arc::clone(&node));
        node
    }

    /// Keeps connections to just the nodes that are of use.
    fn follow_cluster(&mut self, ranges: Vec<SlotRange>) {
        let mut wanted = Vec::new();
        self.owners = vec![None; if ranges.is_empty() { 0 } else { SLOTS }];
        for SlotRange { slots, master, replicas } in &ranges {
            let master = self.node(master);
            self.owners[slots.clone()].fill(Some(Arc::clone(&master)));
            // One of them is about to take over, and there may be no other master to say which.
            wanted.extend(replicas.iter().filter(|_| master.is_down()).map(|replica| self.node(replica)));
            wanted.push(master);
        }
        self.last_redirections.retain(|_, time| time.elapsed() < KEPT_AFTER_REDIRECTION);
        self.nodes.retain(|address, _| self.last_redirections.contains_key(address));
        self.nodes.extend(wanted.into_iter().map(|node| (node.address.to_string(), node)));
        self.ranges = ranges;
    }

    /// An old master may go on as one for a while, and announces nothing of its successor's writes.
    fn follow_sentinels(&mut self) {
        let is_current =
            |address: &ConnectionAddr| self.master.as_ref().is_some_and(|master| master.address == *address);
        let latest =
            self.named_masters.values().max_by_key(|(epoch, address, _)| (*epoch, is_current(address)));
        if let Some((_, address, _)) = latest.filter(|(_, address, _)| !is_current(address)) {
            tracing::info!(%address, "the Sentinels name a master");
            if let Some(old) = self.master.replace(self.start_node(address, Duty::Lead)) {
                old.retire();
                self.context.replica.note_revocation();
            }
        }
    }
}
