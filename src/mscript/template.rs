//! Templates: text in which `{name}`, `{name|html}`, `{name|url}` and `{name|raw}` stand for variables.

use crate::text::escape;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Filter {
    #[default]
    Raw,
    Html,
    Url,
}

impl Filter {
    pub fn length(self, text: &[u8]) -> usize {
        match self {
            Self::Raw => text.len(),
            Self::Html => escape::html_length(text),
            Self::Url => escape::url_length(text),
        }
    }

    pub fn push(self, out: &mut Vec<u8>, text: &[u8]) {
        match self {
            Self::Raw => out.extend_from_slice(text),
            Self::Html => escape::push_html(out, text),
            Self::Url => escape::push_url(out, text),
        }
    }
}

pub enum Piece<'a> {
    Literal(&'a [u8]),
    /// `written` includes the braces; it is what is shown if there is no such variable.
    Name {
        name: &'a [u8],
        filter: Option<Filter>,
        written: &'a [u8],
    },
}

/// With `quotes`, which `@braces` turns on, `\{name}` is the text `{name}`.
pub fn pieces(mut text: &[u8], quotes: bool) -> impl Iterator<Item = Piece<'_>> {
    std::iter::from_fn(move || {
        let found = memchr::memchr_iter(b'{', text).find_map(|at| {
            let (piece, length) = placeholder(&text[at..])?;
            Some(if quotes && text[..at].ends_with(b"\\") {
                (at - 1, (Piece::Literal(&text[at..at + length]), length + 1))
            } else {
                (at, (piece, length))
            })
        });
        let (piece, length) = match found {
            Some((0, placeholder)) => placeholder,
            Some((at, _)) => (Piece::Literal(&text[..at]), at),
            None if text.is_empty() => return None,
            None => (Piece::Literal(text), text.len()),
        };
        text = &text[length..];
        Some(piece)
    })
}

fn placeholder(text: &[u8]) -> Option<(Piece<'_>, usize)> {
    const ENDINGS: [(&[u8], Option<Filter>); 4] =
        [(b"}", None), (b"|html}", Some(Filter::Html)), (b"|url}", Some(Filter::Url)), (b"|raw}", Some(Filter::Raw))];
    text.get(1).filter(|first| first.is_ascii_alphabetic())?;
    let name_end = 1 + text[1..].iter().take_while(|byte| byte.is_ascii_alphanumeric() || **byte == b'_').count();
    let (ending, filter) = ENDINGS.into_iter().find(|(ending, _)| text[name_end..].starts_with(ending))?;
    let length = name_end + ending.len();
    Some((Piece::Name { name: &text[1..name_end], filter, written: &text[..length] }, length))
}
