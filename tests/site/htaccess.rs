//! Who may come in: `.htaccess` files.

use std::os::unix::fs::symlink;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::support::*;

/// Everybody's password is `sesame`, in each of htpasswd's schemes.
const USERS: &str = "# members\n\
    ann:$apr1$a7lI.FKG$8GPxYsbSFQi0RjNujh/g50\n\
    bob:{SHA}CEo1Ae3vaEXy8eQZjsOiuBz1xrw=\n\
    des:o2LzVrS9aUN7g:a remark\n\
    bcrypt:$2y$05$8xcSJSZjCFi/YLxueEXwV.8uEceSO8fD/I648G.mB6oGv0Hio34BG\n\
    sha256:$5$rvGjtD6vpyTPdJyv$HWaIrNDuhP38c5p07R4k.d0EEYszZ6961E85RiUA.WC\n";
const LOGIN: &str = "AuthType Basic\nAuthName \"The club\"\nAuthUserFile /home/old/.htpasswd\nRequire valid-user\n";

fn logged_in(request: Request, credentials: impl AsRef<[u8]>) -> Reply {
    request.header("Authorization", format!("Basic {}", STANDARD.encode(credentials))).send()
}

fn club(site: &Site) -> Account {
    site.account("print( \"ran\" )")
        .with(".htpasswd", USERS)
        .with("www/club/.htaccess", LOGIN)
        .with("www/club/a.html", "secret")
}

