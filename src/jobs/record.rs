//! `.ms2-jobs/NAME` in the home: a job's last run, and the lock that is held while it runs.
//!
//! All nodes share the homes, so this is what keeps a job from running twice. A crash gives the lock up.

use std::fs::{File, TryLockError};
use std::io;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use cap_std::fs::OpenOptions;
use serde::{Deserialize, Serialize};

use super::{LastRun, Outcome};
use crate::calendar;
use crate::fault::Fault;
use crate::home::Home;
use crate::limits::{Claim, Resource};

const FOLDER: &str = ".ms2-jobs";
const VERSION: u32 = 1;
/// A record is padded to one sector, so that it is replaced whole.
const SIZE: usize = 512;
/// Even if each byte needs an escape, this fits.
const LONGEST_ERROR: usize = 160;
/// A record that lies further ahead than this comes from a clock that was wrong.
const LARGEST_STEP_BACK: i64 = 3 * 3_600;

#[derive(Default, Deserialize, Serialize)]
struct Record {
    version: u32,
    /// The latest minute for which a run has been started.
    due: i64,
    started: i64,
    seconds: Option<f64>,
    error: Option<String>,
}

impl Record {
    fn read(file: &File) -> Option<Self> {
        let mut bytes = [0; SIZE];
        let length = file.read_at(&mut bytes, 0).ok()?;
        serde_json::from_slice(&bytes[..length]).ok().filter(|record: &Self| record.version == VERSION)
    }

    fn covers(&self, minute: i64) -> bool {
        (minute..=minute + LARGEST_STEP_BACK).contains(&self.due)
    }

    fn write(&self, file: &File) -> io::Result<()> {
        let mut bytes = serde_json::to_vec(self)?;
        bytes.resize(SIZE - 1, b' ');
        bytes.push(b'\n');
        file.write_all_at(&bytes, 0)
    }
}

fn file_of(name: &str) -> Vec<u8> {
    format!("{FOLDER}/{name}").into_bytes()
}

pub fn last_run(name: &str, home: &Home) -> Option<LastRun> {
    let file = home.sandbox().ok()?.open_to_read(&file_of(name)).ok()?.file;
    let is_running = matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock));
    let Record { started, seconds, error, .. } = Record::read(&file)?;
    let (seconds, outcome) = match seconds {
        Some(seconds) => (seconds, error.map_or(Outcome::Succeeded, Outcome::Failed)),
        None if is_running => (calendar::now().saturating_sub(started) as f64, Outcome::Running),
        None => (0.0, Outcome::CutOff),
    };
    Some(LastRun { started, seconds, outcome })
}

pub enum Attempt {
    Begun(Running),
    /// Another node, or the server before this one, has seen to that minute.
    Done,
    StillRunning,
}

/// The right to run a job.
pub struct Running {
    file: File,
    record: Record,
    since: Instant,
    _descriptor: Claim,
}

/// A full account must still be able to run the job that tidies it, so this does not ask the quota.
fn open(name: &str, home: &Home) -> io::Result<File> {
    let sandbox = home.sandbox()?;
    sandbox.ensure_own_folder(FOLDER)?;
    Ok(sandbox.open(&file_of(name), OpenOptions::new().read(true).write(true).create(true))?.file)
}

impl Running {
    /// `due` is the minute that the run is for, unless somebody has asked for it.
    pub async fn begin(name: &str, due: Option<i64>, home: &Home) -> Result<Attempt, Fault> {
        /// Whoever only looks at the record holds the lock for a moment, as does a node that has yet to write it.
        const PAUSES: [u64; 5] = [0, 10, 40, 150, 300];
        let share = home.share();
        let unwritable = |error: io::Error| Fault::script(format!("cannot write {FOLDER}/{name} in the home: {error}"));
        let descriptor = share.claim(Resource::Descriptors, 1)?;
        let file = open(name, home).map_err(unwritable)?;
        let is_done = |old: &Option<Record>| old.as_ref().zip(due).is_some_and(|(old, due)| old.covers(due));
        for pause in PAUSES {
            tokio::time::sleep(Duration::from_millis(pause)).await;
            let locked = file.try_lock();
            let old = Record::read(&file);
            match locked {
                _ if is_done(&old) => return Ok(Attempt::Done),
                Err(TryLockError::WouldBlock) => continue,
                Err(TryLockError::Error(error)) => return Err(unwritable(error)),
                Ok(()) => {}
            }
            let due = due.or(old.map(|old| old.due)).unwrap_or(0);
            let record = Record { version: VERSION, due, started: calendar::now(), ..Record::default() };
            share.blocking(|| record.write(&file).and_then(|()| file.sync_all())).await.map_err(unwritable)?;
            return Ok(Attempt::Begun(Self { file, record, since: Instant::now(), _descriptor: descriptor }));
        }
        Ok(Attempt::StillRunning)
    }

    pub fn end(mut self, error: Option<&Fault>) {
        let shortened = |fault: &Fault| {
            let text = fault.to_string().replace(char::is_control, " ");
            text[..text.floor_char_boundary(LONGEST_ERROR)].to_owned()
        };
        self.record.seconds = Some(self.since.elapsed().as_millis() as f64 / 1_000.0);
        self.record.error = error.map(shortened);
        // If this fails, the run shows as cut off.
        let _ = self.record.write(&self.file);
    }
}
