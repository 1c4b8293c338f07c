//! Line charts as SVG.

mod axis;
mod data;
mod draw;
mod style;

pub use data::{Axis, Chart, Point, Scale, Series};
pub(super) use draw::to_svg;
