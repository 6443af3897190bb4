//! Password and group files, which an `.htaccess` names by their paths on the old host.

use super::case::Stop;
use super::folders::with_text;
use super::rules::NamedFile;
use crate::config::MIB;
use crate::diagnostic::Diagnostic;
use crate::fault::unless_full;
use crate::home::{Home, Opened};
use crate::limits::Fuel;
use crate::text::escape::excerpt;

const LARGEST_FILE: usize = 8 * MIB;
const MOST_PARTS: usize = 16;
/// What hosts have called the folder that is `www/` here.
const PAGE_FOLDERS: [&str; 7] = ["www", "public_html", "htdocs", "httpdocs", "html", "web", "wwwroot"];
/// What hosts have called the folder of homes.
const HOME_FOLDERS: [&str; 4] = ["home", "homes", "users", "vhosts"];

/// A file, and the folder of the `.htaccess` that names it.
#[derive(Clone, Copy)]
pub struct UserFile<'a> {
    pub named: &'a NamedFile,
    pub folder: &'a [u8],
}

impl UserFile<'_> {
    pub fn file_name(&self) -> &str {
        self.named.path.rsplit(['/', '\\']).next().unwrap_or_default()
    }

    /// Where it may be in the home, likeliest first: ever shorter ends of its path, and then beside the `.htaccess`.
    /// The flag marks a place that has nothing but the file's name in its favour.
    fn candidates(&self, login: &str) -> Vec<(Vec<u8>, bool)> {
        let path = &self.named.path;
        let mut parts: Vec<_> = path.rsplit(['/', '\\']).filter(|part| !part.is_empty()).take(MOST_PARTS).collect();
        parts.reverse();
        let beside = |name: &str| [self.folder, b"/", name.as_bytes()].concat();
        let follows = |start: usize, back: usize, names: &[&str]| {
            start.checked_sub(back).is_some_and(|at| names.contains(&parts[at].trim_end_matches(char::is_numeric)))
        };
        let is_root = |start: usize| {
            follows(start, 1, &PAGE_FOLDERS)
                || start > 0 && parts[start - 1] == login
                || follows(start, 2, &HOME_FOLDERS)
                || follows(start, 2, &["www"]) && parts[start - 1].contains('.')
        };
        let mut candidates = Vec::from_iter((!path.starts_with(['/', '\\'])).then(|| (beside(path), false)));
        for start in 0..parts.len() {
            let end = parts[start..].join("/");
            if start == 0 || start + 1 < parts.len() || is_root(start) {
                let mut both = [(end.clone().into_bytes(), false), (format!("www/{end}").into_bytes(), false)];
                both.rotate_left(usize::from(follows(start, 1, &PAGE_FOLDERS)));
                candidates.extend(both);
            } else if !(0..start).any(is_root) {
                // It lay outside the old home, so a namesake among the pages is another list.
                candidates.push((end.into_bytes(), true));
            }
        }
        candidates.push((beside(self.file_name()), true));
        candidates
    }

    /// Whether the file that [`open`](Self::open) found under `name` could be another list of the same name.
    pub fn is_guess(&self, name: &[u8], login: &str) -> bool {
        !self.candidates(login).contains(&(name.to_vec(), false))
    }

    /// Its name in the home, and the file.
    pub fn open(&self, home: &Home, login: &str, fuel: &mut Fuel) -> Result<(Vec<u8>, Opened), Stop> {
        let refusal = |message: String, hint: &str| {
            Stop::Unworkable(Box::new(Diagnostic::error(message).at(self.named.place.clone()).hint(hint)))
        };
        for (name, _) in self.candidates(login) {
            fuel.progress(2_000)?;
            match unless_full(home.open_to_read(&name))? {
                Some(opened) if opened.size() <= LARGEST_FILE => return Ok((name, opened)),
                None if !home.metadata(&name).is_ok_and(|found| found.is_file()) => {}
                _ => {
                    let message = format!("{} cannot be read, or is over {} MiB", excerpt(&name), LARGEST_FILE / MIB);
                    return Err(refusal(message, "until that is mended, nobody can log in"));
                }
            }
        }
        let message = format!("the file `{}` is not in the home", excerpt(self.file_name().as_bytes()));
        Err(refusal(message, "copy it from the old host, and give its path in the home; until then nobody can log in"))
    }

    /// Gives `work` the file's [`entries`].
    pub fn read<T>(&self, home: &Home, login: &str, fuel: &mut Fuel, work: impl FnOnce(&str) -> T) -> Result<T, Stop> {
        let (_, opened) = self.open(home, login, fuel)?;
        fuel.spend_more(4 * opened.size())?;
        with_text(home, &opened, 3, |text| Ok(work(text)))
    }
}

/// The number of each line that is no comment, what stands before its colon, and what follows up to any second one.
pub fn entries(text: &str) -> impl Iterator<Item = (usize, &str, &str)> {
    let lines = text
        .lines()
        .map(|line| line.trim_matches(|next: char| next.is_whitespace() || "\u{feff}\u{1a}".contains(next)));
    lines.zip(1..).filter(|(line, _)| !line.is_empty() && !line.starts_with('#')).map(|(line, number)| {
        let mut fields = line.split(':').map(str::trim);
        (number, fields.next().unwrap_or_default(), fields.next().unwrap_or_default())
    })
}

/// The groups that a group file puts the user in, in lower case.
pub fn groups_of(text: &str, user: &str) -> Vec<String> {
    let has_user = |members: &str| {
        // Every second piece is in quotes.
        members.split('"').zip([false, true].into_iter().cycle()).any(|(piece, is_quoted)| match is_quoted {
            true => piece == user,
            false => piece.split(|next: char| next.is_whitespace() || next == ',').any(|name| name == user),
        })
    };
    entries(text).filter(|(_, _, members)| has_user(members)).map(|(_, group, _)| group.to_lowercase()).collect()
}
