//! One conversation with an SMTP relay. lettre's transport would not say which recipients the relay declined.

use std::time::Duration;

use lettre::Address;
use lettre::transport::smtp::Error;
use lettre::transport::smtp::authentication::DEFAULT_MECHANISMS;
use lettre::transport::smtp::client::AsyncSmtpConnection;
use lettre::transport::smtp::commands::{Data, Mail, Rcpt};
use lettre::transport::smtp::extension::{ClientId, Extension, MailBodyParameter, MailParameter};
use lettre::transport::smtp::response::{Response, Severity};

use super::addresses::with_ascii_domain;
use super::transport::{Failure, Outcome, deferred};
use super::wire;
use crate::config::Security;
use crate::services::Tenant;
use crate::text::authority;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(60);
/// By then the relay has answered for the message, so its goodbye is not worth a long wait.
const QUIT_TIMEOUT: Duration = Duration::from_secs(2);
/// The reply with which a relay hangs up.
const CLOSING: u16 = 421;

pub async fn send(tenant: &Tenant, relay: &str, from: &str, to: &[String], message: &[u8]) -> Outcome {
    let mut connection = match connect(tenant, relay).await {
        Ok(connection) => connection,
        Err(failure) => return Outcome::none_of(to, &failure),
    };
    let outcome = hand_over(&mut connection, from, to, message).await;
    let _ = tokio::time::timeout(QUIT_TIMEOUT, connection.abort()).await;
    outcome.unwrap_or_else(Outcome::Failed)
}

fn judge(error: Error) -> Failure {
    // 53x is about our login, which the operator can put right.
    let is_about_login = error.status().is_some_and(|code| code.to_string().starts_with("53"));
    if error.is_permanent() && !is_about_login { Failure::Refused(error.to_string()) } else { deferred(error) }
}

fn expect(severity: Severity, reply: Result<Response, Error>) -> Result<(), Failure> {
    let code = reply.map_err(judge)?.code();
    if code.severity == severity { Ok(()) } else { Err(deferred(format!("the relay answered {code} out of turn"))) }
}

async fn connect(tenant: &Tenant, relay: &str) -> Result<AsyncSmtpConnection, Failure> {
    let settings = &tenant.settings.mail;
    let usual_port = match settings.security {
        Security::StartTls => 587,
        Security::Tls => 465,
        Security::None => 25,
    };
    let (host, port) = authority::endpoint(relay, usual_port).unwrap_or((relay, usual_port));
    let opening = tokio::time::timeout(CONNECT_TIMEOUT, wire::open(tenant, host, port));
    let stream = opening.await.map_err(|_| deferred("the relay did not answer in time"))??;
    let name = ClientId::Domain(super::domain(tenant));
    let mut connection = AsyncSmtpConnection::connect_with_transport(stream, &name).await.map_err(judge)?;
    if let Some(user) = &settings.user {
        let credentials = (user, settings.password.as_deref().unwrap_or_default()).into();
        connection.auth(DEFAULT_MECHANISMS, &credentials).await.map_err(judge)?;
    }
    Ok(connection)
}

async fn hand_over(
    connection: &mut AsyncSmtpConnection,
    from: &str,
    to: &[String],
    message: &[u8],
) -> Result<Outcome, Failure> {
    let address = |written: &str| with_ascii_domain(written).parse::<Address>().ok();
    let is_ascii = |address: &Address| address.user().is_ascii();
    let offers = |extension| connection.server_info().supports_feature(extension);
    let in_utf8 = offers(Extension::SmtpUtfEight) && to.iter().filter_map(|to| address(to)).any(|to| !is_ascii(&to));
    let mut options = Vec::from_iter(in_utf8.then_some(MailParameter::SmtpUtfEight));
    if !message.is_ascii() && offers(Extension::EightBitMime) {
        options.push(MailParameter::Body(MailBodyParameter::EightBitMime));
    }
    if let Err(failure) =
        expect(Severity::PositiveCompletion, connection.command(Mail::new(address(from), options)).await)
    {
        return Ok(Outcome::none_of(to, &failure));
    }
    let mut declined = Vec::new();
    for recipient in to {
        let Some(address) = address(recipient).filter(|address| in_utf8 || is_ascii(address)) else {
            let why = "the relay takes only ASCII before the @ (it lacks SMTPUTF8)";
            declined.push((recipient.clone(), Failure::Refused(why.into())));
            continue;
        };
        match connection.command(Rcpt::new(address, Vec::new())).await {
            Err(error) if error.status().is_none_or(|code| u16::from(code) == CLOSING) => return Err(judge(error)),
            reply => {
                let failure = expect(Severity::PositiveCompletion, reply).err();
                declined.extend(failure.map(|failure| (recipient.clone(), failure)));
            }
        }
    }
    if declined.len() < to.len() {
        expect(Severity::PositiveIntermediate, connection.command(Data).await)?;
        expect(Severity::PositiveCompletion, connection.message(message).await)?;
    }
    Ok(Outcome::AllBut(declined))
}
