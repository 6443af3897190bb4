//! Builds an account's index.

use std::os::unix::ffi::OsStrExt;
use std::{fs, io};

use anyhow::{Context, Result};
use cap_std::fs::MetadataExt;
use serde::{Deserialize, Serialize};
use tantivy::{Index, IndexWriter, TantivyDocument};

use super::page::{self, Page};
use super::{KIND, PARTS, SUMMARY, folder, hits, schema, words};
use crate::home::{Home, marker};
use crate::services::{Tenant, state};
use crate::text::encoding;

/// Only this much of a page is indexed.
const LARGEST_PAGE: usize = 8 << 20;
const WRITER_MEMORY: usize = 50 << 20;
/// The writer's, and a page with its text.
pub(super) const WORKING_MEMORY: usize = WRITER_MEMORY + 3 * LARGEST_PAGE;

/// How an index was made. It is the payload of the index's last commit.
#[derive(Deserialize, Serialize)]
pub struct Recipe {
    version: u32,
    pub(super) marker: String,
    /// The folder under `www/`.
    pub within: String,
    /// A checksum of the pages' addresses, sizes and times.
    sum: u32,
}

impl Recipe {
    const VERSION: u32 = 1;

    pub(super) fn parse(payload: &str) -> Option<Self> {
        serde_json::from_str(payload).ok().filter(|recipe: &Self| recipe.version == Self::VERSION)
    }

    /// Whether the index has just these pages, as they are now.
    pub(super) fn has_made(&self, tenant: &Tenant, home: &Home, pages: &[Vec<u8>]) -> bool {
        self.sum == pages.iter().fold(0, |sum, path| with_page(sum, tenant, home, path))
    }
}

fn with_page(sum: u32, tenant: &Tenant, home: &Home, path: &[u8]) -> u32 {
    let facts = home.metadata(path).ok().map(|file| (file.len(), file.mtime(), file.mtime_nsec()));
    let mut sum = crc32fast::Hasher::new_with_initial(sum);
    sum.update(path);
    sum.update(format!("{} {} {facts:?}", tenant.login, tenant.host.is_some()).as_bytes());
    sum.finalize()
}

/// The HTML and text files that the server would show, below `www/` and then `within`.
pub fn pages(home: &Home, within: &str) -> Result<Vec<Vec<u8>>> {
    let (mut pages, start) = (Vec::new(), std::path::Path::new("www").join(within.trim_matches('/')));
    home.sandbox()?.walk(|path, metadata| {
        let bytes = path.as_os_str().as_bytes();
        let is_hidden = memchr::memmem::find(bytes, b"/.").is_some();
        if path.starts_with(&start) && metadata.is_file() && !is_hidden && page::is_page(bytes) {
            pages.push(bytes.to_vec());
        }
    });
    pages.sort();
    Ok(pages)
}

/// Indexes the pages that were found `within` a folder, and then points the marker `output` at the result. Searches
/// see the old index until then.
pub fn build(
    tenant: &Tenant,
    home: &Home,
    within: &str,
    pages: impl Iterator<Item = Vec<u8>>,
    output: &str,
) -> Result<()> {
    let id = marker::new_id()?;
    let new = folder(tenant, &id);
    state::create_private_dir(&new)?;
    let recipe = Recipe { version: Recipe::VERSION, marker: output.into(), within: within.into(), sum: 0 };
    let attempt = || {
        fill(tenant, home, &Index::create_in_dir(&new, schema())?, pages, recipe)?;
        switch(tenant, home, output, &id)
    };
    attempt().inspect_err(|_| drop(fs::remove_dir_all(&new)))
}

/// Replaces all that the index holds, in one commit.
pub(super) fn fill(
    tenant: &Tenant,
    home: &Home,
    index: &Index,
    pages: impl Iterator<Item = Vec<u8>>,
    recipe: Recipe,
) -> Result<()> {
    let (schema, mut sum) = (index.schema(), 0);
    index.tokenizers().register(words::TOKENIZER, words::Words);
    let mut writer: IndexWriter = index.writer_with_num_threads(1, WRITER_MEMORY)?;
    writer.delete_all_documents()?;
    for path in pages {
        // Before it is read, so that a change meanwhile is noticed later.
        sum = with_page(sum, tenant, home, &path);
        let opened = home.open_to_read(&path).and_then(|opened| Ok((opened.read_start(LARGEST_PAGE)?, opened.size())));
        if opened.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::NotFound) {
            continue;
        }
        let (bytes, size) = opened.with_context(|| format!("cannot read {}", encoding::decode_value(&path)))?;
        let page = Page::read(&path, &bytes, tenant.settings.legacy_charset());
        let mut document = TantivyDocument::new();
        document.add_text(schema.get_field(SUMMARY)?, hits::summary(tenant, &path, &page, size));
        for ((_, field), text) in PARTS.iter().zip(&page.0) {
            document.add_text(schema.get_field(field)?, text);
        }
        writer.add_document(document)?;
    }
    let mut commit = writer.prepare_commit()?;
    commit.set_payload(&serde_json::to_string(&Recipe { sum, ..recipe })?);
    commit.commit()?;
    Ok(writer.wait_merging_threads()?)
}

fn switch(tenant: &Tenant, home: &Home, output: &str, id: &str) -> Result<()> {
    let old = home.open_to_read(output.as_bytes()).ok().map(|file| marker::read(KIND, &file));
    // Any other file, such as an old Swish index, is kept.
    if old == Some(None) {
        let free =
            (1..).map(|number| format!("{output}.old{number}")).find(|name| home.metadata(name.as_bytes()).is_err());
        home.rename(output.as_bytes(), free.unwrap_or_default().as_bytes())?;
    }
    home.replace(output.as_bytes(), marker::contents(KIND, id).as_bytes())
        .with_context(|| format!("cannot write {output} in the home"))?;
    if let Some(old) = old.flatten() {
        let _ = fs::remove_dir_all(folder(tenant, &old));
    }
    Ok(())
}
