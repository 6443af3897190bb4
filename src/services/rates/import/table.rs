//! CSV, to which a spreadsheet may have added lines above the heading, or semicolons or tabs.

use anyhow::{Context, Result, ensure};

use super::{Day, Marks};
use crate::services::rates::name;
use crate::text::escape::excerpt;

const DELIMITERS: [char; 3] = [',', ';', '\t'];

fn unquoted(cell: &str) -> &str {
    cell.trim().trim_matches(['"', '\'']).trim()
}

fn is_date(heading: &str) -> bool {
    unquoted(heading).eq_ignore_ascii_case("date")
}

pub fn read(text: &str) -> Result<Vec<Day>> {
    let mut lines = crate::text::lines(text.as_bytes()).map(|(start, line)| (start, &text[start..start + line.len()]));
    let is_code = |cell: &str| name(&unquoted(cell).to_ascii_uppercase()).is_some();
    let (start, heading) = lines
        .find(|(_, line)| line.split(DELIMITERS).any(is_date) && line.split(DELIMITERS).any(is_code))
        .context("expected the ECB's XML or CSV (with a `Date` column and currency codes), or JSON")?;
    let delimiter = heading.chars().find(|character| DELIMITERS.contains(character)).unwrap_or(',');
    let last_line = text.rsplit(['\n', '\r']).next().unwrap_or_default();

    let mut builder = csv::ReaderBuilder::new();
    let mut reader =
        builder.delimiter(delimiter as u8).trim(csv::Trim::All).flexible(true).from_reader(&text.as_bytes()[start..]);
    let columns: Vec<String> = reader.headers()?.iter().map(|heading| unquoted(heading).to_owned()).collect();
    let date_column = columns.iter().position(|heading| is_date(heading)).context("it has no `Date` column")?;
    let (mut rows, mut days) = (reader.records().peekable(), Vec::new());
    while let Some(row) = rows.next().transpose()? {
        if row.iter().all(str::is_empty) {
            continue;
        }
        let date = unquoted(row.get(date_column).unwrap_or_default());
        let shown = || excerpt(date.as_bytes());
        let is_open = rows.peek().is_none() && !last_line.trim().is_empty();
        // The ECB ends each line with a delimiter.
        let is_cut = is_open && (last_line.matches('"').count() % 2 == 1 || row.len() + 1 == columns.len());
        ensure!(!is_cut, "the row for `{}` lacks a rate for each currency, or its end: the file is cut off", shown());
        let column = |index: usize| columns.get(index).map_or("", String::as_str);
        // A row that is short, or has a value under no heading, may have its rates in the wrong columns.
        let lines_up = (0..row.len().max(columns.len())).all(|index| {
            row.get(index).map_or(column(index).is_empty(), |cell| cell.is_empty() || !column(index).is_empty())
        });
        ensure!(lines_up, "the row for `{}` does not have one rate for each currency", shown());
        let cells = columns.iter().zip(&row).filter(|(heading, _)| !is_date(heading) && !heading.is_empty());
        days.push(Day {
            date: date.to_owned(),
            base: ("EUR".into(), "1".into()),
            rates: cells.map(|(code, rate)| (code.clone(), unquoted(rate).to_owned())).collect(),
            marks: if delimiter == ',' { Marks::LikelyPoint } else { Marks::Unknown },
            ends_in_a_rate: is_open && last_line.ends_with(|last: char| last.is_ascii_digit() || last == '.'),
        });
    }
    Ok(days)
}
