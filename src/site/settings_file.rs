//! An account's section of `ms2.toml`, which follows the account. The rest of the file stays as it was written.

use std::fs;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Context, Result};
use hashbrown::HashMap;
use toml_edit::{DocumentMut, Item, Table};

use crate::config::{Config, FILE_NAME};
use crate::services::state;
use crate::text::{self, encoding};

fn read(root: &Path) -> Result<DocumentMut> {
    match fs::read(root.join(FILE_NAME)) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(DocumentMut::new()),
        bytes => Ok(text::with_lf(&encoding::decode_file(&bytes?)).parse()?),
    }
}

/// Each account's section, as a file of its own.
pub fn sections(root: &Path) -> Result<HashMap<String, String>> {
    let document = read(root)?;
    let alone = |(login, own): (&str, &Item)| {
        let (mut file, mut accounts) = (DocumentMut::new(), Table::new());
        accounts.set_implicit(true);
        accounts.insert(login, own.clone());
        file.insert("accounts", Item::Table(accounts));
        (login.to_owned(), file.to_string())
    };
    let accounts = document.get("accounts").and_then(Item::as_table_like);
    Ok(accounts.into_iter().flat_map(|accounts| accounts.iter()).map(alone).collect())
}

/// Gives the section to another login, or with none deletes it. Says whether there was one.
pub fn pass_on(root: &Path, login: &str, heir: Option<&str>) -> Result<bool> {
    let mut document = read(root)?;
    let Some(accounts) = document.get_mut("accounts").and_then(Item::as_table_like_mut) else { return Ok(false) };
    let Some(own) = accounts.remove(login) else { return Ok(false) };
    if let Some(heir) = heir {
        accounts.insert(heir, own);
    }
    Config::parse(&document.to_string())?;
    let path = root.join(FILE_NAME).canonicalize()?;
    replace(&path, &document.to_string()).with_context(|| format!("cannot change {}", path.display())).map(|()| true)
}

fn replace(path: &Path, contents: &str) -> std::io::Result<()> {
    let has_crlf = encoding::decode_file(&fs::read(path)?).contains("\r\n");
    let contents = contents.replace('\n', if has_crlf { "\r\n" } else { "\n" });
    let (old, draft) = (fs::metadata(path)?, path.with_file_name(".ms2.toml.draft"));
    // It may be a link that somebody has put there for root to write through.
    let _ = fs::remove_file(&draft);
    let mut file = fs::File::create_new(&draft)?;
    file.set_permissions(old.permissions())?;
    std::os::unix::fs::fchown(&file, Some(old.uid()), Some(old.gid()))?;
    file.write_all(contents.as_bytes())?;
    file.sync_all()?;
    state::rename(&draft, path)
}
