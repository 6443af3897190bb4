//! The demo and the public scripts in headless Chromium. Screenshots go to `target/tmp/screenshots/`.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::Command;

use base64::Engine;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::*;

/// Speaks WebDriver.
pub struct Browser {
    port: u16,
    session: String,
    pub site: Site,
    _driver: Daemon,
}

impl Browser {
    pub fn start(site: Site, more_flags: &[String]) -> Self {
        let port = free_port();
        let driver = Daemon::start(Command::new("chromedriver").arg(format!("--port={port}")), port, Signal::TERM);
        let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                     --disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server";
        let mut flags: Vec<String> = flags.split_whitespace().map(str::to_owned).collect();
        let names = "MAP *.club.test 127.0.0.1, MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1";
        flags.push(format!("--host-resolver-rules={names}"));
        flags.extend_from_slice(more_flags);
        flags.push(format!("--user-data-dir={}", site.path("browser").display()));
        flags.extend(rustix::process::geteuid().is_root().then(|| "--no-sandbox".into()));
        let mut browser = Self { port, session: "/session".into(), site, _driver: driver };
        let wishes = json!({"capabilities": {"alwaysMatch": {"goog:chromeOptions": {"args": flags}}}});
        browser.session = format!("/session/{}", browser.post("", wishes)["sessionId"].as_str().unwrap());
        browser
    }

    /// The driver keeps its connections open, so the reply is read by its length.
    fn ask(&self, method: &str, path: &str, body: Value) -> Value {
        let request = Request::new(self.port, &format!("{}{path}", self.session));
        let request = if body.is_null() { request } else { request.post("application/json", body.to_string()) };
        let mut reader = BufReader::new(request.method(method).open());
        let head: Vec<String> = reader
            .by_ref()
            .lines()
            .map(|line| line.unwrap().to_lowercase())
            .take_while(|line| !line.is_empty())
            .collect();
        let mut body =
            vec![0; head.iter().find_map(|line| line.strip_prefix("content-length:")).unwrap().trim().parse().unwrap()];
        reader.read_exact(&mut body).unwrap();
        serde_json::from_slice::<Value>(&body).unwrap()["value"].take()
    }

    pub fn post(&self, path: &str, body: Value) -> Value {
        let answer = self.ask("POST", path, body);
        assert!(answer.get("error").is_none(), "{path}: {answer}");
        answer
    }

    pub fn evaluate(&self, script: &str) -> Value {
        self.ask("POST", "/execute/sync", json!({"script": format!("return {script}"), "args": []}))
    }

    fn visit(&self, page: &str) {
        let folder = if page.starts_with('/') { "" } else { "/cgi-bin/ms2/demo/" };
        self.post("/url", json!({"url": format!("http://127.0.0.1:{}{folder}{page}", self.site.port)}));
    }

    pub fn element(&self, selector: &str) -> String {
        let found = self.post("/element", json!({"using": "css selector", "value": selector}));
        format!("/element/{}", found.as_object().unwrap().values().next().unwrap().as_str().unwrap())
    }

    pub fn fill(&self, name: &str, text: &str) {
        self.post(&format!("{}/value", self.element(&format!("[name={name}]"))), json!({"text": text}));
    }

    pub fn click(&self, selector: &str) {
        self.post(&format!("{}/click", self.element(selector)), json!({}));
    }

    #[track_caller]
    pub fn see(&self, wanted: &str) {
        let script = "document.readyState == 'complete' ? document.body.innerText : ''";
        eventually(&format!("the page said {wanted:?}"), || {
            self.evaluate(script).as_str().is_some_and(|page| page.contains(wanted))
        });
    }

    pub fn screenshot(&self, name: &str) {
        let png = base64::engine::general_purpose::STANDARD
            .decode(self.ask("GET", "/screenshot", Value::Null).as_str().unwrap());
        write(&Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("screenshots/{name}.png")), png.unwrap());
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        self.ask("DELETE", "", Value::Null);
    }
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn the_demo_works_in_a_browser() {
    let browser = Browser::start(Site::demo(), &[]);
    forms_and_uploads(&browser);
    cookies_and_logins(&browser);
    public_scripts(&browser);
    every_page_fits_and_is_labelled(&browser);
}

fn forms_and_uploads(browser: &Browser) {
    browser.visit("form");
    browser.fill("name", "<i>Zoë</i>");
    browser.fill("age", "41");
    browser.click("button");
    browser.see("Hello, <i>Zoë</i>. Next year you will be 42.");

    write(&browser.site.path("résumé.txt"), [b'x'; 12_345]);
    browser.visit("upload");
    browser.fill("file", browser.site.path("résumé.txt").to_str().unwrap());
    browser.click("button");
    browser.see("résumé.txt (text/plain, 12,345 bytes)");
}

