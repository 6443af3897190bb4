//! The layers that docs/architecture.md draws.

use std::path::{Path, PathBuf};

fn sources(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_owned()],
    }
}

#[test]
fn imports_point_down_the_table_in_the_manual() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let manual = std::fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let rows = manual.lines().skip_while(|line| !line.starts_with("|---")).skip(1).take_while(|line| !line.is_empty());
    let layers: Vec<Vec<&str>> =
        rows.map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2).collect()).collect();
    let layer_of = |module: &str| {
        let found =
            layers.iter().position(|layer| layer.iter().any(|name| name.split(['/', '.']).next() == Some(module)));
        found.unwrap_or_else(|| panic!("{module} is not in the table"))
    };
    let import = regex::Regex::new(r"crate::(?:(\w+)|\{([^}]*)\})").unwrap();
    for (level, layer) in layers.iter().enumerate() {
        for file in layer.iter().flat_map(|name| sources(&root.join("src").join(name))) {
            let source = std::fs::read_to_string(&file).unwrap();
            for found in import.captures_iter(source.split("#[cfg(test)]").next().unwrap()) {
                for module in found.get(1).or(found.get(2)).unwrap().as_str().split(", ") {
                    let own = root.join("src").join(module);
                    let is_own = file.starts_with(&own) || file == own.with_extension("rs");
                    assert!(is_own || layer_of(module) > level, "{} imports {module}", file.display());
                }
            }
        }
    }
}
