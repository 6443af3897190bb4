//! Host names under a domain, `routes.conf`, and an account's own page for 404.

use crate::support::*;

const ECHO: &str = "print( getenv( \"REQUEST_URI\" ), \" \", getenv( \"PATH_INFO\" ), \" \", form( \"a\" ) )";

fn under(site: &Site, host: &str, target: &str) -> Reply {
    site.request(target).header("Host", host).send()
}

#[test]
fn each_account_has_an_origin_and_old_links_lead_there() {
    let site =
        Site::new("[server]\ndomain = 'club.test'\npanel_host = 'my.club.test'\n[accounts.shop]\nhost = 'shop.test'");
    for login in ["ann", "bob", "shop", "Old_Timer", "my"] {
        site.named_account(login).with("www/index.html", login).write("ms2/p.ms2", "setcookie( \"a\", 1 )");
    }
    assert_eq!(under(&site, "ANN.club.test.", "/").text(), "ann");
    assert_eq!(under(&site, "ann.club.test", "/cgi-bin/ms2/ann/p").headers("set-cookie"), ["a=1; Path=/"]);
    for (host, target, moved) in [
        ("club.test:81", "/~ann/a?b", "http://ann.club.test:81/~ann/a?b"),
        ("127.0.0.1", "/cgi-bin/ms2/ann/p", "http://ann.club.test/cgi-bin/ms2/ann/p"),
        ("shop.club.test", "/a", "http://shop.test/a"),
    ] {
        assert_eq!(under(&site, host, target).header("location"), Some(moved));
    }
    for target in ["/~bob/", "/cgi-bin/ms2/bob/p", "/~Old_Timer/", "/~my/"] {
        for host in ["ann.club.test", "my.club.test", "nobody.club.test"] {
            under(&site, host, target).expect(404);
        }
    }
    assert_eq!(
        ["Old_Timer", "my"].map(|login| under(&site, "club.test", &format!("/~{login}/")).text()),
        ["Old_Timer", "my"]
    );
    assert_has(&complaint(site.command(&["account", "add", "New_Comer"])), "takes only a-z");
    assert_has(&complaint(site.command(&["account", "rename", "ann", "a.b"])), "takes only a-z");
    let address = format!("http://cat.club.test:{}/cgi-bin/ms2/cat/hello", site.port);
    assert_has(&stdout(site.command(&["account", "add", "cat"])), &address);
}

#[test]
fn a_script_cannot_send_headers_that_reach_its_siblings() {
    let site = Site::new("[server]\ndomain = 'club.test'");
    site.account("header( form( \"name\" ), form( \"value\" ) )");
    let status = |query: &str| under(&site, "u0.club.test", &format!("/cgi-bin/ms2/u0/p?{query}")).status;
    assert_eq!(status("name=Set-Cookie&value=a%3Ddomain%3B+Path%3D/"), 200);
    assert_eq!(status("name=Set-Cookie&value=a%3D1%3B+DOMAIN+%3Dclub.test"), 500);
    assert_eq!(status("name=Clear-Site-Data&value=%22cookies%22"), 500);
}

#[test]
fn the_operator_chooses_the_front_page() {
    let site = Site::new("[server]\nfront_page = '/~club/news'");
    assert_eq!(site.get("/").header("location"), Some("/~club/news"));
    let site = Site::new("[server]\ndomain = 'club.test'\n[accounts.club]\nhost = 'club.test'");
    site.named_account("club").write("www/index.html", "welcome");
    site.named_account("ann");
    assert_eq!(under(&site, "club.test", "/").text(), "welcome");
    assert_eq!(under(&site, "www.club.test", "/a").header("location"), Some("http://club.test/a"));
    assert_eq!(under(&site, "club.test", "/~ann/").header("location"), Some("http://ann.club.test/~ann/"));
}

#[test]
fn well_known_is_the_one_dot_folder_that_is_served() {
    let site = Site::new("[server]\ndomain = 'club.test'");
    let account = site.account("");
    for (path, status) in
        [(".well-known/security.txt", 200), (".well-known/.secret", 404), ("a/.well-known/x", 404), (".git/x", 404)]
    {
        account.write(format!("www/{path}"), "x");
        assert_eq!(under(&site, "u0.club.test", &format!("/{path}")).status, status, "{path}");
    }
}

#[test]
fn a_route_takes_all_beneath_it_that_is_no_file() {
    let site = Site::new("");
    let account = site.account(ECHO).with("www/blog/a.css", "style").with("www/about/index.html", "about");
    account.write("mpsl/other.mpsl", "print('mpsl');");
    account.write("ms2/café au lait.ms2", "print( varget( \"arg\", 1 ) )");
    let rules = "# mine\n/blog = p\n/blog/old/ = mpsl/other  # longer\n/about = p.ms2\n“/thé” = café au lait\n";
    for saved in as_people_save_it(rules) {
        account.write("routes.conf", saved);
        let pages = ["blog", "blog/2026/a%20b?a=1", "blog/a.css", "blog/old/x", "about/", "th%C3%A9"];
        assert_eq!(
            pages.map(|page| account.page(page).send().text()),
            [
                "/~u0/blog /u0/p 0",
                "/~u0/blog/2026/a%20b?a=1 /u0/p/2026/a b 1",
                "style",
                "mpsl",
                "about",
                "café au lait"
            ]
        );
    }
    assert_eq!(account.page("blog/").form("a=2").send().text(), "/~u0/blog/ /u0/p/ 2");
    assert_eq!(site.get("/%7Eu0/blog/x?y").header("location"), Some("/~u0/blog/x?y"));
    account.page("blogs").send().expect(404);
    account.page("blog/a.css").form("a=2").send().expect(405);
    assert_eq!(account.log(), "");

    account.write("routes.conf", "/ = p");
    assert_eq!(account.page("").send().text(), "/~u0/ /u0/p/ 0");
    assert_eq!(site.get("/~u0").header("location"), Some("/~u0/"));
}

