//! The jobs in `jobs.conf`: how each last went, and the button that runs one now.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use crate::cgi::Reply;
use crate::diagnostic::Diagnostic;
use crate::fault::Fault;
use crate::jobs::{self, Job, LastRun, Outcome};
use crate::panel::fields::Fields;
use crate::panel::html::{Html, fill, notice, part, see_other};
use crate::panel::member::Member;
use crate::panel::paths::editor_url;

const TEMPLATES: &str = include_str!("../../../templates/panel/jobs.html");

fn last_run(member: &Member, LastRun { started, seconds, outcome }: &LastRun) -> Html {
    let (kind, length) = match outcome {
        Outcome::Running => ("running", format!(", for {seconds:.0} s so far")),
        Outcome::Succeeded => ("succeeded", format!(", in {seconds:.1} s")),
        Outcome::Failed(_) | Outcome::CutOff => ("failed", String::new()),
    };
    fill(
        part(TEMPLATES, "last"),
        &[("time", &member.time(*started)), ("kind", &kind), ("outcome", &outcome.to_string()), ("length", &length)],
    )
}

fn card(member: &Member, job: &Job) -> Html {
    let is_running = matches!(job.last, Some(LastRun { outcome: Outcome::Running, .. }));
    let source = format!("job {}:", job.name);
    fill(
        part(TEMPLATES, "job"),
        &[
            ("name", &job.name),
            ("schedule", &job.schedule),
            ("last", &job.last.as_ref().map_or_else(|| fill("never", &[]), |last| last_run(member, last))),
            ("next", &job.next.map_or_else(|| "never".into(), |time| member.time(time))),
            ("button", &fill(part(TEMPLATES, if is_running { "look" } else { "run" }), &[("name", &job.name)])),
            ("program", &editor_url(format!("{}/{}.ms2", jobs::FOLDER, job.name).as_bytes(), None)),
            ("source", &utf8_percent_encode(&source, NON_ALPHANUMERIC).to_string()),
        ],
    )
}

fn flaw(flaw: &Diagnostic) -> Html {
    let line = flaw.place.as_ref().map_or(1, |place| place.line);
    let address = editor_url(jobs::FILE_NAME.as_bytes(), Some(line));
    fill(part(TEMPLATES, "flaw"), &[("address", &address), ("line", &line), ("message", &flaw.message)])
}

pub async fn show(member: &Member) -> Result<Reply, Fault> {
    let listing = member.account.share.blocking(|| jobs::list(&member.account)).await?;
    let mut messages: Html = listing.flaws.iter().map(flaw).collect();
    if member.query.text("done") == "begun" {
        messages += notice("The job has begun. What it prints goes to the log.");
    }
    let cards: Html = listing.jobs.iter().map(|job| card(member, job)).collect();
    let rest = part(TEMPLATES, if cards.is_empty() { "empty" } else { "edit" });
    let rest = fill(rest, &[("address", &editor_url(jobs::FILE_NAME.as_bytes(), None))]);
    member.page("Jobs", fill(part(TEMPLATES, "page"), &[("messages", &messages), ("jobs", &cards), ("rest", &rest)]))
}

pub async fn run(member: &Member, form: &Fields) -> Result<Reply, Fault> {
    jobs::run_now(member.account.clone(), form.text("job")).await.map(|()| see_other("/jobs?done=begun"))
}
