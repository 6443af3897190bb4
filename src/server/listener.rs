//! The server's life: accepting connections, housekeeping, reloading and draining.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::net::{TcpListener, TcpStream};
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::connection::{self, LAST_CALL};
use super::ports::Ports;
use super::{App, hosts, housekeeping, metrics};
use crate::config::Config;
use crate::services::state::notice;

const POLL: Duration = Duration::from_millis(20);

/// Serves until SIGTERM or SIGINT. `ready` is called once those are being listened for.
pub async fn serve(app: Arc<App>, ports: Ports, ready: impl FnOnce()) -> Result<()> {
    let (mut hangup, mut terminate) = (signal(SignalKind::hangup())?, signal(SignalKind::terminate())?);
    let mut interrupt = signal(SignalKind::interrupt())?;
    app.access_log.open(&app.site.root, &app.site.config().server)?;
    app.site.services.dbm.share().context("cannot open the DBM socket in state/")?;
    if let Some(secure) = ports.secure.first() {
        let _ = app.secure_port.set(secure.local_addr()?.port());
    }
    let mut accepting = JoinSet::new();
    for (sockets, is_secure) in [(ports.plain, false), (ports.secure, true)] {
        for socket in sockets {
            accepting.spawn(accept(TcpListener::from_std(socket)?, is_secure, app.clone()));
        }
    }
    let is_scraped = !ports.metrics.is_empty();
    let metrics_ports = ports.metrics.iter().map(|socket| Ok(socket.local_addr()?.port()));
    let _ = app.site.services.metrics_ports.set(metrics_ports.collect::<Result<_>>()?);
    for socket in ports.metrics {
        let port = MetricsPort { listener: Some(TcpListener::from_std(socket)?), app: app.clone() };
        tokio::spawn(axum::serve(port, metrics::router(app.clone())).into_future());
    }
    tokio::spawn(housekeeping::sweep(app.clone()));
    tokio::spawn(housekeeping::start_jobs(app.clone()));
    tokio::spawn(housekeeping::watch_accounts(app.clone()));
    tokio::spawn(housekeeping::keep_visits(app.clone()));
    let (services, tended) = (app.site.services.clone(), app.clone());
    tokio::spawn(async move { tended.certificates.tend(&tended.site).await });
    let tending_records = tokio::spawn(async move { services.dbm.tend().await });
    hosts::warn_of_shared_origins(&app.site);
    ready();

    loop {
        tokio::select! {
            _ = hangup.recv() => reload_and_tell(&app),
            () = sleep(crate::site::TRUSTED_FOR) => {
                app.access_log.flush();
                if app.site.is_reload_asked_for() {
                    reload_and_tell(&app);
                }
            }
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        }
    }
    accepting.shutdown().await;
    app.shutdown.begin();
    let finish = async {
        // The connections of the metrics port are not counted, so a scrape gets a moment regardless.
        tokio::join!(drain(&app), sleep(if is_scraped { LAST_CALL / 4 } else { Duration::ZERO }));
        tending_records.abort();
        let handed_over = app.site.services.dbm.hand_over().await;
        housekeeping::write_out_visits(app.clone()).await;
        handed_over.context("cannot sync the DBM records")
    };
    let outcome = tokio::select! {
        outcome = finish => outcome,
        _ = terminate.recv() => Ok(()),
        _ = interrupt.recv() => Ok(()),
    };
    app.access_log.flush();
    outcome
}

async fn next_connection(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(connection) => return connection,
            // Most likely there are no descriptors left, and trying again at once would spin.
            Err(_) => sleep(POLL).await,
        }
    }
}

async fn accept(listener: TcpListener, is_secure: bool, app: Arc<App>) {
    /// Gives the connection's place back, even after a panic.
    struct Place(Arc<App>);
    impl Drop for Place {
        fn drop(&mut self) {
            self.0.connections.give_back(1);
            self.0.site.totals.descriptors.give_back(1);
        }
    }

    loop {
        let (socket, visitor) = next_connection(&listener).await;
        // At the cap, newcomers wait in the kernel's queue.
        while !app.connections.take(1, app.site.config().server.connections) {
            sleep(POLL).await;
        }
        while !app.site.totals.take_connection() {
            sleep(POLL).await;
        }
        let place = Place(app.clone());
        tokio::spawn(async move {
            let place = place;
            connection::serve(socket, visitor, is_secure, &place.0).await;
        });
        // A crowd that arrives at once must not get in front of the requests on open connections.
        tokio::task::yield_now().await;
    }
}

/// It is closed as the server begins to stop, so that the next one can have it, and its connections go on.
struct MetricsPort {
    listener: Option<TcpListener>,
    app: Arc<App>,
}

impl axum::serve::Listener for MetricsPort {
    type Io = TcpStream;
    type Addr = ();

    async fn accept(&mut self) -> (TcpStream, ()) {
        if let Some(listener) = &self.listener {
            tokio::select! {
                biased;
                () = self.app.shutdown.begun() => {}
                (socket, _) = next_connection(listener) => return (socket, ()),
            }
        }
        self.listener = None;
        std::future::pending().await
    }

    fn local_addr(&self) -> std::io::Result<()> {
        Ok(())
    }
}

fn reload_and_tell(app: &App) {
    match reload(app) {
        Ok(()) => notice("the settings have been reloaded"),
        Err(error) => notice(format_args!("the settings stay as they were: {error:#}")),
    }
    app.certificates.reconfigure(&app.site);
}

fn reload(app: &App) -> Result<()> {
    let (old, mut new) = (app.site.config(), Config::load(&app.site.root)?);
    app.access_log.open(&app.site.root, &new.server)?;
    for key in new.keep_startup_settings(&old) {
        notice(format_args!("`{key}` has changed, which takes a restart"));
    }
    if new.tls.is_on() && app.secure_port.get().is_none() {
        notice("[tls] is new, which takes a restart");
        new.tls = old.tls.clone();
    }
    app.site.reconfigure(new);
    hosts::warn_of_shared_origins(&app.site);
    Ok(())
}

async fn drain(app: &App) {
    let deadline = Instant::now() + Duration::from_secs_f64(app.site.config().server.drain_seconds);
    let running = || app.site.totals.running.used();
    if running() > 0 {
        notice(format_args!("waiting for {} running script(s); signal again to stop at once", running()));
    }
    while running() + app.connections.used() > 0 && Instant::now() < deadline {
        sleep(POLL).await;
    }
}