/// The outer folder's file, the inner one's, and the statuses of `inner/a.html` for nobody, ann and bob. `|` ends a
/// line, and `AUTH` stands for the lines that name the password and group files.
const CASES: &[(&str, &str, [u16; 3])] = &[
    ("AUTH|require valid-user", "", [401, 200, 200]),
    ("AUTH", "Require user ann", [401, 200, 401]),
    ("AUTH|Require group Staff", "", [401, 401, 200]),
    ("AUTH|Require user ann|Require group staff", "", [401, 200, 200]),
    ("AUTH|Require user ann", "Require user bob", [401, 401, 200]),
    ("AUTH|Require user ann", "AuthMerging Or|Require user bob", [401, 200, 200]),
    ("AUTH|Require user ann", "AuthMerging And|Require ip 127", [401, 200, 401]),
    ("AUTH|Require valid-user", "Require all granted", [200; 3]),
    ("AUTH|Require valid-user", "Satisfy any|Allow from all", [200; 3]),
    ("AUTH|Require valid-user", "Options -Indexes|Allow from all", [401, 200, 200]),
    ("AUTH|Require valid-user|Order deny,allow|Deny from all|Allow from 127.0.0.1|Satisfy Any", "", [200; 3]),
    ("AUTH|Require valid-user|Order deny,allow|Deny from all|Allow from 192.0.2.|Satisfy any", "", [401, 200, 200]),
    ("AUTH|Require valid-user|Deny from 127.0.0.0/255.0.0.0", "", [403; 3]),
    ("AUTH|<RequireAll>|Require valid-user|Require not user bob|</RequireAll>", "", [401, 200, 401]),
    ("AUTH|<RequireAll>|Require valid-user|Require ip 192.0.2.0/24|</RequireAll>", "", [403; 3]),
    ("AUTH|<RequireAny>|Require valid-user|Require local|</RequireAny>", "", [200; 3]),
    ("AUTH|<Limit GET POST>|require valid-user|</Limit>", "", [401, 200, 200]),
    ("AUTH|<LimitExcept GET>|require valid-user|</LimitExcept>", "", [200; 3]),
    ("AUTH|<Files a.html>|Require user ann|</Files>", "Require all granted", [401, 200, 401]),
    ("AUTH|<Files b.html>|Require user ann|</Files>", "", [200; 3]),
    ("deny from all", "", [403; 3]),
    ("deny from all", "<Files \"?.ht[a-m]l\">|allow from all|</Files>", [200; 3]),
    ("order allow,deny", "", [403; 3]),
    ("order allow,deny|allow from all|deny from 192.0.2.1 \\|127.0.0.1", "", [403; 3]),
    ("order allow,deny|allow from all|deny from 127.0.0.10 12", "", [200; 3]),
    ("order deny,allow|deny from 127.0.0.1|allow from all", "", [200; 3]),
    ("Require all denied", "Allow from all", [403; 3]),
    ("<RequireAll>|Require all granted|Require not ip 127.0.0.1|</RequireAll>", "", [403; 3]),
    ("<RequireAll>|Require all granted|<RequireNone>|Require ip 10|</RequireNone>|</RequireAll>", "", [200; 3]),
    ("<FilesMatch \"(?i)\\.HTML?$\">|Require all denied|</FilesMatch>", "", [403; 3]),
    ("<Files ~ \"^(?!index)a\">|Order allow,deny|</Files>", "", [403; 3]),
    ("<Limit PUT DELETE>|deny from all|</Limit>", "", [200; 3]),
    (
        "<IfModule mod_authz_core.c>|Require all granted|</IfModule>|\
         <IfModule !mod_authz_core.c>|Deny from all|</IfModule>",
        "",
        [200; 3],
    ),
    ("<IfVersion >= 2.4>|Require all denied|</IfVersion>", "", [403; 3]),
    ("SetEnvIfNoCase User-Agent ^TESTER bad|Deny from env=bad", "", [403; 3]),
    ("BrowserMatch ^Other bad|Deny from env=bad", "", [200; 3]),
    ("SetEnvIf Request_URI \\.html$ page", "Require env page", [200; 3]),
    (
        "RewriteEngine on|RewriteCond %{TIME_YEAR} >1|RewriteCond %{REQUEST_METHOD} PUT|RewriteRule . - [F]",
        "",
        [200; 3],
    ),
    ("Order allow,deny|# a note \\|Allow from all", "", [403; 3]),
    ("SetEnvIfExpr \"true\" bad", "Deny from env=bad", [403; 3]),
    ("SetEnvIf ^User.* Tester bad", "Deny from env=bad", [403; 3]),
    ("SetEnvIfExpr \"true\" bad", "Allow from all", [200; 3]),
    ("RewriteEngine on|RewriteCond %{REQUEST_FILENAME} /www/\\d+/inner/|RewriteRule . - [F]", "", [403; 3]),
    ("RewriteEngine on|RewriteCond %{REQUEST_FILENAME} /[^/]+\\.inc$|RewriteRule . - [F]", "", [200; 3]),
    ("RedirectMatch 404 /inner/", "", [404; 3]),
    ("RewriteEngine on|RewriteRule ^inner/ - [F,L]", "", [403; 3]),
    ("RewriteEngine on|RewriteRule ^inner/ - [F]", "RewriteEngine off", [200; 3]),
    ("RewriteEngine on|RewriteRule a\\.html$ - [L]|RewriteRule . - [G]", "", [200; 3]),
    ("RewriteEngine on|RewriteCond %{HTTP_REFERER} !^$|RewriteRule \\.html$ - [F]", "", [200; 3]),
    (
        "",
        "RewriteEngine on|RewriteCond %{REMOTE_ADDR} ^10\\. [OR]|\
         RewriteCond %{HTTP_USER_AGENT} test [NC]|RewriteRule ^a - [F]",
        [403; 3],
    ),
];

fn check_cases(account: &Account, port: u16) {
    account.write(".htpasswd", USERS);
    account.write(".groups", "staff: carl bob\nothers: ann\n");
    let home = account.home.display();
    let login = format!("AuthType Basic|AuthName x|AuthUserFile {home}/.htpasswd|AuthGroupFile {home}/.groups");
    for (number, (outer, inner, wanted)) in CASES.iter().enumerate() {
        for (folder, rules) in [("", outer), ("/inner", inner)] {
            account.write(
                format!("www/{number}{folder}/.htaccess"),
                rules.replace("AUTH", &login).replace('|', "\n") + "\n",
            );
        }
        account.write(format!("www/{number}/inner/a.html"), "a");
        let request = || Request::new(port, &format!("/~u0/{number}/inner/a.html")).header("User-Agent", "Tester");
        let replies = [request().send(), logged_in(request(), "ann:sesame"), logged_in(request(), "bob:sesame")];
        assert_eq!(replies.map(|reply| reply.status), *wanted, "{outer}, then {inner}");
    }
}

