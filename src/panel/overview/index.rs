//! The search script's index: its state, the button that builds it, and its refreshing after a change.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::counted;
use super::scripts::exists;
use super::settings::Settings;
use crate::calendar;
use crate::cgi::Reply;
use crate::fault::{Fault, FaultKind};
use crate::home::Home;
use crate::panel::html::see_other;
use crate::panel::member::Member;
use crate::services::search::upkeep::{self, Built};
use crate::site::Account;

/// Changes come in runs, such as the files of one upload.
const PAUSE: Duration = Duration::from_secs(2);
/// After a refresh, the next waits this many times as long as it took.
const REST: u32 = 4;

/// By login, the accounts that a task is looking after, and whether they have changed since it last looked.
#[derive(Default)]
pub struct Refreshes(Mutex<HashMap<String, Option<Arc<Account>>>>);

impl Refreshes {
    pub fn note_change(self: &Arc<Self>, account: &Arc<Account>, path: &[u8]) {
        let top = path.split(|byte| *byte == b'/').find(|part| !part.is_empty());
        if top.is_none_or(|top| top == b"www")
            && self.0.lock().insert(account.login.clone(), Some(account.clone())).is_none()
        {
            tokio::spawn(self.clone().follow(account.login.clone()));
        }
    }

    async fn follow(self: Arc<Self>, login: String) {
        let mut pause = PAUSE;
        loop {
            tokio::time::sleep(pause).await;
            let Some(account) = self.take_change(&login) else { return };
            let began = Instant::now();
            // In a task of its own, so that a panic in a damaged index does not end this one.
            let _ = tokio::spawn(async move { upkeep::refresh(&account.tenant).await }).await;
            pause = PAUSE.max(began.elapsed() * REST);
        }
    }

    fn take_change(&self, login: &str) -> Option<Arc<Account>> {
        let mut accounts = self.0.lock();
        let changed = accounts.get_mut(login)?.take();
        if changed.is_none() {
            accounts.remove(login);
        }
        changed
    }
}

/// The file that the search script opens.
fn marker(home: &Home) -> Result<String, Fault> {
    let own = Settings::read(home, "search.conf")?.value("index");
    Ok(own.or(Settings::read(home, "public.conf")?.value("index")).unwrap_or_else(|| "site.index".into()))
}

/// Whether building an index at `name` would move aside something else, such as a page. A file that is named as an index
/// is taken for an old one. This blocks.
pub fn would_displace(home: &Home, name: &str) -> bool {
    let ending = name.rsplit_once('.').map_or("", |(_, ending)| ending).to_ascii_lowercase();
    exists(home, name) && !["index", "idx", "swish", "swish-e"].contains(&&*ending) && !upkeep::is_marker(home, name)
}

/// A sentence or two about the index. This blocks.
pub fn state(member: &Member, home: &Home) -> Result<String, Fault> {
    let Some(Built { pages, changed, recipe, .. }) = Built::named_by(&member.account.tenant, home, &marker(home)?)
    else {
        return Ok("It needs an index, and there is none yet.".into());
    };
    let upkeep = match recipe {
        Some(recipe) => format!("It follows changes to www/{}.", recipe.within.trim_matches('/')).replace("/.", "."),
        None => "Once it is built again, it covers all of www and follows changes.".into(),
    };
    let (pages, time) = (counted(pages as u64, "page"), member.time(calendar::unix_time(changed)));
    Ok(format!("The index has {pages}, as of {time}. {upkeep}"))
}

pub async fn rebuild(member: &Member) -> Result<Reply, Fault> {
    let account = &member.account;
    let find_marker = || -> Result<String, Fault> {
        let home = account.open_home();
        let marker = marker(&home)?;
        if would_displace(&home, &marker) {
            let why = format!("the index would take the place of {marker}, which is not one");
            return Err(Fault::new(FaultKind::BadRequest, why).hint("give it another name under Set up"));
        }
        Ok(marker)
    };
    let marker = account.share.blocking(find_marker).await?;
    upkeep::rebuild(&account.tenant, &marker).await.map_err(|error| {
        error.downcast().unwrap_or_else(|error| Fault::script(format!("cannot build the index: {error:#}")))
    })?;
    Ok(see_other("/scripts?done=index"))
}
