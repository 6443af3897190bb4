//! `/cgi-bin/LANGUAGE/LOGIN/PROGRAM`: finds the program, and runs it to its end whatever the visitor does.

use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::StatusCode;
use tokio::sync::oneshot;

use super::programs::Entry;
use super::visitors::{Ticket, Use};
use super::{App, guard};
use crate::analysis::LANGUAGES;
use crate::cgi::errors::{self, not_found};
use crate::cgi::{Body, Reply, Request, Upload, cookies};
use crate::diagnostic::{self, Style};
use crate::fault::{Fault, FaultKind};
use crate::language::{Language, Run};
use crate::limits::{Budget, Claim};
use crate::site::Account;
use crate::text::escape;

pub const PREFIX: &str = "/cgi-bin/";

/// What a script's path names, before any decoding.
pub struct Route<'a> {
    pub language: &'static dyn Language,
    /// Where `/LOGIN` starts.
    pub path_info_at: usize,
    pub login: &'a str,
    program: &'a str,
    /// The path up to the end of the program's name.
    pub key: &'a str,
}

/// The first part of a path that is not empty, and what follows it. On so short a text, this beats `split`.
fn first_part(path: &str) -> Option<(&str, &str)> {
    let path = &path[path.bytes().position(|byte| byte != b'/')?..];
    Some(path.split_at(path.bytes().position(|byte| byte == b'/').unwrap_or(path.len())))
}

impl<'a> Route<'a> {
    pub fn parse(path: &'a str) -> Option<Self> {
        let (name, _) = first_part(path.strip_prefix(PREFIX).filter(|rest| !rest.starts_with('/'))?)?;
        let language = LANGUAGES.iter().find(|language| language.name() == name)?;
        Self::with_language(*language, path, PREFIX.len() + name.len())
    }

    pub fn with_language(language: &'static dyn Language, path: &'a str, path_info_at: usize) -> Option<Self> {
        let (login, rest) = first_part(&path[path_info_at..])?;
        let program = first_part(rest).map(|(program, _)| program);
        let last = program.unwrap_or(login);
        let key = &path[..last.as_ptr().addr() - path.as_ptr().addr() + last.len()];
        Some(Self { language, path_info_at, login, program: program.unwrap_or("index"), key })
    }

    pub fn account(&self, app: &App) -> Result<Arc<Account>, Fault> {
        find_account(app, self.login)
    }

    pub async fn program(&self, app: &App, account: &Arc<Account>) -> Result<Arc<Entry>, Fault> {
        if let Some(entry) = app.programs.fresh(self.key, account) {
            return Ok(entry);
        }
        let name = String::from_utf8_lossy(&Request::decode_part(self.program)).into_owned();
        let loading = AssertUnwindSafe(Box::pin(app.programs.load(self.key, account, self.language, &name)));
        loading.catch_unwind().await.unwrap_or_else(|_| Err(Fault::internal()))
    }
}

/// The account that a part of a URL names.
pub fn find_account(app: &App, login: &str) -> Result<Arc<Account>, Fault> {
    let login = Request::decode_part(login);
    let account = std::str::from_utf8(&login).ok().and_then(|login| app.site.account(login));
    let account =
        account.ok_or_else(|| not_found(format!("there is no account called \"{}\"", escape::excerpt(&login))))?;
    account.share.usage.requests.fetch_add(1, Relaxed);
    account.share.check_open().map(|()| account)
}

/// A program that is about to run.
pub struct Job {
    pub account: Arc<Account>,
    pub language: &'static dyn Language,
    pub entry: Arc<Entry>,
    pub request: Request,
    pub upload: Option<Upload>,
}

impl Job {
    /// The reply comes as soon as the program has sent its headers; the program may run on after that.
    pub fn start(self, app: &App) -> Result<Started, Fault> {
        let (sender, receiver) = oneshot::channel();
        if self.entry.may_use_cookies
            && !self.request.is_included
            && let Some(address) = cookies::usual_address(&self.request, &self.account)
        {
            let _ = sender.send(errors::redirect(StatusCode::TEMPORARY_REDIRECT, &address));
            return Ok(Started { task: None, reply: receiver, is_private: false });
        }
        let share = &self.account.share;
        let ticket =
            app.visitors.admit(self.request.peer.visitor.ip(), Use::Script, &share.config.server.per_address)?;
        // A slow upload must not keep one of the account's places, so it takes one when it has arrived.
        let admission = Some(share.admit()?).filter(|_| self.upload.is_none());
        let (code, code_bytes) = self.entry.pay_for_use()?;
        let budget = Budget::new(share, Request::head_footprint(&self.request.head) + code_bytes)?;
        let run = Run::new(self.account, self.request, budget, sender);
        let task = Task {
            run,
            entry: self.entry,
            language: self.language,
            upload: self.upload,
            admission,
            _held: (ticket, code),
        };
        Ok(Started { task: Some(task.boxed()), reply: receiver, is_private: false })
    }
}

/// Gives the reply. The program begins when this is first polled.
pub struct Started {
    task: Option<BoxFuture<'static, ()>>,
    reply: oneshot::Receiver<Reply>,
    /// Whether other visitors would be refused.
    pub is_private: bool,
}

impl Future for Started {
    type Output = Result<Reply, Fault>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Self::Output> {
        // Most pages finish here, with no hand-off. Any other gets a task, so that a closed connection cannot drop it.
        if let Some(mut task) = self.task.take()
            && task.as_mut().poll(context).is_pending()
        {
            tokio::spawn(task);
        }
        let mut reply = ready!(self.reply.poll_unpin(context)).map_err(|_| Fault::internal())?;
        if self.is_private {
            guard::keep_private(&mut reply);
        }
        Poll::Ready(Ok(reply))
    }
}

