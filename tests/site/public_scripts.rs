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
