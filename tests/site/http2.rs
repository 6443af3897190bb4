//! HTTP/2, with a client that can be slow and greedy.

use std::time::Duration;

use bytes::Bytes;
use h2::RecvStream;
use h2::client::{ResponseFuture, SendRequest};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use crate::support::*;

const LONG: Duration = Duration::from_secs(30);
const WAITER: &str = "print( \"x\" )\nwhile flush()\nsleep( 0.02 )\nendwhile\nclose( open( \"left\", \"w\" ) )";

struct Client {
    sender: SendRequest<Bytes>,
    connection: JoinHandle<Result<(), h2::Error>>,
}

impl Client {
    async fn new(secure: &Secure) -> Self {
        let mut config = secure.config.clone();
        config.alpn_protocols = vec![b"h2".into()];
        let socket = tokio::net::TcpStream::connect(("127.0.0.1", secure.port)).await.unwrap();
        let connector = tokio_rustls::TlsConnector::from(std::sync::Arc::new(config));
        let tls = connector.connect("localhost".try_into().unwrap(), socket).await.unwrap();
        let (sender, connection) =
            h2::client::Builder::new().initial_connection_window_size(64 << 20).handshake(tls).await.unwrap();
        Self { sender, connection: tokio::spawn(connection) }
    }

    async fn send(&self, request: http::request::Builder, target: &str, body: Option<Bytes>) -> ResponseFuture {
        let request = request.uri(format!("https://localhost{target}")).body(()).unwrap();
        let (reply, mut stream) =
            self.sender.clone().ready().await.unwrap().send_request(request, body.is_none()).unwrap();
        body.into_iter().for_each(|body| stream.send_data(body, true).unwrap());
        reply
    }

    async fn get(&self, target: &str) -> http::Response<RecvStream> {
        self.send(http::Request::builder(), target, None).await.await.unwrap()
    }
}

