//! The panel's pages about an account's use and scripts.

use std::sync::Arc;

use super::fields::Fields;
use super::member::Member;
use crate::cgi::Reply;
use crate::cgi::errors::not_found;
use crate::fault::Fault;
use crate::site::Account;

pub const SECTIONS: &[(&str, &str)] = &[];

#[derive(Default)]
pub struct Overview(());

impl Overview {
    pub async fn answer(self: &Arc<Self>, _: &Member, _: &Fields) -> Result<Reply, Fault> {
        Err(not_found("there is no such page"))
    }

    pub fn files_changed(self: &Arc<Self>, _: &Arc<Account>, _: &[u8]) {}
}
