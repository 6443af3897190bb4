//! The files in `deploy/`, run by their own tools with only addresses and paths changed.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use rustix::process::Signal;

use crate::support::*;

fn adapted(file: &str, changes: &[(&str, String)]) -> String {
    let original = std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("deploy").join(file)).unwrap();
    changes
        .iter()
        .fold(original, |text, (old, new)| {
            assert_has(&text, old);
            text.replace(old, new)
        })
        // A test listens on loopback alone.
        .replace("listen [::]", "# listen [::]")
}

fn nginx(folder: &Path, site: &str, port: u16) -> Daemon {
    let temporary: String =
        ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path {kind};")).concat();
    write(
        &folder.join("nginx.conf"),
        format!("daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {temporary}\n{site} }}"),
    );
    Daemon::start(
        Command::new("/usr/sbin/nginx").arg("-p").arg(folder).args(["-e", "stderr", "-c", "nginx.conf"]),
        port,
        Signal::TERM,
    )
}

#[test]
fn as_a_cgi_program_it_ignores_its_arguments_and_its_environment() {
    let site = Site::unserved("");
    site.account(
        "status( 201 )\nprint( form( \"a\" ), varget( \"arg\", 2 ), getenv( \"MS2_ROOT\" ), getenv( \
            \"REMOTE_ADDR\" ), decode() )",
    );
    let run = |body: &str, path: &str| {
        let variables = [
            ("GATEWAY_INTERFACE", "CGI/1.1"),
            ("MS2_ROOT", "site"),
            ("REQUEST_METHOD", "POST"),
            ("PATH_INFO", path),
            ("CONTENT_LENGTH", "3"),
            ("CONTENT_TYPE", "application/x-www-form-urlencoded"),
            ("REMOTE_ADDR", "192.0.2.1"),
            ("HTTP_AUTHORIZATION", "Basic YTpi"),
        ];
        let mut child =
            site.ms2().arg("--help").envs(variables).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let _ = child.stdin.take().unwrap().write_all(body.as_bytes());
        stdout(child.wait_with_output().unwrap())
    };
    assert_eq!(
        run("a=bEXTRA", "/u0/p/%41 é"),
        "Status: 201 Created\r\ncontent-type: text/html; charset=utf-8\r\n\r\nb%41 é0192.0.2.1a:b"
    );
    assert!(run("a", "/u0/p").starts_with("Status: 400"));
    assert!(run("a=b", "/../u0/p").starts_with("Status: 404"));
}

#[test]
#[ignore = "needs Apache, and root"]
fn apache_runs_it_with_basic_authentication() {
    let (site, port) = (Site::unserved(""), free_port());
    let mut account = site.account(
        "if decode() != \"a:b\"\ngetauth( \"Club\" )\nexit\nendif\nsetcookie( \"c\", 1 )\n\
         print( dbmstore( dbmopen( \"d\" ), 1, 1, 0 ), varget( \"arg\", 2 ) )\ninclude( form( \"f-file\" ) )",
    );
    account.port = port;
    let folder = site.root().parent().unwrap().to_owned();
    std::fs::copy(env!("CARGO_BIN_EXE_ms2"), folder.join("ms2")).unwrap();
    stdout(Command::new("chown").args(["-R", "www-data"]).arg(&folder).output().unwrap());
    let modules = ["mpm_prefork", "authz_core", "alias", "cgi", "env", "include"]
        .map(|name| format!("LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n"));
    let ours = adapted(
        "apache.conf",
        &[("/usr/local/bin", folder.display().to_string()), ("/var/lib/ms2", site.root().display().to_string())],
    );
    let base = format!(
        "Listen 127.0.0.1:{port}\nServerName localhost\nUser www-data\nGroup www-data\nPidFile pid\nErrorLog log\n\
         DefaultRuntimeDir .\n"
    );
    write(&folder.join("pages/p.shtml"), format!("<!--#exec cgi=\"/cgi-bin/ms2/{}/count\" -->", account.login));
    account.write("ms2/count.ms2", "print( \"from \", getenv( \"DOCUMENT_NAME\" ) )");
    let pages = "DocumentRoot pages\n<Files *.shtml>\nOptions +Includes\nSetOutputFilter INCLUDES\n</Files>\n";
    write(&folder.join("httpd.conf"), format!("{}{base}{pages}{ours}", modules.concat()));
    let _apache = Daemon::start(
        Command::new("/usr/sbin/apache2").arg("-d").arg(&folder).args(["-f", "httpd.conf", "-DNO_DETACH"]),
        port,
        Signal::TERM,
    );

    let refused = account.get("p");
    assert_eq!(
        (refused.status, refused.header("www-authenticate")),
        (401, Some("Basic realm=\"Club\", charset=\"UTF-8\""))
    );
    let admitted = || {
        account
            .request("p/x%20y")
            .header("Authorization", "Basic YTpi")
            .upload(multipart(&[("name=f; filename=f", b"!")]))
            .send()
    };
    let mut pages = in_parallel(4, |_| admitted().text());
    pages.sort();
    assert_eq!(pages, ["0x y!", "0x y!", "0x y!", "1x y!"]);
    assert_eq!(admitted().headers("set-cookie").len(), 2);
    account.get("absent").expect(404);
    assert_eq!(Request::new(port, "/p.shtml").send().text(), "from p.shtml");
}

