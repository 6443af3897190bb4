//! Writing a backup.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use cap_std::fs::MetadataExt as _;
use hashbrown::{HashMap, HashSet};
use indicatif::ProgressBar;
use tar::{EntryType, Header};
use tokio::runtime::{Handle, Runtime};

use super::{FIRST, LAST, Opening, Summary, Summing, VERSION, progress_bar};
use crate::calendar::{self, Zone};
use crate::config;
use crate::home::{FileId, Opened, Sandbox, is_draft, marker};
use crate::services::dbm::{self, Datum, known, transfer};
use crate::services::{search, state};
use crate::site::{Account, Site, belongings, credentials, settings_file};

/// An entry's size comes before it, so records are written in pieces of about this many bytes.
const PIECE: usize = 4 << 20;

pub enum Subject {
    Site,
    Account(Saved),
    /// An account for its member, who is not to see the operator's settings.
    Members(Saved),
}

pub struct Saved {
    pub login: String,
    /// With none, only what the login has elsewhere is saved.
    pub home: Option<PathBuf>,
    pub is_suspended: bool,
}

impl Saved {
    pub fn of(account: &Account) -> Self {
        Self {
            login: account.login.clone(),
            home: Some(account.home.clone()),
            is_suspended: account.share.check_open().is_err(),
        }
    }
}

struct Archive<'a> {
    tar: tar::Builder<BufWriter<&'a mut dyn Write>>,
    sum: crc32fast::Hasher,
    summary: Summary,
    progress: ProgressBar,
    /// The archive itself, which may lie in a home.
    own: Option<FileId>,
    /// The databases of the account that is being saved, and when they were.
    ids: HashSet<String>,
    ids_as_of: i64,
    /// For a member, the ids that have a marker in the home. Other databases and indexes may be an earlier owner's.
    marked: Option<HashSet<String>>,
    finder: belongings::Finder,
}

/// `file` is replaced only by a finished archive. `-` is standard output.
pub fn save(site: &Site, runtime: &Runtime, file: &Path, subject: Subject) -> Result<Summary> {
    if file == Path::new("-") {
        return write(site, runtime.handle(), &mut io::stdout().lock(), None, subject)
            .context("cannot write the backup to standard output");
    }
    let mut draft = file.as_os_str().to_owned();
    draft.push(".unfinished");
    let attempt = || {
        anyhow::ensure!(
            fs::metadata(file).map_or(true, |old| old.is_file()),
            "it is not a regular file; `-` writes to standard output"
        );
        let _ = fs::remove_file(&draft);
        // It holds every password of the site's.
        let mut out = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
        let own = out.metadata().map(|own| (own.dev(), own.ino()))?;
        let summary = write(site, runtime.handle(), &mut out, Some(own), subject)?;
        out.sync_all().and_then(|()| state::rename(draft.as_ref(), &std::path::absolute(file)?))?;
        Ok(summary)
    };
    attempt().inspect_err(|_| drop(fs::remove_file(&draft))).with_context(|| format!("cannot write {}", file.display()))
}

/// It holds no settings and no credentials. This blocks, on a thread that has the runtime's context.
pub fn write_for_member(site: &Site, account: &Account, out: &mut dyn Write) -> Result<Summary> {
    write(site, &Handle::current(), out, None, Subject::Members(Saved::of(account)))
}

