//! What a run has open, and what becomes of it when the run ends.

use super::directories::Listing;
use super::streams::Streams;
use crate::host::{Fault, Handles};
use crate::mscript::query::Query;
use crate::mscript::vm::State;

#[derive(Default)]
pub struct Resources {
    pub(super) streams: Streams,
    pub(super) listings: Handles<Listing>,
    pub(super) query: Option<Query>,
}

impl Resources {
    pub fn footprint(&self) -> usize {
        self.streams.footprint() + self.listings.iter().map(Listing::footprint).sum::<usize>()
    }
}

/// Files are flushed however the run ended.
pub async fn close_all(state: &mut State<'_>, succeeded: bool) -> Result<(), Fault> {
    let Some(mut resources) = state.resources.take() else { return Ok(()) };
    Box::pin(async move {
        let mut outcome = Ok(());
        for stream in resources.streams.drain() {
            let closed = if succeeded { stream.close(state.run).await.map(drop) } else { stream.abandon() };
            outcome = outcome.and(closed);
        }
        outcome
    })
    .await
}
