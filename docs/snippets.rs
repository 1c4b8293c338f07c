//! Each page's Rust snippets, as doctests.

macro_rules! pages {
    ($($name:ident: $path:literal,)+) => {$(
        #[cfg(doctest)]
        #[doc = include_str!($path)]
        mod $name {}
    )+};
}

pages! {
    readme: "../README.md",
    benchmarks: "benchmarks.md",
    design: "design.md",
    formats: "formats.md",
    loom: "loom.md",
    migrating: "migrating.md",
    policies: "policies.md",
    services: "services.md",
    tool: "tool.md",
    verification: "verification.md",
}
