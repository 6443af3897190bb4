//! Exchange rates: the site's `state/rates.json`, or else the bundled snapshot.

pub mod import;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use iso_currency::Currency;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::home::stamp::Stamp;

const VERSION: u32 = 1;
const BUNDLED: &str = include_str!("../../../data/rates.json");

/// The currencies that the euro replaced, with their rates to it, which are fixed by law.
const BEFORE_THE_EURO: [(&str, &str, f64); 21] = [
    ("ATS", "Austrian schilling", 13.7603),
    ("BEF", "Belgian franc", 40.3399),
    ("BGN", "Bulgarian lev", 1.95583),
    ("CYP", "Cypriot pound", 0.585274),
    ("DEM", "German mark", 1.95583),
    ("EEK", "Estonian kroon", 15.6466),
    ("ESP", "Spanish peseta", 166.386),
    ("FIM", "Finnish markka", 5.94573),
    ("FRF", "French franc", 6.55957),
    ("GRD", "Greek drachma", 340.75),
    ("HRK", "Croatian kuna", 7.5345),
    ("IEP", "Irish pound", 0.787564),
    ("ITL", "Italian lira", 1936.27),
    ("LTL", "Lithuanian litas", 3.4528),
    ("LUF", "Luxembourg franc", 40.3399),
    ("LVL", "Latvian lats", 0.702804),
    ("MTL", "Maltese lira", 0.4293),
    ("NLG", "Dutch guilder", 2.20371),
    ("PTE", "Portuguese escudo", 200.482),
    ("SIT", "Slovenian tolar", 239.64),
    ("SKK", "Slovak koruna", 30.126),
];

#[derive(Default, Deserialize, Serialize)]
pub struct Rates {
    version: u32,
    pub date: String,
    pub source: String,
    /// How much of each currency one unit of some common base buys.
    pub rates: BTreeMap<String, f64>,
}

/// The name of a currency that people pay or paid with; `None` for metals, funds and anything unknown.
fn name(code: &str) -> Option<String> {
    let former = BEFORE_THE_EURO.iter().find(|(known, ..)| *known == code).map(|(_, name, _)| (*name).to_owned());
    let is_money = |currency: &Currency| !currency.is_fund() && !currency.is_special();
    former.or_else(|| Currency::from_code(code).filter(is_money).map(|currency| currency.name().to_owned()))
}

impl Rates {
    fn bundled() -> Self {
        serde_json::from_str(BUNDLED).unwrap_or_default()
    }

    pub fn convert(&self, amount: f64, from: &str, to: &str) -> Option<f64> {
        let rate = |code: &str| self.rates.get(&code.trim().to_ascii_uppercase());
        Some(amount * (rate(to)? / rate(from)?))
    }

    /// Each name, with capitals as the old lists had them, and its code; sorted.
    pub fn by_name(&self) -> Vec<(String, &str)> {
        let capitalised = |word: &str| match word.split_at_checked(1) {
            Some((first, rest)) if word != "and" => first.to_ascii_uppercase() + rest,
            _ => word.to_owned(),
        };
        let title = |name: String| name.split(' ').map(capitalised).collect::<Vec<_>>().join(" ");
        let mut named: Vec<_> =
            self.rates.keys().filter_map(|code| Some((title(name(code)?), code.as_str()))).collect();
        named.sort();
        named
    }
}

/// Notices a new file at the next call, so an import needs no restart.
pub struct RateBook {
    path: PathBuf,
    loaded: Mutex<Option<(Option<Stamp>, Arc<Rates>)>>,
}

impl RateBook {
    pub fn new(state: &Path) -> Self {
        Self { path: state.join("rates.json"), loaded: Mutex::default() }
    }

    pub fn current(&self) -> Arc<Rates> {
        let stamp = std::fs::metadata(&self.path).ok().map(|file| Stamp::of(&file));
        let mut loaded = self.loaded.lock();
        if let Some((_, rates)) = loaded.as_ref().filter(|(known, _)| *known == stamp) {
            return rates.clone();
        }
        let parse = |json: &[u8]| serde_json::from_slice(json).ok().filter(|rates: &Rates| rates.version == VERSION);
        let own = std::fs::read(&self.path).ok().and_then(|json| parse(&json));
        loaded.insert((stamp, Arc::new(own.unwrap_or_else(Rates::bundled)))).1.clone()
    }

    pub fn replace(&self, rates: &Rates) -> std::io::Result<()> {
        super::state::write_durably(&self.path, &serde_json::to_vec_pretty(rates)?)
    }
}