#[test]
fn a_guarded_folder_guards_the_routes_beneath_it() {
    let site = Site::new("");
    let account = site.account(ECHO).with("routes.conf", "/ = p").with("www/private/.htaccess", "Require all denied");
    account.write("www/404.html", "lost");
    assert_eq!(["open/x", "private/x", "private/x/y/"].map(|page| account.page(page).send().status), [200, 403, 403]);
    account.write("routes.conf", "/ = p\n/private/book = p");
    assert_has(&stdout(site.command(&["check", "site/homes/u0"])), "anybody can run /cgi-bin/ms2/u0/p");
    account.write("ms2/.htaccess", "<Files p>\nRequire all denied\n</Files>");
    assert!(!stdout(site.command(&["check", "site/homes/u0"])).contains("unguarded-program"));
    account.page("open/x").send().expect(403);
}

#[test]
fn a_bad_line_is_logged_once_and_found_by_check() {
    let site = Site::new("");
    let account = site
        .account(ECHO)
        .with("routes.conf", "/a = p\nb = p\n/c p\n/d/* = p\n/a/ = p\n/e = ../p\n/cgi-bin/x = p\n/f = gone\n");
    (0..3).for_each(|_| assert_has(&account.page("a").send().text(), "/u0/p"));
    let checked = complaint(site.command(&["check", "site/homes/u0"]));
    for why in
        ["must start with `/`", "a line reads", "no patterns", "line 1 has that path", "name a program", "server's own"]
    {
        assert_eq!((account.log().matches(why).count(), checked.matches(why).count()), (1, 1), "{why}: {checked}");
    }
    assert_has(&checked, "routes.conf:8");
    account.page("f").send().expect(404);
    assert_has(&account.log(), "line 8");
}

#[test]
fn an_account_has_its_own_page_for_what_is_missing() {
    let site = Site::new("");
    let account = site.account("status( 404 )\nprint( \"mine\" )").with("www/404.html", "lost");
    let missing = [
        account.page("a/b"),
        account.page(".secret"),
        account.request("gone"),
        account.page("x").header("Range", "bytes=0-1"),
    ];
    for reply in missing.map(Request::send) {
        assert_eq!((reply.expect(404).as_str(), reply.header("etag")), ("lost", None));
    }
    assert_eq!(account.get("p").expect(404), "mine");
    account.write("www/404.html", "no <!--#echo var=\"REQUEST_URI\" -->");
    assert_eq!(account.page("a&b").send().expect(404), "no /~u0/a&amp;b");
}

#[test]
fn a_request_that_cannot_be_read_is_told_why() {
    use std::io::Write;
    let site = Site::new("");
    for target in [&b"/?a=\"b\""[..], b"/?a=caf\xE9", b"/a b"] {
        let mut socket = std::net::TcpStream::connect(("127.0.0.1", site.port)).unwrap();
        socket
            .write_all(
                &[b"GET /healthz HTTP/1.1\r\nHost: a\r\n\r\nGET ", target, b" HTTP/1.1\r\nHost: a\r\n\r\n"].concat(),
            )
            .unwrap();
        let both = std::io::read_to_string(socket).unwrap();
        assert_has(&both, "ok\nHTTP/1.1 400 Bad Request");
        assert_has(&both, "must be written as %XX");
    }
}

#[test]
fn a_public_script_keeps_its_clean_address() {
    let site = Site::new("[accounts.u1]\nhost = 'own.test'");
    let routes = "/thé/vote = poll\n/sign = guestbook\n/write = formmail\n/find = search\n/fx = convert\n/ = loan";
    for (host, root) in [("localhost", "/~u0"), ("own.test", "")] {
        let account = site.account("").with("routes.conf", routes).with("poll.conf", "choice = a\nchoice = b");
        account.with("guestbook.conf", "").write("formmail.conf", "to = a@x.test");
        for path in ["/th%C3%A9/vote", "/sign", "/write", "/find", "/fx", "/"] {
            for asked in [format!("{root}{path}"), format!("{root}/{path}/more?a=b")] {
                let page = under(&site, host, &asked).text();
                assert!(page.contains(&format!("action=\"{root}{path}\"")) && !page.contains("cgi-bin"), "{page}");
            }
        }
        for (path, query) in [("/th%C3%A9/vote", "?results=1"), ("/sign", ""), ("/write", "?sent=1")] {
            let reply =
                site.request(&format!("{root}{path}")).header("Host", host).form("choice=1&name=A&message=B").send();
            assert_eq!(reply.header("location").unwrap(), format!("{root}{path}{query}"));
        }
    }
}
