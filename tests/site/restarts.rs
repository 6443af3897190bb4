//! Servers that follow each other on sockets which somebody else holds.

use std::net::TcpListener;
use std::os::fd::OwnedFd;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use rustix::process::{Pid, Signal, kill_process};

use crate::support::*;

/// As systemd does it. The sockets come in as the standard streams, and a shell moves them.
fn start(site: &Site, sockets: &[TcpListener; 3]) -> Child {
    let [plain, secure, metrics] =
        sockets.each_ref().map(|socket| Stdio::from(OwnedFd::from(socket.try_clone().unwrap())));
    let script = "exec 3<&0 4<&1 5<&2 </dev/null >/dev/null 2>>notices; LISTEN_PID=$$ LISTEN_FDS=3 exec $0 serve";
    let mut command = Command::new("sh");
    command.args(["-c", script, env!("CARGO_BIN_EXE_ms2")]).current_dir(site.root().parent().unwrap());
    command
        .env("LISTEN_FDNAMES", "ms2.socket:https:ms2.socket")
        .stdin(plain)
        .stdout(secure)
        .stderr(metrics)
        .spawn()
        .unwrap()
}

/// Stops the load and the server, also when an assertion fails.
struct Running<'a>(&'a AtomicBool, Child);

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
        let _ = kill_process(Pid::from_child(&self.1), Signal::TERM);
        let _ = self.1.wait();
    }
}

#[test]
fn under_load_no_request_fails_and_no_record_is_lost() {
    let sockets = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let [plain, secure, metrics] = sockets.each_ref().map(|socket| socket.local_addr().unwrap().port());
    let site = Site::unserved(&format!("[server]\nmetrics_listen = '127.0.0.1:{metrics}'\n{}", SelfSigned::SETTINGS));
    let own = SelfSigned::new(&["localhost"]);
    own.install(&site);
    // A write that is done twice gives 0, like one that fails.
    let account = site.account("print( dbmstore( dbmopen( \"d\" ), form( \"key\" ), 1, 0 ) )\nsleep( 0.01 )");
    let (client, stored, is_over) =
        (Secure::trusting(&own.certificate, secure), AtomicUsize::new(0), AtomicBool::new(false));
    let visit = |kind: usize| match kind {
        0 => assert_eq!(Request::new(plain, "/healthz").send().text(), "ok\n"),
        1 => assert_has(&Request::new(metrics, "/metrics").send().text(), "ms2_connections"),
        _ => assert_eq!(
            client.get("localhost", &format!("/cgi-bin/ms2/u0/p?key={}", stored.fetch_add(1, SeqCst))).text(),
            "1"
        ),
    };
    std::thread::scope(|scope| {
        let mut running = Running(&is_over, start(&site, &sockets));
        let (is_over, visit) = (&is_over, &visit);
        let load = (0..8).map(|kind| {
            scope.spawn(move || std::iter::from_fn(|| (!is_over.load(SeqCst)).then(|| visit(kind))).count())
        });
        let load: Vec<_> = load.collect();
        for overlaps in [false, true, true, false] {
            let before = stored.load(SeqCst);
            eventually("the server answered", || stored.load(SeqCst) > before + 100);
            // The old server waits for this connection, while the new one works through it.
            let _idle = overlaps.then(|| std::net::TcpStream::connect(("127.0.0.1", plain)).unwrap());
            visit(0);
            kill_process(Pid::from_child(&running.1), Signal::TERM).unwrap();
            if !overlaps {
                running.1.wait().unwrap();
            }
            assert!(std::mem::replace(&mut running.1, start(&site, &sockets)).wait().unwrap().success());
        }
        is_over.store(true, SeqCst);
        load.into_iter().for_each(|visitor| assert!(visitor.join().unwrap() > 0));
        let exported = stdout(site.command(&["dbm", "list", &account.login]));
        assert_has(&exported, &format!("\t{}\t", stored.load(SeqCst)));
    });
}

#[test]
fn a_server_that_is_finishing_leaves_its_ports_and_then_its_records_to_the_next() {
    let mut site = Site::unserved(&format!("[server]\nmetrics_listen = '127.0.0.1:{}'", free_port()));
    site.fixed_port = free_port();
    site.start();
    let account =
        site.account("d = dbmopen( \"d\" )\ndbmstore( d, 1, dbmfetch( d, 1 ) + 1 )\nprint( dbmfetch( d, 1 ) )");
    account.write("ms2/wait.ms2", "print( 1 )\nflush()\nwhile not open( \"go\" )\nsleep( 0.02 )\nendwhile");
    assert_eq!(account.get("p").text(), "1");
    let waiting = account.request("wait").stall();
    site.signal(Signal::TERM);
    eventually("it began to stop", || site.notices().contains("waiting for 1 running"));
    let mut old = site.server.take().unwrap();
    site.start();
    assert_eq!(account.get("p").text(), "2");
    account.write("go", "");
    drop(waiting);
    assert!(old.wait().unwrap().success());
    assert_eq!(account.get("p").text(), "3");
    assert_eq!(stdout(site.command(&["run", "site/homes/u0/ms2/p.ms2"])), "4");
}
