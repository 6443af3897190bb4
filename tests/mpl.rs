//! MPL through the real binary: scripts, the translator, word sizes and the server.

mod support;

use std::process::Output;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use support::{Site, as_people_save_it, assert_has, complaint, ms2, stdout, write};
use tempfile::TempDir;

/// Runs `ms2` in a folder that holds one file.
fn with_file(name: &str, contents: impl AsRef<[u8]>, arguments: &[&str]) -> Output {
    let home = TempDir::new().unwrap();
    write(&home.path().join(name), contents);
    ms2(home.path()).args(arguments).output().unwrap()
}

fn translated(source: &str, options: &[&str]) -> Output {
    with_file("p.mpls", source, &[&["translate", "p.mpls"], options].concat())
}

/// Copies its input to its output.
const COPY: &str = "#2000H{Q} p,#3000W G,#3008WX~,#2000? #3008RP #,#3000R?";

#[test]
fn scripts() {
    support::run_script_files("mpl", "mpls", ("(", ")"));
}

#[test]
fn identifiers_get_addresses_in_order_of_appearance() {
    let source = r"[a*1f] [b] [a*2] [] [none*0] [B] (gone) \[\:\\) ] [b]";
    assert_eq!(stdout(translated(source, &[])), r"#0 #F8 #0 #100 #108 #108  [:\) ] #F8");
    assert_eq!(stdout(translated("[a*10][b][c]", &["--word-size", "2"])), "#0#20#22");
}

#[test]
fn labels_patch_the_references_before_them() {
    let expected = "}h,[x_ref1]W{eeeeeeeee\\$}h,[x]W\n[x_ref1]RH[x]R,[load_value]W#,[code_load_R0]R?\n[x]RH{\
                    }[x]R,[load_value]W#,[code_load_R0]R?{";
    assert_eq!(stdout(translated(r"$x$\$:x:$x$", &["--labels-only"])), expected);
    assert_eq!(stdout(with_file("p.mpli", "{a: b}[v][w]", &["translate", "p.mpli"])), "{a: b}#0#8");
}

#[test]
fn an_unfinished_construct_is_an_error_with_its_line() {
    for (source, cause) in
        [("(a", "no closing `)`"), ("[a", "no closing `]`"), ("$a", "no closing `$`"), ("[a*g]", "size")]
    {
        let error = complaint(with_file("p.mpls", format!("(two\nlines)\n{source}"), &["check", "p.mpls"]));
        assert_has(&error, cause);
        assert_has(&error, "p.mpls:3");
    }
    assert_has(&complaint(with_file("p.mplo", " ".repeat(0x18000), &["run", "p.mplo"])), "memory holds");
}

#[test]
fn written_object_code_runs() {
    let home = TempDir::new().unwrap();
    write(&home.path().join("p.mpls"), include_str!("../demo/mpl/hello.mpls"));
    let run = |arguments: &[&str]| ms2(home.path()).args(arguments).output().unwrap();
    for size in ["2", "4", "8"] {
        stdout(run(&["translate", "p.mpls", "-o", "p.mplo", "--word-size", size]));
        assert_eq!(stdout(run(&["run", "p.mplo", "--word-size", size])), stdout(run(&["run", "p.mpls"])));
    }
    assert_has(&complaint(run(&["translate", "p.mpls", "-o", "p.mpls"])), "would replace the source");
}

#[test]
fn the_word_size_decides_where_arithmetic_wraps() {
    let program = "s,#30+P #10,#10000/,#1000X/,#30+P #1F,#1<,#1FX>,#32+P Q";
    let output = |size| stdout(with_file("p.mplo", program, &["run", "p.mplo", "--word-size", size]));
    assert_eq!([output("2"), output("4"), output("8")], ["201", "411", "813"]);
    let site = Site::new("[accounts.small.mpl]\nword_size = 4");
    site.named_account("small").write("mpl/p.mplo", program);
    assert_eq!(site.get("/cgi-bin/mpl/small/p").text(), "411");
}

