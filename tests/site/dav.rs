//! WebDAV, as clients use it.

use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::process::Command;
use std::{fs, time};

use crate::support::*;

fn member_with(settings: &str) -> (Site, Account, Member) {
    let site = Site::new(settings);
    let account = site.account(r#"print( "old" )"#);
    let member = Member::new(&site, &account);
    (site, account, member)
}

/// Sends a request with these headers, and this body.
fn send(member: &Member, method: &str, path: &str, headers: &[(&str, &str)], body: impl AsRef<[u8]>) -> Reply {
    let request = headers.iter().fold(member.dav(method, path), |request, (name, value)| request.header(name, value));
    request.post("application/octet-stream", body.as_ref()).method(method).send()
}

fn put(member: &Member, path: &str, body: impl AsRef<[u8]>) -> Reply {
    send(member, "PUT", path, &[], body)
}

fn transfer(member: &Member, method: &str, from: &str, to: &str) -> Reply {
    send(member, method, from, &[("Destination", &format!("http://{PANEL}/dav/{to}"))], "")
}

/// Sends five bytes of ten, once the server has agreed to take them.
fn begin_upload(request: Request) -> std::net::TcpStream {
    let mut socket = request.header("Content-Length", 10).header("Expect", "100-continue").open();
    std::io::Read::read_exact(&mut socket, &mut [0; b"HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();
    socket.write_all(b"12345").unwrap();
    socket
}

/// The texts of the elements called `name`.
fn texts(xml: &str, name: &str) -> Vec<String> {
    let document = roxmltree::Document::parse(xml).unwrap();
    let found = document.descendants().filter(|node| node.has_tag_name(("DAV:", name)));
    found.map(|node| node.text().unwrap_or_default().to_owned()).collect()
}

fn listing(member: &Member, path: &str) -> Vec<String> {
    let mut addresses = texts(&send(member, "PROPFIND", path, &[("Depth", "1")], "").expect(207), "href");
    addresses.sort();
    addresses
}

fn lock(member: &Member, path: &str, timeout: &str) -> Reply {
    let body = "<lockinfo xmlns='DAV:'><lockscope><exclusive/></lockscope><locktype><write/></locktype>\
                <owner><href>PC\\a &amp; b</href></owner></lockinfo>";
    send(member, "LOCK", path, &[("Timeout", timeout)], body)
}

fn showing(lock: &Reply) -> String {
    format!("({})", lock.header("lock-token").unwrap())
}

#[test]
fn a_saved_program_runs_at_once_and_keeps_its_mode() {
    let (_site, account, member) = member_with("");
    let mode = |name| fs::metadata(account.home.join(name)).unwrap().mode() & 0o777;
    let usual = mode("ms2/p.ms2");
    fs::set_permissions(account.home.join("ms2/p.ms2"), PermissionsExt::from_mode(0o640)).unwrap();
    assert_eq!(account.get("p").text(), "old");
    let saved = put(&member, "ms2/p.ms2", r#"print( "new" )"#);
    assert_eq!((saved.status, account.get("p").text(), mode("ms2/p.ms2")), (204, "new".into(), 0o640));
    assert_eq!((put(&member, "a.html", "<script>").status, mode("a.html")), (201, usual));
    assert_eq!(saved.header("etag"), member.dav("GET", "ms2/p.ms2").send().header("etag"));
    let part = member.dav("GET", "a.html").header("Range", "bytes=1-3").send();
    assert_eq!(part.expect(206), "scr");
    assert!(part.header("content-security-policy").unwrap().starts_with("sandbox"));
}

#[test]
fn an_upload_that_is_cut_off_or_overtaken_changes_nothing() {
    let (_site, account, member) = member_with("");
    let begin = |tag: &str| begin_upload(member.dav("PUT", "ms2/p.ms2").header("If-Match", tag));
    let (cut_off, mut overtaken) = (begin("*"), begin(member.dav("HEAD", "ms2/p.ms2").send().header("etag").unwrap()));
    assert_eq!((account.get("p").text(), listing(&member, "ms2").len()), ("old".into(), 2));
    drop(cut_off);
    put(&member, "ms2/p.ms2", "first").expect(204);
    overtaken.write_all(b"67890").unwrap();
    Reply::read(overtaken).expect(412);
    send(&member, "PUT", "ms2/p.ms2", &[("X-Expected-Entity-Length", "9")], "short").expect(400);
    send(&member, "PUT", "ms2/p.ms2", &[("Content-Range", "bytes 0-1/5")], "ab").expect(400);
    send(&member, "PUT", "ms2/p.ms2", &[("If-None-Match", "*")], "ab").expect(412);
    assert_eq!((account.read("ms2/p.ms2"), files_in(&account.home.join("ms2")).len()), ("first".into(), 1));
}

#[test]
fn readers_see_one_whole_version_among_many_writers() {
    let (_site, account, member) = member_with("");
    put(&member, "a", [0; 200_000]).expect(201);
    in_parallel(20, |number| {
        put(&member, "a", vec![number as u8; 200_000]).expect(204);
        let seen = fs::read(account.home.join("a")).unwrap();
        assert!(seen.len() == 200_000 && seen.iter().all(|byte| *byte == seen[0]));
    });
}

#[test]
fn the_quota_and_the_size_limit_hold_and_cost_nothing_that_was_there() {
    let (_site, account, member) = member_with("[limits]\ndisk_mb = 1\nbody_mb = 2");
    let account = account.with("kept/note", "kept");
    member.dav("MKCOL", "big").send().expect(201);
    put(&member, "big/a", vec![1; 700_000]).expect(201);
    put(&member, "big/a", vec![2; 700_000]).expect(204);
    assert_has(&member.dav("PUT", "b").header("Content-Length", 700_000).send().expect(507), "`limits.disk_mb`");
    assert_has(&member.dav("PUT", "b").header("Content-Length", 3_000_000).send().expect(413), "`limits.body_mb`");
    let chunked = [&b"7a120\r\n"[..], &[3; 500_000], b"\r\n0\r\n\r\n"].concat();
    member
        .dav("PUT", "kept/note")
        .header("Transfer-Encoding", "chunked")
        .raw_body(chunked)
        .method("PUT")
        .send()
        .expect(507);
    transfer(&member, "COPY", "big", "kept").expect(507);
    transfer(&member, "COPY", "big/a", "kept/note").expect(507);
    assert_eq!(account.read("kept/note"), "kept");
    assert!(
        fs::read_dir(&account.home)
            .unwrap()
            .all(|it| !text(it.unwrap().file_name().as_encoded_bytes()).contains("draft"))
    );

    let asked = "<propfind xmlns='DAV:'><prop><quota-available-bytes/></prop></propfind>";
    let room = send(&member, "PROPFIND", "", &[("Depth", "0")], asked).expect(207);
    assert!((300_000..348_576).contains(&texts(&room, "quota-available-bytes")[0].parse().unwrap()), "{room}");
    member.dav("DELETE", "big/").send().expect(204);
    put(&member, "b", vec![1; 700_000]).expect(201);
}

#[test]
fn a_replacement_that_sets_off_a_measurement_is_held_to_the_quota() {
    let (_site, account, member) = member_with("[limits]\ndisk_mb = 1");
    let account = account.with("a", vec![1; 700_000]);
    member.dav("PUT", "a").header("Content-Length", 1_400_000).send().expect(507);
    put(&member, "a", vec![2; 900_000]).expect(204);
    assert_eq!(account.read("a").len(), 900_000);
}

#[test]
fn nothing_outside_the_home_is_reached() {
    let (site, account, member) = member_with("");
    let other = site.account("secret");
    symlink("../u1/ms2", account.home.join("out")).unwrap();
    symlink(other.home.join("ms2/p.ms2"), account.home.join("ms2/file")).unwrap();
    for path in ["../u1/ms2/p.ms2", "%2e%2e/u1/ms2/p.ms2", "..%2fu1%2fms2%2fp.ms2", "out/p.ms2", "ms2/file", "a%00"] {
        let [copied, moved] =
            [("COPY", path, "x"), ("COPY", "ms2/p.ms2", path)].map(|(how, from, to)| transfer(&member, how, from, to));
        for reply in [member.dav("GET", path).send(), put(&member, path, "mine"), copied, moved] {
            assert!(matches!(reply.status, 400 | 403), "{path}: {reply:?}");
        }
    }
    assert_eq!(listing(&member, "ms2"), ["/dav/ms2/", "/dav/ms2/p.ms2"]);
    transfer(&member, "COPY", "ms2", "copy").expect(201);
    assert_eq!(files_in(&account.home.join("copy")).len(), 1);
    member.dav("DELETE", "out/").send().expect(204);
    member.dav("DELETE", "ms2").send().expect(204);
    assert_eq!(other.read("ms2/p.ms2"), "secret");
    send(&member, "MOVE", "copy", &[("Destination", "http://elsewhere.example/dav/a")], "").expect(502);
}

#[test]
fn a_move_replaces_its_destination_or_leaves_both() {
    let (_site, account, member) = member_with("");
    let account = account.with("a/b/c", "c").with("d/e", "e").with("f", "f");
    for (from, to) in [("a/b", "a"), ("a", "a/b"), ("a", "a/"), ("a", ""), ("", "g")] {
        transfer(&member, "MOVE", from, to).expect(403);
    }
    member.dav("DELETE", "").send().expect(403);
    symlink("a", account.home.join("link")).unwrap();
    assert!(transfer(&member, "MOVE", "link/b", "a").status >= 400);
    transfer(&member, "MOVE", "a", "d").expect(204);
    transfer(&member, "MOVE", "d/b", "f").expect(204);
    assert_eq!((account.read("f/c"), listing(&member, "d")), ("c".into(), vec!["/dav/d/".into()]));
}

#[test]
fn an_upload_does_not_follow_its_folder_or_pass_a_new_lock() {
    let (_site, account, member) = member_with("");
    let account = account.with("a/kept", "");
    let [mut moved, mut locked] = ["a/new", "ms2/p.ms2"].map(|path| begin_upload(member.dav("PUT", path)));
    transfer(&member, "MOVE", "a", "b").expect(201);
    member.dav("MKCOL", "a").send().expect(201);
    lock(&member, "ms2", "Second-600").expect(200);
    moved.write_all(b"67890").unwrap();
    locked.write_all(b"67890").unwrap();
    assert_eq!([moved, locked].map(|socket| Reply::read(socket).status), [409, 423]);
    assert_eq!((files_in(&account.home.join("b")).len(), account.get("p").text()), (1, "old".into()));
}

#[test]
fn a_file_can_be_renamed_to_another_spelling_of_its_name() {
    let (_site, account, member) = member_with("");
    let account = account.with("d/Routes.conf", "kept");
    transfer(&member, "COPY", "d/Routes.conf", "d/routes.conf").expect(403);
    transfer(&member, "MOVE", "d/Routes.conf", "d/routes.conf").expect(201);
    assert_eq!((listing(&member, "d").len(), account.read("d/routes.conf")), (2, "kept".into()));
}

#[test]
fn a_sync_keeps_a_file_whose_name_has_changed_case() {
    let (_site, account, member) = member_with("");
    let account = account.with("d/Poll.conf", "old");
    let held = showing(&lock(&member, "d/Poll.conf", "Second-600"));
    send(&member, "PUT", "d/poll.conf", &[("If", &held)], "new").expect(204);
    member.dav("DELETE", "d/Poll.conf").send().expect(404);
    assert_eq!((files_in(&account.home.join("d")).len(), account.read("d/poll.conf")), (1, "new".into()));
    member.dav("DELETE", "d/poll.conf").send().expect(423);
    send(&member, "DELETE", "d/poll.conf", &[("If", &held)], "").expect(204);
}

#[test]
fn rclone_s_cleaning_up_after_a_failed_upload_spares_the_old_file() {
    let (_site, account, member) = member_with("[limits]\ndisk_mb = 1\nbody_mb = 2");
    let account = account.with("a", "old");
    let rclone = |method, path| member.dav(method, path).header("User-Agent", "rclone/v1.60.1");
    for (length, status) in [(1_500_000, 507), (3_000_000, 413)] {
        rclone("PUT", "a").header("Content-Length", length).send().expect(status);
        rclone("DELETE", "a").send().expect(409);
    }
    let _stalled = begin_upload(rclone("PUT", "a"));
    rclone("DELETE", "a").send().expect(409);
    assert_eq!(account.read("a"), "old");
    rclone("DELETE", "a").send().expect(204);
    rclone("PUT", "b").send().expect(201);
    rclone("DELETE", "b").send().expect(204);

    assert_has(&rclone("PUT", "caf%E9").send().expect(400), "not UTF-8");
    put(&member, "caf%E9", "from another client").expect(201);
}

#[test]
fn an_upload_ends_with_a_suspension() {
    let (site, account, member) = member_with("");
    let mut upload = begin_upload(member.dav("PUT", "ms2/p.ms2"));
    stdout(site.command(&["account", "suspend", "u0"]));
    upload.write_all(b"67890").unwrap();
    Reply::read(upload).expect(403);
    assert_has(&account.read("ms2/p.ms2"), "old");
}

#[test]
fn a_stale_password_counts_as_one_guess() {
    let (site, _account, mut member) = member_with("");
    in_parallel(20, |_| member.dav_with("a stale one", "GET", "").send().expect(401));
    member.log_in(PASSWORD).expect(303);
    stdout(set_password(&site, "u0", "a stale one"));
    member.dav_with("a stale one", "GET", "").send().expect(200);
    for guess in 0..9 {
        member.dav_with(&format!("guess {guess}"), "GET", "").send().expect(401);
    }
    member.dav_with("a stale one", "GET", "").send().expect(429);
}

#[test]
fn a_login_is_taken_as_phones_and_windows_send_it() {
    let (site, _account, _member) = member_with("");
    for (login, status) in [("U0", 200), ("PC\\u0", 200), ("u0\\", 401)] {
        Member::logged_out(&site, login).dav("GET", "").send().expect(status);
    }
}

#[test]
fn malformed_headers_and_foreign_properties_are_refused() {
    let (_site, account, member) = member_with("");
    for header in [("If", "(<a>"), ("If", "()"), ("If", "</dav/a>"), ("X-OC-Mtime", "soon")] {
        assert_has(
            &send(&member, "PUT", "ms2/p.ms2", &[header], "x").expect(400).to_lowercase(),
            &header.0.to_lowercase(),
        );
    }
    put(&member, ".ms2-draft-0123456789abcdef", "x").expect(403);
    send(&member, "PATCH", "ms2/p.ms2", &[], "x").expect(405);
    let update = "<propertyupdate xmlns='DAV:'><set><prop><lastmodified>9</lastmodified><a xmlns='b'/></prop></set>\
                  </propertyupdate>";
    let reply = send(&member, "PROPPATCH", "ms2/p.ms2", &[], update).expect(207);
    assert_eq!(texts(&reply, "status"), ["HTTP/1.1 403 Forbidden", "HTTP/1.1 424 Failed Dependency"]);
    assert_ne!(fs::metadata(account.home.join("ms2/p.ms2")).unwrap().mtime(), 9);
    assert_eq!(account.get("p").text(), "old");
    for time in [i64::MIN, i64::MAX] {
        send(&member, "PUT", "far", &[("X-OC-Mtime", &time.to_string())], "x");
        assert_eq!((listing(&member, "").is_empty(), member.dav("GET", "far").send().text()), (false, "x".into()));
    }
}

#[test]
fn names_in_any_spelling_are_listed_and_found() {
    use std::os::unix::ffi::OsStrExt;
    let (_site, account, member) = member_with("");
    account.write(std::ffi::OsStr::from_bytes(b"n/caf\xE9"), "legacy");
    account.write("n/<a&b> \n%#?", "odd");
    let old = fs::File::open(account.home.join("n/<a&b> \n%#?")).unwrap();
    old.set_modified(time::UNIX_EPOCH - time::Duration::from_secs(99)).unwrap();
    let found = listing(&member, "n/");
    let read = |address: &String| member.dav("GET", &address["/dav/".len()..]).send().text();
    assert_eq!(Vec::from_iter(found[1..].iter().map(read)), ["odd", "legacy"]);
    put(&member, "n/cafe%CC%81", "from a Mac").expect(204);
    assert_eq!((listing(&member, "n"), read(&found[2])), (found, "from a Mac".into()));
    put(&member, &"n".repeat(300), "").expect(400);
}

#[test]
fn a_large_folder_is_listed_whole_and_requests_are_bounded() {
    let (_site, account, member) = member_with("");
    (0..3_000).for_each(|number| account.write(format!("many/{number}"), ""));
    assert_eq!(listing(&member, "many").len(), 3_001);
    let endless = send(&member, "PROPFIND", "", &[("Depth", "infinity"), ("X-Litmus", "props: 1")], "");
    assert_has(&endless.expect(403), "propfind-finite-depth");
    let ask = |body: String| send(&member, "PROPFIND", "", &[("Depth", "0")], body);
    ask("<a>".repeat(20_000)).expect(413);
    ask(" ".repeat(70_000)).expect(413);
    ask("<!DOCTYPE a [<!ENTITY b 'c'>]><propfind xmlns='DAV:'><allprop/>&b;</propfind>".into()).expect(400);
    for body in as_people_save_it(
        "<?xml version='1.0'?>\n<propfind xmlns='DAV:'><prop><getetag/><é xmlns='a&amp;'/></prop></propfind>",
    ) {
        let reply = send(&member, "PROPFIND", "", &[("Depth", "0")], body).expect(207);
        assert_eq!(texts(&reply, "status"), ["HTTP/1.1 200 OK", "HTTP/1.1 404 Not Found"]);
    }
}

#[test]
fn a_file_is_saved_in_the_steps_that_windows_takes() {
    let (_site, account, member) = member_with("");
    assert_eq!(member.dav("OPTIONS", "").send().header("dav"), Some("1, 2"));
    let held = lock(&member, "new.txt", "Infinite, Second-4100000000");
    assert_eq!(texts(&held.expect(201), "timeout"), ["Second-3600"]);
    assert_eq!(texts(&held.expect(201), "href")[0], "PC\\a & b");
    let shown = [("If", &*showing(&held))];
    for refused in [
        put(&member, "new.txt", "x"),
        lock(&member, "new.txt", "Second-9"),
        transfer(&member, "MOVE", "ms2", "new.txt"),
    ] {
        refused.expect(423);
    }
    send(&member, "PUT", "new.txt", &shown, "text").expect(204);
    let times = "<propertyupdate xmlns='DAV:' xmlns:Z='urn:schemas-microsoft-com:'><set><prop>\
                 <Z:Win32LastModifiedTime>Sun, 09 Sep 2001 01:46:40 GMT</Z:Win32LastModifiedTime>\
                 <Z:Win32FileAttributes>00000020</Z:Win32FileAttributes></prop></set></propertyupdate>";
    assert_eq!(texts(&send(&member, "PROPPATCH", "new.txt", &shown, times).expect(207), "status"), ["HTTP/1.1 200 OK"]);
    assert_eq!(fs::metadata(account.home.join("new.txt")).unwrap().mtime(), 1_000_000_000);
    send(&member, "LOCK", "new.txt", &shown, "").expect(200);
    send(&member, "UNLOCK", "new.txt", &[("Lock-Token", held.header("lock-token").unwrap())], "").expect(204);
    send(&member, "PUT", "new.txt", &shown, "late").expect(412);
    assert_eq!(account.read("new.txt"), "text");
}

#[test]
fn locks_expire_are_bounded_and_belong_to_one_account() {
    let (site, _, member) = member_with("");
    lock(&member, "ms2/p.ms2", "Second-2").expect(200);
    member.dav("DELETE", "ms2").send().expect(423);
    put(&Member::new(&site, &site.account("")), "ms2/p.ms2", "").expect(204);
    eventually("the lock expired", || put(&member, "ms2/p.ms2", "").status == 204);
    (0..256).for_each(|number| drop(lock(&member, &number.to_string(), "Second-600").expect(201)));
    assert_has(&lock(&member, "ms2", "Second-600").expect(507), "256 locks");
}

#[test]
fn shared_locks_are_bounded_and_any_one_of_them_opens_the_file() {
    let (_site, account, member) = member_with("");
    let body = "<lockinfo xmlns='DAV:'><lockscope><shared/></lockscope><locktype><write/></locktype></lockinfo>";
    let held = Vec::from_iter((0..17).map(|_| send(&member, "LOCK", "ms2/p.ms2", &[], body)));
    assert_eq!((texts(&held[15].expect(200), "timeout"), held[16].status), (vec!["Second-600".into()], 423));
    let listed = send(&member, "PROPFIND", "ms2", &[("Depth", "1")], "").expect(207);
    assert_eq!(texts(&listed, "activelock").len(), 16);
    put(&member, "ms2/p.ms2", "x").expect(423);
    send(&member, "PUT", "ms2/p.ms2", &[("If", &showing(&held[3]))], "y").expect(204);
    assert_eq!(account.read("ms2/p.ms2"), "y");
}

#[test]
fn a_stalled_upload_is_ended_and_a_hard_link_is_kept() {
    let (_site, account, member) = member_with("[server]\nstall_seconds = 2");
    fs::hard_link(account.home.join("ms2/p.ms2"), account.home.join("twin")).unwrap();
    assert_has(&Reply::read(begin_upload(member.dav("PUT", "twin"))).expect(408), "`server.stall_seconds`");
    assert_eq!(account.get("p").text(), "old");
    put(&member, "twin", r#"print( "new" )"#).expect(204);
    assert_eq!(account.get("p").text(), "new");
}

#[test]
#[ignore = "needs litmus"]
fn litmus_passes() {
    let site = Site::new("[server]\npanel_host = \"localhost\"");
    stdout(set_password(&site, &site.account("").login, PASSWORD));
    let litmus = |suites: &str| {
        let mut command = Command::new("litmus");
        command.args([&format!("http://localhost:{}/dav/", site.port), "u0", PASSWORD]);
        command.env("TESTS", suites).current_dir(site.root()).output().unwrap()
    };
    assert_eq!(stdout(litmus("basic copymove http")).matches(" 0 failed").count(), 3);
    // Its tests of locks also store a property of their own, which ms2 refuses.
    let locks = text(&litmus("locks").stdout);
    assert_has(&locks, "summary for `locks'");
    assert!(locks.lines().filter(|line| line.contains("FAIL")).all(|line| line.contains("owner_modify")), "{locks}");
}

#[test]
#[ignore = "needs rclone"]
fn rclone_syncs_a_site() {
    let site = Site::new("[server]\npanel_host = \"localhost\"\n[limits]\nbody_mb = 8");
    let (account, local) = (site.account("").with("www/stale/a.html", "stale"), site.path("local"));
    stdout(set_password(&site, &account.login, PASSWORD));
    let obscured = stdout(Command::new("rclone").args(["obscure", PASSWORD]).output().unwrap());
    let attempt = |action: &[&str]| {
        let mut command = Command::new("rclone");
        command.args(action).arg(&local).args([":webdav:www", "--config", "/dev/null", "--retries", "1"]);
        command.args(["--webdav-url", &format!("http://localhost:{}/dav/", site.port), "--webdav-vendor", "owncloud"]);
        command.args(["--webdav-user", "u0", "--webdav-pass", obscured.trim()]).output().unwrap()
    };
    let rclone = |action: &[&str]| stdout(attempt(action));
    (0..40).for_each(|number| write(&local.join(format!("été {}/#{number} & 50%+.html", number % 7)), "page"));
    write(&local.join("large.bin"), Vec::from_iter((0..5_000_000).map(|at: u32| (at % 251) as u8)));
    write(&local.join("empty"), "");
    write(&local.join("index.html"), "one");
    fs::File::open(local.join("index.html"))
        .unwrap()
        .set_modified(time::UNIX_EPOCH + time::Duration::from_secs(99))
        .unwrap();
    rclone(&["sync"]);
    let inode = || fs::metadata(account.home.join("www/large.bin")).unwrap().ino();
    let before = inode();
    write(&local.join("index.html"), "two");
    fs::remove_dir_all(local.join("été 3")).unwrap();
    rclone(&["sync"]);
    rclone(&["check", "--download"]);
    assert_eq!((account.page("").send().text(), inode()), ("two".into(), before));
    assert!(!account.home.join("www/stale").exists());

    write(&local.join("large.bin"), vec![0; 9_000_000]);
    assert!(!attempt(&["sync", "--low-level-retries", "1"]).status.success());
    assert_eq!(inode(), before);
}
