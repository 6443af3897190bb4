//! When a job is due.

use croner::parser::{CronParser, Seconds, Year};
use croner::{CronPattern, Weekday};

use crate::calendar::{self, Zone};

const MINUTE: i64 = 60;
const DAY: i64 = 86_400;
/// The 29th of February comes at least this often.
const DAYS_SEARCHED: i64 = 8 * 366;

/// Each field, and what it may hold.
const FIELDS: [(&str, &str); 5] = [
    ("minute", "0 to 59"),
    ("hour", "0 to 23"),
    ("day", "1 to 31"),
    ("month", "1 to 12, or `jan` to `dec`"),
    ("weekday", "0 to 7, or `sun` to `sat`"),
];

pub struct Schedule(CronPattern);

fn pattern_of(text: &str) -> Option<CronPattern> {
    let parser = CronParser::builder().seconds(Seconds::Disallowed).year(Year::Disallowed).sloppy_ranges(true);
    parser.build().parse(text).ok().map(|cron| cron.pattern)
}

/// The parser's own errors do not name the field, so each is tried alone.
fn flaw_in(text: &str) -> String {
    if text.starts_with('@') {
        return "the named times are `@hourly`, `@daily`, `@weekly`, `@monthly` and `@yearly`".into();
    }
    let flaw = text.split_whitespace().zip(FIELDS).enumerate().find_map(|(index, (given, (name, values)))| {
        let mut alone = ["*"; FIELDS.len()];
        alone[index] = given;
        pattern_of(&alone.join(" ")).is_none().then(|| {
            format!("the {name} must be {values}; a range starts with its lower end, and a step is at least 1")
        })
    });
    flaw.unwrap_or_else(|| "these fields cannot be used together".into())
}

impl Schedule {
    pub fn parse(text: &str) -> Result<Self, String> {
        if !text.starts_with('@') && text.split_whitespace().count() != 5 {
            return Err("a time has five fields: minute, hour, day, month and weekday".into());
        }
        if !text.is_ascii() {
            return Err("a time has only digits, `* , - /` and English names such as `mon` and `jan`".into());
        }
        let text = if text.eq_ignore_ascii_case("@midnight") { "@daily" } else { text };
        pattern_of(text).map(Self).ok_or_else(|| flaw_in(text))
    }

    /// `shown` is what the clock on the wall shows, as if that were UTC.
    fn has_day(&self, shown: i64) -> bool {
        calendar::utc_date(shown).is_some_and(|(year, month, day)| {
            let weekday = Weekday::from_days_from_sunday((shown.div_euclid(DAY) + 4).rem_euclid(7) as u32);
            self.0.month_match(month).unwrap_or(false) && self.0.day_match(year, month, day, weekday).unwrap_or(false)
        })
    }

    fn has(&self, shown: i64) -> bool {
        let minutes = (shown.rem_euclid(DAY) / MINUTE) as u32;
        self.0.minute_match(minutes % 60).unwrap_or(false)
            && self.0.hour_match(minutes / 60).unwrap_or(false)
            && self.has_day(shown)
    }

    /// Whether the job is due in the minute that starts at `time`. One that runs every hour takes no notice of a change
    /// of the clocks. Any other does not run again in an hour that is repeated, and runs at the end of one that is skipped.
    pub fn is_due(&self, time: i64, zone: &Zone) -> bool {
        let shown = zone.shown_at(time);
        if (0..24).all(|hour| self.0.hour_match(hour).unwrap_or(false)) {
            return self.has(shown);
        }
        let mut passed = (zone.shown_at(time - MINUTE) + MINUTE..=shown).step_by(MINUTE as usize);
        passed.any(|shown| self.has(shown)) && !zone.is_repeated(time)
    }

    /// The first minute after `time` in which the job is due.
    pub fn next(&self, time: i64, zone: &Zone) -> Option<i64> {
        let today = zone.shown_at(time).div_euclid(DAY);
        let days = (today..today + DAYS_SEARCHED).map(|day| day * DAY).filter(|day| self.has_day(*day));
        // In any zone, a day lies within these three of UTC's.
        let minutes = days.flat_map(|day| (day - DAY..day + 2 * DAY).step_by(MINUTE as usize));
        minutes.filter(|minute| *minute > time).take(100_000).find(|minute| self.is_due(*minute, zone))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The times at which a job runs in the day that starts at `from`.
    fn runs(schedule: &str, from: &str) -> Vec<String> {
        let (schedule, zone) = (Schedule::parse(schedule).unwrap(), Zone::try_from("Europe/Paris".to_owned()).unwrap());
        let start = zone.parse(from).unwrap();
        let due = (start..start + DAY).step_by(60).filter(|time| schedule.is_due(*time, &zone));
        due.map(|time| zone.format("%H:%M %Z", time).unwrap()).collect()
    }

    #[test]
    fn a_change_of_the_clocks_neither_repeats_a_run_nor_loses_one() {
        let (spring, autumn) = ("2027-03-28", "2027-10-31");
        assert_eq!(runs("30 2 * * *", autumn), ["02:30 CEST"]);
        assert_eq!(runs("0 2,3 * * *", autumn), ["02:00 CEST", "03:00 CET"]);
        assert_eq!(runs("30 2 * * *", spring), ["03:00 CEST"]);
        assert_eq!(runs("0,30 1-3 * * sun", spring), ["01:00 CET", "01:30 CET", "03:00 CEST", "03:30 CEST"]);
        assert_eq!([spring, autumn].map(|day| runs("*/10 * * * *", day).len()), [144, 144]);
    }

    #[test]
    fn the_next_run_is_found_however_far_off() {
        let zone = Zone::try_from("Pacific/Auckland".to_owned()).unwrap();
        let next = |text| {
            let next = Schedule::parse(text).unwrap().next(zone.parse("2029-03-01 12:00").unwrap(), &zone);
            next.and_then(|time| zone.format("%a %F %R", time))
        };
        assert_eq!(next("* * * * *").unwrap(), "Thu 2029-03-01 12:01");
        assert_eq!(next("@midnight").unwrap(), "Fri 2029-03-02 00:00");
        assert_eq!(next("5 4 * * 7").unwrap(), "Sun 2029-03-04 04:05");
        assert_eq!(next("0 9 20 * Mon").unwrap(), "Mon 2029-03-05 09:00");
        assert_eq!(next("0 0 29 feb *").unwrap(), "Sun 2032-02-29 00:00");
        assert_eq!(next("0 0 30 2 *"), None);
    }
}
