//! Putting a backup back. An account's home appears last and in one step, so each account is there whole or not at all.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use tokio::runtime::Runtime;

use super::Summary;
use super::unpack::{self, Contents, Entry, Tree, is_plain, read_whole};
use crate::config::{self, Config};
use crate::services::Role;
use crate::services::dbm::{known, transfer};
use crate::services::state::{self, Scratch, notice};
use crate::site::credentials::{self, Credentials};
use crate::site::life::{Registrar, UNFINISHED};
use crate::site::{Site, belongings, settings_file};
use crate::text::encoding;

/// In the root until all of a site is back. It has the archive's checksum, so that only the same one can go on.
const MARK: &str = ".restoring";

pub fn is_unfinished(root: &Path) -> bool {
    root.join(MARK).exists()
}

/// `root` must be missing, or hold at most an `ms2.toml`, which is then used in place of the archive's.
pub fn restore_site(root: &Path, runtime: &Runtime, file: &Path) -> Result<Summary> {
    let Contents { is_whole_site, settings, logins, summary } = unpack::verify(file)?;
    if !is_whole_site && let [login] = &logins[..] {
        return restore_verified(root, runtime, file, login, summary);
    }
    let (mark, own_settings) = (summary.checksum.to_string(), root.join(config::FILE_NAME));
    let is_resumed = fs::read_to_string(root.join(MARK)).is_ok_and(|found| found == mark);
    let mut present = fs::read_dir(root)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.file_name().to_string_lossy().into_owned());
    if let Some(name) = present.find(|name| {
        !is_resumed && ![config::FILE_NAME, "lost+found"].contains(&name.as_str()) && !name.starts_with(".draft-")
    }) {
        bail!(
            "{} has {name} in it already; restore into a new folder, or one account with `--account`",
            root.display()
        );
    }
    if fs::read(&own_settings).is_ok_and(|own| settings.as_ref().is_some_and(|saved| *saved != own)) {
        notice(format_args!(
            "{} is used, and the archive's other settings are not; `tar -xOf {} ms2.toml` shows those",
            own_settings.display(),
            file.display()
        ));
    }
    let settings = settings.filter(|_| !own_settings.exists());
    if let Some(settings) = &settings {
        let server = Config::parse(&encoding::decode_file(settings)).context("its ms2.toml cannot be used")?.server;
        ensure!(
            is_plain(&server.homes)
                && !server.system_users
                && !["state", "public"].iter().any(|own| server.homes.starts_with(own)),
            "its settings put the homes outside the site. To agree to that, or to choose another place, first put an ms2.toml into {}: \
             `tar -xf {} -C {0} ms2.toml` gives the archive's",
            root.display(),
            file.display()
        );
    }
    fs::create_dir_all(root).with_context(|| format!("cannot create {}", root.display()))?;
    state::write_durably(&root.join(MARK), mark.as_bytes())?;
    settings.as_ref().map_or(Ok(()), |settings| state::write_privately(&own_settings, settings))?;
    let site = Site::open(root, Role::Command)?;
    let (uid, gid) = site.server_user()?.unzip();
    if settings.is_some() {
        // It holds passwords. A server that starts as root must not be able to change it, only to read it again.
        std::os::unix::fs::lchown(&own_settings, uid.filter(|_| site.config().server.user.is_none()), gid)?;
        fs::set_permissions(&own_settings, std::os::unix::fs::PermissionsExt::from_mode(0o640))?;
    }
    let registrar = Registrar::new(&site, runtime)?;
    let wanted: Vec<&str> =
        logins.iter().map(String::as_str).filter(|login| !is_resumed || !has_home(&site, login)).collect();
    wanted.iter().try_for_each(|login| check_vacant(&registrar, login))?;
    unpack_shared(&site, file)?;
    unpack_accounts(&registrar, file, &wanted)?;
    fs::remove_file(root.join(MARK)).and_then(|()| state::sync(root))?;
    Ok(summary)
}

pub fn restore_account(root: &Path, runtime: &Runtime, file: &Path, login: &str) -> Result<Summary> {
    let Contents { logins, summary, .. } = unpack::verify(file)?;
    ensure!(logins.iter().any(|found| found == login), "it has no account called {login}");
    restore_verified(root, runtime, file, login, summary)
}

fn restore_verified(root: &Path, runtime: &Runtime, file: &Path, login: &str, mut summary: Summary) -> Result<Summary> {
    fs::create_dir_all(root).with_context(|| format!("cannot create {}", root.display()))?;
    let site = Site::open(root, Role::Command)?;
    let registrar = Registrar::new(&site, runtime)?;
    check_vacant(&registrar, login)?;
    unpack_accounts(&registrar, file, &[login])?;
    summary.accounts = 1;
    Ok(summary)
}

