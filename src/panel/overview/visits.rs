//! The chart of visits by day, and the table of the most visited pages.

use super::{counted, grouped};
use crate::panel::html::{Html, fill, part};
use crate::services::visits::Day;

const TEMPLATES: &str = include_str!("../../../templates/panel/visits.html");
const PAGES_SHOWN: usize = 15;
/// In the units of the chart's `viewBox`.
const DAY_WIDTH: usize = 10;
const HEIGHT: u64 = 100;

fn bar(number: usize, date: &str, total: u64, highest: u64, is_chosen: bool) -> Html {
    let height = ((total as f64 / highest as f64 * HEIGHT as f64) as u64).max(2);
    fill(
        part(TEMPLATES, "bar"),
        &[
            ("date", &date),
            ("visits", &counted(total, "visit")),
            ("current", &if is_chosen { "true" } else { "false" }),
            ("left", &(number * DAY_WIDTH)),
            ("top", &(HEIGHT - height)),
            ("height", &height),
        ],
    )
}

fn rows(mut sum: Day) -> Html {
    let total = sum.total();
    sum.keep_leading(PAGES_SHOWN);
    let others = (sum.others > 0).then(|| ("Other pages".to_owned(), sum.others));
    let row = |(page, count): (String, u64)| {
        fill(
            part(TEMPLATES, "row"),
            &[("page", &page), ("count", &count), ("total", &total), ("shown", &grouped(count))],
        )
    };
    sum.ranking().into_iter().chain(others).map(row).collect()
}

/// The table is for the day with the date `chosen`, or else for all.
pub fn card(days: &[(String, Day)], chosen: &str) -> Html {
    let highest = days.iter().map(|(_, day)| day.total()).max().unwrap_or(0);
    let (Some((first, _)), true) = (days.first(), highest > 0) else { return fill(part(TEMPLATES, "none"), &[]) };
    let visited = days.iter().enumerate().filter(|(_, (_, day))| day.total() > 0);
    let bars: Html = visited.map(|(at, (date, day))| bar(at, date, day.total(), highest, date == chosen)).collect();
    let is_one_day = days.iter().any(|(date, _)| date == chosen);
    let mut sum = Day::default();
    days.iter().filter(|(date, _)| !is_one_day || date == chosen).for_each(|(_, day)| sum.add(day));
    let span = part(TEMPLATES, if is_one_day { "one day" } else { "all days" });
    fill(
        part(TEMPLATES, "card"),
        &[
            ("total", &counted(sum.total(), "visit")),
            ("span", &fill(span, &[("date", &chosen), ("days", &days.len())])),
            ("width", &(days.len() * DAY_WIDTH)),
            ("bars", &bars),
            ("first", first),
            ("highest", &grouped(highest)),
            ("rows", &rows(sum)),
        ],
    )
}
