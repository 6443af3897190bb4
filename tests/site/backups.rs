//! `ms2 backup` and `ms2 restore`.

use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use crate::support::*;

/// Each run moves `first` and then `last` on, so at any one moment `first` is level or one ahead.
const BUSY: &str = "d = dbmopen( \"d\" )\nn = dbmfetch( d, \"first\" ) + 1\ndbmstore( d, \"first\", n )\n\
                    dbmstore( d, \"g\" + n % 50, repeat( chr( 0, 200 ), 20000 ) )\ndbmstore( d, \"last\", n )\nprint( n )";
const SHOW: &str = "d = dbmopen( \"d\" )\nprint( dbmfetch( d, \"first\" ), \" \", dbmfetch( d, \"last\" ) )";

fn missing_site() -> Site {
    let site = Site::unserved("");
    std::fs::remove_dir_all(site.root()).unwrap();
    site
}

fn name(file: &Path) -> &str {
    file.to_str().unwrap()
}

fn a_busy_site_comes_back(store: &str, other_store: Option<&str>) {
    let site = Site::new(&format!("{store}[mail]\nsendmail = \"absent\"\n"));
    let busy = site.account(BUSY).with("ms2/show.ms2", SHOW);
    let odd = site
        .account("logline( \"noted\" )\ndbmopen( \"empty\" )\nclose( mail( \"a@example.org\" ) )")
        .with("www/index.html", "tea");
    let long_name = format!("{}/caf\u{e9} \n{}", "d".repeat(200), "f".repeat(200));
    odd.write(&long_name, "long");
    std::fs::set_permissions(odd.home.join(&long_name), PermissionsExt::from_mode(0o640)).unwrap();
    std::fs::hard_link(odd.home.join(&long_name), odd.home.join("hard")).unwrap();
    std::os::unix::fs::symlink(site.path("ms2.toml"), odd.home.join("out")).unwrap();
    write(&site.path("public/extra.ms2"), "print( \"public\" )");
    odd.get("p").text();
    stdout(site.command(&["index", "u1"]));
    stdout(site.command(&["account", "suspend", &site.account("").login]));

    let (file, is_done) = (site.path("../b.tar"), AtomicBool::new(false));
    let acknowledged: usize = (0..20).map(|_| busy.get("p").text().parse().unwrap()).max().unwrap();
    let saved = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(SeqCst) {
                busy.get("p").text();
            }
        });
        let saved = site.command(&["backup", name(&file)]);
        is_done.store(true, SeqCst);
        saved
    });
    assert_eq!((text(&saved.stderr).as_str(), saved.status.code()), ("", Some(0)), "all of state/ is accounted for");
    assert_has(&stdout(Command::new("tar").arg("-tf").arg(&file).output().unwrap()), "accounts/u1/home/www/index.html");
    assert_eq!(file.metadata().unwrap().mode() & 0o777, 0o600);

    let mut copy = missing_site();
    if let Some(other_store) = other_store {
        assert_has(&complaint(copy.command(&["restore", name(&file)])), "has records of u0 already");
        write(&copy.path("ms2.toml"), format!("{other_store}[mail]\nsendmail = \"absent\"\n"));
    }
    stdout(copy.command(&["restore", name(&file)]));
    assert_has(&complaint(copy.command(&["restore", name(&file)])), "already");
    // A server refreshes a restored index, since an archive has file times only to the second.
    assert_eq!(files_in(&copy.path("state/search")).len(), files_in(&site.path("state/search")).len());
    copy.start();
    let seen: Vec<usize> =
        copy.get("/cgi-bin/ms2/u0/show").text().split(' ').map(|number| number.parse().unwrap()).collect();
    assert!(seen[1] >= acknowledged && [0, 1].contains(&(seen[0] - seen[1])), "{seen:?}");
    assert_eq!((copy.get("/cgi-bin/ms2/u1/extra").text().as_str(), copy.get("/~u2/").status), ("public", 403));
    assert_has(&stdout(copy.command(&["mail"])), "1 message(s)");
    assert_has(&stdout(copy.command(&["logs", "u1"])), "noted");
    assert_eq!(text(&copy.command(&["dbm", "list"]).stderr), "");
    let restored = copy.path("homes/u1").join(&long_name).metadata().unwrap();
    assert_eq!((restored.mode() & 0o777, restored.nlink(), restored.len()), (0o640, 2, 4));
    assert!(copy.path("homes/u1/out").is_symlink());

    assert_has(&complaint(copy.command(&["restore", name(&file), "--account", "u0"])), "exists already");
    stdout(copy.command(&["account", "remove", "u0"]));
    stdout(copy.command(&["restore", name(&file), "--account", "u0"]));
    assert_eq!(copy.get("/cgi-bin/ms2/u0/show").text(), format!("{} {}", seen[0], seen[1]));
}