fn has_home(site: &Site, login: &str) -> bool {
    // A system user's home is made empty.
    let is_free = |home: &PathBuf| match site.config().server.system_users {
        true => fs::read_dir(home).map_or(!home.exists(), |mut entries| entries.next().is_none()),
        false => home.symlink_metadata().is_err(),
    };
    !site.find_home(login).as_ref().is_none_or(is_free)
}

/// Beside the homes while an account is being restored, so that a second attempt knows its own records.
fn mark_of(site: &Site, login: &str) -> PathBuf {
    site.homes().join(format!("{MARK}-{login}"))
}

fn check_vacant(registrar: &Registrar, login: &str) -> Result<()> {
    let site = registrar.site;
    ensure!(site.find_home(login).is_some(), "there is no system user called {login}");
    ensure!(!has_home(site, login), "the account {login} exists already; `ms2 account rename` or `remove` makes way");
    let may_be_another_sites = site.config().dbm.url.is_some() && !mark_of(site, login).exists();
    ensure!(
        !(may_be_another_sites && registrar.has_records(login)?),
        "the MySQL database of `dbm.url` has records of {login} already, which another site may be using; name an empty one in {}",
        site.root.join(config::FILE_NAME).display()
    );
    Ok(())
}

fn unpack_shared(site: &Site, file: &Path) -> Result<()> {
    let (draft, owner) = (Scratch::within(&site.root, ".draft-")?, site.owner_for_home("")?);
    let mut public = Tree::new(&draft.path().join("public"), Path::new("public"), owner)?;
    let settings = site.config();
    let named: Vec<&PathBuf> = settings.pem_files().collect();
    unpack::each_entry(file, "Restoring", |entry, name, _| {
        if name.starts_with("public") {
            return public.add(entry, name);
        }
        if let Ok(file) = name.strip_prefix("files")
            && named.iter().any(|named| *named == file)
            && !site.root.join(file).exists()
        {
            fs::create_dir_all(site.root.join(file).parent().unwrap_or(&site.root))?;
            let is_key = settings.tls.key.as_deref() == Some(file);
            let write = if is_key { state::write_privately } else { state::write_durably };
            write(&site.root.join(file), &read_whole(entry)?)?;
            if let Some((uid, gid)) = site.server_user()?.filter(|_| is_key) {
                std::os::unix::fs::lchown(site.root.join(file), Some(uid), Some(gid))?;
            }
        } else if let Ok(file) = name.strip_prefix("state")
            && belongings::SHARED.iter().any(|shared| file.starts_with(shared))
            && entry.header().entry_type().is_file()
        {
            site.as_server(|| Ok(state::write_privately(&site.services.state.join(file), &read_whole(entry)?)?))?;
        }
        Ok(())
    })?;
    public.finish()?;
    if !site.root.join("public").exists() {
        state::rename(&draft.path().join("public"), &site.root.join("public"))?;
    }
    Ok(())
}

fn unpack_accounts(registrar: &Registrar, file: &Path, wanted: &[&str]) -> Result<()> {
    let wanted: hashbrown::HashSet<&str> = wanted.iter().copied().collect();
    let mut current: Option<Arrival> = None;
    let (site, sections) = (registrar.site, settings_file::sections(&registrar.site.root)?);
    let homes: hashbrown::HashSet<PathBuf> =
        wanted.iter().filter_map(|login| Some(site.find_home(login)?.parent()?.to_owned())).collect();
    homes.iter().for_each(|homes| Scratch::sweep(homes, UNFINISHED));
    registrar.make_folder(&registrar.site.homes())?;
    unpack::each_entry(file, "Restoring", |entry, name, login| {
        current.take_if(|arrival| Some(arrival.login.as_str()) != login).map_or(Ok(()), Arrival::finish)?;
        let Some(login) = login.filter(|login| wanted.contains(login)) else { return Ok(()) };
        let arrival = current.take().map_or_else(|| Arrival::new(registrar, login), Ok)?;
        current.insert(arrival).add(entry, name, sections.contains_key(login))
    })
}

/// An account on its way in.
struct Arrival<'a> {
    registrar: &'a Registrar<'a>,
    login: String,
    base: PathBuf,
    home: PathBuf,
    draft: Scratch,
    tree: Tree,
    state_draft: Scratch,
    state_tree: Tree,
    credentials: Option<Credentials>,
    is_suspended: bool,
}

