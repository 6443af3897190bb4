//! Compressed pages and programs.

use std::io::{Read, Write};

use flate2::read::GzDecoder;

use crate::support::*;

fn unzipped(reply: &Reply) -> String {
    assert_eq!((reply.header("content-encoding"), reply.header("vary")), (Some("gzip"), Some("Accept-Encoding")));
    std::io::read_to_string(GzDecoder::new(&reply.body[..])).unwrap()
}

fn zipped(request: Request) -> Reply {
    request.header("Accept-Encoding", "deflate, gzip;q=0.5, br").send()
}

#[test]
fn text_of_any_size_comes_back_whole() {
    let site = Site::new("");
    let account = site.account("include( \"www/a.txt\" )").with("www/i.shtml", "<!--#include file=\"a.txt\" -->");
    let mut random = fastrand::Rng::with_seed(1);
    for size in [1_024, 32 * 1_024, 32 * 1_024 + 1, 65_537, 1_000_000] {
        let text: String = (0..size).map(|_| random.alphanumeric()).collect();
        account.write("www/a.txt", &text);
        for request in [account.request("p"), account.page("a.txt"), account.page("i.shtml")] {
            let reply = zipped(request);
            assert!(unzipped(&reply) == text && reply.body.len() < size, "{size}");
        }
    }
}

#[test]
fn validators_and_ranges_fit_the_form_that_is_sent() {
    let site = Site::new("");
    let account = site.account("").with("www/a.css", "0123456789".repeat(500));
    let (plain, packed) = (account.page("a.css").send(), zipped(account.page("a.css")));
    let (strong, weak) = (plain.header("etag").unwrap(), packed.header("etag").unwrap());
    assert_eq!(
        (plain.header("vary"), weak, packed.header("accept-ranges")),
        (Some("Accept-Encoding"), &*format!("W/{strong}"), None)
    );

    let same = zipped(account.page("a.css").header("If-None-Match", weak));
    assert_eq!((same.status, same.header("etag"), same.header("vary")), (304, Some(weak), Some("Accept-Encoding")));
    assert_eq!((same.header("content-length"), same.header("content-encoding")), (None, None));
    let part = zipped(account.page("a.css").header("Range", "bytes=3-5"));
    assert_eq!((part.expect(206).as_str(), part.header("vary")), ("345", Some("Accept-Encoding")));
    assert_eq!(
        unzipped(&zipped(account.page("a.css").header("Range", "bytes=3-5").header("If-Range", weak))).len(),
        5_000
    );
    let head = zipped(account.page("a.css").method("HEAD"));
    assert_eq!(
        (head.header("content-encoding"), head.header("content-length"), head.body.len()),
        (Some("gzip"), None, 0)
    );
}

#[test]
fn some_replies_stay_as_they_are() {
    let site = Site::new("[accounts.u1]\ncompress = false");
    let long = "x".repeat(5_000);
    let account = site.account("header( form( \"name\" ), form( \"value\" ) )\ninclude( \"www/a.txt\" )");
    let account = account.with("www/a.txt", &long).with("www/a.png", &long).with("www/short.txt", "x");
    account.write("www/huge.txt", "x".repeat(9 << 20));
    let declined = |codings: &str| account.page("a.txt").header("Accept-Encoding", codings).send();
    for reply in [
        zipped(account.page("a.png")),
        zipped(account.page("short.txt")),
        zipped(account.page("huge.txt")),
        zipped(account.request("p?name=Cache-Control&value=private,+no-transform")),
        zipped(account.request("p?name=Content-Encoding&value=identity")),
        zipped(site.account("").with("www/a.txt", &long).page("a.txt")),
        declined("gzip;q=0, *"),
        declined("br"),
    ] {
        assert!(reply.text().starts_with('x') && reply.header("content-encoding") != Some("gzip"));
    }
}

#[test]
fn flushed_output_is_not_held_back() {
    let site = Site::new("");
    let account = site
        .account("print( \"first\" )\nflush()\nwhile not open( \"go\" )\nsleep( 0.02 )\nendwhile\nprint( \"last\" )");
    let mut socket = std::net::TcpStream::connect(("127.0.0.1", site.port)).unwrap();
    socket.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
    // HTTP/1.0 has no chunks around the stream.
    socket.write_all(b"GET /cgi-bin/ms2/u0/p HTTP/1.0\r\nAccept-Encoding: gzip\r\n\r\n").unwrap();
    let mut reader = std::io::BufReader::new(socket);
    assert!(std::io::BufRead::lines(&mut reader).any(|line| line.unwrap().is_empty()));
    let (mut decoder, mut first) = (GzDecoder::new(reader), [0; 5]);
    decoder.read_exact(&mut first).unwrap();
    account.write("go", "");
    assert_eq!([text(&first), std::io::read_to_string(decoder).unwrap()], ["first", "last"]);
}
