//! Ordering certificates from an authority (RFC 8555), and keeping them under `state/`.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use hashbrown::HashMap;
use http_body_util::{BodyExt, Full, Limited};
use instant_acme::{
    Account, AuthorizationStatus, BodyWrapper, BytesResponse, ChallengeType, HttpClient, Identifier, NewAccount,
    NewOrder, Order, OrderStatus, RetryPolicy,
};
use parking_lot::Mutex;
use sha2::{Digest, Sha256};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::{http_client, state};
use crate::config::AcmeSettings;
use crate::text::authority;

/// The number is the version of all that is in it.
pub const FOLDER: &str = "certificates-1";
pub const CHALLENGE_PATH: &str = "/.well-known/acme-challenge/";
const ACCOUNT_FILE: &str = "account.json";
const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);
const ORDER_TIMEOUT: Duration = Duration::from_secs(300);
const LONGEST_ANSWER: usize = 1 << 20;
const POLLING: RetryPolicy =
    RetryPolicy::new().initial_delay(Duration::from_millis(250)).backoff(1.5).timeout(Duration::from_secs(120));

pub struct Authority {
    pub settings: AcmeSettings,
    client: Client,
    /// One for each authority, so that what a trial one has issued is not served after a change to the real one.
    folder: PathBuf,
    account: tokio::sync::Mutex<Option<Account>>,
    /// By token.
    answers: Mutex<HashMap<String, String>>,
}

fn is_problem(error: &anyhow::Error, kind: &str) -> bool {
    matches!(error.downcast_ref(), Some(instant_acme::Error::Api(problem))
        if problem.r#type.as_deref().and_then(|named| named.rsplit(':').next()) == Some(kind))
}

pub fn is_rate_limit(error: &anyhow::Error) -> bool {
    is_problem(error, "rateLimited")
}

impl Authority {
    pub fn new(settings: AcmeSettings, root: &Path, state: &Path) -> Self {
        let url: http::Uri = settings.directory.parse().unwrap_or_default();
        let digest: String =
            Sha256::digest(&settings.directory)[..4].iter().map(|byte| format!("{byte:02x}")).collect();
        Self {
            client: Client { ca_file: settings.ca_file.as_ref().map(|file| root.join(file)) },
            folder: state.join(FOLDER).join(format!("{}-{digest}", url.host().unwrap_or_default())),
            settings,
            account: Default::default(),
            answers: Mutex::default(),
        }
    }

    /// The file that has the key and the chain for `name`.
    pub fn file_of(&self, name: &str) -> PathBuf {
        self.folder.join(format!("{name}.pem"))
    }

    pub fn stored_names(&self) -> Vec<String> {
        let entries = std::fs::read_dir(&self.folder).into_iter().flatten().flatten();
        entries.filter_map(|entry| Some(entry.file_name().to_str()?.strip_suffix(".pem")?.to_owned())).collect()
    }

    /// What the authority must find under [`CHALLENGE_PATH`], while an order is under way.
    pub fn answer_to(&self, token: &str) -> Option<String> {
        self.answers.lock().get(token).cloned()
    }

    /// A new key, and its chain, as PEM.
    pub async fn order(&self, name: &str) -> Result<String> {
        let mut tokens = Vec::new();
        let attempts = async {
            for _ in 0..2 {
                match self.place_order(name, &mut tokens).await {
                    Err(error) if is_problem(&error, "badNonce") || is_problem(&error, "accountDoesNotExist") => {}
                    outcome => return outcome,
                }
            }
            self.place_order(name, &mut tokens).await
        };
        let outcome = timeout(ORDER_TIMEOUT, attempts).await;
        self.answers.lock().retain(|token, _| !tokens.contains(token));
        outcome.map_err(|_| anyhow!("the authority did not finish in {} s", ORDER_TIMEOUT.as_secs()))?
    }

    async fn place_order(&self, name: &str, tokens: &mut Vec<String>) -> Result<String> {
        let names = [Identifier::Dns(name.into())];
        let account = self.account().await?;
        let begun = account.new_order(&NewOrder::new(&names)).await.map_err(anyhow::Error::from);
        if begun.as_ref().is_err_and(|error| is_problem(error, "accountDoesNotExist")) {
            self.forget(&account).await;
        }
        let mut order = begun?;
        let mut authorizations = order.authorizations();
        while let Some(authorization) = authorizations.next().await {
            let mut authorization = authorization?;
            if authorization.status != AuthorizationStatus::Pending {
                continue;
            }
            let mut challenge =
                authorization.challenge(ChallengeType::Http01).context("the authority offers no HTTP challenge")?;
            tokens.push(challenge.token.clone());
            self.answers.lock().insert(challenge.token.clone(), challenge.key_authorization().as_str().into());
            challenge.set_ready().await?;
        }
        match order.poll_ready(&POLLING).await {
            Ok(OrderStatus::Ready) => {}
            outcome => {
                if let Some(cause) = failed_challenge(&mut order).await {
                    bail!("{cause}; {name} must lead to this server, and port 80 to its `server.listen`");
                }
                bail!("the order has become {:?}", outcome?);
            }
        }
        let key = order.finalize().await?;
        Ok(key + &order.poll_certificate(&POLLING).await?)
    }

    async fn account(&self) -> Result<Account> {
        let mut known = self.account.lock().await;
        if let Some(account) = &*known {
            return Ok(account.clone());
        }
        let (builder, file) =
            (Account::builder_with_http(Box::new(self.client.clone())), self.folder.join(ACCOUNT_FILE));
        let unusable = || format!("cannot use {}; delete it to register again", file.display());
        let account = match std::fs::read(&file) {
            Ok(stored) => builder.from_credentials(serde_json::from_slice(&stored).with_context(unusable)?).await?,
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let contact = format!("mailto:{}", self.settings.contact);
                let new =
                    NewAccount { contact: &[&contact], terms_of_service_agreed: true, only_return_existing: false };
                let (account, credentials) = builder.create(&new, self.settings.directory.clone(), None).await?;
                store(file, serde_json::to_vec(&credentials)?).await?;
                account
            }
            Err(error) => return Err(error).with_context(unusable),
        };
        Ok(known.insert(account).clone())
    }

    /// Another order may have replaced it already.
    async fn forget(&self, lost: &Account) {
        let mut known = self.account.lock().await;
        if known.take_if(|known| known.key_thumbprint() == lost.key_thumbprint()).is_some() {
            let _ = std::fs::remove_file(self.folder.join(ACCOUNT_FILE));
        }
    }
}

