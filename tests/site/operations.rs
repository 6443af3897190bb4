use std::io::{Read, Write};
use std::net::TcpStream;

use rustix::process::Signal;

use crate::support::*;

/// Says that it has begun, and then runs until it is told to stop.
const WAITER: &str =
    "count( \"began\", \"n\", 1 )\nwhile not exists( \"stop\" )\nsleep( 0.01 )\nendwhile\nprint( \"done\" )";

fn start_waiters(account: &Account, count: usize) -> Vec<TcpStream> {
    let sockets = (0..count).map(|_| account.request("p").open()).collect();
    eventually("all began", || {
        std::fs::read_to_string(account.home.join("began")).is_ok_and(|text| text == format!("n {count}\n"))
    });
    sockets
}

#[test]
fn an_account_over_its_share_is_refused_and_its_neighbour_is_not() {
    let site = Site::new("[limits]\nrunning = 3\nmemory_mb = 8\naccount_memory_mb = 8");
    let (many, large) = (site.account(WAITER), site.account(format!("s = repeat( \"x\", 6000000 )\n{WAITER}")));
    let held = [start_waiters(&many, 3), start_waiters(&large, 1)];
    assert_has(&many.get("p").expect(503), "limits.running");
    assert_has(&large.get("p").expect(503), "limits.account_memory_mb");
    assert_eq!(site.run("print( len( repeat( \"x\", 6000000 ) ) )").text(), "6000000");
    many.write("stop", "");
    large.write("stop", "");
    held.into_iter().flatten().for_each(|socket| assert_eq!(Reply::read(socket).text(), "done"));
    eventually("the memory came back", || large.get("p").status == 200);
}

#[test]
fn turns_go_round_accounts_not_requests() {
    let site = Site::new("[server]\nworkers = 1");
    // Each counts its turns in a file; the shares are compared, not the times.
    let program = "while not exists( \"stop\" )\ni = 0\nwhile ( i = i + 1 ) < 100000\nendwhile\n\
            count( \"work\", \"n\", 1 )\nendwhile";
    let (greedy, modest) = (site.account(program), site.account(program));
    let work = |account: &Account| {
        std::fs::read_to_string(account.home.join("work")).ok().and_then(|text| text.trim()[1..].trim().parse().ok())
    };
    greedy.write("work", "n 0\n");
    modest.write("work", "n 0\n");
    let _sockets: Vec<_> = (0..20).map(|_| greedy.request("p").open()).chain([modest.request("p").open()]).collect();
    eventually("work was done", || work(&greedy).unwrap_or(0) >= 100);
    assert!(work(&modest).unwrap_or(0) >= 25, "{:?}", work(&modest));
}

#[test]
fn a_full_quota_gives_an_error_and_keeps_the_old_data() {
    let site = Site::new("[limits]\ndisk_mb = 1");
    let account = site
        .account("write( open( \"d\", form( \"mode\" ) ), repeat( \"x\", num( form( \"size\" ) ) ) )")
        .with("d", "old");
    for mode in ["w", "a", "r%2B"] {
        assert_has(&account.get(&format!("p?mode={mode}&size=2000000")).expect(507), "limits.disk_mb");
        assert_eq!(account.read("d"), "old");
    }
    account.request("p").upload(multipart(&[("name=f; filename=f", &vec![0; 2_000_000])])).send().expect(507);
    assert_eq!(std::fs::read_dir(account.home.join("temp")).unwrap().count(), 0);
    for size in [900_000, 1, 900_000] {
        account.get(&format!("p?mode=w&size={size}")).text();
    }
    site.run("f = open( \"sparse\", \"w\" )\nseek( f, 1e12 )\nwrite( f, 1 )").expect(507);
}

#[test]
fn slow_visitors_are_let_go() {
    let site = Site::new("[server]\nheader_seconds = 0.2\nstall_seconds = 0.2\nconnections = 1");
    let mut silent = TcpStream::connect(("127.0.0.1", site.port)).unwrap();
    silent.write_all(b"GET / HT").unwrap();
    assert_eq!(site.get("/healthz").text(), "ok\n");
    silent.set_nonblocking(true).unwrap();
    assert!(silent.read_to_end(&mut Vec::new()).is_ok(), "two connections were open at once");

    site.account("").request("p").header("Content-Length", 9).raw_body("a=").send().expect(408);
    let talker =
        site.account("while ( i = i + 1 ) < 500\nprint( repeat( \"x\", 100000 ) )\nendwhile\nopen( \"ended\", \"w\" )");
    let _never_read = talker.request("p").open();
    eventually("the script was released", || talker.home.join("ended").exists());
}

