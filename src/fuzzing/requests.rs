//! What a visitor sends, and the pages that answer.

use futures_util::StreamExt;

use super::{FIXTURE, put, request, start};
use crate::cgi::Body;
use crate::cgi::cookies::{self, Cookie};
use crate::server::ssi;
use crate::services::htaccess::Includes;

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
    put("www/p.html", bytes);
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
