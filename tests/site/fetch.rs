//! `fetch`, against servers of the test's own on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use flate2::Compression;
use flate2::read::{DeflateEncoder, GzEncoder, ZlibEncoder};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tokio_rustls::rustls::{ServerConnection, StreamOwned};

use crate::support::*;

const ALLOW: &str = "[network]\nallow = ['127.0.0.1']\n";
const PROGRAM: &str = r#"mimetype( "text/plain" )
body = fetch( form( "url" ), form( "method" ), form( "body" ), form( "header" ) )
print( fetchstatus(), " ", body, " ", fetcherror() )"#;

struct Service {
    url: String,
    requests: Arc<Mutex<Vec<String>>>,
}

fn read_request(socket: impl Read) -> String {
    let (mut reader, mut request) = (BufReader::new(socket), String::new());
    while !request.ends_with("\r\n\r\n") && reader.read_line(&mut request).is_ok_and(|length| length > 0) {}
    let length = request.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let _ = reader.take(length.unwrap_or(0)).read_to_string(&mut request);
    request
}

impl Service {
    /// `answer` gets the path without its slash.
    fn at(address: &str, answer: impl Fn(&str) -> Vec<u8> + Send + 'static) -> Self {
        let listener = TcpListener::bind((address, 0)).unwrap();
        let service = Self { url: format!("http://{}", listener.local_addr().unwrap()), requests: Arc::default() };
        let requests = service.requests.clone();
        std::thread::spawn(move || {
            for mut socket in listener.incoming().flatten() {
                let request = read_request(&socket);
                requests.lock().unwrap().push(request.clone());
                let _ = socket.write_all(&answer(request.split(' ').nth(1).map_or("", |path| &path[1..])));
            }
        });
        service
    }

    /// `/STATUS/LOCATION` redirects, and anything else gives `end`.
    fn redirecting(address: &str) -> Self {
        Self::at(address, |path| match path.split_once('/') {
            Some((status, to)) if to.contains(':') => reply(&format!("{status} Go\r\nLocation: {to}"), b"moved"),
            Some((status, to)) => reply(&format!("{status} Go\r\nLocation: /{to}"), b"moved"),
            None => reply("200 OK", b"end"),
        })
    }

    fn taken(&self) -> Vec<String> {
        std::mem::take(&mut self.requests.lock().unwrap())
    }
}

fn reply(head: &str, body: &[u8]) -> Vec<u8> {
    [format!("HTTP/1.1 {head}\r\nContent-Length: {}\r\n\r\n", body.len()).as_bytes(), body].concat()
}

fn send(account: &Account, url: &str, more: &str) -> Reply {
    account.get(&format!("p?url={}&{more}", utf8_percent_encode(url, NON_ALPHANUMERIC)))
}

fn fetch(account: &Account, url: &str) -> String {
    send(account, url, "").text()
}

#[track_caller]
fn assert_refused(account: &Account, url: &str, why: &str) {
    let page = fetch(account, url);
    assert!(page.starts_with("0 0 ") && page.contains(why), "{url}: {page}");
    assert_has(&account.log(), why);
}

fn all_of(mut reader: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).unwrap();
    bytes
}

#[test]
fn a_request_goes_as_written_and_any_status_has_its_body() {
    let service = Service::at("127.0.0.1", |_| reply("404 No\r\nX-Id: 7\r\nx-id: 8", b"none"));
    let site = Site::new(ALLOW);
    let account = site.account(PROGRAM);
    let url = service.url.replace("//", "//ann:p%40ss@") + "/é b?q=1#part";
    assert_eq!(send(&account, &url, "method=put&body=[1]&header=X-Key:+k").text(), "404 none 0");
    let request = service.taken().remove(0);
    assert!(request.starts_with("PUT /%C3%A9%20b?q=1 HTTP/1.1\r\n") && request.ends_with("\r\n\r\n[1]"), "{request}");
    for header in ["x-key: k", "content-type: application/json", "authorization: Basic YW5uOnBAc3M="] {
        assert_has(&request, header);
    }
    let twice = format!("fetch( \"{}\" )\nprint( fetchheader( \"X-ID\" ), fetchheader( \"x\" ) )\n", service.url)
        + "fetch( \"\" )\nprint( \" \", fetchheader( \"X-ID\" ), fetchstatus() )";
    assert_eq!(site.run(&twice).text(), "7, 80 00");
}