/// A run on the server, with all that it holds.
struct Task {
    run: Run,
    entry: Arc<Entry>,
    language: &'static dyn Language,
    upload: Option<Upload>,
    admission: Option<Claim>,
    _held: (Option<Ticket>, Option<Arc<Claim>>),
}

impl Task {
    /// An `async fn` would keep a second copy of `self` for as long as the script runs.
    fn boxed(mut self) -> BoxFuture<'static, ()> {
        Box::pin(async move {
            let outcome =
                AssertUnwindSafe(self.attempt()).catch_unwind().await.unwrap_or_else(|_| Err(Fault::internal()));
            let run = &mut self.run;
            run.clock.leave_turn();
            run.tidy_up();
            if let Err(fault) = outcome {
                report(run, fault);
                // Binary output has no place for a message.
                if !run.response.is_text() {
                    Box::pin(run.response.break_off()).await;
                }
            }
            run.response.finish(&run.account.share).await;
            if let Some(warning) = run.response.length_warning() {
                run.log(&warning);
            }
        })
    }

    async fn attempt(&mut self) -> Result<(), Fault> {
        let run = &mut self.run;
        let program = self.entry.program.as_ref().map_err(Fault::clone)?;
        run.response.answer_to(&run.request);
        run.prepare_for(&**program)?;
        if let Some(Upload { chunks, announced }) = self.upload.take() {
            let body = Body::new(chunks, announced, &run.account)?;
            Box::pin(run.request.read_body(body, self.language.reads_forms(), &run.home, &mut run.budget)).await?;
            self.admission = Some(run.account.share.admit()?);
            run.clock.restart();
        }
        run.clock.begin().await?;
        program.run(run).await
    }
}

#[cold]
fn report(run: &mut Run, mut fault: Fault) {
    if !matches!(fault.kind(), FaultKind::BadRequest | FaultKind::RequestTooSlow) {
        run.account.share.usage.errors.fetch_add(1, Relaxed);
        // A visitor can quote this, and the author finds the entry by it.
        fault = fault.amend(|diagnostic| diagnostic.notes.push(format!("error id {:08x}", fastrand::u32(..))));
        run.log(&diagnostic::render_all(fault.diagnostics(), Style::Plain));
    }
    let show_source = run.account.settings.show_source;
    let response = &mut run.response;
    if !response.has_started() {
        let (mut page, head) = (errors::page(&fault, show_source), &run.request.head);
        if errors::prefers_json(head).unwrap_or_else(|| response.is_json() || errors::wants_json(head)) {
            errors::turn_into_json(&mut page);
        }
        return response.replace_with(page);
    }
    let text = errors::describe(&fault, show_source);
    if response.is_html() {
        response.output.extend_from_slice(format!("\n<pre>{}</pre>\n", escape::html(&text)).as_bytes());
    } else if response.is_text() {
        // The type may be XML or SVG, where a bracket from the message would open a tag.
        response.output.extend_from_slice(format!("\n{}\n", text.replace('<', "‹")).as_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cgi::Peer;
    use crate::language::{Compiled, Loader, Program, Source};
    use crate::services::Role;
    use crate::site::Site;

    /// Panics while compiling the source `compile`, and while running any other.
    struct Faulty;

    impl Language for Faulty {
        fn name(&self) -> &'static str {
            "faulty"
        }

        fn extensions(&self) -> &'static [&'static str] {
            &["f"]
        }

        fn compile(&self, source: Source, _: &mut Loader) -> Compiled {
            assert!(source.bytes != b"compile");
            Compiled { program: Ok(Box::new(Self)), warnings: Vec::new() }
        }
    }

    impl Program for Faulty {
        fn run<'a>(&'a self, run: &'a mut Run) -> BoxFuture<'a, Result<(), Fault>> {
            Box::pin(
                async move { run.budget.hold(1 << 20).and(run.clock.sleep(0.001).await).map(|()| panic!("a bug")) },
            )
        }

        fn footprint(&self) -> usize {
            0
        }
    }

    #[tokio::test(flavor = "multi_thread")]
    async fn a_panic_costs_its_own_request_and_leaks_nothing() {
        let root = tempfile::tempdir().unwrap();
        std::fs::create_dir_all(root.path().join("homes/a/faulty")).unwrap();
        for name in ["compile", "run"] {
            std::fs::write(root.path().join(format!("homes/a/faulty/{name}.f")), name).unwrap();
        }
        let app = App::new(Site::open(root.path(), Role::Server).unwrap());
        let account = app.site.account("a").unwrap();
        let load = async |path| Route::with_language(&Faulty, path, 0).unwrap().program(&app, &account).await;
        assert!(load("/a/compile").await.is_err_and(|fault| fault.to_string().contains("ms2 itself failed")));

        let request = Request::new(http::Request::new(()).into_parts().0, Peer::default(), 0);
        let job = Job {
            account: account.clone(),
            language: &Faulty,
            entry: load("/a/run").await.unwrap(),
            request,
            upload: None,
        };
        assert_eq!(job.start(&app).unwrap().await.unwrap().status(), 500);
        while account.share.usage.running.used() > 0 {
            tokio::task::yield_now().await;
        }
        assert_eq!(account.share.usage.memory.used(), 0);
    }
}
