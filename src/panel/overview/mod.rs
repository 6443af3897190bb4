//! The panel's pages about an account: its log, its use, the public scripts and the jobs.

mod backup;
mod book;
mod catalogue;
mod guestbook;
mod index;
mod jobs;
mod log;
mod scripts;
mod settings;
mod setup;
mod text_file;
mod usage;
mod visits;

use std::io;
use std::sync::Arc;

use super::fields::Fields;
use super::html::{Html, fill, part};
use super::member::Member;
use crate::cgi::Reply;
use crate::cgi::errors::not_found;
use crate::fault::{Fault, unless_full};
use crate::site::Account;

pub const SECTIONS: &[(&str, &str)] =
    &[("/log", "Log"), ("/usage", "Usage"), ("/scripts", "Scripts"), ("/jobs", "Jobs")];

#[derive(Default)]
pub struct Overview {
    backups: Arc<backup::UnderWay>,
    indexes: Arc<index::Refreshes>,
}

impl Overview {
    pub async fn answer(&self, member: &Member, form: &Fields) -> Result<Reply, Fault> {
        let path = member.head.uri.path();
        let script = || {
            let name = path.strip_prefix("/scripts/");
            name.and_then(catalogue::find).ok_or_else(|| not_found("there is no such page"))
        };
        match (member.is_post(), path) {
            (false, "/log") => log::show(member).await,
            (false, "/usage") => usage::show(member).await,
            (true, "/usage/backup") => self.backups.begin(member),
            (false, "/scripts") => scripts::show(member).await,
            (true, "/scripts") => scripts::switch(member, form).await,
            (true, "/scripts/search/index") => index::rebuild(member).await,
            (false, guestbook::ADDRESS) => guestbook::show(member, Html::default()).await,
            (true, guestbook::ADDRESS) => guestbook::change(member, form).await,
            (false, "/jobs") => jobs::show(member).await,
            (true, "/jobs") => jobs::run(member, form).await,
            (false, _) => setup::show(member, script()?).await,
            (true, _) => setup::save(member, script()?, form).await,
        }
    }

    pub fn files_changed(&self, account: &Arc<Account>, path: &[u8]) {
        self.indexes.note_change(account, path);
    }
}

/// `action` follows "cannot". A full disk or a shortage keeps its own status.
fn failure(action: &str, error: io::Error) -> Fault {
    let message = format!("cannot {action}: {error}");
    unless_full::<()>(Err(error)).err().unwrap_or_else(|| Fault::script(message))
}

/// Such as "1 page" or "1,200 pages".
fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

fn grouped(number: u64) -> String {
    if number < 1_000 { number.to_string() } else { format!("{},{:03}", grouped(number / 1_000), number % 1_000) }
}

/// The part of a long list that the query's `page` asks for.
struct Paging {
    /// From 1.
    page: usize,
    size: usize,
}

impl Paging {
    fn of(member: &Member, size: usize) -> Self {
        Self { page: member.query.text("page").parse::<u32>().map_or(1, |page| page.max(1) as usize), size }
    }

    /// The last page, in place of one past it.
    fn within(&self, total: usize) -> Self {
        Self { page: self.page.min(total.div_ceil(self.size).max(1)), size: self.size }
    }

    fn select<T>(&self, items: impl Iterator<Item = T>) -> impl Iterator<Item = T> {
        items.skip((self.page - 1).saturating_mul(self.size)).take(self.size)
    }

    /// `address` ends where one more field of the query can follow.
    fn links(&self, address: &str, total: usize) -> Html {
        const TEMPLATES: &str = include_str!("../../../templates/panel/paging.html");
        let link = |name, page: usize| fill(part(TEMPLATES, name), &[("address", &address), ("page", &page)]);
        let newer = (self.page > 1).then(|| link("newer", self.page - 1));
        let older = (self.page.saturating_mul(self.size) < total).then(|| link("older", self.page + 1));
        let links: Html = newer.into_iter().chain(older).collect();
        if links.is_empty() { links } else { fill(part(TEMPLATES, "links"), &[("links", &links)]) }
    }
}
