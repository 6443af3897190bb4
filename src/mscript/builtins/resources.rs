//! What a run has open, and what becomes of it when the run ends.

use super::dbm::Cursor;
use super::directories::Listing;
use super::mysql::Mysql;
use super::streams::Streams;
use crate::canvas::Image;
use crate::fault::Fault;
use crate::limits::Handles;
use crate::mscript::vm::State;
use crate::services::dbm;
use crate::text::query::Query;

#[derive(Default)]
pub struct Resources {
    pub(super) streams: Streams,
    pub(super) listings: Handles<Listing>,
    pub(super) images: Handles<Image>,
    pub(super) databases: Handles<Cursor>,
    pub(super) dbm: dbm::Session,
    pub(super) mysql: Mysql,
    pub(super) query: Option<Query>,
}

impl Resources {
    pub fn footprint(&self) -> usize {
        self.streams.footprint()
            + self.listings.iter().map(Listing::footprint).sum::<usize>()
            + self.images.iter().map(Image::footprint).sum::<usize>()
            + self.databases.iter().map(Cursor::footprint).sum::<usize>()
            + self.query.as_ref().map_or(0, Query::footprint)
            + self.mysql.footprint()
    }
}

/// Files are flushed and DBM records saved however the run ended. Open mail is sent only after a success.
pub async fn close_all(state: &mut State<'_>, succeeded: bool) -> Result<(), Fault> {
    let Some(mut resources) = state.resources.take() else { return Ok(()) };
    Box::pin(async move {
        // Every file is written before any is closed, since a lock on one may be guarding the others.
        let mut outcome =
            if succeeded { resources.streams.publish_all().map(drop) } else { resources.streams.flush_all() };
        for stream in resources.streams.drain() {
            let closed =
                if succeeded && outcome.is_ok() { stream.close(state.run).await.map(drop) } else { stream.abandon() };
            outcome = outcome.and(closed);
        }
        state.run.clock.leave_turn();
        outcome.and(resources.dbm.finish(&state.run.account.tenant, &state.run.home).await)
    })
    .await
}
