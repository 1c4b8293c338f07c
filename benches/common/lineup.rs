//! The options that choose among the peers.

use clap::{Args, ValueEnum};

use super::peer::Peer;

#[derive(Args)]
pub struct Lineup {
    /// Caches to measure beside ours, in place of the benchmark's usual ones
    #[arg(long, value_delimiter = ',', value_enum)]
    peers: Option<Vec<Peer>>,

    /// Also measure ours under every other policy
    #[arg(long)]
    policies: bool,
}

impl Lineup {
    /// Ours, then the chosen peers or else the usual ones.
    pub fn peers_or(&self, usual: &[Peer]) -> Vec<Peer> {
        let named = self.peers.as_deref().unwrap_or(usual);
        let chosen = |peer: &Peer| {
            *peer == Peer::Ours || named.contains(peer) || self.policies && Peer::POLICIES.contains(peer)
        };
        Peer::value_variants().iter().copied().filter(chosen).collect()
    }
}