#[test]
#[ignore = "needs nginx and curl"]
fn nginx_ends_tls_in_front() {
    let (site, certificate, port) =
        (Site::new("[server]\ntrusted_proxies = [\"127.0.0.1\"]"), Certificate::issue(), free_port());
    site.account("print( getenv( \"HTTPS\" ), getenv( \"REMOTE_ADDR\" ) )");
    let changes = [
        ("127.0.0.1:8080", format!("127.0.0.1:{}", site.port)),
        ("listen 80;", format!("listen 127.0.0.1:{};", free_port())),
        ("listen 443", format!("listen 127.0.0.1:{port}")),
        ("/etc/ssl/ms2/", certificate.path("").display().to_string()),
    ];
    let _nginx = nginx(&site.path("nginx"), &adapted("nginx.conf", &changes), port);
    let mut curl = Command::new("curl");
    curl.args(["-sS", "--noproxy", "*", "-H", "X-Forwarded-For: 192.0.2.1", "--cacert"])
        .arg(certificate.path("ca.pem"));
    assert_eq!(stdout(curl.arg(format!("https://127.0.0.1:{port}/cgi-bin/ms2/u0/p")).output().unwrap()), "on127.0.0.1");
}

#[test]
#[ignore = "needs nginx and MariaDB"]
fn a_cluster_loses_nothing_when_a_node_is_killed_under_load() {
    let (database, shared, port) = (MariaDb::new(), Site::unserved(""), free_port());
    let program = "n = count( \"c\", \"n\", 1 )\nf = open( \"total\", \"r+\" )\nwhile not lockf( f )\n\
            sleep( 0.001 )\nendwhile\n\
                   total = num( read( f ) ) + 1\nrewind( f )\nwrite( f, total )\nclose( f )\n\
                   print( n, \" \", total, \" \", dbmstore( dbmopen( \"d\" ), n, 1, 0 ) )";
    let mut account = shared.account(program).with("total", "0");
    account.port = port;
    let changes = [
        ("/srv/homes", shared.path("homes").display().to_string()),
        ("10.0.0.10", "127.0.0.1".into()),
        ("ms2:change-me@10.0.0.20:3306/ms2", format!("app:secret@127.0.0.1:{}/shop", database.port)),
    ];
    let [survivor, mut victim] = [(); 2].map(|()| Site::new(&adapted("cluster/ms2.toml", &changes)));
    let local = |port: u16| format!("127.0.0.1:{port}");
    let changes = [
        ("10.0.0.11:8080", local(survivor.port)),
        ("10.0.0.12:8080", local(victim.port)),
        ("listen 80", format!("listen {}", local(port))),
    ];
    let _nginx = nginx(&shared.path("nginx"), &adapted("cluster/nginx.conf", &changes), port);

    let (answers, failures, finished) = (Mutex::new(Vec::new()), AtomicUsize::new(0), AtomicBool::new(false));
    let is_gone = AtomicBool::new(false);
    let post = || {
        let (mut raw, was_gone) = (Vec::new(), is_gone.load(SeqCst));
        let _ = account.request("p").form("").open().read_to_end(&mut raw);
        match Reply::read(raw.as_slice()) {
            reply if reply.status == 200 => answers.lock().unwrap().push(reply.text()),
            _ => {
                assert!(!was_gone, "a request failed that began when the node was gone");
                failures.fetch_add(1, SeqCst);
            }
        }
    };
    std::thread::scope(|scope| {
        (0..8)
            .for_each(|_| drop(scope.spawn(|| (0..2_000).take_while(|_| !finished.load(SeqCst)).for_each(|_| post()))));
        eventually("load built up", || answers.lock().unwrap().len() > 200);
        victim.kill();
        is_gone.store(true, SeqCst);
        eventually("the survivor carried on", || answers.lock().unwrap().len() > 500);
        finished.store(true, SeqCst);
    });
    let answers = answers.into_inner().unwrap();
    let column =
        |index: usize| answers.iter().map(|answer| answer.split(' ').nth(index).unwrap()).collect::<BTreeSet<_>>();
    assert_eq!([column(0).len(), column(1).len()], [answers.len(); 2]);
    assert_eq!(column(2), ["1"].into());
    let export = stdout(survivor.command(&["dbm", "export", "u0", "d"]));
    assert!(column(0).iter().all(|key| export.contains(&format!("\n{key}\t1\n"))));
}

