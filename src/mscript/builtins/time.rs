//! Times and dates. A time is a number of seconds since 1970, or a string in the account's zone.

use super::{Builtin, Call, Outcome};
use crate::calendar::{self, STANDARD_FORMAT, Zone};
use crate::fault::Fault;
use crate::limits::Halt;
use crate::text::escape::excerpt;

pub(super) const TABLE: &[Builtin] = &[
    Builtin::quick("gettime()", |_| Ok(calendar::now().into()))
        .about("The time now, in seconds since the start of 1970 UTC.")
        .gives("gettime() > 0", "1"),
    Builtin::quick("time( [format], [time] )", |call| {
        let time = if call.has(1) { time_argument(call, 1)? } else { Some(calendar::now()) };
        let Some(time) = time else { return call.text(b"") };
        let format = if call.value(0).is_true() { call.string(0) } else { STANDARD_FORMAT.into() };
        call.spend(format.len() * 32)?;
        call.reserve(format.len() * 12)?;
        shown(call, &format, time)
    })
    .about(
        "A time, by default now, as text; the default format is `%Y-%m-%d %H:%M:%S`. Codes: `%Y` `%y` year; `%m` `%b` \
         `%B` month; `%d` `%e` day; `%a` `%A` `%w` weekday; `%j` day of the year; `%U` `%W` week; `%H` `%k` hour; `%I` \
         `%l` hour of 12, with `%p`; `%M` minute; `%S` second; `%Z` `%z` zone; `%D` `%F` date; `%T` `%R` `%r` time of \
         day; `%n` newline; `%t` tab; `%%`. `%e`, `%k` and `%l` have no leading zero. `time` is a number, \
         `YYYY-MM-DD` with or without a time of day, or RFC 3339; MySQL's zero date gives `\"\"`.",
    )
    .gives(r#"time( "%A %e %B, %l:%M %p", "1999-12-31 21:05:00" )"#, "Friday 31 December, 9:05 PM"),
    Builtin::quick("maketime( year, month, day, [hour], [minute], [second] )", |call| {
        Ok(zone(call).make(std::array::from_fn(|index| call.integer(index))).ok_or_else(out_of_range)?.into())
    })
    .about("The time with these parts, as a number. Parts that are too large or too small carry over.")
    .gives(r#"time( "%F", maketime( 2000, 3, 0 ) )"#, "2000-02-29"),
    Builtin::quick("timeadd( time, number, units )", add)
        .about(
            "The time moved by `number` seconds, minutes, hours, days, weeks, months or years. The result is a number \
             or a string, as `time` was. Days and longer units keep the time of day. MySQL's zero date stays as it is.",
        )
        .gives(r#"timeadd( "2001-01-31 08:00:00", 1, "month" )"#, "2001-02-28 08:00:00"),
    Builtin::quick("timesub( later, earlier )", |call| match time_argument(call, 0)?.zip(time_argument(call, 1)?) {
        Some((later, earlier)) => Ok(later.saturating_sub(earlier).into()),
        None => call.text(b""),
    })
    .about("The seconds from `earlier` to `later`; `\"\"` if either is MySQL's zero date.")
    .gives(r#"timesub( "2001-01-02", "2001-01-01" ) / 3600"#, "24"),
    Builtin::quick("checkdate( year, month, day )", |call| {
        Ok(calendar::is_date(call.integer(0), call.integer(1), call.integer(2)).into())
    })
    .about("1 if there is such a day.")
    .gives("checkdate( 2023, 4, 31 )", "0"),
    Builtin::quick("leapyear( year )", |call| Ok(calendar::is_date(call.integer(0) % 400, 2, 29).into()))
        .about("1 if the year has a 29th of February.")
        .gives("leapyear( 2000 )", "1"),
];

pub(super) fn zone<'c>(call: &'c Call) -> &'c Zone {
    &call.state.run.account.settings.timezone
}

fn out_of_range() -> Fault {
    Fault::script("the time is out of range").hint("years run from 0 to 9999")
}

pub(super) fn shown(call: &mut Call, format: &str, time: i64) -> Outcome {
    let text = zone(call).format(format, time).ok_or_else(out_of_range)?;
    call.made(text.into_bytes())
}

/// Spells out `YYYYMMDD`, and the `YYYYMMDDHHMMSS` of an old MySQL TIMESTAMP.
fn with_separators(text: &str) -> Option<String> {
    let digits = Some(text.trim()).filter(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()))?;
    let day = format!("{}-{}-{}", digits.get(..4)?, digits.get(4..6)?, digits.get(6..8)?);
    let part = |at: usize, length: usize| digits[at..at + length].parse().unwrap_or(0);
    match digits.len() {
        14 => Some(format!("{day} {}:{}:{}", &digits[8..10], &digits[10..12], &digits[12..])),
        // Any other eight digits are seconds.
        8 if (1_900..2_100).contains(&part(0, 4)) && calendar::is_date(part(0, 4), part(4, 2), part(6, 2)) => Some(day),
        _ => None,
    }
}

/// MySQL also stores dates of which a part is unknown, such as `2026-00-00`.
fn has_zero_part(text: &str) -> bool {
    let day = text.trim().split([' ', 'T']).next().unwrap_or_default();
    let parts: Option<Vec<u16>> = day.split('-').map(|part| part.parse().ok()).collect();
    day.len() == 10 && matches!(parts.as_deref(), Some([1..=9_999, 0, 0..=31] | [1..=9_999, 1..=12, 0]))
}

/// `None` for MySQL's zero date.
fn time_argument(call: &Call, index: usize) -> Result<Option<i64>, Halt> {
    let Some(text) = call.value(index).as_text() else { return Ok(Some(call.integer(index))) };
    let written = call.string(index);
    let written = with_separators(&written).map_or(written, Into::into);
    // A time number comes back from a file or a form as a string of digits.
    match zone(call).parse(&written).or_else(|| written.trim().parse().ok()) {
        None if !calendar::is_zero_date(&written) && !has_zero_part(&written) => {
            Err(Fault::script(format!("\"{}\" is not a time", excerpt(text)))
                .hint("write it as YYYY-MM-DD HH:MM:SS, or pass a number from `gettime()`")
                .into())
        }
        time => Ok(time),
    }
}

fn add(call: &mut Call) -> Outcome {
    let Some(time) = time_argument(call, 0)? else {
        let zero_date = call.bytes(0);
        return call.text(&zero_date);
    };
    let (amount, units) = (call.number(1), call.string(2).trim().to_lowercase());
    let by_clock = |time: i64, seconds: f64| time.checked_add(seconds.round() as i64);
    let by_days = |days: f64| by_clock(zone(call).shift(time, 0, days as i64)?, days.fract() * 86_400.0);
    let moved = match units.strip_suffix('s').unwrap_or(&units) {
        "second" => by_clock(time, amount),
        "minute" => by_clock(time, amount * 60.0),
        "hour" => by_clock(time, amount * 3_600.0),
        "day" => by_days(amount),
        "week" => by_days(amount * 7.0),
        "month" => zone(call).shift(time, amount as i64, 0),
        "year" => zone(call).shift(time, (amount * 12.0) as i64, 0),
        _ => {
            return Err(Fault::script(format!("\"{}\" is not a unit of time", excerpt(units.as_bytes())))
                .hint("use seconds, minutes, hours, days, weeks, months or years")
                .into());
        }
    };
    let moved = moved.ok_or_else(out_of_range)?;
    if call.value(0).as_text().is_some() { shown(call, STANDARD_FORMAT, moved) } else { Ok(moved.into()) }
}
