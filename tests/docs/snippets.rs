//! Each page's Rust snippets, as doctests.

macro_rules! pages {
    ($($name:ident: $path:literal,)+) => {$(
        #[cfg(doctest)]
        #[doc = include_str!($path)]
        mod $name {}
    )+};
}

pages! {
    readme: "../../README.md",
    benchmarks: "../../docs/benchmarks.md",
    design: "../../docs/design.md",
    formats: "../../docs/formats.md",
    loom: "../../docs/loom.md",
    migrating: "../../docs/migrating.md",
    policies: "../../docs/policies.md",
    services: "../../docs/services.md",
    tool: "../../docs/tool.md",
    verification: "../../docs/verification.md",
}

/// A link that the reference does not redirect would lead to a file that is not there.
#[test]
fn the_api_reference_redirects_every_link_between_the_guides() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let reference = std::fs::read_to_string(root.join("src/guide.rs")).unwrap();
    for name in ["benchmarks", "formats", "migrating", "policies", "services", "tool"] {
        let page = std::fs::read_to_string(root.join(format!("docs/{name}.md"))).unwrap();
        for target in page.split("](").skip(1) {
            assert!(
                target.starts_with('#') || target.starts_with("https:"),
                "{name} has an inline link to a file"
            );
        }
        for (label, _) in page.lines().filter_map(|line| line.strip_prefix('[')?.split_once("]: ")) {
            assert!(reference.contains(&format!("[{label}]: ")), "src/guide.rs lacks {label}, of {name}");
        }
    }
}
