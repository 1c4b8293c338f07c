//! Every primitive that threads meet on. `loom-tests` compiles the library with loom's stand-ins.

mod branch;
mod hint;
#[cfg(sharded_mfu_loom)]
pub mod model;
#[cfg(not(sharded_mfu_loom))]
mod real;
mod signal;

pub(crate) use branch::Branch;
pub(crate) use hint::Hint;
#[cfg(sharded_mfu_loom)]
use model as primitives;
pub(crate) use primitives::*;
#[cfg(not(sharded_mfu_loom))]
use real as primitives;
pub(crate) use signal::Signal;