#[test]
fn forwarded_headers_count_only_from_trusted_proxies() {
    let ask = |site: Site| {
        let request = site.account("print( getenv( \"REMOTE_ADDR\" ), getenv( \"HTTPS\" ) )").request("p");
        request
            .header("X-Forwarded-For", "192.0.2.66, 192.0.2.7, 10.0.0.1")
            .header("X-Forwarded-Proto", "https")
            .send()
            .text()
    };
    assert_eq!(ask(Site::new("")), "127.0.0.10");
    assert_eq!(ask(Site::new("[server]\ntrusted_proxies = [\"127.0.0.1\", \"10.0.0.0/8\"]")), "192.0.2.7on");
}

#[test]
fn requests_are_logged_and_counted() {
    let port = free_port();
    let site =
        Site::new(&format!("[server]\naccess_log = \"state/access.log\"\nmetrics_listen = \"127.0.0.1:{port}\""));
    let account = site.account("print( \"hello\" )");
    let log = || std::fs::read_to_string(site.path("state/access.log")).unwrap();
    account.request("p?a").header("User-Agent", "x\" é").send().text();
    site.get("/metrics").expect(404);
    eventually("the log was written", || log().lines().count() == 2);
    assert_has(&log(), "] \"GET /cgi-bin/ms2/u0/p?a HTTP/1.1\" 200 5 \"-\" \"x\\x22 \\xC3\\xA9\"\n127.0.0.1 - - [");
    let metrics = Request::new(port, "/metrics").send().text();
    for wanted in [
        "ms2_requests_total{status=\"4xx\"} 1\n",
        "ms2_request_seconds_bucket{le=\"+Inf\"} 2\n",
        "ms2_cached_programs 1\n",
    ] {
        assert_has(&metrics, wanted);
    }

    std::fs::remove_file(site.path("state/access.log")).unwrap();
    write(&site.path("ms2.toml"), "[server]\naccess_log = \"state/access.log\"\naccess_log_format = \"json\"");
    site.signal(Signal::HUP);
    eventually("the settings were reloaded", || site.notices().contains("reloaded"));
    assert_has(&site.notices(), "`server.metrics_listen` has changed, which takes a restart");
    account.get("p").text();
    eventually("the new log was written", || !log().is_empty());
    assert_eq!(serde_json::from_str::<serde_json::Value>(&log()).unwrap()["bytes"], 5);
}

#[test]
fn an_error_log_is_capped_and_cannot_be_forged() {
    let site = Site::new("[server]\nerror_log_kb = 4");
    let account =
        site.account("while ( i = i + 1 ) <= 200\nlogline( \"line \", i, \"\\n[forged\", chr( 27 ) )\nendwhile");
    account.get("p").text();
    let shown = stdout(site.command(&["logs", "u0"]));
    assert!(
        shown.len() <= 4_096 && shown.lines().count() > 15 && shown.lines().all(|line| line.starts_with("[20")),
        "{shown}"
    );
    assert!(stdout(site.command(&["logs", "u0", "-n", "1"])).ends_with("from 127.0.0.1: line 200\\n[forged\\u{1b}\n"));
    assert_has(&complaint(site.command(&["logs", "../u0"])), "no account");
}

#[test]
fn a_reload_takes_effect_and_a_bad_one_changes_nothing() {
    let site = Site::new("timezone = \"UTC\"");
    let account = site.account("print( time( \"%H\", 0 ) )");
    assert_eq!(account.get("p").text(), "00");
    for (settings, notice) in [("timezone = \"Asia/Tokyo\"", "reloaded"), ("timezone = \"UTC\"\ntypo = 1", "typo")] {
        write(&site.path("ms2.toml"), settings);
        site.signal(Signal::HUP);
        eventually("the signal was handled", || site.notices().contains(notice));
        assert_eq!(account.get("p").text(), "09");
    }
}

