//! Every primitive that threads meet on. `loom-tests` compiles the library with loom's stand-ins.

mod branch;
mod hint;
#[cfg(sharded_mfu_loom)]
pub mod model;
#[cfg(not(sharded_mfu_loom))]
mod real;

pub(crate) use branch::Branch;
pub(crate) use hint::Hint;
#[cfg(sharded_mfu_loom)]
pub(crate) use model::*;
#[cfg(not(sharded_mfu_loom))]
pub(crate) use real::*;
