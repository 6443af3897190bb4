//! Whole files, and downloads.

use std::io;

use super::{Builtin, Call, Outcome};
use crate::fault::{ends_the_run, unless_full};
use crate::home::Home;
use crate::home::file::{Mode, OpenFile};
use crate::mscript::value::{Text, Value};
use crate::text::escape::excerpt;

pub const TABLE: &[Builtin] = &[
    Builtin::system("readfile( file )", read)
        .addition()
        .about(
            "The whole file, byte for byte, with no change to its encoding or line ends; 0 if there is no such file.",
        )
        .prints("writefile( \"dot\", chr( 255, 13, 10 ) )\nprint( base64( readfile( \"dot\" ) ) )", "/w0K"),
    Builtin::waits("writefile( file, bytes )", |call| Box::pin(write(call)))
        .addition()
        .about(
            "Makes `bytes` the whole of the file, and returns 1 once they are on the disk, or 0. Others see all of \
             the old contents or all of the new.",
        )
        .prints("print( writefile( \"motto\", \"Less haste\" ), filesize( \"motto\" ) )", "110"),
    Builtin::system("hasroom( bytes )", has_room)
        .addition()
        .about(
            "1 if the account's quota has room for this many bytes more. A write that passes the quota ends the run, \
             so ask first where there is something better to do. Nothing is set aside: another run may take the room.",
        )
        .gives("hasroom( 4096 )", "1"),
    Builtin::system("sendfile( file, [name] )", send)
        .addition()
        .about(
            "Ends the run, and answers with the file in place of any output. With `name`, the browser saves it \
             under that name. The type follows the extension, unless `mimetype` has named one. If there is no such \
             file it returns 0, and a program that then prints nothing answers 404.",
        )
        .prints(
            "writefile( \"fares\", \"bus,2\" )\nsendfile( \"fares\", \"Fares.csv\" )\nprint( \"unseen\" )",
            "bus,2",
        ),
];

fn read(call: &mut Call) -> Outcome {
    let Some(opened) = call.open_to_read(0)? else { return Ok(Value::ZERO) };
    call.reserve(Text::cost(opened.size()))?;
    call.spend(opened.size() / 4)?;
    Ok(unless_full(opened.read_all())?.into())
}

async fn write(call: &mut Call<'_, '_>) -> Outcome {
    let (name, bytes) = (call.bytes(0), call.bytes(1));
    let is_new = unless_full(call.home()?.metadata(&name))?.is_none();
    let run = &mut *call.state.run;
    // `open` would show a new file to others while it is still empty.
    let work = || if is_new { run.home.replace(&name, &bytes) } else { rewrite(&run.home, &name, &bytes) };
    let written = run.clock.blocking(work).await?;
    if let Err(error) = &written
        && is_new
        && !ends_the_run(error)
    {
        run.log(&format!("warning: cannot write to \"{}\": {error}", excerpt(&name)));
    }
    Ok(unless_full(written)?.is_some().into())
}

/// Keeps the file's owner, links and locks.
fn rewrite(home: &Home, name: &[u8], bytes: &[u8]) -> io::Result<()> {
    const PIECE: usize = 64 * 1024;
    let mut file = OpenFile::open(home, name, Mode { write: true, truncate: true, ..Mode::default() })?;
    bytes.chunks(PIECE).try_for_each(|piece| file.write_bytes(piece))?;
    file.close()
}

fn has_room(call: &mut Call) -> Outcome {
    let bytes = call.size(0) as u64;
    let quota = &call.state.run.home.dir.quota;
    Ok(quota.share.disk_would_take(bytes, || quota.measure_files())?.into())
}

/// The compiler ends the run after a call that gives 1.
fn send(call: &mut Call) -> Outcome {
    /// For reading the start of the file.
    const COST: usize = 16_000;
    call.spend(COST)?;
    let Some(opened) = call.open_to_read(0)? else {
        call.state.run.response.note_missing_file();
        return Ok(Value::ZERO);
    };
    let (path, name) = (call.string(0), call.value(1).is_true().then(|| call.string(1)));
    let run = &mut *call.state.run;
    run.response.send_file(opened, &path, name.as_deref(), &run.request, &run.account.share)?;
    Ok(Value::ONE)
}