#[test]
fn a_bad_request_is_named_and_never_sent() {
    let (service, site) = (Service::redirecting("127.0.0.1"), Site::new(ALLOW));
    let account = site.account(PROGRAM);
    for (more, why) in [
        ("header=X-A:+secret%0D%0AX-B:+b", "line break"),
        ("header=secret", "Name: value"),
        ("header=Host:+a.test", "itself to set"),
        ("header=Content-Length:+1", "itself to set"),
        ("method=GET+/x", "not a method"),
        ("method=CONNECT", "not a method"),
    ] {
        let page = send(&account, &service.url, more).expect(500);
        assert!(page.contains(why) && !page.contains("secret"), "{page}");
    }
    for url in ["", "http://", "file:///note", &service.url[7..], &service.url.replace("http", "ftp")] {
        assert_refused(&account, url, "not a whole");
    }
    assert_eq!(service.taken(), [""; 0]);
}

#[test]
fn each_address_is_judged() {
    let (allowed, other) = (Service::redirecting("127.0.0.1"), Service::redirecting("127.0.0.2"));
    let metrics = format!("127.0.0.1:{}", free_port());
    let site = Site::new(&format!(
        "[server]\nmetrics_listen = '{metrics}'\n{ALLOW}[accounts.u1.network]\nallow = []\n\
         [accounts.u2.network]\nfetch = false"
    ));
    let [account, usual, off] = [(); 3].map(|()| site.account(PROGRAM));
    assert_refused(&usual, &allowed.url, "network.allow");
    assert_refused(&off, &allowed.url, "network.fetch");
    assert_eq!(allowed.taken(), [""; 0]);
    let spelt = |host: &str| other.url.replace("127.0.0.2", host);
    for (url, why) in [
        (other.url.clone(), "network.allow"),
        (spelt("0x7f.2"), "network.allow"),
        (spelt("[::ffff:127.0.0.2]"), "network.allow"),
        (format!("http://{metrics}/metrics"), "metrics"),
        (format!("http://Panel.Localhost.:{}/", site.port), "panel"),
    ] {
        assert_refused(&account, &url, why);
        assert_refused(&account, &format!("{}/302/{url}", allowed.url), why);
    }
    assert_eq!((allowed.taken().len(), other.taken().len()), (5, 0));
}

#[test]
fn five_redirects_are_followed_and_keys_stay_with_their_origin() {
    let (first, second) = (Service::redirecting("127.0.0.1"), Service::redirecting("127.0.0.1"));
    let site = Site::new(ALLOW);
    let account = site.account(PROGRAM);
    assert_eq!(fetch(&account, &format!("{}/301/302/303/307/308/x", first.url)), "200 end 0");
    assert_refused(&account, &format!("{}/{}x", first.url, "302/".repeat(6)), "more than 5 redirects");

    let login = first.url.replace("//", "//ann:secret@");
    let post = |path: &str| send(&account, &format!("{login}/{path}"), "method=POST&body=a&header=X-Key:+k").text();
    assert_eq!(post("307/x"), "200 end 0");
    let request = first.taken().pop().unwrap();
    assert!(request.starts_with("POST /x ") && request.contains("x-key") && request.ends_with('a'), "{request}");
    assert_eq!(post(&format!("307/{}/x", second.url)), "307 moved 0");
    assert_eq!(post(&format!("302/{}/x", second.url)), "200 end 0");
    let [request] = &second.taken()[..] else { panic!("the body was sent on") };
    let names: Vec<_> = request.lines().filter_map(|line| Some(line.split_once(": ")?.0)).collect();
    assert!(request.starts_with("GET /x ") && names.contains(&"host"), "{request}");
    assert!(names.iter().all(|name| ["host", "user-agent", "accept", "accept-encoding"].contains(name)), "{request}");
}

