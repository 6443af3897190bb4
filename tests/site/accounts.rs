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

#[test]
fn a_new_owner_does_not_get_the_settings_of_a_home_that_was_deleted_by_hand() {
    let site = Site::unserved(
        &["u0", "u1", "new"].map(|login| format!("[accounts.{login}]\nhost = \"{login}.test\"\n")).concat(),
    );
    let old = [site.account(""), site.account("")];
    site.account("");
    assert_eq!(listed(&site, "u0")["state"], "active");
    old.iter().for_each(|old| std::fs::remove_dir_all(&old.home).unwrap());
    assert!(!stdout(site.command(&["account", "add", "u0"])).contains("u0.test"));
    stdout(site.command(&["account", "rename", "u2", "u1"]));
    assert_has(&stdout(site.command(&["account", "add", "new"])), "new.test");
    let settings = std::fs::read_to_string(site.path("ms2.toml")).unwrap();
    let saved: String =
        files_in(&site.path("state/former")).iter().map(|file| text(&std::fs::read(file).unwrap())).collect();
    for host in ["u0.test", "u1.test"] {
        assert!(!settings.contains(host) && saved.contains(host), "{host}");
    }
}

#[test]
fn a_new_home_that_no_server_has_seen_takes_no_old_log_into_a_backup_or_a_renaming() {
    in_parallel(2, |way| {
        let mut site = Site::new(SETTINGS);
        let old = site.account(KEEP);
        old.get("p?v=old").text();
        site.kill();
        std::fs::remove_dir_all(&old.home).and_then(|()| std::fs::create_dir(&old.home)).unwrap();
        if way == 1 {
            stdout(site.command(&["account", "rename", "u0", "new"]));
        }
        stdout(site.command(&["backup", "b.tar"]));
        let archive = text(&std::fs::read(site.path("../b.tar")).unwrap());
        assert!(!archive.contains("order 4711") && !archive.contains("a@example.org"));
    });
}

#[test]
fn mail_is_listed_and_saved_with_its_own_account() {
    let site = Site::unserved("");
    let logins = ["a", "a-b", "a.b", "ab"];
    for (count, login) in logins.iter().enumerate() {
        std::fs::create_dir_all(site.path("homes").join(login)).unwrap();
        (0..=count).for_each(|n| write(&site.path(&format!("state/outbox/{login}@{n}.eml")), "12345"));
    }
    stdout(site.command(&["backup", "b.tar"]));
    let archive = text(&std::fs::read(site.path("../b.tar")).unwrap());
    for (count, login) in logins.iter().enumerate() {
        assert_eq!(listed(&site, login)["disk_bytes"], 5 * (count + 1));
        assert_eq!(archive.matches(&format!("accounts/{login}/state/outbox/")).count(), count + 1);
    }
}

#[test]
fn homes_that_cannot_be_listed_are_not_taken_for_none() {
    let site = Site::unserved("[server]\nhomes = \"plain\"");
    write(&site.path("plain"), "");
    for command in [["account", "list"], ["backup", "b.tar"]] {
        assert_has(&complaint(site.command(&command)), "cannot read");
    }
}

#[test]
#[ignore = "needs root"]
fn a_command_on_a_site_that_is_still_roots_names_the_user_who_cannot_write_it() {
    let site = Site::unserved("[server]\nuser = \"nobody\"");
    write(&site.path("state/left by root"), "");
    assert_has(&complaint(site.command(&["account", "add", "ann"])), "chown -R nobody");
    assert_has(&complaint(site.command(&["backup", "b.tar"])), "chown -R nobody");
}