pub async fn store(file: PathBuf, contents: Vec<u8>) -> Result<()> {
    let write =
        move || state::write_privately(&file, &contents).with_context(|| format!("cannot write {}", file.display()));
    tokio::task::spawn_blocking(write).await?
}

/// An order only says that it has failed. Its challenge says why.
async fn failed_challenge(order: &mut Order) -> Option<String> {
    let mut authorizations = order.authorizations();
    let mut authorization = authorizations.next().await?.ok()?;
    let challenges = &authorization.refresh().await.ok()?.challenges;
    challenges.iter().find_map(|challenge| challenge.error.as_ref()?.detail.clone())
}

#[derive(Clone)]
struct Client {
    ca_file: Option<PathBuf>,
}

impl Client {
    async fn ask(self, request: http::Request<BodyWrapper<Bytes>>) -> Result<BytesResponse> {
        let (head, body) = request.into_parts();
        let request = http::Request::from_parts(head, Full::new(body.collect().await?.to_bytes()));
        let url = request.uri();
        let endpoint =
            (authority::unbracketed(url.host().unwrap_or_default()).to_owned(), url.port_u16().unwrap_or(443));
        let read = |answer: http::Response<hyper::body::Incoming>| async move {
            let (head, body) = answer.into_parts();
            let body = Limited::new(body, LONGEST_ANSWER).collect().await.map_err(anyhow::Error::from_boxed)?;
            Ok(http::Response::from_parts(head, Full::new(body.to_bytes())).into())
        };
        http_client::ask(TcpStream::connect(endpoint).await?, request, self.ca_file.as_deref(), read).await
    }
}

impl HttpClient for Client {
    fn request(
        &self,
        request: http::Request<BodyWrapper<Bytes>>,
    ) -> BoxFuture<'static, Result<BytesResponse, instant_acme::Error>> {
        let (client, url) = (self.clone(), request.uri().to_string());
        Box::pin(async move {
            let answer = timeout(REQUEST_TIMEOUT, client.ask(request)).await.unwrap_or_else(|late| Err(late.into()));
            answer.map_err(|error| instant_acme::Error::Other(format!("cannot reach {url}: {error:#}").into()))
        })
    }
}