#[test]
fn a_busy_site_comes_back_as_of_one_moment() {
    a_busy_site_comes_back("", None);
}

#[test]
#[ignore = "needs MariaDB"]
fn a_busy_site_on_mysql_comes_back_in_either_store() {
    let [one, other, empty] = [(); 3].map(|()| MariaDb::new());
    a_busy_site_comes_back(&one.as_dbm_store(), Some(""));
    a_busy_site_comes_back(&other.as_dbm_store(), Some(&empty.as_dbm_store()));
}

#[test]
fn an_archive_that_is_cut_off_or_changed_is_refused_before_anything_is_written() {
    let site = Site::unserved("");
    let home = site.account("x".repeat(2_000)).home;
    std::os::unix::fs::symlink(format!("./a//{}far/", "long/".repeat(30)), home.join("link")).unwrap();
    write(&site.path("state/sessions"), "");
    assert_has(&text(&site.command(&["backup", "b.tar"]).stderr), "state/sessions is nothing of ms2's");
    let (file, copy) = (site.path("../b.tar"), missing_site());
    let whole = std::fs::read(&file).unwrap();
    let changed = [("xxxx", "xxxy"), ("long/far", "long/fat")].map(|(old, new)| text(&whole).replacen(old, new, 1));
    stdout(missing_site().command(&["restore", name(&file)]));
    for spoilt in
        (0..whole.len() - 1_536).step_by(256).map(|end| &whole[..end]).chain(changed.iter().map(String::as_bytes))
    {
        write(&file, spoilt);
        assert_has(&complaint(copy.command(&["restore", name(&file)])), "cannot restore");
        assert!(!copy.root().exists());
    }
    for (bytes, cause) in
        [(&b"\x1F\x8B\x08"[..], "gzip -d"), (&whole[..512], "cut off"), (&[0x1B; 600][..], "no tar archive")]
    {
        write(&file, bytes);
        let said = complaint(copy.command(&["restore", name(&file)]));
        assert!(said.contains(cause) && !said.contains('\x1B'), "{said}");
    }
    assert_has(&complaint(copy.command(&["restore", "-"])), "must be a file");
}