#[test]
#[ignore = "needs systemd-analyze"]
fn the_systemd_unit_is_valid() {
    let folder = tempfile::tempdir().unwrap();
    write(
        &folder.path().join("ms2.service"),
        adapted("ms2.service", &[("/usr/local/bin/ms2", env!("CARGO_BIN_EXE_ms2").into())]),
    );
    let verdict = Command::new("systemd-analyze")
        .args(["verify", "--man=no"])
        .arg(folder.path().join("ms2.service"))
        .output()
        .unwrap();
    assert_eq!((verdict.status.success(), text(&verdict.stderr).contains("ms2.service")), (true, false), "{verdict:?}");
}

/// The shipped file without TLS, beside a stock site that is the default for the same port.
fn proxy_for(site: &Site, file: &str, port: u16) -> Daemon {
    let text = adapted(file, &[]).replace("listen 443 ssl", "listen PORT");
    let text = text.replace(
        "listen 80;",
        &if text.contains("PORT") { format!("listen 127.0.0.1:{};", free_port()) } else { "listen PORT;".into() },
    );
    let text = format!("server {{ listen PORT default_server; server_name _; return 418; }}\n{text}");
    let text = text.replace("PORT", &format!("127.0.0.1:{port}")).replace("    ssl_", "    # ssl_");
    let upstream = regex::Regex::new(r"[\d.]+:8080").unwrap();
    nginx(&site.path("nginx"), &upstream.replace_all(&text, format!("127.0.0.1:{}", site.port)), port)
}

#[test]
#[ignore = "needs nginx"]
fn the_shipped_proxies_pass_what_ms2_allows_and_outlive_any_script() {
    for file in ["nginx.conf", "cluster/nginx.conf"] {
        let (site, port) = (Site::new("[limits]\nrun_seconds = 2"), free_port());
        let _nginx = proxy_for(&site, file, port);
        let mut account =
            site.account("setcookie( \"c\", repeat( \"x\", 30000 ) )\nprint( len( getcookie( \"c\" ) ) )");
        account.port = port;
        account.write("ms2/broken.ms2", "mimetype( \"image/gif\" )\nflush()\nx = 1 / 0");
        account.write("ms2/long.ms2", "mimetype( \"application/zip\" )\ninclude( \"f\" )");
        account.write("f", vec![0; 30 << 20]);
        let slow = account.request("long").open();
        (0..4).for_each(|_| assert_eq!(account.request("broken").stall().0, 200));
        let reply = account.request("p").header("Cookie", format!("c={}", "x".repeat(12_000))).send();
        assert_eq!((reply.text().as_str(), reply.headers("set-cookie").len()), ("12000", 2));
        std::thread::sleep(std::time::Duration::from_secs(3));
        assert_eq!(Reply::read(slow).body.len(), 30 << 20);
    }
}

