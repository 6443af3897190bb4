use crate::mail::outbox;
use crate::support::*;

const NASTY: &str = "%22%3E%3Cscript%3E%7Bself%7D";

#[test]
fn a_script_that_writes_does_nothing_until_it_is_set_up() {
    let site = Site::new("");
    let account = site.named_account("a");
    for script in ["guestbook", "formmail", "poll"] {
        assert_has(
            &account.request(script).form("name=a&message=b&choice=1").send().expect(403),
            &format!("{script}.conf"),
        );
    }
    assert_has(&account.get("counter").text(), "counter.conf");
    assert!(account.get("counter?style=gif").body.starts_with(b"GIF8"));
    assert_has(&account.get("search").text(), "no search index yet");
    assert_eq!((std::fs::read_dir(&account.home).unwrap().count(), outbox(&site).len()), (0, 0));
}

#[test]
fn settings_work_as_people_type_them() {
    let site = Site::new("array_base = 1");
    for saved in as_people_save_it(
        "# My poll\n\n  QUESTION :  Café   or <thé>? \n\tChoice=\"Café\"\n\nchoice =\u{a0}Thé  # the usual",
    ) {
        let page = site.account("").with("poll.conf", saved).get("poll").text();
        assert_has(&page, "<h1>Café or &lt;thé&gt;?</h1>");
        assert_has(&page, "required> Café</label>");
        assert_has(&page, "value=\"2\" required> Thé</label>");
        assert_has(&page, "action=\"/cgi-bin/ms2/u");
    }
}

#[test]
fn every_script_honours_the_access_list_and_can_be_restyled() {
    let site = Site::new("");
    let account = site
        .named_account("a")
        .with("public.conf", "header = top\nfooter = end")
        .with("top", "[{title}]")
        .with("end", "END");
    for script in ["guestbook", "formmail", "poll", "search", "loan", "convert"] {
        account.write(format!("{script}.conf"), "Title = <Mine>\nquestion = <Mine>");
        account.write("access.conf", "");
        let page = account.get(&format!("{script}?q={NASTY}&name={NASTY}")).text();
        assert!(page.starts_with("[&lt;Mine&gt;]") && page.ends_with("END") && !page.contains("<script"), "{page}");
        account.write("access.conf", "reject 127.*");
        account.get(script).expect(403);
    }
    account.write("counter.conf", "start = 1,000");
    assert_eq!([(); 2].map(|()| account.get("counter").text()), ["1,000", "1,000"]);
}

#[test]
fn concurrent_visitors_are_all_recorded() {
    let site = Site::new("");
    let account = site.named_account("a").with("guestbook.conf", "per page = 100").with("counter.conf", "page = Shop");
    account.write("poll.conf", "choice = a\nchoice = b");
    account.write("data/guestbook.txt", "1999-01-01,old,edited by hand");
    in_parallel(24, |number| {
        account
            .request("guestbook")
            .form(&format!("name={number}{NASTY}&message=a,%22b%22%0D%0A{NASTY}"))
            .send()
            .expect(303);
        account.request("poll").form("choice=2").send().expect(303);
        account.get("counter?page=shop").text();
    });
    let book = account.get("guestbook").text();
    assert_eq!(book.matches("<p>a,&quot;b&quot;<br>\n&quot;&gt;&lt;script&gt;{self}</p>").count(), 24);
    assert!(book.contains("<p>edited by hand</p>") && !book.contains("<script"));
    assert_has(&account.get("poll?results=1").text(), "<td>b<td>24<td>100%");
    assert_eq!(account.get("counter?page=SHOP").text(), "25");
    assert_has(&account.get("counter?page=other").text(), "Add this page");
    assert_has(&account.request("guestbook").form("name=&message=kept").send().expect(400), ">kept</textarea>");
    account.request("poll").form("choice=3").send().expect(400);
}

