//! Rewriting a file is all or nothing.

use std::os::unix::fs::{MetadataExt, PermissionsExt};

use crate::support::*;

fn names(account: &Account) -> Vec<String> {
    let mut names: Vec<_> = std::fs::read_dir(&account.home)
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

#[test]
fn a_run_that_fails_in_any_way_leaves_the_old_file() {
    let mut site = Site::new("[limits]\nrun_seconds = 1\ndisk_mb = 1");
    let start = "f = open( \"d\", \"w\" )\nwrite( f, repeat( \"new\\n\", 50000 ) )\n";
    for (ending, status) in [("x = 1 / 0", 500), ("sleep( 9 )", 504), ("write( f, repeat( \"x\", 2000000 ) )", 507)] {
        let account = site.account(format!("{start}{ending}")).with("d", "old");
        account.get("p").expect(status);
        assert_eq!((account.read("d"), names(&account).join(" ")), ("old".into(), "d ms2".into()));
    }
    let account = site
        .account("")
        .with("d", "old")
        .with("mpsl/p.mpsl", "local f = open('d', 'w'); write(f, sprintf('%99999s', 1)); absent();");
    site.get(&format!("/cgi-bin/mpsl/{}/p", account.login)).expect(500);
    assert_eq!(account.read("d"), "old");

    let account = site.account(format!("{start}flush()\nsleep( 9 )")).with("d", "old");
    let _visitor = account.request("p").stall();
    site.kill();
    assert_eq!((account.read("d"), names(&account).join(" ")), ("old".into(), "d ms2".into()));
}

#[test]
fn a_run_sees_its_own_rewrite_through_every_function() {
    let program = r#"before = open( "d" )
f = open( "d", "w" )
write( f, "k 2\n" )
write( open( "d", "a" ), "j 1\n" )
print( filesize( "d" ), read( before ), read( opensorted( "d" ) ) )
include( "d" )
print( count( "d", "k", 1 ) )
g = open( "e", "w" )
write( g, "moved" )
move( "e", "f" )
write( g, " on" )"#;
    let site = Site::new("");
    let account = site.account(program).with("d", "old and long").with("e", "old");
    assert_eq!(account.get("p").text(), "8k 2j 1k 2\nj 1\n3");
    assert_eq!([account.read("d"), account.read("f")], ["k 3\nj 1\n", "moved on"]);
}

#[test]
fn a_reader_never_sees_two_writers_mixed() {
    let site = Site::new("");
    let account = site.account("f = open( \"www/d\", \"w\" )\nwhile (i = i + 1) <= 3\nwrite( f, repeat( form( \"c\" ), 70000 ) )\nsleep( 0.001 )\nendwhile");
    account.write("www/d", "0".repeat(210_000));
    in_parallel(8, |number| {
        for _ in 0..10 {
            account.get(&format!("p?c={number}")).text();
            let seen = account.page("d").send().body;
            assert!(seen.len() == 210_000 && seen.iter().all(|byte| *byte == seen[0]));
        }
    });
}

#[test]
fn a_lock_holds_across_the_rewriting_of_its_file() {
    let wait = "while not lockf( f )\nsleep( 0.001 )\nendwhile\n";
    let add = "g = open( \"d\", \"w\" )\nwrite( g, n + 1 )\n";
    for program in [
        format!(
            "f = open( \"d\", \"r+\" )\n{wait}n = num( read( f ) )\n{add}close( g )\nsleep( 0.002 )\nrewind( f )\nn = num( read( f ) )\n{add}close( f )"
        ),
        format!(
            "f = open( \"d\", \"a\" )\n{wait}n = num( read( open( \"d\" ) ) ) + 1\n{add}unlockf( f )\nsleep( 0.002 )"
        ),
        format!(
            "r = open( \"d\" )\nread( r )\nf = open( \"lock\", \"a\" )\n{wait}rewind( r )\nn = num( read( r ) ) + 1\n{add}close( f )"
        ),
        format!(
            "r = open( \"d\" )\nwhile not mkdir( \"l\" )\nsleep( 0.001 )\nendwhile\nn = num( read( r ) ) + 1\n{add}close( g )\nrmdir( \"l\" )"
        ),
        format!("f = open( \"lock\", \"w\" )\n{wait}n = num( read( open( \"d\" ) ) ) + 1\n{add}close( f )"),
    ] {
        let site = Site::new("");
        let account = site.account(&program).with("d", "0");
        in_parallel(8, |number| {
            for _ in 0..5 {
                if number < 2 {
                    stdout(site.command(&["run", "site/homes/u0/ms2/p.ms2"]))
                } else {
                    account.get("p").text()
                };
            }
        });
        assert_eq!(account.read("d"), "80", "{program}");
    }
}

#[test]
fn an_append_that_was_opened_earlier_goes_to_the_new_file() {
    let site = Site::new("");
    let account = site.account(
        "f = open( \"d\", \"a\" )\nflush()\nwhile not exists( \"go\" )\nsleep( 0.01 )\nendwhile\nwrite( f, \" more\" )",
    );
    account.write("d", "old");
    account.write("ms2/q.ms2", "f = open( \"d\", \"w\" )\nwrite( f, \"new\" )\nclose( f )\nmkdir( \"go\" )");
    let _visitor = account.request("p").stall();
    account.get("q").text();
    eventually("it was appended", || account.read("d") == "new more");
}

#[test]
fn modes_and_links_are_kept_and_a_file_may_fill_most_of_the_quota() {
    let site = Site::new("[limits]\ndisk_mb = 1");
    let account =
        site.account("write( open( \"soft\", \"w\" ), repeat( \"n\", 900000 ) )\nwrite( open( \"hard\", \"w\" ), 1 )");
    account.write("data/real", "o".repeat(900_000));
    account.write("twin", "old");
    let at = |name| account.home.join(name);
    std::os::unix::fs::symlink("data/real", at("soft")).unwrap();
    std::fs::hard_link(at("twin"), at("hard")).unwrap();
    std::fs::set_permissions(at("soft"), PermissionsExt::from_mode(0o640)).unwrap();
    (0..3).for_each(|_| drop(account.get("p").text()));
    assert!(at("soft").is_symlink() && account.read("data/real") == "n".repeat(900_000));
    assert_eq!((at("data/real").metadata().unwrap().mode() & 0o777, account.read("twin")), (0o640, "1".into()));
}

#[test]
fn a_refused_write_is_logged_with_its_file_and_nobody_is_thanked_for_it() {
    let site = Site::new("");
    let account = site
        .account("open( \"absent\" )\ndelete( \"absent\" )\nopen( \"no/d\", \"w\" )\ncount( \"data/c\", 1, 1 )")
        .with("data", "");
    account.get("p").text();
    let log = account.log();
    assert!(log.contains("\"no/d\"") && log.contains("\"data/c\"") && !log.contains("absent"), "{log}");
    account.write("guestbook.conf", "title = Book");
    account.write("poll.conf", "question = Q\nchoice = A\nchoice = B");
    for (script, form) in [("guestbook", "name=A&message=B"), ("poll", "choice=1")] {
        assert_has(&text(&account.request(script).form(form).send().body), "could not be saved");
    }
}

#[test]
fn a_file_that_the_run_has_deleted_can_still_be_read() {
    let site = Site::new("");
    let account =
        site.account("f = open( \"d\" )\ndelete( \"d\" )\nwrite( open( \"d\", \"w\" ), read( f ), 2 )").with("d", "1");
    account.get("p").text();
    assert_eq!(account.read("d"), "12");
}

#[test]
fn a_draft_that_a_crash_has_left_is_hidden_and_does_not_keep_the_quota() {
    let site = Site::new("[limits]\ndisk_mb = 1");
    let draft = "d/.ms2-draft-0123456789abcdef";
    let account = site
        .account("print( readdir( opendir( \"d\" ) ), close( open( \"new\", \"w\" ) ) )")
        .with(draft, vec![0; 2 << 20]);
    std::fs::File::open(account.home.join(draft)).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    assert_eq!(account.get("p").text(), "01");
}
