//! Reading an archive that nobody has vouched for.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, Result, anyhow, bail, ensure};
use cap_std::fs::{Dir, OpenOptions, Permissions, PermissionsExt};
use indicatif::ProgressBarIter;
use rustix::fs::{AtFlags, Gid, Uid};
use tar::EntryType;

use super::{FIRST, LAST, Opening, Summary, Summing, VERSION, progress_bar};
use crate::config;
use crate::text::escape::excerpt;

/// For an entry that is read whole: a piece of records, with one more of the longest, all of it spelt as `\xHH`.
const LARGEST_PIECE: u64 = 24 << 20;

const COMPRESSIONS: [(&[u8], &str); 4] =
    [(b"\x1F\x8B", "gzip"), (b"\x28\xB5\x2F\xFD", "zstd"), (b"\xFD7zX", "xz"), (b"BZh", "bzip2")];

pub type Entry<'a> = tar::Entry<'a, ProgressBarIter<BufReader<File>>>;

/// Whether a path can only lead down.
pub fn is_plain(path: &Path) -> bool {
    path.components().all(|part| matches!(part, Component::Normal(_))) && !path.as_os_str().is_empty()
}

/// Calls `visit` with each entry, its name, and the login if it is an account's.
pub fn each_entry(
    file: &Path,
    action: &'static str,
    mut visit: impl FnMut(&mut Entry, &Path, Option<&str>) -> Result<()>,
) -> Result<()> {
    const NO_STREAM: &str = "it is read twice, so it must be a file";
    ensure!(file != Path::new("-"), NO_STREAM);
    let opened = File::open(file)?;
    ensure!(opened.metadata()?.is_file(), NO_STREAM);
    let mut start = [0; 4];
    opened.read_at(&mut start, 0)?;
    if let Some((_, program)) = COMPRESSIONS.iter().find(|(magic, _)| start.starts_with(magic)) {
        bail!("it is compressed; unpack it first with `{program} -d`");
    }
    let progress = progress_bar(action, opened.metadata()?.len());
    let mut archive = tar::Archive::new(progress.wrap_read(BufReader::with_capacity(256 * 1024, opened)));
    for entry in archive.entries()? {
        // tar's own errors quote the bytes that it found.
        let mut entry = entry.map_err(|error| match error.raw_os_error() {
            Some(_) => anyhow::Error::from(error),
            None => anyhow!("it is cut off, damaged, or no tar archive"),
        })?;
        let name = entry.path()?.into_owned();
        let shown = || crate::text::escape::one_line(&name.to_string_lossy()).into_owned();
        ensure!(is_plain(&name), "the name {} leads out of its place", shown());
        let login =
            name.strip_prefix("accounts").ok().map(|rest| rest.iter().next().unwrap_or_default().to_string_lossy());
        ensure!(login.as_deref().is_none_or(config::is_name), "{} names no account", shown());
        visit(&mut entry, &name, login.as_deref()).with_context(|| format!("at {}", shown()))?;
    }
    Ok(())
}

pub fn read_whole(entry: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    ensure!(entry.take(LARGEST_PIECE).read_to_end(&mut bytes)? < LARGEST_PIECE as usize, "it is too large");
    Ok(bytes)
}

pub struct Contents {
    pub is_whole_site: bool,
    pub settings: Option<Vec<u8>>,
    pub logins: Vec<String>,
    pub summary: Summary,
}

