//! Reads rates as the European Central Bank publishes them, in XML or CSV, or from JSON.

mod dates;
mod numbers;
mod table;

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value as Json;

use self::numbers::Reading;
use super::{BEFORE_THE_EURO, Rates, VERSION, name};
use crate::text::encoding;
use crate::text::escape::excerpt;

/// A rate that has lost a digit before its point is a tenth of what it was; few currencies gain half as much.
const SUSPICIOUS_FALL: f64 = 5.0;
const MOST_NAMED: usize = 8;
const NO_RATE: [&str; 6] = ["", "-", "N/A", "#N/A", "NA", "null"];

pub struct Import {
    pub rates: Rates,
    /// What the operator should look at: choices that were made, and what was left out.
    pub remarks: Vec<String>,
}

/// One day's rates, as written.
struct Day {
    date: String,
    /// The currency, and how much of it the rates are for.
    base: (String, String),
    rates: Vec<(String, String)>,
    marks: Marks,
    /// Nothing follows the last rate, so the file may be cut off in it.
    ends_in_a_rate: bool,
}

/// What the format says of the decimal mark.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Marks {
    /// A point, unless the day's other rates have commas.
    LikelyPoint,
    Unknown,
}

/// Of a file with several days, the latest is taken.
pub fn parse(file: &[u8], source: String) -> Result<Import> {
    ensure!(!file.starts_with(b"PK\x03\x04"), "this is a ZIP archive or a workbook; unpack it, or save it as CSV");
    let text = encoding::decode_file(file);
    let plain = as_typed(&text);
    // Curly quotes may also be part of a string in a sound file.
    let mut days = match plain.trim_start().chars().next() {
        Some('<') => from_xml(text.trim_start()).or_else(|_| from_xml(plain.trim_start()))?,
        Some('{') => from_json(&text).or_else(|_| from_json(&plain))?,
        _ => table::read(&plain)?,
    };
    let (latest, date) = dates::latest(&days.iter().map(|day| day.date.as_str()).collect::<Vec<_>>())?;
    let mut remarks = Vec::new();
    let mut rates = days.swap_remove(latest).numbers(&mut remarks)?;
    ensure!(rates.len() > 1, "there are no rates of known currencies in it");
    if let Some(euro) = rates.get("EUR").copied() {
        rates.extend(BEFORE_THE_EURO.map(|(code, _, per_euro)| (code.to_owned(), euro * per_euro)));
    }
    Ok(Import { rates: Rates { version: VERSION, date, source, rates }, remarks })
}

/// Undoes what word processors and web pages do to quotes and blanks, and drops marks that cannot be seen.
fn as_typed(text: &str) -> String {
    let plain = |character| match character {
        '“' | '”' | '„' => Some('"'),
        '‘' | '’' => Some('\''),
        '\u{a0}' | '\u{2007}' | '\u{2009}' | '\u{202f}' => Some(' '),
        '\u{feff}' | '\u{200b}' | '\u{1a}' => None,
        other => Some(other),
    };
    text.chars().filter_map(plain).collect()
}

impl Day {
    fn numbers(&self, remarks: &mut Vec<String>) -> Result<BTreeMap<String, f64>> {
        let base = self.base.0.trim().to_ascii_uppercase();
        ensure!(name(&base).is_some(), "its \"base\" is missing, or is not a currency code");
        let amount = self.base.1.parse().ok().filter(|amount: &f64| amount.is_normal() && *amount > 0.0);
        let amount = amount.context("its \"amount\" is not a positive number")?;
        let cells = self.readings(remarks)?;
        let has_mark = |wanted| {
            cells.iter().any(|(.., reading)| matches!(reading, Reading::Clear { mark, .. } if *mark == Some(wanted)))
        };
        let decimal_mark = match (has_mark('.'), has_mark(',')) {
            (false, true) => Some(','),
            (has_point, false) if has_point || self.marks == Marks::LikelyPoint => Some('.'),
            _ => None,
        };
        let snapshot = Rates::bundled();
        let usual = |code: &str| snapshot.convert(amount, &base, code);

        let mut rates = BTreeMap::new();
        for (code, written, reading) in &cells {
            let rate = match *reading {
                Reading::Clear { value, .. } => value,
                Reading::Either { decimal, mark, .. } if Some(mark) == decimal_mark => decimal,
                Reading::Either { decimal, whole, .. } => {
                    let is_whole = usual(code).is_some_and(|usual| usual * usual > decimal * whole);
                    let rate = if is_whole { whole } else { decimal };
                    remarks
                        .push(format!("`{written}` for {code} could be {decimal} or {whole}, and is taken as {rate}"));
                    rate
                }
            };
            ensure!(
                rates.insert(code.clone(), rate).is_none_or(|other| other == rate),
                "{code} has two different rates"
            );
        }
        let last = self.rates.last().filter(|_| self.ends_in_a_rate);
        if let Some((code, written, _)) = cells.last().filter(|cell| last.is_some_and(|last| last.1 == cell.1)) {
            let has_fallen = usual(code).is_some_and(|usual| rates[code] * SUSPICIOUS_FALL < usual);
            ensure!(
                !(written.ends_with('.') || has_fallen && !written.contains(['.', ','])),
                "the file seems cut off in the rate of {code}, `{written}`; if that is whole, add a line end after it"
            );
            remarks.push(format!("the file has no last line end; check that `{written}` for {code} is not cut off"));
        }
        // A table with a column for the euro has some other base.
        rates.entry(base).or_insert(amount);
        Ok(rates)
    }