#[test]
fn logins_and_denials_are_honoured() {
    let site = Site::new("");
    check_cases(&site.account(""), site.port);
}

#[test]
#[ignore = "needs Apache"]
fn apache_gives_the_same_statuses() {
    let site = Site::unserved("");
    let account = site.account("").with("www/index.html", "");
    let (_apache, port) = apache(&site, &account);
    check_cases(&account, port);
}

#[test]
fn each_scheme_takes_its_password_and_no_other() {
    let site = Site::new("[accounts.u0]\ncharset = \"koi8-r\"");
    let account = club(&site);
    let odd =
        "latin:$apr1$T5vH/Vik$4qpLx476Xt.lN1DYzSjsL1\nkoi:{SHA}tKrYVVCHS9Ymb1NRLt/525sFFOA=\nplain:sesame\nblank:\n";
    account.write(".htpasswd", format!("{USERS}{odd}"));
    let status = |credentials: &[u8]| logged_in(account.page("club/a.html"), credentials).status;
    for user in ["ann", "bob", "des", "bcrypt", "sha256"] {
        let tried = ["sesame", "sesame", "sesamE", ""].map(|password| status(format!("{user}:{password}").as_bytes()));
        assert_eq!(tried, [200, 200, 401, 401], "{user}");
    }
    assert_eq!(["latin:café".as_bytes(), b"latin:caf\xE9", "koi:чай".as_bytes()].map(status), [200; 3]);
    for wrong in ["plain:sesame", "blank:", "blank:*0", "ANN:sesame", ":", "ann", "# members:", "nobody:sesame"] {
        assert_eq!(status(wrong.as_bytes()), 401, "{wrong}");
    }
    assert_has(&account.log(), "plain cannot log in");
    assert!(!account.log().contains("sesame"));
    let demand = account.page("club/a.html").send();
    assert_eq!(demand.header("www-authenticate"), Some("Basic realm=\"The club\", charset=\"UTF-8\""));
    assert_eq!(logged_in(account.page("club/a.html"), "ann:sesame").header("cache-control"), Some("private"));
    account.write(".htpasswd", "ann:RiIVUbYxErpkc\n");
    assert_eq!(status(b"ann:sesame"), 401);
}

#[test]
fn the_files_are_read_however_they_were_saved() {
    let site = Site::new("");
    let account = club(&site).with("www/club/thé.html", "");
    let rules = "AuthType\u{a0}Basic\nAuthName “Le club”\nAuthUserFile \"/home/old/.htpasswd\"\n\
                 <files thé.html>\n\trequire user zoé # not ann\n</FILES>\n\u{1a}";
    let users = "zoé:o2LzVrS9aUN7g \nann:o2LzVrS9aUN7g\n";
    for (rules, users) in as_people_save_it(rules).into_iter().zip(as_people_save_it(users)) {
        account.write("www/club/.htaccess", &rules);
        account.write(".htpasswd", users);
        let statuses =
            ["zoé:sesame", "ann:sesame"].map(|user| logged_in(account.page("club/th%C3%A9.html"), user).status);
        assert_eq!(statuses, [200, 401], "{}{}", text(&rules), account.log());
    }
}

#[test]
fn the_old_hosts_path_finds_the_password_file_and_no_namesake() {
    let site = Site::new("");
    for (named, found, wanted) in [
        ("/home/old/.htpasswds/public_html/club/passwd", ".htpasswds/public_html/club/passwd", 200),
        ("/home2/old/public_html/.htpasswd", "www/.htpasswd", 200),
        ("/var/www/example.org/club/.htpasswd", "www/club/.htpasswd", 200),
        ("/etc/apache2/members", "members", 200),
        ("\"C:\\My sites\\private\\users.txt\"", "private/users.txt", 200),
        ("../../users", "users", 200),
        ("/home/old/admin/.htpasswd", ".htpasswd", 403),
        ("/etc/httpd/admins/.htpasswd", "www/.htpasswd", 403),
        ("/../../../ms2.toml", "x", 403),
    ] {
        let account = site.account("").with(found, USERS).with("www/club/a.html", "");
        account.write("www/club/.htaccess", LOGIN.replace("/home/old/.htpasswd", named));
        assert_eq!(logged_in(account.page("club/a.html"), "ann:sesame").status, wanted, "{named}");
    }
}