#[test]
fn named_files_stand_in_for_the_streams_and_bytes_pass_unchanged() {
    let (home, bytes) = (TempDir::new().unwrap(), Vec::from_iter(0..=255));
    write(&home.path().join("p.mplo"), COPY);
    write(&home.path().join("in"), &bytes);
    stdout(ms2(home.path()).args(["run", "p.mplo", "in", "out"]).output().unwrap());
    let piped = std::fs::File::open(home.path().join("out")).unwrap();
    assert_eq!(ms2(home.path()).args(["run", "p.mplo"]).stdin(piped).output().unwrap().stdout, bytes);
}

#[test]
fn source_runs_the_same_however_it_was_saved() {
    let source = "(déjà vu)\n#2000H{é\n}#2000rP#2001rP#2002rP#2003r,#30+P Q";
    for saved in as_people_save_it(source) {
        assert_eq!(stdout(with_file("p.mpls", saved, &["run", "p.mpls"])), "é\n0");
    }
}

#[test]
fn source_is_read_in_the_accounts_charset_and_without_marks() {
    let site = Site::new("[accounts.ru]\ncharset = \"koi8-r\"");
    site.named_account("ru").write("mpl/p.mps", b"{\r\n\xEF\xBB\xBF}{\xD1}#1rP #4rP#5rP Q\x1A");
    assert_eq!(site.get("/cgi-bin/mpl/ru/p").text(), "\nя");
}

#[test]
fn the_short_extensions_name_the_same_three_stages() {
    let site = Site::new("");
    let account = site.named_account("m");
    // What it prints shows which passes it has been through.
    let program = "#2000H{(c)[v]} #2000rP #2003rP Q";
    for (index, (extension, printed)) in
        [("mps", "#\0"), ("mpi", "(#"), ("mpo", "(["), ("MPS", "#\0"), ("MPO", "([")].into_iter().enumerate()
    {
        let file = format!("p{index}.{extension}");
        assert_eq!(stdout(with_file(&file, program, &["run", &file])), printed);
        assert_has(&stdout(with_file(&file, program, &["check", "."])), "Checked 1 file: 0 errors");
        account.write(format!("mpl/{}", file.to_lowercase()), program);
        assert_eq!(site.get(&format!("/cgi-bin/mpl/m/p{index}")).text(), printed);
    }
    assert_eq!(stdout(with_file("p.mps", "(c)[v]", &["translate", "p.mps"])), "#0");
    account.write("mpl/p0.mpli", "#4CP Q");
    assert_eq!(site.get("/cgi-bin/mpl/m/p0").text(), "L");
}

#[test]
fn object_code_reaches_memory_byte_for_byte() {
    let data: Vec<u8> = (0..=255).filter(|byte| *byte != b'}').chain(*b"\r\n\xEF\xBB\xBF\r").collect();
    let printing: String = (1..=data.len()).map(|address| format!("#{address:X}rP\r\n")).collect();
    let program = [b"{", &data[..], b"}", printing.as_bytes(), b"Q\x1A"].concat();
    for file in ["p.mplo", "p.mpo"] {
        assert_eq!(with_file(file, &program, &["run", file]).stdout, data);
        assert_eq!(with_file(file, &program, &["translate", file]).stdout, program);
    }
    assert_has(&complaint(with_file("p.mplo", b"\xE9\xE9\xE9\r\n\r#,/\nQ", &["run", "p.mplo"])), "p.mplo:3:3");
}

#[test]
fn object_code_that_an_editor_has_marked_is_text() {
    for saved in as_people_save_it("{é\n}#1rP#2rP#3rP Q").iter().filter(|saved| saved[0] != b'{') {
        assert_eq!(stdout(with_file("p.mplo", saved, &["run", "p.mplo"])), "é\n");
    }
}

#[test]
fn a_no_break_space_is_a_blank_in_code_and_itself_in_text() {
    let source = "#3018H{e} #3000U\u{A0}#2000H{\u{A0}#2000rP#2001rP Q}#,#2000?";
    for saved in as_people_save_it(source) {
        assert_eq!(stdout(with_file("p.mpls", saved, &["run", "p.mpls"])), "\u{A0}");
    }
}

