//! Patterns in which `*` is any run of characters and `?` is one character.

use super::chars;

/// Whether all of `text` matches. The work is at most [`cost`].
pub fn matches(text: &[u8], pattern: &[u8]) -> bool {
    let (mut at, mut step) = (0, 0);
    // Only the latest star needs revisiting: whatever an earlier one could take, it can take too.
    let mut star: Option<(usize, usize)> = None;
    while at < text.len() {
        let width = chars::decode(&text[at..]).1;
        match pattern.get(step) {
            Some(b'*') => {
                step += 1;
                if step == pattern.len() {
                    return true;
                }
                star = Some((at, step));
            }
            Some(b'?') => (at, step) = (at + width, step + 1),
            Some(&byte) if byte == text[at] && (width == 1 || pattern[step..].starts_with(&text[at..at + width])) => {
                (at, step) = (at + width, step + width);
            }
            _ => {
                let Some((from, resume)) = star else { return false };
                (at, step) = (from + chars::decode(&text[from..]).1, resume);
                star = Some((at, step));
            }
        }
    }
    pattern[step..].iter().all(|byte| *byte == b'*')
}

/// The most steps that [`matches`] takes.
pub fn cost(text: &[u8], pattern: &[u8]) -> usize {
    let longest_piece = pattern.split(|byte| *byte == b'*').skip(1).map(<[u8]>::len).max().unwrap_or(0);
    text.len().saturating_mul(longest_piece + 1).saturating_add(pattern.len())
}