    /// Each known currency that has a rate, with that as written and as read.
    fn readings(&self, remarks: &mut Vec<String>) -> Result<Vec<(String, &str, Reading)>> {
        let (mut cells, mut unknown, mut empty) = (Vec::new(), Vec::new(), Vec::new());
        for (heading, written) in &self.rates {
            let code = heading.trim().to_ascii_uppercase();
            let has_no_rate = NO_RATE.iter().any(|none| none.eq_ignore_ascii_case(written));
            if has_no_rate || name(&code).is_none() {
                if has_no_rate { &mut empty } else { &mut unknown }.push(heading.as_str());
                continue;
            }
            let reading = numbers::read(written, &code).with_context(|| {
                format!("the rate of {code}, `{}`, is not a positive number", excerpt(written.as_bytes()))
            })?;
            cells.push((code, written.as_str(), reading));
        }
        remarks.extend(left_out("as no currency's code", &unknown));
        remarks.extend(left_out("for lack of a rate on that day", &empty));
        Ok(cells)
    }
}

fn left_out(why: &str, headings: &[&str]) -> Option<String> {
    let (named, more) = headings.split_at(headings.len().min(MOST_NAMED));
    let mut list: Vec<_> = named.iter().map(|heading| format!("`{}`", excerpt(heading.as_bytes()))).collect();
    list.extend((!more.is_empty()).then(|| format!("and {} more", more.len())));
    (!list.is_empty()).then(|| format!("left out, {why}: {}", list.join(", ")))
}

fn from_xml(text: &str) -> Result<Vec<Day>> {
    let document = roxmltree::Document::parse(text).context("the XML is damaged or cut off")?;
    let day = |day: roxmltree::Node| {
        let rate = |rate: roxmltree::Node| {
            Some((rate.attribute("currency")?.to_owned(), as_typed(rate.attribute("rate")?.trim())))
        };
        Some(Day {
            date: as_typed(day.attribute("time")?),
            base: ("EUR".into(), "1".into()),
            rates: day.children().filter_map(rate).collect(),
            marks: Marks::LikelyPoint,
            ends_in_a_rate: false,
        })
    };
    Ok(document.descendants().filter_map(day).collect())
}

/// `{"date": …, "base": "USD", "rates": {…}}`, or `{"date": …, "usd": {…}}`.
fn from_json(text: &str) -> Result<Vec<Day>> {
    let json: Json = serde_json::from_str(text).context("the JSON is damaged or cut off")?;
    let members = || json.as_object().into_iter().flatten();
    let written = |value: &Json| value.as_str().map_or_else(|| value.to_string(), as_typed);
    let member = |name: &str| {
        members()
            .find(|(key, value)| key.eq_ignore_ascii_case(name) && !value.is_null())
            .map(|(_, value)| written(value))
    };
    let mut tables = members().filter_map(|(key, value)| Some((key, value.as_object()?)));
    let Some((key, table)) = tables.find(|(key, _)| key.eq_ignore_ascii_case("rates") || key.len() == 3) else {
        bail!("it has no \"rates\" object")
    };
    Ok(vec![Day {
        date: member("date").context("it has no \"date\"")?,
        base: (member("base").unwrap_or_else(|| key.clone()), member("amount").unwrap_or_else(|| "1".into())),
        rates: table.iter().map(|(code, value)| (code.clone(), written(value))).collect(),
        marks: Marks::LikelyPoint,
        ends_in_a_rate: false,
    }])
}
