use crate::support::*;

#[test]
fn script_files_give_what_they_expect() {
    run_script_files("ms2", "ms2", (";", ""));
}

#[test]
fn the_reference_is_current() {
    let generated = stdout(ms2(&std::env::temp_dir()).args(["doc", "--markdown"]).output().unwrap());
    let is_current = generated == include_str!("../../docs/functions.md");
    assert!(is_current, "run `cargo run -- doc --markdown > docs/functions.md`");
}

/// Each function's name, its example, and what that prints.
pub fn examples() -> Vec<(&'static str, &'static str, String)> {
    let entries = include_str!("../../docs/functions.md").split("\n### ").skip(1);
    let example = |entry: &'static str| {
        let program = entry.split("```ms2\n").nth(1).unwrap().split("\n```").next().unwrap();
        let output =
            program.lines().filter_map(|line| line.strip_prefix("; prints: ").or(line.strip_prefix(";         ")));
        (entry.lines().next().unwrap(), program, output.collect::<Vec<_>>().join("\n"))
    };
    entries.map(example).collect()
}

#[test]
fn every_example_in_the_reference_prints_what_it_says() {
    let site = Site::new("");
    for (name, program, output) in examples().into_iter().filter(|(name, ..)| !name.starts_with("mysql")) {
        assert_has(program, &format!("{name}("));
        let reply = site.account(program).get("p?colour=teal&size=2");
        assert_eq!(text(&reply.body).trim_end(), output, "{name}");
    }
}

#[test]
fn nesting_is_allowed_up_to_its_limits() {
    let site = Site::new("");
    let brackets = |depth: usize| {
        format!("x = 0\n{}print( 7 ){}", "0 or 1 and 1 < 1 + 1 * (".repeat(depth - 1), ")".repeat(depth - 1))
    };
    assert_eq!(site.run(&brackets(200)).text(), "7");
    assert_has(&site.run(&brackets(201)).expect(500), "nested more than 200 deep");
    let blocks = |depth: usize| format!("{}print( 7 )\n{}", "if 1\n".repeat(depth), "endif\n".repeat(depth));
    assert_eq!(site.run(&blocks(1_000)).text(), "7");
    assert_has(&site.run(&blocks(1_001)).expect(500), "nested more than 1000 deep");
    assert_eq!(site.run(&format!("print( 0{} )", " + 2 - 1".repeat(50_000))).text(), "50000");
}

#[test]
fn includes_go_eight_deep() {
    let site = Site::new("");
    let account = site.account("@include 1");
    (1..8).for_each(|level| account.write(level.to_string(), format!("@include {}", level + 1)));
    account.write("8", "print( \"deep\" )");
    assert_eq!(account.get("p").text(), "deep");
    account.write("8", "@include 9");
    assert_has(&account.get("p").expect(500), "8:1");
    assert_has(&site.run(&"@include ms2/p.ms2\n".repeat(40)).expect(500), "include");
}

#[test]
fn a_missing_include_is_logged_and_picked_up_later() {
    let site = Site::new("");
    let account = site.account("print( defined( \"extra\" ) )\n@include plugin");
    assert_eq!(account.get("p").text(), "0");
    assert_has(&account.log(), "no file `plugin`");
    account.write("plugin", "define extra()");
    assert_eq!(account.get("p").text(), "1");
}

#[test]
fn an_error_is_escaped_and_shows_source_only_where_allowed() {
    let site = Site::new("[accounts.open]\nshow_source = true");
    let program = "x = \"<secret>\" + time( 0, form( \"t\" ) )";
    let closed = site.account(program);
    let page = closed.get("p?t=%3Cscript%3E%0A").expect(500);
    assert_has(&page, "ms2/p.ms2:1");
    assert_has(&page, "&lt;script&gt;");
    assert!(!page.contains("secret") && !page.contains(site.root().to_str().unwrap()), "{page}");
    assert_has(&closed.log(), "\"<secret>\"");
    assert_has(&site.named_account("open").with("ms2/p.ms2", program).get("p?t=x").expect(500), "&lt;secret&gt;");
}
