//! An account's life, on a running server.

use crate::support::*;

const KEEP: &str = "d = dbmopen( \"d\" )\nif form( \"v\" )\ndbmstore( d, \"k\", form( \"v\" ) + repeat( \" \", 700000 ) )\n\
                    logline( \"order 4711\" )\nclose( mail( \"a@example.org\" ) )\nendif\nprint( collapse( dbmfetch( d, \"k\" ) ) )";
/// Mail stays in the queue, since the program is not there.
const SETTINGS: &str = "[mail]\nsendmail = \"absent\"\n[limits]\ndisk_mb = 1\nmails_per_hour = 1\n";

fn listed(site: &Site, login: &str) -> serde_json::Value {
    let all: serde_json::Value = serde_json::from_str(&stdout(site.command(&["account", "list", "--json"]))).unwrap();
    all.as_array().unwrap().iter().find(|row| row["login"] == login).cloned().unwrap_or_default()
}

fn renaming_takes_everything_along(store: &str) {
    let site = Site::new(&format!("{store}{SETTINGS}# A note.\n[accounts.u0]\narray_base = 1\n"));
    let old = site.account(KEEP).with("www/index.html", "tea").with("ms2/base.ms2", "print( varget( \"arg\", 1 ) )");
    old.write(
        "ms2/find.ms2",
        "include( \"x\" )\nf = openswish( \"site.index\", \"tea\" )\nread( f )\nprint( read( f ) $ \"index.html\" )",
    );
    old.get("p?v=kept").text();
    stdout(site.command(&["index", "u0"]));
    site.account("");
    for (new, cause) in [("u1", "exists already"), ("../x", "a login is")] {
        assert_has(&complaint(site.command(&["account", "rename", "u0", new])), cause);
    }
    stdout(site.command(&["account", "rename", "u0", "new"]));
    let new = site.named_account("new");
    assert_eq!(["p", "base", "find"].map(|program| new.get(program).text()), ["kept", "new", "1"]);
    assert_eq!(old.get("p").status, 404);
    assert_has(&new.log(), "4711");
    assert_eq!(listed(&site, "new")["mail_waiting"], 1);
    assert_has(&std::fs::read_to_string(site.path("ms2.toml")).unwrap(), "# A note.\n[accounts.new]");
    assert!(
        !files_in(&site.root()).iter().any(|file| file
            .strip_prefix(site.root())
            .unwrap()
            .to_str()
            .unwrap()
            .contains("u0"))
    );

    std::fs::rename(&new.home, site.path("homes/by-hand")).unwrap();
    stdout(site.command(&["account", "rename", "new", "by-hand"]));
    assert_eq!(site.get("/cgi-bin/ms2/by-hand/p").text(), "kept");
}

#[test]
fn renaming_takes_everything_along_here() {
    renaming_takes_everything_along("");
}

#[test]
#[ignore = "needs MariaDB"]
fn renaming_takes_everything_along_in_mysql() {
    let database = MariaDb::new();
    renaming_takes_everything_along(&database.as_dbm_store());
}

#[test]
fn a_suspension_stops_pages_and_running_scripts_and_outlives_a_restart() {
    let mut site = Site::new("");
    let account = site.account("print( 1 / num( form( \"n\" ) ) )").with("www/index.html", "page");
    account.write("ms2/spin.ms2", "flush()\nwhile 1\nendwhile");
    assert_eq!([account.get("p?n=1").status, account.get("p").status], [200, 500]);
    let (_, running) = account.request("spin").stall();
    eventually("it was counted", || listed(&site, "u0")["requests"] == 3 && listed(&site, "u0")["errors"] == 1);
    stdout(site.command(&["account", "suspend", "u0"]));
    assert_eq!([account.get("p").status, account.page("").send().status], [403, 403]);
    assert_has(&std::io::read_to_string(running).unwrap(), "suspended");
    assert_has(&stdout(site.command(&["account", "list"])), "suspended");
    site.kill();
    site.start();
    assert_eq!(site.get("/~u0/").status, 403);
    stdout(site.command(&["account", "resume", "u0"]));
    assert_eq!(site.get("/~u0/").text(), "page");
}

#[test]
fn a_login_that_is_used_again_inherits_nothing() {
    in_parallel(3, |way| {
        let site = Site::new(SETTINGS);
        let old = site.account(KEEP);
        old.get("p?v=old").text();
        let said = if way == 0 {
            stdout(site.command(&["account", "remove", "u0"]))
        } else {
            std::fs::remove_dir_all(&old.home).map(|()| String::new()).unwrap()
        };
        if way < 2 {
            stdout(site.command(&["account", "add", "u0"]));
        }
        let new = site.named_account("u0").with("ms2/p.ms2", KEEP);
        eventually("the log was empty", || {
            new.get("p").body == b"0" && !stdout(site.command(&["logs", "u0"])).contains("4711")
        });
        assert_eq!(listed(&site, "u0")["mail_waiting"], 0);
        eventually("the quota was free", || new.get("p?v=new").body == b"new");
        assert_eq!(listed(&site, "u0")["mail_waiting"], 1, "the cap was spent");
        assert!(!files_in(&site.path("state/former")).is_empty(), "nothing was saved");
        if way == 0 {
            stdout(site.command(&["account", "rename", "u0", "other"]));
            stdout(site.command(&["restore", said.trim().rsplit(' ').next().unwrap()]));
            assert_eq!(old.get("p").text(), "old");
        }
    });
}

#[test]
fn a_site_that_is_copied_whole_keeps_its_logs_and_its_mail() {
    let mut site = Site::new(SETTINGS);
    site.account(KEEP).get("p?v=kept").text();
    site.kill();
    let mut copy = Site::unserved("");
    stdout(std::process::Command::new("cp").arg("-a").arg(site.path(".")).arg(copy.root()).output().unwrap());
    copy.start();
    assert_eq!(copy.get("/cgi-bin/ms2/u0/p").text(), "kept");
    assert_has(&stdout(copy.command(&["logs", "u0"])), "4711");
    assert_eq!(listed(&copy, "u0")["mail_waiting"], 1);
}