#[test]
fn sigterm_lets_running_scripts_finish() {
    let mut site = Site::new("");
    let account = site.account(WAITER);
    let (running, _idle) =
        (start_waiters(&account, 1).remove(0), TcpStream::connect(("127.0.0.1", site.port)).unwrap());
    site.signal(Signal::TERM);
    eventually("the port closed", || TcpStream::connect(("127.0.0.1", site.port)).is_err());
    account.write("stop", "");
    assert_eq!(Reply::read(running).text(), "done");
    assert!(site.server.take().unwrap().wait().unwrap().success());
}

#[test]
fn accounts_are_added_while_the_server_runs() {
    let site = Site::new("");
    site.get("/cgi-bin/ms2/new/hello").expect(404);
    stdout(site.command(&["account", "add", "new"]));
    assert_has(&site.get("/cgi-bin/ms2/new/hello").text(), "Hello from new");
    assert_has(&stdout(site.command(&["account", "list"])), "\nnew ");
    assert_has(&complaint(site.command(&["account", "add", "new"])), "exists already");
    assert_has(&complaint(site.command(&["account", "add", "../x"])), "a login is");
}

#[test]
fn homes_may_be_another_folder_and_landlock_stands_behind_the_sandbox() {
    let elsewhere = tempfile::tempdir().unwrap();
    write(
        &elsewhere.path().join("homes/a/ms2/p.ms2"),
        "print( write( open( \"f\", \"w\" ), 1 ), mkdir( \"d\" ), move( \"f\", \"d/f\" ) )",
    );
    write(&elsewhere.path().join("late/ms2/p.ms2"), "print( 1 )");
    let site = Site::new(&format!("[server]\nhomes = {:?}", elsewhere.path().join("homes")));
    assert_eq!(site.get("/cgi-bin/ms2/a/p").text(), "111");
    // The sandbox would allow this home; only the kernel's wall, built at the start, refuses it.
    std::os::unix::fs::symlink("../late", elsewhere.path().join("homes/late")).unwrap();
    assert_eq!(site.get("/cgi-bin/ms2/late/p").status, if site.notices().contains("no Landlock") { 200 } else { 500 });
}

#[test]
fn system_users_below_the_floor_have_no_account() {
    let site = Site::unserved("[server]\nsystem_users = true\nmin_uid = 2");
    let has_account = |login: &str| site.command(&["logs", login]).status.success();
    assert_eq!(["root", "daemon", "bin", "nobody"].map(has_account), [false, false, true, false]);
}

#[test]
#[ignore = "needs root"]
fn the_server_drops_root() {
    use std::os::unix::fs::{MetadataExt, PermissionsExt};
    let mut site = Site::unserved("[server]\nuser = \"nobody\"");
    std::fs::set_permissions(site.root().parent().unwrap(), std::fs::Permissions::from_mode(0o755)).unwrap();
    stdout(site.command(&["account", "add", "a"]));
    site.start();
    let account = site.named_account("a").with("ms2/p.ms2", "print( dbmstore( dbmopen( \"d\" ), 1, 1 ) )");
    assert_eq!(account.get("p").text(), "1");
    assert_eq!(account.home.join("d.pag").metadata().unwrap().uid(), 65_534);
}

#[test]
fn data_cannot_hide_from_the_quota() {
    let site = Site::new("[limits]\ndisk_mb = 1");
    let write_some = "write( f, repeat( \"x\", 300000 ) )";
    let deleted =
        format!("while ( i = i + 1 ) < 20\nf = open( \"x\", \"w\" )\n{write_some}\ndelete( \"x\" )\nendwhile");
    let buried = format!(
        "while ( i = i + 1 ) < 9\nmkdir( top = \"top\" + i )\nf = open( top + \"/x\", \"w\" )\n{write_some}\n\
         close( f )\nj = 0\n\
         while ( j = j + 1 ) < 18\nmkdir( \"w\" )\nmove( top, \"w/\" + repeat( \"n\", 250 ) )\nmove( \"w\", top )\n\
         endwhile\nendwhile"
    );
    for program in [deleted, buried] {
        assert_has(&site.run(&program).expect(507), "limits.disk_mb");
    }
}
