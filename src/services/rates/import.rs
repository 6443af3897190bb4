//! Reads rates as the European Central Bank publishes them, in XML or CSV, or from JSON.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value as Json;

use super::{BEFORE_THE_EURO, Rates, VERSION, name};
use crate::calendar::{self, Zone};
use crate::text::encoding;

/// One day's rates, as written.
struct Day {
    date: String,
    base: String,
    rates: Vec<(String, String)>,
}

/// Of a file with several days, the latest is taken.
pub fn parse(file: &[u8], source: String) -> Result<Rates> {
    ensure!(!file.starts_with(b"PK\x03\x04"), "this is a ZIP archive; unpack it first");
    let text = encoding::decode_file(file);
    let days = match text.trim_start() {
        xml if xml.starts_with('<') => from_xml(xml)?,
        json if json.starts_with('{') => from_json(json)?,
        table => from_csv(table)?,
    };
    let dated = days.into_iter().map(|day| Ok((standard_date(&day.date)?, day))).collect::<Result<Vec<_>>>()?;
    let (date, day) =
        dated.into_iter().max_by(|left, right| left.0.cmp(&right.0)).context("there are no rates in it")?;

    ensure!(
        name(&day.base.trim().to_ascii_uppercase()).is_some(),
        "its \"base\" is missing, or is not a currency code"
    );
    let mut rates = BTreeMap::new();
    for (code, written) in day.rates.into_iter().chain([(day.base, "1".into())]) {
        let code = code.trim().to_ascii_uppercase();
        if name(&code).is_some() && !["", "N/A", "null"].contains(&written.as_str()) {
            let rate = written.parse().ok().filter(|rate: &f64| rate.is_normal() && *rate > 0.0);
            rates.insert(
                code.clone(),
                rate.with_context(|| format!("the rate of {code}, `{written}`, is not a positive number"))?,
            );
        }
    }
    ensure!(rates.len() > 1, "there are no rates of known currencies in it");
    if let Some(euro) = rates.get("EUR").copied() {
        rates.extend(BEFORE_THE_EURO.map(|(code, _, per_euro)| (code.to_owned(), euro * per_euro)));
    }
    Ok(Rates { version: VERSION, date, source, rates })
}

/// Takes `2026-01-31` and `31 January 2026`.
fn standard_date(written: &str) -> Result<String> {
    let numeric = match written.split_whitespace().collect::<Vec<_>>()[..] {
        [day, month, year] => format!("{year}-{}-{day}", calendar::month_number(month).unwrap_or(0)),
        _ => written.split('T').next().unwrap_or_default().replace('/', "-"),
    };
    let date = Zone::utc().parse(&numeric).and_then(|time| Zone::utc().format("%F", time));
    date.with_context(|| {
        format!("`{}` is not a date such as 2026-01-31", crate::text::escape::excerpt(written.as_bytes()))
    })
}

fn from_xml(text: &str) -> Result<Vec<Day>> {
    let document = roxmltree::Document::parse(text).context("the XML is damaged or cut off")?;
    let day = |day: roxmltree::Node| {
        let rate = |rate: roxmltree::Node| {
            Some((rate.attribute("currency")?.to_owned(), rate.attribute("rate")?.trim().to_owned()))
        };
        Some(Day {
            date: day.attribute("time")?.to_owned(),
            base: "EUR".into(),
            rates: day.children().filter_map(rate).collect(),
        })
    };
    Ok(document.descendants().filter_map(day).collect())
}

/// A spreadsheet may have added lines above the heading, or saved it with semicolons or tabs and decimal commas.
fn from_csv(text: &str) -> Result<Vec<Day>> {
    const DELIMITERS: [char; 3] = [',', ';', '\t'];
    let is_date = |cell: &str| cell.trim().trim_matches('"').eq_ignore_ascii_case("date");
    let mut lines = crate::text::lines(text.as_bytes()).map(|(start, line)| (start, &text[start..start + line.len()]));
    let is_heading = |line: &str| {
        line.split(DELIMITERS).any(is_date)
            && line.split(DELIMITERS).any(|cell| name(cell.trim().trim_matches('"')).is_some())
    };
    let found = lines.find(|(_, line)| is_heading(line));
    let (start, heading) =
        found.context("expected the ECB's XML or CSV (with a `Date` column and currency codes), or JSON")?;
    let delimiter = heading.chars().find(|character| DELIMITERS.contains(character)).unwrap_or(',');

    let mut builder = csv::ReaderBuilder::new();
    let mut reader =
        builder.delimiter(delimiter as u8).trim(csv::Trim::All).flexible(true).from_reader(&text.as_bytes()[start..]);
    let columns = reader.headers()?.clone();
    let mut days = Vec::new();
    for row in reader.records() {
        let row = row?;
        if row.iter().all(str::is_empty) {
            continue;
        }
        let date = columns.iter().position(is_date).and_then(|column| row.get(column)).unwrap_or_default();
        let column = |index: usize| columns.get(index).unwrap_or_default();
        // A row that is short, or has a value under no heading, may have its rates in the wrong columns.
        let lines_up = (0..row.len().max(columns.len())).all(|index| {
            row.get(index).map_or(column(index).is_empty(), |cell| cell.is_empty() || !column(index).is_empty())
        });
        ensure!(lines_up, "the row for `{date}` does not have one rate for each currency");
        let rates = columns.iter().zip(&row).map(|(code, rate)| (code.to_owned(), rate.replace(',', "."))).collect();
        days.push(Day { date: date.to_owned(), base: "EUR".into(), rates });
    }
    Ok(days)
}

/// `{"date": …, "base": "USD", "rates": {…}}`, or `{"date": …, "usd": {…}}`.
fn from_json(text: &str) -> Result<Vec<Day>> {
    let json: Json = serde_json::from_str(text).context("the JSON is damaged or cut off")?;
    let mut members = json.as_object().into_iter().flatten().filter_map(|(key, value)| Some((key, value.as_object()?)));
    let Some((key, table)) = members.find(|(key, _)| *key == "rates" || key.len() == 3) else {
        bail!("it has no \"rates\" object")
    };
    let written = |rate: &Json| rate.as_str().map_or_else(|| rate.to_string(), str::to_owned);
    Ok(vec![Day {
        date: json["date"].as_str().context("it has no \"date\"")?.to_owned(),
        base: json["base"].as_str().unwrap_or(key).to_owned(),
        rates: table.iter().map(|(code, rate)| (code.clone(), written(rate))).collect(),
    }])
}
