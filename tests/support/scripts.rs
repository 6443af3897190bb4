//! Script files that carry their own expectations, in comments.
//!
//! After the language's comment opener, `>` gives a line of output, and `!` gives text that the error must contain.

use std::path::{Path, PathBuf};

use super::{ms2, text};

/// Runs each `.extension` file below `tests/scripts/folder` in a fresh home, which also gets the files beside it.
pub fn run_script_files(folder: &str, extension: &str, comment: (&str, &str)) {
    let mut files = Vec::new();
    collect(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scripts").join(folder), extension, &mut files);
    assert!(!files.is_empty(), "there are no scripts in {folder}");
    let failures: Vec<String> = files.iter().filter_map(|file| run(file, comment).err()).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

fn collect(folder: &Path, extension: &str, files: &mut Vec<PathBuf>) {
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            collect(&path, extension, files);
        } else if path.extension().is_some_and(|own| own == extension) {
            files.push(path);
        }
    }
}

fn run(file: &Path, (opener, closer): (&str, &str)) -> Result<(), String> {
    let home = tempfile::tempdir().unwrap();
    for beside in std::fs::read_dir(file.parent().unwrap()).unwrap().map(|entry| entry.unwrap()) {
        if beside.path().is_file() && (beside.path() == file || beside.path().extension() != file.extension()) {
            std::fs::copy(beside.path(), home.path().join(beside.file_name())).unwrap();
        }
    }
    let source = text(&std::fs::read(file).unwrap());
    let marked = |mark: char| -> Vec<&str> {
        let found = source.lines().filter_map(|line| Some(line.split_once(&format!("{opener}{mark}"))?.1));
        found
            .map(|rest| rest.strip_prefix(' ').unwrap_or(rest))
            .map(|rest| rest.strip_suffix(closer).unwrap_or(rest))
            .collect()
    };
    let (lines, errors) = (marked('>'), marked('!'));
    assert!(!lines.is_empty() || !errors.is_empty(), "{} expects nothing", file.display());

    let output = ms2(home.path()).arg("run").arg(file.file_name().unwrap()).output().unwrap();
    let (stdout, stderr) = (text(&output.stdout), text(&output.stderr));
    let printed: Vec<&str> = stdout.lines().collect();
    let problem =
        if let Some(missing) = errors.iter().find(|wanted| !without_comments(&stderr, opener).contains(**wanted)) {
            format!("the error lacks {missing:?}")
        } else if output.status.code() != Some(i32::from(!errors.is_empty())) {
            format!("it ended with {}", output.status)
        } else if let Some(at) = (0..lines.len().max(printed.len())).find(|at| lines.get(*at) != printed.get(*at)) {
            format!("line {} of the output is {:?}, not {:?}", at + 1, printed.get(at), lines.get(at))
        } else {
            return Ok(());
        };
    Err(format!("{}: {problem}\n{stderr}", file.display()))
}

/// An error quotes the source, where the expectation itself would always be found.
fn without_comments(error: &str, opener: &str) -> String {
    error.lines().map(|line| line.split(&format!("{opener}!")).next().unwrap()).collect::<Vec<_>>().join("\n")
}
