//! Markdown, as HTML that is safe whoever wrote the text.

use std::fmt;

use pulldown_cmark::{Event, LinkType, Options, Parser, Tag, TagEnd, html};

use super::{Builtin, Call, Outcome};
use crate::limits::Halt;
use crate::text;

const SAFE_SCHEMES: [&str; 5] = ["http", "https", "mailto", "tel", "ftp"];
/// One node of the parser's tree, in a vector that grows by doubling.
const NODE_BYTES: usize = 128;

pub const TABLE: &[Builtin] = &[Builtin::quick("markdown( text )", convert)
    .addition()
    .about(
        "CommonMark, with tables and `~~struck~~` text, as HTML. It is safe for a visitor's text: HTML in it is \
         shown as text, and a link or an image stays one only if its address is relative or starts with `http:`, \
         `https:`, `mailto:`, `tel:` or `ftp:`.",
    )
    .gives(r#"markdown( "**Tea** at <four>" )"#, "<p><strong>Tea</strong> at &lt;four&gt;</p>")];

fn convert(call: &mut Call) -> Outcome {
    let source = call.bytes(0);
    call.reserve(6 * source.len())?;
    let source = text::with_lf(&call.state.run.charset().decode_file(&source));
    let nodes = most_nodes(&source);
    call.reserve(nodes * NODE_BYTES)?;
    call.spend(nodes * 64 + source.len() * 4 + nesting_work(&source))?;

    // A reference may repeat a long address many times, so the output is paid for as it comes.
    let mut out = call.state.run.budget.growing();
    let push = |text: &str| call.state.fuel.progress(64 + text.len()).and_then(|()| Ok(out.push(text.as_bytes())?));
    let mut page = Page { push, halt: None };
    let mut kept = Vec::new();
    let events = Parser::new_ext(&source, Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH);
    let _ = html::write_html_fmt(&mut page, events.filter_map(|event| made_safe(event, &mut kept)));
    page.halt.map_or(Ok(()), Err)?;
    call.made(out.into_bytes())
}

/// About how many nodes the parser may make, which it does before it can be stopped.
fn most_nodes(source: &str) -> usize {
    let (mut nodes, mut columns) = (0, 0);
    for line in source.split('\n') {
        // Each short row of a table is filled up to the width of its head.
        let is_blank = line.trim_matches([' ', '\t']).is_empty();
        columns = if is_blank { 0 } else { columns.max(line.matches('|').count()) };
        nodes += 3 + columns + 2 * line.bytes().filter(|byte| b"*_~`[]<>&\\!|+-)".contains(byte)).count();
    }
    nodes
}

/// For each line the parser walks the quotes and lists that are open, even if the line repeats none of their marks.
fn nesting_work(source: &str) -> usize {
    let marks = |line: &str| line.bytes().take_while(|byte| b" \t>*+-.)0123456789".contains(byte)).count();
    let (mut deepest, mut work) = (0, 0);
    for line in source.split('\n') {
        deepest = marks(line).max(deepest);
        work += deepest;
    }
    work
}

/// `kept` says for each open link and image whether it is still one.
fn made_safe<'t>(event: Event<'t>, kept: &mut Vec<bool>) -> Option<Event<'t>> {
    match event {
        Event::Html(text) | Event::InlineHtml(text) => Some(Event::Text(text)),
        Event::Start(Tag::HtmlBlock) => Some(Event::Start(Tag::Paragraph)),
        Event::End(TagEnd::HtmlBlock) => Some(Event::End(TagEnd::Paragraph)),
        Event::Start(Tag::Link { link_type, ref dest_url, .. } | Tag::Image { link_type, ref dest_url, .. }) => {
            let is_safe = link_type == LinkType::Email || is_safe_address(dest_url);
            kept.push(is_safe);
            is_safe.then_some(event)
        }
        Event::End(TagEnd::Link | TagEnd::Image) => kept.pop()?.then_some(event),
        _ => Some(event),
    }
}

fn is_safe_address(address: &str) -> bool {
    let scheme = address.find([':', '/', '?', '#']).filter(|end| address[*end..].starts_with(':'));
    scheme.is_none_or(|end| SAFE_SCHEMES.iter().any(|safe| safe.eq_ignore_ascii_case(&address[..end])))
}

/// Keeps the reason why writing stopped, which `fmt::Error` cannot carry.
struct Page<F> {
    push: F,
    halt: Option<Halt>,
}

impl<F: FnMut(&str) -> Result<(), Halt>> fmt::Write for Page<F> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        (self.push)(text).map_err(|halt| {
            self.halt = Some(halt);
            fmt::Error
        })
    }
}
