//! `ms2 serve`.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::SiteOption;
use crate::server::ports::Ports;
use crate::server::{App, confine, housekeeping, listener, tls};
use crate::services::search::build;
use crate::services::state::notice;
use crate::services::{Role, state};
use crate::site::{Site, backup, life, worker_count};
use crate::{bundled, config};

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    site: SiteOption,
    /// The address and port [default: `server.listen`, or 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
}

pub fn run(options: Options) -> Result<ExitCode> {
    let (root, handed_over) = (&options.site.root, Ports::handed_over()?);
    // An empty folder, such as a new volume, counts as missing.
    let mut invitation = None;
    if fs::read_dir(root).map_or(!root.exists(), |mut entries| entries.next().is_none()) {
        invitation = Some(create_site(root).with_context(|| format!("cannot create a site at {}", root.display()))?);
        notice(format_args!("created {} with a demo account", root.display()));
    }
    ensure!(
        !backup::is_unfinished(root),
        "the restoring of {} was cut off; run the same `ms2 restore` again",
        root.display()
    );
    finish_any_change(root)?;
    let site = Site::open(root, Role::Server)?;
    let config = site.config();
    let ports = Ports::open(handed_over, options.listen.as_ref().unwrap_or(&config.server.listen), &config)?;
    let app = App::new(site);
    // The key may be root's alone.
    app.certificates.configure(&app.site)?;
    harden(&app)?;
    if let Err(error) = tls::check_files(&app.site.root, &config.tls) {
        notice(format_args!("a new certificate will take a restart, not SIGHUP: {error:#}"));
    }

    let secure_port = ports.secure.first().map(|secure| secure.local_addr()).transpose()?.map(|at| at.port());
    if let Err(error) = app.site.report_ports(ports.plain[0].local_addr()?.port(), secure_port) {
        notice(format_args!("`ms2 account invite` may name the wrong port: {error}"));
    }
    let mut announcement = announcement(root, &app.site, &ports)?;
    if let Some(path) = invitation {
        announcement += &format!("Open the demo account's panel, once, at {}{path}\n", app.site.panel_origin());
    }
    let runtime = super::runtime(worker_count(&config))?;
    let outcome = runtime.block_on(listener::serve(app, ports, || drop(super::print(announcement))));
    // A lookup or a long step may still hold a thread; the drain has already waited as long as it should.
    runtime.shutdown_background();
    outcome.map(|()| ExitCode::SUCCESS)
}

fn announcement(root: &Path, site: &Site, ports: &Ports) -> Result<String> {
    let address_of = |listener: &std::net::TcpListener| {
        let mut address = listener.local_addr()?;
        if address.ip().is_unspecified() {
            address.set_ip(std::net::Ipv4Addr::LOCALHOST.into());
        }
        anyhow::Ok(address)
    };
    let config = site.config();
    let has_demo = config.server.front_page.is_none() && site.account("demo").is_some();
    let start = if has_demo { "cgi-bin/ms2/demo/index" } else { "" };
    let mut text = format!("Serving {} at http://{}/{start}", root.display(), address_of(&ports.plain[0])?);
    if let Some(secure) = ports.secure.first().filter(|_| config.tls.is_on()) {
        text += &format!(" and https://{}/", address_of(secure)?);
    }
    Ok(text + "\n")
}

/// If that cannot be done, its account stays suspended, and the others are served.
fn finish_any_change(root: &Path) -> Result<()> {
    let site = Site::open(root, Role::Command)?;
    if life::is_unfinished(&site)
        && let Err(error) = life::Registrar::new(&site, &super::runtime(1)?)
    {
        notice(format_args!("{error:#}"));
    }
    Ok(())
}

/// This comes before the runtime starts, because Landlock covers only the threads that are started after it.
fn harden(app: &Arc<App>) -> Result<()> {
    let site = &app.site;
    let (config, state_folder) = (site.config(), &site.services.state);

    // With `system_users` it holds only suspensions and credentials, but Landlock must find it.
    let homes = fs::create_dir_all(site.homes());
    if !config.server.system_users {
        homes.with_context(|| format!("cannot create {}", site.homes().display()))?;
    }
    if let Some(user) = &config.server.user {
        confine::become_user(user, state_folder)?;
        if rustix::fs::access(state_folder, rustix::fs::Access::WRITE_OK) == Err(rustix::io::Errno::ACCESS) {
            let (folder, root) = (state_folder.display(), site.root.display());
            notice(format_args!("{user} (`server.user`) cannot write to {folder}; try `chown -R {user} {root}`"));
        }
    } else if nix::unistd::geteuid().is_root() && fs::metadata(state_folder).is_ok_and(|state| state.uid() != 0) {
        notice("state/ is another user's, who could not use what root writes there; set `server.user`");
    }
    state::create_private_dir(state_folder).with_context(|| format!("cannot create {}", state_folder.display()))?;
    site.keeps_state.store(true, std::sync::atomic::Ordering::Relaxed);
    housekeeping::start_courier(app.clone())?;
    if config.server.landlock && !confine::landlock(site).context("cannot set up Landlock (`server.landlock`)")? {
        notice("Landlock is missing or forbidden here; scripts are still confined to their homes");
    }
    Ok(())
}

/// Gives the path of an invitation to the demo account.
fn create_site(root: &Path) -> Result<String> {
    let home = root.join("homes/demo");
    fs::create_dir_all(home.join("ms2"))?;
    fs::create_dir_all(root.join("public"))?;
    bundled::DEMO_PROGRAMS.extract(home.join("ms2"))?;
    bundled::DEMO_HOME.extract(&home)?;
    fs::write(root.join(config::FILE_NAME), include_str!("../../templates/ms2.toml"))?;
    // The demo's search page needs an index.
    let (site, runtime) = (Site::open(root, Role::Command)?, super::runtime(1)?);
    let demo = super::account_of(&site, "demo")?;
    let home = demo.open_home();
    build::build(&demo.tenant, &home, "", build::pages(&home, "")?.into_iter(), "site.index")?;
    life::Registrar::new(&site, &runtime)?.invite("demo")
}
