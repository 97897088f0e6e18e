//! The database of an import or an export, over HTTP.

use async_trait::async_trait;
use bytes::Bytes;
use dunlin_api::{Client, ClientError};
use dunlin_transfer::{Error, Result, SchemaFile, Server};
use serde_json::Value;

use super::retry::{Trouble, patiently};
use super::target::Target;
use crate::arguments::TargetOptions;

pub struct Remote {
    client: Client,
    /// Until the first reply, silence means a wrong endpoint rather than a restart.
    has_answered: std::sync::OnceLock<()>,
}

impl Remote {
    pub fn find(options: &TargetOptions) -> crate::problem::Result<Self> {
        Ok(Self { client: Target::find(options)?.client, has_answered: Default::default() })
    }

    /// The body of a reply with status 200, or with one that blames the request's content.
    async fn send(&self, method: &str, path: &str, headers: &[(&str, String)], body: Bytes) -> Result<Value> {
        patiently(|| self.attempt(method, path, headers, body.clone())).await.map_err(Error)
    }

    async fn attempt(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, String)],
        body: Bytes,
    ) -> std::result::Result<Value, Trouble> {
        let answer = async { self.client.request(method, path, headers, body).await?.json().await };
        let answer = answer.await.map_err(|error| match error {
            ClientError::Unreachable(..) | ClientError::NoReply(..) if self.has_answered.get().is_some() => {
                Trouble::Passing(error.to_string())
            }
            _ => Trouble::Final(error.to_string()),
        })?;
        self.has_answered.get_or_init(|| ());
        match answer.status {
            200 | 400 | 413 => Ok(answer.body),
            401 | 403 => {
                Err(Trouble::Final(format!("{} Pass an admin's secret with --secret.", refusal(answer.status))))
            }
            409 | 429 | 440 | 502..=504 => Err(Trouble::Passing(answer.message())),
            _ => Err(Trouble::Final(answer.message())),
        }
    }

    async fn schema(&self, method: &str, route: &str, headers: &[(&str, String)], body: Bytes) -> Result<Value> {
        let reply = self.send(method, &format!("/schema/1/{route}"), headers, body).await?;
        match reply["error"]["message"].as_str() {
            Some(message) => Err(Error(message.to_owned())),
            None => Ok(reply),
        }
    }
}

fn refusal(status: u16) -> &'static str {
    if status == 401 { "The server does not accept this secret." } else { "This secret's role may not do that." }
}

#[async_trait]
impl Server for Remote {
    async fn query(&self, body: String) -> Result<Value> {
        // Requests may reach different nodes, and each must see the schema that the one before it made.
        let headers = [("x-format", "tagged"), ("x-typecheck", "false"), ("x-linearized", "true")];
        self.send("POST", "/query/1", &headers.map(|(name, value)| (name, value.to_owned())), body.into()).await
    }

    async fn query_v4(&self, body: String) -> Result<Value> {
        self.send("POST", "/", &[("x-faunadb-api-version", "4".to_owned())], body.into()).await
    }

    async fn pull(&self) -> Result<Vec<SchemaFile>> {
        let (list, mut files) = (self.schema("GET", "files", &[], Bytes::new()).await?, Vec::new());
        for name in list["files"].as_array().into_iter().flatten().filter_map(|file| file["filename"].as_str()) {
            let escaped: String = name.bytes().map(|byte| format!("%{byte:02X}")).collect();
            let file = self.schema("GET", &format!("files/{escaped}"), &[], Bytes::new()).await?;
            let text = file["content"].as_str().ok_or_else(|| Error(format!("The server did not send {name}.")))?;
            files.push(SchemaFile { name: name.to_owned(), text: text.to_owned() });
        }
        Ok(files)
    }

    async fn push(&self, files: &[SchemaFile], is_rehearsal: bool) -> Result<()> {
        // No file can hold its own hash.
        let boundary = blake3::hash(format!("{files:?}").as_bytes()).to_hex();
        let mut body = String::new();
        for SchemaFile { name, text } in files {
            if name.contains(['"', '\\', '\r', '\n']) {
                return Err(Error(format!("{name:?} cannot be the name of a schema file.")));
            }
            body += &format!("--{boundary}\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n{text}\r\n");
        }
        body += &format!("--{boundary}--\r\n");
        let route = if is_rehearsal { "diff?override=false&force=true" } else { "update?override=false&force=true" };
        let headers = [("content-type", format!("multipart/form-data; boundary={boundary}"))];
        self.schema("POST", route, &headers, body.into()).await.map(drop)
    }
}
