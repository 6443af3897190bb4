//! The panel in headless Chromium. Screenshots go to `target/tmp/screenshots/`.

use std::io::{Cursor, Write};

use serde_json::json;

use crate::browser::Browser;
use crate::support::*;

const CONTROL: &str = "\u{e009}";
const RELEASE: &str = "\u{e000}";
const ENTER: &str = "\u{e007}";

/// A browser that has taken up the invitation to a new account.
struct Visit {
    browser: Browser,
    account: Account,
    domain: &'static str,
}

impl Visit {
    fn begin(domain: &'static str) -> Self {
        let site = Site::new(&format!("[server]\ndomain = \"{domain}\"\npanel_host = \"my.{domain}\""));
        stdout(site.command(&["account", "add", "me"]));
        let link = stdout(site.command(&["account", "invite", "me"]));
        let visit = Self { account: site.named_account("me"), browser: Browser::start(site, &[]), domain };
        visit.browser.post("/url", json!({"url": link.trim()}));
        visit.look("invitation");
        visit.browser.fill("password", PASSWORD);
        visit.browser.fill("again", &format!("{PASSWORD}{ENTER}"));
        visit.browser.see("New folder");
        visit
    }

    fn origin(&self, name: &str) -> String {
        format!("http://{name}.{}:{}", self.domain, self.browser.site.port)
    }

    fn go(&self, page: &str) {
        self.browser.post("/url", json!({"url": self.origin("my") + page}));
    }

    fn wait_for(&self, selector: &str) {
        let script = format!("!!document.querySelector({})", json!(selector));
        eventually(&format!("the page had {selector}"), || self.browser.evaluate(&script) == true);
    }

    fn click(&self, selector: &str) {
        self.wait_for(selector);
        self.browser.click(selector);
    }

    /// Opens a link's page in this tab.
    fn follow(&self, selector: &str) {
        self.wait_for(selector);
        let address = self.browser.evaluate(&format!("document.querySelector({}).href", json!(selector)));
        self.browser.post("/url", json!({"url": address}));
    }

    fn press(&self, selector: &str, keys: &str) {
        self.wait_for(selector);
        self.browser.post(&format!("{}/value", self.browser.element(selector)), json!({"text": keys}));
    }

    fn devtools(&self, command: &str, parameters: serde_json::Value) {
        self.browser.post("/goog/cdp/execute", json!({"cmd": command, "params": parameters}));
    }

    /// Puts `text` in the place of all that the editor holds.
    fn rewrite(&self, text: &str) {
        self.press(".cm-content", &format!("{CONTROL}a"));
        self.devtools("Input.insertText", json!({"text": text}));
        self.browser.see("Not saved yet");
    }

    fn wait_for_file(&self, name: &str, wanted: &str) {
        let path = self.account.home.join(name);
        eventually(&format!("{name} held {wanted:?}"), || std::fs::read_to_string(&path).is_ok_and(|it| it == wanted));
    }

    /// Checks that the page fits a phone and a desktop, and that its fields have labels.
    fn look(&self, name: &str) {
        let faults = "[document.documentElement.scrollWidth > innerWidth && 'too wide', \
                      ...[...document.querySelectorAll('input, select, textarea')] \
                      .filter(field => field.offsetParent && !field.labels.length && !field.ariaLabel) \
                      .map(field => field.name)].filter(Boolean)";
        for (device, width, height) in [("phone", 375, 700), ("desktop", 1_000, 640)] {
            let metrics = json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
            self.devtools("Emulation.setDeviceMetricsOverride", metrics);
            // The editor measures its lines again a moment later.
            self.browser.evaluate("new Promise(done => setTimeout(done, 300))");
            self.browser.screenshot(&format!("panel-{device}-{name}"));
            assert_eq!(self.browser.evaluate(faults), json!([]), "{name} on a {device}");
        }
    }

