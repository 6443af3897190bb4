//! What a built-in function may have to wait for.

use std::io;

use futures_util::FutureExt;

use super::{Machine, Outcome};
use crate::console::Unconfined;
use crate::console::channel::Channel;
use crate::mpsl::charset::Charset;
use crate::mpsl::stream::{End, Stream};
use crate::mpsl::value::Value;

/// How often a thread looks for input while others have work to do.
const POLL_MILLISECONDS: f64 = 2.0;

pub enum Wait {
    /// More bytes on a stream; the op is then repeated.
    Input(usize),
    Send(usize, Vec<u8>),
    Close(Channel),
    Connect {
        permission: Unconfined,
        host: String,
        service: String,
        charset: Option<Charset>,
    },
    Flush,
}

impl Machine<'_> {
    pub(super) async fn await_result(&mut self, wait: Wait) -> Outcome<()> {
        self.run.show_output()?;
        let result: io::Result<Value> = match wait {
            Wait::Input(stream) => return self.await_input(stream).await,
            Wait::Send(stream, bytes) => match self.resources.streams.get_mut(&stream).map(|stream| &mut stream.end) {
                Some(End::Channel(channel)) => {
                    self.run.clock.wait(channel.send(&bytes)).await?.map(|()| Value::count(bytes.len()))
                }
                _ => Ok(Value::NULL),
            },
            Wait::Close(channel) => {
                self.run.clock.wait(channel.close()).await?.map(|status| Value::number(status.into()))
            }
            Wait::Connect { permission, host, service, charset } => {
                let connected = self.run.clock.wait(Channel::connect(permission, &host, &service)).await?;
                connected.map(|channel| self.resources.add(Stream::new(End::Channel(channel), charset)))
            }
            Wait::Flush if self.run.console.is_some() => Ok(Value::count(1)),
            Wait::Flush => Ok(Value::count(self.run.flush().await?.into())),
        };
        let result = self.unrepeatable(|machine| machine.unless_failed(result))?;
        self.thread.stack[self.wait_result] = result.unwrap_or(Value::NULL);
        Ok(())
    }

    async fn await_input(&mut self, stream: usize) -> Outcome<()> {
        let is_alone = self.scheduler.is_idle();
        match self.resources.streams.get_mut(&stream).map(|stream| &mut stream.end) {
            Some(End::Input(input)) if is_alone => self.run.await_input(input).await?,
            Some(End::Channel(channel)) if is_alone => self.run.clock.wait(channel.input.fill()).await?,
            Some(End::Input(input) | End::Channel(Channel { input, .. })) => {
                let has_arrived = input.fill().now_or_never().is_some();
                self.sleep(if has_arrived { 0.0 } else { POLL_MILLISECONDS });
            }
            _ => {}
        }
        self.thread.repeat_op();
        Ok(())
    }
}
