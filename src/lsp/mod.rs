//! The language server: it keeps the open documents, and puts an editor's questions to `analysis`.

mod answers;
mod documents;
mod homes;

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::Result;
use lsp_server::{Connection, ErrorCode, Message, Notification, Request, Response};
use serde::Deserialize;
use serde_json::{Value, json};

use self::answers::Client;
use self::documents::{Change, Documents};
pub use self::homes::Homes;
use crate::analysis::Position;

/// Findings wait for this long a silence, so that fast typing builds up no queue of them.
const PAUSE: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Starting,
    Serving,
    ShutDown,
}

/// What the messages about a document have between them.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Parameters {
    text_document: Identifier,
    #[serde(default)]
    position: Position,
    #[serde(default)]
    content_changes: Vec<Change>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Identifier {
    uri: String,
    version: Option<i64>,
    #[serde(default)]
    language_id: String,
    #[serde(default)]
    text: String,
}

struct Server {
    connection: Connection,
    stage: Stage,
    client: Client,
    documents: Documents,
    /// The documents whose findings may have changed, the most urgent first.
    stale: VecDeque<String>,
    /// The silence that they wait for, which is none unless there has been typing.
    pause: Duration,
}

/// Serves one editor on the standard streams. Gives whether it said goodbye as it should.
pub fn serve(homes: Homes) -> Result<bool> {
    let (connection, threads) = Connection::stdio();
    let (client, documents) = (Client::default(), Documents::new(homes));
    let stage =
        Server { connection, stage: Stage::Starting, client, documents, stale: VecDeque::new(), pause: Duration::ZERO }
            .run()?;
    threads.join()?;
    Ok(stage == Stage::ShutDown)
}

impl Server {
    fn run(mut self) -> Result<Stage> {
        loop {
            match self.next_message()? {
                Some(Message::Request(Request { id, method, params })) => {
                    let response = match self.answer(&method, params) {
                        Ok(result) => Response::new_ok(id, result),
                        Err((code, message)) => Response::new_err(id, code as i32, message),
                    };
                    self.connection.sender.send(response.into())?;
                }
                Some(Message::Notification(notification)) if notification.method == "exit" => return Ok(self.stage),
                Some(Message::Notification(notification)) if self.stage == Stage::Serving => self.note(notification)?,
                Some(_) => {}
                None => return Ok(self.stage),
            }
        }
    }

    /// Checks the stale documents while the editor is silent. `None` means that it has gone.
    fn next_message(&mut self) -> Result<Option<Message>> {
        while let Some(uri) = self.stale.front().cloned() {
            // The channel has no buffer, so it calls itself empty even while a message waits.
            match self.connection.receiver.recv_timeout(self.pause) {
                Err(error) if error.is_timeout() => self.pause = Duration::ZERO,
                message => return Ok(message.ok()),
            }
            self.stale.pop_front();
            self.check(&uri)?;
        }
        Ok(self.connection.receiver.recv().ok())
    }

    fn answer(&mut self, method: &str, parameters: Value) -> Result<Value, (ErrorCode, String)> {
        let question = match (self.stage, method) {
            (Stage::Starting, "initialize") => {
                (self.stage, self.client) = (Stage::Serving, Client::new(&parameters["capabilities"]));
                return Ok(answers::capabilities());
            }
            (Stage::Starting, _) => return Err((ErrorCode::ServerNotInitialized, "send `initialize` first".into())),
            (Stage::ShutDown, _) | (_, "initialize") => {
                return Err((ErrorCode::InvalidRequest, format!("it is too late for `{method}`")));
            }
            (_, "shutdown") => {
                self.stage = Stage::ShutDown;
                self.stale.clear();
                return Ok(Value::Null);
            }
            (_, "textDocument/hover") => Client::hover,
            (_, "textDocument/completion") => Client::completion,
            (_, "textDocument/signatureHelp") => Client::signature_help,
            (_, "textDocument/definition") => Client::definition,
            (_, "textDocument/documentSymbol") => Client::symbols,
            _ => return Err((ErrorCode::MethodNotFound, format!("ms2 does not answer `{method}`"))),
        };
        let Parameters { text_document, position, .. } =
            serde_json::from_value(parameters).map_err(|error| (ErrorCode::InvalidParams, error.to_string()))?;
        // Why a document cannot be analysed is among its findings.
        let analysed = self.documents.analyse(&text_document.uri, false).and_then(Result::ok);
        Ok(analysed.map_or(Value::Null, |analysed| question(&self.client, &analysed, position)))
    }

    fn note(&mut self, Notification { method, params }: Notification) -> Result<()> {
        if method == "workspace/didChangeWatchedFiles" {
            self.stale = self.documents.uris().collect();
        }
        let Some(event) = method.strip_prefix("textDocument/did") else { return Ok(()) };
        let Parameters { text_document, content_changes, .. } = match serde_json::from_value(params) {
            Ok(parameters) => parameters,
            Err(error) => {
                return self.tell("window/logMessage", json!({ "type": 1, "message": format!("{method}: {error}") }));
            }
        };
        let Identifier { uri, version, language_id, text } = text_document;
        match event {
            "Open" => self.documents.open(&uri, &language_id, version, text),
            "Change" => {
                self.documents.change(&uri, version, content_changes);
                self.pause = PAUSE;
            }
            "Close" => {
                self.documents.close(&uri);
                self.tell("textDocument/publishDiagnostics", json!({ "uri": uri, "diagnostics": [] }))?;
            }
            _ => {}
        }
        // Any other may include this one, or be included by it.
        self.stale = self.documents.uris().filter(|other| *other != uri).collect();
        self.stale.push_front(uri);
        Ok(())
    }

    fn check(&mut self, uri: &str) -> Result<()> {
        let Some(analysed) = self.documents.analyse(uri, true) else { return Ok(()) };
        let diagnostics = analysed.map_or_else(|error| answers::failure(&error), |it| answers::diagnostics(&it));
        match self.documents.publication(uri, diagnostics) {
            Some(publication) => self.tell("textDocument/publishDiagnostics", publication),
            None => Ok(()),
        }
    }

    fn tell(&self, method: &str, parameters: Value) -> Result<()> {
        Ok(self.connection.sender.send(Notification::new(method.into(), parameters).into())?)
    }
}
