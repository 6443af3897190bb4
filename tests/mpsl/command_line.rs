//! `ms2 run` and `ms2 check`: the real streams, and what `--unconfined` allows.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Command, Stdio};

use tempfile::TempDir;

use crate::support::{assert_has, complaint, ms2, stdout, text, write};

fn command(home: &TempDir, program: &str, options: &[&str]) -> Command {
    write(&home.path().join("p.mpsl"), program);
    let mut command = ms2(home.path());
    command.args(["run", "p.mpsl"]).args(options);
    command
}

fn run(program: &str, options: &[&str]) -> std::process::Output {
    command(&TempDir::new().unwrap(), program, options).output().unwrap()
}

#[test]
fn arguments_and_the_environment_are_the_real_ones() {
    let output = run("print(ARGV ~ '|', ' ', ENV.TZ); write(STDERR, 'aside');", &["one", "", "t w o"]);
    assert_eq!(text(&output.stderr), "aside");
    assert_eq!(stdout(output), "one||t w o UTC");
}

#[test]
fn a_prompt_shows_before_input_and_other_threads_run_meanwhile() {
    let home = TempDir::new().unwrap();
    let program = r#"sub hint { print("meanwhile\n"); } &hint(); print("name?\n"); print(uc(read(STDIN)));"#;
    let mut child = command(&home, program, &[]).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    let mut before: Vec<_> = lines.by_ref().take(2).collect();
    before.sort();
    assert_eq!(before, ["meanwhile", "name?"]);
    child.stdin.take().unwrap().write_all(b"ada\n").unwrap();
    assert_eq!(lines.next().unwrap(), "ADA");
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_run_ends_quietly_when_its_reader_leaves() {
    let home = TempDir::new().unwrap();
    let mut child = command(&home, "for (;;) eval(print, 'y');", &[]).stdout(Stdio::piped()).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    assert!(child.wait().unwrap().success());
}

#[test]
fn unconfined_reaches_files_outside_the_home() {
    let elsewhere = TempDir::new().unwrap();
    write(&elsewhere.path().join("note"), "outside");
    let program = "f = open(ARGV[0] ~ '/note', 'r'); print(f && read(f), chdir(ARGV[0]), glob('n*') ~ '');";
    let folder = elsewhere.path().to_str().unwrap();
    assert_eq!(stdout(run(program, &[folder])), "[NULL]-1");
    assert_eq!(stdout(run(program, &["--unconfined", folder])), "outside0note");
}

#[test]
fn unconfined_talks_to_programs() {
    let program = r#"p = popen('echo one; exit 3', 'r'); print(read(p), pclose(p) >> 8, "\n");
        p = popen('cat', 'r+'); write(p, "two\n"); print(read(p)); pclose(p);
        ends = popen2('sort'); write(ends[1], "z\nthree\n"); close(ends[1]); print(read(ends[0]));
        p = popen('cat', 'w'); write(p, 'four'); pclose(p);"#;
    assert_eq!(stdout(run(program, &["--unconfined"])), "one\n3\ntwo\nthree\nfour");
    assert_has(&complaint(run(program, &[])), "popen() is refused");
    assert_has(&complaint(run("bincall(1);", &["--unconfined"])), "bincall() is refused");
}

#[test]
fn unconfined_talks_to_a_socket() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port().to_string();
    let echo = std::thread::spawn(move || {
        let (socket, mut line) = (listener.accept().unwrap().0, String::new());
        BufReader::new(&socket).read_line(&mut line).unwrap();
        write!(&socket, "got {line}").unwrap();
    });
    let program = r#"s = connect('127.0.0.1', ARGV[0]); write(s, "ping\n"); print(read(s), read(s));"#;
    assert_eq!(stdout(run(program, &["--unconfined", &port])), "got ping\n[NULL]");
    echo.join().unwrap();
}

#[test]
fn check_finds_errors_without_running() {
    let home = TempDir::new().unwrap();
    write(&home.path().join("good.mpsl"), "open('made', 'w');");
    write(&home.path().join("bad.mpsl"), "a = 1;\nb = 'open;");
    let report = complaint(ms2(home.path()).args(["check", "."]).output().unwrap());
    assert_has(&report, "bad.mpsl:2");
    assert_has(&report, "Checked 2 files: 1 error");
    assert!(!home.path().join("made").exists());
}

#[test]
fn deep_source_is_refused_and_long_source_is_not() {
    for opener in ["(", "[", "-(", "!", "a[", "f(", "a = ", "{ k: ", "{ ", "if (1) ", "sub f { ", "f = sub { "] {
        assert_has(&complaint(run(&format!("{}1", opener.repeat(20_000)), &[])), "nested too deeply");
    }
    let deepest =
        format!("{}print({}1{});{}", "if (1) {".repeat(999), "(".repeat(195), ")".repeat(195), "}".repeat(999));
    assert_eq!(stdout(run(&deepest, &[])), "1");
    let long = |link: &str| link.repeat(20_000);
    let program = format!(
        "print(0{}, size(''{}), 1{}, 'a'{}); if (0) ; {} else print('!');",
        long(" + 1"),
        long(" ~ 'x'"),
        long(" && 1"),
        long("->uc()"),
        long("else if (0) ; ")
    );
    assert_eq!(stdout(run(&program, &[])), "20000200001A!");
}
