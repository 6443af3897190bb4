//! What a member who has logged in sends to the editor, the uploader and WebDAV.

use std::sync::LazyLock;

use bstr::ByteSlice;
use futures_util::StreamExt;

use super::FIXTURE;
use crate::cgi::{Peer, Upload};
use crate::panel::Panel;

const SECRET: &str = "secret";
/// `a:secret`
const BASIC: &str = "Basic YTpzZWNyZXQ=";

static PANEL: LazyLock<Panel> = LazyLock::new(|| {
    let locker = FIXTURE.app.site.locker("a", &FIXTURE.account.home);
    let changed = locker.change(|credentials| {
        credentials.start_afresh("*".into());
        credentials.begin_session(SECRET);
        credentials.add_program("fuzzer", SECRET);
    });
    changed.expect("the homes are writable");
    Panel::new(FIXTURE.app.site.clone())
});

/// A line with the method and the target, headers, an empty line and the body.
fn parse(bytes: &[u8]) -> Option<(http::request::Parts, Upload)> {
    let (head, body) = bytes.split_once_str("\n\n")?;
    let mut lines = head.lines();
    let (method, target) = lines.next()?.split_once_str(" ")?;
    let mut builder = http::Request::builder()
        .method(method)
        .uri(target)
        .header("host", "panel.localhost")
        .header("sec-fetch-site", "same-origin")
        .header("cookie", format!("ms2-panel=a:{SECRET}"))
        .header("authorization", BASIC);
    for (name, value) in lines.filter_map(|line| line.split_once_str(": ")) {
        builder = builder.header(name, value);
    }
    let chunks = futures_util::stream::iter([Ok(body.to_vec().into())]).boxed();
    Some((builder.body(()).ok()?.into_parts().0, Upload { chunks, announced: body.len() as u64 }))
}

/// The home keeps what earlier inputs made of it, so a finding may need those too.
pub fn panel(bytes: &[u8]) {
    // The other pages could log the fuzzer out.
    let is_wanted = |path: &str| path.starts_with("/dav/") || path.starts_with("/api/");
    let Some((head, upload)) = parse(bytes).filter(|(head, _)| is_wanted(head.uri.path())) else { return };
    let answer = async {
        let Ok(mut reply) = PANEL.answer(head, Some(upload), Peer::default()).await else { return };
        while reply.body_mut().next().await.is_some() {}
    };
    FIXTURE.runtime.block_on(FIXTURE.runtime.spawn(answer)).expect("nothing panics");
}
