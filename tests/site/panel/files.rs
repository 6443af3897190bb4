//! Files, the editor's requests, and the history.

use std::fs;
use std::io::{Cursor, Read, Write};
use std::os::unix::fs::{PermissionsExt, symlink};

use serde_json::{Value, json};
use zip::write::SimpleFileOptions;

use super::member_with;
use crate::support::*;

fn send(member: &Member, target: &str, body: impl Into<Vec<u8>>) -> Reply {
    member.request(target).post("application/octet-stream", body).send()
}

fn json_of(reply: Reply) -> Value {
    serde_json::from_str(&reply.text()).unwrap()
}

fn open(member: &Member, path: &str) -> Value {
    json_of(member.get(&format!("/api/open?path={path}")))
}

/// `path` may have more of the query after it.
fn save(member: &Member, path: &str, text: &str) -> Reply {
    let version = open(member, path)["version"].take();
    send(member, &format!("/api/save?path={path}&version={}", version.as_str().unwrap()), text)
}

/// The addresses that undo each change, newest first.
fn undoings(member: &Member) -> Vec<String> {
    let (page, pattern) = (member.get("/history").text(), regex::Regex::new(r"/history/undo\?id=\d+").unwrap());
    pattern.find_iter(&page).map(|found| found.as_str().into()).collect()
}

fn undo_last(member: &Member) {
    member.post(&undoings(member)[0], "").expect(303);
}

