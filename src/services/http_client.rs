//! One request to another server, on a socket that the caller has chosen.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use http::header::HOST;
use http::{Request, Response};
use http_body::Body;
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName};
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::text::authority;

pub const LONGEST_HEAD: usize = 128 * 1024;

pub(super) fn connector(ca_file: Option<&Path>) -> Result<TlsConnector> {
    let mut roots = RootCertStore { roots: webpki_roots::TLS_SERVER_ROOTS.to_vec() };
    if let Some(file) = ca_file {
        let further = CertificateDer::pem_file_iter(file).with_context(|| format!("cannot read {}", file.display()))?;
        roots.add_parsable_certificates(further.flatten());
    }
    #[allow(deprecated, reason = "mysql_async and lettre use the ring provider, and two providers cannot coexist")]
    let settings = ClientConfig::builder().with_root_certificates(roots).with_no_client_auth();
    Ok(Arc::new(settings).into())
}

/// Sends a request that has a whole URL, and gives what `read` makes of the answer.
pub async fn ask<B, T, F>(
    socket: TcpStream,
    mut request: Request<B>,
    ca_file: Option<&Path>,
    read: impl FnOnce(Response<Incoming>) -> F,
) -> Result<T>
where
    B: Body<Error: Into<Box<dyn std::error::Error + Send + Sync>>, Data: Send> + 'static,
    F: Future<Output = Result<T>>,
{
    let url = std::mem::take(request.uri_mut());
    *request.uri_mut() =
        format!("{}{}", url.path(), url.query().map_or(String::new(), |query| format!("?{query}"))).parse()?;
    let host = url.authority().and_then(|authority| authority.as_str().rsplit('@').next()).unwrap_or_default();
    request.headers_mut().insert(HOST, host.parse()?);
    if url.scheme_str() != Some("https") {
        return exchange(socket, request, read).await;
    }
    let name = ServerName::try_from(authority::unbracketed(url.host().unwrap_or_default()).to_owned())?;
    exchange(connector(ca_file)?.connect(name, socket).await?, request, read).await
}

async fn exchange<B, T, F>(
    socket: impl AsyncRead + AsyncWrite + Unpin,
    request: Request<B>,
    read: impl FnOnce(Response<Incoming>) -> F,
) -> Result<T>
where
    B: Body<Error: Into<Box<dyn std::error::Error + Send + Sync>>, Data: Send> + 'static,
    F: Future<Output = Result<T>>,
{
    let (mut sender, connection) = hyper::client::conn::http1::Builder::new()
        .max_buf_size(LONGEST_HEAD)
        // Old servers and small devices send these, and browsers accept them.
        .allow_obsolete_multiline_headers_in_responses(true)
        .allow_spaces_after_header_name_in_responses(true)
        .handshake(TokioIo::new(socket))
        .await?;
    let answer = sender.send_request(request);
    let mut answer = std::pin::pin!(async move { read(answer.await?).await });
    tokio::select! {
        answer = &mut answer => answer,
        _ = connection => answer.await,
    }
}
