//! Whatever a request holds is on its account: nobody takes more than their share, and honest use is not refused.

use std::net::{TcpListener, TcpStream};
use std::process::Command;

use crate::support::*;

const SMALL: &str = "[server]\nmemory_mb = 32\n[limits]\nmemory_mb = 24\n";
const HELLO: &str = "print( \"hello\" )";

/// Visitors who stop reading, sent until one is refused. Each must be admitted or get 503.
fn fill_up(most: usize, request: impl Fn(usize) -> Request) -> Vec<TcpStream> {
    let mut admitted = Vec::new();
    while admitted.len() < most {
        match request(admitted.len()).stall() {
            (200, socket) => admitted.push(socket),
            (503, _) if !admitted.is_empty() => return admitted,
            (status, _) => panic!("visitor {} got {status}", admitted.len()),
        }
    }
    panic!("all {most} were admitted");
}

#[test]
fn pages_that_wait_for_slow_readers_stay_on_the_account() {
    let site = Site::new(SMALL);
    let account = site.account(HELLO).with("www/p.shtml", "<!--#include file=\"long.txt\" -->");
    account.write("www/long.txt", "x".repeat(7 << 20));
    let readers = fill_up(8, |_| account.page("p.shtml"));
    assert_eq!(account.get("p").text(), "hello");
    drop(readers);
    eventually("the memory came back", || account.page("p.shtml").send().body.len() == 7 << 20);
}

#[test]
fn what_sleeping_scripts_hold_is_counted_in_every_language() {
    let files = "while (i = i + 1) < 60\nread( open( \"long\" ) )\nendwhile\nflush()\nsleep( 60 )";
    let headers = "header( \"X-A\", repeat( \"x\", 60000 ) )\nflush()\nsleep( 60 )";
    let in_mpsl = "local all = []; foreach (i, [1 .. 60]) { local f = open('long', 'r'); read(f); push(all, f); }\n\
                   cgi_flush(); sleep(60000);";
    for (path, program, most) in [
        ("ms2/p.ms2", files, 12),
        ("mpsl/p.mpsl", in_mpsl, 12),
        ("ms2/p.ms2", headers, 200),
        ("ms2/p.ms2", "flush()\nsleep( 60 )", 700),
    ] {
        let site = Site::new(SMALL);
        let account = site.account("").with(path, program).with("long", "line\n".repeat(20_000));
        let target = format!("/cgi-bin/{}/{}/p", path.split('/').next().unwrap(), account.login);
        let _sleepers = fill_up(most, |_| site.request(&target));
        assert_eq!(site.run(HELLO).text(), "hello");
    }
}

#[test]
fn accounts_that_fill_the_server_leave_room_for_a_small_page() {
    let site = Site::new("[server]\nmemory_mb = 16\nrunning = 256\n");
    let hog = "x = repeat( \"x\", num( form( \"size\" ) ) )\nflush()\nsleep( 60 )";
    let mut sleepers = Vec::new();
    for (size, most) in [(1_000_000, 20), (100_000, 200), (1, 300), (1, 300)] {
        let account = site.account(hog);
        sleepers.push(fill_up(most, |_| account.request(&format!("p?size={size}"))));
    }
    assert_eq!(site.run(HELLO).text(), "hello");
}

#[test]
fn patterns_are_not_kept_alive_by_the_runs_that_used_them() {
    let site = Site::new(SMALL);
    let account =
        site.account("while (i = i + 1) <= 8\nx = \"é\" ~= (\"\\w{20}\" + token())\nendwhile\nflush()\nsleep( 60 )");
    let before = site.resident_mib();
    let visitors: Vec<_> = (0..12).map(|_| account.request("p").stall()).collect();
    assert!(visitors.iter().all(|(status, _)| [200, 503].contains(status)));
    assert!(site.resident_mib() < before + 100, "{} MiB, from {before}", site.resident_mib());
}

#[test]
fn a_large_program_is_counted_while_it_runs_even_if_the_cache_has_dropped_it() {
    let site = Site::new("[server]\nmemory_mb = 24\nprogram_cache_mb = 1\n");
    let account = site.account("");
    let _sleepers = fill_up(20, |number| {
        account
            .write(format!("ms2/p{number}.ms2"), format!("flush()\nsleep( 60 )\nprint( \"{}\" )", "x".repeat(1 << 20)));
        account.request(&format!("p{number}"))
    });
}