#[test]
fn there_is_no_way_round() {
    let site = Site::new("");
    let account = club(&site).with("www/club/index.html", "secret").with("www/club/deep/er/b.txt", "secret");
    let account = account.with("www/the\u{301}/.htaccess", "deny from all").with("www/the\u{301}/a.html", "secret");
    account
        .write("www/.htaccess", "<FilesMatch \"^(index.html|my.conf|e\u{301}.txt)$\">\ndeny from all\n</FilesMatch>");
    for name in ["www/index.html", "www/my.conf", "www/é.txt", "data/a.txt"] {
        account.write(name, "secret");
    }
    account.write("data/.htaccess", "deny from all");
    for (link, target) in [
        ("one", "club/a.html"),
        ("all", "club/deep"),
        ("out", "../data"),
        ("conf", "my.conf"),
        ("rules", "club/.htaccess"),
    ] {
        symlink(target, account.home.join("www").join(link)).unwrap();
    }
    let paths = "club club/ club/none club//a.html /club/a.html %63lub/a.html club%2Fa.html club/deep/er/b.txt one \
                 all/er/b.txt out/a.txt conf rules index.html ./index.html x/../club/a.html club\\a.html CLUB/a.html \
                 club/a.html/ club/a.html%00 MY.CONF th%C3%A9/a.html th%E9/a.html the%CC%81/a.html \
                 %C3%A9.txt e%CC%81.txt club/.htaccess ?";
    for path in paths.split(' ') {
        for method in ["GET", "HEAD"] {
            let status = account.page(path).method(method).header("Range", "bytes=0-").send().status;
            assert!([401, 403, 404].contains(&status), "{path}: {status}");
        }
    }
    assert_eq!(account.page("club/none").send().status, 401);
    assert_eq!(logged_in(account.page("all/er/b.txt"), "ann:sesame").text(), "secret");

    for directive in ["include file=\"club/a.html\"", "include virtual=\"/~u0/club/\"", "fsize file=\"one\""] {
        account.write("www/p.shtml", format!("<!--#{directive} -->"));
        assert_has(&account.page("p.shtml").send().text(), "an error occurred");
        let member = logged_in(account.page("p.shtml"), "ann:sesame");
        if !directive.contains("virtual") {
            assert!(["secret", "6"].contains(&&*member.text()) && member.headers("cache-control").contains(&"private"));
        }
    }
    account.write("www/club/me.shtml", "<!--#echo var=\"REMOTE_USER\" -->");
    assert_eq!(logged_in(account.page("club/me.shtml"), "bob:sesame").text(), "bob");
}

#[test]
fn a_password_file_is_never_sent() {
    let site = Site::new("");
    for name in ["club/users.txt", "users"] {
        let account = club(&site).with(&format!("www/{name}"), USERS).with("www/example.txt", USERS);
        account.write("www/club/.htaccess", LOGIN.replace(".htpasswd", &format!("www/{name}")));
        account.write("www/p.shtml", format!("<!--#include file=\"{name}\" -->"));
        assert_eq!(logged_in(account.page("club/a.html"), "ann:sesame").text(), "secret");
        assert_eq!(logged_in(account.page(name), "ann:sesame").status, 403);
        assert!(!logged_in(account.page("p.shtml"), "ann:sesame").text().contains("ann"));
        assert_eq!(account.page("example.txt").send().status, 200);
    }
}

#[test]
fn a_page_cannot_run_a_guarded_program() {
    let site = Site::new("");
    let account = site.account("print( getenv( \"REMOTE_USER\" ) )").with(".htpasswd", USERS);
    account.write("ms2/.htaccess", format!("<Files p.ms2>\n{LOGIN}</Files>"));
    account.write("www/p.shtml", "<!--#exec cgi=\"/cgi-bin/ms2/u0/%70/more\" -->");
    assert_has(&account.page("p.shtml").send().text(), "an error occurred");
    assert_eq!(logged_in(account.page("p.shtml"), "ann:sesame").text(), "ann");
}

