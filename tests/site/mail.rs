use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::sync::{Arc, Mutex};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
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
        socket.write_all(b"220-pr\xEAt\r\n220 ready\r\n")?;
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
                "RCPT" if line.contains("unknown") => {
                    reader.get_mut().write_all(b"550-Empf\xE4nger unbekannt\r\n")?;
                    "550 no such user"
                }
                "RCPT" if line.contains("full") && log.lock().unwrap().matches("TO:<full").count() < 3 => "452 full",
                "RCPT" if line.contains("rude") => return reader.get_mut().write_all(b"421 closing\r\n"),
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
        "Subject: =?utf-8?B?Q2Fmw6k=?=\r\nReply-To: =?utf-8?Q?Zo=C3=AB=2C_B?= <z@x.test>\r\n",
        "Content-Type: text/html; charset=utf-8\r\n",
        "\r\n\r\nD=C3=A9j=C3=A0\r\nvu\r\n",
    ] {
        assert_has(sent, wanted);
    }
    assert!(!sent.contains("spy"));
}

#[test]
fn bad_addresses_failed_runs_and_excess_send_nothing() {
    let mut site = Site::new("[limits]\nmails_per_hour = 3");
    let mut account = site.account(SEND);
    for to in [
        "",
        "a@x.test%0ABcc:b@x.test",
        "-oQ@x.test",
        "a@x.test,not+valid",
        "%7Ccommand",
        "a@",
        "0",
        "a@x.test%E2%80%9D",
    ] {
        assert_eq!(send(&account, to, "x"), "00", "{to}");
    }
    assert_eq!(account.request("p").post("text/plain", "x").send().text(), "00");
    assert_has(&account.log(), "\"0\" is not an address");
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

/// The message that `written` becomes, which must be fit for any relay.
fn composed(site: &Site, written: impl AsRef<[u8]>) -> String {
    let _ = std::fs::remove_dir_all(site.path("state/outbox"));
    let program = "m = mail( \"a@x.test\" )\ninclude( \"letter\", m )\nprint( close( m ) )";
    assert_eq!(site.account(program).with("letter", written).get("p").text(), "1");
    let message = outbox(site).remove(0);
    let is_fit = |line: &str| line.len() <= 998 && line.is_ascii() && !line.contains(['\r', '\n', '\0']);
    assert!(message.ends_with("\r\n") && message.split("\r\n").all(is_fit), "{message}");
    message
}

/// The body of a message or of a part, without its transfer encoding.
fn decoded(part: &str) -> Vec<u8> {
    let (head, body) = part.split_once("\r\n\r\n").unwrap();
    match head.split("Content-Transfer-Encoding: ").nth(1).and_then(|rest| rest.lines().next()) {
        Some("base64") => STANDARD.decode(body.replace("\r\n", "")).unwrap(),
        Some("quoted-printable") => quoted_printable::decode(body, quoted_printable::ParseMode::Strict).unwrap(),
        _ => body.into(),
    }
}

#[test]
fn names_and_domains_are_encoded_however_they_are_written() {
    let site = Site::new("[mail]\ndomain = \"host.test\"");
    let zoe = "=?utf-8?B?QmzDpSwgWm/Dqw==?= <z@x.test>";
    for (written, wanted) in [
        ("From: Blå, Zoë <z@x.test>", format!("From: {zoe}")),
        ("From: z@x.test (Blå, Zoë)", format!("From: {zoe}")),
        ("Cc: root, Blå, Zoë <z@x.test>, a@bücher.test", format!("Cc: <root>, {zoe}, <a@xn--bcher-kva.test>")),
        ("Reply-To: lee, ann <a@x.test>", "Reply-To: \"lee, ann\" <a@x.test>".into()),
        ("Cc: \"Lee, Ann\" <a@x.test>, b@x.test (Bo)", "Cc: \"Lee, Ann\" <a@x.test>, b@x.test (Bo)".into()),
        ("Cc: Team: a@bücher.test;", "Cc: \"Team\": <a@xn--bcher-kva.test>;".into()),
        ("Reply-To: Zoë", "Reply-To: =?utf-8?B?Wm/Dqw==?=".into()),
    ] {
        assert_has(&composed(&site, format!("{written}\n\nhi")).replace("\r\n ", " "), &format!("\n{wanted}\r\n"));
    }
    for length in [440, 890, 995, 5_000] {
        let (word, blanks) = ("x".repeat(length), " ".repeat(length));
        composed(
            &site,
            format!("Subject: {word}\nX: a{blanks}b\nTo: {word} <a@x.test>\nContent-Type: a/b; n={word}\n"),
        );
    }
    std::fs::remove_dir_all(site.path("state/outbox")).unwrap();
    assert_eq!(send(&site.account(SEND), "Lee,+Ann+%3Ca@B%C3%9Ccher.test%3E,root,b@x.test+(Bo,+B)", "x"), "11");
    assert_has(&outbox(&site)[0], "\r\nTo: a@xn--bcher-kva.test, root@host.test, b@x.test\r\n");
}

#[test]
fn a_script_s_own_parts_arrive_whole() {
    let site = Site::new("");
    let (binary, paragraph) = ((0..=255).chain([b'\r']).collect::<Vec<u8>>(), "déjà vu ".repeat(200));
    let (one_line, disguised) = (STANDARD.encode(binary.repeat(9)), format!("{}--b é", "x".repeat(75)));
    let parts: [(&str, &[u8], &[u8]); 8] = [
        ("", paragraph.as_bytes(), paragraph.as_bytes()),
        ("Content-Type: text/html\n", b"a\nb", b"a\r\nb"),
        ("Content-Type: image/gif\nContent-Transfer-Encoding: binary\n", &binary, &binary),
        ("Content-Disposition: attachment; filename=\"Café; menu.csv\"\n", b"caf\xE9\n", b"caf\xE9\n"),
        ("Content-Transfer-Encoding: base64\n", one_line.as_bytes(), &binary.repeat(9)),
        ("Content-Transfer-Encoding: quoted-printable\n", "=C3=A9=\né = 1".as_bytes(), "éé = 1".as_bytes()),
        ("Content-Type: text/plain; charset=koi8-r\n", b"\xFE\xC1\xCA", b"\xFE\xC1\xCA"),
        ("", disguised.as_bytes(), disguised.as_bytes()),
    ];
    let mut written = b"Content-Type: multipart/mixed; boundary=outer\n\nPr\xE9face\n--outer\n\
        Content-Type: multipart/mixed;\n Boundary=\"b\"\n\n"
        .to_vec();
    parts.iter().for_each(|(head, body, _)| written.extend([b"--b\n", head.as_bytes(), b"\n", body, b"\n"].concat()));
    written.extend("--b--\n--outer\nContent-Type: message/rfc822\n\nSubject: é\n\né\n--outer--\n".bytes());
    let message = composed(&site, written);
    let sent: Vec<&str> = message.split("\r\n--b").collect();
    assert_eq!(sent.len(), parts.len() + 2, "{message}");
    for ((head, _, wanted), part) in parts.iter().zip(&sent[1..]) {
        assert_eq!(decoded(part), *wanted, "{head}");
    }
    assert_has(sent[0], "MIME-Version: 1.0");
    assert_has(sent[1], "charset=utf-8");
    assert_has(sent[4], "filename*=UTF-8''Caf%C3%A9%3B%20menu.csv");
    assert_has(sent[7], "charset=koi8-r");

    for (head, body) in [("Content-Type: application/pdf\n", &b"a\nb\r"[..]), ("Subject: no type\n", &binary)] {
        assert_eq!(decoded(&composed(&site, [head.as_bytes(), b"\n", body].concat())), body);
    }
    for saved in as_people_save_it("Subject: Café\n\nDéjà\nvu\n") {
        let message = composed(&site, saved);
        assert_has(&message, "Subject: =?utf-8?B?Q2Fmw6k=?=");
        assert_eq!(text(&decoded(&message)), "Déjà\r\nvu\r\n");
    }
    let account = site.account(SEND);
    assert_eq!(send(&account, "a@x.test", &("Content-Type: message/rfc822\n\n".repeat(30) + "é")), "10");
    assert_has(&account.log(), "20 deep");
}

#[test]
fn each_recipient_gets_one_copy_whatever_happens_to_the_others() {
    let (port, certificate) = (free_port(), Certificate::issue());
    let (relay, authority) = (Relay::start(port, &certificate), certificate.path("ca.pem"));
    let site = Site::unserved(&format!("[mail]\nsmtp = \"127.0.0.1:{port}\"\nca_file = {authority:?}"));
    site.account("");
    // As the first release queued it.
    let queue = |to: &str| {
        let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
        let envelope = format!("{{\"version\":1,\"from\":\"u0@x.test\",\"to\":[{to}],\"queued\":{now}}}");
        write(&site.path("state/mail/queue/u0@1-0000000000000001.msg"), envelope + "\nSubject: s\r\n\r\nbody\r\n");
    };
    let flush = || (stdout(site.command(&["mail", "--flush"])), relay.heard().matches("\r\nbody\r\n.\r\n").count());
    queue(r#""full@x.test","unknown@x.test","zoë@x.test","bob@bücher.test""#);
    for _ in 0..2 {
        let (waiting, copies) = flush();
        assert!(waiting.ends_with("u0  full@x.test\n1 message(s) waiting\n") && copies == 1, "{waiting} {copies}");
    }
    assert_eq!(flush(), ("0 message(s) waiting\n".into(), 2));
    assert_eq!((relay.heard().matches("TO:<bob@xn--bcher-kva.test>").count(), outbox(&site).len()), (1, 2));

    queue(r#""rude@x.test","ann@x.test""#);
    let (waiting, copies) = flush();
    assert!(waiting.ends_with("u0  rude@x.test\n1 message(s) waiting\n") && copies == 3, "{waiting} {copies}");
}

#[test]
fn text_and_an_included_file_share_a_line_in_the_programs_charset() {
    for head in ["Subject: s", "Content-Type: text/plain; charset=koi8-r"] {
        let site = Site::new("");
        let program = format!(
            "mimetype( \"text/html; charset=koi8-r\" )\nm = mail( \"a@x.test; b@x.test;\" )\n\
             write( m, \"{head}\\n\\nМир \" )\ninclude( \"word\", m )\nprint( close( m ) )"
        );
        assert_eq!(site.account(program).with("word", b"\xFE\xC1\xCA\n").get("p").text(), "1");
        let message = outbox(&site).remove(0);
        assert_has(&message, "To: a@x.test, b@x.test");
        assert_eq!(text(&decoded(&message)), "Мир Чай\r\n");
    }
}

#[test]
fn a_relay_that_declines_starttls_hears_nothing_more() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let site = Site::new(&format!("[mail]\nsmtp = \"{}\"", listener.local_addr().unwrap()));
    assert_eq!(send(&site.account(SEND), "a@x.test", "text"), "11");
    let (mut socket, mut heard) = (listener.accept().unwrap().0, String::new());
    socket.write_all(b"220 ready\r\n250 relay\r\n502 unknown\r\n").unwrap();
    socket.read_to_string(&mut heard).unwrap();
    assert!(heard.ends_with("\r\nSTARTTLS\r\n"), "{heard}");
    assert_has(&stdout(site.command(&["mail"])), "1 message(s) waiting");
}

#[test]
fn a_relay_may_begin_with_tls() {
    let (listener, certificate) = (TcpListener::bind("127.0.0.1:0").unwrap(), Certificate::issue());
    let (relay, tls, authority) =
        (listener.local_addr().unwrap(), certificate.server_config(), certificate.path("ca.pem"));
    let heard = Arc::new(Mutex::new(String::new()));
    let log = heard.clone();
    std::thread::spawn(move || {
        let mut socket = StreamOwned::new(ServerConnection::new(tls).unwrap(), listener.accept()?.0);
        socket.write_all(b"220 ready\r\n")?;
        Relay::answer(&mut socket, &log)
    });
    let site = Site::new(&format!("[mail]\nsmtp = '{relay}'\nsecurity = 'tls'\nca_file = {authority:?}"));
    send(&site.account(SEND), "a@x.test", "Subject: S\n\nSealed");
    eventually("the relay has it", || heard.lock().unwrap().contains("\r\nSealed\r\n.\r\n"));
}
