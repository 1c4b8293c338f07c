//! Keys and values as CBOR, as `docs/formats.md` defines it.
//!
//! serde buffers untagged, tagged and flattened data, and reads the buffer as a human-readable format. So the
//! writer must claim to be one, which no CBOR crate does. `ciborium-ll` still reads and writes the bytes.

mod items;
mod reader;
mod writer;

pub use items::{Error, Ordered, are_equal, malformed, split_item, too_deep};
pub use reader::{Reading, decode, decode_front};
pub use writer::encode;
