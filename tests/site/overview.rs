//! The panel's pages about an account: errors, usage, public scripts, the guestbook, jobs and backups.

use std::fs;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use rustix::process::Signal;

use crate::support::*;

const ENTRIES: &str = "/scripts/guestbook/entries";

fn member_with(settings: &str) -> (Site, Account, Member) {
    let site = Site::new(settings);
    let account = site.account(r#"print( "page" )"#);
    let member = Member::new(&site, &account);
    (site, account, member)
}

fn form(fields: &[(&str, &str)]) -> String {
    let pair = |(name, value): &(&str, &str)| {
        [name, value].map(|it| utf8_percent_encode(it, NON_ALPHANUMERIC).to_string()).join("=")
    };
    Vec::from_iter(fields.iter().map(pair)).join("&")
}

/// What the pattern's group matches, each time, as text.
fn all(pattern: &str, html: &str) -> Vec<String> {
    let text = |found: regex::Captures| html_escape::decode_html_entities(&found[1]).into_owned();
    regex::Regex::new(pattern).unwrap().captures_iter(html).map(text).collect()
}

fn hidden(name: &str, html: &str) -> Vec<String> {
    all(&format!(r#"name="{name}" value="([^"]*)""#), html)
}

/// What the button "Undo" on the page sends.
fn undo_in(page: &str) -> String {
    let fields = ["line", "next", "twins", "name"].map(|name| form(&[(name, &hidden(name, page)[0])]));
    format!("do=restore&{}", fields.join("&"))
}

fn sign(account: &Account, name: &str, message: &str) {
    account.request("guestbook").form(&form(&[("name", name), ("message", message)])).send().expect(303);
}

#[test]
fn an_error_leads_to_its_line_and_to_each_call() {
    let (site, account, member) = member_with("");
    assert_has(&member.get("/log").text(), "Nothing has gone wrong");
    account.write(
        "ms2/p.ms2",
        "logline( \"<img src=x>\\n[2020-01-01 00:00:00 +0000] forged: no\" )\nouter()\n@include ms2/a&b.inc\n",
    );
    account.write("ms2/a&b.inc", "define outer()\n   inner( 0 )\ndefine inner( n )\n   print( \"<b>\", 1 / n )\n");
    let ids = [(); 3].map(|()| all(r"error id (\w+)", &account.get("p").expect(500)).remove(0));
    let page = member.get("/log").text();
    let places = all(r#"class="place" href="([^"]*)""#, &page);
    assert_eq!(places.len(), 3, "{page}");
    for (address, (file, line)) in places.iter().zip([("a%26b.inc", '4'), ("a%26b.inc", '2'), ("p.ms2", '2')]) {
        assert!(address.contains(file) && address.ends_with(line), "{address}");
    }
    assert_eq!((page.matches("<article").count(), page.matches("3 times").count()), (2, 2));
    assert!(!page.contains("<img src=x>") && !page.contains("<b>&") && page.contains("&lt;b&gt;"));
    assert_eq!(member.get(&format!("/log?q={}", ids[0])).text().matches("<article").count(), 1);
    assert_has(&Member::new(&site, &site.account("")).get("/log").text(), "Nothing has gone wrong");

    account.write("ms2/p.ms2", "while (n = n + 1) <= 70\n   logline( \"note \", n )\nendwhile");
    account.get("p").text();
    let notes = |page| all(r"note (\d+)", &member.get(&format!("/log?q=note+&page={page}")).text());
    assert_eq!((notes(1)[0].as_str(), notes(3).len(), notes(9).len()), ("70", 10, 0));
}

#[test]
fn visits_are_counted_by_page_without_their_visitors_and_outlast_a_restart() {
    let (mut site, account, mut member) = member_with("");
    let account = account.with("www/index.html", "home").with("www/a.css", "").with("www/<é>.html", "odd");
    for path in ["", "/index.html?secret=1", "a.css", "missing.html", "%3C%C3%A9%3E.html"] {
        account.page(path).send();
    }
    account.page("").method("HEAD").send().expect(200);
    let rows = |member: &Member| all(r"<tr><td>([^<]*)</td><td><meter", &member.get("/usage").text());
    assert_eq!(rows(&member), ["/", "/<é>.html"]);
    in_parallel(4, |thread| (0..150).for_each(|number| drop(account.get(&format!("p/{thread}-{number}")).text())));
    site.signal(Signal::TERM);
    site.server.take().unwrap().wait().unwrap();
    let stored = fs::read_to_string(site.path("state/visits-1/u0")).unwrap();
    assert!(stored.matches("cgi-bin").count() <= 200 && !stored.contains("secret") && !stored.contains("127.0.0.1"));
    site.start();
    member.port = site.port;
    assert_has(&member.get("/usage").text(), "603 visits");
    assert_eq!(rows(&member).last().unwrap(), "Other pages");

    stdout(site.command(&["account", "rename", "u0", "moved"]));
    assert_has(&Member::new(&site, &site.named_account("moved")).get("/usage").text(), "603 visits");
    assert_has(&Member::new(&site, &site.named_account("u0")).get("/usage").text(), "Nobody has come");
}

#[test]
fn use_is_shown_against_the_limits() {
    let (_site, account, member) = member_with("[limits]\ndisk_mb = 10\nmails_per_hour = 7");
    account.write("large", vec![0; 3 << 20]);
    account.write(
        "ms2/p.ms2",
        "m = mail( \"a@example.org, b@example.org\" )\nwrite( m, \"\\nHello\" )\nprint( close( m ) )",
    );
    account.get("p").text();
    account.write("ms2/f.ms2", format!("fetch( \"http://127.0.0.1:{}/healthz\" )", account.port));
    account.get("f").text();
    let page = member.get("/usage").text();
    assert_has(&page, "1 of 1,000");
    assert_has(&page, "3.0 MiB of 10.0 MiB");
    assert_has(&page, "2 of 7");
}

#[test]
fn a_script_is_switched_on_set_up_and_switched_off() {
    let (_site, account, member) = member_with("");
    let switch = |script, state| member.post("/scripts", &format!("script={script}&state={state}"));
    account.get("guestbook").expect(403);
    switch("guestbook", "on").expect(303);
    for title in ["Room # 1", "\"Tea\" or \"coffee\"", "'so'", "\"so\"", "# <b>", "a\nto = b", "“open", "日本"] {
        member.post("/scripts/guestbook", &form(&[("title", title)])).expect(303);
        let expected = [title.replace('\n', " ")];
        assert_eq!(all("<h1>(.*)</h1>", &account.get("guestbook").text()), expected);
        assert_eq!(hidden("title", &member.get("/scripts/guestbook").text()), expected);
    }
    switch("guestbook", "off").expect(303);
    account.get("guestbook").expect(403);
    switch("guestbook", "on").expect(303);
    assert_has(&account.get("guestbook").text(), "日本");

    assert_eq!(switch("poll", "on").header("location"), Some("/scripts/poll"));
    let refused = member.post("/scripts/poll", "question=Which%3F&choice=Tea").expect(400);
    assert_eq!((hidden("question", &refused), account.get("poll").status), (vec!["Which?".into()], 403));
    member.post("/scripts/poll", "question=Which%3F&choice=Tea%0D%0A%0D%0ACoffee").expect(303);
    assert_eq!(all("required> (.*)</label>", &account.get("poll").text()), ["Tea", "Coffee"]);
    member.post("/scripts/formmail", "to=nobody").expect(400);
    switch("../x", "on").expect(404);
    assert_eq!(account.log(), "");
}

#[test]
fn every_public_script_has_a_form_whose_fields_it_knows() {
    let (_site, account, member) = member_with("");
    let programs = files_in(&std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("public"));
    for program in programs.iter().filter(|file| file.extension().is_some_and(|it| it == "ms2")) {
        let name = program.file_stem().unwrap().to_str().unwrap();
        let page = member.get(&format!("/scripts/{name}")).text();
        let (keys, defaults) =
            (all(r#"name="([^"]*)" value="" placeholder="#, &page), all(r#"placeholder="([^"]*)""#, &page));
        let mut fields = Vec::from_iter(keys.iter().zip(&defaults).map(|(key, value)| (&**key, &**value)));
        fields.extend([
            ("to", "a@example.org"),
            ("choice", "a\nb"),
            ("approve", "yes"),
            ("order", "newest"),
            ("originals", "yes"),
        ]);
        member.post(&format!("/scripts/{name}"), &form(&fields)).expect(303);
        assert!(account.read(&format!("{name}.conf")).lines().count() > 1);
        account.get(name).expect(200);
    }
    assert_eq!(account.log(), "");
}

#[test]
fn a_full_account_can_remove_an_entry_and_loses_no_setting() {
    let (_site, account, member) = member_with("[limits]\ndisk_mb = 1");
    account.write("data/guestbook.txt", "2020-01-01 10:00,a,kept\n2020-01-01 10:00,b,spam\n");
    account.write("guestbook.conf", "title = Old\n");
    account.write("large", vec![0; 2 << 20]);
    member.post(ENTRIES, &format!("do=remove&id={}", hidden("id", &member.get(ENTRIES).text())[0])).text();
    assert_eq!(account.read("data/guestbook.txt"), "2020-01-01 10:00,a,kept\n");
    member.post("/scripts/guestbook", "title=Much+longer").expect(507);
    assert_has(&member.post("/scripts/guestbook", "per+page=many").expect(400), "“many” is not a number");
    assert_eq!(account.read("guestbook.conf"), "title = Old\n");
}

#[test]
fn a_full_account_keeps_what_was_typed_and_has_nothing_half_done() {
    let (_site, account, member) = member_with("[limits]\ndisk_mb = 1");
    account.write("data/guestbook.txt", "2020-01-01 10:00,Ann,precious\n");
    account.write("blog.conf.off", "title = Mine\n");
    account.write("large", vec![0; 2 << 20]);
    assert_has(&member.post("/scripts", "script=blog&state=on").expect(507), r#"<a href="/scripts">Go to Scripts"#);
    assert_eq!(hidden("title", &member.post("/scripts/blog", "title=B").expect(507)), ["B"]);
    assert_eq!((account.get("blog").status, account.read("blog.conf.off")), (403, "title = Mine\n".into()));

    let removed =
        member.post(ENTRIES, &format!("do=remove&id={}", hidden("id", &member.get(ENTRIES).text())[0])).text();
    let refused = member.post(ENTRIES, &undo_in(&removed)).expect(507);
    assert_eq!(undo_in(&refused), undo_in(&removed));
}

#[test]
fn a_form_refuses_what_would_break_its_script() {
    let (_site, account, member) = member_with("");
    account.write("www/index.html", "home");
    for (script, key, bad, good) in [
        ("public", "access", "access.conf", "www/index.html"),
        ("public", "header", "www", ""),
        ("public", "stylesheet", "style.css", "/~u0/style.css"),
        ("convert", "from", "XXX", "gbp"),
        ("convert", "amount", "lots", "1 000 000.50"),
        ("loan", "rate", "101", "5,5 %"),
        ("loan", "amount", "0", "1,250,000"),
        ("loan", "years", "-3", "0.1"),
        ("blog", "folder", "www/index.html", "www/posts"),
        ("search", "index", "www/index.html", "other"),
    ] {
        let (address, file) = (format!("/scripts/{script}"), account.home.join(format!("{script}.conf")));
        assert_has(&member.post(&address, &form(&[(key, bad)])).expect(400), &format!("“{bad}”"));
        assert!(!file.exists());
        member.post(&address, &form(&[(key, good)])).expect(303);
        if script != "public" {
            account.get(script).expect(200);
        }
        fs::remove_file(file).unwrap();
    }
    assert_has(&member.post("/scripts/formmail", "to=a%40example.org&thanks=ok.html").expect(400), "/~u0/ok.html");
}

#[test]
fn no_button_destroys_another_file() {
    let (_site, account, member) = member_with("");
    let account = account.with("www/index.html", "home").with("search.conf", "index = www/index.html");
    member.post("/scripts/search/index", "").expect(400);
    assert_eq!(account.read("www/index.html"), "home");
    let account = account.with("search.conf", "index = index.swish").with("index.swish", "# SWISH");
    member.post("/scripts/search/index", "").expect(303);
    assert_eq!(account.read("index.swish.old1"), "# SWISH");

    for title in ["a", "b", "c"] {
        account.write("poll.conf", title);
        member.post("/scripts", "script=poll&state=off").expect(303);
    }
    assert_eq!([".old1", ".old2", ""].map(|end| account.read(&format!("poll.conf.off{end}"))), ["a", "b", "c"]);
}

#[test]
fn comments_stay_with_their_lines() {
    let (_site, account, member) = member_with("");
    let before = "question: Old # 1\nquestion: Q # 2\n# A\nchoice: a\n# B\nchoice: b # mine\n# C\nchoice: c";
    for (field, value, from, to) in [
        ("question", "New", ": Q", ": New"),
        ("choice", "a\nb\nc\nd\ne", ": c", ": c\nchoice = d\nchoice = e\n"),
        ("choice", "z\na\nb\nc", "choice: a", "choice = z\nchoice: a"),
        ("choice", "a\nB\nc", ": b", ": B"),
        ("choice", "a\nc", "choice: b # mine\n", ""),
        ("choice", "b\na\nc", "choice: a\n# B\nchoice: b # mine\n", "# B\nchoice: b # mine\nchoice: a\n"),
    ] {
        account.write("poll.conf", before);
        member.post("/scripts/poll", &form(&[(field, value)])).expect(303);
        assert_eq!(account.read("poll.conf"), before.replace(from, to));
    }
}

#[test]
fn one_of_two_equal_entries_comes_back_once_and_no_page_is_left_empty() {
    let (_site, account, member) = member_with("");
    let book = "2020-01-01 10:00,a,same\n".repeat(51);
    account.write("data/guestbook.txt", &book);
    let last_page = format!("{ENTRIES}?page=2");
    let removed = member.post(&last_page, &format!("do=remove&id={}", hidden("id", &member.get(&last_page).text())[0]));
    let removed = removed.text();
    assert_eq!(hidden("id", &removed).len(), 50);
    for _ in 0..2 {
        member.post(ENTRIES, &undo_in(&removed)).text();
        assert_eq!(account.read("data/guestbook.txt"), book);
    }
}

#[test]
fn old_visits_are_dropped_and_those_of_a_newer_version_left_alone() {
    let (site, account, member) = member_with("");
    let file = site.path("state/visits-1/u0");
    let after_a_visit = |stored: &str| {
        write(&file, stored);
        account.get("p").text();
        (member.get("/usage").text(), fs::read_to_string(&file).unwrap())
    };
    let old = r#"{"version":1,"days":{"2001-01-01":{"pages":{"/old":5},"others":0}}}"#;
    for stored in [old, &old[..30]] {
        let (page, stored) = after_a_visit(stored);
        assert!(page.contains("<b>1 visit</b>") && !stored.contains("/old"), "{page}");
    }
    let newer = r#"{"version":2,"days":[]}"#;
    let (page, stored) = after_a_visit(newer);
    assert_eq!((page.contains("a newer ms2"), &*stored), (true, newer));
}

#[test]
fn an_index_catches_up_with_changes_made_behind_the_panel() {
    let (mut site, account, member) = member_with("");
    account.write("www/a.html", "apricot");
    member.post("/scripts/search/index", "").expect(303);
    let marker = account.read("site.index");
    site.kill();
    account.write("www/b.html", "banana");
    site.start();
    eventually("the index followed", || site.named_account("u0").get("search?q=banana").text().contains("b.html"));
    assert_eq!(account.read("site.index"), marker);
}

#[test]
fn a_form_keeps_the_rest_of_the_file_however_it_was_saved() {
    let (_site, account, member) = member_with("");
    let file = |title| format!("# Café\n\nTITLE:  {title} # ours\nper_page = 1,000 entries\nunknown = 'x'\n");
    for (before, after) in as_people_save_it(&file("Old")).into_iter().zip(as_people_save_it(&file("Thé"))) {
        account.write("guestbook.conf", before);
        assert_eq!(hidden("was per page", &member.get("/scripts/guestbook").text()), ["1,000 entries"]);
        // The second field was not touched, though the file has changed since the form was shown.
        let fields = [("title", "Thé"), ("was title", "Old"), ("per page", "5"), ("was per page", "5")];
        member.post("/scripts/guestbook", &form(&fields)).expect(303);
        assert_eq!(fs::read(account.home.join("guestbook.conf")).unwrap(), after);
    }
}

#[test]
fn an_entry_is_removed_and_brought_back_however_the_book_was_saved() {
    let (_site, account, member) = member_with("");
    let [first, spam, last] = [
        "Date;Name;Message\n1.2.2020 10:00;Zoé;\"a; b\"\n",
        "2.2.2020 10:00;<i>;\"buy\nthis\"\n",
        "?\n2020-02-03 10:00,Cy,c\n",
    ];
    let files =
        as_people_save_it(&[first, spam, last].concat()).into_iter().zip(as_people_save_it(&[first, last].concat()));
    let messages = |page: &str| all(r#"(?s)class="message"[^>]*>(.*?)</p>"#, page);
    for (before, after) in files {
        account.write("data/guestbook.txt", before);
        let page = member.get(ENTRIES).text();
        assert_eq!(messages(&page), ["c", "buy\nthis", "a; b"]);
        assert!(page.contains("Zoé") && !page.contains("<i>"));
        let remove = || member.post(ENTRIES, &format!("do=remove&id={}", hidden("id", &page)[1])).text();
        let removed = remove();
        assert_has(&remove(), "no longer there");
        assert_eq!(fs::read(account.home.join("data/guestbook.txt")).unwrap(), after);
        assert_eq!(messages(&member.post(ENTRIES, &undo_in(&removed)).text()), messages(&page));
    }
}

#[test]
fn no_entry_is_lost_while_others_are_removed_or_approved() {
    let (_site, account, member) = member_with("");
    for (settings, file, action) in
        [("", "guestbook.txt", "remove"), ("approve = yes", "guestbook-held.txt", "approve&book=held")]
    {
        account.write("guestbook.conf", format!("per hour = 0\n{settings}"));
        account.write("data/guestbook.txt", "");
        account
            .write(format!("data/{file}"), String::from_iter((0..30).map(|it| format!("2020-01-01 10:00,old,{it}\n"))));
        let ids = hidden("id", &member.get(ENTRIES).text());
        in_parallel(12, |thread| match thread {
            0 | 1 => ids[thread * 15..][..15]
                .iter()
                .for_each(|id| drop(member.post(ENTRIES, &format!("id={id}&do={action}")).text())),
            _ => (0..15).for_each(|number| sign(&account, "new", &format!("{file} {thread} {number}"))),
        });
        let left = account.read(&format!("data/{file}"));
        assert_eq!((left.matches(",new,").count(), left.lines().count()), (150, 150));
    }
    assert_eq!(account.read("data/guestbook.txt").matches(",old,").count(), 30);
    assert!(!account.get("guestbook").text().contains("<b>new</b>"));
}

#[test]
fn the_index_is_built_by_a_click_and_follows_changes() {
    let (site, account, member) = member_with("");
    let account =
        account.with("www/a.html", "apricot").with("www/b/c.html", "banana").with("www/shut/d.html", "apricot");
    account.write("www/shut/.htaccess", "Require all denied");
    let hits = |word: &str| account.get(&format!("search?q={word}")).text().matches("<li>").count();
    let put = |path, text| member.dav("PUT", path).post("text/html", text).method("PUT").send();
    member.post("/scripts/search/index", "").expect(303);
    assert_has(&member.get("/scripts").text(), "The index has 2 pages");
    assert_eq!(hits("apricot"), 1);
    put("www/a.html", "cherry").expect(204);
    member.dav("DELETE", "www/b/c.html").send().expect(204);
    eventually("the index followed", || [hits("apricot"), hits("banana"), hits("cherry")] == [0, 0, 1]);

    put("www/b/c.html", "damson").expect(201);
    eventually("the index followed again", || hits("damson") == 1);
    stdout(site.command(&["index", "u0", "--folder", "b"]));
    put("www/b/c.html", "elder").expect(204);
    eventually("the folder's index followed", || hits("elder") == 1);
    assert_eq!(hits("cherry"), 0);
    for _ in 0..12 {
        fs::remove_file(account.home.join("site.index")).unwrap();
        member.post("/scripts/search/index", "").expect(303);
    }
    assert!(fs::read_dir(site.path("state/search/u0")).unwrap().count() <= 8);
}

#[test]
fn a_downloaded_backup_restores_the_account() {
    let (site, account, member) = member_with("");
    site.account("a neighbour's secret");
    account.write("ms2/p.ms2", "d = dbmopen( \"d\" )\nprint( dbmfetch( d, \"k\" ) )\ndbmstore( d, \"k\", \"kept\" )");
    account.get("p").text();
    account.write("large", vec![7; 30 << 20]);
    let (status, stalled) = member.request("/usage/backup").form("").stall();
    assert_eq!((status, member.post("/usage/backup", "").status, account.get("p").text()), (200, 503, "kept".into()));
    drop(stalled);
    let mut archive = Vec::new();
    eventually("another backup could begin", || {
        archive = member.post("/usage/backup", "").body;
        archive.len() > 30 << 20
    });
    assert!(memchr::memmem::find(&archive, b"neighbour").is_none());
    let mut elsewhere = Site::unserved("");
    write(&elsewhere.path("a.tar"), archive);
    stdout(elsewhere.command(&["restore", "site/a.tar", "--account", "u0"]));
    elsewhere.start();
    assert_eq!(elsewhere.named_account("u0").get("p").text(), "kept");
}

#[test]
fn a_downloaded_backup_has_no_records_or_index_of_an_earlier_owner() {
    let (site, account, member) = member_with("");
    account.write("ms2/p.ms2", "dbmstore( dbmopen( form( \"d\" ) ), \"k\", form( \"d\" ) + \" record\" )");
    account.write("www/index.html", "tea");
    for name in ["earlier", "own"] {
        account.get(&format!("p?d={name}")).text();
        stdout(site.command(&["index", "u0", "--output", &format!("{name}.index")]));
    }
    let id_in = |file: &str| {
        std::fs::read_to_string(account.home.join(file)).unwrap().trim().rsplit(' ').next().unwrap().to_owned()
    };
    let [records, index, own_index] = ["earlier.pag", "earlier.index", "own.index"].map(id_in);
    // This is all that tells them from the member's own, after a home has been made anew by hand.
    for file in ["earlier.pag", "earlier.dir", "earlier.index"] {
        std::fs::remove_file(account.home.join(file)).unwrap();
    }
    let archive = member.post("/usage/backup", "").body;
    for (what, is_there) in [
        ("own record", true),
        (format!("search/{own_index}").as_str(), true),
        ("earlier record", false),
        (records.as_str(), false),
        (index.as_str(), false),
    ] {
        assert_eq!(text(&archive).contains(what), is_there, "{what}");
    }
    let elsewhere = Site::unserved("");
    write(&elsewhere.path("a.tar"), archive);
    stdout(elsewhere.command(&["restore", "site/a.tar", "--account", "u0"]));
    assert!(elsewhere.path("state/search/u0").join(own_index).join("meta.json").exists());
}

#[test]
fn a_job_is_run_by_a_click_and_shows_how_it_went() {
    let (_site, account, member) = member_with("");
    assert_has(&member.get("/jobs").text(), "No jobs yet");
    account.write("jobs.conf", "0 3 29 2 * = tidy\n<nonsense>\n");
    account.write("jobs/tidy.ms2", "n = 0\nprint( 1 / n )");
    let page = member.get("/jobs").text();
    assert!(page.contains("jobs.conf:2") && page.contains("never") && !page.contains("<nonsense>"), "{page}");
    member.post("/jobs", "job=p").expect(404);
    member.post("/jobs", "job=tidy").expect(303);
    eventually("the job failed", || member.get("/jobs").text().contains("failed: "));
    assert_has(&member.get("/log?q=job+tidy").text(), "jobs/tidy.ms2:2");
}
