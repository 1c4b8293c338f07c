//! Switches `src/sync` to loom's primitives for this package only.

fn main() {
    println!("cargo::rustc-cfg=sharded_mfu_loom");
    println!("cargo::rerun-if-changed=build.rs");
}