fn write(site: &Site, runtime: &Handle, out: &mut dyn Write, own: Option<FileId>, subject: Subject) -> Result<Summary> {
    let is_whole_site = matches!(subject, Subject::Site);
    let is_for_operator = !matches!(subject, Subject::Members(_));
    let marked = match &subject {
        Subject::Members(Saved { home: Some(home), .. }) => {
            Some(marker::all(&[dbm::KIND, search::KIND], &Sandbox::new(home)?).0.into_keys().collect())
        }
        _ => None,
    };
    let sections = if is_for_operator { settings_file::sections(&site.root)? } else { HashMap::new() };
    let accounts = match subject {
        Subject::Site => site.accounts().iter().map(|account| Saved::of(account)).collect(),
        Subject::Account(account) | Subject::Members(account) => vec![account],
    };
    let progress = if is_for_operator { progress_bar("Saving", 0) } else { ProgressBar::hidden() };
    for Saved { login, home, .. } in accounts.iter().filter(|_| !progress.is_hidden()) {
        progress.inc_length(
            state::bytes_in(&site.services.state.join("records").join(login))
                + home.as_deref().map_or(0, state::bytes_in),
        );
    }
    let tar = tar::Builder::new(BufWriter::with_capacity(256 * 1024, out));
    let mut archive = Archive {
        tar,
        sum: Default::default(),
        summary: Summary::default(),
        progress,
        own,
        ids: HashSet::new(),
        ids_as_of: 0,
        marked,
        finder: Default::default(),
    };
    let made = Zone::utc().format("%FT%TZ", calendar::now()).unwrap_or_default();
    archive.add_bytes(FIRST, &serde_json::to_vec(&Opening { version: VERSION, made, is_whole_site })?)?;
    if is_whole_site {
        archive.add_site(site)?;
    }
    for Saved { login, home, is_suspended } in &accounts {
        let base = Path::new("accounts").join(login);
        if is_for_operator {
            if let Some(section) = sections.get(login) {
                archive.add_bytes(base.join("settings.toml"), section.as_bytes())?;
            }
            archive.add_credentials(site, login, home.as_deref(), &base)?;
        }
        if *is_suspended {
            archive.add_bytes(base.join("suspended"), b"")?;
        }
        archive.add_account(site, runtime, login, &base)?;
        match home {
            Some(home) => archive.add_tree(home, &base.join("home"))?,
            None => archive.add(
                &base.join("home"),
                header(EntryType::Directory, 0o755, calendar::now(), 0),
                None,
                io::empty(),
            )?,
        }
        archive.summary.accounts += 1;
    }
    archive.summary.checksum = archive.sum.clone().finalize();
    archive.add_bytes(LAST, &serde_json::to_vec(&archive.summary)?)?;
    archive.tar.into_inner()?.flush()?;
    Ok(archive.summary)
}

fn header(kind: EntryType, mode: u32, modified: i64, size: u64) -> Header {
    let mut header = Header::new_gnu();
    header.set_entry_type(kind);
    header.set_mode(mode & 0o3777);
    header.set_mtime(modified.max(0) as u64);
    header.set_size(size);
    header.set_uid(0);
    header.set_gid(0);
    header
}

