use crate::support::*;

#[test]
fn run_uses_the_account_s_home_and_settings() {
    let site = Site::unserved("[accounts.u0]\ntimezone = \"Asia/Tokyo\"");
    site.account(
        "include( \"note\" )\nprint( form( \"q\" ), numargs, varget( \"arg\", 0 ), varget( \"arg\", 3 ), \
            time( \" %H\", 0 ) )",
    )
    .with("note", "n");
    let output = site.command(&["run", "site/homes/u0/ms2/p.ms2", "--query", "q=é #", "", "a/b"]);
    assert_eq!(stdout(output), "né #4u0a/b 09");
}

#[test]
fn run_outside_a_site_is_confined_too() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder.path().join("a/p.ms2"), "print( include( \"../b/note\" ), include( \"note\" ) )");
    write(&folder.path().join("b/note"), "n");
    assert_eq!(stdout(ms2(folder.path()).args(["run", "a/p.ms2"]).output().unwrap()), "00");
    assert_eq!(stdout(ms2(folder.path()).args(["run", "a/p.ms2", "--home", "b"]).output().unwrap()), "n01");
    assert_has(&complaint(ms2(folder.path()).args(["run", "absent.ms2"]).output().unwrap()), "cannot read absent.ms2");
}

#[test]
fn check_covers_folders_and_runs_nothing() {
    let site = Site::unserved("");
    let account = site
        .account("open( \"ran\", \"w\" )\nhelp()\n@include ms2/library.ms2")
        .with("ms2/library.ms2", "define help()");
    assert_has(&stdout(site.command(&["check", "site"])), "2 files: 0 errors, 0 warnings");
    account.write("ms2/bad.ms2", "x = 1\nx = (\n");
    assert_has(&complaint(site.command(&["check", "site"])), "ms2/bad.ms2:2");
    assert!(!account.home.join("ran").exists());
    account.write("ms2/bad.ms2", "@include ms2/worse.ms2");
    account.write("ms2/worse.ms2", "@include ms2/bad.ms2");
    assert_has(&complaint(site.command(&["check", "site"])), "include itself");
}

#[test]
fn a_misspelt_setting_stops_the_server_and_is_named() {
    let site = Site::unserved("[limits]\nrun_secs = 1");
    assert_has(&complaint(site.command(&["serve", "--listen", "127.0.0.1:0"])), "run_secs");
}

#[test]
fn settings_read_the_same_however_they_were_saved() {
    let site = Site::unserved("");
    for saved in as_people_save_it("# café\n[limits]\nmemory_mb = 7") {
        write(&site.path("ms2.toml"), saved);
        assert_has(&stdout(site.command(&["config"])), "\nmemory_mb = 7\n");
    }
}

#[test]
fn doc_explains_a_function_or_suggests_one() {
    let site = Site::unserved("");
    assert_has(&stdout(site.command(&["doc", "mid"])), "mid( string, start, [length] )");
    assert_has(&complaint(site.command(&["doc", "substr"])), "did you mean `mid`?");
    assert_has(&stdout(site.command(&["completions", "bash"])), "--listen");
}

#[test]
fn files_given_to_an_mpl_program_are_named_as_in_the_shell() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder.path().join("sub/first.mplo"), "GPQ");
    write(&folder.path().join("sub/input"), "inside");
    write(&folder.path().join("outside"), "outside");
    let run = |input: &str| ms2(folder.path()).args(["run", "sub/first.mplo", input]).output().unwrap();
    assert_eq!(stdout(run("sub/input")), "i");
    assert_has(&complaint(run("outside")), "--unconfined");
}

#[test]
fn the_listing_shows_numeric_regions() {
    let site = Site::unserved("");
    site.account(include_str!("../data/listed.ms2"));
    assert_eq!(stdout(site.command(&["disassemble", "site/homes/u0/ms2/p.ms2"])), include_str!("../data/listed.txt"));
}
