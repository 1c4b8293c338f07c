//! What a chart shows.

/// A line chart with a legend.
#[derive(Clone, Debug)]
pub struct Chart {
    /// What it shows.
    pub title: String,
    /// A smaller line under the title. It may be empty.
    pub subtitle: String,
    /// The horizontal axis. Its ticks are at the points.
    pub x: Axis,
    /// The vertical axis. A linear one includes 0.
    pub y: Axis,
    /// The lines, in the legend's order.
    pub series: Vec<Series>,
}

/// What an axis measures.
#[derive(Clone, Debug)]
pub struct Axis {
    /// The quantity and its unit.
    pub label: String,
    /// How values are spaced.
    pub scale: Scale,
}

/// How values are spaced along an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    /// By difference.
    Linear,
    /// By ratio. An axis with a value of 0 or less is drawn as linear instead.
    Log,
}

/// One line.
#[derive(Clone, Debug)]
pub struct Series {
    pub(super) name: String,
    pub(super) points: Vec<Point>,
    pub(super) is_reference: bool,
    pub(super) mark: Option<(f64, String)>,
}

impl Series {
    /// A line through the points, which may come in any order.
    pub fn new(name: impl Into<String>, points: impl IntoIterator<Item = impl Into<Point>>) -> Self {
        let mut points: Vec<Point> = points.into_iter().map(Into::into).collect();
        points.retain(|point| point.x.is_finite() && point.heights().all(f64::is_finite));
        points.sort_by(|left, right| left.x.total_cmp(&right.x));
        Self { name: name.into(), points, is_reference: false, mark: None }
    }

    /// Draws a rule with a label at this place along the horizontal axis, and rings the line's point there.
    pub(crate) fn marked_at(self, x: f64, label: String) -> Self {
        Self { mark: Some((x, label)), ..self }
    }

    /// Makes it a dark, dashed line: an optimum or a baseline to judge the others by.
    pub fn reference(self) -> Self {
        Self { is_reference: true, ..self }
    }
}

/// One result.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    /// Its place along the horizontal axis.
    pub x: f64,
    /// Its place along the vertical axis.
    pub y: f64,
    /// The lowest and highest `y` seen, drawn as a whisker.
    pub spread: Option<(f64, f64)>,
}

impl Point {
    pub(super) fn heights(&self) -> impl Iterator<Item = f64> {
        let (low, high) = self.spread.unwrap_or((self.y, self.y));
        [low, self.y, high].into_iter()
    }
}

impl From<(f64, f64)> for Point {
    fn from((x, y): (f64, f64)) -> Self {
        Self { x, y, spread: None }
    }
}
