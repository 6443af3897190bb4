//! Goes round the accounts once a minute, and starts the jobs that are due.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashMap;
use tokio::time::{Instant, sleep, sleep_until};

use super::file::{self, JobsFile};
use super::record::{Attempt, Running};
use super::run;
use crate::calendar;
use crate::fault::Fault;
use crate::site::{Account, Site, users};

const MINUTE: i64 = 60;
/// Each account has its own step of the minute, so that their jobs do not all start at once.
const STEPS: u32 = 500;
const STEP: Duration = Duration::from_millis(100);
/// A run that fell due while the server was restarting, or was held up, is made up for if it is no older.
const CATCH_UP: i64 = 10 * MINUTE;

/// By login, a checksum of what was last reported on, so that a flaw is logged once.
type Reported = HashMap<String, u32>;

struct Due {
    account: Arc<Account>,
    name: String,
    minute: i64,
}

/// The minutes that one round is for: those after the first, up to the second.
#[derive(Clone, Copy)]
struct Round(i64, i64);

fn step_of(login: &str) -> u32 {
    crc32fast::hash(login.as_bytes()) % STEPS
}

/// The logins that have anything to do with jobs. An account that has not costs two system calls.
fn candidates(site: &Site) -> BTreeMap<u32, Vec<String>> {
    let homes: Vec<(String, PathBuf)> = if site.config().server.system_users {
        users::all().into_iter().map(|user| (user.name, user.home)).collect()
    } else {
        let folder = site.homes();
        site.logins().into_iter().map(|login| (login.clone(), folder.join(login))).collect()
    };
    let mut steps = BTreeMap::<u32, Vec<String>>::new();
    for (login, home) in homes {
        if [file::NAME, file::FOLDER].iter().any(|name| home.join(name).symlink_metadata().is_ok()) {
            steps.entry(step_of(&login)).or_default().push(login);
        }
    }
    steps
}

/// This blocks.
fn look_at(account: &Arc<Account>, Round(after, until): Round, reported: &mut Reported) -> Vec<Due> {
    let home = account.open_home();
    let mut is_news = |text: &str| {
        let sum = crc32fast::hash(text.as_bytes());
        reported.insert(account.login.clone(), sum) != Some(sum)
    };
    let jobs = match JobsFile::read(&home) {
        Ok(Some(jobs)) => jobs,
        unread => {
            let entry = unread.err().map(|fault| format!("error: {fault}")).or_else(|| {
                let similar = home.similar_to(file::NAME.as_bytes())?;
                Some(format!("warning: {similar} is not read, and no job runs, until it is called {}", file::NAME))
            });
            entry.filter(|entry| is_news(entry)).inspect(|entry| account.log(file::NAME, entry));
            return Vec::new();
        }
    };
    if is_news(&jobs.text) {
        for finding in jobs.findings(account, &home) {
            let line = finding.place.map_or(0, |place| place.line);
            account.log(file::NAME, &format!("warning: line {line}: {}", finding.message));
        }
    }
    // A line is not run for a minute that had passed before it was written.
    let is_wanted = |minute: &i64| *minute > after && (*minute == until || *minute >= jobs.changed);
    let (mut due, mut names) = (Vec::new(), BTreeSet::new());
    for minute in (0..).map(|back| until - back * MINUTE).take_while(is_wanted) {
        for entry in &jobs.entries {
            if entry.schedule.is_due(minute, &account.settings.timezone) && names.insert(&entry.name) {
                due.push(Due { account: account.clone(), name: entry.name.clone(), minute });
            }
        }
    }
    due
}

/// Runs until it is dropped, which leaves the jobs that have been started running.
pub async fn keep_schedules(site: Arc<Site>) {
    let (mut reported, mut last) = (Reported::new(), 0);
    loop {
        let (began, minute) = (Instant::now(), calendar::now() / MINUTE * MINUTE);
        let round = Round(last.clamp(minute - CATCH_UP - MINUTE, minute - MINUTE), minute);
        let listing = site.clone();
        let steps = tokio::task::spawn_blocking(move || candidates(&listing)).await.unwrap_or_default();
        let listed: BTreeSet<&String> = steps.values().flatten().collect();
        reported.retain(|login, _| listed.contains(login));
        for (step, logins) in steps {
            sleep_until(began + STEP * step).await;
            let site = site.clone();
            let look = move || {
                let accounts = logins.iter().filter_map(|login| site.account(login));
                let open = accounts.filter(|account| account.share.check_open().is_ok());
                (open.flat_map(|account| look_at(&account, round, &mut reported)).collect::<Vec<_>>(), reported)
            };
            let due;
            (due, reported) = tokio::task::spawn_blocking(look).await.unwrap_or_default();
            due.into_iter().for_each(|due| drop(tokio::spawn(due.start())));
        }
        last = minute;
        while calendar::now() / MINUTE * MINUTE == minute {
            sleep(Duration::from_millis(60_000 - calendar::now_in_milliseconds() % 60_000)).await;
        }
    }
}

impl Due {
    async fn start(self) {
        if let Err(fault) = self.try_to_start().await {
            run::log(&self.account, &self.name, &format!("error: it was not started: {fault}"));
        }
    }

    async fn try_to_start(&self) -> Result<(), Fault> {
        /// A crowd of visitors should not cost the account its nightly run.
        const TRIES: usize = 50;
        let share = &self.account.share;
        let mut admission = share.admit();
        for _ in 1..TRIES {
            if admission.is_err() {
                sleep(Duration::from_secs(1)).await;
                admission = share.admit();
            }
        }
        let admission = admission?;
        share.check_open()?;
        let attempt = Running::begin(&self.name, Some(self.minute), &self.account.open_home()).await?;
        match attempt {
            Attempt::Begun(running) => run::run(self.account.clone(), self.name.clone(), running, admission).await,
            Attempt::StillRunning => return Err(Fault::busy("the run before it has not ended")),
            Attempt::Done => {}
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::services::Role;

    #[test]
    fn ten_thousand_accounts_are_spread_over_the_minute() {
        let mut counts = [0; STEPS as usize];
        (0..10_000).for_each(|number| counts[step_of(&format!("member{number}")) as usize] += 1);
        assert!(counts.iter().all(|count| *count < 50), "{counts:?}");
    }

    #[test]
    fn a_missed_minute_is_made_up_for_once_unless_the_line_is_newer() {
        let root = tempfile::tempdir().unwrap();
        std::fs::create_dir_all(root.path().join("homes/a")).unwrap();
        std::fs::write(root.path().join("ms2.toml"), "timezone = 'UTC'").unwrap();
        let conf = root.path().join("homes/a/jobs.conf");
        std::fs::write(&conf, "3 * * * * = early\n* * * * * = often\n*/5 * * * * = often\n6 * * * * = late").unwrap();
        let account = Site::open(root.path(), Role::Server).unwrap().account("a").unwrap();
        let due = |written: u64| {
            let written = std::time::UNIX_EPOCH + Duration::from_secs(written);
            std::fs::File::open(&conf).unwrap().set_modified(written).unwrap();
            let due = look_at(&account, Round(0, 300), &mut Reported::new());
            due.iter().map(|due| format!("{} {}", due.name, due.minute)).collect::<Vec<_>>()
        };
        assert_eq!(due(100), ["often 300", "early 180"]);
        assert_eq!(due(200), ["often 300"]);
    }
}