fn cookies_and_logins(browser: &Browser) {
    browser.visit("visits");
    browser.click("main a");
    browser.see("visit number 2");
    browser.site.named_account("other").write("ms2/p.ms2", "print( \"cookie \", getcookie( \"visits\" ) )");
    browser.visit("/cgi-bin/ms2/other/p");
    browser.see("cookie 0");

    browser.visit("cart");
    for (button, total) in
        [("[name=add][value='1']", "24.50"), ("[name=add][value='3']", "35.50"), ("[name=remove][value='1']", "11.00")]
    {
        browser.click(button);
        browser.see(&format!("Total: {total}"));
    }

    browser.visit("members");
    let submit = |password: &str, action: &str, outcome: &str| {
        browser.fill("name", "tester");
        browser.fill("password", password);
        browser.click(&format!("[value={action}]"));
        browser.see(outcome);
    };
    submit("long enough", "join", "logged in as tester");
    browser.click("[value=leave]");
    browser.see("Log in");
    submit("wrong guess", "enter", "password is wrong");
    submit("long enough", "enter", "logged in as tester");

    browser.post(
        "/url",
        json!({"url": format!("http://guest:sesame@127.0.0.1:{}/cgi-bin/ms2/demo/password", browser.site.port)}),
    );
    browser.see("Welcome, guest.");
}

fn public_scripts(browser: &Browser) {
    browser.visit("guestbook");
    browser.fill("name", "A visitor");
    browser.fill("message", "<script>document.body.remove()</script>\nLovely site!");
    browser.click("button");
    browser.see("<script>document.body.remove()</script>\nLovely site!");

    browser.visit("poll");
    browser.click("[value='2']");
    browser.click("button");
    browser.see("Black tea\t1\t100%");

    browser.visit("formmail");
    browser.fill("message", "Hello");
    browser.click("button");
    browser.see("on its way");

    for (page, field, typed, outcome) in [
        ("search", "q", "teapot", "Making tea"),
        ("loan", "rate", " %", "1,535.22"),
        ("convert", "amount", "0", "1,000.00 USD"),
    ] {
        browser.visit(page);
        browser.fill(field, typed);
        browser.click("button");
        eventually("the form was sent", || {
            browser.evaluate("location.search").as_str().is_some_and(|query| !query.is_empty())
        });
        browser.see(outcome);
    }
}

fn every_page_fits_and_is_labelled(browser: &Browser) {
    let faults = "[document.documentElement.scrollWidth > innerWidth && 'too wide', \
                  ...[...document.images].filter(image => !image.naturalWidth || !image.alt).map(image => image.src), \
                  ...[...document.querySelectorAll('input, select, textarea')].filter(field => field.offsetParent && \
                  !field.labels.length).map(field => field.name) \
                  ].filter(Boolean)";
    let pages = "index hello form upload mortgage cart members mysql pictures /~demo/ guestbook poll formmail search \
            loan convert";
    for (device, width) in [("phone", 375), ("desktop", 1_000)] {
        let metrics = json!({"width": width, "height": 860, "deviceScaleFactor": 1, "mobile": false});
        browser.post("/goog/cdp/execute", json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": metrics}));
        for page in pages.split(' ') {
            browser.visit(page);
            assert_eq!(browser.evaluate(faults), json!([]), "{page} on a {device}");
            browser.screenshot(&format!("{device}-{}", page.trim_matches(['/', '~'])));
        }
    }
}

#[test]
#[ignore = "needs Chromium, chromedriver and Pebble"]
fn a_page_comes_over_http_2_and_cannot_read_its_neighbour() {
    use sha2::Digest;
    let mut pebble = Pebble::unstarted();
    let mut site = pebble.site("");
    site.start();
    let client = Secure::trusting(&pebble.start(site.port, 86_400), site.secure_port);
    for login in ["ann", "bob"] {
        site.named_account(login)
            .with("routes.conf", "/ = p")
            .write("ms2/p.ms2", format!("setcookie( \"{login}\", 1 )\nprint( \"{login} lives here\" )"));
    }
    // Chromium accepts chains that have this key in them, which is that of Pebble's intermediate.
    let issuer = client.connect("club.test").unwrap().conn.peer_certificates().unwrap()[1].to_vec();
    let key = sha2::Sha256::digest(x509_parser::parse_x509_certificate(&issuer).unwrap().1.public_key().raw);
    let trust =
        format!("--ignore-certificate-errors-spki-list={}", base64::engine::general_purpose::STANDARD.encode(key));
    let browser = Browser::start(site, &[trust]);
    for login in ["bob", "ann"] {
        browser.post("/url", json!({"url": format!("http://{login}.club.test:{}/", browser.site.port)}));
        browser.see(&format!("{login} lives here"));
    }
    let facts = browser.evaluate("[performance.getEntriesByType('navigation')[0].nextHopProtocol, document.cookie]");
    assert_eq!(facts, json!(["h2", "ann=1"]));
    let read =
        |url: &str| browser.evaluate(&format!("fetch('{url}').then(r => r.ok ? r.text() : r.status, () => 'refused')"));
    assert_eq!(read("/"), "ann lives here");
    assert_eq!(read(&format!("https://bob.club.test:{}/", client.port)), "refused");
    assert_eq!([read("/~bob/"), read("/cgi-bin/ms2/bob/p")], [404, 404]);
}
