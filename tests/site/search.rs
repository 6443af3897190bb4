//! The search index.

use tantivy::schema::{STORED, Schema, TEXT};
use tantivy::{Index, IndexWriter, doc};

use crate::support::*;

const SEARCH: &str = "f = openswish( \"site.index\", requestbody(), 0, form( \"tags\" ) )\n\
    while (line = read( f )) != 0\nprint( line, \"\\n\" )\nendwhile";

fn results(account: &Account, words: &str) -> String {
    account.request("p?tags=HBthc").post("text/plain", words).send().text()
}

/// The pages that are found, by their names below `www/`.
fn found(account: &Account, words: &str) -> Vec<String> {
    let (results, prefix) = (results(account, words), format!(" /~{}/", account.login));
    let mut names: Vec<String> =
        results.lines().filter_map(|line| Some(line.split_once(&prefix)?.1.split(' ').next()?.into())).collect();
    names.sort();
    names
}

fn index(site: &Site, account: &Account) -> String {
    stdout(site.command(&["index", &account.login]))
}

#[test]
fn search_finds_pages_in_the_guide_s_format() {
    let site = Site::new("");
    let account = site.account(
        "f = openswish( \"site.index\", form( \"q\" ), num( form( \"max\" ) ), form( \"tags\" \
            ) )\nwhile (line = read( f )) != 0\nprint( line, \"\\n\" )\nendwhile",
    );
    account.write("www/tide table.html", b"<title>\"Tides\" &lt;3</title><h1>Caf\xE9</h1>high<p>wat<b>er</b><!-- draft --><script>if (a<b) hidden()</script>low");
    account.write("www/sub/notes.txt", "low tides and e-mail");
    account.write("www/.private/x.html", "low");
    account.write("site.index", "# SWISH format 1.1");
    assert_has(&account.get("p?q=low").text(), "rebuild it with `ms2 index u0");
    for _ in 0..2 {
        assert_has(&stdout(site.command(&["index", "u0"])), "2 page(s)");
    }
    assert_eq!(account.read("site.index.old1"), "# SWISH format 1.1");
    assert_eq!(std::fs::read_dir(site.path("state/search/u0")).unwrap().count(), 1);
    assert_eq!(
        account.get("p?q=CAF%C3%89").text(),
        "# search words: CAFÉ\n1000 /~u0/tide%20table.html \"&quot;Tides&quot; &lt;3\" 111\n.\n"
    );
    let hits = |query: &str| {
        account.get(&format!("p?q={query}")).text().lines().filter(|line| line.contains(" /~u0/")).count()
    };
    let expected = [
        ("low", 2),
        ("low&max=1", 1),
        ("low+not+high", 1),
        ("water+or+e-mail", 2),
        ("high+and+mail", 0),
        ("tid*", 2),
        ("not+water", 1),
        ("tides&tags=t", 1),
        ("low&tags=th", 0),
        ("er&tags=e", 1),
        ("draft", 0),
        ("draft&tags=c", 1),
        ("hidden", 0),
        ("(", 0),
    ];
    assert_eq!(expected.map(|(query, _)| (query, hits(query))), expected);
    let other = site.account(account.read("ms2/p.ms2")).with("site.index", account.read("site.index"));
    assert_has(&other.get("p?q=low").text(), "cannot read this index");
}

#[test]
fn words_are_found_as_visitors_type_them() {
    let site = Site::new("");
    let long = "Rindfleischetikettierungsüberwachungsaufgabenübertragungsgesetz";
    let page = format!(
        "<meta content=\"The town's pottery\" name=Description><meta name=author content='nobody description'>\
         Café re\u{301}sume\u{301} Straße ΟΔΌΣ İstanbul ılık Łódź Œuvre Ёлка שָׁלוֹם مَرْحَبًا हिन्दी Việt ﬁnal ＷＩＤＥ \
         hy&shy;phen {long} достопримечательностями Acme™ l’été. Fish &amp; chips - hot :-) 1) How much? \
         我们喜欢绿茶和红茶。東京でiPhone用のｶﾞｲﾄﾞを買う 서울에서 ภาษาไทยง่าย"
    );
    let account = site.account(SEARCH).with("www/i.html", page).with("www/other.txt", "茶绿 कहना カイト");
    index(&site, &account);
    let wanted = format!(
        "town|pottery|town's|cafe|CAFÉ|cafe\u{301}|résumé|resum*|strasse|STRAẞE|οδος|istanbul|ILIK|lodz|oeuvre|елка|\
         שלום|مرحبا|हिन्दी|viet|final|wide|hyphen|{long}|Достопримечательностями|acme|l'ete|fish & chips|chips - hot|\
         hot :-)|1) how much?|much ?|“fish” … chips|绿茶|绿茶*|喜欢 and (红茶 or 咖啡)|红茶。|東京|iphone|iphone用|ガイド|\
         서울|ไทย|我们喜欢绿茶和红茶 我们喜欢绿茶和红茶 我们喜欢绿茶和红茶 我们喜欢绿茶和红茶"
    );
    for words in wanted.split('|') {
        assert_eq!(found(&account, words), ["i.html"], "{words}");
    }
    for words in ["nobody", "绿红", "caf", "हन्द", "&", "hot not 绿茶", &long[..long.len() - 1]] {
        assert_eq!(found(&account, words), [""; 0], "{words}");
    }
    assert_has(&results(&account, &"cafe ".repeat(33)), "too many");
    assert_eq!(site.run("print( bxparse( \"fish & chips\" ), bxparse( \"(fish\" ) )").text(), "00");
}

