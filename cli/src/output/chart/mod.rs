//! Line charts as SVG.

mod axis;
mod data;
mod draw;
mod svg_writer;

pub use data::{Axis, Chart, Point, Scale, Series};
pub(super) use draw::to_svg;