#[test]
fn a_reply_is_decoded_within_its_limit_or_not_given_at_all() {
    const MIB: usize = 1 << 20;
    let service = Service::at("127.0.0.1", |path| {
        let (tea, fast) = ("thé".as_bytes(), Compression::fast());
        let coded = |coding: &str, body: &[u8]| reply(&format!("200 OK\r\nContent-Encoding: {coding}"), body);
        match path {
            "gzip" => coded("gzip", &all_of(GzEncoder::new(tea, fast))),
            "zlib" => coded("deflate", &all_of(ZlibEncoder::new(tea, fast))),
            "deflate" => coded("deflate", &all_of(DeflateEncoder::new(tea, fast))),
            "latin" => reply("200 OK\r\nContent-Type: text/plain; charset=ISO-8859-1", b"th\xE9"),
            "picture" => reply("200 OK\r\nContent-Type: image/gif; charset=ISO-8859-1", b"\xFF\0\r\n"),
            "largest" => reply("200 OK", &vec![b'x'; MIB]),
            "announced" => reply("200 OK", &vec![b'x'; MIB + 1]),
            "unannounced" => [b"HTTP/1.0 200 OK\r\n\r\n".to_vec(), vec![b'x'; MIB + 1]].concat(),
            "inflating" => coded("gzip", &all_of(GzEncoder::new(&vec![0; MIB + 1][..], fast))),
            "damaged" => coded("gzip", &all_of(GzEncoder::new(tea, fast))[..15]),
            "brotli" => coded("br", tea),
            "short" => b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhalf".into(),
            _ => b"220 not the web\r\n".into(),
        }
    });
    let site = Site::new(&format!("{ALLOW}[limits]\nfetch_mb = 1"));
    let (account, url) = (site.account(PROGRAM), |path: &str| format!("{}/{path}", service.url));
    for path in ["gzip", "zlib", "deflate", "latin"] {
        assert_eq!(fetch(&account, &url(path)), "200 thé 0", "{path}");
    }
    assert_eq!(site.run(&format!("print( base64( fetch( \"{}\" ) ) )", url("picture"))).text(), "/wANCg==");
    assert_eq!(fetch(&account, &url("largest")).len(), MIB + 6);
    for path in ["announced", "unannounced", "inflating"] {
        assert_refused(&account, &url(path), "limits.fetch_mb");
    }
    for (path, why) in [("damaged", "damaged"), ("brotli", "neither gzip"), ("short", "broken off"), ("x", "no reply")]
    {
        assert_refused(&account, &url(path), why);
    }
}

#[test]
fn a_silent_server_is_given_up_on() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", silent.local_addr().unwrap());
    let site = Site::new(&format!(
        "{ALLOW}[accounts.u0.limits]\nfetch_seconds = 0.2\n[accounts.u1.limits]\nrun_seconds = 0.2"
    ));
    assert_refused(&site.account(PROGRAM), &url, "limits.fetch_seconds");
    assert_has(&send(&site.account(PROGRAM), &url, "").expect(504), "out of time");
}

#[test]
fn the_hourly_cap_outlives_a_restart_and_a_new_name() {
    let (service, mut site) = (Service::redirecting("127.0.0.1"), Site::new(ALLOW));
    write(&site.path("ms2.toml"), format!("{ALLOW}[limits]\nfetches_per_hour = 3"));
    site.reload();
    let account = site.account(PROGRAM);
    in_parallel(8, |_| fetch(&account, &service.url));
    assert_eq!(service.taken().len(), 3);
    site.kill();
    stdout(site.command(&["account", "rename", "u0", "ann"]));
    site.start();
    assert_refused(&site.named_account("ann"), &service.url, "limits.fetches_per_hour");
    assert_eq!(fetch(&site.account(PROGRAM), &service.url), "200 end 0");
}

#[test]
fn https_needs_a_certificate_that_can_be_verified() {
    let certificate = Certificate::issue();
    let (listener, tls) = (TcpListener::bind("127.0.0.1:0").unwrap(), certificate.server_config());
    let url = format!("https://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for socket in listener.incoming().flatten() {
            let mut stream = StreamOwned::new(ServerConnection::new(tls.clone()).unwrap(), socket);
            if !read_request(&mut stream).is_empty() {
                let _ = stream.write_all(&reply("200 OK", b"safe"));
            }
        }
    });
    let site = Site::new(&format!("{ALLOW}[accounts.u0.network]\nca_file = {:?}", certificate.path("ca.pem")));
    assert_eq!(fetch(&site.account(PROGRAM), &url), "200 safe 0");
    assert_refused(&site.account(PROGRAM), &url, "certificate");
}

#[test]
fn an_old_servers_headers_are_read() {
    let service = Service::at("127.0.0.1", |_| b"HTTP/1.0 200 OK\nSpaced : a\nFolded: b\r\n c\n\nbody".to_vec());
    let site = Site::new(ALLOW);
    let program = r#"print( fetch( form( "url" ) ), "|", fetchheader( "Spaced" ), "|", fetchheader( "Folded" ) )"#;
    assert_eq!(fetch(&site.account(program), &service.url), "body|a|b c");
}
