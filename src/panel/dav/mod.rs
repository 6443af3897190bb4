//! WebDAV (RFC 4918, classes 1 and 2), whose root is the home.
//!
//! The methods work on the home directly. The dav-server crate deletes a destination before it copies or moves, and
//! flushes an upload before it checks the length, so no file system beneath it could keep a change whole.

mod changes;
mod conditions;
mod listing;
mod lock_table;
mod locking;
mod patching;
mod properties;
mod rclone;
mod refusal;
mod request;
mod target;
mod transfer;
mod xml;

use std::sync::Arc;

use http::header::ALLOW;
use http::{HeaderValue, StatusCode};

use lock_table::LockTable;
use refusal::{Outcome, refuse};
use request::Request;

use super::member::Member;
use crate::cgi::{Reply, ReplyBody, Upload};
use crate::fault::Fault;

const METHODS: HeaderValue =
    HeaderValue::from_static("OPTIONS, GET, HEAD, PUT, DELETE, MKCOL, COPY, MOVE, PROPFIND, PROPPATCH, LOCK, UNLOCK");

#[derive(Default)]
pub struct Dav {
    locks: Arc<LockTable>,
    uploads: rclone::Uploads,
}

impl Dav {
    pub async fn answer(&self, member: Member, upload: Option<Upload>) -> Result<Reply, Fault> {
        let mut reply = self.dispatch(member, upload).await.or_else(refusal::Refusal::into_reply)?;
        if reply.status() == StatusCode::METHOD_NOT_ALLOWED {
            reply.headers_mut().insert(ALLOW, METHODS);
        }
        Ok(reply)
    }

    async fn dispatch(&self, member: Member, upload: Option<Upload>) -> Outcome<Reply> {
        let method = member.head.method.clone();
        let request = Request::new(member, self.locks.clone())?;
        rclone::check_name(&request)?;
        match method.as_str() {
            "OPTIONS" => Ok(options()),
            "GET" | "HEAD" => transfer::get(&request),
            "PUT" => {
                let attempt = self.uploads.begin(&request);
                let reply = transfer::put(&request, upload).await?;
                if let Some(attempt) = attempt {
                    attempt.succeed();
                }
                Ok(reply)
            }
            "DELETE" => {
                self.uploads.check_deletion(&request)?;
                request.change(|| changes::delete(&request)).await
            }
            "MKCOL" => changes::make_folder(&request, upload).await,
            "COPY" | "MOVE" => request.change(|| changes::copy_or_move(&request)).await,
            "PROPFIND" => listing::find(request, upload).await,
            "PROPPATCH" => patching::patch(&request, upload).await,
            "LOCK" => locking::lock(&request, upload).await,
            "UNLOCK" => request.change(|| locking::unlock(&request)).await,
            _ => refuse(StatusCode::METHOD_NOT_ALLOWED, "WebDAV has no such method here."),
        }
    }
}

fn empty(status: StatusCode) -> Reply {
    let mut reply = Reply::new(ReplyBody::Whole(bytes::Bytes::new()));
    *reply.status_mut() = status;
    reply
}

pub fn options() -> Reply {
    let mut reply = empty(StatusCode::OK);
    let headers = reply.headers_mut();
    headers.insert(ALLOW, METHODS);
    headers.insert("dav", HeaderValue::from_static("1, 2"));
    // Without this, Office opens files only for reading.
    headers.insert("ms-author-via", HeaderValue::from_static("DAV"));
    reply
}
