//! Sorts a page's text into the parts that can be searched.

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

const EMPHASIS_TAGS: [&str; 4] = ["b", "i", "em", "strong"];
/// These may stand in the middle of a word.
const OTHER_INLINE_TAGS: [&str; 6] = ["u", "font", "span", "big", "small", "wbr"];

impl Page {
    pub fn plain(text: String) -> Self {
        let mut page = Self::default();
        page.0[BODY] = text;
        page
    }

    pub fn title(&self) -> String {
        self.0[TITLE].split_whitespace().collect::<Vec<_>>().join(" ")
    }

    pub fn html(html: &str) -> Self {
        let mut page = Self::default();
        let (mut in_title, mut in_heading, mut in_emphasis) = (false, false, false);
        let mut rest = html;
        while let Some(piece) = markup::pieces(rest.as_bytes()).next() {
            let (Piece::Text(bytes) | Piece::Tag(bytes)) = piece;
            let written;
            (written, rest) = rest.split_at(bytes.len());
            if matches!(piece, Piece::Text(_)) {
                let text = html_escape::decode_html_entities(written);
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
                "title" => in_title = opens,
                "h1" | "h2" | "h3" | "h4" | "h5" | "h6" => in_heading = opens,
                "meta" => page.0[HEAD].extend([&*html_escape::decode_html_entities(content(written)), " "]),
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

/// The keywords or the description in a `<meta>` tag.
fn content(tag: &str) -> &str {
    let lower = tag.to_ascii_lowercase();
    let start = lower.find("content=").filter(|_| lower.contains("keywords") || lower.contains("description"));
    start.and_then(|start| tag[start + 8..].split(['"', '\'', '>']).find(|value| !value.is_empty())).unwrap_or_default()
}