#[test]
fn a_page_is_read_in_its_own_charset_or_else_the_account_s() {
    let site = Site::new("[accounts.u0]\ncharset = \"koi8-r\"");
    let account = site
        .account(SEARCH)
        .with("www/A.SHTM", encoding_rs::WINDOWS_1251.encode("<title>Чай</title><meta charset=cp1251>").0)
        .with("www/b.Htm", encoding_rs::KOI8_R.encode("чай").0)
        .with("www/c.TXT", encoding_rs::KOI8_R.encode("<meta charset=cp1251> чай").0)
        .with("www/d.html", "чай")
        .with("www/e.html", encoding_rs::SHIFT_JIS.encode("<meta charset=shift_jis>緑茶を飲む").0);
    for (number, saved) in as_people_save_it("<meta charset=latin1>\nthé").into_iter().enumerate() {
        account.write(format!("www/{number}.html"), saved);
    }
    index(&site, &account);
    assert_eq!(found(&account, "чай"), ["A.SHTM", "b.Htm", "c.TXT", "d.html"]);
    assert_has(&results(&account, "чай"), "A.SHTM \"Чай\"");
    assert_eq!((found(&account, "緑茶").len(), found(&account, "thé").len()), (1, 15));
}

#[test]
fn what_a_stranger_cannot_see_is_not_found() {
    let site = Site::new("");
    let page = "<title>Club<!--#if expr=\"$A = '-->'\" --> secret<!--#endif --></title>before\
        <!--#set var=\"pin\" value=\"--> secret\" --><!--#IF expr=a --><!--# if expr=b -->secret<!--# endif -->secret\
        <!--#echo var='<!--#endif -->' -->secret<!--#else -->secret<!--#endif-->after\
        <!--# block name=b -->secret<!--# endblock --><!--#echo var=\"a --><!--#if expr=\"c\" -->secret\
        <!--# endif comes later -->secret";
    let account = site
        .account(SEARCH)
        .with("www/club.shtml", page)
        .with("www/members/.htaccess", "AuthType Basic\nAuthName Club\nAuthUserFile .htpasswd\nrequire valid-user\n")
        .with("www/members/deep/list.html", "secret")
        .with("www/office/.htaccess", "order deny,allow\ndeny from all\nallow from 192.0.2.1\n")
        .with("www/office/list.txt", "secret")
        .with("www/new news/list.html", "before");
    assert_has(&index(&site, &account), "Left out 2 page(s) that an .htaccess guards.\nIndexed 2 page(s)");
    assert_eq!((found(&account, "secret").len(), found(&account, "before after").len()), (0, 1));
    assert_has(&results(&account, "after"), "club.shtml \"Club\"");
    assert_eq!(found(&account, "before").len(), 2);
    account.write("www/new news/.htaccess", "deny from all\n");
    eventually("the new guard applied", || found(&account, "before") == ["club.shtml"]);
}

#[test]
fn an_index_of_version_1_is_searched_by_its_own_rules() {
    let (site, id) = (Site::new(""), "0123456789abcdef0123456789abcdef");
    let account = site
        .account(SEARCH)
        .with("site.index", format!("ms2-index 1 {id}\n"))
        .with("www/members/.htaccess", "deny from all\n")
        .with("www/if.html", "open <!--#if expr=a -->secret<!--#endif -->");
    let mut schema = Schema::builder();
    let [_, body, ..] =
        ["head", "body", "title", "headings", "emphasis", "comments"].map(|name| schema.add_text_field(name, TEXT));
    let summary = schema.add_text_field("summary", STORED);
    let folder = site.path(&format!("state/search/u0/{id}"));
    std::fs::create_dir_all(&folder).unwrap();
    let mut writer: IndexWriter = Index::create_in_dir(folder, schema.build()).unwrap().writer(20 << 20).unwrap();
    for (name, text) in [("i.html", "Café, Straße & 绿茶"), ("members/a.html", "secret"), ("if.html", "open secret")]
    {
        writer.add_document(doc!(body => text, summary => format!("/~u0/{name} \"Title\" 9"))).unwrap();
    }
    writer.commit().unwrap();
    for words in ["CAFÉ", "straße & 绿茶", "caf*"] {
        assert_eq!(found(&account, words), ["i.html"], "{words}");
    }
    assert_eq!((found(&account, "secret").len(), found(&account, "open").len()), (0, 1));
}

#[test]
fn old_markup_is_read_as_a_browser_reads_it() {
    let site = Site::new("");
    let account = site.account(SEARCH);
    let title = "Jo&#146;s &eacutet&eacute &#x41&#0;&#99999999999; &amp;lt; R&D &divine &hellip; &hellip &#;";
    account
        .write("www/a.html", format!("<title>{title}</title>caf&eacute au lait, &#138;koda<svg><title>icon</title>"));
    account.write("www/b.html", "<title>Open<body>tides <!-- note --!> harbour <!--!> hidden -->");
    account.write(
        "www/c.html",
        b"<?xml version=\"1.0\" encoding=\"windows-1251\"?><title>\xCC\xE8\xF0</title>\xF7\xE0\xE9",
    );
    index(&site, &account);
    for (words, page) in [("cafe", "a.html"), ("skoda", "a.html"), ("harbour", "b.html"), ("чай", "c.html")] {
        assert_eq!(found(&account, words), [page], "{words}");
    }
    let shown = "\"Jo’s été A\u{FFFD}\u{FFFD} &amp;lt; R&amp;D &amp;divine … &amp;hellip &amp;#;\"";
    assert_has(&results(&account, "lait"), shown);
    assert_has(&results(&account, "tides"), "\"Open\"");
    account.write("ms2/t.ms2", "print( gettitle( \"www/c.html\" ), striphtml( readfile( \"www/b.html\" ) ) )");
    assert_eq!(account.get("t").text().trim_end(), "МирOpentides  harbour");
}
