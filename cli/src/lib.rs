//! The `mfu` tool. It is a library only so that tests and fuzz targets can reach the trace readers.

pub mod contend;
mod distinct;
mod hasher;
mod measuring;
pub mod output;
pub mod replay;
pub mod trace;
