//! DBM databases.

use futures_util::future::BoxFuture;

use super::{Builtin, Call, Outcome};
use crate::limits::Halt;
use crate::mscript::value::Value;
use crate::services::dbm::{Database, Datum, Operation};

/// An open database, and the last key of its walk.
pub struct Cursor {
    database: Database,
    last_key: Option<Vec<u8>>,
}

impl Cursor {
    pub fn footprint(&self) -> usize {
        self.last_key.as_ref().map_or(0, Vec::len)
    }
}

pub(super) const TABLE: &[Builtin] = &[
    Builtin::waits("dbmopen( name )", |call| Box::pin(open(call)))
        .about(
            "Opens a database, creating it and its files `NAME.pag` and `NAME.dir` if need be. Returns its \
                number, or 0.",
        )
        .prints("db = dbmopen( \"prices\" )\nprint( exists( \"prices.pag\" ) )", "1"),
    Builtin::waits("dbmstore( dbm, key, value, [replace] )", |call| {
        Box::pin(async move {
            let (key, value) = (encoded(call, 1)?, encoded(call, 2)?);
            let replace = !call.has(3) || call.number(3) != 0.0;
            Ok(perform(call, Operation::Store { key, value, replace }).await?.is_some().into())
        })
    })
    .about(
        "Stores a value under a key, and returns 1. With `replace` 0, an existing key is left alone and the result \
         is 0; \
         of several requests that try at once, exactly one gets the 1. Keys and values keep their type.",
    )
    .prints(
        "db = dbmopen( \"seats\" )\nprint( dbmstore( db, \"4A\", \"mine\", 0 ), dbmstore( db, \"4A\", \"yours\", \
            0 ) )",
        "10",
    ),
    Builtin::waits("dbmfetch( dbm, key )", |call| {
        Box::pin(async move {
            let key = encoded(call, 1)?;
            let value = perform(call, Operation::Fetch { key }).await?;
            decoded(call, value.as_deref())
        })
    })
    .about("The value under the key, or 0.")
    .prints("db = dbmopen( \"prices\" )\ndbmstore( db, \"tea\", 2.5 )\nprint( dbmfetch( db, \"tea\" ) * 2 )", "5"),
    Builtin::waits("dbmdelete( dbm, key )", |call| {
        Box::pin(async move {
            let key = encoded(call, 1)?;
            Ok(perform(call, Operation::Delete { key }).await?.is_some().into())
        })
    })
    .about("Deletes the key. Returns 0 if it was not there.")
    .gives(r#"dbmdelete( dbmopen( "prices" ), "cake" )"#, "0"),
    Builtin::waits("dbmfirstkey( dbm )", |call| walk(call, true))
        .about("Starts a walk over the keys, in no particular order. Returns the first key, or 0.")
        .gives(r#"dbmfirstkey( dbmopen( "empty" ) )"#, "0"),
    Builtin::waits("dbmnextkey( dbm )", |call| walk(call, false))
        .about("The next key of the walk, or 0 after the last. Deleting keys on the way is safe.")
        .prints(
            "db = dbmopen( \"stock\" )\ndbmstore( db, \"nuts\", 40 )\ndbmstore( db, \"bolts\", 2 )\n\
             key = dbmfirstkey( db )\n\
             while key != 0\n   total = total + dbmfetch( db, key )\n   key = dbmnextkey( db )\nendwhile\n\
             print( total )",
            "42",
        ),
    Builtin::quick("dbmclose( dbm )", |call| {
        let handle = call.size(0);
        Ok(call.resources().databases.remove(handle).is_some().into())
    })
    .about("Closes the database. What was stored is safe on disk before the reply is complete, closed or not.")
    .gives(r#"dbmclose( dbmopen( "prices" ) )"#, "1"),
];

async fn open(call: &mut Call<'_, '_>) -> Outcome {
    let (name, limit) = (call.bytes(0), call.state.limits().handles);
    call.resources().databases.check_room(limit, "databases")?;
    call.home()?;
    let run = &mut *call.state.run;
    let database = Database::open(&run.account.tenant, &run.home, &name, &mut run.clock).await?;
    Ok(database.map(|database| call.resources().databases.add(Cursor { database, last_key: None })).into())
}

fn encoded(call: &mut Call, index: usize) -> Result<Vec<u8>, Halt> {
    call.charge(call.value(index).length_bound())?;
    Ok(call.value(index).as_text().map_or(Datum::Number(call.number(index)), |text| Datum::Text(text)).encode())
}

fn decoded(call: &mut Call, stored: Option<&[u8]>) -> Outcome {
    match stored.map(Datum::decode) {
        Some(Datum::Text(text)) => call.text(text),
        Some(Datum::Number(number)) => Ok(number.into()),
        None => Ok(Value::ZERO),
    }
}

async fn perform(call: &mut Call<'_, '_>, operation: Operation) -> Result<Option<Vec<u8>>, Halt> {
    let handle = call.size(0);
    let (resources, run) = (call.state.resources.get_or_insert_default(), &mut *call.state.run);
    let Some(cursor) = resources.databases.get(handle) else { return Ok(None) };
    Ok(resources.dbm.perform(&cursor.database, operation, &run.account.tenant, &mut run.clock).await?)
}

fn walk<'c>(call: &'c mut Call, restart: bool) -> BoxFuture<'c, Outcome> {
    Box::pin(async move {
        let handle = call.size(0);
        let Some(cursor) = call.resources().databases.get_mut(handle) else { return Ok(Value::ZERO) };
        let after = cursor.last_key.take().filter(|_| !restart);
        let key = perform(call, Operation::NextKey { after: after.clone() }).await?;
        let result = decoded(call, key.as_deref());
        if let Some(cursor) = call.resources().databases.get_mut(handle) {
            cursor.last_key = key.or(after);
        }
        result
    })
}
