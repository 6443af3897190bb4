//! HTTPS, with certificates from files and from an authority.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::time::{Duration, Instant};

use crate::support::*;

#[test]
fn the_plain_port_redirects_all_but_challenges_and_the_health_check() {
    let (site, client) = SelfSigned::site("[server]\ndomain = 'club.test'\ntrusted_proxies = ['127.0.0.1']");
    let account = site.account("setcookie( \"a\", 1 )\nprint( getenv( \"HTTPS\" ) )").with("routes.conf", "/ = p");
    account.write("www/.well-known/acme-challenge/t", "proof");
    let reply = client.get("u0.club.test", "/x");
    assert_eq!((reply.text().as_str(), reply.headers("set-cookie")), ("on", vec!["a=1; Secure; Path=/"]));

    let plain = |target: &str| site.request(target).header("Host", "u0.club.test");
    let moved = plain("/x?y=1").form("a=b").send();
    assert_eq!(
        (moved.status, moved.header("location").unwrap()),
        (308, &*format!("https://u0.club.test:{}/x?y=1", client.port))
    );
    assert_eq!(
        ["/healthz", "/.well-known/acme-challenge/t"].map(|target| plain(target).send().text()),
        ["ok\n", "proof"]
    );
    account.write("www/404.html", "<!--#exec cgi=\"/cgi-bin/ms2/u0/p\" -->");
    account.write("www/.htaccess", "<Files other>\nRequire all denied\n</Files>");
    let other = plain("/.well-known/acme-challenge/other").send();
    assert_eq!((other.status, other.header("set-cookie")), (404, None));
    assert_eq!(plain("/x").header("X-Forwarded-Proto", "https").send().text(), "on");
    assert_has(&Request::new(client.port, "/").send().expect(400), "speaks HTTPS");
}

#[test]
fn files_are_read_again_and_bad_ones_change_nothing() {
    let port = free_port();
    let (site, first) = SelfSigned::site(&format!("[server]\nmetrics_listen = '127.0.0.1:{port}'"));
    let renewed = SelfSigned::new(&["localhost"]);
    let second = Secure::trusting(&renewed.certificate, first.port);
    SelfSigned { key: SelfSigned::new(&["localhost"]).key, certificate: renewed.certificate.clone() }.install(&site);
    assert_has(&complaint(site.command(&["config"])), "the key is not that of the first certificate");
    site.reload();
    eventually("the failure was told", || site.notices().contains("the certificate stays as it was"));
    assert_has(&Request::new(port, "/metrics").send().text(), "ms2_certificate_failing{name=\"tls.certificate\"} 1");
    assert!(first.certificate_of("localhost").is_some());

    renewed.install(&site);
    site.reload();
    eventually("the new one was served", || second.certificate_of("localhost").is_some());
    for saved in as_people_save_it(&renewed.certificate) {
        write(&site.path("tls/cert.pem"), saved);
        stdout(site.command(&["config"]));
    }
}

#[test]
fn a_handshake_has_a_time_limit_and_a_rate() {
    let (_site, client) = SelfSigned::site(
        "[server]\nheader_seconds = 1\n[server.per_address]\nexempt = []\nrequests_per_second = 0.001\nburst = 3",
    );
    for sent in [&[][..], &[22, 3, 1, 9, 0, 1]] {
        let (mut socket, started) = (TcpStream::connect(("127.0.0.1", client.port)).unwrap(), Instant::now());
        socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
        socket.write_all(sent).unwrap();
        assert_eq!(socket.read(&mut [0; 9]).unwrap(), 0);
        assert!(started.elapsed() >= Duration::from_secs(1));
    }
    assert_eq!([(); 4].map(|()| client.connect("localhost").is_ok()), [true, true, true, false]);
}

