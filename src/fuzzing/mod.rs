//! Entry points for the targets in `fuzz/`. Each must end without a panic, whatever its input.

mod backups;
mod files;
mod images;
mod panel;
mod programs;
mod requests;

use std::sync::{Arc, LazyLock};

use tokio::runtime::Runtime;

pub use self::backups::backup;
pub use self::files::{imports, rules};
pub use self::images::{image, photo};
pub use self::panel::panel;
pub use self::programs::{data, editor, program, search, sql};
pub use self::requests::{cookie, form, page};
use crate::cgi::{Peer, Request};
use crate::config::Config;
use crate::language::Run;
use crate::server::App;
use crate::services::Role;
use crate::site::{Account, Site};

/// No database server and no mail, and limits that keep each input short.
const SETTINGS: &str = "[limits]\nrun_seconds = 0.02\nmax_run_seconds = 0.02\nmemory_mb = 2\ndisk_mb = 4\n\
                        body_mb = 1\nmails_per_hour = 0\n[mysql]\nallow = []\n[network]\nfetch = false";

struct Fixture {
    runtime: Runtime,
    app: Arc<App>,
    account: Arc<Account>,
}

static FIXTURE: LazyLock<Fixture> = LazyLock::new(|| {
    let root = std::env::temp_dir().join(format!("ms2-fuzz-{}", std::process::id()));
    std::fs::create_dir_all(root.join("homes/a/www")).expect("the temporary folder is writable");
    let mut site = Site::open(&root, Role::Server).expect("the site exists");
    site.disconnect();
    site.reconfigure(Config::parse(SETTINGS).expect("the settings are valid"));
    let account = site.account("a").expect("the home exists");
    Fixture { runtime: Runtime::new().expect("threads can be started"), app: App::new(site), account }
});

fn request(header: &'static str, value: &[u8]) -> Request {
    let (mut head, ()) = http::Request::get("/cgi-bin/ms2/a/p?q=1").body(()).expect("the target is valid").into_parts();
    head.headers
        .extend(http::HeaderValue::from_bytes(value).map(|value| (http::HeaderName::from_static(header), value)));
    Request::new(head, Peer::default(), "/cgi-bin/ms2".len())
}

fn start(request: Request) -> Run {
    let budget = crate::limits::Budget::new(&FIXTURE.account.share, 0).expect("nothing else is running");
    Run::new(FIXTURE.account.clone(), request, budget, tokio::sync::oneshot::channel().0)
}

fn put(name: &str, bytes: &[u8]) {
    std::fs::write(FIXTURE.account.home.join(name), bytes).expect("the home is writable");
}
