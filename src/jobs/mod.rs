//! Programs that run by the clock: those in a home's `jobs/`, at the times that its `jobs.conf` gives.

mod file;
mod record;
mod run;
mod schedule;
mod scheduler;

use std::fmt;
use std::sync::Arc;

use file::JobsFile;
pub use file::{FOLDER, NAME as FILE_NAME};
use record::Attempt;
pub use record::Running;
pub use scheduler::keep_schedules;

use crate::calendar;
use crate::diagnostic::Diagnostic;
use crate::fault::{Fault, FaultKind};
use crate::site::Account;
use crate::text::escape::excerpt;

#[derive(Default)]
pub struct Listing {
    pub jobs: Vec<Job>,
    /// What is wrong with `jobs.conf`.
    pub flaws: Vec<Diagnostic>,
}

pub struct Job {
    pub name: String,
    pub schedule: String,
    pub next: Option<i64>,
    pub last: Option<LastRun>,
}

pub struct LastRun {
    pub started: i64,
    pub seconds: f64,
    pub outcome: Outcome,
}

pub enum Outcome {
    Running,
    Succeeded,
    Failed(String),
    /// Its server stopped before it ended.
    CutOff,
}

impl fmt::Display for Outcome {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Running => formatter.write_str("running"),
            Self::Succeeded => formatter.write_str("succeeded"),
            Self::Failed(why) => write!(formatter, "failed: {why}"),
            Self::CutOff => formatter.write_str("cut off"),
        }
    }
}

/// The account's jobs, each once however many lines it has. This blocks.
pub fn list(account: &Account) -> Result<Listing, Fault> {
    let home = account.open_home();
    let Some(file) = JobsFile::read(&home)? else { return Ok(Listing::default()) };
    let mut jobs: Vec<Job> = Vec::new();
    for entry in &file.entries {
        let next = entry.schedule.next(calendar::now(), &account.settings.timezone);
        if let Some(job) = jobs.iter_mut().find(|job| job.name == entry.name) {
            job.schedule = format!("{}; {}", job.schedule, entry.when);
            job.next = job.next.into_iter().chain(next).min();
        } else {
            let last = record::last_run(&entry.name, &home);
            jobs.push(Job { name: entry.name.clone(), schedule: entry.when.clone(), next, last });
        }
    }
    Ok(Listing { jobs, flaws: file.findings(account, &home) })
}

/// The right to run a job out of turn, or `None` if `jobs.conf` does not list it.
pub async fn claim(account: &Account, name: &str) -> Result<Option<Running>, Fault> {
    account.share.check_open()?;
    let home = account.open_home();
    if !JobsFile::read(&home)?.is_some_and(|file| file.entries.iter().any(|entry| entry.name == name)) {
        return Ok(None);
    }
    match Running::begin(name, None, &home).await? {
        Attempt::Begun(running) => Ok(Some(running)),
        Attempt::Done | Attempt::StillRunning => Err(Fault::busy(format!("the job {name} is running already"))),
    }
}

/// Returns once the job has begun.
pub async fn run_now(account: Arc<Account>, name: &str) -> Result<(), Fault> {
    let admission = account.share.admit()?;
    let running = claim(&account, name).await?.ok_or_else(|| {
        Fault::new(
            FaultKind::NotFound,
            format!("there is no job called \"{}\" in {FILE_NAME}", excerpt(name.as_bytes())),
        )
    })?;
    tokio::spawn(run::run(account, name.to_owned(), running, admission));
    Ok(())
}
