//! A file as it is, or a folder as a zip archive that is made while it is sent.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::StreamExt;
use http::header::CONTENT_DISPOSITION;
use http::{HeaderValue, StatusCode};
use parking_lot::Mutex;
use percent_encoding::utf8_percent_encode;
use zip::write::{SimpleFileOptions, StreamWriter};
use zip::{CompressionMethod, DateTime, ZipWriter};

use super::{HomePath, LITTLE, cannot, in_home, refusal};
use crate::cgi::file_reply::{self, header_value};
use crate::cgi::{Reply, ReplyBody, errors, unsent};
use crate::fault::Fault;
use crate::home::Home;
use crate::limits::{Claim, Resource};
use crate::panel::member::Member;
use crate::panel::paths;

const MOST_ENTRIES: usize = 20_000;
/// How much is read in one step.
const STEP: u64 = 256 * 1024;

pub async fn reply(member: &Member, path: &HomePath) -> Result<Reply, Fault> {
    let (account, failed) = (&member.account, cannot("download", path));
    let name = if path.is_home() { account.login.as_str() } else { path.name() };
    let home = account.open_home();
    let (mut reply, name) = if home.metadata(path.bytes()).map_err(failed)?.is_dir() {
        (archive(member, path).await?, format!("{name}.zip"))
    } else {
        let (opened, opaque) = (home.open_to_read(path.bytes()), HeaderValue::from_static("application/octet-stream"));
        (file_reply::reply(opened.map_err(failed)?, Vec::new(), opaque, &member.head, &account.share)?, name.into())
    };
    let disposition = format!("attachment; filename*=UTF-8''{}", utf8_percent_encode(&name, paths::RESERVED));
    reply.headers_mut().insert(CONTENT_DISPOSITION, header_value(disposition));
    Ok(reply)
}

/// Each path, and whether it is a folder's. A link counts only if it leads to a file in the home.
fn contents(home: &Home, top: &HomePath, memory: &mut Claim) -> Result<Vec<(HomePath, bool)>, Fault> {
    let sandbox = home.sandbox().map_err(cannot("download", top))?;
    let (mut found, mut folders, mut held) = (Vec::new(), vec![top.clone()], LITTLE);
    while let Some(folder) = folders.pop() {
        for name in sandbox.list(folder.bytes()).map_err(cannot("download", &folder))? {
            let path = folder.child(&name);
            // It is in this list, and later in the archive's directory.
            held += 400 + 3 * path.as_str().len();
            if sandbox.link_metadata(path.bytes()).is_ok_and(|entry| entry.is_dir()) {
                folders.push(path.clone());
                found.push((path, true));
            } else if sandbox.metadata(path.bytes()).is_ok_and(|entry| entry.is_file()) {
                found.push((path, false));
            }
            if found.len() > MOST_ENTRIES {
                return Err(refusal(format!("{top} has more than {MOST_ENTRIES} files")).hint("download a backup"));
            }
        }
        memory.cover(held)?;
    }
    Ok(found)
}

/// Where the archive's bytes wait to be sent.
#[derive(Clone, Default)]
struct Outbox(Arc<Mutex<Vec<u8>>>);

impl Write for Outbox {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// It holds no thread between its steps, so a slow download leaves the account's threads free.
struct Packer {
    home: Home,
    /// How much of each path lies above the folder.
    prefix: usize,
    waiting: std::vec::IntoIter<(HomePath, bool)>,
    reading: Option<io::Take<File>>,
    /// `None` once it has been finished.
    zip: Option<ZipWriter<StreamWriter<Outbox>>>,
    outbox: Outbox,
    _claims: [Claim; 2],
}

fn options_for(home: &Home, file: &std::fs::Metadata) -> SimpleFileOptions {
    let local = home.share().settings.timezone.format("%Y %m %d %H %M %S", file.mtime()).unwrap_or_default();
    let time = match local.split(' ').filter_map(|number| number.parse::<u16>().ok()).collect::<Vec<_>>()[..] {
        [year, month, day, hour, minute, second] => {
            DateTime::from_date_and_time(year, month as u8, day as u8, hour as u8, minute as u8, second as u8).ok()
        }
        _ => None,
    };
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Deflated);
    options.last_modified_time(time.unwrap_or_default()).large_file(file.len() >= 1 << 31)
}

impl Packer {
    /// The next bytes, or none at the end. This blocks.
    fn step(&mut self) -> io::Result<Vec<u8>> {
        while self.outbox.0.lock().len() < unsent::PIECE {
            self.home.share().check_open()?;
            let Some(zip) = &mut self.zip else { break };
            if let Some(file) = &mut self.reading {
                if io::copy(&mut file.take(STEP), zip)? < STEP {
                    self.reading = None;
                }
            } else if let Some((path, is_folder)) = self.waiting.next() {
                let name = &path.as_str()[self.prefix..];
                if is_folder {
                    zip.add_directory(name, SimpleFileOptions::default())?;
                } else {
                    let opened = self.home.open_to_read(path.bytes())?;
                    zip.start_file(name, options_for(&self.home, &opened.metadata))?;
                    self.reading = Some(opened.file.take(opened.metadata.len()));
                }
            } else if let Some(zip) = self.zip.take() {
                zip.finish()?;
            }
        }
        Ok(std::mem::take(&mut *self.outbox.0.lock()))
    }
}

async fn archive(member: &Member, folder: &HomePath) -> Result<Reply, Fault> {
    let share = &member.account.share;
    let mut memory = share.empty_claim(Resource::Memory);
    let waiting = in_home(member, LITTLE, |home| contents(home, folder, &mut memory)).await?.into_iter();
    let outbox = Outbox::default();
    let packer = Packer {
        _claims: [memory, share.claim(Resource::Files, 1)?],
        home: member.account.open_home(),
        prefix: folder.as_str().len() - folder.name().len(),
        waiting,
        reading: None,
        zip: Some(ZipWriter::new_stream(outbox.clone())),
        outbox,
    };
    let pieces = futures_util::stream::unfold(Some(packer), |packer| async move {
        let mut packer = packer?;
        let share = packer.home.share().clone();
        match share.blocking(|| packer.step()).await {
            Ok(bytes) if bytes.is_empty() => None,
            Ok(bytes) => Some((unsent::handed_over(bytes, &share), Some(packer))),
            // The browser must not take what it has for the whole.
            Err(_) => Some((Bytes::new(), None)),
        }
    });
    let mut reply = errors::whole(StatusCode::OK, HeaderValue::from_static("application/zip"), "");
    *reply.body_mut() = ReplyBody::Converted(pieces.boxed());
    Ok(reply)
}
