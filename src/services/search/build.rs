//! Builds an account's index.

use std::fs;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Context, Result};
use tantivy::{Index, IndexWriter, TantivyDocument};

use super::page::{self, Page};
use super::{KIND, PARTS, SUMMARY, folder, hits, schema, words};
use crate::home::{Home, marker};
use crate::services::{Tenant, state};
use crate::text::encoding;

/// Only this much of a page is indexed.
const LARGEST_PAGE: usize = 8 << 20;
const WRITER_MEMORY: usize = 50 << 20;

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

/// Indexes the pages, and then points the marker `output` at the result. Searches see the old index until then.
pub fn build(tenant: &Tenant, home: &Home, pages: impl Iterator<Item = Vec<u8>>, output: &str) -> Result<()> {
    let id = marker::new_id()?;
    let new = folder(tenant, &id);
    state::create_private_dir(&new)?;
    write_index(tenant, home, pages, &new)
        .and_then(|()| switch(tenant, home, output, &id))
        .inspect_err(|_| drop(fs::remove_dir_all(&new)))
}

fn write_index(
    tenant: &Tenant,
    home: &Home,
    pages: impl Iterator<Item = Vec<u8>>,
    folder: &std::path::Path,
) -> Result<()> {
    let schema = schema();
    let index = Index::create_in_dir(folder, schema.clone())?;
    index.tokenizers().register(words::TOKENIZER, words::Words);
    let mut writer: IndexWriter = index.writer_with_num_threads(1, WRITER_MEMORY)?;
    for path in pages {
        let opened = home.open_to_read(&path).and_then(|opened| Ok((opened.read_start(LARGEST_PAGE)?, opened.size())));
        let (bytes, size) = opened.with_context(|| format!("cannot read {}", encoding::decode_value(&path)))?;
        let page = Page::read(&path, &bytes, tenant.settings.legacy_charset());
        let mut document = TantivyDocument::new();
        document.add_text(schema.get_field(SUMMARY)?, hits::summary(tenant, &path, &page, size));
        for ((_, field), text) in PARTS.iter().zip(&page.0) {
            document.add_text(schema.get_field(field)?, text);
        }
        writer.add_document(document)?;
    }
    writer.commit()?;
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
