//! Sessions, tokens and throttles.

use crate::support::*;

const PROGRAM: &str = r#"if form( "renew" )
   sessionrenew( num( form( "renew" ) ) )
endif
if form( "set" )
   session( "v", form( "set" ) )
endif
if form( "end" )
   sessionend()
endif
print( session( "v" ) )"#;
const FORM: &str = r#"print( csrfcheck(), " ", csrftoken() )"#;
const THROTTLE: &str = r#"print( throttle( form( "k" ), num( form( "times" ) ), num( form( "seconds" ) ) ) )"#;

/// It keeps one cookie.
#[derive(Clone, Default)]
struct Visitor(String);

impl Visitor {
    fn send(&mut self, request: Request) -> Reply {
        let reply = request.header("Cookie", &self.0).send();
        if let Some(cookie) = reply.headers("set-cookie").last() {
            self.0 = cookie.split(';').next().unwrap().into();
        }
        reply
    }

    fn get(&mut self, account: &Account, rest: &str) -> String {
        self.send(account.request(rest)).text()
    }

    fn storing(account: &Account, value: &str) -> Self {
        let mut visitor = Self::default();
        assert_eq!(visitor.get(account, &format!("p?set={value}")), value);
        visitor
    }
}

fn export(site: &Site, account: &Account) -> String {
    stdout(site.command(&["dbm", "export", &account.login, ".ms2-sessions"]))
}

fn records(site: &Site, account: &Account) -> usize {
    export(site, account).lines().last().unwrap().strip_prefix("end ").unwrap().parse().unwrap()
}

/// What must hold whichever store has the records.
fn suite(settings: &str) {
    let mut site = Site::new(&format!("{settings}[accounts.small.limits]\ndisk_mb = 1\n"));
    keeps_visitors_and_accounts_apart(&site);
    keeps_types_and_bytes(&site);
    renewing_and_ending_void_the_old_cookie(&site);
    counts_every_step_of_one_visitor(&site);
    throttles_exactly(&site);
    stops_at_the_quota(&site);
    outlives_a_kill_and_is_swept(&mut site);
}

fn keeps_visitors_and_accounts_apart(site: &Site) {
    let (account, other) = (site.account(PROGRAM), site.account(PROGRAM));
    let (mut ann, mut bob) = (Visitor::storing(&account, "ann"), Visitor::storing(&account, "bob"));
    assert_eq!([ann.get(&account, "p"), bob.get(&account, "p"), account.get("p").text()], ["ann", "bob", "0"]);
    other.write(".ms2-sessions.pag", account.read(".ms2-sessions.pag"));
    assert_eq!(ann.get(&other, "p"), "0");
    assert_eq!(Visitor(format!("{}; {}", ann.0, bob.0)).get(&account, "p"), "0");
    assert!(!export(site, &account).contains(ann.0.split_once('=').unwrap().1));
    for made_up in ["a".repeat(64), "é".repeat(32), "0".into(), String::new()] {
        let mut visitor = Visitor(format!("ms2session={made_up}"));
        let mut planter = visitor.clone();
        assert_eq!([visitor.get(&account, "p?set=x"), planter.get(&account, "p")], ["x", "0"]);
    }
}