#[test]
fn formmail_sends_only_to_its_own_recipients() {
    let site = Site::new("");
    let account = site.named_account("a").with("formmail.conf", "To = one@x.test; two@x.test\nto: three@x.test");
    let post = |body: &str| account.request("formmail").form(body).send();
    assert_has(&post("recipient=victim@y.test&message=spam").expect(400), "not one of this site");
    assert_has(&post("email=a@y.test%0ABcc:victim@y.test&message=x").expect(400), "not an email address");
    assert_has(&post("name=+").expect(400), "was empty");
    assert!(outbox(&site).is_empty());
    post("recipient=TWO@x.test&subject=Hi%0ACc:+victim@y.test&email=me@y.test&size=large").expect(303);
    let sent = &outbox(&site)[0];
    assert_has(sent, "X-Envelope-To: two@x.test\r\nSubject: Hi Cc: victim@y.test\r\nReply-To: me@y.test\r\n");
    assert_has(sent, "\r\nsize: large\r\n");
    post("email=me@th%C3%A9.test&message=x").expect(303);
    assert!(outbox(&site).iter().any(|sent| sent.contains("me@xn--th-cja.test")));
    post("message=all").expect(303);
    assert!(outbox(&site).iter().any(|sent| sent.contains("To: one@x.test, two@x.test, three@x.test")));
}

#[test]
fn numbers_are_taken_as_people_type_them() {
    let site = Site::new("");
    let account = site.named_account("a");
    let loan = |amount: &str, rate: &str| {
        let query = format!("amount={amount}&rate={rate}&years=25 years").replace('%', "%25").replace(' ', "+");
        account.request("loan").form(&query).send()
    };
    for amount in
        ["250000", "250,000", "$250 000", " 250.000 € ", "250'000.00", "250.000,00", "2,50,000", "USD 250\u{a0}000"]
    {
        for rate in ["5.5", "5,5 %", "5.500%"] {
            assert_has(&loan(amount, rate).text(), "250,000.00 at 5.5% costs <b>1,535.22</b>");
        }
    }
    assert_has(&loan("1 200 000", "0").text(), "<b>4,000.00</b>");
    for (amount, why) in [
        ("lots", "not a number"),
        ("", "fill in the amount"),
        ("-5", "negative"),
        ("1,2,3", "not a number"),
        ("250k", "not a number"),
        ("0", "more than 0"),
    ] {
        assert_has(&loan(amount, "5").expect(400), why);
    }
    assert_has(&account.get("convert?amount=1.955,83&from=dem&to=EUR").text(), "<b>1,000.00 EUR</b>");
    assert!(!account.get(&format!("convert?from={NASTY}")).expect(400).contains("<SCRIPT"));
}

#[test]
fn every_page_of_the_demo_works() {
    let site = Site::demo();
    let index = site.get(site.get("/").header("location").unwrap()).text();
    let links: Vec<&str> = index.split("<li><a href=\"").skip(1).map(|rest| rest.split('"').next().unwrap()).collect();
    assert!(links.len() > 15);
    for link in links {
        site.get(link).expect(if link.ends_with("password") { 401 } else { 200 });
    }
    assert_has(&site.get("/cgi-bin/ms2/demo/search?q=teapot").text(), "<a href=\"/~demo/tea.html\">Making tea</a>");
    assert_eq!(site.named_account("demo").log(), "");
}

#[test]
#[ignore = "needs MariaDB"]
fn the_demo_s_mysql_page_keeps_notes() {
    let (server, mut site) = (MariaDb::new(), Site::demo());
    site.kill();
    write(&site.path("ms2.toml"), server.allowed());
    site.start();
    let demo = site.named_account("demo").with("mysql.conf", format!("127.0.0.1:{}\napp\nsecret\nshop", server.port));
    demo.request("mysql").form("note=it's+%3Cb%3E").send().expect(303);
    assert_has(&demo.get("mysql").text(), "<li>it&#39;s &lt;b&gt;");
}

