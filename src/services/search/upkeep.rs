//! Indexes that the server builds for a member, and keeps in step with the pages.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use anyhow::{Result, ensure};
use tantivy::Index;

use super::build::{self, Recipe};
use super::{KIND, folder};
use crate::home::{Home, marker};
use crate::services::{Tenant, htaccess};

/// Indexes are outside the disk quota, so a member cannot make any number.
const MOST_INDEXES: usize = 8;
/// A build that has committed nothing for this long was cut off.
const ABANDONED_AFTER: Duration = Duration::from_secs(24 * 3_600);

pub struct Built {
    pub pages: usize,
    pub changed: SystemTime,
    /// An index from before there were recipes has none, and is never refreshed.
    pub recipe: Option<Recipe>,
    id: String,
    path: PathBuf,
}

impl Built {
    fn open(tenant: &Tenant, id: String) -> Option<Self> {
        let path = folder(tenant, &id);
        let facts = Index::open_in_dir(&path).ok()?.load_metas().ok()?;
        Some(Self {
            pages: facts.segments.iter().map(|segment| segment.num_docs() as usize).sum(),
            changed: fs::metadata(path.join("meta.json")).ok()?.modified().ok()?,
            recipe: facts.payload.as_deref().and_then(Recipe::parse),
            id,
            path,
        })
    }

    /// The index that the file `marker` names, if this machine has it. This blocks.
    pub fn named_by(tenant: &Tenant, home: &Home, marker: &str) -> Option<Self> {
        Self::open(tenant, id_in(home, marker)?)
    }

    fn all(tenant: &Tenant) -> Vec<Self> {
        let entries = fs::read_dir(folder(tenant, "")).into_iter().flatten().flatten();
        entries.filter_map(|entry| Self::open(tenant, entry.file_name().into_string().ok()?)).collect()
    }

    fn is_abandoned(&self) -> bool {
        self.recipe.is_none() && self.pages == 0 && self.changed.elapsed().is_ok_and(|age| age > ABANDONED_AFTER)
    }
}

fn id_in(home: &Home, marker: &str) -> Option<String> {
    marker::read(KIND, &home.open_to_read(marker.as_bytes()).ok()?)
}

/// Whether the file is a marker, even of an index that this machine lacks. This blocks.
pub fn is_marker(home: &Home, file: &str) -> bool {
    id_in(home, file).is_some()
}

fn open_pages(tenant: &Tenant, home: &Home, within: &str) -> Result<Vec<Vec<u8>>> {
    let mut pages = build::pages(home, within)?;
    pages.retain(|page| !htaccess::is_guarded(tenant, home, page));
    Ok(pages)
}

/// A marker that is gone may only have been moved, so its index stays until the room is needed.
fn make_room(tenant: &Tenant, home: &Home) -> Result<()> {
    let mut all = Built::all(tenant);
    all.retain(|index| !(index.is_abandoned() && fs::remove_dir_all(&index.path).is_ok()));
    all.sort_by_key(|index| index.changed);
    let is_lost = |index: &&Built| {
        index.recipe.as_ref().is_some_and(|recipe| id_in(home, &recipe.marker).as_ref() != Some(&index.id))
    };
    let mut lost = all.iter().filter(is_lost);
    for _ in MOST_INDEXES..=all.len() {
        let oldest = lost.next();
        ensure!(oldest.is_some(), "an account has at most {MOST_INDEXES} indexes; delete the file of one first");
        oldest.map_or(Ok(()), |oldest| fs::remove_dir_all(&oldest.path))?;
    }
    Ok(())
}

/// Builds the index that `marker` is to name, of the same folder as before.
pub async fn rebuild(tenant: &Tenant, marker: &str) -> Result<()> {
    let _one_at_a_time = tenant.share.usage.indexing.lock().await;
    let work = || {
        let home = Home::new(tenant.home.clone());
        let old = Built::named_by(tenant, &home, marker);
        if old.is_none() {
            make_room(tenant, &home)?;
        }
        let within = old.and_then(|old| old.recipe).map(|recipe| recipe.within).unwrap_or_default();
        build::build(tenant, &home, &within, open_pages(tenant, &home, &within)?.into_iter(), marker)
    };
    tenant.share.blocking_with(build::WORKING_MEMORY, work).await?
}

/// Brings each index whose pages have changed up to date. A failure goes to the account's log.
pub async fn refresh(tenant: &Tenant) {
    if folder(tenant, "").exists()
        && let Err(error) = try_to_refresh(tenant).await
    {
        tenant.log("search", &format!("warning: an index could not be brought up to date: {error:#}"));
    }
}

async fn try_to_refresh(tenant: &Tenant) -> Result<()> {
    let _one_at_a_time = tenant.share.usage.indexing.lock().await;
    let (share, home) = (&tenant.share, Home::new(tenant.home.clone()));
    for Built { recipe, path, .. } in share.blocking(|| Built::all(tenant)).await {
        let Some(recipe) = recipe.filter(|_| share.check_open().is_ok()) else { continue };
        let changed_pages = || {
            let pages = open_pages(tenant, &home, &recipe.within)?;
            anyhow::Ok((!recipe.has_made(tenant, &home, &pages)).then_some(pages))
        };
        if let Some(pages) = share.blocking(changed_pages).await? {
            // In place, so that the marker stays as it is and no search finds its index gone.
            let refill = || build::fill(tenant, &home, &Index::open_in_dir(&path)?, pages.into_iter(), recipe);
            share.blocking_with(build::WORKING_MEMORY, refill).await??;
        }
    }
    Ok(())
}