/// Reads all of the archive, so that a bad one is refused before anything is written.
pub fn verify(file: &Path) -> Result<Contents> {
    const SPOILT: &str = "it is cut off or damaged";
    let (mut opening, mut settings, mut summary) = (None::<Opening>, None, None::<Summary>);
    let (mut logins, mut sum) = (indexmap::IndexSet::<String>::new(), crc32fast::Hasher::new());
    each_entry(file, "Checking", |entry, name, login| {
        ensure!(
            summary.is_none() && (opening.is_some() || name == Path::new(FIRST)),
            "this is not a backup as ms2 wrote it"
        );
        if name == Path::new(LAST) {
            summary = Some(serde_json::from_slice(&read_whole(entry)?).context(SPOILT)?);
            return Ok(());
        }
        if let Some(login) = login.filter(|login| logins.last().is_none_or(|last| last != login)) {
            ensure!(logins.insert(login.into()), "the account's entries are not together");
        }
        super::sum_header(&mut sum, name, entry.header(), entry.link_name()?.as_deref())?;
        let mut contents = Summing(entry, &mut sum);
        if opening.is_none() {
            let stored: serde_json::Value = serde_json::from_slice(&read_whole(contents)?).context(SPOILT)?;
            ensure!(stored["version"] == VERSION, "it was written by a newer ms2");
            opening = Some(serde_json::from_value(stored)?);
        } else if name == Path::new(config::FILE_NAME) {
            settings = Some(read_whole(contents)?);
        } else {
            io::copy(&mut contents, &mut io::sink())?;
        }
        Ok(())
    })?;
    let (Some(opening), Some(summary)) = (opening, summary) else {
        bail!("it is cut off: its last entry, {LAST}, is missing")
    };
    ensure!(summary.checksum == sum.finalize(), "it is damaged: its checksum is wrong");
    Ok(Contents { is_whole_site: opening.is_whole_site, settings, logins: logins.into_iter().collect(), summary })
}

/// A folder that is being filled from an archive. The kernel keeps every path inside it.
pub struct Tree {
    dir: Dir,
    /// What the archive calls it.
    base: PathBuf,
    owner: Option<(u32, u32)>,
    /// A folder's mode is set last, since it may forbid filling it.
    folders: Vec<(PathBuf, u32)>,
}

impl Tree {
    pub fn new(folder: &Path, base: &Path, owner: Option<(u32, u32)>) -> io::Result<Self> {
        std::fs::create_dir_all(folder)?;
        let tree = Self {
            dir: Dir::open_ambient_dir(folder, cap_std::ambient_authority())?,
            base: base.into(),
            owner,
            folders: Vec::new(),
        };
        tree.hand_over(Path::new(".")).map(|()| tree)
    }

    fn hand_over(&self, path: &Path) -> io::Result<()> {
        let Some((uid, gid)) = self.owner else { return Ok(()) };
        let folder = self.dir.open_dir(Path::new(".").join(path.parent().unwrap_or(path)))?;
        let leaf = path.file_name().unwrap_or(".".as_ref());
        Ok(rustix::fs::chownat(
            folder,
            leaf,
            Some(Uid::from_raw(uid)),
            Some(Gid::from_raw(gid)),
            AtFlags::SYMLINK_NOFOLLOW,
        )?)
    }

    fn within(&self, name: &Path) -> Result<PathBuf> {
        let inner = name.strip_prefix(&self.base).ok().filter(|_| is_plain(name));
        Ok(Path::new(".")
            .join(inner.with_context(|| format!("{} is not this account's", excerpt(name.as_os_str().as_bytes())))?))
    }

    pub fn make_folder(&self, name: &str) -> io::Result<()> {
        self.dir.create_dir_all(name).and_then(|()| self.hand_over(Path::new(name)))
    }

    pub fn add(&mut self, entry: &mut Entry, name: &Path) -> Result<()> {
        let (path, mode) = (self.within(name)?, entry.header().mode()?);
        let link = entry.link_name()?.unwrap_or_default().into_owned();
        match entry.header().entry_type() {
            EntryType::Directory => {
                self.dir.create_dir_all(&path)?;
                self.folders.push((path.clone(), mode & 0o3777));
            }
            EntryType::Regular => {
                let mut file = self.dir.open_with(&path, OpenOptions::new().write(true).create_new(true))?.into_std();
                io::copy(entry, &mut file)?;
                file.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(mode & 0o777))?;
                file.set_modified(UNIX_EPOCH + Duration::from_secs(entry.header().mtime()?.min(1 << 40)))?;
            }
            // Wherever it leads, a script is not taken out of its home by it.
            EntryType::Symlink => self.dir.symlink_contents(link, &path)?,
            EntryType::Link => self.dir.hard_link(self.within(&link)?, &self.dir, &path)?,
            _ => bail!("a backup holds only files, folders and links"),
        }
        Ok(self.hand_over(&path)?)
    }

    /// Returns once all of it is on the disk.
    pub fn finish(self) -> io::Result<()> {
        let top = self.dir.open(".")?.into_std();
        self.folders
            .iter()
            .rev()
            .try_for_each(|(path, mode)| self.dir.set_permissions(path, Permissions::from_mode(*mode)))?;
        Ok(rustix::fs::syncfs(top)?)
    }
}
