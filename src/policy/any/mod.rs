//! A policy that is chosen at run time.

mod dispatch;
mod text;

pub use dispatch::AnyPolicy;
pub use text::ParsePolicyError;
