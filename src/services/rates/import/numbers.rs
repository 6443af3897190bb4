//! Rates as spreadsheets write them: `1,25`, `19,250.5`, `19 250,5`, `$1.25`.

/// What a cell can mean.
#[derive(Clone, Copy)]
pub enum Reading {
    /// `mark` is its decimal mark, if it has one.
    Clear { value: f64, mark: Option<char> },
    /// One mark before three digits, as in `19,250`.
    Either { decimal: f64, whole: f64, mark: char },
}

/// `None` unless the cell is a positive number, with at most its own currency's code or a currency sign beside it.
pub fn read(cell: &str, code: &str) -> Option<Reading> {
    let cell = cell.to_ascii_uppercase();
    let is_unit = |sign: char| sign.is_whitespace() || "$£¥₹₩".contains(sign);
    let bare = cell.trim().trim_start_matches(code).trim_end_matches(code).trim_matches(is_unit);
    let with_decimal = |mark: char| {
        let (whole, fraction) = bare.split_once(mark).unwrap_or((bare, ""));
        let groups: Vec<&str> = whole.split([',', '.', ' ', '\'']).collect();
        let is_sound = match groups[..] {
            // India groups by two, except for the last three.
            [first, ref middle @ .., last] => {
                (1..=3).contains(&first.len())
                    && !first.starts_with('0')
                    && middle.iter().all(|group| (2..=3).contains(&group.len()))
                    && last.len() == 3
            }
            _ => true,
        };
        let plain = groups.concat() + if fraction.is_empty() { "" } else { "." } + fraction;
        plain.parse().ok().filter(|rate: &f64| is_sound && rate.is_normal() && *rate > 0.0)
    };
    let clear = |value, mark| Some(Reading::Clear { value, mark: Some(mark).filter(|mark| bare.contains(*mark)) });
    match (with_decimal('.'), with_decimal(',')) {
        (Some(decimal), Some(whole)) if decimal < whole => Some(Reading::Either { decimal, whole, mark: '.' }),
        (Some(whole), Some(decimal)) if decimal < whole => Some(Reading::Either { decimal, whole, mark: ',' }),
        (Some(value), _) => clear(value, '.'),
        (None, value) => clear(value?, ','),
    }
}