impl<'a> Arrival<'a> {
    fn new(registrar: &'a Registrar<'a>, login: &str) -> Result<Self> {
        let site = registrar.site;
        if mark_of(site, login).exists() {
            registrar.forget(login)?
        } else {
            registrar.vacate_for_return(login)?
        }
        state::write_durably(&mark_of(site, login), b"")?;
        let (base, home) =
            (Path::new("accounts").join(login), site.find_home(login).context("it has no place for a home")?);
        let homes = home.parent().unwrap_or(&home);
        let draft = Scratch::within(homes, UNFINISHED)?;
        let tree = Tree::new(&draft.path().join("home"), &base.join("home"), site.owner_for_home(login)?)?;
        let state_draft = site.as_server(|| Ok(Scratch::new(&site.services.state)?))?;
        let server = site.server_user()?;
        let state_tree = Tree::new(state_draft.path(), &base.join("state"), server)?;
        Ok(Self {
            registrar,
            login: login.into(),
            base,
            home,
            draft,
            tree,
            state_draft,
            state_tree,
            credentials: None,
            is_suspended: false,
        })
    }

    fn add(&mut self, entry: &mut Entry, name: &Path, has_settings: bool) -> Result<()> {
        let parts: Vec<&str> =
            name.strip_prefix(&self.base)?.iter().take(4).map(|part| part.to_str().unwrap_or_default()).collect();
        match parts[..] {
            ["home", ..] => self.tree.add(entry, name)?,
            ["records", id, _] if known::is_id(id) => self.add_records(id, &read_whole(entry)?)?,
            ["state", kind, ..] if belongings::KINDS.iter().any(|known| known.name == kind) => {
                // The server follows links under state/.
                ensure!(entry.header().entry_type().is_file() || entry.header().entry_type().is_dir(), "it is a link");
                if parts.len() == 3 && entry.header().entry_type().is_file() {
                    self.state_tree.make_folder(kind)?;
                }
                self.state_tree.add(entry, name)?;
            }
            [credentials::FILE] => self.credentials = Some(Credentials::parse(&read_whole(entry)?)?.lasting()),
            ["suspended"] => self.is_suspended = true,
            // They can lift the account's limits, so they are the operator's to add.
            ["settings.toml"] if !has_settings => {
                let section: Vec<_> = String::from_utf8_lossy(&read_whole(entry)?)
                    .lines()
                    .map(|line| crate::text::escape::one_line(line).into_owned())
                    .collect();
                notice(format_args!(
                    "{} had these settings; add them to ms2.toml if you want them:\n{}",
                    self.login,
                    section.join("\n").trim()
                ));
            }
            ["settings.toml"] => {}
            _ => bail!("a backup has no such entry"),
        }
        Ok(())
    }

    fn add_records(&self, id: &str, piece: &[u8]) -> Result<()> {
        let mut records = std::str::from_utf8(piece)?.lines().map(transfer::parse_line).collect::<Result<Vec<_>>>()?;
        records.sort_unstable();
        ensure!(records.windows(2).all(|pair| pair[0].0 != pair[1].0), "a key comes twice");

        let (site, scope) = (self.registrar.site, format!("{}/{id}", self.login));
        site.as_server(|| Ok(self.registrar.runtime.block_on(site.services.dbm.import(&scope, records))?))
    }

    fn finish(self) -> Result<()> {
        let (site, login) = (self.registrar.site, self.login.as_str());
        self.tree.finish().and_then(|()| self.state_tree.finish())?;
        site.as_server(|| {
            for kind in belongings::KINDS.iter().filter(|kind| self.state_draft.path().join(kind.name).exists()) {
                let from = self.state_draft.path().join(kind.name);
                if !kind.has_many() {
                    state::rename(&from, &kind.path(&site.services.state, login, ""))?;
                    continue;
                }
                for entry in fs::read_dir(from)? {
                    let entry = entry?;
                    state::rename(
                        &entry.path(),
                        &kind.path(&site.services.state, login, &entry.file_name().to_string_lossy()),
                    )?;
                }
            }
            Ok(())
        })?;
        if let Some(saved) = self.credentials {
            self.registrar.change_credentials(login, &self.draft.path().join("home"), |new| *new = saved)?;
        }
        self.registrar.mark(login, self.is_suspended)?;
        state::rename(&self.draft.path().join("home"), &self.home)
            .with_context(|| format!("cannot create {}", self.home.display()))?;
        Ok(fs::remove_file(mark_of(site, login))?)
    }
}
