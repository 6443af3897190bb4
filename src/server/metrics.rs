//! Counters, and their text in the Prometheus format.

use std::fmt::{Display, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::routing::get;
use http::StatusCode;
use http::header::CONTENT_TYPE;

use super::App;
use crate::site::Account;

const BUCKET_SECONDS: [f64; 8] = [0.001, 0.005, 0.02, 0.1, 0.5, 2.0, 10.0, f64::INFINITY];

#[derive(Clone, Default)]
pub struct Metrics(Arc<Counters>);

#[derive(Default)]
struct Counters {
    /// By the first digit of the status.
    replies: [AtomicU64; 6],
    buckets: [AtomicU64; BUCKET_SECONDS.len()],
    microseconds: AtomicU64,
    bytes: AtomicU64,
}

impl Metrics {
    pub fn count_request(&self, status: StatusCode, bytes: u64, elapsed: Duration) {
        let counters = &self.0;
        counters.replies[usize::from(status.as_u16() / 100).min(5)].fetch_add(1, Relaxed);
        counters.buckets[BUCKET_SECONDS.partition_point(|bound| *bound < elapsed.as_secs_f64())].fetch_add(1, Relaxed);
        counters.microseconds.fetch_add(elapsed.as_micros() as u64, Relaxed);
        counters.bytes.fetch_add(bytes, Relaxed);
    }
}

pub fn router(app: Arc<App>) -> Router {
    let show = async |State(app): State<Arc<App>>| ([(CONTENT_TYPE, "text/plain; version=0.0.4")], render(&app));
    Router::new().route("/metrics", get(show)).route("/healthz", get(async || "ok\n")).with_state(app)
}

struct Page(String);

impl Page {
    /// Each sample is what follows the metric's name, such as labels, and the value.
    fn add(&mut self, name: &str, kind: &str, help: &str, samples: impl IntoIterator<Item = (String, impl Display)>) {
        let _ = writeln!(self.0, "# HELP ms2_{name} {help}\n# TYPE ms2_{name} {kind}");
        for (suffix, value) in samples {
            let _ = writeln!(self.0, "ms2_{name}{suffix} {value}");
        }
    }

    fn gauge(&mut self, name: &str, help: &str, value: impl Display) {
        self.add(name, "gauge", help, [(String::new(), value)]);
    }
}

fn render(app: &App) -> String {
    let (counters, totals, mut page) = (&app.metrics.0, &app.site.totals, Page(String::new()));
    let by_class = (2..6).map(|class| (format!("{{status=\"{class}xx\"}}"), counters.replies[class].load(Relaxed)));
    page.add("requests_total", "counter", "Replies sent.", by_class);
    page.add("sent_bytes_total", "counter", "Bytes in reply bodies.", [(String::new(), counters.bytes.load(Relaxed))]);

    let mut so_far = 0.0;
    let mut histogram = Vec::new();
    for (bound, count) in BUCKET_SECONDS.iter().zip(&counters.buckets) {
        so_far += count.load(Relaxed) as f64;
        histogram.push((format!("_bucket{{le=\"{}\"}}", bound.to_string().replace("inf", "+Inf")), so_far));
    }
    histogram.extend([("_sum".into(), counters.microseconds.load(Relaxed) as f64 / 1e6), ("_count".into(), so_far)]);
    page.add("request_seconds", "histogram", "From a request's head to the end of its reply.", histogram);

    let (programs, program_bytes) = app.programs.usage();
    page.gauge("connections", "Open connections, and further streams on them.", app.connections.used());
    page.gauge("running_scripts", "Scripts that are running or waiting.", totals.running.used());
    page.gauge("script_memory_bytes", "Memory that requests hold or have been granted.", totals.memory.used());
    page.gauge("descriptors", "Descriptors that connections and requests hold.", totals.descriptors.used());
    page.gauge("cached_programs", "Programs in the cache.", programs);
    page.gauge("cached_program_bytes", "The size of the program cache.", program_bytes);

    let damaged = app.site.services.dbm.damaged();
    page.gauge("dbm_damaged", "DBM stores that have been found damaged, or cannot be converted.", damaged.len());
    let named = damaged.keys().filter(|login| !login.is_empty()).map(|login| (format!("{{account=\"{login}\"}}"), 1));
    page.add("account_dbm_damaged", "gauge", "By account, where not 0.", named);

    let (certificates, failures) = (app.certificates.reports(), app.certificates.failures.count());
    let label = |name: &str| format!("{{name=\"{name}\"}}");
    let ends = certificates.iter().filter_map(|report| Some((label(&report.name), report.ends?)));
    page.add("certificate_expiry_timestamp_seconds", "gauge", "When each certificate ends.", ends);
    let failing = certificates.iter().filter(|report| report.is_failing).map(|report| (label(&report.name), 1));
    page.add("certificate_failing", "gauge", "Certificates whose last ordering or reading failed.", failing);
    page.add("certificate_failures_total", "counter", "Failures to order or read one.", [(String::new(), failures)]);

    let accounts = app.site.active_accounts();
    let each = |value: fn(&Account) -> usize| {
        let busy = accounts.iter().filter(move |account| value(account) > 0);
        busy.map(move |account| (format!("{{account=\"{}\"}}", account.login), value(account)))
    };
    page.add(
        "account_running_scripts",
        "gauge",
        "By account, where not 0.",
        each(|account| account.share.usage.running.used()),
    );
    page.add(
        "account_memory_bytes",
        "gauge",
        "By account, where not 0.",
        each(|account| account.share.usage.memory.used()),
    );
    page.0
}
