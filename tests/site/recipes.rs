//! The programs in docs/recipes.md, as they stand there.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::mail::outbox;
use crate::support::*;

/// An account with every file of the page, each of which follows a line such as `` `ms2/login.ms2`: ``.
fn cook(site: &Site) -> Account {
    let (page, account) = (include_str!("../../docs/recipes.md"), site.named_account("cook"));
    let blocks = regex::Regex::new(r"(?s)\n`([^`]+)`:\n```\w*\n(.*?\n)```").unwrap();
    assert_eq!(2 * blocks.find_iter(page).count(), page.matches("```").count());
    blocks.captures_iter(page).for_each(|block| account.write(&block[1], &block[2]));
    account
}

fn between<'t>(text: &'t str, before: &str, after: &str) -> &'t str {
    text.split(before).nth(1).unwrap_or_else(|| panic!("{before} is not in {text}")).split(after).next().unwrap()
}

#[test]
fn the_linter_finds_nothing() {
    let site = Site::unserved("");
    cook(&site);
    assert_eq!(stdout(site.command(&["check", "--format", "json", "site/homes/cook"])).trim(), "[]");
}

#[test]
fn a_login() {
    let site = Site::new("");
    let hash = site.run("print( passwordhash( \"oolong\" ) )").text();
    let account = cook(&site).with("users/ann", format!("\u{feff}{hash} \r\n"));
    let (mut jar, mut token) = (BTreeMap::new(), String::new());
    let mut visit = |form: &str| {
        let cookies: Vec<_> = jar.iter().map(|(name, value)| format!("{name}={value}")).collect();
        let reply =
            account.request("login").header("Cookie", cookies.join("; ")).form(&form.replace("TOKEN", &token)).send();
        for (name, rest) in reply.headers("set-cookie").iter().filter_map(|cookie| cookie.split_once('=')) {
            jar.insert(name.to_owned(), rest.split(';').next().unwrap().to_owned());
        }
        let page = text(&reply.body);
        token = between(&page, "name=\"csrf\" value=\"", "\"").into();
        page
    };
    let without_token = visit("name=ann&password=oolong");
    assert!(without_token.contains("had expired") && without_token.contains("Log in"), "{without_token}");
    for wrong in ["name=ann&password=green", "name=bob&password=0", "name=../users/ann&password=oolong", "a=b"] {
        assert_has(&visit(&format!("csrf=TOKEN&{wrong}")), "is wrong");
    }
    assert_has(&visit("csrf=TOKEN&name=ann&password=oolong"), "Hello, ann.");
    assert_has(&visit("logout=1"), "Hello, ann.");
    assert_has(&visit("csrf=TOKEN&logout=1"), "Log in");
    assert_has(&(0..6).map(|_| visit("csrf=TOKEN&name=bob")).collect::<String>(), "Too many tries");
}

#[test]
fn an_upload_with_a_thumbnail() {
    let site = Site::new("");
    let account = cook(&site);
    let mut photo = Vec::new();
    let encoder = jpeg_encoder::Encoder::new(&mut photo, 80);
    encoder.encode(&[128; 800 * 400], 800, 400, jpeg_encoder::ColorType::Luma).unwrap();
    let upload =
        |bytes: &[u8]| account.request("upload").upload(multipart(&[("name=photo; filename=a.jpg", bytes)])).send();
    let thumbnail = site.get(between(&upload(&photo).text(), "<img src=\"", "\"")).body;
    let mut decoder = jpeg_decoder::Decoder::new(&thumbnail[..]);
    decoder.read_info().unwrap();
    assert_eq!(decoder.info().map(|info| (info.width, info.height)), Some((200, 100)));
    assert_has(&upload(b"<script>").expect(400), "not a JPEG");
    assert!(files_in(&account.home.join("temp")).is_empty());
}

#[test]
fn a_json_api() {
    let site = Site::new("");
    let account = cook(&site);
    let list = || serde_json::from_str::<Value>(&account.page("tasks").send().text()).unwrap();
    let post = |body: &str| account.page("tasks").post("application/json", body).send();
    assert_eq!(list(), json!([]));
    post(r#"{"title": "Buy \"tea\""}"#).expect(201);
    assert_eq!(list(), json!([{"id": 1, "title": "Buy \"tea\"", "done": false}]));
    assert_has(&post("{\n\"title\" 1").expect(400), "at line 2 column");
    for untitled in ["{}", r#"{"title": " "}"#] {
        assert_has(&post(untitled).expect(400), "needs a title");
    }
    assert_eq!(["OPTIONS", "DELETE"].map(|method| account.page("tasks").method(method).send().status), [204, 405]);
}

#[test]
fn a_csv_import_and_export() {
    let site = Site::new("");
    let account = cook(&site);
    let import =
        |bytes: &[u8]| account.request("prices").upload(multipart(&[("name=list; filename=a.csv", bytes)])).send();
    let cut_off = format!("{}\"two\nlines\",2\n\n\"fig,3\npear,4", "tea,1\n".repeat(5_000));
    assert_has(&import(cut_off.as_bytes()).expect(400), "starts on line 5004 is never closed");
    let workbook =
        b"PK\x03\x04\x14\0\x06\0\x08\0\0\0!\0b\xEE\x9Dh^\x01\0\0\x90\x04\0\0\x13\0\x08\x02[Content_Types].xml";
    assert_has(&import(workbook).expect(400), "not text");
    for saved in as_people_save_it("Prices\n=thé;1,50\n") {
        assert_has(&import(&saved).text(), "Imported: 1. Rows without two cells: 1.");
    }
    assert_eq!(account.get("prices?export=1").body, "\u{FEFF}'=thé,\"1,50\"\r\n".as_bytes());
}

#[test]
fn a_call_to_another_service() {
    let other = Site::new("");
    let service = other.account("").with("routes.conf", "/now = now").with(
        "ms2/now.ms2",
        "count( \"calls\", \"n\", 1 )\nif form( \"town\" ) == \"São Paulo\" and getenv( \"HTTP_AUTHORIZATION\" ) == \"Bearer k\"\n\
         print( \"{\\\"celsius\\\": 21.5}\" )\nendif",
    );
    for (key, shown) in [("k\r\n", "It is 21.5 °C."), ("wrong", "The weather is not known.")] {
        let site = Site::new("[network]\nallow = ['127.0.0.1']");
        let account = cook(&site).with("weather.key", key);
        let here = format!("http://127.0.0.1:{}/~u0", other.port);
        account.write("ms2/weather.ms2", account.read("ms2/weather.ms2").replace("https://weather.example.org", &here));
        assert_eq!([(); 2].map(|()| account.get("weather").text()), [shown; 2]);
    }
    assert_eq!(service.read("calls").trim(), "n 2");
}

#[test]
fn a_nightly_mail() {
    let site = Site::new("");
    let yesterday = site.run("print( time( \"%F\", gettime() - 86400 ) )").text();
    cook(&site).write("data/guestbook.txt", format!("2001-01-01 09:00,Al,old\n{yesterday} 10:00,Jo,\"Tea, please\"\n"));
    stdout(site.command(&["run", "site/homes/cook/jobs/digest.ms2"]));
    let sent = &outbox(&site)[0];
    assert!(sent.contains("\r\n\r\nJo: Tea, please") && !sent.contains("Al: old"), "{sent}");
}