fn keeps_types_and_bytes(site: &Site) {
    let values = r#"session( 1, 0.1 )
session( "s", chr( 0, 255 ) )
session( "e", "" )
session( "gone", 1 )
session( "gone", 0 )"#;
    let account = site
        .account(r#"print( session( 1 ) + 1, base64( session( "s" ) ), "[", session( "e" ), "]", session( "gone" ) )"#)
        .with("ms2/set.ms2", values)
        .with("ms2/large.ms2", r#"session( "s", repeat( "x", 300000 ) )"#);
    let mut visitor = Visitor::default();
    visitor.get(&account, "set");
    assert_has(&visitor.send(account.request("large")).expect(500), "256 KiB");
    assert_eq!(visitor.get(&account, "p"), "1.1AP8=[]0");
}

fn renewing_and_ending_void_the_old_cookie(site: &Site) {
    let account = site.account(PROGRAM);
    let mut visitor = Visitor::storing(&account, "ann");
    let mut before = visitor.clone();
    assert_has(visitor.send(account.request("p?renew=3600")).header("set-cookie").unwrap(), "Max-Age=");
    assert_eq!([visitor.get(&account, "p"), before.get(&account, "p")], ["ann", "0"]);
    before = visitor.clone();
    assert_has(visitor.send(account.request("p?end=1")).header("set-cookie").unwrap(), "Max-Age=0");
    assert_eq!((before.get(&account, "p"), records(site, &account)), ("0".into(), 0));
}

fn counts_every_step_of_one_visitor(site: &Site) {
    let account = site.account("n = session( \"n\" ) + 1\nsleep( 0.002 )\nsession( \"n\", n )\nprint( n )");
    let mut visitor = Visitor::default();
    visitor.get(&account, "p");
    in_parallel(6, |_| (0..5).for_each(|_| drop(visitor.clone().get(&account, "p"))));
    assert_eq!(visitor.get(&account, "p"), "32");
}

fn throttles_exactly(site: &Site) {
    let account = site.account(THROTTLE);
    let ask = |query: &str| account.get(&format!("p?{query}")).text();
    let answers = in_parallel(8, |_| [(); 4].map(|()| ask("k=a&times=10&seconds=3600")).concat()).concat();
    assert_eq!((answers.matches('1').count(), answers.len()), (10, 32));
    let others = ["k=b&times=1&seconds=3600", "k=a&times=1&seconds=60", "k=c&times=0&seconds=60"];
    assert_eq!(others.map(ask), ["1", "1", "0"]);
    assert_eq!(site.account(THROTTLE).get("p?k=a&times=1&seconds=3600").text(), "1");
    assert_eq!(ask("k=d&times=1&seconds=0.2"), "1");
    eventually("the throttle opened again", || ask("k=d&times=1&seconds=0.2") == "1");
    assert_has(&account.get("p?k=a&times=1").expect(500), "more than 0");
}

fn stops_at_the_quota(site: &Site) {
    let small = site.named_account("small").with("ms2/p.ms2", r#"session( "v", repeat( "x", 200000 ) )"#);
    let refusal = (0..8).map(|_| small.get("p")).find(|reply| reply.status != 200).unwrap();
    assert_has(&refusal.expect(507), "limits.disk_mb");
}

fn outlives_a_kill_and_is_swept(site: &mut Site) {
    let mut account = site.account(PROGRAM);
    let (mut lasting, mut brief) = (Visitor::storing(&account, "ann"), Visitor::storing(&account, "bob"));
    brief.get(&account, "p?renew=0.05");
    // Each use would prolong it.
    std::thread::sleep(std::time::Duration::from_millis(100));
    assert_eq!((brief.get(&account, "p"), records(site, &account)), ("0".into(), 2));
    site.kill();
    site.start();
    account.port = site.port;
    eventually("the expired session was deleted", || records(site, &account) == 1);
    assert_eq!(lasting.get(&account, "p"), "ann");
}

#[test]
fn the_suite_passes_on_the_local_store() {
    suite("");
}

#[test]
#[ignore = "needs MariaDB"]
fn the_suite_passes_on_mysql() {
    let server = MariaDb::new();
    suite(&server.as_dbm_store());
}

#[test]
#[ignore = "needs MariaDB"]
fn two_nodes_share_sessions_and_throttles_and_fail_closed() {
    let (mut database, shared) = (MariaDb::new(), Site::unserved(""));
    let account = shared.account(PROGRAM).with("ms2/t.ms2", THROTTLE).with("ms2/f.ms2", FORM);
    let settings = format!("[server]\nhomes = {:?}\n{}", shared.path("homes"), database.as_dbm_store());
    let nodes = [(); 2].map(|()| Site::new(&settings));
    let at = |node: usize, rest: &str| nodes[node % 2].request(&format!("/cgi-bin/ms2/{}/{rest}", account.login));
    let mut visitor = Visitor::default();
    let token = visitor.send(at(0, "f")).text().split_off(2);
    assert_eq!(visitor.send(at(1, &format!("f?csrf={token}"))).text(), format!("1 {token}"));
    visitor.send(at(0, "p?set=ann"));
    assert_eq!(visitor.send(at(1, "p")).text(), "ann");
    let throttled = "t?k=a&times=10&seconds=3600";
    let answers = in_parallel(8, |node| [(); 4].map(|()| at(node, throttled).send().text()).concat()).concat();
    assert_eq!(answers.matches('1').count(), 10);
    database.kill();
    assert_has(&visitor.send(at(0, "p")).expect(500), "cannot be used");
    assert_has(&at(1, throttled).send().expect(500), "cannot be used");
}

#[test]
fn a_visitor_who_stores_nothing_costs_nothing() {
    let site = Site::new("");
    let account = site.account("print( session( 1 ), session( 1, 0 ), csrfcheck(), sessionend() )");
    let reply = account.get("p");
    assert_eq!((reply.text(), reply.header("set-cookie")), ("0100".into(), None));
    assert_eq!(files_in(&account.home).len(), 1);
    account.write("ms2/p.ms2", FORM);
    assert!(account.get("p").header("set-cookie").is_some());
    assert_eq!(records(&site, &account), 0);
}

#[test]
fn use_keeps_a_session_alive_and_the_setting_ends_it() {
    let mut site = Site::new("[limits]\nsession_seconds = 3600");
    let mut account = site.account(PROGRAM);
    let mut visitor = Visitor::storing(&account, "ann");
    let first = export(&site, &account);
    visitor.get(&account, "p");
    assert_eq!(export(&site, &account), first, "a use that gains little time wrote the record");
    let mut restart = |seconds: &str, account: &mut Account| {
        site.kill();
        write(&site.path("ms2.toml"), format!("[limits]\nsession_seconds = {seconds}"));
        site.start();
        account.port = site.port;
    };
    restart("0.05", &mut account);
    let mut brief = Visitor::default();
    brief.get(&account, "p?set=bob");
    std::thread::sleep(std::time::Duration::from_millis(100));
    assert_eq!(brief.get(&account, "p"), "0");
    restart("7200", &mut account);
    eventually("the sweep ended", || records(&site, &account) == 1);
    assert_eq!(visitor.get(&account, "p"), "ann");
    assert_ne!(export(&site, &account), first);
}

#[test]
fn a_form_token_fits_only_its_own_visitor() {
    let site = Site::new("");
    let account = site.account(PROGRAM).with("ms2/f.ms2", FORM);
    let (mut ann, mut eve) = (Visitor::default(), Visitor::default());
    let (token, eves) = (ann.get(&account, "f").split_off(2), eve.get(&account, "f").split_off(2));
    let fits = |visitor: &Visitor, body: &str| visitor.clone().send(account.request("f").form(body)).text().remove(0);
    let right = format!("csrf={token}");
    for wrong in ["", "csrf=", "csrf=0", &format!("csrf={eves}"), &right[..20], &format!("{right}0")] {
        assert_eq!([fits(&ann, wrong), fits(&Visitor::default(), wrong)], ['0'; 2], "{wrong}");
    }
    assert_eq!([fits(&ann, &right), fits(&eve, &right), fits(&Visitor::default(), &right)], ['1', '0', '0']);
    assert!(ann.send(account.request("f").header("X-CSRF-Token", &token)).text().starts_with('1'));
    ann.get(&account, "p?set=ann");
    assert_eq!(fits(&ann, &right), '1');
    ann.get(&account, "p?renew=60");
    assert_eq!(fits(&ann, &right), '0');
}

#[test]
fn the_cookie_is_guarded_and_the_page_is_not_for_caches() {
    let site = Site::new("");
    let account = site.account(PROGRAM).with("ms2/index.ms2", FORM);
    let reply = account.get("p?set=x");
    assert_has(reply.header("set-cookie").unwrap(), "; HttpOnly; SameSite=Lax; Path=/cgi-bin/ms2/u0/");
    assert_eq!(reply.headers("cache-control"), ["private, no-cache"]);
    assert_eq!(site.get("/cgi-bin/ms2/u0").header("location"), Some("/cgi-bin/ms2/u0/"));
    let own = site.run("header( \"Cache-Control\", \"no-store\" )\nsession( 1 )");
    assert_eq!(own.headers("cache-control"), ["no-store"]);
    assert_has(&site.run("flush()\nsession( 1, 1 )").text(), "cookie cannot be set");

    let (site, client) = SelfSigned::site("[server]\ndomain = 'club.test'");
    site.account(PROGRAM);
    let reply = client.get("u0.club.test", "/cgi-bin/ms2/u0/p?set=x");
    let cookie = reply.header("set-cookie").unwrap();
    assert!(cookie.starts_with("__Host-ms2session=") && cookie.ends_with("; Secure; Path=/"), "{cookie}");
}

#[test]
fn a_run_that_outlasts_the_logout_cannot_bring_the_session_back() {
    let site = Site::new("");
    let slow = "session( \"v\" )\nflush()\nwhile not exists( \"go\" )\nsleep( 0.01 )\nendwhile\n\
                count( \"stored\", \"n\", 10 + session( \"v\", \"back\" ) )";
    let account = site.account(PROGRAM).with("ms2/slow.ms2", slow);
    let mut visitor = Visitor::storing(&account, "ann");
    let _open = account.request("slow").header("Cookie", &visitor.0).stall();
    visitor.clone().get(&account, "p?end=1");
    account.write("go", "");
    eventually("the slow run ended", || {
        std::fs::read_to_string(account.home.join("stored")).is_ok_and(|stored| stored.contains("10"))
    });
    assert_eq!(visitor.get(&account, "p"), "0");
}

#[test]
fn a_backup_keeps_sessions_and_deleting_the_markers_ends_them() {
    let (site, other) = (Site::new(""), Site::new(""));
    let mut account = site.account(PROGRAM);
    let mut visitor = Visitor::storing(&account, "ann");
    let archive = site.path("../a.tar").display().to_string();
    stdout(site.command(&["backup", &archive, "--account", "u0"]));
    for marker in [".ms2-sessions.pag", ".ms2-sessions.dir"] {
        std::fs::remove_file(account.home.join(marker)).unwrap();
    }
    assert_eq!(visitor.get(&account, "p"), "0");
    stdout(other.command(&["restore", &archive, "--account", "u0"]));
    account.port = other.port;
    assert_eq!(visitor.get(&account, "p"), "ann");
}

#[test]
fn the_demo_needs_its_token_and_limits_guesses() {
    let site = Site::demo();
    let page = || site.request("/cgi-bin/ms2/demo/members");
    let submit = |visitor: &mut Visitor, fields: &str| {
        let form = visitor.send(page()).text();
        let token = &form.split_once("name=\"csrf\" value=\"").unwrap().1[..32];
        visitor.send(page().form(&format!("csrf={token}&{fields}"))).status
    };
    // Every page ends with its own source.
    let is_in = |visitor: &mut Visitor| visitor.send(page()).text().contains("logged in as ann");
    let (mut ann, join) = (Visitor::default(), "name=ann&password=long+enough&action=join");
    assert_has(&ann.send(page().form(join)).text(), "role=\"alert\">That form was too old");
    let mut before = ann.clone();
    assert_eq!((submit(&mut ann, join), is_in(&mut ann), is_in(&mut before)), (303, true, false));
    ann.send(page().form("action=leave"));
    assert!(is_in(&mut ann));
    assert_eq!((submit(&mut ann, "action=leave"), is_in(&mut ann)), (303, false));
    assert_eq!([(); 9].map(|()| submit(&mut ann, "name=ann&password=wrong")), [200; 9]);
    assert_eq!((submit(&mut ann, "name=ann&password=long+enough"), is_in(&mut ann)), (429, false));
}
