//! Users' text stays text in every form, and any numbers make a well-formed plot.

use std::fs;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use sharded_mfu_cli::output::{Axis, Cell, Chart, Format, OutputOptions, Scale, Series, Table, printable};

fn render(text: &str, format: Format) -> String {
    let mut table = Table::new(["name", "count", "ratio"]);
    let ratio = |value| Cell::Number { value, decimals: 2 };
    table.rows.push(vec![Cell::Text(text.into()), Cell::Count(1_002_003), ratio(-0.5)]);
    table.rows.push(vec![Cell::Text("b".into()), Cell::Empty, ratio(f64::NAN)]);
    table.fields.push(("trace", text.into()));
    table.render(format).unwrap()
}

fn csv_cell(text: &str) -> String {
    let csv = render(text, Format::Csv);
    let rows: Vec<_> = csv::Reader::from_reader(csv.as_bytes()).records().map(Result::unwrap).collect();
    assert_eq!((rows.len(), &rows[0][1], &rows[0][2]), (2, "1002003", "-0.50"));
    rows[0][0].into()
}

fn plot(name: &str, scale: Scale, points: Vec<(f64, f64)>) -> String {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("plot.svg");
    let axis = Axis { label: name.into(), scale };
    let series = vec![Series::new(name, points)];
    let chart = Chart { title: name.into(), subtitle: name.into(), x: axis.clone(), y: axis, series };
    OutputOptions { plot: Some(path.clone()), ..OutputOptions::default() }.save_plot(&[chart]).unwrap();
    fs::read_to_string(path).unwrap()
}

#[test]
fn a_table_aligns_wide_characters_and_disarms_terminal_escapes() {
    let lines = ["name        count  ratio", "日本語  1,002,003  -0.50", "b               -      -", ""];
    assert_eq!(render("日本語", Format::Table), lines.join("\n"));
    assert!(render("\x1b[2J\n\u{202e}", Format::Table).contains(r"\u{1b}[2J\n\u{202e}"));
}

#[test]
fn csv_quotes_text_and_disarms_formulas() {
    assert_eq!(csv_cell("a,\"b\" é"), "a,\"b\" é");
    for formula in ["=1+1", "+1", "-1", "@SUM(A1)", " =1"] {
        assert_eq!(csv_cell(formula), format!("'{formula}"));
    }
}

#[test]
fn markup_in_a_name_is_drawn_as_text() {
    let name = "</text><b>&amp;]]>";
    let svg = plot(name, Scale::Linear, vec![(1.0, 1.0)]);
    let document = roxmltree::Document::parse(&svg).unwrap();
    let labels = document.descendants().filter(|node| node.has_tag_name("text") && node.text() == Some(name));
    assert_eq!(labels.count(), 5);
}

fn awkward_text() -> impl Strategy<Value = String> {
    r#"([<>&"',;=@+\\\x00-\x1f\u{85}\u{fffe}\u{ffff}-]|.){1,12}"#
}

fn awkward_number() -> impl Strategy<Value = f64> {
    prop_oneof![Just(0.0), Just(1.0), Just(f64::NAN), 0.0..1.0, any::<u64>().prop_map(|count| count as f64)]
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(5),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn json_keeps_any_text(text in awkward_text()) {
        let results = json!([
            {"name": text, "count": 1_002_003, "ratio": -0.5},
            {"name": "b", "count": null, "ratio": null},
        ]);
        let parsed: Value = serde_json::from_str(&render(&text, Format::Json)).unwrap();
        prop_assert_eq!(parsed, json!({"trace": text, "results": results}));
    }

    #[test]
    fn any_text_is_one_harmless_csv_cell(text in awkward_text()) {
        let cell = csv_cell(&text);
        prop_assert!(cell.ends_with(&printable(&text)));
        prop_assert!(!cell.starts_with(['=', '+', '-', '@']) && !cell.contains(char::is_control));
    }

    #[test]
    fn any_chart_is_well_formed(
        text in awkward_text(),
        scale in prop_oneof![Just(Scale::Linear), Just(Scale::Log)],
        points in prop::collection::vec((awkward_number(), awkward_number()), 0..4),
    ) {
        let svg = plot(&text, scale, points);
        let document = roxmltree::Document::parse(&svg).unwrap();
        let title = document.descendants().find(|node| node.has_tag_name("title")).unwrap();
        prop_assert_eq!(title.text().unwrap(), printable(&text));
        for attribute in document.descendants().flat_map(|node| node.attributes()) {
            prop_assert!(!attribute.value().contains("NaN") && !attribute.value().contains("inf"));
        }
    }
}