#[test]
fn quotes_of_any_kind_enclose_a_value() {
    let site = Site::new("");
    for (written, shown) in [
        ("\"Gate # 4\"  # the \"new\" one", "Gate # 4"),
        ("“Gate # 4”", "Gate # 4"),
        ("„Gate“", "Gate"),
        ("'Jo's # 4'", "Jo&#39;s # 4"),
        ("\"Say \\\"hi\\\" now\"", "Say &quot;hi&quot; now"),
        ("\"Say \"hi\"\"", "Say &quot;hi&quot;"),
        ("\"Tea\" or \"coffee\"", "&quot;Tea&quot; or &quot;coffee&quot;"),
        ("At “Gate # 4” # note", "At “Gate # 4”"),
        ("'90s hit #1", "&#39;90s hit #1"),
    ] {
        let account = site.account("").with("loan.conf", format!("\u{200b}title\u{a0}=\u{202f}{written}"));
        assert_has(&account.get("loan").text(), &format!("<h1>{shown}</h1>"));
        assert_eq!(account.log(), "");
    }
}

#[test]
fn numbers_in_settings_are_read_or_named() {
    let site = Site::new("array_base = 1");
    for (written, shown, is_named) in [
        ("12,500", "12,501", false),
        ("12.500 visitors", "12,501", false),
        ("12\u{a0}500", "12,501", false),
        ("“12’500”", "12,501", false),
        ("12,5k", "12,501", false),
        ("1.250.000,00", "1,250,001", false),
        ("1e3 ; since May", "1,001", false),
        ("-1", "0", false),
        ("7 Besucher", "8", true),
        ("1,2,3", "1", true),
        ("1,20", "2", true),
        ("many", "1", true),
    ] {
        let account = site.account("").with("counter.conf", format!("start = {written}"));
        assert_eq!(account.get("counter").text(), shown, "{written}");
        assert_eq!(account.log().contains(written), is_named, "{}", account.log());
    }
    for (limit, status) in
        [("1.000", 303), ("0,5 MB", 303), ("1 GiB", 303), ("none", 303), ("2k", 400), ("900 bytes", 400)]
    {
        let account = site.account("").with("guestbook.conf", format!("max\u{a0}kb = {limit}"));
        account.write("data/guestbook.txt", "2001-01-01 09:00,a,b\n".repeat(150));
        account.request("guestbook").form("name=a&message=b").send().expect(status);
    }
}

#[test]
fn settings_that_cannot_be_followed_are_named_and_open_nothing() {
    let site = Site::new("");
    let account = site.account("").with("public.conf", "digits = 4\nacess = bans\nheader = gone.html");
    account.write("poll.conf", "choice = Gate # 1\nchoice = Gate # 2\nqestion = Where?\nquestion = \"Which ga");
    account.get("poll").expect(200);
    for named in ["acess = bans", "gone.html", "Gate # 2", "qestion = Where?", "cut off? question = \"Which ga"] {
        assert_has(&account.log(), named);
    }
    assert!(!account.log().contains("digits"));

    let account = site.account("").with("guestbook.conf", "access = members.txt");
    account.request("guestbook").form("name=a&message=b").send().expect(403);
    assert_has(&account.log(), "members.txt");
    let account = site.account("").with("public.conf/in-the-way", "");
    account.get("loan").expect(403);
    assert_has(&account.log(), "public.conf cannot be read");
}

#[test]
fn formmail_finds_addresses_among_names() {
    for (to, recipient, reached) in [
        ("“a@x.test”", "", "a@x.test"),
        ("\"a@x.test\", ‘b@x.test’ mailto:c@x.test", "", "a@x.test, b@x.test, c@x.test"),
        ("\"Sales; east, west\" <a@x.test>; b@x.test (Desk, 2nd)", "", "a@x.test, b@x.test"),
        ("Desk, Front <a@x.test>, Café <B@x.test>", "b@x.test", "B@x.test"),
        ("Desk <a@x.test>, b@x.test, c@x.test", "c@x.test,Any <a@x.test>", "a@x.test, c@x.test"),
    ] {
        let site = Site::new("");
        let account = site.account("").with("formmail.conf", format!("to = {to}"));
        for other in ["Desk", "a@x.test,z@x.test", "aa@x.test", ",", "()"] {
            account.request("formmail").form(&format!("message=hi&recipient={other}")).send().expect(400);
        }
        account.request("formmail").form(&format!("message=hi&recipient={recipient}")).send().expect(303);
        assert_has(&outbox(&site)[0], &format!("\nTo: {reached}\r\n"));
        assert_eq!(account.log(), "");
    }
    let site = Site::new("");
    for to in ["", "owner@", "Desk <owner@exam", "owner at x.test"] {
        let account = site.account("").with("formmail.conf", format!("to = {to}"));
        assert_has(&account.request("formmail").form("message=hi").send().expect(400), "`to` address");
        assert_has(&account.log(), to);
    }
    assert!(outbox(&site).is_empty());
}

