//! The server's life: accepting connections, housekeeping, reloading and draining.

use std::net::ToSocketAddrs;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use axum::Router;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{Instant, sleep};

use super::connection::{self, Shutdown};
use super::{App, housekeeping, metrics};
use crate::config::Config;
use crate::services::state::notice;

const BACKLOG: i32 = 4_096;
const POLL: Duration = Duration::from_millis(20);

pub struct Sockets {
    pub web: std::net::TcpListener,
    pub metrics: Option<std::net::TcpListener>,
}

pub fn bind(address: &str) -> Result<std::net::TcpListener> {
    let resolved = address.to_socket_addrs().ok().and_then(|mut found| found.next());
    let resolved = resolved.ok_or_else(|| anyhow!("`{address}` is not an address such as 127.0.0.1:8080"))?;
    let listener = std::net::TcpListener::bind(resolved).with_context(|| format!("cannot listen on {address}"))?;
    rustix::net::listen(&listener, BACKLOG)?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

/// Serves until SIGTERM or SIGINT. `ready` is called once those are being listened for.
pub async fn serve(app: Arc<App>, sockets: Sockets, ready: impl FnOnce()) -> Result<()> {
    let (mut hangup, mut terminate) = (signal(SignalKind::hangup())?, signal(SignalKind::terminate())?);
    let mut interrupt = signal(SignalKind::interrupt())?;
    app.access_log.open(&app.site.root, &app.site.config().server)?;
    let shutdown = Arc::new(Shutdown::default());
    let accepting = tokio::spawn(accept(TcpListener::from_std(sockets.web)?, app.clone(), shutdown.clone()));
    if let Some(socket) = sockets.metrics {
        tokio::spawn(serve_metrics(TcpListener::from_std(socket)?, metrics::router(app.clone())));
    }
    app.site.services.dbm.share().context("cannot open the DBM socket in state/")?;
    tokio::spawn(housekeeping::sweep(app.clone()));
    tokio::spawn(housekeeping::watch_accounts(app.clone()));
    let services = app.site.services.clone();
    tokio::spawn(async move { services.dbm.tend().await });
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
    accepting.abort();
    shutdown.begin();
    tokio::select! {
        () = drain(&app) => {}
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    app.access_log.flush();
    Ok(())
}

async fn accept(listener: TcpListener, app: Arc<App>, shutdown: Arc<Shutdown>) {
    /// Gives the connection's place back, even after a panic.
    struct Place(Arc<App>);
    impl Drop for Place {
        fn drop(&mut self) {
            self.0.connections.give_back(1);
            self.0.site.totals.descriptors.give_back(1);
        }
    }

    loop {
        // Most likely there are no descriptors left, and trying again at once would spin.
        let Ok((socket, visitor)) = listener.accept().await else {
            sleep(POLL).await;
            continue;
        };
        // At the cap, newcomers wait in the kernel's queue.
        while !app.connections.take(1, app.site.config().server.connections) {
            sleep(POLL).await;
        }
        while !app.site.totals.take_connection() {
            sleep(POLL).await;
        }
        let (place, shutdown) = (Place(app.clone()), shutdown.clone());
        tokio::spawn(async move {
            let place = place;
            connection::serve(socket, visitor, &place.0, &shutdown).await;
        });
        // A crowd that arrives at once must not get in front of the requests on open connections.
        tokio::task::yield_now().await;
    }
}

async fn serve_metrics(listener: TcpListener, router: Router) {
    if let Err(error) = axum::serve(listener, router).await {
        notice(format_args!("the metrics are no longer served: {error}"));
    }
}

fn reload_and_tell(app: &App) {
    match reload(app) {
        Ok(()) => notice("the settings have been reloaded"),
        Err(error) => notice(format_args!("the settings stay as they were: {error:#}")),
    }
}

fn reload(app: &App) -> Result<()> {
    let (old, mut new) = (app.site.config(), Config::load(&app.site.root)?);
    app.access_log.open(&app.site.root, &new.server)?;
    for key in new.keep_startup_settings(&old) {
        notice(format_args!("`{key}` has changed, which takes a restart"));
    }
    app.site.reconfigure(new);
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