async fn read(reply: http::Response<RecvStream>) -> Result<String, h2::Error> {
    let (mut body, mut all) = (reply.into_body(), Vec::new());
    while let Some(chunk) = body.data().await.transpose()? {
        body.flow_control().release_capacity(chunk.len())?;
        all.extend(chunk);
    }
    Ok(text(&all))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_script_sees_the_same_request_as_in_http_1() {
    let (site, secure) = SelfSigned::site("");
    let program = "print( getenv( \"HTTP_HOST\" ), \" \", getenv( \"HTTP_COOKIE\" ), \" \", len( form( \"a\" ) ) )";
    let account = site.account(program).with("www/big.txt", "0123456789".repeat(300_000));
    account.write("ms2/empty.ms2", "status( 204 )\nprint( \"x\" )");
    let client = Client::new(&secure).await;
    let form = http::Request::post("/").header("content-type", "application/x-www-form-urlencoded");
    let form = form.header("cookie", "a=1").header("cookie", "b=2");
    let reply = client.send(form, "/cgi-bin/ms2/u0/p", Some(format!("a={}", "x".repeat(2_000_000)).into())).await;
    assert_eq!(read(reply.await.unwrap()).await.unwrap(), "localhost a=1; b=2 2000000");

    assert_eq!(read(client.get("/~u0/big.txt").await).await.unwrap(), account.read("www/big.txt"));
    assert_eq!(read(client.get("/cgi-bin/ms2/u0/empty").await).await.unwrap(), "");
    for (target, length) in [("/~u0/big.txt", "3000000"), ("/cgi-bin/ms2/u0/p", "13")] {
        let reply = client.send(http::Request::head("/"), target, None).await.await.unwrap();
        assert_eq!(reply.headers()["content-length"], length);
        assert_eq!(read(reply).await.unwrap(), "");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_that_is_not_read_is_ended_alone_and_gives_its_file_back() {
    let (site, secure) = SelfSigned::site("[server]\nstall_seconds = 0.5\n[limits]\naccount_files = 1");
    site.account("").write("www/big.bin", vec![0; 4 << 20]);
    let client = Client::new(&secure).await;
    let stalled = client.get("/~u0/big.bin").await;
    let next = async {
        loop {
            let reply = client.get("/~u0/big.bin").await;
            if reply.status() == 200 {
                return read(reply).await.unwrap().len();
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    assert_eq!(timeout(LONG, next).await.unwrap(), 4 << 20);
    assert_eq!(read(stalled).await.unwrap_err().reason(), Some(h2::Reason::CANCEL));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_body_that_stalls_gets_408() {
    let (site, secure) = SelfSigned::site("[server]\nstall_seconds = 0.3");
    site.account("");
    let request = http::Request::post("https://localhost/cgi-bin/ms2/u0/p").body(()).unwrap();
    let (reply, _body) = Client::new(&secure).await.sender.ready().await.unwrap().send_request(request, false).unwrap();
    assert_eq!(timeout(LONG, reply).await.unwrap().unwrap().status(), 408);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_idle_connection_is_closed_and_a_busy_one_is_not() {
    let (site, secure) = SelfSigned::site("[server]\nheader_seconds = 0.5");
    site.account("sleep( 2 )\nprint( \"late\" )");
    let client = Client::new(&secure).await;
    assert_eq!(read(client.get("/cgi-bin/ms2/u0/p").await).await.unwrap(), "late");
    let _ = timeout(LONG, client.connection).await.expect("the connection stayed open");
}

#[tokio::test(flavor = "multi_thread")]
async fn streams_count_against_their_address_and_a_reset_reaches_the_script() {
    let (site, secure) = SelfSigned::site("[server.per_address]\nexempt = []\nconnections = 6");
    let account = site.account(WAITER);
    let clients = [Client::new(&secure).await, Client::new(&secure).await, Client::new(&secure).await];
    let mut held = Vec::new();
    for client in [0, 0, 0, 1, 1, 2].map(|number| &clients[number]) {
        held.push(client.get("/cgi-bin/ms2/u0/p").await);
    }
    assert!(held.iter().all(|reply| reply.status() == 200));
    assert_eq!(clients[0].sender.current_max_send_streams(), 3);
    assert_eq!(clients[2].get("/healthz").await.status(), 429);
    drop(held);
    tokio::task::block_in_place(|| eventually("a script ended", || account.home.join("left").exists()));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stopping_server_finishes_its_streams() {
    let (mut site, secure) = SelfSigned::site("");
    site.account("print( \"a\" )\nflush()\nsleep( 2 )\nprint( \"b\" )");
    let client = Client::new(&secure).await;
    let reply = client.get("/cgi-bin/ms2/u0/p").await;
    site.signal(rustix::process::Signal::TERM);
    assert_eq!(read(reply).await.unwrap(), "ab");
    assert!(site.server.take().unwrap().wait().unwrap().success());
}

#[tokio::test(flavor = "multi_thread")]
async fn one_browser_with_many_scripts_to_fetch_is_queued_and_not_refused() {
    let (site, secure) = SelfSigned::site("[server.per_address]\nexempt = []");
    site.account("sleep( 0.2 )");
    let client = Client::new(&secure).await;
    client.get("/healthz").await;
    let replies = futures_util::future::join_all((0..120).map(|_| client.get("/cgi-bin/ms2/u0/p"))).await;
    assert!(replies.iter().all(|reply| reply.status() == 200));
}

#[test]
#[ignore = "needs curl"]
fn a_reply_that_comes_before_a_long_body_is_read_arrives() {
    let (site, secure) = SelfSigned::site("");
    write(&site.path("body"), vec![b'x'; 3 << 20]);
    let mut curl = std::process::Command::new("curl");
    curl.args(["-sS", "--http2", "--noproxy", "*", "--cacert", "tls/cert.pem", "-F", "f=@body", "-w", "%{http_code}"]);
    curl.arg(format!("https://localhost:{}/healthz", secure.port)).current_dir(site.root());
    (0..8).for_each(|_| assert_eq!(stdout(curl.output().unwrap()), "405"));
}
