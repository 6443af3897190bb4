//! Backups whose checksums are right, and whose entries may be anything.

use std::io;
use std::path::Path;

use bstr::ByteSlice;

use super::FIXTURE;
use crate::site::backup::{self, FIRST, LAST};

/// Entries end in `\f`. Each has a line of tar's letter for its type, its name below the account, and its link.
pub fn backup(bytes: &[u8]) {
    let folder = FIXTURE.app.site.root.join("restoring");
    let (file, root) = (folder.join("backup.tar"), folder.join("site"));
    let Ok(archive) = forge(bytes) else { return };
    std::fs::create_dir_all(&folder).and_then(|()| std::fs::write(&file, archive)).expect("the folder is writable");
    let _ = backup::restore_account(&root, &FIXTURE.runtime, &file, "b");
    let has_only = |folder: &Path, names: &[&str]| {
        let mut found = std::fs::read_dir(folder).into_iter().flatten().flatten();
        found.all(|entry| names.iter().any(|name| entry.file_name() == *name))
    };
    assert!(has_only(&folder, &["backup.tar", "site"]) && has_only(&root, &["homes", "state"]));
    assert!(has_only(&root.join("homes"), &["b", ".restoring-b", ".suspended", ".panel-1"]));
    std::fs::remove_dir_all(folder).expect("nothing is locked");
}

fn forge(bytes: &[u8]) -> io::Result<Vec<u8>> {
    let (mut archive, mut sum) = (tar::Builder::new(Vec::new()), crc32fast::Hasher::new());
    let mut add = |kind: u8, name: &[u8], link: &[u8], contents: &[u8]| -> io::Result<u32> {
        let mut header = tar::Header::new_gnu();
        // The setters would refuse the names that matter most.
        header.as_old_mut().name.iter_mut().zip(name).for_each(|(place, byte)| *place = *byte);
        header.as_old_mut().linkname.iter_mut().zip(link).for_each(|(place, byte)| *place = *byte);
        header.set_entry_type(tar::EntryType::new(kind));
        header.set_mode(0o755);
        header.set_size(contents.len() as u64);
        header.set_cksum();
        backup::sum_header(&mut sum, &header.path()?, &header, header.link_name()?.as_deref())?;
        sum.update(contents);
        archive.append(&header, contents).map(|()| sum.clone().finalize())
    };
    let mut checksum = add(b'0', FIRST.as_bytes(), b"", br#"{"version": 1, "made": "", "is_whole_site": false}"#)?;
    for (line, contents) in bytes.split_str(b"\x0C").filter_map(|entry| entry.split_once_str("\n")) {
        let Some((kind, names)) = line.split_first() else { continue };
        let (name, link) = names.split_once_str(" ").unwrap_or((names, b""));
        checksum = add(*kind, &[b"accounts/b/", name].concat(), link, contents)?;
    }
    let summary = serde_json::json!({ "accounts": 1, "files": 0, "records": 0, "problems": [], "checksum": checksum });
    add(b'0', LAST.as_bytes(), b"", summary.to_string().as_bytes())?;
    archive.into_inner()
}
