//! Dates as banks and spreadsheets write them. One file has one order of day, month and year.

use anyhow::{Context, Result, bail, ensure};

use crate::calendar;
use crate::text::escape::excerpt;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Order {
    YearMonthDay,
    DayMonthYear,
    MonthDayYear,
}

/// Which of the dates is the latest, and that day as `YYYY-MM-DD`.
pub fn latest(dates: &[&str]) -> Result<(usize, String)> {
    const ORDERS: [Order; 3] = [Order::YearMonthDay, Order::DayMonthYear, Order::MonthDayYear];
    let shown = |date: &str| excerpt(date.as_bytes());
    ensure!(!dates.contains(&""), "a row has no date; take out any row of units or totals");
    if let Some(date) = dates.iter().find(|date| ORDERS.iter().all(|order| read(date, *order).is_none())) {
        bail!("`{}` is not a date such as 2026-01-31", shown(date));
    }
    let first = dates.first().context("there are no rates in it")?;
    let latest_in = |order| {
        let days = dates.iter().map(|date| read(date, order)).collect::<Option<Vec<_>>>()?;
        days.into_iter().zip(0..).max()
    };
    let mut readings: Vec<(String, usize)> = ORDERS.into_iter().filter_map(latest_in).collect();
    readings.sort();
    readings.dedup();
    match &readings[..] {
        [(day, index)] => Ok((*index, day.clone())),
        [] => bail!("its dates, from `{}` on, differ in their order of day and month", shown(first)),
        [.., (one, _), (other, index)] => {
            let date = shown(dates[*index]);
            bail!("with dates such as `{date}`, the latest could be {one} or {other}; write them as 2026-01-31")
        }
    }
}

/// The day, if `written` can be one in this order. A date that shows its own order is read so in any.
fn read(written: &str, order: Order) -> Option<String> {
    let [first, second, third] = parts(written)?;
    let is_name = |part: &str| part.starts_with(char::is_alphabetic);
    let order = match order {
        _ if first.len() == 4 && !is_name(first) => Order::YearMonthDay,
        _ if is_name(first) => Order::MonthDayYear,
        _ if is_name(second) || written.contains(&format!("{first}.")) => Order::DayMonthYear,
        order => order,
    };
    let (year, month, day) = match order {
        Order::YearMonthDay => (first, second, third),
        Order::DayMonthYear => (third, second, first),
        Order::MonthDayYear => (third, first, second),
    };
    let year = match (year.len(), year.parse().ok()?) {
        (2, short) => calendar::full_year(short),
        (4, year) => year,
        _ => return None,
    };
    let (month, day) = (month.parse().ok().or_else(|| calendar::month_number(month))?, day.parse().ok()?);
    calendar::is_date(year, month, day).then(|| format!("{year:04}-{month:02}-{day:02}"))
}

/// The three parts of a date, without a weekday before them or a time of day after.
fn parts(written: &str) -> Option<[&str; 3]> {
    const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
    let date = match written.split_once(':') {
        Some((before, _)) => before.trim_end_matches(|last: char| last.is_ascii_digit()).strip_suffix([' ', 'T'])?,
        None => written.trim(),
    };
    let is_weekday = |word: &&str| WEEKDAYS.iter().any(|day| word.to_ascii_lowercase().starts_with(day));
    let words = date.split([' ', '-', '/', '.', ',']).filter(|word| !word.is_empty()).skip_while(is_weekday);
    match words.take(4).collect::<Vec<_>>()[..] {
        [packed] if packed.len() == 8 => Some([packed.get(..4)?, packed.get(4..6)?, packed.get(6..)?]),
        [first, second, third] => Some([first, second, third]),
        _ => None,
    }
}
