//! Lays charts out on a page.

use unicode_width::UnicodeWidthStr;

use super::axis::{FittedAxis, tick_label};
use super::data::{Axis, Chart, Point, Scale};
use super::style::{Place, SeriesStyle};
use crate::output::text::{for_xml, printable};

const LEFT: f64 = 76.0;
const RIGHT: f64 = 676.0;
const TOP: f64 = 68.0;
const BOTTOM: f64 = 388.0;
const LEAST_HEIGHT: f64 = 448.0;
const LEGEND_LEFT: f64 = RIGHT + 20.0;
const LEGEND_TEXT_LEFT: f64 = LEGEND_LEFT + 42.0;
const LEGEND_ROW: f64 = 22.0;
/// Series with whiskers are moved sideways across this width, so that the whiskers do not hide each other.
const FAN_WIDTH: f64 = 30.0;
const MOST_CHARACTERS: usize = 120;

/// The viewer picks the font, so widths are a generous guess.
const CHARACTER_WIDTH_IN_EM: f64 = 0.62;

struct Font {
    size: f64,
    attributes: &'static str,
}

const TITLE: Font = Font { size: 17.0, attributes: r#"font-weight="600""# };
const SUBTITLE: Font = Font { size: 12.0, attributes: r##"fill="#555555""## };
const LEGEND: Font = Font { size: 13.0, attributes: r#"text-anchor="start""# };
const X_LABEL: Font = Font { size: 13.0, attributes: r#"text-anchor="middle""# };
const Y_LABEL: Font = Font { size: 13.0, attributes: r#"text-anchor="middle" transform="rotate(-90)""# };
const Y_TICK: Font = Font { size: 13.0, attributes: r#"text-anchor="end""# };

/// A document with the charts one above another.
pub(in crate::output) fn to_svg(charts: &[Chart]) -> String {
    let mut page = Page { elements: Vec::new(), width: LEGEND_LEFT };
    let mut height = 0.0;
    for chart in charts {
        page.elements.push(format!(r#"<g transform="translate(0 {height})">"#));
        page.chart(chart);
        page.elements.push("</g>".into());
        height += LEAST_HEIGHT.max(TOP + LEGEND_ROW * (chart.series.len() + 1) as f64);
    }
    let (width, body) = (page.width.ceil(), page.elements.join("\n"));
    let title = charts.first().map(|chart| for_xml(&chart.title)).unwrap_or_default();
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}"
  role="img" font-family="Helvetica, Arial, sans-serif" fill="#1a1a1a">
<title>{title}</title>
<rect width="100%" height="100%" fill="#ffffff"/>
{body}
</svg>
"##
    )
}

struct Page {
    elements: Vec<String>,
    /// Grows to hold the longest text.
    width: f64,
}

impl Page {
    fn chart(&mut self, chart: &Chart) {
        let points = || chart.series.iter().flat_map(|series| &series.points);
        let marks = chart.series.iter().filter_map(|series| Some(series.mark.as_ref()?.0));
        let xs: Vec<_> = points().map(|point| point.x).chain(marks).collect();
        let ys: Vec<_> = points().flat_map(Point::heights).collect();
        let (x_axis, y_axis) = (chart.x.able_to_show(&xs), chart.y.able_to_show(&ys));
        let (across, up) = (FittedAxis::at_values(x_axis.scale, &xs), FittedAxis::rounded(y_axis.scale, &ys));
        let x_of = |value| LEFT + across.share(value) * (RIGHT - LEFT);
        let y_of = |value| BOTTOM - up.share(value) * (BOTTOM - TOP);

        self.fitted_text(&TITLE, (LEFT, 30.0), &chart.title);
        self.fitted_text(&SUBTITLE, (LEFT, 50.0), &chart.subtitle);
        self.text(&X_LABEL, ((LEFT + RIGHT) / 2.0, BOTTOM + 44.0), &x_axis.label);
        self.text(&Y_LABEL, (-(TOP + BOTTOM) / 2.0, 22.0), &y_axis.label);
        for &tick in &across.ticks {
            self.rule(&format!("M{:.1} {TOP}V{BOTTOM}", x_of(tick)), "#eeeeee");
            self.text(&X_LABEL, (x_of(tick), BOTTOM + 20.0), &tick_label(tick));
        }
        for &tick in &up.ticks {
            self.rule(&format!("M{LEFT} {:.1}H{RIGHT}", y_of(tick)), "#e2e2e2");
            self.text(&Y_TICK, (LEFT - 8.0, y_of(tick) + 4.5), &tick_label(tick));
        }
        self.rule(&format!("M{LEFT} {TOP}V{BOTTOM}H{RIGHT}"), "#777777");

        let fan_width = if points().any(|point| point.spread.is_some()) { FAN_WIDTH } else { 0.0 };
        let (mut references, mut others) = (0.., 0..);
        for (row, series) in chart.series.iter().enumerate() {
            let style = if series.is_reference {
                SeriesStyle::for_reference(references.next().unwrap_or_default())
            } else {
                SeriesStyle::numbered(others.next().unwrap_or_default())
            };
            let shift = fan_width * ((row as f64 + 0.5) / chart.series.len() as f64 - 0.5);
            let places: Vec<_> =
                series.points.iter().map(|point| (x_of(point.x) + shift, y_of(point.y))).collect();
            self.elements.push(style.line(&places));
            for (point, place) in series.points.iter().zip(places) {
                let spread = point.spread.map(|(low, high)| (y_of(low), y_of(high)));
                self.elements.extend(spread.map(|spread| style.whisker(place.0, spread)));
                self.elements.push(style.marker(place));
            }
            if let Some((x, label)) = &series.mark {
                self.rule(&format!("M{:.1} {TOP}V{BOTTOM}", x_of(*x)), "#555555");
                self.text(
                    if x_of(*x) > (LEFT + RIGHT) / 2.0 { &Y_TICK } else { &LEGEND },
                    (x_of(*x), TOP - 4.0),
                    label,
                );
                let points = series.points.iter().filter(|point| point.x == *x);
                self.elements.extend(points.map(|point| style.ring((x_of(point.x), y_of(point.y)))));
            }
            self.legend_entry(row, &style, &series.name);
        }
    }

    fn legend_entry(&mut self, row: usize, style: &SeriesStyle, name: &str) {
        let y = TOP + LEGEND_ROW * (row as f64 + 0.5);
        let end = LEGEND_TEXT_LEFT - 8.0;
        self.elements.push(style.line(&[(LEGEND_LEFT, y), (end, y)]));
        self.elements.push(style.marker(((LEGEND_LEFT + end) / 2.0, y)));
        self.fitted_text(&LEGEND, (LEGEND_TEXT_LEFT, y + 4.5), name);
    }

    fn rule(&mut self, path: &str, colour: &str) {
        self.elements.push(format!(r#"<path d="{path}" fill="none" stroke="{colour}"/>"#));
    }

    /// Text that starts at `place`, for which the page widens.
    fn fitted_text(&mut self, font: &Font, place: Place, text: &str) {
        let mut text = printable(text);
        if let Some((end, _)) = text.char_indices().nth(MOST_CHARACTERS) {
            text.replace_range(end.., "…");
        }
        let end = place.0 + text.width() as f64 * font.size * CHARACTER_WIDTH_IN_EM;
        self.width = self.width.max(end + 16.0);
        self.text(font, place, &text);
    }

    fn text(&mut self, Font { size, attributes }: &Font, (x, y): Place, text: &str) {
        let text = for_xml(text);
        self.elements
            .push(format!(r#"<text x="{x:.1}" y="{y:.1}" font-size="{size}" {attributes}>{text}</text>"#));
    }
}

impl Axis {
    /// The axis as it is drawn, with a label that owns up to a logarithmic scale.
    fn able_to_show(&self, values: &[f64]) -> Self {
        if self.scale == Scale::Log && values.iter().all(|&value| value > 0.0) {
            Self { label: format!("{} (log scale)", self.label), scale: Scale::Log }
        } else {
            Self { label: self.label.clone(), scale: Scale::Linear }
        }
    }
}
