//! Folders.

use super::files::change;
use super::{Builtin, Call, Outcome};
use crate::config::MIB;
use crate::fault::unless_full;
use crate::home::Home;
use crate::limits::Halt;
use crate::mscript::value::Value;

/// The names as they were when the folder was opened, sorted.
pub struct Listing {
    folder: Vec<u8>,
    names: Vec<Value>,
    next: usize,
}

impl Listing {
    pub fn footprint(&self) -> usize {
        self.folder.len() + self.names.iter().map(Value::footprint).sum::<usize>()
    }
}

pub(super) const TABLE: &[Builtin] = &[
    Builtin::system("mkdir( folder )", |call| change(call, Home::create_dir))
        .about("Makes a folder. Returns 0 if it exists, or if its parent does not.")
        .gives(r#"mkdir( "photos" )"#, "1"),
    Builtin::system("rmdir( folder )", |call| change(call, Home::remove_dir))
        .about("Removes an empty folder.")
        .prints("mkdir( \"old\" )\nprint( rmdir( \"old\" ) )", "1"),
    Builtin::system("opendir( folder )", |call| {
        let limit = call.state.limits().handles;
        call.resources().listings.check_room(limit, "folders")?;
        let listing = list(call, call.bytes(0).into_owned())?;
        Ok(listing.map(|listing| call.resources().listings.add(listing)).into())
    })
    .about("Opens a folder for `readdir`, and returns its number, or 0. The home itself is `\"/\"`.")
    .gives(r#"opendir( "no-such-folder" )"#, "0"),
    Builtin::quick("readdir( folder )", |call| {
        with_listing(call, |listing| {
            let name = listing.names.get(listing.next).cloned();
            listing.next += usize::from(name.is_some());
            name.into()
        })
    })
    .about("The next name in sorted order, or 0 after the last. `.` and `..` are left out.")
    .prints(
        "mkdir( \"d\" )\nmkdir( \"d/b\" )\nmkdir( \"d/a\" )\nd = opendir( \"d\" )\nwhile name = readdir( d )\n   \
         print( name, \";\" )\nendwhile",
        "a;b;",
    ),
    Builtin::quick("telldir( folder )", |call| with_listing(call, |listing| listing.next.into()))
        .about("The place in the listing, for `seekdir`.")
        .gives(r#"telldir( opendir( "/" ) )"#, "0"),
    Builtin::quick("seekdir( folder, place )", |call| {
        let place = call.size(1);
        with_listing(call, |listing| {
            listing.next = place;
            Value::ONE
        })
    })
    .about("Goes to a place that `telldir` gave.")
    .prints(
        "mkdir( \"d\" )\nmkdir( \"d/a\" )\nd = opendir( \"d\" )\nat = telldir( d )\nreaddir( d )\nseekdir( d, at )\n\
         print( readdir( d ) )",
        "a",
    ),
    Builtin::system("rewinddir( folder )", |call| {
        let handle = call.size(0);
        let Some(folder) = call.resources().listings.get(handle).map(|listing| listing.folder.clone()) else {
            return Ok(Value::ZERO);
        };
        let fresh = list(call, folder)?;
        with_listing(call, |listing| {
            *listing = fresh.unwrap_or(Listing { folder: Vec::new(), names: Vec::new(), next: 0 });
            Value::ONE
        })
    })
    .about("Starts the listing again, with the names that the folder has now.")
    .prints("mkdir( \"d\" )\nd = opendir( \"d\" )\nmkdir( \"d/new\" )\nrewinddir( d )\nprint( readdir( d ) )", "new"),
    Builtin::quick("closedir( folder )", |call| {
        let handle = call.size(0);
        Ok(call.resources().listings.remove(handle).is_some().into())
    })
    .about("Closes the folder.")
    .gives(r#"closedir( opendir( "/" ) )"#, "1"),
];

fn with_listing(call: &mut Call, action: impl FnOnce(&mut Listing) -> Value) -> Outcome {
    let handle = call.size(0);
    Ok(call.resources().listings.get_mut(handle).map(action).into())
}

fn list(call: &mut Call, folder: Vec<u8>) -> Result<Option<Listing>, Halt> {
    const NAME_COST: usize = 200;
    let Some(entries) = unless_full(call.home()?.sandbox().and_then(|sandbox| sandbox.list(&folder)))? else {
        return Ok(None);
    };
    let (mut names, mut bytes) = (Vec::new(), 0);
    for name in entries {
        call.state.fuel.spend_more(NAME_COST)?;
        bytes += name.len() + NAME_COST;
        if bytes > call.state.limits().memory_mb * MIB {
            break;
        }
        names.push(name);
    }
    call.reserve(bytes)?;
    names.sort_unstable();
    Ok(Some(Listing { folder, names: names.into_iter().map(Value::from).collect(), next: 0 }))
}
