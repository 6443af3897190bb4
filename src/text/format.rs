//! What stands between a `%` and its letter in C's `printf`. Each language has letters of its own.

#[derive(Clone, Copy, Debug)]
pub struct Modifiers {
    pub left_aligned: bool,
    pub zero_padded: bool,
    /// What stands before a number that is not negative.
    pub plus: &'static str,
    pub width: usize,
    pub precision: Option<usize>,
}

impl Modifiers {
    /// Reads the start of `text`, and says how many bytes that took.
    pub fn parse(text: &[u8]) -> (Self, usize) {
        let mut at = text.iter().take_while(|byte| b"-0+ ".contains(byte)).count();
        let has = {
            let flags = &text[..at];
            move |flag: u8| flags.contains(&flag)
        };
        let width = count(text, &mut at);
        let precision = (text.get(at) == Some(&b'.')).then(|| {
            at += 1;
            count(text, &mut at)
        });
        let plus = ["+", " "].into_iter().find(|plus| has(plus.as_bytes()[0])).unwrap_or_default();
        (Self { left_aligned: has(b'-'), zero_padded: has(b'0'), plus, width, precision }, at)
    }
}

/// The digits at `at`. The ceiling is past any run's memory, and safe to add to.
fn count(text: &[u8], at: &mut usize) -> usize {
    let mut number: usize = 0;
    while let Some(digit) = text.get(*at).filter(|byte| byte.is_ascii_digit()) {
        number = (number * 10 + usize::from(digit - b'0')).min(u32::MAX as usize);
        *at += 1;
    }
    number
}
