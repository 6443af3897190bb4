//! Sorts a page's text into the parts that can be searched.

use std::borrow::Cow;

use crate::text::encoding::Legacy;
use crate::text::entities;
use crate::text::markup::{self, Piece};

/// In the order of [`PARTS`](super::PARTS).
#[derive(Default)]
pub struct Page(pub [String; 6]);

const HEAD: usize = 0;
const BODY: usize = 1;
const TITLE: usize = 2;
const HEADINGS: usize = 3;
const EMPHASIS: usize = 4;
const COMMENTS: usize = 5;

const HTML_EXTENSIONS: [&str; 5] = ["html", "htm", "shtml", "shtm", "stm"];
const DIRECTIVE: &str = "<!--#";
const EMPHASIS_TAGS: [&str; 4] = ["b", "i", "em", "strong"];
/// These may stand in the middle of a word.
const OTHER_INLINE_TAGS: [&str; 6] = ["u", "font", "span", "big", "small", "wbr"];

fn has_extension(path: &[u8], extensions: &[&str]) -> bool {
    path.rsplit(|byte| *byte == b'.')
        .next()
        .is_some_and(|own| extensions.iter().any(|known| own.eq_ignore_ascii_case(known.as_bytes())))
}

pub fn is_page(path: &[u8]) -> bool {
    has_extension(path, &HTML_EXTENSIONS) || has_extension(path, &["txt"])
}

/// A zero byte stands for UTF-16, in which they are spelt otherwise.
pub fn may_have_directives(bytes: &[u8]) -> bool {
    memchr::memmem::find(bytes, DIRECTIVE.as_bytes()).is_some() || bytes.contains(&0)
}

impl Page {
    /// `charset` is for a page that names none.
    pub fn read(path: &[u8], bytes: &[u8], charset: Legacy) -> Self {
        if has_extension(path, &HTML_EXTENSIONS) {
            return Self::html(&shown_to_all(&markup::page_charset(bytes).or(charset).decode_file(bytes)));
        }
        let mut page = Self::default();
        page.0[BODY] = charset.decode_file(bytes).into_owned();
        page
    }

    pub fn title(&self) -> String {
        self.0[TITLE].split_whitespace().collect::<Vec<_>>().join(" ")
    }

    fn html(html: &str) -> Self {
        let mut page = Self::default();
        let (mut in_title, mut in_heading, mut in_emphasis) = (false, false, false);
        let mut rest = html;
        while let Some(piece) = markup::pieces(rest.as_bytes()).next() {
            let (Piece::Text(bytes) | Piece::Tag(bytes)) = piece;
            let written;
            (written, rest) = rest.split_at(bytes.len());
            if matches!(piece, Piece::Text(_)) {
                let text = entities::decode(written);
                let parts = [
                    (HEAD, in_title),
                    (TITLE, in_title),
                    (BODY, !in_title),
                    (HEADINGS, in_heading),
                    (EMPHASIS, in_emphasis),
                ];
                parts.into_iter().filter(|(_, inside)| *inside).for_each(|(part, _)| page.0[part].push_str(&text));
                continue;
            }
            let opens = !written.starts_with("</");
            let name = written.trim_start_matches(['<', '/']).split(|next: char| !next.is_ascii_alphanumeric()).next();
            let name = name.unwrap_or_default().to_ascii_lowercase();
            match name.as_str() {
                "" => page.0[COMMENTS].extend([written, " "]),
                // A later one belongs to a drawing, or to a page that was pasted in.
                "title" => in_title = opens && page.0[TITLE].is_empty(),
                "head" | "body" => in_title = false,
                "h1" | "h2" | "h3" | "h4" | "h5" | "h6" => in_heading = opens,
                "meta" => page.0[HEAD].extend([&*entities::decode(&content(written)), " "]),
                "script" | "style" if opens => {
                    let closes = |at: &usize| markup::is_tag(&rest.as_bytes()[*at..], &format!("/{name}"));
                    rest = &rest[rest.match_indices("</").map(|(at, _)| at).find(closes).unwrap_or(rest.len())..];
                }
                name if EMPHASIS_TAGS.contains(&name) => {
                    in_emphasis = opens;
                    page.0[EMPHASIS].push(' ');
                }
                _ => {}
            }
            if !EMPHASIS_TAGS.iter().chain(&OTHER_INLINE_TAGS).any(|inline| *inline == name) {
                [HEAD, BODY, HEADINGS, EMPHASIS].into_iter().for_each(|part| page.0[part].push(' '));
            }
        }
        page
    }
}

/// The page without its server-side directives, its `#block`s and any branch of an `#if`, as each is for some visitors
/// only. In doubt it leaves out more than the server would.
fn shown_to_all(mut page: &str) -> String {
    let (mut shown, mut depth, mut in_block) = (String::with_capacity(page.len()), 0_usize, false);
    while let Some((before, inside)) = page.split_once(DIRECTIVE) {
        let is_named = inside.trim_start().starts_with(|next: char| next.is_ascii_alphabetic());
        if depth == 0 && !in_block {
            shown.extend([before, if is_named { " " } else { DIRECTIVE }]);
        }
        page = inside;
        if !is_named {
            continue;
        }
        let end = inside.find("-->").unwrap_or(inside.len());
        let mut words = inside[..end].split_whitespace();
        let name = words.next().unwrap_or_default().to_ascii_lowercase();
        // With a blank after the `#`, words such as `if needed` make a comment.
        let has_blank = inside.starts_with(char::is_whitespace);
        let (can_open, can_close) = (!has_blank || inside[..end].contains('='), !has_blank || words.next().is_none());
        match name.as_str() {
            "if" if can_open => depth += 1,
            "block" if inside[..end].contains('=') => in_block = true,
            "endif" if can_close => depth = depth.saturating_sub(1),
            "endblock" if can_close && depth == 0 => in_block = false,
            _ => {}
        }
        // A quote that was left open must not swallow the next directive.
        let next = inside[end..].find(DIRECTIVE).map_or(inside.len(), |at| end + at);
        page = &inside[directive_length(&inside.as_bytes()[..next])..];
    }
    shown + if depth == 0 && !in_block { page } else { "" }
}

/// Through the first `-->` outside a quoted value.
fn directive_length(text: &[u8]) -> usize {
    let (mut quote, mut after_equals, mut escaped) = (None, false, false);
    for (at, &byte) in text.iter().enumerate() {
        match quote {
            None if text[at..].starts_with(b"-->") => return at + 3,
            None if after_equals && b"\"'`".contains(&byte) => quote = Some(byte),
            Some(open) if open == byte && !escaped => quote = None,
            _ => {}
        }
        (after_equals, escaped) = (byte == b'=' || after_equals && byte.is_ascii_whitespace(), byte == b'\\');
    }
    text.len()
}

/// The keywords or the description in a `<meta>` tag.
fn content(tag: &str) -> Cow<'_, str> {
    let attribute = |name| String::from_utf8_lossy(markup::attribute(tag.as_bytes(), name).unwrap_or_default());
    let kind = ["name", "property", "http-equiv", "itemprop"].map(attribute).concat().to_ascii_lowercase();
    if kind.contains("keywords") || kind.contains("description") { attribute("content") } else { "".into() }
}
