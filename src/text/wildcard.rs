//! Patterns in which `*` is any run of characters and `?` is one character.

use std::convert::Infallible;

use super::chars;

/// Whether all of `text` matches. The work may be the product of the lengths, so this is for short ones.
pub fn matches(text: &[u8], pattern: &[u8]) -> bool {
    matches_paying(text, pattern, &mut |_| Ok::<(), Infallible>(())) == Ok(true)
}

/// Like [`matches`], and tells `pay` of its work as it goes, which may stop it.
pub fn matches_paying<E>(text: &[u8], pattern: &[u8], pay: &mut impl FnMut(usize) -> Result<(), E>) -> Result<bool, E> {
    let (mut at, mut step) = (0, 0);
    // Only the latest star needs revisiting: whatever an earlier one could take, it can take too.
    let mut star: Option<(usize, usize)> = None;
    while at < text.len() {
        pay(4)?;
        let width = chars::decode(&text[at..]).1;
        match pattern.get(step) {
            Some(b'*') => {
                step += 1;
                if step == pattern.len() {
                    return Ok(true);
                }
                star = Some((at, step));
            }
            Some(b'?') => (at, step) = (at + width, step + 1),
            Some(&byte) if byte == text[at] && (width == 1 || pattern[step..].starts_with(&text[at..at + width])) => {
                (at, step) = (at + width, step + width);
            }
            _ => {
                let Some((from, resume)) = star else { return Ok(false) };
                (at, step) = (from + chars::decode(&text[from..]).1, resume);
                star = Some((at, step));
            }
        }
    }
    let stars = pattern[step..].iter().take_while(|byte| **byte == b'*').count();
    pay(stars).map(|()| step + stars == pattern.len())
}
