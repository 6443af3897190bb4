//! MySQL. Connections and results are numbered together, because `mysqleof` takes either.

use super::{Builtin, Call, Outcome};
use crate::limits::{Halt, Handles};
use crate::mscript::value::{Text, Value};
use crate::services::mysql::sql::{self, Parameter};
use crate::services::mysql::{Connection, Login, Request, Rows};
use crate::text::encoding;

enum Handle {
    Connection(Box<Connection>),
    Result { rows: Rows, next: usize, past_end: bool },
}

#[derive(Default)]
pub struct Mysql {
    handles: Handles<Handle>,
    /// Why the latest connect failed.
    connect_error: Option<String>,
    /// Whether the latest fetch went past the end.
    past_end: bool,
}

impl Mysql {
    pub fn footprint(&self) -> usize {
        let each = |handle: &Handle| match handle {
            Handle::Connection(connection) => connection.unclaimed.as_ref().map_or(0, Rows::footprint),
            Handle::Result { rows, .. } => rows.footprint(),
        };
        self.handles.iter().map(each).sum()
    }

    fn connection(&mut self, handle: usize) -> Option<&mut Connection> {
        if let Handle::Connection(connection) = self.handles.get_mut(handle)? { Some(connection) } else { None }
    }
}

macro_rules! example {
    ($code:literal) => {
        concat!("db = mysqlconnect( \"localhost\", \"app\", \"secret\" )\n", $code)
    };
}

