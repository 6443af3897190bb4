//! Strings that hold HTML, or are going into it.

use super::{Builtin, Call, Outcome};
use crate::mscript::template::Filter;
use crate::text::markup::{self, Piece};
use crate::text::spaces;

const URL_STARTS: [&[u8]; 4] = [b"http://", b"https://", b"ftp://", b"www."];
/// In escaped text these stand for characters that end a URL.
const ENDING_ENTITIES: [&str; 8] = ["&lt;", "&gt;", "&quot;", "&#39;", "&nbsp;", "&rdquo;", "&rsquo;", "&raquo;"];
/// Chinese and Japanese leave no blank after their punctuation, so these end a URL wherever they stand.
const ENDING_MARKS: &str = "“”„‘’«»‹›…。、，！？：；（）「」『』【】《》";

pub(super) const TABLE: &[Builtin] = &[
    Builtin::quick("escapehtml( string )", |call| filtered(call, Filter::Html))
        .about("The string with `<`, `>`, `&`, `\"` and `'` as entities: safe in a page, and in a quoted attribute.")
        .gives(r#"escapehtml( "<b>Q&A</b>" )"#, "&lt;b&gt;Q&amp;A&lt;/b&gt;"),
    Builtin::quick("striphtml( string )", |call| {
        let html = call.bytes(0);
        let mut out = call.buffer(html.len())?;
        for piece in markup::pieces(&html) {
            match piece {
                // A lone `<` must not join up with the text that follows a dropped tag.
                Piece::Text(text) if out.ends_with(b"<") && text.first().is_some_and(markup::can_start_tag) => {
                    out.extend(b" ".iter().chain(text));
                }
                Piece::Text(text) => out.extend_from_slice(text),
                Piece::Tag(_) => {}
            }
        }
        Ok(out.into())
    })
    .about("The string without its tags and comments. To show a visitor's text safely, use `escapehtml`.")
    .gives(r#"striphtml( "<p>1 < 2, <em>yes</em></p>" )"#, "1 < 2, yes"),
    Builtin::quick("addanchors( string )", add_anchors)
        .about(
            "The string with its `http://`, `https://`, `ftp://` and `www.` addresses made into links. Escape it \
                first.",
        )
        .gives(
            r#"addanchors( "See www.example.org." )"#,
            r#"See <a href="http://www.example.org/">www.example.org</a>."#,
        ),
];

pub(super) fn filtered(call: &mut Call, filter: Filter) -> Outcome {
    let text = call.bytes(0);
    let length = filter.length(&text);
    if length == text.len() && filter == Filter::Html && call.value(0).as_text().is_some() {
        return Ok(call.value(0).clone());
    }
    let mut out = call.buffer(length)?;
    filter.push(&mut out, &text);
    Ok(out.into())
}

fn add_anchors(call: &mut Call) -> Outcome {
    /// The shortest address, `www.a`, grows to less than this many times its length.
    const GROWTH: usize = 7;
    let html = call.bytes(0);
    call.reserve(html.len() * GROWTH)?;
    let (mut out, mut in_link) = (Vec::new(), false);
    for piece in markup::pieces(&html) {
        match piece {
            Piece::Text(text) if !in_link => link_urls(text, &mut out),
            Piece::Text(text) => out.extend_from_slice(text),
            Piece::Tag(tag) => {
                in_link = markup::is_tag(tag, "a") || in_link && !markup::is_tag(tag, "/a");
                out.extend_from_slice(tag);
            }
        }
    }
    Ok(out.into())
}

fn link_urls(text: &[u8], out: &mut Vec<u8>) {
    let mut at = 0;
    while at < text.len() {
        let starts_word = at == 0 || !(text[at - 1].is_ascii_alphanumeric() || b"@./-_".contains(&text[at - 1]));
        let Some(url) = starts_word.then(|| url_at(&text[at..])).flatten() else {
            out.push(text[at]);
            at += 1;
            continue;
        };
        let bare = url[0].eq_ignore_ascii_case(&b'w');
        let scheme: &[u8] = if bare { b"http://" } else { b"" };
        let slash: &[u8] = if bare && !url.iter().any(|byte| b"/?#".contains(byte)) { b"/" } else { b"" };
        out.extend([b"<a href=\"", scheme, url, slash, b"\">", url, b"</a>"].into_iter().flatten());
        at += url.len();
    }
}

fn url_at(text: &[u8]) -> Option<&[u8]> {
    let prefix =
        URL_STARTS.iter().find(|start| text.get(..start.len()).is_some_and(|head| head.eq_ignore_ascii_case(start)))?;
    text.get(prefix.len()).filter(|first| first.is_ascii_alphanumeric() || !first.is_ascii())?;
    let ends_url = |at: &usize| {
        let rest = &text[*at..];
        let is_next = |ending: &str| rest.starts_with(ending.as_bytes());
        match rest[0] {
            ..=b' ' | b'<' | b'>' | b'"' | b'\'' => true,
            b'&' => ENDING_ENTITIES.into_iter().any(is_next),
            0xC2.. => spaces::wide_at_start(rest) > 0 || ENDING_MARKS.split_inclusive(|_: char| true).any(is_next),
            _ => false,
        }
    };
    if ends_url(&prefix.len()) {
        return None;
    }
    let mut url = &text[..(0..text.len()).find(ends_url).unwrap_or(text.len())];
    // A closing bracket belongs to the address only if it opened there too.
    let count = |wanted: u8| url.iter().filter(|byte| **byte == wanted).count();
    let mut unopened = count(b')').saturating_sub(count(b'('));
    while let [shorter @ .., last] = url {
        match last {
            b')' if unopened > 0 => unopened -= 1,
            b'.' | b',' | b';' | b':' | b'!' | b'?' | b']' | b'}' => {}
            _ => break,
        }
        url = shorter;
    }
    Some(url)
}
