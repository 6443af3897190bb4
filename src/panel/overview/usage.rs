//! What the account uses, against its limits.

use std::io;

use super::{grouped, visits};
use crate::cgi::Reply;
use crate::config::MIB;
use crate::fault::Fault;
use crate::panel::html::{Html, fill, part, problem, size};
use crate::panel::member::Member;
use crate::services::{self, dbm, fetch, mail};

const TEMPLATES: &str = include_str!("../../../templates/panel/usage.html");
/// For the visits, as a file and as tables.
const WORKING_MEMORY: usize = 8 << 20;

fn remark(label: &str, text: &str) -> Html {
    fill(part(TEMPLATES, "remark"), &[("label", &label), ("text", &text)])
}

fn gauge(label: &str, used: u64, limit: u64, spell: fn(u64) -> String) -> Html {
    let text = format!("{} of {}", spell(used), spell(limit));
    let high = (limit as f64 * 0.9).to_string();
    fill(
        part(TEMPLATES, "gauge"),
        &[("label", &label), ("text", &text), ("used", &used), ("limit", &limit), ("high", &high)],
    )
}

fn hourly(label: &str, used: io::Result<usize>, limit: usize) -> Html {
    match used {
        _ if limit == 0 => remark(label, "switched off"),
        Ok(used) => gauge(label, used as u64, limit as u64, grouped),
        Err(error) => remark(label, &format!("unknown: {error}")),
    }
}

fn disk(files: u64, records: io::Result<u64>, limit_mb: usize) -> Html {
    let total = files.saturating_add(*records.as_ref().unwrap_or(&0));
    let mut html = match limit_mb {
        0 => remark("Disk", &format!("{}, with no limit", size(total))),
        _ => gauge("Disk", total, (limit_mb * MIB) as u64, size),
    };
    let records = records.map_or_else(|error| format!("unknown ({error})"), size);
    html += fill(part(TEMPLATES, "parts"), &[("files", &size(files)), ("records", &records)]);
    html
}

pub async fn show(member: &Member) -> Result<Reply, Fault> {
    let (share, tenant) = (&member.account.share, &member.account.tenant);
    let (limits, usage) = (&share.settings.limits, &share.usage);
    let fetches = if share.settings.network.fetch.0 { limits.fetches_per_hour } else { 0 };
    // Before this page borrows any.
    let memory = usage.memory.used() as u64;
    let records = dbm::used_bytes(tenant).await;
    let files = share.blocking(|| tenant.home.quota.measure_files()).await;
    let render = || {
        let gauges = [
            disk(files, records, limits.disk_mb),
            hourly("Mail recipients in the past hour", mail::spent(tenant), limits.mails_per_hour),
            hourly("Calls of fetch in the past hour", fetch::spent(tenant), fetches),
            gauge("Programs running now", usage.running.used() as u64, limits.running as u64, grouped),
            gauge("Memory in use now", memory, share.memory_limit() as u64, size),
        ];
        let visits = match services::visits::by_day(tenant) {
            Ok(days) => visits::card(&days, member.query.text("day")),
            Err(error) => problem(&format!("The visits cannot be shown: {error}.")),
        };
        fill(
            part(TEMPLATES, "page"),
            &[
                ("visits", &visits),
                ("gauges", &Html::from_iter(gauges)),
                ("seconds", &limits.run_seconds.to_string()),
                ("memory", &limits.memory_mb),
                ("body", &limits.body_mb),
            ],
        )
    };
    let body = share.blocking_with(WORKING_MEMORY, render).await?;
    member.page("Usage", body)
}
