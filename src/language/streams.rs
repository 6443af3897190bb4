//! A run's standard streams: the request, the page and the log on a server, and the real ones on the command line.

use std::io;
use std::sync::atomic::Ordering::Relaxed;

use super::Run;
use crate::console::input::Input;
use crate::console::machine::MachineDisk;
use crate::console::{Console, Unconfined};
use crate::fault::Fault;
use crate::home::disk::{Disk, HomeDisk};

impl Run {
    pub fn unconfined(&self) -> Option<Unconfined> {
        self.console.as_ref().and_then(Console::unconfined)
    }

    pub fn disk(&self) -> io::Result<Box<dyn Disk>> {
        Ok(match self.unconfined() {
            Some(permission) => Box::new(MachineDisk::new(permission, &self.home)?),
            None => Box::new(HomeDisk::new(&self.home)),
        })
    }

    pub fn standard_input(&self) -> Input {
        self.console.as_ref().map_or_else(|| Input::holding(self.request.body.clone()), Console::input)
    }

    /// Waits for more of standard input, with the prompt shown. A person's typing is not the program's time.
    pub async fn await_input(&mut self, input: &mut Input) -> Result<(), Fault> {
        self.show_output()?;
        input.fill().await;
        self.clock.restart();
        Ok(())
    }

    /// On the command line, prints the output so far, byte for byte. A page stays open to further headers.
    pub fn show_output(&mut self) -> Result<(), Fault> {
        let Some(console) = self.console.as_mut().filter(|_| !self.response.output.is_empty()) else { return Ok(()) };
        let printed = console.print(&self.response.output);
        self.response.output.clear();
        printed
    }

    /// Sends the output so far, wherever it goes.
    pub async fn send_output(&mut self) -> Result<(), Fault> {
        if self.console.is_some() { self.show_output() } else { Box::pin(self.response.spill(&mut self.clock)).await }
    }

    /// Sends the output at the program's own wish, and says whether anybody is still there to take it.
    pub async fn flush(&mut self) -> Result<bool, Fault> {
        // With something to send, the socket will tell. A visitor who has only closed their sending side still reads.
        let is_silent = self.request.is_included || self.response.output.is_empty() && self.response.has_started();
        Box::pin(self.response.flush(&mut self.clock)).await?;
        let has_hung_up = is_silent && self.request.hung_up.as_ref().is_some_and(|flag| flag.load(Relaxed));
        Ok(!has_hung_up && !self.response.is_abandoned())
    }

    /// Call this whenever the fuel is spent.
    pub async fn checkpoint(&mut self) -> Result<(), Fault> {
        self.show_output()?;
        self.clock.checkpoint().await
    }
}
