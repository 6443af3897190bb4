//! An HTTP client small enough to send malformed requests.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

pub struct Request {
    port: u16,
    method: String,
    target: String,
    headers: String,
    body: Vec<u8>,
}

impl Request {
    pub fn new(port: u16, target: &str) -> Self {
        Self { port, method: "GET".into(), target: target.into(), headers: String::new(), body: Vec::new() }
    }

    pub fn method(self, method: &str) -> Self {
        Self { method: method.into(), ..self }
    }

    pub fn header(self, name: &str, value: impl std::fmt::Display) -> Self {
        Self { headers: format!("{}{name}: {value}\r\n", self.headers), ..self }
    }

    pub fn post(self, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        let body = body.into();
        self.header("Content-Type", content_type).header("Content-Length", body.len()).raw_body(body)
    }

    pub fn form(self, body: &str) -> Self {
        self.post("application/x-www-form-urlencoded", body)
    }

    pub fn upload(self, body: Vec<u8>) -> Self {
        self.post("multipart/form-data; boundary=cut", body)
    }

    /// A POST whose framing headers are the caller's business.
    pub fn raw_body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self.method("POST") }
    }

    /// Sends the request, and leaves the reply unread.
    pub fn open(self) -> TcpStream {
        let mut socket = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
        let host =
            if self.headers.contains("Host:") { String::new() } else { format!("Host: 127.0.0.1:{}\r\n", self.port) };
        let head =
            format!("{} {} HTTP/1.1\r\n{host}Connection: close\r\n{}\r\n", self.method, self.target, self.headers);
        // The server may refuse a body before it has all of it.
        let _ = socket.write_all(&[head.as_bytes(), &self.body].concat());
        socket
    }

    /// Sends the request, and reads no more of the reply than its status.
    pub fn stall(self) -> (u16, TcpStream) {
        let (mut socket, mut start) = (self.open(), [0; 12]);
        socket.read_exact(&mut start).unwrap();
        (super::text(&start[9..]).parse().unwrap(), socket)
    }

    pub fn send(self) -> Reply {
        Reply::read(self.open())
    }
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    head: String,
    pub body: Vec<u8>,
}

fn cut<'a>(bytes: &'a [u8], separator: &[u8]) -> Option<(&'a [u8], &'a [u8])> {
    let at = bytes.windows(separator.len()).position(|window| window == separator)?;
    Some((&bytes[..at], &bytes[at + separator.len()..]))
}

impl Reply {
    pub fn read(mut socket: impl Read) -> Self {
        let mut bytes = Vec::new();
        let _ = socket.read_to_end(&mut bytes);
        let (head, mut rest) = cut(&bytes, b"\r\n\r\n").expect("there was no reply");
        let head = super::text(head);
        let mut reply = Self { status: head.split(' ').nth(1).unwrap().parse().unwrap(), head, body: rest.to_vec() };
        if reply.header("transfer-encoding") == Some("chunked") {
            reply.body.clear();
            while let Some((size, after)) = cut(rest, b"\r\n") {
                let size = usize::from_str_radix(&super::text(size), 16).unwrap();
                reply.body.extend(&after[..size]);
                rest = &after[size + 2..];
            }
        }
        reply
    }

    pub fn headers(&self, wanted: &str) -> Vec<&str> {
        let pairs = self.head.lines().filter_map(|line| line.split_once(": "));
        pairs.filter(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value).collect()
    }

    pub fn header(&self, wanted: &str) -> Option<&str> {
        self.headers(wanted).first().copied()
    }

    /// The body, which must have come with this status.
    #[track_caller]
    pub fn expect(&self, status: u16) -> String {
        assert_eq!(self.status, status, "{}", super::text(&self.body));
        String::from_utf8(self.body.clone()).unwrap()
    }

    #[track_caller]
    pub fn text(&self) -> String {
        self.expect(200)
    }
}

/// A body for [`Request::upload`]. Each part is what follows `form-data; ` in its header, and its contents.
pub fn multipart(parts: &[(&str, &[u8])]) -> Vec<u8> {
    let mut body = Vec::new();
    for (disposition, contents) in parts {
        body.extend(format!("--cut\r\nContent-Disposition: form-data; {disposition}\r\n\r\n").bytes());
        body.extend(contents.iter().chain(b"\r\n"));
    }
    body.extend(b"--cut--\r\n");
    body
}
