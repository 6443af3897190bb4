//! The panel, through HTTP: who gets in, and from where.

mod files;

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use crate::support::*;

fn member_with(settings: &str) -> (Site, Account, Member) {
    let site = Site::new(settings);
    let account = site.account(r#"print( "page" )"#);
    let member = Member::new(&site, &account);
    (site, account, member)
}

fn is_in(member: &Member) -> bool {
    member.get("/account").status == 200
}

/// The path of a new invitation.
fn invite(site: &Site, login: &str) -> String {
    let link = stdout(site.command(&["account", "invite", login]));
    link.trim().strip_prefix(&format!("http://{PANEL}:{}", site.port)).unwrap().into()
}

fn credentials(site: &Site) -> std::path::PathBuf {
    site.path("homes/.panel-1/u0/credentials.json")
}

fn let_all_expire(site: &Site) {
    let stored = fs::read_to_string(credentials(site)).unwrap();
    let expired = regex::Regex::new(r#""expires":\d+"#).unwrap().replace_all(&stored, r#""expires":1000"#);
    assert_ne!(expired, stored);
    fs::write(credentials(site), &*expired).unwrap();
}

const CHOICE: &str = "password=a+new+password&again=a+new+password";

#[test]
fn an_invitation_works_once_and_expires() {
    let (site, _account, earlier) = member_with("");
    let mut member = Member::logged_out(&site, "u0");
    let (replaced, link) = (invite(&site, "u0"), invite(&site, "u0"));
    member.get(&replaced).expect(404);
    member.get(&link.replace("u0", &site.account("").login)).expect(404);
    assert_has(&member.get(&link).text(), "Choose a password");
    assert_has(&member.post(&link, "password=short&again=short").expect(400), "8 to 256");
    assert_has(&member.post(&link, "password=long+enough&again=another").expect(400), "differ");
    let mut statuses = in_parallel(4, |_| member.post(&link, CHOICE).status);
    statuses.sort_unstable();
    assert_eq!(statuses, [303, 404, 404, 404]);
    assert!(!is_in(&earlier));
    member.log_in(PASSWORD).expect(403);
    member.log_in("a+new+password").expect(303);
    assert!(is_in(&member));

    let link = invite(&site, "u0");
    let stored = fs::read_to_string(credentials(&site)).unwrap();
    assert_has(&stored, "$argon2id$");
    assert!(!stored.contains(link.rsplit('/').next().unwrap()) && !stored.contains(&member.cookie[13..]));
    let_all_expire(&site);
    assert_has(&member.post(&link, CHOICE).expect(404), "expired");
    assert!(!is_in(&member));
}

#[test]
fn a_new_site_prints_a_link_to_the_demo_s_panel() {
    let mut site = Site::unserved("");
    fs::remove_dir_all(site.root()).unwrap();
    let server =
        site.ms2().args(["serve", "--listen", "127.0.0.1:0"]).stdout(Stdio::piped()).stderr(Stdio::null()).spawn();
    let lines = BufReader::new(site.server.insert(server.unwrap()).stdout.as_mut().unwrap()).lines();
    let line = lines.map(Result::unwrap).find(|line| line.contains("/invite/")).unwrap();
    let (port, path) = line.split_once("http://panel.localhost:").unwrap().1.split_once('/').unwrap();
    site.port = port.parse().unwrap();
    let mut member = Member::logged_out(&site, "demo");
    member.post_for_cookie(&format!("/{path}"), CHOICE).expect(303);
    assert!(is_in(&member));
}

#[test]
fn an_account_with_no_password_or_a_suspended_one_is_closed() {
    let (site, _account, mut member) = member_with("");
    for login in [site.account("").login.as_str(), "nobody", "..", ""] {
        for password in ["", PASSWORD] {
            Member::logged_out(&site, login).log_in(password).expect(403);
        }
    }
    assert!(!is_in(&Member { cookie: member.cookie.replace("u0", "u1"), ..member.clone() }));
    let link = invite(&site, "u0");
    stdout(site.command(&["account", "suspend", "u0"]));
    eventually("the panel closed", || member.get("/account").status == 403);
    let refusals = [member.log_in(PASSWORD), member.post(&link, CHOICE), member.dav("GET", "ms2/p.ms2").send()];
    assert_eq!(refusals.map(|reply| reply.status), [403; 3]);
    stdout(site.command(&["account", "resume", "u0"]));
    eventually("the panel opened", || is_in(&member));
}

#[test]
fn a_password_is_read_however_its_file_was_saved() {
    let (site, _account, mut member) = member_with("");
    for typed in as_people_save_it("crème brûlée\n").into_iter().take(5) {
        stdout(set_password(&site, "u0", typed));
        member.log_in("cre%CC%80me+br%C3%BBl%C3%A9e").expect(303);
    }
    assert_has(&complaint(set_password(&site, "u0", "\n")), "empty");
    assert_has(&complaint(set_password(&site, "nobody", PASSWORD)), "nobody");
}

#[test]
fn sessions_end_with_a_new_password_or_a_logout() {
    let (site, _account, mut member) = member_with("");
    let another = |password: &str| {
        let mut other = Member::logged_out(&site, "u0");
        other.log_in(password).expect(303);
        other
    };
    let other = another(PASSWORD);
    assert_has(&member.post("/account/password", &format!("current=wrong&{CHOICE}")).expect(400), "is wrong");
    member.post_for_cookie("/account/password", &format!("current={PASSWORD}&{CHOICE}")).expect(303);
    assert_eq!([&member, &other].map(is_in), [true, false]);
    member.dav("GET", "ms2/p.ms2").send().expect(401);

    let [second, third] = ["a+new+password"; 2].map(another);
    second.post("/logout", "").expect(303);
    assert_eq!([&member, &second, &third].map(is_in), [true, false, true]);
    third.post("/logout", "everywhere=1").expect(303);
    assert_eq!([&member, &third].map(is_in), [false, false]);
}

#[test]
fn a_program_s_password_opens_only_webdav_until_it_is_revoked() {
    let (_site, _account, mut member) = member_with("");
    let page = member.post("/account/programs", "name=%3Cb%3Elaptop").text();
    assert_has(&page, "&lt;b&gt;laptop");
    let secret = &page.split_once(r#"id="secret">"#).unwrap().1[..32];
    assert!(!member.get("/account").text().contains(secret));
    member.dav_with(secret, "GET", "missing").send().expect(404);
    member.log_in(secret).expect(403);
    member.post("/account/revoke", "name=%3Cb%3Elaptop").expect(303);
    member.dav_with(secret, "GET", "missing").send().expect(401);
}

#[test]
fn guessing_holds_up_the_guesser_and_not_the_member() {
    let (_site, _account, member) = member_with("[server]\ntrusted_proxies = [\"127.0.0.1\"]");
    let log_in = |address: &str, password: &str| {
        member
            .request("/login")
            .header("X-Forwarded-For", address)
            .form(&format!("login=u0&password={password}"))
            .send()
    };
    let statuses = in_parallel(14, |_| log_in("192.0.2.1", "guess").status);
    assert_eq!([403, 429].map(|wanted| statuses.iter().filter(|status| **status == wanted).count()), [10, 4]);
    let refused = log_in("192.0.2.1", PASSWORD);
    assert!(refused.status == 429 && refused.header("retry-after").is_some());
    log_in("192.0.2.2", PASSWORD).expect(303);
    assert!(is_in(&member));
}

#[test]
fn a_change_must_come_from_the_panel_s_own_page() {
    let (_site, _account, mut member) = member_with("");
    for target in ["/logout", "/login", "/files/delete?path=ms2", "/api/upload?path=new"] {
        let request = || member.bare_request(target).form(&format!("login=u0&password={PASSWORD}"));
        request().send().expect(403);
        for origin in ["null", "http://u0.localhost", "http://panel.localhost:1", "http://panel.localhost.test"] {
            request().header("Origin", origin).send().expect(403);
        }
        request().header("Sec-Fetch-Site", "same-site").send().expect(403);
    }
    member.bare_request("/account").header("Sec-Fetch-Site", "same-site").send().expect(403);
    member.get("/logout").expect(404);

    let page = member.get("/account");
    let policy = page.header("content-security-policy").unwrap();
    assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"), "{policy}");
    assert_has(policy, "frame-ancestors 'none'");
    let reply = member.log_in(PASSWORD);
    let cookie = reply.header("set-cookie").unwrap();
    assert!(cookie.contains("HttpOnly") && !cookie.contains("Domain"), "{cookie}");
    assert!(!is_in(&Member { cookie: format!("{0}; {0}", member.cookie), ..member.clone() }));

    for (next, wanted) in [("/account", "/account"), ("//example.org", "/files"), ("/%5Cexample.org", "/files")] {
        let reply = member.post("/login", &format!("login=U0&password={PASSWORD}&next={next}"));
        assert_eq!(reply.header("location"), Some(wanted));
    }
}

#[test]
fn a_password_follows_its_account_and_not_its_login() {
    let (site, _account, member) = member_with("");
    let can_enter = |login: &str| Member::logged_out(&site, login).log_in(PASSWORD).status == 303;
    stdout(site.command(&["backup", "saved.tar", "--account", "u0"]));
    stdout(site.command(&["account", "rename", "u0", "moved"]));
    eventually("the new login worked", || site.get("/cgi-bin/ms2/moved/p").status == 200);
    stdout(site.command(&["account", "add", "u0"]));
    assert_eq!((can_enter("moved"), can_enter("u0"), is_in(&member)), (true, false, false));

    stdout(site.command(&["account", "remove", "u0"]));
    stdout(site.command(&["restore", "saved.tar", "--account", "u0"]));
    eventually("the account was back", || site.get("/cgi-bin/ms2/u0/p").status == 200);
    assert_eq!((can_enter("u0"), is_in(&member)), (true, false));
}

#[test]
fn an_operator_is_told_when_an_invitation_cannot_be_used() {
    let warnings = |site: &Site| text(&site.command(&["account", "invite", "u0"]).stderr);
    let (site, _account, _member) = member_with("");
    assert_eq!(warnings(&site), "");
    stdout(site.command(&["account", "suspend", "u0"]));
    assert_has(&warnings(&site), "u0 is suspended");
    let (site, _account, _member) = member_with("[server]\ndomain = 'club.test'");
    assert_has(&warnings(&site), "set `server.panel_host`, such as to my.club.test");
}

#[test]
fn the_key_of_a_browser_s_drafts_follows_the_account() {
    let (site, _account, _member) = member_with("");
    let key_of = |login: &str| {
        stdout(set_password(&site, login, PASSWORD));
        let mut member = Member::logged_out(&site, login);
        eventually("the login worked", || member.log_in(PASSWORD).status == 303);
        member.get("/files").text().split("data-account=\"").nth(1).unwrap().split('"').next().unwrap().to_owned()
    };
    let key = key_of("u0");
    stdout(site.command(&["account", "rename", "u0", "moved"]));
    stdout(site.command(&["account", "add", "u0"]));
    assert_eq!(key_of("moved"), key);
    assert_ne!(key_of("u0"), key);
    stdout(site.command(&["backup", "saved.tar", "--account", "moved"]));
    stdout(site.command(&["account", "remove", "moved"]));
    stdout(site.command(&["restore", "saved.tar", "--account", "moved"]));
    assert_eq!(key_of("moved"), key);
}
