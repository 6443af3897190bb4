//! `markdown`, and the public script `blog`.

use crate::support::*;

#[test]
fn markdown_lets_nothing_of_a_visitor_s_run() {
    let site = Site::new("");
    let account = site.account("print( markdown( requestbody() ) )");
    for (written, shown) in [
        ("<div onclick=x>\n*a*", "<p>&lt;div onclick=x&gt;\n*a*</p>"),
        ("a <img src=x onerror=y> <!-- c -->", "<p>a &lt;img src=x onerror=y&gt; &lt;!-- c --&gt;</p>"),
        ("[a](JavaScript:x) [b](java&#9;script&colon;x) [c](< javascript:x>)", "<p>a b c</p>"),
        ("[a][r] <vbscript:x>\n\n[r]: data:text/html,x", "<p>a vbscript:x</p>"),
        ("[![a](data:x)](/b?c:d)", "<p><a href=\"/b?c:d\">a</a></p>"),
        (
            "![\"<b>](HTTPS://x.test/\"a '\"')",
            "<p><img src=\"HTTPS://x.test/%22a\" alt=\"&quot;&lt;b&gt;\" title=\"&quot;\" /></p>",
        ),
        ("```\"><b>\n<i>\n```", "<pre><code class=\"language-&quot;&gt;&lt;b&gt;\">&lt;i&gt;\n</code></pre>"),
        ("<me@x.test>", "<p><a href=\"mailto:me@x.test\">me@x.test</a></p>"),
    ] {
        assert_eq!(account.request("p").post("text/plain", written).send().text().trim_end(), shown);
    }
    for saved in as_people_save_it("# Thé\n\n- a\n- b\n") {
        let page = account.request("p").post("text/plain", saved).send().text();
        assert_eq!(page, "<h1>Thé</h1>\n<ul>\n<li>a</li>\n<li>b</li>\n</ul>\n");
    }
}