#[test]
fn a_script_sees_its_visitor_leave() {
    let (site, client) = SelfSigned::site("");
    let account =
        site.account("print( \"x\" )\nwhile flush()\nsleep( 0.02 )\nendwhile\nclose( open( \"left\", \"w\" ) )");
    let mut stream = client.connect("localhost").unwrap();
    write!(stream, "GET /cgi-bin/ms2/u0/p HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
    stream.read_exact(&mut [0; 20]).unwrap();
    stream.conn.send_close_notify();
    stream.flush().unwrap();
    stream.sock.shutdown(std::net::Shutdown::Write).unwrap();
    eventually("the script ended", || account.home.join("left").exists());
}

fn orders(site: &Site) -> usize {
    site.notices().matches("got a certificate").count()
}

#[test]
#[ignore = "needs Pebble, and root"]
fn certificates_are_ordered_once_when_first_needed_and_only_for_our_names() {
    let mut pebble = Pebble::unstarted();
    let mut site = pebble.site("user = 'nobody'\npanel_host = 'my.club.test'\n[accounts.shop]\nhost = 'shop.test'");
    stdout(Command::new("chmod").arg("755").arg(site.root().parent().unwrap()).output().unwrap());
    site.start();
    let client = Secure::trusting(&pebble.start(site.port, 86_400), site.secure_port);
    assert_eq!(
        ["ann.club.test", "shop.test", "other.test", "a.b.club.test"].map(|name| client.certificate_of(name)),
        [const { None }; 4]
    );

    for login in ["ann", "shop"] {
        site.named_account(login).write("www/index.html", login);
    }
    assert_eq!(in_parallel(20, |_| client.get("ann.club.test", "/").text()), ["ann"; 20]);
    let names = ["ann.club.test", "shop.test", "club.test", "my.club.test"];
    let issued = names.map(|name| client.certificate_of(name).unwrap());
    assert_eq!(orders(&site), 4, "{}", site.notices());
    let stored = files_in(&site.path("state/certificates-1"));
    assert_eq!(
        Vec::from_iter(stored.iter().map(|file| file.metadata().unwrap().permissions().mode() & 0o777)),
        [0o600; 5]
    );

    pebble.stop();
    site.kill();
    stdout(site.command(&["backup", "all.tar"]));
    std::fs::remove_dir_all(site.root()).unwrap();
    stdout(site.command(&["restore", "all.tar"]));
    site.start();
    assert_eq!(names.map(|name| client.certificate_of(name).unwrap()), issued);
}

#[test]
#[ignore = "needs Pebble"]
fn a_certificate_is_renewed_early_and_outlives_a_failure() {
    let (mut pebble, metrics) = (Pebble::unstarted(), free_port());
    let mut site = pebble.site(&format!("metrics_listen = '127.0.0.1:{metrics}'"));
    site.start();
    let client = Secure::trusting(&pebble.start(site.port, 21), site.secure_port);
    let valid = || client.certificate_of("club.test").expect("there was no valid certificate");
    let first = valid();
    eventually("it was renewed", || valid() != first);

    let second = valid();
    pebble.stop();
    eventually("the failure was told", || site.notices().contains("no new certificate for club.test: cannot reach"));
    assert_eq!(valid(), second);
    assert_has(&Request::new(metrics, "/metrics").send().text(), "ms2_certificate_failing{name=\"club.test\"} 1");

    // This one has never heard of our account.
    let client = Secure::trusting(&pebble.start(site.port, 86_400), site.secure_port);
    site.reload();
    eventually("a new one came", || client.certificate_of("club.test").is_some());
}

#[test]
#[ignore = "needs Pebble"]
fn a_failed_challenge_is_explained_and_not_tried_again_at_once() {
    let mut pebble = Pebble::unstarted();
    let (mut site, other) = (pebble.site(""), Site::new(""));
    site.start();
    let client = Secure::trusting(&pebble.start(other.port, 86_400), site.secure_port);
    assert!((0..10).all(|_| client.certificate_of("club.test").is_none()));
    assert_eq!(site.notices().matches("no new certificate").count(), 1);
    for wanted in ["404", "club.test must lead to this server", "The next try is in 15 s"] {
        assert_has(&site.notices(), wanted);
    }
}

#[test]
fn a_certificate_that_has_expired_or_does_not_fit_is_named() {
    let mut site = Site::unserved(&format!("[server]\ndomain = 'club.test'\n{}", SelfSigned::SETTINGS));
    let (mut wishes, key) =
        (rcgen::CertificateParams::new(["club.test".into()]).unwrap(), rcgen::KeyPair::generate().unwrap());
    wishes.not_after = rcgen::date_time_ymd(2020, 1, 1);
    SelfSigned { certificate: wishes.self_signed(&key).unwrap().pem(), key: key.serialize_pem() }.install(&site);
    site.start();
    site.named_account("Old_Timer");
    site.reload();
    for wanted in ["has expired", "does not cover *.club.test", "Old_Timer stays at club.test/~Old_Timer/"] {
        eventually(wanted, || site.notices().contains(wanted));
    }
}