#[test]
fn what_cannot_be_honoured_is_refused_and_named() {
    let site = Site::new("");
    for (rules, cause) in [
        ("AuthType Digest|Require valid-user", "`Basic` is the only kind"),
        ("AuthType Basic|Require valid-user", "no `AuthUserFile`"),
        ("AuthType Basic|AuthUserFile /home/old/gone|Require valid-user", "`gone` is not in the home"),
        ("AuthType Basic|AuthUserFile /.htpasswd|Require group a", "no `AuthGroupFile`"),
        ("AuthDBMUserFile /x", "`AuthDBMUserFile`"),
        ("Require ldap-group x", "cannot check `Require ldap-group x`"),
        ("Require not ip 192.0.2.1", "only inside `<RequireAll>`"),
        ("Requre valid-user", "`Requre`"),
        ("deny all", "followed by `from`"),
        ("deny from 192.0.2.300", "`192.0.2.300` is no address"),
        ("<If \"true\">|Require all denied|</If>", "`<If>`"),
        ("<Files a.html>|deny from all", "`<Files>` is never closed"),
        ("<FilesMatch \"(a)\\1\">|deny from all|</FilesMatch>", "back-reference"),
        ("RewriteEngine on|RewriteCond %{TIME_HOUR} >17|RewriteRule . - [F]", "`RewriteCond`"),
        ("{\\rtf1 deny from all}", "keep people out"),
        (&"#".repeat(2 << 20), "larger than 1 MiB"),
    ] {
        let account = club(&site).with("www/club/.htaccess", rules.replace('|', "\n")).with("www/open.html", "");
        account.write("www/club/inner/.htaccess", "");
        assert_eq!(logged_in(account.page("club/a.html"), "ann:sesame").status, 403, "{cause}");
        assert_eq!(account.page("open.html").send().status, 200);
        assert_has(&account.log(), cause);
        assert_has(&complaint(site.command(&["check", account.home.to_str().unwrap()])), cause);
    }
    let account = site.account("").with("www/a.html", "");
    symlink("nowhere", account.home.join("www/.htaccess")).unwrap();
    assert_eq!(account.page("a.html").send().status, 403);
}

#[test]
fn check_names_what_is_ignored() {
    let site = Site::new("");
    let account = club(&site);
    let check = || stdout(site.command(&["check", account.home.to_str().unwrap()]));
    assert_has(&check(), "0 errors, 0 warnings");
    account.write(
        "www/.htaccess",
        "ErrorDocument 404 /no.html\nphp_flag x on\nRewriteEngine on\nRewriteRule ^a b [R=301,L]\n\
         <IfModule mod_expires.c>\nExpiresActive on\n</IfModule>\n",
    );
    account.write("www/old/htaccess.txt", "deny from all");
    account.write(".htpasswd", "ann:sesame\n");
    for name in ["www/a", "www/config.PHP", "www/club/guarded.php"] {
        account.write(name, "");
    }
    assert_eq!(account.page("a").send().status, 200);
    let report = check();
    for wanted in [
        "`ErrorDocument`",
        "`php_flag`",
        "`RewriteRule`",
        "`ExpiresActive`",
        "htaccess.txt guards nothing",
        "cannot log in",
    ] {
        assert_has(&report, wanted);
    }
    assert_has(&report, "config.PHP is not run");
    assert!(!report.contains("sesame") && !report.contains("guarded.php"), "{report}");
}

#[test]
fn an_edit_counts_at_once_and_a_long_ban_list_works() {
    let site = Site::new("");
    let bans: String =
        (0..20_000).map(|number| format!("deny from 10.{}.{}.1\n", number / 256, number % 256)).collect();
    let account = site.account("").with("www/a", "").with("www/.htaccess", format!("{bans}deny from 127.0.0.2"));
    // Only a file that has been left alone for two seconds is cached.
    std::thread::sleep(std::time::Duration::from_millis(3_100));
    let open = account.page("a").send();
    assert_eq!((open.status, open.header("cache-control")), (200, None));
    account.write("www/.htaccess", format!("{bans}deny from 127.0.0.1"));
    assert_eq!(account.page("a").send().status, 403);
}