#[test]
fn markdown_pays_for_what_a_short_text_grows_to() {
    let site = Site::new("[limits]\nmemory_mb = 8");
    let table = r#"markdown( repeat( "|a", 500 ) + "\n" + repeat( "|-", 500 ) + repeat( "\nx", 500 ) )"#;
    assert_has(&site.run(table).expect(500), "out of memory");
    assert_eq!(site.run(r#"print( left( markdown( repeat( ">", 10000 ) ), 12 ) )"#).text(), "<blockquote>");
    let lazy = r#"markdown( repeat( "> ", 50000 ) + repeat( "a\n", 50000 ) )"#;
    assert_has(&Site::new("").run(lazy).expect(500), "too much work");
}

fn blog(site: &Site) -> Account {
    site.account("")
        .with("blog.conf", "title = Tea & <cake>\nper page = 2")
        .with("blog/2020-01-05-first.md", "# The *first* & <b>\n\nSee ![x](pics/a.png) and [next](Thé%20vert.md).\u{1}")
        .with("blog/Thé vert.MD", "---\ntitle: \"Green: a guide\"\ndate: 2021-03-04 10:30 +0200\n---\nSteep it.")
        .with("blog/2021-3-20 no-heading.md", "Just text.")
        .with("blog/2019-01-01-draft.md", "---\ndraft: true\n---\nsecret")
        .with("blog/2999-01-01-later.md", "secret")
        .with("blog/_notes.md", "secret")
        .with("blog/._2020-01-05-first.md", "secret")
        .with("blog/notes.txt", "secret")
        .with("blog/pics/a.png", "picture")
        .with("private.md", "secret")
        .with("private.png", "secret")
}

fn titles(page: &str) -> Vec<&str> {
    page.split("<h2><a ").skip(1).map(|rest| rest.split(['>', '<']).nth(1).unwrap()).collect()
}

#[test]
fn posts_come_newest_first_and_drafts_never() {
    for settings in ["", "array_base = 1"] {
        let site = Site::new(settings);
        let account = blog(&site);
        let (front, second) = (account.get("blog").text(), account.get("blog?page=2").text());
        assert_eq!(titles(&front), ["No heading", "Green: a guide"]);
        assert_eq!(titles(&second), ["The first &amp; &lt;b&gt;"]);
        assert!(front.contains("Older posts") && !second.contains("Older posts"));
        assert_has(&second, "<img src=\"/cgi-bin/ms2/u0/blog/pics/a.png\"");
        assert_eq!(account.get("blog/pics/a.png").text(), "picture");
        assert_has(&front, "href=\"/cgi-bin/ms2/u0/blog/Th%C3%A9%20vert\"");
        assert_has(&account.get("blog/Th%C3%A9%20vert.md").text(), "4 March 2021</time></small></p>\n<p>Steep it.</p>");
        let archive = account.get("blog/archive").text();
        assert_eq!([archive.matches("<h2>March 2021").count(), archive.matches("<small>").count()], [1, 3]);
        for hidden in [
            "2019-01-01-draft",
            "2999-01-01-later",
            "_notes",
            "notes.txt",
            "..%2Fprivate",
            "..%2Fprivate.png",
            "?page=3",
        ] {
            assert!(!account.get(&format!("blog/{hidden}")).expect(404).contains("secret"));
        }
        assert_eq!(account.log(), "");
        std::fs::remove_file(account.home.join("blog.conf")).unwrap();
        assert_has(&account.get("blog").expect(403), "blog.conf");
    }
}

#[test]
fn the_feed_is_atom_with_the_addresses_that_the_visitor_used() {
    let site = Site::new("");
    let account = blog(&site).with("routes.conf", "/my/news = blog");
    for path in ["my/news", "my/news/", "my/news/archive/", "my/news/2020-01-05-first?x=/y"] {
        assert_has(&account.page(path).send().text(), "<a href=\"/~u0/my/news/archive\">");
    }
    let reply = account.page("my/news/feed").send();
    assert_eq!(reply.header("content-type"), Some("application/atom+xml; charset=utf-8"));
    let xml = reply.text();
    let feed = roxmltree::Document::parse(&xml).unwrap();
    let all = |name: &str| -> Vec<_> {
        let named = feed.descendants().filter(|node| node.has_tag_name(("http://www.w3.org/2005/Atom", name)));
        named.map(|node| node.text().unwrap().to_owned()).collect()
    };
    let root = format!("http://127.0.0.1:{}/~u0/my/news/", site.port);
    assert_eq!(all("title"), ["Tea & <cake>", "No heading", "Green: a guide", "The first & <b>"]);
    assert_eq!(all("id")[3], format!("{root}2020-01-05-first"));
    assert_eq!(all("updated")[2], "2021-03-04T08:30:00+00:00");
    assert_has(&all("content")[2], &format!("src=\"{root}pics/a.png\""));
}

#[test]
fn a_post_is_read_however_it_was_saved_and_its_flaws_are_logged() {
    let site = Site::new("");
    let account = site.account("").with("blog.conf", "folder = posts");
    assert_has(&account.get("blog").text(), "no posts yet");
    let long = "é".repeat(12_000);
    for saved in as_people_save_it(&format!("\n---\nDate: 2020-02-03\n---\n\nThé\n===\n{long}\n")) {
        account.write("posts/a.md", saved);
        let page = account.get("blog/a").text();
        assert_has(&page, "<h1>Thé</h1>");
        assert_has(&page, &format!("3 February 2020</time></small></p>\n<p>{long}</p>"));
    }
    account.write("posts/2001-02-03-b.md", "---\ndate: 2020-02-31\n---\n");
    account.write("posts/c.md", "---\ndraft: yes");
    assert_eq!(titles(&account.get("blog").text()), ["Thé"]);
    assert!(account.log().contains("2020-02-31") && account.log().contains("c.md is not shown"), "{}", account.log());
}

#[test]
fn a_post_that_may_be_meant_for_later_is_held_back() {
    let site = Site::new("");
    let account = site
        .account("")
        .with("blog.conf", "")
        .with("blog/a.md", "+++\ntitle = 'From Hugo'\ndate = 2020-02-03T10:00:00Z\ndraft = false\n+++\nText")
        .with("blog/b.md", "+++\ndraft = true\n+++\nsecret")
        .with("blog/c.md", "---\ndate: 1 March 2999\n---\nsecret");
    assert_eq!(titles(&account.get("blog").text()), ["From Hugo"]);
    assert_eq!(["blog/b", "blog/c"].map(|post| account.get(post).status), [404; 2]);
    assert_has(&account.log(), "c.md is not shown until its date");
}

#[test]
fn each_post_has_an_address_of_its_own() {
    let site = Site::new("");
    let account = site.account("").with("blog.conf", "");
    let files = ["b.md", "b.markdown", "b.MD", "c.markdown", "feed.md", "archive.md"];
    files.iter().for_each(|file| account.write(format!("blog/{file}"), format!("# In {file}")));
    let front = account.get("blog").text();
    let links = regex::Regex::new("<h2><a href=\"([^\"]*)\">([^<]*)").unwrap();
    assert_eq!(links.find_iter(&front).count(), files.len());
    for link in links.captures_iter(&front) {
        assert_has(&site.get(&link[1]).text(), &format!("<h1>{}</h1>", &link[2]));
    }
}
