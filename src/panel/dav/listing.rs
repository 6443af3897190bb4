//! `PROPFIND`. A large folder is read piece by piece, as the client takes the reply.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::StatusCode;

use super::properties::Question;
use super::refusal::{Outcome, is_a_loop};
use super::request::{Depth, Request};
use super::target::{self, bytes};
use super::xml;
use crate::cgi::unsent::{self, PIECE};
use crate::cgi::{Reply, ReplyBody, Upload};
use crate::limits::{Claim, Resource};

struct Listing {
    question: Question,
    /// Those still to be described, or `None` once the reply is complete.
    names: Option<Box<dyn Iterator<Item = Vec<u8>> + Send>>,
    _claims: [Claim; 2],
}

pub async fn find(request: Request, upload: Option<Upload>) -> Outcome<Reply> {
    let body = xml::receive(&request, upload).await?;
    let Some((listing, start)) = request.work(|| Listing::begin(&request, &body.bytes)).await? else {
        let error = "<D:error xmlns:D=\"DAV:\"><D:propfind-finite-depth/></D:error>";
        return xml::reply(&request, StatusCode::FORBIDDEN, error);
    };
    let mut reply = xml::reply(&request, StatusCode::MULTI_STATUS, &start)?;
    if listing.names.is_some() {
        let first = reply.body_mut().next().await;
        let rest = stream::unfold((request, listing), next_piece);
        *reply.body_mut() = ReplyBody::Converted(stream::iter(first).chain(rest).boxed());
    }
    Ok(reply)
}

/// After a failure the reply is broken off. A short listing that looked whole would make a sync delete files.
async fn next_piece((request, mut listing): (Request, Listing)) -> Option<(Bytes, (Request, Listing))> {
    listing.names.as_ref()?;
    let piece = request.work(|| {
        let mut out = String::new();
        listing.fill(&mut out, &request)?;
        Ok(unsent::whole(out.into_bytes(), request.home.share())?)
    });
    let piece = piece.await.unwrap_or_default();
    if piece.is_empty() {
        listing.names = None;
    }
    Some((piece, (request, listing)))
}

impl Listing {
    /// With the start of the reply. It gives `None` for a whole tree, which is not served.
    fn begin(request: &Request, body: &[u8]) -> Outcome<Option<(Self, String)>> {
        let (question, target) = (Question::read(request, body)?, request.target()?);
        let (entry, share) = (target.existing()?, request.home.share());
        let names: Box<dyn Iterator<Item = Vec<u8>> + Send> = match request.depth()? {
            Depth::One if entry.is_dir() => Box::new(request.home.sandbox()?.list(target.name())?),
            Depth::Infinity if entry.is_dir() => return Ok(None),
            _ => Box::new(std::iter::empty()),
        };
        let claims = [share.claim(Resource::Files, 2)?, share.claim(Resource::Memory, question.footprint())?];
        let mut out = String::from(xml::MULTISTATUS[0]);
        question.answer(&mut out, request, [&request.path, &target.path], entry);
        let mut listing = Self { question, names: Some(names), _claims: claims };
        listing.fill(&mut out, request)?;
        Ok(Some((listing, out)))
    }

    fn fill(&mut self, out: &mut String, request: &Request) -> Outcome<()> {
        while out.len() < PIECE {
            let Some(name) = self.names.as_mut().and_then(|names| names.next()) else {
                self.names = None;
                *out += xml::MULTISTATUS[1];
                break;
            };
            match self.describe(out, request, &name) {
                // It has just been deleted, or is a link that leads nowhere or out of the home.
                Err(error) if is_out_of_reach(&error) => {}
                outcome => outcome?,
            }
        }
        Ok(())
    }

    fn describe(&self, out: &mut String, request: &Request, name: &[u8]) -> io::Result<()> {
        let (sandbox, path) = (request.home.sandbox()?, request.path.join(OsStr::from_bytes(name)));
        let own = sandbox.link_metadata(bytes(&path))?;
        let is_folder = own.is_dir();
        let entry = if own.is_symlink() { sandbox.metadata(bytes(&path))? } else { own };
        if is_folder || entry.is_file() {
            let has_locks = request.locks.with(request.login(), |locks| !locks.is_empty());
            let stored = if has_locks { target::from_root(&sandbox.locate(bytes(&path))?) } else { path.clone() };
            self.question.answer(out, request, [&path, &stored], &entry);
        }
        Ok(())
    }
}

fn is_out_of_reach(error: &io::Error) -> bool {
    use io::ErrorKind::{NotADirectory, NotFound, PermissionDenied};
    matches!(error.kind(), NotFound | NotADirectory | PermissionDenied) || is_a_loop(error)
}
