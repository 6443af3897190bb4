use crate::support::*;

const MARKER: &str = "[an error occurred while processing this directive]";

#[test]
fn files_are_served_with_types_and_nothing_hidden_is() {
    let site = Site::new(crate::sandbox::FIRST_WALL_ONLY);
    let account =
        site.account("").with("www/a b.CSS", "é").with("www/old.html", b"\xE9").with("www/d/index.html", "index");
    let account =
        account.with("www/.secret", "x").with("www/.git/config", "x").with("www/bare/file", "x").with("private", "x");
    std::os::unix::fs::symlink("../../../ms2.toml", account.home.join("www/link")).unwrap();
    let get = |path: &str| account.page(path).send();
    assert_eq!(get("a%20b.CSS").header("content-type"), Some("text/css; charset=utf-8"));
    assert_eq!(get("old.html").header("content-type"), Some("text/html"));
    assert_eq!(get("bare/file").header("content-type"), Some("application/octet-stream"));
    assert_eq!((get("d/").text().as_str(), get("d?q").header("location")), ("index", Some("/~u0/d/?q")));
    for hidden in [
        ".secret",
        "%2Esecret",
        ".git/config",
        "bare/",
        "../private",
        "d/..%2F..%2Fprivate",
        "link",
        "old.html/",
        "%00",
    ] {
        get(hidden).expect(404);
    }
    assert_eq!(account.page("d/").form("a=b").send().status, 405);
}

#[test]
fn conditions_and_ranges_are_answered() {
    let site = Site::new("");
    let data: Vec<u8> = (0..300_000_u32).map(|number| (number % 251) as u8).collect();
    let account = site.account("").with("www/f", &data);
    let whole = account.page("f").send();
    assert!(whole.body == data);
    let (tag, date) = (whole.header("etag").unwrap(), whole.header("last-modified").unwrap());
    let with = |name: &str, value: &str| account.page("f").header(name, value).send();
    let statuses =
        [("If-None-Match", tag), ("If-None-Match", "\"x\""), ("If-Modified-Since", date), ("If-Match", "\"x\"")];
    assert_eq!(statuses.map(|(name, value)| with(name, value).status), [304, 200, 304, 412]);
    for (range, wanted) in
        [("2-4", 2..5), ("-3", 299_997..300_000), ("60000-", 60_000..300_000), ("299999-999999", 299_999..300_000)]
    {
        let reply = with("Range", &format!("bytes={range}"));
        assert_eq!(reply.header("content-range").unwrap(), format!("bytes {}-{}/300000", wanted.start, wanted.end - 1));
        assert!(reply.status == 206 && reply.body == data[wanted]);
    }
    assert_eq!(
        ["bytes=300000-", "bytes=0-1,5-6", "bytes=9-1"].map(|range| with("Range", range).status),
        [416, 200, 200]
    );
    assert_eq!(account.page("f").header("Range", "bytes=0-1").header("If-Range", "\"old\"").send().status, 200);
    assert_eq!(account.page("f").method("HEAD").send().header("content-length"), Some("300000"));
}

#[test]
fn includes_work_however_the_page_was_saved() {
    let site = Site::new("");
    let account = site.account(
        "setcookie( \"c\", 1 )\nprint( getenv( \"DOCUMENT_NAME\" ), getenv( \"DOCUMENT_URI\" ), form( \"q\" ) )",
    );
    account.write("www/foot.inc", "<!--#echo var=\"HTTP_X\" --><!--#echo var=\"NO\" -->");
    let page = "é<!--#exec cgi=\"/cgi-bin/ms2/u0/p?q=é\" -->|<!--#include \
            virtual=\"/cgi-bin/ms2/u0/p\"-->|<!--#include file=\"../foot.inc\" -->";
    for saved in as_people_save_it(page).into_iter().take(5) {
        account.write("www/d/index.shtml", saved);
        let reply = account.page("d/?q=own").header("X", "<b>").send();
        assert_eq!(reply.text(), "éindex.shtml/~u0/d/index.shtmlé|index.shtml/~u0/d/index.shtmlown|&lt;b&gt;(none)");
        assert_eq!(reply.headers("set-cookie").len(), 4);
    }
}

#[test]
fn a_failing_directive_leaves_a_marker_and_the_page_goes_on() {
    let site = Site::new("");
    let account = site.account("x = 1 / 0").with("private", "x");
    site.account("print( \"another account\" )");
    for directive in [
        "exec cmd=\"id\"",
        "exec cgi=\"/cgi-bin/ms2/u0/p\"",
        "exec cgi=\"/cgi-bin/ms2/u1/p\"",
        "exec cgi=\"/cgi-bin/ms2/u0/none\"",
        "include file=\"../private\"",
        "include virtual=\"/~u0/%2E%2E/private\"",
        "nonsense file=\"x\"",
    ] {
        account.write("www/p.html", format!("a<!--#{directive} -->b"));
        assert_eq!(account.page("p.html").send().text(), format!("a{MARKER}b"), "{directive}");
    }
    assert_has(&account.log(), "www/p.html: error: #exec: shell commands are never run");
    account.write("www/p.html", "x<!--#include file=\"p.html\" -->");
    assert_eq!(account.page("p.html").send().text(), format!("xxxxxxxxx{MARKER}"));
    account.write("www/p.html", "<!--#include file=\"p.html\" -->".repeat(30));
    assert_has(&account.page("p.html").send().text(), MARKER);
}