#[test]
fn compiling_is_bounded_and_queues() {
    let site = Site::new("[server]\nmemory_mb = 16\n");
    for (path, dense) in [("ms2/p.ms2", "a=a+1\n"), ("mpsl/p.mpsl", "a=a+1;"), ("mpl/p.mpls", "$a$")] {
        let account = site.account("").with(path, dense.repeat(300_000));
        let target = format!("/cgi-bin/{}/{}/p", path.split('/').next().unwrap(), account.login);
        assert_has(&site.get(&target).expect(500), "more than 16 MiB (`server.memory_mb`)");
    }
    let accounts: Vec<_> = (0..8).map(|_| site.account("a=a+1\n".repeat(10_000) + "print( a )")).collect();
    assert_eq!(in_parallel(8, |number| accounts[number].get("p").text()), ["10000"; 8]);
}

#[test]
fn a_crowd_can_log_in_where_only_one_hash_fits() {
    let site = Site::new(SMALL);
    let accounts = [(); 3].map(|()| site.account("print( passwordhash( \"a\" ) << \"$argon2\" )"));
    assert_eq!(in_parallel(9, |number| accounts[number % 3].get("p").text()), ["1"; 9]);
}

#[test]
fn downloads_count_as_open_files_and_nothing_is_missing_for_want_of_descriptors() {
    let mut site = Site::unserved("[limits]\naccount_files = 20\n");
    let mut limited = Command::new("sh");
    limited.args(["-c", "ulimit -n 160 && exec \"$0\" \"$@\" --root \"$SITE\"", env!("CARGO_BIN_EXE_ms2")]);
    limited.env("SITE", site.root());
    site.start_with(limited);
    let long = vec![0; 12 << 20];
    let account = site.account("print( open( \"www/f\" ) > 0 )").with("www/f", &long);
    let readers = fill_up(21, |_| account.page("f"));
    assert_eq!(readers.len(), 20);
    assert_has(&account.get("p").expect(503), "limits.account_files");

    let others = [(); 2].map(|()| site.account("").with("www/f", &long));
    let _more = others.each_ref().map(|other| fill_up(21, |_| other.page("f")));
    assert_has(&others[1].page("f").send().expect(503), "ulimit -n");
    assert_eq!(site.run(HELLO).text(), "hello");
}

#[test]
fn an_upload_is_kept_only_if_the_program_asks_for_its_path() {
    let site = Site::new("[limits]\ndisk_mb = 2\n");
    let account = site.account("print( form( \"a\" ), formname( 2 ), filesize( form( \"B-FILE\" ) ) )");
    let (long, uploads) = (vec![b'x'; 900_000], || std::fs::read_dir(account.home.join("temp")).unwrap().count());
    let post = |program: &str| {
        account
            .request(program)
            .upload(multipart(&[("name=a; filename=one", &long), ("name=b; filename=two", b"12")]))
            .send()
    };
    account.write("ms2/broken.ms2", "if");
    for program in ["loan", "search", "guestbook", "formmail", "broken"].repeat(2) {
        assert_ne!(post(program).status, 507);
        assert_eq!(uploads(), 0, "{program}");
    }
    assert_eq!((post("p").text().as_str(), uploads()), ("onea-file2", 1));
}

#[test]
fn an_unfinished_upload_does_not_take_the_room_of_the_accounts_own_writes() {
    let site = Site::new("[limits]\ndisk_mb = 2\n");
    let account = site.account("f = open( \"d\", \"w\" )\nwrite( f, repeat( \"x\", 1500000 ) )\nprint( close( f ) )");
    let body = multipart(&[("name=a; filename=a", &vec![b'x'; 1_900_000])]);
    let request = account.request("p").header("Content-Type", "multipart/form-data; boundary=cut");
    let _sender = request.header("Content-Length", body.len()).raw_body(&body[..1_800_000]).open();
    let files = || std::fs::read_dir(account.home.join("temp")).into_iter().flatten().flatten();
    eventually("it arrived", || files().any(|file| file.metadata().unwrap().len() > 1_700_000));
    assert_eq!(account.get("p").text(), "1");
}

fn replacing_never_fills_the_quota(settings: &str) {
    let site = Site::new(&format!("[limits]\ndisk_mb = 4\n{settings}"));
    let account = site
        .account("print( dbmstore( dbmopen( \"d\" ), form( \"key\" ), repeat( \"x\", num( form( \"size\" ) ) ) ) )");
    account.write(
        "ms2/file.ms2",
        "n = token()\nf = open( n, \"w\" )\nwrite( f, repeat( \"x\", 50000 ) )\nprint( close( f ) and delete( n ) )",
    );
    account.write("ms2/drop.ms2", "print( dbmdelete( dbmopen( \"d\" ), \"a\" ) )");
    account.get("p?key=a&size=3000000").text();
    in_parallel(8, |_| {
        for _ in 0..8 {
            assert_eq!([account.get("p?key=b&size=50000").text(), account.get("file").text()], ["1", "1"]);
        }
    });
    assert_eq!(account.get("p?key=a&size=3100000").text(), "1");
    account.get("p?key=c&size=1100000").expect(507);
    assert_eq!([account.get("drop").text(), account.get("p?key=c&size=3000000").text()], ["1", "1"]);
    account.get("p?key=d&size=1200000").expect(507);
}

