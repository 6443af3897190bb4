//! Builds an account's index.

use std::fs;
use std::os::unix::ffi::OsStrExt;

use anyhow::{Context, Result};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use tantivy::{Index, IndexWriter, TantivyDocument};

use super::page::Page;
use super::{KIND, PARTS, SUMMARY, folder, schema};
use crate::home::{Home, marker};
use crate::services::{Tenant, state};
use crate::text::{encoding, escape};

/// Only this much of a page is indexed.
const LARGEST_PAGE: usize = 8 << 20;
const WRITER_MEMORY: usize = 50 << 20;
const IN_URL: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'_').remove(b'.');

fn has_extension(path: &[u8], extensions: &[&str]) -> bool {
    path.rsplit(|byte| *byte == b'.')
        .next()
        .is_some_and(|own| extensions.iter().any(|known| own.eq_ignore_ascii_case(known.as_bytes())))
}

/// The HTML and text files that the server would show, below `www/` and then `within`.
pub fn pages(home: &Home, within: &str) -> Result<Vec<Vec<u8>>> {
    let (mut pages, start) = (Vec::new(), std::path::Path::new("www").join(within.trim_matches('/')));
    home.sandbox()?.walk(|path, metadata| {
        let bytes = path.as_os_str().as_bytes();
        let is_hidden = memchr::memmem::find(bytes, b"/.").is_some();
        if path.starts_with(&start)
            && metadata.is_file()
            && !is_hidden
            && has_extension(bytes, &["html", "htm", "shtml", "txt"])
        {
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
    let mut writer: IndexWriter =
        Index::create_in_dir(folder, schema.clone())?.writer_with_num_threads(1, WRITER_MEMORY)?;

    let prefix = if tenant.settings.host.is_some() { String::new() } else { format!("/~{}", tenant.login) };
    for path in pages {
        let name = encoding::decode_value(&path);
        let opened = home.open_to_read(&path).and_then(|opened| Ok((opened.read_start(LARGEST_PAGE)?, opened.size())));
        let (bytes, size) = opened.with_context(|| format!("cannot read {name}"))?;
        let text = encoding::decode_file(&bytes);
        let page = if has_extension(&path, &["txt"]) { Page::plain(text.into_owned()) } else { Page::html(&text) };

        let title =
            Some(page.title()).filter(|title| !title.is_empty()).unwrap_or_else(|| name.rsplit('/').take(1).collect());
        // Scripts print the title into a page as it comes.
        let title = escape::html(&escape::one_line(&title[..title.floor_char_boundary(300)]));
        let url = percent_encode(&name.as_bytes()["www".len()..], IN_URL);
        let mut document = TantivyDocument::new();
        document.add_text(schema.get_field(SUMMARY)?, format!("{prefix}{url} \"{title}\" {size}"));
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
