//! Visits by day and page, in `state/visits-1/LOGIN`. Nothing about a visitor is kept.
//!
//! The file is replaced whole but not synced: the counts are not worth two syncs a minute for every account.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

use super::{Tenant, state};
use crate::calendar::{self, Zone};
use crate::limits::Visits;
use crate::text::{encoding, escape};

const VERSION: u32 = 1;
const DAYS: i64 = 30;
/// Today keeps more pages, since it is not yet known which will lead.
const PAGES_TODAY: usize = 200;
const PAGES_EARLIER: usize = 30;
/// More than those bounds allow. A restored file may be anything.
const LARGEST_FILE: u64 = 2 << 20;

#[derive(Default, Deserialize, Serialize)]
pub struct Day {
    pages: BTreeMap<String, u64>,
    pub others: u64,
}

impl Day {
    pub fn total(&self) -> u64 {
        self.pages.values().fold(self.others, |sum, count| sum.saturating_add(*count))
    }

    fn count(&mut self, page: String, more: u64) {
        let count = self.pages.entry(page).or_default();
        *count = count.saturating_add(more);
    }

    pub fn add(&mut self, other: &Self) {
        other.pages.iter().for_each(|(page, count)| self.count(page.clone(), *count));
        self.others = self.others.saturating_add(other.others);
    }

    /// The most visited first.
    pub fn ranking(&self) -> Vec<(String, u64)> {
        let mut pages = Vec::from_iter(self.pages.clone());
        pages.sort_by_key(|(_, count)| Reverse(*count));
        pages
    }

    /// Counts all but the `most` visited pages together.
    pub fn keep_leading(&mut self, most: usize) {
        if self.pages.len() > most {
            for (page, count) in self.ranking().split_off(most) {
                self.pages.remove(&page);
                self.others = self.others.saturating_add(count);
            }
        }
    }
}

#[derive(Deserialize, Serialize)]
struct Stored {
    version: u32,
    /// By dates such as `2026-03-01`.
    days: BTreeMap<String, Day>,
}

#[derive(Deserialize)]
struct Versioned {
    version: u32,
}

fn folder(tenant: &Tenant) -> PathBuf {
    let state = &tenant.services.state;
    state.join("visits-1")
}

/// The dates that are kept, ending with today's.
fn dates(zone: &Zone) -> Vec<String> {
    let now = calendar::now();
    (1 - DAYS..=0).filter_map(|days| zone.format("%F", zone.shift(now, 0, days)?)).collect()
}

/// One name for the ways to spell a page's path.
fn page_at(path: &str) -> String {
    let mut bytes: Vec<u8> = percent_decode_str(path).collect();
    bytes.dedup_by(|one, other| (*one, *other) == (b'/', b'/'));
    let path = encoding::decode_value(&bytes);
    let within = path.strip_prefix("/~").and_then(|rest| Some(&rest[rest.find('/')?..])).unwrap_or(&path);
    let mut index_pages = ["index.html", "index.htm", "index.shtml", "index.shtm"].into_iter();
    let folder = index_pages.find_map(|index| within.strip_suffix(index).filter(|folder| folder.ends_with('/')));
    escape::one_line(folder.unwrap_or(within)).into_owned()
}

fn read(path: &Path) -> io::Result<BTreeMap<String, Day>> {
    let mut bytes = Vec::new();
    match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(BTreeMap::new()),
        file => file?.take(LARGEST_FILE).read_to_end(&mut bytes)?,
    };
    match serde_json::from_slice::<Stored>(&bytes) {
        _ if serde_json::from_slice(&bytes).is_ok_and(|Versioned { version }| version > VERSION) => {
            Err(io::Error::other("a newer ms2 has written them"))
        }
        Ok(stored) => Ok(stored.days),
        Err(error) => {
            state::notice(format_args!("{} is damaged ({error}), so its counts start again", path.display()));
            fs::remove_file(path).map(|()| BTreeMap::new())
        }
    }
}

/// Adds the visits that are in memory to today's. This blocks.
pub fn write_out(tenant: &Tenant) -> io::Result<()> {
    let Some(Visits { pages, others, .. }) = tenant.share.usage.visits.take() else { return Ok(()) };
    let (folder, dates) = (folder(tenant), dates(&tenant.settings.timezone));
    let [first, .., today] = &dates[..] else { return Ok(()) };
    state::create_private_dir(&folder)?;
    // During a restart, two servers write here.
    let lock = File::open(&folder)?;
    lock.lock()?;
    let (path, draft) = (folder.join(&tenant.login), folder.join(".draft-visits"));
    let mut days = read(&path)?.split_off(first);
    let day = days.entry(today.clone()).or_default();
    pages.iter().for_each(|(path, count)| day.count(page_at(path), *count));
    day.others = day.others.saturating_add(others);
    days.iter_mut().for_each(|(date, day)| day.keep_leading(if date == today { PAGES_TODAY } else { PAGES_EARLIER }));
    fs::write(&draft, serde_json::to_vec(&Stored { version: VERSION, days })?)?;
    fs::rename(draft, path)
}

/// Every day that is kept, by its date, up to this moment. This blocks.
pub fn by_day(tenant: &Tenant) -> io::Result<Vec<(String, Day)>> {
    write_out(tenant)?;
    let mut days = read(&folder(tenant).join(&tenant.login))?;
    let with_day = |date: String| days.remove_entry(&date).unwrap_or((date, Day::default()));
    Ok(dates(&tenant.settings.timezone).into_iter().map(with_day).collect())
}