#[test]
fn a_guestbook_survives_a_spreadsheet() {
    let site = Site::new("");
    for (book, date) in [
        ("2001-02-03 09:00,Zoé,\"a; b, c\td\"", "2001-02-03 09:00"),
        ("sep=;\nDate;Name;Message\n03.02.2001 09:00;Zoé;\"a; b, c\nd\";;\n;;;", "03.02.2001 09:00"),
        ("Feb 3, 2001 9:00 AM\tZoé\t\"a; b, c\td\"", "Feb 3, 2001 9:00 AM"),
        ("\"2/3/01\";\"Zoé\";\"a; b, c\td\"", "2/3/01"),
        ("\"2001-02-03 09:00,Zoé,\"\"a; b, c\td\"\"\";", "2001-02-03 09:00"),
        ("2/3/01 9:00,Zoé,a; b, c\td", "2/3/01 9:00"),
    ] {
        for saved in as_people_save_it(book).into_iter().step_by(4) {
            let account = site.account("").with("guestbook.conf", "").with("data/guestbook.txt", saved);
            account.request("guestbook").form("name=1;2&message=at+9:30;+ok").send().expect(303);
            let page = account.get("guestbook").text();
            assert_has(&page, &format!("<b>Zoé</b> <small>{date}</small></p>\n<p>a; b, c<br>\nd</p>"));
            assert!(page.contains("<b>1;2</b>") && page.contains("<p>at 9:30; ok</p>"), "{page}");
            assert_eq!((page.matches("<article>").count(), account.log()), (2, String::new()), "{book}");
        }
    }
    let account = site.account("").with("guestbook.conf", "");
    account.write("data/guestbook.txt", "a|b|c\n2001-02-03 09:00,Jo,\"half\n2001-02-04 09:00,Al,whole\n");
    assert_has(&account.get("guestbook").text(), "<p>whole</p>");
    assert!(account.log().contains("line 1: a|b|c") && account.log().contains("cut off"), "{}", account.log());
}

#[test]
fn a_tally_begun_with_quotes_in_its_keys_goes_on() {
    let site = Site::new("");
    let id = site.run("print( left( md5( \"“Where?”\" ), 8 ) )").text();
    let account = site.account("").with("poll.conf", "question = “Where?”\nchoice = “Here”\nchoice = \"Gate # 1\"");
    account.write("data/poll.txt", format!("{id} “Here” 5\n{id} \"Gate 3\n"));
    account.request("poll").form("choice=1").send().expect(303);
    let page = account.request("poll").header("Cookie", format!("poll={id}")).send().text();
    assert!(page.contains("<td>Here<td>6<") && page.contains("<td>Gate # 1<td>3<"), "{page}");
}