pub(super) const TABLE: &[Builtin] = &[
    Builtin::waits("mysqlconnect( server, user, password )", |call| Box::pin(connect(call)))
        .about("Connects to `host` or `host:port`, if the operator allows it. Returns the connection's number, or 0.")
        .prints(example!("print( db )"), "1"),
    Builtin::waits("mysqlclose( db )", |call| Box::pin(close(call)))
        .about("Closes the connection. An open transaction is rolled back.")
        .prints(example!("print( mysqlclose( db ) )"), "1"),
    Builtin::waits("mysqlselectdb( db, name )", |call| Box::pin(on_database(call, "USE")))
        .about("Chooses the database for later queries.")
        .prints(example!("print( mysqlselectdb( db, \"shop\" ) )"), "1"),
    Builtin::waits("mysqlcreatedb( db, name )", |call| Box::pin(on_database(call, "CREATE DATABASE")))
        .about("Creates a database.")
        .prints(example!("print( mysqlcreatedb( db, \"archive\" ) )"), "1"),
    Builtin::waits("mysqldropdb( db, name )", |call| Box::pin(on_database(call, "DROP DATABASE")))
        .about("Deletes a database with all of its tables.")
        .prints(example!("print( mysqldropdb( db, \"no_such_database\" ) )"), "0"),
    Builtin::waits("mysqlquery( db, query, [value ...] )", |call| Box::pin(query(call)))
        .about(
            "Runs a query, and returns 1, or 0 on an error. As our addition, each `?` in it stands for the next of the \
             values, which are never read as SQL. Use that for anything from a visitor. Only a query that is \
             a literal in the program may hold several statements.",
        )
        .prints(
            example!(
                "mysqlquery( db, \"select concat( ?, '!' )\", \"it's safe\" )\n\
                    mysqlfetchrow( mysqlstoreresult( db ) )\nprint( varget( \"field\", 0 ) )"
            ),
            "it's safe!",
        ),
    Builtin::quick("mysqlnull()", |_| Ok(f64::NAN.into()))
        .addition()
        .about("The value for a `?` in `mysqlquery` that stands for NULL. Anywhere else it is the number `nan`.")
        .prints(
            example!(
                "mysqlquery( db, \"select ? is null\", mysqlnull() )\n\
                    mysqlfetchrow( mysqlstoreresult( db ) )\nprint( varget( \"field\", 0 ) )"
            ),
            "1",
        ),
    Builtin::quick("mysqlstoreresult( db )", |call| {
        check_room(call, false)?;
        let handle = call.size(0);
        let mysql = &mut call.resources().mysql;
        let rows = mysql.connection(handle).and_then(|connection| connection.unclaimed.take());
        mysql.past_end = false;
        Ok(rows.map(|rows| mysql.handles.add(Handle::Result { rows, next: 0, past_end: false })).into())
    })
    .about("The number of the latest query's result, or 0 if it had none.")
    .prints(example!("mysqlquery( db, \"do 1\" )\nprint( mysqlstoreresult( db ) )"), "0"),
    Builtin::quick("mysqlfetchrow( result )", fetch_row)
        .sets_variables()
        .about(
            "Puts the next row's fields, as strings, in the array `field` from index 0, and sets `numfields`. \
                NULL is \"\". Returns 0 after the last row.",
        )
        .prints(
            example!(
                "mysqlquery( db, \"select 1, 'a' union select 2, 'b'\" )\nr = mysqlstoreresult( db )\n\
                    while mysqlfetchrow( r )\n   print( varget( \"field\", 1 ) )\nendwhile"
            ),
            "ab",
        ),
    Builtin::quick("mysqldataseek( result, row )", |call| {
        let (handle, row) = (call.size(0), call.size(1));
        let mysql = &mut call.resources().mysql;
        let Some(Handle::Result { rows, next, past_end }) = mysql.handles.get_mut(handle) else {
            return Ok(Value::ZERO);
        };
        (*next, *past_end, mysql.past_end) = (row, false, false);
        Ok((row < rows.count()).into())
    })
    .about("Makes `row`, counting from 0, the next to be fetched.")
    .prints(
        example!(
            "mysqlquery( db, \"select 'a' union select 'b'\" )\nr = mysqlstoreresult( db )\n\
                mysqldataseek( r, 1 )\nmysqlfetchrow( r )\nprint( varget( \"field\", 0 ) )"
        ),
        "b",
    ),
    Builtin::quick("mysqlnumrows( result )", |call| of_result(call, Rows::count))
        .about("The number of rows.")
        .prints(example!("mysqlquery( db, \"select 1, 2, 3\" )\nprint( mysqlnumrows( mysqlstoreresult( db ) ) )"), "1"),
    Builtin::quick("mysqlnumfields( result )", |call| of_result(call, |rows| rows.width))
        .about("The number of fields in a row.")
        .prints(
            example!(
                "mysqlquery( db, \"select 1, 2, 3\" )\n\
                print( mysqlnumfields( mysqlstoreresult( db ) ) )"
            ),
            "3",
        ),
    Builtin::quick("mysqleof( result )", |call| {
        let handle = call.size(0);
        let mysql = &call.resources().mysql;
        Ok(match mysql.handles.get(handle) {
            Some(Handle::Result { past_end, .. }) => *past_end,
            Some(Handle::Connection(_)) => mysql.past_end,
            None => true,
        }
        .into())
    })
    .about("1 if the latest `mysqlfetchrow` went past the last row. It also takes a connection.")
    .prints(
        example!(
            "mysqlquery( db, \"select 1 limit 0\" )\nr = mysqlstoreresult( db )\nmysqlfetchrow( r )\n\
            print( mysqleof( r ) )"
        ),
        "1",
    ),
    Builtin::quick("mysqlfreeresult( result )", |call| Ok(take(call, false).is_some().into()))
        .about("Frees the result.")
        .prints(example!("mysqlquery( db, \"select 1\" )\nprint( mysqlfreeresult( mysqlstoreresult( db ) ) )"), "1"),
    Builtin::quick("mysqlaffectedrows( db )", |call| of_connection(call, |connection| connection.affected_rows))
        .about("How many rows the latest query inserted, changed or deleted.")
        .prints(
            example!(
                "mysqlquery( db, \"create temporary table shop.t ( n int )\" )\n\
                    mysqlquery( db, \"insert into shop.t values ( 1 ), ( 2 )\" )\nprint( mysqlaffectedrows( db ) )"
            ),
            "2",
        ),
    Builtin::quick("mysqlinsertid( db )", |call| of_connection(call, |connection| connection.insert_id))
        .addition()
        .about("The AUTO_INCREMENT value of the latest insert that made one.")
        .prints(
            example!(
                "mysqlquery( db, \"create temporary table shop.t ( id serial )\" )\n\
                    mysqlquery( db, \"insert into shop.t values ()\" )\nprint( mysqlinsertid( db ) )"
            ),
            "1",
        ),
    Builtin::quick("mysqlerror( db )", |call| {
        let handle = call.size(0);
        let mysql = &mut call.resources().mysql;
        let error = match mysql.connection(handle) {
            Some(connection) => connection.error.clone(),
            None => mysql.connect_error.clone(),
        };
        call.made(error.map(String::into_bytes))
    })
    .about("Why the latest call on the connection failed, or 0. `mysqlerror( 0 )` explains a failed `mysqlconnect`.")
    .prints(example!("mysqlquery( db, \"selekt 1\" )\nprint( mysqlerror( db ) $ \"syntax\" )"), "1"),
    Builtin::quick("mysqlescape( [db], string )", |call| {
        let text = call.bytes(call.count() - 1);
        let handles = if call.has(1) { call.size(0)..=call.size(0) } else { 1..=call.state.limits().handles.min(64) };
        let mysql = &mut call.resources().mysql;
        let backslashes =
            handles.into_iter().all(|handle| mysql.connection(handle).is_none_or(|open| open.backslashes));
        let mut out = call.buffer(2 * text.len())?;
        sql::push_escaped(&mut out, &text, backslashes);
        Ok(out.into())
    })
    .addition()
    .about("The string made safe to stand between single quotes in a query. A `?` in `mysqlquery` is simpler.")
    .gives(r#"mysqlescape( "o'clock" )"#, r"o\'clock"),
];

fn check_room(call: &mut Call, for_connection: bool) -> Result<(), Halt> {
    let limit = call.state.limits().handles;
    let open = call
        .resources()
        .mysql
        .handles
        .iter()
        .filter(|handle| matches!(handle, Handle::Connection(_)) == for_connection);
    if open.count() < limit {
        Ok(())
    } else {
        Err(crate::limits::too_many(limit, if for_connection { "MySQL connections" } else { "MySQL results" }).into())
    }
}

fn take(call: &mut Call, is_connection: bool) -> Option<Handle> {
    let handle = call.size(0);
    let handles = &mut call.resources().mysql.handles;
    let fits = handles.get(handle).is_some_and(|handle| matches!(handle, Handle::Connection(_)) == is_connection);
    if fits { handles.remove(handle) } else { None }
}

fn of_result(call: &mut Call, measure: fn(&Rows) -> usize) -> Outcome {
    let handle = call.size(0);
    let Some(Handle::Result { rows, .. }) = call.resources().mysql.handles.get(handle) else { return Ok(Value::ZERO) };
    Ok(measure(rows).into())
}

fn of_connection(call: &mut Call, measure: fn(&Connection) -> u64) -> Outcome {
    let handle = call.size(0);
    Ok(call.resources().mysql.connection(handle).map(|connection| measure(connection) as f64).into())
}

async fn connect(call: &mut Call<'_, '_>) -> Outcome {
    check_room(call, true)?;
    let [server, user, password] = [0, 1, 2].map(|index| encoding::mend(&call.bytes_or(index, b"")).into_owned());
    let run = &mut *call.state.run;
    let outcome = run.clock.wait(Connection::open(&run.account.tenant, Login { server, user, password })).await?;
    let mysql = &mut call.resources().mysql;
    mysql.connect_error = outcome.as_ref().err().cloned();
    Ok(outcome.ok().map(|connection| mysql.handles.add(Handle::Connection(Box::new(connection)))).into())
}

async fn close(call: &mut Call<'_, '_>) -> Outcome {
    let Some(Handle::Connection(connection)) = take(call, true) else { return Ok(Value::ZERO) };
    call.state.run.clock.wait(connection.close()).await?;
    Ok(Value::ONE)
}

async fn on_database(call: &mut Call<'_, '_>, verb: &str) -> Outcome {
    let statement = format!("{verb} `{}`", call.string(1).replace('`', "``"));
    send(call, Request { text: statement.as_bytes(), parameters: &[], allows_several: false }).await
}

async fn query(call: &mut Call<'_, '_>) -> Outcome {
    let (handle, text) = (call.size(0), call.bytes(1));
    let parameters: Vec<Parameter> = call
        .values_from(2)
        .map(|value| value.as_text().map_or_else(|| Parameter::Number(value.number()), |text| Parameter::Text(text)))
        .collect();
    let connection = call.resources().mysql.connection(handle).filter(|_| !parameters.is_empty());
    let reading = connection.map_or(0, |connection| sql::reading_memory(&text, connection.backslashes));
    call.charge(3 * call.argument_bytes() + reading)?;
    let allows_several = call.state.run.account.tenant.settings.mysql.multi_statements
        || text.contains(&b';') && is_literal(call.value(1), &call.state.code.slots);
    send(call, Request { text: &text, parameters: &parameters, allows_several }).await
}

/// Whether `value` is one of the program's constants, also by way of variables. A long one shares their memory.
fn is_literal(value: &Value, constants: &[Value]) -> bool {
    let Some(text) = value.as_text() else { return false };
    constants.iter().filter_map(Value::as_text).any(|constant| match text {
        Text::Inline { .. } => constant[..] == text[..],
        Text::Shared(_) => std::ptr::eq(&constant[..], &text[..]),
    })
}

async fn send(call: &mut Call<'_, '_>, request: Request<'_>) -> Outcome {
    let handle = call.size(0);
    let (resources, run) = (call.state.resources.get_or_insert_default(), &mut *call.state.run);
    let Some(connection) = resources.mysql.connection(handle) else { return Ok(Value::ZERO) };
    // The rows are paid for as they arrive, and then counted properly, with everything else that is alive.
    let (granted, budget) = (run.budget.granted(), &mut run.budget);
    let mut pay = |more: usize, so_far: usize| budget.stretch(more, so_far);
    let succeeded = run.clock.wait(connection.query(request, &mut pay)).await??;
    if run.budget.granted() > granted {
        call.state.recount(call.slots, 0)?;
    }
    Ok(succeeded.into())
}

fn fetch_row(call: &mut Call) -> Outcome {
    let handle = call.size(0);
    let Some(Handle::Result { rows, next, .. }) = call.resources().mysql.handles.get(handle) else {
        return Ok(Value::ZERO);
    };
    let size = rows.row(*next).map_or(0, |fields| fields.map(|field| field.len() + 96).sum());
    call.reserve(size)?;
    let mysql = &mut call.resources().mysql;
    let Some(Handle::Result { rows, next, past_end }) = mysql.handles.get_mut(handle) else { return Ok(Value::ZERO) };
    let fields: Option<Vec<Value>> = rows.row(*next).map(|fields| fields.map(Value::from).collect());
    (*past_end, mysql.past_end) = (fields.is_none(), fields.is_none());
    let Some(fields) = fields else { return Ok(Value::ZERO) };
    *next += 1;
    let base = call.state.array_base();
    call.state.set_variable(call.slots, b"numfields", fields.len().into())?;
    call.state.array(call.slots, b"field")?.fill(base, fields);
    Ok(Value::ONE)
}
