//! Files by name.

use super::{Builtin, Call, Outcome, time};
use crate::calendar::{self, STANDARD_FORMAT};
use crate::fault::unless_full;
use crate::home::Home;
use crate::home::counter::Counter;
use crate::mscript::value::Value;
use crate::text::{chars, markup};

pub(super) const TABLE: &[Builtin] = &[
    Builtin::system("exists( file )", |call| change(call, |home, name| home.metadata(name).map(drop)))
        .about("1 if there is a file or a folder of this name.")
        .gives(r#"exists( "no-such-file" )"#, "0"),
    Builtin::system("filesize( file )", |call| {
        let name = call.bytes(0);
        Ok(match call.open_to_read(0)? {
            Some(opened) => opened.size().into(),
            None => unless_full(call.home()?.metadata(&name))?.map(|metadata| metadata.len() as f64).into(),
        })
    })
    .about("The size in bytes, or 0 if there is no such file.")
    .prints("write( open( \"a\", \"w\" ), \"four\" )\nprint( filesize( \"a\" ) )", "4"),
    Builtin::system("filetime( file )", |call| {
        let name = call.bytes(0);
        match unless_full(call.home()?.metadata(&name).and_then(|metadata| metadata.modified()))? {
            Some(modified) => time::shown(call, STANDARD_FORMAT, calendar::unix_time(modified.into_std())),
            None => Ok(Value::ZERO),
        }
    })
    .about("When the file was last changed, as `YYYY-MM-DD HH:MM:SS`, or 0.")
    .prints("open( \"a\", \"w\" )\nprint( timesub( time(), filetime( \"a\" ) ) < 60 )", "1"),
    Builtin::system("filetype( file )", |call| {
        let name = call.bytes(0);
        Ok(match unless_full(call.home()?.sandbox().and_then(|sandbox| sandbox.link_metadata(&name)))? {
            Some(metadata) if metadata.is_symlink() => b"link"[..].into(),
            Some(metadata) if metadata.is_dir() => b"dir"[..].into(),
            Some(metadata) if metadata.is_file() => b"file"[..].into(),
            _ => Value::ZERO,
        })
    })
    .about("\"file\", \"dir\" or \"link\"; 0 if there is nothing of those kinds.")
    .gives(r#"filetype( "/" )"#, "dir"),
    Builtin::system("move( from, to )", |call| {
        let to = call.bytes(1);
        change(call, |home, from| home.rename(from, &to))
    })
    .about("Renames or moves a file or a folder. A file already called `to` is replaced.")
    .prints("open( \"draft\", \"w\" )\nmove( \"draft\", \"final\" )\nprint( exists( \"final\" ) )", "1"),
    Builtin::system("delete( file )", |call| {
        let name = call.bytes(0);
        call.state.resources.get_or_insert_default().dbm.note_deletion(&call.state.run.home, &name);
        change(call, Home::remove_file)
    })
    .about("Deletes a file for good. Returns 0 if it could not.")
    .prints("open( \"junk\", \"w\" )\nprint( delete( \"junk\" ), delete( \"junk\" ) )", "10"),
    Builtin::waits("count( file, key, [amount] )", |call| Box::pin(count(call)))
        .about(
            "Adds `amount` to the counter `key` in a file of `key number` lines, and returns the new value. Requests \
             that count at the same time never lose a step. Lines that a spreadsheet has saved, such as \
             `home;1,200`, are read too.",
        )
        .prints(
            "count( \"hits\", \"home\", 1 )\nprint( count( \"hits\", \"home\", 1 ), count( \"hits\", \"home\" ) )",
            "22",
        ),
    Builtin::system("gettitle( file )", |call| {
        /// The guide's limit, in characters so that it does not depend on the encoding.
        const SEARCHED: usize = 1_024;
        let head = call.open_to_read(0)?.and_then(|opened| opened.read_start(8 * SEARCHED).ok()).unwrap_or_default();
        let head = if head.len() == 8 * SEARCHED { &head[..chars::whole_prefix(&head)] } else { &head };
        let mut text = Vec::new();
        let charset = markup::page_charset(head).or(call.state.run.charset());
        crate::text::push_with_lf(&mut text, charset.decode_file(head).as_bytes());
        call.made(markup::title(&text[..chars::offset(&text, SEARCHED)]))
    })
    .about("The `<title>` of an HTML file, if it lies in the first 1,024 characters; otherwise 0.")
    .prints("write( open( \"p.html\", \"w\" ), \"<title>Tides</title>\" )\nprint( gettitle( \"p.html\" ) )", "Tides"),
];

/// Does something to the name in argument 0, and says whether it worked.
pub(super) fn change(call: &mut Call, action: impl FnOnce(&Home, &[u8]) -> std::io::Result<()>) -> Outcome {
    let name = call.bytes(0);
    Ok(unless_full(action(call.home()?, &name))?.is_some().into())
}

async fn count(call: &mut Call<'_, '_>) -> Outcome {
    let (file, key, amount) = (call.bytes(0), call.string(1), call.number(2));
    call.home()?;
    let own_locks = call.state.resources.as_mut().map(|resources| resources.streams.locked_files()).unwrap_or_default();
    let run = &mut *call.state.run;
    let counter = Counter { home: &run.home, file: &file, key: &key, own_locks: &own_locks };
    Ok(counter.add(amount, &mut run.clock).await?.into())
}
