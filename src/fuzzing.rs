//! Entry points for the targets in `fuzz/`. Each must end without a panic, whatever its input.

use std::sync::{Arc, LazyLock};

use futures_util::StreamExt;
use tokio::runtime::Runtime;

use crate::analysis::LANGUAGES;
use crate::cgi::cookies::{self, Cookie};
use crate::cgi::{Body, Peer, Request};
use crate::config::Config;
use crate::diagnostic::{self, Style};
use crate::language::{Loader, Run, Source};
use crate::server::{App, ssi};
use crate::services::Role;
use crate::services::htaccess::Includes;
use crate::site::{Account, Site};
use crate::text::query::Query;

/// No database server and no mail, and limits that keep each input short.
const SETTINGS: &str = "[limits]\nrun_seconds = 0.02\nmax_run_seconds = 0.02\nmemory_mb = 2\ndisk_mb = 4\n\
        mails_per_hour = 0\n\
                        [mysql]\nallow = []";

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

/// Checks, compiles and runs a program in the language with this extension.
pub fn program(extension: &str, bytes: &[u8]) {
    let language =
        LANGUAGES.iter().find(|language| language.extensions().contains(&extension)).expect("a known extension");
    let source = Source { name: format!("p.{extension}"), bytes: bytes.to_vec() };
    let loader = || Loader::new(FIXTURE.account.clone());
    diagnostic::render_all(&language.check(source.clone(), &mut loader()), Style::Plain);
    if let Ok(program) = language.compile(source, &mut loader()).program {
        let outcome = FIXTURE.runtime.block_on(async { program.run(&mut start(request("cookie", b"a=b"))).await });
        if let Err(fault) = outcome {
            diagnostic::render_all(fault.diagnostics(), Style::Plain);
        }
    }
}

/// The first byte sets the size of the pieces in which the body arrives.
pub fn form(bytes: &[u8]) {
    let Some((size, body)) = bytes.split_first() else { return };
    for content_type in ["application/x-www-form-urlencoded", "multipart/form-data; boundary=b"] {
        let pieces: Vec<_> = body.chunks(usize::from(*size) + 1).map(|piece| Ok(piece.to_vec().into())).collect();
        let body =
            Body::new(futures_util::stream::iter(pieces).boxed(), 0, &FIXTURE.account).expect("nothing is announced");
        let mut run = start(request("content-type", content_type.as_bytes()));
        let _ = FIXTURE.runtime.block_on(run.request.read_body(body, true, &run.home, &mut run.budget));
        run.request.form.value(&bytes[..bytes.len().min(3)], 0);
        let _ = std::fs::remove_dir_all(FIXTURE.account.home.join("temp"));
    }
}

pub fn cookie(bytes: &[u8]) {
    let sent = request("cookie", bytes);
    cookies::get(&sent, b"a");
    sent.variables();
    request("authorization", bytes).credentials();
    let expires = cookies::parse_expiry(&String::from_utf8_lossy(bytes));
    let _ = Cookie { name: b"a", value: b"", expires, attributes: bytes }.headers(&sent, &FIXTURE.account);

    let (name, value) = bytes.split_at(bytes.len() / 3);
    let headers =
        Cookie { name, value, expires, attributes: b"" }.headers(&sent, &FIXTURE.account).expect("no attributes");
    let returned = request("cookie", headers[0].split(';').next().unwrap_or_default().as_bytes());
    assert_eq!(cookies::get(&returned, name).as_deref(), Some(value));
}

pub fn page(bytes: &[u8]) {
    let (home, request) = (FIXTURE.account.open_home(), request("cookie", b"a=b"));
    std::fs::write(FIXTURE.account.home.join("www/p.html"), bytes).expect("the home is writable");
    let (head, peer) = (&request.head, request.peer);
    let page = ssi::Page {
        app: &FIXTURE.app,
        account: &FIXTURE.account,
        home: &home,
        head,
        peer,
        hung_up: None,
        uri: "/~a/p.html",
        path: b"www/p.html",
        modified: 0,
        user: None,
    };
    let _ = FIXTURE
        .runtime
        .block_on(page.render(home.open_to_read(page.path).expect("the page was just written"), Includes::On));
}

/// The first line is the expression, and the rest the text.
pub fn search(bytes: &[u8]) {
    let input = String::from_utf8_lossy(bytes);
    let (expression, text) = input.split_once('\n').unwrap_or((&input, ""));
    if let Some(query) = Query::parse(expression) {
        let negated = Query::parse(&format!("not ({expression} )"));
        assert!(negated.is_none_or(|negated| negated.matches(text, &mut |_| Ok::<(), ()>(()))
            != query.matches(text, &mut |_| Ok::<(), ()>(()))));
        assert!(query.fold(|_| Ok(())).is_ok());
    }
}

/// Loads a photo at full size and reduced, and resizes and writes it. The fuzzer also sees the panics that are caught.
pub fn photo(bytes: &[u8]) {
    use crate::canvas::Image;
    use crate::canvas::decode::Header;
    let Some(header) = Header::read(bytes).ok().filter(|header| header.fits(100_000)) else { return };
    let _ = header.decode(bytes, 4, &|| false);
    if let Ok(image) = header.decode(bytes, 1, &|| false).map(Image::from) {
        let small = image.resized(image.size_within((5, 5)), &|| false).expect("a loaded image can be resized");
        assert!(small.to_gif().is_ok() && small.to_png().is_ok() && small.to_raster().to_jpeg(85, false).is_ok());
    }
}

/// Loads a GIF, and writes it again.
pub fn image(bytes: &[u8]) {
    use crate::canvas::formats::Gif;
    if let Some(image) = Gif::open(bytes).filter(|gif| gif.area() < 100_000).and_then(Gif::decode) {
        let written = image.to_gif().expect("a loaded image can be written");
        assert!(Gif::open(&written).and_then(Gif::decode).is_some_and(|again| again.get((0, 0)) == image.get((0, 0))));
    }
}