fn zip_of(entries: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, contents) in entries {
        zip.start_file(name, SimpleFileOptions::default()).unwrap();
        zip.write_all(contents).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

#[test]
fn files_are_created_listed_renamed_and_downloaded() {
    let (_site, account, member) = member_with("");
    member.post("/files/create?path=", "kind=folder&name=www").expect(303);
    let made = member.post("/files/create?path=www", "name=%3Cimg+src%3Dx%3E+%26+%22%C3%A9%22.txt");
    let editor = member.get(made.header("location").unwrap()).text();
    for page in [editor, member.get("/files?path=www").text()] {
        assert_has(&page, "&lt;img src=x&gt; &amp; &quot;é&quot;.txt");
        assert!(!page.contains("<img"));
    }
    for (name, why) in [("p.ms2", "taken"), ("+", "empty"), ("a%0Ab", "control"), ("p.ms2/a", "a file stands")] {
        assert_has(&member.post("/files/create?path=ms2", &format!("name={name}")).expect(400), why);
    }
    assert_has(&member.get("/edit?path=ms2/p.ms2").text(), "/cgi-bin/ms2/u0/p\"");

    account.write("taken", "mine");
    assert_has(&member.post("/files/rename?path=ms2/p.ms2", "to=taken").expect(400), "already");
    assert_has(&member.post("/files/rename?path=ms2", "to=ms2/inner").expect(400), "into itself");
    member.post("/files/rename?path=ms2/p.ms2", "to=www/new/%C3%A9.html").expect(303);
    let file = member.get("/download?path=www/new/%C3%A9.html");
    assert_eq!((file.text(), account.read("taken")), (r#"print( "page" )"#.into(), "mine".into()));
    assert_eq!(file.header("content-disposition"), Some("attachment; filename*=UTF-8''%C3%A9.html"));
    assert_has(file.header("content-security-policy").unwrap(), "sandbox");

    let noise: Vec<u8> = (0..700_000).map(|_| fastrand::u8(..)).collect();
    account.write("www/new/noise", &noise);
    let mut archive = zip::ZipArchive::new(Cursor::new(member.get("/download?path=www/new").body)).unwrap();
    let mut unpacked = Vec::new();
    archive.by_name("new/noise").unwrap().read_to_end(&mut unpacked).unwrap();
    assert!(unpacked == noise && archive.len() == 2 && archive.by_name("new/é.html").is_ok());

    (0..501).for_each(|number| account.write(format!("many/{number:03}"), ""));
    let rows = |page| member.get(&format!("/files?path=many&page={page}")).text().matches("data-renames").count();
    assert_eq!([1, 2, 9].map(rows), [500, 1, 1]);
}

#[test]
fn no_path_leads_out_of_the_home() {
    let (site, account, member) = member_with("");
    let neighbour = site.account("secret");
    symlink("../u1", account.home.join("link")).unwrap();
    for folder in ["../u1", "link", "ms2/../../u1", neighbour.home.to_str().unwrap()] {
        let file = format!("{folder}/ms2/p.ms2");
        for page in ["/download", "/api/open"] {
            assert!(!text(&member.get(&format!("{page}?path={file}")).body).contains("secret"));
        }
        assert_ne!(member.get(&format!("/files?path={folder}")).status, 200);
        member.post(&format!("/files/delete?forever&path={file}"), "");
        member.post(&format!("/files/rename?path={file}"), "to=stolen");
        send(&member, &format!("/api/upload?path={file}"), "changed");
        send(&member, &format!("/api/unpack?path={folder}"), zip_of(&[("ms2/p.ms2", b"changed")]));
    }
    assert_has(&member.post("/files/delete?path=link", "").expect(409), "cannot be undone");
    member.post("/files/delete?path=link&forever", "").expect(303);
    member.post("/files/delete?path=/&forever", "").expect(400);
    assert_eq!((neighbour.read("ms2/p.ms2"), files_in(&neighbour.home).len()), ("secret".into(), 1));

    member.post("/files/delete?path=ms2", "").expect(303);
    Member::new(&site, &neighbour).post(&undoings(&member)[0], "").expect(404);
    member.request("/api/open?path=a").header("X-Login", "u1").send().expect(401);
    Member::logged_out(&site, "u0").get("/api/open?path=a").expect(401);
}

#[test]
fn a_file_is_saved_as_it_was() {
    let (_site, account, member) = member_with("");
    let (before, after) = ("; café €\nprint( 1 )\n", "; café €\n; naïve\nprint( 2 )\n");
    let stored = || fs::read(account.home.join("ms2/p.ms2")).unwrap();
    for (old, new) in as_people_save_it(before).into_iter().zip(as_people_save_it(after)) {
        account.write("ms2/p.ms2", old);
        assert_eq!(open(&member, "ms2/p.ms2")["text"], before);
        save(&member, "ms2/p.ms2", after).text();
        assert_eq!((stored(), account.get("p").text()), (new, "2".into()));
    }
    let edits: [(&[u8], &str, &[u8]); 7] = [
        (b"\xE9\r\n\xC3\xA9\n\xE8\r\nend\x1A", "é\né\nà\nè\nend\n", b"\xE9\r\n\xC3\xA9\n\xE0\r\n\xE8\r\nend\r\n\x1A"),
        (
            b"<meta charset=\"koi8-r\">\n\xC4\xC1",
            "<meta charset=\"koi8-r\">\nнет",
            b"<meta charset=\"koi8-r\">\n\xCE\xC5\xD4",
        ),
        (b"a\rb\n\n", "a\n\n", b"a\r\r\n"),
        (b"", "é\n", b"\xC3\xA9\n"),
        // Lines that read alike keep their own bytes when another is typed or deleted.
        (b"a\n\xC3\xA9\n\xE9\n", "é\na\né\né\n", b"\xC3\xA9\na\n\xC3\xA9\n\xE9\n"),
        (b"a\n\nb\r\n\r\nc\n", "\na\n\nb\n\nc\n", b"\na\n\nb\r\n\r\nc\n"),
        (b"a\n\nb\r\n\r\nc\n", "a\nb\n\nc\n", b"a\nb\r\n\r\nc\n"),
    ];
    for (old, typed, new) in edits {
        account.write("ms2/p.ms2", old);
        save(&member, "ms2/p.ms2", typed).text();
        assert_eq!(stored(), new, "{typed}");
    }

    account.write("ms2/p.ms2", b"caf\xE9\r\n");
    assert_has(&save(&member, "ms2/p.ms2", "café\n日本").expect(422), "“日” in line 2");
    assert_has(&save(&member, "ms2/p.ms2", "Ã©").expect(422), "would not read back");
    assert_eq!(stored(), b"caf\xE9\r\n");
    assert_eq!(json_of(save(&member, "ms2/p.ms2&utf8", "café\n日本"))["format"], "UTF-8 · CRLF");
    assert_eq!(account.read("ms2/p.ms2"), "café\r\n日本");

    for (contents, status) in
        [(b"GIF89a\x01\0\x01\0".to_vec(), 400), (vec![b'\n'; 100_001], 400), (vec![b'a'; 5 << 20], 413)]
    {
        account.write("odd", contents);
        assert_has(&member.get("/api/open?path=odd").expect(status), "Cannot edit odd");
    }
}

#[test]
fn a_save_does_not_overwrite_a_change_that_it_has_not_seen() {
    let (_site, account, member) = member_with("");
    let target =
        format!("/api/save?path=ms2/p.ms2&version={}", open(&member, "ms2/p.ms2")["version"].as_str().unwrap());
    let statuses = in_parallel(6, |number| send(&member, &target, number.to_string()).status);
    let winner = account.read("ms2/p.ms2").parse::<usize>().unwrap();
    assert!(statuses.iter().enumerate().all(|(number, status)| *status == if number == winner { 200 } else { 409 }));
    send(&member, "/api/save?path=ms2/p.ms2&version=none", "new").expect(409);
    send(&member, "/api/save?path=ms2/p.ms2", "new").expect(409);
    fs::remove_dir_all(account.home.join("ms2")).unwrap();
    assert_eq!(send(&member, &target, "new").expect(409), r#"{"version":"none"}"#);
    save(&member, "ms2/p.ms2", "print( 3 )").text();
    assert_eq!(account.get("p").text(), "3");
}

#[test]
fn saves_uploads_and_deletions_are_undone() {
    let (_site, account, member) = member_with("");
    save(&member, "ms2/p.ms2", "second").text();
    send(&member, "/api/upload?path=ms2/p.ms2", "third").text();
    undo_last(&member);
    assert_eq!(account.read("ms2/p.ms2"), "second");
    undo_last(&member);
    assert_eq!(account.read("ms2/p.ms2"), "third");
    member.post(undoings(&member).last().unwrap(), "").expect(303);
    assert_eq!(account.get("p").text(), "page");

    let private = account.home.join("ms2/deep/private");
    write(&private, b"\0\xFF\n{}");
    fs::set_permissions(&private, fs::Permissions::from_mode(0o600)).unwrap();
    fs::create_dir(account.home.join("ms2/empty")).unwrap();
    let deleted = member.post("/files/delete?path=ms2", "");
    assert_has(&member.get(deleted.header("location").unwrap()).text(), "Deleted ms2.");
    account.get("p").expect(404);
    account.write("ms2/deep", "a file, now");
    assert_has(&member.post(&undoings(&member)[0], "").expect(400), "ms2/deep is in the way");
    fs::remove_dir_all(account.home.join("ms2")).unwrap();
    undo_last(&member);
    assert_eq!((fs::read(&private).unwrap(), account.get("p").text()), (b"\0\xFF\n{}".to_vec(), "page".into()));
    assert_eq!(fs::metadata(&private).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(account.home.join("ms2/empty").is_dir() && fs::read_dir(&account.home).unwrap().count() == 1);
}

#[test]
fn the_history_is_bounded_and_asks_before_a_loss() {
    let (site, account, member) = member_with("[limits]\ndisk_mb = 2");
    let history = site.path("homes/.panel-1/u0/history");
    (0..203).for_each(|number| drop(send(&member, "/api/upload?path=ms2/p.ms2", number.to_string()).text()));
    assert_eq!(files_in(&history).len(), 200);
    for name in ["a", "b", "c"] {
        account.write(name, vec![0; 900_000]);
        member.post(&format!("/files/delete?path={name}"), "").expect(303);
    }
    assert_eq!(files_in(&history).len(), 2);
    fs::rename(&files_in(&history)[0], history.join("1000000000000000")).unwrap();
    assert_eq!((undoings(&member).len(), files_in(&history).len()), (1, 1));

    account.write("large", vec![0; 3 << 20]);
    assert_has(&member.post("/files/delete?path=large", "").expect(409), "the history holds 2.0 MiB");
    assert_has(&send(&member, "/api/upload?path=large", "small").expect(409), "cannot be undone");
    assert_eq!(account.read("large").len(), 3 << 20);
    send(&member, "/api/upload?path=large&forever", "small").text();
    assert_eq!(account.read("large"), "small");
}

#[test]
fn an_upload_arrives_whole_or_not_at_all() {
    let (_site, account, member) = member_with("[limits]\ndisk_mb = 2\nbody_mb = 3");
    assert_eq!(json_of(send(&member, "/api/upload?path=www/a/b.bin", *b"\0\r\n\xFF"))["files"], 1);
    assert_eq!(account.page("a/b.bin").send().body, b"\0\r\n\xFF");
    send(&member, "/api/upload?path=www/empty&folder", "").text();
    assert!(account.home.join("www/empty").is_dir());

    let target = "/api/upload?path=ms2/p.ms2";
    assert_has(&send(&member, target, vec![b' '; 3 << 20]).expect(507), "limits.disk_mb");
    member.request(target).header("Content-Length", 4 << 20).raw_body("").send().expect(413);
    let cut_off = member.request(target).header("Content-Length", 100).raw_body("half").open();
    cut_off.shutdown(std::net::Shutdown::Write).unwrap();
    let _ = (&cut_off).read_to_end(&mut Vec::new());
    assert_eq!((account.get("p").text(), files_in(&account.home).len()), ("page".into(), 2));
}

#[test]
fn an_archive_is_unpacked_whole_or_not_at_all() {
    let (_site, account, member) = member_with("[limits]\nbody_mb = 1\ndisk_mb = 3");
    let unpack = |archive: Vec<u8>| send(&member, "/api/unpack?path=", archive);
    let first = ("ms2/p.ms2", &b"print( 2 )"[..]);
    let (zeros, names) = (vec![0; 5 << 20], Vec::from_iter((0..5_001).map(|number| format!("{number}/"))));
    let mut damaged = zip_of(&[first, ("last", b"some text")]);
    let checksum = crc32fast::hash(b"some text").to_le_bytes();
    while let Some(at) = damaged.windows(4).position(|bytes| bytes == checksum) {
        damaged[at] ^= 1;
    }
    let mut bzip2 = zip_of(&[first]);
    let directory = bzip2.windows(4).position(|bytes| bytes == b"PK\x01\x02").unwrap();
    (bzip2[8], bzip2[directory + 10]) = (12, 12);
    for (archive, status, why) in [
        (zip_of(&[first, ("../u1/x", b"")]), 400, "cannot have `..`"),
        (zip_of(&[first, ("a", b""), ("a/b", b"")]), 400, "in the way"),
        (zip_of(&[first, ("zeros", &zeros)]), 413, "may hold 4.0 MiB"),
        (zip_of(&[first, ("zeros", &zeros[..3 << 20])]), 507, "limits.disk_mb"),
        (zip_of(&Vec::from_iter(names.iter().map(|name| (name.as_str(), &b""[..])))), 413, "5000 files"),
        (damaged, 400, "Cannot unpack last"),
        (b"not an archive".to_vec(), 400, "not a zip archive"),
        (zip_of(&[first])[..60].to_vec(), 400, "cut off"),
        (zip_of(&[first, (&"n".repeat(300), b"")]), 400, "nnn… has 300"),
        (bzip2, 400, "with the Deflate method"),
    ] {
        assert_has(&unpack(archive).expect(status), why);
        assert_eq!((account.get("p").text(), fs::read_dir(&account.home).unwrap().count()), ("page".into(), 1));
    }

    let litter = ["__MACOSX/x", "www/.DS_Store", "www/._x", "www/Icon\r", "desktop.ini"].map(|name| (name, &b""[..]));
    let sound = zip_of(&[&[first, ("www\\é.txt", &b"text"[..])][..], &litter[..]].concat());
    let mut sound = zip::ZipWriter::new_append(Cursor::new(sound)).unwrap();
    sound.add_symlink("link", "/etc", SimpleFileOptions::default()).unwrap();
    assert_eq!(json_of(unpack(sound.finish().unwrap().into_inner())), json!({"files": 2, "replaced": 1, "links": 1}));
    assert_eq!((account.get("p").text(), account.read("www/é.txt")), ("2".into(), "text".into()));
    assert_eq!(files_in(&account.home).len(), 2);
    undo_last(&member);
    assert_eq!(account.get("p").text(), "page");
}

#[test]
fn the_editor_gets_findings_and_help() {
    let (_site, account, member) = member_with("");
    let summary = json_of(send(&member, "/api/examine?path=ms2/p.ms2", "own = 1\nprint( \"🙂\", uper( own ) )"));
    assert_eq!(summary["findings"][0]["start"], json!({"line": 1, "character": 13}));
    assert_eq!((&summary["names"][0]["name"], account.get("p").text()), (&json!("own"), "page".into()));
    assert_has(&member.get("/api/reference?language=ms2").text(), "numberformat(");
}

#[test]
fn an_archive_s_names_are_read_in_the_code_page_of_the_account_s_country() {
    let cases: [(&str, &[u8; 4], &str); 3] = [
        ("", b"caf\x82", "café"),
        ("charset = 'windows-1251'", b"\xAF\xAB\xA0\xAD", "план"),
        // The second byte of the first character is a backslash's.
        ("charset = 'euc-jp'", b"\x95\x5C\x8E\x86", "表紙"),
    ];
    for (settings, raw, name) in cases {
        let (_site, account, member) = member_with(settings);
        let mut archive = zip_of(&[("NAME", b"text")]);
        while let Some(at) = archive.windows(4).position(|bytes| bytes == b"NAME") {
            archive[at..at + 4].copy_from_slice(raw);
        }
        send(&member, "/api/unpack?path=", archive).text();
        assert_eq!(account.read(name), "text");
    }
}

#[test]
fn a_new_name_stays_in_its_folder_and_a_move_is_announced() {
    let (_site, account, member) = member_with("");
    let rename = |path: &str, form: &str| member.post(&format!("/files/rename?path={path}"), form);
    let next_page = |reply: Reply| member.get(reply.header("location").unwrap()).text();
    assert_has(&rename("ms2/p.ms2", "folder=www&to=+").expect(400), "empty");
    assert_has(&rename("ms2/p.ms2", "folder=a%0Ab&to=c").expect(400), "control");
    assert_has(&rename("ms2/p.ms2", "folder=..&to=c").expect(400), "cannot have");
    assert_has(&next_page(rename("ms2/p.ms2", "folder=ms2&to=q.ms2")), "Renamed.");
    assert_eq!(account.get("q").text(), "page");
    assert_has(&next_page(rename("ms2/q.ms2", "folder=&to=q.ms2")), "Moved to your home.");
    assert!(account.home.join("q.ms2").exists());
}

#[test]
fn a_name_cannot_pass_for_another() {
    let (_site, account, member) = member_with("");
    account.write("a\u{202E}txt.exe", "");
    assert_has(&member.get("/files").text(), ">a\u{FFFD}txt.exe<");
    member.post("/files/delete?path=a%E2%80%AEtxt.exe", "").expect(303);
    assert_has(&member.get("/history").text(), ">a\u{FFFD}txt.exe<");
}