#[test]
fn as_a_cgi_program_it_keeps_an_own_host_name_to_its_account() {
    let site = Site::unserved("[accounts.shop]\nhost = \"shop.test\"");
    ["shop", "other"].into_iter().for_each(|login| drop(site.named_account(login).with("ms2/p.ms2", "print( 1 )")));
    let ask = |host: &str, path: &str| {
        let mut command = site.ms2();
        command.env("MS2_ROOT", site.root()).env("GATEWAY_INTERFACE", "CGI/1.1").env("HTTP_HOST", host);
        stdout(command.env("SCRIPT_NAME", "/cgi-bin/ms2").env("PATH_INFO", path).output().unwrap())
    };
    assert_has(&ask("shop.test", "/shop/p"), "Status: 200");
    assert_has(&ask("shop.test", "/other/p"), "Status: 404");
    assert_has(&ask("club.test", "/shop/p"), "location: http://shop.test/cgi-bin/ms2/shop/p");
}

#[test]
#[ignore = "needs root"]
fn a_site_that_is_still_roots_names_the_user_who_cannot_write_it() {
    let site = Site::unserved("[server]\nuser = \"nobody\"");
    write(&site.path("state/left by root"), "");
    assert_has(&complaint(site.command(&["serve", "--listen", "127.0.0.1:0"])), "chown -R nobody");
}

#[test]
#[ignore = "needs root"]
fn no_command_leaves_files_of_roots_in_another_users_site() {
    for settings in ["[server]\nuser = \"nobody\"", ""] {
        let site = Site::unserved(settings);
        let program =
            "dbmstore( dbmopen( \"d\" ), 1, 1 )\ncount( \"c\", 1, 1 )\nprint( close( mail( \"a@example.org\" ) ) )";
        site.named_account("a").with("ms2/p.ms2", program).with("www/index.html", "tea");
        stdout(Command::new("chown").args(["-R", "nobody"]).arg(site.root().parent().unwrap()).output().unwrap());
        for command in [
            "run site/homes/a/ms2/p.ms2",
            "check site/homes/a",
            "account add b",
            "account list",
            "index a",
            "dbm list a",
            "dbm export a d",
            "mail",
            "logs a",
            "rates",
            "config",
            "backup b.tar",
            "account suspend a",
            "account resume a",
            "account rename a c",
            "account remove c",
            "restore b.tar --account a",
            "dbm salvage a",
        ] {
            stdout(site.command(&command.split(' ').collect::<Vec<_>>()));
            let roots = stdout(Command::new("find").arg(site.root()).args(["-user", "root"]).output().unwrap());
            assert_eq!(roots, "", "after {command}");
        }
    }
}

#[test]
#[ignore = "needs dpkg-dev, systemd and root"]
fn the_package_installs_serves_upgrades_and_keeps_the_site_when_purged() {
    let (source, folder) = (Path::new(env!("CARGO_MANIFEST_DIR")), tempfile::tempdir().unwrap());
    for (name, time) in [("old.deb", "1700000000"), ("new.deb", "1800000000")] {
        let mut build = Command::new(source.join("deploy/debian/build"));
        let built = build.arg(folder.path()).arg(env!("CARGO_BIN_EXE_ms2")).env("SOURCE_DATE_EPOCH", time).output();
        std::fs::rename(stdout(built.unwrap()).trim(), folder.path().join(name)).unwrap();
    }
    let mut life = Command::new("unshare");
    life.args(["--mount", "--net", "--pid", "--fork"]).arg(source.join("tests/site/package.sh")).arg(folder.path());
    assert_has(&stdout(life.output().unwrap()), "have been kept");
}
