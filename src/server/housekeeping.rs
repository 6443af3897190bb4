//! What the server does besides answering requests.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use super::App;
use crate::cgi::uploads;
use crate::jobs;
use crate::services::state::{Scratch, notice};
use crate::services::{dbm, mail, search, sessions, visits};
use crate::site::{self, life};

const SWEEP_EVERY: Duration = Duration::from_secs(3_600);

/// Removes old uploads, expired sessions, and the records of databases whose markers have been deleted.
pub async fn sweep(app: Arc<App>) {
    let mut suspects: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    loop {
        let listing = app.clone();
        let tidy_and_list = move || {
            Scratch::sweep(&listing.site.services.state.join(Scratch::FOLDER), "");
            Scratch::sweep(&listing.site.homes(), life::UNFINISHED);
            listing.site.accounts()
        };
        for account in tokio::task::spawn_blocking(tidy_and_list).await.unwrap_or_default() {
            // A home that is being changed may lack its markers for a moment.
            if account.share.check_open().is_err() {
                continue;
            }
            let home = account.open_home();
            if home.metadata(uploads::FOLDER.as_bytes()).is_ok() {
                account.share.blocking(|| uploads::sweep(&home, usize::MAX)).await;
            }
            // What this leaves is no longer served, and the next sweep has another try.
            let _ = sessions::sweep(&account.tenant, &home).await;
            let earlier = suspects.remove(&account.login).unwrap_or_default();
            // After a failure nothing is suspected, so nothing is freed on the strength of a bad look.
            suspects.insert(
                account.login.clone(),
                dbm::cleanup::sweep(&account.tenant, &home, &earlier).await.unwrap_or_default(),
            );
            // For changes that the panel has not seen, such as a script's.
            search::upkeep::refresh(&account.tenant).await;
        }
        tokio::time::sleep(SWEEP_EVERY).await;
    }
}

/// Starts jobs until the server begins to stop. It then waits for those that are running, as for any script.
pub async fn start_jobs(app: Arc<App>) {
    tokio::select! {
        biased;
        () = app.shutdown.begun() => {}
        () = jobs::keep_schedules(app.site.clone()) => {}
    }
}

/// Ends the scripts of accounts that have been closed, and reports the counts for `ms2 account list`.
pub async fn watch_accounts(app: Arc<App>) {
    const REPORT_EVERY: usize = 5;
    let mut reported = None;
    for round in 0_usize.. {
        let app = app.clone();
        let look = move || {
            let busy = app.site.active_accounts().into_iter().filter(|account| account.share.usage.running.used() > 0);
            busy.for_each(|account| _ = app.site.is_still_there(&account));
            // On a full disk the counts grow old, which costs nothing.
            if round % REPORT_EVERY == 0 {
                let _ = app.site.report_activity(&mut reported);
            }
            reported
        };
        reported = tokio::task::spawn_blocking(look).await.unwrap_or_default();
        tokio::time::sleep(site::TRUSTED_FOR).await;
    }
}

pub async fn keep_visits(app: Arc<App>) {
    loop {
        tokio::time::sleep(Duration::from_secs(60)).await;
        write_out_visits(app.clone()).await;
    }
}

pub async fn write_out_visits(app: Arc<App>) {
    let write_out = move || {
        let mut failure = None;
        for account in app.site.active_accounts().iter().filter(|account| account.share.usage.visits.has_any()) {
            // The login of one that is being renamed or removed may be somebody else's by now.
            if app.site.is_still_there(account) && account.share.check_open().is_ok() {
                failure = visits::write_out(&account.tenant).err().map(|it| (account.login.clone(), it)).or(failure);
            }
        }
        if let Some((login, error)) = failure {
            notice(format_args!("cannot store the visits of {login}: {error}"));
        }
    };
    let _ = tokio::task::spawn_blocking(write_out).await;
}

/// Works through the mail queue on a thread of its own. Start it before Landlock, which a sendmail program could not
/// work under; it runs no script.
pub fn start_courier(app: Arc<App>) -> std::io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    std::thread::Builder::new()
        .name("mail".into())
        .spawn(move || runtime.block_on(mail::queue::work(&app.site.services, |login: &str| app.site.tenant(login))))
        .map(drop)
}
