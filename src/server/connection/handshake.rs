//! The start of a connection to the secure port.

use std::time::Instant;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio_rustls::LazyConfigAcceptor;
use tokio_rustls::server::TlsStream;

use super::Parting;
use crate::server::App;
use crate::server::dispatch::Link;
use crate::server::socket::{Socket, Traffic};
use crate::server::visitors::Event;

/// What rustls may hold for a slow visitor. It is on nobody's account.
const SEND_BUFFER: usize = 32 * 1024;
/// A fatal `unrecognized_name` (RFC 6066, 3).
const UNKNOWN_NAME: &[u8] = &[21, 3, 3, 0, 2, 2, 112];
const NOT_TLS: &[u8] = b"HTTP/1.1 400 Bad Request\r\nconnection: close\r\ncontent-type: text/plain\r\n\r\n\
    This port speaks HTTPS, so its addresses start with https://\n";

pub async fn shake<'a>(
    stream: &'a mut TcpStream,
    app: &'a App,
    link: Link,
    traffic: &'a Traffic,
) -> Result<TlsStream<Socket<'a>>, Parting> {
    let mut first = [0];
    stream.peek(&mut first).await.map_err(|_| Parting::Quiet)?;
    if first[0].is_ascii_uppercase() {
        let _ = stream.write_all(NOT_TLS).await;
        return Err(Parting::Sending);
    }
    let acceptor = LazyConfigAcceptor::new(Default::default(), Socket::new(stream, app, traffic, true));
    let mut begun = acceptor.await.map_err(|_| Parting::Quiet)?;
    // A signature costs more than most pages.
    if !link.is_proxy {
        app.visitors
            .count(Event::Handshake, link.peer.visitor.ip(), &app.site.config().server.per_address, Instant::now)
            .map_err(|_| Parting::Quiet)?;
    }
    let name = begun.client_hello().server_name().map(str::to_owned);
    let Some(certificate) = app.certificates.choose(&app.site, name.as_deref()).await else {
        let _ = begun.io.write_all(UNKNOWN_NAME).await;
        return Err(Parting::Quiet);
    };
    let limit =
        |connection: &mut tokio_rustls::rustls::ServerConnection| connection.set_buffer_limit(Some(SEND_BUFFER));
    begun.into_stream_with(certificate.config.clone(), limit).await.map_err(|_| Parting::Quiet)
}
