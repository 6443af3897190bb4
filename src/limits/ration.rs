//! A bound on work that is only done to be helpful, and on the log entries that come of it.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// About five milliseconds, if a unit is one entry of a folder.
const UNITS_A_SECOND: usize = 10_000;
const MOST_REPORTS: usize = 32;
const REPORTS_REMEMBERED_FOR: Duration = Duration::from_secs(600);

/// Something that starts afresh once it is old enough.
#[derive(Default)]
struct Recent<T>(Mutex<Option<(Instant, T)>>);

impl<T: Default> Recent<T> {
    fn with<R>(&self, span: Duration, action: impl FnOnce(&mut T) -> R) -> R {
        let mut recent = self.0.lock();
        recent.take_if(|(since, _)| since.elapsed() >= span);
        action(&mut recent.get_or_insert_with(|| (Instant::now(), T::default())).1)
    }
}

#[derive(Default)]
pub struct Ration {
    spent: Recent<usize>,
    reported: Recent<Vec<String>>,
}

impl Ration {
    /// Counts work, and says whether there was room for it.
    pub fn spend(&self, units: usize) -> bool {
        self.spent.with(Duration::from_secs(1), |spent| {
            *spent += units;
            *spent <= UNITS_A_SECOND
        })
    }

    /// Whether to report `subject`: not twice in a short while, and not past a few subjects.
    pub fn is_news(&self, subject: &str) -> bool {
        self.reported.with(REPORTS_REMEMBERED_FOR, |reported| {
            let is_news = reported.len() < MOST_REPORTS && !reported.iter().any(|known| known == subject);
            reported.extend(is_news.then(|| subject.to_owned()));
            is_news
        })
    }
}
