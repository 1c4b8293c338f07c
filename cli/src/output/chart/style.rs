//! How series are told apart: by colour, marker and dashes, so that grey print works too.

/// The first six are from Okabe and Ito's palette for colour-blind readers.
const COLOURS: [&str; 14] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8a7b00", "#a50f2d",
    "#7f7f7f", "#6abf00", "#7a4419", "#f020d0", "#001f70",
];
/// Paths around the current point. They are hollow, so series that coincide all stay visible.
const MARKERS: [&str; 7] = [
    "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
    "m-4-4h8v8h-8z",
    "m0-5.5l5 9h-10z",
    "m0-5.5l5.5 5.5l-5.5 5.5l-5.5-5.5z",
    "m0 5.5l5-9h-10z",
    "m-4-4l8 8m0-8l-8 8",
    "m-5.5 0h11m-5.5-5.5v11",
];
const DASHES: [&str; 3] = ["none", "9 4", "2 3"];

/// A place on the page.
pub(super) type Place = (f64, f64);

pub(super) struct SeriesStyle {
    colour: &'static str,
    marker: &'static str,
    dashes: &'static str,
}

impl SeriesStyle {
    pub(super) fn numbered(index: usize) -> Self {
        Self {
            colour: COLOURS[index % COLOURS.len()],
            marker: MARKERS[index % MARKERS.len()],
            dashes: DASHES[index / COLOURS.len() % DASHES.len()],
        }
    }

    pub(super) fn for_reference(index: usize) -> Self {
        Self { colour: "#333333", dashes: "5 4", ..Self::numbered(index) }
    }

    pub(super) fn line(&self, places: &[Place]) -> String {
        let Self { colour, dashes, .. } = self;
        let points: Vec<_> = places.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
        let points = points.join(" ");
        format!(
            r#"<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="2" stroke-dasharray="{dashes}"/>"#
        )
    }

    pub(super) fn marker(&self, (x, y): Place) -> String {
        let Self { colour, marker, .. } = self;
        format!(r#"<path d="M{x:.1} {y:.1}{marker}" fill="none" stroke="{colour}" stroke-width="1.6"/>"#)
    }

    pub(super) fn ring(&self, (x, y): Place) -> String {
        format!(
            r#"<circle cx="{x:.1}" cy="{y:.1}" r="11" fill="none" stroke="{}" stroke-width="2.5"/>"#,
            self.colour
        )
    }

    pub(super) fn whisker(&self, x: f64, (from, to): (f64, f64)) -> String {
        let colour = self.colour;
        format!(r#"<path d="M{x:.1} {from:.1}m-3 0h6m-3 0V{to:.1}m-3 0h6" stroke="{colour}" opacity="0.6"/>"#)
    }
}