impl Archive<'_> {
    fn add(&mut self, name: &Path, mut header: Header, link: Option<&Path>, contents: impl Read) -> io::Result<()> {
        super::sum_header(&mut self.sum, name, &header, link)?;
        match link {
            Some(link) => self.tar.append_link(&mut header, name, link),
            None => self.tar.append_data(&mut header, name, Summing(self.progress.wrap_read(contents), &mut self.sum)),
        }
    }

    fn add_bytes(&mut self, name: impl AsRef<Path>, bytes: &[u8]) -> io::Result<()> {
        self.add(name.as_ref(), header(EntryType::Regular, 0o600, calendar::now(), bytes.len() as u64), None, bytes)
    }

    fn note_problem(&mut self, what: impl std::fmt::Display, error: impl std::fmt::Display) {
        const MOST: usize = 100;
        if self.summary.problems.len() < MOST {
            self.summary.problems.push(crate::text::escape::one_line(&format!("{what}: {error}")).into_owned());
        }
    }

    /// A file that is deleted meanwhile is no loss. One that cannot be read is, but must not cost the rest.
    fn found<T>(&mut self, name: &Path, outcome: io::Result<T>) -> Option<T> {
        outcome
            .inspect_err(|error| {
                if error.kind() != io::ErrorKind::NotFound {
                    self.note_problem(name.display(), error)
                }
            })
            .ok()
    }

    fn check_marker(&self, name: &Path, file: &Opened) {
        let is_suspect =
            name.extension().is_some_and(|ending| ending == "pag") && file.metadata.mtime() < self.ids_as_of;
        if is_suspect && dbm::id_in(file).is_some_and(|id| !self.ids.contains(&id)) {
            let name = crate::text::escape::one_line(&name.to_string_lossy()).into_owned();
            state::notice(format_args!(
                "{name} stands for records that are not in the store, and so not in the backup"
            ));
        }
    }

    fn add_file(&mut self, name: &Path, Opened { file, metadata }: Opened) -> io::Result<()> {
        let mut contents = (&file).take(metadata.len());
        let padded = (&mut contents).chain(io::repeat(0)).take(metadata.len());
        self.add(name, header(EntryType::Regular, metadata.mode(), metadata.mtime(), metadata.len()), None, padded)?;
        if contents.limit() > 0 {
            self.note_problem(name.display(), "it shrank while it was read");
        }
        self.summary.files += 1;
        Ok(())
    }

    /// A file or a folder of the operator's or the server's, which may be a link.
    fn add_path(&mut self, path: &Path, name: &Path) -> io::Result<()> {
        if path.is_dir() {
            return self.add_tree(path, name);
        }
        let opened = File::open(path).and_then(|file| Ok(Opened { metadata: file.metadata()?, file }));
        self.found(name, opened).map_or(Ok(()), |opened| self.add_file(name, opened))
    }

    /// No link below `folder` is followed, so an account cannot have root read other files for it.
    fn add_tree(&mut self, folder: &Path, base: &Path) -> io::Result<()> {
        let Some(sandbox) = self.found(base, Sandbox::new(folder)) else { return Ok(()) };
        let top = fs::metadata(folder)?;
        self.add(base, header(EntryType::Directory, top.mode(), top.mtime(), 0), None, io::empty())?;
        let (mut written, mut first_names) = (Ok(()), HashMap::<FileId, PathBuf>::new());
        let failure = sandbox.walk(|path, metadata| {
            let (name, id) = (base.join(path), (metadata.dev(), metadata.ino()));
            if written.is_err() || path.iter().any(is_draft) || self.own == Some(id) {
                return;
            }
            let empty = |kind| header(kind, metadata.mode(), metadata.mtime(), 0);
            written = if metadata.is_dir() {
                self.add(&name, empty(EntryType::Directory), None, io::empty())
            } else if metadata.is_symlink() {
                self.found(&name, sandbox.read_link(path))
                    .map_or(Ok(()), |link| self.add(&name, empty(EntryType::Symlink), Some(&link), io::empty()))
            } else if let Some(first) = first_names.get(&id) {
                self.add(&name, empty(EntryType::Link), Some(first), io::empty())
            } else if metadata.is_file()
                && let Some(opened) = self.found(&name, sandbox.open_to_read(path.as_os_str().as_bytes()))
            {
                self.check_marker(&name, &opened);
                first_names.extend((metadata.nlink() > 1).then(|| (id, name.clone())));
                self.add_file(&name, opened)
            } else {
                Ok(())
            };
        });
        self.found(&base.join("…"), failure.map_or(Ok(()), |kind| Err(kind.into())));
        written
    }

    fn add_site(&mut self, site: &Site) -> io::Result<()> {
        let (state, settings) = (&site.services.state, site.config());
        let within: std::collections::BTreeSet<&Path> =
            settings.pem_files().map(PathBuf::as_path).filter(|file| super::unpack::is_plain(file)).collect();
        self.add_path(&site.root.join(config::FILE_NAME), Path::new(config::FILE_NAME))?;
        self.add_path(&site.root.join("public"), Path::new("public"))?;
        within.into_iter().try_for_each(|file| self.add_path(&site.root.join(file), &Path::new("files").join(file)))?;
        belongings::SHARED
            .iter()
            .try_for_each(|name| self.add_path(&state.join(name), &Path::new("state").join(name)))?;
        for name in belongings::unaccounted(state)? {
            state::notice(format_args!("state/{name} is nothing of ms2's, and is left out"));
        }
        Ok(())
    }

    fn add_credentials(&mut self, site: &Site, login: &str, home: Option<&Path>, base: &Path) -> Result<()> {
        let (name, Some(home)) = (base.join(credentials::FILE), home) else { return Ok(()) };
        let stored = site.as_server(|| Ok(site.locker(login, home).read()))?;
        if let Some(stored) = self.found(&name, stored).filter(|stored| stored.password.is_some()) {
            self.add_bytes(name, &serde_json::to_vec(&stored.lasting())?)?;
        }
        Ok(())
    }

    /// All but the home.
    fn add_account(&mut self, site: &Site, runtime: &Handle, login: &str, base: &Path) -> Result<()> {
        let state = &site.services.state;
        site.as_server(|| {
            match runtime.block_on(self.add_records(site, login, &base.join("records"))) {
                Ok(()) => {}
                Err(error) if error.kind() == io::ErrorKind::WriteZero => return Err(error.into()),
                Err(error) => {
                    self.summary.has_damaged_records |= error.kind() == io::ErrorKind::InvalidData;
                    self.note_problem(format_args!("the DBM records of {login}"), error);
                }
            }
            for kind in &belongings::KINDS {
                for rest in self.finder.find(kind, state, login)? {
                    let (path, name) = (kind.path(state, login, &rest), base.join("state").join(kind.name));
                    if kind.name == belongings::SEARCH
                        && let Some(marked) = self.marked.clone()
                    {
                        self.add(&name, header(EntryType::Directory, 0o700, calendar::now(), 0), None, io::empty())?;
                        marked.iter().try_for_each(|id| self.add_path(&path.join(id), &name.join(id)))?;
                    } else {
                        self.add_path(&path, &if kind.has_many() { name.join(&rest) } else { name })?;
                    }
                }
            }
            Ok(())
        })
    }

    /// A failure to write the archive is a `WriteZero`.
    async fn add_records(&mut self, site: &Site, login: &str, base: &Path) -> io::Result<()> {
        let (as_of, mut snapshot) = (calendar::now(), site.services.dbm.snapshot(login).await?);
        let mut ids = HashSet::from_iter(snapshot.ids());
        let marked = self.marked.clone();
        let is_own = |id: &str| id == known::ID || marked.as_ref().is_none_or(|marked| marked.contains(id));
        for id in snapshot.ids().into_iter().filter(|id| is_own(id)) {
            let (mut piece, mut pieces, mut count) = (Vec::new(), 0, 0);
            let mut add_piece = |piece: &mut Vec<u8>| {
                pieces += 1;
                self.add_bytes(base.join(&id).join(format!("{pieces:06}")), &std::mem::take(piece))
                    .map_err(|error| io::Error::new(io::ErrorKind::WriteZero, error))
            };
            let add_record = |key: &[u8], value: &[u8]| {
                match Datum::decode(key) {
                    Datum::Text(listed) if id == known::ID => {
                        let listed = String::from_utf8_lossy(listed).into_owned();
                        // With the id, a member could write a marker.
                        let is_withheld = !is_own(&listed);
                        ids.insert(listed);
                        if is_withheld {
                            return Ok(());
                        }
                    }
                    _ => count += 1,
                }
                piece.extend_from_slice(transfer::line(key, value).as_bytes());
                if piece.len() > PIECE { add_piece(&mut piece) } else { Ok(()) }
            };
            snapshot.each(&id, add_record).await?;
            add_piece(&mut piece)?;
            self.summary.records += count;
        }
        (self.ids, self.ids_as_of) = (ids, as_of);
        Ok(())
    }
}