/// A well-formed archive with these entries: a name, and either `-> TARGET`, `=> TARGET` for a hard link, or contents.
fn forged(entries: &[(&str, &str)]) -> Vec<u8> {
    let (mut archive, mut sum) = (tar::Builder::new(Vec::new()), crc32fast::Hasher::new());
    let mut add = |name: &str, what: &str| {
        let mut header = tar::Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        let link = [("-> ", tar::EntryType::Symlink), ("=> ", tar::EntryType::Link)]
            .into_iter()
            .find(|(mark, _)| what.starts_with(mark));
        let contents = if link.is_some() { "" } else { what };
        link.inspect(|(_, kind)| {
            header.set_entry_type(*kind);
            header.set_link_name_literal(&what[3..]).unwrap()
        });
        header.set_size(contents.len() as u64);
        header.set_mode(0o4755);
        header.set_cksum();
        archive.append(&header, contents.as_bytes()).unwrap();
        let parts = Path::new(name).iter().chain(link.map(|_| Path::new(&what[3..])).into_iter().flatten());
        parts.filter(|part| *part != ".").for_each(|part| sum.update(&[part.as_encoded_bytes(), b"/"].concat()));
        let facts = [header.entry_type().as_byte().into(), 0o4755, 0, contents.len() as u64];
        sum.update(&[facts.map(u64::to_le_bytes).as_flattened(), contents.as_bytes()].concat());
        sum.clone().finalize()
    };
    add("ms2-backup.json", r#"{"version":1,"made":"","is_whole_site":true}"#);
    let checksum = entries.iter().map(|(name, what)| add(name, what)).last().unwrap();
    add(
        "ms2-backup-end.json",
        &format!(r#"{{"accounts":1,"files":1,"records":0,"problems":[],"checksum":{checksum}}}"#),
    );
    archive.into_inner().unwrap()
}

#[test]
fn nothing_in_an_archive_lands_outside_its_account() {
    let site = Site::unserved("");
    let neighbour = site.account("secret");
    let (outside, file) = (name(&neighbour.home), site.path("../b.tar"));
    let (link, hard) = (format!("-> {outside}"), format!("=> {outside}/ms2/p.ms2"));
    for entries in [
        &[("accounts/a/home/../../u0/home/planted", "x")][..],
        &[(&*format!("{outside}/planted"), "x"), ("accounts/a/home/f", "x")],
        &[("accounts/a/home/l", &link), ("accounts/a/home/l/planted", "x")],
        &[("accounts/a/home/l", "-> ../../u0"), ("accounts/a/home/l/planted", "x")],
        &[("accounts/a/home/l", &link), ("accounts/a/home/h", "=> accounts/a/home/l/ms2/p.ms2")],
        &[("accounts/a/home/h", &hard)],
        &[("accounts/a/state/log", &link)],
        &[("accounts/a/records/u0/000001", "1\t1\n")],
    ] {
        write(&file, forged(entries));
        complaint(site.command(&["restore", name(&file), "--account", "a"]));
        assert!(!site.path("homes/a").exists() && files_in(&neighbour.home).len() == 1, "{entries:?}");
    }
    write(
        &file,
        forged(&[("accounts/a/settings.toml", "[accounts.a.limits]\ndisk_mb = 0"), ("accounts/a/home/f", "x")]),
    );
    assert_has(&text(&site.command(&["restore", name(&file), "--account", "a"]).stderr), "add them to ms2.toml");
    assert_eq!(
        (site.path("homes/a/f").metadata().unwrap().mode() & 0o7777, site.path("ms2.toml").metadata().unwrap().len()),
        (0o755, 0)
    );

    write(&file, forged(&[("ms2.toml", &format!("[server]\nhomes = \"{outside}\"")), ("accounts/a/home/f", "x")]));
    assert_has(&complaint(missing_site().command(&["restore", name(&file)])), "outside the site");
}

#[test]
#[ignore = "needs root"]
fn system_users_are_saved_renamed_and_restored() {
    let (mut site, copy) =
        (Site::unserved("[server]\nsystem_users = true"), Site::unserved("[server]\nsystem_users = true"));
    // Each has users of its own, which nothing else on the machine sees.
    let with_user = |site: &Site, login: &str| {
        let (users, home) = (site.path("../passwd"), site.path(&format!("../home/{login}")));
        write(&users, format!("root:x:0:0::/root:/bin/sh\n{login}:x:4321:4321::{}:/bin/sh\n", home.display()));
        let mut command = Command::new("unshare");
        command.args([
            "--mount",
            "sh",
            "-c",
            "mount --bind passwd /etc/passwd && exec \"$@\"",
            "sh",
            env!("CARGO_BIN_EXE_ms2"),
        ]);
        command.current_dir(users.parent().unwrap());
        command
    };
    let count = |site: &Site, login: &str| site.get(&format!("/cgi-bin/ms2/{login}/p")).text();
    write(
        &site.path("../home/ann/ms2/p.ms2"),
        "d = dbmopen( \"d\" )\ndbmstore( d, 1, n = dbmfetch( d, 1 ) + 1 )\nprint( n )",
    );
    site.start_with(with_user(&site, "ann"));
    assert_eq!(count(&site, "ann"), "1");
    assert_has(
        &complaint(with_user(&site, "ann").args(["account", "rename", "ann", "bea"]).output().unwrap()),
        "usermod",
    );

    std::fs::rename(site.path("../home/ann"), site.path("../home/bea")).unwrap();
    stdout(with_user(&site, "bea").args(["account", "rename", "ann", "bea"]).output().unwrap());
    assert_eq!(count(&site, "bea"), "2");
    stdout(with_user(&site, "bea").args(["backup", "b.tar"]).output().unwrap());
    stdout(with_user(&site, "bea").args(["account", "remove", "bea"]).output().unwrap());
    site.get("/cgi-bin/ms2/bea/p").expect(403);

    let (mut copy, archive) = (copy, site.path("../b.tar"));
    std::fs::remove_dir(copy.path("homes")).unwrap();
    assert_has(
        &complaint(with_user(&copy, "cat").args(["restore", name(&archive), "--account", "bea"]).output().unwrap()),
        "no system user called bea",
    );
    std::fs::create_dir_all(copy.path("../home/bea")).unwrap();
    stdout(with_user(&copy, "bea").args(["restore", name(&archive), "--account", "bea"]).output().unwrap());
    assert_eq!(copy.path("../home/bea/ms2/p.ms2").metadata().unwrap().uid(), 4321);
    copy.start_with(with_user(&copy, "bea"));
    assert_eq!(count(&copy, "bea"), "3");
}

#[test]
fn settings_come_back_closed_to_others_or_are_said_not_to() {
    let (site, fresh, prepared) = (Site::unserved("[mail]\npassword = 'sesame'"), missing_site(), missing_site());
    stdout(site.command(&["backup", "b.tar"]));
    stdout(fresh.command(&["restore", name(&site.path("../b.tar"))]));
    assert_eq!(fresh.path("ms2.toml").metadata().unwrap().mode() & 0o777, 0o640);
    write(&prepared.path("ms2.toml"), "");
    assert_has(&text(&prepared.command(&["restore", name(&site.path("../b.tar"))]).stderr), "other settings are not");
}

#[test]
fn a_mysql_server_that_is_down_is_named() {
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let site = Site::unserved(&format!("[dbm]\nurl = \"mysql://root@127.0.0.1:{port}/ms2\""));
    site.account("");
    assert_has(&complaint(site.command(&["backup", "b.tar"])), "cannot connect to the MySQL server of `dbm.url`");
}

#[test]
fn an_account_with_damaged_records_is_not_removed_and_the_remedy_is_named() {
    let mut site = Site::new("");
    site.account(BUSY).get("p").text();
    site.kill();
    write(&site.path("state/records/u0/catalog.json"), "spoilt");
    assert_has(&complaint(site.command(&["account", "remove", "u0"])), "run `ms2 dbm salvage u0` first");
    assert!(site.path("homes/u0").exists());
}

#[test]
fn a_backup_into_a_pipe_that_closes_is_a_failure() {
    let site = Site::unserved("");
    site.account(vec![b'x'; 4 << 20]);
    let mut command = Command::new(env!("CARGO_BIN_EXE_ms2"));
    command.args(["backup", "-", "--root", name(&site.root())]);
    let mut backup = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(backup.stdout.take());
    assert_has(&complaint(backup.wait_with_output().unwrap()), "cannot write the backup to standard output");
}