#[test]
fn programs_are_guarded_by_the_file_beside_them() {
    let site = Site::new("");
    let program = "print( getenv( \"REMOTE_USER\" ) )";
    let account =
        site.account(program).with(".htpasswd", USERS).with("ms2/index.MS2", program).with("ms2/open.ms2", program);
    symlink("p.ms2", account.home.join("ms2/link.ms2")).unwrap();
    account.write(
        "ms2/.htaccess",
        format!("<FilesMatch \"^(p.ms2|index)$\">\n<Limit GET>\n{LOGIN}</Limit>\n</FilesMatch>"),
    );
    for rest in ["p", "/p", "%70/more", "link", ""] {
        for method in ["GET", "POST", "OTHER"] {
            assert_eq!(account.request(rest).method(method).send().status, 401, "{method} {rest}");
        }
        assert_eq!(logged_in(account.request(rest), "ann:sesame").text(), "ann");
    }
    assert_eq!(logged_in(account.request("open"), "ann:unchecked").text(), "0");
    let mut gateway = site.ms2();
    gateway.env("GATEWAY_INTERFACE", "CGI/1.1").env("MS2_ROOT", site.root()).env("PATH_INFO", "/u0/p");
    assert_has(&stdout(gateway.output().unwrap()), "Status: 401");
}

fn report(site: &Site, account: &Account) -> String {
    text(&site.command(&["check", account.home.to_str().unwrap()]).stdout)
}

#[test]
fn a_password_file_is_known_whatever_it_starts_with() {
    let site = Site::new("");
    let (comments, digest) = ("# a remark\n".repeat(3_000), "bob:The club:0123456789abcdef0123456789abcdef\n");
    for (rules, name, list) in [
        (LOGIN.into(), "list.txt", format!("a:one word\nb:two words\nc:three words\n{USERS}")),
        (LOGIN.into(), "list.txt", "bob:plain\n".into()),
        (LOGIN.into(), "list.inc", format!("{comments}{USERS}")),
        (LOGIN.into(), "list.html", USERS.into()),
        (LOGIN.replace("Basic", "Digest"), "list", digest.into()),
        (LOGIN.replace("AuthUserFile", "AuthDigestFile"), "list", digest.into()),
        (format!("<If \"true\">\n{LOGIN}"), "list", USERS.into()),
    ] {
        let account = site.account("").with(&format!("www/{name}"), &list).with("www/other.txt", &list);
        account.write("www/club/.htaccess", rules.replace(".htpasswd", &format!("public_html/{name}")));
        account.write("www/p.shtml", format!("<!--#include file=\"{name}\" -->"));
        assert_eq!([name, "other.txt"].map(|name| account.page(name).send().status), [403, 200], "{rules}");
        assert_has(&account.page("p.shtml").send().text(), "an error occurred");
    }
}

#[test]
fn a_denial_fits_the_address_that_was_asked_for() {
    let site = Site::new("");
    for rules in [
        "RewriteEngine on\nRewriteCond %{REQUEST_URI} ^/cgi-bin/ms2/LOGIN/Stats\nRewriteRule .* - [F]",
        "RedirectMatch 403 /cgi-bin/ms2/LOGIN/Stats",
        "SetEnvIf Request_URI ^/cgi-bin/ms2/LOGIN/Stats no\nDeny from env=no",
        "<Files Stats.Ms2>\nDeny from all\n</Files>",
    ] {
        let account = site.account("").with("ms2/Stats.Ms2", "");
        account.write("ms2/.htaccess", rules.replace("LOGIN", &account.login));
        assert_eq!(["Stats", "/%53tats/x", "p"].map(|rest| account.get(rest).status), [403, 403, 200], "{rules}");
    }
    for rules in ["RedirectMatch 403 /sub/?$", "SetEnvIf Request_URI /sub/$ no\nDeny from env=no"] {
        let account = site.account("").with("www/sub/index.html", "").with("www/.htaccess", rules);
        assert_eq!(["sub/", "sub/index.html"].map(|rest| account.page(rest).send().status), [403, 200], "{rules}");
    }
    for (rules, wanted) in [
        ("RewriteEngine on\nRewriteCond %{REQUEST_METHOD} ^HEAD\nRewriteRule . - [F]", [200, 403]),
        ("<LimitExcept GET>\nDeny from all\n</LimitExcept>", [200, 200]),
    ] {
        let account = site.account("").with("www/a", "").with("www/.htaccess", rules);
        assert_eq!(["GET", "HEAD"].map(|method| account.page("a").method(method).send().status), wanted, "{rules}");
    }
}

