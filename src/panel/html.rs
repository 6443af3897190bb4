//! Filling the templates in `templates/panel/`. Whatever is not [`Html`] already is escaped.

use http::StatusCode;

use crate::cgi::{Reply, errors};
use crate::text::escape;

#[derive(Clone, Default)]
pub struct Html(String);

/// What can stand in a template, as text or as the value of a quoted attribute.
pub trait Markup: Sync {
    fn push_to(&self, out: &mut String);
}

impl Markup for Html {
    fn push_to(&self, out: &mut String) {
        out.push_str(&self.0);
    }
}

impl Markup for str {
    fn push_to(&self, out: &mut String) {
        out.push_str(&escape::html(self));
    }
}

impl<T: Markup + ?Sized> Markup for &T {
    fn push_to(&self, out: &mut String) {
        (**self).push_to(out);
    }
}

macro_rules! shown_as_text {
    ($($type:ty),*) => {$(
        impl Markup for $type {
            fn push_to(&self, out: &mut String) {
                self.to_string().as_str().push_to(out);
            }
        }
    )*};
}
shown_as_text!(String, std::borrow::Cow<'_, str>, usize, u64, i64);

impl Html {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0.into_bytes()
    }
}

impl std::ops::AddAssign for Html {
    fn add_assign(&mut self, more: Self) {
        self.0.push_str(&more.0);
    }
}

impl FromIterator<Self> for Html {
    fn from_iter<I: IntoIterator<Item = Self>>(pieces: I) -> Self {
        Self(pieces.into_iter().map(|piece| piece.0).collect())
    }
}

/// Puts each value in the place of its `{{name}}`. Values are not searched for more names.
pub fn fill(template: &'static str, values: &[(&str, &dyn Markup)]) -> Html {
    let (mut out, mut rest) = (String::with_capacity(template.len()), template);
    while let Some((before, after)) = rest.split_once("{{")
        && let Some((name, after)) = after.split_once("}}")
    {
        out.push_str(before);
        let value = values.iter().find(|(known, _)| *known == name);
        debug_assert!(value.is_some(), "the template's `{name}` has no value");
        value.into_iter().for_each(|(_, value)| value.push_to(&mut out));
        rest = after;
    }
    Html(out + rest)
}

/// What follows the line `<!-- name -->` in a file of templates, up to the next such line.
pub fn part(templates: &'static str, name: &str) -> &'static str {
    let found = templates.split_once(&format!("<!-- {name} -->\n"));
    debug_assert!(found.is_some(), "there is no template called `{name}`");
    found.and_then(|(_, rest)| rest.split("\n<!-- ").next()).unwrap_or_default()
}

pub fn notice(text: &str) -> Html {
    fill(r#"<p class="notice" role="status">{{text}}</p>"#, &[("text", &text)])
}

pub fn problem(text: &str) -> Html {
    fill(r#"<p class="problem" role="alert">{{text}}</p>"#, &[("text", &text)])
}

/// The answer to a form that has done its work.
pub fn see_other(address: &str) -> Reply {
    errors::redirect(StatusCode::SEE_OTHER, address)
}

pub fn size(bytes: u64) -> String {
    match bytes {
        0..1_024 => format!("{bytes} B"),
        1_024..0x10_0000 => format!("{:.1} KiB", bytes as f64 / 1_024.0),
        0x10_0000..0x4000_0000 => format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20)),
        _ => format!("{:.1} GiB", bytes as f64 / f64::from(1 << 30)),
    }
}
