//! Which server a client command talks to, and with which secret.

use dunlin_api::Client;
use dunlin_tls::Dialer;

use crate::arguments::TargetOptions;
use crate::directory::{Directory, ENDPOINT, ROOT_SECRET, read_root_secrets};
use crate::problem::{Problem, Result, refuse};
use crate::settings::{DEFAULT_DATA, DEFAULT_LISTEN};

pub struct Target {
    pub client: Client,
    pub secret: String,
}

impl Target {
    pub fn find(options: &TargetOptions) -> Result<Self> {
        let directory = Directory(options.data.clone().unwrap_or_else(|| DEFAULT_DATA.into()));
        let endpoint = endpoint(options, &directory)?;
        let secret = match &options.secret {
            Some(secret) => secret.clone(),
            None => root_secret(&endpoint, &directory)?,
        };
        let dialer = options.ca.as_deref().map(Dialer::trusting).transpose().map_err(Problem::new)?;
        let client = Client::dialing(&endpoint, &secret, dialer.unwrap_or_default()).map_err(Problem::new)?;
        Ok(Self { client, secret })
    }
}

fn endpoint(options: &TargetOptions, directory: &Directory) -> Result<String> {
    if let Some(endpoint) = &options.endpoint {
        return Ok(endpoint.clone());
    }
    match (directory.read(ENDPOINT)?, &options.data) {
        (Some(endpoint), _) => Ok(endpoint),
        (None, Some(data)) => refuse!("no server is running on {}; start one, or pass --endpoint", data.display()),
        (None, None) => Ok(format!("http://{DEFAULT_LISTEN}")),
    }
}

/// The local server's root secret, which is never sent to another machine unasked.
fn root_secret(endpoint: &str, directory: &Directory) -> Result<String> {
    let is_own = directory.read(ENDPOINT)?.as_deref() == Some(endpoint);
    if !is_own && !Client::new(endpoint, "").map_err(Problem::new)?.is_local() {
        refuse!("the server at {endpoint} is not local; pass its secret with --secret or FAUNA_SECRET");
    }
    if let Ok(secret) = std::env::var("DUNLIN_ROOT_SECRET") {
        return Ok(secret);
    }
    let kept = Some(directory.path(ROOT_SECRET)).filter(|path| path.exists());
    match std::env::var_os("DUNLIN_ROOT_SECRET_FILE").map(Into::into).or(kept) {
        Some(path) => Ok(read_root_secrets(&path)?.swap_remove(0)),
        None => refuse!(
            "there is no root secret in {}; pass --secret, set FAUNA_SECRET, or name the server's directory with --data",
            directory.0.display()
        ),
    }
}
