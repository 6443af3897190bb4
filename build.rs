//! Cargo cannot see which folders `include_dir!` reads, so it is told here.

fn main() {
    for folder in ["ms2", "demo", "public"] {
        println!("cargo::rerun-if-changed={folder}");
    }
}
