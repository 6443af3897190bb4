use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::sync::{Arc, Mutex};

use tokio_rustls::rustls::{ServerConfig, ServerConnection, StreamOwned};

use crate::support::*;

const SEND: &str = "m = mail( form( \"to\" ) )\nwrite( m, requestbody() )\nprint( m, close( m ) )";

pub fn outbox(site: &Site) -> Vec<String> {
    let files = std::fs::read_dir(site.path("state/outbox")).into_iter().flatten();
    files.map(|file| text(&std::fs::read(file.unwrap().path()).unwrap())).collect()
}

fn send(account: &Account, to: &str, message: &str) -> String {
    account.request(&format!("p?to={to}")).post("text/plain", message).send().text()
}

/// An SMTP server that insists on STARTTLS, and keeps all that it hears.
struct Relay {
    heard: Arc<Mutex<String>>,
}

impl Relay {
    fn start(port: u16, certificate: &Certificate) -> Self {
        let (listener, tls) = (TcpListener::bind(("127.0.0.1", port)).unwrap(), certificate.server_config());
        let heard = Arc::new(Mutex::new(String::new()));
        let log = heard.clone();
        std::thread::spawn(move || {
            listener.incoming().for_each(|socket| drop(Self::converse(socket.unwrap(), &tls, &log)))
        });
        Self { heard }
    }

    fn converse(mut socket: TcpStream, tls: &Arc<ServerConfig>, log: &Mutex<String>) -> std::io::Result<()> {
        socket.write_all(b"220 ready\r\n")?;
        Self::answer(&mut socket, log)?;
        Self::answer(&mut StreamOwned::new(ServerConnection::new(tls.clone()).unwrap(), socket), log)
    }

    fn answer(socket: &mut (impl Read + Write), log: &Mutex<String>) -> std::io::Result<()> {
        let (mut reader, mut in_data) = (BufReader::new(socket), false);
        loop {
            let mut line = String::new();
            reader.read_line(&mut line)?;
            log.lock().unwrap().push_str(&line);
            let reply = match line.get(..4).unwrap_or(&line) {
                "" => return Ok(()),
                ".\r\n" if std::mem::take(&mut in_data) => "250 queued",
                _ if in_data => continue,
                "STAR" => return reader.get_mut().write_all(b"220 go on\r\n"),
                "EHLO" => "250-relay\r\n250-STARTTLS\r\n250 AUTH PLAIN",
                "AUTH" => "235 welcome",
                "RCPT" if line.contains("unknown") => "550 no such user",
                "DATA" => {
                    in_data = true;
                    "354 go on"
                }
                _ => "250 ok",
            };
            reader.get_mut().write_all(format!("{reply}\r\n").as_bytes())?;
        }
    }

    fn heard(&self) -> String {
        self.heard.lock().unwrap().clone()
    }
}

#[test]
fn a_message_is_completed_and_its_text_kept() {
    let site = Site::new("[mail]\ndomain = \"host.test\"");
    let message = "Subject: Café\nReply-To: \"Zoë, B\" <z@x.test>\nBcc: spy@x.test\n\
            Content-Type: text/html; charset=iso-8859-1\n\nDéjà\rvu";
    assert_eq!(send(&site.account(SEND), "A+%3Ca@x.test%3E,postmaster", message), "11");
    let sent = &outbox(&site)[0];
    for wanted in [
        "X-Envelope-To: a@x.test,\r\n postmaster@host.test\r\n",
        "\r\nFrom: u0@host.test\r\nTo: a@x.test, postmaster@host.test\r\nDate: ",
        "Subject: =?utf-8?b?Q2Fmw6k=?=\r\nReply-To: =?utf-8?b?Wm/DqywgQg==?= <z@x.test>\r\n",
        "Content-Type: text/html; charset=utf-8\r\n\r\nD=C3=A9j=C3=A0\r\nvu\r\n",
    ] {
        assert_has(sent, wanted);
    }
    assert!(!sent.contains("spy"));
}

#[test]
fn bad_addresses_failed_runs_and_excess_send_nothing() {
    let mut site = Site::new("[limits]\nmails_per_hour = 3");
    let mut account = site.account(SEND);
    for to in ["", "a@x.test%0ABcc:b@x.test", "-oQ@x.test", "a@x.test,not+valid", "%7Ccommand", "a@"] {
        assert_eq!(send(&account, to, "x"), "00", "{to}");
    }
    site.run("write( mail( \"a@x.test\" ), \"dropped\" )\nx = 1 / 0").expect(500);
    site.run("write( mail( \"a@x.test\" ), \"no headers, and left open\" )").text();
    assert_eq!(outbox(&site).len(), 1);
    assert_has(&outbox(&site)[0], "\r\n\r\nno headers, and left open\r\n");

    assert_eq!(send(&account, "a@x.test,b@x.test", "x"), "11");
    site.kill();
    site.start();
    account.port = site.port;
    assert_eq!([send(&account, "a@x.test,b@x.test", "x"), send(&account, "a@x.test", "x")], ["10", "11"]);
    assert_has(&account.log(), "limits.mails_per_hour");
}

#[test]
fn the_queue_outlives_a_dead_relay_and_a_restart() {
    let (port, certificate) = (free_port(), Certificate::issue());
    let authority = certificate.path("ca.pem");
    let mut site = Site::new(&format!(
        "[mail]\nsmtp = \"127.0.0.1:{port}\"\nuser = \"u\"\npassword = \"p\"\nca_file = {authority:?}"
    ));
    let account = site.account(SEND);
    assert_eq!(send(&account, "a@x.test,unknown@x.test", "To: other@x.test\n\none\n.\ntwo"), "11");
    eventually("the first attempt failed", || account.log().contains("will be tried again"));
    site.kill();
    assert_has(&stdout(site.command(&["mail"])), "u0  a@x.test, unknown@x.test\n1 message(s) waiting");

    let relay = Relay::start(port, &certificate);
    site.start();
    eventually("the queue emptied", || stdout(site.command(&["mail"])).starts_with("0 "));
    let heard = relay.heard();
    assert_has(&heard, "AUTH PLAIN AHUAcA==");
    assert_eq!(heard.matches("\r\n\r\none\r\n..\r\ntwo\r\n.\r\n").count(), 1, "{heard}");
    assert!(!heard.contains("RCPT TO:<other"));
    assert_has(&account.log(), "unknown@x.test has failed for good");
    assert_has(&outbox(&site)[0], "X-Envelope-To: unknown@x.test");
}

#[test]
fn a_sendmail_program_gets_the_message_from_a_server_or_a_command() {
    let mut site = Site::unserved("[mail]\nsendmail = \"sendmail\"\ndomain = \"host.test\"");
    write(&site.path("sendmail"), "#!/bin/sh\n{ echo \"$*\"; cat; } >> \"$0.log\"\n");
    std::fs::set_permissions(site.path("sendmail"), std::fs::Permissions::from_mode(0o755)).unwrap();
    site.account("write( mail( \"a@x.test\" ), \"Subject: s\\n\\nbody\" )");
    let log = site.path("sendmail.log");
    let delivered = || std::fs::read_to_string(&log).unwrap_or_default();
    stdout(site.command(&["run", "site/homes/u0/ms2/p.ms2"]));
    assert!(delivered().starts_with("-i -f u0@host.test -- a@x.test\nSubject: s\n"), "{}", delivered());
    site.start();
    site.get("/cgi-bin/ms2/u0/p").text();
    eventually("the server delivered too", || delivered().matches("\n\nbody\n").count() == 2);
}