#[test]
fn a_redirect_that_sorts_visitors_refuses_those_whom_it_would_send_away() {
    let site = Site::new("");
    for (condition, wanted) in [
        (r"%{REMOTE_ADDR} !^192\.0\.2\.", 403),
        (r"%{REMOTE_ADDR} !^127\.", 200),
        ("%{HTTP_COOKIE} !member=1", 403),
        ("%{HTTP:Cookie} !lang=", 200),
        ("%{HTTP_COOKIE} lang=fr", 200),
        ("%{HTTPS} off", 200),
    ] {
        let rules = format!("RewriteEngine on\nRewriteCond {condition}\nRewriteRule .* /sorry.html [R,L]");
        let account = site.account("").with("www/a", "").with("www/.htaccess", rules);
        assert_eq!(account.page("a").header("Cookie", "lang=fr").send().status, wanted, "{condition}");
        assert_eq!(report(&site, &account).contains("get 403"), condition.contains('!'), "{condition}");
    }
}

#[test]
fn options_switch_includes_off() {
    let site = Site::new("");
    let book = "<!--#include virtual=\"/db.inc\" --><!--#exec cgi=\"/cgi-bin/ms2/LOGIN/p\" -->";
    for (options, wanted) in [
        ("-Indexes +Includes", "dbran"),
        ("+IncludesNOEXEC", "db[an error occurred while processing this directive]"),
        ("-Includes -ExecCGI", book),
        ("None", book),
    ] {
        let account = site.account("print( \"ran\" )").with("www/db.inc", "db");
        account.write("www/guests/book.html", book.replace("LOGIN", &account.login));
        account.write("www/guests/.htaccess", format!("Options {options}"));
        account.write("www/p.shtml", "<!--#include file=\"guests/book.html\" -->");
        for page in ["guests/book.html", "p.shtml"] {
            assert_eq!(account.page(page).send().text(), wanted.replace("LOGIN", &account.login), "{options}");
        }
    }
}

#[test]
fn source_and_passwords_among_the_pages_are_named_and_never_included() {
    let site = Site::new("");
    let exposed = [
        ("cgi-bin/gb", "#!/usr/bin/perl\n"),
        ("db.inc", "<?php $password = 1;"),
        ("c.php.bak", ""),
        ("lib.pm", "1;"),
        ("old.html", "<p><?PHP echo 1 ?>"),
        ("x.ms2", "print( 1 )"),
        ("nav.php", "<? echo 1 ?>"),
        ("c.cgi", "#!/bin/sh"),
        ("_vti_pvt/service.pwd", USERS),
    ];
    let account = site.account("").with("www/plain.php", "<hr>").with("www/index.pl.html", "").with("list", USERS);
    exposed.iter().for_each(|(name, contents)| account.write(format!("www/{name}"), contents));
    account.write("www/club/.htaccess", LOGIN.replace("/home/old/.htpasswd", "/etc/httpd/list"));
    let report = report(&site, &account);
    exposed.iter().for_each(|(name, _)| assert_has(&report, &format!("www/{name} ")));
    assert_has(&report, "list is taken for it");
    assert!(!report.contains("index.pl.html"), "{report}");
    for (name, wanted) in [("nav.php", "[an error"), ("c.cgi", "[an error"), ("plain.php", "<hr>")] {
        account.write("www/p.shtml", format!("<!--#include virtual=\"{name}\" -->"));
        assert!(account.page("p.shtml").send().text().starts_with(wanted), "{name}");
    }
    assert_has(&account.log(), "\"nav.php\" is a program");
}
