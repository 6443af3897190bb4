//! Questions to the server about how it would read a query. Its character set, its mode and its version all bear on
//! that, so nothing that keeps a visitor's text from becoming code rests on our own reading.

use mysql_async::prelude::Queryable;
use mysql_async::{Conn, Error, Result, Row, Value};

const CANNOT_BE_PREPARED: u16 = 1_295;

/// Fails if `query` is more than one statement, because the server prepares no more than one. Nothing is run.
pub async fn check_single(connection: &mut Conn, query: &[u8]) -> Result<()> {
    // The crate would take the `:loop` after a label for a named parameter.
    let mut spaced = Vec::with_capacity(query.len());
    for piece in query.split_inclusive(|byte| *byte == b':') {
        if !spaced.is_empty() && matches!(piece[0], b'a'..=b'z' | b'_') {
            spaced.push(b' ');
        }
        spaced.extend_from_slice(piece);
    }
    match connection.prep(spaced.as_slice()).await {
        Ok(prepared) => connection.close(prepared).await,
        // The server says so only after it has parsed the whole text.
        Err(Error::Server(error)) if error.code == CANNOT_BE_PREPARED => Ok(()),
        Err(error) => Err(error),
    }
}

/// Whether strings can go between quotes: the mode is as we think, and no character can swallow a backslash.
pub async fn allows_quotes(connection: &mut Conn, backslashes: bool) -> Result<bool> {
    let question = format!(
        r"SELECT @@character_set_client IN ('utf8mb4', 'utf8mb3', 'utf8', 'latin1', 'binary') AND length('\\') = {}",
        if backslashes { 1 } else { 2 }
    );
    let answer: Option<Row> = connection.query_first(question).await?;
    Ok(answer.is_some_and(|row| matches!(row.as_ref(0), Some(Value::Bytes(text)) if text == b"1")))
}
