//! What the server does besides answering requests.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use super::App;
use crate::cgi::uploads;
use crate::services::{dbm, mail};

const SWEEP_EVERY: Duration = Duration::from_secs(3_600);

/// Removes old uploads, and the records of databases whose markers have been deleted.
pub async fn sweep(app: Arc<App>) {
    let mut suspects: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    loop {
        let listing = app.clone();
        for account in tokio::task::spawn_blocking(move || listing.site.accounts()).await.unwrap_or_default() {
            let home = account.open_home();
            if home.metadata(uploads::FOLDER.as_bytes()).is_ok() {
                account.share.blocking(|| uploads::sweep(&home, usize::MAX)).await;
            }
            let earlier = suspects.remove(&account.login).unwrap_or_default();
            // After a failure nothing is suspected, so nothing is freed on the strength of a bad look.
            suspects.insert(
                account.login.clone(),
                dbm::cleanup::sweep(&account.tenant, &home, &earlier).await.unwrap_or_default(),
            );
        }
        tokio::time::sleep(SWEEP_EVERY).await;
    }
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
