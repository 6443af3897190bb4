//! What the built-in functions remember during a run.

use std::collections::BTreeMap;
use std::io;

use super::matching::Matcher;
use super::translations::Catalogue;
use crate::fault::unless_full;
use crate::home::disk::Disk;
use crate::language::Run;
use crate::mpsl::names;
use crate::mpsl::stream::{End, Stream};
use crate::mpsl::value::Value;
use crate::mpsl::vm::{Machine, Outcome};

pub(super) const STANDARD_STREAMS: [&str; 3] = ["STDIN", "STDOUT", "STDERR"];
/// What one run may add to the account's log through `STDERR`.
const MOST_COMPLAINTS: usize = 16 * 1024;

pub struct Resources {
    /// By number. A number is never reused, so a closed stream stays closed.
    pub streams: BTreeMap<usize, Stream>,
    opened: usize,
    disk: Option<Box<dyn Disk>>,
    complaints: Vec<u8>,
    pub(super) matcher: Matcher,
    pub(super) catalogue: Catalogue,
    pub hash_buckets: usize,
}

impl Resources {
    pub fn new(run: &Run) -> Self {
        let standard = [End::Input(run.standard_input()), End::Output, End::Errors];
        Self {
            streams: standard.into_iter().map(|end| Stream::new(end, None)).enumerate().collect(),
            opened: STANDARD_STREAMS.len(),
            disk: None,
            complaints: Vec::new(),
            matcher: Matcher::default(),
            catalogue: Catalogue::default(),
            hash_buckets: 31,
        }
    }

    pub fn footprint(&self) -> usize {
        self.streams.values().map(Stream::footprint).sum::<usize>()
            + self.matcher.footprint()
            + self.catalogue.footprint()
    }

    pub fn add(&mut self, stream: Stream) -> Value {
        self.streams.insert(self.opened, stream);
        self.opened += 1;
        Value::stream(self.opened - 1)
    }

    /// Writes to standard error, which on a server is one entry in the log.
    pub fn complain(&mut self, run: &mut Run, bytes: &[u8]) -> Outcome<()> {
        run.show_output()?;
        match &run.console {
            Some(console) => console.complain(bytes),
            None => self.complaints.extend(bytes.iter().take(MOST_COMPLAINTS - self.complaints.len())),
        }
        Ok(())
    }

    /// After a fault, a file that was being rewritten keeps its contents.
    pub fn close_all(&mut self, run: &Run, succeeded: bool) -> Outcome<()> {
        if !self.complaints.is_empty() {
            run.log(String::from_utf8_lossy(&self.complaints).trim_end());
        }
        let mut outcome = Ok(());
        for stream in std::mem::take(&mut self.streams).into_values() {
            if let End::File(mut file) = stream.end {
                outcome = outcome.and(unless_full(if succeeded { file.close() } else { file.flush() }).map(drop));
            }
        }
        Ok(outcome?)
    }
}

impl Machine<'_> {
    /// Sorts the outcome of a system call: a failure sets `ERRNO` and gives `None`, but a full disk is an error.
    pub fn unless_failed<T>(&mut self, outcome: io::Result<T>) -> Outcome<Option<T>> {
        let Err(error) = &outcome else { return Ok(outcome.ok()) };
        let text = match error.kind() {
            // The sandbox words these itself.
            io::ErrorKind::PermissionDenied if error.raw_os_error().is_none() => "Permission denied".into(),
            io::ErrorKind::IsADirectory => "Is a directory".into(),
            _ => error.to_string(),
        };
        unless_full(outcome)?;
        self.commit();
        let errno = self.new_text(text.split(" (os error").next().unwrap_or_default())?;
        self.set_global(names::ERRNO, errno);
        Ok(None)
    }

    /// Does something with the file system, at the price of a few system calls. The op is not repeated after it.
    pub(super) fn on_disk<T>(&mut self, action: impl FnOnce(&mut dyn Disk) -> io::Result<T>) -> Outcome<Option<T>> {
        let outcome = self.disk().and_then(action);
        self.commit();
        self.unless_failed(outcome)
    }

    pub(super) fn disk(&mut self) -> io::Result<&mut dyn Disk> {
        const SYSTEM_COST: isize = 2_000;
        self.fuel.left -= SYSTEM_COST;
        let mut disk = self.resources.disk.take().map_or_else(|| self.run.disk(), Ok)?;
        disk.folder_mut().root.set_charset(self.run.charset());
        Ok(self.resources.disk.insert(disk).as_mut())
    }

    /// The whole of a file, or `None` if it cannot be read.
    pub(super) fn read_file(&mut self, name: &str) -> Outcome<Option<Vec<u8>>> {
        let Some(opened) = unless_full(self.disk().and_then(|disk| disk.open_to_read(name.as_bytes())))? else {
            return Ok(None);
        };
        // Decoding it may take as much again, three times over.
        self.reserve(opened.size().saturating_mul(4))?;
        Ok(opened.read_all().ok())
    }
}