#[test]
fn an_account_with_its_own_host_name_shares_it_with_nobody() {
    let site = Site::new("[accounts.u0]\nhost = \"own.test\"");
    let (own, other) = (
        site.account("setcookie( \"a\", 1 )").with("www/index.html", "home"),
        site.account("").with("www/index.html", ""),
    );
    assert_eq!(site.request("/").header("Host", "OWN.test:81").send().text(), "home");
    assert_eq!(own.request("p").header("Host", "own.test").send().headers("set-cookie"), ["a=1; Path=/"]);
    other.request("p").header("Host", "own.test").send().expect(404);
    other.page("").header("Host", "own.test").send().expect(404);
    assert_eq!(
        own.request("p?q").header("Host", "shared.test").send().header("location"),
        Some("http://own.test/cgi-bin/ms2/u0/p?q")
    );
    assert_eq!(own.page("").send().status, 307);
}

#[test]
fn index_pages_and_extensions_are_found_in_any_letter_case() {
    let site = Site::new("");
    let account = site.account("").with("www/Photo.JPG", "");
    for (folder, name) in ["INDEX.HTM", "Index.Html", "index.SHTM"].iter().enumerate() {
        account.write(format!("www/{folder}/{name}"), "<!--#echo var=\"DOCUMENT_NAME\" -->");
        assert_eq!(account.page(&format!("{folder}/")).send().text(), *name);
    }
    account.write("www/0/index.html", "exact");
    assert_eq!(account.page("0/").send().text(), "exact");
    assert_eq!(account.page("Photo.JPG").send().header("content-type"), Some("image/jpeg"));
    account.page("photo.jpg").send().expect(404);
    assert_has(&account.log(), "Photo.JPG");
}

#[test]
fn a_cached_file_follows_every_change() {
    let site = Site::new("");
    let (old, new) = ("old ".repeat(500), "new ".repeat(500));
    let account = site.account("");
    let names = ["edited.css", "deleted.css", "guarded/a.css", "linked.css"];
    names.iter().for_each(|name| account.write(format!("www/{name}"), &old));
    account.write("www/users.txt", "ann:abJnggxhB/yWI\n");
    // Only a file that has been left alone for two seconds is kept.
    std::thread::sleep(std::time::Duration::from_secs(4));
    let unzipped = |name| {
        let reply = account.page(name).header("Accept-Encoding", "gzip").send();
        std::io::read_to_string(flate2::read::GzDecoder::new(&reply.body[..])).unwrap()
    };
    for name in [names, names, names].concat() {
        assert_eq!([unzipped(name), account.page(name).send().text()], [&*old; 2]);
    }
    assert_eq!(account.page("edited.css").header("Range", "bytes=1-4").send().expect(206), "ld o");
    account.page("users.txt").send().expect(200);

    let edited = account.home.join("www/edited.css");
    let modified = edited.metadata().unwrap().modified().unwrap();
    std::fs::write(&edited, &new).unwrap();
    std::fs::File::open(&edited).unwrap().set_modified(modified).unwrap();
    assert_eq!(unzipped("edited.css"), new);
    std::fs::remove_file(account.home.join("www/deleted.css")).unwrap();
    account.page("deleted.css").send().expect(404);
    account.write("www/guarded/.htaccess", "AuthType Basic\nAuthUserFile ../users.txt\nRequire valid-user");
    account.page("guarded/a.css").send().expect(401);
    account.page("users.txt").send().expect(403);
    std::fs::remove_file(account.home.join("www/linked.css")).unwrap();
    std::os::unix::fs::symlink(site.path("ms2.toml"), account.home.join("www/linked.css")).unwrap();
    assert_ne!(account.page("linked.css").send().status, 200);
}

#[test]
fn an_edit_and_a_guard_show_at_once_to_one_of_a_crowd() {
    let site = Site::new("");
    let account = site.account("print( 0 )");
    let is_over = std::sync::atomic::AtomicBool::new(false);
    let seen = in_parallel(9, |visitor| {
        let mut seen = Vec::new();
        while visitor > 0 && !is_over.load(std::sync::atomic::Ordering::Relaxed) {
            account.get("p");
        }
        for round in (1..=60).filter(|_| visitor == 0) {
            account.write("new", format!("print( {round} )"));
            std::fs::rename(account.home.join("new"), account.home.join("ms2/p.ms2")).unwrap();
            let shown = (0..8).all(|_| account.get("p").body == round.to_string().as_bytes());
            account.write("ms2/.htaccess", "Require all denied");
            seen.push((shown, account.get("p").status));
            std::fs::remove_file(account.home.join("ms2/.htaccess")).unwrap();
        }
        is_over.store(true, std::sync::atomic::Ordering::Relaxed);
        seen
    });
    assert_eq!(seen[0], [(true, 403); 60]);
}

#[test]
fn a_guard_on_a_cached_index_page_shows_at_once_to_one_of_a_crowd() {
    let site = Site::new("");
    let account = site.account("");
    (0..20).for_each(|folder| account.write(format!("www/{folder}/in/index.html"), "open"));
    std::thread::sleep(std::time::Duration::from_secs(4));
    let statuses = (0..20).flat_map(|folder| {
        let visit = || account.page(&format!("{folder}/in/")).send().status;
        in_parallel(8, |visitor| {
            let before = (0..12).map(|_| visit()).max();
            (visitor == 0).then(|| {
                account.write(format!("www/{folder}/.htaccess"), "Require all denied");
                (before, visit())
            })
        })
    });
    assert_eq!(statuses.flatten().collect::<Vec<_>>(), [(Some(200), 403); 20]);
}