#[test]
fn counts_survive_a_spreadsheet() {
    let site = Site::new("");
    for line in
        ["home;1200", "\"home\",\"1,200\"", "home\t1,200", "home;1.200;;", "\"home 1200\"", "home 1,200", "home;1200,0"]
    {
        let account = site.account("").with("counter.conf", "");
        account.write("data/counter.txt", format!("home,2,7\r\nhome;x 9\r\n{line}\r\nlast;3\r\n"));
        assert_eq!(account.get("counter").text(), "1,201", "{line}");
        assert_eq!(account.read("data/counter.txt"), "home,2,7\r\nhome;x 9\r\nhome 1201\r\nlast;3\r\n");
    }
    let account = site.account("").with("counter.conf", "").with("data/counter.txt", "home;12 hits\n");
    account.get("counter").text();
    assert_has(&account.log(), "`home;12 hits` does not end in a number");

    let id = site.run("print( left( md5( \"Poll\" ), 8 ) )").text();
    let account = site.account("").with("poll.conf", "choice = Tea, green\nchoice = Tea");
    account.write("data/poll.txt", format!("{id};Tea,;green;3\n{id};Tea;1;\n"));
    let page = account.get("poll?results=1").text();
    assert!(page.contains("<td>Tea, green<td>3<") && page.contains("<td>Tea<td>1<"), "{page}");
}

#[test]
fn a_flood_and_a_repeat_are_refused() {
    let site = Site::new("[server]\ntrusted_proxies = ['127.0.0.1']");
    let account = site.account("").with("guestbook.conf", "").with("formmail.conf", "to = a@x.test");
    account.write("public.conf", "per hour = 6");
    for script in ["guestbook", "formmail"] {
        let post = |from: &str, message: &str| {
            account.request(script).header("X-Forwarded-For", from).form(&format!("name=Jo&message={message}")).send()
        };
        let mut clicks = in_parallel(4, |_| post("2001:db8:1:2::1", "same").status);
        clicks.sort_unstable();
        assert_eq!(clicks, [303, 409, 409, 409]);
        assert_eq!(["a", "b"].map(|message| post("2001:db8:1:2::2", message).status), [303; 2]);
        assert_has(&post("2001:db8:1:2:3:4:5:6", "kept").expect(429), ">kept</textarea>");
        post("2001:db8:1:3::1", "kept").expect(303);
    }
    assert_eq!((account.read("data/guestbook.txt").lines().count(), outbox(&site).len()), (4, 4));
}

#[test]
fn a_full_quota_gives_the_visitor_the_message_back() {
    let site = Site::new("[limits]\ndisk_mb = 1");
    let account = site.account("").with("guestbook.conf", "").with("formmail.conf", "to = a@x.test");
    account.write("filler", vec![0; 1 << 20]);
    let post = |script: &str| account.request(script).form("name=Jo&message=kept").send();
    for script in ["guestbook", "formmail"] {
        assert_has(&post(script).expect(507), ">kept</textarea>");
    }
    assert_has(&account.log(), "quota is nearly used up");
    account.write("ms2/p.ms2", "delete( \"filler\" )");
    account.get("p").text();
    assert_eq!(["guestbook", "formmail"].map(|script| post(script).status), [303; 2]);
}

#[test]
fn a_message_that_was_not_sent_is_no_repeat() {
    let site = Site::new("[limits]\nmails_per_hour = 1");
    let account = site.account("").with("formmail.conf", "to = a@x.test");
    let statuses =
        ["one", "two", "two"].map(|text| account.request("formmail").form(&format!("message={text}")).send().status);
    assert_eq!(statuses, [303, 503, 503]);
}

#[test]
fn held_entries_show_only_once_they_are_moved() {
    let site = Site::new("");
    for value in ["Yes", "ja"] {
        let account = site.account("").with("guestbook.conf", format!("approve = {value}"));
        let sign = || account.request("guestbook").form("name=%3D1%2B1&message=-+lovely").send();
        let page = site.get(sign().header("location").unwrap()).text();
        assert!(page.contains("approved") && !page.contains("lovely"), "{page}");
        sign().expect(409);
        assert_has(&account.read("data/guestbook-held.txt"), ",'=1+1,'- lovely\n");
        std::fs::rename(account.home.join("data/guestbook-held.txt"), account.home.join("data/guestbook.txt")).unwrap();
        let page = account.get("guestbook").text();
        assert!(page.contains("<b>=1+1</b>") && page.contains("<p>- lovely</p>"), "{page}");
        assert_eq!(account.log().contains("neither yes nor no"), value == "ja");
    }
}