#[test]
fn a_click_neither_overwrites_the_program_nor_shows_it() {
    let click = |registers: &str, text: &str| {
        let program = format!("{registers} #2000H{{Q}} #H{{#,#2000?}} Q");
        with_file("p.mplo", program, &["run", "p.mplo", "--query", &format!("click={text}")])
    };
    assert_eq!(stdout(click("#1FFCi #1FFCo", "abc")), "abc\n");
    assert_has(&complaint(click("#1FFCi #1FFCo", "abcd%2358PQ")), "room at RI for 3");
    assert_eq!(stdout(click("#1FFCi", "abc")), "\n");
}

#[test]
fn a_click_runs_the_program_again_on_its_text() {
    let program = "#3000i #3000o #2000H{#3000r,#3001w Q} #H{#,#2000?} Q";
    assert_eq!(
        stdout(with_file("p.mplo", program, &["run", "p.mplo", "--query", "click=abc&click=xyz"])),
        "aac\nxxz\n"
    );
}

#[test]
fn tracing_echoes_instructions_and_generated_code_can_follow_the_end() {
    assert_eq!(stdout(with_file("p.mplo", "t#41PQ", &["run", "p.mplo"])), "#41PAQ");
    assert_eq!(stdout(with_file("p.mplo", "{#42PQ}", &["run", "p.mplo"])), "B");
}

#[test]
fn the_server_feeds_it_the_body_and_keeps_it_in_bounds() {
    let site = Site::new("[limits]\nrun_seconds = 1\nhandles = 4");
    let opening = |name: &str| format!("#2000H{{{name}}}#2000,#11S X,#30+P Q");
    let account = site.named_account("m").with("mpl/copy.mpls", COPY).with("mpl/spin.mplo", "#,#?");
    account.write("mpl/inside.mplo", opening("mpl/spin.mplo"));
    account.write("mpl/outside.mplo", opening("../../ms2.toml"));
    account.write("mpl/hoard.mplo", "#2000H{f}#2000,#12S #,#?");
    account.write("mpl/recurse.mplo", "#c");
    account.write("mpl/wild.mplo", "\n#~r");
    let get = |name: &str| site.get(&format!("/cgi-bin/mpl/m/{name}"));
    assert_eq!(site.request("/cgi-bin/mpl/m/copy").form("a=b&c").send().text(), "a=b&c");
    assert_eq!([get("inside").text(), get("outside").text()], ["1", "0"]);
    assert_has(&get("spin").expect(504), "out of time");
    assert_has(&get("hoard").expect(500), "too many open files");
    assert_has(&get("recurse").expect(500), "nested");
    assert_has(&get("wild").expect(500), "mpl/wild.mplo:2");
    assert_has(&account.log(), "PC=#3 R0=#FFFFFFFFFFFFFFFF");
}

#[test]
fn the_demo_page_draws_its_triangle() {
    assert_has(&Site::demo().get("/cgi-bin/mpl/demo/hello").text(), "\n*   *   *   *   *   *   *   *   \n* *     * * ");
}

#[test]
fn no_program_breaks_the_server() {
    let site = Site::new("[limits]\nrun_seconds = 0.02\n[accounts.a2.mpl]\nword_size = 2");
    let accounts = [site.named_account("a2"), site.named_account("a8")];
    let piece = prop_oneof![r"[ -~]", r"#[0-9A-F]{1,5}~?[,HUWRJS?c_]", r"#(1[1-6F]|2[01])S", r"[\[:$][a-c*][\]:$]"];
    let config = Config { cases: 300, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() };
    let outcome = TestRunner::new(config).run(&(0..2_usize, prop::collection::vec(piece, 1..30)), |(which, pieces)| {
        accounts[which].write(["mpl/p.mplo", "mpl/p.mpls"][which], pieces.concat());
        let reply = site.get(&format!("/cgi-bin/mpl/{}/p", accounts[which].login));
        prop_assert!([200, 500, 504].contains(&reply.status) && !support::text(&reply.body).contains("ms2 itself"));
        Ok(())
    });
    outcome.unwrap();
}
