//! One run of a job, with no visitor: its output and its errors go to the account's log.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use futures_util::FutureExt;
use tokio::sync::oneshot;

use super::file::{self, FOLDER};
use super::record::Running;
use crate::cgi::{Peer, Reply, Request};
use crate::diagnostic::{self, Style};
use crate::fault::Fault;
use crate::language::{Allowance, Compiled, Language, LoadError, Loader, Program, Run};
use crate::limits::{Budget, Claim};
use crate::mscript::MScript;
use crate::site::Account;

const LOGGED_OUTPUT: usize = 4 * 1024;
const FIRST_LOAN: usize = 256 * 1024;

pub fn log(account: &Account, name: &str, entry: &str) {
    account.log(&format!("job {name}"), entry);
}

/// `admission` is the job's place among the running scripts, which a stopping server waits for.
pub async fn run(account: Arc<Account>, name: String, running: Running, admission: Claim) {
    let outcome = AssertUnwindSafe(attempt(&account, &name)).catch_unwind().await;
    let fault = outcome.unwrap_or_else(|_| Err(Fault::internal())).err();
    if let Some(fault) = &fault {
        account.share.usage.errors.fetch_add(1, Relaxed);
        log(&account, &name, &diagnostic::render_all(fault.diagnostics(), Style::Plain));
    }
    running.end(fault.as_ref());
    drop(admission);
}

async fn compile(account: &Arc<Account>, name: &str) -> Result<Box<dyn Program>, Fault> {
    let missing = || Fault::script(format!("there is no program {FOLDER}/{name}.ms2"));
    let file = file::program_of(name, &account.open_home()).ok_or_else(missing)?;
    let thread = account.share.offload().await;
    let mut loader = Loader::new(account.clone()).within(Allowance::Borrowed(account.share.borrow(FIRST_LOAN).await?));
    let compiled = thread.run(|| loader.load(&file).map(|source| MScript.compile(source, &mut loader)));
    if let Some((refusal, _)) = loader.shortage() {
        return Err(refusal);
    }
    let Compiled { program, warnings } = compiled.map_err(|error| match error {
        LoadError::Missing => missing(),
        LoadError::Refused(why) => Fault::script(format!("cannot load {file}: {why}")),
    })?;
    if !warnings.is_empty() {
        log(account, name, &diagnostic::render_all(&warnings, Style::Plain));
    }
    program.map_err(Fault::syntax)
}

async fn attempt(account: &Arc<Account>, name: &str) -> Result<(), Fault> {
    let program = compile(account, name).await?;
    let mut request = Request::new(http::Request::new(()).into_parts().0, Peer::default(), 0);
    request.given_arguments = Some(vec![account.login.clone().into_bytes(), name.into()]);
    let (sender, receiver) = oneshot::channel();
    let mut run = Run::new(account.clone(), request, Budget::new(&account.share, program.footprint())?, sender);
    run.job = Some(name.into());
    let running = async move {
        run.prepare_for(&*program)?;
        run.clock.begin().await?;
        let outcome = program.run(&mut run).await;
        run.clock.leave_turn();
        run.tidy_up();
        run.response.finish(&account.share).await;
        outcome
    };
    let (outcome, output) = tokio::join!(running, start_of(receiver));
    if !output.trim_ascii().is_empty() {
        log(account, name, crate::text::encoding::mend(&output).trim_end());
    }
    outcome
}

/// Reads all of the output, and keeps its start.
async fn start_of(reply: oneshot::Receiver<Reply>) -> Vec<u8> {
    let (mut kept, mut length) = (Vec::new(), 0);
    let Ok(mut reply) = reply.await else { return kept };
    while let Some(chunk) = reply.body_mut().next().await {
        kept.extend_from_slice(&chunk[..chunk.len().min(LOGGED_OUTPUT - kept.len())]);
        length += chunk.len();
    }
    if length > kept.len() {
        kept.truncate(crate::text::chars::whole_prefix(&kept));
        kept.extend(format!("… ({length} bytes in all)").bytes());
    }
    kept
}
