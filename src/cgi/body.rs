//! A request's body on its way in, within the limits on its size and its speed.

use std::io;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::stream::BoxStream;
use futures_util::{FutureExt, Stream, StreamExt};

use super::unsent::PIECE;
use crate::config::MIB;
use crate::fault::{Fault, FaultKind};
use crate::limits::{Budget, Claim, HEAVY, Resource};
use crate::site::Account;

/// Bytes a second. A 14.4k modem is three times as fast.
const SLOWEST: u64 = 500;
const BLOCK: usize = 128 * 1024;

/// A request's body, and the length that was announced for it.
pub struct Upload {
    pub chunks: BoxStream<'static, io::Result<Bytes>>,
    pub announced: u64,
}

pub struct Body {
    chunks: BoxStream<'static, io::Result<Bytes>>,
    limit_mb: usize,
    stall: Duration,
    received: usize,
    next_pause: usize,
    started: Instant,
    /// For what is in memory while the rest has yet to arrive.
    transit: Claim,
}

fn too_large(limit_mb: usize) -> Fault {
    Fault::new(
        FaultKind::RequestTooLarge,
        format!("the request's body is larger than {limit_mb} MiB (`limits.body_mb`)"),
    )
}

impl Body {
    /// Refuses at once if the `announced` length is over the limit.
    pub fn new(
        chunks: impl Stream<Item = io::Result<Bytes>> + Send + 'static,
        announced: u64,
        account: &Account,
    ) -> Result<Self, Fault> {
        let limit_mb = account.settings.limits.body_mb;
        if announced > (limit_mb * MIB) as u64 {
            return Err(too_large(limit_mb));
        }
        let stall = Duration::from_secs_f64(account.share.config.server.stall_seconds);
        Ok(Self {
            chunks: chunks.boxed(),
            limit_mb,
            stall,
            received: 0,
            next_pause: PIECE,
            started: Instant::now(),
            transit: account.share.empty_claim(Resource::Transit),
        })
    }

    pub async fn next(&mut self) -> Result<Option<Bytes>, Fault> {
        if self.received >= self.next_pause {
            self.next_pause = self.received + PIECE;
            self.transit.share().clone().give_way().await;
        }
        let next = match self.chunks.next().now_or_never() {
            Some(next) => next,
            None => {
                let earned = self.started + self.stall + Duration::from_secs(self.received as u64 / SLOWEST);
                let deadline = earned.min(Instant::now() + self.stall);
                tokio::time::timeout_at(deadline.into(), self.chunks.next()).await.map_err(|_| {
                    Fault::new(FaultKind::RequestTooSlow, "the request's body came too slowly (`server.stall_seconds`)")
                })?
            }
        };
        let cut_off = |_| Fault::new(FaultKind::BadRequest, "the request's body was cut off before its end");
        let chunk = next.transpose().map_err(cut_off)?;
        self.received += chunk.as_ref().map_or(0, Bytes::len);
        if self.received > self.limit_mb * MIB { Err(too_large(self.limit_mb)) } else { Ok(chunk) }
    }

    /// Charges a part of the body that stays in memory.
    pub(super) fn hold(&mut self, budget: &mut Budget, bytes: usize) -> Result<(), Fault> {
        hold(budget, bytes)?;
        self.transit.cover(self.transit.amount() + bytes)
    }

    pub async fn read_whole(mut self, budget: &mut Budget) -> Result<Bytes, Fault> {
        let mut whole = Gathered::default();
        while let Some(chunk) = self.next().await? {
            self.hold(budget, chunk.len())?;
            whole.push(&chunk);
        }
        Ok(whole.join(budget).await.into())
    }
}

/// Bytes that arrive bit by bit. One buffer that doubled as they came would leave as much again behind it.
#[derive(Default)]
pub(super) struct Gathered {
    full: Vec<Vec<u8>>,
    last: Vec<u8>,
}

impl Gathered {
    pub fn push(&mut self, bytes: &[u8]) {
        if self.last.len() + bytes.len() > BLOCK && !self.last.is_empty() {
            self.full.push(std::mem::replace(&mut self.last, Vec::with_capacity(BLOCK)));
        }
        self.last.extend_from_slice(bytes);
    }

    pub async fn join(mut self, budget: &Budget) -> Vec<u8> {
        if self.full.is_empty() {
            return self.last;
        }
        self.full.push(self.last);
        let bytes = self.full.iter().map(Vec::len).sum();
        // Each block is freed as it is copied, so this takes little more memory.
        let join = || {
            self.full.into_iter().fold(Vec::with_capacity(bytes), |mut whole, block| {
                whole.extend_from_slice(&block);
                whole
            })
        };
        if bytes > 4 * HEAVY { budget.share().blocking(join).await } else { join() }
    }
}

/// Charges a part of the request to the run. Running out is then the request's fault, not the script's.
pub(super) fn hold(budget: &mut Budget, bytes: usize) -> Result<(), Fault> {
    budget.hold(bytes).map_err(|fault| match fault.kind() {
        FaultKind::Script => {
            Fault::new(FaultKind::RequestTooLarge, "the request does not fit in a run's memory (`limits.memory_mb`)")
        }
        _ => fault,
    })
}
