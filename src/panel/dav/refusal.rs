//! Why a request was not carried out. WebDAV has more statuses than a [`Fault`] has kinds.

use std::io;

use http::StatusCode;

use crate::cgi::Reply;
use crate::fault::{self, Fault};
use crate::panel::shell;

pub enum Refusal {
    Fault(Fault),
    Status(StatusCode, String),
}

pub type Outcome<T> = Result<T, Refusal>;

/// `cause` is a sentence for the member.
pub fn refuse<T>(status: StatusCode, cause: impl Into<String>) -> Outcome<T> {
    Err(Refusal::Status(status, cause.into()))
}

pub fn malformed<T>(cause: impl Into<String>) -> Outcome<T> {
    refuse(StatusCode::BAD_REQUEST, cause)
}

impl Refusal {
    pub fn into_reply(self) -> Result<Reply, Fault> {
        match self {
            Self::Fault(fault) => Err(fault),
            Self::Status(status, cause) => Ok(shell::plain(status, &cause)),
        }
    }
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind::*;
        if let Some(fault) = fault::shortage(&error) {
            return Self::Fault(fault);
        }
        let status = match error.kind() {
            _ if fault::is_full(&error) => StatusCode::INSUFFICIENT_STORAGE,
            _ if is_a_loop(&error) => StatusCode::FORBIDDEN,
            // `Other` is the sandbox's word for a pipe or a device.
            PermissionDenied | ReadOnlyFilesystem | Other => StatusCode::FORBIDDEN,
            InvalidFilename | InvalidInput => StatusCode::BAD_REQUEST,
            // Each method has looked at its files first, so a script has changed them since.
            NotFound | NotADirectory | IsADirectory | AlreadyExists | DirectoryNotEmpty => StatusCode::CONFLICT,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self::Status(status, format!("That did not work: {error}."))
    }
}

pub fn is_a_loop(error: &io::Error) -> bool {
    rustix::io::Errno::from_io_error(error) == Some(rustix::io::Errno::LOOP)
}