#[test]
fn replacing_and_deleting_never_fill_the_quota() {
    replacing_never_fills_the_quota("");
}

#[test]
#[ignore = "needs MariaDB"]
fn replacing_and_deleting_never_fill_the_quota_in_mysql() {
    let database = MariaDb::new();
    replacing_never_fills_the_quota(&database.as_dbm_store());
}

#[test]
fn a_pattern_that_reads_to_the_end_for_each_match_is_still_linear() {
    let program =
        "t = repeat( \"<script>\", 60000 ) + \"é\"\nprint( regexreplace( t, \"<script.*</script>|<[^>]*>\", \"\" ) )";
    assert_eq!(Site::new("[limits]\nrun_seconds = 60").run(program).text(), "é");
}

#[test]
fn a_long_field_is_joined_in_linear_time() {
    assert_eq!(
        Site::new("[limits]\nrun_seconds = 20").run("print( len( csvjoin( repeat( \"a,\", 8000000 ) ) ) )").text(),
        "16000002"
    );
}

#[test]
fn hung_relays_delay_no_other_accounts_mail() {
    let (hung, other) = (TcpListener::bind("127.0.0.1:0").unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let relay =
        |listener: &TcpListener| format!("smtp = \"{}\"\nsecurity = \"none\"\n", listener.local_addr().unwrap());
    let site = Site::new(&format!("[mail]\n{}[accounts.other.mail]\n{}", relay(&hung), relay(&other)));
    let send = "print( close( mail( \"a@example.org\" ) ) )";
    (0..10).for_each(|_| assert_eq!(site.run(send).text(), "1"));
    let _waiting = hung.accept().unwrap();
    assert_eq!(site.named_account("other").with("ms2/p.ms2", send).get("p").text(), "1");
    other.set_nonblocking(true).unwrap();
    eventually("the other relay was called", || other.accept().is_ok());
}

#[test]
fn flush_gives_0_once_the_visitor_has_left() {
    let site = Site::new("");
    let mpsl = "while (cgi_flush()) { print('x'); sleep(10); } write(open('left', 'w'), 1);";
    let ms2 = |step| format!("while flush()\n{step}\nsleep( 0.01 )\nendwhile\nopen( \"left\", \"w\" )");
    for (language, program) in [("ms2", ms2("print( 1 )")), ("ms2", ms2("")), ("mpsl", mpsl.into())] {
        let account = site.account("").with(&format!("{language}/p.{language}"), program);
        let (status, socket) = site.request(&format!("/cgi-bin/{language}/{}/p", account.login)).stall();
        std::thread::sleep(std::time::Duration::from_millis(100));
        assert!(status == 200 && !account.home.join("left").exists());
        drop(socket);
        eventually("the script noticed", || account.home.join("left").exists());
    }
    let account = site.account(ms2("print( 1 )"));
    account.write("www/p.shtml", format!("<!--#exec cgi=\"/cgi-bin/ms2/{}/p\" -->", account.login));
    drop(account.page("p.shtml").open());
    eventually("the included script noticed", || account.home.join("left").exists());
    // One who has only finished sending is still there.
    let socket = site
        .account("while (i = i + 1) < 4\nsleep( 0.02 )\nprint( \"<\" )\nprint( flush() )\nendwhile")
        .request("p")
        .open();
    socket.shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!(Reply::read(socket).text(), "<1<1<1");
}

#[test]
fn an_error_has_one_id_on_the_page_and_in_the_log() {
    let site = Site::new("");
    let account = site.account("x = 1 / 0");
    let ids = [(); 2].map(|()| account.get("p").expect(500).split("error id ").nth(1).unwrap()[..8].to_owned());
    assert_ne!(ids[0], ids[1]);
    assert!(ids.iter().all(|id| account.log().matches(id).count() == 1));
}

#[test]
fn a_new_site_has_a_ceiling_for_alarm() {
    assert_has(&stdout(Site::demo().command(&["config"])), "max_run_seconds = 600");
}