    /// Drops files and folders on the page.
    fn drop_files(&self, paths: &[std::path::PathBuf]) {
        for kind in ["dragEnter", "dragOver", "drop"] {
            let data = json!({"items": [], "files": paths, "dragOperationsMask": 1});
            self.devtools("Input.dispatchDragEvent", json!({"type": kind, "x": 400, "y": 300, "data": data}));
        }
    }
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn a_member_goes_from_an_invitation_to_a_guestbook_and_a_fixed_error() {
    let visit = Visit::begin("club.localhost");
    let browser = &visit.browser;
    visit.look("files");
    visit.click("nav [href='/scripts']");
    visit.click("#guestbook [value=on]");
    visit.wait_for("#guestbook [value=off]");
    visit.look("scripts");
    visit.follow("#guestbook [target=_blank]");
    browser.fill("name", "A visitor");
    browser.fill("message", "Lovely site!");
    browser.click("button");
    eventually("the entry was stored", || visit.account.home.join("data/guestbook.txt").exists());
    visit.go("/scripts/guestbook/entries");
    browser.see("Lovely site!");
    visit.look("guestbook");

    // The tutorial's program, with a slip in it.
    let program = include_str!("../../docs/tutorial.md").split("```ms2\n").nth(1).unwrap().split("```").next().unwrap();
    visit.go("/files?path=ms2");
    visit.click("[data-opens=new-file]");
    visit.look("new-file");
    visit.press("#new-file [name=name]", &format!("tip.ms2{ENTER}"));
    visit.rewrite(&program.replace("numberformat", "numberfromat"));
    browser.see("did you mean");
    visit.wait_for(".tok-keyword");
    visit.click("#save");
    browser.see("Saved");
    visit.click("#findings button");
    visit.look("editor");
    visit.follow("#run");
    browser.fill("bill", &format!("40{ENTER}"));
    browser.see("The program failed");

    visit.go("/log");
    visit.look("log");
    visit.click("a.place");
    visit.wait_for(".cm-activeLine");
    assert_has(
        browser.evaluate("document.querySelector('.cm-activeLine').textContent").as_str().unwrap(),
        "numberfromat",
    );
    // From the start of the line to the end of the word, and back over `fromat`.
    let (right, back) = ("\u{e014}".repeat("   tip = numberfromat".len()), "\u{e003}".repeat(6));
    visit.press(".cm-content", &format!("{right}{back}fo"));
    visit.wait_for(".cm-tooltip-autocomplete li");
    eventually("the completion was taken", || {
        browser.evaluate("document.querySelector('.cm-completionLabel')?.dispatchEvent(new MouseEvent('mousedown', {bubbles: true}))");
        browser.evaluate("document.querySelector('.cm-activeLine').textContent.includes('numberformat(')") == true
    });
    visit.press(".cm-content", &format!("{CONTROL}s{RELEASE}"));
    visit.wait_for_file("ms2/tip.ms2", program);
    browser.see("Saved");
    visit.follow("#run");
    browser.fill("place", "the café");
    browser.fill("bill", &format!("40{ENTER}"));
    browser.see("Leave 6.00 at the café.");

    for page in ["usage", "jobs", "history", "account", "login", "scripts/poll", "files?path=missing"] {
        visit.go(&format!("/{page}"));
        visit.look(&page.replace(|it: char| !it.is_alphabetic(), "-"));
    }
}

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn files_are_dropped_and_typed_text_is_never_lost() {
    let visit = Visit::begin("club.test");
    let (browser, account) = (&visit.browser, &visit.account);
    let desk = browser.site.path("desk");
    write(&desk.join("photos/2026/<b>é.txt"), "dropped");
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    zip.start_file("index.html", zip::write::SimpleFileOptions::default()).unwrap();
    zip.write_all(b"unpacked").unwrap();
    write(&desk.join("site.zip"), zip.finish().unwrap().into_inner());
    visit.go("/files?path=www");
    visit.drop_files(&[desk.join("photos"), desk.join("site.zip")]);
    visit.wait_for("#zip[open]");
    visit.look("zip");
    visit.click("[value=unpack]");
    browser.see("Uploaded 2 files.");
    assert_eq!([account.read("www/photos/2026/<b>é.txt"), account.read("www/index.html")], ["dropped", "unpacked"]);
    visit.look("uploaded");

    visit.click("[aria-label='Rename photos']");
    visit.press("#rename [name=to]", &format!("{CONTROL}a{RELEASE}pictures{ENTER}"));
    visit.click("[aria-label='Delete pictures']");
    browser.see("Deleted www/pictures.");
    visit.look("deleted");
    eventually("Undo had the focus", || browser.evaluate("document.activeElement.textContent") == "Undo");
    visit.click(".notice button");
    visit.wait_for_file("www/pictures/2026/<b>é.txt", "dropped");
    browser.see("The change is undone.");

    visit.click("[href='/edit?path=www/index.html']");
    visit.rewrite("mine");
    account.write("www/index.html", "theirs");
    visit.click("#save");
    browser.see("This file has changed since you opened it.");
    visit.look("conflict");
    assert_eq!(account.read("www/index.html"), "theirs");
    visit.click("#banner button:last-child");
    visit.wait_for_file("www/index.html", "mine");
    browser.see("Saved");

    visit.rewrite("typed while logged out");
    browser.evaluate("location.reload()");
    browser.see("This is the text that you had not saved.");
    stdout(set_password(&browser.site, "me", "another password\n"));
    visit.click("#save");
    visit.wait_for("#log-in[open]");
    visit.press("#log-in [type=password]", &format!("wrong{ENTER}"));
    browser.see("the password is wrong");
    visit.look("logged-out");
    visit.press("#log-in [type=password]", &format!("{CONTROL}a{RELEASE}another password{ENTER}"));
    visit.wait_for_file("www/index.html", "typed while logged out");
}

/// Tries each way in which a page can make its visitor's browser ask something of the panel.
const PRYING_PAGE: &str = r#"<!doctype html>
<form method="post" action="PANEL/files/delete?path=ms2"><button>Go</button></form>
<script type="module">
const outcome = promise => promise.then(() => "allowed", () => "refused");
const load = (tag, src) => new Promise((onload, onerror) =>
  document.body.append(Object.assign(document.createElement(tag), { src, onload, onerror })));
await outcome(fetch("PANEL/api/upload?path=planted", { method: "POST", body: "x", mode: "no-cors", credentials: "include" }));
const read = await outcome(fetch("PANEL/api/open?path=ms2/hello.ms2", { credentials: "include" }));
const run = await outcome(load("script", "PANEL/download?path=private.js"));
await outcome(load("iframe", "PANEL/files"));
document.body.append(`reading ${read}, running ${run}, cookies [${document.cookie}]`);
</script>"#;

#[test]
#[ignore = "needs Chromium and chromedriver"]
fn a_member_s_page_cannot_act_in_the_panel() {
    // Browsers send `Sec-Fetch-Site` only to hosts that they trust, as they do with the first.
    for domain in ["club.localhost", "club.test"] {
        let visit = Visit::begin(domain);
        let (browser, account) = (&visit.browser, &visit.account);
        account.write("private.js", "0");
        browser.site.named_account("other").write("www/index.html", PRYING_PAGE.replace("PANEL", &visit.origin("my")));
        browser.post("/url", json!({"url": visit.origin("other")}));
        browser.see("reading refused, running refused, cookies []");
        browser.post("/frame", json!({"id": 0}));
        assert_eq!(browser.evaluate("document.querySelector('.listing') === null"), true);
        browser.post("/frame", json!({"id": null}));
        visit.click("button");
        browser.see("The panel obeys only its own pages.");
        assert!(account.home.join("ms2/hello.ms2").exists() && !account.home.join("planted").exists());
        visit.go("/files");
        browser.see("private.js");
    }
}
