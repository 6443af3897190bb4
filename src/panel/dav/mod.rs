//! WebDAV, whose root is the home.

use super::member::Member;
use crate::cgi::errors::{self, not_found};
use crate::cgi::{Reply, Upload};
use crate::fault::Fault;

#[derive(Default)]
pub struct Dav(());

impl Dav {
    pub async fn answer(&self, _: Member, _: Option<Upload>) -> Result<Reply, Fault> {
        Err(not_found("there is no such file"))
    }
}

pub fn options() -> Reply {
    errors::only_for_reading()
}
