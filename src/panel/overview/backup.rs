//! The account as a download. The archive is made as it goes out, so it takes no room on the disk.

use std::io::{self, Write};
use std::sync::Arc;

use bytes::Bytes;
use hashbrown::HashSet;
use http::header::CONTENT_DISPOSITION;
use http::{HeaderValue, StatusCode};
use parking_lot::Mutex;
use tokio::sync::mpsc;

use super::failure;
use crate::calendar;
use crate::cgi::file_reply::header_value;
use crate::cgi::{Reply, ReplyBody, errors, unsent};
use crate::fault::Fault;
use crate::limits::{self, Resource};
use crate::panel::member::Member;
use crate::site::{Account, Site, backup};

/// Each has a thread for as long as its browser takes. It is not one of the account's two, which its scripts need.
const MOST_AT_ONCE: usize = 32;
/// The archive's buffer, and a piece of the records.
const WORKING_MEMORY: usize = 9 << 20;
const DESCRIPTORS: usize = 8;

/// The logins whose backups are going out.
#[derive(Default)]
pub struct UnderWay(Mutex<HashSet<String>>);

/// Its login is in [`UnderWay`] until it is dropped.
struct Download {
    all: Arc<UnderWay>,
    account: Arc<Account>,
    pieces: mpsc::Sender<Bytes>,
}

impl Drop for Download {
    fn drop(&mut self) {
        self.all.0.lock().remove(&self.account.login);
    }
}

impl Write for Download {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (share, length) = (&self.account.share, bytes.len().min(unsent::PIECE));
        share.check_open()?;
        if length > 0 {
            self.send(unsent::whole(bytes[..length].to_vec(), share)?)?;
        }
        Ok(length)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Download {
    fn send(&self, piece: Bytes) -> io::Result<()> {
        // Records are written from inside a future, where a bare wait would panic.
        tokio::task::block_in_place(|| self.pieces.blocking_send(piece)).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn run(mut self, site: &Site) {
        let account = self.account.clone();
        match backup::write_for_member(site, &account, &mut self) {
            Ok(summary) => {
                summary.problems.iter().for_each(|it| account.log("backup", &format!("warning: it lacks {it}")));
            }
            Err(_) if self.pieces.is_closed() => {}
            Err(error) => {
                account.log("backup", &format!("error: it was broken off: {error:#}"));
                let _ = self.send(Bytes::new());
            }
        }
    }
}

impl UnderWay {
    pub fn begin(self: &Arc<Self>, member: &Member) -> Result<Reply, Fault> {
        let (site, account, share) = (member.site.clone(), &member.account, &member.account.share);
        let memory = share.claim(Resource::Memory, WORKING_MEMORY.min(share.largest_loan() / 2))?;
        let claims = [memory, share.claim(Resource::Descriptors, DESCRIPTORS)?];
        let mut logins = self.0.lock();
        if logins.len() >= MOST_AT_ONCE {
            return Err(Fault::busy("the server is sending too many backups"));
        } else if !logins.insert(account.login.clone()) {
            return Err(Fault::busy("a backup of this account is being downloaded already"));
        }
        drop(logins);
        let (pieces, receiver) = mpsc::channel(2);
        let download = Download { all: self.clone(), account: account.clone(), pieces };
        let runtime = tokio::runtime::Handle::current();
        let work = move || {
            let (_claims, _runtime) = (claims, runtime.enter());
            limits::lower_priority();
            download.run(&site);
        };
        let thread = std::thread::Builder::new().name("backup".into());
        thread.spawn(work).map_err(|error| failure("begin the backup", error))?;

        let date = account.settings.timezone.format("%F", calendar::now()).unwrap_or_default();
        let disposition = format!("attachment; filename=\"{}-{date}.tar\"", account.login);
        let mut reply = errors::whole(StatusCode::OK, HeaderValue::from_static("application/x-tar"), "");
        reply.headers_mut().insert(CONTENT_DISPOSITION, header_value(disposition));
        *reply.body_mut() = ReplyBody::Streamed(receiver);
        Ok(reply)
    }
}
